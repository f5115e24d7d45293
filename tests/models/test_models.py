import json
import math
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import roughstats as rs
from testbed.standard import KINDS, LOG_MONEYNESS, MATURITIES, PARAMETERS, model

CURVE = rs.ForwardVariance([0.5, 1.0], [0.02, 0.04])


def test_geometric_kernel_against_paper():
    lifted, order = model("lifted"), 0.6
    assert lifted.rates[-1] == pytest.approx(6417.74, abs=0.005)
    density = 1 / (math.gamma(order) * math.gamma(1 - order))
    assert lifted.weights[12] == pytest.approx(quad(lambda x: density * x**-order, 2.5**2, 2.5**3)[0])
    assert [round(rs.LiftedHeston.paper_ratio(n), 2) for n in (10, 20, 50, 100, 500)] == [
        2.26,
        1.67,
        1.3,
        1.16,
        1.04,
    ]


def test_optimal_ratio_against_quadrature():
    def distance(ratio):
        lifted = model("lifted", ratio=ratio)

        def squared_gap(log_time):
            time = math.exp(log_time)
            own = np.dot(lifted.weights, np.exp(-time * np.array(lifted.rates)))
            return time * (own - time**-0.4 / math.gamma(0.6)) ** 2

        return quad(squared_gap, -150, 0, points=np.arange(-40, 0), limit=500)[0]

    best = rs.LiftedHeston.optimal_ratio(0.1, 20, 1.0)
    assert distance(best) < min(distance(0.97 * best), distance(1.03 * best))


@pytest.mark.parametrize("hurst", [0.001, 0.05, 0.1, 0.3, 0.45, 0.5])
@pytest.mark.parametrize("n_factors", [8, 40])
def test_fitted_lift_against_rough_heston(hurst, n_factors):
    rough = model("rough", hurst)
    lifted = rough.lift(n_factors)
    gaps = rs.implied_vol(lifted, LOG_MONEYNESS, MATURITIES) - rs.implied_vol(
        rough, LOG_MONEYNESS, MATURITIES
    )
    assert np.mean(gaps**2) < 1e-8
    assert len(lifted.weights) == n_factors
    assert min(lifted.weights) > 0 or hurst == 0.5


def test_forward_variance_against_theory():
    times, changes = np.array([0, 0.01, 0.5, 3.0]), {"v0": 0.05, "kappa": 1.2}
    np.testing.assert_allclose(
        model("heston", **changes).forward_variance(times), 0.02 + 0.03 * np.exp(-1.2 * times)
    )
    mittag_leffler = sum((-1.2 * times**0.6) ** n / math.gamma(0.6 * n + 1) for n in range(120))
    np.testing.assert_allclose(
        model("rough", **changes).forward_variance(times), 0.02 + 0.03 * mittag_leffler, 1e-11
    )

    lifted = model("lifted", **changes)
    drift = np.zeros((21, 21))
    drift[:20] = np.column_stack(
        [-np.diag(lifted.rates) - 1.2 * np.array(lifted.weights), np.full(20, -1.2 * 0.03)]
    )
    expected = [0.05 + expm(drift * time)[:20, 20] @ lifted.weights for time in times]
    np.testing.assert_allclose(lifted.forward_variance(times), expected, 1e-9)
    assert lifted.variance_swap_rate(2.0) == pytest.approx(quad(lifted.forward_variance, 0, 2)[0] / 2)


def test_mean_integrated_variance_against_richard_tan_yang():
    assert model("rough", theta=0.02 / 0.3).variance_swap_rate(1.0) == pytest.approx(0.028295, abs=5e-7)


def test_curves_by_hand():
    assert list(CURVE([0, 0.5, 0.6, 9])) == [0.02, 0.02, 0.04, 0.04]
    assert model("rough", forward_variance=CURVE).variance_swap_rate(2.0) == pytest.approx(0.035)
    linear = rs.ForwardVariance([1, 2], [0.02, 0.04], "linear")
    assert linear.integral([1, 1.5, 3]) == pytest.approx([0.02, 0.0325, 0.09])
    assert (
        model("heston", forward_variance=pd.Series([0.02, 0.04], index=[0.5, 1.0])).forward_variance == CURVE
    )
    jump = model("heston", forward_variance=lambda time: 0.02 if time < 0.5 else 0.04)
    assert jump.variance_swap_rate(2.0) == pytest.approx(0.035, rel=1e-9)


@pytest.mark.parametrize(
    "original",
    [
        *map(model, KINDS),
        model("rough").lift(4),
        model("lifted", forward_variance=CURVE, n_factors=10, ratio=3),
    ],
    ids=repr,
)
def test_models_are_values_that_survive_saving(original, tmp_path):
    original.save(tmp_path / "model.json")
    loaded = rs.load_model(tmp_path / "model.json")
    assert (loaded, hash(loaded)) == (original, hash(original))
    assert replace(original, nu=0.5) != original
    with pytest.raises(FrozenInstanceError):
        original.nu = 1


def test_replace_derives_kernel_and_curve_again():
    changed, built = replace(model("lifted"), hurst=0.2, v0=0.05), model("lifted", 0.2, v0=0.05)
    assert changed.weights == built.weights
    assert changed.forward_variance(1.0) == built.forward_variance(1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"type": "Sabr"}, "not registered"),
        ({"parameters": {}}, "damaged"),
        ({"format": 1}, "not a saved"),
    ],
)
def test_bad_saved_models(save, change, message):
    with pytest.raises(rs.InputError, match=message):
        rs.load_model(save(json.dumps(model("rough").to_dict() | change)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hurst": 0.7}, r"hurst must be in \(0, 0.5\]"),
        ({"rho": -1.2}, r"rho must be in \[-1, 1\]"),
        ({"nu": math.nan}, "nu must be in"),
        ({"kappa": -1}, "kappa must be in"),
        ({"v0": 400}, "v0.*decimal"),
        ({"theta": "0.02"}, "theta.*a number"),
        ({"theta": None}, "either v0 and theta"),
        ({"forward_variance": 0.02}, "either v0 and theta"),
        ({"v0": 0, "kappa": 0}, "always be zero"),
        ({"n_factors": 1001}, "n_factors.*1 to 1,000"),
        ({"n_factors": 1000, "ratio": 10}, "too large to compute"),
        ({"ratio": 1}, "ratio must be in"),
        ({"weights": [1.0]}, "both weights and rates"),
        ({"weights": [-1.0], "rates": [1.0]}, "weights must be in"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises(rs.InputError, match=message):
        rs.LiftedHeston(**{"hurst": 0.1} | PARAMETERS | changes)
