import json
import warnings

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.calibration import dates
from testbed.standard import model, surface_of

pytestmark = pytest.mark.slow

HURSTS = pd.Series([0.1, 0.2, 0.3, 0.35], pd.bdate_range("2024-01-08", periods=4))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    frames = [
        surface_of(model("rough", hurst=hurst), np.linspace(-2, 1, 7)).quotes.assign(date=day)
        for day, hurst in HURSTS.items()
    ]
    frames[2] = frames[2][frames[2]["maturity"] == frames[2]["maturity"].max()]
    path = tmp_path_factory.mktemp("dates") / "surfaces.csv"
    pd.concat(frames)[["date", "maturity", "log_moneyness", "mid_vol"]].to_csv(path, index=False)
    return path


@pytest.fixture
def calls(monkeypatch):
    """Counts the fits, and stands for Ctrl-C at the third."""
    made, real = [], dates.calibrate

    def counting(surface, *arguments, **options):
        made.append(surface.date)
        if len(made) == 3:
            raise KeyboardInterrupt
        return real(surface, *arguments, **options)

    monkeypatch.setattr(dates, "calibrate", counting)
    return made


def test_each_date_is_the_fit_of_that_date_alone_on_any_number_of_workers(path):
    table = rs.calibrate_dates(rs.read_surfaces(path))
    alone = rs.calibrate(rs.read_options(path, date="2024-01-09"))
    assert (table["hurst"].iloc[1], table["rmse"].iloc[1]) == (alone.model.hurst, alone.rmse)
    np.testing.assert_allclose(table["hurst"].dropna(), HURSTS.iloc[[0, 1, 3]], atol=0.005)
    assert "One expiry cannot identify H" in table["error"].iloc[2]
    pd.testing.assert_frame_equal(table, rs.calibrate_dates(dict(rs.read_surfaces(path)), workers=1))
    assert "Fitted 3 of 4 dates" in table.summary()


def test_the_plot_marks_values_on_a_bound(path):
    figure = rs.calibrate_dates(rs.read_surfaces(path), bounds={"hurst": (0.05, 0.25)}).plot()
    assert [axes.get_ylabel()[:3] for axes in figure.axes] == ["H", "nu", "rho", "err"]
    assert list(figure.axes[0].lines[1].get_ydata()) == pytest.approx([0.25], abs=1e-3)


def test_an_interrupted_run_keeps_what_it_finished_and_goes_on(path, calls, run, tmp_path):
    command = ("calibrate", path, "--all-dates", "--workers", 1, "--output", tmp_path / "fits.csv", "--json")
    with pytest.warns(rs.RoughstatsWarning, match="after 2 of 4"):
        assert list(rs.calibrate_dates(rs.read_surfaces(path), workers=1)["hurst"].notna()) == [
            True,
            True,
            False,
            False,
        ]
    calls.clear()
    with warnings.catch_warnings(action="always"):
        assert run(*command)[0] == 130
    assert pd.read_csv(tmp_path / "fits.csv")["hurst"].count() == 2
    status, output, _ = run(*command)
    assert (status, calls[3:]) == (0, list(HURSTS.index[2:]))
    assert [row["hurst"] is None for row in json.loads(output)["dates"]] == [False, False, True, False]
    assert [each.name for each in tmp_path.iterdir()] == ["fits.csv"]


def test_a_checkpoint_serves_only_the_same_options_and_is_no_other_file(path, tmp_path):
    surfaces, checkpoint = rs.read_surfaces(path), tmp_path / "checkpoint"
    rs.calibrate_dates(surfaces, "heston", checkpoint=checkpoint)
    assert set(rs.calibrate_dates(surfaces, "heston", checkpoint=checkpoint, fixed={"rho": -0.5})["rho"]) == {
        -0.5
    }
    with pytest.raises(rs.InputError, match="is not a checkpoint"):
        rs.calibrate_dates(surfaces, checkpoint=path)


def test_a_checkpoint_of_the_last_release_opens_and_its_dates_get_their_checks(path, tmp_path):
    """That release saved "worded" in place of "findings", and no checks, so its rows are fitted again."""
    surfaces = dict(list(rs.read_surfaces(path).items())[:1])
    checkpoint = tmp_path / "checkpoint"
    expected = rs.calibrate_dates(surfaces, "heston", checkpoint=checkpoint)
    key = json.loads(checkpoint.read_text())["key"]
    checkpoint.write_text("\n" + json.dumps({"key": key, "row": {"rho": 0.5, "notes": ""}, "worded": {}}))
    for _ in range(2):
        pd.testing.assert_frame_equal(rs.calibrate_dates(surfaces, "heston", checkpoint=checkpoint), expected)
        assert checkpoint.read_text().count('{"key"') == 2  # the second run adds nothing
