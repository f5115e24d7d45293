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
        "volatility moves as much in a night as in two hours": (200, {"night": 120}),
        "a bid-ask spread of twice a typical minute's move": (200, {"spread": 2}),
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
        Each replication has 250 trading days from 09:30 to 16:00, with a time-of-day pattern in volatility and a
        price jump each night. Log volatility is a fractional Brownian motion, whose changes over a trading day have
        the same size as in [the report on estimators](estimators.md).

        The estimator sums squared returns over periods of several lengths. This table describes the estimate from the
        shortest length, which we call the first period. The columns "period" and "sampling" give the length of that
        period and the length of one return, as they were chosen most often. A wide bid-ask spread, or prices that are
        recorded less often, make the estimate less precise, and the interval widens accordingly.""")
    report.table(rows)


def with_one_hurst(hurst: float, minutes: int, seed: int) -> dict[str, Any]:
    prices = minute_prices(hurst, SCALES[hurst], 250, 2000 + seed, minutes=minutes)
    fit = rs.estimate_hurst(prices, kind="prices")
    first = fit.by_period.iloc[0]
    lower, upper = fit.conf_int()
    return {
        "reliable": fit.reliable,
        "the first period is reported": fit.period == first.name,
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
        The intraday estimate tries several periods, and reports [the shortest period that agrees with the longer
        ones](../docs/timescales.md#the-intraday-estimate). When a single H holds at all timescales, the reported
        period is nearly always the first one, so trying several periods hardly reduces the coverage.

        Each row has {draws} replications of the prices above, with volatility that keeps moving overnight.
        "Reliable" is the share of replications that pass every check. The last two columns give the coverage of the
        reported interval and of the interval at the first period.""")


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
                "a longer period is reported": percent(found["longer"]),
                "no single H": percent(found["no single H"]),
            }
        )
    report.heading("When no single H holds")
    report.table(rows)
    report.say(f"""
        Here log volatility is a fractional Brownian motion with the given H, plus short bursts. The bursts come
        from a smooth mean-reverting factor with the given half-life and standard deviation. Each row has {draws}
        replications of {days} days of one-minute prices.

        An estimate "misleads" if it passes its checks although its interval does not contain the true H. The table
        gives the share of replications in which this happens for the first period alone, and for the rule that
        compares several periods. The last two columns give the share in which the rule reports a longer period, and
        the share in which the check "single H" fails.

        Used alone, the first period usually misleads or fails a check. The rule often recovers H from a longer
        period. However, the rule cannot detect a bias that is small relative to the intervals at the longer
        periods.""")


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
        The column "answer" gives the reported H with its 95% interval and its period. In the last column, a star
        marks a period whose estimate fails a check.

        The Bitcoin prices are BitMEX's one-minute closes from 2017 to 2019, which are also resampled every 5 and 15
        minutes. The S&P 500 prices run from 2008 to 2020. The daily realized variance of the S&P 500 gives H =
        {described(daily)}, and the intraday interval is {within.std_error / daily.std_error:.2f} times as wide as
        this daily interval.""")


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
    report.heading("Closing prices alone")
    report.table(rows)
    report.say(f"""
        Each replication has one return a day. The first five columns describe the simulated model: "mean reversion"
        is a rate per day, "leverage" is the correlation between shocks to the price and to volatility, and "tails" is
        the distribution of the price shocks, either normal or Student's t.

        The intervals achieve their coverage because they are wide. Even twenty years of closing prices often do not
        show whether volatility is rough, and the estimate is biased, because with so little information the priors
        have a large effect. On real closing prices from 1999 to 2018, H is {described(real[0])} for the S&P 500 and
        {described(real[1])} for the Nasdaq.""")


def build(report: Report) -> None:
    report.heading("How well can H be estimated from prices?", 1)
    report.say("""
        **A year of one-minute prices identifies H about as precisely as ten years of daily realized variance. Daily
        closing prices alone give little information, and their interval is correspondingly wide.** This report
        measures both estimates on simulated prices whose H is known, and applies them to real markets. It also tests
        `compare_timescales` and the realized kernel, a measure of variance that is robust to microstructure noise.

        Several tables share the following columns. "Draws" is the number of Monte Carlo replications. "Bias" is the
        mean error of the estimated H, and "RMSE" is its root mean squared error. "Coverage" is the share of 95%
        intervals that contain the true H, and "width" is the median width of those intervals. "Called rough" is the
        share of replications with the verdict "rough".""")
    intraday(report)
    one_hurst(report)
    bursts(report)
    markets(report)
    prices_timescales.bands(report)
    prices_timescales.kernel(report)
    closes(report)
