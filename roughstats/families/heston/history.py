"""Daily histories of variance under the Heston family, for fits to realized variance and comparisons with it.

A `Noise` holds the `seed` of `count` histories, and their `grid` of `steps` days, each `width` years long. `Days` is a
pair of arrays of shape (histories, days): the variance, and the log returns or None.
"""

from dataclasses import replace

from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.jump_paths import compensator, jump_sums
from roughstats.families.heston.lift_search import with_lift
from roughstats.families.heston.models import Derived, LiftedHeston
from roughstats.history.days import Days, Noise, stepped_days
from roughstats.history.view import LEVEL, HistoryView, Values, without_level
from roughstats.models.parameters import Range
from roughstats.simulator.random.seeds import child

# The child of the noise's seed from which price jumps are drawn. Nothing else uses it.
_JUMP_STREAM = 11


class HestonView(HistoryView):
    """A model of the Heston family, seen as a source of daily histories.

    Its variance can come near zero, so histories are compared by their levels and not by their logs.
    """

    model: HestonFamily
    transform = "level"
    steps_per_day = 2

    def __init__(self, model: HestonFamily) -> None:
        super().__init__(model)
        # Fits to stock indices have about 0.03. At 0.15 the visits to zero are too short for a few steps to resolve.
        # A jump in the price falls within one return, so a model with jumps needs every return.
        if model._jumps is None:
            self.most_intraday_variation = 0.08

    @property
    def ranges(self) -> dict[str, Range]:
        """The range in which a fit may move each parameter. "level" stands for both v0 and theta."""
        return super().ranges | {"level": LEVEL._replace(start=1.5, step=0.15)}

    def days(self, noise: Noise, jumps: float = 0.0, with_returns: bool = False) -> Days:
        """Return each day's mean annual variance, and its log return if asked, from the random numbers in `noise`.

        A day's jumps in the price add the square of their sum to its variance. The argument `jumps` is about jumps in
        volatility, which this family does not take.
        """
        price_jumps = self.model._jumps
        if price_jumps is None:
            return super().days(noise, jumps, with_returns)
        diffusion = replace(self.model, jump_rate=0.0, jump_mean=0.0, jump_std=0.0)
        # Simulate the diffusion alone, so that the jumps can be added to both its variance and its returns.
        variance, returns = stepped_days(self.steps_per_day, diffusion, noise, with_returns)

        day_length = noise.grid.width
        seed = child(noise.seed, _JUMP_STREAM)
        daily_jumps = jump_sums(
            price_jumps, day_length, seed, first_step=0, shape=(noise.grid.steps, noise.count)
        ).T
        if returns is not None:  # the compensator keeps the price a martingale
            returns = returns + daily_jumps - compensator(price_jumps, day_length)
        return Days(variance + daily_jumps**2 / day_length, returns)

    def with_values(self, values: Values, years: float) -> HestonFamily:
        """Return the model with a fit's parameter `values`, and with v0 and theta both at values["level"].

        Any forward variance curve is dropped, and so is any clock. The length of the history, `years`, makes no
        difference in this family.
        """
        level = values["level"]
        changes = without_level(values)
        model = self.model
        # `Derived` weights and rates follow hurst by themselves. Those that were given explicitly do not, so
        # `with_lift` adds new ones to the changes, which are fitted to its new value.
        if "hurst" in changes and isinstance(model, LiftedHeston) and not isinstance(model.weights, Derived):
            changes = with_lift(changes | {"lift": "fitted", "n_factors": model.n_factors}, fixed=())
        return replace(model, **changes, v0=level, theta=level, forward_variance=None)
