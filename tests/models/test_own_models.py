"""A model that can only step gets everything."""

import json
from dataclasses import asdict, dataclass, replace

import joblib
import numpy as np
import pytest

import roughstats as rs
from testbed.own_models import SteinStein, SteppedHeston, path_dependent
from testbed.standard import surface_of

HESTON = {"v0": 0.03, "theta": 0.05, "kappa": 2.0, "nu": 0.5, "rho": -0.7}
MATURITIES = np.array([[1 / 52], [0.25], [1.0], [2.0]])
STRIKES = np.array([-2, -1, 0, 1]) * np.sqrt(0.04 * MATURITIES)


@dataclass(frozen=True, kw_only=True)
class HestonWithTransform(SteppedHeston):
    def characteristic_function(self, u, maturity):
        damping = self.kappa - 1j * self.rho * self.nu * u
        root = np.sqrt(damping**2 + self.nu**2 * (u * u + 1j * u))
        ratio, decay = (damping - root) / (damping + root), np.exp(-root * maturity)
        drift = (damping - root) * maturity - 2 * np.log((1 - ratio * decay) / (1 - ratio))
        return np.exp(
            (self.kappa * self.theta * drift + self.v0 * (damping - root) * (1 - decay) / (1 - ratio * decay))
            / self.nu**2
        )


@dataclass(frozen=True, kw_only=True)
class TwoHalves(SteppedHeston):
    """Two independent halves of a Heston variance add up to one."""

    noises = 2

    def initial_state(self):
        return (self.v0 / 2, self.v0 / 2)

    def variance(self, state):
        return np.maximum(state, 0).sum(axis=0)

    def step(self, state, dt, normals):
        positive = np.maximum(state, 0)
        return (
            state + self.kappa * (self.theta / 2 - positive) * dt + self.nu * np.sqrt(positive * dt) * normals
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "changes", "allowed"),
    [
        (SteppedHeston, {}, 0.002),
        (SteppedHeston, {"v0": 0.02, "theta": 0.02, "kappa": 0.3, "nu": 0.3}, 0.002),
        (TwoHalves, {"rho": 0.0, "nu": 0.3}, 0.002),
        (HestonWithTransform, {}, 2e-6),
    ],
)
def test_heston_as_a_users_class_has_hestons_volatilities(family, changes, allowed):
    ours, theirs = rs.Heston(**HESTON | changes), family(**HESTON | changes)
    np.testing.assert_allclose(
        rs.implied_vol(theirs, STRIKES, MATURITIES), rs.implied_vol(ours, STRIKES, MATURITIES), atol=allowed
    )
    assert rs.atm_skew(theirs, 0.25) == pytest.approx(rs.atm_skew(ours, 0.25), abs=10 * allowed)


def test_a_users_transform_gives_hestons_greeks_and_its_prices_by_the_cos_method():
    strikes = np.exp(STRIKES)
    ours = rs.greeks(rs.Heston(**HESTON), strikes, MATURITIES)
    theirs = rs.greeks(HestonWithTransform(**HESTON), strikes, MATURITIES)
    assert set(ours) - set(theirs) == {"vega", "min_variance_delta"}
    np.testing.assert_allclose(theirs, ours[theirs.columns], atol=2e-5, rtol=1e-5)
    by_cos = rs.price(HestonWithTransform(**HESTON), strikes, MATURITIES, method="cos")
    np.testing.assert_allclose(by_cos.ravel(), ours["price"], atol=1e-7)
    with pytest.raises(rs.InputError, match="needs moments of order above 1"):
        rs.price(HestonWithTransform(**HESTON), 1.0, 1.0, method="carr_madan")


def test_a_material_change_is_declared_with_the_parameter():
    @dataclass(frozen=True, kw_only=True)
    class Exacting(HestonWithTransform):
        nu: float = rs.parameter(0.01, 3.0, start=0.5, material=1e-5)

    surface = surface_of(rs.Heston(**HESTON), np.linspace(-2, 1, 6))
    assert rs.calibrate(surface, HestonWithTransform).unidentified == ()
    assert rs.calibrate(surface, Exacting).unidentified == ("nu",)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "allowed"), [(SteppedHeston, 0.1), (HestonWithTransform, 1e-3)])
def test_calibration_recovers_it(family, allowed):
    fit = rs.calibrate(surface_of(rs.Heston(**HESTON), np.linspace(-2, 1, 6)), family)
    assert asdict(fit.model) == pytest.approx(HESTON, rel=allowed)
    assert fit.rmse < 0.001


def test_stein_stein_paths_have_the_exact_moments():
    model, time = SteinStein(), 0.5
    found = rs.monte_carlo(
        model,
        lambda paths: np.column_stack([paths.spot[:, -1], paths.factors[:, -1, 0] ** 2]),
        time,
        200,
        20_000,
        0,
        keep_factors=True,
    )
    exact = [1, model.sigma**2 - model.nu**2 * np.expm1(-2 * model.kappa * time) / (2 * model.kappa)]
    assert np.all(np.abs(found.value - exact) < 4 * found.std_error)


