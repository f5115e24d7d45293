"""The standard errors, intervals and checks of `monte_carlo`, against independent calculations."""

from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import roughstats as rs
from roughstats.simulator import step_bias
from roughstats.simulator.payoff_checks import paths_check
from roughstats.simulator.random.increments import increments
from roughstats.simulator.random.single_increments import single_increments
from roughstats.simulator.scheme import TimeGrid
from roughstats.simulator.step_bias import Outcomes, StepBias
from testbed.standard import model

HESTON = model("heston")
MATURITY = 0.5
GRID = TimeGrid(0.0, MATURITY / 8, 8)


def spot_and_call(paths):
    return np.column_stack([paths.spot[:, -1], np.maximum(paths.spot[:, -1] - 1.05, 0)])


# The larger number makes tasks of several blocks, and a last block that is not full.
@pytest.mark.parametrize("paths", [20, 140_000])
def test_mean_error_and_interval_against_scipy(paths):
    result = rs.monte_carlo(HESTON, spot_and_call, 1.0, 2, paths, rng=1, workers=1)
    payoffs = spot_and_call(rs.simulate(HESTON, 1.0, 2, paths, rng=1, workers=1))
    means = payoffs.mean(axis=0)
    errors = stats.sem(payoffs)
    assert errors.all()
    np.testing.assert_allclose(result.value, means, rtol=1e-12)
    np.testing.assert_allclose(result.std_error, errors, rtol=1e-11)
    np.testing.assert_allclose(result.conf_int(), stats.norm.interval(0.95, means, errors), rtol=1e-11)
    np.testing.assert_allclose(result.conf_int(0.6), stats.norm.interval(0.6, means, errors), rtol=1e-11)


def test_complex_error_against_scipy_on_both_parts():
    result = rs.monte_carlo(HESTON, lambda paths: paths.spot[:, -1] ** 5j, 1.0, 2, 9000, rng=0, workers=1)
    payoffs = rs.simulate(HESTON, 1.0, 2, 9000, rng=0, workers=1).spot[:, -1] ** 5j
    expected = np.hypot(stats.sem(payoffs.real), stats.sem(payoffs.imag))
    assert result.std_error == pytest.approx(expected, rel=1e-11)


def test_running_estimate_against_scipy(monkeypatch):
    monkeypatch.setattr("roughstats.figures.trajectories.convergence", lambda *drawn: drawn[:3])
    counts, means, errors = rs.monte_carlo(HESTON, spot_and_call, 1.0, 2, 9000, rng=0, workers=1).plot()
    spots = rs.simulate(HESTON, 1.0, 2, 9000, rng=0, workers=1).spot[:, -1]
    assert counts[0] < counts[-1] == 9000
    for count, mean, error in zip(counts.astype(int), means, errors, strict=True):
        assert (mean, error) == pytest.approx((spots[:count].mean(), stats.sem(spots[:count])), rel=1e-11)


def test_effective_paths_against_scipys_kurtosis():
    """The effective number of paths is their number over the kurtosis, and five are enough."""
    payoffs = np.random.default_rng(0).lognormal(sigma=[0.1, 2.0], size=(300, 2))
    effective = 300 / stats.kurtosis(payoffs[:, 1], fisher=False)
    assert effective < 5
    assert paths_check(payoffs, 1.0, share=effective / 5.001).passed
    assert not paths_check(payoffs, 1.0, share=effective / 4.999).passed


def black_prices(strikes, volatility):
    """Return the prices of out-of-the-money options, for a forward of 1."""
    std_dev = volatility * np.sqrt(MATURITY)
    d1 = -np.log(strikes) / std_dev + std_dev / 2
    return stats.norm.cdf(d1) - strikes * stats.norm.cdf(d1 - std_dev) - np.maximum(1 - strikes, 0)


