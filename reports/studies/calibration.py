"""Is a fit a true model, and do its intervals hold?"""

from functools import partial
from typing import Any

import numpy as np

import roughstats as rs
from reports.studies.calibration_restarts import hurst_with_interval, restarts
from reports.studies.samples import sample_file
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import SEED, Report
from testbed.surfaces import MATURITIES, exact_surface, simulated_gaps, with_errors, worst_arbitrage

FILES = {
    "SPX, 2019-12-20": "spx_2019-12-20.rData",
    "SPX, 2025-08-18": "spx_vix_2025-08-18.rData",
    "XSP, 2023-09-14": "cboe_xsp_2023-09-14.csv",
    "BTC, 2026-06-29": "deribit_btc_tickers.json",
}
ROUGH = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)
SMOOTHER = rs.RoughHeston(hurst=0.3, v0=0.04, theta=0.04, kappa=1.0, nu=0.5, rho=-0.7)
COVERED = ("hurst", "nu", "rho")


def markets(report: Report) -> dict[str, rs.OptionSurface]:
    surfaces = {"SPX, 2023-02-15": rs.datasets.spx_options()}
    for name, file in report.size(FILES, {}).items():
        if path := sample_file(report, file):
            surfaces[name] = rs.read_options(path)
    return surfaces


def checks(report: Report, fit: rs.Calibration) -> dict[str, Any]:
    maturities = np.unique(fit.quotes["maturity"])
    rates = np.diff(fit.model.business_time(maturities)) / np.diff(maturities)
    beyond, floored = 0.0, 0.0
    for maturity in (30 / 365, 0.5):
        gaps, errors, share = simulated_gaps(fit.model, maturity, 256, report.size(100_000, 1000), SEED)
        beyond, floored = max(beyond, np.max(np.abs(gaps) - 2 * errors)), max(floored, share)
    return {
        "RMSE": f"{fit.rmse:.4f}",
        "H": hurst_with_interval(fit),
        "the clock's rate": f"{rates.min():.1f} to {rates.max():.1f}",
        "worst arbitrage": f"{min(worst_arbitrage(fit.model, maturities[-1], report.size(120, 3))):z.0e}",
        "floored": f"{floored:.2%}",
        "simulation's gap": f"{100 * beyond:.2f}",
    }


def true_models(report: Report, surfaces: dict[str, rs.OptionSurface]) -> None:
    report.heading("Default fits")
    report.table(
        [
            {"market": name, "model": kind} | checks(report, rs.calibrate(surface, kind))
            for name, surface in surfaces.items()
            for kind in report.size(["rough", "lifted", "heston"], ["heston"])
        ]
    )
    report.say("""
        The clock's rate is business time over calendar time between neighbouring expiries. The arbitrage is the most
        negative butterfly or calendar spread on 120 maturities by 241 strikes, for a forward of 1 and prices to 1e-8.
        The last column is the largest gap between simulated and Fourier volatilities, in points, beyond two standard
        errors: four strikes at a month and at six, 100,000 paths of 256 steps.

        **These options hardly tell H.** Heston, with H = 1/2, fits SPX about as well as rough Heston, since a faster
        mean reversion does the same work from a week to two years.""")


def covered(truth: rs.RoughHeston, surface: rs.OptionSurface, carried: float, seed: int) -> dict[str, Any]:
    """Return whether each interval covers the truth, from refits and from the linearised problem of many dates."""
    fit = rs.calibrate(with_errors(surface, 0.002, seed, carried))
    profiles: Any = fit._profiles
    row = {"estimate": fit.model.hurst}
    for method, each in (("refitted", profiles), ("linearised", profiles.without_refits())):
        for name in COVERED:
            lower, upper = each[name].interval(0.95)
            row[f"{name} {method}"] = lower <= getattr(truth, name) <= upper
    lower, upper = profiles["hurst"].interval(0.95)
    return row | {"width": upper - lower}


def coverage(report: Report) -> None:
    rows = []
    few, draws = MATURITIES[[0, 3, 6, 8, 10, 12]], report.size(200, 2)
    cases = [
        (ROUGH, MATURITIES, 0.0),
        (ROUGH, few, 0.0),
        (SMOOTHER, MATURITIES, 0.0),
        (SMOOTHER, MATURITIES, 0.5),
    ]
    for truth, maturities, carried in report.size(cases, cases[1:2]):
        found = over_draws(partial(covered, truth, exact_surface(truth, maturities), carried), draws)
        row = {
            "H": f"{truth.hurst:g}",
            "expiries": len(maturities),
            "neighbours' correlation": f"{carried:g}",
        }
        for name in COVERED:
            row[f"{name} covered"] = (
                f"{percent(found[f'{name} refitted'])} ({percent(found[f'{name} linearised'])})"
            )
        rows.append(
            row | {"spread of H": found["estimate"].std(), "its median width": found["width"].median()}
        )
    report.heading("Do the intervals hold?")
    report.table(rows)
    report.say(f"""
        The 95% intervals of `conf_int` on {draws} rough Heston surfaces a row, and in brackets those of
        `calibrate_dates`, which profile the linearised problem. Each smile is off in level, slope and curvature, by
        0.2 volatility points each. The intervals err on the wide side when expiries are independent. When neighbours
        err alike, as in the last row, a dozen expiries say little about how alike they are, and rho is covered less
        often than it should be.""")


def skews(report: Report, surfaces: dict[str, rs.OptionSurface]) -> None:
    found = {name: rs.skew_term_structure(surface) for name, surface in surfaces.items()}
    report.heading("Is the skew a power law?")
    report.table(
        [
            {"market": name, "it holds": {True: "yes", False: "no", None: "cannot tell"}[each.holds]}
            | {f"H, {span}": hurst for span, hurst in each.ranges["hurst"].items()}
            | each.forms["deviation"].to_dict()
            for name, each in found.items()
        ]
    )
    report.say("The last four columns are the deviations of log skew about each shape. No model is fitted.")
    report.figure(next(iter(found.values())).plot(), "skew", "The skew of SPX on 2023-02-15, and four shapes")


def build(report: Report) -> None:
    report.heading("Is a fit a true model, and do its intervals hold?", 1)
    surfaces = markets(report)
    true_models(report, surfaces)
    restarts(report)
    coverage(report)
    skews(report, surfaces)
