"""`skew_term_structure`: how the at-the-money skew falls with maturity, with no model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments import checks
from roughstats._math.jackknife import MOST_GROUPS, jackknife_covariance, neighbours_grouped
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failed, failures, passed
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted
from roughstats.calibration.calibrate import calibrate
from roughstats.calibration.objectives import model_skews
from roughstats.calibration.skew_shapes import POWER_LAW, SHAPES
from roughstats.errors import InputError
from roughstats.figures import smiles
from roughstats.figures.canvas import Target
from roughstats.market.surface import (
    OptionSurface,
    changes_sign,
    has_power_law,
    of_usual_sign,
    power_law,
    skew_errors,
)
from roughstats.models.registry import families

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
    exponent : float
        That of the power law skew = c T^exponent over all maturities. NaN if the skew changes sign, or if the
        options are on a volatility index.
    hurst : float
        The exponent plus 1/2. It describes the skew, and is no estimate of a model's H: the two meet only as the
        maturity goes to zero. Smooth Heston can read 0.2, and rough Heston reads too low.
    ranges : DataFrame
        The same for all, short and long maturities: `expiries`, `hurst`, `std_error`, and its 95% `lower` and `upper`.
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
    >>> round(found.exponent, 2), found.holds
    (-0.28, False)
    """

    table: pd.DataFrame
    hurst: float
    ranges: pd.DataFrame
    forms: pd.DataFrame
    holds: bool | None
    notes: tuple[str, ...]
    _curves: pd.DataFrame
    _surface: OptionSurface

    @property
    def exponent(self) -> float:
        return self.hurst - 0.5

    @cached_property
    def heston_exponent(self) -> float:
        """The exponent of Heston's smooth model at the same expiries, when it is fitted to the same options.

        NaN if there is no power law, or no sound fit.
        """
        smooth = next((family for family in families().values() if family._is_smooth_benchmark), None)
        if math.isnan(self.hurst) or smooth is None:
            return math.nan
        try:
            fit = calibrate(self._surface, smooth, progress=False)
        except InputError:
            return math.nan
        maturities = of_usual_sign(self.table["skew"]).index.to_numpy()
        skews = pd.Series(model_skews(fit.model, maturities), maturities)
        if failures(fit._model_checks) or not has_power_law(skews):
            return math.nan
        return power_law(skews)[1]

    @cached_property
    def _checks(self) -> list[Check]:
        if self._surface.on_vix:
            fact = "These options are on a volatility index, whose skew does not follow the power law of an asset's."
            return [failed("underlying", fact, "Use options on the index's own underlying, such as SPX.")]
        checks = [passed("underlying", "The options are not on a volatility index.")]
        expiries = counted(int(self.ranges.loc["all", "expiries"]), "expiry", "expiries")
        if self.holds is None:
            fact = f"With {expiries}, there are too few to tell whether a power law holds."
            return [*checks, failed("enough expiries", fact, f"Supply {_FEWEST_TO_JUDGE} or more.")]
        if math.isnan(self.hurst):
            return [
                *checks,
                failed("power law", "The skew changes sign with maturity, so no power law holds."),
            ]

        checks.append(passed("enough expiries", f"The skew is measured at {expiries}."))
        misses = self.forms["deviation"]
        if self.holds:
            return [
                *checks,
                passed("power law", f"A power law holds, to within {misses[POWER_LAW]:.0%} of the skew."),
            ]
        fact = f"One power law does not hold: it misses the skew by {misses[POWER_LAW]:.0%}"
        if misses.min() < _FAR_BETTER * misses[POWER_LAW]:
            fact += f", against {misses.min():.0%} for the best shape ({misses.idxmin()})."
        else:
            fact += ", and no other shape does much better."
        return [*checks, failed("power law", fact)]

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
        """How fast the skew falls, beside what a smooth model would read, in words."""
        if math.isnan(self.hurst):
            return "No exponent is given for this skew."
        if self.reliable:
            lower, upper = (end - 0.5 for end in self.conf_int())
            found = f"The skew falls as maturity to the power {self.exponent:z.2f} (95%: {lower:z.2f} to {upper:z.2f})."
        else:
            found = f"The best single exponent, {self.exponent:z.2f}, should not be quoted as the skew's."
        if not math.isnan(self.heston_exponent):
            found += f" Smooth Heston, fitted to the same options, reads {self.heston_exponent:z.2f}."
        return f"{found} The exponent describes the skew, and is no estimate of H."

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        if len(self.forms):
            yield TextTable(self._table())
            yield TextTable(self._range_cells())
        by_maturity = self.table.rename(index=smiles.tenor).map("{:.4f}".format).reset_index()
        yield TextTable(by_maturity, Depth.FULL if len(self.forms) else Depth.BRIEF)

    def _range_cells(self) -> pd.DataFrame:
        ranges = self.ranges.dropna(subset="hurst")
        columns = {
            "expiries": ranges["expiries"],
            "exponent": formatted(ranges["hurst"] - 0.5, "{:z.3f}"),
            "std. error": formatted(ranges["std_error"], "{:z.3f}"),
            "lower": formatted(ranges["lower"] - 0.5, "{:z.3f}"),
            "upper": formatted(ranges["upper"] - 0.5, "{:z.3f}"),
        }
        return pd.DataFrame(columns).reset_index(names="maturities")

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

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes("exponent", "heston_exponent", "hurst", "holds", "conclusion")
        fields |= self._attributes("table", "ranges", "forms", "notes")
        return fields | {"conf_int": self.conf_int()}

    def _table(self) -> pd.DataFrame:
        misses = self.forms["deviation"].map("{:.1%}".format)
        return pd.DataFrame({"misses by": misses, "fitted": self.forms["fitted"]}).reset_index()

    def __repr__(self) -> str:
        return self._repr_of("SkewTermStructure", f"exponent={self.exponent:.3f}, holds={self.holds}")


def skew_term_structure(surface: OptionSurface) -> SkewTermStructure:
    """Measure how the at-the-money skew falls with maturity, and whether a power law describes that.

    Rough volatility predicts skew = c T^(H - 1/2) as T goes to zero. At traded maturities the exponent also depends
    on the other parameters, so it is given beside that of a smooth model. The power law's rivals are a shifted
    power law, and one or two smooth factors.

    Parameters
    ----------
    surface : OptionSurface
        Every expiry with quotes on both sides of the forward is used.

    Returns
    -------
    SkewTermStructure
        The skews, the power law's exponent, and how well each shape fits.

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
    declined = changes_sign(skews) or surface.on_vix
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
        _surface=surface,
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
