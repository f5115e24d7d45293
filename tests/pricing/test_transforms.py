import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import exprel

import roughstats as rs
from roughstats.families.heston import riccati
from roughstats.families.heston.paper_schemes import scheme_exponents
from testbed.standard import KINDS, model

U = np.array([0.5, 3.0, 10 - 0.5j])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("changes", [{}, {"kappa": 0, "nu": 0}, {"rho": 1, "nu": 2}, {"rho": 1}])
def test_probability_and_martingale(kind, changes):
    assert rs.characteristic_function(model(kind, **changes), [0, -1j], 3.0) == pytest.approx(1, abs=1e-9)


def by_ode(lifted, maturity, z1, z2=0, f1=0, f2=0, time=0, factors=0):
    """The paper's formula, with a stiff solver."""
    c, x = np.array(lifted.weights), np.array(lifted.rates)

    def g0(t):
        return lifted.v0 + lifted.kappa * lifted.theta * t * (c @ exprel(-x * t))

    def slope(s, state):
        psi1, psi = z1 + f1 * s, c @ state[:-1]
        drive = (
            f2
            + (psi1**2 - psi1) / 2
            + (lifted.rho * lifted.nu * psi1 - lifted.kappa) * psi
            + (lifted.nu * psi) ** 2 / 2
        )
        return np.append(drive - x * state[:-1], drive * g0(maturity - s))

    start = np.append(np.full(len(c), z2, dtype=complex), 0)
    end = solve_ivp(slope, (0, maturity - time), start, "BDF", rtol=1e-10, atol=1e-12).y[:, -1]
    return np.exp(z2 * g0(maturity) + end[-1] + c @ (end[:-1] * factors))


def test_lifted_transform_against_ode_solver():
    lifted = model("lifted", v0=0.04)
    expected = [by_ode(lifted, 1.0, 1j * u) for u in U]
    np.testing.assert_allclose(rs.characteristic_function(lifted, U, 1.0), expected, atol=1e-8)
    np.testing.assert_allclose(rs.joint_transform(lifted, 1.0, log_price=1j * U), expected, atol=2e-8)


def test_joint_conditional_transform_against_ode_solver():
    lifted, factors = model("lifted", v0=0.04), np.linspace(0.01, 0, 20) ** 1.2
    found = rs.joint_transform(
        lifted,
        1.0,
        log_price=0.3 + 2j,
        variance=-3 + 5j,
        integrated_log_price=1j,
        integrated_variance=-4,
        time=0.4,
        factors=factors,
    )
    assert found == pytest.approx(by_ode(lifted, 1.0, 0.3 + 2j, -3 + 5j, 1j, -4, 0.4, factors), abs=3e-8)


def test_conditional_transform_from_a_curve_against_restarted_heston():
    start = model("heston", v0=0.05)
    from_curve = model("heston", forward_variance=start.forward_variance)
    variance_then = 0.05 + 0.3 * 0.02 * 0.4 + 0.01
    found = rs.joint_transform(from_curve, 1.0, log_price=1j * U, time=0.4, factors=[0.01])
    np.testing.assert_allclose(
        found, rs.characteristic_function(model("heston", v0=variance_then), U, 0.6), atol=2e-7
    )


@pytest.mark.parametrize("kind", KINDS)
def test_compiled_solver_against_plain_version(kind):
    chosen, z, mesh = model(kind), 1j * U, riccati.graded_mesh(20)
    tables, scales = chosen._kernel.product_weights(mesh, np.array([2.0]))
    ones = np.ones((len(mesh), 1))
    drive, psi = riccati.solve_general(
        scales[0] * tables[0], 0 * ones, ones * (z * z - z) / 2, ones * (-0.21 * z - 0.3), 0.3
    )
    plain = np.trapezoid(0.02 * drive + 0.3 * 0.02 * psi, 2 * mesh, axis=0)
    np.testing.assert_allclose(riccati.exponents(chosen, z[None], np.array([2.0]), 20)[0], plain, rtol=1e-11)


@pytest.mark.parametrize(
    ("kind", "scheme", "order"),
    [
        ("rough", None, 2),
        ("lifted", None, 2),
        ("rough", "adams", 1.6),
        ("heston", "adams", 2),
        ("lifted", "explicit_implicit", 1),
        ("lifted", "exponential", 1),
    ],
)
def test_order_of_convergence(kind, scheme, order):
    chosen, z = model(kind, **({"n_factors": 6} if kind == "lifted" else {})), np.array([0.5 + 8j])
    exact = np.log(rs.characteristic_function(chosen, -1j * z, 1.0, tolerance=1e-12))

    def error(steps):
        if scheme is None:
            return abs(riccati.exponents(chosen, z[None], np.ones(1), steps // 8)[0] - exact)[0]
        return abs(scheme_exponents(chosen, z, 1.0, scheme, steps) - exact)[0]

    assert np.log2(error(800) / error(1600)) == pytest.approx(order, abs=0.1)


def test_paper_engine_is_near_the_converged_one():
    k = np.linspace(-0.2, 0.1, 7)
    adams = rs.implied_vol(model("rough"), k, 0.5, scheme="adams", terms=160)
    np.testing.assert_allclose(adams, rs.implied_vol(model("rough"), k, 0.5), atol=1e-3)


def test_unstable_scheme_warns():
    with pytest.warns(rs.RoughstatsWarning, match="blows up"):
        rs.price(model("lifted", nu=1.5), 1.0, 2.0, scheme="explicit_implicit", steps=20, terms=160)


def test_moment_explosion_against_andersen_piterbarg():
    power, wild = 3, model("heston", nu=1.0, rho=0.1)
    slope = 0.1 * power - 0.3
    root = np.sqrt(power * (power - 1) - slope**2)
    explosion = 2 / root * (np.pi / 2 - np.arctan(slope / root))
    assert rs.characteristic_function(wild, -1j * power, 0.98 * explosion).real > 1
    with pytest.raises(rs.InputError, match="infinite"):
        rs.characteristic_function(wild, -1j * power, 1.02 * explosion)
