"""The simulated p-value of a fitted spectrum: how often an alternative would gain as much on the model's own series.

A "gain" is the alternative's greatest log likelihood less the tested model's. The models are not nested and their
parameters sit on bounds, so the gain has no textbook distribution. It is simulated from the fitted model instead, in
batches until the answer is clear (Besag and Clifford, 1991).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.periodogram import periodogram_of_steps
from roughstats.estimators.spectral.scale_fit import ScaleFit

GAIN_TOLERANCE = 1e-2  # the precision of the search for a maximum; gains closer than this count as equal
# A larger gain than this is rarer than the simulations can show. It gets the p-value exp(-gain / 2), which is an upper
# bound, since the gain's tail is lighter than that.
OBVIOUS_GAIN = 14.0
_BATCH_SIZES = (20, 30, 50, 99)  # of simulated series, 199 in all
_ENOUGH_EXCEEDANCES = 10  # simulating stops once this many gains have reached the observed one
# The most frequencies over all the series that are simulated together, which limits the memory in use.
_FREQUENCIES_AT_ONCE = 2**20


def sequential_p_value(gain: float, simulate_gains: Callable[[int], FloatArray]) -> float:
    """Return the share of simulated gains that reach the observed `gain`, and stop early if that is clearly large.

    `simulate_gains` takes a count, and returns so many new gains under the tested model.
    """
    simulated_gains = np.empty(0)
    for count in _BATCH_SIZES:
        simulated_gains = np.append(simulated_gains, simulate_gains(count))
        exceedances = int(np.sum(simulated_gains >= gain - GAIN_TOLERANCE))
        if exceedances >= _ENOUGH_EXCEEDANCES:
            break
    # The data count as one more draw, so the p-value is never 0.
    return (exceedances + 1) / (len(simulated_gains) + 1)


def simulated_periodograms(
    fit: ScaleFit, spectrum: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """Simulate `count` Gaussian series as long as that of `fit`, and return their periodograms' stacked `products`.

    `spectrum` is their spectral density in each bin of the data's periodogram. The series are made in the time
    domain, and not bin by bin, because a series' ends leak into its lowest bins and look like a slow factor there.
    """
    # The changes are the first part of a circular series at least twice as long, so that their ends are free.
    change_count = len(fit.values) - 1
    half_length = fft.next_fast_len(change_count, real=True)
    frequencies = np.pi * np.arange(1, half_length + 1) / half_length

    # Interpolate the spectrum in logs. The longer series has a lower frequency, so extrapolate by one more knot.
    log_knots = np.log(fit.periodogram.frequencies)
    log_spectrum = np.log(spectrum)
    log_knots = np.append(2 * log_knots[0] - log_knots[1], log_knots)
    log_spectrum = np.append(2 * log_spectrum[0] - log_spectrum[1], log_spectrum)
    densities = np.exp(np.interp(np.log(frequencies), log_knots, log_spectrum))
    # These are the standard deviations of the changes' Fourier coefficients; 2 sin(w / 2) comes from differencing.
    amplitudes = np.append(0, 2 * np.sin(frequencies / 2) * np.sqrt(2 * np.pi * half_length * densities))

    series_at_once = max(_FREQUENCIES_AT_ONCE // half_length, 1)
    products = []
    for first in range(0, count, series_at_once):
        rows = min(series_at_once, count - first)
        # Pairs of normals become the real and imaginary parts of the half_length + 1 coefficients.
        normals = rng.standard_normal((rows, 2 * half_length + 2)).view(np.complex128)
        changes = fft.irfft(amplitudes * normals)[:, :change_count]
        products.append(periodogram_of_steps(changes).products)
    return np.concatenate(products)
