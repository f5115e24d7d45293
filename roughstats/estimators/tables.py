"""Many estimates as one DataFrame, in which a failure gets its reason in its row."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from roughstats._parallel import ONE_THREAD, parallel_map
from roughstats._results import moment_text, summarise
from roughstats._tables import DrawnTable
from roughstats._text_tables import interval_text, rounded
from roughstats.errors import InputError
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.result import HurstEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
COLUMNS = ["observations", "hurst", "std_error", "lower", "upper", "verdict", "notes", "error"]
_BATCH = 16
_WORTH_PROCESSES = 1000  # fits: processes take seconds to start, and threads share the interpreter
_WORTH_THREADS = 3000  # observations: shorter fits are mostly Python, which threads only slow


class HurstTable(DrawnTable):
    """`plot()` draws H with its 95% intervals."""

    def summary(self) -> str:
        failures = [f"{label}: {error}" for label, error in self["error"].items() if error]
        return summarise(
            self.drop(columns=["notes", "error"]).to_string(float_format="{:.3f}".format), notes=failures
        )

    def _text(self) -> pd.DataFrame:
        return estimate_columns(self).assign(
            verdict=self["verdict"].where(self["error"] == "", "failed").to_numpy()
        )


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


def hurst_table(
    series: Sequence[Any],
    index: pd.Index,
    draw: Callable[[pd.DataFrame], "Figure"],
    options: dict[str, Any],
    workers: int | None,
    progress: bool,
) -> HurstTable:
    short = all(len(each) < _WORTH_THREADS for each in series)
    rows = in_batches(partial(_row, options), series, short=short, workers=workers, progress=progress)
    if all(row["error"] for row in rows):
        raise InputError(
            rows[0]["error"] if rows else "There is nothing to estimate: the data have no columns."
        )
    return HurstTable(rows, index=index, columns=COLUMNS).drawn_by(draw)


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


def _row(options: dict[str, Any], series: Any) -> dict[str, Any]:
    try:
        fit = quiet_estimate(series, **options)[0]
    except InputError as error:
        return {"observations": int(pd.notna(series).sum()), "verdict": "", "notes": "", "error": str(error)}
    return fit_row(fit)


def fit_row(fit: HurstEstimate) -> dict[str, Any]:
    values = (fit.observations, fit.hurst, fit.std_error, *fit.conf_int(), getattr(fit, "verdict", ""))
    return dict(zip(COLUMNS, (*values, " ".join(fit.notes), ""), strict=True))
