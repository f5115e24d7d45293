"""What the Fourier engine asks of a model: L(z) = log E exp(z log(S / forward)), and L's derivatives.

L is the sum of two parts, and either may be absent.

- The *smooth part* may be costly, as a Riccati equation is. It is evaluated at a few dozen Chebyshev nodes and
  interpolated, so it must be smooth in asinh(Im z), with no jump of 2 pi i.
- The *direct part* is evaluated at every frequency of the integral. It must be cheap, but it may oscillate, as that of
  jumps does, and may lie on any branch of the logarithm.

In every method, `z` of shape (maturities, nodes) goes with an array of maturities, and a flat `z` with one maturity.
A `level` says how finely the smooth part is solved for, from 0 up. The methods that are not abstract are the defaults
for a model that lacks that part or ability.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.base import Model
from roughstats.pricing.pricer import BumpedModels

DIFFERENCE_STEP = 1e-7  # relative, in the finite differences behind the Greeks


@dataclass(frozen=True)
class Scales:
    """The rough sizes of the law of log S, from which an inversion guesses its ranges before it refines them.

    Each field has an entry for each maturity, and refers to the line z = 1/2 + i u.

    Attributes
    ----------
    variance
        At low frequencies the transform falls like exp(-variance u^2 / 2).
    decay
        At high frequencies it falls like exp(-decay u).
    strip
        The transform is analytic within this distance of the line, so prices fall like exp(-strip |k|) in the
        log-moneyness k.
    """

    variance: FloatArray
    decay: FloatArray
    strip: FloatArray

    def reach(self, log_decay: float) -> FloatArray:
        """Return the frequency at which the transform has fallen by the factor exp(-log_decay)."""
        return np.sqrt(np.square(log_decay / self.decay) + 2 * log_decay / self.variance)

    def tail_length(self, log_decay: float) -> FloatArray:
        """Return the log-moneyness at which out-of-the-money prices have fallen by the factor exp(-log_decay)."""
        return np.sqrt(np.square(log_decay / self.strip) + 2 * log_decay * self.variance)


class Derivatives(ABC):
    """L and its derivatives in some directions, such as a model's parameters.

    They are given as `columns`: L itself first, and then one for each direction.
    """

    columns: int

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        """Return an array of shape (1 or 2, maturities, columns, nodes): the values, and then any errors."""
        return np.zeros((1, len(z), self.columns, z.shape[1]), dtype=np.complex128)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return an array of shape (columns, len(z)). It is asked for only if the transform has a direct part."""
        raise NotImplementedError


class Transform(ABC):
    """One model's log transform L.

    Attributes
    ----------
    model
        The model.
    finest_level
        The highest `level` of accuracy at which the smooth part can be computed. The lowest is 0.
    schemes
        The names of other ways to compute L, each with its default number of time steps.
    knows_moments
        Whether it can say which moments E S^p, for p outside [0, 1], are finite.
    has_direct_part
        Whether L has a direct part.
    """

    model: Model
    finest_level: ClassVar[int] = 0
    schemes: ClassVar[Mapping[str, int]] = {}
    knows_moments: ClassVar[bool] = False
    has_direct_part = False

    @abstractmethod
    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return the approximate mean integrated variance to each maturity."""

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

        The names start with as many as the model has of "maturity" (its log), "level" (the log of a factor on the
        forward variance curve) and "hedge" (the curve's response to the spot), in that order. The parameters follow.
        """

    @abstractmethod
    def along(self, bumps: BumpedModels, by_piece: bool, tolerance: float) -> Derivatives | None:
        """Return L's derivatives for a calibration, or None if the search must take finite differences of prices.

        There is one direction for each bumped model, and with `by_piece` one more for each piece of the forward
        variance curve. They only steer a search whose prices have this `tolerance`, so they need not be more accurate.
        """
