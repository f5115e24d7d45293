"""Each realized measure and change of units, against its definition on simulated prices.

The constants that make a measure unbiased for Brownian prices are computed here by quadrature, and not copied.
"""

import functools
import itertools
import math
import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, special

import roughstats as rs

DAYS = pd.bdate_range("2024-01-02", periods=3)
MINUTES = 390


def normal_density(z):
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def mean_absolute_normal():
    return integrate.quad(lambda z: 2 * z * normal_density(z), 0, np.inf)[0]


def mean_median_of_three_squared_normals():
    """The median of three draws has the density 6 F (1 - F) f, here with the F and f of |Z|."""

    def integrand(z):
        below = special.erf(z / math.sqrt(2))
        return z**2 * 6 * below * (1 - below) * 2 * normal_density(z)

    return integrate.quad(integrand, 0, np.inf)[0]


@functools.cache
def mean_squared_brownian_range():
    """From Feller's density of the range over unit time, which is negligible below 0.2."""

    def density(width):
        return 8 * sum((-1) ** (k - 1) * k**2 * normal_density(k * width) for k in range(1, 60))

    return integrate.quad(lambda width: width**2 * density(width), 0.2, 12)[0]


@pytest.fixture(scope="module")
def log_prices():
    """A row of log prices for each day, one a minute from the open to the close, with a gap overnight."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0, 5e-4, (len(DAYS), MINUTES + 1))
    steps[:, 0] = rng.normal(0, 5e-3, len(DAYS))
    return math.log(100) + steps.cumsum().reshape(steps.shape)


@pytest.fixture(scope="module")
def prices(log_prices):
    days = [pd.date_range(day + pd.Timedelta("09:30:00"), periods=MINUTES + 1, freq="min") for day in DAYS]
    return pd.Series(np.exp(log_prices.ravel()), days[0].append(days[1:]))


def sum_of_squares(returns):
    return sum(r**2 for r in returns)


def bipower(returns):
    products = [abs(first * second) for first, second in itertools.pairwise(returns)]
    return len(returns) * statistics.fmean(products) / mean_absolute_normal() ** 2


def medrv(returns):
    medians = [statistics.median(returns[start : start + 3] ** 2) for start in range(len(returns) - 2)]
    return len(returns) * statistics.fmean(medians) / mean_median_of_three_squared_normals()


def realized_kernel(returns):
    """A quadratic form in the returns. Parzen's window is the cubic B-spline, scaled to a peak of 1."""
    constant = (12**2 / 0.269) ** (1 / 5)  # k''(0)^2 over the integral of k^2, for Parzen's window k
    dense, sparse = max(len(returns) // 195, 1), len(returns) // 20
    squares = [(pd.Series(returns).rolling(step).sum() ** 2).mean() for step in (dense, sparse)]
    variance_of_a_return = np.polyfit([dense, sparse], squares, 1)[0]
    noise_ratio = squares[0] / 2 / (len(returns) * variance_of_a_return)
    bandwidth = math.ceil(constant * math.sqrt(noise_ratio) ** (4 / 5) * len(returns) ** (3 / 5))
    spline = interpolate.BSpline.basis_element(np.linspace(-1, 1, 5), extrapolate=False)
    lags = np.subtract.outer(np.arange(len(returns)), np.arange(len(returns)))
    weights = np.nan_to_num(spline(lags / (bandwidth + 1))) / spline(0)
    return returns @ weights @ returns


def quarticity(returns):
    fourth_moment = integrate.quad(lambda z: z**4 * normal_density(z), -np.inf, np.inf)[0]
    return len(returns) * sum(r**4 for r in returns) / fourth_moment


@pytest.mark.parametrize("noise_ratio", [0, 1e-4, 0.01])
def test_the_kernel_of_noisy_seconds_is_near_the_true_variance(noise_ratio):
    days, seconds = 12, 23_400
    rng = np.random.default_rng(0)
    moves = rng.normal(0, 0.01 / math.sqrt(seconds), (days, seconds))
    logs = moves.cumsum(axis=1) + rng.normal(0, 0.01 * math.sqrt(noise_ratio), moves.shape)
    opens = pd.bdate_range("2024-01-02 09:30:01", periods=days, normalize=False).to_numpy()
    times = opens[:, np.newaxis] + np.arange(seconds) * np.timedelta64(1, "s")
    prices = pd.Series(np.exp(logs.ravel()), times.ravel())
    ratios = rs.realized_variance(prices, sampling="1s", measure="kernel") / 0.01**2
    # At the bandwidth with the least mean squared error, the bias is half of one day's standard deviation.
    assert abs(ratios.mean() - 1) < ratios.std() / 2 + 3 * ratios.sem()
    # A day's value does not depend on the other days.
    first = rs.realized_variance(prices[:seconds], sampling="1s", measure="kernel") / 0.01**2
    assert first.iloc[0] == pytest.approx(ratios.iloc[0])


@pytest.mark.parametrize("minutes", [1, 5])
@pytest.mark.parametrize(
    ("measure", "definition"),
    [
        ("rv", sum_of_squares),
        ("bipower", bipower),
        ("medrv", medrv),
        ("kernel", realized_kernel),
        ("quarticity", quarticity),
    ],
)
def test_return_measures_equal_their_definitions(prices, log_prices, measure, definition, minutes):
    found = rs.realized_variance(prices, sampling=f"{minutes}min", measure=measure)
    expected = [definition(np.diff(day[::minutes])) for day in log_prices]
    assert list(found.index) == list(DAYS)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_subsampled_measure_equals_the_mean_over_staggered_grids(prices, log_prices):
    def on_grid(day, first):
        minutes = sorted({0, *range(first, MINUTES, 5), MINUTES})
        return sum_of_squares(np.diff(day[minutes]))

    expected = [statistics.fmean(on_grid(day, first) for first in range(5)) for day in log_prices]
    np.testing.assert_allclose(rs.realized_variance(prices, measure="subsampled"), expected, rtol=1e-9)


def parkinson(day):
    return np.ptp(day) ** 2 / mean_squared_brownian_range()


def garman_klass(day):
    """Half the squared range, less as much of the squared return as makes the mean 1 for unit variance."""
    return np.ptp(day) ** 2 / 2 - (mean_squared_brownian_range() / 2 - 1) * (day[-1] - day[0]) ** 2


@pytest.mark.parametrize(
    ("measure", "definition"), [("parkinson", parkinson), ("garman_klass", garman_klass)]
)
def test_range_measures_equal_their_definitions_with_fellers_constant(
    save, prices, log_prices, measure, definition
):
    expected = [definition(day) for day in log_prices]
    from_ticks = rs.realized_variance(prices, measure=measure)
    np.testing.assert_allclose(from_ticks, expected, rtol=1e-8)
    daily_bars = prices.resample("1D").ohlc().to_csv(index_label="date")
    np.testing.assert_allclose(rs.read_realized(save(daily_bars), measure=measure), expected, rtol=1e-8)


def test_overnight_adds_the_squared_return_from_close_to_open(prices, log_prices):
    nights = np.append(0, log_prices[1:, 0] - log_prices[:-1, -1])
    days = [sum_of_squares(np.diff(day[::5])) for day in log_prices]
    np.testing.assert_allclose(rs.realized_variance(prices, overnight=True), days + nights**2, rtol=1e-9)


def test_quotes_give_the_variance_of_their_arithmetic_mid(save, prices, log_prices):
    half_spreads = np.random.default_rng(1).uniform(0.01, 0.05, len(prices))
    quotes = pd.DataFrame({"bid": prices - half_spreads, "ask": prices + half_spreads})
    expected = [sum_of_squares(np.diff(day[::5])) for day in log_prices]
    np.testing.assert_allclose(rs.read_realized(save(quotes.to_csv(index_label="time"))), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("units", "from_daily_variance"),
    [
        ("daily-variance-percent", lambda variance: 100**2 * variance),
        ("annual-variance-decimal", lambda variance: 252 * variance),
        ("daily-volatility-decimal", np.sqrt),
        ("annual-volatility-percent", lambda variance: 100 * np.sqrt(252 * variance)),
        ("log-daily-variance-decimal", np.log),
        ("log10-annual-volatility-decimal", lambda variance: np.log10(np.sqrt(252 * variance))),
        ("log2-daily-variance-decimal", np.log2),
    ],
)
def test_each_unit_is_the_inverse_of_its_definition(save, units, from_daily_variance):
    dates = pd.bdate_range("2024-01-02", periods=40, name="date")
    variance = pd.Series(1e-4 * np.random.default_rng(2).lognormal(0, 0.4, len(dates)), dates, name="rv")
    path = save(from_daily_variance(variance).to_csv())
    np.testing.assert_allclose(rs.read_realized(path, column="rv", units=units), variance, rtol=1e-10)
