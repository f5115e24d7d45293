"""The HAR family: a regression on recent means, fitted for each horizon directly."""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.forecasting.task import Prediction, Task

_LOG_SPANS = (1, 5, 20)
_SPANS = (1, 5, 22)

Features = dict[str, FloatArray]


def har(task: Task) -> Prediction:
    """Corsi's, on logs."""
    return _on_logs(task, _means(task.logs, _LOG_SPANS))


def leverage_har(task: Task) -> Prediction:
    """Corsi and Reno's, which adds the negative parts of recent mean returns."""
    assert task.returns is not None
    means = _means(np.nan_to_num(task.returns), _SPANS)
    falls = {f"fall, {name}": np.minimum(mean, 0) for name, mean in means.items()}
    return _on_logs(task, _means(task.logs, _LOG_SPANS) | falls)


def level_har(task: Task) -> Prediction:
    """Corsi's, on variance itself."""
    return _on_levels(task, _means(np.exp(task.logs), _SPANS))


def quarticity_har(task: Task) -> Prediction:
    """Bollerslev, Patton and Quaedvlieg's HARQ: a period counts for less if it was measured less well."""
    assert task.quarticity is not None
    variance, errors = np.exp(task.logs), np.sqrt(task.quarticity)
    excess = np.nan_to_num(errors - np.nanmean(errors[: task.known]))
    return _on_levels(task, _means(variance, _SPANS) | {"quarticity": excess * variance})


def _means(values: FloatArray, spans: tuple[int, ...]) -> Features:
    means = {}
    for span in spans:
        mean = np.convolve(values, np.full(span, 1 / span), "valid")
        means[f"last {span}"] = np.append(np.full(span - 1, np.nan), mean)
    return means


def _on_logs(task: Task, features: Features) -> Prediction:
    return _regressed(features, [task.past_targets(horizon) for horizon in task.horizons])


def _on_levels(task: Task, features: Features) -> Prediction:
    """As its authors do, a forecast outside the range of the past gives way to the past's mean."""
    targets = [np.exp(task.past_targets(horizon)) for horizon in task.horizons]
    found = _regressed(features, targets)
    for forecasts, past in zip(found.logs, targets, strict=True):
        forecasts[(forecasts < past.min()) | (forecasts > past.max())] = past.mean()
    return found._replace(logs=np.log(found.logs))


def _regressed(features: Features, targets: list[FloatArray]) -> Prediction:
    """The coefficients are those of the first horizon."""
    design = np.column_stack([np.ones(len(features["last 1"])), *features.values()])
    first = int(np.isnan(design).any(axis=1).sum())
    solutions = []
    for target in targets:
        rows = design[first : len(target)]
        gram = rows.T @ rows
        sizes = np.sqrt(np.diag(gram)) + 1e-300
        scaled = np.linalg.lstsq(gram / np.outer(sizes, sizes), rows.T @ target[first:] / sizes)[0]
        solutions.append(scaled / sizes)
    return Prediction(np.array(solutions) @ design.T, "", pd.Series(solutions[0], ["constant", *features]))
