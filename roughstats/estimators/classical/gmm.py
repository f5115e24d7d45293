"""The GMM of Bolko, Christensen, Pakkanen and Veliyev (2023).

Log variance is a fractional Ornstein-Uhlenbeck process with the autocovariance c, and the mean variance is xi.
A period's integrated variance then has

    E IV(t) IV(t + l) = xi^2 int_0^1 (1 - y) (exp c(l + y) + exp c(|l - y|)) dy,

and with n returns a period, E RV^2 gains 2 xi^2 exp(c(0)) / n. The mean and these moments are matched, with weights
from a HAC covariance that is iterated with the estimate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, gamma, gammaincc, hyp1f1

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.remedies import Remedy
from roughstats._results.text_tables import p_text
from roughstats._runtime.warning_filters import filters_kept
from roughstats.errors import InputError
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import Sample
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAGS = np.array([0, 1, 2, 3, 5, 20, 50])
_FEWEST = 250
_ROUNDS = 10
_SETTLED = 0.005  # a last move in H that is small beside any standard error
_MISFIT_LEVEL = 0.01
# A point is H, the log of the mean reversion, c(0), and xi over the sample's mean.
_LOW = np.array([0.001, math.log(1e-5), 1e-4, 0.05])
_HIGH = np.array([0.999, 0.0, 20.0, 20.0])
_NEAR_BOUND = 0.002


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GmmEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "gmm".

    It fits dx = -mean_reversion x dt + vol_of_vol dB to log volatility, with B a fractional Brownian motion
    and time in periods.

    Attributes
    ----------
    vol_of_vol : float
        The volatility of log volatility, over one period.
    mean_reversion : float
        Its rate of reversion, a period.
    goodness_of_fit : float
        The p-value of Hansen's J.
    moments : DataFrame
        By lag: the mean product of two variances over their squared mean, in the `data` and in the `model`.

    References
    ----------
    Bolko, Christensen, Pakkanen and Veliyev (2023). A GMM approach to estimate the roughness of stochastic
    volatility. Journal of Econometrics.

    Examples
    --------
    >>> import roughstats as rs
    >>> list(rs.estimate_hurst(rs.datasets.sp500(), "gmm").moments.columns)
    ['data', 'model']
    """

    method = "gmm"
    _reading = "the volatility behind a textbook noise"
    vol_of_vol: float
    mean_reversion: float
    goodness_of_fit: float
    moments: pd.DataFrame

    def plot(self, ax: Target = None) -> Figure:
        return scaling.matched_moments(self.moments, ax)

    def _findings(self) -> list[str]:
        return [
            "This method allows for averaging, and for the noise that its number of returns implies. Any more noise "
            "counts as roughness, and lowers H. It matches products of variances, so a few spikes can rule it. "
            f"Goodness of fit: {p_text(self.goodness_of_fit)}."
        ]

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("vol_of_vol", "mean_reversion", "goodness_of_fit")}


def gmm(sample: Sample, *, returns_per_day: int = 78) -> GmmEstimate:
    with filters_kept():  # slow imports, which the usual methods do not need, and which add filters
        from arch.covariance.kernel import Parzen
        from scipy.optimize import least_squares

    returns = checks.count("returns_per_day", returns_per_day)
    terms = _moment_terms(sample)
    means = terms.mean(axis=0)

    def misses(point: FloatArray, whitener: FloatArray) -> FloatArray:
        return whitener @ (means - expected_moments(point, returns))

    def best_fit(start: FloatArray, whitener: FloatArray) -> Any:
        return least_squares(misses, start, bounds=(_LOW, _HIGH), args=(whitener,), x_scale=[0.1, 1, 1, 1])

    spread = float(np.clip(math.log(means[1]), 0.01, 10))
    starts = [np.array([hurst, math.log(0.02), spread, 1.0]) for hurst in (0.05, 0.4)]
    fit = min((best_fit(start, np.diag(1 / means)) for start in starts), key=lambda each: each.cost)
    has_settled = False
    for _ in range(_ROUNDS):
        errors = terms - expected_moments(fit.x, returns)
        covariance = np.asarray(Parzen(errors, center=False).cov.long_run) / len(terms)
        previous = fit.x[0]
        fit = best_fit(fit.x, _whitener(covariance))
        last_move = abs(fit.x[0] - previous)
        has_settled = last_move < _SETTLED
        if last_move < 1e-4:
            break

    hurst, log_reversion, variance, _ = fit.x.tolist()
    reversion = math.exp(log_reversion)
    goodness = float(chdtrc(len(means) - len(fit.x), 2 * fit.cost))
    return GmmEstimate(
        hurst=hurst,
        std_error=math.sqrt(np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0]),
        _degrees_of_freedom=len(terms),
        observations=len(sample.values),
        measured="variance",
        _checks=(_convergence_check(has_settled), _goodness_check(goodness), _bound_check(hurst)),
        vol_of_vol=math.sqrt(2 * variance / math.gamma(2 * hurst + 1)) * reversion**hurst / 2,
        mean_reversion=reversion,
        goodness_of_fit=goodness,
        moments=pd.DataFrame(
            {"data": means[1:], "model": expected_moments(fit.x, returns)[1:]}, pd.Index(LAGS, name="lag")
        ),
    )


