"""Helpers for Monte Carlo studies: running many replications, and measuring the accuracy of estimates of H."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from reports.studies.writing import SEED
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.tables import fit_row


def fitted(panel: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `estimate_panel`, with the noise and the goodness of fit of each Whittle estimate."""
    return pd.DataFrame(Parallel(-1)(delayed(_row_with_noise)(panel[name]) for name in panel), panel.columns)


def fitted_draws(draw: Callable[[Any], Any], seeds: Iterable[Any], kind: str = "variance") -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(_row)(draw, seed, kind) for seed in seeds))


def over_draws(outcome: Callable[[int], dict[str, Any]], draws: int) -> pd.DataFrame:
    """Call `outcome` with the seed of each replication, and return a table with one row for each call."""
    return pd.DataFrame(Parallel(-1)(delayed(outcome)(SEED + draw) for draw in range(draws)))


def _row(draw: Callable[[Any], Any], seed: Any, kind: str) -> dict[str, Any]:
    fit = quiet_estimate(draw(seed), kind=kind)
    return fit.to_dict() | fit_row(fit)


def _row_with_noise(series: pd.Series) -> dict[str, Any]:
    fit = quiet_estimate(series.dropna())
    names = ("noise_share", "noise_correlation", "goodness_of_fit")
    return fit_row(fit) | {name: getattr(fit, name) for name in names}


def accuracy(table: pd.DataFrame, hurst: float) -> dict[str, float]:
    errors, widths = table["hurst"] - hurst, table["upper"] - table["lower"]
    covered = ((table["lower"] <= hurst) & (hurst <= table["upper"])).where(widths.notna())
    return {
        "bias": errors.mean(),
        "RMSE": np.sqrt(np.mean(errors**2)),
        "coverage": float(covered.mean()),
        "width": widths.median(),
    }


def percent(happened: pd.Series) -> str:
    return f"{happened.mean():.1%}"
