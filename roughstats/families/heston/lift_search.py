"""Calibrating lifted Heston with either lift: the paper's geometric one, or the one fitted to the rough kernel."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.families.heston.lifting import fitted_kernel
from roughstats.families.heston.models import MOST_FACTORS, LiftedHeston, kept_of_rough_kernel

_USUAL_FACTORS = 8
_HORIZON = 2.0
_POOR_KERNEL = 0.8
_HIGHEST = 0.499
# Even in log(1/2 - H), in which the weights and rates are smooth.
_HURSTS = 0.5 - np.array([0.5, 0.42, 0.34, 0.26, 0.18, 0.11, 0.06, 0.025, 0.007, 0.5 - _HIGHEST])


def with_lift(parameters: dict[str, Any], fixed: Collection[str]) -> dict[str, Any]:
    given = dict(parameters)
    if checks.one_of("lift", given.pop("lift", "geometric"), ("geometric", "fitted")) == "geometric":
        return given
    if {"ratio", "weights", "rates"} & set(given):
        raise InputError("The fitted lift chooses its own weights and rates. Fix only n_factors.")
    count = checks.count("n_factors", given.get("n_factors", _USUAL_FACTORS), 1, MOST_FACTORS)
    hurst = min(checks.number("hurst", given["hurst"], 0, 0.5, "(]"), _HIGHEST)
    weights, rates = np.exp(_logs_by_hurst(count)(-np.log(0.5 - hurst))).reshape(2, count)
    return given | {"weights": weights, "rates": rates}


def retry(model: LiftedHeston, fixed: Collection[str]) -> tuple[dict[str, Any], str] | None:
    kept = kept_of_rough_kernel(model)
    if kept >= _POOR_KERNEL:
        return None
    fact = (
        f"The geometric kernel fails at H = {model.hurst:.2f}, with {kept:.0%} of the rough kernel's weight."
    )
    if {"lift", "ratio"} & set(fixed):
        return {}, Finding(
            "kernel", fact, Remedy.passing("for the fitted lift", {"fixed": {"lift": "fitted"}})
        )
    remedy = Remedy.passing("to keep it", {"fixed": {"lift": "geometric"}})
    return {"lift": "fitted"}, Finding("kernel", f"{fact} So this fit has the fitted lift.", remedy)


@lru_cache(16)
def _logs_by_hurst(count: int) -> CubicSpline:
    """A fit at each H that the search tries would be slow, and not smooth enough to differentiate."""

    def logs(hurst: float) -> FloatArray:
        kernel = fitted_kernel(hurst, count, _HORIZON / 1e5, _HORIZON)
        return np.log(np.maximum(np.append(kernel.weights, kernel.rates), 1e-300))

    return CubicSpline(-np.log(0.5 - _HURSTS), [logs(hurst) for hurst in _HURSTS])
