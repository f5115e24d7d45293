"""The choice of the scale, such as log volatility or variance, on which the fractional model meets its rivals."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.scale_fit import ScaleFit, fit_scale
from roughstats.estimators.spectral.whittle import noise_variance

# The scales that each value of the argument `scale` stands for. A series has at most one of each group.
_SCALES = {
    "log": ("log volatility", "root absolute returns", "the path"),
    "level": ("volatility", "absolute returns", "the path"),
    "variance": ("variance",),
}


class ChosenScales(NamedTuple):
    """The names of the scales on which the smooth `factors`, and the `rivals` with H of 0 or less, are fitted.

    `reason` is a sentence that says why the factors have another scale than H had, or "" if that needs no reason.
    """

    factors: str
    rivals: str
    reason: str = ""


def chosen_scales(estimate: WhittleEstimate, scale: str | None = None) -> ChosenScales:
    """Return the scales for the user's argument `scale`, or raise InputError if the series has no such scale.

    By default both are the scale on which H was estimated. But if the series behaves like Heston's, the factors are
    fitted to variance: that is a sum of smooth factors, and its logarithm is not. The rivals stay where they are, since
    they test the H that was reported.
    """
    if scale is not None:
        name = _scale_name(estimate, scale)
        return ChosenScales(factors=name, rivals=name)
    if "variance" not in estimate.tested_on:
        return ChosenScales(factors=estimate.measured, rivals=estimate.measured)
    reason = (
        f"The smooth factors were fitted to variance, whereas H was estimated on {estimate.measured}. This is "
        "because the series behaves like Heston's model, in which the smooth factor is the variance and not its "
        "logarithm."
    )
    return ChosenScales(factors="variance", rivals=estimate.measured, reason=reason)


def fit_on_scale(estimate: WhittleEstimate, name: str) -> ScaleFit:
    """Return the fractional model's fit on the named scale, with the estimate's assumptions about noise and nights."""
    if name in estimate._fits:
        return estimate._fits[name]
    if name in estimate._unfitted:
        return fit_scale(estimate._sample.scales[name], estimate._unfitted[name], for_interval=False)

    # Only variance is left, which an estimate does not prepare unless its verdict needs it.
    variance = np.square(estimate._sample.scales["volatility"])
    setting = estimate._fit.setting
    if setting.known_noise:
        known_variance = noise_variance(float(estimate._options["noise"]), name, variance)
        setting = replace(setting, known_noise=known_variance / (2 * math.pi))
    return fit_scale(variance, setting, for_interval=False)


def _scale_name(estimate: WhittleEstimate, scale: str) -> str:
    """Return the name of this series' scale that the user's argument `scale` stands for."""
    checks.one_of("scale", scale, tuple(_SCALES))
    available = list(estimate._sample.scales)
    if "volatility" in available:
        available.append("variance")
    for name in _SCALES[scale]:
        if name in available:
            return name
    raise InputError(
        f"The scale 'variance' needs a realized variance or a volatility, but these data give {estimate.measured}. "
        "Leave scale out."
    )
