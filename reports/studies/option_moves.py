"""Does `surface_dynamics` recover H from simulated surfaces? A section of the report on options through time."""

from collections.abc import Callable
from functools import partial
from typing import Any

from reports.studies.scoring import over_draws
from reports.studies.writing import Report
from testbed.surface_histories import (
    CurveHistory,
    bergomi_curves,
    dynamics_of_swaps,
    factor_kernel,
    heston_curves,
    power_kernel,
)

LISTED = {"listed": True, "noise": 0.01}
# Each case has its true H, the function from days and a seed to curves, and how those are quoted.
ROUGH_CASES: dict[str, list[tuple[float, Callable[..., CurveHistory], dict[str, Any]]]] = {
    "rough Bergomi": [(hurst, partial(bergomi_curves, power_kernel(hurst)), {}) for hurst in (0.1, 0.3)],
    "rough Heston": [(hurst, partial(heston_curves, hurst), {}) for hurst in (0.1, 0.3)],
    "rough Bergomi, listed": [
        (hurst, partial(bergomi_curves, power_kernel(hurst)), LISTED) for hurst in (0.1, 0.3)
    ],
}
SMOOTH_CASES = {
    "one factor, half-life 125 days": factor_kernel([2.5], [2.0]),
    "two factors, half-lives 25 and 440 days": factor_kernel([2.5, 1.1], [10.3, 0.57]),
}


def outcome(
    curves: Callable[..., CurveHistory], quoting: dict[str, Any], days: int, seed: int
) -> dict[str, Any]:
    found = dynamics_of_swaps(curves(days, seed), seed, **quoting)
    lower, upper = found.conf_int()
    return {
        "hurst": found.hurst,
        "plain": found.plain_hurst,
        "lower": lower,
        "upper": upper,
        "reliable": found.reliable,
        "preferred": found.preferred,
    }


def rough_rows(days: int, draws: int) -> list[dict[str, Any]]:
    rows = []
    for name, cases in ROUGH_CASES.items():
        for hurst, curves, quoting in cases:
            found = over_draws(partial(outcome, curves, quoting, days), draws)
            covered = (found["lower"] <= hurst) & (hurst <= found["upper"])
            rows.append(
                {
                    "true model": name,
                    "H": f"{hurst:g}",
                    "estimate": f"{found['hurst'].mean():.3f} ± {found['hurst'].std():.3f}",
                    "within 0.04": f"{((found['hurst'] - hurst).abs() <= 0.04).mean():.0%}",
                    "coverage": f"{covered.mean():.0%}",
                    "reliable": f"{found['reliable'].mean():.0%}",
                    "prefers the power law": f"{(found['preferred'] == 'power law').mean():.0%}",
                    "uncorrected estimate": f"{found['plain'].mean():.3f} ± {found['plain'].std():.3f}",
                }
            )
    return rows


def smooth_rows(days: int, draws: int) -> list[dict[str, Any]]:
    rows = []
    for name, kernel in SMOOTH_CASES.items():
        found = over_draws(partial(outcome, partial(bergomi_curves, kernel), {}, days), draws)
        row = {"true model": name, "mean estimate of H": f"{found['hurst'].mean():.2f}"}
        row["reliable"] = f"{found['reliable'].mean():.0%}"
        for form in ("power law", "shifted power law", "one factor", "two factors"):
            row[f"prefers {form}"] = f"{(found['preferred'] == form).mean():.0%}"
        rows.append(row)
    return rows


def moves_coverage(report: Report) -> None:
    days, draws = report.size((700, 100), (60, 2))
    report.heading("The response to returns on simulated surfaces")
    report.say(f"""
        Each row has {draws} simulated histories of {days} trading days. The forward variance curve follows the
        model's dynamics, with eight steps per day and rho = -0.8. Variance swaps are quoted at eight constant
        maturities from one month to two years, each with a random error of 0.3% of the volatility. In the
        "listed" rows, the expiry dates are fixed, so the maturities shorten each day, and the errors are 1%.

        Each estimate is given as its mean and standard deviation over the replications. The other columns give
        the share of replications in which the estimate is within 0.04 of the true H, the 95% interval covers the
        true H, every check passes, and the power law is the preferred shape.""")
    report.table(rough_rows(days, draws))
    report.say("""
        The uncorrected estimate comes from regressing each maturity's volatility on the return alone, and
        fitting a straight line to the slopes on log-log axes. It ignores that a rough kernel decays within the
        day, and that the term structure of volatility changes the responses for months at a time.
        `surface_dynamics` [corrects for both](../docs/option_dynamics.md#how-h-is-measured).

        Smooth factors also give a response that decays with maturity, so a power law fitted to it gives an H
        below 1/2. The next table shows how often such an H passes the checks, and how often each shape is
        preferred.""")
    report.table(smooth_rows(days, draws))
    report.say("""
        The half-lives of the two factors are close to those that fit SPX from 2006 to 2009. Between one month
        and two years, the response of such a pair of factors is within a few percent of a power law. An estimate
        of H from these maturities therefore does not rule out two smooth factors. The method usually prefers the
        shifted power law in this case, because that shape has one parameter fewer.""")
