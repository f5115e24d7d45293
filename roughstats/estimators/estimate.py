"""`estimate_hurst`, which cleans a series, runs one estimator of the Hurst exponent H on it, and checks the result.

An `Estimator` has a `fit` function, and is `spectral` if it is Whittle's. `prepare` turns the data into a
`PreparedSeries`, whose `scales` hold the transforms that can be measured, by name. `CLOSES` are the kinds "prices" and
"returns". An estimate carries `_checks`, each of which passed or failed, and `notes`, which are sentences for the
user.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast, overload

from roughstats._results.checks import Check, failures, warn_of, with_failures
from roughstats._results.findings import DOUBT, of_kind
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.estimators import estimate_checks
from roughstats.estimators.catalogue import WHITTLE, Estimator, Method, estimator_for, not_taken
from roughstats.estimators.classical.moments import Lags
from roughstats.estimators.gate.indices import checked_implied_days, index_checks
from roughstats.estimators.gate.series import PERSISTENCE, series_checks, wrong_kind_checks
from roughstats.estimators.intraday.estimate import intraday_estimate
from roughstats.estimators.intraday.returns import has_times_of_day
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.sample import CLOSES, PreparedSeries, prepare, with_true_kind
from roughstats.estimators.spectral.result import ImpliedEstimate, WhittleEstimate

_DEFAULT_OPTIONS = {"kind": "variance", "averaged": None, "deseasonalize": None, "noise": "correlated"}


@overload
def estimate_hurst(
    data: Any,
    method: Literal["whittle"] = ...,
    kind: str = ...,
    *,
    transform: str = ...,
    averaged: bool | None = ...,
    deseasonalize: bool | None = ...,
    noise: str | float = ...,
    implied_days: float | None = ...,
) -> WhittleEstimate: ...


@overload
def estimate_hurst(
    data: Any,
    method: Method = ...,
    kind: str = ...,
    *,
    transform: str = ...,
    lags: Lags | None = ...,
    powers: Sequence[float] | None = ...,
    overlapping: bool | None = ...,
    averaged: bool | None = ...,
    deseasonalize: bool | None = ...,
    noise: str | float = ...,
    returns_per_day: int | None = ...,
    implied_days: float | None = ...,
) -> HurstEstimate:
    """Any method, or a user's function, gives at least a `HurstEstimate`."""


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
    implied_days: float | None = None,
) -> WhittleEstimate | HurstEstimate:
    """Estimate the Hurst exponent H of a volatility series. Volatility is called rough if H is below 1/2.

    Parameters
    ----------
    data : Series or array
        One value for each period, in any units. At least 30 values are needed. Missing values are dropped, and so are
        zeros in a variance or a volatility. The notes of the result say how many were dropped.
    method : str or function, default "whittle"
        "whittle" allows for measurement noise, averaging over each period and mean reversion, and is the recommended
        method. "nlls" allows only for noise. "gmm" allows for averaging, and for the noise that a given number of
        returns per day implies. "qvariation", "autocorrelation", "change_of_frequency" and "pvariation" measure the
        series as given, including its noise.

        You can also pass your own function. It receives an array of log volatility, or of the quantity that `kind`
        and `transform` specify. It returns either H, or H and its standard error. If it returns only H, a block
        bootstrap gives the interval.
    kind : str, default "variance"
        What `data` holds: "variance", "volatility", "log_variance", "log_volatility", "path", "increments",
        "prices" or "returns". A path is measured as it is, and increments are first summed to a path.

        Only "whittle" accepts prices and returns, and it estimates the H of their volatility. If their index includes
        times of day, realized variance is computed at a period that is chosen from the data. Otherwise the estimate
        uses the size of each return, which gives a much wider interval.
    transform : {"log", "level"}, default "log"
        Whether to measure log volatility or volatility. It does not apply to a path or increments.
    lags : int or sequence of int, optional
        The longest lag, in periods. The default is 100 for "qvariation", the cube root of the sample length for
        "autocorrelation", and 20 for "nlls". "qvariation" and "autocorrelation" also accept a sequence of lags.
    powers : sequence of float, optional
        The powers q for "qvariation". The default is 0.5, 1, 1.5, 2 and 3.
    overlapping : bool, optional
        Whether "qvariation" uses overlapping increments. The default is True.
    averaged : bool, optional
        For "whittle": whether each value is an average over its period, as realized variance is. The default is True,
        except for a path or increments. Pass False for spot variance that is sampled at points in time.
    deseasonalize : bool, optional
        Whether to remove significant time-of-day and day-of-week patterns from a volatility series with dates. By
        default, "whittle" removes them all except a weak weekday pattern, and the other methods remove none, as in
        the papers that introduced them.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of measurement noise for "whittle". With "correlated", the noise may be correlated from one period
        to the next, and the result is the posterior median with its interval. With "white", the noise is independent,
        and the result is the maximum-likelihood estimate. A number fixes the standard deviation of the noise in log
        variance, which is twice the `noise_std` of a fit. For a path, the number is in the units of the path.
    returns_per_day : int, optional
        For "gmm": the number of returns in each realized variance. The default is 78.
    implied_days : float, optional
        For "whittle", when the data are an index of implied volatility: the horizon of the index in calendar days,
        which is 30 for VIX. The result is then the H of the underlying volatility. If the data have no dates, each
        value counts as one trading day. An index that was read from a file fails a check unless this option is given.
        Pass 0 to declare that the series is not an index.

    Returns
    -------
    WhittleEstimate or HurstEstimate
        The estimate of H, with its interval, checks and notes. Each method adds attributes of its own, such as the
        `verdict` of the Whittle method. Quote the estimate only if `reliable` is true.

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
    options: dict[str, Any] = {"lags": lags, "powers": powers, "overlapping": overlapping, "noise": noise}
    options |= {"returns_per_day": returns_per_day, "implied_days": implied_days}
    fit = quiet_estimate(data, method, kind, transform, averaged, deseasonalize, **options)
    warn_of(_wrong_data_checks(fit), RoughstatsWarning, stacklevel=2)  # only if one of them failed
    return fit


def quiet_estimate(
    data: Any,
    method: Method = "whittle",
    kind: str = "variance",
    transform: str = "log",
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    *,
    made_from_prices: bool = False,
    **given: Any,
) -> HurstEstimate:
    """Return the estimate that `estimate_hurst` gives, with its checks, but without warning of any that fail.

    The arguments are those of `estimate_hurst`. `given` holds the estimator's own options, such as `lags` or `noise`,
    in which None stands for the default. A variance that was just `made_from_prices` skips the checks of its kind.
    """
    estimator = estimator_for(method)
    if given.get("implied_days") is not None:
        given["implied_days"] = checked_implied_days(given["implied_days"])
    options = _options_taken(estimator, given)
    requested = {"kind": kind, "averaged": averaged, "deseasonalize": deseasonalize, **options}
    # To `prepare`, True removes every significant calendar pattern, False none, and None all but a weak weekday one.
    # So the user's None stays None for Whittle, and becomes False for the other methods.
    if deseasonalize is not None or not estimator.spectral:
        deseasonalize = bool(deseasonalize)
    # A variance that a file reader made from closes alone becomes absolute returns, of the kind "returns".
    data, kind = with_true_kind(data, kind)
    if kind in CLOSES and not estimator.spectral:
        raise InputError(
            f"Method {estimator.name!r} needs a realized variance. On prices or returns, it would measure only "
            f"noise. Use the method {WHITTLE.name!r}."
        )

    # An index is observed at each close. If a reader recognised one and the user gave no window, a check fails.
    is_index = bool(options.get("implied_days"))
    if is_index and averaged is None:
        averaged = False
    undeclared_index = index_checks(data) if given.get("implied_days") is None else []

    # Intraday prices or returns become realized variance at several periods. Daily ones stay as they are.
    if kind in CLOSES and has_times_of_day(data) and not is_index:
        shared = {"transform": transform, "averaged": averaged, "deseasonalize": deseasonalize, **options}
        of_variance = partial(quiet_estimate, made_from_prices=True, **shared)
        has_known_noise = not isinstance(options.get("noise", ""), str)  # its size holds for one period only
        intraday = intraday_estimate(data, kind, of_variance, one_period=has_known_noise)
        return replace(intraday, _options=requested)

    sample = prepare(data, kind, transform, averaged, deseasonalize)
    fit = estimator.fit(sample, **options)
    if isinstance(fit, WhittleEstimate):
        fit = replace(fit, _options=requested)  # so that `as_whittle` can refuse other options later
    return _with_checks(fit, sample, estimator, made_from_prices, undeclared_index)


def as_whittle(data: Any, kind: str, **options: Any) -> WhittleEstimate:
    """Return Whittle's estimate for `data`, which is either a series or a finished estimate from one.

    This serves public functions that accept both. A series is estimated with `kind` and the `options` of
    `estimate_hurst`, and any warning points at the public function's caller. A finished estimate is returned as it
    is. It is refused if it is by another method, or if the caller sets an option, other than to its default, that
    differs from the one with which the estimate was made.
    """
    if isinstance(data, WhittleEstimate):
        _refuse_other_options(data, {"kind": kind, **options})
        return data
    if isinstance(data, HurstEstimate):
        raise InputError(
            f"This function needs a fitted spectrum, and an estimate by {data.method!r} has no spectrum. Pass the "
            "series itself, or Whittle's estimate from it."
        )
    fit = quiet_estimate(data, WHITTLE, kind, **options)
    warn_of(_wrong_data_checks(fit), RoughstatsWarning, stacklevel=3)
    return cast(WhittleEstimate, fit)


def _options_taken(estimator: Estimator, given: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the user set, and refuse any that this estimator does not take.

    An option counts as not set if it is None, and so does the default `noise` for an estimator without that option.
    An `implied_days` of 0, which says that the series is no index, suits every estimator.
    """
    options = {name: value for name, value in given.items() if value is not None}
    if not estimator.takes("noise") and options.get("noise") == "correlated":
        del options["noise"]
    if options.get("implied_days") == 0:
        del options["implied_days"]
    for name in options:
        if not estimator.takes(name):
            raise not_taken(name, estimator)
    return options


