"""Losses of forecasts, and tests between methods."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error

LOSSES = ("mse", "qlike")
_RESAMPLES = 1000


def losses(rows: pd.DataFrame) -> dict[str, FloatArray]:
    actual = rows["actual"].to_numpy()
    ratios = actual / rows["variance"].to_numpy()
    return {
        "mse": np.square(np.log(actual) - rows["log_variance"].to_numpy()),
        "qlike": ratios - np.log(ratios) - 1,
    }


def scores(rows: pd.DataFrame, benchmark: pd.DataFrame, horizon: int) -> dict[str, float]:
    own, theirs = losses(rows), losses(benchmark)
    mse = own["mse"].mean()
    found = {
        "forecasts": len(rows),
        "mse": mse,
        "mse_ratio": mse / np.log(rows["actual"]).var(),
        "qlike": own["qlike"].mean(),
    }
    for loss in LOSSES:
        gaps = own[loss] - theirs[loss]
        statistic = p_value = np.nan
        if gaps.any():
            std_error, degrees = sum_std_error(gaps - gaps.mean(), memory=2 * horizon)
            statistic = gaps.sum() / std_error
            p_value = 2 * stdtr(degrees, -abs(statistic))
        found |= {f"dm_{loss}": statistic, f"p_{loss}": p_value}
    banded = rows.dropna(subset="lower")
    return found | {"coverage": banded["actual"].between(banded["lower"], banded["upper"]).mean()}


def confidence_p_values(by_method: pd.DataFrame, horizon: int) -> pd.Series:
    """Hansen, Lunde and Nason's, from a column of losses for each method. Equal columns share a p-value."""
    from arch.bootstrap import MCS

    firsts = {
        name: next(each for each in by_method if np.allclose(by_method[each], by_method[name]))
        for name in by_method
    }
    distinct = by_method[list(dict.fromkeys(firsts.values()))]
    if distinct.shape[1] < 2:
        return pd.Series(1.0, by_method.columns)
    block = max(2 * horizon, round(len(distinct) ** (1 / 3)))
    test = MCS(distinct.reset_index(drop=True), 0.1, _RESAMPLES, block, bootstrap="circular", seed=0)
    test.compute()
    return pd.Series(firsts).map(test.pvalues["Pvalue"])
