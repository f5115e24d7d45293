"""`skew_term_structure`: measure how the at-the-money skew falls with maturity, without a model.

The skew is the slope of implied volatility in log-moneyness, at the forward. Rough volatility predicts the power law
skew = c T^(H - 1/2) at short maturities T, so results call the exponent plus 1/2 `hurst`. The power law is compared
with rival shapes by its `deviation`, which is the root mean square residual of log |skew|, and so a relative error.

A table of `forms` has a row for each shape. `of_usual_sign` keeps the skews that have the sign of their sum. Unless
the skew clearly `changes_sign`, the others are about zero. The base class `Result` builds the summary from `_blocks`,
and the JSON from `_fields`.
"""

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
from roughstats.market.power_law import changes_sign, has_power_law, of_usual_sign, power_law
from roughstats.market.smiles import skew_std_errors
from roughstats.market.surface import OptionSurface
from roughstats.models.registry import families

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONTH = 31 / 365  # in years
# The ranges of maturities, in years, over which a power law is fitted. Each includes only its upper end.
_RANGES = {
    "all": (0, math.inf),
    "to 1 month": (0, _MONTH),
    "to 4 months": (0, 4 * _MONTH),
    "beyond 4 months": (4 * _MONTH, math.inf),
}
# Thresholds on the power law's root mean square residual in log |skew|.
_CLOSE_ENOUGH = 0.03  # quotes could not reveal a smaller one, so the law holds
_TOO_FAR = 0.1  # above this the law does not describe the skew, even if no rival does better
_FAR_BETTER = 0.6  # in between, the law fails if a rival's residual is this share of its own, or less

