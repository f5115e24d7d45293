"""`OptionSurface`: one day's implied volatilities, and what can be measured from them without a model.

Log-moneyness is log(strike / forward). The at-the-money skew is the slope of implied volatility in log-moneyness, at
the forward.

The base class `Result` builds the summary from `_blocks`, the verdict `reliable` from `_checks`, and JSON from
`_fields`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from roughstats._arguments import checks
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.figures import smiles
from roughstats.figures.canvas import Target
from roughstats.market.arbitrage import arbitrage_check, arbitrage_text, static_arbitrage
from roughstats.market.power_law import has_power_law, power_law
from roughstats.market.smiles import atm_skews, atm_volatilities, swap_total_variances
from roughstats.models.curves import ForwardVariance
from roughstats.pricing.arguments import LONGEST_MATURITY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["maturity", "strike", "forward", "discount", "log_moneyness", "bid_vol", "ask_vol", "mid_vol"]
Range = tuple[float, float]
STANDARD_MATURITIES = (7 / 365.25, 2.0)
STANDARD_DEVIATIONS = (-3.0, 1.5)
_RANGE_TOLERANCE = 1e-9  # so that rounding does not drop a quote at the very end of a selected range

# Values beyond these limits are taken as a sign that a column is in the wrong units.
PERCENT_ABOVE = 3.0  # a median implied volatility above this is in percent
_LEAST_TYPICAL_VOLATILITY = 0.005  # a median below this was probably divided by 100 once too often
_SHORTEST_MATURITY_IF_DAYS = 7  # if no maturity is below this, they are probably days
_MOST_TYPICAL_LOG_MONEYNESS = 2.5  # for the median quote: a strike about 12 times from the forward
_MOST_LOG_MONEYNESS = 30  # for any quote


@dataclass(frozen=True, repr=False, eq=False)
class OptionSurface(Result):
    """The implied volatilities of one underlying's options on one day.

    Create a surface with `read_options` or `OptionSurface.from_frame`.

    Attributes
    ----------
    quotes : DataFrame
        One row for each option. The columns are `maturity` in years, `strike`, `forward`, `discount` and
        `log_moneyness`, and the implied volatilities `bid_vol`, `ask_vol` and `mid_vol` as decimals. There is also a
        column `expiry` if the expiry dates are known.
    date : Timestamp or None
        The quote date.
    time : Timestamp or None
        The time of the quotes, in the market's local time.
    exercise : str
        The exercise style, "american" or "european". In both cases the volatilities are those of European options.
    on_vix : bool
        Whether the underlying is a volatility index.
    notes : tuple of str
        Notes on what was read, assumed or dropped, and on anything doubtful.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> surface.standard_window()
    OptionSurface(4,474 quotes, 42 expiries, 7 d to 1.85 y)
    """

    quotes: pd.DataFrame
    date: pd.Timestamp | None = None
    notes: tuple[str, ...] = ()
    exercise: str = "european"
    on_vix: bool = False
    time: pd.Timestamp | None = None

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, date: Any = None) -> OptionSurface:
        """Make a surface from implied volatilities that you already have.

        Parameters
        ----------
        frame : DataFrame
            The quotes, with the columns `maturity` in years, `log_moneyness`, and `mid_vol` as a decimal. The other
            columns of `quotes` are optional. A row is dropped, with a note, if one of the three required values is
            missing, or if its maturity or volatility is not positive. A column that seems to be in other units raises
            an InputError.
        date : str or date, optional
            The quote date. A joint fit to options and a history ignores any history after this date.

        Returns
        -------
        OptionSurface
        """
        needed = ["maturity", "log_moneyness", "mid_vol"]
        if hasattr(frame, "to_pandas"):  # as a Polars or Arrow table has
            frame = frame.to_pandas()
        if not isinstance(frame, pd.DataFrame) or not set(needed) <= set(frame.columns):
            raise InputError(
                "The DataFrame needs the columns maturity, log_moneyness and mid_vol. To read a file, use "
                "read_options."
            )

        # Bring the frame into the standard columns. Maturities that are durations become years. Without a forward or a
        # discount factor, 1 is used.
        frame = frame.assign(maturity=checks.in_years(frame["maturity"]))
        try:
            quotes = frame.reindex(columns=COLUMNS).astype(float).fillna({"forward": 1.0, "discount": 1.0})
        except (TypeError, ValueError):
            raise InputError(f"The columns {checks.listing(COLUMNS)} must hold numbers.") from None
        if "expiry" in frame:
            quotes["expiry"] = frame["expiry"].to_numpy()

        # Keep the usable quotes, in order, and fill in any missing strikes.
        usable = np.isfinite(quotes[needed]).all(axis=1) & (quotes["maturity"] > 0) & (quotes["mid_vol"] > 0)
        quotes = quotes[usable].sort_values(["maturity", "log_moneyness"], ignore_index=True)
        _check_units(quotes)
        quotes["strike"] = quotes["strike"].fillna(quotes["forward"] * np.exp(quotes["log_moneyness"]))

        notes = []
        dropped = int((~usable).sum())
        if dropped:
            notes.append(f"Dropped {counted(dropped, 'quote')} with a missing or non-positive value.")
        quote_date = None if date is None else pd.Timestamp(date).normalize()
        return cls(quotes, quote_date, tuple(notes))

    def select(
        self,
        maturity: Range | None = None,
        log_moneyness: Range | None = None,
        deviations: Range | None = None,
    ) -> OptionSurface:
        """Return a surface with only the quotes that lie within every range that is given, ends included.

        Parameters
        ----------
        maturity : (float, float), optional
            A range of maturities, in years.
        log_moneyness : (float, float), optional
            A range of log(strike / forward).
        deviations : (float, float), optional
            A range of log-moneyness in standard deviations, that is, divided by the at-the-money volatility times
            the square root of the maturity.

        Returns
        -------
        OptionSurface
        """
        atm_vol = self.atm_vol()
        maturities = self.quotes["maturity"].to_numpy()
        k = self.quotes["log_moneyness"].to_numpy()
        standard_deviations = np.interp(maturities, atm_vol.index, atm_vol.to_numpy()) * np.sqrt(maturities)

        keep = np.ones(len(self.quotes), dtype=bool)
        selections = ((maturities, maturity), (k, log_moneyness), (k / standard_deviations, deviations))
        for values, ends in selections:
            if ends is None:
                continue
            if np.shape(ends) != (2,):
                raise InputError(f"Each range of a selection must be a pair (low, high); got {ends!r}.")
            keep &= (ends[0] - _RANGE_TOLERANCE <= values) & (values <= ends[1] + _RANGE_TOLERANCE)
        if not keep.any():
            raise InputError(f"No quote of {self!r} lies in the selection. Widen the ranges.")
        return replace(self, quotes=self.quotes[keep].reset_index(drop=True))

    def standard_window(self) -> OptionSurface:
        """Return the quotes from seven days to two years, and from -3 to 1.5 standard deviations of moneyness."""
        return self.select(maturity=STANDARD_MATURITIES, deviations=STANDARD_DEVIATIONS)

    def atm_vol(self) -> pd.Series:
        """Return the at-the-money volatility by maturity.

        The mid volatility is interpolated at the forward. If all quotes lie on one side of the forward, the nearest
        quote is used.
        """
        return atm_volatilities(self.quotes)

    def atm_skew(self) -> pd.Series:
        """Return the at-the-money skew by maturity: the slope, at the forward, of a polynomial through nearby quotes.

        An expiry is left out unless it has three strikes or more, with some on each side of the forward.
        """
        return atm_skews(self.quotes)

    def skew_power_law(self) -> tuple[float, float]:
        """Return (c, exponent) of the fitted power law skew = c T^exponent, where T is the maturity.

        The power law only describes the skew. Its exponent should not be read as an estimate of H.
        """
        return power_law(self.atm_skew())

    def forward_variance(self) -> ForwardVariance:
        """Return the piecewise flat `ForwardVariance` curve that the surface's variance swaps imply.

        Each swap is priced by Fukasawa's formula, with the smile taken as flat beyond the quoted strikes. The swaps'
        total variances are then made to rise with maturity, so that the curve is positive.
        """
        # An expiry whose strikes stop too soon takes its neighbours' ratio of swap to at-the-money variance.
        swaps = swap_total_variances(self.quotes)
        totals = isotonic_regression(swaps.to_numpy()).x  # the nearest sequence that never falls
        # An expiry that adds no variance joins the next piece, so that no piece is zero.
        kept = np.flatnonzero(np.diff(totals, prepend=0) > 0)
        maturities = swaps.index.to_numpy()[kept]
        forward_variances = np.diff(totals[kept], prepend=0) / np.diff(maturities, prepend=0)
        # Each forward variance holds from the maturity before it up to its own.
        return ForwardVariance(tuple(maturities), tuple(forward_variances))

    def arbitrage(self) -> pd.DataFrame:
        """Return a row for each spread of neighbouring quotes that has a negative price at mid quotes.

        `kind` is "call", "put", "butterfly" or "calendar". `size` is the profit as a share of the forward, and
        `beyond_spread` says whether a profit remains after trading at bid and ask prices. Calendar spreads of VIX
        options are left out, because each expiry has a different underlying future.
        """
        arbitrages = static_arbitrage(self.quotes)
        if self.on_vix:
            return arbitrages[arbitrages["kind"] != "calendar"].reset_index(drop=True)
        return arbitrages

    @cached_property
    def _checks(self) -> list[Check]:
        return [arbitrage_check(self.arbitrage(), len(self.quotes))]

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the summary: the level and skew of volatility, any arbitrage, and a table by expiry."""
        volatilities = self.atm_vol()
        skews = self.atm_skew()
        sentence = (
            f"{self!r} has at-the-money volatility from {volatilities.min():.1%} to {volatilities.max():.1%}."
        )
        if has_power_law(skews):  # two skews or more, of one sign; it says nothing of how well the law fits
            coefficient, exponent = power_law(skews)
            sentence += f" At maturity T, the skew is about {coefficient:.3f} T^{exponent:.3f}."
        yield answer(sentence)  # shown at every level of detail
        has_bid_ask = bool(self.quotes["bid_vol"].notna().any())
        yield Sentence(arbitrage_text(self.arbitrage(), has_bid_ask))
        yield TextTable(self._table(), Depth.FULL)  # the deepest level of detail

    def _table(self) -> pd.DataFrame:
        """Return each expiry's number of quotes, at-the-money volatility and skew, formatted for the summary."""
        columns = {
            "quotes": self.quotes.groupby("maturity").size(),
            "at-the-money volatility": self.atm_vol().map("{:.1%}".format),
            "skew": formatted(self.atm_skew().reindex(self.atm_vol().index), "{:z.2f}"),
        }
        return pd.DataFrame(columns).rename(index=smiles.tenor).reset_index(names="maturity")

    def plot(self, ax: Target = None) -> Figure:
        """Draw the smiles, and the skew's term structure.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One Axes for each panel, or a single Axes whose area is divided among the panels. By default a new figure
            is created.

        Returns
        -------
        Figure
        """
        skews = self.atm_skew()
        fitted_law = power_law(skews) if has_power_law(skews) else None
        return smiles.surface(self.quotes, "mid_vol", skews, fitted_law, ax)

    def _fields(self) -> dict[str, Any]:
        return self._attributes(*(each.name for each in fields(self)))

    def __repr__(self) -> str:
        maturities = self.quotes["maturity"]
        span = f"{smiles.tenor(maturities.min())} to {smiles.tenor(maturities.max())}"
        expiries = counted(maturities.nunique(), "expiry", "expiries")
        return f"OptionSurface({counted(len(maturities), 'quote')}, {expiries}, {span})"


