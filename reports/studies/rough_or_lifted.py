"""Rough or lifted? Each kernel, in both families, on SPX options."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies import heston_kernels, jumps_or_roughness
from reports.studies.samples import part, sample_file
from reports.studies.writing import SEED, Report, panels
from roughstats._results.words import counted

FILES = ("spx_2019-12-20.rData", "spx_vix_2025-08-18.rData")
DATED_FILE = "spx_surfaces_2006_2009.csv.gz"
DATES = 6
MATURITIES = {"1m": 1 / 12, "3m": 0.25, "1y": 1.0}
DAYS_A_YEAR = 252


class Entrant(NamedTuple):
    family: str
    kernel: str
    model: str
    fixed: dict[str, Any] | None = None
    bounds: dict[str, Any] | None = None


ENTRANTS = [
    Entrant("Heston", "one factor", "heston"),
    Entrant("Heston", "rough", "rough"),
    Entrant("Heston", "shifted", "shifted_heston"),
    Entrant("Heston", "two factors", "two_factor_heston"),
    Entrant("Bergomi", "one factor", "lifted_bergomi", fixed={"n_factors": 1}),
    Entrant("Bergomi", "rough", "bergomi"),
    Entrant("Bergomi", "shifted", "bergomi", bounds={"shift": (1e-4, 1.0)}),
    Entrant("Bergomi", "two factors", "lifted_bergomi"),
]


def tried(surface: rs.OptionSurface, entrant: Entrant) -> dict[str, Any]:
    heston_kernels.registered()  # in each worker
    how: dict[str, Any] = {
        "model": entrant.model,
        "window": False,
        "rng": SEED,
        "workers": 1,
        "progress": False,
    }
    choices: dict[str, Any] = {"fixed": entrant.fixed, "bounds": entrant.bounds}
    fit = rs.calibrate(surface, **how, **choices)
    names = list(fit.std_errors.index)

    maturities = np.unique(surface.quotes["maturity"])
    half = rs.calibrate(part(surface, maturities[::2]), **how, **choices).model
    held = (entrant.fixed or {}) | {name: getattr(half, name) for name in names}
    left_out = rs.calibrate(part(surface, maturities[1::2]), **how, fixed=held)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", rs.RoughstatsWarning
        )  # a Greek short of its tolerance still has a digit
        ratios = rs.skew_stickiness(fit.model, list(MATURITIES.values()))
    return {
        "date": surface.date,
        "family": entrant.family,
        "kernel": entrant.kernel,
        "parameters": len(names),
        "RMSE": fit.rmse,
        "left out": left_out.rmse,
        "SVI": fit.svi_rmse,
        "values": {name: getattr(fit.model, name) for name in names},
        **dict(zip(MATURITIES, ratios, strict=True)),
    }


def stickiness_text(row: Any) -> str:
    return ", ".join(f"{row[name]:.2f}" for name in MATURITIES)


def kernel_text(values: dict[str, float]) -> str:
    shown = [name for name in values if name.startswith(("hurst", "shift", "rate", "kappa"))]
    return ", ".join(f"{name} {values[name]:.3g}" for name in shown)


def options_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows[["family", "kernel", "parameters", "RMSE", "left out"]]
    if "values" in rows:
        table = table.assign(fitted=rows["values"].map(kernel_text))
    return table.assign(**{f"stickiness at {', '.join(MATURITIES)}": rows.apply(stickiness_text, axis=1)})


def wins(found: pd.DataFrame, family: str, column: str) -> str:
    errors = found[found["family"] == family].pivot(index="date", columns="kernel", values=column)
    ratios = errors["two factors"] / errors["rough"]
    return f"{(ratios < 1).sum()} of {len(ratios)} days (median ratio {ratios.median():.2f})"


def joint_rows(surface: rs.OptionSurface, model: str, days: int) -> list[dict[str, Any]]:
    history = rs.datasets.oxford_man()[".SPX"].dropna()[: surface.date][-days:]
    fit = rs.calibrate(surface, model, history, rng=SEED, workers=1, progress=False)
    rows = []
    for name, row in fit.evidence.iterrows():
        cells = {}
        for source in ("options", "history"):
            if np.isnan(row[source]):
                cells[source] = "withheld"
                continue
            cells[source] = f"{row[source]:.2f} ± {row[f'{source}_error']:.2f}"
            if name.startswith("rate"):
                cells[source] += f" ({DAYS_A_YEAR * np.log(2) / row[source]:.1f} days)"
        rows.append(
            {"date": f"{surface.date:%Y-%m-%d}", "model": model, "parameter": name, **cells}
            | {"p, equal": row["p_value"], "shared": name in fit.shared, "verdict": fit.agreement or "none"}
            | {"RMSE alone": fit.options_rmse, "RMSE jointly": fit.rmse, "p, paths": fit.paths_p_value}
        )
    return rows


def joint_text(joint: pd.DataFrame) -> str:
    parts = []
    for model, rows in joint.groupby("model", sort=False):
        verdicts = rows.groupby("date")["verdict"].first()
        others = rows.loc[~rows["shared"] & (rows["p, equal"] < 0.05), "parameter"].unique()
        subject = "one H" if model == "bergomi" else "the two rates"
        differing = f", and they differ on {' and '.join(others)}" if len(others) else ""
        compared = counted(verdicts.isin(["agree", "conflict"]).sum(), "day")
        parts.append(
            f"agree on {subject} on {(verdicts == 'agree').sum()} of the {compared} on which "
            f"both pass their checks{differing}"
        )
    return f"Options and history {'; they '.join(parts)}."


def draw(report: Report, found: pd.DataFrame) -> None:
    figure, both = panels(1, 2, sharey=True)
    for axes, (family, rows) in zip(both, found.groupby("family", sort=False), strict=False):
        errors = 100 * rows.pivot(index="date", columns="kernel", values="left out")
        axes.plot(errors.index.strftime("%Y-%m"), errors.to_numpy(), "o", label=list(errors), alpha=0.8)
        axes.set(title=family, ylim=(0, 105 * found["left out"].max()))
        axes.tick_params(axis="x", labelrotation=60)
    both[0].set_ylabel("error (volatility points)")
    if both[1].get_legend_handles_labels()[0]:  # a quick run fits one family
        both[1].legend(frameon=False)
    report.figure(figure, "errors", "Each kernel's error on expiries left out of the fit")


def build(report: Report) -> None:
    report.heading("Rough or lifted?", 1)
    paths = [sample_file(report, name) for name in (*FILES, DATED_FILE)]
    if not all(paths):
        return
    dated = rs.read_surfaces(paths[-1])
    crisis = [dated[day] for day in pd.Series(list(dated))[np.linspace(0, len(dated) - 1, DATES).astype(int)]]
    recent = [rs.read_options(paths[0]), rs.datasets.spx_options(), rs.read_options(paths[1])]
    surfaces = [each.standard_window() for each in report.size(recent + crisis, crisis[:1])]
    entrants = report.size(ENTRANTS, ENTRANTS[1:4:2])
    pool = Parallel(report.size(-1, 1))
    found = pd.DataFrame(pool(delayed(tried)(surface, each) for surface in surfaces for each in entrants))
    cases = report.size([(each, model) for each in recent[:2] for model in ("lifted_bergomi", "bergomi")], [])
    joint = pd.DataFrame(
        [row for rows in pool(delayed(joint_rows)(*case, 10_000) for case in cases) for row in rows]
    )
    market = rs.skew_stickiness(report.size(dated, dict(list(dated.items())[:30])), list(MATURITIES.values()))

    for family in found["family"].unique()[::-1]:
        report.say(f"""
            **In the {family} family** two smooth factors fit SPX options better than the rough kernel on
            {wins(found, family, "RMSE")}, and expiries left out of the fit on {wins(found, family, "left out")}.""")
    if len(joint):
        report.say(
            f"**Does one model serve both markets?** {joint_text(joint)} Wide errors make agreement easy."
        )
    report.say(f"""
        **How the smile moves.** From 2006 to 2009 the market's skew-stickiness ratio was
        {", ".join(f"{row.ratio:.2f} ± {row.std_error:.2f}" for row in market.itertuples())} at one, three and twelve
        months. At a year the fits below have {found["1y"].quantile(0.1):.1f} to {found["1y"].quantile(0.9):.1f}, in
        four cases of five.""")
    draw(report, found)
    is_recent = found["date"] > "2010"
    for date, rows in found[is_recent].groupby("date"):
        report.heading(f"SPX on {date:%Y-%m-%d}")
        report.table(options_table(rows), ".4f")
        report.say(f"SVI, with five parameters for each expiry, has an RMSE of {rows['SVI'].iloc[0]:.4f}.")
    earlier = found[~is_recent].drop(columns=["values", "date"]).groupby(["family", "kernel"], sort=False)
    report.heading(f"{DATES} days from 2006 to 2009: medians")
    report.table(options_table(earlier.median().astype({"parameters": int}).reset_index()), ".4f")
    jumps_or_roughness.build(report)
    report.heading("Options beside the history")
    report.say(
        "Bergomi's family. Rates are a year, with the half-life in trading days. The joint fit shares H, or the rates."
    )
    if len(joint):
        report.table(joint.drop(columns="shared"), ".4f")
    report.heading("Method and limits")
    report.say("""
        Each fit is to the standard window, with no starting values. `parameters` leaves out the forward variance
        curve, which every model has, and the Heston family's clock. That family also has kappa, which gives any kernel
        a second timescale. For `left out`, the parameters come from every other expiry, and only the curve and clock
        are fitted to the rest. Bergomi's errors are on fresh draws, and its stickiness is simulated too,
        so their last digits mean little.

        The days of 2006 to 2009 are evenly spaced, on a grid with no expiry under a month, where rough and smooth
        kernels differ least. No dated surfaces of later years were at hand, so the market's ratio is of those years
        alone. The history is Oxford-Man's `.SPX` up to the quote date, or to June 2022.""")
