"""A day's implied volatilities."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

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
from roughstats.models.curves import ForwardVariance
from roughstats.pricing.arguments import LONGEST_MATURITY
from roughstats.pricing.quotes import Quotes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["maturity", "strike", "forward", "discount", "log_moneyness", "bid_vol", "ask_vol", "mid_vol"]
Range = tuple[float, float]
PERCENT_ABOVE = 3.0  # a typical implied volatility above this is in percent
_MOST_UNQUOTED = 0.01
_FAINT_SKEW = 0.05  # of the median


@dataclass(frozen=True, repr=False, eq=False)
class OptionSurface(Result):
    """One day's implied volatilities. Make one with `read_options` or `OptionSurface.from_frame`.

    Attributes
    ----------
    quotes : DataFrame
        A row for each option: `maturity` in years, `strike`, `forward`, `discount`, `log_moneyness`, and
        `bid_vol`, `ask_vol` and `mid_vol` as decimals; and `expiry`, where it is known.
    date : Timestamp or None
        The quote date.
    time : Timestamp or None
        The quotes' moment, on the market's clock.
    exercise : str
        "american" or "european". Either way, the volatilities are those of European options.
    on_vix : bool
        Whether the underlying is a volatility index.
    notes : tuple of str
        What was read, assumed, dropped or doubtful.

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
            With `maturity` in years, `log_moneyness`, and `mid_vol` as a decimal. It may have the other
            columns of `quotes`.
        date : str or date, optional
            The quote date. A joint fit leaves out the history after it.

        Returns
        -------
        OptionSurface
        """
        needed = ["maturity", "log_moneyness", "mid_vol"]
        frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
        if not isinstance(frame, pd.DataFrame) or not set(needed) <= set(frame.columns):
            raise InputError(
                "The frame needs the columns maturity, log_moneyness and mid_vol. For a file, use read_options."
            )
        frame = frame.assign(maturity=checks.in_years(frame["maturity"]))
        try:
            quotes = frame.reindex(columns=COLUMNS).astype(float).fillna({"forward": 1.0, "discount": 1.0})
        except (TypeError, ValueError):
            raise InputError(f"The columns {checks.listing(COLUMNS)} must hold numbers.") from None
        if "expiry" in frame:
            quotes["expiry"] = frame["expiry"].to_numpy()
        usable = np.isfinite(quotes[needed]).all(axis=1) & (quotes["maturity"] > 0) & (quotes["mid_vol"] > 0)
        quotes = quotes[usable].sort_values(["maturity", "log_moneyness"], ignore_index=True)
        _check_units(quotes)
        quotes["strike"] = quotes["strike"].fillna(quotes["forward"] * np.exp(quotes["log_moneyness"]))
        notes = [
            f"Dropped {counted(int((~usable).sum()), 'quote')} with a missing or non-positive value."
        ] * (not usable.all())
        return cls(quotes, None if date is None else pd.Timestamp(date).normalize(), tuple(notes))

    def select(
        self,
        maturity: Range | None = None,
        log_moneyness: Range | None = None,
        deviations: Range | None = None,
    ) -> OptionSurface:
        """The quotes within each range that is given.

        Parameters
        ----------
        maturity : (float, float), optional
            In years.
        log_moneyness : (float, float), optional
            Of log(strike / forward).
        deviations : (float, float), optional
            The same, in units of at-the-money volatility times the root of the maturity.

        Returns
        -------
        OptionSurface
        """
        quotes, at_the_money = self.quotes, self.atm_vol()
        times, k = quotes["maturity"].to_numpy(), quotes["log_moneyness"].to_numpy()
        spread = np.interp(times, at_the_money.index, at_the_money.to_numpy()) * np.sqrt(times)
        keep = np.ones(len(quotes), dtype=bool)
        for values, ends in ((times, maturity), (k, log_moneyness), (k / spread, deviations)):
            if ends is not None:
                if np.shape(ends) != (2,):
                    raise InputError(f"A selection is a pair (low, high); got {ends!r}.")
                keep &= (ends[0] - 1e-9 <= values) & (values <= ends[1] + 1e-9)
        if not keep.any():
            raise InputError(f"No quote of {self!r} lies in the selection. Widen it.")
        return replace(self, quotes=quotes[keep].reset_index(drop=True))

    def standard_window(self) -> OptionSurface:
        """The surface from seven days to two years, and from -3 to 1.5 standard deviations."""
        return self.select(maturity=(7 / 365.25, 2), deviations=(-3, 1.5))

    def atm_vol(self) -> pd.Series:
        """By maturity: the mid volatility at the forward, or at the nearest quote if all lie on one side."""
        return self._by_maturity(lambda k, volatility, _: np.interp(0, k, volatility), "atm_vol")

    def atm_skew(self) -> pd.Series:
        """By maturity: the slope at the forward of a local polynomial. It needs quotes on both sides."""
        return self._by_maturity(lambda *smile: _local_slope(*smile)[0], "atm_skew").dropna()

    def skew_power_law(self) -> tuple[float, float]:
        """(c, exponent) in skew = c T^exponent. It describes the skew, and is no estimate of H."""
        return power_law(self.atm_skew())

    def forward_variance(self) -> ForwardVariance:
        """The `ForwardVariance` of the variance swaps, by Fukasawa's formula with flat wings, and kept positive."""
        totals = swap_totals(self)
        times, rising = totals.index.to_numpy(), isotonic_regression(totals.to_numpy()).x
        # An expiry that adds no variance joins the next piece, so that the curve stays positive.
        kept = np.flatnonzero(np.diff(rising, prepend=0) > 0)
        return ForwardVariance(
            tuple(times[kept]), tuple(np.diff(rising[kept], prepend=0) / np.diff(times[kept], prepend=0))
        )

    def arbitrage(self) -> pd.DataFrame:
        """A row for each spread of neighbouring quotes that has a negative price at mid.

        `kind` is "call", "put", "butterfly" or "calendar"; `size` is a share of the forward; and `beyond_spread` says
        that it would still pay at bid and ask. VIX's expiries have different underlyings, and so no calendar spreads.
        """
        found = static_arbitrage(self.quotes)
        return found[found["kind"] != "calendar"].reset_index(drop=True) if self.on_vix else found

    @cached_property
    def _checks(self) -> list[Check]:
        return [arbitrage_check(self.arbitrage(), len(self.quotes))]

    def _blocks(self) -> Iterator[Block]:
        volatilities = self.atm_vol()
        skews = self.atm_skew()
        sentence = (
            f"{self!r} has at-the-money volatility from {volatilities.min():.1%} to {volatilities.max():.1%}."
        )
        if has_power_law(skews):
            sentence += " Its skew is about {:.3f} T^{:.3f}.".format(*power_law(skews))
        yield answer(sentence)
        yield Sentence(arbitrage_text(self.arbitrage(), bool(self.quotes["bid_vol"].notna().any())))
        yield TextTable(self._table(), Depth.FULL)

    def _table(self) -> pd.DataFrame:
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
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """
        skews = self.atm_skew()
        return smiles.surface(
            self.quotes, "mid_vol", skews, power_law(skews) if has_power_law(skews) else None, ax
        )

    def _fields(self) -> dict[str, Any]:
        return self._attributes(*(each.name for each in fields(self)))

    def __repr__(self) -> str:
        maturities = self.quotes["maturity"]
        span = f"{smiles.tenor(maturities.min())} to {smiles.tenor(maturities.max())}"
        expiries = counted(maturities.nunique(), "expiry", "expiries")
        return f"OptionSurface({counted(len(maturities), 'quote')}, {expiries}, {span})"

    def _by_maturity(self, function: Any, name: str) -> pd.Series:
        smiles = smiles_of(self.quotes)
        index = pd.Index([smile.maturity for smile in smiles], dtype=float, name="maturity")
        values = [function(smile.log_moneyness, smile.volatilities, smile.maturity) for smile in smiles]
        return pd.Series(values, index, dtype=float, name=name)


class Smile(NamedTuple):
    """One expiry's quotes, and their `rows` in the surface."""

    maturity: float
    rows: np.ndarray
    log_moneyness: np.ndarray
    volatilities: np.ndarray


