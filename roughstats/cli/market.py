"""The forwards and discount factors of `roughstats price`: a saved fit's market, changed only where flags say so."""

from typing import TYPE_CHECKING, NamedTuple

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import guess
from roughstats.cli.printing import add_notes, say_last

if TYPE_CHECKING:
    from roughstats.calibration.result import Calibration

USUAL_SPOT = 100.0


class MarketCurves(NamedTuple):
    """The forward price and the discount factor at each maturity."""

    forwards: FloatArray
    discounts: FloatArray


def market_for(
    fit: "Calibration | None",
    times: FloatArray,
    spot: float | None,
    rate: float | None,
    dividend: float | None,
) -> MarketCurves:
    """Return the forwards and discount factors at the maturities `times`, in years.

    `spot`, `rate` and `dividend` are the flags, with continuous annual rates. Each that is None is taken from the saved
    `fit`'s market. Without such a market the spot is 100, and the rates are 0. Using the fit's market also adds lines
    to the command's output that say so.
    """
    import numpy as np

    from roughstats._arguments import checks
    from roughstats.pricing.arguments import checked_rate

    # A forward is spot_level * dividend_discounts / discounts. Start with no rates and no dividends.
    spot_level = USUAL_SPOT
    discounts = np.ones(len(times))
    dividend_discounts = np.ones(len(times))
    has_rates = True  # it is False only for a fit's market whose discount factors are all 1

    # Take them from the fit's market. Its first forward, at time 0, is the spot. If all its forwards are 1, the
    # surface was quoted by moneyness and has no market. A fit to skews alone gives None.
    forwards = None if fit is None else fit._forwards_from_today(np.append(0, times))
    if fit is not None and forwards is not None and (forwards != 1).any():
        spot_level = float(forwards[0])
        discounts = fit.discount(times)
        has_rates = bool((discounts != 1).any())
        dividend_discounts = forwards[1:] * discounts / spot_level
        say_last(
            "Forwards and discount factors come from the fit's market, except where a flag changes them."
        )
        if not has_rates and rate is None:
            add_notes(
                [guess("The fit's market has no rates, so prices are not discounted unless you give --rate.")]
            )

    # Each flag replaces its own part.
    if spot is not None:
        spot_level = checks.number("--spot", spot, low=0, ends="()")
    if rate is not None:
        discounts = np.exp(-checked_rate("--rate", rate) * times)
        if not has_rates:  # the market's forwards hold this rate already, and must not change
            dividend_discounts = dividend_discounts * discounts
    if dividend is not None:
        dividend_discounts = np.exp(-checked_rate("--dividend", dividend) * times)
    return MarketCurves(spot_level * dividend_discounts / discounts, discounts)
