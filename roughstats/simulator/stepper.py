"""The wrapper that runs a user's `SteppedModel`, and reports which of its methods went wrong, and how.

For speed, many steps are taken in one *run*, and only the run's result is checked. If that fails, the run is repeated
one step at a time with full checks, to find the cause. A *state* has the shape (factors, paths).

The user writes `initial_state()`, `variance(state)` and `step(state, dt, normals)`. The model's `run` loops over the
last two, unless the user overrides it for speed. Every fault is raised as an InputError. For a model that explodes it
is the subclass `NoSuchModel`, which says that these parameters define no valid model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import NoSuchModel
from roughstats.models.stepped import SteppedModel

# Annual variances that no market has. A model has exploded if any path exceeds the first, or most paths the second.
_ABSURD = 1e8
_ABSURD_FOR_MOST = 100.0
_PROBE_STEP = 1e-4  # years, for the one step that tests a model before it is used


class Stepper:
    """A user's model, with checks on everything that it returns.

    `noises` is the number of normals that a step takes, `rho` is the spot's correlation with the first of them, and
    `start` holds the initial value of each factor.
    """

    def __init__(self, model: SteppedModel) -> None:
        """Check the model's attributes and its initial state, and take one trial step, whose result is discarded.

        Every stepped model has `noises`, which must be a whole number from 1 up. One that declares no `rho` has a
        spot that is uncorrelated with its noises.
        """
        self._model = model
        self._name = type(model).__name__
        self.noises = checks.count(f"{self._name}.noises", model.noises)
        self.rho = checks.number(f"{self._name}.rho", getattr(model, "rho", 0.0), low=-1, high=1)
        self.start = self._call_for_array("initial_state", model.initial_state)
        if self.start.ndim != 1 or not self.start.size or not np.isfinite(self.start).all():
            raise InputError(
                f"{self._name}.initial_state returned {self.start.tolist()}. It must return a finite number for each "
                "factor, as in (0.2,)."
            )
        # In a run, broadcasting could hide a wrong shape. So one step is checked, with a number of paths that differs
        # from both the number of factors and the number of noises.
        paths = len(self.start) + self.noises + 1
        self._checked_step(self.first_state(paths), _PROBE_STEP, np.zeros((self.noises, paths)))

    def first_state(self, paths: int, factors: FloatArray | None = None) -> FloatArray:
        """Return the state in which so many paths all start: at `factors`, or else at the model's initial state."""
        return np.repeat((self.start if factors is None else factors)[:, np.newaxis], paths, axis=1)

    def run(self, state: FloatArray, dt: float, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Take steps of `dt` years from `state`, and return the variance at the start of each, and the final state.

        `normals` has the shape (steps, noises, paths), and the variances (steps, paths). If the model fails or returns
        something invalid, the error names the method that is at fault.
        """
        normals = normals.view()
        normals.flags.writeable = False  # they also drive the spot, so the user's code must not change them
        try:
            with np.errstate(all="ignore"):
                variances, after = map(np.asarray, self._model.run(state.copy(), dt, normals))
            fault = self._fault_in_run(variances, after, state.shape, len(normals))
        except Exception as error:  # a user's code can raise anything
            fault = f"raised {error!r}"
        if not fault:
            return variances, after

        # Repeat the run step by step, which raises if `variance` or `step` is at fault. Otherwise `run` itself is.
        for draws in normals:
            state = self._checked_step(state.copy(), dt, draws)
        raise InputError(
            f"{self._name}.run {fault}, although the methods variance and step work. Make run agree with those "
            "two methods."
        )

    @staticmethod
    def _fault_in_run(variances: FloatArray, after: FloatArray, shape: tuple[int, ...], steps: int) -> str:
        """Return a phrase that says what is wrong with the result of a run, or "" if nothing is.

        `variances` and the final state `after` are what the run returned, from a state of this `shape` and so many
        `steps`.
        """
        if variances.shape != (steps, shape[1]) or after.shape != shape:
            return (
                f"returned the shapes {variances.shape} and {after.shape} instead of {(steps, shape[1])} and "
                f"{shape}"
            )
        if np.iscomplexobj(after) or not np.isfinite(after).all():
            return "returned a state that is not finite"
        if not variances.min() >= 0:
            return "returned a negative or NaN variance"
        return "exploded" if _is_absurd(variances.max(), variances[-1]) else ""

    def _checked_step(self, state: FloatArray, dt: float, normals: FloatArray) -> FloatArray:
        """Return the state after one step of `dt` years, or raise an error that explains what went wrong.

        It checks the model's `variance` at the state, and then its `step`. `normals` has the shape (noises, paths).
        """
        self._check_variance(state, dt)
        before = state.copy()  # the user's step may change its argument
        after = self._call_for_array("step", self._model.step, state, dt, normals)
        if after.shape != before.shape:
            raise InputError(
                f"{self._name}.step returned the shape {after.shape}. It must return the next state, of shape "
                f"(factors, paths) = {before.shape}. Note that normals has the shape (noises, paths) = "
                f"{normals.shape}."
            )
        if np.isinf(after).any():
            raise self._explosion("the state overflowed", dt)
        if np.isnan(after).any():
            path = int(np.isnan(after).any(axis=0).argmax())
            raise InputError(
                f"{self._name}.step returned NaN from the state {_state_text(before[:, path])}. Check for the "
                "square root or logarithm of a negative number. A discrete step can take a factor below zero, so "
                "floor the factor with np.maximum."
            )
        return after

    def _check_variance(self, state: FloatArray, dt: float) -> None:
        """Raise an error unless the model gives each path a plausible, non-negative variance at this state.

        `dt` is the length of a step in years, which the message about an explosion quotes.
        """
        variance = self._call_for_array("variance", self._model.variance, state)
        if variance.shape != state.shape[1:]:
            raise InputError(
                f"{self._name}.variance returned the shape {variance.shape} for a state of shape {state.shape}. "
                f"It must return one number for each path, in an array of shape {state.shape[1:]}, like state[0]."
            )
        if np.isnan(variance).any() or variance.min() < 0:
            path = int(np.argmin(variance))  # the first NaN, if there is one
            what = "NaN" if np.isnan(variance[path]) else f"a negative variance, {variance[path]:.3g},"
            raise InputError(
                f"{self._name}.variance returned {what} at the state {_state_text(state[:, path])}. A discrete "
                "step can take a factor below zero, so floor any factor that must be positive, as in "
                "np.maximum(state[0], 0)."
            )
        if _is_absurd(variance.max(), variance):
            raise self._explosion(f"the variance reached {variance.max():.3g}", dt)

    def _explosion(self, symptom: str, dt: float) -> NoSuchModel:
        """Return the error for a model that explodes with steps of `dt` years. `symptom` says how that showed."""
        return NoSuchModel(
            f"{self._name}.step explodes: {symptom}, with steps of {dt:.3g} years, in {self._model!r}. Check the "
            "sign of the drift. If mean reversion is fast, use more steps, or multiply by exp(-rate * dt) "
            "instead of 1 - rate * dt."
        )

    def _call_for_array(self, method: str, function: Callable[..., Any], *arguments: Any) -> FloatArray:
        """Call one of the user's methods, and return its result as an array of floats.

        `method` is the name of `function`, for the error that is raised if it fails or returns anything but real
        numbers. An InputError of its own is passed on unchanged.
        """
        try:
            with np.errstate(all="ignore"):
                result = function(*arguments)
        except InputError:
            raise
        except Exception as error:  # a user's code can raise anything
            raise InputError(f"{self._name}.{method} raised {error!r}. Correct this method.") from error
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.asarray(result, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name}.{method} must return real numbers, in rows of equal length; got {result!r:.80}."
            ) from None


def _is_absurd(largest: float, latest: FloatArray) -> bool:
    """Return whether the variance has exploded, given its largest value so far and each path's latest value."""
    return largest > _ABSURD or (largest > _ABSURD_FOR_MOST and bool(np.median(latest) > _ABSURD_FOR_MOST))


def _state_text(state: FloatArray) -> str:
    return f"({', '.join(f'{each:.3g}' for each in state)})"
