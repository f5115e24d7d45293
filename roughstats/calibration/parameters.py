"""The parameters of a search: which are free, their bounds, and the model at a point."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.calibration.families import FAMILIES
from roughstats.errors import InputError
from roughstats.models.base import NoSuchModel
from roughstats.models.curves import ForwardVariance
from roughstats.models.loading import MODEL_NAMES

_CURVE_BOUNDS = (1e-5, 9.0)
NUDGE = 1e-4  # for differences of prices that are smooth, but not to the last digit


@dataclass(frozen=True)
class Space:
    """A point holds the free parameters in the order of `bounds`, then the logs of the curve's pieces."""

    kind: str
    bounds: dict[str, tuple[float, float]]
    fixed: dict[str, Any]
    knots: tuple[float, ...]

    @classmethod
    def checked(
        cls, kind: str, fixed: dict[str, Any], bounds: dict[str, Any], knots: tuple[float, ...]
    ) -> "Space":
        """With `knots`, a curve through them takes the place of v0 and theta."""
        family = FAMILIES[kind]
        free = dict(family.bounds)
        for name in fixed:
            checks.one_of("parameter", name, [*free, "forward_variance", *family.settings])
        for name in fixed.keys() & free.keys():
            checks.number(name, fixed[name])
        for name, ends in bounds.items():
            checks.one_of("parameter", name, free)
            if np.shape(ends) != (2,) or not checks.numbers(f"The bounds of {name}", ends)[0] < ends[1]:
                raise InputError(
                    f"The bounds of {name} must be a pair (low, high); got {ends!r}. To fix it, use fixed."
                )
            # The model's own checks come later; an open end such as H = 0 moves just inside.
            free[name] = (float(ends[0] or (name in ("hurst", "v0", "theta")) * 1e-5), float(ends[1]))
        replaced = set(family.flat) if knots or "forward_variance" in fixed else set()
        space = cls(
            kind, {name: ends for name, ends in free.items() if name not in {*fixed, *replaced}}, fixed, knots
        )
        for corner in space.limits():
            with contextlib.suppress(NoSuchModel):
                space.model(corner)
        return space

    @property
    def size(self) -> int:
        return len(self.bounds) + len(self.knots)

    def limits(self) -> FloatArray:
        lowest = max(_CURVE_BOUNDS[0], 1.001 * checks.number("floor", self.fixed.get("floor", 0), 0, 4))
        return (
            np.array([*self.bounds.values(), *[np.log([lowest, _CURVE_BOUNDS[1]])] * len(self.knots)])
            .reshape(-1, 2)
            .T
        )

    def model(self, point: FloatArray) -> Any:
        parameters: dict[str, Any] = dict(zip(self.bounds, point.tolist(), strict=False)) | self.fixed
        if self.knots:
            parameters["forward_variance"] = ForwardVariance(
                self.knots, tuple(np.exp(point[len(self.bounds) :]))
            )
        if mend := FAMILIES[self.kind].admissible:
            parameters = mend(parameters, self.fixed)
        return MODEL_NAMES[self.kind](**parameters)

    def point(self, values: dict[str, float], curve: ForwardVariance) -> FloatArray:
        pieces = np.diff(curve.integral(self.knots), prepend=0) / np.diff(self.knots, prepend=0)
        low, high = self.limits()
        point = np.array(
            [*(values[name] for name in self.bounds), *np.log(np.maximum(pieces, _CURVE_BOUNDS[0]))]
        )
        return np.clip(point, low + 1e-6 * (high - low), high - 1e-6 * (high - low))

    def fixing(self, name: str, value: float, point: FloatArray) -> tuple["Space", FloatArray]:
        bounds = {other: ends for other, ends in self.bounds.items() if other != name}
        values = dict(zip(self.bounds, point.tolist(), strict=False)) | self.fixed
        values = FAMILIES[self.kind].carry(values, {name: value})
        moved = [np.clip(values[other], *ends) for other, ends in bounds.items()]
        return replace(self, bounds=bounds, fixed=self.fixed | {name: value}), np.append(
            moved, point[len(self.bounds) :]
        )

    def nudges(self, point: FloatArray, size: float = 1e-6) -> list[tuple[Any, float]]:
        """For each free parameter, the model after a small move away from the nearer bound, and that move."""
        moved = []
        for place, (low, high) in enumerate(self.bounds.values()):
            move = size * min(high - low, 1) * (1 if point[place] < (low + high) / 2 else -1)
            moved.append(self._moved(point, place, move))
        return moved

    def curve_nudges(self, point: FloatArray) -> list[tuple[Any, float]]:
        """The same for each piece of the curve."""
        return [self._moved(point, place, NUDGE) for place in range(len(self.bounds), self.size)]

    def _moved(self, point: FloatArray, place: int, move: float) -> tuple[Any, float]:
        step = move * (np.arange(len(point)) == place)
        try:
            return self.model(point + step), move
        except NoSuchModel:
            return self.model(point - step), -move

    def on_bound(self, point: FloatArray) -> tuple[str, ...]:
        near = {"v0": 1e-5, "theta": 1e-5}
        names = [
            name
            for value, (name, (low, high)) in zip(point, self.bounds.items(), strict=False)
            if min(value - low, high - value) < min(near.get(name, 1e-3), (high - low) / 500)
        ]
        floored = (point[len(self.bounds) :] < np.log(10 * _CURVE_BOUNDS[0])).any()
        return (*names, *["forward_variance"] * bool(floored))
