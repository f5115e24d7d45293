"""Quadratic rough Heston as a history."""

import math
from dataclasses import replace

from roughstats.errors import InputError
from roughstats.families.quadratic.models import QuadraticRoughHeston
from roughstats.history.view import HistoryView, Values
from roughstats.models.curves import LARGEST_VARIANCE
from roughstats.models.parameters import Range


class QuadraticView(HistoryView):
    """The level is y0^2. With the feedback in place of nu, every point of the ranges is a model."""

    model: QuadraticRoughHeston
    steps_per_day = 8
    own = ("level",)

    @property
    def ranges(self) -> dict[str, Range]:
        usual = super().ranges
        first = {"hurst": usual["hurst"], "feedback": Range(0.05, 0.6, 0.95, 0.03)}
        return first | usual | {"level": Range(0.002, 0.4, 5.0, 0.15, logged=True, power=1)}

    def with_values(self, values: Values, years: float) -> QuadraticRoughHeston:
        hurst, kappa, floor, feedback = (
            values.get(name, getattr(self.model, name)) for name in ("hurst", "kappa", "floor", "feedback")
        )
        if not 0 <= feedback < 1:
            raise InputError(f"The feedback must be at least 0 and under 1; got {feedback:g}.")
        unit = QuadraticRoughHeston(hurst=hurst, kappa=kappa, nu=1e-3, floor=0, forward_variance=1.0)
        nu = unit.nu * math.sqrt(feedback / unit.feedback) if "feedback" in values else self.model.nu
        mean = min((floor + values["level"]) / (1 - feedback), LARGEST_VARIANCE)
        return replace(unit, nu=nu, floor=floor, forward_variance=mean)
