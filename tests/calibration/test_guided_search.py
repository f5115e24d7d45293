"""The search that is guided by a cheap stand-in, and the stand-in of quadratic rough Heston."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime, least_squares

import roughstats as rs
from roughstats.calibration import guided_search as guided
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.problem import CalibrationSettings, calibration_problem
from roughstats.calibration.raised_pieces import raising_jacobian, raising_penalties
from roughstats.calibration.search import ROBUST_SCALE, Search
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.estimates import Sampler

QUADRATIC = rs.QuadraticRoughHeston(hurst=0.2, kappa=6.0, nu=0.9, floor=0.01, forward_variance=0.04)
SEED = np.random.SeedSequence(0)

# A curved valley in the space of H, nu, kappa, the floor and the log of one piece. Its best floor is below the bound.
SPACE = SearchSpace.checked(rs.QuadraticRoughHeston, {}, {}, (1.0,))
START = np.array([0.4, 2.0, 20.0, 0.02, -1.0])


def valley(point):
    hurst, nu, kappa, floor, piece = point
    residuals = [
        5 * (nu - 20 * hurst**2),
        hurst - 0.2,
        np.log(kappa) - nu,
        10 * floor + 0.1,
        piece + 3,
        nu - 1,
    ]
    return 0.01 * np.array(residuals)


def search_valley(scale, robust=False):
    """Search with an approximation whose changes are `scale` times the true ones."""

    def approximate(centre):
        def residuals_at(point):
            return valley(centre) + scale * (valley(point) - valley(centre))

        return guided.Approximation(residuals_at, approx_fprime(centre, residuals_at))

    return guided.guided_search(valley, approximate, Search(None, robust), SPACE, START, tolerance=1e-7)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("scale", [0.7, 1.0, 1.4])
def test_a_biased_approximation_still_leads_to_scipys_minimum(scale, robust):
    loss = "cauchy" if robust else "linear"
    best = least_squares(valley, START, bounds=SPACE.limits, loss=loss, f_scale=ROBUST_SCALE, gtol=1e-14)
    end = search_valley(scale, robust)
    assert end.converged
    assert end.cost == pytest.approx(best.cost, rel=1e-5)
    assert end.point == pytest.approx(best.x, abs=2e-3)


def test_a_misleading_approximation_is_not_taken_for_convergence():
    end = search_valley(scale=-1.0)
    assert not end.converged
    assert np.array_equal(end.point, START)


def test_a_search_that_runs_out_of_iterations_has_not_converged(monkeypatch):
    monkeypatch.setattr(guided, "_MOST_ITERATIONS", 2)
    assert not search_valley(scale=1.0).converged


@pytest.mark.slow
def test_plain_prices_against_the_usual_pricers():
    maturities = np.repeat([0.03, 0.04, 0.3], 3)
    deviations = np.tile([-1.5, 0.0, 0.5], 3)
    pricer = pricer_for(QUADRATIC).plain_pricer(SEED, blocks=64, steps=256)

    # The tolerances are a few standard errors of 65,536 paths, plus the bias of the steps.
    log_moneyness = 0.2 * deviations * np.sqrt(maturities)
    prices = pricer.spot_prices(QUADRATIC, Quotes.grouped(log_moneyness, maturities)[0])
    strikes = np.exp(log_moneyness)
    calls = rs.price(QUADRATIC, strikes, maturities, forward=1.0, rng=1)
    assert prices.forwards == pytest.approx(1, abs=1e-3)
    assert prices.time_values == pytest.approx(calls - np.maximum(1 - strikes, 0), rel=0.04)

    log_moneyness = np.tile([-0.1, 0.0, 0.3], 3)
    prices = pricer.vix_prices(QUADRATIC, Quotes.grouped(log_moneyness, maturities)[0], window=30 / 365)
    futures = np.repeat(100 * prices.forwards, 3)
    strikes = futures * np.exp(log_moneyness)
    calls = rs.vix_option(QUADRATIC, strikes, maturities, rng=1, tolerance=5e-3)
    assert futures == pytest.approx(rs.vix_future(QUADRATIC, maturities, rng=1), rel=3e-3)
    assert futures * prices.time_values == pytest.approx(calls - np.maximum(futures - strikes, 0), rel=0.05)


def flat_surface(log_moneyness, maturities, volatility, forward):
    rows = [(k * np.sqrt(maturity), maturity) for maturity in maturities for k in log_moneyness]
    frame = pd.DataFrame(rows, columns=["log_moneyness", "maturity"])
    return rs.OptionSurface.from_frame(frame.assign(mid_vol=volatility, forward=forward))


@pytest.mark.slow
def test_the_stand_ins_jacobian_against_differences_of_the_objective():
    index = flat_surface(np.linspace(-0.3, 0.1, 5), [0.03, 0.1, 0.3], volatility=0.2, forward=1.0)
    vix = flat_surface(np.linspace(-0.2, 1.2, 5), [0.05], volatility=1.0, forward=19.0)
    settings = CalibrationSettings("surface", True, True, "equal", None, 0, 1)
    problem = calibration_problem(index, vix, rs.QuadraticRoughHeston, {}, {}, settings)
    objective, space = problem.objective, problem.space
    point = np.array([0.2, 0.9, 6.0, 0.01, *np.log([0.04, 0.03, 0.05])])

    expected = approx_fprime(point, lambda moved: objective.errors(space.model(moved)), 1e-3 * np.abs(point))
    found = objective.jacobian(space, point)
    assert np.all(np.linalg.norm(found - expected, axis=0) < 0.15 * np.linalg.norm(expected, axis=0))
    assert np.array_equal(found, replace(objective, workers=2).jacobian(space, point))


def test_the_penalty_on_raised_pieces_against_central_differences():
    space = SearchSpace.checked(rs.QuadraticRoughHeston, {}, {}, (0.1, 0.2, 1.0))
    point = np.array([0.2, 0.9, 6.0, 0.01, *np.log([0.09, 0.02, 0.06])])
    penalties = raising_penalties(space, point)
    assert penalties[1] > 100 * penalties[0] > 0  # only the second piece is too low for a model

    differences = [
        raising_penalties(space, point + shift) - raising_penalties(space, point - shift)
        for shift in 1e-6 * np.eye(space.size)
    ]
    assert raising_jacobian(space, point) == pytest.approx(
        np.transpose(differences) / 2e-6, rel=0.02, abs=1e-6
    )


def test_mean_prices_are_the_estimates_without_their_errors():
    quotes, _ = Quotes.grouped(np.array([-0.1, 0.0, -0.2, 0.0, 0.1]), np.array([0.1, 0.1, 0.5, 0.5, 0.5]))
    sampler = Sampler(pricer_for(QUADRATIC), quotes, steps=32, seed=SEED, levels=2)
    assert sampler.mean_prices(5, workers=1) == pytest.approx(sampler.estimates([5, 5], 1).values, rel=1e-9)
