from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import roughstats as rs
from roughstats.estimators.catalogue import USUAL_METHODS
from testbed.histories import daily_series, fbm, noisy_variance


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.1, 0.3, 0.5])
def test_every_method_against_exact_fbm(hurst):
    paths = [fbm(hurst, 20_000, seed) for seed in range(30)]
    for method in USUAL_METHODS:
        assert np.mean([rs.estimate_hurst(path, method, "path").hurst for path in paths]) == pytest.approx(
            hurst, abs=0.03
        )


def test_nlls_against_general_optimiser_and_sees_through_noise():
    path = fbm(0.3, 50_000, 0) + np.random.default_rng(0).standard_normal(50_000)
    lags = np.arange(1, 21)
    variogram = np.array([np.mean((path[lag:] - path[:-lag]) ** 2) for lag in lags])
    fits = [
        least_squares(
            lambda p, m=m: p[1] + p[2] * lags[:m] ** (2 * p[0]) - variogram[:m], [0.3, 1, 1], bounds=(0, 9)
        ).x[0]
        for m in range(10, 21)
    ]
    fit = rs.estimate_hurst(path, "nlls", "path")
    assert fit.hurst == pytest.approx(np.mean(fits), abs=1e-4)
    assert abs(fit.hurst - 0.3) < 3 * fit.std_error < 0.1


def test_change_of_frequency_of_a_parabola_by_hand():
    with pytest.warns(rs.RoughstatsWarning, match="outside"):
        fit = rs.estimate_hurst(np.arange(100.0) ** 2, "change_of_frequency", "path")
    assert fit.hurst == pytest.approx(np.log2(96 * 8**2 / (98 * 2**2)) / 2)


def test_pvariation_solves_its_equation():
    path = fbm(0.3, 2501, 0)
    power, blocks = 1 / rs.estimate_hurst(path, "pvariation", "path").hurst, np.diff(path).reshape(50, 50)
    assert np.mean(abs(blocks.sum(axis=1)) ** power / (abs(blocks) ** power).sum(axis=1)) == pytest.approx(
        1, abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("half_life", [10, 200])
@pytest.mark.parametrize("kind", ["heston", "lognormal"])
def test_smooth_volatility_is_rarely_called_rough(kind, half_life):
    kappa = 252 * np.log(2) / half_life
    smooth = rs.RFSV(hurst=0.5, kappa=kappa, nu=0.55 * np.sqrt(2 * kappa), theta=0.04)
    if kind == "heston":  # at the Feller boundary
        smooth = rs.Heston(v0=0.04, theta=0.04, kappa=kappa, nu=np.sqrt(0.08 * kappa), rho=-0.7)
    histories = rs.simulate_realized(smooth, 2500, 96, burn_in=3, rng=0)
    verdicts = rs.estimate_panel(histories, factors=False)["verdict"]
    assert np.mean(verdicts == "rough") < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 96)


def test_bitcoin_has_its_weekly_pattern_removed(shared):
    bitcoin = rs.read_realized(shared / "samples" / "btc_rv.csv")
    fit = rs.estimate_hurst(bitcoin)
    assert any("Removed a day-of-week pattern" in note and "Saturdays" in note for note in fit.notes)
    white = partial(rs.estimate_hurst, bitcoin, noise="white")
    assert white().hurst > 0.03 > white(deseasonalize=False).hurst
    assert "most strongly at lag 7" in rs.estimate_hurst(bitcoin, deseasonalize=False).notes[-1]
    assert not any("pattern" in note for note in rs.estimate_hurst(bitcoin, "qvariation").notes)
    assert any(
        "pattern" in note for note in rs.estimate_hurst(bitcoin, "qvariation", deseasonalize=True).notes
    )


