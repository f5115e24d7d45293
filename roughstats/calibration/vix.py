"""The objective of a fit to both an index's options and its VIX options and futures.

The model's and the market's VIX smiles are compared at equal log-moneyness, each relative to its own future. An error
in a future is expressed as the change of volatility that would move an at-the-money call by as much. It is counted
once for each quote of its expiry, so that it weighs as much as that expiry's whole smile.

A `SearchSpace` turns the optimiser's vector, called a point, into a model. A point ends with the logs of the flat
pieces of the forward variance curve, which end at the space's `knots`. VIX at a maturity depends on that curve over the
following 30 days, the VIX_WINDOW.

A table of VIX `rows` is sorted by maturity, and its column `forward` is the market's future in index points, of which
there are POINTS (100) to a unit of volatility. An `Effort` holds the VIX pricer's level of accuracy, and the seed,
workers and time steps of any simulation, where None means the model's usual steps. A `CalibrationBump` is a `model` in
which one entry of the point has moved by `step`, and which is the same as before up to the time `unchanged_until`.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.findings import about, doubt
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.objectives import Objective, SurfaceErrors, quotes_of
from roughstats.calibration.parameters import PRICE_BUMP, SearchSpace
from roughstats.calibration.simulated import (
    CHEAP_STEPS,
    FRESH_STREAM,
    RESOLUTION,
    SEARCH_STEPS,
    SimulatedSurfaceErrors,
    implied_volatilities,
)
from roughstats.calibration.stand_in import CalibrationBump, PlainMarket, StandIn
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.plain import PlainPricer
from roughstats.pricing.vix.api import POINTS
from roughstats.pricing.vix.pricer import Effort, vix_pricer_for
from roughstats.simulator.random.seeds import child

# Many models cannot reach low VIX strikes at all. A time value is raised to at least this share of the future, so that
# it has an implied volatility.
_SMALLEST_PRICE = 1e-5

# The VIX pricer's level of effort for each purpose. A higher level is slower and more accurate.
_FINAL_LEVEL = 8
_SEARCH_LEVEL = 5
_MANY_PATHS_LEVEL = 6  # for a search whose index needs many paths, since its VIX then does too
_FEWER_PATHS_LEVEL = 4
_THINNED_LEVEL = 2
_DERIVATIVE_LEVEL = 2

_USUAL_WEIGHT = 0.1  # about the ratio of the index's implied volatility to that of VIX
# A knot must lie this far beyond the index's last expiry to be added, in years.
_SHORTEST_LATER_PIECE = 3 / 365
_MOST_FUTURE_RATIO = 3.0  # no VIX future differs by this factor from the index's implied volatility


class _PricedVixRows(NamedTuple):
    """A model's implied volatility and its future (in index points) for each VIX quote, and doubts about them."""

    volatilities: FloatArray
    futures: FloatArray
    doubts: list[str]


