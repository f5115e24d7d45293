"""Greeks along the paths."""

from dataclasses import replace

import numpy as np
import pytest

import roughstats as rs
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.estimates import Sampler
from testbed.hedging import best_first_hedge

CURVE = rs.ForwardVariance((0.1, 1.0), (0.03, 0.05))
BERGOMI = rs.RoughBergomi(hurst=0.1, eta=1.5, rho=-0.8, forward_variance=CURVE, floor=0.005)
QUADRATIC = rs.QuadraticRoughHeston(hurst=0.25, kappa=3.0, nu=0.95, floor=0.005, forward_variance=CURVE)
STRIKES, MATURITY, BLOCKS = np.array([0.88, 0.98, 1.06]), 0.25, 128
# Quadratic prices and Greeks lie on different grids, whose biases agree only when both are small.
STEPS = {rs.RoughBergomi: 32, rs.QuadraticRoughHeston: 256}


def price(model, maturity=MATURITY, forward=1.0):
    """Of calls, on a fixed number of fixed paths, which are not those of the Greeks."""
    k = np.log(STRIKES / forward)
    quotes = Quotes.grouped(k, np.full(len(k), maturity))[0]
    sampler = Sampler(pricer_for(model), quotes, STEPS[type(model)], np.random.SeedSequence(1), levels=2)
    return forward * sampler.estimates([BLOCKS], 1).values + np.maximum(forward - STRIKES, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, parameters", [(BERGOMI, "hurst eta rho floor"), (QUADRATIC, "hurst kappa nu floor")]
)
def test_against_tight_differences(model, parameters, monkeypatch):
    monkeypatch.setattr("roughstats.pricing.simulated.greeks._FEWEST_BLOCKS", BLOCKS)

    def slope(function, step):
        return (function(step) - function(-step)) / (2 * step)

    def scaled(move):
        return price(
            replace(model, forward_variance=replace(CURVE, values=np.multiply(CURVE.values, 1 + move)))
        )

    expected = {
        "delta": slope(lambda move: price(model, forward=1 + move), 1e-3),
        "gamma": (price(model, forward=1.008) - 2 * price(model) + price(model, forward=0.992)) / 0.008**2,
        "theta": -slope(lambda move: price(model, MATURITY + move), 8 / 365),  # a whole step of any grid
        "vega": 2 * slope(scaled, 1e-3) / np.sqrt(model.variance_swap_rate(MATURITY)),
    }
    for name in parameters.split():
        value = getattr(model, name)
        expected[f"d_{name}"] = slope(
            lambda move, name=name, value=value: price(replace(model, **{name: value + move})), 1e-3 * value
        )
    found = rs.greeks(
        model, STRIKES, MATURITY, steps=STEPS[type(model)], tolerance=1e-2, errors=True, workers=1
    )
    assert [name[2:] for name in found if name.startswith("d_") and "error" not in name] == parameters.split()
    for name, values in expected.items():
        # On as many paths, the differences have about as much noise again.
        assert (abs(found[name] - values) < 4 * 2**0.5 * found[f"{name}_error"]).all(), name
        assert found[f"{name}_error"].max() < 0.05 * np.abs(values).max(), name


def test_gamma_with_no_variance_left_against_black():
    model, strikes = (
        rs.RoughBergomi(hurst=0.5, eta=0.0, rho=-1.0, forward_variance=0.04),
        np.array([0.9, 1.0, 1.1]),
    )
    found = rs.greeks(model, strikes, 0.25, steps=16, tolerance=1e-3, errors=True)
    gammas = np.exp(-np.square(np.log(strikes) / 0.1 - 0.05) / 2) / (0.1 * np.sqrt(2 * np.pi))
    assert (abs(found["gamma"] - gammas) < 4 * found["gamma_error"]).all()
    assert (found["gamma_error"] < 0.02 * gammas.max()).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.9, forward_variance=0.04), QUADRATIC]
)
def test_minimum_variance_delta_is_the_best_hedge_of_simulated_paths(model):
    strikes = np.array([0.93, 1.0])
    greeks = rs.greeks(model, strikes, 0.25, steps=32, errors=True)
    ours, blacks = greeks[["min_variance_delta", "black_delta"]].to_numpy().T
    best, error = best_first_hedge(model, strikes, 0.25, 64, 1, 600_000, blacks)
    assert (abs(ours - best) < 4 * np.hypot(error, greeks["min_variance_delta_error"])).all()
    assert (best + 4 * error < (ours + blacks) / 2).all()


def test_a_quadratic_model_at_its_edge_is_flagged():
    flat = replace(QUADRATIC, forward_variance=0.04)
    edge = replace(flat, floor=0.04 * (1 - flat.feedback))
    with pytest.warns(rs.RoughstatsWarning) as caught:
        rs.greeks(edge, 1.0, 0.5, steps=16, tolerance=1e-2)
    assert "at the edge" in str(caught[0].message)


def test_a_seed_gives_the_same_greeks_on_any_workers_and_the_same_prices():
    options = {"steps": 16, "tolerance": 5e-3, "rng": 3}
    one, two = (rs.greeks(BERGOMI, 1.0, [0.5, 0.1], workers=workers, **options) for workers in (1, 2))
    assert one.equals(two)
    assert one["price"].tolist() == rs.price(BERGOMI, 1.0, [0.5, 0.1], **options).tolist()
