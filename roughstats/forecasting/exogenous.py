"""The correction of a predictor's forecasts by outside series, such as VIX or another market's variance.

There are three steps, and each is fitted on the task's known periods alone.

1. The news. A series is described by three spreads: its log less a fast moving mean, that less a slower one, and that
   less a slower one still. Its level is left out, since the gap between VIX and realized volatility drifts over the
   years. The news is the part of those spreads that the variance's own spreads and the predictor's forecast do not
   explain. So the series' units do not matter, nor whether it is a variance or a volatility.
2. The screen. A series is kept only if its news clearly predicts the errors one period ahead. The evidence is strongest
   there, and the errors do not overlap, so a score test is valid. Noise then leaves the forecasts exactly as they were.
3. The correction. At each horizon, a ridge regression of the errors on the news is cross-validated on blocks of time.
   It is shrunk further, by how uncertain its gain is over the blocks. Far ahead, that leaves little or none of it.

An "origin" is the last period that a forecast knows. `task.past_targets(horizon)` is the log variance to be forecast,
for each of the first origins whose target lies within the known periods.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from roughstats._arguments.types import FloatArray
from roughstats.forecasting.task import Prediction, PredictionTask

# The half-lives of the moving means, in periods. For days they stand for about a few days, two weeks and two months.
_HALF_LIVES = (1.5, 6, 25)
# Nothing is fitted on fewer origins than this.
_FEWEST_ORIGINS = 100
# News is squashed by tanh to stay within so many standard deviations, so that one bad value cannot ruin forecasts.
_LARGEST_NEWS = 10.0
# A spread is no news if less than this share of its standard deviation is unexplained, as in a copy of the variance.
_LEAST_UNEXPLAINED = 1e-6
# The screen's level is strict, since a backtest repeats the test at every fit.
_SIGNIFICANCE = 0.001
_BLOCKS = 10
# The ridge penalties that are tried, per origin, for news with a variance of 1.
_PENALTIES = np.geomspace(0.003, 30, 9)


def predict_with_exogenous(
    predict: Callable[[PredictionTask], Prediction], task: PredictionTask
) -> Prediction:
    """Run a predictor, and correct its forecasts by the task's outside series.

    The prediction names the series that passed the screen. A series adds nothing at an origin where it has no value.
    """
    assert task.exogenous is not None
    # The news and the screen need the forecasts one period ahead, whichever horizons were asked for.
    horizons = sorted({1, *task.horizons})
    plain = predict(replace(task, horizons=horizons))
    forecasts = dict(zip(horizons, plain.logs, strict=True))

    own_information = _own_information(task.logs, forecasts[1])
    next_errors = _past_errors(task, forecasts[1], horizon=1)
    useful = {}
    for name, logs in task.exogenous.items():
        news = _news(logs.to_numpy(), own_information, task.known)
        if screening_p_value(news, next_errors) < _SIGNIFICANCE:
            useful[str(name)] = news

    if useful:
        all_news = np.hstack(list(useful.values()))
        for horizon in task.horizons:
            errors = _past_errors(task, forecasts[horizon], horizon)
            correction = np.nan_to_num(all_news) @ shrunk_coefficients(all_news, errors, horizon)
            forecasts[horizon] = forecasts[horizon] + correction
    corrected = np.array([forecasts[horizon] for horizon in task.horizons])
    return Prediction(corrected, plain.remark, exogenous_used=tuple(useful))


def _past_errors(task: PredictionTask, forecasts: FloatArray, horizon: int) -> FloatArray:
    """Return the errors of these forecasts of log variance, for the first origins whose targets are known."""
    targets = task.past_targets(horizon)
    return targets - forecasts[: len(targets)]


def _levels(logs: FloatArray) -> FloatArray:
    """Return a column of the logs, and then of each of their moving means, which skip any NaN."""
    series = pd.Series(logs)
    means = [series.ewm(halflife=half_life).mean() for half_life in _HALF_LIVES]
    return np.column_stack([logs, *means])


def _spreads(levels: FloatArray) -> FloatArray:
    """Return each column of `levels` less the next, slower one."""
    return levels[:, :-1] - levels[:, 1:]


def _own_information(logs: FloatArray, next_forecasts: FloatArray) -> FloatArray:
    """Return columns of what is known without outside series: a constant, the variance's spreads, and the forecast.

    The forecast brings in whatever the predictor has made of the returns. It is NaN at the first origins.
    """
    levels = _levels(logs)
    slowest_mean = levels[:, -1]
    return np.column_stack([np.ones(len(logs)), _spreads(levels), next_forecasts - slowest_mean])


def _news(logs: FloatArray, own_information: FloatArray, known: int) -> FloatArray:
    """Return the part of an outside series' spreads that `own_information` does not explain, in standard deviations.

    The shape is (origins, spreads). A row is NaN where either has no value, and all are if too few are known.
    """
    spreads = _spreads(_levels(logs))
    spreads[np.isnan(logs)] = np.nan  # the moving means alone would last through a gap
    fitted = np.flatnonzero(np.isfinite(logs[:known]) & np.isfinite(own_information[:known]).all(axis=1))
    if len(fitted) < _FEWEST_ORIGINS:
        return np.full(spreads.shape, np.nan)
    coefficients = np.linalg.lstsq(own_information[fitted], spreads[fitted])[0]
    unexplained = spreads - own_information @ coefficients
    sizes = unexplained[fitted].std(axis=0)
    if np.any(sizes <= _LEAST_UNEXPLAINED * spreads[fitted].std(axis=0)):
        return np.full(spreads.shape, np.nan)
    return _LARGEST_NEWS * np.tanh(unexplained / sizes / _LARGEST_NEWS)


def _usable_rows(news: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the news and the centred errors at the origins that have an error and any news. Missing news is 0."""
    news = news[: len(errors)]
    is_usable = np.isfinite(errors) & np.isfinite(news).any(axis=1)
    errors = errors[is_usable]
    if len(errors):
        errors = errors - errors.mean()
    return np.nan_to_num(news[is_usable]), errors


