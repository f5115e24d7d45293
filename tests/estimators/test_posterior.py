import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.special import logsumexp, zeta
from scipy.stats import binom

import roughstats as rs
from roughstats.estimators.spectral.marginal import LOG_MASS, Priors, integrate_at
from roughstats.estimators.spectral.periodogram import periodogram
from roughstats.estimators.spectral.posterior import posterior
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum, fastest_reversion
from testbed.histories import fbm, moving_average_noise, noisy_variance, variance_with_noise


def shape(frequencies, hurst, reversion, sampling):
    return Spectrum(sampling, hurst, reversion, 1.0, 0.0, 0.0, 0.0).of_signal(frequencies)


@pytest.mark.parametrize("hurst", [0.02, 0.3, 0.8])
@pytest.mark.parametrize("averaged", [True, False])
def test_spectrum_against_hurwitz_zeta(hurst, averaged):
    w = np.linspace(0.01, np.pi, 50)
    decay = 2 * hurst + (3 if averaged else 1)
    exact = (zeta(decay, w / (2 * np.pi)) + zeta(decay, 1 - w / (2 * np.pi))) / (2 * np.pi) ** decay
    exact *= 2 - 2 * np.cos(w) if averaged else 1
    np.testing.assert_allclose(shape(w, hurst, 0.0, Sampling(averaged)), exact, rtol=5e-4)


def test_spectrum_across_nights_against_the_covariance_of_an_ornstein_uhlenbeck_process():
    day, night, k, days = 6, 11.5, 0.2, 150
    times = (np.arange(days)[:, None] * (day + night) + np.arange(day)).ravel()
    covariance = np.exp(-k * abs(times[:, None] - times)) * 2 * (np.cosh(k) - 1) / k**2
    np.fill_diagonal(covariance, 2 * (k - 1 + np.exp(-k)) / k**2)
    w = np.linspace(0.05, 3.1, 25)
    expected = [
        np.sum(covariance * toeplitz(np.cos(each * np.arange(len(times))))) / len(times) for each in w
    ]
    np.testing.assert_allclose(2 * k * shape(w, 0.5, k, Sampling(True, day, night)), expected, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "variance",
    [noisy_variance(0.1, 0.3, 600, 0), variance_with_noise(0.5, 0.05, 2500, 0.4, 0.2, 1)],
    ids=["little noise", "much noise"],
)
def test_posterior_against_a_plain_grid(variance):
    data = periodogram(np.log(variance))
    w, counts, products = data
    hursts, logs = (np.arange(50) + 0.5) / 50, []
    shares = np.sin((np.arange(90) + 0.5) * np.pi / 180)[:, None, None] ** 2
    r = (0.7 * (np.arange(25) + 0.5) / 25 - 0.35)[:, None]
    for hurst in hursts:
        reversions = np.geomspace(w[0] / 2, fastest_reversion(hurst), 25)[1::2]
        masses = np.sqrt(reversions) * np.exp(-reversions / 0.15)
        cells = []
        for k, mass in zip([0, *reversions], [0.25, *(0.75 * masses / masses.sum())], strict=True):
            g = shape(w, hurst, k, Sampling(True))
            g /= np.average(g, weights=counts * (1 - np.cos(w)))
            f = (1 - shares) * g + shares * (1 + 2 * r * np.cos(w)) / (1 - r)
            series, cross, jump = np.moveaxis((1 / f) @ products.T, -1, 0)
            likelihood = -(counts.sum() - 0.5) * np.log(series - cross**2 / jump) - np.log(f) @ counts
            cells.append(logsumexp(likelihood - np.log(jump) / 2 - r.T**2 / (2 * 0.15**2)) + np.log(mass))
        logs.append(logsumexp(cells))
    masses = np.append(0, np.cumsum(np.exp(logs - logsumexp(logs))))
    expected = np.interp([0.5, 0.025, 0.975], masses, np.arange(51) / 50)
    found = posterior(data, [Sampling(True)])
    np.testing.assert_allclose([found.spectrum.hurst, *found.interval(0.95)], expected, atol=0.006)


