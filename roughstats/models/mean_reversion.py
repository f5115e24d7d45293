"""The forward variance that v0, theta and kappa imply, for any kernel.

The expected variance solves V = v0 + K * (kappa (theta - V)), where * is convolution with the kernel. With K(p) the
kernel's Laplace transform, the share of the gap v0 - theta that is left has the transform 1 / (p (1 + kappa K(p))).
Every singularity lies on the negative axis, so a quadrature along Talbot's contour, with Trefethen, Weideman and
Schmelzer's constants, inverts it to about 1e-13. A transform F gives the value at the time t as the imaginary part of
the sum of TALBOT_WEIGHTS * F(TALBOT_POINTS / t) / t.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.models.kernels import Kernel

# The contour is symmetric about the real axis, so only its upper half is evaluated.
_NODES = 26
_ANGLES = np.pi * np.arange(1, _NODES, 2) / _NODES
TALBOT_POINTS = _NODES * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_CONTOUR_DERIVATIVES = (
    0.5017 * (1 / np.tan(0.6407 * _ANGLES) - 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2) + 0.2645j
)
TALBOT_WEIGHTS = 2 * np.exp(TALBOT_POINTS) * _CONTOUR_DERIVATIVES


@dataclass(frozen=True, eq=False)
class MeanRevertingCurve:
    """The expected variance of a model that starts at `v0`, and reverts to `theta` at the rate `kappa`."""

    kernel: Kernel
    v0: float
    theta: float
    kappa: float

    def __call__(self, times: ArrayLike) -> FloatArray:
        return self._averaged(checks.numbers("time", checks.in_years(times), low=0), power=1)

    def integral(self, times: ArrayLike) -> FloatArray:
        """Return the expected integrated variance from 0 to each time."""
        checked = checks.numbers("time", checks.in_years(times), low=0)
        return checked * self._averaged(checked, power=2)

    def _averaged(self, times: FloatArray, power: int) -> FloatArray:
        """Return the expected variance at each time if `power` is 1, or its average up to each time if `power` is 2.

        Integrating divides a Laplace transform by p once more, so the two differ only in the power of p.
        """
        if self.v0 == self.theta or self.kappa == 0:
            return self.v0 + 0 * times  # a constant, in the shape of `times`

        # `remaining` is the share of the first gap, v0 - theta, that is left.
        if self.kernel.is_constant:
            # In classical Heston it is exp(-kappa t), whose average from 0 is exprel(-kappa t).
            decay = np.exp if power == 1 else exprel
            remaining = decay(-self.kappa * times)
        else:
            # The powers of t cancel, for the value and for the average. At time 0 the whole gap is left, and 1 stands
            # in for that time to avoid a division by zero.
            points = TALBOT_POINTS / np.where(times > 0, times, 1)[..., np.newaxis]
            terms = TALBOT_WEIGHTS / TALBOT_POINTS**power / (1 + self.kappa * self.kernel.laplace(points))
            remaining = np.where(times > 0, terms.imag.sum(axis=-1), 1)
        return self.theta + (self.v0 - self.theta) * remaining
