"""The binned periodogram of a series.

It is computed from the series' one-period changes, and the factor 2 - 2 cos w that differencing brings is divided
out. It therefore estimates the spectrum of the series itself, even if that is not stationary.

A Fourier transform joins the series' end to its start. The jump there, the "end jump", leaks into the low
frequencies, where it looks like long memory and can move H from 0.1 to 0.9. So the jump is treated as a regressor. It
is removed by weighted least squares, and the likelihood is adjusted for that as in restricted maximum likelihood.
The weights depend on the spectrum that is fitted, so a `Periodogram` keeps the cross products of that regression.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray, IntArray

# A bin is at most this wide as a share of its frequency, and at most 1 / _FEWEST_BINS of all frequencies.
_RELATIVE_BIN_WIDTH = 0.08
_FEWEST_BINS = 40


class Periodogram(NamedTuple):
    """A periodogram, summed over bins of neighbouring Fourier frequencies.

    `frequencies` has each bin's centre in radians a period, and `counts` the number of Fourier frequencies in it.
    `products` has the shape (3, bins). Its rows are each bin's sums of products of Fourier transforms: series x series
    (the periodogram itself), series x end jump, and end jump x end jump.
    """

    frequencies: FloatArray
    counts: FloatArray
    products: FloatArray

    def ordinates(self, spectrum: FloatArray) -> FloatArray:
        """Return each bin's mean periodogram, after removing the end jump that fits best under this `spectrum`."""
        _, cross, jump = self.products @ (1 / spectrum)
        jump_size = cross / jump
        # Expand |series - jump_size x end jump|^2 in the three rows of products.
        return np.array([1, -2 * jump_size, jump_size**2]) @ self.products / self.counts


def periodogram(values: FloatArray) -> Periodogram:
    """Return the binned periodogram of a series.

    Binning loses little, since the spectrum is smooth. The likelihood then costs the same for a series of any length.
    """
    return periodogram_of_steps(np.diff(values))


def periodogram_of_steps(steps: FloatArray) -> Periodogram:
    """Return the binned periodogram of the series whose one-period changes are `steps`.

    If `steps` has several series, one in each row, the result's `products` have the shape (series, 3, bins). The end
    jump's regressor is a jump of size 1, whose transform is the same for every series.
    """
    # Use the Fourier frequencies strictly between 0 and pi.
    length = steps.shape[-1]
    usable = (length - 1) // 2
    frequencies = 2 * np.pi * np.arange(1, usable + 1) / length
    transform = fft.rfft(steps)[..., 1 : usable + 1]

    # Half the end jump falls on the first step and half on the last, so that time's direction does not matter.
    # Its transform is then cos(w / 2) exp(i w / 2).
    cosine = np.cos(frequencies / 2)
    sine = np.sin(frequencies / 2)
    series = transform.real**2 + transform.imag**2
    cross = cosine * (transform.real * cosine + transform.imag * sine)
    jump = cosine**2
    products = np.stack(np.broadcast_arrays(series, cross, jump), axis=-2)
    # A periodogram is scaled by 2 pi length, and differencing has multiplied it by 4 sine^2.
    products /= 8 * np.pi * length * sine**2

    edges = _bin_edges(usable)
    counts = np.diff(edges).astype(np.float64)
    centres = np.add.reduceat(frequencies, edges[:-1]) / counts
    return Periodogram(centres, counts, np.add.reduceat(products, edges[:-1], axis=-1))


@lru_cache(64)
def _bin_edges(frequency_count: int) -> IntArray:
    """Return the index at which each bin starts, and then the end, for this number of frequencies.

    The lowest frequencies, where the spectrum is steep, get a bin each. The bins then widen, up to a limit.
    """
    edges = [0]
    while edges[-1] < frequency_count:
        width = min(_RELATIVE_BIN_WIDTH * edges[-1], frequency_count / _FEWEST_BINS)
        edges.append(min(frequency_count, edges[-1] + max(1, int(width))))
    return np.array(edges)
