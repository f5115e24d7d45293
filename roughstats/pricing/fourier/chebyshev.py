"""Chebyshev interpolation of a log transform along a vertical line in the complex plane.

The frequency u, from 0 to `reach`, is mapped to x = asinh(u / stretch) / asinh(reach / stretch), from 0 to 1. The map
is about linear below `stretch`, and logarithmic above. The real part of a log transform is even in x and its imaginary
part is odd, so both Re and Im / x are Chebyshev series in 2 x^2 - 1.
"""

from functools import lru_cache

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled

# The numbers of nodes on offer. `interpolate` needs multiples of four.
NODES = (32, 48, 64, 96, 128, 192, 256)


def frequencies(stretch: FloatArray, reach: FloatArray, nodes: int) -> FloatArray:
    """Return the frequencies u of the nodes, in decreasing order, with a row for each stretch and reach."""
    points, _ = _nodes_and_matrix(nodes)
    return stretch[:, np.newaxis] * np.sinh(np.outer(np.arcsinh(reach / stretch), points))


def coefficients(values: ComplexArray) -> FloatArray:
    """Return the series of Re and of Im / x, of shape (..., 2, nodes), from values at the nodes, (..., nodes)."""
    points, matrix = _nodes_and_matrix(values.shape[-1])
    parts = np.empty((*values.shape[:-1], 2, len(points)))
    parts[..., 0, :] = values.real
    parts[..., 1, :] = values.imag / points
    return (parts.reshape(-1, len(points)) @ matrix).reshape(parts.shape)


def as_series_values(values: ComplexArray, u: FloatArray, stretch: float, reach: float) -> FloatArray:
    """Return complex values at the frequencies `u` in the form that the two series have: Re, and Im / x."""
    points = np.arcsinh(u / stretch) / np.arcsinh(reach / stretch)
    imag_over_x = np.divide(values.imag, points, out=np.zeros(values.shape), where=points > 0)
    return np.stack([values.real, imag_over_x], axis=-2)


@lru_cache
def _nodes_and_matrix(nodes: int) -> tuple[FloatArray, FloatArray]:
    """Return the nodes in x, and the matrix that turns a row of values at them into a row of coefficients."""
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    matrix = np.cos(np.outer(angles, np.arange(nodes))) * 2 / nodes
    matrix[:, 0] /= 2
    return np.cos(angles / 2), matrix  # at these x, 2 x^2 - 1 is the usual Chebyshev node cos(angle)


@compiled
def interpolate(series: FloatArray, points: FloatArray, values: FloatArray) -> None:
    """Evaluate the interpolant at `points` in x by Clenshaw's recurrence, and write the result to `values`.

    `series` has the shape (2, nodes), as `coefficients` gives it. `values` has the shape (2, at least len(points)), and
    gets the real part in its first row and the imaginary part in its second.
    """
    # With y = 2 x^2 - 1, the recurrence is b[n] = coefficient[n] + 2 y b[n + 1] - b[n + 2]. `current` and `previous`
    # hold the last two b at each point.
    length = len(points)
    twice_y = np.empty(length)
    previous = np.empty(length)
    for index in range(length):
        twice_y[index] = 4 * points[index] * points[index] - 2
    for part in range(2):
        current = values[part]
        current[:length] = 0.0
        previous[:] = 0.0
        for degree in range(series.shape[1] - 1, 0, -4):  # four at a time, to load and store less often
            coefficient1 = series[part, degree]
            coefficient2 = series[part, degree - 1]
            coefficient3 = series[part, degree - 2]
            coefficient4 = series[part, degree - 3]
            for index in range(length):
                factor = twice_y[index]
                start = current[index]
                first = coefficient1 + factor * start - previous[index]
                second = coefficient2 + factor * first - start
                third = coefficient3 + factor * second - first
                current[index] = coefficient4 + factor * third - second
                previous[index] = third

        # The sum is b[0] - y b[1]. The second series is that of Im / x, so it is multiplied by x.
        for index in range(length):
            value = current[index] - twice_y[index] / 2 * previous[index]
            current[index] = value * points[index] if part else value