@dataclass(frozen=True)
class IndexAndVixErrors:
    """The `Objective` of both markets: the errors of the `index`, followed by those of VIX times `weight`.

    The VIX errors are one for each quote's volatility and then one for each quote's future. That block is repeated, so
    that both markets have about as many quotes. `vix` supplies only the VIX quotes and their weights. `effort` says how
    accurately VIX is priced, and `workers` is the number of threads for the Jacobian and for any stand-in.
    """

    index: Objective
    vix: SurfaceErrors
    weight: float
    effort: Effort
    workers: int | None
    resolution = RESOLUTION

    @classmethod
    def of(
        cls,
        index: Objective,
        vix: SurfaceErrors,
        weight: float,
        seed: np.random.SeedSequence,
        workers: int | None,
    ) -> "IndexAndVixErrors":
        """Return the objective with the effort that a search needs, and this `seed` for any simulation of VIX."""
        level = _SEARCH_LEVEL if index.with_fewer_paths() is None else _MANY_PATHS_LEVEL
        effort = Effort(level=level, seed=seed, workers=workers, steps=SEARCH_STEPS)
        return cls(index, vix, weight, effort, workers)

    @property
    def rows(self) -> pd.DataFrame:
        """The index's quotes only."""
        return self.index.rows

    @property
    def maturities(self) -> FloatArray:
        return np.append(self.index.maturities, np.tile(self.vix.maturities, 2 * self._copies))

    @property
    def weights(self) -> FloatArray:
        """The weight of each error. Those of VIX make up for rounding the number of copies to a whole number."""
        rounding_ratio = len(self.rows) / len(self.vix.rows) / self._copies
        future_weights = np.ones(len(self.vix.rows))
        vix_weights = np.append(self.vix.weights, future_weights) * rounding_ratio**0.5
        return self._stacked(self.index.weights, vix_weights)

    def errors(self, model: Model) -> FloatArray:
        return self._stacked(self.index.errors(model), self._scaled_vix_errors(model, self.effort))

    def reported_errors(self, model: Model) -> FloatArray:
        """Return the index's errors only, since VIX's are reported separately."""
        return self.index.reported_errors(model)

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return the errors' derivatives in each entry of the point. VIX's are finite differences at a low effort."""
        stand_in = self.stand_in(space.model(point))
        if stand_in is not None:
            return stand_in.jacobian(space, point)

        # The level is always below that of the errors themselves. The bumps run in parallel, so each has one worker.
        level = min(self.effort.level - 1, _DERIVATIVE_LEVEL)
        effort = self.effort._replace(level=level, steps=CHEAP_STEPS, workers=1)
        base = self._scaled_vix_errors(space.model(point), effort)

        # Pieces of the curve that start after the last VIX window move no VIX price, so their columns stay 0.
        last_window_end = self.vix.maturities.max() + VIX_WINDOW
        piece_count = int(np.searchsorted((0.0, *space.knots), last_window_end))
        bumps = _bumped_models(space, point, piece_count)

        derivative = partial(self._vix_derivative, effort, base)
        columns = parallel_map(
            derivative, bumps, len(bumps), description="", workers=self.workers, progress=False
        )
        vix_jacobian = np.zeros((len(base), space.size))
        for i, column in enumerate(columns):
            vix_jacobian[:, i] = column
        return self._stacked(self.index.jacobian(space, point), vix_jacobian)

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        return self.index.fitted_rows(model)

    def fitted_vix(self, model: Model) -> tuple[pd.DataFrame, list[str]]:
        """Return the VIX quotes with the model's volatilities and futures, and any doubts about those prices.

        They are priced accurately, with random numbers that the search has not seen.
        """
        fresh_seed = child(self.effort.seed, FRESH_STREAM)
        effort = self.effort._replace(level=_FINAL_LEVEL, seed=fresh_seed, steps=None)
        priced = _priced(model, self.vix.rows, effort)
        return self.vix.rows.assign(model_vol=priced.volatilities, model_future=priced.futures), priced.doubts

    def thinned(self) -> "IndexAndVixErrors":
        effort = self.effort._replace(level=_THINNED_LEVEL, steps=CHEAP_STEPS, workers=1)
        return replace(self, index=self.index.thinned(), effort=effort)

    def with_fewer_paths(self) -> "IndexAndVixErrors | None":
        index = self.index.with_fewer_paths()
        if index is None:
            return None
        return replace(self, index=index, effort=self.effort._replace(level=_FEWER_PATHS_LEVEL))

    def stand_in(self, model: Model) -> StandIn | None:
        if not isinstance(self.index, SimulatedSurfaceErrors):
            return None
        pricer = self.index.draws.plain_pricer(model)
        if pricer is None:
            return None
        vix_market = PlainMarket(
            quotes_of(self.vix.rows), VIX_WINDOW, partial(_plain_values, pricer), self._errors_from_values
        )
        return StandIn((self.index.plain_market(pricer), vix_market), self.workers)

    def _errors_from_values(self, values: FloatArray) -> FloatArray:
        """Return VIX's part of the errors, given a row of the model's volatilities and a row of its futures."""
        volatilities, futures = values
        return np.tile(self.weight * vix_errors(self.vix.rows, volatilities, futures), self._copies)

    @property
    def _copies(self) -> int:
        """How many times the block of VIX errors is repeated."""
        return max(round(len(self.rows) / len(self.vix.rows)), 1)

    def _stacked(self, index_part: FloatArray, vix_part: FloatArray) -> FloatArray:
        """Return the index's rows of an array, followed by the copies of VIX's rows."""
        vix_copies = [vix_part for _ in range(self._copies)]
        return np.concatenate([index_part, *vix_copies])

    def _vix_derivative(self, effort: Effort, base: FloatArray, bump: CalibrationBump) -> FloatArray:
        """Return one column of VIX's Jacobian: the change in its errors from `base`, over the bump's step.

        Quotes whose VIX window ends before the bump takes effect are not priced, and their derivative is 0.
        """
        window_ends = self.vix.maturities + VIX_WINDOW
        first_row = int(np.searchsorted(window_ends, bump.unchanged_until, "right"))
        # Each array here has one row for the volatilities' errors and one for the futures'.
        bumped = self._scaled_vix_errors(bump.model, effort, first_row).reshape(2, -1)
        changes = np.zeros((2, len(self.vix.rows)))
        changes[:, first_row:] = bumped - base.reshape(2, -1)[:, first_row:]
        return changes.ravel() / bump.step

    def _scaled_vix_errors(self, model: Model, effort: Effort, first_row: int = 0) -> FloatArray:
        """Return `weight` times the `vix_errors` of the VIX quotes from `first_row` on."""
        rows = self.vix.rows.iloc[first_row:]
        priced = _priced(model, rows, effort)
        return self.weight * vix_errors(rows, priced.volatilities, priced.futures)


def _bumped_models(space: SearchSpace, point: FloatArray, piece_count: int) -> list[CalibrationBump]:
    """Return a bumped model for each entry of the point before the curve, and for the first `piece_count` pieces."""
    bumps = [CalibrationBump(model, step, 0.0) for model, step in space.parameter_bumps(point, PRICE_BUMP)]
    piece_starts = (0.0, *space.knots)
    for (model, step), start in zip(space.curve_bumps(point, piece_count), piece_starts, strict=False):
        bumps.append(CalibrationBump(model, step, start))
    return bumps


def _plain_values(pricer: PlainPricer[Model], model: Model, quotes: Quotes) -> FloatArray:
    """Return a row of VIX volatilities and a row of futures in index points, from plain Monte Carlo prices."""
    prices = pricer.vix_prices(model, quotes, VIX_WINDOW)
    volatilities = implied_volatilities(quotes, np.fmax(prices.time_values, _SMALLEST_PRICE))
    return np.array([volatilities, POINTS * prices.forwards[quotes.expiries]])


def vix_errors(rows: pd.DataFrame, volatilities: FloatArray, futures: FloatArray) -> FloatArray:
    """Return the error in each VIX quote's volatility, followed by the error in each quote's future.

    `volatilities` and `futures` are the model's, for each of the `rows`. A future's relative error is converted to a
    volatility by an at-the-money call's delta over its vega, which is about sqrt(pi / (2 T)) for a future of 1.
    """
    relative_errors = futures / rows["forward"].to_numpy() - 1
    future_errors = relative_errors * np.sqrt(math.pi / 2 / rows["maturity"].to_numpy())
    return np.append(volatilities - rows["mid_vol"].to_numpy(), future_errors)


def chosen_vix(vix: Any, index: OptionSurface, window: bool) -> tuple[pd.DataFrame, list[str]]:
    """Return the VIX quotes to fit, and notes on them. `index` is the surface of the index's own options.

    With `window`, only the quotes from 7 days to 2 years and from -0.15 to 1 in log-moneyness are kept.
    """
    _check_is_vix_of(vix, index)
    notes: list[str] = [about("VIX", note) for note in vix.notes]
    if not vix.on_vix:  # whether the surface is known to be of options on a volatility index
        notes.append(
            doubt("The second surface is treated as VIX options, although nothing in its data confirms this.")
        )
    if not window:
        return vix.quotes, notes

    try:
        quotes = vix.select(maturity=(7 / 365.25, 2), log_moneyness=(-0.15, 1)).quotes
    except InputError:
        raise InputError(
            f"No quote of {vix!r} lies in the standard window for VIX options, which has maturities from 7 days to "
            "2 years and log-moneyness from -0.15 to 1.",
            Remedy("Pass ", {"window": False}, " to use all the quotes."),
        ) from None
    if len(quotes) < len(vix.quotes):
        notes.append(
            f"The fit uses the {len(quotes):,} of {len(vix.quotes):,} VIX quotes that lie in the standard window."
        )
    return quotes, notes


def _check_is_vix_of(vix: Any, index: OptionSurface) -> None:
    """Raise InputError unless `vix` is a surface of the same day whose forwards could be the index's VIX futures.

    The dates are compared only if both surfaces have one.
    """
    if not isinstance(vix, OptionSurface):
        raise InputError(
            "vix must be an OptionSurface. Make one with read_options or OptionSurface.from_frame."
        )
    if vix.date is not None and index.date is not None and vix.date != index.date:
        raise InputError(
            f"The VIX options are from {vix.date:%Y-%m-%d}, but the index options are from {index.date:%Y-%m-%d}. "
            "Supply quotes from the same day."
        )
    future = vix.quotes["forward"].median()
    implied = POINTS * index.atm_vol().median()
    if not 1 / _MOST_FUTURE_RATIO < future / implied < _MOST_FUTURE_RATIO:
        raise InputError(
            f"The forwards of the VIX options are near {future:.4g}, which is far from the index's implied volatility "
            f"of {implied:.3g} points. Check that these are options on this index's VIX. Their column 'forward' must "
            "hold the futures prices, in index points."
        )


def vix_error_weight(
    given: float | None, index_rows: pd.DataFrame, vix_rows: pd.DataFrame
) -> tuple[float, list[str]]:
    """Return the weight of an error in a VIX volatility relative to one in the index's, and any note on it.

    The user's `given` weight comes first. By default, each market's mean squared error is in effect divided by its
    mean bid-ask spread. If a market has no spreads, a usual weight is taken, and a note says so.
    """
    if given is not None:
        return checks.number("vix_weight", given, low=0, high=1000, ends="(]"), []
    index_spread = (index_rows["ask_vol"] - index_rows["bid_vol"]).mean()
    vix_spread = (vix_rows["ask_vol"] - vix_rows["bid_vol"]).mean()
    if index_spread > 0 and vix_spread > 0:  # a market without bids and asks gives NaN, which fails this
        # The root is needed because the weight multiplies the errors before those are squared.
        return math.sqrt(index_spread / vix_spread), []
    note = (
        "The weight of the VIX options usually comes from the bid-ask spreads, but at least one of the two surfaces "
        f"has no spreads. An error in a VIX implied volatility is therefore given {_USUAL_WEIGHT} times the weight "
        "of an error for the index."
    )
    return _USUAL_WEIGHT, [note]


def later_knots(last_expiry: float, vix_rows: pd.DataFrame) -> tuple[float, ...]:
    """Return the knots that extend the curve beyond the index's last expiry, to the end of each VIX window."""
    window_ends = np.unique(vix_rows["maturity"]) + VIX_WINDOW
    return tuple(window_ends[window_ends > last_expiry + _SHORTEST_LATER_PIECE].tolist())