def test_the_odds_of_no_noise_against_a_plain_grid():
    data = periodogram(fbm(0.3, 2500, 0) + moving_average_noise(2500, 0.8, 0.0, 1))
    w, counts, products = data
    sampling = Sampling(averaged=False)
    g = shape(w, 0.3, 0.0, sampling)
    g /= np.average(g, weights=counts * (1 - np.cos(w)))

    def log_likelihood(f):
        series, cross, jump = np.moveaxis((1 / f) @ products.T, -1, 0)
        return (
            -(counts.sum() - 0.5) * np.log(series - cross**2 / jump) - np.log(f) @ counts - np.log(jump) / 2
        )

    shares = np.sin((np.arange(200) + 0.5) * np.pi / 400)[:, None, None] ** 2  # quantiles of the arcsine law
    r = 0.7 * (np.arange(25) + 0.5) / 25 - 0.35
    weights = np.exp(-(r**2) / (2 * 0.15**2))
    noisy = (1 - shares) * g + shares * (1 + 2 * r[:, None] * np.cos(w)) / (1 - r[:, None])
    with_noise = logsumexp(log_likelihood(noisy), b=weights / weights.sum() / len(shares))
    expected = np.log(0.2 / 0.8) + log_likelihood(g) - with_noise

    rows = integrate_at(data, sampling.terms(w)(0.3), 0.3, 0.0, 1.0, Priors(no_noise=0.2))
    noisy_mass, exact_mass = rows[:2, LOG_MASS]  # the two rows without mean reversion
    assert exact_mass - noisy_mass == pytest.approx(expected, abs=0.1)  # the error of Laplace's method


@pytest.mark.slow
def test_exact_fractional_brownian_motion_is_covered():
    fits = [rs.estimate_hurst(fbm(0.1, 2500, seed), kind="path") for seed in range(60)]
    missed = sum(not fit.conf_int()[0] < 0.1 < fit.conf_int()[1] for fit in fits)
    assert missed <= binom.ppf(0.99, len(fits), 0.05)
    assert np.mean([fit.hurst for fit in fits]) == pytest.approx(0.1, abs=0.015)
    assert np.median([fit.noise_std for fit in fits]) == 0


@pytest.mark.slow
def test_measures_of_one_volatility_agree_and_match_recorded_values(shared):
    path = shared / "samples" / "oxford_man_v03_spx.csv"
    series = [rs.read_realized(path, column=name) for name in ("medrv", "bv", "rk_th2", "rv5", "rk_parzen")]
    hursts = [rs.estimate_hurst(each).hurst for each in [*series, rs.datasets.sp500()]]
    assert np.ptp(hursts) < 0.05
    assert hursts == pytest.approx([0.096, 0.093, 0.113, 0.099, 0.099, 0.098], abs=0.02)


def test_windows_do_not_jump(oxford_man):
    assert rs.rolling_hurst(oxford_man[".SPX"], 1000, step=100)["hurst"].diff().abs().max() < 0.2


@pytest.mark.slow
def test_correlated_noise_against_simulation():
    draws = 100
    errors = []  # for each case, how often the interval, the verdict and the test of fit were wrong
    for hurst, scale, noise_std, correlation in [
        (0.1, 0.3, 0.3, -0.2),
        (0.1, 0.3, 0.3, 0.2),
        (0.5, 0.05, 0.4, 0.2),
    ]:
        rows = []
        for seed in range(draws):
            fit = rs.estimate_hurst(variance_with_noise(hurst, scale, 2500, noise_std, correlation, seed))
            rows.append((fit.hurst, *fit.conf_int(), fit.verdict, fit.goodness_of_fit, fit.noise_correlation))
        fits = pd.DataFrame(rows, columns=["hurst", "lower", "upper", "verdict", "p_value", "correlation"])
        assert abs(fits["hurst"].mean() - hurst) < 0.04 + 2 * fits["hurst"].sem()
        assert abs(fits["p_value"].mean() - 0.5) < 3.5 * np.sqrt(1 / 12 / draws)
        assert fits["correlation"].mean() / correlation > 0.3  # the prior shrinks it
        is_missed = (hurst < fits["lower"]) | (hurst > fits["upper"])
        is_wrong = (fits["verdict"] == "rough") != (hurst < 0.5)
        errors.append([is_missed.sum(), is_wrong.sum(), (fits["p_value"] < 0.05).sum()])

    # Each kind of error has a chance of at most 5%. The limits are binomial quantiles, by case and over all cases.
    assert np.max(errors) <= binom.ppf(0.99, draws, 0.05)
    assert np.sum(errors, axis=0).max() <= binom.ppf(0.975, 3 * draws, 0.05)


