"""The result of a calibration, and its saved form."""

import json
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._math.normal import critical_value
from roughstats._results.base import Result, counted, plain, summarise
from roughstats._runtime.output import write_text
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.objectives import model_skews
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError
from roughstats.figures import fits
from roughstats.models.base import FORMAT_VERSION, Model
from roughstats.models.loading import model_from_record, read_record
from roughstats.models.parameters import label_of, variance_parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONLY_WITH_VIX = ("vix_rmse", "vix_quotes", "vix_weight")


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
    vix_rmse, vix_quotes, vix_weight : for a fit with VIX, the error in its implied volatilities; its rows, with
        `model_vol` and `model_future`; and what that error counted against the index's. Otherwise None.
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
        return _share_inside(self.quotes) if self.target == "surface" else None

    @property
    def conclusion(self) -> str | None:
        """For a joint fit: whether the two sources agree, and at what cost, as a sentence."""
        if self.frontier is None:
            return None
        own = hurst_of(self.options_model)
        z = self.frontier["z_score"].iloc[(self.frontier["hurst"] - own).abs().argmin()]
        choice = f"the options' H = {own:.2f} (z = {z:z.1f})"
        if self.agreement == "agree":
            allowed = self.frontier.loc[self.frontier["accepted"], "hurst"]
            span = f" In this model it allows an H from {allowed.min():.2f} to {allowed.max():.2f}." * (
                len(allowed) > 1
            )
            agreed = (
                f"The two sources agree: the history does not reject {choice}, so agreement costs nothing."
            )
            if "statistic" not in self.frontier:
                return f"{agreed}{span}"
            return (
                f"{agreed}{span} That is little evidence: the test often misses options that are too smooth."
            )
        opening = f"The two sources disagree: the history rejects {choice} at the {self.level:.0%} level."
        if self.agreement == "rejected":
            return f"{opening} Every model of this kind is rejected, so this fit is to the options alone."
        cost = error_text(self, self.rmse - self.options_rmse)
        return f"{opening} The best fit that it allows has H = {hurst_of(self.model):.2f}; agreement costs {cost}."

    def summary(self) -> str:
        return summarise(*findings(self), notes=self.notes)

    def _table(self) -> pd.DataFrame:
        return parameter_table(self)

    def plot(self) -> "Figure":
        """Smiles against bid and ask, the skew on log-log axes, and any frontier, VIX smiles and futures."""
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
        )

    def to_dict(self) -> dict[str, Any]:
        """The whole result in JSON's types, as `save` writes it."""
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        if self.vix_quotes is None:
            record = {name: value for name, value in record.items() if name not in _ONLY_WITH_VIX}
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
        record = dict.fromkeys(_ONLY_WITH_VIX) | record
        values = {each.name: record[each.name] for each in fields(Calibration)}
        values |= {name: tuple(values[name]) for name in ("on_bound", "unidentified", "notes")}
        values |= {
            name: _frame(values[name])
            for name in ("quotes", "frontier", "vix_quotes")
            if values[name] is not None
        }
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The fit in {path} is damaged ({error!r}). Calibrate again.") from None
    for name in ("model", "options_model"):
        values[name] = model_from_record(values[name], str(path))
    return Calibration(**values)


def _share_inside(quotes: pd.DataFrame) -> float | None:
    quoted = quotes.dropna(subset=["bid_vol", "ask_vol"])
    return (
        float(quoted["model_vol"].between(quoted["bid_vol"], quoted["ask_vol"]).mean())
        if len(quoted)
        else None
    )


def future_error(vix_quotes: pd.DataFrame) -> float:
    """The largest, in index points."""
    return float((vix_quotes["model_future"] - vix_quotes["forward"]).abs().max())


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    frame = frame.astype(dict.fromkeys(frame.columns.difference(["expiry", "accepted"]), float))
    return (
        frame.assign(expiry=pd.to_datetime(frame["expiry"], format="ISO8601").dt.as_unit("ns"))
        if "expiry" in frame
        else frame
    )


def _extent(quotes: pd.DataFrame, is_surface: bool) -> str:
    expiries = counted(quotes["maturity"].nunique(), "expiry", "expiries")
    if not is_surface:
        return expiries
    share = _share_inside(quotes)
    inside = "" if share is None else f"; {share:.0%} are inside the spread"
    return f"{counted(len(quotes), 'quote')} in {expiries}{inside}"


def findings(fit: Calibration) -> list[str]:
    extent = _extent(fit.quotes, fit.target == "surface")
    lines: list[str | None] = [
        repr(fit.model),
        f"The error is {error_text(fit, fit.rmse)} (root mean square) over {extent}.",
    ]
    if fit.vix_quotes is not None and fit.vix_rmse is not None:
        lines.append(
            f"On VIX it is {error_text(fit, fit.vix_rmse)} over {_extent(fit.vix_quotes, True)}. The futures are "
            f"within {future_error(fit.vix_quotes):.2f} index points."
        )
    lines.append(fit.conclusion)
    if fit.on_bound:
        lines.append(f"On a bound: {', '.join(fit.on_bound)}.")
    if fit.unidentified:
        lines.append(
            f"Not identified by these quotes: {', '.join(fit.unidentified)}. Other values fit about as well."
        )
    if not fit.converged:
        lines.append("The search did not converge. Fix a parameter, or pass start.")
    return [line for line in lines if line]


def parameter_table(fit: Calibration) -> pd.DataFrame:
    values = {
        name: value for name, value in fit.model.to_dict()["parameters"].items() if isinstance(value, float)
    }
    remarks = dict.fromkeys(fit.unidentified, "not identified") | dict.fromkeys(fit.on_bound, "on a bound")
    family = type(fit.model)
    rows = []
    for name, value in sorted(values.items(), key=lambda item: item[0] != "hurst"):
        digits = 4 if name in variance_parameters(family) or 0 < abs(value) < 0.05 else 2
        rows.append((label_of(family, name), f"{value:z.{digits}f}", remarks.get(name, "")))
    table = pd.DataFrame(rows, columns=["parameter", "value", "remark"])
    return table if table["remark"].any() else table.drop(columns="remark")


def error_text(fit: Calibration, error: float) -> str:
    return f"{100 * error:.2f} volatility points" if fit.target == "surface" else f"{error:.4f} in skew"
