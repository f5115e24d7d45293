"""The size and power of the tests, and the coverage of the intervals, on simulated series."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import Report
from roughstats.estimators.estimate import quiet_estimate
from testbed.histories import (
    TWO_FACTORS,
    hidden_and_seen,
    joined_eras,
    noisy_variance,
    related_variances,
    smooth_variance,
    variance_with_noise,
)

DAYS = 5000
LEVEL = 0.05


def heston(half_life: float, seed: int) -> pd.Series:
    kappa = 252 * np.log(2) / half_life
    model = rs.Heston(v0=0.04, theta=0.04, kappa=kappa, nu=np.sqrt(0.06 * kappa), rho=-0.7)
    return rs.simulate_realized(model, DAYS, burn_in=1, rng=seed, workers=1, progress=False).iloc[:, 0]


def heavy_tailed(seed: int) -> Any:
    """Two factors, whose noise has Student's law with four degrees of freedom."""
    noise = np.random.default_rng([seed, 1]).standard_t(4, DAYS) / np.sqrt(2)
    return smooth_variance(TWO_FACTORS, DAYS, 0.0, seed) * np.exp(0.42 * noise)


def factors_found(history: Callable[[int], Any], seed: int) -> dict[str, Any]:
    # Each replication gets its own bootstrap. With one shared seed, their Monte Carlo errors would not average out.
    result = rs.compare_factors(quiet_estimate(history(seed)), rng=seed)
    return {
        "fewest": result.fewest or 5,
        "smooth fits": result.fewest is not None,
        "reliable": result.reliable,
        "two rejected": result.table.loc["2 factors", "p_value"] < LEVEL,
        "fractional rejected": result.table.loc["fractional", "p_value"] < LEVEL,
    }


def factor_counts(report: Report) -> None:
    draws = report.size(200, 2)
    cases: dict[str, tuple[Callable[[int], Any], int]] = {
        "one factor, half-life 20 days": (partial(smooth_variance, {0.035: 1.0}, DAYS, 0.42), draws),
        "one factor, half-life 2 days": (partial(smooth_variance, {0.35: 0.7}, DAYS, 0.42), draws),
        "Heston, half-life 20 days": (partial(heston, 20), draws),
        "two factors": (partial(smooth_variance, TWO_FACTORS, DAYS, 0.42), draws),
        "two factors, heavy-tailed noise": (heavy_tailed, draws),
        "H = 0.12": (partial(variance_with_noise, 0.12, 0.3, DAYS, 0.42, 0.0), draws),
        "H = 0.1, 30,000 periods": (
            partial(variance_with_noise, 0.1, 0.22, 30_000, 0.3, 0.0),
            report.size(40, 1),
        ),
    }
    rows = []
    for name, (history, count) in cases.items():
        found = over_draws(partial(factors_found, history), count)
        rows.append(
            {"true model": name, "replications": count}
            | {f"`fewest` = {factors}": percent(found["fewest"] == factors) for factors in (1, 2, 3)}
            | {"`fewest` > 3": percent(found["fewest"] > 3)}
            | {
                outcome: percent(found[outcome])
                for outcome in ("smooth fits", "two rejected", "fractional rejected", "reliable")
            }
        )
    report.heading("How many factors")
    report.table(rows)
    report.say("""
        `compare_factors` returns `fewest`, the smallest number of smooth (Ornstein-Uhlenbeck) factors that is not
        rejected at 5%. The table gives the share of replications with each value. "Smooth fits" is the share in which
        some model with up to four factors is not rejected. "Two rejected" and "fractional rejected" are the rejection
        rates of the two-factor model and of the fractional (rough) model. "Reliable" is the share of replications
        that pass all checks. All replications are counted in the other columns, whether they pass or not.

        In the first five rows the true model is smooth, so `fewest` should exceed the true number of factors in about
        5% of replications. In the two rows that are labelled with an H, the true model is fractional, so it should be
        rejected in about 5%.

        In the rows with two factors, the factors of log variance have rates of mean reversion of 0.24 and 0.01 per
        day, and standard deviations of 0.5 and 0.9. Variance is averaged over each day, and the noise is 0.42, or 0.3
        in the last row. The Heston row has only the sampling noise of realized variance.""")


def smoothing_errors(hurst: float, scale: float, noise: float, missing: float, seed: int) -> dict[str, float]:
    exact, seen = hidden_and_seen(hurst, scale, DAYS, noise, seed, 0.01 if hurst == 0.5 else 0.0)
    seen[np.random.default_rng([seed, 1]).random(DAYS) < missing] = np.nan
    table = rs.estimate_hurst(seen).smoothed()  # type: ignore[attr-defined]
    return {
        "smoothed error": np.sqrt(np.mean(np.log(table["variance"] / exact) ** 2)) / noise,
        "its band covers": np.mean((table["lower"] <= exact) & (exact <= table["upper"])),
        "filtered error": np.sqrt(np.mean(np.log(table["filtered"] / exact) ** 2)) / noise,
        "that band covers": np.mean((table["filtered_lower"] <= exact) & (exact <= table["filtered_upper"])),
    }


