"""Do the readings of H from history, options and VIX agree, and do two smooth factors do better?"""

from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.option_moves import moves_coverage
from reports.studies.pooled_coverage import pooled_coverage
from reports.studies.samples import sample_file
from reports.studies.writing import Report
from roughstats._math.normal import critical_value
from roughstats._math.persistent_mean import persistent_std_error
from roughstats.reporting.readings import HurstReadings, pooled_reading, reading_of, skew_reading

SPX = "spx_surfaces_2006_2009.csv.gz"
BITCOIN = "deribit_btc_50_days.csv.gz"
ERAS = {
    "calm: to June 2007": (None, "2007-06-30"),
    "strain: July 2007 to August 2008": ("2007-07-01", "2008-08-31"),
    "crisis: September 2008 to March 2009": ("2008-09-01", "2009-03-31"),
    "after March 2009": ("2009-04-01", None),
}
# Each rival's family and common parameters. A factor's weight sets the volatility of volatility, so it is each date's
# own, as eta and nu are.
RIVALS = {
    "rough Bergomi": ("bergomi", ("hurst",)),
    "two-factor Bergomi": ("lifted_bergomi", ("rate_1", "rate_2")),
    "rough Heston": ("rough", ("hurst", "kappa")),
    "Heston": ("heston", ("kappa",)),
}
RIVAL_STRIDE = 58  # simulated prices are slow, so the rivals get a date in every three months


def chosen(file: str, stride: int = 1, span: tuple[Any, Any] = (None, None)) -> Any:
    surfaces = rs.read_surfaces(file)
    if stride == 1 and span == (None, None):
        return surfaces
    dates = pd.Series(list(surfaces), list(surfaces))[slice(*span)]
    return {date: surfaces[date] for date in dates.iloc[::stride]}


def pooled_fit(
    file: str, family: str, common: tuple[str, ...], stride: int = 1, span: tuple[Any, Any] = (None, None)
) -> rs.PooledCalibration:
    return rs.calibrate_pooled(chosen(file, stride, span), family, common)


def interval_of(pooled: rs.PooledCalibration, name: str) -> str:
    text = "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**pooled.parameters.loc[name])
    return text if pooled.reliable else f"{text}, fails a check"


def say_result(report: Report, result: Any) -> None:
    """Write a result's failed checks, and then its own answer."""
    checks = result.checks
    for name, finding in checks.loc[~checks["passed"], "finding"].items():
        report.say(f"Failed check ({name}): {finding.fact}")
    answers = result._document().down_to(1)
    report.say(" ".join(block.text for block in answers))


def every_reading(report: Report, file: str, pooled: rs.PooledCalibration, moves: Any, stride: int) -> None:
    last = pooled.table.index[-1]
    variance = rs.datasets.oxford_man()[".SPX"].dropna()[:last]
    returns = rs.datasets.index_returns()[".SPX"].dropna()[:last]
    index = rs.datasets.vix()[:last]
    only_hurst = pooled_fit(file, "rough", ("hurst",), stride)
    of_options = [
        skew_reading(chosen(file, stride)),
        pooled_reading(pooled)._replace(source="pooled fit, common H and kappa"),
        pooled_reading(only_hurst)._replace(source="pooled fit, common H"),
        reading_of("moves of the surface", moves),
    ]
    readings = [
        reading_of("realized variance", rs.estimate_hurst(variance)).covering(variance.index),
        reading_of("leverage", rs.leverage(variance, returns)).covering(variance.index),
        *[reading.covering(pooled.table.index) for reading in of_options],
        reading_of("history of VIX", rs.estimate_hurst(index, implied_days=30)).covering(index.index),
    ]
    together = HurstReadings(readings)
    report.heading("Do the estimates agree?")
    say_result(report, together)
    report.figure(together.plot(), "readings", "Each estimate of H for SPX, with its 95% interval")
    report.table(together._document().main_table.cells)
    errors = [fit.parameters.loc["hurst", "std_error"] for fit in (pooled, only_hurst)]
    report.say(f"""
        The options cover {len(pooled.table)} days, from {pooled.table.index[0]:%B %Y} to {last:%B %Y}. The
        histories end on the same day as the options. Both pooled fits use rough Heston, and their standard
        errors for H are {errors[0]:.3f} and {errors[1]:.3f}. The skew's exponent only describes the skew and is
        not an estimate of H, so it is left out of the comparison.""")


def through_time(report: Report, file: str, pooled: rs.PooledCalibration, stride: int) -> None:
    alone = rs.calibrate_dates(chosen(file, 5 * stride))
    report.heading("Does one model fit every date?")
    say_result(report, pooled)
    report.figure(pooled.plot(), "parameters", "Rough Heston's other parameters and its error, by date")
    report.say(f"""
        When every fifth date is fitted separately, the quotes fail to identify H on
        {alone["unidentified"].str.contains("hurst").mean():.0%} of those dates. The next table has a separate
        pooled fit for each period, which uses every second date. The brackets give 95% intervals.""")
    rows = []
    for era, span in report.size(ERAS, {}).items():
        fit = pooled_fit(file, "rough", ("hurst", "kappa"), 2, span)
        rows.append(
            {
                "period": era,
                "dates": len(fit.table),
                "H": interval_of(fit, "hurst"),
                "kappa": interval_of(fit, "kappa"),
                "median nu": fit.table["nu"].median(),
                "median three-month volatility": fit.table["atm_vol"].median(),
            }
        )
    report.table(rows, ".2f")


