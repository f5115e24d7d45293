"""Fractional Gaussian noise together with the Brownian increments that drive it, which a correlated spot needs.

By the representation of Mandelbrot and Van Ness, fractional Brownian motion is a moving average of dW, with the kernel
c t^(H - 1/2). As in the hybrid scheme, each step enters with the kernel's mean over it, and what that misses of the
newest step is an independent *residual*.

The moving average reaches into the infinite past. That past is drawn for as long again as the path. Everything older
acts as one random slope, whose size makes the motion's variance exact at the path's end. Time is counted in steps.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray


def moving_average_size(hurst: float) -> float:
    """Return the constant c of the kernel, with which the motion has a variance of 1 after one step."""
    return math.sqrt(
        2 * hurst * math.gamma(1.5 - hurst) / (math.gamma(hurst + 0.5) * math.gamma(2 - 2 * hurst))
    )


def step_weights(hurst: float, steps: int) -> FloatArray:
    """Return the kernel's mean over each of its first `steps` steps: the weight of an increment of W, by its lag."""
    order = hurst + 0.5
    return moving_average_size(hurst) * np.diff(np.arange(steps + 1.0) ** order) / order


class DrivenNoise:
    """A source of fractional Gaussian noise with this `hurst`, for paths of so many `steps`, and of its driver W."""

    def __init__(self, hurst: float, steps: int) -> None:
        """Compute the moving average's weights, and the standard deviations of the residual and the random slope."""
        self._steps = steps
        # These are the weights in the motion. The noise is its increments, and so has their differences.
        weights = step_weights(hurst, 2 * steps)
        self._noise_weights = np.diff(weights, prepend=0)
        # The newest step's true variance is the integral of the squared kernel over it.
        newest_step_variance = moving_average_size(hurst) ** 2 / (2 * hurst)
        self._residual_std = math.sqrt(max(newest_step_variance - weights[0] ** 2, 0))

        # The motion's change over the path should have the variance steps^(2H). The slope supplies what is missing.
        # A residual enters that change at each of the path's two ends.
        from_path = np.sum(weights[:steps] ** 2)
        from_past = np.sum((weights[steps:] - weights[:steps]) ** 2)
        drawn_variance = from_path + from_past + 2 * self._residual_std**2
        self._slope_std = math.sqrt(max(steps ** (2 * hurst) - drawn_variance, 0)) / steps

    def draw(self, paths: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return the noise and W's standard normals, each with shape (paths, steps).

        A step's normal drives the noise of the next step and of later ones, but not that of its own step. So a return
        can be correlated with it, and still be a martingale's.
        """
        from scipy.signal import fftconvolve  # a slow import, which histories drawn by the day do not need

        steps = self._steps
        normals = rng.standard_normal((paths, 2 * steps + 1))  # the past, and then the path
        noise = fftconvolve(normals[:, :-1], self._noise_weights[np.newaxis], axes=1)[:, steps : 2 * steps]
        # The residuals belong to the motion, so the noise gets their differences. The slope adds a constant to it.
        noise += self._residual_std * np.diff(rng.standard_normal((paths, steps + 1)))
        noise += self._slope_std * rng.standard_normal((paths, 1))
        return noise, normals[:, steps + 1 :]
