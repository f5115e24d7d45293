"""Losses of forecasts, and tests between methods."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error

LOSSES = ("mse", "qlike")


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
