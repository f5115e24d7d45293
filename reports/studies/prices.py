"""H from prices: intraday bars, and closes alone."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies import prices_timescales
from reports.studies.estimators import SCALES
from reports.studies.scoring import accuracy, fitted_draws, over_draws, percent
from reports.studies.writing import SEED, Report
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.intraday.estimate import intraday_estimate
from roughstats.estimators.tables import fit_row
from testbed.histories import daily_returns, minute_prices
from testbed.prices import prices_with_bursts


def at_first_period(draw: Any, seed: Any) -> dict[str, Any]:
    estimate = partial(quiet_estimate, made_from_prices=True)
    fit = intraday_estimate(draw(seed), "prices", estimate, one_period=True)
    return fit_row(fit) | {"period": fit.period, "sampling": fit.sampling}


def scored(draw: Any, draws: int, kind: str, hurst: float) -> dict[str, Any]:
    seeds = np.random.default_rng(SEED).spawn(draws)
    if kind == "prices":
        table = pd.DataFrame(Parallel(-1)(delayed(at_first_period)(draw, seed) for seed in seeds))
    else:
        table = fitted_draws(draw, seeds, kind)
    chosen = {name: table[name].mode()[0] for name in ("period", "sampling") if name in table}
    return (
        {"draws": draws}
        | chosen
        | accuracy(table, hurst)
        | {"called rough": percent(table["verdict"] == "rough")}
    )


def intraday(report: Report) -> None:
    cases: dict[str, tuple[int, dict[str, Any]]] = {
        "minute bars; volatility moves all night": (400, {}),
        "volatility stands still at night": (200, {"night": 0}),
        "a night moves it as two hours do": (200, {"night": 120}),
        "a spread of two minutes' moves": (200, {"spread": 2}),
        "15-minute bars": (200, {"minutes": 15}),
    }
    rows = [
        {"prices": name, "H": str(hurst)}
        | scored(
            partial(minute_prices, hurst, SCALES[hurst], 250, **options),
            report.size(draws, 1),
            "prices",
            hurst,
        )
        for name, (draws, options) in cases.items()
        for hurst in report.size([0.1, 0.3, 0.5], [0.1])
    ]
    report.heading("A year of intraday prices")
    report.say("""
        250 days from 09:30 to 16:00, with a time-of-day pattern and a jump each night. Log volatility is fractional
        Brownian motion, with the scales of [the guide](estimators.md) over a trading day. The period and the length of
        a return are the ones chosen most often. Bounce and long bars cost precision, and the interval widens to
        match. These are the estimates at the first period that is tried.""")
    report.table(rows)


def with_one_hurst(hurst: float, minutes: int, seed: int) -> dict[str, Any]:
    prices = minute_prices(hurst, SCALES[hurst], 250, 2000 + seed, minutes=minutes)
    fit = rs.estimate_hurst(prices, kind="prices")
    first = fit.by_period.iloc[0]
    lower, upper = fit.conf_int()
    return {
        "reliable": fit.reliable,
        "the first period leads": fit.period == first.name,
        "coverage": lower <= hurst <= upper,
        "the first period's coverage": first["lower"] <= hurst <= first["upper"],
    }


def one_hurst(report: Report) -> None:
    draws = report.size(64, 1)
    rows = []
    for minutes in report.size([1, 15], [15]):
        for hurst in report.size([0.1, 0.3, 0.5], [0.1]):
            found = over_draws(partial(with_one_hurst, hurst, minutes), draws)
            shares = {name: percent(column) for name, column in found.items()}
            rows.append({"bars": f"{minutes}min", "H": str(hurst)} | shares)
    report.heading("Trying several periods")
    report.table(rows)
    report.say(f"""
        The estimate leads with [the shortest period that agrees with the longer
        ones](../docs/timescales.md#the-intraday-estimate). Where one H holds, that is nearly always the first. Each
        row has {draws} draws of the prices above, with volatility that moves all night.""")


def with_bursts(hurst: float, half_life: float, size: float, days: int, seed: int) -> dict[str, Any]:
    prices = prices_with_bursts(hurst, SCALES[hurst], days, 1000 + seed, half_life, size)
    fit = rs.estimate_hurst(prices, kind="prices")
    first = fit.by_period.iloc[0]
    lower, upper = fit.conf_int()
    return {
        "first misleads": not first["failed_checks"] and not first["lower"] <= hurst <= first["upper"],
        "misleads": fit.reliable and not lower <= hurst <= upper,
        "longer": fit.reliable and fit.period != first.name,
        "no single H": not fit.checks["passed"].get("single H", True),
    }


def bursts(report: Report) -> None:
    draws, days = report.size((32, 500), (1, 30))
    rows = []
    cases = [(0.1, 20, 0.3), (0.1, 20, 0.15), (0.3, 20, 0.3), (0.3, 120, 0.3)]
    for hurst, half_life, size in report.size(cases, cases[:1]):
        found = over_draws(partial(with_bursts, hurst, half_life, size, days), draws)
        rows.append(
            {
                "H": str(hurst),
                "half-life, minutes": half_life,
                "standard deviation": str(size),
                "the first period misleads": percent(found["first misleads"]),
                "the rule misleads": percent(found["misleads"]),
                "a longer period leads": percent(found["longer"]),
                "no single H": percent(found["no single H"]),
            }
        )
    report.heading("When no single H holds")
    report.table(rows)
    report.say(f"""
        Log volatility is fractional with this H, plus short bursts: a smooth factor with this half-life and standard
        deviation ({draws} draws of {days} days of minute bars). An estimate misleads if it passes its checks and its
        interval misses H. The first period alone misleads or gives no answer. The rule often recovers H from a longer
        period, but it misses a bias that is small beside the longer periods' intervals.""")


def markets(report: Report) -> None:
    samples = Path(os.environ.get("ROUGHSTATS_DATA", ".")).parent / "samples"
    paths = [samples / "bitmex_btc_1m_2017_2019.parquet", samples / "spx_15min_2008_2020.csv.gz"]
    if report.quick or not all(path.exists() for path in paths):
        return
    bitcoin, stocks = map(rs.read_prices, paths)
    cases = {"Bitcoin, 1min": bitcoin}
    for step in ("5min", "15min"):
        cases[f"Bitcoin, {step}"] = bitcoin.resample(step, closed="right", label="right").last().dropna()
    cases["S&P 500, 15min"] = stocks
    rows = []
    for name, prices in cases.items():
        fit = rs.estimate_hurst(prices, kind="prices")
        by_period = [
            f"{row.Index}: {row.hurst:.2f}{'*' if row.failed_checks else ''}"
            for row in fit.by_period.itertuples()
        ]
        answer = f"{described(fit)} at {fit.period}"
        if not fit.reliable:
            answer = f"failed check: {fit.checks.index[0]}"
        rows.append({"prices": name, "answer": answer, "H by period": ", ".join(by_period)})
    report.heading("Two markets")
    report.table(rows)
    daily = rs.estimate_hurst(rs.read_realized(paths[1]))
    within = rs.estimate_hurst(stocks, kind="prices")
    report.say(f"""
        A star marks a period that fails a check. Bitcoin is BitMEX's minute closes from 2017 to 2019, and the same
        thinned. The S&P 500 runs from 2008 to 2020. Its daily realized variance gives {described(daily)}, and the
        intraday interval is {within.std_error / daily.std_error:.2f} times as wide.""")


def described(fit: rs.HurstEstimate) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(fit.hurst, *fit.conf_int())


def heston_returns(rng: np.random.Generator) -> np.ndarray:
    model = rs.Heston(v0=0.04, theta=0.04, kappa=3, nu=0.4, rho=-0.7)
    return np.diff(np.log(rs.simulate(model, 20, 8 * 5040, rng=rng).spot[0, ::8]))


def closes(report: Report) -> None:
    draws, rows = report.size(400, 2), []
    for hurst, scale, reversion in report.size(
        [(0.05, 0.4, 0), (0.1, 0.3, 0), (0.3, 0.1, 0), (0.5, 0.05, 0), (0.5, 0.11, 0.02)], [(0.1, 0.3, 0)]
    ):
        for days, leverage, tail in ((2500, 0.0, None), (5000, -0.7, None), (5000, -0.7, 4)):
            draw = partial(
                daily_returns, hurst, scale, days, reversion=reversion, leverage=leverage, tail=tail
            )
            labels = {"H": hurst, "mean reversion": reversion, "days": days, "leverage": leverage}
            rows.append(
                {name: str(value) for name, value in labels.items()}
                | {"tails": f"t({tail})" if tail else "normal"}
                | scored(draw, draws, "returns", hurst)
            )
    heston = {"H": "Heston", "mean reversion": "0.012", "days": "5040", "leverage": "-0.7", "tails": "normal"}
    rows.append(heston | scored(heston_returns, draws, "returns", 0.5))
    real = [rs.estimate_hurst(pd.Series(index.load()["Close"]), kind="prices") for index in (sp500, nasdaq)]
    report.heading("Closes alone")
    report.table(rows)
    report.say(f"""
        The intervals cover, because they are wide: twenty years of closes seldom settle whether volatility is rough,
        and the estimate leans toward the middle of its interval. The closes of 1999 to 2018 give {described(real[0])}
        for the S&P 500, and {described(real[1])} for the Nasdaq.""")


def build(report: Report) -> None:
    report.heading("H from prices", 1)
    report.say("""
        **A year of minute bars tells about as much as ten years of daily realized variance. Closes alone tell little,
        and their interval says so.** The width is the median 95% interval's.""")
    intraday(report)
    one_hurst(report)
    bursts(report)
    markets(report)
    prices_timescales.bands(report)
    prices_timescales.kernel(report)
    closes(report)
