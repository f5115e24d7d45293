"""Daily histories of variance under quadratic rough Heston, for fits to realized variance and comparisons with it.

The variance is V = Y^2 + floor, where Y is y0 minus past returns weighted by a kernel of size nu. The *feedback* is the
integral of the squared kernel, and must be under 1. The long-run mean variance is (floor + y0^2) / (1 - feedback).
"""

import math
from dataclasses import replace

from roughstats.errors import InputError
from roughstats.families.quadratic.models import QuadraticRoughHeston
from roughstats.history.view import HistoryView, Values
from roughstats.models.curves import LARGEST_VARIANCE
from roughstats.models.parameters import Range


class QuadraticView(HistoryView):
    """A quadratic rough Heston model, seen as a source of daily histories.

    A fit moves the feedback in place of nu, and y0^2, as its "level", in place of the curve. Every point within the
    ranges is then a valid model. `own` names what only a history can identify: options identify the rest.
    `steps_per_day` is the number of simulation steps in a day.
    """

    model: QuadraticRoughHeston
    steps_per_day = 8
    # Fits to stock indices have about 0.13. The scheme itself allows for the feedback within a step.
    most_intraday_variation = 0.25
    own = ("level",)

    @property
    def ranges(self) -> dict[str, Range]:
        """The range in which a fit may move each parameter, starting with H and the feedback.

        A range's `step` is for finite differences. With power=1, the range is in units of the history's median
        variance.
        """
        usual = super().ranges
        leading = {"hurst": usual["hurst"], "feedback": Range(low=0.05, start=0.6, high=0.95, step=0.03)}
        return (
            leading
            | usual
            | {"level": Range(low=0.002, start=0.4, high=5.0, step=0.15, logged=True, power=1)}
        )

    def with_values(self, values: Values, years: float) -> QuadraticRoughHeston:
        """Return the model with a fit's parameter `values`, and with a flat curve at its long-run mean variance.

        `values` must have "level", which is y0^2. If it has "feedback", nu is set to give that. If not, nu is kept,
        and the mean uses the old model's feedback. Any other parameter that it lacks keeps its value. The length of
        the history, `years`, makes no difference.
        """
        hurst = values.get("hurst", self.model.hurst)
        kappa = values.get("kappa", self.model.kappa)
        floor = values.get("floor", self.model.floor)
        feedback = values.get("feedback", self.model.feedback)
        if not 0 <= feedback < 1:
            raise InputError(f"The feedback must be at least 0 and less than 1, but it is {feedback:g}.")

        # The feedback is proportional to nu^2, so a model with a tiny nu shows which nu gives the wanted one.
        reference = QuadraticRoughHeston(hurst=hurst, kappa=kappa, nu=1e-3, floor=0, forward_variance=1.0)
        nu = self.model.nu
        if "feedback" in values:
            nu = reference.nu * math.sqrt(feedback / reference.feedback)
        mean = min((floor + values["level"]) / (1 - feedback), LARGEST_VARIANCE)
        return replace(reference, nu=nu, floor=floor, forward_variance=mean)