def expected_moments(point: FloatArray, returns: int) -> FloatArray:
    """The mean, then E RV(t) RV(t + lag) at each of `LAGS`."""
    hurst, log_reversion, variance, mean = point
    nodes, weights = np.polynomial.legendre.leggauss(24)
    roots = (nodes + 1) / 2
    offsets = roots**3  # the cube crowds the nodes at the cusp of c
    weights = 1.5 * weights * roots**2 * (1 - offsets)
    lags = LAGS[:, np.newaxis]
    distances = math.exp(log_reversion) * np.array([lags + offsets, np.abs(lags - offsets)])
    products = np.exp(variance * fractional_ou_correlation(hurst, distances)).sum(axis=0) @ weights
    products[0] += 2 * math.exp(variance) / returns
    return np.append(mean, mean**2 * products)


def fractional_ou_correlation(hurst: float, distances: FloatArray) -> FloatArray:
    """A distance is a lag times the mean reversion."""
    order = 2 * hurst + 1
    beyond = np.exp(distances) * gammaincc(order, distances) + np.exp(-distances)
    within = distances**order / order * hyp1f1(1, order + 1, -distances)
    return beyond / 2 + (within / 2 - distances ** (2 * hurst)) / gamma(order)


def _moment_terms(sample: Sample) -> FloatArray:
    """A row for each period: its variance, and that times each lagged one, in units of the mean."""
    if "volatility" not in sample.scales:
        raise InputError("Method 'gmm' needs a realized variance, not a path. Use the method 'whittle'.")
    if len(sample.values) < _FEWEST:
        raise InputError(
            f"Method 'gmm' needs {_FEWEST} observations, for its lag of {LAGS[-1]}, and the series has "
            f"{len(sample.values)}. Supply a longer history, or use the method 'whittle'."
        )
    variances = np.square(sample.scales["volatility"] / sample.scales["volatility"].max())
    variances /= variances.mean()
    latest = variances[LAGS[-1] :]
    return np.column_stack([latest, *(latest * variances[LAGS[-1] - lag :][: len(latest)] for lag in LAGS)])


def _whitener(covariance: FloatArray) -> FloatArray:
    try:
        return np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        raise InputError(
            "Method 'gmm' cannot weigh its moments: one spike rules them all, or the series repeats. Use the "
            "method 'whittle'."
        ) from None


def _convergence_check(has_settled: bool) -> Check:
    if has_settled:
        return passed("convergence", "The estimate and its weights settled.")
    return failed(
        "convergence",
        f"The GMM estimate was still moving after {_ROUNDS} rounds of weighting.",
        "Use the method 'whittle'.",
    )


def _goodness_check(p_value: float) -> Check:
    if p_value >= _MISFIT_LEVEL:
        return passed("goodness of fit", f"Hansen's J test does not reject the model ({p_text(p_value)}).")
    return failed(
        "goodness of fit",
        f"Hansen's J test rejects the model behind the GMM estimate ({p_text(p_value)}).",
        "Use the method 'whittle'.",
    )


def _bound_check(hurst: float) -> Check:
    if _LOW[0] + _NEAR_BOUND < hurst < _HIGH[0] - _NEAR_BOUND:
        return passed("bounds of H", "The GMM fit lies inside (0, 1).")
    return failed(
        "bounds of H",
        f"The GMM fit is on the boundary H = {round(hurst)}, where its standard error does not hold.",
        Remedy(
            "If the measure is noisier than its returns imply, pass a smaller ", {"returns_per_day": ...}, "."
        ),
    )
