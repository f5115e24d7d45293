"""The option reader's formulas, against closed forms and plain computations."""

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.readers.options import forwards
from roughstats.readers.options.early_exercise import CallPutPairs, _weighted_medians
from testbed.chains import TODAY, chain

SPOT = 450.0
RATE = 0.04
DIVIDEND = 0.01
TRUTH = chain(spot=SPOT, rate=RATE, dividend=DIVIDEND)
ROWS = TRUTH[["strike", "bid", "ask"]].assign(
    maturity=TRUTH["days"] / 365,
    kind=TRUTH["type"].map({"C": "call", "P": "put"}),
    price=(TRUTH["bid"] + TRUTH["ask"]) / 2,
    discount=np.exp(-RATE * TRUTH["days"] / 365),
)


def test_parity_returns_the_rate_and_forwards_of_black_scholes_prices():
    gaps = forwards.parity_gaps(ROWS)
    rates, notes = forwards.implied_rates(gaps, ROWS["maturity"])
    np.testing.assert_allclose(rates, RATE, rtol=1e-9)
    np.testing.assert_allclose(forwards.implied_forwards(gaps, ROWS), TRUTH["forward"], rtol=1e-12)
    assert notes == []


def test_total_volatilities_invert_black_scholes_prices_in_and_out_of_the_money():
    columns = (ROWS["kind"] == "call", ROWS["strike"], TRUTH["forward"], ROWS["discount"], ROWS["price"])
    found = forwards.total_volatilities(*(column.to_numpy() for column in columns))
    np.testing.assert_allclose(found, TRUTH["iv"] * np.sqrt(ROWS["maturity"]), rtol=1e-8)


def test_pairs_return_the_forwards_of_black_scholes_prices():
    fit = CallPutPairs(ROWS, SPOT).fit_at(RATE, american=False)
    maturities = fit.forwards.index.to_numpy()
    np.testing.assert_allclose(fit.forwards, SPOT * np.exp((RATE - DIVIDEND) * maturities), rtol=1e-12)
    assert fit.misfit == pytest.approx(0, abs=1e-9)


def test_weighted_medians_minimise_the_weighted_absolute_deviations():
    rng = np.random.default_rng(0)
    values = rng.normal(size=60)
    weights = rng.exponential(size=60)
    groups = rng.permutation(np.arange(60) % 4)
    for group, median in enumerate(_weighted_medians(values, weights, groups)):
        members = values[groups == group]
        costs = np.abs(members[:, None] - members) @ weights[groups == group]
        assert median == members[costs.argmin()]


def test_forwards_from_the_spot_follow_the_cost_of_carry_formula(save):
    calls = TRUTH.loc[TRUTH["type"] == "C", ["expiry", "strike", "type", "bid", "ask"]]
    surface = rs.read_options(
        save(calls.to_csv(index=False)), date=TODAY, spot=SPOT, rate=RATE, dividend=DIVIDEND
    )
    quotes = surface.quotes
    years = (quotes["expiry"] - TODAY) / pd.Timedelta(days=365)
    np.testing.assert_allclose(quotes["maturity"], years, rtol=1e-12)
    np.testing.assert_allclose(quotes["discount"], np.exp(-RATE * years), rtol=1e-12)
    np.testing.assert_allclose(quotes["forward"], SPOT * np.exp((RATE - DIVIDEND) * years), rtol=1e-12)
