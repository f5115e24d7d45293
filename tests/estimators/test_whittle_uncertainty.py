"""Whittle's intervals, standard errors, p-values and bands, each against an independent calculation."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import toeplitz
from scipy.special import gamma, logsumexp, softmax
from statsmodels.stats.diagnostic import acorr_ljungbox

import roughstats as rs
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.spectral import parameters, verdict
from roughstats.estimators.spectral.fit_checks import goodness_check
from roughstats.estimators.spectral.posterior import Posterior
from roughstats.estimators.spectral.profile import Profile
from roughstats.estimators.spectral.residuals import Misfit, Residuals
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum, fastest_reversion
from roughstats.estimators.statespace.lift import lifted
from testbed.histories import fbm, moving_average_noise, smooth_variance, variance_with_noise

BARTLETT = 1.2


@pytest.fixture(scope="module")
def clustered():
    """The estimate of a noisy path whose changes are large and small by turns, so that its likelihood is tempered."""
    steps = np.diff(fbm(0.25, 1501, 0) + moving_average_noise(1501, 0.7, 0.1, 1))
    sizes = np.where(np.arange(1500) // 100 % 2, 2.0, 1.0)
    return rs.estimate_hurst(np.cumsum(sizes * steps), kind="path", averaged=True)


def grid_log_likelihood(fit, hurst, reversions, masses):
    """Integrate the tempered likelihood at one H on a plain grid of the noise's share and correlation.

    The mean reversion takes the given values with the given prior masses. The scale and the end jump have closed forms.
    """
    w, counts, products = fit.periodogram
    shares = (
        np.sin((np.arange(40) + 0.5) * np.pi / 80)[:, None, None] ** 2
    )  # equally likely under the arcsine law
    r = (0.7 * (np.arange(15) + 0.5) / 15 - 0.35)[:, None]
    logs = []
    for reversion in reversions:
        g = Spectrum(Sampling(True), hurst, reversion, 1.0, 0.0, 0.0, 0.0).of_signal(w)
        g /= np.average(g, weights=counts * (1 - np.cos(w)))
        f = (1 - shares) * g + shares * (1 + 2 * r * np.cos(w)) / (1 - r)
        series, cross, jump = np.moveaxis((1 / f) @ products.T, -1, 0)
        restricted = (
            -(counts.sum() - 0.5) * np.log(series - cross**2 / jump) - np.log(f) @ counts - np.log(jump) / 2
        )
        logs.append(logsumexp(fit.weight * restricted + stats.norm(0, 0.15).logpdf(r.T)))
    return logsumexp(logs, b=masses)


def grid_log_posterior(fit, hurst):
    """Integrate on the grid under the documented prior of the mean reversion."""
    reversions = np.geomspace(fit.periodogram.frequencies[0] / 2, fastest_reversion(hurst), 25)[1::2]
    masses = reversions * stats.gamma(0.5, scale=0.15).pdf(reversions)
    return grid_log_likelihood(fit, hurst, [0, *reversions], [0.25, *(0.75 * masses / masses.sum())])


# The intervals of H


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_posterior_interval_and_gain_against_a_beta_law(level):
    law = stats.beta(4, 12)
    hursts = np.arange(2001) / 2000
    posterior = Posterior(None, pd.Series(law.pdf(hursts), hursts))
    assert posterior.interval(level) == pytest.approx(law.interval(level), abs=1e-5)
    assert posterior.gain == pytest.approx(law.logpdf(3 / 14) - law.logpdf(0.5), abs=1e-5)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_profile_interval_gain_and_density_against_a_normal_likelihood(level):
    law = stats.norm(0.3, 0.06)
    hursts = np.arange(21) / 20
    profile = Profile(None, hursts, ((hursts - 0.3) / 0.06) ** 2)
    assert profile.interval(level) == pytest.approx(law.interval(level), abs=1e-12)
    assert profile.gain == pytest.approx(law.logpdf(0.3) - law.logpdf(0.5), rel=1e-12)
    np.testing.assert_allclose(profile.density, law.pdf(profile.density.index), atol=1e-4)


def test_estimate_interval_and_standard_error_against_the_integrated_posterior(clustered):
    density = clustered.posterior
    cumulative = cumulative_trapezoid(density, density.index, initial=0)
    median, q025, q10, q90, q975 = np.interp([0.5, 0.025, 0.1, 0.9, 0.975], cumulative, density.index)
    assert clustered.hurst == pytest.approx(median, rel=1e-9)
    assert clustered.conf_int() == pytest.approx((q025, q975), rel=1e-9)
    assert clustered.conf_int(0.8) == pytest.approx((q10, q90), rel=1e-9)
    assert clustered.std_error == pytest.approx((q975 - q025) / (2 * stats.norm.ppf(0.975)), rel=1e-9)


def test_tempering_weight_against_its_definition(clustered):
    squares = clustered._fit.residuals.values**2
    inflation = np.mean([np.mean(squares[lag:] * squares[:-lag]) for lag in range(3, 21)])
    assert inflation > 1.25
    assert clustered._fit.weight == pytest.approx(1 / inflation, rel=1e-10)


def test_tempered_posterior_against_a_plain_grid(clustered):
    hursts = [0.05, 0.15, 0.25, 0.35, 0.5]
    expected = np.array([grid_log_posterior(clustered._fit, hurst) for hurst in hursts])
    found = np.log(clustered.posterior.loc[hursts].to_numpy())
    # Laplace's method errs by about 0.1 far out in the tail. Without tempering, the error there would be over 1.
    np.testing.assert_allclose(found - found.mean(), expected - expected.mean(), atol=0.15)


# The test of the residuals


def test_residuals_recover_the_shocks_of_an_autoregression():
    shocks = np.random.default_rng(0).standard_normal(4001)
    series = sm.tsa.arma_generate_sample([1, -0.8], [1], 4001, distrvs=lambda size: shocks)
    w = np.geomspace(1e-3, np.pi, 400)
    residuals = Residuals.under(series, 1 / np.abs(1 - 0.8 * np.exp(-1j * w)) ** 2, w)
    # The filter does not preserve phases, so compare the moduli of the Fourier transforms.
    found = np.abs(np.fft.rfft(residuals.values))[1:]
    expected = np.abs(np.fft.rfft(shocks[1:] / shocks[1:].std()))[1:]
    assert np.sqrt(np.mean((found - expected) ** 2) / np.mean(expected**2)) < 0.02


def test_short_lags_against_statsmodels_ljung_box():
    """Residuals of plus or minus 1 give every lag a variance of 1, and 80 of them have only the 20 short lags."""
    signs = np.random.default_rng(0).permutation(np.repeat([-1.0, 1.0], 40))
    ljung_box = acorr_ljungbox(signs, lags=[20])["lb_stat"].item()
    expected = stats.chi2.sf(
        ljung_box * 80 / 82, 20 - 2.5
    )  # Ljung and Box have n + 2 where the package has n
    assert Residuals(signs).goodness_of_fit().p_value == pytest.approx(expected, rel=1e-10)


def plain_goodness_of_fit(residuals, day=1):
    """Combine a chi-squared test of 20 robust autocorrelations with a test of the largest of 280 more."""
    statistics = []
    for lag in range(1, 301):
        products = residuals[lag:] * residuals[:-lag]
        is_whole_days = day > 1 and lag % day == 0
        statistics.append(1.0 if is_whole_days else products.sum() ** 2 / np.sum(products**2))
    short = stats.chi2.sf(sum(statistics[:20]), 20 - 2.5)
    long = 1 - stats.chi2.cdf(max(statistics[20:]), 1) ** 280
    return 1 - (1 - min(short, long)) ** 2


@pytest.mark.parametrize(("lag", "day"), [(3, 1), (63, 1), (63, 7)])
def test_goodness_of_fit_against_its_definition(lag, day):
    residuals = moving_average_noise(1500, 1.0, 0.13, 0, lag)
    misfit = Residuals(residuals).goodness_of_fit(day)
    assert misfit.p_value == pytest.approx(plain_goodness_of_fit(residuals, day), rel=1e-6)
    assert (misfit.lag == lag) == (day == 1)


def test_reported_goodness_of_fit_against_its_definition(clustered):
    expected = plain_goodness_of_fit(clustered._fit.residuals.values)
    assert clustered.goodness_of_fit == pytest.approx(expected, rel=1e-8)


def test_the_check_of_fit_fails_below_one_percent():
    assert goodness_check(Misfit(0.0101, 1)).passed
    assert not goodness_check(Misfit(0.0099, 1)).passed


# The verdict


def test_slow_factors_p_value_against_scipys_chi_square(clustered):
    ratio = 2 * np.log(clustered.posterior.max() / clustered.posterior.loc[0.5])
    test = verdict.smooth_test(clustered._fit)
    assert test.slow == pytest.approx(stats.chi2.sf(ratio / BARTLETT, 1), rel=1e-9)
    assert clustered.p_values == {"the path": max(test.slow, test.fast)}


def test_fast_factors_p_value_against_a_plain_grid():
    estimate = rs.estimate_hurst(smooth_variance({0.2: 0.5, 0.01: 0.7}, 1000, 0.2, 0))
    log_uniform = np.geomspace(0.1, 2.0, 81)[1::2]
    fast = grid_log_likelihood(estimate._fit, 0.5, log_uniform, np.full(40, 1 / 40))
    best = grid_log_posterior(estimate._fit, estimate.posterior.idxmax())
    ratio = BARTLETT * stats.chi2.isf(verdict.smooth_test(estimate._fit).fast, 1)
    assert ratio == pytest.approx(2 * (best - fast), rel=0.02)


@pytest.mark.parametrize(
    ("second", "p_value", "value"),
    [
        (verdict.SmoothTest(0.2, slow=0.049, fast=0.001), 0.049, "rough"),
        (verdict.SmoothTest(0.2, slow=0.051, fast=0.001), 0.051, "undecided"),
        (verdict.SmoothTest(0.2, slow=0.001, fast=0.051), 0.051, "undecided"),
        (verdict.SmoothTest(0.7, slow=0.001, fast=0.001), 0.02, "undecided"),
    ],
)
def test_the_verdict_takes_the_largest_p_value_of_the_deciding_scales(second, p_value, value):
    tests = {
        "log volatility": verdict.SmoothTest(0.1, slow=0.01, fast=0.02),
        "volatility": verdict.SmoothTest(0.5, slow=0.9, fast=0.9),
        "variance": second,
    }
    found = verdict.Verdict(tests, ("log volatility", "variance"), (1.0, 100.0), False, PeriodUnit())
    assert (found.p_value, found.value) == (p_value, value)


def test_regression_of_size_on_level_against_statsmodels():
    logs = pd.Series(0.3 * fbm(0.2, 400, 0))
    sizes = logs.diff().abs().iloc[6:-5]
    levels = logs.rolling(5).mean().shift(2) + logs.rolling(5).mean().shift(-5)
    expected = sm.OLS(np.log(sizes + 0.1 * sizes.median()), sm.add_constant(levels[sizes.index])).fit(
        cov_type="HC0"
    )
    found = verdict._regress_size_on_level(logs.to_numpy())
    assert found == pytest.approx((expected.params.iloc[1], expected.bse.iloc[1]), rel=1e-9)


# The other parameters' intervals


class UnitNormals:
    """Stands in for a generator. Its three draws are small steps along the axes, which reveal a covariance exactly."""

    STEP = 1e-5

    def standard_normal(self, shape):
        return self.STEP * np.eye(3)


def test_draws_of_the_noise_against_a_numerical_fisher_information(clustered):
    fit = clustered._fit
    centre = fit.spectrum
    w, counts, _ = fit.periodogram

    def spectrum_at(point):
        vol_of_vol, noise_std, correlation = point
        signal = centre.signal * (vol_of_vol / centre.vol_of_vol) ** 2
        return centre._replace(signal=signal, noise=noise_std**2 / (2 * np.pi), correlation=correlation)

    point = np.array([centre.vol_of_vol, centre.noise_std, centre.correlation])
    bumped = [spectrum_at(point + bump).of_series(w) for bump in 1e-7 * np.eye(3)]
    jacobian = np.log(bumped / centre.of_series(w)) / 1e-7
    information = fit.weight * (jacobian * counts) @ jacobian.T + np.diag([0, 0, 0.15**-2])

    draws = parameters._draw_around(fit, centre, UnitNormals())
    root = (draws[:, [1, 3, 4]] - point) / UnitNormals.STEP
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(information), rtol=1e-4)

    def noise_share(spectrum):
        return counts @ (4 * np.sin(w / 2) ** 2 * spectrum.of_noise(w)) / (counts @ spectrum.of_steps(w))

    changes = [noise_share(spectrum_at(draw[[1, 3, 4]])) - noise_share(centre) for draw in draws]
    np.testing.assert_allclose(draws[:, 5] - centre.noise_share, changes, rtol=0.01)


def test_draws_of_the_mean_reversion_against_a_plain_grid(clustered):
    fit = clustered._fit
    reversions = np.geomspace(fit.periodogram.frequencies[0] / 2, 0.25, 101)[1::2]
    priors = reversions * stats.gamma(0.5, scale=0.15).pdf(reversions)
    masses = zip([0, *reversions], [0.25, *(0.75 * priors / priors.sum())], strict=True)
    expected = softmax([grid_log_likelihood(fit, 0.3, [reversion], [mass]) for reversion, mass in masses])

    # Evenly spaced quantiles stand in for random draws.
    evenly = SimpleNamespace(
        choice=lambda _, __, p: np.searchsorted(np.cumsum(p), (np.arange(1000) + 0.5) / 1000)
    )
    drawn = np.array([cell.reversion for cell in parameters._draw_cells(fit, 0.3, evenly)])

    assert np.mean(drawn == 0) == pytest.approx(expected[0], abs=0.005)
    assert drawn.mean() == pytest.approx(expected[1:] @ reversions, rel=0.02)


@pytest.mark.slow
def test_parameter_intervals_against_the_lognormal_error_of_heavy_tails(clustered, monkeypatch):
    """With every draw at the estimate, all that is left is what heavy tails add to the error of the scale."""
    fit = clustered._fit
    residuals = np.random.default_rng(0).standard_t(4, 700)
    residuals /= residuals.std()
    estimates = [fit.spectrum.hurst, 2.0, 0.0, 3.0, 0.0, 0.5]
    monkeypatch.setattr(parameters, "_draw_cells", lambda *_: [fit.spectrum])
    monkeypatch.setattr(parameters, "_draw_around", lambda *_: np.tile(estimates, (1000, 1)))
    spectrum = fit.spectrum._replace(noise=3.0**2 / (2 * np.pi))
    spectrum = spectrum._replace(signal=spectrum.signal * (2.0 / spectrum.vol_of_vol) ** 2)
    table = parameters.parameter_intervals(
        replace(fit, evidence=replace(fit.evidence, spectrum=spectrum), residuals=Residuals(residuals))
    )

    # The variance of the mean square, from its lowest 700 / (2 x 20) cosines, less the tempered Gaussian variance.
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 18), np.arange(700) + 0.5) / 700)
    extra_variance = np.mean((cosines @ residuals**2 / 700) ** 2) - 2 / (700 * fit.weight)
    log_half_width = stats.norm.ppf(0.975) * np.sqrt(extra_variance) / 2
    for name in ("vol_of_vol", "noise_std"):
        ends = np.log(table.loc[name, ["lower", "upper"]] / table.loc[name, "estimate"])

        np.testing.assert_allclose(ends, [-log_half_width, log_half_width], rtol=0.02)


@pytest.mark.slow
def test_interval_of_vol_of_vol_against_the_asymptotic_normal_law():
    """On a long path without noise, the posterior of H and the log scale is normal, with Fisher's information."""
    fit = rs.estimate_hurst(fbm(0.3, 4000, 0), kind="path", noise=0)
    spectrum = fit._fit.spectrum
    w, counts, _ = fit._fit.periodogram

    def log_density(hurst):
        return np.log(
            spectrum._replace(hurst=hurst).of_signal(w) * gamma(2 * hurst + 1) * np.sin(np.pi * hurst)
        )

    jacobian = np.array([np.full(len(w), 2), (log_density(fit.hurst + 1e-6) - log_density(fit.hurst)) / 1e-6])
    errors = np.sqrt(np.diag(np.linalg.inv(fit._fit.weight * (jacobian * counts) @ jacobian.T)))
    table = fit.parameters
    width = np.log(table.loc["vol_of_vol", "upper"] / table.loc["vol_of_vol", "lower"])

    assert width == pytest.approx(2 * stats.norm.ppf(0.975) * errors[0], rel=0.03)
    assert fit.std_error == pytest.approx(errors[1], rel=0.01)


