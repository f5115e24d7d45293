"""Every sample is read with each reader that suits it, and all advice is followed to a right reading.

The right values were found apart from our readers. A sample without one must give a plausible volatility.
"""

from pathlib import Path

import numpy as np
import pytest

import roughstats as rs
from roughstats.market.calendar import periods_per_year
from testbed.advice_log import FOLLOWS_ALL
from testbed.following import Follower, Reading, notes_of

pytestmark = pytest.mark.slow

SAMPLES = sorted(path.name for path in (Path(__file__).resolve().parents[3] / "shared" / "samples").glob("*"))
# For each option file: what its user knows, and then the days, the forward and the volatility at the money of one
# expiry. None means that the value is not known.
OPTION_FILES = {
    "20100104_GLD_second_expiry_column.csv": ({}, 46, 109.84, 0.227),
    "aapl_rf_rate_column_ignored.parquet": ({"date": "2023-10-31"}, 136, None, 0.257),
    "b3_five_underlyings_asset_id.parquet": ({"date": "2026-04-23", "symbol": "1"}, 22, 47.47, 0.407),
    "barchart_spy.csv": ({}, 197, 311.03, 0.255),
    "bloomberg_omon_hsi.xlsx": ({"date": "2023-11-10"}, 48, 17_305.5, 0.223),
    "bloomberg_omon_sx5e_calls.xlsx": ({"date": "2022-10-07", "forward": 3375.5}, 70, None, 0.266),
    "calls_without_header.csv": ({"spot": 207.93, "rate": 0.0319}, 74, 209.3, 0.137),
    "cboe_spx_2011.csv": ({}, 54, 1287.5, 0.149),
    "cboe_spx_excel_swapped_expiries.xlsx": ({}, 21, 2861.35, 0.143),
    "cboe_spx_quotedata_2022-06-11.csv": ({}, 133, 3915.5, 0.253),
    "deribit_btc_tickers.json": ({}, 88, 61_068, 0.425),
    "deribit_calls_in_coins.csv": ({}, 64, 78_268, 0.412),
    "deribit_eth_summary.csv": ({}, 81, 2293.69, 0.676),
    "deribit_two_lists.json.gz": ({}, 54.6, 63_075, 0.355),
    "eurusd_type_as_sign.csv": ({"spot": 1.1187}, 91, 1.1239, 0.0718),
    "nse_banknifty_untraded_settlements.csv": ({"date": "2025-08-01", "rate": 0.06}, 27, None, 0.110),
    "nse_nifty_chain.csv": ({"date": "2024-04-05"}, 55, 22_745, 0.117),
    "nvda_fitted_table.csv": ({"spot": 191.52, "rate": 0.045}, 169, 195.5, 0.439),
    "own_maturity_column.csv": ({"date": "2020-05-19"}, 31, None, None),
    "polygon_vix_options.csv": ({}, 15, 13.70, None),
    "shfe_gold_maturity_is_yymm.csv": ({}, 36, 987.59, 0.243),
    "simulated_chain_local_times.rds": ({}, 2, 5001, 0.2),
    "simulated_half_day.csv": ({}, 0.125, None, 0.2),
    "simulated_short_codes.csv": ({}, 37, None, 0.2),
    "simulated_spx_and_spxw.csv": ({}, 0.729, None, 0.2),
    "simulated_sunday_stamp.csv": ({}, 3, None, 0.2),
    "simulated_vix_calls_with_spot.csv": ({"expiry": "2024-04-17", "forward": 17.0}, 35, 17, None),
    "spx_last_prices_2023-12-08.csv": ({"date": "2023-12-08"}, 42, 4629.7, 0.109),
    "spx_prefixed_sides.csv": ({}, 51, 1286.5, 0.203),
    "spx_with_dividend_column.xlsx": ({}, 1095, 6684.1, 0.159),
    "spx_with_log_strike.csv": ({}, 105, 4533.2, 0.187),
    "spy_plural_column_names.json": ({}, 36, 499.6, 0.114),
    "tsla_calls_divided_by_100.csv": ({"spot": 257.18, "rate": 0.05}, 506, 275.6, 0.411),
    "tsla_maturity_overrules_dates.csv": ({"date": "2026-02-27"}, 7, 402.78, 0.386),
    "yahoo_web_table_spy.csv": ({"date": "2019-09-06"}, 133, 297.81, 0.154),
}
OTHER_OPTION_FILES = {
    "bloomberg_eurusd_by_delta.xlsx",
    "cboe_spx_quotedata_2025-10-01_one_expiry.csv",
    "cboe_spy_2023-09-14.csv",
    "cboe_xsp_2023-09-14.csv",
    "deribit_btc_50_days.csv.gz",
    "simulated_adjusted_root.csv",
    "spx_2019-12-20.rData",
    "spx_datashop_2019-05-14.csv.gz",
    "spx_surfaces_2006_2009.csv.gz",
    "spx_vix_2025-08-18.rData",
    "tdameritrade_msft_puts.json",
    "vix_2019-12-20.rData",
    "vol_grid_spx_2023-01-24.csv",
    "wind_50etf_t_quote.xlsx",
    "yfinance_option_chain_nvda_calls.csv",
}
# For each series: its symbol if the file has several, its rows, and the annual volatility of its mean variance.
SERIES_FILES = {
    "EURUSDxVOL_implied_vol_as_price.csv": (None, 3392, 0.102),
    "SP500RM.RData": (None, 4096, 0.172),
    "cboe_VXAPL_History.csv": (None, 600, 0.329),
    "crsp_daily.csv": (None, 600, 0.279),
    "dmbp.rda": (None, 1974, 0.075),
    "investing_portuguese.csv": (None, 600, 0.184),
    "json_keyed_by_date.json": (None, 325, 0.059),
    "lrv_log_volatility.rda": ("AAPL", 3000, 0.43),
    "simulated_pandas_unnamed_index.parquet": (None, 300, 0.137),
    "simulated_percent_cells.xlsx": (None, 300, 0.137),
    "simulated_polars_categorical.feather": (None, 300, 0.186),
    "simulated_workspace.RData": (None, 300, 0.186),
    "simulated_xts_at_close.rds": (None, 300, 0.186),
    "two_sheets_returns_rv.xlsx": ("AA", 600, 0.369),
    "vix_and_spx_columns.xlsx": ("VIX", 2499, 0.194),
    "wide_spy_vix.csv": ("^VIX", 600, 0.161),
    "wind_510050_preclose_as_symbol.xlsx": (None, 1253, 0.226),
}
# No option makes these readable, and their refusals say why.
UNREADABLE = {"bloomberg_eurusd_by_delta.xlsx", "matlab_tables.mat", "wind_50etf_t_quote.xlsx"}
HAS_OPTIONS = OPTION_FILES.keys() | OTHER_OPTION_FILES


