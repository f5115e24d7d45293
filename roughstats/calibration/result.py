"""The result of a calibration."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from roughstats._arguments.types import FilePath, FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.findings import as_finding
from roughstats._runtime.output import write_text
from roughstats.calibration.fit_checks import of_model
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.joint_wording import frontier_table, joint_conclusion
from roughstats.calibration.market import log_linear
from roughstats.calibration.objectives import model_skews, volatility_rmse
from roughstats.calibration.svi import svi_volatilities
from roughstats.calibration.wording import cautions, details, error_sentences, parameter_table, share_inside
from roughstats.errors import InputError
from roughstats.figures import fits
from roughstats.figures.canvas import Target
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Fit, Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONLY_WITH_VIX = ("vix_rmse", "vix_quotes", "vix_weight")
_AN_INSTANT = 1e-12  # years: a maturity must be positive


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration(Result, Fit):
    """A model fitted to options, as `calibrate` returns it. It goes wherever a model goes.

    Attributes
    ----------
    model : model
        The fit.
    rmse : float
        Its unweighted root mean square error in implied volatility, as a decimal; for a fit to skews, in
        skew.
    target : str
        "surface" or "skew".
    quotes : DataFrame
        The fitted rows of the surface, with `model_vol`; for a fit to skews, `maturity`, `skew` and
        `model_skew`.
    std_errors : Series or None
        Of the free parameters. They allow for errors that are alike within an expiry and between neighbours,
        but not for the family being the wrong one. None in a fit that was saved without them.
    correlations : DataFrame or None
        Between those parameters' errors.
    on_bound : tuple of str
        The parameters that sit on a bound.
    unidentified : tuple of str
        Those whose 95% interval is too wide to be of use.
    converged : bool
        Whether the search ended at a minimum.
    market : DataFrame or None
        By maturity: the `forward`, the `discount`, and the volatilities of the variance swaps, `market_swap`
        and `model_swap`. None for a fit to a Series of skews.
    options_model : model
        The fit to the options alone.
    options_rmse : float
        Its error.
    agreement : str or None
        For a joint fit: "agree", "conflict" (the shared parameters differ) or "rejected" (the history allows
        no model within the bounds). None if a failed check keeps the sources from being compared.
    history_method : str or None
        Where a joint fit took the history's H from: "family" (a fit of this family, whose paths pass), "whittle"
        (since they do not), or "given". None if nothing was taken from a history.
    level : float
        The confidence of that test.
    evidence : DataFrame or None
        For a joint fit, a row for each parameter that both sources estimate: `options`, `options_error`,
        `history`, `history_error`, and the `p_value` of their being equal. What the history cannot be trusted
        to give is NaN.
    shared : tuple of str
        Those of them that the fit takes from both.
    paths_p_value : float or None
        For a joint fit to a history: the test of the family's paths, at their best parameters.
    frontier : DataFrame or None
        For a joint fit, a row for each H: the best `rmse` on the options, the `skew_exponent`, the history's
        `z_score`, and whether it is `accepted`.
    vix_rmse : float or None
        For a fit with VIX: the error in its implied volatilities.
    vix_quotes : DataFrame or None
        Its rows, with `model_vol` and `model_future`.
    vix_weight : float or None
        What its error counted against the index's.
    notes : tuple of str
        What was read, assumed, dropped or doubtful.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> fit = rs.calibrate(surface)
    >>> list(fit.std_errors.index), fit.converged
    (['hurst', 'nu', 'rho', 'kappa'], True)
    """

    model: Model
    rmse: float
    target: str
    quotes: pd.DataFrame
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    converged: bool
    options_model: Model
    options_rmse: float
    frontier: pd.DataFrame | None
    agreement: str | None
    level: float
    notes: tuple[str, ...]
    vix_rmse: float | None = None
    vix_quotes: pd.DataFrame | None = None
    vix_weight: float | None = None
    std_errors: pd.Series | None = None
    correlations: pd.DataFrame | None = None
    market: pd.DataFrame | None = None
    evidence: pd.DataFrame | None = None
    shared: tuple[str, ...] = ()
    paths_p_value: float | None = None
    history_method: str | None = None
    _checks: tuple[Check, ...]

    @property
    def _model_checks(self) -> list[Check]:
        return of_model(self._checks)

    def forward(self, maturity: ArrayLike) -> FloatArray:
        """The market's forward. Its logarithm is linear between expiries.

        Parameters
        ----------
        maturity : array_like
            In years.

        Returns
        -------
        ndarray or float
        """
        return log_linear(self._carry["forward"], maturity)

    def discount(self, maturity: ArrayLike) -> FloatArray:
        """The market's discount factor. Its logarithm is linear between expiries.

        Parameters
        ----------
        maturity : array_like
            In years.

        Returns
        -------
        ndarray or float
        """
        return log_linear(pd.concat([pd.Series({0.0: 1.0}), self._carry["discount"]]), maturity)

    def _forwards_from_today(self, times: FloatArray) -> FloatArray | None:
        if self.market is None and "forward" not in self.quotes:
            return None
        return self.forward(np.maximum(times, _AN_INSTANT))

    @property
    def _carry(self) -> pd.DataFrame:
        if self.market is not None:
            return self.market
        if "forward" not in self.quotes:
            raise InputError(
                "This fit is to skews alone, and has no forwards. Price its .model, and give them."
            )
        return self.quotes.groupby("maturity")[["forward", "discount"]].median()

    @property
    def errors_by_expiry(self) -> pd.DataFrame:
        """By maturity: the number of quotes, and the root mean square and mean of model less market."""
        model, market = ("model_vol", "mid_vol") if self.target == "surface" else ("model_skew", "skew")
        errors = (self.quotes[model] - self.quotes[market]).groupby(self.quotes["maturity"])
        return pd.DataFrame(
            {
                "quotes": errors.size(),
                "rmse": errors.apply(lambda each: np.sqrt((each**2).mean())),
                "bias": errors.mean(),
            }
        )

    @property
    def inside_spread(self) -> float | None:
        """The share of quotes whose model volatility lies between bid and ask; None without them."""
        return share_inside(self.quotes) if self.target == "surface" else None

    @property
    def svi_rmse(self) -> float | None:
        """The error of a smooth curve (SVI) through each expiry of eight quotes or more: the quotes' own noise."""
        quotes = self._svi_quotes
        return None if quotes.empty else volatility_rmse(quotes)

    @cached_property
    def _svi_quotes(self) -> pd.DataFrame:
        if self.target != "surface":
            return pd.DataFrame()
        return self.quotes.assign(model_vol=svi_volatilities(self.quotes)).dropna(subset="model_vol")

    @property
    def conclusion(self) -> str | None:
        """For a joint fit: where the two sources agree and disagree, and at what cost, in words."""
        return None if self.frontier is None else joint_conclusion(self)

    def _blocks(self) -> Iterator[Block]:
        for sentence in error_sentences(self):
            yield answer(sentence)
        if self.conclusion is not None:
            yield Sentence(self.conclusion)
        yield TextTable(parameter_table(self), legend=" ".join(cautions(self)))
        for sentence in details(self):
            yield Sentence(sentence, Depth.SUMMARY)
        if self.frontier is not None:
            heading = "The best fit to the options at each H, and the history's verdict on it:"
            yield TextTable(frontier_table(self, self.frontier), Depth.FULL, heading)

    def plot(self, ax: Target = None) -> Figure:
        """Draw smiles against bid and ask, the skew, and any frontier, VIX smiles and futures.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """
        is_surface = self.target == "surface"
        market = (
            OptionSurface(self.quotes).atm_skew() if is_surface else self.quotes.set_index("maturity")["skew"]
        )
        maturities = np.unique(self.quotes["maturity"])
        skews = pd.Series(model_skews(self.model, maturities), maturities)
        critical = critical_value(self.level)
        return fits.calibration(
            self.quotes if is_surface else None,
            market,
            skews,
            self.frontier,
            critical,
            hurst_of(self.model),
            self.vix_quotes,
            ax,
        )

    def _fields(self) -> dict[str, Any]:
        """Return what `save` writes."""
        names = [each.name for each in fields(self) if not each.name.startswith("_")]
        if self.vix_quotes is None:
            names = [name for name in names if name not in _ONLY_WITH_VIX]
        record = self._attributes(*names, "inside_spread", "svi_rmse", "conclusion", "errors_by_expiry")
        record["model"] = self.model.to_dict()
        record["options_model"] = self.options_model.to_dict()
        record["note_kinds"] = [as_finding(note).kind for note in self.notes]
        version = max(record["model"]["version"], record["options_model"]["version"])
        return {"format": "roughstats-fit", "version": version} | record

    def save(self, path: FilePath) -> None:
        """Write JSON that `load_fit`, `load_model` and the commands read, in this and every later release.

        Parameters
        ----------
        path : path
            The file to write.
        """
        write_text(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return self._repr_of("Calibration", f"{self.model!r}, rmse={self.rmse:.3g}")
