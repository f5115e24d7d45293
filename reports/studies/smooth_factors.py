"""Is volatility rough? Its smooth rivals: on the indices, within the day, and on the paper's lifted path."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.lifting_paths import LIFTED
from reports.studies.samples import sample_file
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import SEED, Report, panels
from roughstats.estimators.tables import factors_text
from testbed.histories import variance_with_noise

MINUTES_A_YEAR = 150_000  # the paper's: 250 days of 600


def gains(result: rs.FactorComparison) -> dict[str, float]:
    likelihoods = result.table["log_likelihood"]
    return dict((likelihoods - likelihoods["fractional"]).iloc[1:])


def row_of(result: rs.FactorComparison, periods_a_unit: float = 1) -> dict[str, Any]:
    """Half-lives and timescales are in units of so many periods."""

    def lengths(periods: Any, joint: str) -> str:
        return joint.join(f"{float(f'{each / periods_a_unit:.2g}'):g}" for each in periods)

    fewest = result.fewest or 5
    return {name: f"{gain:+z.1f}" for name, gain in gains(result).items()} | {
        "fewest": factors_text(fewest),
        "their half-lives": lengths(result.table["half_lives"].iloc[min(fewest, 4)], ", "),
        "fractional: p": f"{result.table.loc['fractional', 'p_value']:.2f}",
        "scales as rough": lengths(result.timescales or (), " to "),
    }


def indices(report: Report, fits: dict[str, Any], results: dict[str, rs.FactorComparison]) -> None:
    report.heading("The indices")
    report.figure(results[".SPX"].plot(), "slopes", "The local slope of .SPX by timescale, with each model's")
    report.say("""
        `.SPX`: its local H is near one value from two days to most of a year. One factor cannot do that, but a few make
        a wave that stays within the band. Below two days the signal is under the noise, and the band is wide.""")
    report.table(
        {
            "index": symbol,
            "H": "{:.2f} ({:.2f} to {:.2f})".format(fits[symbol].hurst, *fits[symbol].conf_int()),
        }
        | row_of(result)
        for symbol, result in results.items()
    )
    medians = pd.DataFrame(map(gains, results.values())).median()
    report.say(f"""
        The columns of factors are log likelihoods less the fractional model's, with medians of
        {", ".join(f"{each:+.1f}" for each in medians)}. Lengths are in days. A number of factors is rejected if the
        fractional model or one more factor does better than chance allows, so two can fail though they nearly match
        the fractional model. The fractional model has 5 parameters, and n factors have 2 + 2n.""")


def within_the_day(report: Report) -> None:
    report.heading("Within the day")
    path = sample_file(report, "spx_15min_2008_2020.csv.gz")
    if path is None:
        return
    rows, figure = [], None
    for period, per_day in report.size({"1D": 1, "1h": 6.5, "30min": 13}, {"1D": 1}).items():
        series = rs.read_realized(path, period=period, sampling="15min")
        fit = rs.estimate_hurst(series)
        result = rs.compare_factors(fit)
        figure = result.plot() if period == "1h" else figure
        estimate = "{:.2f} ({:.2f} to {:.2f})".format(fit.hurst, *fit.conf_int())
        rows.append(
            {"period": period, "periods": f"{fit.observations:,}", "H": estimate} | row_of(result, per_day)
        )
    report.table(rows)
    if figure is not None:
        report.figure(figure, "hourly", "The local slope of the S&P 500's hourly variance")
    report.say("""
        The S&P 500 from 2008 to 2020, from 15-minute returns, with the time of day removed. Lengths are in trading
        days. Each model may let volatility move on through the night, or stand still. Shorter periods reach shorter
        timescales, but have so few returns that they are mostly noise.""")


def lifted_path(report: Report) -> None:
    minutes = report.size(300_000, 20_000)
    path = rs.simulate(LIFTED, minutes / MINUTES_A_YEAR, minutes, 1, "explicit_implicit", SEED).variance[0]
    rows = []
    figure, axes = panels()
    for step in report.size([1, 10, 60, 600], [60]):
        fit = rs.estimate_hurst(path[::step], kind="path", noise=0)
        result = rs.compare_factors(fit)
        if not rows:
            result.plot(axes)
            axes.set_xlabel("timescale (minutes; a day is 600)")
        row = {"step, minutes": step, "periods": f"{fit.observations:,}", "H": f"{fit.hurst:.2f}"}
        rows.append(row | {"verdict": fit.verdict} | row_of(result, 1 / step))  # type: ignore[attr-defined]
    report.heading("The paper's lifted path")
    report.figure(figure, "lifted", "The local slope of a 20-factor lifted Heston path")
    report.table(rows)
    report.say(f"""
        Abi Jaber's 20 factors, lifted from H = 0.1, seen without noise for two years. Lengths are in minutes. The path
        is smooth: its fastest factor has a half-life of {np.log(2) / max(LIFTED.rates) * MINUTES_A_YEAR:.0f} minutes.
        One factor is rejected at every step, so the verdict is "rough", and H falls as the step grows. The local
        slope shows why: it is 1/2 below that half-life, and near the lifted H from a day on. So a verdict is about a
        range of timescales, and never about the limit. Without noise, even the daily path rejects the fractional
        model.""")


def rejected_factors(periods: int, noise: float, seed: int) -> dict[str, bool]:
    history = variance_with_noise(0.1, 0.3, periods, noise, 0.0, seed)
    fewest = rs.compare_factors(history).fewest or 5
    return {f"{count} rejected": fewest > count for count in (1, 2, 3, 4)}


def data_needed(report: Report) -> None:
    rows, draws = [], report.size(100, 1)
    for noise in report.size([0.4, 0.1], [0.4]):
        for periods in report.size([1000, 2500, 5000, 10_000, 30_000, 100_000], [1000]):
            found = over_draws(partial(rejected_factors, periods, noise), draws)
            rows.append({"noise": f"{noise:g}", "periods": f"{periods:,}"} | dict(found.apply(percent)))
    report.heading("How much data it takes")
    report.table(rows)
    report.say(f"""
        How often up to that many smooth factors are all rejected, when the truth is rough: H = 0.1, a scale of 0.3 in
        log volatility, and this noise in log variance; {draws} draws. Ruling out one factor takes about 2,500
        periods, two take 10,000 to 30,000 (40 to 120 years of days), and three about 100,000. Each further factor takes
        several times the data, so no finite sample rules them all out.""")
