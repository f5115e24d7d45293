"""The Heston family as a history."""

from dataclasses import replace

from roughstats.history.view import LEVEL, HistoryView, Values, without_level
from roughstats.models.affine import AffineModel
from roughstats.models.parameters import Range


class HestonView(HistoryView):
    model: AffineModel
    transform = "level"
    steps_per_day = 2

    @property
    def ranges(self) -> dict[str, Range]:
        return super().ranges | {"level": LEVEL._replace(start=1.5, step=0.15)}

    def with_values(self, values: Values, years: float) -> AffineModel:
        level = values["level"]
        return replace(self.model, **without_level(values), v0=level, theta=level, forward_variance=None)