def smooth_rivals(report: Report, file: str, moves: Any) -> None:
    report.heading("Do two smooth factors do better?")
    report.say("""
        The first test uses the response of implied volatility to returns, which needs no pricing model.""")
    say_result(report, moves)
    report.figure(
        moves.plot(), "moves", "The response of each maturity to a return, and the shapes fitted to it"
    )

    rivals = report.size(RIVALS, {"Heston": RIVALS["Heston"]})
    fits = {}
    for label, (family, common) in rivals.items():
        fits[label] = pooled_fit(file, family, common, report.size(RIVAL_STRIDE, 300))
    benchmark = next(iter(fits.values())).table["rmse"]
    rows = []
    for label, fit in fits.items():
        log_ratios = np.log(fit.table["rmse"] / benchmark).to_numpy()
        reach = critical_value(0.95) * persistent_std_error(log_ratios)
        ratio, lower, upper = np.exp(log_ratios.mean() + np.array([0, -reach, reach]))
        rows.append(
            {
                "model": label,
                "common parameters": "; ".join(
                    f"{name} {interval_of(fit, name)}" for name in fit.parameters.index
                ),
                "fitted on each date": ", ".join(fit.constancy.index),
                "not constant": ", ".join(fit.constancy.index[~fit.constancy["constant"].astype(bool)]),
                "mean RMSE (points)": f"{100 * fit.rmse:.2f}",
                "ratio to the first row": f"{ratio:.2f} ({lower:.2f} to {upper:.2f})" if reach else "",
            }
        )
    report.say(f"""
        The second test compares pooled fits to the option prices of {len(benchmark)} dates, three months apart.
        The two-factor model has one more common parameter than rough Bergomi, and one more parameter on each
        date. Its rates are the factors' rates of mean reversion, per year. The column "not constant" lists the
        parameters that vary significantly between dates. The last column is the geometric mean over the dates of
        the model's RMSE divided by that of the first model. The brackets give 95% intervals.""")
    report.table(rows)
    best = min(fits, key=lambda label: fits[label].rmse)
    report.say(
        f"""
        The model with the smallest mean error is {best}. If the interval of a ratio contains 1, the difference
        from the first model is not significant."""
    )


def bitcoin(report: Report) -> None:
    report.heading("Bitcoin")
    report.say("""
        The pooled fit and the response to returns are also estimated for options on Bitcoin.""")
    file = sample_file(report, BITCOIN)
    if file is None:
        return
    say_result(report, pooled_fit(str(file), "rough", ("hurst", "kappa"), report.size(1, 25)))
    if not report.quick:
        say_result(report, rs.surface_dynamics(rs.read_surfaces(file)))


def build(report: Report) -> None:
    report.heading("Do options, history and VIX give the same H?", 1)
    report.say("""
        If a single rough kernel drives volatility, then several sources should all give the same Hurst exponent
        H. These are realized variance, option prices, the response of option prices to returns, and the history
        of VIX. This report compares them for SPX, with options from 2006 to 2009.

        Every source gives an H well below 1/2, but the estimates do not all agree. Rough Heston cannot fit every
        date with the same parameters. At the maturities in these data, two smooth factors describe the options
        about as well as a rough kernel does.

        The options' H comes from a [pooled fit](../docs/pooled.md), in which some parameters are common to all
        dates, and from [the surface's response to returns](../docs/option_dynamics.md). The later sections test
        both methods on simulated data.""")
    file = sample_file(report, SPX)
    if file is not None:
        stride = report.size(1, 100)
        pooled = pooled_fit(str(file), "rough", ("hurst", "kappa"), stride)
        moves = rs.surface_dynamics(chosen(str(file), span=(None, report.size(None, "2006-12-31"))))
        every_reading(report, str(file), pooled, moves, stride)
        through_time(report, str(file), pooled, stride)
        smooth_rivals(report, str(file), moves)
    bitcoin(report)
    pooled_coverage(report)
    moves_coverage(report)
    report.heading("Data and limits")
    report.say("""
        The SPX surfaces come from the repository AGronborg/Rough-Bergomi-and-Heston. Each is a grid of 13
        strikes and 8 maturities, from one month to two years. Since no maturity is shorter than a month, the
        options' H measures how fast a shock to volatility decays over months. Jumps and risk premia also affect
        that decay. The realized variance is the series `.SPX` of the Oxford-Man library. The Bitcoin surfaces
        are 50 days of Deribit's quotes, from the repository sukarenormous-ship-it/options-data.""")
