"""The Heston family as a history."""

from dataclasses import replace

from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.lift_search import with_lift
from roughstats.families.heston.models import Derived, LiftedHeston
from roughstats.history.view import LEVEL, HistoryView, Values, without_level
from roughstats.models.parameters import Range


class HestonView(HistoryView):
    model: HestonFamily
    transform = "level"
    steps_per_day = 2

    @property
    def ranges(self) -> dict[str, Range]:
        return super().ranges | {"level": LEVEL._replace(start=1.5, step=0.15)}

    def with_values(self, values: Values, years: float) -> HestonFamily:
        level = values["level"]
        changes = without_level(values)
        if (
            "hurst" in changes
            and isinstance(self.model, LiftedHeston)
            and not isinstance(self.model.weights, Derived)
        ):
            changes = with_lift(changes | {"lift": "fitted", "n_factors": self.model.n_factors}, ())
        return replace(self.model, **changes, v0=level, theta=level, forward_variance=None)