@pytest.mark.slow
def test_path_dependent_prices_agree_with_plain_simulation():
    model = path_dependent()()
    found = rs.monte_carlo(model, lambda paths: np.maximum(0.95 - paths.spot[:, -1], 0), 0.25, 400, 40_000, 0)
    assert rs.price(model, 0.95, 0.25, kind="put", tolerance=1e-3) == pytest.approx(
        found.value, abs=4 * found.std_error
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", [SteinStein, path_dependent()], ids=["stein", "path-dependent"])
def test_results_are_the_same_on_threads_and_processes(family):
    model = family()

    def results():
        return [
            rs.simulate(model, 0.2, 300, 1500, rng=0).spot,
            rs.simulate_realized(model, 30, 1100, returns_per_day=10, rng=0).to_numpy(),
            rs.implied_vol(model, -0.05, 0.1, tolerance=2e-3),
        ]

    with joblib.parallel_config("loky", n_jobs=2):
        on_processes = results()
    for ours, theirs in zip(results(), on_processes, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.slow
def test_a_history_is_fitted_and_passes():
    truth = SteinStein(sigma=0.3, kappa=8.0, nu=0.35)
    history = rs.simulate_realized(truth, 1000, returns_per_day=13, rng=0)[0]
    result = rs.compare("stein", history, histories=39, returns_per_day=13, day_shocks=False)
    fitted = result.parameters.loc["stein"].loc[["sigma", "kappa", "nu"]]
    assert np.all(np.abs(fitted["estimate"] - [0.3, 8.0, 0.35]) < 3.5 * fitted["std_error"])
    assert result.p_values["stein"] > 0.05
    kept = rs.compare(truth, history, fit=True, histories=39, returns_per_day=13, day_shocks=False)
    assert kept.models["stein"] == truth
    assert any("declared historical" in note for note in kept.notes)


@pytest.mark.slow
def test_a_fit_is_saved_drawn_and_tabulated_by_date(tmp_path):
    surface = surface_of(rs.Heston(**HESTON), np.linspace(-1, 1, 3)).select(maturity=(0.05, 0.3))
    fixed = {"kappa": 2.0}
    fit = rs.calibrate(surface, "stein", fixed=fixed)
    fit.save(tmp_path / "fit.json")
    assert rs.load_fit(tmp_path / "fit.json").model == rs.load_model(tmp_path / "fit.json") == fit.model
    assert "sigma" in fit.to_latex()
    assert fit.plot().axes
    with joblib.parallel_config("loky", n_jobs=2):
        table = rs.calibrate_dates({"2024-01-02": surface, "2024-01-03": surface}, "stein", fixed=fixed)
    assert list(table["sigma"]) == pytest.approx([fit.model.sigma] * 2)
    assert "sigma" in [axes.get_ylabel() for axes in table.plot().axes]


@pytest.mark.parametrize(
    ("method", "code", "message"),
    [
        ("initial_state", lambda self: 0.2, r"initial_state returned 0.2.*each factor"),
        ("variance", lambda self, state: state**2, r"variance returned the shape \(1, 3\)"),
        ("variance", lambda self, state: state[0] - 0.19, "variance returned a negative variance"),
        ("variance", lambda self, state: np.sqrt(state[0] - 0.19), "variance returned NaN"),
        ("variance", lambda self, state: state[1], "variance raised IndexError"),
        ("step", lambda self, state, dt, normals: state[0], r"step returned the shape \(3,\)"),
        ("step", lambda self, state, dt, normals: None, "step must return real numbers"),
        (
            "step",
            lambda self, state, dt, normals: np.sqrt(state) * (1 + normals),
            "step returned NaN from the state",
        ),
        ("step", lambda self, state, dt, normals: state * (1 + 30 * dt), "step explodes"),
        ("run", lambda self, state, dt, normals: (state, state), "run returned the shapes"),
        ("noises", 0, "noises must be a whole number"),
    ],
)
def test_a_mistake_names_its_method_and_cause(method, code, message):
    model = type("Mistaken", (SteinStein,), {method: code})()
    for job in (lambda: rs.simulate(model, paths=20, rng=0), lambda: rs.price(model, 1.0, 1.0)):
        with pytest.raises(rs.InputError, match=rf"Mistaken\.{message}"):
            job()


def test_a_wrong_transform_is_named():
    model = type(
        "Mistaken", (SteinStein,), {"characteristic_function": lambda self, u, maturity: np.exp(-u * u)}
    )()
    with pytest.raises(rs.InputError, match=r"Mistaken\.characteristic_function is .* must be 1"):
        rs.price(model, 1.0, 1.0)


def test_declarations_are_checked():
    with pytest.raises(rs.InputError, match=r"rho must be in \[-1, 1\]"):
        replace(SteinStein(), rho=2)
    with pytest.raises(rs.InputError, match="start must be in"):
        rs.parameter(0, 1, start=2)
    with pytest.raises(rs.InputError, match="is not a dataclass"):
        type("Plain", (rs.SteppedModel,), {"sigma": rs.parameter(0, 1, start=0.2)})()
    with pytest.raises(rs.InputError, match="taken by Heston"):
        rs.register("heston")(SteppedHeston)
    with pytest.raises(rs.InputError, match="Greeks need a forward variance curve"):
        rs.greeks(SteinStein(), 1.0, 1.0)


def test_an_unknown_type_asks_to_be_registered(tmp_path, save):
    SteppedHeston().save(tmp_path / "model.json")
    with pytest.raises(rs.InputError, match="'SteppedHeston', which is not registered"):
        rs.load_model(tmp_path / "model.json")
    marker = tmp_path / "ran"
    record = SteinStein().to_dict() | {
        "type": "pathlib.Path.touch",
        "family": "pathlib",
        "parameters": {"self": str(marker)},
    }
    with pytest.raises(rs.InputError, match="not registered"):
        rs.load_model(save(json.dumps(record)))
    assert not marker.exists()


def test_a_subclass_of_one_of_ours_is_priced_and_loaded(tmp_path):
    @rs.register("named_heston")
    @dataclass(frozen=True, kw_only=True)
    class NamedHeston(rs.Heston):
        name: str = "mine"

    model = NamedHeston(**HESTON)
    model.save(tmp_path / "model.json")
    assert rs.load_model(tmp_path / "model.json").to_dict() == model.to_dict()
    assert rs.price(model, 1.0, 1.0) == rs.price(rs.Heston(**HESTON), 1.0, 1.0)