# Numbers of expiries.
_FEWEST_TO_JUDGE = 6  # to say whether a power law holds
_FEWEST_FOR_ERROR = 3  # to give the exponent a standard error


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SkewTermStructure(Result):
    """The at-the-money skew by maturity, with a power law and other shapes fitted to it.

    Attributes
    ----------
    table : DataFrame
        The `skew` and its `std_error`, indexed by maturity in years.
    exponent : float
        The exponent of the fit skew = c T^exponent over all maturities. NaN if the skew changes sign, or if the
        options are on a volatility index.
    hurst : float
        The exponent plus 1/2. This only describes the skew. It is not an estimate of a model's H, because the two
        are equal only in the limit of zero maturity. The skew of the smooth Heston model can give 0.2, and that of
        rough Heston gives less than its H.
    ranges : DataFrame
        The power law fitted separately to all, short and long maturities. The columns are the number of `expiries`,
        `hurst`, its `std_error`, and the `lower` and `upper` ends of its 95% interval.
    forms : DataFrame
        A row for each fitted shape, with its number of `parameters`, its `deviation` (the root mean square residual
        of the log skew), and a description of the `fitted` values.
    holds : bool or None
        Whether a single power law describes the skew. None if there are too few expiries to tell.
    notes : tuple of str
        Notes on what was read or left out.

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
    _curves: pd.DataFrame  # each fitted shape's |skew| on a fine grid of maturities, for the plot
    _surface: OptionSurface

    @property
    def exponent(self) -> float:
        return self.hurst - 0.5

    @cached_property
    def heston_exponent(self) -> float:
        """The exponent of the skew in the smooth Heston model, fitted to the same options.

        It is measured at the same expiries, and shows how much of a power law can arise without roughness. It is
        NaN if the skew has no power law, if the Heston model cannot be fitted, or if that fit fails a check on its
        prices.
        """
        # Heston's family marks itself as the smooth benchmark, so that this module need not import it.
        smooth_family = next((family for family in families().values() if family._is_smooth_benchmark), None)
        if math.isnan(self.hurst) or smooth_family is None:
            return math.nan
        try:
            fit = calibrate(self._surface, smooth_family, progress=False)
        except InputError:
            return math.nan
        maturities = of_usual_sign(self.table["skew"]).index.to_numpy()
        skews = pd.Series(model_skews(fit.model, maturities), maturities)
        # `_model_checks` are those that affect the fit's prices, and not only its standard errors.
        if failures(fit._model_checks) or not has_power_law(skews):
            return math.nan
        _, exponent = power_law(skews)
        return exponent

    @cached_property
    def _checks(self) -> list[Check]:
        """The checks that the underlying is an asset, that expiries suffice, and that a power law holds.

        The list ends at the first failure.
        """
        if self._surface.on_vix:
            fact = (
                "These options are on a volatility index. The power law applies only to the skew of options on "
                "an asset."
            )
            return [failed("underlying", fact, "Use options on the index's own underlying, such as SPX.")]
        underlying = passed("underlying", "The options are not on a volatility index.")

        expiries = counted(int(self.ranges.loc["all", "expiries"]), "expiry", "expiries")
        if self.holds is None:
            fact = f"The skew is measured at only {expiries}, which is too few to tell whether a power law holds."
            return [
                underlying,
                failed("enough expiries", fact, f"Supply at least {_FEWEST_TO_JUDGE} expiries."),
            ]
        if math.isnan(self.hurst):  # no skew was used, and `holds` is False
            fact = "The skew changes sign with maturity, so no power law holds."
            return [underlying, failed("power law", fact)]
        enough_expiries = passed("enough expiries", f"The skew is measured at {expiries}.")
        return [underlying, enough_expiries, self._power_law_check()]

    def _power_law_check(self) -> Check:
        """Report whether the fitted power law holds. A failure names the best rival shape, if that is far better."""
        residuals = self.forms["deviation"]
        own_residual = residuals[POWER_LAW]
        if self.holds:
            return passed(
                "power law", f"A power law fits the skew, with a typical error of {own_residual:.0%}."
            )
        fact = f"A single power law does not fit the skew: its typical error is {own_residual:.0%}"
        if residuals.min() < _FAR_BETTER * own_residual:
            fact += f", compared with {residuals.min():.0%} for the best alternative ({residuals.idxmin()})."
        else:
            fact += ", and no alternative shape fits much better."
        return failed("power law", fact)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return the confidence interval of `hurst`, from Student's t. It is NaN with fewer than three expiries.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        row = self.ranges.loc["all"]
        half_width = _half_width(row["std_error"], int(row["expiries"]), level)
        return self.hurst - half_width, self.hurst + half_width

    @property
    def conclusion(self) -> str:
        """A paragraph on how fast the skew falls with maturity, and how fast it would in a smooth model."""
        if math.isnan(self.hurst):
            return "No power-law exponent is given for this skew."
        if self.reliable:
            lower, upper = (hurst - 0.5 for hurst in self.conf_int())
            text = (
                f"The skew is proportional to maturity to the power {self.exponent:z.2f} (95% interval "
                f"{lower:z.2f} to {upper:z.2f})."
            )
        else:
            text = (
                f"The best-fitting exponent is {self.exponent:z.2f}, but it should not be quoted, because a "
                "check failed."
            )
        if not math.isnan(self.heston_exponent):
            text += (
                " The smooth Heston model, fitted to the same options, has an exponent of "
                f"{self.heston_exponent:z.2f}."
            )
        return f"{text} The exponent only describes the skew, and is not an estimate of H."

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the summary: the conclusion, the fitted shapes, the exponents, and the skews themselves.

        The skews appear only in the full summary, unless no shape was fitted.
        """
        yield answer(self.conclusion)
        has_shapes = len(self.forms) > 0
        if has_shapes:
            yield TextTable(self._shape_cells())
            yield TextTable(self._range_cells())
        by_maturity = self.table.rename(index=smiles.tenor).map("{:.4f}".format).reset_index()
        yield TextTable(by_maturity, Depth.FULL if has_shapes else Depth.BRIEF)

    def _range_cells(self) -> pd.DataFrame:
        """Return each range of maturities that has a fit as a row of text, with `hurst` converted to the exponent."""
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
        """Plot the skews with their standard errors, and each fitted shape.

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

    def _shape_cells(self) -> pd.DataFrame:
        """Return each shape's residual and fitted values as a row of text."""
        residuals = self.forms["deviation"].map("{:.1%}".format)
        return pd.DataFrame({"typical error": residuals, "fitted": self.forms["fitted"]}).reset_index()

    def __repr__(self) -> str:
        return self._repr_of("SkewTermStructure", f"exponent={self.exponent:.3f}, holds={self.holds}")


