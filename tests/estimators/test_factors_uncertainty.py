"""The p-values and the band of `compare_factors`, and the fits behind them, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import roughstats as rs
from roughstats.estimators.factors import compare
from roughstats.estimators.factors.model_tests import FRACTIONAL, FactorModelTests
from roughstats.estimators.factors.simulation import PeriodogramSimulator
from roughstats.estimators.factors.slopes import LocalSlopeFitter
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum
from testbed.histories import TWO_FACTORS, smooth_variance

WEIGHT = 0.64


@pytest.fixture(scope="module")
def estimate():
    return rs.estimate_hurst(smooth_variance(TWO_FACTORS, 2000, 0.3, 0))


@pytest.fixture(scope="module")
def tests(estimate):
    """The models' fits, with a likelihood that is tempered as if shocks were clustered."""
    return FactorModelTests(replace(estimate._fit, weight=WEIGHT), seed=0)


def signal_of(frequencies, hurst, reversion=0.0):
    return Spectrum(Sampling(True), hurst, reversion, 1.0, 0.0, 0.0, 0.0).of_signal(frequencies)


class ScriptedTests(FactorModelTests):
    """Has given log likelihoods by model, and takes its simulated gains from a given sequence."""

    def __init__(self, fit, log_likelihoods, gains):
        super().__init__(fit, seed=0)
        self.log_likelihood = log_likelihoods.__getitem__
        self.gains = iter(gains)

    def _simulated_gains(self, model, count, rng):
        return [next(self.gains) for _ in range(count)]


@pytest.mark.parametrize(
    ("model", "log_likelihoods"),
    [(2, {FRACTIONAL: 5, 2: 0, 3: 1}), (2, {FRACTIONAL: 1, 2: 0, 3: 5}), (FRACTIONAL, {FRACTIONAL: 0, 4: 5})],
)
@pytest.mark.parametrize(
    ("every", "expected"), [(2, 11 / 21), (4, 13 / 51), (10, 11 / 101), (30, 7 / 200), (1000, 1 / 200)]
)
def test_p_value_against_besag_and_cliffords_count(tests, model, log_likelihoods, every, expected):
    """It is (exceedances + 1) / (draws + 1), after the first of 20, 50, 100 or 199 draws with ten exceedances."""
    observed = WEIGHT * 5
    gains = np.where(np.arange(1, 200) % every == 0, observed, observed - 0.02)
    assert ScriptedTests(tests.fit, log_likelihoods, gains).p_value(model) == expected


def test_p_value_of_a_large_gain_against_an_exponential_tail(tests):
    smooth_loses = ScriptedTests(tests.fit, {FRACTIONAL: 25, 1: 0, 2: 10}, [])
    assert smooth_loses.p_value(1) == pytest.approx(stats.expon(scale=2).sf(WEIGHT * 25), rel=1e-12)
    # The bound does not hold for the fractional model, nor for a gain of 14 or less after tempering.
    assert ScriptedTests(tests.fit, {FRACTIONAL: 0, 4: 25}, np.zeros(199)).p_value(FRACTIONAL) == 1 / 200
    assert ScriptedTests(tests.fit, {FRACTIONAL: 21, 1: 0, 2: 0}, np.zeros(199)).p_value(1) == 1 / 200


@pytest.mark.parametrize(
    ("model", "alternatives"), [(FRACTIONAL, [4]), (1, [FRACTIONAL, 2]), (2, [FRACTIONAL, 3])]
)
def test_the_simulated_statistic_on_the_data_is_the_observed_one(tests, model, alternatives):
    observed = max(tests.log_likelihood(each) for each in alternatives) - tests.log_likelihood(model)
    assert tests._gains(model, tests.fit.fitter().observed).item() == pytest.approx(observed, abs=0.02)


def test_simulated_periodograms_against_the_moments_of_a_random_walk(tests):
    """Its periodogram has independent exponential ordinates, whose means are the spectrum."""
    w, counts, _ = tests.fit.periodogram
    spectrum = 3 / (2 - 2 * np.cos(w))
    draws = 400
    products = PeriodogramSimulator(tests.fit, spectrum).draw(draws, np.random.default_rng(0))
    ratios = products[:, 0] / (counts * spectrum)
    assert np.average(ratios.mean(axis=0), weights=counts) == pytest.approx(
        1, abs=4 / np.sqrt(draws * counts.sum())
    )
    assert np.abs((ratios.mean(axis=0) - 1) * np.sqrt(draws * counts)).max() < 4
    assert np.mean(ratios.var(axis=0) * counts) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("rates", [[0.035], [0.01, 0.24]])
