"""`Calibration`: the result of fitting a model to options, with its summary, plot and saved form.

A joint fit also uses a history of realized variance. Its frontier gives the best fit to the options at each H.

The base class `Result` builds the summary from `_blocks`, and the JSON from `_fields`. An `answer` is always shown,
and a block at `Depth.SUMMARY` or `Depth.FULL` only in the longer summaries.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath, FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.findings import as_finding
from roughstats._runtime.output import write_text
from roughstats.calibration.fit_checks import checks_of_model
from roughstats.calibration.fitted_range import range_doubts, vix_range_doubts
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.intervals import ParameterProfile, interval_table, normal_profiles, usual_ranges
from roughstats.calibration.joint_wording import frontier_table, joint_conclusion
from roughstats.calibration.market import log_linear
from roughstats.calibration.objectives import model_skews, volatility_rmse
from roughstats.calibration.profiling import KappaHeld, Profiler
from roughstats.calibration.svi import svi_volatilities
from roughstats.calibration.wording import (
    cautions,
    details,
    error_sentences,
    kappa_held_sentence,
    parameter_table,
    share_inside_spread,
)
from roughstats.errors import InputError
from roughstats.figures import fits
from roughstats.figures.canvas import Target
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Fit, Model
from roughstats.models.curves import ForwardVariance
from roughstats.models.parameters import search_bounds
from roughstats.models.variance_model import CurveModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONLY_WITH_VIX = ("vix_rmse", "vix_quotes", "vix_weight")
_STEPS_OF_A_SMOOTH_CURVE = 200  # in a figure
_AN_INSTANT = 1e-12  # in years. It stands in for time 0, since a maturity must be positive


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration(Result, Fit):
    """A model fitted to options, as `calibrate` returns it. Any function that takes a model also takes this.

    Attributes
    ----------
    model : model
        The fitted model.
    rmse : float
        Its unweighted root mean square error in implied volatility, as a decimal; for a fit to skews, in
        skew.
    target : str
        "surface" or "skew".
    quotes : DataFrame
        The fitted rows of the surface, with `model_vol`; for a fit to skews, `maturity`, `skew` and
        `model_skew`.
    std_errors : Series or None
        The standard errors of the free parameters. They allow for pricing errors that are correlated within an
        expiry and between neighbouring expiries, but not for the family being the wrong one. Each is capped at half of
        its parameter's range, which then means that the quotes say nothing. Prefer `conf_int`. None in a fit that
        was saved without them.
    correlations : DataFrame or None
        The correlations between those parameters' errors.
    on_bound : tuple of str
        The parameters that sit on a bound.
    unidentified : tuple of str
        The parameters whose 95% interval is too wide to be of use, or which hardly affect the fitted values.
    converged : bool
        Whether the search ended at a minimum, from which a restart gains nothing.
    market : DataFrame or None
        By maturity: the `forward`, the `discount`, and the volatilities of the variance swaps, `market_swap`
        and `model_swap`. None for a fit to a Series of skews.
    options_model : model
        The fit to the options alone.
    options_rmse : float
        The root mean square error of `options_model`.
    agreement : str or None
        For a joint fit: "agree", "conflict" (the shared parameters differ) or "rejected" (the history allows
        no model within the bounds). None if a failed check keeps the sources from being compared.
    history_method : str or None
        Where a joint fit took the history's H from: "family" (a fit of this family, whose simulated paths resemble
        the history), "whittle" (Whittle's estimator, since they do not or that fit did not converge), or "given" (by
        the user). None if nothing was taken from a history.
    level : float
        The confidence level of a joint fit's tests.
    evidence : DataFrame or None
        For a joint fit, a row for each parameter that both sources estimate: `options`, `options_error`,
        `history`, `history_error`, and the `p_value` of their being equal. What the history cannot be trusted
        to give is NaN.
    shared : tuple of str
        The parameters in `evidence` that the fit takes from both sources.
    paths_p_value : float or None
        For a joint fit to a history: the p-value of the history being a path of this family, at the parameters
        that fit it best.
    frontier : DataFrame or None
        For a joint fit, a row for each H: the best `rmse` on the options, the `skew_exponent`, the history's
        `z_score`, and whether it is `accepted`.
    vix_rmse : float or None
        For a fit with VIX: the error in its implied volatilities.
    vix_quotes : DataFrame or None
        The fitted VIX quotes, with `model_vol` and `model_future`.
    vix_weight : float or None
        The weight of an error in a VIX volatility, relative to an error in one of the index's.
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
    # The profiles of this fit, and of the fit to the options alone. An earlier release saved none.
    _profiles: Mapping[str, ParameterProfile] | None = None
    _options_profiles: Mapping[str, ParameterProfile] | None = None
    _saved_kappa_held: KappaHeld | None = None

    @property
    def _model_checks(self) -> list[Check]:
        """The checks that affect the model's prices and paths, and so apply to whatever uses this fit."""
        return checks_of_model(self._checks)

    def _range_doubts(
        self, maturities: FloatArray, log_moneyness: FloatArray | None, on_vix: bool
    ) -> Sequence[str]:
        if on_vix:
            return vix_range_doubts(self.quotes, self.vix_quotes, maturities)
        return range_doubts(self.quotes, maturities, log_moneyness)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return an interval for each free parameter, which stays inside that parameter's range.

        It holds the values at which the best fit is not significantly worse, with the other parameters fitted again.
        Those refits are made at the first call, and are saved with the fit. For prices that need simulation, the
        linearised problem is refitted instead. A fit that a history moved, or that an earlier release saved, gets the
        normal interval of its standard errors, cut at the ends of the range.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' confidence level. The refits are near the ends at 95% and 99%, and other levels are
            interpolated.

        Returns
        -------
        DataFrame
            A row for each parameter, with `lower` and `upper`. They are NaN in a fit that was saved without standard
            errors.
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        if self._profiles is None and self.std_errors is None:
            fittable = search_bounds(type(self.model), self.model._parameters())
            names = [name for name in fittable if name in self.model._numbers()]
            return interval_table({}, level).reindex(names)
        return interval_table(self._known_profiles, level)

    @property
    def _known_profiles(self) -> Mapping[str, ParameterProfile]:
        """The fit's profiles or, if it was saved without them, those that its standard errors imply."""
        if self._profiles is not None:
            return self._profiles
        if self.std_errors is None:
            return {}
        return normal_profiles(self.model, self.std_errors, usual_ranges(self.model))

    def _options_interval(self, name: str) -> tuple[float, float] | None:
        """Return the options' own interval for a parameter of the evidence, or None if it is held."""
        profiles = self._options_profiles
        if profiles is None and self.evidence is not None:
            errors = self.evidence["options_error"]
            profiles = normal_profiles(
                self.options_model, errors[errors > 0], usual_ranges(self.options_model)
            )
        if profiles is None or name not in profiles:
            return None
        return profiles[name].interval(self.level)

    @property
    def _kappa_held(self) -> KappaHeld | None:
        """The fit to the options alone with kappa held at its usual value, if both H and kappa are free."""
        if isinstance(self._options_profiles, Profiler):
            return self._options_profiles.kappa_held
        return self._saved_kappa_held

    def forward(self, maturity: ArrayLike) -> FloatArray:
        """Return the market's forward, interpolated linearly in its logarithm between expiries.

        Parameters
        ----------
        maturity : array_like
            In years.

        Returns
        -------
        ndarray or float
        """
        return log_linear(self._forwards_and_discounts["forward"], maturity)

    def discount(self, maturity: ArrayLike) -> FloatArray:
        """Return the market's discount factor, interpolated linearly in its logarithm between expiries.

        Parameters
        ----------
        maturity : array_like
            In years.

        Returns
        -------
        ndarray or float
        """
        today = pd.Series({0.0: 1.0})
        return log_linear(pd.concat([today, self._forwards_and_discounts["discount"]]), maturity)

    def _forwards_from_today(self, times: FloatArray) -> FloatArray | None:
        """Return the forwards at times that may include 0, or None for a fit to skews that has no forwards."""
        if self.market is None and "forward" not in self.quotes:
            return None
        return self.forward(np.maximum(times, _AN_INSTANT))

    @property
    def _forwards_and_discounts(self) -> pd.DataFrame:
        """A table with the market's `forward` and `discount` by maturity.

        A fit that was saved without its `market` table takes them from its quotes. A fit to a Series of skews has
        none, and raises InputError.
        """
        if self.market is not None:
            return self.market
        if "forward" not in self.quotes:
            raise InputError(
                "This fit is to skews alone, and has no forwards. Price its .model, and give them."
            )
        return self.quotes.groupby("maturity")[["forward", "discount"]].median()

    @property
    def errors_by_expiry(self) -> pd.DataFrame:
        """A row for each maturity: the number of `quotes`, and the `rmse` and mean (`bias`) of model less market."""
        if self.target == "surface":
            errors = self.quotes["model_vol"] - self.quotes["mid_vol"]
        else:
            errors = self.quotes["model_skew"] - self.quotes["skew"]
        by_expiry = errors.groupby(self.quotes["maturity"])
        columns = {
            "quotes": by_expiry.size(),
            "rmse": by_expiry.apply(lambda each: np.sqrt((each**2).mean())),
            "bias": by_expiry.mean(),
        }
        return pd.DataFrame(columns)

    @property
    def inside_spread(self) -> float | None:
        """The share of quotes whose model volatility lies between bid and ask, or None without bids and asks."""
        return share_inside_spread(self.quotes) if self.target == "surface" else None

    @property
    def svi_rmse(self) -> float | None:
        """The error of a separate smooth curve (SVI) through each expiry, which measures the quotes' own noise.

        It covers the expiries that have eight strikes or more, and is None if there are none.
        """
        quotes = self._svi_quotes
        return None if quotes.empty else volatility_rmse(quotes)

    @cached_property
    def _svi_quotes(self) -> pd.DataFrame:
        """The quotes that SVI could fit, with its volatilities as `model_vol`. It is empty for a fit to skews."""
        if self.target != "surface":
            return pd.DataFrame()
        return self.quotes.assign(model_vol=svi_volatilities(self.quotes)).dropna(subset="model_vol")

    @property
    def conclusion(self) -> str | None:
        """A paragraph on where the options and the history agree, and at what cost. None unless the fit is joint."""
        return None if self.frontier is None else joint_conclusion(self)

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the summary: the error, any joint conclusion, the parameters, details and any frontier."""
        for sentence in error_sentences(self):
            yield answer(sentence)
        if self.conclusion is not None:
            yield Sentence(self.conclusion)
        yield TextTable(parameter_table(self), legend=" ".join(cautions(self)))
        if sentence_on_kappa := kappa_held_sentence(self):
            yield Sentence(sentence_on_kappa)
        for sentence in details(self):
            yield Sentence(sentence, Depth.SUMMARY)
        if self.frontier is not None:
            heading = "The best fit to the options at each H, and the history's verdict on it:"
            yield TextTable(frontier_table(self, self.frontier), Depth.FULL, heading)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the smiles, the skew, the residuals and the variance curve, and any clock, frontier and VIX.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or a single one whose area is divided among them. By default a new figure.

        Returns
        -------
        Figure
        """
        if self.target == "surface":
            smile_quotes = self.quotes
            market_skews = OptionSurface(self.quotes).atm_skew()
        else:
            smile_quotes = None
            market_skews = self.quotes.set_index("maturity")["skew"]
        maturities = np.unique(self.quotes["maturity"])
        fitted_skews = pd.Series(model_skews(self.model, maturities), maturities)
        # The history rejects an H on the frontier whose z-score is larger than this in size.
        largest_allowed_z_score = critical_value(self.level)
        return fits.calibration(
            smile_quotes,
            market_skews,
            fitted_skews,
            self.frontier,
            critical=largest_allowed_z_score,
            hurst=hurst_of(self.model),
            vix=self.vix_quotes,
            curve_and_clock=self._curve_and_clock(maturities),
            ax=ax,
        )

    def _curve_and_clock(self, expiries: FloatArray) -> fits.CurveAndClock | None:
        """Return the model's curve and clock up to the last of the fitted `expiries`, if it was fitted to a surface."""
        model = self.model
        if self.target != "surface" or not isinstance(model, CurveModel):
            return None
        curve = model.forward_variance
        if isinstance(curve, ForwardVariance) and curve.interpolation == "flat":
            ends = np.array(curve.times)
            times = np.union1d(expiries, ends[ends < expiries[-1]])
        else:
            times = np.geomspace(expiries[0] / 2, expiries[-1], _STEPS_OF_A_SMOOTH_CURVE)
        widths = np.diff(times, prepend=0)
        volatilities = np.sqrt(np.diff(curve.integral(times), prepend=0) / widths)

        clock_rate = None
        clocked: Any = model
        if getattr(model, "business_variance", None) is not None:
            clock_rate = pd.Series(np.diff(clocked.business_time(times), prepend=0) / widths, times)
        swaps = None if self.market is None else self.market.dropna()
        return fits.CurveAndClock(pd.Series(volatilities, times), clock_rate, swaps)

    def _fields(self) -> dict[str, Any]:
        """Return the record that `save` writes as JSON: the public fields, some derived figures, and the format.

        The format's version is that of the saved models, so that a release refuses a fit whose models it cannot read.
        """
        names = [each.name for each in fields(self) if not each.name.startswith("_")]
        if self.vix_quotes is None:
            names = [name for name in names if name not in _ONLY_WITH_VIX]
        record = self._attributes(*names, "inside_spread", "svi_rmse", "conclusion", "errors_by_expiry")
        record["model"] = self.model.to_dict()
        record["options_model"] = self.options_model.to_dict()
        record |= self._interval_fields()
        # A note is a string that also has a kind, such as "doubt" or "routine", which JSON would lose.
        record["note_kinds"] = [as_finding(note).kind for note in self.notes]
        version = max(record["model"]["version"], record["options_model"]["version"])
        return {"format": "roughstats-fit", "version": version} | record

    def _interval_fields(self) -> dict[str, Any]:
        """Return the 95% intervals for JSON, with the profiles that give them at any level, and H at a held kappa."""
        record: dict[str, Any] = {"intervals": self.conf_int(), "profiles": None, "options_profiles": None}
        if self._profiles is not None:
            record["profiles"] = [profile.to_record(name) for name, profile in self._profiles.items()]
        # A joint fit's conclusion quotes the options' own intervals, for the parameters of its evidence.
        options = self._options_profiles
        if options is not None and self.evidence is not None:
            compared = [name for name in self.evidence.index if name in options]
            record["options_profiles"] = [options[name].to_record(name) for name in compared]
        held = self._kappa_held
        record["kappa_held"] = None if held is None else held._asdict()
        return record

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
