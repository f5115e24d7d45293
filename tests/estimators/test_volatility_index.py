"""The H behind a volatility index: its spectrum, its estimate, and what happens when the window is left out."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import fft

import roughstats as rs
from roughstats._results.text_tables import rounded
from roughstats.estimators.gate.indices import window_in_periods
from roughstats.estimators.sample import prepare
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum
from roughstats.readers.realized.index_windows import implied_days_by_name
from testbed.indices import LognormalIndex, fractional_kernel


def dated_index(days=1500, hurst=0.1, rng=0):
    values = LognormalIndex(fractional_kernel(hurst), days)(rng)
    return pd.Series(values, pd.bdate_range("2010-01-04", periods=days, name="Date"), name="Close")


@pytest.fixture
def index_file(tmp_path):
    path = tmp_path / "VIX.csv"
    dated_index().round(3).to_csv(path)
    return path


def shape(sampling, hurst, reversion, frequencies):
    return Spectrum(sampling, hurst, reversion, 1.0, 0.0, 0.0, 0.0).of_signal(frequencies)


@pytest.mark.parametrize(
    ("hurst", "reversion", "window"),
    [
        (0.1, 0.0, 20.7),
        (0.02, 0.05, 20.7),
        (0.3, 0.01, 6.2),
        (0.1, 0.02, 0.7),
        (0.7, 0.02, 63.0),
        (0.3, 1.0, 252.0),
    ],
)
def test_the_spectrum_equals_the_fourier_transform_of_the_kernel(hurst, reversion, window):
    # A daily change is a moving average of shocks. Each time of day adds the squared transform of its weights.
    integral = fractional_kernel(hurst, reversion)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    roots = (nodes + 1) / 2
    lags = roots[:, np.newaxis] ** 2 + np.arange(4096)
    responses = (integral(lags + window) - integral(lags)) / window
    powers = np.abs(fft.rfft(np.diff(responses, prepend=0))) ** 2
    chosen = np.array([30, 100, 300, 1000, 2000])
    frequencies = 2 * np.pi * chosen / 4096
    expected = (weights * roots) @ powers[:, chosen] / (2 - 2 * np.cos(frequencies))
    found = shape(Sampling(averaged=False, window=window), hurst, reversion, frequencies)
    assert found == pytest.approx(expected, rel=0.004)


@pytest.mark.parametrize("reversion", [0.01, 2.0])
def test_one_smooth_factor_gives_an_autoregression(reversion):
    frequencies = np.array([0.01, 0.3, 3.0])
    loading = -np.expm1(-21 * reversion) / (21 * reversion)
    expected = loading**2 * np.sinh(reversion) / (2 * reversion * (np.cosh(reversion) - np.cos(frequencies)))
    found = shape(Sampling(averaged=False, window=21.0), 0.5, reversion, frequencies)
    assert found == pytest.approx(expected, rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.1, 0.3])
def test_it_recovers_the_hurst_exponent_of_simulated_indices(hurst):
    draw = LognormalIndex(fractional_kernel(hurst), 5000)
    fits = [rs.estimate_hurst(draw(seed), kind="volatility", implied_days=30) for seed in range(20)]
    # The estimates have a standard deviation of 0.04, so this allows three standard errors and a bias of 0.02.
    assert np.mean([fit.hurst for fit in fits]) == pytest.approx(hurst, abs=0.047)
    assert sum(fit.conf_int()[0] < hurst < fit.conf_int()[1] for fit in fits) >= 16
    assert rs.estimate_hurst(draw(0), kind="volatility").conf_int()[0] > hurst


@pytest.mark.parametrize(("spacing", "periods"), [("D", 30), ("B", 30 * 5 / 7), ("W", 30 / 7)])
def test_the_dates_convert_calendar_days_to_periods(spacing, periods):
    series = dated_index(600).set_axis(pd.date_range("2010-01-04", periods=600, freq=spacing))
    with_a_hole = series.drop(series.index[200:300])
    sample = prepare(with_a_hole, "volatility", averaged=False)
    assert window_in_periods(sample, 30) == pytest.approx(periods, rel=0.01)


@pytest.mark.parametrize(
    ("names", "days"),
    [
        (("", "VIX", "VIX9D_History.csv"), 9),
        (("^VIX3M", "^VIX3M", "vix.csv"), 92),
        (("", "VXVCLS", "fredgraph.csv"), 92),
        (("VIX", "VIX", "vix1y_and_vix.csv"), 30),
        (("", "VIX", "prices.csv"), 30),
    ],
)
def test_the_name_gives_the_window(names, days):
    assert implied_days_by_name(*names) == days


@pytest.mark.slow
def test_an_index_from_a_file_is_never_taken_as_realized_in_silence(index_file):
    index = rs.read_realized(index_file)
    returns = np.sqrt(index) * np.random.default_rng(0).standard_normal(len(index))
    results = [
        rs.estimate_hurst(index),
        rs.estimate_hurst(index, "qvariation"),
        rs.hurst_break(index),
        rs.rolling_hurst(index, 1400, step=100),
        rs.hurst_by_timescale(index, [2]),
        rs.leverage(index, returns),
        rs.compare_timescales(index, periods=["1D"], methods="qvariation"),
    ]
    assert "volatility index" not in rs.forecast(index, 1, methods="har").checks.index
    for result in results:
        assert not result.checks.loc["volatility index", "passed"]
    assert "implied_days=30" in results[0].summary()
    assert results[0].verdict == "undecided"
    assert "volatility index" not in rs.estimate_hurst(index, "qvariation", implied_days=0).checks.index
    assert rs.rolling_hurst(index, 1400, step=100, implied_days=30)["reliable"].all()
    assert rs.hurst_by_timescale(index, [1, 2], implied_days=30)["reliable"].all()


@pytest.mark.slow
def test_the_commands_lead_with_it(run, index_file, tmp_path):
    def record(*flags):
        return json.loads(run("estimate", index_file, "--json", *flags)[1])["series"][0]

    found = record()
    expected = rs.estimate_hurst(rs.read_realized(index_file), implied_days=30)
    assert next(iter(found["estimates"])) == "whittle_implied"
    assert found["estimates"]["whittle_implied"]["hurst"] == expected.hurst
    assert (found["reliable"], found["factors"]["reliable"]) == (True, True)
    assert not found["estimates"]["whittle"]["reliable"]
    longer = record("--implied-days", 91, "--no-factors")["estimates"]["whittle_implied"]
    assert (longer["implied_days"], longer["hurst"] != expected.hurst) == (91, True)
    assert "whittle_implied" not in record("--implied-days", 0, "--no-factors")["estimates"]

    run("report", index_file, "--output", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "volatility behind VIX" in page
    assert f"centred on {rounded(expected.hurst, expected.std_error)}" in page


def test_the_greatest_likelihood_uses_the_window():
    # On a long index, the profile over H of a fit that ignored the window would peak above 0.3.
    fit = rs.estimate_hurst(dated_index(5000), kind="volatility", implied_days=30)
    fitter = fit._fit.fitter()
    hurst_index = fitter.fractional(fitter.observed).points[0, 2]
    assert hurst_index / 20 == pytest.approx(fit.hurst, abs=2 * fit.std_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"implied_days": -1}, "implied_days"),
        ({"implied_days": "month"}, "implied_days"),
        ({"implied_days": 30, "kind": "prices"}, "treated as prices"),
        ({"implied_days": 30, "averaged": True}, "not an average"),
        ({"implied_days": 30, "method": "nlls"}, "use 'whittle'"),
    ],
)
def test_options_that_do_not_suit_an_index_are_refused(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.estimate_hurst(dated_index(200), **options)


def test_intraday_values_and_smoothing_are_refused():
    index = dated_index(200)
    with pytest.raises(rs.InputError, match="last value"):
        rs.estimate_hurst(index.set_axis(pd.date_range("2020", periods=200, freq="h")), implied_days=30)
    with pytest.raises(rs.InputError, match="realized measure"):
        rs.estimate_hurst(index, kind="volatility", implied_days=30).smoothed()


@pytest.mark.slow
def test_an_index_as_read_is_not_squared_again_when_it_is_called_a_volatility(index_file):
    variance = rs.read_realized(index_file)
    expected = prepare(variance, "variance").values
    for series in (variance, np.sqrt(variance), 100 * np.sqrt(252 * variance)):
        assert np.diff(prepare(series, "volatility").values) == pytest.approx(np.diff(expected))
    found = rs.estimate_hurst(variance, kind="volatility", implied_days=30)
    assert found.reliable and "converted to a variance when it was read" in " ".join(found.notes)
    assert "converted to" not in " ".join(variance.attrs["notes"])
