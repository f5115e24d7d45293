"""Every public result and command says the same in text, HTML, LaTeX and JSON, and leads with its failed checks."""

import html
import json
import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import typer

import roughstats as rs
from roughstats._results.base import Result
from roughstats._results.findings import READ, Finding, doubt, guess, routine
from roughstats.cli.main import app
from roughstats.estimators.catalogue import ESTIMATORS
from testbed.files import EXAMPLES
from testbed.panels import factor_panel
from testbed.standard import model, surface_of
from testbed.surfaces import moving_surfaces

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::roughstats.RoughstatsWarning")]

CHAIN = EXAMPLES / "simulated_options_datashop.csv"
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*\.\d+(?![\w.]*[a-z])")


@cache
def series(is_sound):
    """The unsound one is a moving window, which every function must refuse to conclude from."""
    variance = rs.datasets.sp500()[-1500:]
    return variance if is_sound else variance.rolling(10).mean().dropna()


def panel(is_sound):
    return pd.DataFrame({"A": series(is_sound)[:700], "B": series(is_sound)[700:]})


def surface(is_sound):
    """The unsound one has two expiries, and quotes that zigzag beyond their spreads."""
    exact = surface_of(model("rough"))
    if is_sound:
        return exact
    quotes = exact.select(maturity=(0.2, 0.6)).quotes
    zigzag = quotes["mid_vol"] * (1 + 0.2 * (-1) ** np.arange(len(quotes)))
    return rs.OptionSurface.from_frame(quotes.assign(mid_vol=zigzag, bid_vol=zigzag, ask_vol=zigzag))


@cache
def moving_history():
    return dict(rs.read_surfaces(EXAMPLES / "simulated_surfaces.csv"))


def pooled_fit(is_sound):
    """The unsound one has too few dates."""
    surfaces = rs.read_surfaces(EXAMPLES / "simulated_surfaces.csv")
    chosen = {date: surfaces[date] for date in list(surfaces)[: 36 if is_sound else 4]}
    return rs.calibrate_pooled(chosen, fixed={"kappa": 0.0}, workers=1)


def monte_carlo(is_sound):
    strike = 1.0 if is_sound else 100.0
    return rs.monte_carlo(
        model("heston"), lambda paths: np.maximum(paths.spot[:, -1] - strike, 0), paths=2000, rng=0
    )


RESULTS = {name: lambda ok, name=name: rs.estimate_hurst(series(ok), name) for name in ESTIMATORS} | {
    "factors": lambda ok: rs.compare_factors(series(ok)),
    "break": lambda ok: rs.hurst_break(series(ok)),
    "difference": lambda ok: rs.hurst_difference(series(ok)[:700], series(True)[700:]),
    "pool": lambda ok: rs.pool_hurst(panel(ok)),
    "groups": lambda ok: rs.pool_hurst(
        panel(True).assign(B=series(ok)[700:]), groups={"A": "early", "B": "late"}
    ),
    "common": lambda ok: rs.common_roughness(
        factor_panel(0.3, 0.2, 0, series=4, days=800, loadings=float(ok))
    ),
    "leverage": lambda ok: rs.leverage(
        rs.datasets.sp500() if ok else series(ok), rs.datasets.sp500_returns()
    ),
    "forecast": lambda ok: rs.forecast(
        series(ok), methods=["har", "garch"], returns=rs.datasets.sp500_returns()
    ),
    "backtest": lambda ok: rs.backtest(
        series(ok), 1, methods=["garch"], returns=rs.datasets.sp500_returns(), refit=250
    ),
    "comparison": lambda ok: rs.compare(model("heston"), series(ok)[:400], histories=39, returns_per_day=1),
    "surface": surface,
    "skew": lambda ok: rs.skew_term_structure(surface(ok)),
    "calibration": lambda ok: rs.calibrate(surface(ok)),
    "paths": lambda ok: rs.simulate(
        model("heston", nu=0.3 if ok else 3.0), paths=3, scheme="ivi" if ok else "exponential", rng=1
    ),
    "monte carlo": monte_carlo,
    "inspection": lambda ok: rs.inspect_file(CHAIN if ok else EXAMPLES / "simulated_options_optionsdx.csv"),
    "panel": lambda ok: rs.estimate_panel(panel(ok)),
    "methods": lambda ok: rs.estimate_panel(panel(ok), ["whittle", "qvariation"], factors=False),
    "windows": lambda ok: rs.rolling_hurst(series(ok), 1000, step=400),
    "timescales": lambda ok: rs.hurst_by_timescale(series(ok), [1, 5], "qvariation"),
    "steps by method": lambda ok: rs.hurst_by_timescale(
        series(ok), [1, 5], ["qvariation", "autocorrelation"]
    ),
    "curves": lambda ok: rs.compare_timescales(
        series(ok), model("heston"), ["1D", "5D"], returns_per_day=6, histories=39
    ),
    "dates": lambda ok: rs.calibrate_dates({"2024-01-02": surface(True), "2024-01-03": surface(ok)}),
    "pooled fit": pooled_fit,
    "next day": lambda ok: result_of("pooled fit", ok).backtest(start=2, workers=1),
    "dynamics": lambda ok: rs.surface_dynamics(moving_history(), None if ok else [0.25, 0.5, 0.75]),
    "stickiness": lambda ok: rs.skew_stickiness(moving_surfaces(30, 0), [0.25, 0.5 if ok else 9]),
}
# On the sound series, these methods' own assumptions fail.
MAY_FAIL_ANYWAY = {"change_of_frequency", "gmm"}


