"""On every SPX, XSP and Bitcoin chain among the samples: does a restart gain anything, and is rough ever worse?"""

from typing import Any

import pandas as pd

import roughstats as rs
from reports.studies.samples import sample_file
from reports.studies.writing import Report
from roughstats.calibration.intervals import interval_table
from roughstats.models.parameters import search_bounds

# Each file, with what the reader must be told about it.
CHAINS: dict[str, dict[str, Any]] = {
    "cboe_spx_2011.csv": {},
    "cboe_spx_excel_swapped_expiries.xlsx": {},
    "cboe_spx_quotedata_2022-06-11.csv": {},
    "cboe_spx_quotedata_2025-10-01_one_expiry.csv": {},
    "spx_2019-12-20.rData": {},
    "spx_datashop_2019-05-14.csv.gz": {},
    "spx_last_prices_2023-12-08.csv": {"date": "2023-12-08"},
    "spx_prefixed_sides.csv": {},
    "spx_vix_2025-08-18.rData": {},
    "spx_with_dividend_column.xlsx": {},
    "spx_with_log_strike.csv": {},
    "vol_grid_spx_2023-01-24.csv": {},
    "cboe_xsp_2023-09-14.csv": {},
    "deribit_btc_tickers.json": {},
    "deribit_calls_in_coins.csv": {},
    "deribit_two_lists.json.gz": {},
}
HISTORIES: dict[str, dict[str, Any]] = {
    "spx_surfaces_2006_2009.csv.gz": {},
    "deribit_btc_50_days.csv.gz": {"columns": {"quote_date": "snapshot_utc"}},
}
DATES_FROM_EACH = 5
WINDOWS: dict[str, Any] = {
    "standard": True,
    "0 to 30 days": {"maturity": (0, 30 / 365)},
}
MODELS = ("heston", "rough", "lifted")


def hurst_with_interval(fit: rs.Calibration) -> str:
    profiles: Any = fit._profiles  # `conf_int` would trace the other parameters too
    if "hurst" not in profiles:
        return ""
    lower, upper = profiles["hurst"].interval(0.95)
    return f"{fit.model.hurst:.2f} ({lower:.2f} to {upper:.2f})"


def sample_surfaces(report: Report) -> dict[str, rs.OptionSurface]:
    surfaces = {"SPX, 2023-02-15": rs.datasets.spx_options()}
    for file, options in report.size(CHAINS, {}).items():
        if path := sample_file(report, file):
            surfaces[file] = rs.read_options(path, **options)
    for file, options in report.size(HISTORIES, {}).items():
        if path := sample_file(report, file):
            by_date = rs.read_surfaces(path, **options)
            for date in list(by_date)[:: len(by_date) // DATES_FROM_EACH]:
                surfaces[f"{file}, {date:%Y-%m-%d}"] = by_date[date]
    return surfaces


def fits_of(surface: rs.OptionSurface, window: Any, models: tuple[str, ...]) -> list[dict[str, Any]]:
    """Return a row for each model that these quotes allow. With one expiry, only Heston can be fitted."""
    rows: list[dict[str, Any]] = []
    for kind in models:
        try:
            fit = rs.calibrate(surface, kind, window=window)
        except rs.InputError:
            continue
        # Refits of every parameter would take most of this study's time, so only H has them.
        profiles: Any = fit._profiles
        intervals = interval_table(profiles.without_refits(), 0.95)
        if "hurst" in profiles:
            intervals.loc["hurst"] = profiles["hurst"].interval(0.95)
        ranges = pd.DataFrame(search_bounds(type(fit.model)), ["low", "high"]).T.loc[intervals.index]
        parameters = {name: getattr(fit.model, name) for name in intervals.index}
        heston_rmse = rows[0]["rmse"] if rows else fit.rmse
        row = {
            "model": kind,
            "rmse": fit.rmse,
            "converged": fit.converged,
            "from fit": rs.calibrate(surface, start=fit, window=window).rmse / fit.rmse - 1,
            "from parameters": rs.calibrate(surface, kind, start=parameters, window=window).rmse / fit.rmse
            - 1,
            "over Heston": fit.rmse / heston_rmse - 1,
            "in range": intervals["lower"].ge(ranges["low"]).all()
            and intervals["upper"].le(ranges["high"]).all(),
        }
        rows.append(row)
    return rows


def restarts(report: Report) -> None:
    surfaces = sample_surfaces(report)
    models = report.size(MODELS, MODELS[:1])
    rows = []
    for name in report.size(list(WINDOWS), ["0 to 30 days"]):
        fits = []
        for surface in surfaces.values():
            fits += fits_of(surface, WINDOWS[name], models)
        found = pd.DataFrame(fits)
        row = {
            "window": name,
            "fits": len(found),
            "converged": int(found["converged"].sum()),
            "largest gain from a restart": f"{-found['from fit'].min():z.2%}",
            "largest loss from a restart": f"{found['from fit'].max():z.2%}",
            "largest gain from the parameters alone": f"{-found['from parameters'].min():z.2%}",
            "largest excess over Heston": f"{found['over Heston'].max():z.2%}",
            "intervals in range": int(found["in range"].sum()),
        }
        rows.append(row)
    report.heading("Does the optimizer find the minimum?")
    report.say("""
        If the optimizer has found the minimum, then starting again from its result should not lower the error.""")
    report.table(rows)
    report.say(f"""
        Heston, rough Heston and lifted Heston are fitted to {len(surfaces)} real SPX, XSP and Bitcoin option chains,
        wherever a chain has enough expiries in the window. A "gain" is a fall in the RMSE, and a "loss" is a rise, as
        a share of the RMSE. A restart passes the whole fit as `start`. A start from the parameters alone begins with
        a new forward variance curve and a new clock, so the optimizer takes a different route.

        Rough and lifted Heston both contain Heston as a limit, so they should not fit worse than it does. The
        column "largest excess over Heston" gives the most by which their RMSE exceeds Heston's. The last column
        counts the fits in which every interval lies within its parameter's range. Here the interval of H comes
        from refitting the model, and the other intervals come from a linear approximation.""")
