"""Every method on one series."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from roughstats._results.base import moment_text
from roughstats.estimators.catalogue import Estimator, options_for
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.result import HurstEstimate


def estimate_all(data: Any, estimators: Iterable[Estimator], **options: Any) -> dict[str, HurstEstimate]:
    return {each.name: quiet_estimate(data, each, **options_for(each, options))[0] for each in estimators}


def shared_notes(fits: dict[str, HurstEstimate]) -> list[str]:
    return list(dict.fromkeys(note for fit in fits.values() for note in fit.notes))


def leading(fits: dict[str, HurstEstimate]) -> HurstEstimate:
    return next(iter(fits.values()))


def method_table(fits: dict[str, HurstEstimate]) -> pd.DataFrame:
    """A row of text for each method."""
    return pd.DataFrame(
        {
            "method": method,
            "H": f"{fit.hurst:.3f}",
            "std. error": f"{fit.std_error:.3f}",
            "95% interval": "{:.3f} to {:.3f}".format(*fit.conf_int()),
            "measures": fit._reading,
        }
        for method, fit in fits.items()
    )


def interval_table(table: pd.DataFrame, worded: Callable[[str], str]) -> pd.DataFrame:
    """A table of timescales or windows, as text."""
    return pd.DataFrame(
        {
            table.index.name: moment_text(label),
            "observations": f"{row['observations']:,}",
            "H": f"{row['hurst']:.3f}",
            "95% interval": f"{row['lower']:.3f} to {row['upper']:.3f}",
            "verdict": worded(row["error"]) or row["verdict"],
        }
        for label, row in table.iterrows()
    )