def smoother(report: Report) -> None:
    rows = []
    for case in ((0.1, 0.3, 0.4, 0.0), (0.1, 0.3, 0.4, 0.1), (0.3, 0.15, 0.4, 0.0), (0.5, 0.08, 0.4, 0.0)):
        errors = over_draws(partial(smoothing_errors, *case), report.size(200, 2))
        labels = dict(zip(("H", "scale", "noise", "missing"), map("{:g}".format, case), strict=True))
        rows.append(
            labels | errors.mean().to_dict() | {"worst tenth": errors["its band covers"].quantile(0.1)}
        )
    headings = {
        "its band covers": "smoothed coverage",
        "that band covers": "filtered coverage",
        "worst tenth": "10th percentile of coverage",
    }
    report.heading("The latent variance")
    report.table(pd.DataFrame(rows).rename(columns=headings))
    report.say("""
        `smoothed()` estimates the true variance of each day, either from all the data ("smoothed") or from the data
        up to that day ("filtered"). "Missing" is the share of days that are removed at random. Each error is a root
        mean squared error in log variance, divided by the standard deviation of the noise, so the raw data would
        have an error of 1. Each coverage is the share of days on which the 95% band contains the true variance.

        The bands treat the fitted parameters as known, so their coverage varies from one series to another. In a
        tenth of the replications, the coverage of the smoothed band is below the value in the last column.""")


def parameters_covered(hurst: float, scale: float, correlation: float, seed: int) -> dict[str, bool]:
    table = rs.estimate_hurst(variance_with_noise(hurst, scale, DAYS, 0.4, correlation, seed)).parameters  # type: ignore[attr-defined]
    truth = {"hurst": hurst, "vol_of_vol": scale, "noise_std": 0.2, "noise_correlation": correlation}
    return {name: table["lower"][name] <= value <= table["upper"][name] for name, value in truth.items()}


def parameters(report: Report) -> None:
    rows = []
    for hurst, scale, correlation in ((0.1, 0.3, 0.0), (0.1, 0.3, -0.15), (0.3, 0.15, 0.15)):
        covered = over_draws(partial(parameters_covered, hurst, scale, correlation), report.size(200, 2))
        rows.append({"H": f"{hurst:g}", "r": f"{correlation:g}"} | covered.mean().to_dict())
    report.heading("Intervals for the other parameters")
    report.table(rows, ".1%")
    report.say("""
        The table gives the coverage of the 95% interval of each parameter in the table `parameters` of [a Whittle
        estimate](../docs/estimators.md#whittles-estimate). The noise is 0.4, and r is its autocorrelation at lag
        1.""")


def difference(members: Any, correlation: float, noise_correlation: float, seed: int) -> dict[str, float]:
    panel = related_variances(members, DAYS, correlation, noise_correlation, seed)
    return {"p_value": rs.hurst_difference(panel[0], panel[1]).p_value}


def unequal(seed: int) -> dict[str, float]:
    first = variance_with_noise(0.1, 0.3, DAYS, 0.4, 0.0, [seed, 0])
    second = variance_with_noise(0.3, 0.15, DAYS, 0.4, 0.0, [seed, 1])
    return {"p_value": rs.hurst_difference(first, second).p_value}


def break_in(eras: Any, seed: int) -> dict[str, float]:
    return {"p_value": rs.hurst_break(joined_eras(eras, DAYS, seed)).p_value}


def break_in_two_factors(seed: int) -> dict[str, float]:
    return {"p_value": rs.hurst_break(smooth_variance(TWO_FACTORS, DAYS, 0.42, seed)).p_value}


def equality(report: Report) -> None:
    alike, unlike, usual = [(0.3, 0.4)] * 2, [(0.3, 0.4), (0.2, 0.5)], (0.1, 0.3, 0.4)
    cases: dict[tuple[str, str, str], Callable[[int], dict[str, float]]] = {
        ("difference", "true", "independent series"): partial(difference, alike, 0, 0),
        ("difference", "true", "independent, with other scales and noise"): partial(difference, unlike, 0, 0),
        ("difference", "true", "signals correlated 0.8, noises 0.5"): partial(difference, unlike, 0.8, 0.5),
        ("difference", "true", "one signal, two measures of it"): partial(difference, alike, 1, 0),
        ("difference", "true", "signals correlated 0.99, noises 0.95"): partial(
            difference, alike, 0.99, 0.95
        ),
        ("difference", "false", "H = 0.1 and 0.3"): unequal,
        ("break", "true", "nothing changes"): partial(break_in, [usual]),
        ("break", "true", "the scale doubles halfway"): partial(break_in, [(0.1, 0.2, 0.4), (0.1, 0.4, 0.4)]),
        ("break", "true", "the noise halves halfway"): partial(break_in, [(0.1, 0.3, 0.6), (0.1, 0.3, 0.3)]),
        ("break", "true", "two smooth factors throughout"): break_in_two_factors,
        ("break", "false", "H from 0.05 to 0.30 halfway, scale 0.3 to 0.15, noise 0.16"): partial(
            break_in, [(0.05, 0.3, 0.16), (0.3, 0.15, 0.16)]
        ),
        ("break", "false", "H from 0.05 to 0.30 halfway, scale 0.4 to 0.15, noise 0.3"): partial(
            break_in, [(0.05, 0.4, 0.3), (0.3, 0.15, 0.3)]
        ),
        ("break", "false", "H from 0.05 to 0.30 halfway, scale 0.3, noise 0.4"): partial(
            break_in, [(0.05, 0.3, 0.4), (0.3, 0.3, 0.4)]
        ),
    }
    rows = []
    for (test, null, case), outcome in cases.items():
        rejected = over_draws(outcome, report.size(200, 2))["p_value"] < LEVEL
        rows.append(
            {
                "test": f"`hurst_{test}`",
                "null hypothesis": null,
                "case": case,
                "rejected at 5%": percent(rejected),
            }
        )
    report.heading("Tests of equality and of a break")
    report.table(rows)
    report.say("""
        `hurst_difference` tests whether two series have the same H, and `hurst_break` tests whether H is constant
        within one series. The last column is the size of the test where the null hypothesis is true, and its power
        where the null hypothesis is false. The "signal" of a series is its log volatility without noise.""")


