"""The Bergomi family's formulas and errors, each against an independent calculation that has no sampling error."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import toeplitz

import roughstats as rs
from roughstats.families.bergomi import price_paths, vix, vix_quadrature
from roughstats.families.bergomi.hybrid import Hybrid
from roughstats.history.days import Noise
from roughstats.history.view import view_of
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import TimeGrid

ROUGH = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7, forward_variance=0.04)
TWO = rs.LiftedBergomi(weights=[3.5, 2.9], rates=[55.0, 1.8], rho=-0.73, forward_variance=0.04)
SEED = np.random.SeedSequence(0)


def kernel_of(model):
    """Return the kernel from its definition, as a function of one time."""
    if isinstance(model, rs.LiftedBergomi):
        return lambda time: sum(
            w * math.exp(-r * time) for w, r in zip(model.weights, model.rates, strict=True)
        )
    return lambda time: model.eta * math.sqrt(2 * model.hurst) * time ** (model.hurst - 0.5)


def test_a_rates_least_error_against_the_fisher_information_of_an_autoregression():
    """A factor that is seen at short intervals is an AR(1) series, whose coefficient has the variance (1 - a^2) / n."""
    years = 12.0
    interval = 1e-8
    expected = {}
    for number, rate in enumerate(TWO.rates, 1):
        coefficient = math.exp(-rate * interval)
        std_error = math.sqrt((1 - coefficient**2) / (years / interval))
        expected[f"rate_{number}"] = std_error / (coefficient * interval)  # by the delta method
    assert view_of(TWO).least_errors(years) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("hurst", "order"), [(0.05, 0.65), (0.1, 0.8), (0.3, 1.0)])
def test_the_order_of_the_bias_against_the_published_rate(hurst, order):
    assert replace(ROUGH, hurst=hurst)._pricer().order == pytest.approx(order)


def test_vix_by_quadrature_and_its_errors_against_blacks_formula():
    """With one date and no floor, VIX is lognormal."""
    sizes = np.array([0.04])
    loadings = np.array([[0.9, 1.2]])
    std = 1.5 / 2
    future = 0.2 * math.exp(std**2 / 2)
    strikes = np.array([0.15, 0.3, 0.6])
    signs = np.array([-1.0, 1.0, 1.0])
    d1 = np.log(future / strikes) / std + std / 2
    black = signs * (future * stats.norm.cdf(signs * d1) - strikes * stats.norm.cdf(signs * (d1 - std)))

    finest = vix_quadrature.IntegratedVix(0.0, sizes, loadings, vix_quadrature.FINEST)
    assert finest.future == pytest.approx(future, rel=1e-12)
    assert finest.time_values(strikes)[0] == pytest.approx(black, rel=1e-6)

    # Level 0 has 8 nodes in the second normal, and its check has 5. Their distance is the error that it reports.
    def by_hermite(n_nodes):
        nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
        forwards = 0.2 * np.exp(0.6 * nodes + 0.45**2 / 2)
        kinds = ["put", "call", "call"]
        prices = rs.black_price(0.45, strikes, 1.0, forward=forwards[:, np.newaxis], kind=kinds)
        return weights @ np.column_stack([forwards, prices]) / weights.sum()

    coarsest = vix_quadrature.IntegratedVix(0.0, sizes, loadings, 0)
    errors = np.append(coarsest.future_error, coarsest.time_values(strikes)[1])
    assert errors == pytest.approx(np.abs(by_hermite(8) - by_hermite(5)), rel=0.02)


@pytest.mark.parametrize("model", [replace(ROUGH, floor=0.01), TWO], ids=["rough", "two"])
def test_vix_loadings_against_quadrature_of_the_forward_variances_covariance(model):
    maturity = 0.25
    window = 30 / 365
    sizes, loadings = vix._sizes_and_loadings(model, maturity, window, 0.0)
    mean_square = model.floor + sizes @ np.exp(np.square(loadings).sum(axis=1) / 2)
    assert mean_square == pytest.approx(0.04, rel=1e-12)

    kernel = kernel_of(model)
    dates = window * ((np.polynomial.legendre.leggauss(len(sizes))[0] + 1) / 2) ** 3

    def covariance(first, second):
        return quad(lambda lag: kernel(dates[first] + lag) * kernel(dates[second] + lag), 0, maturity)[0]

    for first, second in [(10, 10), (10, 23), (23, 23)]:
        assert loadings[first] @ loadings[second] == pytest.approx(covariance(first, second), rel=1e-3)


@pytest.mark.parametrize("model", [ROUGH, replace(TWO, floor=0.01)], ids=["rough", "two"])
def test_the_hybrid_scheme_against_a_plain_convolution_of_the_same_draws(model):
    steps = 24
    width = 0.01
    kernel = kernel_of(model)
    weights = np.array([quad(kernel, lag * width, (lag + 1) * width)[0] for lag in range(steps)]) / width**0.5
    residual_variance = quad(lambda time: kernel(time) ** 2, 0, width)[0] - weights[0] ** 2

    normals, own_normals, _ = step_draws(child(SEED, 0), 0, steps, 128)
    residuals = np.hstack(step_draws(child(SEED, 1), 0, steps, 64)[:2])
    x_at_ends = np.tril(toeplitz(weights)) @ normals + residual_variance**0.5 * residuals
    centred = x_at_ends - (residual_variance + np.cumsum(weights**2))[:, np.newaxis] / 2
    variance = model.floor + (0.04 - model.floor) * np.exp(np.vstack([np.zeros(128), centred[:-1]]))
    spot_normals = model.rho * normals + math.sqrt(1 - model.rho**2) * own_normals
    returns = np.sqrt(variance * width) * spot_normals - variance * width / 2

    (chunk,) = Hybrid(model, TimeGrid(0.0, width, steps)).chunks(128, SEED, steps, False)
    np.testing.assert_allclose(chunk.variance, variance, rtol=2e-5)
    np.testing.assert_allclose(chunk.returns, returns, rtol=2e-5, atol=1e-7)


@pytest.mark.parametrize(
    "model", [ROUGH, TWO, replace(ROUGH, floor=0.01)], ids=["rough", "two", "rough with a floor"]
)
def test_the_pricers_paths_against_conditional_means_by_quadrature(model):
    steps = 8
    maturity = 0.2
    width = maturity / steps
    kernel = kernel_of(model)

    def mean_weight(lag):
        """Return the weight of a step's standard normal in the mean of X over the step `lag` later."""
        integral = quad(
            lambda s: kernel(s * width) * (1 - abs(s - lag)), max(lag - 1, 0), lag + 1, points=[lag]
        )
        return integral[0] * width**0.5

    def mean_variance(step):
        """Return the mean of Var X over a step."""
        return (
            width
            * quad(lambda s: kernel(s * width) ** 2 * min(step + 1 - s, 1), 0, step + 1, points=[step])[0]
        )

    weights = np.array([mean_weight(lag) for lag in range(steps)])
    weights[:2] = 0, weights[0] + weights[1]
    seen = np.cumsum(weights**2)
    unseen = np.array([mean_variance(step) for step in range(steps)]) - seen
    drift = 0.7 * math.tanh(math.sqrt(quad(lambda time: kernel(time) ** 2, 0, maturity)[0])) / steps**0.5

    # The second maturity is the one that is checked, since a power law rescales the first one's X for it.
    grid = price_paths.BergomiGrid(model, np.array([0.05, maturity]), steps)
    normals = grid.normals(SEED, 0)
    sums = np.empty((1, 4, 2, normals.shape[1]))
    grid.fill_sums(np.array([1]), normals, grid.driver(normals), sums)

    nodes, chances = np.polynomial.hermite_e.hermegauss(30)
    # Under a smooth kernel the unseen variance can be negative. An imaginary standard deviation extends the means to
    # that.
    unseen_factors = np.exp(np.emath.sqrt(unseen)[:, np.newaxis] * nodes - unseen[:, np.newaxis] / 2)
    for side, sign in enumerate([1, -1]):
        draws = drift + sign * normals[:, 0]
        excess = (0.04 - model.floor) * np.exp(np.tril(toeplitz(weights)) @ draws - seen / 2)
        roots = (
            np.sqrt(width * (model.floor + excess[:, np.newaxis] * unseen_factors)) @ chances / chances.sum()
        )
        roots = roots.real
        total = width * np.sum(model.floor + excess)
        explained = model.rho**2 * roots @ roots
        weight = np.prod(stats.norm.pdf(draws) / stats.norm.pdf(draws, drift))
        expected = [model.rho * roots @ draws - explained / 2, total - explained, total, weight]
        # With a floor, the pricer's mean square root comes from a rule of only two points.
        assert sums[0, :, side, 0] == pytest.approx(expected, rel=0.01 if model.floor else 1e-6)