def smiles_of(quotes: pd.DataFrame) -> list[Smile]:
    k, volatilities = quotes["log_moneyness"].to_numpy(), quotes["mid_vol"].to_numpy()
    grouped, order = Quotes.grouped(k, quotes["maturity"].to_numpy())
    return [
        Smile(maturity, rows, k[rows], volatilities[rows])
        for maturity, rows in zip(
            grouped.maturities.tolist(), np.split(order, grouped.starts[1:-1]), strict=False
        )
    ]


def swap_totals(surface: OptionSurface) -> pd.Series:
    """By maturity: the variance swap's total variance, by Fukasawa's formula.

    An expiry whose strikes are cut short takes its neighbours' ratio to the variance at the money.
    """
    totals = surface._by_maturity(_total_variance, "total")
    unquoted = surface._by_maturity(_unquoted_share, "share").to_numpy()
    is_cut = unquoted > max(_MOST_UNQUOTED, 3 * np.median(unquoted))
    if not is_cut.any():
        return totals
    at_the_money = surface.atm_vol() ** 2 * totals.index
    ratios = (totals / at_the_money)[~is_cut]
    return totals.mask(is_cut, at_the_money * np.interp(totals.index, ratios.index, ratios))


def skew_errors(surface: OptionSurface) -> pd.Series:
    """By maturity: the standard error of `atm_skew`, from the quotes' scatter about its polynomial."""
    return surface._by_maturity(lambda *smile: _local_slope(*smile)[1], "std_error")


