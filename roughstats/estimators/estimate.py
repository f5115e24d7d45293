"""`estimate_hurst`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from roughstats._results.findings import joined
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.estimators import diagnostics
from roughstats.estimators.catalogue import WHITTLE, Method, estimator_for, not_taken
from roughstats.estimators.classical.moments import Lags
from roughstats.estimators.intraday import has_times_of_day, intraday_periods
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.sample import CLOSES, prepare, with_true_kind
from roughstats.estimators.spectral.result import IntradayEstimate, WhittleEstimate


def estimate_hurst(
    data: Any,
    method: Method = "whittle",
    kind: str = "variance",
    *,
    transform: str = "log",
    lags: Lags | None = None,
    powers: Sequence[float] | None = None,
    overlapping: bool | None = None,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    returns_per_day: int | None = None,
) -> HurstEstimate:
    """Estimate the Hurst exponent H of a volatility. Below 1/2 it is rough.

    Parameters
    ----------
    data : Series or array
        One value for each period, in any units, and 30 at least. Missing values, and zeros in a variance or
        volatility, are dropped and counted in the result's notes.
    method : str or function, default "whittle"
        "whittle" allows for measurement noise, averaging and mean reversion, and is the one to quote. "nlls"
        allows for noise alone. "gmm" allows for averaging, and for the noise that a number of returns
        implies. "qvariation", "autocorrelation", "change_of_frequency" and "pvariation" measure the series as
        given. Your own function takes an array of log volatility (or of what `kind` and `transform` say), and
        returns H, or H and its standard error. Without one, a block bootstrap gives the interval.
    kind : str, default "variance"
        What `data` holds: "variance", "volatility", "log_variance", "log_volatility", "path", "increments",
        "prices" or "returns". A path is measured as it is, and increments are summed to a path. Prices and
        returns, for Whittle only, give the H of their volatility: at a period chosen from the data if their
        index holds times of day, and else from the size of each return, which is the weakest kind of data.
    transform : {"log", "level"}, default "log"
        Whether to measure log volatility or volatility. It does not apply to a path or increments.
    lags : int or sequence of int, optional
        The longest lag in periods: by default 100 for "qvariation", the cube root of the length for
        "autocorrelation", and 20 for "nlls". The first two also take the lags themselves.
    powers : sequence of float, optional
        For "qvariation". By default 0.5, 1, 1.5, 2 and 3.
    overlapping : bool, optional
        For "qvariation": whether increments overlap, as they do by default.
    averaged : bool, optional
        For Whittle: whether each value is a mean over its period, as realized variance is. By default true,
        except for a path or increments. Pass False for spot variance sampled at points in time.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns from a dated volatility, where a test finds
        them. By default only Whittle does, and leaves in a weak weekday pattern; the others stay as
        published.
    noise : {"correlated", "white"} or float, default "correlated"
        For Whittle. By default the noise may be correlated from one period to the next, and the result is the
        posterior's median and interval. "white" gives the best fit under independent noise. A number is the
        noise's known standard deviation in log variance (for a path, in its own units), which is twice a
        fit's `noise_std`.
    returns_per_day : int, optional
        For "gmm": how many returns each realized variance sums. By default 78.

    Returns
    -------
    HurstEstimate
        H, its interval and notes. Each method adds attributes of its own, and Whittle's has the `verdict`.

    References
    ----------
    Fukasawa, Takabatake and Westphal (2022). Consistent estimation for fractional stochastic volatility model
    under high-frequency asymptotics. Mathematical Finance.

    Gatheral, Jaisson and Rosenbaum (2018). Volatility is rough. Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> fit = rs.estimate_hurst(rs.datasets.sp500())
    >>> round(fit.hurst, 2), fit.verdict
    (0.1, 'rough')
    """
    options = {"lags": lags, "powers": powers, "overlapping": overlapping, "noise": noise}
    fit, doubts = quiet_estimate(
        data, method, kind, transform, averaged, deseasonalize, returns_per_day=returns_per_day, **options
    )
    if doubts:
        warnings.warn(RoughstatsWarning(joined(doubts)), stacklevel=2)
    return fit


def quiet_estimate(
    data: Any,
    method: Method = "whittle",
    kind: str = "variance",
    transform: str = "log",
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    **given: Any,
) -> tuple[HurstEstimate, list[str]]:
    """The estimate, and those of its notes that deserve a warning."""
    estimator = estimator_for(method)
    options = {name: value for name, value in given.items() if value is not None}
    if not estimator.takes("noise") and options.get("noise") == "correlated":
        del options["noise"]
    for name in options:
        if not estimator.takes(name):
            raise not_taken(name, estimator)
    if deseasonalize is not None or not estimator.spectral:
        deseasonalize = bool(deseasonalize)
    data, kind = with_true_kind(data, kind)
    if kind in CLOSES and not estimator.spectral:
        raise InputError(
            f"Method {estimator.name!r} needs a realized variance: on prices or returns it would measure only their "
            f"noise. Use the method {WHITTLE.name!r}."
        )
    periods = intraday_periods(data, kind) if kind in CLOSES and has_times_of_day(data) else None
    if periods is not None:
        data, kind = periods.variance, "variance"
    sample = prepare(data, kind, transform, averaged, deseasonalize)
    fit = estimator.fit(sample, **options)
    if periods is not None:
        fit = IntradayEstimate(**vars(fit), period=periods.period, sampling=periods.sampling)
    mix_up = diagnostics.mix_up_note(sample) if periods is None else None
    if isinstance(fit, WhittleEstimate) and getattr(mix_up, "kind", None) == "moving window":
        fit = replace(fit, _verdict=replace(fit._verdict, withheld=True))
    doubts = list(filter(None, [mix_up, diagnostics.out_of_range_note(fit)]))
    notes = (*sample.notes, *diagnostics.cautions(sample), *doubts, *fit.notes)
    return replace(fit, notes=notes), doubts


def as_whittle(data: Any, kind: str, **options: Any) -> WhittleEstimate:
    """For public functions that take a series, or Whittle's estimate from one."""
    if not isinstance(data, HurstEstimate):
        data, doubts = quiet_estimate(data, WHITTLE, kind, **options)
        if doubts:
            warnings.warn(RoughstatsWarning(joined(doubts)), stacklevel=3)
    if not isinstance(data, WhittleEstimate):
        raise InputError(
            f"An estimate by {data.method!r} has no spectrum. Pass the series, or Whittle's estimate."
        )
    return data
