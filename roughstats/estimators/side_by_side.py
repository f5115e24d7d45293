"""Every method on one series."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from roughstats.errors import RoughstatsWarning
from roughstats.estimators.estimate import METHODS, estimate_hurst
from roughstats.estimators.result import HurstEstimate


def estimate_all(data: Any, methods: Iterable[str] = METHODS, **options: Any) -> dict[str, HurstEstimate]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RoughstatsWarning)  # each is in the notes too
        return {method: estimate_hurst(data, method, **options) for method in methods}


def shared_notes(fits: dict[str, HurstEstimate]) -> list[str]:
    return list(dict.fromkeys(note for fit in fits.values() for note in fit.notes))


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
