"""What the Fourier engine asks of a model: L(z) = log E exp(z log(S / forward)), and L's derivatives.

L is the sum of two parts, and either may be absent.

- The *smooth part* may be costly, as a Riccati equation is. It is evaluated at a few dozen Chebyshev nodes and
  interpolated, so it must be smooth in asinh(Im z), with no jump of 2 pi i.
- The *direct part* is evaluated at every frequency of the integral. It must be cheap, but it may oscillate, as that of
  jumps does, and may lie on any branch of the logarithm.

In every method, `z` of shape (maturities, nodes) goes with an array of maturities, and a flat `z` with one maturity.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.base import Model
from roughstats.pricing.pricer import Nudges

DIFFERENCE_STEP = 1e-7  # relative, in the finite differences behind the Greeks


@dataclass(frozen=True)
class Scales:
    """Rough sizes of a distribution for each maturity, on the line Re z = 1/2. Each inversion corrects its guess.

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


class Derivatives(ABC):
    """L itself, and then its derivative in each of some directions. Together they are the `columns`."""

    columns: int

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        """Return an array of shape (1 or 2, maturities, columns, nodes): the values, and then any errors."""
        return np.zeros((1, len(z), self.columns, z.shape[1]), dtype=np.complex128)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return an array of shape (columns, len(z)). It is asked for only if the transform has a direct part."""
        raise NotImplementedError


class Transform(ABC):
    """One model's log transform. A `level` is the effort spent on the smooth part, from 0 to `finest_level`."""

    model: Model
    finest_level: ClassVar[int] = 0
    schemes: ClassVar[Mapping[str, int]] = {}  # other ways to find L, each with its usual number of steps
    knows_moments: ClassVar[bool] = False  # whether it can tell which moments outside [0, 1] are finite
    has_direct_part = False

    @abstractmethod
    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return about the mean integrated variance."""

    @abstractmethod
    def scales(self, maturities: FloatArray) -> Scales:
        """Return first guesses for the inversions, which need only be right to a factor of two or so."""

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        """Return an array of shape (1 or 2, maturities, nodes): the values, and then any estimate of their error."""
        return np.zeros((1, *z.shape), dtype=np.complex128)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return the direct part. It is asked for only if the transform `has_direct_part`."""
        raise NotImplementedError

    @abstractmethod
    def values(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        """Return exp(L) itself, to within this absolute error."""

    def by_scheme(self, z: ComplexArray, maturity: float, scheme: str, steps: int) -> ComplexArray:
        """Return L by one of the `schemes`. Where that blows up, it may be far too large or not finite."""
        raise NotImplementedError

    def log_moments(self, powers: FloatArray, maturity: float) -> FloatArray:
        """Return L at real powers outside [0, 1]. It is infinite where the moment is, or is not known."""
        return np.full(len(powers), np.inf)

    def moment_explodes(self, power: float, maturity: float) -> bool:
        """Return whether E S^power is known to be infinite."""
        return False

    @abstractmethod
    def for_greeks(self, maturities: FloatArray) -> tuple[list[str], Derivatives]:
        """Return the directions in which the Greeks differentiate L, and those derivatives.

        The names are any of "maturity", "level" and "hedge" (see `pricing.slopes`), and then the model's parameters.
        """

    @abstractmethod
    def along(self, nudges: Nudges, by_piece: bool, tolerance: float) -> Derivatives | None:
        """Return the derivatives along each nudge, and then in each piece of the curve if that is asked for.

        They only steer a search whose prices have this `tolerance`. None leaves the search to differences of prices.
        """
