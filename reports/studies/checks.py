"""Do the checks catch wrong answers, and leave right ones alone?"""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import roughstats as rs
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import Report
from roughstats.forecasting.confidence_set import confidence_p_values, size_check
from testbed.histories import (
    bergomi_history,
    equal_losses,
    noisy_variance,
    one_factor_history,
    related_variances,
    shifted_variance,
)
from testbed.panels import factor_panel
from testbed.surface_histories import bergomi_curves, dynamics_of_swaps, power_kernel
from testbed.surfaces import exact_surface, with_errors

ROUGH = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)
BERGOMI = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.8, forward_variance=0.035)
RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, v0=0.03, theta=0.03)
QUOTE_ERROR = 0.0005


def fractional(days: int, seed: int, hurst: float = 0.1) -> np.ndarray:
    return noisy_variance(hurst, 0.3, days, seed, reversion=0.002, returns=26)


def estimate(method: str, days: int, seed: int) -> Any:
    return rs.estimate_hurst(fractional(days, seed), method)


def gmm(days: int, seed: int) -> Any:
    return rs.estimate_hurst(noisy_variance(0.1, 0.2, days, seed, reversion=0.02), "gmm")


def on_exact_path(method: str, days: int, seed: int) -> Any:
    path = np.cumsum(rs.fractional_gaussian_noise(0.1, days, rng=seed))
    return rs.estimate_hurst(path, method, "path")


def factors(days: int, seed: int) -> Any:
    return rs.compare_factors(fractional(days, seed))


def break_test(days: int, seed: int) -> Any:
    return rs.hurst_break(fractional(days, seed))


def difference(days: int, seed: int) -> Any:
    panel = related_variances([(0.3, 0.3)] * 2, days, 0.5, 0.2, seed)
    return rs.hurst_difference(panel[0], panel[1])


def pooled(days: int, seed: int) -> Any:
    return rs.pool_hurst(related_variances([(0.3, 0.3)] * 4, days, 0.5, 0.2, seed), workers=1)


def common(days: int, seed: int) -> Any:
    return rs.common_roughness(factor_panel(0.1, 0.1, seed, series=6, days=days), workers=1)


def leverage(days: int, seed: int) -> Any:
    return rs.leverage(*bergomi_history(0.1, -0.7, days, seed))


def forecast(days: int, seed: int) -> Any:
    variance, returns = bergomi_history(0.1, -0.7, days, seed)
    return rs.forecast(variance, returns=returns)


