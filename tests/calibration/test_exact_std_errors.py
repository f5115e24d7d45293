"""A calibration's standard errors and a joint fit's tests, against independent calculations."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.linalg import block_diag

import roughstats as rs
from roughstats.calibration import evidence, frontier
from roughstats.calibration.evidence import ParameterEstimates
from roughstats.calibration.history_source import rejects
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.search import Search, SearchResult
from roughstats.calibration.uncertainty import parameter_uncertainty
from testbed.surfaces import MATURITIES, exact_surface, with_errors

HESTON = rs.Heston(v0=0.04, theta=0.04, kappa=2.0, nu=0.5, rho=-0.7)
HELD = {"v0": 0.04, "theta": 0.04, "kappa": 2.0}
Z_95 = stats.norm.ppf(0.975)


def refitted_jackknife(design, targets, weights, groups):
    """Return the jackknife covariance from refitting without each group, widened from Student's t to the normal.

    Rows in the group -1 are never left out.
    """
    labels = np.unique(groups[groups >= 0])
    estimates = []
    for label in labels:
        kept = groups != label
        estimates.append(sm.WLS(targets[kept], design[kept], weights[kept] ** 2).fit().params)
    count = len(labels)
    jackknife = (count - 1) * np.cov(estimates, rowvar=False, ddof=0)
    return jackknife * (stats.t.ppf(0.975, count - 1) / Z_95) ** 2


@dataclass
class LinearProblem:
    """An objective whose errors are linear in the point, so that leaving out a group is an exact regression."""

    design: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    maturities: np.ndarray

    @classmethod
    def simulated(cls, truth, expiries, strikes, noise=0.003):
        rng = np.random.default_rng(0)
        size = expiries * strikes
        design = 0.05 * rng.standard_normal((size, len(truth)))
        targets = design @ truth + noise * rng.standard_normal(size)
        maturities = np.repeat(np.linspace(0.1, 2, expiries), strikes)
        return cls(design, targets, rng.uniform(0.5, 2, size), maturities)

    def solution(self):
        return sm.WLS(self.targets, self.design, self.weights**2).fit().params

    def uncertainty_at(self, point, space=None, robust=False):
        space = space or SearchSpace.checked(rs.Heston, HELD, {}, ())
        evaluated = {"errors": self.design @ point - self.targets, "jacobian": self.design}
        return parameter_uncertainty(
            Search(self, robust), SearchResult(space, point, 0.0, True, self, evaluated)
        )


NU_AND_RHO = np.array([0.5, -0.7])


@pytest.mark.parametrize(
    ("expiries", "strikes", "groups"),
    [
        (3, 8, np.repeat(range(3), 8)),
        (7, 5, np.repeat(range(7), 5)),
        (24, 3, np.repeat(range(12), 6)),
        (2, 12, np.repeat(range(8), 3)),
    ],
    ids=["three expiries", "seven expiries", "runs of neighbouring expiries", "quarters of each smile"],
)
def test_the_covariance_against_statsmodels_refits_and_students_quantile(expiries, strikes, groups):
    problem = LinearProblem.simulated(NU_AND_RHO, expiries, strikes)
    found = problem.uncertainty_at(problem.solution())
    expected = refitted_jackknife(problem.design, problem.targets, problem.weights, groups)
    errors = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-8)
    np.testing.assert_allclose(found.std_errors[["nu", "rho"]], errors, rtol=1e-8)
    np.testing.assert_allclose(found.correlations, expected / np.outer(errors, errors), rtol=1e-8)


def test_a_robust_fits_covariance_against_statsmodels_refits_with_cauchys_weights():
    problem = LinearProblem.simulated(NU_AND_RHO, 6, 8, noise=0.005)
    weights = problem.weights
    for _ in range(100):  # iteratively reweighted least squares
        point = np.linalg.lstsq(weights[:, None] * problem.design, weights * problem.targets)[0]
        errors = problem.weights * (problem.design @ point - problem.targets)
        weights = problem.weights / np.sqrt(1 + (errors / 0.005) ** 2)
    expected = refitted_jackknife(problem.design, problem.targets, weights, np.repeat(range(6), 8))
    np.testing.assert_allclose(problem.uncertainty_at(point, robust=True).covariance, expected, rtol=1e-7)


def test_the_covariance_beside_a_curve_against_statsmodels_refits_that_keep_the_penalty():
    space = SearchSpace.checked(rs.Heston, {"kappa": 2.0}, {}, (1.0, 2.0))
    problem = LinearProblem.simulated(np.array([*NU_AND_RHO, -3.0, -3.0]), 5, 8)
    problem.design[:, 2:] *= 0.002  # the quotes say as little about the curve as its penalty does

    # The penalty is one more observation: that the two pieces are equal, with the weight of all 40 quotes.
    design = np.vstack([problem.design, space.plan.smoothing * np.array([0, 0, -1, 1])])
    targets = np.append(problem.targets, 0)
    weights = np.append(problem.weights, np.sqrt(40))
    point = sm.WLS(targets, design, weights**2).fit().params
    expected = refitted_jackknife(design, targets, weights, np.append(np.repeat(range(5), 8), -1))
    np.testing.assert_allclose(problem.uncertainty_at(point, space).covariance, expected[:2, :2], rtol=1e-7)


@pytest.mark.parametrize(("half_width", "is_unidentified"), [(0.199, False), (0.201, True)])
def test_rho_is_unidentified_once_students_interval_reaches_a_material_change(half_width, is_unidentified):
    problem = LinearProblem.simulated(NU_AND_RHO, 4, 6)
    point = problem.solution()
    covariance = refitted_jackknife(problem.design, problem.targets, problem.weights, np.repeat(range(4), 6))
    scale = half_width / (Z_95 * np.sqrt(covariance[1, 1]))
    fitted = problem.design @ point
    problem.targets = fitted + scale * (problem.targets - fitted)
    assert ("rho" in problem.uncertainty_at(point).unidentified) == is_unidentified


@pytest.mark.parametrize(("effect", "is_unidentified"), [(1.99e-4, True), (2.01e-4, False)])
def test_rho_is_unidentified_on_exact_quotes_if_its_partial_effect_is_invisible(effect, is_unidentified):
    problem = LinearProblem.simulated(NU_AND_RHO, 4, 6)
    of_nu, of_rho = problem.weights * problem.design.T
    unexplained = sm.OLS(of_rho, of_nu).fit().resid
    problem.design[:, 1] *= effect / (0.2 * np.sqrt(np.mean(unexplained**2)))
    problem.targets = problem.design @ NU_AND_RHO
    assert ("rho" in problem.uncertainty_at(NU_AND_RHO).unidentified) == is_unidentified


def test_calibrates_std_errors_against_statsmodels_refits_of_the_linearised_model():
    surface = with_errors(exact_surface(HESTON, MATURITIES[3::2], 7), 0.001, 0)
    fit = rs.calibrate(surface, "heston", fixed=HELD, window=False)
    quotes = fit.quotes

    def volatilities(nu, rho):
        model = rs.Heston(**HELD, nu=fit.model.nu + nu, rho=fit.model.rho + rho)
        return rs.implied_vol(model, quotes["log_moneyness"], quotes["maturity"], tolerance=1e-9)

    step = 1e-3
    differences = [
        volatilities(step, 0) - volatilities(-step, 0),
        volatilities(0, step) - volatilities(0, -step),
    ]
    design = np.column_stack(differences) / (2 * step)
    residuals = (quotes["mid_vol"] - quotes["model_vol"]).to_numpy()
    expected = refitted_jackknife(design, residuals, np.ones(35), np.repeat(range(5), 7))
    errors = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(fit.std_errors[["nu", "rho"]], errors, rtol=2e-3)
    assert fit.correlations.loc["nu", "rho"] == pytest.approx(expected[0, 1] / errors.prod(), abs=2e-3)


def estimates(values, covariance):
    names = ["hurst", "nu", "rho"][: len(values)]
    return ParameterEstimates(pd.Series(values, names), pd.DataFrame(covariance, names, names))


FROM_OPTIONS = estimates(
    [0.2, 0.4, -0.7], 1e-4 * np.array([[4.0, 3.0, -1.0], [3.0, 9.0, 2.0], [-1.0, 2.0, 5.0]])
)
FROM_HISTORY = estimates([0.13, 0.45], 1e-4 * np.array([[9.0, -4.0], [-4.0, 16.0]]))
SHARED = ["hurst", "nu"]


def pooled_by_gls(options, history):
    """Fit one set of parameters to both sources' estimates, by generalised least squares with a known scale."""
    size = len(options.values)
    design = np.vstack([np.eye(size), np.eye(size)[: len(history.values)]])
    observed = np.append(options.values, history.values)
    return sm.GLS(observed, design, block_diag(options.covariance, history.covariance)).fit()


