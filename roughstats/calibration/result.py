"""The result of a calibration, and its saved form."""

import json
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._normal import critical_value
from roughstats._output import write_text
from roughstats._results import Result, counted, plain, summarise
from roughstats._types import FilePath
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.objectives import model_skews
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError
from roughstats.figures import fits
from roughstats.models.base import FORMAT_VERSION
from roughstats.models.loading import model_from_record, read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration(Result):
    """A model fitted to options.

    Attributes
    ----------
    model, rmse : the fit, and its unweighted error in implied volatility (in skew, for ``target="skew"``).
    quotes : the fitted rows, with `model_vol` (or maturity, skew and model_skew).
    on_bound, unidentified : names of parameters that sit on a bound, or that the data do not pin down.
    converged : whether the search ended at a minimum.
    frontier : for a joint fit, a row for each H, with the best option `rmse`, the `skew_exponent`, the history's
        `z_score` and whether it is `accepted` at `level`.
    agreement : for a joint fit, "agree", "conflict" (the history moved the fit) or "rejected" (every model was).
    options_model, options_rmse : the fit to the options alone.
    """

    model: Any
    rmse: float
    target: str
    quotes: pd.DataFrame
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    converged: bool
    options_model: Any
    options_rmse: float
    frontier: pd.DataFrame | None
    agreement: str | None
    level: float
    notes: tuple[str, ...]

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
        quoted = (
            self.quotes.dropna(subset=["bid_vol", "ask_vol"]) if self.target == "surface" else self.quotes[:0]
        )
        return (
            float(quoted["model_vol"].between(quoted["bid_vol"], quoted["ask_vol"]).mean())
            if len(quoted)
            else None
        )

    @property
    def conclusion(self) -> str | None:
        """For a joint fit: whether the two sources agree, and at what cost, as a sentence."""
        if self.frontier is None:
            return None
        own = hurst_of(self.options_model)
        z = self.frontier["z_score"].iloc[(self.frontier["hurst"] - own).abs().argmin()]
        choice = f"the options' H = {own:.3f} (z = {z:.1f})"
        if self.agreement == "agree":
            return f"The two sources agree: the history does not reject {choice}, so agreement costs nothing."
        opening = f"The two sources disagree: the history rejects {choice} at the {self.level:.0%} level."
        if self.agreement == "rejected":
            return f"{opening} Every model of this kind is rejected, so this fit is to the options alone."
        cost = error_text(self, self.rmse - self.options_rmse)
        return f"{opening} The best fit that it allows has H = {hurst_of(self.model):.3f}; agreement costs {cost}."

    def summary(self) -> str:
        return summarise(*findings(self), notes=self.notes)

    def plot(self) -> "Figure":
        """Smiles against bid and ask, the skew on log-log axes and, for a joint fit, the frontier."""
        is_surface = self.target == "surface"
        market = (
            OptionSurface(self.quotes).atm_skew() if is_surface else self.quotes.set_index("maturity")["skew"]
        )
        maturities = np.unique(self.quotes["maturity"])
        skews = pd.Series(model_skews(self.model, maturities), maturities)
        critical = critical_value(self.level)
        return fits.calibration(
            self.quotes if is_surface else None, market, skews, self.frontier, critical, hurst_of(self.model)
        )

    def to_dict(self) -> dict[str, Any]:
        """The whole result in JSON's types, as `save` writes it."""
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        record |= {name: record[name].to_dict() for name in ("model", "options_model")}
        derived = {name: getattr(self, name) for name in ("inside_spread", "conclusion", "errors_by_expiry")}
        return plain({"format": "roughstats-fit", "version": FORMAT_VERSION} | record | derived)

    def save(self, path: FilePath) -> None:
        """Write JSON that `load_fit`, `load_model` and the commands read, in this and every later release."""
        write_text(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return f"Calibration({self.model!r}, rmse={self.rmse:.3g})"


def load_fit(path: FilePath) -> Calibration:
    """Read what `Calibration.save` wrote."""
    record = read_record(path)
    if record["format"] != "roughstats-fit":
        raise InputError(f"{path} holds a model, not a fit. Use load_model.")
    try:
        values = {each.name: record[each.name] for each in fields(Calibration)}
        values |= {name: tuple(values[name]) for name in ("on_bound", "unidentified", "notes")}
        values |= {name: _frame(values[name]) for name in ("quotes", "frontier") if values[name] is not None}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The fit in {path} is damaged ({error!r}). Calibrate again.") from None
    return Calibration(
        **values | {name: model_from_record(values[name], str(path)) for name in ("model", "options_model")}
    )


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    frame = frame.astype(dict.fromkeys(frame.columns.difference(["expiry", "accepted"]), float))
    return (
        frame.assign(expiry=pd.to_datetime(frame["expiry"], format="ISO8601").dt.as_unit("ns"))
        if "expiry" in frame
        else frame
    )


def findings(fit: Calibration) -> list[str]:
    expiries = counted(fit.quotes["maturity"].nunique(), "expiry", "expiries")
    size = f"{counted(len(fit.quotes), 'quote')} in {expiries}" if fit.target == "surface" else expiries
    inside = "" if fit.inside_spread is None else f"; {fit.inside_spread:.0%} are inside the spread"
    lines = [
        repr(fit.model),
        f"The error is {error_text(fit, fit.rmse)} (root mean square) over {size}{inside}.",
        fit.conclusion,
    ]
    if fit.on_bound:
        lines.append(f"On a bound: {', '.join(fit.on_bound)}.")
    if fit.unidentified:
        lines.append(
            f"Not identified by these quotes: {', '.join(fit.unidentified)}. Other values fit about as well."
        )
    if not fit.converged:
        lines.append("The search did not converge. Fix a parameter, or pass start.")
    return [line for line in lines if line]


def error_text(fit: Calibration, error: float) -> str:
    return f"{100 * error:.3f} volatility points" if fit.target == "surface" else f"{error:.4f} in skew"