def endings(follower, reading, advice_log):
    """The readings in which the advice ends. The overrides in the notes on the first of them are checked too."""
    found = follower.endings(reading)
    for note in notes_of(follower.outcome(found[0]).result) if found else []:
        if advice_log.is_due(reading.reader, note):
            follower.check_note(found[0], note)
    return found


def is_right_surface(surface, days, forward, volatility):
    volatilities = surface.atm_vol()
    nearest = min(volatilities.index, key=lambda maturity: abs(365 * maturity - days))
    own_forward = surface.quotes.groupby("maturity")["forward"].median()[nearest]
    return (
        365 * nearest == pytest.approx(days, rel=0.025, abs=0.3 if days > 10 else 0)
        and (forward is None or own_forward == pytest.approx(forward, rel=0.002))
        and (volatility is None or volatilities[nearest] == pytest.approx(volatility, abs=0.004))
    )


@pytest.mark.parametrize("name", [name for name in SAMPLES if name in HAS_OPTIONS])
def test_advice_on_an_option_file_ends_in_its_right_values(shared, advice_log, name):
    known, *truth = OPTION_FILES.get(name, [{}])
    follower = Follower(known)
    reading = Reading("read_options", (str(shared / "samples" / name),), {})
    found = endings(follower, reading, advice_log)
    assert bool(found) != (name in UNREADABLE), follower.outcome(reading).error

    # A file need not state its interest rate. A note then asks for it, and the user answers that too.
    if "rate" in known:
        found = [each._replace(options={"rate": known["rate"], **each.options}) for each in found]
    surfaces = [follower.outcome(each).result for each in found if each.reader == "read_options"]
    assert not truth or any(is_right_surface(surface, *truth) for surface in surfaces)

    has_dates = all(surface.date is not None for surface in surfaces)
    if has_dates and (FOLLOWS_ALL or follower.outcome(reading).error):
        endings(follower, reading._replace(reader="read_surfaces"), advice_log)


@pytest.mark.parametrize("name", [name for name in SAMPLES if name not in HAS_OPTIONS])
def test_advice_on_a_series_ends_in_its_right_values(shared, advice_log, name):
    follower = Follower()
    reading = Reading("read_realized", (str(shared / "samples" / name),), {})
    found = [follower.outcome(each).result for each in endings(follower, reading, advice_log)]
    assert bool(found) != (name in UNREADABLE), follower.outcome(reading).error

    if name in SERIES_FILES:
        symbol, rows, volatility = SERIES_FILES[name]
        sizes = [
            (len(series), np.sqrt(series.mean() * periods_per_year(series.index)))
            for series in found
            if symbol in (None, series.name)
        ]
        assert (rows, pytest.approx(volatility, abs=0.003)) in sizes

    # `read_panel` and `read_prices` open a file as `read_realized` does, so they are refused only where it is.
    readers = ["read_returns"]
    if FOLLOWS_ALL or follower.outcome(reading).error:
        readers += ["read_panel", "read_prices"]
    for reader in readers:
        endings(follower, reading._replace(reader=reader), advice_log)


def test_a_panel_is_not_given_advice_that_suits_only_one_of_its_symbols(shared):
    with pytest.raises(rs.InputError, match="read them separately") as refused:
        rs.read_panel(shared / "samples" / "nifty_joined_tickers.xlsx")
    assert "annual-volatility-percent" not in str(refused.value)