def test_a_long_series_pins_every_parameter():
    size = 400_000
    fit = rs.estimate_hurst(fbm(0.3, size, 0) + moving_average_noise(size, 2.0, -0.2, 1), kind="path")
    assert abs(fit.hurst - 0.3) < 3.5 * fit.std_error < 0.02
    assert [fit.vol_of_vol, fit.noise_std, fit.noise_correlation] == pytest.approx([1, 2, -0.2], rel=0.06)


def test_known_noise_narrows_the_interval_and_too_little_lowers_h():
    variance = variance_with_noise(0.3, 0.1, 5000, 0.3, 0.0, 0)
    free, known = rs.estimate_hurst(variance), rs.estimate_hurst(variance, noise=0.3)
    assert known.noise_std == pytest.approx(0.15)
    assert abs(known.hurst - 0.3) < 3 * known.std_error < 3 * free.std_error
    assert rs.estimate_hurst(variance, noise=0).hurst < 0.02
    exact = rs.estimate_hurst(fbm(0.3, 5000, 0), kind="path", noise=0)
    assert abs(exact.hurst - 0.3) < 3.5 * exact.std_error < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["correlated", "white", 0.2])
def test_posterior_is_a_density_that_matches_the_interval(noise):
    fit = rs.estimate_hurst(noisy_variance(0.3, 0.1, 2500, 0), noise=noise)
    inside = fit.posterior.loc[slice(*fit.conf_int())]
    assert np.trapezoid(fit.posterior, fit.posterior.index) == pytest.approx(1)
    assert np.trapezoid(inside, inside.index) == pytest.approx(0.95, abs=0.015)
    np.testing.assert_array_equal(fit.plot().axes[1].lines[0].get_ydata(), fit.posterior)


def test_heston_is_also_tested_on_variance_and_rough_heston_is_still_found():
    terms = {"v0": 0.04, "theta": 0.04, "kappa": 3, "rho": -0.7}
    smooth, rough = (
        rs.estimate_hurst(rs.simulate_realized(model, 5000, rng=0))
        for model in (rs.Heston(nu=0.45, **terms), rs.RoughHeston(hurst=0.1, nu=0.15, **terms))
    )
    assert list(smooth.p_values) == list(rough.p_values) == ["log volatility", "volatility", "variance"]
    assert (smooth._verdict.at_own_period, rough._verdict.at_own_period) == ("undecided", "rough")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "pink"}, "'correlated', 'white'"),
        ({"noise": -1}, r"noise must be in \[0"),
        ({"noise": True}, "must be a number"),
        ({"noise": "white", "method": "nlls"}, "'nlls' has no option noise"),
    ],
)
def test_bad_noise(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.estimate_hurst(noisy_variance(0.1, 0.3, 100, 0), **options)


@pytest.mark.parametrize("noise", ["correlated", "white", 0.2])
def test_parameters_match_the_attributes(noise):
    fit = rs.estimate_hurst(noisy_variance(0.3, 0.1, 2500, 0), noise=noise)
    table = fit.parameters
    assert list(table) == ["estimate", "lower", "upper"]
    assert list(table["estimate"]) == [getattr(fit, name) for name in table.index]
    assert tuple(table.loc["hurst"])[1:] == fit.conf_int()
    assert table["estimate"].between(table["lower"], table["upper"]).all()