@pytest.mark.parametrize("transform", ["log", "level"])
def test_known_noise_on_each_scale_against_a_lognormal_law(transform):
    variance = variance_with_noise(0.2, 0.2, 300, 0.4, 0.0, 0)
    fit = rs.estimate_hurst(variance, noise=0.4, transform=transform)
    expected = 0.2  # in log volatility, which is half of log variance
    if transform == "level":
        factor = stats.lognorm(0.2)
        expected = np.sqrt(np.mean(variance) * factor.var() / factor.moment(2))
    assert fit.noise_std == pytest.approx(expected, rel=1e-9)


# The smoother's bands


def test_smoothed_and_filtered_bands_against_gaussian_conditioning():
    variance = variance_with_noise(0.2, 0.2, 150, 0.4, 0.2, 0)
    variance[[40, 41, 90]] = np.nan
    fit = rs.estimate_hurst(variance)
    table = fit.smoothed(0.8)
    logs = np.log(variance) / 2
    is_observed = ~np.isnan(logs)

    # The signal is a stationary sum of factors plus a vague level, and the noise a moving average.
    model, weights = lifted(fit._fit.spectrum, 150, 100 * np.nanvar(logs))
    by_lag = model.decays ** np.arange(150)[:, None] @ (weights * (model.start_covariance @ weights))
    signal = toeplitz(by_lag)
    noise = fit.noise_std**2 * toeplitz([1, fit.noise_correlation, *np.zeros(148)])

    def band(period, given):
        regression = np.linalg.solve((signal + noise)[np.ix_(given, given)], signal[given, period])
        mean = np.nanmean(logs) + regression @ (logs[given] - np.nanmean(logs))
        std = np.sqrt(signal[period, period] - regression @ signal[given, period])
        return np.exp(2 * stats.norm.ppf([0.5, 0.1, 0.9], mean, std))

    for period in (0, 41, 75, 149):
        so_far = is_observed & (np.arange(150) <= period)
        expected = [*band(period, is_observed), *band(period, so_far)]
        np.testing.assert_allclose(table.iloc[period], expected, rtol=1e-7)
