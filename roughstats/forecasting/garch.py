"""GJR-GARCH, which sees returns alone."""

import warnings

import numpy as np

from roughstats.forecasting.task import Prediction, Task

_WARM_UP = 75  # the recursion starts from a mean over so many returns


def gjr_garch(task: Task) -> Prediction:
    """It forecasts the variance of returns, which has the nights in it. A regression turns that into the measure's."""
    from arch import arch_model

    assert task.returns is not None
    size = np.nanstd(task.returns[: task.known])
    returns = np.where(np.isnan(task.returns), 0, task.returns / size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a search that stops early still forecasts, and is scored for it
        model = arch_model(returns[: task.known], mean="Zero", p=1, o=1, q=1, rescale=False)
        omega, alpha, gamma, beta = model.fit(disp="off", show_warning=False).params

    next_variances = np.empty(len(returns))
    variance = float(np.mean(returns[:_WARM_UP] ** 2))
    for period, news in enumerate((omega + (alpha + gamma * (returns < 0)) * returns**2).tolist()):
        variance = next_variances[period] = news + beta * variance

    persistence = alpha + gamma / 2 + beta
    powers = persistence ** np.arange(max(task.horizons))
    constants = omega * (np.cumsum(powers) - powers)
    rows = []
    for horizon in task.horizons:
        places = np.array(task.steps(horizon)) - 1
        logs = np.log(constants[places].mean() + powers[places].mean() * next_variances + 1e-12)
        target = task.past_targets(horizon)
        design = np.column_stack([np.ones(len(logs)), logs])
        rows.append(design @ np.linalg.lstsq(design[: len(target)], target)[0])
    return Prediction(np.array(rows))