def pooled(correlation: float, seed: int) -> dict[str, Any]:
    panel = related_variances([(0.3, 0.4), (0.25, 0.3)] * 4, DAYS, correlation, correlation / 2, seed)
    result = rs.pool_hurst(panel, workers=1, progress=False)
    lower, upper = result.conf_int()
    return {
        "mean H": result.hurst,
        "covers": lower <= 0.1 <= upper,
        "width": upper - lower,
        "count as": result.effective_series,
        "one H rejected": result.p_value < LEVEL,
    }


def pooling(report: Report) -> None:
    rows = [
        {"correlation": f"{correlation:g}"}
        | over_draws(partial(pooled, correlation), report.size(200, 2)).mean().to_dict()
        for correlation in (0, 0.6, 0.9)
    ]
    headings = {"covers": "coverage", "count as": "effective series", "one H rejected": "equal H rejected"}
    report.heading("Pooling")
    report.table(pd.DataFrame(rows).rename(columns=headings))
    report.say("""
        `pool_hurst` estimates one H from eight series, each of which has H = 0.1. Their signals have the stated
        correlation, and their noises have half of that correlation. The table gives the mean estimate, and the
        coverage and mean width of its 95% interval. "Effective series" is the number of independent series that
        would be equally informative. The last column is the size of the 5% test that all eight series have the same
        H.""")


def gmm_estimate(hurst: float, scale: float, seed: int) -> dict[str, Any]:
    history = noisy_variance(hurst, scale, 4000, seed, reversion=0.02)
    row = {}
    for method in ("gmm", "whittle"):
        fit = quiet_estimate(history, method)
        lower, upper = fit.conf_int()
        row |= {f"{method}: H": fit.hurst, f"{method}: covers": lower <= hurst <= upper}
    return row


def moments(report: Report) -> None:
    rows = []
    for hurst, scale in ((0.1, 0.3), (0.3, 0.15), (0.5, 0.07)):
        found = over_draws(partial(gmm_estimate, hurst, scale), report.size(200, 1))
        spreads = {f"{method}: spread": found[f"{method}: H"].std() for method in ("gmm", "whittle")}
        rows.append({"H": f"{hurst:g}"} | dict(sorted((found.mean().to_dict() | spreads).items())))
    table = pd.DataFrame(rows)
    for short, full in {": H": ": mean H", "covers": "coverage", "spread": "standard deviation"}.items():
        table.columns = table.columns.str.replace(short, full)
    report.heading("GMM")
    report.table(table)
    report.say("""
        GMM, the generalized method of moments, is [another estimator of H](../docs/estimators.md#the-methods). Here
        the data follow the model that it assumes. Each replication has 4,000 days of 78 returns, with a mean
        reversion of 0.02 per day and no noise other than the sampling error of realized variance. For each method,
        the table gives the mean estimate, the coverage of the 95% interval, and the standard deviation of the
        estimates.""")


def build(report: Report) -> None:
    report.heading("Do the tests and intervals work as stated?", 1)
    report.say(f"""
        **Mostly, yes. The 5% tests reject a true null hypothesis about 5% of the time or less, and the 95%
        intervals contain the true value about 95% of the time.** The main weakness is power: 5,000 days are often
        too few to distinguish rough volatility from two smooth factors.

        Each method is applied to simulated daily variance whose parameters are known. Unless stated otherwise, a case
        has {report.size(200, 2)} replications of {DAYS:,} days. With 200 replications, a rate near 5% or 95% has a
        standard error of 1.5 percentage points. The series are simulated as paths with several steps a day, so the
        simulations do not rely on the formula for the spectrum that the methods fit. "Scale" is the standard
        deviation of the shock to log volatility over one day. "Noise" is the standard deviation of the measurement
        noise in log variance.

        [The report on the estimators](estimators.md) does the same for the estimate of H and for the verdict on
        roughness.""")
    factor_counts(report)
    smoother(report)
    parameters(report)
    equality(report)
    pooling(report)
    moments(report)
