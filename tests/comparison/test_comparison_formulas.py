"""A comparison's statistics, bands and p-values, each against an independent calculation."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import roughstats as rs
from roughstats.comparison import trial
from roughstats.comparison.model_checks import histories_check
from roughstats.comparison.path_statistics import path_statistics
from roughstats.comparison.result import conclusion
from roughstats.comparison.unfitted import unfitted_statistics
from roughstats.estimators.leverage.moments import leverage_terms, zumbach_effect
from roughstats.history.leverage import fitted_rho
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.simulated import TESTING, simulated
from roughstats.simulator.random.seeds import child, seed_sequence
from testbed.histories import noisy_variance
from testbed.standard import model

RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, theta=0.03, rho=-0.5)
VARIANCE = noisy_variance(0.1, 1.0, 400, 0, returns=13)


def rank_scores(values):
    return stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / len(values))


def monte_carlo_test(values):
    """Return the first row's root mean square normal score, and the share of rows with one at least as large."""
    distances = np.sqrt(np.mean(rank_scores(values) ** 2, axis=1))
    return distances[0], (1 + np.sum(distances[1:] >= distances[0])) / len(values)


def studentised_residuals(values, scores):
    """Regress each column on the scores, except one that has few distinct values."""
    columns = []
    for column in np.asarray(values).T:
        if len(set(column)) > len(column) / 4:
            regression = sm.OLS(column, sm.add_constant(scores)).fit()
            column = regression.get_influence().resid_studentized_internal
        columns.append(column)
    return np.column_stack(columns)


def held_out_statistics(variances):
    return unfitted_statistics(variances).held_out


def blind_statistics(variances):
    return unfitted_statistics(variances).blind


def main_statistics(variances):
    return path_statistics(variances, 252)


def measured(statistics, variances):
    """Measure each history by itself, whereas a comparison measures them in batches."""
    return pd.concat([statistics(variance[np.newaxis]) for variance in variances])


@pytest.mark.parametrize("chosen", [model("rough", kappa=2), RFSV], ids=["rough", "rfsv"])
def test_a_given_model_against_a_monte_carlo_test_on_simulate_realized(chosen):
    """The histories are made just as the model's own data are, so the test and the bands hold their level exactly."""
    data = rs.simulate_realized(chosen, 300, returns_per_day=4, rng=100)[0]
    found = rs.compare({"given": chosen}, data, histories=39, level=0.9, returns_per_day=4, rng=7, workers=1)
    draws = rs.simulate_realized(chosen, 300, 39, returns_per_day=4, rng=child(seed_sequence(7), TESTING))
    variances = np.vstack([data, draws.T])

    row = found.ranking.loc["given"]
    for table, statistics, column in [
        (found.table, main_statistics, "p_value"),
        (found.held_out, held_out_statistics, "held_out_p_value"),
        (found.blind, blind_statistics, "blind_p_value"),
    ]:
        values = measured(statistics, variances).to_numpy()
        assert row[column] == pytest.approx(monte_carlo_test(values)[1])
        ordered = np.sort(values[1:], axis=0)
        expected = np.vstack([values[0], ordered[[1, 19, 37]]])
        np.testing.assert_allclose(table[["data", "lower", "median", "upper"]].T, expected, rtol=1e-9)
    distance, p_value = monte_carlo_test(measured(main_statistics, variances))
    assert [row["distance"], found.p_values["given"]] == pytest.approx([distance, p_value])


