"""What a calibration minimises: the errors of a surface's volatilities, or of its skews."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.remedies import Remedy
from roughstats.calibration.parameters import NUDGE, Space
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.pricing import black
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.pricer import Trial
from roughstats.pricing.quotes import Quotes

_TOLERANCE = 2e-6
_HASTY_TOLERANCE = 1e-4  # for comparing starts
_THINNED = 9


class Objective(Protocol):
    @property
    def rows(self) -> pd.DataFrame: ...

    @property
    def weights(self) -> FloatArray: ...

    @property
    def maturities(self) -> FloatArray:
        """Each error's."""

    @property
    def resolution(self) -> float:
        """The relative gain in cost below which a search would only fit its own draws."""

    def errors(self, model: Model) -> FloatArray: ...

    def reported_errors(self, model: Model) -> FloatArray:
        """On draws that the search has not seen, if there are any."""

    def jacobian(self, space: Space, point: FloatArray) -> FloatArray: ...

    def fitted_rows(self, model: Model) -> pd.DataFrame: ...

    def thinned(self) -> "Objective":
        """A cheaper one with nearly the same minimum, for comparing starts."""

    def lighter(self) -> "Objective | None":
        """The same errors from far fewer draws, if they are simulated."""


@dataclass(frozen=True)
class SurfaceErrors:
    """`rows` are sorted by maturity."""

    rows: pd.DataFrame
    weights: FloatArray
    tolerance: float = _TOLERANCE
    resolution = 0.0

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @classmethod
    def weighted(cls, rows: pd.DataFrame, weights: str) -> "SurfaceErrors":
        checks.one_of("weights", weights, ("equal", "spread", "vega"))
        values = np.ones(len(rows))
        if weights == "spread":
            spreads = (rows["ask_vol"] - rows["bid_vol"]).to_numpy()
            if not np.isfinite(spreads).all():
                raise InputError(
                    "Weighting by the spread needs a bid and an ask for every quote.",
                    Remedy("Pass ", {"weights": "equal"}, " or ", {"weights": "vega"}, "."),
                )
            values = 1 / np.maximum(
                spreads, max(np.median(spreads) / 4, 1e-6)
            )  # a locked quote must not rule the fit
        elif weights == "vega":
            roots = np.sqrt(rows["maturity"].to_numpy())
            values = roots * black.normalised_vegas(
                rows["log_moneyness"].to_numpy(), rows["mid_vol"].to_numpy() * roots
            )
        return cls(rows, values / np.sqrt(np.mean(values**2)))

    @cached_property
    def _quotes(self) -> Quotes:
        return quotes_of(self.rows)

    @cached_property
    def _mids(self) -> FloatArray:
        return self.rows["mid_vol"].to_numpy()

    @cached_property
    def _latest(self) -> dict[str, tuple[Model, Trial]]:
        return {}

    def _trial(self, model: Model) -> Trial:
        """A search asks for the slopes where it has just asked for the errors."""
        latest = self._latest.get("trial")
        if latest is None or latest[0] is not model:
            latest = self._latest["trial"] = model, pricer_for(model).trial(self._quotes, self.tolerance)
        return latest[1]

    def errors(self, model: Model) -> FloatArray:
        return self._trial(model).volatilities - self._mids

    def reported_errors(self, model: Model) -> FloatArray:
        return self.errors(model)

    def jacobian(self, space: Space, point: FloatArray) -> FloatArray:
        trial = self._trial(space.model(point))
        jacobian: FloatArray | None
        if space.clock:
            jacobian = space.linearised(point).error_slopes(trial)
        else:
            jacobian = trial.slopes(space.nudges(point), bool(space.knots))
        if jacobian is None:
            return _by_differences(self, space, point)
        jacobian[:, space.first_piece :] *= np.exp(point[space.first_piece :])
        return jacobian

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        return self.rows.assign(model_vol=self.rows["mid_vol"] + self.errors(model))

    def lighter(self) -> None:
        return None

    def thinned(self) -> "SurfaceErrors":
        groups = self.rows.groupby("maturity").indices.values()
        picks = [
            each[np.unique(np.linspace(0, len(each) - 1, _THINNED).round().astype(int))] for each in groups
        ]
        shares = np.concatenate(
            [np.full(len(few), len(each) / len(few)) for few, each in zip(picks, groups, strict=True)]
        )
        kept = np.concatenate(picks)
        weights = self.weights[kept] * np.sqrt(shares / shares.mean())
        return SurfaceErrors(self.rows.iloc[kept], weights, _HASTY_TOLERANCE)


def volatility_rmse(rows: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((rows["model_vol"] - rows["mid_vol"]) ** 2)))


def quotes_of(rows: pd.DataFrame) -> Quotes:
    return Quotes.grouped(rows["log_moneyness"].to_numpy(), rows["maturity"].to_numpy())[0]


@dataclass(frozen=True)
class SkewErrors:
    """`rows` has maturity and skew."""

    rows: pd.DataFrame
    resolution = 0.0

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @property
    def weights(self) -> FloatArray:
        return np.ones(len(self.rows))

    def errors(self, model: Model) -> FloatArray:
        return model_skews(model, self.rows["maturity"].to_numpy()) - self.rows["skew"].to_numpy()

    def reported_errors(self, model: Model) -> FloatArray:
        return self.errors(model)

    def jacobian(self, space: Space, point: FloatArray) -> FloatArray:
        return _by_differences(self, space, point)

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        return self.rows.assign(model_skew=self.rows["skew"] + self.reported_errors(model))

    def lighter(self) -> None:
        return None

    def thinned(self) -> "SkewErrors":
        return self


def model_skews(model: Model, maturities: FloatArray) -> FloatArray:
    """At increasing maturities."""
    pricer = pricer_for(model)
    return pricer.skews(Quotes.grouped(np.zeros(len(maturities)), maturities)[0], pricer.tolerance, 0)[0]


def _by_differences(objective: Objective, space: Space, point: FloatArray) -> FloatArray:
    base = objective.errors(space.model(point))
    nudges = [*space.nudges(point, NUDGE), *space.curve_nudges(point, len(space.knots))]
    return np.column_stack([(objective.errors(other) - base) / move for other, move in nudges])
