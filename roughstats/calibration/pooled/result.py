"""`PooledCalibration`: the result of fitting many dates at once, with its summary, its plot and each date's fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failures, of_part
from roughstats._results.words import counted, moment_text
from roughstats.calibration.intervals import ParameterProfile
from roughstats.calibration.joint_wording import joint_conclusion
from roughstats.calibration.pooled import wording
from roughstats.calibration.pooled.all_dates import DatedOptions
from roughstats.calibration.pooled.newton import CommonFit, CommonRanges
from roughstats.calibration.pooled.one_date import DateState
from roughstats.calibration.pooled.out_of_sample import USUAL_START, backtest
from roughstats.calibration.pooled.tasks import calibration_of
from roughstats.calibration.result import Calibration
from roughstats.figures import through_time
from roughstats.figures.canvas import Target
from roughstats.models.base import Model
from roughstats.models.parameters import label_of
from roughstats.models.registry import registration_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitOfEachDate(Mapping[pd.Timestamp, Calibration]):
    """A mapping from dates to their fits, each of which is built only when it is asked for.

    Each fit carries any failure among the `checks` of the pooled fit, on whose common parameters it rests.
    """

    def __init__(self, fit: CommonFit, checks: Sequence[Check]) -> None:
        self._options = replace(fit.options, checkpoint=None, finished={})
        self._states = dict(zip(fit.options.dates, fit.outcome.states, strict=True))
        self._pooled_failures = of_part("pooled fit", failures(checks))

    def __getitem__(self, key: Any) -> Calibration:
        date = self._date_of(key)
        if date is None:
            raise KeyError(key)
        recipe = self._options.recipe
        surface = self._options.surface(date)
        fit = calibration_of(recipe, recipe.problem(surface, date), surface, DateState(**self._states[date]))
        return replace(fit, _checks=(*fit._checks, *self._pooled_failures))

    def __contains__(self, key: Any) -> bool:
        return self._date_of(key) is not None

    def _date_of(self, key: Any) -> pd.Timestamp | None:
        """Return the fitted date that a key names, or None. A day without a time names that day's only fit."""
        try:
            date = pd.Timestamp(key).tz_localize(None)
        except (TypeError, ValueError):
            return None
        if date in self._states:
            return date
        on_that_day = [each for each in self._states if each.normalize() == date]
        return on_that_day[0] if len(on_that_day) == 1 else None

    def __iter__(self) -> Iterator[pd.Timestamp]:
        return iter(self._states)

    def __len__(self) -> int:
        return len(self._states)

    def __repr__(self) -> str:
        return f"Fits({counted(len(self), 'date')}, {moment_text(min(self))} to {moment_text(max(self))})"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PooledCalibration(Result):
    """A model fitted to the options of many dates at once, as returned by `calibrate_pooled`.

    Attributes
    ----------
    parameters : DataFrame
        A row for each common parameter, with its `estimate`, its `std_error`, and the `lower` and `upper` ends of
        its 95% interval. The standard errors allow for autocorrelation between dates. They do not allow for a
        pattern of mispricing that is the same on every date, so they assume that the model family is right.
    table : DataFrame
        A row for each date, with the same columns as the result of `calibrate_dates`. Its standard errors treat the
        common parameters as known.
    fits : mapping from Timestamp to Calibration
        Each date's fit, as in ``fits["2008-10-10"]``. A fit is built when you look it up.
    constancy : DataFrame
        Whether the parameters that are fitted separately on each date stay constant. It has a row for each such
        parameter, except levels of variance. `median` is the median over the dates, `low` and `high` are the 10th
        and 90th percentiles, and `std_error` is the median standard error. `share_apart` is the share of dates
        whose 95% interval excludes the median. `volatility_correlation` is the rank correlation with at-the-money
        volatility. `constant` is False if `share_apart` is above a quarter and the parameter also varies by enough
        to matter. The table is empty if fewer than five dates pass their checks.
    model : model
        The fitted model of the last date.
    rmse : float
        The root mean square error in implied volatility, as a decimal, averaged over the dates.
    options_model : model
        The last date's model in the fit to the options alone.
    options_rmse : float
        The `rmse` of the fit to the options alone.
    on_bound : tuple of str
        The common parameters whose estimates are on a bound.
    unidentified : tuple of str
        The common parameters whose interval is too wide to be of use.
    agreement : str or None
        Whether the options and a history agree: "agree", "conflict" or "rejected", as in `Calibration`. None
        without a history, or if the two were not compared because a check failed.
    evidence : DataFrame or None
        A row for each common or fixed parameter that both the options and a history estimate. The columns are the
        two estimates with their standard errors (`options`, `options_error`, `history`, `history_error`), and the
        `p_value` of the test that they are equal. None without a history.
    history_method : str or None
        How the history's H was estimated: "family", "whittle" or "given", as in `Calibration`. None if no history
        was used.
    shared : tuple of str
        The parameters in `evidence` for which the fit combines both estimates.
    paths_p_value : float or None
        The p-value of the null hypothesis that the history is a path of this model family, at the parameters that
        fit the history best.
    level : float
        The confidence level of the tests against the history.
    notes : tuple of str
        Notes on what was read, assumed or dropped, and on anything that looks doubtful.

    Examples
    --------
    >>> import roughstats as rs
    >>> surfaces = rs.read_surfaces("datasets/examples/simulated_options_optionsdx.csv")
    >>> pooled = rs.calibrate_pooled(surfaces)
    >>> list(pooled.parameters.index), pooled.fits["2014-05-08"].model.hurst == pooled.model.hurst
    (['hurst', 'kappa'], True)
    """

    parameters: pd.DataFrame
    table: pd.DataFrame
    fits: Mapping[pd.Timestamp, Calibration]
    constancy: pd.DataFrame
    model: Model
    rmse: float
    options_model: Model
    options_rmse: float
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    agreement: str | None
    evidence: pd.DataFrame | None
    history_method: str | None
    shared: tuple[str, ...]
    paths_p_value: float | None
    level: float
    notes: tuple[str, ...]
    _checks: tuple[Check, ...]
    _options_profiles: Mapping[str, ParameterProfile]  # of the common parameters, from the options alone
    _options: DatedOptions
    _ranges: CommonRanges

    @property
    def target(self) -> str:
        """What was fitted, as in a `Calibration`. It is always "surface"."""
        return "surface"

    def _options_interval(self, name: str) -> tuple[float, float] | None:
        """Return the options' own interval for a parameter of the evidence, or None if it is held."""
        profile = self._options_profiles.get(name)
        return None if profile is None else profile.interval(self.level)

    def backtest(
        self, start: int = USUAL_START, *, workers: int | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """Test out of sample how well the model predicts the next day's implied volatilities, and how well it hedges.

        Each prediction uses only past options and the return to the next date. The estimates of this fit are not
        used, because they depend on all of the dates. Instead, the common parameters are estimated from the first
        `start` dates, and again each time that the number of past dates doubles. If such an estimate fails a check
        on its prices, the dates that would have used it are left out, with a note.

        Parameters
        ----------
        start : int, default 10
            The number of dates before the first one that is predicted.
        workers : int, optional
            The number of cores to use. The default is the setting of this fit. The results do not depend on it.
        progress : bool, default True
            Whether a long run shows a progress bar.

        Returns
        -------
        DataFrame
            A row for each method: "model", "sticky strike" and "sticky moneyness". `rmse` is the error of the
            predicted implied volatilities. The manual's page "How the surface moves" explains the other columns.
        """
        options = replace(
            self._options,
            workers=self._options.workers if workers is None else workers,
            progress=progress and self._options.progress,
        )
        return backtest(options, self._ranges, start)

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the summary: the common parameters, any history's verdict, and which others move."""
        yield answer(wording.headline(self))
        if self.evidence is not None:
            yield answer(joint_conclusion(self))
        yield TextTable(wording.parameter_cells(self), legend=wording.caution(self))
        if self.reliable and len(self.constancy):
            yield answer(wording.constancy_sentence(self))
            heading = "The parameters that are fitted separately on each date:"
            yield TextTable(wording.constancy_cells(self), Depth.SUMMARY, heading)

    def plot(self, ax: Target = None) -> Figure:
        """Plot the error, and the parameters that are fitted separately on each date, against time.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Either an Axes for each panel, or a single Axes whose area is divided among the panels. By default a new
            figure is created.

        Returns
        -------
        Figure
        """
        space = self._ranges.space
        labels = {}
        for name in space.bounds:
            if name not in self.parameters.index and not space.declared[name].is_variance:
                labels[name] = label_of(space.family, name)
        return through_time.parameters(labels, self.table, ax, title=wording.figure_title(self))

    def _fields(self) -> dict[str, Any]:
        record = {"family": registration_of(type(self.model)).name}
        record |= self._attributes(
            "parameters", "rmse", "options_rmse", "on_bound", "unidentified", "constancy"
        )
        record |= self._attributes(
            "agreement", "evidence", "history_method", "shared", "paths_p_value", "level"
        )
        return record | self._attributes("notes", "table")

    def __repr__(self) -> str:
        values = [f"{name}={value:.3g}" for name, value in self.parameters["estimate"].items()]
        return self._repr_of("PooledCalibration", ", ".join([counted(len(self.fits), "date"), *values]))
