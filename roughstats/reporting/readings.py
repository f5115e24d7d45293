"""Every reading of H for one underlying, side by side: from its history, from its options, and from its VIX.

The readings measure one exponent only if one rough kernel drives them all. So whether they agree is a test of that.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._math.persistent_mean import persistent_std_error
from roughstats._results.base import Result
from roughstats._results.blocks import Block, TextTable, answer
from roughstats._results.checks import Check, failed, failure_names, failures, passed
from roughstats._results.text_tables import formatted
from roughstats.calibration.pooled.result import PooledCalibration
from roughstats.calibration.skew import skew_term_structure
from roughstats.errors import InputError
from roughstats.figures import intervals
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SKEW = "skew's exponent + 1/2"
_MOST_SKEW_DATES = 100  # spread evenly, since neighbouring dates add little
_FEWEST_SKEW_DATES = 10


class HurstReading(NamedTuple):
    """One source's H with its 95% interval, the `checks` of the result that gave it, and the `years` of its data."""

    source: str
    hurst: float
    lower: float
    upper: float
    checks: Sequence[Check]
    years: str = ""

    def covering(self, dates: Any) -> "HurstReading":
        """Return the reading with the years of these dates, or as it is if they are labels of another kind."""
        index = pd.Index(dates)
        if not isinstance(index, pd.DatetimeIndex):
            return self
        first = index.min().year
        last = index.max().year
        return self._replace(years=str(first) if first == last else f"{first} to {last}")


def reading_of(source: str, result: Any) -> HurstReading:
    """Return the reading of any result that has `hurst`, `conf_int()` and checks."""
    lower, upper = result.conf_int()
    return HurstReading(source, result.hurst, lower, upper, result._checks)


def pooled_reading(pooled: PooledCalibration) -> HurstReading | None:
    """Return the reading of a pooled fit, or None if H is not among its common parameters."""
    if "hurst" not in pooled.parameters.index:
        return None
    row = pooled.parameters.loc["hurst"]
    return HurstReading("pooled fit to options", row["estimate"], row["lower"], row["upper"], pooled._checks)


def skew_reading(surfaces: Mapping[Any, OptionSurface]) -> HurstReading | None:
    """Return the mean over dates of the skew's exponent plus 1/2, or None if fewer than two dates have one.

    Its check fails unless enough dates have an exponent, and most of those pass their own checks.
    """
    keys = [key for _, key in dated_keys(surfaces)]
    stride = math.ceil(len(keys) / _MOST_SKEW_DATES)
    hursts = []
    failing = 0
    for key in keys[::stride]:
        try:
            found = skew_term_structure(surfaces[key])
        except InputError:
            continue
        if math.isfinite(found.hurst):
            hursts.append(found.hurst)
            failing += not found.reliable
    if len(hursts) < 2:
        return None

    fact = (
        f"The skew's power law fails its checks on {failing} of the {len(hursts)} dates that were measured."
    )
    if len(hursts) < _FEWEST_SKEW_DATES:
        check = failed("enough dates", f"Only {len(hursts)} dates have a skew that follows a power law.")
    elif 2 * failing > len(hursts):
        check = failed("power law", fact)
    else:
        check = passed("power law", fact)
    mean = float(np.mean(hursts))
    half_width = critical_value(0.95) * persistent_std_error(np.array(hursts))
    return HurstReading(SKEW, mean, mean - half_width, mean + half_width, [check])


@dataclass(frozen=True, repr=False, eq=False)
class HurstReadings(Result):
    """Several `readings` of H, and whether those that pass their checks agree."""

    readings: Sequence[HurstReading]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each source: `hurst`, `lower`, `upper`, whether it is `reliable`, and its `failed_checks`."""
        rows = {}
        for each in self.readings:
            rows[each.source] = (
                each.hurst,
                each.lower,
                each.upper,
                not failures(each.checks),
                failure_names(each.checks),
            )
        columns = ["hurst", "lower", "upper", "reliable", "failed_checks"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("source")

    @property
    def _estimates(self) -> list[HurstReading]:
        """The readings that can be compared. The skew's exponent only describes the skew, so it is not among them."""
        return [each for each in self.readings if each.source != SKEW and not failures(each.checks)]

    @property
    def _checks(self) -> list[Check]:
        fact = f"Of {len(self.readings)} estimates of H, {len(self._estimates)} can be compared"
        if len(self._estimates) < 2:
            return [
                failed(
                    "enough readings", f"{fact}, because the others fail a check or only describe the skew."
                )
            ]
        return [passed("enough readings", f"{fact}.")]

    @property
    def conclusion(self) -> str:
        """A sentence on the range of the readings that pass their checks, and on which of them disagree."""
        if not self.reliable:
            return "The estimates of H are not compared, because a check failed."
        estimates = self._estimates
        hursts = [each.hurst for each in estimates]
        span = f"{min(hursts):.2f} to {max(hursts):.2f}"
        extent = f"The {len(estimates)} estimates of H that pass their checks run from {span}."

        # All of the intervals overlap unless the one that starts highest lies above the one that ends lowest.
        high = max(estimates, key=lambda each: each.lower)
        low = min(estimates, key=lambda each: each.upper)
        if high.lower <= low.upper:
            return (
                f"{extent} All of their intervals include the range from {high.lower:.2f} to {low.upper:.2f}."
            )
        text = (
            f"{extent} They do not all agree: the interval for {high.source} lies above the "
            f"interval for {low.source}."
        )
        if high.years != low.years:
            text += " These two cover different years, which may be the reason."
        return text

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        table = self.table
        cells = {
            "years": pd.Series({each.source: each.years for each in self.readings}),
            "H": formatted(table["hurst"], "{:z.2f}"),
            "95% interval": formatted(table["lower"], "{:z.2f} to ") + formatted(table["upper"], "{:z.2f}"),
            "failed checks": table["failed_checks"],
        }
        shown = pd.DataFrame(cells, table.index).reset_index()
        yield TextTable(shown.loc[:, (shown != "").any()])

    def plot(self) -> "Figure":
        """Draw each reading on its interval, with a cross on those that fail a check."""
        figure = intervals.in_order(self.table)
        figure.set_size_inches(7.5, 1.3 + 0.35 * len(self.readings))
        return figure

    def _fields(self) -> dict[str, Any]:
        return self._attributes("table", "conclusion")