def backtest(days: int, seed: int) -> Any:
    variance, returns = bergomi_history(0.1, -0.7, days, seed)
    return rs.backtest(variance, returns=returns, start=days // 3, refit=days, methods=["kalman"], workers=1)


def comparison(model: rs.Model, family: str, days: int, seed: int) -> Any:
    shocks = rs.DayShocks(0.2)
    history = rs.simulate_realized(model, days, day_shocks=shocks, rng=seed, workers=1, progress=False)[0]
    return rs.compare(family, history, histories=39, rng=seed + 1000, workers=1, progress=False)


def timescales(days: int, seed: int) -> Any:
    history = rs.simulate_realized(RFSV, days, rng=seed, workers=1, progress=False)[0]
    return rs.compare_timescales(history, RFSV, histories=39, rng=seed + 1000, workers=1, progress=False)


def calibration(days: int, seed: int) -> Any:
    return rs.calibrate(with_errors(exact_surface(ROUGH), QUOTE_ERROR, seed))


def skew(surface: rs.OptionSurface, days: int, seed: int) -> Any:
    return rs.skew_term_structure(with_errors(surface, QUOTE_ERROR, seed))


def dynamics(days: int, seed: int) -> Any:
    return dynamics_of_swaps(bergomi_curves(power_kernel(0.1), min(days, 700), seed), seed)


def monte_carlo(days: int, seed: int) -> Any:
    def call(paths: rs.Paths) -> np.ndarray:
        return np.maximum(paths.spot[:, -1] - 1, 0)

    return rs.monte_carlo(ROUGH, call, rng=seed, workers=1, progress=False)


def failed_checks(make: Callable[[int, int], Any], days: int, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=rs.RoughstatsWarning):
        result = make(days, seed)
    checks = result.checks
    return {"reliable": result.reliable, "failed": list(checks.index[~checks["passed"]])}


def own_models(report: Report) -> None:
    draws, slow_draws, days = report.size((200, 60, 2500), (1, 1, 450))
    bergomi_surface = exact_surface(BERGOMI, tolerance=report.size(2e-4, 5e-3))
    cases = [
        ("Whittle's estimate", "fractional, H = 0.1", partial(estimate, "whittle"), draws),
        ("q-variation", "exact fractional path", partial(on_exact_path, "qvariation"), draws),
        ("autocorrelation", "exact fractional path", partial(on_exact_path, "autocorrelation"), draws),
        ("least squares", "exact fractional path", partial(on_exact_path, "nlls"), draws),
        ("frequency change", "exact fractional path", partial(on_exact_path, "change_of_frequency"), draws),
        ("p-variation", "exact fractional path", partial(on_exact_path, "pvariation"), draws),
        ("GMM", "fractional, H = 0.1", gmm, draws),
        ("smooth factors", "fractional, H = 0.1", factors, slow_draws),
        ("break", "fractional, H = 0.1", break_test, draws),
        ("difference", "two related series", difference, draws),
        ("pooled H", "four related series", pooled, draws),
        ("common H", "six series with a common factor", common, slow_draws),
        ("leverage", "rough Bergomi", leverage, draws),
        ("forecast", "rough Bergomi", forecast, draws),
        ("backtest", "rough Bergomi", backtest, slow_draws),
        ("comparison", "RFSV", partial(comparison, RFSV, "rfsv"), slow_draws),
        ("comparison", "rough Heston", partial(comparison, ROUGH, "rough"), slow_draws),
        ("H by timescale", "RFSV", timescales, slow_draws),
        ("calibration", "rough Heston", calibration, draws),
        ("skew", "rough Bergomi", partial(skew, bergomi_surface), draws),
        ("surface dynamics", "rough Bergomi, 700 days", dynamics, slow_draws),
        ("Monte Carlo", "rough Heston", monte_carlo, slow_draws),
    ]
    rows = []
    for name, truth, make, count in cases:
        found = over_draws(partial(failed_checks, make, days), count)
        commonest = Counter(found["failed"].sum()).most_common(1)
        rows.append(
            {
                "result": name,
                "simulated from": truth,
                "draws": count,
                "reliable": percent(found["reliable"]),
                "fails most often": commonest[0][0] if commonest else "",
            }
        )
    report.heading("When the model is correct")
    report.table(rows)
    report.say(f"""
        Each row simulates data from a model that satisfies the assumptions of the result. "Draws" is the number of
        Monte Carlo replications, and "reliable" is the share of them in which every check passes. The last column
        names the check that fails most often.

        The simulated histories have {days:,} days. The option surfaces have 13 expiries, and each smile has random
        errors of {100 * QUOTE_ERROR:g} volatility points in its level, slope and curvature. The joint fit to
        options and a history is tested in [a separate report](joint.md#size-and-power).""")


def indices(report: Report) -> None:
    panel = rs.datasets.oxford_man().iloc[:, : report.size(None, 2)]
    table = rs.estimate_panel(panel, factors=False)
    report.say(f"""
        On real data, the default estimate of H passes every check for {table["reliable"].sum()} of the {len(table)}
        Oxford-Man indices.""")


def with_shifts(half_life: float, shifts: int, days: int, seed: int) -> dict[str, Any]:
    fit = rs.estimate_hurst(shifted_variance(half_life, shifts, days, seed))
    found = rs.hurst_break(fit)
    return {
        "verdict": fit.verdict,
        "reliable": fit.reliable,
        "break": found.reliable and found.p_value < 0.05,
    }


def level_shifts(report: Report) -> None:
    draws, days = report.size((200, 5000), (1, 450))
    rows = []
    for half_life, shifts in ((7, 0), (7, 1), (7, 5), (5, 20)):
        found = over_draws(partial(with_shifts, half_life, shifts, days), draws)
        rows.append(
            {
                "half-life, days": half_life,
                "shifts": shifts,
                "a check fails": percent(~found["reliable"]),
                "called smooth": percent(found["verdict"] == "smooth"),
                "called rough": percent(found["verdict"] == "rough"),
                "break in H found": percent(found["break"]),
            }
        )
    report.heading("Level shifts")
    report.table(rows)
    report.say(f"""
        Here log variance is a single smooth factor with a standard deviation of 0.75 and the given half-life. Its
        level shifts up or down by 1.1 the given number of times. Each row has {draws} replications of {days:,}
        days. The columns give the share of replications in which Whittle's estimate fails a check, has the verdict
        "smooth" or has the verdict "rough", and in which `hurst_break` finds a break at the 5% level.

        H is 1/2 throughout, so the correct verdict is "undecided" and there is no break in H. A series with many
        shifts has the same spectrum as a series with a slow volatility factor, and no check can distinguish the
        shifts from roughness. For this reason, the verdict "rough" mentions level shifts as an alternative
        explanation.""")


def smooth_leverage(half_life: float, days: int, seed: int) -> dict[str, Any]:
    found = rs.leverage(*one_factor_history(half_life, days, seed))
    return {"hurst": found.hurst, "quoted": found.reliable and found.conf_int()[1] < 0.5}


def leverage_rival(report: Report) -> None:
    draws, days = report.size((100, 5000), (1, 450))
    rows = []
    for half_life in (7, 15, 20, 60):
        found = over_draws(partial(smooth_leverage, half_life, days), draws)
        rows.append(
            {
                "half-life, days": half_life,
                "median H of the power law": f"{found['hurst'].median():.2f}",
                "reported as below 1/2": percent(found["quoted"]),
            }
        )
    report.heading("Leverage from one smooth factor")
    report.table(rows)
    report.say(f"""
        Here volatility is a single smooth factor with the given half-life, so the true H is 1/2. Each row has
        {draws} replications of {days:,} days. The second column shows that a power law fitted to the decay of the
        leverage effect gives an H well below 1/2.

        For this reason, `leverage` reports H only if the power law fits clearly better than a single factor does.
        The last column is the share of replications in which the result passes its checks and its whole interval is
        below 1/2, which is a false finding of roughness.""")


def drops_one(forecasts: int, horizon: int, seed: int) -> dict[str, Any]:
    p_values = confidence_p_values(equal_losses(forecasts, horizon, seed), horizon)
    return {"dropped": p_values.min() <= 0.1}


def confidence_set(report: Report) -> None:
    draws = report.size(1000, 2)
    rows = []
    for forecasts, horizon in ((250, 1), (56, 20), (250, 20), (1000, 20), (4500, 20)):
        outcome = "withheld"
        if size_check(forecasts, horizon).passed:
            outcome = percent(over_draws(partial(drops_one, forecasts, horizon), draws)["dropped"])
        rows.append({"forecasts": f"{forecasts:,}", "horizon": horizon, "excludes a method": outcome})
    report.heading("The model confidence set")
    report.table(rows)
    report.say(f"""
        Four simulated forecasting methods are equally good, and their errors overlap for as many periods as the
        horizon. Each row has {draws:,} replications. The last column is the share of replications in which the 90%
        model confidence set excludes at least one method. A test of the correct size does so in 10% of
        replications. "Withheld" means that there are too few forecasts for the set to be reported.""")


def build(report: Report) -> None:
    report.heading("Can the checks be trusted?", 1)
    report.say("""
        Every result has [checks](../docs/checks.md), which test the assumptions behind its answer. A check should
        pass when the model is correct, and fail when the answer would be misleading.

        **On data from its own model, every kind of result passes its checks in the large majority of
        replications.** The checks also prevent most false findings of roughness from a single smooth factor.
        However, they cannot reliably distinguish frequent shifts in the level of volatility from roughness. Each
        section below simulates data with known properties, and counts how often the checks fail.""")
    own_models(report)
    indices(report)
    level_shifts(report)
    leverage_rival(report)
    confidence_set(report)
