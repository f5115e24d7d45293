"""Interpolation of a log transform along a vertical line, in x = asinh(u / stretch) / asinh(reach / stretch).

Its real part is even in x and its imaginary part odd, so both Re and Im / x are series in 2 x^2 - 1.
"""

from functools import lru_cache

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled

NODES = (32, 48, 64, 96, 128, 192, 256)  # multiples of four


def frequencies(stretch: FloatArray, reach: FloatArray, nodes: int) -> FloatArray:
    """The u at which to evaluate, with a row for each stretch and reach."""
    return stretch[:, np.newaxis] * np.sinh(np.outer(np.arcsinh(reach / stretch), _grid(nodes)[0]))


def coefficients(values: ComplexArray) -> FloatArray:
    """From values at the nodes, along the last axis, to two rows of coefficients."""
    points, matrix = _grid(values.shape[-1])
    parts = np.empty((*values.shape[:-1], 2, len(points)))
    parts[..., 0, :], parts[..., 1, :] = values.real, values.imag / points
    return (parts.reshape(-1, len(points)) @ matrix).reshape(parts.shape)


def as_series_values(values: ComplexArray, u: FloatArray, stretch: float, reach: float) -> FloatArray:
    """Return values at the frequencies `u` as the two series give them: the real part, and the imaginary over x."""
    points = np.arcsinh(u / stretch) / np.arcsinh(reach / stretch)
    odd = np.divide(values.imag, points, out=np.zeros(values.shape), where=points > 0)
    return np.stack([values.real, odd], axis=-2)


@lru_cache
def _grid(nodes: int) -> tuple[FloatArray, FloatArray]:
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    matrix = np.cos(np.outer(angles, np.arange(nodes))) * 2 / nodes
    matrix[:, 0] /= 2
    return np.cos(angles / 2), matrix


@compiled
def interpolate(series: FloatArray, points: FloatArray, values: FloatArray) -> None:
    """Clenshaw's recurrence at `points` in x; `values` gets a row of real and one of imaginary parts."""
    length = len(points)
    twice, later = np.empty(length), np.empty(length)
    for index in range(length):
        twice[index] = 4 * points[index] * points[index] - 2
    for part in range(2):
        current = values[part]
        current[:length], later[:] = 0.0, 0.0
        for degree in range(series.shape[1] - 1, 0, -4):  # four at a time, to load and store less often
            a, b, c, d = (
                series[part, degree],
                series[part, degree - 1],
                series[part, degree - 2],
                series[part, degree - 3],
            )
            for index in range(length):
                x, old = twice[index], current[index]
                first = a + x * old - later[index]
                second = b + x * first - old
                third = c + x * second - first
                current[index], later[index] = d + x * third - second, third
        for index in range(length):
            value = current[index] - twice[index] / 2 * later[index]
            current[index] = value * points[index] if part else value