def screening_p_value(news: FloatArray, errors: FloatArray) -> float:
    """Return the p-value of the score test that the `news` does not predict these one-period `errors`.

    The test allows for errors whose variance changes. With too few origins the p-value is 1.
    """
    news, errors = _usable_rows(news, errors)
    if len(errors) < _FEWEST_ORIGINS:
        return 1.0
    scores = news * errors[:, np.newaxis]
    total = scores.sum(axis=0)
    statistic = total @ np.linalg.lstsq(scores.T @ scores, total)[0]
    return float(chdtrc(news.shape[1], statistic))


def shrunk_coefficients(news: FloatArray, errors: FloatArray, horizon: int) -> FloatArray:
    """Return the coefficient of each column of `news` in the correction of forecasts that had these past `errors`.

    They are those of the ridge regression that gains most in cross-validation, times 1 - 1 / t^2, where t is the
    t-statistic of that gain over the blocks. They are 0 if t is below 1, or if a block is shorter than the horizon.
    """
    news, errors = _usable_rows(news, errors)
    no_correction = np.zeros(news.shape[1])
    if len(errors) < max(_FEWEST_ORIGINS, _BLOCKS * horizon):
        return no_correction
    gram = news.T @ news
    products = news.T @ errors

    # Find how much each penalty lowers each block's squared errors, when the regression is fitted on the others.
    gains = []
    edges = np.linspace(0, len(errors), _BLOCKS + 1).astype(int)
    for start, stop in pairwise(edges):
        # Errors within a horizon of the block overlap with its own, so they are left out of the fit too.
        left_out = slice(max(start - horizon, 0), stop + horizon)
        coefficients = _ridge_coefficients(
            gram - news[left_out].T @ news[left_out],
            products - news[left_out].T @ errors[left_out],
            count=len(errors) - len(errors[left_out]),
        )
        before = errors[start:stop, np.newaxis]
        after = before - news[start:stop] @ coefficients
        gains.append(np.sum(before**2 - after**2, axis=0))

    best = int(np.argmax(np.mean(gains, axis=0)))
    best_gains = np.array(gains)[:, best]
    mean_gain = best_gains.mean()
    std_error = best_gains.std(ddof=1) / np.sqrt(_BLOCKS)
    if mean_gain <= std_error:
        return no_correction
    share = 1 - (std_error / mean_gain) ** 2
    return share * _ridge_coefficients(gram, products, count=len(errors))[:, best]


def _ridge_coefficients(gram: FloatArray, products: FloatArray, count: int) -> FloatArray:
    """Return a column of ridge coefficients for each of the `_PENALTIES`, from sums over `count` origins.

    `gram` has the regressors' inner products with each other, and `products` those with the target.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    rotated = eigenvectors.T @ products
    return eigenvectors @ (rotated[:, np.newaxis] / np.add.outer(eigenvalues, count * _PENALTIES))
