"""Whittle's likelihood of a binned periodogram, with the jump at the series' end as a regressor (see `periodogram`).

The posterior, the profile under white noise and the rival factors all take its value from here. Each finds the
derivatives in its own parameters by itself.
"""

import math
from typing import NamedTuple

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled_inner


class Sums(NamedTuple):
    """All that the likelihood needs of a periodogram and a spectrum. Each is a sum over frequencies."""

    residual: float  # the periodogram less the best jump, over the spectrum
    jump_size: float  # of that best jump
    jump_precision: float
    log_spectrum: float


@compiled_inner
def whittle_sums(counts: FloatArray, products: FloatArray, spectrum: FloatArray) -> Sums:
    """Return the sums for a `spectrum` with a value for each bin. The other two arrays are a `Periodogram`'s."""
    series = 0.0
    cross = 0.0
    jump = 0.0
    log_spectrum = 0.0
    for column in range(len(spectrum)):
        inverse = 1 / spectrum[column]
        series += products[0, column] * inverse
        cross += products[1, column] * inverse
        jump += products[2, column] * inverse
        log_spectrum += counts[column] * math.log(spectrum[column])
    size = cross / jump
    return Sums(series - size * cross, size, jump, log_spectrum)


@compiled_inner
def log_likelihood(sums: Sums, scale: float, degrees: float) -> float:
    """Return the log likelihood, up to a constant, of the spectrum times `scale`.

    `degrees` is the number of frequencies, less a half for the jump. The best scale is the residual over that.
    """
    of_scale = degrees * math.log(scale) + sums.residual / scale
    return -of_scale - sums.log_spectrum - math.log(sums.jump_precision) / 2
