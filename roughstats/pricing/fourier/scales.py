"""Rough sizes of a model's distribution, from which the inversions make their first guesses.

They need only be right to within a factor of two or so: each inversion measures its error and corrects them.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.models.affine import AffineModel
from roughstats.models.variance_model import kernel_of, level_of, target_of


class Scales(NamedTuple):
    """For each maturity, on the line Re z = 1/2.

    The transform falls like exp(-variance u^2 / 2) at first and like exp(-decay u) later. Prices fall like
    exp(-strip |k|), and the transform is analytic within `strip` of the line.
    """

    variance: FloatArray
    decay: FloatArray
    strip: FloatArray

    def reach(self, digits: float) -> FloatArray:
        """The frequency at which the transform has fallen by the factor exp(-digits)."""
        return np.sqrt(np.square(digits / self.decay) + 2 * digits / self.variance)

    def tail_length(self, digits: float) -> FloatArray:
        """The log-moneyness at which normalised prices have fallen by the factor exp(-digits)."""
        return np.sqrt(np.square(digits / self.strip) + 2 * digits * self.variance)


def distribution_scales(model: AffineModel, maturities: FloatArray) -> Scales:
    memory = kernel_of(model).integral(maturities)
    level, pull = level_of(model)._integral(maturities), model.kappa * target_of(model)._integral(maturities)
    scales = np.empty((3, len(maturities)))
    _fill_scales(memory, level, pull, model.kappa, model.nu, model.rho, scales)
    return Scales(scales[0], scales[1], scales[2])


@compiled
def _fill_scales(
    memory: FloatArray,
    level: FloatArray,
    pull: FloatArray,
    kappa: float,
    nu: float,
    rho: float,
    scales: FloatArray,
) -> None:
    """For a few maturities, numpy's calls would cost more than the whole transform."""
    for place in range(len(memory)):
        variance = max(
            (level[place] + pull[place] * memory[place] / 2) / (1 + kappa * memory[place] / 2), 1e-30
        )
        speed = (level[place] / memory[place] + pull[place]) / max(nu, 1e-9)
        scales[0, place] = variance
        scales[1, place] = max(speed, 1e-30) * max(math.sqrt(1 - rho * rho), 0.03)
        scales[2, place] = 0.5 + 0.8 * speed / variance
