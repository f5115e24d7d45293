"""Do jumps in the price explain the skew as well as roughness does? A section of the report "Rough or lifted?"."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies.samples import part, sample_file
from reports.studies.writing import Report

FILES = (
    "spx_datashop_2019-05-14.csv.gz",
    "spx_2019-12-20.rData",
    "cboe_spx_quotedata_2022-06-11.csv",
    "cboe_xsp_2023-09-14.csv",
    "spx_vix_2025-08-18.rData",
)
JUMP_BOUNDS = {"jump_rate": (0.0, 50.0)}
# By label: the family, and its bounds.
MODELS = {
    "Heston": ("heston", None),
    "rough": ("rough", None),
    "Heston, jumps": ("heston", JUMP_BOUNDS),
    "rough, jumps": ("rough", JUMP_BOUNDS),
}
STANDARD = "the standard window"
SHORT = "up to 30 days"


def in_window(surface: rs.OptionSurface, window: str) -> rs.OptionSurface:
    if window == STANDARD:
        return surface.standard_window()
    return surface.select(maturity=(0, 30 / 365), deviations=(-3, 1.5))


def free_values(fit: rs.Calibration) -> dict[str, float]:
    return {name: getattr(fit.model, name) for name in fit.std_errors.index}


def has_loose_clock(fit: rs.Calibration) -> bool:
    profiles: Any = fit._profiles
    clock = profiles.space.clock
    return clock is not None and clock != clock.through(clock.expiries)


def best_fits(surface: rs.OptionSurface) -> dict[str, rs.Calibration]:
    """Fit each model from its usual starts, and then again from where every model ended, so that none is let down."""
    fits = {
        label: rs.calibrate(surface, family, bounds=bounds, window=False)
        for label, (family, bounds) in MODELS.items()
    }
    ends = [{"hurst": 0.49} | free_values(fit) for fit in fits.values()]
    for label, (family, bounds) in MODELS.items():
        for end in ends:
            start = {name: end.get(name, value) for name, value in free_values(fits[label]).items()}
            again = rs.calibrate(surface, family, bounds=bounds, start=start, window=False)
            fits[label] = min(fits[label], again, key=lambda fit: fit.rmse)
    return fits


def tried(whole: rs.OptionSurface, window: str) -> list[dict[str, Any]]:
    surface = in_window(whole, window)
    maturities = np.unique(surface.quotes["maturity"])
    halves = best_fits(part(surface, maturities[::2]))
    rows = []
    for label, fit in best_fits(surface).items():
        family = MODELS[label][0]
        left_out = rs.calibrate(
            part(surface, maturities[1::2]), family, fixed=free_values(halves[label]), window=False
        )
        row = {"window": window, "date": f"{surface.date:%Y-%m-%d}", "model": label}
        errors = {
            "RMSE": 100 * fit.rmse,
            "left out": 100 * left_out.rmse,
            "SVI": 100 * (fit.svi_rmse or np.nan),
        }
        rows.append(
            row
            | errors
            | free_values(fit)
            | {
                "reliable": fit.reliable,
                "H error": fit.std_errors.get("hurst"),
                "loose": has_loose_clock(fit),
            }
        )
    return rows


def beats(found: pd.DataFrame, one: str, other: str) -> str:
    """Return how often one model has the smaller error, in the fit and on the expiries left out."""
    parts = []
    for column in ("RMSE", "left out"):
        errors = found.pivot(index="date", columns="model", values=column)
        ratios = errors[one] / errors[other]
        days = f"{(ratios < 0.99).sum()} of {len(ratios)} days"
        parts.append(f"{days} (median ratio of errors {ratios.median():.2f})")
    return f"{parts[0]}. Out of sample, it does so on {parts[1]}"


def table_rows(found: pd.DataFrame) -> list[dict[str, str]]:
    rows = []
    for date, day in found.groupby("date"):
        by_model = day.set_index("model")
        row = {"date": str(date)}
        for label, fit in by_model.iterrows():
            row[str(label)] = f"{fit['RMSE']:.2f} ({fit['left out']:.2f})"
            if fit["loose"]:
                row[str(label)] += "†"
        row["SVI"] = f"{day['SVI'].iloc[0]:.2f}"
        for label, heading in (("rough", "H"), ("rough, jumps", "H with jumps")):
            fit = by_model.loc[label]
            row[heading] = (
                f"{fit['hurst']:.2f} ± {fit['H error']:.2f}" if fit["reliable"] else f"{fit['hurst']:.2f}*"
            )
        jumps = by_model.loc["Heston, jumps"]
        mark = "" if jumps["reliable"] else "*"
        row["Heston's jumps"] = (
            f"{jumps['jump_rate']:.2g}, {jumps['jump_mean']:.2f}, {jumps['jump_std']:.2f}{mark}"
        )
        rows.append(row)
    return rows


def build(report: Report) -> None:
    report.heading("Jumps or roughness?")
    report.say("""
        Jumps in the price are another explanation of the steep skew at short maturities. This section fits
        Heston and rough Heston, each with and without jumps, to six days of options. Heston has three
        parameters, roughness adds one, and jumps add three. One model counts as better than another if its error
        is at least 1% smaller.""")
    surfaces = [rs.datasets.spx_options().select(maturity=report.size(None, (0.06, 0.11)))]
    for name in report.size(FILES, ()):
        if path := sample_file(report, name):
            surfaces.append(rs.read_options(path))
    cases = [(surface, window) for surface in surfaces for window in report.size((STANDARD, SHORT), (SHORT,))]
    days = Parallel(report.size(-1, 1))(delayed(tried)(*case) for case in cases)
    found = pd.DataFrame([row for rows in days for row in rows])

    for window, rows in found.groupby("window", sort=False):
        report.say(f"""
            **On options {"in" if window == STANDARD else "of"} {window},** Heston with jumps fits better than
            rough Heston without jumps on {beats(rows, "Heston, jumps", "rough")}. Adding roughness to a model
            with jumps improves the fit on {beats(rows, "rough, jumps", "Heston, jumps")}.""")
        report.table(table_rows(rows))
    report.say("""
        The columns for the four models give the RMSE in volatility points, with the error on the expiries that
        were left out in brackets. The columns for H give rough Heston's estimate, without and with jumps. The
        last column gives the jumps' rate per year, and the mean and standard deviation of their log size. A star
        marks a fit that fails a check. The options of 2023-09-14 are on XSP, which is a tenth of the SPX index.

        Each model was fitted from its default starting values, and again from the result of each other model. A
        dagger (†) marks a fit whose clock was allowed to stray further from calendar time, which [the
        calibration does](../docs/calibration.md#heston-models) only if that halves the error. Part of such a
        fit's advantage over a fit without a dagger is therefore due to its clock. The same rule applies to the
        fits behind the errors in brackets, which are not marked. Small differences between the fits to short
        options should also be read with care, because the optimizer can stop early there.""")