def test_step_bias_against_a_statsmodels_regression():
    """The paths have a volatility of 22%, and the pricer one of 20% with errors of 1% of each price."""
    rng = np.random.default_rng(0)
    std_dev = 0.22 * np.sqrt(MATURITY)
    spots = np.exp(std_dev * rng.standard_normal(4000) - std_dev**2 / 2)
    payoffs = np.column_stack([np.log(spots) ** 2, (spots > 1.1) + rng.standard_normal(4000)])

    def out_of_the_money(strikes, maturity, tolerance):
        assert maturity == MATURITY
        return black_prices(strikes, 0.2), black_prices(strikes, 0.2) / 100

    priced = SimpleNamespace(_pricer=lambda: SimpleNamespace(out_of_the_money=out_of_the_money))
    bias = step_bias._estimate_bias(priced, GRID, Outcomes(spots, payoffs), 1e-3)

    strikes = np.append(1.0, np.quantile(spots, step_bias._QUANTILES))
    options = np.maximum(spots[:, None] - strikes, 0) - np.where(strikes < 1, spots[:, None] - strikes, 0)
    prices = black_prices(strikes, 0.2)
    for column, payoff in enumerate(payoffs.T):
        holdings = sm.OLS(payoff, sm.add_constant(np.column_stack([spots, options]))).fit().params[2:]
        portfolio = options @ holdings
        cost = prices @ holdings
        assert bias.value[column] == pytest.approx(portfolio.mean() - cost, rel=1e-7)
        expected = np.hypot(stats.sem(portfolio, ddof=0), cost / 100)
        assert bias.std_error[column] == pytest.approx(expected, rel=1e-7)

    vega = optimize.approx_fprime([0.2], lambda volatility: black_prices(1.0, volatility[0]))[0]
    assert bias.at_the_money == pytest.approx((options[:, 0].mean() - prices[0]) / vega, rel=1e-6)
    expected = np.hypot(stats.sem(options[:, 0], ddof=0), prices[0] / 100) / vega
    assert bias.at_the_money_error == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("scale", "passes"), [(0.999, True), (1.001, False)])
@pytest.mark.parametrize(
    ("limit", "bias_error", "mean_error", "atm_limit", "atm_error"),
    [
        pytest.param(0.2, 0.01, 0.01, 0, 0, id="2% of the mean"),
        pytest.param(0.6, 0.01, 0.3, 0, 0, id="two standard errors of the mean"),
        pytest.param(0.9, 0.3, 0.01, 0, 0, id="three standard errors of the bias"),
        pytest.param(0, 0, 0, 0.01, 0.001, id="a volatility point"),
        pytest.param(0, 0, 0, 0.03, 0.01, id="three standard errors at the money"),
    ],
)
def test_step_check_turns_at_its_stated_limits(
    monkeypatch, limit, bias_error, mean_error, atm_limit, atm_error, scale, passes, sign
):
    bias = StepBias(
        np.array([sign * scale * limit]), np.array([bias_error]), sign * scale * atm_limit, atm_error
    )
    monkeypatch.setattr(step_bias, "_estimate_bias", lambda *_: bias)
    outcomes = Outcomes(np.ones(2), np.full((2, 1), 10.0))
    assert step_bias.step_check(HESTON, GRID, outcomes, np.array([mean_error])).passed == passes


def test_step_check_gets_the_standard_errors_of_the_result(monkeypatch):
    monkeypatch.setattr(step_bias, "step_check", lambda *arguments: arguments[-1])
    result = rs.monte_carlo(HESTON, spot_and_call, 1.0, 2, 10_000, rng=0, workers=1)
    np.testing.assert_array_equal(result._step_checks[0], result.std_error)


@pytest.mark.parametrize("draw", [increments, single_increments])
def test_blocks_are_independent_standard_normals(draw):
    """Standard errors of prices come from the spread between blocks, which needs this."""
    seed = np.random.SeedSequence(0)
    blocks = np.array([draw(seed, block, 16) for block in range(400)], dtype=float)
    paths = blocks[:40].transpose(1, 0, 2).reshape(16, -1)
    assert np.abs(paths @ paths.T / paths.shape[1] - np.eye(16)).max() < 4 * np.sqrt(2 / paths.shape[1])
    # The end of one path depends on the Sobol points alone, so it varies only if each block shifts them afresh.
    ends = blocks[:, :, 7].sum(axis=1) / 4
    assert stats.kstest(ends, "norm").pvalue > 0.001
    assert abs(np.corrcoef(ends[1:], ends[:-1])[0, 1]) < 4 / np.sqrt(400)
