"""The generalised method of moments (GMM) of Bolko, Christensen, Pakkanen and Veliyev (2023), for the Hurst exponent H.

Log variance is a fractional Ornstein-Uhlenbeck process with the autocovariance c, and the mean variance is xi.
A period's integrated variance IV then has, at the lag l,

    E IV(t) IV(t + l) = xi^2 int_0^1 (1 - y) (exp c(l + y) + exp c(|l - y|)) dy.

Realized variance RV measures IV from n returns a period. Its noise adds 2 xi^2 exp(c(0)) / n to E RV^2, and nothing at
other lags. The mean of RV and these moments are matched to the sample's. Their weights come from a heteroskedasticity-
and autocorrelation-consistent (HAC) covariance, which is iterated with the estimate.

The vector of `parameters` holds H, the log of the mean reversion, c(0), and xi over the sample's mean.

A `PreparedSeries` is the cleaned series. Its `scales` hold its transforms by name, among them "volatility" unless the
data are a plain path. A failed check is built from its name, what is wrong, and a remedy for the user.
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
from roughstats.estimators.sample import PreparedSeries
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAGS = np.array([0, 1, 2, 3, 5, 20, 50])
_FEWEST_OBSERVATIONS = 250  # five times the longest lag
_ROUNDS = 10  # the most times that the weights are estimated again
_STOPPING_MOVE = 1e-4  # the iteration stops once a round moves H by less than this
_SETTLED_MOVE = 0.005  # a last move in H that is small beside any standard error
_MISFIT_LEVEL = 0.01  # the significance level at which Hansen's J test rejects the model
_STARTING_HURSTS = (0.05, 0.4)
_STARTING_REVERSION = 0.02
_QUADRATURE_NODES = 24
# The bounds of the four parameters, in their order.
_LOWER_BOUNDS = np.array([0.001, math.log(1e-5), 1e-4, 0.05])
_UPPER_BOUNDS = np.array([0.999, 0.0, 20.0, 20.0])
_NEAR_BOUND = 0.002  # an H this close to one of its bounds counts as lying on it


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GmmEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "gmm", the generalised method of moments.

    The method fits the model dx = -mean_reversion x dt + vol_of_vol dB to log volatility x. Here B is a fractional
    Brownian motion, and time is measured in periods.

    Attributes
    ----------
    vol_of_vol : float
        The volatility of log volatility, over one period.
    mean_reversion : float
        The rate at which log volatility reverts to its mean, per period.
    goodness_of_fit : float
        The p-value of Hansen's J test, whose null hypothesis is that the model matches all the moments.
    moments : DataFrame
        A row for each lag, with the mean product of two variances that are this lag apart, divided by the squared
        mean variance. The column `data` has the sample moments, and `model` has the fitted moments.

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
    _reading = "volatility without theoretical noise"  # what its H measures, for a table of methods
    vol_of_vol: float
    mean_reversion: float
    goodness_of_fit: float
    moments: pd.DataFrame

    def plot(self, ax: Target = None) -> Figure:
        return scaling.matched_moments(self.moments, ax)

    def _findings(self) -> list[str]:
        return [
            "This method allows for averaging over the period, and for the measurement noise that the number of "
            "returns implies. Any additional noise is mistaken for roughness, and lowers H. The method matches "
            "products of variances, so a few spikes can dominate the estimate. Goodness of fit: "
            f"{p_text(self.goodness_of_fit)}."
        ]

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("vol_of_vol", "mean_reversion", "goodness_of_fit")}


def gmm(sample: PreparedSeries, *, returns_per_day: int = 78) -> GmmEstimate:
    """Estimate H, the volatility of volatility and the mean reversion by iterated GMM.

    `sample` is the cleaned series, which must be a variance or a volatility. Its variance is fitted, whichever
    transform was chosen. `returns_per_day` is the number of returns that each realized variance sums, which sets the
    size of its noise.
    """
    returns_per_day = checks.count("returns_per_day", returns_per_day)
    terms = _moment_terms(sample)
    sample_moments = terms.mean(axis=0)
    fit, has_settled = _iterated_fit(terms, returns_per_day)

    hurst, log_reversion, stationary_variance, _ = fit.x.tolist()
    reversion = math.exp(log_reversion)
    # Log variance has the stationary variance nu^2 Gamma(2H + 1) / (2 reversion^(2H)). Log volatility has half its nu.
    vol_of_vol = math.sqrt(2 * stationary_variance / math.gamma(2 * hurst + 1)) * reversion**hurst / 2

    # The residuals are whitened. So their sum of squares, which is twice the cost, is Hansen's J statistic, and
    # their Jacobian gives the parameters' covariance.
    p_value = float(chdtrc(len(sample_moments) - len(fit.x), 2 * fit.cost))
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac)

    # The first moment is the mean, and the rest are the products at each lag.
    products = {"data": sample_moments[1:], "model": expected_moments(fit.x, returns_per_day)[1:]}
    return GmmEstimate(
        hurst=hurst,
        std_error=math.sqrt(covariance[0, 0]),
        _degrees_of_freedom=len(terms),
        observations=len(sample.values),
        measured="variance",
        _checks=(_convergence_check(has_settled), _goodness_check(p_value), _bound_check(hurst)),
        vol_of_vol=vol_of_vol,
        mean_reversion=reversion,
        goodness_of_fit=p_value,
        moments=pd.DataFrame(products, pd.Index(LAGS, name="lag")),
    )


def _iterated_fit(terms: FloatArray, returns_per_day: int) -> tuple[Any, bool]:
    """Fit the parameters and the moments' weights in turn. Return scipy's last result, and whether H settled.

    `terms` has a row for each period and a column for each moment, and its column means are the moments to match: the
    mean variance, and then the mean products at `LAGS`. `returns_per_day` sets the size of the measurement noise.
    """
    with filters_kept():  # slow imports, which the default methods do not need, and which add warning filters
        from arch.covariance.kernel import Parzen
        from scipy.optimize import least_squares

    sample_moments = terms.mean(axis=0)

    def residuals(parameters: FloatArray, whitener: FloatArray) -> FloatArray:
        return whitener @ (sample_moments - expected_moments(parameters, returns_per_day))

    def best_fit(start: FloatArray, whitener: FloatArray) -> Any:
        # `x_scale` is each parameter's typical size, which is smaller for H.
        bounds = (_LOWER_BOUNDS, _UPPER_BOUNDS)
        return least_squares(residuals, start, bounds=bounds, args=(whitener,), x_scale=[0.1, 1, 1, 1])

    # First minimise the moments' relative errors, from each start. A lognormal variance with a mean of 1 has the
    # second moment exp(c(0)), which gives the start for c(0). It is clipped to lie well inside its bounds.
    stationary_variance = float(np.clip(math.log(sample_moments[1]), 0.01, 10))
    first_fits = []
    for hurst in _STARTING_HURSTS:
        start = np.array([hurst, math.log(_STARTING_REVERSION), stationary_variance, 1.0])
        first_fits.append(best_fit(start, np.diag(1 / sample_moments)))
    fit = min(first_fits, key=lambda candidate: candidate.cost)

    # Then weight the moments by the inverse of their HAC covariance under the latest fit, and fit again.
    has_settled = False
    for _ in range(_ROUNDS):
        errors = terms - expected_moments(fit.x, returns_per_day)
        covariance = np.asarray(Parzen(errors, center=False).cov.long_run) / len(terms)
        previous_hurst = fit.x[0]
        fit = best_fit(fit.x, _whitener(covariance))
        last_move = abs(fit.x[0] - previous_hurst)
        has_settled = last_move < _SETTLED_MOVE
        if last_move < _STOPPING_MOVE:
            break
    return fit, has_settled


def expected_moments(parameters: FloatArray, returns_per_day: int) -> FloatArray:
    """Return the model's mean of realized variance, followed by E RV(t) RV(t + lag) at each of `LAGS`.

    `parameters` are H, the log of the mean reversion, the variance c(0) of log variance, and the mean variance. The
    module's docstring gives the integral over y. `returns_per_day` sets the size of the noise at lag 0.
    """
    hurst, log_reversion, stationary_variance, mean = parameters

    # Integrate over y = u^3, with Gauss-Legendre nodes u in (0, 1). The cube crowds the nodes at the cusp of c.
    # The weights include dy/du = 3 u^2, the factor 1 - y, and 1/2 for moving the nodes from (-1, 1) to (0, 1).
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    cube_roots = (nodes + 1) / 2
    offsets = cube_roots**3
    weights = 1.5 * weights * cube_roots**2 * (1 - offsets)

    lags = LAGS[:, np.newaxis]
    distances = math.exp(log_reversion) * np.array([lags + offsets, np.abs(lags - offsets)])
    autocovariances = stationary_variance * fractional_ou_correlation(hurst, distances)
    products = np.exp(autocovariances).sum(axis=0) @ weights
    products[0] += 2 * math.exp(stationary_variance) / returns_per_day  # the measurement noise, at lag 0
    return np.append(mean, mean**2 * products)


def fractional_ou_correlation(hurst: float, distances: FloatArray) -> FloatArray:
    """Return the autocorrelation of a fractional Ornstein-Uhlenbeck process, at lags times its mean reversion.

    At such a distance x it is (int exp(-|y - x|) |y|^(2H) dy / 2 - x^(2H)) / Gamma(2H + 1). The integral over all y is
    taken in closed form: `within` is its part from 0 to x, and `beyond` is the rest, already over Gamma(2H + 1).
    """
    order = 2 * hurst + 1
    beyond = np.exp(distances) * gammaincc(order, distances) + np.exp(-distances)
    within = distances**order / order * hyp1f1(1, order + 1, -distances)
    return beyond / 2 + (within / 2 - distances ** (2 * hurst)) / gamma(order)


def _moment_terms(sample: PreparedSeries) -> FloatArray:
    """Return the terms whose column means are the sample moments, with a row for each period after the longest lag.

    The first column is the period's variance, in units of the mean variance. The others are its products with the
    variance at each of `LAGS`. A series that is no volatility, or is too short, is refused.
    """
    if "volatility" not in sample.scales:
        raise InputError("Method 'gmm' needs a realized variance, not a path. Use the method 'whittle'.")
    if len(sample.values) < _FEWEST_OBSERVATIONS:
        raise InputError(
            f"Method 'gmm' needs {_FEWEST_OBSERVATIONS} observations, because it uses lags up to {LAGS[-1]}, but "
            f"the series has {len(sample.values)}. Supply a longer history, or use the method 'whittle'."
        )
    # Dividing by the largest value first keeps the squares from overflowing, whatever the units.
    variances = np.square(sample.scales["volatility"] / sample.scales["volatility"].max())
    variances /= variances.mean()
    latest = variances[LAGS[-1] :]
    columns = [latest]
    for lag in LAGS:
        lagged = variances[LAGS[-1] - lag :][: len(latest)]
        columns.append(latest * lagged)
    return np.column_stack(columns)


def _whitener(covariance: FloatArray) -> FloatArray:
    """Return the matrix that makes errors with this covariance uncorrelated with unit variance.

    A covariance that is not positive definite has none, and raises an InputError.
    """
    try:
        return np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        raise InputError(
            "Method 'gmm' cannot weight its moments, because their covariance matrix is singular. This happens if "
            "one spike dominates the series, or if the series repeats. Use the method 'whittle'."
        ) from None


def _convergence_check(has_settled: bool) -> Check:
    """Return the check that H had stopped moving by the last round of weighting."""
    if has_settled:
        return passed("convergence", "The estimate and the weights of the moments converged.")
    return failed(
        "convergence",
        f"The GMM estimate had not converged after {_ROUNDS} updates of the weights.",
        "Use the method 'whittle'.",
    )


def _goodness_check(p_value: float) -> Check:
    """Return the check that Hansen's J test, which has this p-value, does not reject the model."""
    if p_value >= _MISFIT_LEVEL:
        return passed("goodness of fit", f"Hansen's J test does not reject the model ({p_text(p_value)}).")
    return failed(
        "goodness of fit",
        f"Hansen's J test rejects the model that the GMM estimate assumes ({p_text(p_value)}).",
        "Use the method 'whittle'.",
    )


def _bound_check(hurst: float) -> Check:
    """Return the check that the fitted H is not on a bound of the search, where its standard error does not hold."""
    if _LOWER_BOUNDS[0] + _NEAR_BOUND < hurst < _UPPER_BOUNDS[0] - _NEAR_BOUND:
        return passed("bounds of H", "The GMM estimate of H lies inside (0, 1).")
    # In the remedy, `...` stands for a value that the user is to choose.
    return failed(
        "bounds of H",
        f"The GMM estimate is on the boundary H = {round(hurst)}, where its standard error is not valid.",
        Remedy(
            "If the measure is noisier than its number of returns implies, pass a smaller ",
            {"returns_per_day": ...},
            ".",
        ),
    )
