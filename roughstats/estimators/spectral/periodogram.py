"""The periodogram of a series' changes, with the factor 2 - 2 cos w of differencing divided out.

A Fourier transform joins the series' end to its start. The jump there leaks into the low frequencies,
where it passes for long memory and can move H from 0.1 to 0.9. So the jump is a regressor, removed by
weighted least squares and paid for as in restricted maximum likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray

_RELATIVE_BIN_WIDTH = 0.08
_FEWEST_BINS = 40


class Periodogram(NamedTuple):
    """Bin centres in radians a period, and the number of frequencies in each bin.

    The rows of `products` are each bin's sums of series x series, series x jump and jump x jump.
    """

    frequencies: FloatArray
    counts: FloatArray
    products: FloatArray

    def ordinates(self, spectrum: FloatArray) -> FloatArray:
        """The mean periodogram of each bin, less the jump that fits best under `spectrum`."""
        _, cross, jump = self.products @ (1 / spectrum)
        size = cross / jump
        return np.array([1, -2 * size, size**2]) @ self.products / self.counts


def periodogram(values: FloatArray) -> Periodogram:
    """Binned, since the spectrum is smooth: the likelihood then costs the same for any length."""
    return periodogram_of_steps(np.diff(values))


def periodogram_of_steps(steps: FloatArray) -> Periodogram:
    """With a series in each row of `steps`, the products get that axis first."""
    size = steps.shape[-1]
    usable = (size - 1) // 2
    frequencies = 2 * np.pi * np.arange(1, usable + 1) / size
    transform = fft.rfft(steps)[..., 1 : usable + 1]
    cosine, sine = np.cos(frequencies / 2), np.sin(frequencies / 2)
    # Half the jump falls on the first step and half on the last, so that time's direction does not matter.
    cross = cosine * (transform.real * cosine + transform.imag * sine)
    products = np.stack(np.broadcast_arrays(transform.real**2 + transform.imag**2, cross, cosine**2), axis=-2)
    products /= 8 * np.pi * size * sine**2
    edges = [0]
    while edges[-1] < usable:
        width = min(_RELATIVE_BIN_WIDTH * edges[-1], usable / _FEWEST_BINS)
        edges.append(min(usable, edges[-1] + max(1, int(width))))
    counts = np.diff(edges).astype(np.float64)
    centres = np.add.reduceat(frequencies, edges[:-1]) / counts
    return Periodogram(centres, counts, np.add.reduceat(products, edges[:-1], axis=-1))
