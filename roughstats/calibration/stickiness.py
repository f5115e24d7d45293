"""`skew_stickiness`: the skew-stickiness ratio of a model, or of a market's surfaces through time.

The ratio R is defined by: change in at-the-money volatility = R * skew * change in log spot, on average. The skew is
the slope of implied volatility in log-moneyness, at the forward. A "move" is the change in the log spot from one date
to the next.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.blocks import Block, TextTable
from roughstats._results.checks import Check, failed, failures, over_rows, passed
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import formatted
from roughstats.calibration.day_pairs import (
    DEPENDENT_MOVES,
    FEWEST_MOVES,
    at_maturities,
    dominant_move_check,
    log_spot_of,
    measured_dates,
    usable_moves,
)
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.figures import smiles
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Fit, Model, as_model, warn_outside_fit
from roughstats.pricing.api import TOLERANCE
from roughstats.pricing.arguments import maturities_of
from roughstats.pricing.stickiness import model_stickiness

_USUAL_MATURITIES = (1 / 12, 0.25, 0.5, 1.0, 2.0)  # in years


class _AtTheMoney(NamedTuple):
    """One date's log spot, with its at-the-money volatility and skew at each wanted maturity, or NaN out of reach."""

    log_spot: float
    volatilities: FloatArray
    skews: FloatArray


class MarketStickiness(ResultTable):
    """The table of a market's skew-stickiness ratios, with a row for each maturity."""

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on the dates and moves that were left out."""
        return tuple(self._table_notes)

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary, which is one rounded table. If any maturity failed a check, a column marks it."""
        cells = pd.DataFrame(index=self.index)
        for name in ("ratio", "std_error", "lower", "upper"):
            cells[name] = formatted(self[name], "{:z.2f}")
        cells["moves"] = self["moves"]
        if not self["reliable"].all():
            cells["checks"] = self["reliable"].map({True: "", False: "failed"})
        heading = (
            "The skew-stickiness ratio, which is 1 if each strike keeps its implied volatility, and about H + "
            "3/2 in a rough model:"
        )
        yield TextTable(cells.rename(index=smiles.tenor).reset_index(), heading=heading)


def skew_stickiness(
    source: Model | Fit | Mapping[Any, OptionSurface],
    maturity: ArrayLike | None = None,
    *,
    tolerance: float = TOLERANCE,
    rng: Seed = 0,
) -> Any:
    """Return the skew-stickiness ratio, which measures how at-the-money volatility moves with the spot.

    The ratio is the average change in at-the-money implied volatility per unit of log return, divided by the
    at-the-money skew. It is 0 if the smile moves with the spot, and 1 if each strike keeps its implied volatility.
    At short maturities it is about H + 3/2 in a rough model, and 2 in a smooth model.

    Parameters
    ----------
    source : model, Calibration, or mapping from dates to OptionSurface
        A model, or the market's surfaces as returned by `read_surfaces`. The surfaces' forwards must be in the
        market's units, and not normalised to 1.
    maturity : array_like, optional
        The maturities, in years. The default is 1, 3, 6, 12 and 24 months. Each date's surface is interpolated to
        these maturities.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation it is
        a standard error, by default 5e-4 (1e-3 for the quadratic model).
    rng : int, Generator or None, default 0
        The seed of any simulation.

    Returns
    -------
    ndarray or DataFrame
        For a model, an array with the ratio at each maturity. For surfaces, a table with a row for each maturity.
        Its columns are the `ratio`, its `std_error`, the `lower` and `upper` ends of its 95% interval, the number
        of `moves` from one date to the next, and whether the estimate is `reliable`. The table also has `checks`,
        `summary()`, `plot()` and `notes`.

    References
    ----------
    Bergomi (2009). Smile dynamics IV. Risk.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.Heston(v0=0.117, kappa=3.37, theta=0.048, nu=1.99, rho=-0.68)
    >>> round(float(rs.skew_stickiness(model, 1.0)), 3)
    1.712
    """
    wanted = maturities_of(_USUAL_MATURITIES if maturity is None else maturity)
    distinct, positions = np.unique(wanted, return_inverse=True)
    if isinstance(source, Mapping):
        return _market_stickiness(source, distinct, keep_empty_rows=maturity is not None)
    if isinstance(source, OptionSurface):
        raise InputError(
            "One surface does not show how implied volatility moves. Pass the surfaces of many dates, as "
            "returned by read_surfaces."
        )
    warn_outside_fit(source, distinct)
    ratios = model_stickiness(as_model(source), distinct, tolerance, rng)
    return ratios[positions].reshape(wanted.shape)[()]  # in the shape of `maturity`, which may be a scalar