def skew_term_structure(surface: OptionSurface) -> SkewTermStructure:
    """Measure how the at-the-money skew decays with maturity, and test whether a power law describes it.

    Rough volatility predicts skew = c T^(H - 1/2) as the maturity T goes to zero. At traded maturities the exponent
    also depends on the other parameters, so the result gives the exponent of a smooth model for comparison. The
    power law is compared with three alternatives: a shifted power law, one smooth factor, and two smooth factors.

    Parameters
    ----------
    surface : OptionSurface
        One day's options. Every expiry with quotes on both sides of the forward is used.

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

    # Choose the skews whose logs are fitted. No power law applies across a change of sign, or to a volatility index.
    skews = surface.atm_skew()
    law_applies = not (changes_sign(skews) or surface.on_vix)
    # `of_usual_sign` drops any skew whose sign differs from that of their sum. Here such a skew is about zero.
    usable = of_usual_sign(skews) if law_applies else skews.iloc[:0]
    if law_applies and len(usable) < 2:
        raise InputError(
            "A term structure needs the skew at two or more expiries. Supply expiries with quotes on both "
            "sides of the forward."
        )
    notes = list(surface.notes)
    without_skew = surface.quotes["maturity"].nunique() - len(skews)
    if without_skew:
        expiries = counted(without_skew, "expiry", "expiries")
        notes.append(f"Left out {expiries} without quotes on both sides of the forward.")
    if law_applies and len(usable) < len(skews):
        notes.append(
            f"The fitted curves leave out {counted(len(skews) - len(usable), 'expiry', 'expiries')} whose skew is "
            "close to zero."
        )

    # Fit a power law over each range of maturities, and every shape over all of them.
    log_skews = np.log(usable.abs())
    ranges = _power_laws_by_range(log_skews)
    forms, curves = _fitted_shapes(log_skews)
    return SkewTermStructure(
        table=pd.DataFrame({"skew": skews, "std_error": skew_std_errors(surface.quotes)[skews.index]}),
        hurst=float(ranges.loc["all", "hurst"]),
        ranges=ranges,
        forms=forms,
        holds=_power_law_holds(forms, len(log_skews)) if law_applies else False,
        notes=tuple(notes),
        _curves=curves,
        _surface=surface,
    )


def _power_laws_by_range(log_skews: pd.Series) -> pd.DataFrame:
    """Return a row from `_power_law_row` for each range of maturities. `log_skews` is log |skew| by maturity."""
    rows = {}
    for name, (low, high) in _RANGES.items():
        is_in_range = (log_skews.index > low) & (log_skews.index <= high)
        rows[name] = _power_law_row(log_skews[is_in_range])
    return pd.DataFrame(rows).T.astype({"expiries": int}).rename_axis("maturities")


def _power_law_row(log_skews: pd.Series) -> dict[str, float]:
    """Regress log |skew| on log maturity, and return the slope plus 1/2 as `hurst`, with its error and 95% interval.

    `log_skews` is indexed by maturity in years. Neighbouring expiries have similar residuals, so the standard error
    comes from a jackknife that leaves out runs of them. `hurst` is NaN with fewer than two expiries, and its standard
    error and interval are NaN with fewer than three.
    """
    expiries = len(log_skews)
    hurst = math.nan
    std_error = math.nan
    if expiries >= 2:
        maturities = log_skews.index.to_numpy()
        design = np.column_stack([np.log(maturities), np.ones(expiries)])
        coefficients = np.linalg.lstsq(design, log_skews.to_numpy())[0]
        hurst = float(coefficients[0]) + 0.5
        if expiries >= _FEWEST_FOR_ERROR:
            residuals = log_skews.to_numpy() - design @ coefficients
            # Each expiry is a group, but neighbours share one if there would be more than MOST_GROUPS.
            covariance = jackknife_covariance(design, residuals, groups=neighbours_grouped(maturities))
            std_error = math.sqrt(covariance[0, 0])
    half_width = _half_width(std_error, expiries, level=0.95)
    return {
        "expiries": expiries,
        "hurst": hurst,
        "std_error": std_error,
        "lower": hurst - half_width,
        "upper": hurst + half_width,
    }


def _half_width(std_error: float, expiries: int, level: float) -> float:
    """Return half the width of Student's interval, with one degree of freedom fewer than the jackknife has groups."""
    if expiries < _FEWEST_FOR_ERROR:
        return math.nan
    groups = min(expiries, MOST_GROUPS)
    return float(stdtrit(groups - 1, (1 + level) / 2) * std_error)


def _fitted_shapes(log_skews: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit the candidate shapes to log |skew| by maturity, and return a table of the fits and one of their curves.

    A shape is fitted only if it has fewer parameters than there are expiries, except that the power law always is if
    there are any. The curves give each shape's |skew| on a fine grid of maturities, for the plot.
    """
    maturities = log_skews.index.to_numpy()
    observed = log_skews.to_numpy()
    expiries = len(maturities)
    grid = np.geomspace(maturities[0], maturities[-1], 100) if expiries else maturities

    rows = {}
    curves = {}
    for name, shape in SHAPES.items():
        parameter_count = len(shape.starts[0])  # each start is a full list of parameters
        if parameter_count < expiries or (name == POWER_LAW and expiries > 0):
            parameters = shape.fit(maturities, observed)
            residuals = shape.log_skews(parameters, maturities) - observed
            rows[name] = (parameter_count, float(np.sqrt(np.mean(residuals**2))), shape.describe(parameters))
            curves[name] = np.exp(shape.log_skews(parameters, grid))
    forms = pd.DataFrame(
        list(rows.values()),
        index=pd.Index(list(rows), name="shape"),
        columns=["parameters", "deviation", "fitted"],
    )
    return forms, pd.DataFrame(curves, index=grid)


def _power_law_holds(forms: pd.DataFrame, expiries: int) -> bool | None:
    """Return whether the power law describes the skew, or None if there are too few expiries to judge.

    `forms` is the table of fitted shapes. Each one's residual is first corrected for its degrees of freedom. The law
    holds if its residual is negligible, or if that is moderate and no rival shape does far better.
    """
    if expiries < _FEWEST_TO_JUDGE:
        return None
    residuals = forms["deviation"] * np.sqrt(expiries / (expiries - forms["parameters"]))
    own_residual = residuals[POWER_LAW]
    if own_residual <= _CLOSE_ENOUGH:
        return True
    return bool(own_residual <= _TOO_FAR and residuals.min() > _FAR_BETTER * own_residual)
