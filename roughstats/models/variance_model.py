"""What all models of variance share: a mean that starts at v0 and reverts to theta, or follows a curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance, as_curve, flat_curve, later_curve
from roughstats.models.kernels import Kernel, constant_kernel
from roughstats.models.mean_reversion import MeanRevertingCurve
from roughstats.models.own_transform import refuse_replaced_transform
from roughstats.models.parameters import Parameter, Range
from roughstats.models.usual import KAPPA, VARIANCE

NU = Parameter(
    low=0,
    high=20,
    start=0.3,
    search=(0.005, 8.0),
    in_history=Range(low=0.05, start=1.5, high=60.0, step=0.15, logged=True, power=0.5),
)


class CurveModel(Model):
    """A model with a forward variance curve. `forward_variance` can be called, however the model was built."""

    forward_variance: Any

    def variance_swap_rate(self, maturity: ArrayLike) -> FloatArray:
        """Return the fair strike of a variance swap.

        Parameters
        ----------
        maturity : array_like
            The time to maturity, in years.

        Returns
        -------
        ndarray or float
            An annual variance, as a decimal.
        """
        # The curve need not hold for a user's subclass with its own characteristic function, so that is refused.
        refuse_replaced_transform("The variance swap rate", self)
        maturities = checks.numbers("maturity", checks.in_years(maturity), low=0, ends="()")
        return self.forward_variance.integral(maturities) / maturities

    def _later(self, elapsed: float) -> Self:
        """Return the model after `elapsed` years in which the variance did just what was expected."""
        changes: dict[str, Any] = {"forward_variance": later_curve(self.forward_variance, elapsed)}
        return replace(self, **changes)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VarianceModel(CurveModel):
    """A model whose variance reverts to a mean, at the rate `kappa` and with the volatility of variance `nu`.

    The mean is set either by `v0` and `theta`, or by a `forward_variance` curve.
    """

    v0: float | None = VARIANCE.field(None)
    theta: float | None = VARIANCE.field(None)
    kappa: float = KAPPA.field()
    nu: float = NU.field()
    forward_variance: Any = None

    def __post_init__(self) -> None:
        """Check that the mean was set in exactly one way, and make `forward_variance` a curve in both cases."""
        super().__post_init__()  # checks each parameter's range
        curve = self.forward_variance
        if self.v0 is None and self.theta is None and curve is not None:
            self._set("forward_variance", as_curve(curve))
        # A `MeanRevertingCurve` is the curve that v0 and theta imply. dataclasses.replace passes the old one back in,
        # so it does not count as given.
        elif self.v0 is not None and self.theta is not None and isinstance(curve, MeanRevertingCurve | None):
            self._set("forward_variance", MeanRevertingCurve(self._kernel, self.v0, self.theta, self.kappa))
        else:
            raise InputError("Give either v0 and theta, or forward_variance.")
        # The variance must either start above zero, or be pulled there. `_level` and `_target` are v0 and theta as
        # flat curves, or else both are the given curve.
        if not any(self._level.values) and not (self.kappa and any(self._target.values)):
            raise InputError(
                "With these parameters the variance would always be zero. Make v0 positive, or make both kappa "
                "and theta positive."
            )

    @cached_property
    def _kernel(self) -> Kernel:
        """The kernel through which the drift and the shocks act. It is 1, as in Heston's model, unless overridden."""
        return constant_kernel()

    @cached_property
    def _level(self) -> ForwardVariance:
        """The variance that there would be with no drift and no shocks: v0, or else the curve."""
        return self.forward_variance if self.v0 is None else flat_curve(self.v0)

    @cached_property
    def _target(self) -> ForwardVariance:
        """The variance to which the drift pulls: theta, or else the curve."""
        return self.forward_variance if self.theta is None else flat_curve(self.theta)

    def _later(self, elapsed: float) -> Self:
        """Return the model after `elapsed` years in which the variance did just what was expected."""
        if self.v0 is None:
            return super()._later(elapsed)
        if self._kernel.is_constant or self.v0 == self.theta:
            return replace(self, v0=float(self.forward_variance(elapsed)))
        # A kernel with memory makes the later mean depend on more than a new v0, so it is sampled as a curve,
        # at times that are evenly spaced in logs up to 100 years.
        times = np.append(0, np.geomspace(elapsed / 100, 100, 1000))
        curve = ForwardVariance(tuple(times), tuple(self.forward_variance(elapsed + times)), "linear")
        return replace(self, v0=None, theta=None, forward_variance=curve)

    def _parameters(self) -> dict[str, Any]:
        """Return the arguments that would build this model again, without a curve that v0 and theta imply."""
        parameters = super()._parameters()
        if isinstance(parameters.get("forward_variance"), MeanRevertingCurve):
            del parameters["forward_variance"]
        return parameters


class FlooredModel(CurveModel):
    """A variance that never falls below `floor`."""

    floor: float


def check_floor(floor: float, lowest: float) -> None:
    """Raise if the lowest mean variance is below the floor, under which the variance can never go."""
    if floor > lowest:
        raise InputError(
            f"The mean variance falls to {lowest:g}, which is below the floor of {floor:g}. Raise the mean "
            "variance, or lower the floor."
        )
