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
            | {"reliable": fit.reliable, "H error": fit.std_errors.get("hurst")}
        )
    return rows


def beats(found: pd.DataFrame, one: str, other: str) -> str:
    """Return how often one model has the smaller error, in the fit and on the expiries left out."""
    parts = []
    for column in ("RMSE", "left out"):
        errors = found.pivot(index="date", columns="model", values=column)
        ratios = errors[one] / errors[other]
        parts.append(f"{(ratios < 0.99).sum()} of {len(ratios)} days (median ratio {ratios.median():.2f})")
    return f"{parts[0]}, and on expiries left out on {parts[1]}"


def table_rows(found: pd.DataFrame) -> list[dict[str, str]]:
    rows = []
    for date, day in found.groupby("date"):
        by_model = day.set_index("model")
        row = {"date": str(date)}
        for label, fit in by_model.iterrows():
            row[str(label)] = f"{fit['RMSE']:.2f} ({fit['left out']:.2f})"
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
    surfaces = [rs.datasets.spx_options().select(maturity=report.size(None, (0.06, 0.11)))]
    for name in report.size(FILES, ()):
        if path := sample_file(report, name):
            surfaces.append(rs.read_options(path))
    cases = [(surface, window) for surface in surfaces for window in report.size((STANDARD, SHORT), (SHORT,))]
    days = Parallel(report.size(-1, 1))(delayed(tried)(*case) for case in cases)
    found = pd.DataFrame([row for rows in days for row in rows])

    for window, rows in found.groupby("window", sort=False):
        report.say(f"""
            **On options {"in" if window == STANDARD else "of"} {window},** Heston with jumps beats rough Heston
            without them on {beats(rows, "Heston, jumps", "rough")}. Once there are jumps, roughness adds to the fit
            on {beats(rows, "rough, jumps", "Heston, jumps")}.""")
        report.table(table_rows(rows))
    report.say("""
        Each cell has the error in volatility points, and in brackets that on expiries left out. A gain counts from 1%.
        Heston's jumps are their rate a year, mean and standard deviation, and a star marks a fit that fails a check.
        Heston has three parameters, roughness adds one, and jumps add three. Every model was searched from its own
        starts, and again from where each of the others ended. On short options the search for the curve and its clock
        can still stop early, so read small differences there with care. The options of 2023-09-14 are XSP's, on a
        tenth of the index.""")