def test_smooth_factors_are_recovered_from_their_exact_spectrum(tests, rates):
    w, counts, _ = tests.fit.periodogram
    spectrum = 0.002 + sum(0.1 * rate * signal_of(w, 0.5, rate) for rate in rates)
    # Count each frequency many times, and make the end jump negligible, so that the likelihood peaks at the truth.
    counts = 1000 * counts
    data = tests.fit.periodogram._replace(
        counts=counts, products=np.array([counts * spectrum, 0 * w, np.ones_like(w)])
    )
    exact = FactorModelTests(replace(tests.fit, periodogram=data), seed=0)
    assert sorted(exact.best(len(rates)).rates[0]) == pytest.approx(rates, rel=0.02)
    np.testing.assert_allclose(sum(exact.signal_and_noise(len(rates))), spectrum, rtol=0.01)
    assert exact.log_likelihood(len(rates)) > exact.log_likelihood(FRACTIONAL) - 0.1


@pytest.mark.parametrize(("model", "parameters"), [(FRACTIONAL, 5), (1, 4), (3, 8)])
def test_bic_against_its_definition(tests, model, parameters):
    row = compare._model_row(tests, model, 0.5)
    assert row["parameters"] == parameters
    assert row["bic"] == pytest.approx(parameters * np.log(1999) - 2 * row["log_likelihood"], rel=1e-12)


@pytest.mark.parametrize("timescale", [4.0, 30.0])
def test_local_hurst_and_its_error_against_an_optimiser_and_the_sandwich_formula(tests, timescale):
    w, counts, _ = tests.fit.periodogram
    signal = signal_of(w, 0.27)
    noise = np.full(len(w), 0.1)
    ordinates = (signal + noise) * np.random.default_rng(0).gamma(counts, 1 / counts)
    kernel = stats.norm(np.log(np.pi / timescale), 0.8).pdf(np.log(w))

    def log_spectrum(point):
        return np.log(np.exp(point[0]) * signal_of(w, point[1]) + noise)

    def loss(point):
        return (kernel * counts) @ (log_spectrum(point) + ordinates / np.exp(log_spectrum(point)))

    best = minimize(loss, [0, 0.27]).x
    jacobian = np.array([log_spectrum(best + bump) - log_spectrum(best) for bump in 1e-6 * np.eye(2)]) / 1e-6
    bread = np.linalg.inv((jacobian * kernel * counts) @ jacobian.T)
    covariance = bread @ (jacobian * kernel**2 * counts) @ jacobian.T @ bread

    # The package interpolates the spectrum between values of H that are 0.05 apart.
    found = LocalSlopeFitter(tests.fit.periodogram, Sampling(True), np.array([timescale])).fit(
        ordinates, signal, noise
    )

    assert found.hursts.item() == pytest.approx(best[1], abs=1e-3)
    assert found.std_errors.item() == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.005)


def test_band_against_the_union_of_tempered_normal_intervals(tests):
    table = compare._slope_table(tests, [FRACTIONAL, 2])
    fitter = LocalSlopeFitter(tests.fit.periodogram, Sampling(True), table.index.to_numpy())
    intervals = []
    for model in (FRACTIONAL, 2):
        signal, noise = tests.signal_and_noise(model)
        hursts, errors = fitter.fit(tests.fit.periodogram.ordinates(signal + noise), signal, noise)
        intervals.append(stats.norm.interval(0.95, hursts, errors / np.sqrt(WEIGHT)))
    np.testing.assert_allclose(table["hurst"], np.mean(intervals[0], axis=0), atol=1e-9)
    np.testing.assert_allclose(table["lower"], np.min(intervals, axis=(0, 1)), atol=1e-9)
    np.testing.assert_allclose(table["upper"], np.max(intervals, axis=(0, 1)), atol=1e-9)


def test_one_factor_takes_the_verdicts_p_value_if_that_is_lower(estimate):
    assert estimate.verdict == "rough"
    unbeaten = dict.fromkeys(range(4), 0)
    scripted = ScriptedTests(estimate._fit, unbeaten, np.zeros(60))
    assert compare._p_value(estimate, scripted, 1, "log volatility") == estimate.p_values["log volatility"]
    assert compare._p_value(estimate, scripted, 2, "log volatility") == 1
    assert (
        compare._p_value(estimate, scripted, 1, "volatility") == 1
    )  # the verdict does not speak of this scale
