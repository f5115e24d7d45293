"""The Heston family as a history."""

from dataclasses import replace

from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.jump_paths import drift, jump_sums
from roughstats.families.heston.lift_search import with_lift
from roughstats.families.heston.models import Derived, LiftedHeston
from roughstats.history.days import Days, Noise, stepped_days
from roughstats.history.view import LEVEL, HistoryView, Values, without_level
from roughstats.models.parameters import Range
from roughstats.simulator.random.seeds import child

_JUMP_STREAM = 11  # of the noise's seed; no other use has it


class HestonView(HistoryView):
    model: HestonFamily
    transform = "level"
    steps_per_day = 2

    @property
    def ranges(self) -> dict[str, Range]:
        return super().ranges | {"level": LEVEL._replace(start=1.5, step=0.15)}

    def days(self, noise: Noise, jumps: float = 0.0, with_returns: bool = False) -> Days:
        """A jump in the price adds its square to the day's variance."""
        own = self.model._jumps
        if own is None:
            return super().days(noise, jumps, with_returns)
        smooth = replace(self.model, jump_rate=0.0, jump_mean=0.0, jump_std=0.0)
        variance, returns = stepped_days(self.steps_per_day, smooth, noise, with_returns)
        day = noise.grid.width
        sums = jump_sums(own, day, child(noise.seed, _JUMP_STREAM), 0, (noise.grid.steps, noise.count)).T
        if returns is not None:
            returns = returns + sums - drift(own, day)
        return Days(variance + sums**2 / day, returns)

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
