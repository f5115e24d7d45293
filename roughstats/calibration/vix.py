"""The errors of VIX smiles and futures, and their balance with those of the index's own options.

Smiles are compared at equal log-moneyness, each against its own future. A future's error counts as the change of
volatility that would move a call at the money as much, and as much as its expiry's whole smile.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.findings import about, doubt
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.objectives import Objective, SurfaceErrors, quotes_of
from roughstats.calibration.parameters import NUDGE, Space
from roughstats.calibration.simulated import SEARCH_STEPS
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.pricing.quotes import held_deviations
from roughstats.pricing.vix.api import POINTS
from roughstats.pricing.vix.pricer import Effort, vix_pricer_for
from roughstats.simulator.random.seeds import child

# Many models cannot reach low strikes at all. Their volatility is held at that of this price, over the future.
_SMALLEST_PRICE = 1e-5
_RESOLUTION = 2e-3
_SEARCH, _LIGHT, _CHEAP, _STEERING, _FRESH = 5, 3, 2, 2, 8  # levels of effort
_CHEAP_STEPS = 32
_USUAL_WEIGHT = 0.1  # about the ratio of the two markets' volatilities
_SAME_PIECE = 3 / 365
_FAR = 3.0  # no future is this many times the index's implied volatility


@dataclass(frozen=True)
class JointErrors:
    """The index's errors, then those of VIX times `weight`, repeated so that both markets have as many rows."""

    index: Objective
    vix: SurfaceErrors
    weight: float
    effort: Effort
    workers: int | None
    resolution = _RESOLUTION

    @classmethod
    def of(
        cls,
        index: Objective,
        vix: SurfaceErrors,
        weight: float,
        seed: np.random.SeedSequence,
        workers: int | None,
    ) -> "JointErrors":
        return cls(index, vix, weight, Effort(_SEARCH, seed, workers, SEARCH_STEPS), workers)

    @property
    def rows(self) -> pd.DataFrame:
        return self.index.rows

    @property
    def maturities(self) -> FloatArray:
        return np.append(self.index.maturities, np.tile(self.vix.maturities, 2 * self._copies))

    @property
    def weights(self) -> FloatArray:
        share = len(self.rows) / len(self.vix.rows) / self._copies
        own = np.append(self.vix.weights, np.ones(len(self.vix.rows))) * share**0.5
        return np.concatenate([self.index.weights, *[own] * self._copies])

    def errors(self, model: Model) -> FloatArray:
        return np.concatenate([self.index.errors(model), *[self._own(model, self.effort)] * self._copies])

    def reported_errors(self, model: Model) -> FloatArray:
        return self.index.reported_errors(model)

    def jacobian(self, space: Space, point: FloatArray) -> FloatArray:
        effort = self.effort._replace(
            level=min(self.effort.level - 1, _STEERING), steps=_CHEAP_STEPS, workers=1
        )
        base = self._own(space.model(point), effort)
        reach = self.vix.maturities.max() + VIX_WINDOW
        seen = int(np.searchsorted((0.0, *space.knots), reach))  # later pieces of the curve move no VIX
        nudges = [(*each, 0.0) for each in space.nudges(point, NUDGE)]
        for each, start in zip(space.curve_nudges(point, seen), (0.0, *space.knots), strict=False):
            nudges.append((*each, start))
        column = partial(self._column, effort, base)
        own = np.zeros((len(base), space.size))
        columns = parallel_map(column, nudges, len(nudges), "", workers=self.workers, progress=False)
        for place, slopes in enumerate(columns):
            own[:, place] = slopes
        return np.vstack([self.index.jacobian(space, point), *[own] * self._copies])

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        return self.index.fitted_rows(model)

    def fitted_vix(self, model: Model, notes: list[str]) -> pd.DataFrame:
        """On fresh draws."""
        fresh = self.effort._replace(level=_FRESH, seed=child(self.effort.seed, 2**31), steps=None)
        volatilities, futures, doubts = _priced(model, self.vix.rows, fresh)
        notes += doubts
        return self.vix.rows.assign(model_vol=volatilities, model_future=futures)

    def thinned(self) -> "JointErrors":
        effort = self.effort._replace(level=_CHEAP, steps=_CHEAP_STEPS, workers=1)
        return replace(self, index=self.index.thinned(), effort=effort)

    def lighter(self) -> "JointErrors | None":
        index = self.index.lighter()
        if index is None:
            return None
        return replace(self, index=index, effort=self.effort._replace(level=_LIGHT))

    @property
    def _copies(self) -> int:
        return max(round(len(self.rows) / len(self.vix.rows)), 1)

    def _column(self, effort: Effort, base: FloatArray, nudge: tuple[Model, float, float]) -> FloatArray:
        """The slope from `base` along a nudge: a model, its move, and the time up to which it changes nothing."""
        model, move, start = nudge
        first = int(np.searchsorted(self.vix.maturities + VIX_WINDOW, start, "right"))
        slopes = np.zeros((2, len(self.vix.rows)))
        slopes[:, first:] = self._own(model, effort, first).reshape(2, -1) - base.reshape(2, -1)[:, first:]
        return slopes.ravel() / move

    def _own(self, model: Model, effort: Effort, first: int = 0) -> FloatArray:
        """From the `first` row on."""
        rows = self.vix.rows.iloc[first:]
        return self.weight * vix_errors(rows, *_priced(model, rows, effort)[:2])


