"""The downloadable series, against each other and against what is known of the market."""

import json

import numpy as np
import pytest

import roughstats as rs
from roughstats._results.notes import notes_of, origin_of

pytestmark = pytest.mark.usefixtures("cached_data")


@pytest.mark.slow
def test_two_sources_agree_on_the_units_and_dates_of_the_same_stocks():
    dow = rs.datasets.dow_stocks()
    risk_lab = rs.datasets.risk_lab().rename(columns={"ALD": "HON", "BEL": "VZ"})
    for symbol in risk_lab:
        assert (risk_lab[symbol] / dow[symbol]).median() == pytest.approx(1, abs=0.1)
        assert np.log(risk_lab[symbol]).diff().corr(np.log(dow[symbol]).diff()) > 0.7

    # The zeros before Visa's first day of trading become NaN, and are counted.
    assert str(dow["V"].first_valid_index().date()) == "2008-03-19"
    assert "dropped 1,311 rows with zero variance" in notes_of(dow["V"])[0]


def test_risk_labs_bad_values_are_named_and_dropped_only_on_request():
    kept = rs.datasets.risk_lab()["AXP"]
    mended = rs.datasets.risk_lab(outliers="drop")["AXP"]
    assert "1996-02-14" in notes_of(kept)[1]
    assert kept.count() - mended.count() == 3
    assert "3 rows with a bad value" in notes_of(mended)[0]


@pytest.mark.slow
def test_spx_measures_against_the_other_copies_of_the_index(oxford_man):
    spx = rs.datasets.spx_measures()
    assert (spx["rk_th2"] / oxford_man[".SPX"]).dropna().to_numpy() == pytest.approx(1, rel=0.005)
    assert spx["returns"].corr(rs.datasets.sp500_returns()) > 0.99
    assert spx["rv5_ss"].equals(spx["rv5"])


def test_vix_is_read_as_its_file_is(shared):
    vix = rs.datasets.vix()
    from_file = rs.read_realized(shared / "data" / "vix-daily.csv")
    assert 100 * np.sqrt(252 * vix.max()) == pytest.approx(82.69)  # its record close
    assert origin_of(vix) == origin_of(from_file)
    assert notes_of(vix)[1:] == notes_of(from_file)[1:]
    assert "implied volatility" in notes_of(vix)[1]


@pytest.mark.parametrize(
    ("arguments", "name", "observations"),
    [
        (["vix"], "VIX", 9235),
        (["dow-stocks", "--symbol", "V"], "V", 4226),
        (["risk-lab", "--symbol", "AXP", "--outliers", "drop"], "AXP", 7302),
        (["spx-measures", "--column", "bv"], ".SPX", 5619),
    ],
)
def test_a_data_set_is_a_name_in_the_commands(run, arguments, name, observations):
    _, output, _ = run("estimate", *arguments, "--method", "qvariation", "--json")
    (series,) = json.loads(output)["series"]
    assert (series["name"], series["observations"]) == (name, observations)


@pytest.mark.slow
@pytest.mark.parametrize("data", [["spx-measures"], ["vix", "--returns", "spx-measures"]])
def test_the_returns_of_spx_measures_reach_a_forecast(run, data):
    status, _, errors = run("forecast", *data, "--method", "lhar", "--verbose")
    assert status == 0
    assert "closes of .SPX in the Oxford-Man library" in " ".join(errors.split())


def test_an_unknown_measure_is_refused_with_the_choices(run):
    status, _, errors = run("estimate", "spx-measures", "--column", "returns")
    assert status == 2
    assert "rk_parzen" in errors
