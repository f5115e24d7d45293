import json

import pytest

import roughstats as rs


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
@pytest.mark.parametrize("paths", [1, 3])
def test_estimate_reads_back_what_simulate_writes(run, tmp_path, name, paths):
    assert (
        run("simulate", "--model", "rfsv", "--horizon", 4, "--paths", paths, "--output", tmp_path / name)[0]
        == 0
    )
    series = json.loads(run("estimate", tmp_path / name, "--json")[1])["series"]
    direct = rs.simulate_realized(rs.RFSV(hurst=0.1, theta=0.02, kappa=0.3, nu=0.3), 1008, paths, rng=0)
    expected = [rs.estimate_hurst(direct[path]).hurst for path in direct]
    assert [each["estimates"]["whittle"]["hurst"] for each in series] == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_every_step_with_a_figure(run, tmp_path):
    files = ["--output", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"]
    assert run("simulate", "--every-step", "--horizon", 1, "--steps-per-day", 2, *files)[0] == 0
    assert (tmp_path / "out.csv").read_text().startswith("path,time,spot,variance\n0,0.0,1.0,\n")
    assert "<svg" in (tmp_path / "out.svg").read_text()
    assert json.loads(run("estimate", tmp_path / "out.csv", "--json")[1])["series"][0]["observations"] == 504