@pytest.mark.slow
def test_a_fitted_family_against_monte_carlo_tests_on_statsmodels_residuals(monkeypatch):
    fits = []

    def recorded_fit(*arguments, fit_family=trial.fit_family):
        fits.append(fit_family(*arguments))
        return fits[-1]

    monkeypatch.setattr(trial, "fit_family", recorded_fit)
    frame = rs.simulate_realized(
        RFSV, 500, returns_per_day=13, day_shocks=rs.DayShocks(0.2), full=True, rng=0
    )
    data = frame["realized"][0]
    returns = frame["returns"][0]
    fixed = {"hurst": 0.1, "kappa": 0.5, "floor": 0, "shock_skewness": 0, "shock_tails": 0, "shock_jumps": 0}
    found = rs.compare(
        "rfsv", data, returns=returns, histories=99, returns_per_day=13, fixed=fixed, workers=1
    )
    whole_fit, first_half_fit = fits
    history = History.checked(data, 13, 0, returns=returns)

    # The reported errors are the fit's.
    rho = fitted_rho(history, whole_fit)
    np.testing.assert_allclose(
        found.parameters.loc["rfsv", "std_error"], [*whole_fit.parameters["std_error"], rho.std_error]
    )

    # The tests on the whole history allow for the fit of every parameter, rho included.
    drawn = simulated(history, found.models["rfsv"], found.day_shocks["rfsv"], 99)
    variances = np.vstack([data, drawn.variance])
    pairs = list(zip(np.vstack([returns, drawn.returns]), variances, strict=True))
    by_lag = np.array([leverage_terms(*pair, 32).mean(axis=0) for pair in pairs])
    by_range = [lags.mean(axis=1) for lags in np.split(by_lag, [1, 4], axis=1)]
    of_returns = np.column_stack([*by_range, [zumbach_effect(*pair) for pair in pairs]])
    main = np.column_stack([measured(main_statistics, variances), of_returns])
    scores = np.column_stack([whole_fit.scores(variances), by_lag @ rho.weights])
    residuals = {
        "p_value": studentised_residuals(main, scores),
        "returns_p_value": studentised_residuals(of_returns, scores),
    }
    for column, statistics in [
        ("held_out_p_value", held_out_statistics),
        ("blind_p_value", blind_statistics),
    ]:
        residuals[column] = studentised_residuals(
            rank_scores(measured(statistics, variances)), rank_scores(scores)
        )

    # The test on the second half subtracts what the fit to the first half predicts.
    drawn = simulated(history.without_returns, first_half_fit.model, first_half_fit.shocks, 99)
    first, second = np.hsplit(np.vstack([data, drawn.variance]), 2)
    regression = sm.OLS(all_moments(first), sm.add_constant(first_half_fit.scores(first))).fit()
    residuals["out_of_sample_p_value"] = all_moments(second) - regression.fittedvalues

    for column, values in residuals.items():
        assert found.ranking.loc["rfsv", column] == pytest.approx(monte_carlo_test(values)[1]), column


def test_a_p_value_rejects_at_exactly_its_own_level():
    data = rs.simulate_realized(RFSV, 250, returns_per_day=2, rng=0)[0]
    found = rs.compare(RFSV, data, histories=39, returns_per_day=2, workers=1)
    least = replace(found, ranking=found.ranking.assign(p_value=1 / 40, reliable=True))
    assert conclusion(replace(least, level=0.975)).startswith("No model passes")
    assert conclusion(replace(least, level=0.976)).startswith("At the 2.400% level, rfsv passes")
    assert histories_check(39, 0.975).passed
    assert not histories_check(39, 0.976).passed


def test_the_main_statistics_against_scipy_and_statsmodels():
    logs = np.log(VARIANCE)
    volatility = np.sqrt(VARIANCE)
    autocorrelations = sm.tsa.acf(logs, nlags=100)
    expected = {f"autocorrelation, lag {lag}": autocorrelations[lag] for lag in (1, 10, 100)}
    for name, values in (("log variance", logs), ("log increments", np.diff(logs))):
        expected[f"spread of {name}"] = np.std(values)
        expected[f"skewness of {name}"] = stats.skew(values)
        expected[f"kurtosis of {name}"] = stats.kurtosis(values, fisher=False)
    expected["share of days near zero"] = (
        stats.percentileofscore(VARIANCE, VARIANCE.mean() / 100, "strict") / 100
    )
    expected["annual volatility"] = np.sqrt(365 * VARIANCE.mean())
    expected["dispersion of volatility"] = stats.variation(volatility)
    expected["daily change of volatility"] = np.diff(volatility).std() / volatility.mean()
    assert expected["share of days near zero"] > 0
    found = path_statistics(VARIANCE[np.newaxis], 365).iloc[0]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_the_held_out_and_blind_statistics_against_pandas():
    def longest_spell(holds):
        return max(len(list(run)) for value, run in groupby(holds) if value)

    logs = pd.Series(np.log(VARIANCE))
    weeks = logs.rolling(5).mean()
    days = pd.DataFrame({"rise": logs - weeks.shift(1), "fall": logs - weeks.shift(-5)}).dropna()
    spikes = days[days["rise"] >= days["rise"].quantile(0.98)]
    drops = days[days["rise"] <= days["rise"].quantile(0.02)]
    changes = weeks.diff(5).dropna()
    changes -= changes.mean()
    expected = {
        "longest calm spell": longest_spell(weeks < weeks.median()),
        "largest rise": days["rise"].max(),
        "decay after a spike": spikes["fall"].sum() / spikes["rise"].sum(),
        "asymmetry of rises and falls": np.average(np.sign(changes), weights=changes**2),
        "longest restless spell": longest_spell(weeks > weeks.quantile(0.75)),
        "clustering of spikes": np.log(np.diff(spikes.index)).std(),
        "rebound after a drop": drops["fall"].sum() / drops["rise"].sum(),
        "persistence of large changes": changes.abs().autocorr(20),
    }
    found = pd.concat(unfitted_statistics(VARIANCE[np.newaxis]), axis=1).iloc[0]
    assert found.to_dict() == pytest.approx(expected, rel=1e-9)