def _priced(model: Model, rows: pd.DataFrame, effort: Effort) -> _PricedVixRows:
    """Price the VIX quotes in `rows` under a model, at the market's log-moneyness from the model's own futures.

    The rows must be sorted by maturity. An option with almost no time value is given `_SMALLEST_PRICE`, with a doubt.
    """
    # In `quotes`, `maturities` has an entry for each expiry, `expiries` gives each option's index into those, and the
    # inner entries of `starts` are the boundaries between expiries.
    quotes = quotes_of(rows)
    # A law is the model's distribution of VIX, as a decimal, at one maturity. Its `doubt` is a sentence, or empty.
    laws = vix_pricer_for(model).laws(quotes.maturities, VIX_WINDOW, effort)
    futures = POINTS * np.array([law.future for law in laws])[quotes.expiries]

    # Find each option's time value, which is the undiscounted out-of-the-money price, as a share of its future.
    log_moneyness_by_expiry = np.split(quotes.log_moneyness, quotes.starts[1:-1])
    values_by_expiry = []
    for law, log_moneyness in zip(laws, log_moneyness_by_expiry, strict=True):
        strikes = law.future * np.exp(log_moneyness)
        values, _pricing_errors = law.time_values(strikes)
        values_by_expiry.append(values / law.future)
    time_values = np.concatenate(values_by_expiry)
    volatilities = implied_volatilities(quotes, np.fmax(time_values, _SMALLEST_PRICE))

    doubts = sorted({law.doubt for law in laws} - {""})
    worthless = int(np.sum(~(time_values > _SMALLEST_PRICE)))  # NaN counts too
    if worthless:
        doubts.append(
            f"The model gives {counted(worthless, 'VIX option')} almost no time value. To get an implied volatility, "
            f"each such value is raised to {_SMALLEST_PRICE:g} times the futures price, so the VIX error is "
            "understated."
        )
    return _PricedVixRows(volatilities, futures, doubts)