def power_law(skews: pd.Series) -> tuple[float, float]:
    if changes_sign(skews):
        raise InputError(
            "The skew changes sign with maturity, so no power law holds. Select maturities on one side."
        )
    if not has_power_law(skews):
        raise InputError(
            "A power law needs a skew at two expiries or more. Supply quotes on both sides of the forward."
        )
    usable = of_usual_sign(skews)
    exponent, level = np.polyfit(np.log(usable.index), np.log(usable.abs()), 1)
    return float(np.sign(usable.median()) * np.exp(level)), float(exponent)


def has_power_law(skews: pd.Series) -> bool:
    return len(of_usual_sign(skews)) >= 2 and not changes_sign(skews)


def changes_sign(skews: pd.Series) -> bool:
    """Leaving aside skews so near zero that their sign is noise."""
    clear = skews[skews.abs() > _FAINT_SKEW * skews.abs().median()]
    return bool(clear.min() < 0 < clear.max())


def of_usual_sign(skews: pd.Series) -> pd.Series:
    return skews[skews * np.sign(skews.sum()) > 0]


def _check_units(quotes: pd.DataFrame) -> None:
    if quotes.empty:
        raise InputError("There is no quote with a positive maturity and volatility. Check the columns.")
    typical = quotes["mid_vol"].median()
    if not 0.005 < typical <= PERCENT_ABOVE:
        remedy = (
            "It looks like percent: divide by 100."
            if typical > 1
            else "Was a decimal divided by 100, as if percent?"
        )
        raise InputError(
            f"The median implied volatility is {typical:g}, and must be a decimal such as 0.2. {remedy}"
        )
    if quotes["maturity"].max() > LONGEST_MATURITY or quotes["maturity"].min() >= 7:
        raise InputError(
            f"Maturities run from {quotes['maturity'].min():g} to {quotes['maturity'].max():g}, and must be in years. "
            "If they are days, divide by 365."
        )
    if quotes["log_moneyness"].abs().median() > 2.5 or quotes["log_moneyness"].abs().max() > 30:
        raise InputError(
            "Most strikes are over ten times from the forward. Check the forward, and that moneyness is log(K/F)."
        )


def _local_slope(k: np.ndarray, volatilities: np.ndarray, maturity: float) -> tuple[float, float]:
    """With its standard error. Where the polynomial meets every quote, that is its distance from one of lower
    degree."""
    if not k[0] < 0 < k[-1] or len(np.unique(k)) < 3:
        return np.nan, np.nan
    distances = np.abs(k)
    reach = max(0.5 * np.interp(0, k, volatilities) * np.sqrt(maturity), np.sort(distances)[:5][-1])
    near = distances <= reach
    degree = min(3, len(np.unique(k[near])) - 1)
    if not degree:
        return np.nan, np.nan
    design = np.vander(k[near] / reach, degree + 1, increasing=True)
    solver = np.linalg.pinv(design)
    coefficients = solver @ volatilities[near]
    spare = near.sum() - degree - 1
    if spare:
        error = (
            np.linalg.norm(volatilities[near] - design @ coefficients)
            / np.sqrt(spare)
            * np.linalg.norm(solver[1])
        )
    else:
        error = abs(coefficients[1] - np.linalg.pinv(design[:, : max(degree, 2)])[1] @ volatilities[near])
    return float(coefficients[1] / reach), float(error / reach)


def _total_variance(k: np.ndarray, volatilities: np.ndarray, maturity: float) -> float:
    totals = volatilities**2 * maturity
    shares = np.maximum.accumulate(ndtr((k + totals / 2) / np.sqrt(totals)))
    with_wings = np.concatenate([totals[:1], totals, totals[-1:]])
    return float(np.trapezoid(with_wings, np.concatenate([[0], shares, [1]])))


def _unquoted_share(k: np.ndarray, volatilities: np.ndarray, maturity: float) -> float:
    """The probability that lies beyond the lowest and the highest strike."""
    totals = volatilities**2 * maturity
    return float(1 - np.ptp(ndtr((k + totals / 2) / np.sqrt(totals))))