def vix_errors(rows: pd.DataFrame, volatilities: Any, futures: Any) -> FloatArray:
    """In volatility: each quote's, then its future's."""
    moves = (futures / rows["forward"].to_numpy() - 1) * np.sqrt(math.pi / 2 / rows["maturity"].to_numpy())
    return np.append(volatilities - rows["mid_vol"].to_numpy(), moves)


def chosen_vix(vix: Any, index: OptionSurface, window: bool, notes: list[str]) -> pd.DataFrame:
    if not isinstance(vix, OptionSurface):
        raise InputError(
            "vix must be an OptionSurface. Make one with read_options or OptionSurface.from_frame."
        )
    if vix.date is not None and index.date is not None and vix.date != index.date:
        raise InputError(
            f"The VIX options are of {vix.date:%Y-%m-%d}, and the index's of {index.date:%Y-%m-%d}. Give one day's."
        )
    future, implied = vix.quotes["forward"].median(), POINTS * index.atm_vol().median()
    if not 1 / _FAR < future / implied < _FAR:
        raise InputError(
            f"The forwards of the VIX options are near {future:.4g}, and the index's volatility is {implied:.3g} "
            "points. Are these options on its VIX? Their column forward must hold the futures, in index points."
        )
    notes += [about("VIX", note) for note in vix.notes]
    if not vix.on_vix:
        notes.append(
            doubt("Nothing marks the second surface as options on a volatility index. It is taken as such.")
        )
    try:
        quotes = (vix.select(maturity=(7 / 365.25, 2), log_moneyness=(-0.15, 1)) if window else vix).quotes
    except InputError:
        raise InputError(
            f"No quote of {vix!r} lies in VIX's window, 7 days to 2 years and log-moneyness -0.15 to 1.",
            Remedy("Pass ", {"window": False}, " to use them all."),
        ) from None
    if len(quotes) < len(vix.quotes):
        notes.append(f"VIX's window holds {len(quotes):,} of its {len(vix.quotes):,} quotes.")
    return quotes


def market_weight(given: float | None, index: pd.DataFrame, vix: pd.DataFrame, notes: list[str]) -> float:
    """By default, each market's mean squared error is divided by its mean spread."""
    if given is not None:
        return checks.number("vix_weight", given, 0, 1000, "(]")
    own, other = ((rows["ask_vol"] - rows["bid_vol"]).mean() for rows in (index, vix))
    if own > 0 and other > 0:
        return math.sqrt(own / other)
    notes.append(
        f"A market has no spreads to balance by, so an error in a VIX volatility counts {_USUAL_WEIGHT} times one in "
        "the index's."
    )
    return _USUAL_WEIGHT


def later_knots(last: float, vix: pd.DataFrame) -> tuple[float, ...]:
    """The curve must go on to the end of each window."""
    ends = np.unique(vix["maturity"]) + VIX_WINDOW
    return tuple(ends[ends > last + _SAME_PIECE].tolist())


def _priced(model: Model, rows: pd.DataFrame, effort: Effort) -> tuple[FloatArray, FloatArray, list[str]]:
    """Each row's volatility and future, and the doubts about them."""
    quotes = quotes_of(rows)
    laws = vix_pricer_for(model).laws(quotes.maturities, VIX_WINDOW, effort)
    smiles = np.split(quotes.log_moneyness, quotes.starts[1:-1])
    values = np.concatenate(
        [law.time_values(law.future * np.exp(k))[0] / law.future for law, k in zip(laws, smiles, strict=True)]
    )
    held = np.fmax(values, _SMALLEST_PRICE) * np.exp(-quotes.log_moneyness / 2)
    volatilities = held_deviations(quotes, held) / np.sqrt(quotes.maturities)[quotes.expiries]
    futures = POINTS * np.array([law.future for law in laws])[quotes.expiries]
    doubts = sorted({law.doubt for law in laws} - {""})
    if worthless := int(np.sum(~(values > _SMALLEST_PRICE))):
        doubts.append(
            f"The model gives {counted(worthless, 'VIX option')} almost no time value. Each counts at the volatility "
            f"of a price of {_SMALLEST_PRICE:g} of the future, which flatters the error."
        )
    return volatilities, futures, doubts
