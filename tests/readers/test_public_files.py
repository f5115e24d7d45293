"""Files that were once misread, with values that were found apart from our readers."""

import numpy as np
import pytest

import roughstats as rs
from testbed.advice import outcomes

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("file", "options", "days", "forward", "volatility"),
    [
        ("spx_last_prices_2023-12-08.csv", {"date": "2023-12-08"}, 42, 4629.7, 0.109),
        ("deribit_calls_in_coins.csv", {}, 64, 78_268, 0.412),
        ("spx_with_dividend_column.xlsx", {}, 1095, 6684.1, 0.159),
        ("spx_with_log_strike.csv", {}, 105, 4533.2, 0.187),
        ("eurusd_type_as_sign.csv", {"spot": 1.1187}, 91, 1.1239, 0.0718),
        ("nvda_fitted_table.csv", {"spot": 191.52, "rate": 0.045}, 169, 195.5, 0.439),
        ("spx_prefixed_sides.csv", {}, 51, 1286.5, 0.203),
        ("cboe_spx_2011.csv", {}, 54, 1287.5, 0.149),
        (
            "calls_without_header.csv",
            {"spot": 207.93, "rate": 0.0319, "option_type": "call"},
            74,
            209.3,
            0.137,
        ),
        ("deribit_two_lists.json.gz", {}, 54.6, 63_075, 0.355),
        ("simulated_chain_local_times.rds", {}, 2, 5001, 0.2),
        ("cboe_spx_excel_swapped_expiries.xlsx", {}, 21, 2861.35, 0.143),
        ("tsla_maturity_overrules_dates.csv", {"date": "2026-02-27"}, 7, 402.78, 0.386),
        ("tsla_calls_divided_by_100.csv", {"spot": 257.18, "rate": 0.05}, 506, 275.6, 0.411),
        ("bloomberg_omon_hsi.xlsx", {"date": "2023-11-10", "sheet": "Sheet5"}, 48, 17_305.5, 0.223),
        ("20100104_GLD_second_expiry_column.csv", {}, 46, 109.84, 0.227),
        ("shfe_gold_maturity_is_yymm.csv", {}, 36, 987.59, 0.243),
        ("spy_plural_column_names.json", {}, 36, 499.6, 0.114),
    ],
)
def test_options(shared, file, options, days, forward, volatility):
    surface = rs.read_options(shared / "samples" / file, **options)
    nearest = min(surface.atm_vol().index, key=lambda maturity: abs(365 * maturity - days))
    assert 365 * nearest == pytest.approx(days, rel=0.025)
    assert surface.quotes.groupby("maturity")["forward"].median()[nearest] == pytest.approx(
        forward, rel=0.002
    )
    assert surface.atm_vol()[nearest] == pytest.approx(volatility, abs=0.004)


def test_spx_and_vix_are_of_one_day(shared):
    path = shared / "samples" / "spx_vix_2025-08-18.rData"
    assert {f"{rs.read_options(path, sheet=sheet).date:%F}" for sheet in (0, 1)} == {"2025-08-18"}


@pytest.mark.parametrize(
    ("file", "symbol", "rows", "hurst"),
    [
        ("spyreal.rda", None, 1662, 0.137),
        ("nifty_joined_tickers.xlsx", "NF", 154, 0.055),
        ("two_sheets_returns_rv.xlsx", "AA", 600, 0.148),
        ("wide_spy_vix.csv", "^VIX", 600, 0.202),
    ],
)
def test_series(shared, file, symbol, rows, hurst):
    found = outcomes(rs.read_realized, shared / "samples" / file, symbol=symbol)[0]
    assert len(found) == rows
    assert rs.estimate_hurst(found, "qvariation").hurst == pytest.approx(hurst, abs=0.001)


@pytest.mark.parametrize(
    ("file", "rows", "volatility"),
    [
        ("dmbp.rda", 1974, 0.075),
        ("simulated_workspace.RData", 300, 0.186),
        ("simulated_polars_categorical.feather", 300, 0.186),
        ("simulated_xts_at_close.rds", 300, 0.186),
    ],
)
def test_sizes(shared, file, rows, volatility):
    (found,) = outcomes(rs.read_realized, shared / "samples" / file)
    assert (len(found), np.sqrt(252 * found.mean())) == (rows, pytest.approx(volatility, abs=0.001))
