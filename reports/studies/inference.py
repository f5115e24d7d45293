"""Do the tests and bands hold? `compare_factors`, the smoother, and the tests of equality, on known truths."""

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
    result = rs.compare_factors(quiet_estimate(history(seed)))
    return {
        "fewest": result.fewest or 5,
        "smooth fits": result.conclusion.startswith("A smooth model fits"),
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
            {"truth": name, "draws": count}
            | {f"fewest = {factors}": percent(found["fewest"] == factors) for factors in (1, 2, 3)}
            | {"more": percent(found["fewest"] > 3)}
            | {
                outcome: percent(found[outcome])
                for outcome in ("smooth fits", "two rejected", "fractional rejected")
            }
        )
    report.heading("How many factors")
    report.table(rows)
    report.say(f"""
        `compare_factors` on {DAYS:,} days, unless stated. The two factors of log variance have rates of 0.24 and 0.01
        a day and deviations of 0.5 and 0.9. Variance is averaged over each day, and its log gets noise of deviation
        0.42 (0.3 in the last row). "Smooth fits" is the share of conclusions that say so.""")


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
    report.heading("The latent variance")
    report.table(rows)
    report.say("""
        `smoothed()` against each day's true variance. Errors are root mean squares in log variance, over the noise's
        deviation. The bands are at 95% and take the fitted parameters as known, so in one history they can cover less:
        a tenth of the histories have a coverage below the last column.""")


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
    report.say("How often the 95% intervals of `parameters` hold the truth.")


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
        ("break", "false", "the same, scale 0.4 to 0.15, noise 0.3"): partial(
            break_in, [(0.05, 0.4, 0.3), (0.3, 0.15, 0.3)]
        ),
        ("break", "false", "the same, scale 0.3, noise 0.4"): partial(
            break_in, [(0.05, 0.3, 0.4), (0.3, 0.3, 0.4)]
        ),
    }
    rows = []
    for (test, null, case), outcome in cases.items():
        rejected = over_draws(outcome, report.size(200, 2))["p_value"] < LEVEL
        rows.append(
            {"test": f"`hurst_{test}`", "null": null, "case": case, "rejected at 5%": percent(rejected)}
        )
    report.heading("Tests of equality and of a break")
    report.table(rows)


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
    report.heading("Pooling")
    report.table(rows)
    report.say("""
        `pool_hurst` on eight series with H = 0.1, whose signals have this correlation and whose noises have half
        of it.""")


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
    report.heading("GMM")
    report.table(rows)
    report.say("""
        In its own model: 4,000 days of 78 returns, with a mean reversion of 0.02 a day and no other noise.""")


def build(report: Report) -> None:
    report.heading("Do the tests and bands hold?", 1)
    report.say(f"""
        Each method is run on histories with a known truth, {report.size(200, 2)} draws a case. They are simulated in
        time, with several steps a day, and never from the spectrum that is fitted. Scales are of log volatility over a
        day, and noises are deviations in log variance. [The guide](estimators.md) does the same for H and its
        verdict.""")
    factor_counts(report)
    smoother(report)
    parameters(report)
    equality(report)
    pooling(report)
    moments(report)
