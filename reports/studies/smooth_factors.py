"""Sections of the report on roughness that compare the fractional model with sums of smooth factors."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.lifting_paths import LIFTED
from reports.studies.samples import sample_file
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import SEED, Report, panels
from roughstats.estimators.estimate import as_whittle
from roughstats.estimators.factors.compare import fewest_factors
from roughstats.estimators.tables import factors_text
from testbed.histories import variance_with_noise

MINUTES_A_YEAR = 150_000  # the paper's: 250 days of 600


def gains(result: rs.FactorComparison) -> dict[str, float]:
    likelihoods = result.table["log_likelihood"]
    return dict((likelihoods - likelihoods["fractional"]).iloc[1:])


def row_of(result: rs.FactorComparison, periods_a_unit: float = 1) -> dict[str, Any]:
    """Return a comparison as a table's row. Half-lives and timescales are in units of `periods_a_unit` periods."""

    def lengths(periods: Any, joint: str) -> str:
        return joint.join(f"{float(f'{each / periods_a_unit:.2g}'):g}" for each in periods)

    fewest = result.fewest or 5
    return {name: f"{gain:+z.1f}" for name, gain in gains(result).items()} | {
        "factors needed": factors_text(fewest),
        "half-lives": lengths(result.table["half_lives"].iloc[min(fewest, 4)], ", "),
        "p-value of fractional": f"{result.table.loc['fractional', 'p_value']:.2f}",
        "rough timescales": lengths(result.timescales or (), " to "),
    }


def indices(report: Report, fits: dict[str, Any], results: dict[str, rs.FactorComparison]) -> None:
    report.heading("The indices")
    report.figure(
        results[".SPX"].plot(),
        "slopes",
        "The local H of .SPX and of each model, by timescale",
    )
    report.say("""
        The figure shows the local H of the S&P 500, whose symbol is `.SPX`. The local H is the slope of the spectrum
        near each timescale, converted to the H that would give that slope. The local H is almost constant from two
        days to most of a year. One smooth factor cannot reproduce this, but a few factors give a wavy curve that
        stays within the 95% band. At timescales below two days, measurement noise is larger than the signal, and the
        band is wide.""")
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
        The column "H" gives the Whittle estimate with its 95% interval. The columns "1 factor" to "4 factors" give
        the log likelihood of each smooth model minus that of the fractional model, so a positive value favours the
        smooth model. Their medians over the indices are, in order, {", ".join(f"{each:+.1f}" for each in medians)}.
        "Factors needed" is the smallest number of factors that is not rejected at 5%, and "half-lives" are the
        half-lives of those factors in days. "P-value of fractional" tests the fractional model against four factors,
        and a small value rejects the fractional model. "Rough timescales" is the range, in days, over which the local
        H is clearly below 1/2.

        A smooth model is rejected if either the fractional model or a model with one more factor fits significantly
        better. Two factors can therefore be rejected in favour of three, even if they fit almost as well as the
        fractional model. The p-values are simulated, so the count can change with the seed for an index whose p-value
        is near 5%. The fractional model has 5 parameters, and a model with n factors has 2 + 2n.""")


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
        The data are realized variances of the S&P 500 from 2008 to 2020, computed from 15-minute returns, with the
        time-of-day pattern removed. The column "periods" gives the number of observations. The other columns are as
        above, with half-lives and timescales in trading days. In each model, volatility may either keep moving
        overnight or stand still. Shorter periods give information on shorter timescales, but each period then has
        so few returns that its realized variance is mostly noise.""")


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
    report.heading("A smooth path that looks rough")
    report.figure(figure, "lifted", "The local slope of a 20-factor lifted Heston path")
    report.table(rows)
    report.say(f"""
        The path comes from Abi Jaber's lifted Heston model, in which 20 smooth factors approximate a rough model
        with H = 0.1. It is observed without noise for two years, at four different steps. Half-lives and timescales
        are in minutes, and a trading day has 600 minutes.

        The path is smooth by construction, and its fastest factor has a half-life of
        {np.log(2) / max(LIFTED.rates) * MINUTES_A_YEAR:.0f} minutes. Even so, one factor is rejected at every step,
        and the estimate of H falls as the step grows. The figure shows why. The local H is 1/2 at timescales below
        the fastest half-life, and it is close to 0.1 at timescales of a day or more.

        At the three shorter steps, the fractional model fails its goodness-of-fit check, so the verdict is
        "undecided". With one observation a day, the check passes and the verdict is "rough". A verdict therefore
        describes a range of timescales, and says nothing about the limit of very short timescales. Without noise,
        small differences between models are easy to detect. The test against four factors therefore rejects the
        fractional model even on the daily observations.""")


def rejected_factors(periods: int, noise: float, seed: int) -> dict[str, bool]:
    history = variance_with_noise(0.1, 0.3, periods, noise, 0.0, seed)
    fewest = fewest_factors(as_whittle(history, "variance"))  # NaN if a check fails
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
        Here the true model is rough, with H = 0.1 and a daily volatility of log volatility of 0.3. "Noise" is the
        standard deviation of the measurement noise in log variance. The column "n rejected" gives the share of
        {draws} replications in which every model with up to n smooth factors is rejected. A replication that fails
        a check counts as no rejection.

        Ruling out one factor takes about 2,500 periods. Ruling out two takes 10,000 to 30,000 periods, which is 40
        to 120 years of daily data, and ruling out three takes about 100,000. Each further factor needs several
        times as much data, so no finite sample can rule out all smooth models.""")
