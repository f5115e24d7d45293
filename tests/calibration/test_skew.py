import json

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import model
from testbed.surfaces import exact_surface


def test_regression_of_the_spx_term_structure(cached_data):
    """These numbers have no independent source, and only show a change. The oracles are in test_exact_measures.py."""
    found = rs.skew_term_structure(rs.datasets.spx_options())
    assert list(found.ranges["hurst"][1:]) == pytest.approx([0.28, 0.25, 0.04], abs=0.03)
    assert list(found.forms["deviation"]) == pytest.approx([0.104, 0.086, 0.167, 0.032], abs=0.002)
    assert found.holds is False
    assert (found.table["std_error"] > 0).all()


@pytest.mark.parametrize("hurst", [0.1, 0.3])
def test_rough_bergomi_at_small_eta_is_a_power_law(hurst):
    truth = rs.RoughBergomi(hurst=hurst, eta=0.4, rho=-0.7, forward_variance=0.04)
    found = rs.skew_term_structure(exact_surface(truth, np.geomspace(0.02, 1, 7), 15, rng=0))
    assert found.hurst == pytest.approx(hurst, abs=0.03)
    assert found.holds


def test_heston_is_one_factor():
    found = rs.skew_term_structure(exact_surface(model("heston", kappa=3.0, nu=0.1), strikes=21))
    assert found.holds is False
    assert found.forms.loc["one factor", "deviation"] < 0.02


def test_no_power_law_across_a_change_of_sign(shared):
    surface = rs.read_options(shared / "samples" / "deribit_eth_summary.csv")
    found = rs.skew_term_structure(surface)
    assert np.isnan(found.hurst)
    assert "changes sign" in found.summary()
    assert found.plot().axes
    with pytest.raises(rs.InputError, match="sign"):
        surface.skew_power_law()


def test_the_command(request, run):
    path = request.config.rootpath / "datasets/examples/simulated_options_datashop.csv"
    status, output, _ = run("skew", path, "--json")
    assert (status, json.loads(output)["hurst"]) == (0, rs.skew_term_structure(rs.read_options(path)).hurst)
