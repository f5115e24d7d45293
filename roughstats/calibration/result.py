"""The result of a calibration, and its saved form."""

from __future__ import annotations

import json
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from roughstats._arguments.types import FilePath, FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.base import Result, plain, summarise
from roughstats._results.text_tables import as_text
from roughstats._runtime.output import write_text
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.market import log_linear
from roughstats.calibration.objectives import model_skews, volatility_rmse
from roughstats.calibration.svi import svi_volatilities
from roughstats.calibration.wording import (
    answer,
    cautions,
    details,
    joint_conclusion,
    parameter_table,
    share_inside,
)
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError
from roughstats.figures import fits
from roughstats.figures.canvas import Target
from roughstats.models.base import Fit, Model
from roughstats.models.loading import model_from_record, read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONLY_WITH_VIX = ("vix_rmse", "vix_quotes", "vix_weight")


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
        no model within the bounds).
    level : float
        The confidence of that test.
    evidence : DataFrame or None
        For a joint fit, a row for each parameter that both sources estimate: `options`, `options_error`,
        `history`, `history_error`, and the `p_value` of their being equal.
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

    def summary(self) -> str:
        """The error, the parameters, any conflict with a history, and the notes."""
        table = f"\n{as_text(self._table())}\n"
        return summarise(*answer(self), table, *cautions(self), *details(self), notes=self.notes)

    def _table(self) -> pd.DataFrame:
        return parameter_table(self)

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

    def to_dict(self) -> dict[str, Any]:
        """The whole result in JSON's types, as `save` writes it."""
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        if self.vix_quotes is None:
            record = {name: value for name, value in record.items() if name not in _ONLY_WITH_VIX}
        record |= {name: record[name].to_dict() for name in ("model", "options_model")}
        version = max(record[name]["version"] for name in ("model", "options_model"))
        derived = {
            name: getattr(self, name)
            for name in ("inside_spread", "svi_rmse", "conclusion", "errors_by_expiry")
        }
        return plain({"format": "roughstats-fit", "version": version} | record | derived)

    def save(self, path: FilePath) -> None:
        """Write JSON that `load_fit`, `load_model` and the commands read, in this and every later release.

        Parameters
        ----------
        path : path
            The file to write.
        """
        write_text(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return f"Calibration({self.model!r}, rmse={self.rmse:.3g})"


def load_fit(path: FilePath) -> Calibration:
    """Read a fit that `Calibration.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path
        The JSON file.

    Returns
    -------
    Calibration
        What an earlier release did not save is None.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> fit = rs.calibrate(surface, "heston")
    >>> fit.save("fit.json")
    >>> rs.load_fit("fit.json").model == fit.model
    True
    """
    record = read_record(path)
    if record["format"] != "roughstats-fit":
        raise InputError(f"{path} holds a model, not a fit. Use load_model.")
    try:
        record = {
            each.name: each.default for each in fields(Calibration) if each.default is not MISSING
        } | record
        values = {each.name: record[each.name] for each in fields(Calibration)}
        values |= {name: tuple(values[name]) for name in ("on_bound", "unidentified", "notes", "shared")}
        values |= {
            name: _frame(values[name])
            for name in ("quotes", "frontier", "vix_quotes")
            if values[name] is not None
        }
        for name, label in (("correlations", "parameter"), ("market", "maturity"), ("evidence", "parameter")):
            if values[name] is not None:
                values[name] = _indexed(values[name], label)
        if values["std_errors"] is not None:
            values["std_errors"] = pd.Series(values["std_errors"], dtype=float, name="std_error").rename_axis(
                "parameter"
            )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The fit in {path} is damaged ({error!r}). Calibrate again.") from None
    for name in ("model", "options_model"):
        values[name] = model_from_record(values[name], str(path))
    return Calibration(**values)


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    frame = frame.astype(dict.fromkeys(frame.columns.difference(["expiry", "accepted"]), float))
    return (
        frame.assign(expiry=pd.to_datetime(frame["expiry"], format="ISO8601").dt.as_unit("ns"))
        if "expiry" in frame
        else frame
    )


def _indexed(rows: list[dict[str, Any]], label: str) -> pd.DataFrame:
    return pd.DataFrame(rows or {label: []}).set_index(label).astype(float)