def _with_checks(
    fit: HurstEstimate,
    sample: PreparedSeries,
    estimator: Estimator,
    made_from_prices: bool,
    undeclared_index: list[Check],
) -> HurstEstimate:
    """Return the estimate with the general checks and notes on its series, placed before the method's own.

    `sample` is the cleaned series from which the `estimator` made the `fit`. The method's own checks are dropped if the
    series is of the wrong kind. The findings of failed checks join the notes. `undeclared_index` holds a failed check
    if the series is a volatility index that was estimated as a realized measure, and is otherwise empty.
    """
    checks = series_checks(
        sample, made_from_prices=made_from_prices, is_index=isinstance(fit, ImpliedEstimate)
    )
    checks += undeclared_index
    checks.append(estimate_checks.length_check(sample))
    notes = [*sample.notes, *estimate_checks.short_sample_notes(sample)]
    if "the path" in sample.scales:  # the data are a path or its increments, and not a volatility
        drift = estimate_checks.drift_check(sample)
        if not estimator.spectral:
            checks.append(drift)
        elif not drift.passed:  # Whittle allows for a steady drift, so it gets only a caution
            notes.append(of_kind(DOUBT, drift.finding))
    if not estimator.spectral:  # Whittle's H cannot leave [0, 1]
        checks.append(estimate_checks.range_check(fit.method, fit.hurst))
    # No model fits the wrong kind of series, such as prices or a moving average that were passed as a variance. The
    # method's own checks would then only distract from the mix-up.
    if not undeclared_index and not failures(wrong_kind_checks(checks)):
        checks += fit._checks
    return replace(fit, notes=with_failures([*notes, *fit.notes], checks), _checks=tuple(checks))


def _wrong_data_checks(fit: HurstEstimate) -> list[Check]:
    """Return the checks, passed or not, whose failure suggests that the wrong data were passed and merits a warning."""
    others = [check for check in fit._checks if check.name in (PERSISTENCE, estimate_checks.H_IN_RANGE)]
    return wrong_kind_checks(fit._checks) + others


def _refuse_other_options(fit: WhittleEstimate, given: dict[str, Any]) -> None:
    """Raise an InputError if a `given` option is neither its default nor the value with which the estimate was made.

    A finished estimate cannot follow new options, and must not silently ignore them. A default is let through because
    it cannot be told from an option that the user did not set. `fit._options` records how the estimate was made.
    """
    for name, value in given.items():
        default = _DEFAULT_OPTIONS[name]
        made_with = fit._options.get(name, default)
        if value not in (default, made_with):
            raise InputError(
                f"The estimate was made with {made_with!r} for {name}, so {value!r} cannot apply to it. Pass the "
                f"series in place of the estimate, or leave {name} out."
            )
