import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from datasets import generate
from testbed.standard import model, surface_of

CHAIN = generate.long_chain()[["maturity", "strike", "kind", "bid", "ask"]].reset_index(drop=True)


def test_regression_on_a_cboe_table(shared):
    surface = rs.read_options(shared / "samples" / "cboe_spx_quotedata_2022-06-11.csv")
    assert surface.date == pd.Timestamp("2022-06-10")
    for expiry, forward, volatility, series in (
        ("2022-10-21", 3915.5, 0.253, 2),
        ("2023-05-19", 3963.7, 0.244, 1),
    ):
        quotes = surface.quotes[surface.quotes["expiry"] == expiry]
        assert quotes["maturity"].nunique() == series  # SPX settles at the open, SPXW at the close
        np.testing.assert_allclose(quotes["forward"], forward, atol=2)
        np.testing.assert_allclose(surface.atm_vol()[quotes["maturity"].unique()], volatility, atol=0.001)


def test_gatheral_data_set(cached_data):
    surface = rs.datasets.spx_options()
    window = surface.standard_window().quotes
    assert (len(window), window["maturity"].nunique(), surface.date) == (4474, 42, pd.Timestamp("2023-02-15"))
    assert json.loads(json.dumps(surface.to_dict(), allow_nan=False))["date"] == "2023-02-15"
    assert len(surface.plot().axes[0].lines) == 48
    assert min(surface.forward_variance().values) > 0


def test_grid_sample(shared):
    surface = rs.read_options(shared / "samples" / "vol_grid_spx_2023-01-24.csv")
    raw = pd.read_csv(shared / "samples" / "vol_grid_spx_2023-01-24.csv")
    np.testing.assert_allclose(surface.atm_vol(), raw["100.00%"] / 100)
    assert "relative to the forward" in " ".join(surface.notes)


def test_calls_alone_ask_for_spot_and_date(shared):
    path = shared / "samples" / "yfinance_option_chain_nvda_calls.csv"
    with pytest.raises(rs.InputError, match=r"spot=.*date="):
        rs.read_options(path)
    surface = rs.read_options(path, spot=121.4, date="2024-09-27")
    assert surface.quotes["maturity"].unique() == pytest.approx([7 / 365])
    assert "American" in surface.notes[-1]


def test_bad_quotes_are_dropped_and_counted_and_move_no_forward(save):
    dirty = CHAIN.copy()
    dirty.loc[10, "bid"] = 0
    dirty.loc[11, ["bid", "ask"]] = 9.0, 8.0
    dirty.loc[21, ["bid", "ask"]] = 5000.0, 5001.0
    dirty.loc[5, ["bid", "ask"]] = 1.0, 2.0  # far below its intrinsic value
    dirty.loc[35, "maturity"] = -0.1
    surface, clean = (rs.read_options(save(rows.to_csv(index=False))) for rows in (dirty, CHAIN))
    for part in (
        "1 quote expired",
        "1 quote with no bid",
        "1 quote crossed",
        "1 quote outside the arbitrage",
    ):
        assert part in surface.notes[0]
    np.testing.assert_allclose(
        surface.quotes["forward"].unique(), clean.quotes["forward"].unique(), atol=0.01
    )


def test_quote_below_intrinsic_value_among_calls_is_dropped(save):
    calls = CHAIN[CHAIN["kind"] == "C"].copy()
    calls.loc[0, ["bid", "ask"]] = 1.0, 2.0
    surface = rs.read_options(save(calls.to_csv(index=False)), spot=2800, rate=0.025, dividend=0.02)
    assert "35 quotes" in surface.notes[0]
    assert "1 quote outside the arbitrage bounds" in surface.notes[0]


def test_skew_and_variance_swaps_against_the_model():
    rough = model("rough", v0=0.04, nu=0.1)
    surface = surface_of(rough, np.linspace(-9, 4, 131))
    skews = surface.atm_skew()
    np.testing.assert_allclose(skews, rs.atm_skew(rough, skews.index), rtol=0.01)
    exponent, level = np.polyfit(np.log(skews.index), np.log(-rs.atm_skew(rough, skews.index)), 1)
    assert surface.skew_power_law() == pytest.approx((-np.exp(level), exponent), rel=0.01)
    totals = surface.forward_variance().integral(skews.index)
    np.testing.assert_allclose(totals, rough.forward_variance.integral(skews.index), rtol=0.003)
    chosen = surface.select(maturity=(0.2, 0.6), log_moneyness=(-0.1, 0)).quotes
    assert chosen["maturity"].nunique() == 2
    assert chosen["log_moneyness"].between(-0.1, 1e-9).all()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (CHAIN.drop(columns="strike"), {}, "no column for the strike"),
        (CHAIN.drop(columns="kind"), {}, "which are calls"),
        (CHAIN[CHAIN["kind"] == "C"], {}, "no forward"),
        (CHAIN.drop(columns="maturity").assign(expiry="2030-01-18"), {}, "when it was quoted"),
        (
            pd.concat([CHAIN.assign(date="2020-01-02"), CHAIN.assign(date="2020-01-03")]),
            {},
            "'2020-01-03'.*date=",
        ),
        (pd.concat([CHAIN.assign(ticker="A"), CHAIN.assign(ticker="B")]), {}, "2 symbols"),
        (CHAIN.assign(maturity=365 * CHAIN["maturity"]), {}, "must be in years"),
        (CHAIN.assign(kind=CHAIN["kind"].map({"C": "P", "P": "C"})), {}, "mixed up"),
        (CHAIN, {"rate": 5}, "Did you mean 5 percent"),
        (CHAIN.assign(rate=-0.62), {"columns": {"rate": "rate"}}, "Did you mean -0.62 percent"),
    ],
)
def test_bad_files(save, rows, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_options(save(rows.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    ("volatility", "message"), [(20.0, "seem to be in percent"), (0.002, "divided by 100")]
)
def test_frame_in_the_wrong_units(volatility, message):
    with pytest.raises(rs.InputError, match=message):
        rs.OptionSurface.from_frame(
            pd.DataFrame({"maturity": [1.0], "log_moneyness": 0.0, "mid_vol": volatility})
        )


def test_option_file_given_as_a_history(save):
    with pytest.raises(rs.InputError, match="holds options"):
        rs.read_realized(save(CHAIN.to_csv(index=False)))
