from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binom

import roughstats as rs
from testbed.histories import fbm, noisy_variance

white_fit = partial(rs.estimate_hurst, noise="white")


@pytest.mark.parametrize(
    ("symbol", "recorded"),
    [(".SPX", 0.161), (".FTSE", 0.191), (".N225", 0.130), (".GDAXI", 0.185), (".RUT", 0.119)],
)
def test_regression_on_recorded_estimates_of_indices(oxford_man, symbol, recorded):
    fit = white_fit(oxford_man[symbol])
    assert fit.hurst == pytest.approx(recorded, abs=0.02)
    # White noise does not describe the S&P 500, which is why it is not the default.
    assert fit.reliable == (fit.goodness_of_fit >= 0.01)
    assert fit.verdict == ("rough" if fit.reliable else "undecided")


@pytest.mark.slow
def test_bias_error_and_coverage_against_simulation():
    draws = 60
    cases = [
        (0.05, 0.4, 0),
        (0.1, 0.3, 0),
        (0.3, 0.1, 0),
        (0.5, 0.05, 0),
        (0.3, 0.25, 0.02),
        (0.5, 0.11, 0.02),
    ]
    misses = []
    for hurst, scale, reversion in cases:
        fits = [white_fit(noisy_variance(hurst, scale, 2500, seed, reversion)) for seed in range(draws)]
        errors = np.array([fit.hurst - hurst for fit in fits])
        assert abs(errors.mean()) < 0.02
        assert np.sqrt(np.mean(errors**2)) < 0.057
        misses.append(sum(not fit.conf_int()[0] <= hurst <= fit.conf_int()[1] for fit in fits))

    # The limits are binomial quantiles for a 95% interval, by case and over all cases.
    assert max(misses) <= binom.ppf(0.95, draws, 0.05)
    assert binom.ppf(0.025, 6 * draws, 0.05) <= sum(misses) <= binom.ppf(0.975, 6 * draws, 0.05)


@pytest.mark.slow
def test_other_parameters_against_truth():
    fits = [white_fit(noisy_variance(0.5, 0.1, 5000, seed, 0.02)) for seed in range(20)]
    noise = np.sqrt(2 / 78) / 2
    for name, truth in [("vol_of_vol", 0.1), ("mean_reversion", 0.02), ("noise_std", noise)]:
        values = np.array([getattr(fit, name) for fit in fits])
        assert abs(values.mean() - truth) < 3.5 * values.std() / np.sqrt(len(fits)), name


def test_profile_against_unbinned_likelihood_and_general_optimiser():
    variance = noisy_variance(0.2, 0.2, 1500, 3, 0.01)
    steps = np.diff(np.log(variance))
    w = 2 * np.pi * np.arange(1, (len(steps) + 1) // 2) / len(steps)
    transform, jump = np.fft.rfft(steps)[1 : len(w) + 1], (1 + np.exp(1j * w)) / 2
    d, aliases = 2 - 2 * np.cos(w), abs(w + 2 * np.pi * np.arange(-30, 31)[:, None])

    def deviance(hurst, reversion, log_noise):
        f = (
            d**2 * np.sum(aliases ** (-1 - 2 * hurst) / (aliases**2 + reversion**2), axis=0)
            + np.exp(log_noise) * d
        )
        information = np.sum(abs(jump) ** 2 / f)
        size = np.sum((transform * jump.conj()).real / f) / information
        residual = np.sum(abs(transform - size * jump) ** 2 / f)
        return (2 * len(w) - 1) * np.log(residual) + 2 * np.log(f).sum() + np.log(information)

    fit = white_fit(variance)
    best = minimize(lambda p: deviance(*p), [0.3, 0.02, -1], method="Nelder-Mead")
    assert fit.hurst == pytest.approx(best.x[0], abs=0.002)
    for level, critical in [(0.95, 3.841), (0.8, 1.642)]:
        for end in fit.conf_int(level):
            there = min(
                minimize(lambda p, end=end: deviance(end, *p), [start, -1], method="Nelder-Mead").fun
                for start in (0.001, 0.02)
            )
            assert there - best.fun == pytest.approx(critical, abs=0.15)


def test_smooth_volatility_is_not_called_rough_though_regressions_would():
    variance = noisy_variance(0.5, 0.05, 2500, 0)
    assert rs.estimate_hurst(variance, "autocorrelation").conf_int()[1] < 0.4
    fit = white_fit(variance)
    assert fit.verdict == "undecided"
    assert "cannot distinguish" in fit.summary()


def test_persistent_path_is_called_smooth():
    assert white_fit(fbm(0.8, 5000, 0), kind="path").verdict == "smooth"


def test_boundary_gets_a_note():
    twice_summed = np.cumsum(fbm(0.5, 2000, 0))
    assert any("boundary H = 1" in note for note in white_fit(twice_summed, kind="path").notes)
