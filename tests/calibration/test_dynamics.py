"""The response of a market's surfaces to its returns."""

import json
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, stats

import roughstats as rs
from testbed.files import EXAMPLES
from testbed.surface_histories import CONSTANT_MATURITIES as MATURITIES
from testbed.surface_histories import (
    SimulatedSurfaces,
    bergomi_curves,
    dynamics_of_swaps,
    factor_kernel,
    heston_curves,
    power_kernel,
    quoted_swaps,
)

ROUGH = bergomi_curves(power_kernel(0.1), 61, 0)


def test_every_error_against_regressions_without_each_move_and_the_cosine_estimator():
    found = dynamics_of_swaps(ROUGH)
    swaps = np.array([volatilities for _, volatilities in quoted_swaps(ROUGH, 0)])
    shocks = np.diff(ROUGH.log_spots) / swaps[:-1, 0]
    shapes = np.log(swaps[:-1, [7, 2]] / swaps[:-1, :1])
    design = sm.add_constant(np.column_stack([shocks, shocks[:, np.newaxis] * shapes]))
    fits = [sm.OLS(-changes, design).fit() for changes in np.diff(np.log(swaps), axis=0).T]
    responses = np.array([fit.params[1] for fit in fits])
    count, frequencies = 60, 6
    angles = np.pi * np.outer(np.arange(1, frequencies + 1), np.arange(count) + 0.5) / count
    without_each = np.column_stack([fit.get_influence().dfbeta[:, 1] for fit in fits])
    covariance = np.cov(
        np.sqrt(2) * np.vstack([np.cos(angles), -np.cos(angles)]) @ without_each, rowvar=False, ddof=0
    )
    std_errors = np.sqrt(np.diag(covariance))
    expected = [responses, std_errors, *stats.t.interval(0.95, frequencies, responses, std_errors)]
    np.testing.assert_allclose(found.table[["response", "std_error", "lower", "upper"]].T, expected)

    # The power law's mean over a day has a closed form. The delta method then runs through the whole fit.
    day = np.average((ROUGH.dates[1:] - ROUGH.dates[:-1]).days / 365, weights=shocks**2)

    def power_law(hurst):
        return (
            (MATURITIES + day) ** (hurst + 1.5) - MATURITIES ** (hurst + 1.5) - day ** (hurst + 1.5)
        ) / MATURITIES

    def one_factor(rate):
        return -np.expm1(-rate * MATURITIES) / MATURITIES

    def best(form, values, bounds):
        def squares(parameter):
            return 8 * np.var(np.log(values / form(parameter)))

        return optimize.minimize_scalar(squares, bounds=bounds, options={"xatol": 1e-10})

    def figures(values):
        rough = best(power_law, values, (-0.3, 0.5))
        return np.array([rough.x, best(one_factor, values, (0.1, 20)).fun - rough.fun])

    hurst, difference = figures(responses)
    gradients = (
        np.array([figures(responses + step) - figures(responses - step) for step in 1e-4 * np.eye(8)]) / 2e-4
    )
    hurst_variance, difference_variance = np.diag(gradients.T @ covariance @ gradients)
    derivatives = np.log(power_law(hurst + 1e-5) / power_law(hurst - 1e-5)) / 2e-5
    scatter = sm.OLS(np.log(responses / power_law(hurst)), sm.add_constant(derivatives)).fit().bse[1]
    std_error = np.sqrt(hurst_variance + scatter**2)
    assert found.hurst == pytest.approx(hurst, abs=1e-4)
    # The interval also covers the straight line's H, which makes no allowance for the decay within a day.
    line_hurst = 0.5 + np.polyfit(np.log(found.table.index), np.log(responses), 1)[0]
    lower, _ = stats.t.interval(0.9, frequencies, hurst, std_error)
    _, upper = stats.t.interval(0.9, frequencies, line_hurst, std_error)
    assert found.conf_int(0.9) == pytest.approx((lower, upper), abs=5e-4)
    assert found.std_error == pytest.approx(std_error, rel=0.01)
    p_value = 2 * stats.t.sf(abs(difference) / np.sqrt(difference_variance), frequencies)
    assert found.forms.loc["one factor", "p_value"] == pytest.approx(p_value, rel=0.01)


def test_the_shifted_power_law_against_a_double_integral():
    from roughstats.calibration.dynamics.forms import FORMS

    found = FORMS["shifted power law"].shape(np.array([-0.5, np.log(0.02)]), np.array([0.25]), 0.004)
    total, _ = integrate.dblquad(lambda time, age: 1 / (time + age + 0.02), 0, 0.004, 0, 0.25)
    assert found == pytest.approx(total / (0.004 * 0.25))


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.1, 0.3])
def test_h_is_recovered_from_simulated_curves(hurst):
    listed = dynamics_of_swaps(bergomi_curves(power_kernel(hurst), 700, 0), listed=True)
    for found in (listed, dynamics_of_swaps(heston_curves(hurst, 700, 0))):
        assert abs(found.hurst - hurst) < 3 * found.std_error < 0.05
        assert found.reliable and found.preferred == "power law"


