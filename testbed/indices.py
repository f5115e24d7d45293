"""Simulated volatility indices with a known H: the root of the variance that a model expects over the next month.

Nothing here is linearised, and nothing uses the spectrum that the estimator fits.
"""

import numpy as np
from scipy import fft
from scipy.linalg import expm
from scipy.special import gamma, gammainc, hyp1f1

TRADING_DAYS_A_MONTH = 30 * 252 / 365.25


def fractional_kernel(hurst, reversion=0.0):
    """Return the integral from 0 of a fractional Ornstein-Uhlenbeck process's kernel, which is a power law at first."""
    power = hurst + 0.5
    return lambda days: days**power * hyp1f1(1, power + 1, -reversion * days) / gamma(power + 1)


def gamma_kernel(hurst, damping):
    """Return the integral from 0 of the kernel t^(H - 1/2) exp(-damping t) / Gamma(H + 1/2)."""
    power = hurst + 0.5
    return lambda days: gammainc(power, damping * days) / damping**power


def factor_kernel(weights_by_rate):
    """Return the integral from 0 of a sum of exponentials."""
    return lambda days: sum(
        -weight * np.expm1(-rate * days) / rate for rate, weight in weights_by_rate.items()
    )


class LognormalIndex:
    """Draws indices, in percent, of a variance whose log is a moving average of Brownian shocks, as in rough Bergomi.

    `integral` is the kernel's integral from 0, with time in days. It is scaled so that the log of the index has about
    the standard deviation `daily_move` over a day. VIX has 0.07. Each history follows a past as long as itself.
    """

    def __init__(self, integral, days, daily_move=0.06, window=TRADING_DAYS_A_MONTH, steps=4):
        self._days = days
        self._steps = steps
        self._size = 2 * days * steps
        scale = 2 * daily_move * window / integral(window)

        # Gauss-Legendre nodes in the root of the horizon, since the forward variance is steepest near zero.
        nodes, weights = np.polynomial.legendre.leggauss(8)
        roots = (nodes + 1) / 2
        horizons = window * roots**2
        self._weights = weights * roots

        # A row for each horizon, with the response of the expected log variance to the shock of each past step.
        lags = np.arange(self._size + 1) / steps
        responses = scale * np.sqrt(steps) * np.diff(integral(horizons[:, np.newaxis] + lags))
        self._transforms = fft.rfft(responses, 2 * self._size)

        # The shocks that are still to come raise the expected variance, by half their variance in logs.
        fine_lags = horizons[:, np.newaxis] * np.linspace(0, 1, 400) ** 4
        future_variances = np.sum(np.diff(scale * integral(fine_lags)) ** 2 / np.diff(fine_lags), axis=1)
        self._weights = self._weights * np.exp(future_variances / 2)

    def __call__(self, rng):
        shocks = np.random.default_rng(rng).standard_normal(self._size)
        expected_logs = fft.irfft(self._transforms * fft.rfft(shocks, 2 * self._size))
        at_closes = expected_logs[:, self._size // 2 : self._size : self._steps]
        index = np.sqrt(self._weights @ np.exp(at_closes))
        return 18 * index / np.median(index)


def square_root_indices(hurst, vol_of_vol, reversion, days, draws, rng, steps=8):
    """Return indices in percent, a column for each draw, from rough Heston as a sum of factors, or Heston at H = 1/2.

    Time is in days, and the variance is in units of its mean. It is the moving average, with the kernel
    t^(H - 1/2) / Gamma(H + 1/2), of reversion (1 - V) dt + vol_of_vol sqrt(V) dW.
    """
    if hurst == 0.5:
        rates = np.array([1e-9])
        weights = np.ones(1)
    else:
        # The kernel is a mixture of exponentials. Each factor takes the mass and the mean rate of one stretch.
        power = 0.5 - hurst
        edges = np.append(0, np.geomspace(1e-4, steps, 14))
        weights = np.diff(edges**power) / (power * gamma(power) * gamma(1 - power))
        rates = power / (power + 1) * np.diff(edges ** (power + 1)) / np.diff(edges**power)

    # The factors' expected values follow a linear equation, so the squared index is linear in the factors.
    drift = -np.diag(rates) - reversion * np.outer(np.ones(len(rates)), weights)
    growth = expm(drift * TRADING_DAYS_A_MONTH) - np.eye(len(rates))
    loadings = weights @ np.linalg.solve(drift * TRADING_DAYS_A_MONTH, growth)

    rng = np.random.default_rng(rng)
    decays = np.exp(-rates / steps)[:, np.newaxis]
    gains = (-np.expm1(-rates / steps) * steps / rates)[:, np.newaxis]
    factors = np.zeros((len(rates), draws))
    burn_in = 1000
    squares = np.empty((burn_in + days, draws))
    for day in range(burn_in + days):
        for shocks in rng.standard_normal((steps, draws)):
            variance = 1 + weights @ factors
            diffusion = vol_of_vol * np.sqrt(np.maximum(variance, 0) / steps) * shocks
            factors = decays * factors + gains * (reversion * (1 - variance) / steps + diffusion)
        squares[day] = 1 + loadings @ factors
    return 18 * np.sqrt(squares[burn_in:])