def _market_stickiness(
    surfaces: Mapping[Any, OptionSurface], maturities: FloatArray, keep_empty_rows: bool
) -> MarketStickiness:
    """Estimate the ratio at each of these increasing maturities, from a market's surfaces by date.

    A maturity that too few dates reach has no ratio. Its row is dropped unless `keep_empty_rows`, which is for
    maturities that the user asked for. Raises InputError if no maturity has a ratio.
    """
    dates, days, date_notes = measured_dates(
        surfaces, partial(_at_the_money, maturities=maturities), job="The skew-stickiness ratio", exact=False
    )
    log_spots = np.array([day.log_spot for day in days])
    volatilities = np.array([day.volatilities for day in days])  # (date, maturity)
    skews = np.array([day.skews for day in days])
    moves, move_notes = usable_moves(dates, log_spots, volatilities)

    rows = []
    checks_by_maturity = []
    for i, maturity in enumerate(maturities):
        row, checks = _estimated_ratio(
            volatility_changes=np.diff(volatilities[:, i]), skews=skews[:-1, i], moves=moves
        )
        if keep_empty_rows or np.isfinite(row["ratio"]):
            rows.append({"maturity": maturity} | row | {"reliable": not failures(checks)})
            checks_by_maturity.append((smiles.tenor(maturity), checks))
    if not any(np.isfinite(row["ratio"]) for row in rows):
        raise InputError(
            "Too few dates have expiries on both sides of these maturities. Choose maturities that lie between "
            "the quoted expiries."
        )
    table = MarketStickiness(pd.DataFrame(rows).set_index("maturity"))
    # Each of the table's checks passes only if it passes at every maturity.
    all_checks = over_rows(checks_by_maturity, noun="maturities")
    return table.described_by(draw=smiles.stickiness, checks=all_checks, notes=date_notes + move_notes)


def _at_the_money(surface: OptionSurface, maturities: FloatArray) -> _AtTheMoney:
    """Return a surface's log spot, and its at-the-money volatility and skew interpolated to these maturities.

    Both are NaN at a maturity that lies more than slightly outside the surface's expiries. Raises InputError unless
    it has a skew at two expiries or more.
    """
    quoted_skews = surface.atm_skew()
    if len(quoted_skews) < 2:
        raise InputError("Each date needs an at-the-money skew at two or more expiries.")
    expiries = quoted_skews.index.to_numpy()
    quoted = np.column_stack([surface.atm_vol()[expiries], quoted_skews])
    volatilities, skews = at_maturities(expiries, quoted, maturities).T
    return _AtTheMoney(log_spot_of(surface), volatilities, skews)


def _estimated_ratio(
    volatility_changes: FloatArray, skews: FloatArray, moves: FloatArray
) -> tuple[dict[str, float], list[Check]]:
    """Return one maturity's row of the table (the ratio, its error and 95% interval), and its checks.

    Each array has an entry for each move, which is skipped if any is NaN. `skews` are those before the move. Bergomi's
    estimator is sum(volatility change * move) / sum(skew * move^2). Noise in a day's skew averages out of it, whereas
    it would shrink a least-squares estimate. With too few moves, the estimates are NaN and a check fails.
    """
    is_known = np.isfinite(volatility_changes + skews + moves)
    count = int(is_known.sum())
    if count < FEWEST_MOVES:
        row = dict.fromkeys(("ratio", "std_error", "lower", "upper"), np.nan) | {"moves": count}
        return row, [
            failed(
                "enough moves",
                "Too few dates have expiries around this maturity, so its ratio cannot be estimated.",
            )
        ]

    numerators = (volatility_changes * moves)[is_known]
    denominators = (skews * moves**2)[is_known]
    ratio = numerators.sum() / denominators.sum()

    # By the delta method, the ratio's error is the sum of these terms.
    influence = (numerators - ratio * denominators) / denominators.sum()
    std_error, degrees_of_freedom = sum_std_error(influence, memory=DEPENDENT_MOVES)
    half_width = stdtrit(degrees_of_freedom, 0.975) * std_error
    row = {
        "ratio": ratio,
        "std_error": std_error,
        "lower": ratio - half_width,
        "upper": ratio + half_width,
        "moves": count,
    }
    advice = "Look for a wrong forward or a skew that changes sign, or supply more dates."
    dominance = dominant_move_check(denominators, what="the ratio's standard error", advice=advice)
    return row, [passed("enough moves", f"The estimate uses {count:,} moves between dates."), dominance]
