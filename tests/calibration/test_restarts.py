"""A search that says it converged gains nothing from a restart, and a restart is never worse than its start."""

import numpy as np
import pytest

import roughstats as rs
from roughstats.calibration import search
from roughstats.calibration.problem import CalibrationSettings, calibration_problem
from testbed.standard import model
from testbed.surfaces import MATURITIES, exact_surface, with_errors

NOISY = with_errors(exact_surface(model("rough", 0.15, kappa=1.0), MATURITIES[::2], 7), 0.004, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "days"),
    [("spx_datashop_2019-05-14.csv.gz", 730), ("cboe_xsp_2023-09-14.csv", 30.5)],
)
def test_a_search_does_not_stall_where_the_clock_has_a_kink(shared, file, days):
    surface = rs.read_options(shared / "samples" / file).select(maturity=(0, days / 365))
    fit = rs.calibrate(surface, "heston")
    assert fit.converged
    assert 0.999 * fit.rmse < rs.calibrate(surface, start=fit).rmse < (1 + 1e-6) * fit.rmse
    # A search from the parameters alone takes another route, with a new curve and a new clock.
    parameters = {name: getattr(fit.model, name) for name in fit.std_errors.index}
    assert rs.calibrate(surface, "heston", start=parameters).rmse > 0.995 * fit.rmse


def test_a_start_with_a_clock_that_the_penalty_dislikes_is_kept():
    truth = model("heston", forward_variance=0.02, business_variance=0.02, kappa=2.0)
    event = rs.ForwardVariance(MATURITIES[::2], [0.02, 0.04, 0.02, 0.02, 0.03, 0.02, 0.02])
    truth = truth._changed({"forward_variance": event})
    surface = exact_surface(truth, MATURITIES[::2], 7)
    assert rs.calibrate(surface, "heston", window=False).rmse > 2e-5
    assert rs.calibrate(surface, start=truth, window=False).rmse < 5e-6


def test_a_rough_search_from_hestons_fit_is_no_worse():
    smooth = rs.calibrate(NOISY, "heston")
    assert rs.calibrate(NOISY, "rough", start=smooth).rmse <= 1.0001 * smooth.rmse


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [{"lift": "fitted", "n_factors": 5}, {"n_factors": 10, "ratio": 4.0}])
def test_a_start_keeps_its_kind_of_kernel(kernel):
    fit = rs.calibrate(NOISY, "lifted", fixed=kernel | {"kappa": 1.0})
    again = rs.calibrate(NOISY, start=fit)
    assert (again.model.n_factors, again.model.ratio) == (fit.model.n_factors, fit.model.ratio)
    assert again.rmse <= fit.rmse


def test_a_search_whose_restarts_keep_gaining_has_not_converged(monkeypatch):
    monkeypatch.setattr(search, "_MOST_EVALUATIONS", 2)
    monkeypatch.setattr(search, "_MOST_RESTARTS", 1)
    assert not rs.calibrate(NOISY, start={"nu": 3.0, "rho": 0.5}).converged


@pytest.mark.parametrize("robust", [False, True])
def test_the_cost_at_a_point_against_scipys(robust):
    settings = CalibrationSettings("surface", True, True, "vega", None, 0, 1)
    problem = calibration_problem(NOISY, None, rs.Heston, {}, {}, settings)
    searcher = search.Search(problem.objective, robust)
    found = searcher.from_scratch(problem.space, problem.first_curve, None)
    assert searcher.at(found.space, found.point).cost == pytest.approx(found.cost, rel=1e-9)
    if not robust:
        weighted = problem.objective.weights * found.errors
        assert searcher.misfit(found) == pytest.approx(np.sum(weighted**2) / 2)


@pytest.mark.slow
def test_rough_heston_does_not_trade_its_error_for_a_plainer_clock(shared):
    surface = rs.read_options(shared / "samples" / "cboe_spx_excel_swapped_expiries.xlsx")
    smooth, rough = (
        rs.calibrate(surface, kind, window={"maturity": (0, 30 / 365)}) for kind in ("heston", "rough")
    )
    assert rough.rmse <= 1.005 * smooth.rmse


@pytest.mark.slow
def test_a_looser_clock_is_judged_after_its_search_has_finished(shared):
    """Here the first, coarse search stops just short of halving the error, which the usual clock leaves at 0.0027."""
    surface = rs.datasets.spx_options().select(maturity=(0, 30 / 365), deviations=(-3, 1.5))
    fit = rs.calibrate(surface, "heston", bounds={"jump_rate": (0, 50)}, window=False)
    assert fit.converged and fit.rmse < 0.0012


@pytest.mark.slow
def test_a_rough_fit_with_a_looser_clock_is_no_worse_than_its_smooth_limit(shared):
    """The usual clock leaves 0.0026, with penalties below that. A looser one has a local minimum of 0.00126."""
    surface = rs.read_options(shared / "samples" / "cboe_xsp_2023-09-14.csv")
    surface = surface.select(maturity=(0, 30 / 365), deviations=(-3, 1.5))
    fit = rs.calibrate(surface, "rough", bounds={"jump_rate": (0, 50)}, window=False)
    assert fit.rmse < 0.0012
