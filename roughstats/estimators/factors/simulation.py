"""Binned periodograms of simulated Gaussian series, drawn without simulating the series themselves.

The Fourier coefficients of a long series are nearly independent, so a bin's sum of squares is a scaled chi-square.
That is not accurate enough at the lowest frequencies, because a series' two ends leak into them and look like a slow
factor there. The lowest coefficients are therefore drawn from their exact joint normal distribution. A draw then costs
the same for a series of any length.

For the n changes x_s of a series, the coefficients at the Fourier frequency w are

    a(w) = sum_s x_s cos(w (s + 1/2))   and   b(w) = sum_s x_s sin(w (s + 1/2)).

All the a are independent of all the b. An "end jump" of size 1 (see `periodogram`) adds cos(w / 2) to a, and nothing
to b. The likelihood removes the end jump by regression, over low and high frequencies together. The one link between
the two bands that matters is therefore the size of the jump that the high band estimates, and the draws preserve it.
"""

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.scale_fit import ScaleFit

_EXACT_FREQUENCIES = (
    64  # the most that are drawn jointly; the low band also has at most half of all frequencies
)


class PeriodogramSimulator:
    """Draws the periodograms of Gaussian series that are as long as the series of `fit`.

    `spectrum` is their spectral density in each bin of that series' periodogram.
    """

    def __init__(self, fit: ScaleFit, spectrum: FloatArray) -> None:
        data = fit.periodogram
        change_count = len(fit.values) - 1
        # Split the bins into a low band, which is drawn exactly, and a high band.
        counts = data.counts.astype(int)
        ends = np.cumsum(counts)
        low_bins = int(np.searchsorted(ends, min(_EXACT_FREQUENCIES, ends[-1] / 2), side="right"))
        low_count = ends[low_bins - 1]
        self._low_starts = (ends - counts)[:low_bins]
        self._high_counts = counts[low_bins:]
        self._high_spectrum = spectrum[low_bins:]
        self._jump_products = data.products[2]

        # These convert a and b at each Fourier frequency to the units of the periodogram.
        frequencies = 2 * np.pi * np.arange(1, ends[-1] + 1) / change_count
        units = 1 / (np.sqrt(8 * np.pi * change_count) * np.sin(frequencies / 2))
        jump = units * np.cos(frequencies / 2)
        self._low_jump = jump[:low_count]

        # The high band's least-squares estimate of the end jump is the sum of these weights times a.
        self._high_precision = np.sum(self._jump_products[low_bins:] / self._high_spectrum)
        weights = units * jump / np.repeat(spectrum, counts) / self._high_precision
        weights[:low_count] = 0

        autocovariances = autocovariances_of_changes(data.frequencies, spectrum, change_count)
        cosine_covariance, sine_covariance = coefficient_covariances(autocovariances, low_count)
        with_estimate, estimate_variance = _covariances_with_sum(autocovariances, weights)

        # Find the covariances in the periodogram's units, after the estimated jump has been subtracted from each a.
        unit_products = np.outer(units[:low_count], units[:low_count])
        cross_terms = np.outer((units * with_estimate)[:low_count], self._low_jump)
        jump_terms = estimate_variance * np.outer(self._low_jump, self._low_jump)
        self._cosine_root = _root(
            unit_products * cosine_covariance - cross_terms - cross_terms.T + jump_terms
        )
        self._sine_root = _root(unit_products * sine_covariance)

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return the `products` of `count` new periodograms, with the shape (count, 3, bins)."""
        low_bins = len(self._low_starts)
        products = np.empty((count, 3, len(self._jump_products)))
        products[:, 2] = self._jump_products

        # A high bin with m frequencies holds 2 m independent normals. One of them points along the end jump.
        half_spectrum = self._high_spectrum / 2
        along_jump = rng.standard_normal((count, len(half_spectrum)))
        other_squares = rng.chisquare(2 * self._high_counts - 1, along_jump.shape)
        products[:, 0, low_bins:] = half_spectrum * (np.square(along_jump) + other_squares)
        products[:, 1, low_bins:] = np.sqrt(half_spectrum * self._jump_products[low_bins:]) * along_jump

        # The low band is drawn without the jump that the high band estimates, so that jump is added back.
        jump_sizes = products[:, 1, low_bins:] @ (1 / self._high_spectrum) / self._high_precision
        normals = rng.standard_normal((2, count, len(self._low_jump)))
        cosine_parts = np.einsum("df,gf->dg", normals[0], self._cosine_root) + np.outer(
            jump_sizes, self._low_jump
        )
        sine_parts = np.einsum("df,gf->dg", normals[1], self._sine_root)
        squares = np.square(cosine_parts) + np.square(sine_parts)
        products[:, 0, :low_bins] = np.add.reduceat(squares, self._low_starts, axis=1)
        products[:, 1, :low_bins] = np.add.reduceat(cosine_parts * self._low_jump, self._low_starts, axis=1)
        return products


def autocovariances_of_changes(knots: FloatArray, spectrum: FloatArray, count: int) -> FloatArray:
    """Return the autocovariance of a series' changes at the lags from 0 to `count` - 1.

    `spectrum` is the spectral density of the series itself at the frequencies `knots`. The changes are taken as the
    first part of a circular series at least twice as long, so that their two ends are not tied together.
    """
    half_length = fft.next_fast_len(count, real=True)
    frequencies = np.pi * np.arange(1, half_length + 1) / half_length

    # Interpolate the spectrum in logs. The longer series has a lower frequency, so extrapolate by one more knot.
    log_knots = np.log(knots)
    log_spectrum = np.log(spectrum)
    log_knots = np.append(2 * log_knots[0] - log_knots[1], log_knots)
    log_spectrum = np.append(2 * log_spectrum[0] - log_spectrum[1], log_spectrum)
    densities = np.exp(np.interp(np.log(frequencies), log_knots, log_spectrum))

    of_changes = np.append(0, 4 * np.sin(frequencies / 2) ** 2 * densities)
    return 2 * np.pi * fft.irfft(of_changes)[:count]


def coefficient_covariances(autocovariances: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Return the covariance matrices of a and of b at the lowest `count` Fourier frequencies.

    With the autocovariances g(h) and A(w) = sum_(h > 0) g(h) sin(w h), summing the geometric series gives

        Cov(a(v), a(w)) = (P + Q) / 2   and   Cov(b(v), b(w)) = (P - Q) / 2,   where
        P = (A(v) - A(w)) / sin((w - v) / 2)   and   Q = -(A(v) + A(w)) / sin((v + w) / 2).

    For v = w, P is the sum of (n - |h|) g(h) cos(w h) over all lags.
    """
    length = len(autocovariances)
    frequencies = 2 * np.pi * np.arange(1, count + 1) / length
    sine_sums = -fft.rfft(autocovariances)[1 : count + 1].imag
    tapered = autocovariances * (length - np.arange(length))
    variances = 2 * fft.rfft(tapered)[1 : count + 1].real - tapered[0]

    half_gaps = np.sin(np.subtract.outer(frequencies, frequencies) / 2)
    np.fill_diagonal(half_gaps, 1)  # the diagonal of P has a formula of its own
    p_terms = -np.subtract.outer(sine_sums, sine_sums) / half_gaps + np.diag(variances)
    q_terms = -np.add.outer(sine_sums, sine_sums) / np.sin(np.add.outer(frequencies, frequencies) / 2)
    return (p_terms + q_terms) / 2, (p_terms - q_terms) / 2


