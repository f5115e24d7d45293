"""What a calibration minimises: the errors in a surface's implied volatilities, or in its at-the-money skews.

An error is the model's value less the market's. The objectives here are for families that are priced without
simulation. A `SearchSpace` turns the optimiser's vector, called a point, into a model. A point holds the free
parameters, then the entries of any clock (a change of time), and then the logs of the forward variance curve's pieces.

The space's `knots` are the times at which the pieces end, and `first_piece` is their first index in a point. A bump is
a pair of a model in which one entry of the point has moved, and the signed step by which it moved.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.remedies import Remedy
from roughstats.calibration.parameters import PRICE_BUMP, SearchSpace
from roughstats.calibration.stand_in import StandIn
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.pricing import black
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.pricer import CandidatePrices
from roughstats.pricing.quotes import Quotes

# The pricing error that is allowed in an implied volatility: in a fit, and while only comparing starting points.
_TOLERANCE = 2e-6
_THINNED_TOLERANCE = 1e-4
_THINNED_STRIKES = 9  # for each expiry, while comparing starting points


class Objective(Protocol):
    """The errors whose weighted squares a search minimises."""

    @property
    def rows(self) -> pd.DataFrame:
        """The market's quotes or skews, sorted by maturity."""

    @property
    def weights(self) -> FloatArray:
        """The factor by which each error is multiplied before it is squared."""

    @property
    def maturities(self) -> FloatArray:
        """The maturity to which each error belongs."""

    @property
    def resolution(self) -> float:
        """The relative gain in cost below which a search would only fit simulation noise; 0 without simulation."""

    def errors(self, model: Model) -> FloatArray:
        """Return the unweighted errors. A simulation uses the same random numbers at every call."""

    def reported_errors(self, model: Model) -> FloatArray:
        """Return the errors to report. A simulation uses random numbers that the search has not seen."""

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return the derivatives of `errors`, with a row for each error and a column for each entry of the point."""

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        """Return `rows` with a column for the model's values."""

    def thinned(self) -> "Objective":
        """Return a cheaper objective with nearly the same minimum, for comparing starting points."""

    def with_fewer_paths(self) -> "Objective | None":
        """Return the same errors from far fewer simulated paths, or None if there is no such saving."""

    def stand_in(self, model: Model) -> StandIn | None:
        """Return a cheap approximation to the errors of models near this one, or None if its family has none."""


@dataclass(frozen=True)
class SurfaceErrors:
    """The `Objective` of a surface's implied volatilities.

    `rows` are the quotes, sorted by maturity, and `weights` has an entry for each. `tolerance` is the pricing error
    that is allowed in a volatility.
    """

    rows: pd.DataFrame
    weights: FloatArray
    tolerance: float = _TOLERANCE
    resolution = 0.0

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @classmethod
    def weighted(cls, rows: pd.DataFrame, weighting: str) -> "SurfaceErrors":
        """Return the objective of these quotes, with weights that are scaled to a mean square of 1.

        `weighting` is "equal", "spread" (inversely to the bid-ask spread) or "vega" (in proportion to vega).
        """
        checks.one_of("weights", weighting, ("equal", "spread", "vega"))
        if weighting == "spread":
            weights = _inverse_spreads(rows)
        elif weighting == "vega":
            weights = _vegas(rows)
        else:
            weights = np.ones(len(rows))
        return cls(rows, weights / np.sqrt(np.mean(weights**2)))

    @cached_property
    def _quotes(self) -> Quotes:
        return quotes_of(self.rows)

    @cached_property
    def _mids(self) -> FloatArray:
        return self.rows["mid_vol"].to_numpy()

    @cached_property
    def _cache(self) -> dict[str, tuple[Model, CandidatePrices]]:
        return {}

    def _priced(self, model: Model) -> CandidatePrices:
        """Price the quotes under a model. The pricer's result gives both the volatilities and their derivatives.

        The latest result is cached, since a search asks for the Jacobian where it has just asked for the errors.
        """
        cached = self._cache.get("latest")
        if cached is not None:
            cached_model, priced = cached
            if cached_model is model:
                return priced
        # `trial` is the pricer's entry point for a search's candidate models.
        priced = pricer_for(model).trial(self._quotes, self.tolerance)
        self._cache["latest"] = (model, priced)
        return priced

    def errors(self, model: Model) -> FloatArray:
        return self._priced(model).volatilities - self._mids

    def reported_errors(self, model: Model) -> FloatArray:
        return self.errors(model)

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return the errors' derivatives in each entry of the point.

        They come from the pricer if it can give them, and otherwise from finite differences.
        """
        priced = self._priced(space.model(point))
        jacobian: FloatArray | None
        if space.clock:  # the clock's linearisation applies the chain rule through the change of time
            jacobian = space.linearised(point).error_jacobian(priced)
        else:
            fits_curve = bool(space.knots)
            jacobian = priced.volatility_jacobian(space.parameter_bumps(point), by_piece=fits_curve)
        if jacobian is None:
            return _finite_difference_jacobian(self, space, point)
        # The pricer differentiates in the curve's pieces, but the point holds their logs.
        jacobian[:, space.first_piece :] *= np.exp(point[space.first_piece :])
        return jacobian

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        return self.rows.assign(model_vol=self.rows["mid_vol"] + self.errors(model))

    def with_fewer_paths(self) -> None:
        return None

    def stand_in(self, model: Model) -> None:
        return None

    def thinned(self) -> "SurfaceErrors":
        """Return a cheaper objective, with a few evenly spaced quotes of each expiry and a looser pricing tolerance.

        Each kept quote is weighted by the number that it stands for, so that the expiries keep their balance.
        """
        kept_by_expiry = []
        counts_by_expiry = []
        for indices in self.rows.groupby("maturity").indices.values():
            positions = np.linspace(0, len(indices) - 1, _THINNED_STRIKES).round().astype(int)
            chosen = indices[np.unique(positions)]
            kept_by_expiry.append(chosen)
            counts_by_expiry.append(np.full(len(chosen), len(indices) / len(chosen)))
        kept = np.concatenate(kept_by_expiry)
        stands_for = np.concatenate(counts_by_expiry)
        # The root is needed because weights multiply the errors before those are squared.
        weights = self.weights[kept] * np.sqrt(stands_for / stands_for.mean())
        return SurfaceErrors(self.rows.iloc[kept], weights, _THINNED_TOLERANCE)


def _inverse_spreads(rows: pd.DataFrame) -> FloatArray:
    """Return 1 over each quote's bid-ask spread in volatility, or raise InputError if a spread is missing."""
    spreads = (rows["ask_vol"] - rows["bid_vol"]).to_numpy()
    if not np.isfinite(spreads).all():
        raise InputError(
            "Some quotes have no bid or no ask, so the quotes cannot be weighted by their bid-ask spreads.",
            Remedy("Pass ", {"weights": "equal"}, " or ", {"weights": "vega"}, "."),
        )
    # The floor keeps a locked quote, whose bid equals its ask, from dominating the fit.
    least_spread = max(np.median(spreads) / 4, 1e-6)
    return 1 / np.maximum(spreads, least_spread)