def numbers_in(value):
    """Every number in some JSON, as a flat list."""
    if isinstance(value, dict):
        return numbers_in(list(value.values()))
    if isinstance(value, list):
        return [number for item in value for number in numbers_in(item)]
    return [value] if isinstance(value, int | float) else []


def rounds_one_of(text, values):
    half_unit = 0.5001 * 10.0 ** -len(text.partition(".")[2])
    return bool(np.any(np.abs(np.array(values) - float(text.replace(",", ""))) <= half_unit))


def shown_values(name, result, record):
    """The JSON's numbers, with the simple functions of them that a table shows."""
    values = np.array(numbers_in(record), dtype=float)
    shown = [*values, *(100 * values)]
    if name == "factors":
        figures = result.table[["log_likelihood", "bic"]]
        shown += [*(figures - figures.iloc[0]).to_numpy().ravel(), *sum(result.table["half_lives"], ())]
    elif name == "forecast":
        shown += list(100 * np.sqrt(252 * np.abs(values)))
    elif name == "backtest":
        losses = result.table[["mse", "qlike"]]
        shown += list((losses / losses.iloc[-1]).to_numpy().ravel())
    elif name == "skew":
        shown += list(values - 0.5)
    elif name == "surface":
        maturities = result.atm_vol().index
        shown += [*(100 * result.atm_vol()), *result.atm_skew(), *(365 * maturities)]
    elif name == "dynamics":
        shown += list(365 * result.table.index)
    elif name == "stickiness":
        shown += list(365 * result.index)
    elif name == "paths":
        for figures in (result.spot[:, -1], result.variance.mean(axis=1)):
            shown += [figures.mean(), figures.min(), figures.max()]
    return shown


def without_markup(markup):
    text = html.unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", markup, flags=re.DOTALL))
    return " ".join(text.split())


@cache
def result_of(name, is_sound):
    """Several tests read each result, and some are slow to make."""
    filters = list(warnings.filters)
    result = RESULTS[name](is_sound)
    assert warnings.filters == filters
    return result


def test_every_public_result_is_walked():
    public = [getattr(rs, name) for name in rs.__all__]
    kinds = [kind for kind in public if isinstance(kind, type) and issubclass(kind, Result)]
    walked = [result_of(name, False) for name in RESULTS]
    assert [kind for kind in kinds if not any(isinstance(result, kind) for result in walked)] == []


@pytest.mark.parametrize("is_sound", [True, False], ids=["sound", "unsound"])
@pytest.mark.parametrize("name", RESULTS)
def test_the_four_renderings_agree(name, is_sound):
    filters = list(warnings.filters)
    result = result_of(name, is_sound)
    text = " ".join(result.summary(verbose=True).split())
    page = without_markup(result._repr_html_())
    latex = result.to_latex()
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert warnings.filters == filters

    checks = result.checks
    failed = list(checks.index[~checks["passed"]])
    assert checks.index.is_unique and checks["finding"].map(len).min() > 10
    assert bool(failed) != is_sound or name in MAY_FAIL_ANYWAY
    if isinstance(result, pd.DataFrame):
        assert all(record["reliable"].values()) == result["reliable"].all() == (not failed)
    else:
        assert list(record)[:2] == ["reliable", "checks"]
        assert record["reliable"] == result.reliable == (not failed)
        assert [row["check"] for row in record["checks"][: len(failed)]] == failed
    for rendering in (text, page, latex.removeprefix(r"\noindent\textbf{")):
        assert re.findall(r"Failed check \((.*?)\):", rendering.replace("\\_", "_")) == failed
        assert rendering.startswith("Failed check") == bool(failed)

    # The main table is rounded once, and each of its figures is one of the JSON's.
    table = "".join(re.findall(r"\\midrule(.*?)\\bottomrule", latex, re.DOTALL)).replace("$-$", "-")
    figures = NUMBER.findall(table.replace("$<$ 0.001", ""))
    assert figures or name == "inspection"
    values = shown_values(name, result, record)
    for figure in figures:
        assert figure in text
        assert figure in page or isinstance(result, pd.DataFrame)  # pandas shows a table, unrounded
        assert rounds_one_of(figure, values), figure


