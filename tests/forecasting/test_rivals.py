import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model

import roughstats as rs
from roughstats.estimators.statespace.kalman import Columns, StateSpace, filtered, settling_gains
from roughstats.readers.realized.returns import QuarticityFiles
from testbed.histories import bergomi_history

VARIANCE, RETURNS = bergomi_history(0.1, -0.7, 1500, 0, eta=1.5)


def means(series, spans):
    return pd.DataFrame({span: series.rolling(span).mean() for span in spans})


def regression(target, features):
    return sm.OLS(target.shift(-1), sm.add_constant(features), missing="drop").fit()


@pytest.mark.slow
def test_har_and_harq_against_bollerslev_patton_and_quaedvlieg(shared):
    """Without dates there is no calendar pattern, as in their paper."""
    path = shared / "samples" / "SP500RM.RData"
    read = rs.read_realized(path)
    variance = pd.Series(1e4 * read.to_numpy())
    quarticity = pd.Series(QuarticityFiles(path).quarticity(read.name).to_numpy())
    found = rs.forecast(variance, 1, quarticity=quarticity, methods=["level_har", "harq"]).coefficients
    assert list(found["level_har"]) == pytest.approx([0.1123, 0.2273, 0.4903, 0.1864], abs=1e-4)
    errors = np.sqrt(quarticity)
    features = means(variance, (1, 5, 22)).assign(quarticity=(errors - errors.mean()) * variance)
    assert list(found["harq"]) == pytest.approx(list(regression(variance, features).params))


def test_har_with_leverage_against_statsmodels():
    logs, returns = np.log(VARIANCE).reset_index(drop=True), RETURNS.reset_index(drop=True)
    features = means(logs, (1, 5, 20)).join(means(returns, (1, 5, 22)).clip(upper=0).add_prefix("fall "))
    expected = regression(logs, features).params @ np.append(1, features.iloc[-1])
    found = rs.forecast(np.exp(logs), 1, returns=returns, methods="lhar")
    assert found.table["log_variance"].item() == pytest.approx(expected)


def test_garch_against_archs_own_forecasts():
    returns = RETURNS.to_numpy()
    fitted = arch_model(returns / returns.std(), mean="Zero", p=1, o=1, q=1, rescale=False).fit(disp="off")
    logs = np.log(fitted.forecast(horizon=5, start=0).variance.iloc[:, -1].to_numpy())
    slope, constant = np.polyfit(logs[:-5], np.log(VARIANCE.to_numpy()[5:]), 1)
    found = rs.forecast(VARIANCE.to_numpy(), 5, returns=returns, methods="garch").table
    assert found.loc[("garch", 5), "log_variance"] == pytest.approx(constant + slope * logs[-1], abs=0.01)


def test_the_filter_with_an_input_against_statsmodels():
    decays, loadings, drive = np.array([0.5, 0.98]), np.array([0.8, 0.3]), np.array([-0.2, -0.1])
    values = np.random.default_rng(0).standard_normal((400, 2))
    peer = sm.tsa.statespace.MLEModel(values[:, 0], k_states=2, k_posdef=1)
    peer["design"], peer["obs_cov"], peer["state_cov"] = [[1.0, 1.0]], [[1.0]], [[1.0]]
    peer["transition"], peer["selection"] = np.diag(decays), loadings[:, np.newaxis]
    peer["state_intercept"] = np.outer(drive, values[:, 1])
    peer.ssm.initialize_known(np.zeros(2), np.outer(loadings, loadings) / (1 - np.outer(decays, decays)))
    expected = peer.ssm.filter()
    model = StateSpace.of_one_shock(decays, loadings)
    found = filtered(
        model,
        settling_gains(model, 400),
        Columns(values, np.array([1.0, 0]), np.outer(drive, [0, 1.0])),
        True,
    )
    np.testing.assert_allclose(
        found.surprises.sum(axis=1), expected.standardized_forecasts_error[0], atol=1e-4
    )
    np.testing.assert_allclose(found.states.sum(axis=2), expected.predicted_state.T[1:], atol=1e-4)
    assert found.log_determinant == pytest.approx(np.log(expected.forecasts_error_cov).sum(), abs=1e-3)


def test_kalman_beats_its_rivals_on_the_sp500(oxford_man):
    how = {"start": 1000, "refit": 250, "methods": ["kalman", "lhar"]}
    found = rs.backtest(oxford_man[".SPX"], 1, returns=rs.datasets.index_returns()[".SPX"], **how)
    table = found.table.loc[1]
    for loss in ("mse", "qlike"):
        assert table.loc["kalman", loss] < table.loc["lhar", loss] < 0.95 * table.loc["har", loss]
        assert (
            found.confidence_set.loc[(1, "har"), loss] < 0.1 < found.confidence_set.loc[(1, "kalman"), loss]
        )
    assert 0.92 < table.loc["kalman", "coverage"] < 0.97


def test_a_sum_is_of_the_days_ahead():
    found = rs.backtest(VARIANCE, 5, methods="har", target="sum", refit=500).forecasts.loc[5, "har"]
    assert found["actual"].iloc[0] == pytest.approx(VARIANCE.iloc[500:505].sum())
    days, total = (rs.forecast(VARIANCE, 5, methods="kalman", target=each).table for each in ("day", "sum"))
    assert total["variance"].iloc[-1] == pytest.approx(days["variance"].sum(), rel=0.03)


def test_a_function_and_its_finished_forecasts_score_alike():
    methods = {
        "function": lambda past, horizon: past.iloc[-5:].mean(),
        "finished": VARIANCE.rolling(5).mean(),
    }
    found = rs.backtest(VARIANCE, 1, methods=methods, refit=500)
    assert found.table.loc[(1, "function"), "qlike"] == pytest.approx(
        found.table.loc[(1, "finished"), "qlike"]
    )
    assert "finished" in found.summary()
    assert not any("future information" in note for note in found.notes)


def test_forecasts_dated_by_their_targets_fail_a_check():
    found = rs.backtest(VARIANCE, 1, methods={"peeks": VARIANCE.shift(-1)}, refit=500)
    assert not found.checks.loc["peeks: look-ahead", "passed"]
    assert found.confidence_set.isna().all(axis=None)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ("lhar", "needs returns"),
        ("kalmn", "Did you mean 'kalman'"),
        (lambda past, horizon: -1.0, "positive and finite"),
        (lambda past, horizon: [1.0, 2.0], "each of the next 5 periods"),
        ({"har": lambda past, horizon: 1.0}, "a built-in method"),
    ],
)
def test_mistakes(methods, message):
    with pytest.raises(rs.InputError, match=message):
        rs.forecast(VARIANCE, 5, methods=methods)
