"""The transform of a user's model, from its `characteristic_function`. Its shape is unknown, so it is all direct."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.own_transform import inside_transform
from roughstats.pricing.fourier.transform import DIFFERENCE_STEP, Derivatives, Scales, Transform
from roughstats.pricing.pricer import Nudges
from roughstats.pricing.slopes import nudged, parameters_of

_TINY = 1e-250  # a smaller modulus adds nothing to any price, and may have lost its digits
_TAIL_IN_DEVIATIONS = 1.0  # a first guess at the length over which prices fall by the factor e


class OwnTransform(Transform):
    has_direct_part = True

    def __init__(self, model: Model) -> None:
        self.model = model

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return those of the Black models that have the same E sqrt(S)."""
        found = np.empty(len(maturities))
        for place, maturity in enumerate(maturities.tolist()):
            of_one, of_root, of_spot = _called(self.model, np.array([0, -0.5j, -1j]), maturity)
            if abs(of_one - 1) > 1e-6 or abs(of_spot - 1) > 1e-6 or not 0 < of_root.real < 1:
                raise InputError(
                    f"{type(self.model).__name__}.characteristic_function is {of_one:.6g} at u = 0 and {of_spot:.6g} "
                    "at u = -i, and must be 1 at both, and less between. It is that of log(S / forward)."
                )
            found[place] = -8 * math.log(of_root.real)
        return found

    def scales(self, maturities: FloatArray) -> Scales:
        variances = self.total_variances(maturities)
        deviations = np.sqrt(variances)
        return Scales(variances, decay=deviations, strip=0.5 + 1 / (_TAIL_IN_DEVIATIONS * deviations))

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        return _logs(_called(self.model, -1j * z, maturity))

    def values(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        return _called(self.model, -1j * z, maturity)

    def for_greeks(self, maturities: FloatArray) -> tuple[list[str], Derivatives]:
        """There is no "level" or "hedge", since both need a forward variance curve."""
        parameters = parameters_of(self.model)
        nudges = [nudged(self.model, name, DIFFERENCE_STEP) for name in parameters]
        return ["maturity", *parameters], _Differences(self.model, nudges, in_maturity=True)

    def along(self, nudges: Nudges, by_piece: bool, tolerance: float) -> Derivatives | None:
        return None if by_piece else _Differences(self.model, nudges, in_maturity=False)


class _Differences(Derivatives):
    """Finite differences of L: in the log of the maturity if that is asked for, and then along each nudge."""

    def __init__(self, model: Model, nudges: Sequence[tuple[Model, float]], *, in_maturity: bool) -> None:
        self._model = model
        # Each has a model, what its maturity is multiplied by, and the size of the move.
        self._moves = [(other, 1.0, move) for other, move in nudges]
        if in_maturity:
            self._moves.insert(0, (model, 1 + DIFFERENCE_STEP, DIFFERENCE_STEP))
        self.columns = 1 + len(self._moves)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        here = _called(self._model, -1j * z, maturity)
        is_seen = np.abs(here) > _TINY
        found = np.zeros((self.columns, len(z)), dtype=np.complex128)
        found[0] = _logs(here)
        for column, (other, stretch, move) in enumerate(self._moves, 1):
            there = _called(other, -1j * z[is_seen], maturity * stretch)
            found[column, is_seen] = (
                _logs(there / here[is_seen]) / move
            )  # a ratio near 1 crosses no branch cut
        return found


def _logs(values: ComplexArray) -> ComplexArray:
    return np.log(np.maximum(np.abs(values), _TINY)) + 1j * np.angle(values)


def _called(model: Model, u: ComplexArray, maturity: float) -> ComplexArray:
    """Return the values of the user's function, or an error that says what is wrong with it."""
    name = f"{type(model).__name__}.characteristic_function"
    try:
        with np.errstate(all="ignore"), inside_transform(model):
            values = np.asarray(cast(Any, model).characteristic_function(u, maturity), dtype=np.complex128)
    except InputError:
        raise
    except Exception as error:  # a user's code can raise anything
        raise InputError(f"{name} raised {error!r}. Correct it.") from error
    if values.shape != u.shape:
        raise InputError(f"{name} returned the shape {values.shape}. It must return that of u, {u.shape}.")
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} is not finite at u = {u[~np.isfinite(values)][0]:.4g}, maturity {maturity:g}. Correct it."
        )
    return values
