"""Do a model's paths look like the market's?"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from roughstats import _checks
from roughstats._progress import ProgressBar
from roughstats._results import Result, plain, summarise
from roughstats._types import Seed
from roughstats.comparison.path_statistics import path_statistics
from roughstats.errors import InputError
from roughstats.estimators.tables import in_batches
from roughstats.figures import comparisons
from roughstats.history.fitting import fitted, with_own_level
from roughstats.history.observed import History
from roughstats.history.simulated import simulated
from roughstats.models.loading import MODEL_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED_FAILURES = 5


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Statistics of the data within their distribution under each model.

    Attributes
    ----------
    table : by model and statistic, the `data`'s value; the simulated `median` and the band `lower` to `upper` at
        `level`; the data's `percentile` among the simulations; and whether it is `outside` the band.
    p_values : for each model, the share of histories that are as unusual as the data over all statistics together.
    models : the models as they were simulated, after any fitting.
    """

    table: pd.DataFrame
    p_values: dict[str, float]
    models: dict[str, Any]
    level: float
    notes: tuple[str, ...]
    _volatilities: pd.DataFrame

    def summary(self) -> str:
        return summarise(
            *(line for name in self.models for line in (verdict(self, name), f"  {self.models[name]!r}")),
            notes=self.notes,
        )

    def plot(self) -> "Figure":
        """The data and one simulated path of each model on equal axes, and the statistics within their bands."""
        return comparisons.comparison(self._volatilities, self.table)

    def to_dict(self) -> dict[str, Any]:
        models = {name: model.to_dict() for name, model in self.models.items()}
        return plain(
            {
                "models": models,
                "p_values": self.p_values,
                "level": self.level,
                "table": self.table,
                "notes": self.notes,
            }
        )

    def __repr__(self) -> str:
        return self.summary()


def compare(
    model: Any,
    realized: Any,
    *,
    fit: bool = False,
    histories: int = 200,
    level: float = 0.95,
    returns_per_day: int = 78,
    rng: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Place each statistic of a daily realized variance within its distribution under a model.

    Parameters
    ----------
    model : a model; a name ("heston", "lifted", "rough" or "rfsv"), for that model fitted to the series; or several,
        in a list or in a dict by label.
    fit : give each model the series' own level and mean reversion first, as one calibrated to options needs.
    histories : how many to simulate, each as long as the series, with `returns_per_day` returns a day.
    """
    history = History.checked(realized, returns_per_day, rng)
    level, histories = _checks.number("level", level, 0, 1, "()"), _checks.count("histories", histories, 39)
    measure = partial(path_statistics, days_per_year=history.days_per_year)
    observed, notes = pd.Series(measure(history.values)), list(history.notes)
    given, models, tables, p_values, shown = _labelled(model), {}, {}, {}, {"data": history.values}
    with ProgressBar("Comparing", 3 * len(given), show=progress) as bar:
        for name, each in given.items():
            models[name] = (
                fitted(history, each, workers)
                if isinstance(each, str)
                else with_own_level(history, each, workers)
                if fit
                else each
            )
            bar.update()
            paths = simulated(history, models[name], histories, workers=workers)
            bar.update()
            draws = pd.DataFrame(in_batches(measure, list(paths), workers=workers, progress=False)).reindex(
                columns=observed.index
            )
            tables[name], p_values[name], shown[name] = (
                _bands(observed, draws, level),
                _p_value(observed, draws),
                paths[0],
            )
            bar.update()
    if fit or any(isinstance(each, str) for each in given.values()):
        notes.append(
            "Parameters were fitted to this series' level and dispersion and, for a model given by name, to its "
            "roughness and daily change, with rho = -0.7. A match in those proves nothing."
        )
    notes.append(
        "An estimator's H on a Heston-type model's paths can lie far from the model's own H. With "
        f"{histories} histories, p cannot be below {1 / (histories + 1):.3f}."
    )
    volatilities = np.sqrt(history.days_per_year * pd.DataFrame(shown, index=history.series.index))
    return Comparison(
        pd.concat(tables, names=["model", "statistic"]), p_values, models, level, tuple(notes), volatilities
    )


def _labelled(model: Any) -> dict[str, Any]:
    kinds = {kind: name for name, kind in MODEL_NAMES.items()}
    listed = (
        list(model.values())
        if isinstance(model, Mapping)
        else list(model)
        if isinstance(model, list | tuple)
        else [model]
    )
    if not listed or not all(isinstance(each, str) or type(each) in kinds for each in listed):
        raise InputError(
            "Expected a model, a model's name, or a list or dict of them. For a calibration, pass its .model."
        )
    names = [
        _checks.one_of("model", each, MODEL_NAMES) if isinstance(each, str) else kinds[type(each)]
        for each in listed
    ]
    labels = [name if names.count(name) == 1 else f"{name} {place + 1}" for place, name in enumerate(names)]
    labels = [str(label) for label in model] if isinstance(model, Mapping) else labels
    if "data" in labels:
        raise InputError("The label 'data' is taken by the series. Choose another.")
    return dict(zip(labels, listed, strict=True))


def _bands(observed: pd.Series, draws: pd.DataFrame, level: float) -> pd.DataFrame:
    # Weibull's positions leave a new draw outside with exactly the chance asked for.
    lower, median, upper = np.nanquantile(
        draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull"
    )
    percentile = 100 * ((draws < observed).sum() + (draws == observed).sum() / 2) / draws.count()
    table = pd.DataFrame(
        {"data": observed, "median": median, "lower": lower, "upper": upper, "percentile": percentile}
    )
    return table.assign(outside=(observed < lower) | (observed > upper))


def _p_value(observed: pd.Series, draws: pd.DataFrame) -> float:
    """Exact under the model, since the data and the draws are then exchangeable."""
    pooled = pd.concat([observed.to_frame().T, draws], ignore_index=True)
    unusual = (ndtri((pooled.rank() - 0.5) / pooled.count()) ** 2).mean(axis=1)
    return float((unusual >= unusual[0]).mean())


def verdict(result: Comparison, name: str) -> str:
    rows, p_value = result.table.loc[name], result.p_values[name]
    failed = rows[rows["outside"]]
    rejected = "is rejected" if p_value <= 1 - result.level else "is not rejected"
    share = f"{len(failed)} of {len(rows)} statistics lie outside their {result.level:.0%} bands"
    opening = f"{name} {rejected} (p = {p_value:.3f}): {share}."
    distances = (failed["data"] - failed["median"]).abs() / (failed["upper"] - failed["lower"] + 1e-12)
    worst = failed.loc[distances.sort_values(ascending=False).index[:_NAMED_FAILURES]]
    details = [
        f"{statistic!r} is too {'high' if row['median'] > row['data'] else 'low'} "
        f"({row['median']:.3g} against the data's {row['data']:.3g})"
        for statistic, row in worst.iterrows()
    ]
    return f"{opening} Furthest out, in the model: " + "; ".join(details) + "." if details else opening


def text_table(result: Comparison) -> pd.DataFrame:
    cells = result.table.apply(
        lambda row: f"{row['lower']:.3g} to {row['upper']:.3g}" + " *" * row["outside"], axis=1
    )
    data = result.table.loc[next(iter(result.models)), "data"].map("{:.3g}".format)
    return pd.concat([data, *(cells[name].rename(name) for name in result.models)], axis=1).reset_index()
