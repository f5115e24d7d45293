"""Fits of several models to the same options, side by side."""

import math

import numpy as np
import pandas as pd

from roughstats.calibration.columns import shape_columns
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.result import Calibration
from roughstats.calibration.vix import vix_errors
from roughstats.calibration.wording import future_error
from roughstats.models.parameters import shape_of


def ranking(fits: dict[str, Calibration]) -> pd.DataFrame:
    """A row for each model, the smallest error first. Those that the history rejects come last."""
    order = sorted(fits, key=lambda name: (fits[name].agreement == "rejected", _whole_error(fits[name])))
    shape = shape_columns(name for fit in fits.values() for name in shape_of(fit.model))
    rows = []
    for fit in map(fits.__getitem__, order):
        row: dict[str, object] = {"rmse": fit.rmse, "inside_spread": fit.inside_spread}
        if fit.vix_quotes is not None:
            row |= {"vix_rmse": fit.vix_rmse, "future_error": future_error(fit.vix_quotes)}
        row["hurst"] = hurst_of(fit.model)
        row |= {name: getattr(fit.model, name, None) for name in shape}
        rows.append(row | {"agreement": fit.agreement})
    return pd.DataFrame(rows, pd.Index(order, name="model"))


def _whole_error(fit: Calibration) -> float:
    """With VIX, both markets count as they did in the fit."""
    rows = fit.vix_quotes
    if rows is None or fit.vix_weight is None:
        return fit.rmse
    errors = vix_errors(rows, rows["model_vol"].to_numpy(), rows["model_future"].to_numpy())
    return math.hypot(fit.rmse, fit.vix_weight * np.linalg.norm(errors) / len(rows) ** 0.5)