def test_each_parameters_p_value_against_scipys_normal():
    table = evidence.evidence_table(FROM_OPTIONS.subset(SHARED), FROM_HISTORY)
    z_scores = np.array([0.07 / np.sqrt(13e-4), 0.05 / np.sqrt(25e-4)])
    np.testing.assert_allclose(table["p_value"], 2 * stats.norm.sf(z_scores), rtol=1e-12)
    np.testing.assert_allclose(table[["options_error", "history_error"]], [[0.02, 0.03], [0.03, 0.04]])


@pytest.mark.parametrize("names", [["hurst"], SHARED])
def test_the_joint_p_value_and_estimates_against_statsmodels_gls(names):
    options = FROM_OPTIONS.subset(names)
    history = FROM_HISTORY.subset(names)
    pooled = pooled_by_gls(options, history)
    p_value = stats.chi2.sf(pooled.ssr, len(names))
    assert evidence.equality_p_value(options, history) == pytest.approx(p_value, rel=1e-10)

    combined = evidence.precision_weighted(options, history)
    np.testing.assert_allclose(combined.values, pooled.params, rtol=1e-10)
    np.testing.assert_allclose(combined.covariance, pooled.normalized_cov_params, rtol=1e-10)

    # The verdict changes exactly where the test's size passes the p-value.
    bounds = dict.fromkeys(names, (0, 1))
    verdict, values = frontier.reconcile(options, history, bounds, 1 - 0.999 * p_value)
    assert verdict == "agree"
    np.testing.assert_allclose(list(values.values()), pooled.params, rtol=1e-10)
    assert frontier.reconcile(options, history, bounds, 1 - 1.001 * p_value)[0] == "conflict"