def _vegas(rows: pd.DataFrame) -> FloatArray:
    """Return each quote's Black vega at its mid volatility, undiscounted and over sqrt(forward * strike)."""
    root_maturities = np.sqrt(rows["maturity"].to_numpy())
    total_volatilities = rows["mid_vol"].to_numpy() * root_maturities
    return root_maturities * black.normalised_vegas(rows["log_moneyness"].to_numpy(), total_volatilities)


def volatility_rmse(rows: pd.DataFrame) -> float:
    """Return the unweighted root mean square of `model_vol` less `mid_vol`."""
    return float(np.sqrt(np.mean((rows["model_vol"] - rows["mid_vol"]) ** 2)))


def quotes_of(rows: pd.DataFrame) -> Quotes:
    """Return the log-moneyness and maturity of these rows, grouped by expiry as a pricer takes them.

    The rows must be sorted by maturity, so that the pricer's results are in their order.
    """
    return Quotes.grouped(rows["log_moneyness"].to_numpy(), rows["maturity"].to_numpy())[0]


@dataclass(frozen=True)
class SkewErrors:
    """The `Objective` of at-the-money skews, with equal weights. `rows` has the columns maturity and skew.

    The rows must be in order of maturity.
    """

    rows: pd.DataFrame
    resolution = 0.0

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @property
    def weights(self) -> FloatArray:
        return np.ones(len(self.rows))

    def errors(self, model: Model) -> FloatArray:
        return model_skews(model, self.maturities) - self.rows["skew"].to_numpy()

    def reported_errors(self, model: Model) -> FloatArray:
        return self.errors(model)

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        return _finite_difference_jacobian(self, space, point)

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        return self.rows.assign(model_skew=self.rows["skew"] + self.reported_errors(model))

    def with_fewer_paths(self) -> None:
        return None

    def stand_in(self, model: Model) -> None:
        return None

    def thinned(self) -> "SkewErrors":
        return self


def model_skews(model: Model, maturities: FloatArray) -> FloatArray:
    """Return a model's at-the-money skews at these maturities, which must increase. A simulation uses the seed 0."""
    pricer = pricer_for(model)
    at_the_money, _ = Quotes.grouped(np.zeros(len(maturities)), maturities)
    skews, _ = pricer.skews(at_the_money, pricer.tolerance, rng=0)
    return skews


def _finite_difference_jacobian(objective: Objective, space: SearchSpace, point: FloatArray) -> FloatArray:
    """Return the derivatives of the objective's errors by one-sided differences, with a column for each entry."""
    base = objective.errors(space.model(point))
    bumps = [
        *space.parameter_bumps(point, size=PRICE_BUMP),
        *space.curve_bumps(point, count=len(space.knots)),
    ]
    return np.column_stack([(objective.errors(bumped) - base) / step for bumped, step in bumps])