@pytest.mark.parametrize("log_variance", [0.01, 1.0, 6.0])
def test_the_two_point_rule_against_the_moments_of_a_lognormal(log_variance):
    chance, high, low = price_paths._two_point_rule(np.array(log_variance))
    root = stats.lognorm(math.sqrt(log_variance) / 2, scale=math.exp(-log_variance / 4))
    for power in (1, 2, 3):
        moment = chance * high ** (power / 2) + (1 - chance) * low ** (power / 2)
        assert moment == pytest.approx(root.moment(power), rel=1e-10)


def test_a_historys_daily_means_against_projections_by_quadrature():
    """A day's noise is its increment of W and its tilt, the first two Legendre polynomials' coefficients."""
    day = 1 / 252
    days = 6
    noise = Noise(TimeGrid(0.0, day, days), 3, SEED)

    def in_daily_mean(age):
        """Return the weight in a day's mean of X of a dW that is `age` days old at that day's end."""
        return quad(kernel_of(TWO), max(age - 1, 0) * day, age * day)[0] / day

    def projection(lag, degree):
        polynomial = math.sqrt(2 * degree + 1) * np.polynomial.Legendre.basis(degree, [lag, lag + 1])
        return quad(lambda age: in_daily_mean(age) * polynomial(age), lag, lag + 1)[0] * day**0.5

    expected = np.zeros((3, days))
    for degree in range(2):
        weights = np.array([projection(lag, degree) for lag in range(days)])
        expected += noise.normals[degree] @ np.triu(toeplitz(weights)) - np.cumsum(weights**2) / 2
    np.testing.assert_allclose(view_of(TWO).centred_logs(noise, 0.0), expected, atol=1e-10)
