"""Are fitted models valid, and do their intervals hold?"""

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
        "clock speed": f"{rates.min():.1f} to {rates.max():.1f}",
        "worst arbitrage": f"{min(worst_arbitrage(fit.model, maturities[-1], report.size(120, 3))):z.0e}",
        "steps floored": f"{floored:.2%}",
        "simulation error": f"{100 * beyond:.2f}",
    }


def true_models(report: Report, surfaces: dict[str, rs.OptionSurface]) -> None:
    report.heading("Default fits")
    report.say("""
        Rough, lifted and classical Heston are fitted to each market with the default settings. Each fitted model is
        then tested for arbitrage, and simulated. SPX and XSP are the full-size and mini options on the S&P 500.""")
    report.table(
        [
            {"market": name, "model": kind} | checks(report, rs.calibrate(surface, kind))
            for name, surface in surfaces.items()
            for kind in report.size(["rough", "lifted", "heston"], ["heston"])
        ]
    )
    report.say("""
        RMSE is the root mean square error in implied volatility, as a decimal. H is given with its 95% interval.
        The clock is the change from calendar time to business time that lets a Heston model match any forward
        variance curve. The column "clock speed" is the range of business time per unit of calendar time, between
        neighbouring expiries.

        The "worst arbitrage" is the most negative price of a butterfly or calendar spread, on a grid of 120
        maturities and 241 strikes. The forward is 1, and prices are accurate to 1e-8.

        The last two columns come from simulating 100,000 paths of 256 steps, to one month and to six months. "Steps
        floored" is the share of steps in which a negative variance had to be raised to zero. To check the simulation,
        we compare its implied volatilities with those from Fourier pricing at four strikes, and subtract two standard
        errors from each gap. "Simulation error" is the largest gap that remains, in volatility points.

        **These options hardly identify H.** Classical Heston, which has H = 1/2, fits SPX about as well as rough
        Heston does. At maturities from a week to two years, faster mean reversion has nearly the same effect on
        prices as roughness.""")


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
            "correlation between expiries": f"{carried:g}",
        }
        for name in COVERED:
            row[f"{name} covered"] = (
                f"{percent(found[f'{name} refitted'])} ({percent(found[f'{name} linearised'])})"
            )
        rows.append(
            row
            | {
                "std. dev. of estimated H": found["estimate"].std(),
                "median width for H": found["width"].median(),
            }
        )
    report.heading("Do the intervals hold?")
    report.say("""
        We add random errors to the exact implied volatilities of a rough Heston model, fit the model, and count
        how often the 95% intervals contain the true parameters. Each smile gets an error in its level, its slope
        and its curvature, each with a size of 0.2 volatility points.""")
    report.table(rows)
    report.say(f"""
        Each row has {draws} replications. The "covered" columns give the coverage of `conf_int`. The figures in
        brackets are the coverage of the faster intervals of `calibrate_dates`, which use a linear approximation.
        The last two columns give the standard deviation of the estimates of H, and the median width of their
        intervals.

        When the errors of different expiries are independent, the intervals tend to be slightly too wide. In the
        last row, the errors of neighbouring expiries are correlated. A dozen expiries are too few to estimate
        that correlation well, and rho is covered less often than it should be.""")


def skews(report: Report, surfaces: dict[str, rs.OptionSurface]) -> None:
    found = {name: rs.skew_term_structure(surface) for name, surface in surfaces.items()}
    report.heading("Is the skew a power law?")
    report.say("""
        Rough volatility predicts that the at-the-money skew decays as T^(H - 1/2) at short maturities T. Here the
        skew of each expiry is measured without a model, and four shapes are fitted to the skews. They are a power
        law, a shifted power law (in which a constant is added to T), and the skews of models with one and with two
        smooth factors.""")
    report.table(
        [
            {"market": name, "power law holds": {True: "yes", False: "no", None: "cannot tell"}[each.holds]}
            | {f"H, {span}": hurst for span, hurst in each.ranges["hurst"].items()}
            | each.forms["deviation"].to_dict()
            for name, each in found.items()
        ]
    )
    report.say("""
        The columns headed H give the exponent of the fitted power law plus 1/2, over each range of maturities.
        These values only describe the skew, and are not estimates of a model's H. The last four columns give the
        root mean square residual of the log skew for each shape, so 0.1 is an error of about 10%.""")
    report.figure(
        next(iter(found.values())).plot(), "skew", "The skew of SPX on 2023-02-15, with four fitted shapes"
    )


def build(report: Report) -> None:
    report.heading("Are fitted models valid, and do their intervals hold?", 1)
    report.say("""
        A calibration is useful only if the fitted model is free of arbitrage, the optimizer has found the
        minimum, and the confidence intervals cover the true parameters as often as they claim. This report tests
        all three for the Heston models, on real and simulated options. It also tests whether the market's skew
        follows a power law.

        The fitted models show no arbitrage, and restarting the optimizer gains almost nothing. The 95% intervals
        cover about as often as they should, except for rho when the errors of neighbouring expiries are
        correlated. None of the markets has a skew that follows a single power law.""")
    surfaces = markets(report)
    true_models(report, surfaces)
    restarts(report)
    coverage(report)
    skews(report, surfaces)
