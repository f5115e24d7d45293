import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import roughstats as rs
from testbed.histories import bergomi_history, one_factor_history


@pytest.fixture(scope="module")
def history():
    return bergomi_history(0.1, -0.7, 3000, 0, eta=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.1, 0.3])
def test_its_hurst_is_unbiased_and_covered(hurst):
    found = [rs.leverage(*bergomi_history(hurst, -0.7, 5000, seed, eta=1.5)) for seed in range(25)]
    estimates = np.array([each.hurst for each in found])
    assert abs(estimates.mean() - hurst) < min(0.05, 3.5 * estimates.std() / 5)
    assert sum(each.conf_int()[0] <= hurst <= each.conf_int()[1] for each in found) >= 22
    # The errors, in units of the reported standard errors, must be neither too large nor too small.
    lowest, highest = chi2.interval(0.95, len(found))
    assert lowest < sum(((each.hurst - hurst) / each.std_error) ** 2 for each in found) < highest


def test_its_size_against_the_kernel(history):
    """A day's shock moves the next day's mean log variance by the second difference of the kernel's double integral."""
    found, order = rs.leverage(*history).table.loc[1], 0.6
    expected = -0.7 * 1.5 * np.sqrt(0.2) * 252**-0.1 * (2 ** (order + 1) - 2) / (order * (order + 1))
    assert found["leverage"] == pytest.approx(expected, abs=3 * found["std_error"] + 0.1 * abs(expected))


@pytest.mark.slow
def test_noise_in_the_measure_does_not_bias_it(history):
    variance, returns = history
    noises = np.random.default_rng(0).lognormal(0, 0.4, (20, len(variance)))
    estimates = np.array([rs.leverage(variance * noise, returns).hurst for noise in noises])
    assert estimates.mean() == pytest.approx(
        rs.leverage(*history).hurst, abs=0.02 + 3 * estimates.std() / 20**0.5
    )


@pytest.mark.slow
def test_without_rho_there_is_nothing_to_measure():
    found = rs.leverage(*bergomi_history(0.1, 0.0, 5000, 0))
    assert np.isnan([found.hurst, *found.conf_int()]).all()
    assert found.summary().startswith("Returns show no clear effect")
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["hurst"] is None
    assert found.plot().axes


def test_zumbachs_effect_against_plain_correlations():
    variance, returns = rs.datasets.sp500(), rs.datasets.sp500_returns()
    squares = returns.reindex(variance.index) ** 2
    expected = sum(
        variance.corr(squares.shift(lag)) - variance.corr(squares.shift(-lag)) for lag in range(1, 21)
    )
    found = rs.leverage(variance, returns)
    assert found.zumbach == pytest.approx(expected, abs=0.01)
    assert "tabular" in found.to_latex()


def test_dates_are_matched_and_never_positions(history):
    variance, returns = history
    at_the_close = returns.set_axis(returns.index + pd.Timedelta(hours=16)).tz_localize("Asia/Tokyo")
    pd.testing.assert_frame_equal(
        rs.leverage(variance[500:], at_the_close[::-1]).table,
        rs.leverage(variance[500:], returns[500:]).table,
    )
    with pytest.raises(rs.InputError, match="cannot be matched"):
        rs.leverage(variance, returns.to_numpy())
    with pytest.raises(rs.InputError, match="may be prices"):
        rs.leverage(variance, np.exp(returns.cumsum()))


@pytest.mark.slow
@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_a_shift_of_a_day_fails_a_check(shift):
    found = rs.leverage(rs.datasets.sp500(), rs.datasets.sp500_returns().shift(shift))
    advice = [note[note.index("returns.shift") :] for note in found.notes if "returns.shift" in note]
    assert advice == ([f"returns.shift({-shift})."] if shift else [])
    assert found.reliable == (shift == 0)


@pytest.mark.slow
@pytest.mark.parametrize("half_life", [7, 20])
def test_one_smooth_factor_gives_no_hurst(half_life):
    found = rs.leverage(*one_factor_history(half_life, 5000, 0))
    assert found.conf_int()[1] < 0.5  # so the power law alone would mislead
    assert not found.checks.loc["power law beats one factor", "passed"]
    assert "H =" not in found.summary()
    assert found.forms.loc["one factor", "p_value"] > 0.01
    fitted = float(found.forms.loc["one factor", "fitted"].split()[1])
    assert fitted == pytest.approx(half_life, rel=0.3)


def test_regression_on_the_recorded_lead_of_the_power_law_for_the_sp500(oxford_man):
    found = rs.leverage(oxford_man[".SPX"], rs.datasets.index_returns()[".SPX"])
    assert found.reliable
    assert found.forms["chi_square"].diff().iloc[1] == pytest.approx(26, abs=1)
