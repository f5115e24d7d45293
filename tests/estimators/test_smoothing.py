import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import roughstats as rs
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum
from roughstats.estimators.statespace.lift import lifted
from roughstats.estimators.statespace.smoother import filter_and_smooth
from testbed.histories import daily_series, fbm, hidden_and_seen


@pytest.mark.parametrize("hurst", [0.02, 0.1, 0.5, 0.8])
@pytest.mark.parametrize("reversion", [0.0, 0.004, 0.2])
@pytest.mark.parametrize("sampling", [Sampling(True), Sampling(False)])
def test_the_lift_has_the_fitted_spectrum(hurst, reversion, sampling):
    spectrum = Spectrum(sampling, hurst, reversion, 0.01, 0.005, -0.2, 0.5)
    model, signal = lifted(spectrum, 5000, 1.0)
    frequencies = np.geomspace(0.005, np.pi, 60)
    responses = 1 / (1 - np.outer(np.exp(-1j * frequencies), model.decays)) * signal
    found = np.einsum("fi,ij,fj->f", responses, model.shock_covariance, responses.conj()).real / (2 * np.pi)
    np.testing.assert_allclose(found, spectrum.of_signal(frequencies), rtol=0.05)


def test_filter_and_smoother_against_statsmodels():
    spectrum = Spectrum(Sampling(True), 0.12, 0.01, 0.01, 0.006, -0.2, 0.5)
    model, signal = lifted(spectrum, 400, 3.0)
    observations = 0.3 * fbm(0.12, 400, 0)
    observations[[0, 50, 51, 52, 200, 399]] = np.nan

    # There the noise is two states of its own, a shock and its lag, where ours has a correlated error.
    size = len(model.decays) - 1
    angle = np.arcsin(2 * spectrum.correlation) / 2
    peer = KalmanSmoother(1, size + 2, tolerance=0)
    peer.bind(observations[np.newaxis].copy(order="F"))
    peer["design"] = np.append(np.ones(size), spectrum.noise_std * np.array([np.cos(angle), np.sin(angle)]))
    transition, shocks, start = np.zeros((3, size + 2, size + 2))
    transition[:size, :size] = np.diag(model.decays[:size])
    transition[size + 1, size] = shocks[size, size] = start[size, size] = start[size + 1, size + 1] = 1
    shocks[:size, :size] = model.shock_covariance[:size, :size]
    start[:size, :size] = model.start_covariance[:size, :size]
    peer["transition"], peer["selection"], peer["state_cov"] = transition, np.eye(size + 2), shocks
    peer.initialize_known(np.zeros(size + 2), start)
    expected = peer.smooth()

    filtered, smoothed = filter_and_smooth(model, signal, observations)
    for ours, means, covariances in (
        (filtered, expected.filtered_state, expected.filtered_state_cov),
        (smoothed, expected.smoothed_state, expected.smoothed_state_cov),
    ):
        np.testing.assert_allclose(ours.means, means[:size].sum(axis=0), atol=1e-8)
        np.testing.assert_allclose(ours.variances, covariances[:size, :size].sum(axis=(0, 1)), atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Whittle model does not describe")  # one draw in a hundred
def test_error_and_coverage_against_the_hidden_variance():
    errors, covered = [], []
    for seed in range(20):
        exact, seen = hidden_and_seen(0.1, 0.3, 5000, 0.4, seed)
        table = rs.estimate_hurst(seen).smoothed()
        errors.append(np.sqrt(np.mean(np.log(table["variance"] / exact) ** 2)) / 0.4)
        covered.append(np.mean((table["lower"] < exact) & (exact < table["upper"])))
    assert np.mean(errors) < 0.65
    assert np.mean(covered) == pytest.approx(0.95, abs=4 * np.std(covered, ddof=1) / np.sqrt(len(covered)))


def test_bands_widen_across_missing_days_and_gaps_between_dates():
    series = daily_series(1000) * np.random.default_rng(1).lognormal(0, 0.3, 1000)
    series.iloc[500:540] = np.nan
    table = rs.estimate_hurst(series).smoothed()
    assert table.index.equals(series.index) and table.notna().all(axis=None)
    widths = np.log(table["upper"] / table["lower"])
    assert widths.iloc[520] > widths.iloc[500] > 1.1 * widths.iloc[400]
    without_rows = rs.estimate_hurst(series.dropna()).smoothed()
    np.testing.assert_allclose(without_rows, table.loc[without_rows.index], rtol=0.01)


def test_units_patterns_and_levels():
    series = daily_series(1000) * np.random.default_rng(1).lognormal(0, 0.3, 1000)
    series[series.index.day_of_week == 0] *= 3
    fit = rs.estimate_hurst(series)
    table = fit.smoothed()
    assert np.log(table["variance"] / series).groupby(series.index.day_of_week).mean().abs().max() < 0.05
    pd.testing.assert_frame_equal(
        rs.estimate_hurst(np.sqrt(series), kind="volatility").smoothed(), table, rtol=1e-5
    )
    assert (fit.smoothed(0.5)["upper"] < table["upper"]).all()
    assert table["filtered"].iloc[-1] == pytest.approx(table["variance"].iloc[-1])
    path = fbm(0.7, 500, 0)
    np.testing.assert_allclose(
        rs.estimate_hurst(path, kind="path", noise=0).smoothed()["path"], path, atol=1e-3
    )


def test_refusals():
    with pytest.raises(rs.InputError, match="level"):
        rs.estimate_hurst(daily_series()).smoothed(95)
    with pytest.raises(rs.InputError, match="Closing prices are too noisy"):
        rs.estimate_hurst(np.random.default_rng(0).standard_normal(500), kind="returns").smoothed()