def test_weak_pattern_is_noted_and_removed_on_request(oxford_man):
    assert "Did not remove a weak day-of-week" in " ".join(rs.estimate_hurst(oxford_man[".SPX"]).notes)
    assert "Removed a day-of-week" in " ".join(
        rs.estimate_hurst(oxford_man[".SPX"], deseasonalize=True).notes
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("frequency", ["D", "h"])
def test_added_pattern_changes_nothing(seed, frequency):
    times = pd.date_range("2019-01-01", periods=2557 if frequency == "D" else 6000, freq=frequency)
    plain = pd.Series(noisy_variance(0.1, 0.3, len(times), seed), times)
    pattern = np.array([0.2, 0.2, 0.2, 0.2, 0.2, -0.6, -0.4])[times.day_of_week] + np.cos(
        2 * np.pi * times.hour / 24
    )
    without, with_pattern = rs.estimate_hurst(plain), rs.estimate_hurst(plain * np.exp(pattern))
    assert with_pattern.hurst == pytest.approx(without.hurst, abs=0.01)
    removed = [sum(note.startswith("Removed") for note in fit.notes) for fit in (without, with_pattern)]
    assert removed == [0, 1 if frequency == "D" else 2]


def test_panel_keeps_going_past_a_bad_symbol():
    panel = pd.DataFrame({f"S{seed}": daily_series(600, seed) for seed in range(40)}).assign(S7=1.0)
    table = rs.estimate_panel(panel, "qvariation", lags=20)
    assert "constant" in table.loc["S7", "error"]
    assert table["hurst"].notna().sum() == 39
    assert table.loc["S33", "hurst"] == rs.estimate_hurst(panel["S33"], "qvariation", lags=20).hurst
    pd.testing.assert_frame_equal(table, rs.estimate_panel(panel, "qvariation", lags=20, workers=1))
    assert len(table.plot().axes[0].get_yticklabels()) == 39
    assert table.plot(y="hurst").lines
    assert "S7: The series is constant" in table.summary()
    assert list(table.index[~table["reliable"]]) == ["S7"]
    with pytest.raises(rs.InputError, match="Unknown method"):
        rs.estimate_panel(panel, "nope")


def test_rolling_windows_find_a_change():
    first = fbm(0.1, 3000, 0)
    path = np.append(first, first[-1] + fbm(0.5, 3000, 1))
    table = rs.rolling_hurst(path, 2000, "change_of_frequency", "path", step=1000)
    assert list(table.index) == [1999, 2999, 3999, 4999, 5999]
    assert np.all(abs(table["hurst"].iloc[[0, -1]] - [0.1, 0.5]) < 3.5 * table["std_error"].iloc[[0, -1]])
    assert table.loc[2999, "hurst"] == rs.estimate_hurst(path[1000:3000], "change_of_frequency", "path").hurst
    assert table.plot().axes[0].collections


def test_self_similar_path_has_one_hurst_at_all_timescales():
    table = rs.hurst_by_timescale(fbm(0.3, 100_000, 0), [1, 10, 100], "autocorrelation", "path")
    assert list(table["observations"]) == [100_000, 10_000, 1000]
    assert np.all(abs(table["hurst"] - 0.3) < 3.5 * table["std_error"])
    assert table.plot().axes[0].collections


def test_lifted_paths_are_smooth_only_at_the_shortest_steps():
    lifted = rs.LiftedHeston(hurst=0.1, v0=0.05, theta=0.05, kappa=0.3, nu=0.1, rho=0)
    table = rs.hurst_by_timescale(
        rs.simulate(lifted, 2.0, 300_000, rng=0), [1, 600], "autocorrelation", transform="level"
    )
    assert table.loc[1, "hurst"] > 0.35 > 0.25 > table.loc[600, "hurst"]


def test_aggregating_by_duration_against_pandas():
    days = pd.bdate_range("2020-01-06", periods=250)
    times = (
        days.to_numpy()[:, None] + pd.timedelta_range("09:30:00", periods=12, freq="30min").to_numpy()
    ).ravel()
    variance = pd.Series(noisy_variance(0.2, 0.2, len(times), 0), times)
    table = rs.hurst_by_timescale(variance, method="qvariation")
    assert dict(table["periods"]) == {"30min": 1, "1h": 2, "2h": 4, "4h": 8, "1D": 12}
    hourly, daily = variance.resample("1h", offset="30min").sum(), variance.resample("1D").sum()
    expected = [rs.estimate_hurst(each, "qvariation").hurst for each in (hourly, daily)]
    assert list(table.loc[["1h", "1D"], "hurst"]) == pytest.approx(expected)
    with pytest.raises(rs.InputError, match="at least as long as one period"):
        rs.hurst_by_timescale(variance, ["5min"])
