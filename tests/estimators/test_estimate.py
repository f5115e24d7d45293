import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.estimators.catalogue import USUAL_METHODS
from testbed.histories import daily_series, fbm

every_method = pytest.mark.parametrize("method", USUAL_METHODS)


@every_method
def test_kinds_and_scale_agree(method):
    variance = daily_series(800)
    expected = rs.estimate_hurst(variance, method).hurst
    forms = {
        "variance": 252e4 * variance,
        "volatility": np.sqrt(variance),
        "log_variance": np.log(variance),
        "log_volatility": np.log(variance) / 2,
    }
    for kind, data in forms.items():
        assert rs.estimate_hurst(data, method, kind).hurst == pytest.approx(expected, abs=1e-4)


@every_method
def test_increments_are_summed(method):
    path = fbm(0.3, 1000, 0)
    from_steps = rs.estimate_hurst(np.diff(path, prepend=0), method, "increments")
    assert from_steps.hurst == pytest.approx(rs.estimate_hurst(path, method, "path").hurst, abs=1e-4)


@every_method
def test_result_reads_plots_and_serialises(method):
    fit = rs.estimate_hurst(daily_series(800), method)
    narrow, wide = fit.conf_int(0.8), fit.conf_int(0.99)
    assert wide[0] <= narrow[0] <= fit.hurst <= narrow[1] < wide[1]
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["conf_int"] == list(fit.conf_int())
    assert ("including its noise" in " ".join(fit.summary().split())) == (
        fit._reading.endswith("including noise")
    )
    assert f"{fit.hurst:.3f}" in fit._repr_html_()
    assert method in repr(fit)
    assert fit.plot().axes[0].lines


def test_zeros_and_missing_values_are_dropped_and_counted():
    clean = daily_series(800)
    dirty = np.insert(clean.to_numpy(), [5, 9, 70], [0, np.nan, np.nan])
    fit = rs.estimate_hurst(dirty)
    assert fit.hurst == rs.estimate_hurst(clean).hurst
    assert "2 missing values and 1 zero" in fit.notes[0]


def test_unsorted_dates_are_sorted_with_a_note():
    series = daily_series(800)
    fit = rs.estimate_hurst(series.sample(frac=1, random_state=0))
    assert fit.hurst == rs.estimate_hurst(series).hurst
    assert "sorted" in fit.notes[0]


def test_short_sample_says_so():
    notes = " ".join(rs.estimate_hurst(daily_series(100), "qvariation").notes)
    assert "short sample" in notes
    assert "lags 1 to 20" in notes


@every_method
def test_white_noise_as_a_path_warns(method):
    with pytest.warns(rs.RoughstatsWarning, match="kind='increments'"):
        fit = rs.estimate_hurst(np.random.default_rng(0).standard_normal(2000), method, "path")
    assert 0 <= fit.hurst <= 1 or any("outside [0, 1]" in note for note in fit.notes)


def test_levels_as_increments_warn():
    with pytest.warns(rs.RoughstatsWarning, match="kind='path'"):
        rs.estimate_hurst(fbm(0.2, 2000, 0), kind="increments")


GOOD = daily_series(100).to_numpy()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "0 usable observations"),
        (GOOD[:10], {}, "At least 30"),
        (np.ones(100), {}, "constant"),
        (np.arange(100.0), {"kind": "path"}, "straight line"),
        ([1.0, 2.0] * 50, {"method": "qvariation"}, "repeating pattern"),
        (np.append(GOOD, -1), {}, "1 negative value.*log_variance"),
        (np.append(GOOD, np.inf), {}, "1 infinite value"),
        (GOOD * 1e8, {"kind": "log_variance"}, "too large for a logarithm"),
        ("file.csv", {}, "read_realized"),
        (np.ones((50, 2)), {}, "a single series"),
        (pd.concat([daily_series(50)] * 2), {}, "more than once"),
        (GOOD, {"method": "whitle"}, "Did you mean 'whittle'"),
        (GOOD, {"kind": "vol"}, "Unknown kind"),
        (GOOD, {"lags": 10}, "'whittle' has no option lags"),
        (GOOD, {"method": "qvariation", "lags": 99}, "from 2 to 50"),
        (GOOD, {"method": "qvariation", "lags": [3]}, "two different lags"),
        (GOOD, {"method": "qvariation", "powers": [0]}, r"powers must be in \(0, 20\]"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.estimate_hurst(data, **options)