def _covariances_with_sum(autocovariances: FloatArray, weights: FloatArray) -> tuple[FloatArray, float]:
    """Return the covariance of each a with the sum of `weights` times a, and the variance of that sum.

    `weights` has a value for each Fourier frequency strictly between 0 and pi.
    """
    length = len(autocovariances)
    half_shifts = np.exp(1j * np.pi * np.arange(1, len(weights) + 1) / length)
    # Write the sum as a weighted sum of the changes themselves.
    weights_in_time = fft.irfft(np.append(0, weights * half_shifts), length) * length / 2

    # Multiply by the changes' covariance matrix. It is a Toeplitz matrix, so this is a convolution.
    padded_length = 2 * fft.next_fast_len(length, real=True)
    eigenvalues = 2 * fft.rfft(autocovariances, padded_length).real - autocovariances[0]
    with_changes = fft.irfft(eigenvalues * fft.rfft(weights_in_time, padded_length))[:length]

    with_coefficients = (fft.rfft(with_changes)[1 : len(weights) + 1] / half_shifts).real
    return with_coefficients, float(np.sum(weights * with_coefficients))


def _root(covariance: FloatArray) -> FloatArray:
    """Return a matrix R for which R R' is the `covariance`."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), np.float64)
    except np.linalg.LinAlgError:  # rounding can do this to a spectrum that spans many orders of magnitude
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        return np.asarray(eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)))
