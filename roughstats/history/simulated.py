"""Histories from a model, of the observed one's length and making."""

from typing import Any

from roughstats._types import FloatArray
from roughstats.history.observed import History
from roughstats.simulator.draws import child
from roughstats.simulator.simulate import simulate_realized


def simulated(
    history: History, model: Any, count: int, *, pilot: bool = False, workers: int | None = None
) -> FloatArray:
    """A row for each history. A pilot, which is for fitting, has random numbers of its own."""
    frame = simulate_realized(
        model, len(history.series), count, returns_per_day=history.returns_per_day,
        days_per_year=history.days_per_year, rng=child(history.seed, int(pilot)), workers=workers, progress=False,
    )  # fmt: skip
    return frame.to_numpy().T
