import json

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import polygamma

import roughstats as rs
from roughstats.history.fitting import fit_family, fit_historical_parameters, held_shocks
from roughstats.history.observed import History
from roughstats.history.simulated import simulated
from roughstats.models.registry import our_families

pytestmark = pytest.mark.slow

RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, theta=0.03)


def test_fitted_heston_is_rejected_for_a_rough_history():
    history = rs.simulate_realized(RFSV, 2500, returns_per_day=26, rng=3)[0]
    result = rs.compare(
        {"smooth": "heston", "truth": RFSV}, history, histories=39, returns_per_day=26, day_shocks=False
    )
    assert result.p_values["smooth"] < 0.05
    assert result.table.loc[
        [("smooth", "autocorrelation, lag 10"), ("smooth", "skewness of log variance")], "outside"
    ].all()
    assert "smooth is rejected" in result.summary()
    assert result.table.loc[("truth", "H, whittle"), "data"] == pytest.approx(
        rs.estimate_hurst(history).hurst, abs=0.005
    )
    assert result.table.loc[("truth", "kurtosis of log variance"), "data"] == pytest.approx(
        np.log(history).kurt() + 3, abs=0.02
    )
    assert len({axes.get_ylim() for axes in result.plot().axes[:3]}) == 1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["models"]["smooth"]["type"] == "Heston"


def test_rough_passes_and_smooth_does_not_with_the_same_shocks():
    history = rs.simulate_realized(RFSV, 3000, day_shocks=rs.DayShocks(0.25, 1, 4), rng=3)[0]
    rough, smooth = (
        rs.compare("rfsv", history, histories=99, level=0.99, fixed=fixed) for fixed in (None, {"hurst": 0.5})
    )
    assert smooth.p_values["rfsv"] <= 0.01 < rough.p_values["rfsv"]
    assert rough.summary().startswith("At the 1% level, rfsv passes the main test.")
    assert smooth.summary().startswith("No model passes")
    assert list(smooth.parameters.loc[("rfsv", "hurst"), ["estimate", "status"]]) == [0.5, "held"]
    record = json.loads(json.dumps(rough.to_dict(), allow_nan=False))
    assert rs.DayShocks(**record["day_shocks"]["rfsv"]) == rough.day_shocks["rfsv"]
    # The fitted pair, passed back, is simulated as it was.
    again = rs.compare(rough.models, history, histories=99, level=0.99, day_shocks=rough.day_shocks)
    assert again.table.equals(rough.table)
    assert again.parameters.empty


def test_the_sp500_has_a_model_that_passes(oxford_man):
    result = rs.compare("rfsv", oxford_man[".SPX"].dropna(), histories=59)
    assert result.p_values["rfsv"] > 0.05
    assert result.ranking.loc["rfsv", "held_out_p_value"] > 0.05
    steady = rs.compare("rfsv", oxford_man[".SPX"].dropna(), histories=59, fixed={"shock_jumps": 0})
    assert steady.held_out.loc[("rfsv", "asymmetry of rises and falls"), "outside"]


def test_a_daily_range_passes_with_the_hurst_of_other_measures():
    """With independent shocks its negatively correlated noise would drive H to 0.7."""
    series = rs.datasets.sp500()
    result, whittle = rs.compare("rfsv", series, histories=39), rs.estimate_hurst(series)
    assert result.p_values["rfsv"] > 0.05
    assert whittle.conf_int()[0] < result.models["rfsv"].hurst < whittle.conf_int()[1]
    assert result.day_shocks["rfsv"].correlation < 0


def test_series_with_nothing_to_measure():
    with pytest.raises(rs.InputError, match="pattern"):
        rs.compare("rfsv", np.tile([1e-4, 2e-4], 150), histories=39)
    flat_at_first = np.append(np.full(250, 1e-4), rs.datasets.sp500()[:250])
    assert "a first half that varies" in " ".join(rs.compare("rfsv", flat_at_first, histories=39).notes)


def test_shocks_stand_for_a_noisy_measure():
    history = rs.simulate_realized(RFSV, 2500, returns_per_day=6, steps_per_day=24, rng=0)[0]
    deviation = fit_family(History.checked(history, 78, 0), rs.RFSV, {}).parameters.loc["shock_deviation"]
    # The log of a chi-squared with n degrees has the variance trigamma(n / 2).
    expected = np.sqrt(polygamma(1, 3) - polygamma(1, 39))
    assert abs(deviation["estimate"] - expected) < 3 * deviation["std_error"]


