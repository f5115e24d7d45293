from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import roughstats as rs
from roughstats.families.quadratic.models import gamma_kernel_of, squared_start
from testbed import quadratic
from testbed.quadratic import PUBLISHED, ROUGH


def test_feedback_and_resolvent_against_the_published_values():
    resolvent = gamma_kernel_of(ROUGH).squared().resolvent_integral(np.array([1 / 12]))[0]
    assert (ROUGH.feedback, resolvent) == pytest.approx((0.61370213, 1.5049192), abs=5e-8)


@pytest.mark.parametrize("curve", [quadratic.CURVE, rs.ForwardVariance((0, 0.1), (0.03, 0.05), "linear")])
def test_start_against_quadrature(curve):
    model, times = replace(ROUGH, hurst=0.2, forward_variance=curve), np.array([0.001, 0.021, 0.11, 0.5])
    expected = [quadratic.squared_start(model, time) for time in times]
    assert squared_start(model, times) == pytest.approx(expected, rel=1e-5)


def test_kernel_between_steps_against_quadrature():
    def mean(lag):
        def weighted(steps):
            return quadratic.kernel(ROUGH, 1e-3 * steps) * (1 - abs(steps - lag))

        return quad(weighted, max(lag - 1, 0), lag + 1, points=[lag])[0]

    lags = [0, 1, 2, 255, 256, 299]
    assert gamma_kernel_of(ROUGH).between_steps(1e-3, 300)[lags] == pytest.approx(
        list(map(mean, lags)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nu": 0.8}, "feedback.* is 1.2 and must be under 1.*nu below 0.730"),
        ({"forward_variance": 0.02}, "in the long run.*Lower floor to 0.00773"),
        ({"forward_variance": rs.ForwardVariance((0.5, 1), (0.09, 0.04))}, "at 0.5 years.*Lower nu"),
        ({"forward_variance": 0.0}, "falls to 0"),
        ({"kappa": 0.0}, "kappa must be in"),
    ],
)
def test_what_admits_no_model_says_which_condition_fails(change, words):
    with pytest.raises(rs.InputError, match=words):
        replace(ROUGH, **change)


def test_a_flat_curve_is_refused_just_below_the_least_that_theory_allows():
    least = PUBLISHED["floor"] / (1 - ROUGH.feedback)
    assert replace(ROUGH, forward_variance=least).variance_swap_rate(1.0) == least
    with pytest.raises(rs.InputError, match="No model has this curve"):
        replace(ROUGH, forward_variance=0.9999 * least)


def test_saved_model_opens_whole(tmp_path):
    ROUGH.save(tmp_path / "model.json")
    assert rs.load_model(tmp_path / "model.json") == ROUGH


def test_long_histories_keep_their_level_at_coarse_steps():
    model = rs.QuadraticRoughHeston(hurst=0.14, kappa=3.0, nu=0.5, floor=0.004, forward_variance=0.025)
    means = 252 * rs.simulate_realized(model, 5544, 500, returns_per_day=4, rng=2).mean()
    assert abs(means.mean() - 0.025) < 4 * means.sem() < 0.001


def test_realized_variance_is_that_of_the_whole_paths():
    whole = rs.simulate(ROUGH, 200 / 252, 200 * 78, 20, rng=3).realized_variance()
    assert rs.simulate_realized(ROUGH, 200, 20, rng=3).to_numpy() == pytest.approx(whole.to_numpy(), rel=1e-8)