@pytest.mark.parametrize(
    "name",
    ["whittle", "factors", "break", "difference", "pool", "groups", "common", "leverage", "skew", "dynamics"],
)
def test_a_failed_check_withholds_the_conclusion(name):
    conclusion = result_of(name, False).conclusion
    assert re.search("a check failed|should not be quoted", conclusion)
    assert not re.search(r"p [=<]|H =", conclusion)


SERIES_FILE = "series.csv"
COMMANDS = {
    "estimate": lambda ok: [SERIES_FILE, "--break"],
    "report": lambda ok: [SERIES_FILE],
    "inspect": lambda ok: [CHAIN if ok else EXAMPLES / "simulated_options_optionsdx.csv"],
    "simulate": lambda ok: ["--fit", "fit.json", "--horizon", 0.1],
    "price": lambda ok: ["--fit", "fit.json", "--maturities", "3m"],
    "skew": lambda ok: ["options.csv", "--forward", 1],
    "dynamics": lambda ok: [
        EXAMPLES / "simulated_surfaces.csv",
        "--maturities",
        "1m,3m,6m,1y" if ok else "3m,6m,9m",
    ],
    "calibrate": lambda ok: ["options.csv", "--forward", 1],
    "compare": lambda ok: [
        SERIES_FILE,
        "--fit",
        "fit.json",
        "--as-saved",
        "--histories",
        39,
        "--returns-per-day",
        1,
    ],
    "timescales": lambda ok: [SERIES_FILE],
    "forecast": lambda ok: [SERIES_FILE, "--method", "har"],
}


def test_every_command_is_walked():
    assert set(COMMANDS) == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("is_sound", [True, False], ids=["sound", "unsound"])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_leads_with_its_failed_checks(command, is_sound, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series(is_sound)[-800:].rename("rv").to_csv(SERIES_FILE)
    quotes = surface(is_sound).quotes
    quotes[["maturity", "strike", "mid_vol"]].rename(columns={"mid_vol": "iv"}).to_csv(
        "options.csv", index=False
    )
    if "fit.json" in COMMANDS[command](is_sound):
        result_of("calibration", is_sound).save("fit.json")
    arguments = [command, *COMMANDS[command](is_sound)]

    filters = list(warnings.filters)
    status, output, errors = run(*arguments)
    assert (status, warnings.filters) == (0, filters)
    failed = re.findall(r"(?m)^Failed check \((.*?)\):", output)
    assert output.startswith("Failed check") == bool(failed) != is_sound
    assert "Warning" not in errors
    assert errors.count("Note: ") <= 3 and len(re.findall("(?m)^Read ", errors)) <= 1

    if command == "report":
        opening = without_markup((tmp_path / "report.html").read_text().split('<div class="answer">')[0])
        assert re.findall(r"Failed check \((.*?)\):", opening) == failed
        return
    record = json.loads(run(*arguments, "--json")[1])
    assert list(record)[:2] == ["reliable", "checks"]
    assert record["reliable"] == is_sound
    assert [row["check"] for row in record["checks"] if not row["passed"]] == failed
    if command != "inspect":
        answer = next(line for line in output.splitlines() if line and not line.startswith("Failed check"))
        values = np.array(numbers_in(record), dtype=float)
        shown = [
            *values,
            *(100 * values),
            *(100 * np.sqrt(252 * np.abs(values))),
            *(values - 0.5),
            *(365 * values),
        ]
        assert all(rounds_one_of(figure, shown) for figure in NUMBER.findall(answer))


def test_three_notes_are_shown_by_their_effect_and_the_rest_are_counted():
    notes = (
        routine("Usual."),
        "Plain one.",
        Finding(READ, "Read it."),
        "Plain two.",
        guess("Guess."),
        doubt("Doubt."),
    )
    fit = replace(rs.estimate_hurst(series(True)), notes=notes)
    lines = fit.summary().split("\n\n")[-1].splitlines()
    assert lines[:4] == ["Read it.", "Note: Doubt.", "Note: Guess.", "Note: Plain one."]
    assert lines[4].startswith("2 more notes are not shown.")
    assert all(note in fit.summary(verbose=True) for note in notes)
