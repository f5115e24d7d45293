"""Runs a user's model, and says which of its methods went wrong, and how.

Steps are taken in runs, without checks. If a run fails, it is taken again one step at a time, with them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import NoSuchModel
from roughstats.models.stepped import SteppedModel

# Annual variances that no market has: on any path, and on most paths at once.
_ABSURD = 1e8
_ABSURD_FOR_MOST = 100.0
_PROBE_STEP = 1e-4


class Stepper:
    def __init__(self, model: SteppedModel) -> None:
        self._model = model
        self._name = type(model).__name__
        self.noises = checks.count(f"{self._name}.noises", model.noises)
        self.rho = checks.number(f"{self._name}.rho", getattr(model, "rho", 0.0), -1, 1)
        self.start = self._array("initial_state", model.initial_state)
        if self.start.ndim != 1 or not self.start.size or not np.isfinite(self.start).all():
            raise InputError(
                f"{self._name}.initial_state returned {self.start.tolist()}. It must return a finite number for each "
                "factor, as in (0.2,)."
            )
        # Broadcasting would hide a wrong shape in a run, so one step is checked on paths of a telling number.
        paths = len(self.start) + self.noises + 1
        self._checked_step(self.first_state(paths), _PROBE_STEP, np.zeros((self.noises, paths)))

    def first_state(self, paths: int, factors: FloatArray | None = None) -> FloatArray:
        return np.repeat((self.start if factors is None else factors)[:, np.newaxis], paths, axis=1)

    def run(self, state: FloatArray, dt: float, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `SteppedModel.run`."""
        normals = normals.view()
        normals.flags.writeable = False  # they also drive the spot
        try:
            with np.errstate(all="ignore"):
                variances, after = map(np.asarray, self._model.run(state.copy(), dt, normals))
            fault = self._fault_in_run(variances, after, state.shape, len(normals))
        except Exception as error:  # a user's code can raise anything
            fault = f"raised {error!r}"
        if not fault:
            return variances, after
        for draws in normals:
            state = self._checked_step(state.copy(), dt, draws)
        raise InputError(
            f"{self._name}.run {fault}, though its variance and step do not. Make it agree with them."
        )

    @staticmethod
    def _fault_in_run(variances: FloatArray, after: FloatArray, shape: tuple[int, ...], steps: int) -> str:
        if variances.shape != (steps, shape[1]) or after.shape != shape:
            return f"returned the shapes {variances.shape} and {after.shape}, for {(steps, shape[1])} and {shape}"
        if np.iscomplexobj(after) or not np.isfinite(after).all():
            return "returned a state that is not finite"
        if not variances.min() >= 0:
            return "returned a negative or NaN variance"
        return "exploded" if _is_absurd(variances.max(), variances[-1]) else ""

    def _checked_step(self, state: FloatArray, dt: float, normals: FloatArray) -> FloatArray:
        variance = self._array("variance", self._model.variance, state)
        if variance.shape != state.shape[1:]:
            raise InputError(
                f"{self._name}.variance returned the shape {variance.shape}, from a state of shape {state.shape}. It "
                f"must return a number for each path, of shape {state.shape[1:]}, as state[0] has."
            )
        if np.isnan(variance).any() or variance.min() < 0:
            path = int(np.argmin(variance))
            what = "NaN" if np.isnan(variance[path]) else f"a negative variance, {variance[path]:.3g},"
            raise InputError(
                f"{self._name}.variance returned {what} at the state {_text(state[:, path])}. A step can cross "
                "zero: floor what must be positive, as with np.maximum(state[0], 0)."
            )
        if _is_absurd(variance.max(), variance):
            raise self._explosion(f"the variance reached {variance.max():.3g}", dt)

        before = state.copy()
        after = self._array("step", self._model.step, state, dt, normals)
        if after.shape != before.shape:
            raise InputError(
                f"{self._name}.step returned the shape {after.shape}. It must return the next state, of shape "
                f"(factors, paths) = {before.shape}; normals has the shape (noises, paths) = {normals.shape}."
            )
        if np.isinf(after).any():
            raise self._explosion("the state overflowed", dt)
        if np.isnan(after).any():
            path = int(np.isnan(after).any(axis=0).argmax())
            raise InputError(
                f"{self._name}.step returned NaN from the state {_text(before[:, path])}. Check for the root or "
                "logarithm of a negative number: a step can cross zero, so floor it with np.maximum."
            )
        return after

    def _explosion(self, sign: str, dt: float) -> NoSuchModel:
        return NoSuchModel(
            f"{self._name}.step explodes: {sign}, with steps of {dt:.3g} years, in {self._model!r}. Check the drift's "
            "sign. If it reverts fast, use more steps, or decay by exp(-rate * dt) in place of 1 - rate * dt."
        )

    def _array(self, method: str, function: Callable[..., Any], *arguments: Any) -> FloatArray:
        try:
            with np.errstate(all="ignore"):
                found = function(*arguments)
        except InputError:
            raise
        except Exception as error:  # a user's code can raise anything
            raise InputError(f"{self._name}.{method} raised {error!r}. Correct it.") from error
        try:
            if found is None or np.iscomplexobj(found):
                raise TypeError
            return np.asarray(found, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name}.{method} must return real numbers, in rows of one shape; got {found!r:.80}."
            ) from None


def _is_absurd(largest: float, latest: FloatArray) -> bool:
    return largest > _ABSURD or (largest > _ABSURD_FOR_MOST and bool(np.median(latest) > _ABSURD_FOR_MOST))


def _text(state: FloatArray) -> str:
    return f"({', '.join(f'{each:.3g}' for each in state)})"
