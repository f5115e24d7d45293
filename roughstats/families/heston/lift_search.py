"""Calibrating lifted Heston with either of its two *lifts*, the sums of exponentials that replace the rough kernel.

The "geometric" lift is that of Abi Jaber's paper, and the default. The "fitted" lift is a least-squares fit to the
rough kernel, and stays accurate at a high H, where the geometric one fails.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from roughstats._arguments import checks
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.families.heston.lifting import fitted_kernel
from roughstats.families.heston.models import MOST_FACTORS, LiftedHeston, share_of_rough_kernel

# The fitted lift's default number of factors, and the longest time in years at which it is fitted.
_DEFAULT_FACTORS = 8
_HORIZON = 2.0
# A fit is repeated with the fitted lift if its geometric kernel has less than this share of the rough kernel's
# integral.
_POOR_KERNEL_SHARE = 0.8
# The fitted lift is interpolated in log(1/2 - H), in which its weights and rates are smooth. So H stays below 1/2.
_HIGHEST_HURST = 0.499
# The values of H at which the lift is fitted.
_HURSTS = 0.5 - np.array([0.5, 0.42, 0.34, 0.26, 0.18, 0.11, 0.06, 0.025, 0.007, 0.5 - _HIGHEST_HURST])


def with_lift(parameters: dict[str, Any], fixed: Collection[str]) -> dict[str, Any]:
    """Return the arguments of a `LiftedHeston`, from a search's `parameters`, which may include the setting "lift".

    The setting is removed. If it is "fitted", the weights and rates of the fitted lift are added. They are
    interpolated between fits at a few values of H, and an H above _HIGHEST_HURST gets those of that value. `fixed` is
    not used: a search passes it to every function of this kind.
    """
    arguments = dict(parameters)
    lift = checks.one_of("lift", arguments.pop("lift", "geometric"), ("geometric", "fitted"))
    if lift == "geometric":
        return arguments
    if {"ratio", "weights", "rates"} & set(arguments):
        raise InputError(
            "The fitted lift chooses its own weights and rates, so weights, rates and ratio cannot be fixed. Fix "
            "only n_factors."
        )
    n_factors = checks.count(
        "n_factors", arguments.get("n_factors", _DEFAULT_FACTORS), low=1, high=MOST_FACTORS
    )
    hurst = min(checks.number("hurst", arguments["hurst"], low=0, high=0.5, ends="(]"), _HIGHEST_HURST)
    # The spline gives the logs of the weights, followed by those of the rates.
    logs = _lift_spline(n_factors)(-np.log(0.5 - hurst))
    weights, rates = np.exp(logs).reshape(2, n_factors)
    return arguments | {"weights": weights, "rates": rates}


def settings_of(model: LiftedHeston, fixed: Collection[str]) -> dict[str, Any]:
    """Return the settings with which a search has this model's kind of kernel, unless the user `fixed` a kernel."""
    if {"lift", "n_factors", "ratio", "weights", "rates"} & set(fixed):
        return {}
    if model.ratio is None:
        return {"lift": "fitted", "n_factors": model.n_factors}
    usual = replace(model, n_factors=None, ratio=None)
    if usual == model:  # nothing is held, so that `retry` can still change the kernel
        return {}
    return {"n_factors": model.n_factors, "ratio": model.ratio}


def retry(model: LiftedHeston, fixed: Collection[str]) -> tuple[dict[str, Any], str] | None:
    """Return the settings for a second calibration and a note on why, or None if the fitted `model` has a good kernel.

    The settings ask for the fitted lift. If the user chose the geometric one, by naming "lift" or "ratio" among the
    `fixed` parameters, then the settings are empty and the note only gives advice. The note is a `Finding`: a string
    that also carries its kind, and a remedy that names the arguments to pass.
    """
    # This is the ratio of the two kernels' integrals over a year. It is 1 if the kernel is not geometric.
    share = share_of_rough_kernel(model)
    if share >= _POOR_KERNEL_SHARE:
        return None
    fact = (
        f"The geometric kernel fails at H = {model.hurst:.2f}: its integral over a year is only {share:.0%} of "
        "the rough kernel's."
    )
    if {"lift", "ratio"} & set(fixed):
        remedy = Remedy.passing(
            "to use a kernel that is fitted to the rough kernel", {"fixed": {"lift": "fitted"}}
        )
        return {}, Finding("kernel", fact, remedy)
    remedy = Remedy.passing("to keep the geometric kernel", {"fixed": {"lift": "geometric"}})
    return {"lift": "fitted"}, Finding(
        "kernel",
        f"{fact} This calibration therefore uses the fitted lift, which is accurate for every H.",
        remedy,
    )


@lru_cache(16)
def _lift_spline(n_factors: int) -> CubicSpline:
    """Return a spline from -log(1/2 - H) to the logs of the fitted lift's weights, followed by those of its rates.

    A new fit at each H that a search tries would be slow, and not smooth enough to differentiate.
    """
    logs = []
    for hurst in _HURSTS:
        kernel = fitted_kernel(hurst, n_factors, shortest=_HORIZON / 1e5, longest=_HORIZON)
        weights_and_rates = np.append(kernel.weights, kernel.rates)
        logs.append(np.log(np.maximum(weights_and_rates, 1e-300)))  # a rate of 0 has no log
    return CubicSpline(-np.log(0.5 - _HURSTS), logs)
