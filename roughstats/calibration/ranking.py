"""Fits of several models to the same options, side by side."""

import pandas as pd

from roughstats.calibration.frontier import SHAPE, hurst_of
from roughstats.calibration.result import Calibration


def ranking(fits: dict[str, Calibration]) -> pd.DataFrame:
    """A row for each model, the smallest error first. Those that the history rejects come last."""
    order = sorted(fits, key=lambda name: (fits[name].agreement == "rejected", fits[name].rmse))
    rows = [
        {"rmse": fit.rmse, "inside_spread": fit.inside_spread, "hurst": hurst_of(fit.model)}
        | {name: getattr(fit.model, name, None) for name in SHAPE}
        | {"agreement": fit.agreement}
        for fit in map(fits.__getitem__, order)
    ]
    return pd.DataFrame(rows, pd.Index(order, name="model"))