@pytest.mark.parametrize("kind", our_families())
def test_every_family_is_fitted_by_name_and_as_given(kind):
    history = History.checked(rs.simulate_realized(RFSV, 260, returns_per_day=4, rng=0)[0], 4, 0)
    fit = fit_family(history, our_families()[kind], {})
    own = fit_historical_parameters(
        history, fit.model, {"shock_skewness": 0, "shock_tails": 0, "shock_correlation": 0}
    )
    for name in {"hurst", "nu", "eta", "floor"} & set(vars(fit.model)):
        assert getattr(own.model, name) == getattr(fit.model, name)
    for each in (fit, own):
        medians = np.median(simulated(history, each.model, each.shocks, 64).variance, axis=1)
        assert medians.min() < history.series.median() < medians.max()


def test_a_fit_without_shocks_recovers_a_model():
    histories = rs.simulate_realized(RFSV, 2500, 8, returns_per_day=13, rng=0)
    held = held_shocks(False)
    fits = [fit_family(History.checked(histories[path], 13, path), rs.RFSV, held).model for path in histories]
    for name in ("hurst", "nu"):
        values = np.array([getattr(fit, name) for fit in fits])
        assert abs(values.mean() - getattr(RFSV, name)) < 3.5 * values.std(ddof=1) / np.sqrt(len(fits))


def test_bad_models():
    history = rs.simulate_realized(RFSV, 300, rng=0)[0]
    with pytest.raises(rs.InputError, match="Did you mean 'rough'"):
        rs.compare("rugh", history)
    with pytest.raises(rs.InputError, match="Expected a model"):
        rs.compare(3, history)
    for model_given, options, message in [
        ("rfsv", {"fixed": {"eta": 1}}, "Unknown parameter to fix"),
        ("rfsv", {"fixed": {"hurst": 2}}, "hurst must be in"),
        ("bergomi", {"fixed": {"hurst": -1}}, "hurst must be in"),
        (RFSV, {"fixed": {"hurst": 0.5}}, "given by name"),
        ("rfsv", {"day_shocks": 0.3}, "day_shocks must be"),
        ("rfsv", {"day_shocks": {"rough": None}}, "one of these for each"),
    ]:
        with pytest.raises(rs.InputError, match=message):
            rs.compare(model_given, history, **options)


def test_threads_and_processes_give_the_numbers_of_one_worker():
    series = rs.simulate_realized(rs.RFSV(hurst=0.1, nu=0.5, theta=0.03), 300, returns_per_day=13, rng=0)[0]
    names = ["rfsv", "bergomi", "heston"]
    alone = rs.compare(names, series, histories=39, workers=1)
    in_threads = rs.compare(names, series, histories=39, workers=2)
    with joblib.parallel_config(backend="loky"):
        in_processes = rs.compare(names, series, histories=39, workers=2)
    for shared in (in_threads, in_processes):
        assert (shared.p_values, shared.models) == (alone.p_values, alone.models)
    # The random numbers that the models share do not depend on which models are compared.
    assert rs.compare("heston", series, histories=39).table.equals(alone.table.loc[["heston"]])


def test_the_number_of_returns_is_taken_from_the_prices(tmp_path, run):
    days = pd.bdate_range("2020-01-01", periods=260)
    times = days.repeat(14) + pd.to_timedelta(np.tile(570 + 30 * np.arange(14), len(days)), unit="min")
    spot = rs.simulate(RFSV, len(days) / 252, len(times) - 1, 1, rng=0).spot[0]
    path = tmp_path / "prices.csv"
    pd.DataFrame({"time": times, "close": 100 * spot}).to_csv(path, index=False)
    series = rs.read_realized(path, sampling="30min")

    def table(series, **options):
        return rs.compare(RFSV, series, histories=39, **options).table

    assert table(series).equals(table(series, returns_per_day=13))
    assert not table(series).equals(table(series, returns_per_day=78))
    unrecorded = pd.Series(series.to_numpy(), series.index)
    assert table(unrecorded).equals(table(series, returns_per_day=78))

    RFSV.save(tmp_path / "model.json")
    command = ["compare", path, "--sampling", "30min", "--fit", tmp_path / "model.json", "--as-saved"]
    command += ["--histories", 39, "--json"]
    assert "have 13 returns a day" in run(*command)[1]
    assert "returns a day" not in run(*command, "--returns-per-day", 78)[1]
