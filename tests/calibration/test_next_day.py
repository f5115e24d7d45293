"""Scoring a model on the next day's options."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats.calibration.next_day import MoveScores, backtest_table, score_move

MODEL = rs.RoughHeston(hurst=0.15, v0=0.04, theta=0.04, kappa=1.0, nu=0.25, rho=-0.7)
FRIDAY, MONDAY = "2024-01-05", "2024-01-08"
DAYS_TO_EXPIRY = np.array([40, 100, 200])
STRIKES = np.arange(70.0, 125, 1.0)


def surface(volatility, forward=100.0, days_later=0, strikes=STRIKES):
    """Listed options, whose `volatility` is a function of log-moneyness and maturity."""
    k, maturities = (
        each.ravel() for each in np.meshgrid(np.log(strikes / forward), DAYS_TO_EXPIRY - days_later)
    )
    columns = {"maturity": maturities / 365, "log_moneyness": k, "mid_vol": volatility(k, maturities / 365)}
    return rs.OptionSurface.from_frame(pd.DataFrame(columns).assign(forward=forward))


def skewed(k, maturities):
    return 0.2 - 0.2 * k + 0.02 * (maturities > 0.2)


def rmse(scores):
    return np.sqrt(np.array(scores.volatility_squares) / scores.quotes)


def test_each_method_is_exact_in_the_market_that_it_assumes():
    move = np.log(0.97)
    later = MODEL.rolled(move, days=3)
    near = STRIKES[10:-12]
    today = surface(lambda k, t: rs.implied_vol(MODEL, k, t), strikes=near)
    tomorrow = surface(lambda k, t: rs.implied_vol(later, k, t), 97.0, 3, strikes=near)
    scores = [score_move(MODEL, today, tomorrow, FRIDAY, MONDAY)]
    for volatility in (lambda k, t: skewed(k + move, t), skewed):
        scores.append(score_move(MODEL, surface(skewed), surface(volatility, 97.0, 3), FRIDAY, MONDAY))
    for method, found in enumerate(scores):
        assert rmse(found)[method] < 1e-4 < 3e-3 < np.delete(rmse(found), method).min()
    assert pickle.loads(pickle.dumps(scores[0])) == scores[0]


def test_the_hedges_against_finite_differences_of_blacks_price():
    def price(forward, strikes, maturities, volatility):
        return rs.black_price(strike=strikes, maturity=maturities, volatility=volatility, forward=forward)

    tomorrow = surface(skewed, 99.0, 3, strikes=np.array([95.0, 100.0, 105.0]))
    strikes, later, volatilities = tomorrow.quotes[["strike", "maturity", "mid_vol"]].to_numpy().T
    earlier = later + 3 / 365

    def today(forward, smile_forward):
        return price(forward, strikes, earlier, skewed(np.log(strikes / smile_forward), earlier))

    gains = price(99.0, strikes, later, volatilities) - today(100.0, 100.0)
    deltas = [
        rs.greeks(MODEL, strikes, earlier, forward=100.0)["min_variance_delta"],
        (today(100.01, 100.0) - today(99.99, 100.0)) / 0.02,
        (today(100.01, 100.01) - today(99.99, 99.99)) / 0.02,
    ]
    expected = [np.sum(((gains + delta) / 100) ** 2) for delta in deltas]
    found = score_move(MODEL, surface(skewed), tomorrow, FRIDAY, MONDAY)
    assert found.quotes == 9
    assert found.hedge_squares == pytest.approx(expected, rel=1e-3)


def random_scores(count, ratio=0.7):
    rng = np.random.default_rng(0)
    scores = {}
    for date in pd.bdate_range("2024-02-01", periods=count):
        squares = rng.gamma(3, 1e-4, (2, 3)) * [ratio**2, 1, 2]
        scores[date] = MoveScores(rng.normal(0, 0.01), 10, tuple(squares[0]), tuple(squares[1]))
    return scores


@pytest.mark.parametrize(("prefix", "field", "power"), [("", 2, 0.5), ("hedge_", 3, 1.0)])
def test_the_ratios_against_the_delta_method_and_the_cosine_estimator(prefix, field, power):
    count, frequencies = 60, 6
    scores = random_scores(count)
    own, benchmark, _ = np.array([each[field] for each in scores.values()]).T
    angles = np.pi * np.outer(np.arange(1, frequencies + 1), np.arange(count) + 0.5) / count
    cosines = np.sqrt(2 / count) * np.cos(angles) @ np.column_stack([own, benchmark])
    covariance_of_means = cosines.T @ cosines / (frequencies * count)
    gradient = power * np.array([1 / own.mean(), -1 / benchmark.mean()])
    log_error = np.sqrt(gradient @ covariance_of_means @ gradient)
    weights = own / own.sum() + benchmark / benchmark.sum()
    differences = 2 * power * (own / own.sum() - benchmark / benchmark.sum()) / weights
    kish_size = weights.sum() ** 2 / np.sum(weights**2)
    kish_error = np.sqrt(np.cov(differences, aweights=weights, ddof=0) / kish_size)
    log_error = max(log_error, kish_error * stats.norm.ppf(0.975) / stats.t.ppf(0.975, frequencies))
    log_ratio = power * np.log(own.mean() / benchmark.mean())
    interval = np.exp(stats.t.interval(0.95, frequencies, log_ratio, log_error))
    p_value = 2 * stats.t.sf(abs(log_ratio) / log_error, frequencies)

    table = backtest_table(scores)
    found = table.loc[
        "model", [prefix + name for name in ("ratio", "ratio_error", "lower", "upper", "p_value")]
    ]
    assert list(found) == pytest.approx(
        [np.exp(log_ratio), np.exp(log_ratio) * log_error, *interval, p_value]
    )
    assert table.loc["model", "rmse"] == pytest.approx(
        np.sqrt(np.mean([each[2][0] for each in scores.values()]) / 10)
    )
    assert "significantly better" in table.conclusion


@pytest.mark.slow
def test_the_hedge_s_interval_covers_although_a_few_moves_make_most_of_the_error():
    """With the best delta, the error is gamma's z^2 - 1 and noise. The benchmark's is off by half a return too."""
    rng = np.random.default_rng(0)
    draws, noise = 300, 0.2
    truth = (2 + noise**2) / (2 + noise**2 + 0.5**2)
    dates = pd.bdate_range("2024-02-01", periods=60)
    covered = []
    for _ in range(draws):
        returns = rng.standard_normal(len(dates))
        best = returns**2 - 1 + noise * rng.standard_normal(len(dates))
        squares = np.column_stack([best, best - 0.5 * returns, best - returns]) ** 2
        scores = {
            date: MoveScores(0.01 * move, 10, (1.0, 2.0, 3.0), tuple(row))
            for date, move, row in zip(dates, returns, squares, strict=True)
        }
        model = backtest_table(scores).loc["model"]
        covered.append(model["hedge_lower"] <= truth <= model["hedge_upper"])
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / draws)


def test_splits_gaps_and_unmatched_days_are_left_out_and_named():
    today = surface(skewed)
    scores = random_scores(30)
    scores["2024-01-08"] = score_move(MODEL, today, surface(skewed, 50.0, 3, STRIKES / 2), FRIDAY, MONDAY)
    scores["2024-01-30"] = score_move(MODEL, today, surface(skewed, 99.0, 25), FRIDAY, "2024-01-30")
    scores["2024-01-31"] = score_move(
        MODEL, today.select(maturity=(0, 0.2)), today.select(maturity=(0.3, 1)), FRIDAY, MONDAY
    )
    table = backtest_table(scores, notes=["Fitted on the past."])
    assert table["moves"].tolist() == [30, 30, 30]
    text = " ".join(table.summary(verbose=True).split())
    for phrase in (
        "Fitted on",
        "2024-01-08, which looks like a stock split",
        "10 days apart, ending on 2024-01-30",
        "compare, ending on 2024-01-31",
    ):
        assert phrase in text
    assert len(table.plot().axes) == 2


def test_a_failed_check_withholds_the_conclusion():
    dominated = random_scores(30) | {"2024-01-02": MoveScores(0.01, 10, (1.0, 1.0, 1.0), (1.0, 1.0, 1.0))}
    for scores, check in ((random_scores(10), "enough moves"), (dominated, "dominant move")):
        table = backtest_table(scores)
        assert not table.checks.loc[check, "passed"] and not table["reliable"].any()
        assert "a check failed" in table.conclusion
    with pytest.raises(rs.InputError, match="No move between dates could be scored"):
        backtest_table({MONDAY: None})
    with pytest.raises(rs.InputError, match="never moves"):
        backtest_table({MONDAY: score_move(MODEL, surface(skewed), surface(skewed), FRIDAY, MONDAY)})
