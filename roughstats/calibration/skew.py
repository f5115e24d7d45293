"""`skew_term_structure`: how the at-the-money skew falls with maturity, with no model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments import checks
from roughstats._math.jackknife import MOST_GROUPS, jackknife_covariance, neighbours_grouped
from roughstats._results.base import Result, counted, plain, summarise
from roughstats._results.text_tables import as_text
from roughstats.calibration.skew_shapes import POWER_LAW, SHAPES
from roughstats.data.options.surface import OptionSurface, changes_sign, of_usual_sign, skew_errors
from roughstats.errors import InputError
from roughstats.figures import smiles
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONTH = 31 / 365
_RANGES = {
    "all": (0, math.inf),
    "to 1 month": (0, _MONTH),
    "to 4 months": (0, 4 * _MONTH),
    "beyond 4 months": (4 * _MONTH, math.inf),
}
_CLOSE_ENOUGH = 0.03  # a deviation of log skew that no quote could show
_TOO_FAR = 0.1  # no description at all, even if no rival does better
_FAR_BETTER = 0.6  # a rival's deviation, over the power law's
_FEWEST_TO_JUDGE = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SkewTermStructure(Result):
    """The at-the-money skew by maturity, and the shapes that might describe it.

    Attributes
    ----------
    table : DataFrame
        By maturity in years: the `skew` and its `std_error`.
    hurst : float
        The H of the power law skew = c T^(H - 1/2) over all maturities. NaN if the skew changes sign.
    ranges : DataFrame
        That H for all, short and long maturities: `expiries`, `hurst`, `std_error`, and its 95% `lower` and `upper`.
    forms : DataFrame
        A row for each shape: its number of `parameters`, the `deviation` of log skew about it, and what was `fitted`.
    holds : bool or None
        Whether one power law describes the skew. None if the expiries are too few to tell.
    notes : tuple of str
        What was read or left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> found = rs.skew_term_structure(rs.datasets.spx_options())
    >>> round(found.hurst, 2), found.holds
    (0.22, False)
    """

    table: pd.DataFrame
    hurst: float
    ranges: pd.DataFrame
    forms: pd.DataFrame
    holds: bool | None
    notes: tuple[str, ...]
    _curves: pd.DataFrame

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of `hurst`.

        Parameters
        ----------
        level : float, default 0.95
            The interval's probability.

        Returns
        -------
        lower, upper : float
        """
        row = self.ranges.loc["all"]
        reach = _reach(row["std_error"], int(row["expiries"]), checks.number("level", level, 0, 1, "()"))
        return self.hurst - reach, self.hurst + reach

    @property
    def conclusion(self) -> str:
        """Whether a power law holds, in words."""
        if math.isnan(self.hurst):
            return "No power law holds: the skew changes sign with maturity, so it gives no H."
        lower, upper = self.conf_int()
        estimate = f"H = {self.hurst:z.2f}" + (
            "" if math.isnan(lower) else f" (95%: {lower:z.2f} to {upper:z.2f})"
        )
        if self.holds is None:
            return f"A power law gives {estimate}, but the expiries are too few to tell whether it holds."
        miss = self.forms["deviation"]
        if self.holds:
            return f"A power law holds, to within {miss[POWER_LAW]:.0%} of the skew. It gives {estimate}."
        parts = self.ranges["hurst"].iloc[1:].dropna()
        by_range = ", ".join(f"{hurst:z.2f} for maturities {name}" for name, hurst in parts.items())
        return (
            f"One power law does not hold: it misses the skew by {miss[POWER_LAW]:.0%}, against {miss.min():.0%} for "
            f"{miss.idxmin()}. It gives {estimate} over all maturities"
            + (f", but {by_range}." if len(parts) > 1 else ".")
        )

    def summary(self) -> str:
        """The conclusion, the shapes, H by range, and the notes."""
        ranges = self.ranges.dropna(subset="hurst")
        figures = ranges.drop(columns="expiries").map("{:z.3f}".format, na_action="ignore").fillna("")
        by_range = ranges[["expiries"]].join(figures).reset_index(names="maturities")
        tables = [as_text(self._table()), as_text(by_range)]
        return summarise(self.conclusion, *(f"\n{each}" for each in tables if len(ranges)), notes=self.notes)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the skews with their errors, and each shape.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
        """
        return smiles.skew_shapes(self.table, self._curves, ax)

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types."""
        names = ("hurst", "holds", "conclusion", "table", "ranges", "forms", "notes")
        return plain({name: getattr(self, name) for name in names} | {"conf_int": self.conf_int()})

    def _table(self) -> pd.DataFrame:
        misses = self.forms["deviation"].map("{:.1%}".format)
        return pd.DataFrame({"misses by": misses, "fitted": self.forms["fitted"]}).reset_index()

    def __repr__(self) -> str:
        return f"SkewTermStructure(hurst={self.hurst:.3f}, holds={self.holds})"


