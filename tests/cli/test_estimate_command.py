import json
import subprocess
import sys

import pytest

import roughstats as rs
from roughstats.estimators.catalogue import USUAL_METHODS
from testbed.histories import daily_series


def test_default_is_the_embedded_data(run):
    status, output, errors = run("estimate")
    assert status == 0
    assert all(method in output for method in USUAL_METHODS)
    assert "The data show roughness" in output
    assert "Parkinson" in errors


@pytest.mark.slow
def test_json_matches_the_library(run):
    (series,) = json.loads(run("estimate", "sp500", "--json")[1])["series"]
    assert [series[key] for key in ("name", "observations", "start", "end")] == [
        "sp500",
        5031,
        "1999-01-04",
        "2018-12-31",
    ]
    fit = rs.estimate_hurst(rs.datasets.sp500())
    assert series["estimates"]["whittle"]["hurst"] == fit.hurst
    assert series["estimates"]["whittle"]["conf_int"] == list(fit.conf_int())


@pytest.mark.slow
def test_oxford_man_gives_a_row_for_each_index(run, cached_data):
    status, output, _ = run("estimate", "oxford-man", "--no-factors")
    assert status == 0
    assert sum(line.startswith(".") for line in output.splitlines()) == 31


def test_bad_symbol_gets_its_reason_in_its_row(run, save):
    frame = daily_series().to_frame("GOOD").assign(FLAT=1e-4)
    status, output, _ = run("estimate", save(frame.to_csv()))
    assert status == 0
    assert output.startswith("Failed check (has an estimate): It fails for 1 of 2 symbols. FLAT:")
    row = next(line for line in output.splitlines() if line.startswith("FLAT"))
    assert "failed: The series is constant" in row


@pytest.mark.parametrize("command", ["estimate", "report"])
@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", [], "is empty"),
        ((0 * daily_series() + 1e-4).to_csv(), [], "constant"),
        (daily_series(10).to_csv(), [], "At least 30"),
        (daily_series().to_csv() + "2030-01-01,-1", [], "cannot be variance"),
        (daily_series().to_csv() + "2030-01-01,inf", [], "infinite"),
        (daily_series().rename("volume").to_csv(), [], "no column"),
        (daily_series().rename("SPX").to_csv(), ["--symbol", "SPY"], "Did you mean 'SPX'"),
    ],
    ids=["empty", "constant", "short", "negative", "infinite", "no column", "symbol"],
)
def test_mistake_gets_one_message_and_no_file(
    run, save, tmp_path, monkeypatch, command, content, options, message
):
    monkeypatch.chdir(tmp_path)
    status, output, errors = run(command, save(content), *options)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "roughstats", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "estimate" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numba", "pandas", "matplotlib"}


@pytest.mark.slow
def test_timescales_and_rolling_windows(run, tmp_path):
    (series,) = json.loads(run("estimate", "--timescales", "--rolling", 4000, "--json")[1])["series"]
    assert [row["step"] for row in series["timescales"]] == [1, 2, 5, 10, 20]
    assert series["timescales"][0]["hurst"] == pytest.approx(series["estimates"]["whittle"]["hurst"])
    assert series["rolling"][-1]["end"] == "2018-12-31"
    files = ["--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png"]
    assert run("estimate", "--timescales", "--method", "nlls", *files)[0] == 0
    assert (tmp_path / "out.csv").read_text().startswith("step,periods,observations,hurst")


@pytest.mark.slow
def test_intraday_file(run, shared):
    path = shared / "samples" / "binance_futures_ltc_1m.csv"
    assert "--period" in run("estimate", path)[2]
    status, output, _ = run("estimate", path, "--period", "15min", "--sampling", "1min", "--timescales")
    assert status == 0
    assert "672 periods of 15min" in output
    assert "30min" in output


@pytest.mark.slow
def test_forecast_prints_and_plots_both(run, tmp_path):
    status, output, _ = run("forecast", "--horizon", 3, "--verbose", "--plot", tmp_path / "out.png")
    assert status == 0
    assert "annual volatility in percent" in output
    assert "Diebold-Mariano" in output
    assert (tmp_path / "out.png").stat().st_size > 10_000
    assert len(json.loads(run("forecast", "--no-backtest", "--json")[1])["forecast"]["table"]) == 30


@pytest.mark.slow
def test_a_panel_runs_the_other_methods_only_to_show_them(run, tmp_path, monkeypatch):
    from roughstats.estimators import survey

    methods_run = set()
    estimate = survey.quiet_estimate

    def recorded(series, estimator, **options):
        methods_run.add(estimator.name)
        return estimate(series, estimator, **options)

    monkeypatch.setattr(survey, "quiet_estimate", recorded)
    variance = rs.datasets.sp500()[:600]
    path = tmp_path / "panel.csv"
    variance.to_frame("A").assign(B=variance.to_numpy()[::-1]).to_csv(path)

    assert run("estimate", path, "--no-factors")[0] == 0
    assert methods_run == {"whittle"}
    for flags in (
        ["--verbose"],
        ["--json"],
        ["--output", tmp_path / "a.csv"],
        ["--table", tmp_path / "b.csv"],
    ):
        methods_run.clear()
        assert run("estimate", path, "--no-factors", *flags)[0] == 0
        assert methods_run == set(USUAL_METHODS)
