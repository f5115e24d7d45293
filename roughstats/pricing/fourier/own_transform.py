"""The transform of a user's model, made from its `characteristic_function`.

The Fourier engine works with L(z) = log E (S / forward)^z, which is the log of the characteristic function at u = -i z.
Nothing is known about the smoothness of a user's function, so L is never interpolated. All of it is a *direct part*,
which is evaluated at every frequency.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.own_transform import inside_transform
from roughstats.pricing.fourier.transform import DIFFERENCE_STEP, Derivatives, Scales, Transform
from roughstats.pricing.price_derivatives import parameters_of, with_bumped_parameter
from roughstats.pricing.pricer import BumpedModels

_TINY = 1e-250  # a smaller modulus adds nothing to any price, and may have lost its digits
_TAIL_IN_STD_DEVS = 1.0  # a first guess at the length over which prices fall by the factor e


class OwnTransform(Transform):
    """The `Transform` of a model whose characteristic function the user wrote."""

    has_direct_part = True

    def __init__(self, model: Model) -> None:
        self.model = model

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return, for each maturity, the total variance of the Black model that has the same E sqrt(S).

        Raises an error unless the function gives a total probability of 1, a mean spot equal to the forward, and an
        E sqrt(S / forward) between 0 and 1.
        """
        variances = np.empty(len(maturities))
        for index, maturity in enumerate(maturities.tolist()):
            probability, mean_root, mean = _checked_values(self.model, np.array([0, -0.5j, -1j]), maturity)
            if abs(probability - 1) > 1e-6 or abs(mean - 1) > 1e-6 or not 0 < mean_root.real < 1:
                raise InputError(
                    f"{type(self.model).__name__}.characteristic_function is {probability:.6g} at u = 0 and "
                    f"{mean:.6g} at u = -i. It must be 1 at both points, and between 0 and 1 at u = -i/2. Check "
                    "that it is the characteristic function of log(S / forward)."
                )
            variances[index] = -8 * math.log(mean_root.real)  # Black's E sqrt(S) is exp(-variance / 8)
        return variances

    def scales(self, maturities: FloatArray) -> Scales:
        """Return first guesses of the sizes that set an inversion's ranges, made from the variance alone.

        The transform is guessed to fall like exp(-decay u) in the frequency u, and prices like exp(-strip |k|) in the
        log-moneyness k.
        """
        variances = self.total_variances(maturities)
        std_devs = np.sqrt(variances)
        return Scales(variances, decay=std_devs, strip=0.5 + 1 / (_TAIL_IN_STD_DEVS * std_devs))

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        return _floored_logs(_checked_values(self.model, -1j * z, maturity))

    def values(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        return _checked_values(self.model, -1j * z, maturity)

    def for_greeks(self, maturities: FloatArray) -> tuple[list[str], Derivatives]:
        """Return the names of the Greeks' directions, the maturity and each parameter, and L's derivatives in them.

        The directions "level" and "hedge", which give vega and the minimum-variance delta, are left out, since both
        need a forward variance curve.
        """
        parameters = parameters_of(self.model)
        # Each is a pair of the model with one parameter moved by a relative DIFFERENCE_STEP, and the signed bump.
        bumps = [with_bumped_parameter(self.model, name, DIFFERENCE_STEP) for name in parameters]
        return ["maturity", *parameters], _FiniteDifferences(self.model, bumps, in_maturity=True)

    def along(self, bumps: BumpedModels, by_piece: bool, tolerance: float) -> Derivatives | None:
        """Return L's derivatives toward each bumped model, or None if `by_piece` asks for those in a variance curve."""
        return None if by_piece else _FiniteDifferences(self.model, bumps, in_maturity=False)


class _BumpedEvaluation(NamedTuple):
    """The other end of a finite difference: a model, the factor on the maturity, and the size of the step."""

    model: Model
    maturity_factor: float
    step: float


class _FiniteDifferences(Derivatives):
    """L's derivatives by forward differences: in log maturity if `in_maturity`, and then toward each bumped model.

    `bumps` are pairs of a model with one parameter bumped and the signed size of that bump. `columns` counts L itself
    and its derivatives.
    """

    def __init__(self, model: Model, bumps: Sequence[tuple[Model, float]], *, in_maturity: bool) -> None:
        self._model = model
        self._bumps = [_BumpedEvaluation(bumped, maturity_factor=1.0, step=step) for bumped, step in bumps]
        if in_maturity:
            self._bumps.insert(
                0, _BumpedEvaluation(model, maturity_factor=1 + DIFFERENCE_STEP, step=DIFFERENCE_STEP)
            )
        self.columns = 1 + len(self._bumps)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return L at `z` in the first row, and a derivative in each further row.

        The derivatives are 0 where the transform is too small to matter.
        """
        values = _checked_values(self._model, -1j * z, maturity)
        matters = np.abs(values) > _TINY
        rows = np.zeros((self.columns, len(z)), dtype=np.complex128)
        rows[0] = _floored_logs(values)
        for row, bump in enumerate(self._bumps, 1):
            bumped_values = _checked_values(bump.model, -1j * z[matters], maturity * bump.maturity_factor)
            # The ratio is near 1, so its logarithm crosses no branch cut, as a difference of logarithms could.
            rows[row, matters] = _floored_logs(bumped_values / values[matters]) / bump.step
        return rows


def _floored_logs(values: ComplexArray) -> ComplexArray:
    """Return complex logarithms, with the modulus raised to `_TINY` so that they are finite."""
    return np.log(np.maximum(np.abs(values), _TINY)) + 1j * np.angle(values)


def _checked_values(model: Model, u: ComplexArray, maturity: float) -> ComplexArray:
    """Return the user's characteristic function at `u`, or raise an error that says what is wrong with it."""
    name = f"{type(model).__name__}.characteristic_function"
    try:
        # Inside this context, a subclass's function can ask for its built-in family's without calling itself again.
        with np.errstate(all="ignore"), inside_transform(model):
            values = np.asarray(cast(Any, model).characteristic_function(u, maturity), dtype=np.complex128)
    except InputError:
        raise
    except Exception as error:  # a user's code can raise anything
        raise InputError(f"{name} raised {error!r}. Correct this method.") from error
    if values.shape != u.shape:
        raise InputError(
            f"{name} returned the shape {values.shape}. It must return an array with the shape of u, which is "
            f"{u.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} is not finite at u = {u[~np.isfinite(values)][0]:.4g} and maturity {maturity:g}. Correct "
            "this method."
        )
    return values
