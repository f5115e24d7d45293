"""Many estimates as one DataFrame, in which a failure gets its reason in its row."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from roughstats._results.base import moment_text, summarise
from roughstats._results.tables import DrawnTable
from roughstats._results.text_tables import interval_text, rounded
from roughstats._runtime.parallel import ONE_THREAD, parallel_map
from roughstats.errors import InputError, message_of
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.factors.compare import fewest_factors
from roughstats.estimators.factors.contest import MOST_FACTORS
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.spectral.result import WhittleEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
COLUMNS = ["observations", "hurst", "std_error", "lower", "upper", "verdict", "notes", "error"]
FEWEST_FACTORS = "fewest_factors"
_BATCH = 16
_WORTH_PROCESSES = 1000  # fits: processes take seconds to start, and threads share the interpreter
_WORTH_THREADS = 3000  # observations: shorter fits are mostly Python, which threads only slow


class HurstTable(DrawnTable):
    """`plot()` draws H with its 95% intervals."""

    def summary(self) -> str:
        failures = [f"{label}: {error}" for label, error in self["error"].items() if error]
        return summarise(
            self.drop(columns=["notes", "error"]).to_string(
                float_format="{:.3f}".format, formatters={FEWEST_FACTORS: factors_text}
            ),
            notes=failures,
        )

    def _text(self) -> pd.DataFrame:
        text = estimate_columns(self)
        text["verdict"] = self["verdict"].where(self["error"] == "", "failed").to_numpy()
        if FEWEST_FACTORS in self:
            text["smooth factors"] = self[FEWEST_FACTORS].map(factors_text).to_numpy()
        return text


def factors_text(fewest: float) -> str:
    if pd.isna(fewest):
        return ""
    return f"over {MOST_FACTORS}" if fewest > MOST_FACTORS else f"{fewest:.0f}"


def estimate_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Each row's label, H and interval, rounded to the table's usual error."""
    error = table["std_error"].mean()
    return pd.DataFrame(
        {
            table.index.name: moment_text(label),
            "H": rounded(row["hurst"], error),
            "95% interval": interval_text(row["lower"], row["upper"], error),
        }
        for label, row in table.iterrows()
    )


def interval_rows(fits: Mapping[Any, HurstEstimate], label: str) -> pd.DataFrame:
    """Each estimate's size, H, error and interval."""
    return pd.DataFrame(map(fit_row, fits.values()), pd.Index(list(fits), name=label))[COLUMNS[:5]]


def hurst_table(
    series: Sequence[Any],
    index: pd.Index,
    draw: Callable[[pd.DataFrame, Any], "Figure"],
    options: dict[str, Any],
    workers: int | None,
    progress: bool,
    *,
    factors: bool = False,
) -> HurstTable:
    """With `factors`, a last column has the fewest smooth factors that each series allows."""
    short = all(len(each) < _WORTH_THREADS for each in series) and not factors
    rows = in_batches(
        partial(_row, options, factors), series, short=short, workers=workers, progress=progress
    )
    if all(row["error"] for row in rows):
        raise InputError(
            rows[0]["error"] if rows else "There is nothing to estimate: the data have no columns."
        )
    columns = [*COLUMNS, FEWEST_FACTORS] if factors else COLUMNS
    table = HurstTable(rows, index=index, columns=columns)
    table["error"] = pd.Series(
        [row["error"] for row in rows], table.index, object
    )  # so that each keeps its remedies
    return table.drawn_by(draw)


def in_batches(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    fits_each: int = 1,
    short: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> list[Outcome]:
    starts = range(0, len(items), _BATCH)
    in_process = ONE_THREAD if short else "threads"
    batches = parallel_map(
        partial(_apply, function),
        ([items[place] for place in range(start, min(start + _BATCH, len(items)))] for start in starts),
        len(starts),
        "Estimating",
        workers=workers,
        progress=progress,
        prefer="processes" if len(items) * fits_each >= _WORTH_PROCESSES else in_process,
    )
    return [outcome for batch in batches for outcome in batch]


def _apply(function: Callable[[Item], Outcome], batch: list[Item]) -> list[Outcome]:
    return [function(item) for item in batch]


def _row(options: dict[str, Any], factors: bool, series: Any) -> dict[str, Any]:
    try:
        fit = quiet_estimate(series, **options)[0]
    except InputError as error:
        return {
            "observations": int(pd.notna(series).sum()),
            "verdict": "",
            "notes": "",
            "error": message_of(error),
        }
    if factors and isinstance(fit, WhittleEstimate):
        return fit_row(fit) | {FEWEST_FACTORS: fewest_factors(fit)}
    return fit_row(fit)


def fit_row(fit: HurstEstimate) -> dict[str, Any]:
    values = (fit.observations, fit.hurst, fit.std_error, *fit.conf_int(), getattr(fit, "verdict", ""))
    return dict(zip(COLUMNS, (*values, " ".join(fit.notes), ""), strict=True))