def test_one_smooth_factor_is_preferred_and_gives_no_h():
    found = dynamics_of_swaps(bergomi_curves(factor_kernel([2.5], [2.0]), 300, 0))
    assert found.preferred == "one factor"
    assert not found.checks.loc["power law beats one factor", "passed"]
    assert "H =" not in found.summary()


def test_two_smooth_factors_get_only_the_slope_of_their_responses():
    found = dynamics_of_swaps(bergomi_curves(factor_kernel([2.5, 1.1], [10.3, 0.57]), 700, 0))
    slope = np.polyfit(np.log(found.table.index), np.log(found.table["response"]), 1)[0]
    assert found.preferred != "power law"
    assert found.hurst == pytest.approx(0.5 + slope)


def test_volatility_that_ignores_returns_gives_no_h():
    found = dynamics_of_swaps(bergomi_curves(power_kernel(0.1), 100, 0, rho=0.0))
    assert not found.checks.loc["clear response", "passed"]
    assert np.isnan(found.hurst) and found.preferred is None
    assert json.dumps(found.to_dict(), allow_nan=False) and found.plot().axes


def test_the_smiles_give_the_swaps_and_no_surface_is_kept():
    alive = weakref.WeakSet()

    class Watched(SimulatedSurfaces):
        def __getitem__(self, date):
            assert len(alive) <= 1
            surface = super().__getitem__(date)
            alive.add(surface)
            return surface

    expected = dynamics_of_swaps(ROUGH, listed=True).hurst
    for volatility in ("swap", "atm"):
        found = rs.surface_dynamics(Watched(ROUGH, listed=True), volatility=volatility)
        assert found.hurst == pytest.approx(expected, abs=0.02)


def test_a_split_a_gap_and_unusable_dates_are_left_out_and_named():
    halved = ROUGH._replace(log_spots=ROUGH.log_spots - np.log(2) * (np.arange(61) >= 20))
    surfaces = dict(SimulatedSurfaces(halved))
    dates = ROUGH.dates
    for date in dates[30:40]:
        del surfaces[date]
    surfaces[dates[45]] = surfaces[dates[45]].select(maturity=(0.4, 0.6))
    surfaces[dates[50]] = surfaces[dates[50]].select(maturity=(0, 1))
    found = rs.surface_dynamics(surfaces)
    assert found.moves == 45
    notes = " ".join(found.notes)
    for day, phrase in (
        (20, "move to {}, which looks like a stock split"),
        (40, "days apart, ending on {}"),
        (45, "surface: {}"),
        (50, "maturity: {}"),
    ):
        assert phrase.format(dates[day].date()) in notes


def test_what_cannot_be_measured_is_refused():
    surfaces = dict(SimulatedSurfaces(ROUGH))
    surface = surfaces[ROUGH.dates[0]]
    few = dict(list(surfaces.items())[:22])
    for arguments, message in (
        ([surface], "many dates"),
        ([{"2024-01-02": surface}], "more than 20 dates"),
        ([dict.fromkeys(few, surface)], "never moves"),
        ([dict.fromkeys(few, replace(surface, on_vix=True))], "volatility index"),
        ([few, [0.1, 0.5]], "3 maturities"),
        ([few, [0.1, 0.5, 5]], "do not cover"),
        (
            [dict(zip(pd.date_range("2020", periods=22, freq="MS"), few.values(), strict=True))],
            "more than 10 days",
        ),
    ):
        with pytest.raises(rs.InputError, match=message):
            rs.surface_dynamics(*arguments)


@pytest.mark.slow
def test_spx_in_2008_has_a_power_law_and_not_one_factor(shared):
    surfaces = rs.read_surfaces(shared / "samples" / "spx_surfaces_2006_2009.csv.gz")
    found = rs.surface_dynamics(
        {day: surfaces[day] for day in surfaces if day.year == 2008 and day.month > 8}
    )
    assert found.checks.loc["power law beats one factor", "passed"]
    assert 0 < found.hurst < 0.25


@pytest.mark.slow
def test_the_command_recovers_the_h_of_the_example(run, tmp_path):
    table = tmp_path / "responses.csv"
    flags = ["--maturities", "1m,3m,6m,1y,2y", "--output", table, "--json"]
    status, output, _ = run("dynamics", EXAMPLES / "simulated_surfaces.csv", *flags)
    lower, upper = json.loads(output)["conf_int"]
    assert status == 0 and lower < 0.1 < upper < 0.2
    assert len(pd.read_csv(table)) == 5
    assert (
        "Leave out --date" in run("dynamics", EXAMPLES / "simulated_surfaces.csv", "--date", "2020-01-06")[2]
    )