def skew_term_structure(surface: OptionSurface) -> SkewTermStructure:
    """Measure how the at-the-money skew falls with maturity, and whether a power law describes that.

    Rough volatility predicts skew = c T^(H - 1/2). Its rivals are a shifted power law, and one or two smooth
    factors.

    Parameters
    ----------
    surface : OptionSurface
        Every expiry with quotes on both sides of the forward is used.

    Returns
    -------
    SkewTermStructure
        The skews, the power law's H, and how well each shape fits.

    References
    ----------
    Fukasawa (2011). Asymptotic analysis for stochastic volatility: martingale expansion. Finance and
    Stochastics.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> rs.skew_term_structure(surface).ranges["hurst"].round(1).tolist()
    [0.2, 0.3, 0.3, 0.0]
    """
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface. Make one with read_options or OptionSurface.from_frame.")
    skews = surface.atm_skew()
    declined = changes_sign(skews)
    usable = skews.iloc[:0] if declined else of_usual_sign(skews)
    if len(usable) < 2 and not declined:
        raise InputError(
            "A term structure needs a skew at two expiries or more. Supply quotes on both sides of the forward."
        )
    notes = list(surface.notes)
    if without := surface.quotes["maturity"].nunique() - len(skews):
        notes.append(
            f"Left out {counted(without, 'expiry', 'expiries')} without quotes on both sides of the forward."
        )
    if not declined and len(usable) < len(skews):
        notes.append(f"The shapes leave out {counted(len(skews) - len(usable), 'skew')} of about zero.")

    logs = np.log(usable.abs())
    table = pd.DataFrame({"skew": skews, "std_error": skew_errors(surface)[skews.index]})
    ranges = pd.DataFrame(
        {
            name: _power_law(logs[(logs.index > low) & (logs.index <= high)])
            for name, (low, high) in _RANGES.items()
        }
    )
    ranges = ranges.T.astype({"expiries": int}).rename_axis("maturities")
    forms, curves = _fitted_shapes(logs)
    return SkewTermStructure(
        table=table,
        hurst=float(ranges.loc["all", "hurst"]),
        ranges=ranges,
        forms=forms,
        holds=False if declined else _holds(forms, len(logs)),
        notes=tuple(notes),
        _curves=curves,
    )


def _power_law(logs: pd.Series) -> dict[str, float]:
    """Neighbouring expiries miss a shape alike, so the error comes from leaving out runs of them."""
    hurst = error = math.nan
    if len(logs) >= 2:
        times = logs.index.to_numpy()
        design = np.column_stack([np.log(times), np.ones(len(times))])
        point = np.linalg.lstsq(design, logs.to_numpy())[0]
        hurst = float(point[0]) + 0.5
        if len(logs) >= 3:
            residuals = logs.to_numpy() - design @ point
            error = math.sqrt(jackknife_covariance(design, residuals, neighbours_grouped(times))[0, 0])
    reach = _reach(error, len(logs), 0.95)
    return {
        "expiries": len(logs),
        "hurst": hurst,
        "std_error": error,
        "lower": hurst - reach,
        "upper": hurst + reach,
    }


def _reach(error: float, expiries: int, level: float) -> float:
    return (
        float(stdtrit(min(expiries, MOST_GROUPS) - 1, (1 + level) / 2) * error) if expiries >= 3 else math.nan
    )


def _fitted_shapes(logs: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those that have fewer parameters than there are expiries; and their curves, to draw."""
    rows, curves = {}, {}
    times = logs.index.to_numpy()
    fine = np.geomspace(times[0], times[-1], 100) if len(times) else times
    for name, shape in SHAPES.items():
        size = len(shape.starts[0])
        if size < len(logs) or (name == POWER_LAW and len(logs)):
            point = shape.fitted(times, logs.to_numpy())
            deviation = float(np.sqrt(np.mean((shape.logs(point, times) - logs.to_numpy()) ** 2)))
            rows[name] = (size, deviation, shape.words(point))
            curves[name] = np.exp(shape.logs(point, fine))
    forms = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="shape"), ["parameters", "deviation", "fitted"]
    )
    return forms, pd.DataFrame(curves, fine)


def _holds(forms: pd.DataFrame, expiries: int) -> bool | None:
    if expiries < _FEWEST_TO_JUDGE:
        return None
    misses = forms["deviation"] * np.sqrt(expiries / (expiries - forms["parameters"]))
    miss = misses[POWER_LAW]
    return bool(miss <= _CLOSE_ENOUGH or (miss <= _TOO_FAR and misses.min() > _FAR_BETTER * miss))
