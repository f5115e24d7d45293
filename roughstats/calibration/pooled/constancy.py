"""Whether the parameters that each date fits for itself stay constant, as a true model's would.

Only the level of variance is meant to move from day to day. If another parameter moves too, by more than the dates' own
standard errors explain and by enough to matter, the family is not the one that generates these quotes.
"""

import numpy as np
import pandas as pd

from roughstats.calibration.parameters import SearchSpace
from roughstats.models.parameters import Parameter

COLUMNS = ["median", "low", "high", "std_error", "share_apart", "volatility_correlation", "constant"]

_FEWEST_DATES = 5
# If a parameter is constant, about 5% of the dates' 95% intervals miss its median. This limit leaves room for dates
# that are alike, and for intervals that are only approximate.
_MOST_SHARE_APART = 0.25
# The middle 80% of the dates must also span this share of a material change. Exact quotes have errors near zero.
_LEAST_SPAN = 0.5


def constancy_table(table: pd.DataFrame, free: SearchSpace, common: list[str]) -> pd.DataFrame:
    """Return a row for each parameter of the `free` space that is neither `common` nor a level of variance.

    `table` has a row for each date, as `calibrate_dates` gives. Only the dates that pass their checks are used, and
    the result is empty if there are too few of them. `PooledCalibration` describes the columns.
    """
    reliable = table[table["reliable"]]
    rows = {}
    if len(reliable) >= _FEWEST_DATES:
        for name in free.bounds:
            if name not in common and not free.declared[name].is_variance:
                rows[name] = _constancy_of(reliable, name, free.declared[name])
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS).rename_axis("parameter")


def _constancy_of(table: pd.DataFrame, name: str, parameter: Parameter) -> dict[str, float | bool]:
    """Return one parameter's row, from its value, error and interval on each date of the table."""
    values = table[name]
    std_errors = table[f"{name}_error"]
    low, median, high = values.quantile([0.1, 0.5, 0.9])
    is_apart = (table[f"{name}_upper"] < median) | (median < table[f"{name}_lower"])
    share_apart = float(is_apart.mean())
    matters = high - low > _LEAST_SPAN * parameter.material_change(median)

    correlation = np.nan
    if values.nunique() > 1 and table["atm_vol"].nunique() > 1:
        correlation = values.corr(table["atm_vol"], method="spearman")
    return {
        "median": median,
        "low": low,
        "high": high,
        "std_error": std_errors.median(),
        "share_apart": share_apart,
        "volatility_correlation": correlation,
        "constant": not (matters and share_apart > _MOST_SHARE_APART),
    }
