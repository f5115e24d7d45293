"""Forecasts scored out of sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from roughstats._arguments import checks
from roughstats._results.base import Result, plain, summarise
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.estimators.sample import clean_series
from roughstats.figures import forecasts
from roughstats.forecasting.predictors import FEWEST_OBSERVATIONS, PREDICTORS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_FORECASTS = 50


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """`forecasts` has a row for each horizon, method and origin; `table` scores each horizon and method.

    `mse` is of log variance, and `mse_ratio` is that over the variance of the logs forecast. `qlike` is the mean
    of r - log r - 1, with r the actual variance over the forecast. `dm_mse` and `dm_qlike` are Diebold and
    Mariano's statistics against HAR, negative when better, with two-sided p-values `p_mse` and `p_qlike`.
    """

    table: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[str, ...]

    def summary(self) -> str:
        return summarise(
            "Errors out of sample. A negative Diebold-Mariano statistic (dm) beats HAR:",
            self.table.to_string(float_format="{:.3f}".format, na_rep=""),
            notes=self.notes,
        )

    def _table(self) -> pd.DataFrame:
        return self.table.map("{:.3f}".format, na_action="ignore").fillna("").reset_index()

    def plot(self) -> "Figure":
        return forecasts.score_bars(self.table)

    def to_dict(self) -> dict[str, Any]:
        return plain({"table": self.table, "notes": self.notes})

    def __repr__(self) -> str:
        return self.summary()


def backtest(
    realized: Any,
    horizons: int | Sequence[int] = (1, 5, 20),
    *,
    start: int = 500,
    refit: int = 60,
    window: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Score the methods of `forecast`, with every parameter fitted on the past only.

    The first forecast is made after `start` observations. Parameters are fitted again every `refit` periods,
    on all the past or on its last `window` observations.
    """
    series, notes = clean_series(realized)
    start, refit = checks.count("start", start, FEWEST_OBSERVATIONS), checks.count("refit", refit)
    window = len(series) if window is None else checks.count("window", window, FEWEST_OBSERVATIONS)
    ahead = sorted(
        {
            checks.count("Each horizon", each, 1, min(start, window) // 4)
            for each in np.ravel(horizons).tolist()
        }
    )
    if not ahead or len(series) < start + ahead[-1] + _FEWEST_FORECASTS:
        raise InputError(
            f"A backtest needs a horizon, and {_FEWEST_FORECASTS} forecasts after the first {start:,} of the "
            f"{len(series):,} observations. Lower start, or supply a longer history."
        )
    sizes = range(start, len(series) - ahead[0] + 1, refit)
    run = partial(_until_refit, np.log(series), ahead, refit, window)
    parts = parallel_map(run, sizes, len(sizes), "Backtesting", workers=workers, progress=progress)
    made = pd.concat([frame for part in parts for frame in part], ignore_index=True)
    scores = {
        (horizon, method): _scores(rows[rows["method"] == method], rows[rows["method"] == "har"], horizon)
        for horizon, rows in made.groupby("horizon")
        for method in PREDICTORS
    }
    table = pd.DataFrame(
        list(scores.values()), pd.MultiIndex.from_tuples(scores, names=["horizon", "method"])
    )
    return Backtest(table, made.set_index(["horizon", "method", "origin"]).sort_index(), tuple(notes))


def _until_refit(
    logs: pd.Series, horizons: list[int], refit: int, window: int, size: int
) -> list[pd.DataFrame]:
    frames = []
    for method, fit in PREDICTORS.items():
        predictor = fit(logs.iloc[max(size - window, 0) : size], horizons)
        for horizon in horizons:
            origins = np.arange(size - 1, min(size - 1 + refit, len(logs) - horizon))
            if len(origins):
                means = predictor.predict(
                    logs.iloc[: origins[-1] + 1], origins, horizon, logs.index[origins + horizon]
                )
                columns = {
                    "origin": logs.index[origins],
                    "log_variance": means,
                    "variance": np.exp(means + predictor.filters[horizon].error_variance / 2),
                    "actual": np.exp(logs.to_numpy()[origins + horizon]),
                }
                frames.append(pd.DataFrame({"horizon": horizon, "method": method} | columns))
    return frames


def _losses(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    ratios = (rows["actual"] / rows["variance"]).to_numpy()
    return {
        "mse": np.square(np.log(rows["actual"]) - rows["log_variance"]).to_numpy(),
        "qlike": ratios - np.log(ratios) - 1,
    }


def _scores(rows: pd.DataFrame, benchmark: pd.DataFrame, horizon: int) -> dict[str, float]:
    own, theirs = _losses(rows), _losses(benchmark)
    mse = own["mse"].mean()
    scores = {
        "forecasts": len(rows),
        "mse": mse,
        "mse_ratio": mse / np.log(rows["actual"]).var(),
        "qlike": own["qlike"].mean(),
    }
    for loss in own:
        gaps = own[loss] - theirs[loss]
        if gaps.any():
            std_error, degrees = sum_std_error(gaps - gaps.mean(), memory=2 * horizon)
            scores[f"dm_{loss}"] = statistic = gaps.sum() / std_error
            scores[f"p_{loss}"] = 2 * stdtr(degrees, -abs(statistic))
    return scores
