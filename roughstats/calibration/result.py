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
    """A model fitted to options, as returned by `calibrate`.

    Any function that takes a model also accepts a Calibration. A *joint fit* is one that also used a history of
    realized variance. The attributes that describe the history are None or empty in other fits.

    Attributes
    ----------
    model : model
        The fitted model.
    rmse : float
        The unweighted root mean square error in implied volatility, as a decimal. For a fit to skews, it is the
        error in the skew.
    target : str
        What was fitted: "surface" (implied volatilities) or "skew" (at-the-money skews).
    quotes : DataFrame
        The quotes that were fitted, with the model's implied volatility in the column `model_vol`. For a fit to
        skews, the columns are `maturity`, `skew` and `model_skew`.
    std_errors : Series or None
        The standard errors of the free parameters. They allow for pricing errors that are correlated within an
        expiry and between neighbouring expiries, but they assume that the model family is right. Each is capped at
        half of its parameter's range, and a value at that cap means that the quotes carry no information on the
        parameter. The intervals of `conf_int` are more accurate. None if the fit was saved without standard errors.
    correlations : DataFrame or None
        The correlations between the estimates of the free parameters.
    on_bound : tuple of str
        The parameters whose estimates are on a bound.
    unidentified : tuple of str
        The parameters whose 95% interval is too wide to be of use, or which hardly affect the fitted values.
    converged : bool
        Whether the optimizer ended at a minimum, so that restarting it does not lower the error.
    market : DataFrame or None
        A row for each maturity, with the `forward`, the `discount` factor, and the variance swap volatilities of
        the market (`market_swap`) and of the model (`model_swap`). None for a fit to a Series of skews.
    options_model : model
        The model fitted to the options alone. It differs from `model` only in a joint fit.
    options_rmse : float
        The root mean square error of `options_model`.
    agreement : str or None
        Whether the options and the history agree on the shared parameters: "agree", "conflict" (the estimates
        differ significantly) or "rejected" (the history rejects every model within the bounds). None if they were
        not compared because a check failed.
    history_method : str or None
        How the history's H was estimated. "family" means that the same model family was fitted to the history, and
        its simulated paths resemble the history. "whittle" means that the Whittle estimator was used, because those
        paths were rejected or that fit did not converge. "given" means that you supplied the estimate. None if no
        history was used.
    level : float
        The confidence level of a joint fit's tests.
    evidence : DataFrame or None
        A row for each parameter that both the options and the history estimate. The columns are the two estimates
        with their standard errors (`options`, `options_error`, `history`, `history_error`), and the `p_value` of
        the test that they are equal. An estimate from the history that cannot be trusted is NaN.
    shared : tuple of str
        The parameters in `evidence` for which the fit combines both estimates.
    paths_p_value : float or None
        The p-value of the null hypothesis that the history is a path of this model family, at the parameters that
        fit the history best.
    frontier : DataFrame or None
        The trade-off between the options and the history, with a row for each of several values of H. The columns
        give the best `rmse` on the options at that H, the model's `skew_exponent`, the `z_score` of that H against
        the history's estimate, and whether it is `accepted` by the history.
    vix_rmse : float or None
        The root mean square error in the implied volatilities of VIX options, if those were fitted.
    vix_quotes : DataFrame or None
        The fitted VIX quotes, with `model_vol` and `model_future`.
    vix_weight : float or None
        The weight of an error in a VIX option's implied volatility, relative to the same error in an index
        option's.
    notes : tuple of str
        Notes on what was read, assumed or dropped, and on anything that looks doubtful.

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
        """Return a confidence interval for each free parameter.

        These are profile intervals. An interval contains the values at which the fit is not significantly worse,
        once the other parameters have been fitted again. It always stays inside the parameter's range. The refits
        are made at the first call, and are saved with the fit. If the model is priced by simulation, a linear
        approximation of the problem is refitted instead.

        Two kinds of fit get a normal interval from their standard errors, limited to the parameter's range: a joint
        fit in which the history changed the parameters, and a fit that an earlier release saved.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level. The refits are made near the ends of the 95% and 99% intervals, and other levels
            are interpolated.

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
                "This model was fitted to skews alone, so the fit has no forwards. Price with fit.model, "
                "and supply the forwards yourself."
            )
        return self.quotes.groupby("maturity")[["forward", "discount"]].median()

    @property
    def errors_by_expiry(self) -> pd.DataFrame:
        """A row for each maturity: the number of `quotes`, the `rmse`, and the `bias` (model minus market)."""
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
        """The error of a separate smooth curve (SVI) fitted to each expiry, which measures the noise in the quotes.

        Only expiries with at least eight strikes are included. The value is None if there are no such expiries.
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
        """A paragraph on whether the options and the history agree. It is None unless the fit is joint."""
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
            heading = (
                "The best fit to the options at each value of H, and whether the history rejects that value:"
            )
            legend = (
                "The rmse is the error on the options. The z_score is the distance of H from the history's "
                "estimate, in standard errors."
            )
            yield TextTable(frontier_table(self, self.frontier), Depth.FULL, heading, legend=legend)

    def plot(self, ax: Target = None) -> Figure:
        """Plot the fitted smiles, the skew, the residuals and the forward variance curve.

        Further panels show the clock (the change of time of a Heston model), the frontier of a joint fit, and VIX
        options, if the fit has them.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Either an Axes for each panel, or a single Axes whose area is divided among the panels. By default a new
            figure is created.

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
        """Save the fit as JSON, which `load_fit`, `load_model` and the commands can read in any later release.

        Parameters
        ----------
        path : path
            The file to write.
        """
        write_text(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return self._repr_of("Calibration", f"{self.model!r}, rmse={self.rmse:.3g}")