@pytest.mark.parametrize("level", [0.9, 0.99])
def test_a_conflict_stops_at_the_end_of_the_historys_normal_interval(level):
    options = estimates([0.4], [[1e-6]])
    history = estimates([0.1], [[0.03**2]])
    end = stats.norm.interval(level, 0.1, 0.03)[1]
    verdict, values = frontier.reconcile(options, history, {"hurst": (end - 1e-4, 0.5)}, level)
    assert (verdict, values["hurst"]) == ("conflict", pytest.approx(end, abs=1e-6))
    assert frontier.reconcile(options, history, {"hurst": (end + 1e-4, 0.5)}, level) == ("rejected", {})


def test_the_covariance_of_sources_that_agree_against_statsmodels_gls():
    found = frontier.joint_covariance(FROM_OPTIONS.covariance, FROM_HISTORY, sources_agree=True)
    expected = pooled_by_gls(FROM_OPTIONS, FROM_HISTORY).normalized_cov_params
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_the_covariance_in_a_conflict_against_the_law_of_total_variance():
    # Given the shared parameters, rho is normal with the slopes and the variance that the precision matrix gives.
    precision = np.linalg.inv(FROM_OPTIONS.covariance)
    loadings = np.vstack([np.eye(2), -precision[2, :2] / precision[2, 2]])
    expected = loadings @ FROM_HISTORY.covariance.to_numpy() @ loadings.T
    expected[2, 2] += 1 / precision[2, 2]
    found = frontier.joint_covariance(FROM_OPTIONS.covariance, FROM_HISTORY, sources_agree=False)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("z_score", "accepted"), [(-1.65, False), (-1.64, True), (1.64, True), (1.65, False)]
)
def test_the_frontier_accepts_an_h_inside_the_normal_interval(z_score, accepted):
    fit = SimpleNamespace(model=SimpleNamespace(hurst=0.2 + 0.03 * z_score))
    row = frontier._history_columns(fit, evidence.hurst_only(0.2, 0.03), 0.9)
    assert (row["z_score"], row["accepted"]) == (pytest.approx(z_score), accepted)


@pytest.mark.parametrize(("p_value", "accepted"), [(0.01, False), (0.05, False), (0.06, True), (1.0, True)])
def test_a_family_without_h_gets_the_normal_score_of_its_paths_p_value(p_value, accepted):
    history = evidence.no_estimate(["nu"])._replace(paths_p_value=p_value)
    row = frontier._history_columns(SimpleNamespace(model=HESTON), history, 0.95)
    assert row["z_score"] == pytest.approx(stats.norm.isf(p_value / 2), abs=1e-12)
    assert (row["accepted"], rejects(p_value, 0.95)) == (accepted, not accepted)


def test_a_historys_std_errors_are_its_fits_but_never_below_the_least_possible(monkeypatch):
    names = ["hurst", "nu"]
    fit = SimpleNamespace(
        parameters=pd.DataFrame({"estimate": [0.1, 0.4]}, names),
        covariance=pd.DataFrame(np.diag([0.02, 0.03]) ** 2, names, names),
    )
    view = SimpleNamespace(
        ranges=names, own=(), least_errors=lambda years: dict.fromkeys(names, 0.05 / np.sqrt(years))
    )
    monkeypatch.setattr(evidence, "fit_beside_options", lambda *arguments, **options: fit)
    monkeypatch.setattr(evidence, "view_of", lambda model: view)
    monkeypatch.setattr(
        evidence, "fitted_rho", lambda *arguments: SimpleNamespace(value=-0.6, std_error=0.07)
    )
    history = SimpleNamespace(series=range(4 * 252), days_per_year=252, returns=[])
    found, _ = evidence.estimate_from_history(history, HESTON, day_shocks=False)
    assert found.estimates.std_errors.to_dict() == pytest.approx({"hurst": 0.025, "nu": 0.03, "rho": 0.07})


def test_a_history_unlike_all_99_simulated_ones_has_the_p_value_of_the_first_rank(monkeypatch):
    rng = np.random.default_rng(0)

    def white_noise(history, model, shocks, count, workers):
        return SimpleNamespace(variance=np.exp(rng.standard_normal((count, 300))))

    monkeypatch.setattr(evidence, "simulated", white_noise)
    random_walk = np.exp(np.cumsum(rng.normal(0, 0.01, 300)))
    history = SimpleNamespace(values=random_walk, without_returns=None)
    fit = SimpleNamespace(model=None, shocks=None, scores=lambda paths: np.zeros((len(paths), 1)))
    assert evidence.paths_p_value(history, fit, 1) == 1 / 100
