"""What a forecast or a backtest may be trusted for."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import roughstats as rs
from roughstats.forecasting import confidence_set, garch
from roughstats.forecasting.confidence_set import confidence_p_values
from roughstats.market.calendar import following
from testbed.histories import equal_losses

VARIANCE = rs.datasets.sp500()[-1500:]
RETURNS = rs.datasets.sp500_returns()


@pytest.mark.slow
@pytest.mark.parametrize(("forecasts", "horizon"), [(250, 1), (250, 20), (1000, 20)])
def test_the_confidence_set_holds_its_level(forecasts, horizon, monkeypatch):
    """A Monte Carlo test has the same level with few draws as with many, so few leave time for more samples."""
    monkeypatch.setattr(confidence_set, "_DRAWS", 199)
    rng = np.random.default_rng(0)
    monkeypatch.setattr(confidence_set, "generator", lambda seed: rng)  # fresh draws for each sample
    samples = 700
    dropped = [
        confidence_p_values(equal_losses(forecasts, horizon, seed), horizon).min() <= 0.1
        for seed in range(samples)
    ]
    assert np.mean(dropped) == pytest.approx(0.1, abs=3 * np.sqrt(0.1 * 0.9 / samples))


def test_it_drops_a_worse_method_and_keeps_equal_ones_together():
    losses = equal_losses(1000, 1, 0)
    p_values = confidence_p_values(losses.assign(worse=losses[0] + 0.3 * losses[1], same=losses[0]), 1)
    assert p_values["worse"] < 0.01
    assert p_values["same"] == p_values[0]


def test_it_is_withheld_on_too_few_independent_forecasts():
    found = rs.backtest(VARIANCE[-650:], [1, 60], methods=["rfsv"], refit=200)
    assert found.confidence_set.loc[60].isna().all(axis=None)
    assert found.confidence_set.loc[1].notna().all(axis=None)
    assert found.summary().startswith("Failed check (enough forecasts at horizon 60)")


def test_a_biased_forecast_of_ones_own_is_scored_for_its_bias():
    own = VARIANCE.rolling(5).mean()
    mse = rs.backtest(VARIANCE, 1, methods={"own": own, "biased": 100 * own}, refit=500).table.loc[1, "mse"]
    assert mse["biased"] - mse["own"] == pytest.approx(np.log(100) ** 2, rel=0.15)


def test_an_unbiased_forecast_of_ones_own_is_not_penalised_for_being_a_mean():
    rng = np.random.default_rng(0)
    level = np.exp(np.sin(np.arange(4000) / 50))
    variance = pd.Series(1e-4 * level * rng.lognormal(-0.32, 0.8, 4000))
    mean_tomorrow = pd.Series(1e-4 * level).shift(-1)
    mse = rs.backtest(variance, 1, methods={"own": mean_tomorrow}, refit=2000).table.loc[(1, "own"), "mse"]
    assert mse == pytest.approx(0.64, abs=3 * 0.64 * np.sqrt(2 / 3500))


def test_garch_against_the_package_arch():
    returns = (RETURNS / RETURNS.std()).to_numpy()
    peer = arch_model(returns, mean="Zero", p=1, o=1, q=1, rescale=False).fit(disp="off").params
    omega, after_rise, after_fall, beta = garch.fitted_parameters(returns)
    assert [omega, after_rise, after_fall - after_rise, beta] == pytest.approx(list(peer), abs=1e-3)


@pytest.mark.parametrize("units", [1, 100])
def test_a_forecast_from_ranges_is_also_given_on_the_scale_of_returns(units):
    found = rs.forecast(VARIANCE, returns=units * RETURNS, methods="har")
    ratio = (RETURNS[-750:] ** 2).mean() / VARIANCE[-750:].mean()
    assert ratio > 1.3
    np.testing.assert_allclose(found.table["returns_variance"], ratio * found.table["variance"])
    assert "For a risk figure use" in found.summary()
    assert "leaves out overnight returns" in " ".join(rs.forecast(VARIANCE, methods="har").summary().split())


@pytest.mark.parametrize(
    "wrong", [1e4 * VARIANCE, np.sqrt(VARIANCE), 252 * VARIANCE], ids=["percent", "root", "annual"]
)
def test_a_variance_in_other_units_fails_a_check(wrong):
    assert not rs.forecast(wrong, returns=RETURNS, methods="har").checks.loc["scale", "passed"]


def test_one_saturday_session_is_not_expected_every_week():
    weekdays = pd.bdate_range("2024-01-01", "2024-03-01")
    for saturday in ("2024-02-10", "2024-03-02"):
        expected = pd.bdate_range("2024-03-04", periods=12)
        assert list(following(weekdays.union([pd.Timestamp(saturday)]), 12)) == list(expected)
    every_day = pd.date_range("2024-01-01", "2024-03-01")
    assert list(following(every_day, 9)) == list(pd.date_range("2024-03-02", periods=9))


@pytest.mark.parametrize("value", [0.0, 2.0])
def test_a_constant_quarticity_is_refused(value):
    with pytest.raises(rs.InputError, match="quarticity is constant"):
        rs.forecast(VARIANCE, quarticity=0 * VARIANCE + value)


def test_a_label_with_dollar_signs_is_drawn():
    methods = {"$\\wrong$": lambda past, horizon: past.iloc[-5:].mean()}
    scores = rs.backtest(VARIANCE[-600:], 1, methods=methods)
    for figure in (scores.plot(), rs.forecast(VARIANCE, methods=methods).plot(scores)):
        figure.canvas.draw()
        assert "$\\wrong$" in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_garch_expects_its_own_variance_where_returns_are_missing():
    parameters = omega, after_rise, after_fall, beta = 0.05, 0.02, 0.16, 0.85
    returns = np.append([np.nan, 1.0, -2.0], np.full(300, np.nan))
    expected = [2.5]
    for each in returns:
        news = (after_fall if each < 0 else after_rise) * each**2
        expected.append(omega + beta * expected[-1] + (0.09 * expected[-1] if np.isnan(each) else news))
    np.testing.assert_allclose(garch.conditional_variances(parameters, returns), expected)
    assert expected[-1] == pytest.approx(omega / (1 - 0.94))


def test_garch_is_hardly_changed_by_returns_that_start_late():
    whole, late = (rs.forecast(VARIANCE, 1, returns=r, methods="garch") for r in (RETURNS, RETURNS[-300:]))
    assert late.table["variance"].item() == pytest.approx(whole.table["variance"].item(), rel=0.3)


@pytest.mark.parametrize(
    ("methods", "missing", "reliable"),
    [("garch", 5, True), ("garch", 6, False), (["har", "garch"], 100, True)],
)
def test_a_method_that_needs_returns_is_not_quoted_if_they_end_early(methods, missing, reliable):
    assert rs.forecast(VARIANCE, 1, returns=RETURNS[:-missing], methods=methods).reliable == reliable


@pytest.mark.parametrize(
    ("returns", "reliable"),
    [(RETURNS, True), (RETURNS[:-6], False), (None, True)],
    ids=["all", "early", "none"],
)
def test_harx_needs_recent_returns_if_it_uses_any(returns, reliable):
    outside = pd.Series(np.random.default_rng(0).lognormal(0, 0.2, len(VARIANCE)), VARIANCE.index)
    assert rs.forecast(VARIANCE, 1, returns=returns, exogenous=outside, methods="harx").reliable == reliable
