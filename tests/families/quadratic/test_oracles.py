"""Quadratic rough Heston's formulas, each against an independent calculation that has no sampling error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import toeplitz

from roughstats.families.quadratic.feedback import Feedback, FeedbackRecursion
from roughstats.families.quadratic.price_paths import octaves
from roughstats.families.quadratic.pricer import StretchedGrid
from roughstats.families.quadratic.search import same_feedback
from roughstats.families.quadratic.vix import QuadraticVix
from roughstats.history.view import view_of
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.single_increments import single_increments
from roughstats.simulator.scheme import TimeGrid
from testbed import quadratic
from testbed.quadratic import FLAT, PUBLISHED, ROUGH

SEED = np.random.SeedSequence(1)
WINDOW = 30 / 365


def weight_matrix(recursion):
    """Return the weight of each step's move of Z, by column, in each step's Y, by row."""
    lags = np.arange(len(recursion.y0))
    weights = recursion.decays ** lags[:, np.newaxis] @ recursion.gains
    weights[1] += recursion.newest
    return np.tril(toeplitz(weights), -1)


def mean_variances(recursion):
    """Solve E U = scales (y0^2 + floor + weights^2 @ E U) for the steps' mean integrated variances."""
    system = np.diag(1 / recursion.scales) - weight_matrix(recursion) ** 2
    return np.linalg.solve(system, recursion.y0**2 + recursion.floor)


@pytest.mark.parametrize("steps", [3, 64])
@pytest.mark.parametrize("model", [ROUGH, FLAT], ids=["curve", "flat"])
def test_the_schemes_mean_variance_is_the_curves_by_linear_algebra(model, steps):
    recursion = FeedbackRecursion.of(model, 0.1 / steps, steps, 0.1)
    expected = np.diff(model.forward_variance.integral(np.linspace(0, 0.1, steps + 1)))
    assert mean_variances(recursion) == pytest.approx(expected, rel=1e-10)


def plain_paths(recursion, normals):
    """Return each step's move of Z and its integrated variance, by a plain sum over the past."""
    weights = weight_matrix(recursion)
    moves = np.zeros(normals.shape)
    variances = np.zeros(normals.shape)
    for step, (y0, scale) in enumerate(zip(recursion.y0, recursion.scales, strict=True)):
        variances[step] = scale * ((y0 + weights[step] @ moves) ** 2 + recursion.floor)
        moves[step] = np.sqrt(variances[step]) * normals[step]
    return moves, variances


@pytest.mark.parametrize("steps", [3, 64])
def test_simulated_paths_against_a_plain_sum_over_the_past(steps):
    width = 0.1 / steps
    moves, variances = plain_paths(
        FeedbackRecursion.of(ROUGH, width, steps, 0.1), step_draws(SEED, 0, steps, 150)[0]
    )
    (chunk,) = Feedback(ROUGH, TimeGrid(0.0, width, steps)).chunks(150, SEED, steps, False)
    np.testing.assert_allclose(chunk.variance, variances / width, rtol=1e-9)
    np.testing.assert_allclose(chunk.returns, -moves - variances / 2, rtol=1e-9, atol=1e-14)


def test_the_pricers_paths_and_weights_against_a_plain_sum_and_normal_densities():
    # The grid has 32 steps of a day, so the maturity lies a quarter of the way through step 20, in the third quarter.
    (octave,) = octaves(FLAT, np.array([20.25 / 365]), 32, WINDOW)
    normals = single_increments(SEED, 0, 32)
    (sums,) = octave.sums(normals)
    for side, sign in enumerate([1, -1]):
        draws = octave.drift + sign * normals.astype(float)
        moves, variances = plain_paths(octave.recursion, draws)
        before = variances[:20].sum(axis=0)
        weights = np.prod(stats.norm.pdf(draws[:24]) / stats.norm.pdf(draws[:24], octave.drift), axis=0)
        expected = [
            -moves[:20].sum(axis=0) - before / 2,
            variances[20] / 4,
            before + variances[20] / 4,
            weights,
        ]
        np.testing.assert_allclose(sums[:, side], expected, rtol=1e-4, atol=1e-7)


def test_the_mean_variance_after_a_return_against_linear_algebra():
    recursion = FeedbackRecursion.of(ROUGH, 0.005, 16, 0.08)
    integrals = [
        quad(lambda t: quadratic.kernel(ROUGH, t), 0.005 * step, 0.005 * (step + 1))[0] for step in range(16)
    ]
    moved = recursion._replace(y0=recursion.y0 - 0.01 * np.array(integrals) / 0.005)
    total = StretchedGrid(ROUGH, np.array([0.08]), 16, 0.01).totals[0]
    assert total == pytest.approx(mean_variances(moved).sum(), rel=1e-8)


def test_the_mean_square_of_vix_is_the_curves_by_the_covariance_of_the_factors():
    maturity = 20.25 / 365
    (octave,) = octaves(ROUGH, np.array([maturity]), 32, WINDOW)
    form = QuadraticVix(ROUGH, np.array([maturity]), WINDOW, 32).forms[0][0]
    # The moves of Z are uncorrelated, and each enters the factors and then decays.
    variances = mean_variances(octave.recursion)
    in_factors = octave.recursion.decays ** np.arange(20, 0, -1)[:, np.newaxis]
    second_moments = np.zeros_like(form.matrix)
    second_moments[:-2, :-2] = in_factors.T @ np.diag(variances[:20]) @ in_factors
    second_moments[-2, -2] = variances[20] / 4
    second_moments[-1, -1] = 1
    expected = np.diff(ROUGH.forward_variance.integral([maturity, maturity + WINDOW])).item() / WINDOW
    assert form.scale * np.trace(form.matrix @ second_moments) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("hurst", "order"), [(0.1, 0.7), (0.4, 1.0)])
def test_vix_extrapolation_removes_a_bias_of_the_weak_order(hurst, order):
    shares = QuadraticVix(replace(FLAT, hurst=hurst), np.array([0.1]), WINDOW, 32).shares
    assert shares @ (3 + np.array([1, 2]) ** order) == pytest.approx(3, rel=1e-12)


def feedback_by_quadrature(model):
    def squared(time):
        return quadratic.kernel(model, time) ** 2

    return quad(squared, 0, 0.1)[0] + quad(squared, 0.1, np.inf)[0]


def test_a_searchs_and_a_historys_feedback_against_quadrature():
    carried = replace(FLAT, **same_feedback(PUBLISHED, {"hurst": 0.3, "kappa": 2.0}))
    assert feedback_by_quadrature(carried) == pytest.approx(FLAT.feedback, rel=1e-7)

    fitted = view_of(FLAT).with_values({"hurst": 0.2, "feedback": 0.4, "level": 0.01}, 10.0)
    assert feedback_by_quadrature(fitted) == pytest.approx(0.4, rel=1e-7)
    assert quadratic.squared_start(fitted, 3.0) == pytest.approx(
        0.01, rel=1e-6
    )  # the level is y0^2 in the long run
