"""Fractional noise together with the Brownian steps that drive it, as a correlation with the spot needs.

By Mandelbrot and Van Ness, fractional Brownian motion is a moving average of dW with the kernel c t^(H - 1/2). Each
step enters with the kernel's mean over it, and the newest step's remainder is a normal of its own (the hybrid scheme).
The past is drawn for as long again as the path; what is older acts as one slope, which makes the last variance exact.
"""

import math

import numpy as np
from scipy.signal import fftconvolve

from roughstats._arguments.types import FloatArray


def moving_average_size(hurst: float) -> float:
    """The c with which the motion has a variance of 1 after one step."""
    return math.sqrt(
        2 * hurst * math.gamma(1.5 - hurst) / (math.gamma(hurst + 0.5) * math.gamma(2 - 2 * hurst))
    )


def step_weights(hurst: float, steps: int) -> FloatArray:
    order = hurst + 0.5
    return moving_average_size(hurst) * np.diff(np.arange(steps + 1.0) ** order) / order


class DrivenNoise:
    def __init__(self, hurst: float, steps: int) -> None:
        self._steps = steps
        weights = step_weights(hurst, 2 * steps)
        self._changes = np.diff(weights, prepend=0)
        self._rest = math.sqrt(max(moving_average_size(hurst) ** 2 / (2 * hurst) - weights[0] ** 2, 0))
        drawn = (
            np.sum(weights[:steps] ** 2)
            + np.sum((weights[steps:] - weights[:steps]) ** 2)
            + 2 * self._rest**2
        )
        self._slope = math.sqrt(max(steps ** (2 * hurst) - drawn, 0)) / steps

    def draw(self, paths: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """The noise, and for each step the normal that drives the next step's noise and none before it."""
        steps = self._steps
        normals = rng.standard_normal((paths, 2 * steps + 1))
        noise = fftconvolve(normals[:, :-1], self._changes[np.newaxis], axes=1)[:, steps : 2 * steps]
        noise += self._rest * np.diff(rng.standard_normal((paths, steps + 1)))
        noise += self._slope * rng.standard_normal((paths, 1))
        return noise, normals[:, steps + 1 :]
