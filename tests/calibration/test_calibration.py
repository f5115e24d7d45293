from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.calibration.market import _running_median
from roughstats.calibration.objectives import SurfaceErrors
from roughstats.calibration.parameters import SearchSpace
from roughstats.families.heston.clock_search import BusinessClock
from testbed.standard import KINDS, model, surface_of

ROUGH = model("rough", 0.15, kappa=1.0)
SURFACE = surface_of(ROUGH)


def assert_recovered(fit, truth):
    assert getattr(fit.model, "hurst", 0.5) == pytest.approx(getattr(truth, "hurst", 0.5), abs=0.005)
    assert fit.model.rho == pytest.approx(truth.rho, abs=0.005)
    assert fit.model.nu == pytest.approx(truth.nu, rel=0.02)
    assert fit.converged


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({"hurst": 0.3, "nu": 0.6, "rho": 0.3, "kappa": 2, "v0": 0.09, "theta": 0.04}, {"curve": False}),
        ({"forward_variance": rs.ForwardVariance([0.08, 0.5, 2], [0.02, 0.03, 0.05])}, {"weights": "vega"}),
    ],
    ids=["standard", "v0 and theta", "curve"],
)
def test_recovery_from_a_noise_free_surface(kind, changes, options):
    truth = model(kind, **changes)
    fit = rs.calibrate(surface_of(truth), kind, **options)
    assert_recovered(fit, truth)
    assert fit.rmse < 2e-5


def central_differences(function, point, size):
    moves = size * np.eye(len(point))
    return np.column_stack([function(point + move) - function(point - move) for move in moves]) / (2 * size)


KNOTS = (0.08, 0.5, 2.0)


@pytest.mark.parametrize(
    "business",
    [[], [-3.9, -3.7, -3.6, -3.8], [-3.0, -6.0, -3.6, -7.0]],
    ids=["no clock", "an admissible clock", "a clock that is raised"],
)
def test_jacobians_of_errors_and_penalties_against_finite_differences(business):
    space = replace(
        SearchSpace.checked(rs.RoughHeston, {}, {}, KNOTS),
        clock=BusinessClock.through(KNOTS) if business else None,
    )
    point = np.array([0.2, 0.4, -0.6, 1.0, *business, -4.0, -3.5, -3.8])
    errors = SurfaceErrors.weighted(SURFACE.quotes, "equal")
    plain = central_differences(lambda each: errors.errors(space.model(each)), point, 1e-3)
    assert np.all(abs(errors.jacobian(space, point) - plain) <= 0.02 * abs(plain).max(axis=0) + 1e-7)
    plain = central_differences(lambda each: space.penalties(each, space.model(each)), point, 1e-5)
    assert space.penalty_jacobian(point) == pytest.approx(plain, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 30])
def test_the_running_median_against_pandas(size):
    values = np.random.default_rng(size).random(size)
    assert _running_median(values) == pytest.approx(pd.Series(values).rolling(5, 1, center=True).median())


@pytest.mark.slow
def test_spx_from_very_different_starts(cached_data):
    surface = rs.datasets.spx_options()
    fit = rs.calibrate(surface)
    assert fit.rmse <= 0.0033
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((fit.quotes["model_vol"] - fit.quotes["mid_vol"]) ** 2)))
    np.testing.assert_allclose(
        rs.implied_vol(fit.model, fit.quotes["log_moneyness"], fit.quotes["maturity"]),
        fit.quotes["model_vol"],
        atol=4e-6,
    )
    assert (len(fit.errors_by_expiry), fit.errors_by_expiry["quotes"].sum()) == (42, 4474)
    for start in (
        {"hurst": 0.02, "nu": 2, "rho": 0.5, "kappa": 10},
        {"hurst": 0.49, "nu": 0.05, "rho": -0.95, "kappa": 0},
    ):
        assert_recovered(rs.calibrate(surface, start=start), fit.model)
    assert rs.calibrate(surface, weights="spread").inside_spread > 0


@pytest.mark.slow
def test_raw_cboe_tables(shared):
    assert (
        rs.calibrate(rs.read_options(shared / "samples" / "cboe_spx_quotedata_2022-06-11.csv")).rmse <= 0.007
    )
    one = rs.read_options(shared / "samples" / "cboe_spx_quotedata_2025-10-01_one_expiry.csv")
    with pytest.raises(rs.InputError, match="One expiry cannot identify H"):
        rs.calibrate(one)
    assert "kappa" in rs.calibrate(one, fixed={"hurst": 0.1}).unidentified


@pytest.mark.slow
def test_skew_alone_fits_at_least_as_well_as_the_paper():
    maturities = np.geomspace(7 / 365, 2, 15)
    skews, fixed = pd.Series(-0.35 * maturities**-0.41, maturities), {"v0": 0.02, "theta": 0.02, "kappa": 0}
    fit = rs.calibrate(skews, "lifted", target="skew", fixed=fixed)
    paper = rs.LiftedHeston(hurst=0.110429, nu=0.3161844, rho=-0.6852625, **fixed)
    assert fit.rmse < np.sqrt(np.mean((rs.atm_skew(paper, maturities) - skews) ** 2))
    assert fit.plot().axes[0].lines
    assert rs.calibrate(
        surface_of(ROUGH, np.linspace(-3, 1.5, 60)), target="skew", fixed={"kappa": 1, "rho": -0.7}
    ).model.hurst == pytest.approx(0.15, abs=0.02)


def test_bounds_and_fixed_parameters():
    fit = rs.calibrate(SURFACE, fixed={"rho": -0.5}, bounds={"hurst": (0.25, 0.4)})
    assert (fit.model.rho, round(fit.model.hurst, 4)) == (-0.5, 0.25)
    assert "hurst" in fit.on_bound
    everything = {name: getattr(ROUGH, name) for name in ("hurst", "v0", "theta", "kappa", "nu", "rho")}
    assert rs.calibrate(SURFACE, fixed=everything).rmse < 1e-5


def test_bad_quotes_and_a_bad_expiry_do_not_stop_a_fit():
    quotes = SURFACE.quotes.copy()
    quotes.loc[quotes["maturity"] == 0.5, "mid_vol"] *= 100
    quotes.loc[[3, 20, 30], "mid_vol"] *= [np.nan, 50, 1.3]
    fit = rs.calibrate(rs.OptionSurface.from_frame(quotes), robust=True)
    assert_recovered(fit, ROUGH)
    assert "13 quotes whose implied volatility is far out" in " ".join(fit.notes)


HISTORY = rs.simulate_realized(ROUGH, 300, rng=0)[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surface": rs.OptionSurface.from_frame(SURFACE.quotes[6::12])}, "Too few quotes"),
        ({"surface": SURFACE.quotes}, "Expected an OptionSurface"),
        ({"realized": 252 * HISTORY}, "wrong scale"),
        ({"realized": np.sqrt(HISTORY)}, "wrong scale"),
        ({"realized": HISTORY[:100]}, "250 days"),
        ({"fixed": {"lambda": 0}}, "Unknown parameter"),
        ({"fixed": {"rho": -70}}, "rho must be in"),
        ({"bounds": {"hurst": (0.3, 0.1)}}, "pair"),
        ({"weights": "spread"}, "no bid or no ask"),
        ({"model": "rfsv"}, "Unknown model"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.calibrate(**{"surface": SURFACE} | options)