def _check_units(quotes: pd.DataFrame) -> None:
    """Raise InputError if there are no quotes, or if a column seems to be in the wrong units.

    Volatilities must be decimals, maturities must be in years, and moneyness must be log(strike / forward).
    """
    if quotes.empty:
        raise InputError("There is no quote with a positive maturity and volatility. Check the columns.")

    typical = quotes["mid_vol"].median()
    if not _LEAST_TYPICAL_VOLATILITY < typical <= PERCENT_ABOVE:
        if typical > 1:
            remedy = "The values seem to be in percent, so divide by 100."
        else:
            remedy = "Check whether values that were already decimals were divided by 100."
        raise InputError(
            f"The median implied volatility is {typical:g}, but volatilities must be decimals such as 0.2. "
            f"{remedy}"
        )

    shortest = quotes["maturity"].min()
    longest = quotes["maturity"].max()
    if longest > LONGEST_MATURITY or shortest >= _SHORTEST_MATURITY_IF_DAYS:
        raise InputError(
            f"The maturities run from {shortest:g} to {longest:g}, but they must be in years. If they are in "
            "days, divide by 365."
        )

    distances = quotes["log_moneyness"].abs()
    if distances.median() > _MOST_TYPICAL_LOG_MONEYNESS or distances.max() > _MOST_LOG_MONEYNESS:
        raise InputError(
            "The strikes are implausibly far from the forward, by a factor of over ten. Check the forward, and "
            "check that moneyness is given as log(K/F)."
        )
