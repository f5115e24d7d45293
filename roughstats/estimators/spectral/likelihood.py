"""Whittle's likelihood of a binned periodogram.

For a periodogram I and a spectrum f, Whittle's log likelihood is -sum(log f + I / f) over the Fourier frequencies.
Here the "end jump" from the series' last value to its first is a regressor (see `periodogram`). It is removed from I
by weighted least squares, which costs half the log of its precision, as in restricted maximum likelihood.

The posterior, the profile likelihood under white noise and the fits of smooth factors all take the likelihood's value
from here. Each computes the derivatives in its own parameters by itself.
"""

import math
from typing import NamedTuple

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import logarithm
from roughstats._runtime.compiled import compiled_in_place, compiled_inner


class WhittleSums(NamedTuple):
    """All that the likelihood needs to know of a periodogram I and a spectrum f."""

    residual: float  # the sum of I / f, after the best end jump is removed from I
    jump_size: float  # that jump's regression coefficient
    jump_precision: float  # the sum of the regressor's own periodogram over f
    log_spectrum: float  # the sum of log f


@compiled_in_place
def whittle_sums(counts: FloatArray, products: FloatArray, spectrum: FloatArray) -> WhittleSums:
    """Return the sums over frequencies that make up the likelihood of `spectrum`, which has a value for each bin.

    `counts` has the number of frequencies in each bin. `products` has the shape (3, bins), with each bin's sums of
    series x series (the periodogram), series x end jump, and end jump x end jump. No array is written.
    """
    series = 0.0
    cross = 0.0
    jump = 0.0
    log_spectrum = 0.0
    for column in range(len(spectrum)):
        inverse = 1 / spectrum[column]
        series += products[0, column] * inverse
        cross += products[1, column] * inverse
        jump += products[2, column] * inverse
        log_spectrum += counts[column] * logarithm(spectrum[column])
    jump_size = cross / jump
    return WhittleSums(series - jump_size * cross, jump_size, jump, log_spectrum)


@compiled_inner
def log_likelihood(sums: WhittleSums, scale: float, degrees: float) -> float:
    """Return the log likelihood, up to a constant, of `scale` times the spectrum from which `sums` were made.

    `degrees` is the number of frequencies, less a half for the end jump. The best scale is the residual over that.
    """
    scale_terms = degrees * math.log(scale) + sums.residual / scale
    return -scale_terms - sums.log_spectrum - math.log(sums.jump_precision) / 2
