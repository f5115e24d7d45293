"""The standard errors of simulated prices, Greeks and VIX prices, against textbook calculations.

The engine is given the paths of a toy model, which have a closed form. Each test then repeats the estimate on those
paths from its definition: Black's formula, least squares on the controls, Richardson's extrapolation, and the standard
error of the mean over blocks.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr
from statsmodels.stats.weightstats import DescrStatsW

import roughstats as rs
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated import engine
from roughstats.pricing.simulated.estimates import Sampler
from roughstats.pricing.simulated.pricer import CurvePathPricer
from roughstats.pricing.vix import sampled
from roughstats.pricing.vix.api import vix_prices
from roughstats.pricing.vix.pricer import Effort
from roughstats.simulator.random.increments import PAIRS

MODEL = rs.RoughBergomi(hurst=0.2, eta=0.8, rho=-0.6, forward_variance=0.04)
SEED = np.random.SeedSequence(0)
STRIKES = np.array([0.85, 1.1])
MATURITY = 0.6
STEPS = 16


@cache
def block_normals(block):
    return np.random.default_rng(block).standard_normal((STEPS, PAIRS))


@cache
def normals_of(blocks, steps):
    """Return the normals of the first blocks, side by side, summed down to so many steps."""
    fine = np.hstack([block_normals(block) for block in range(blocks)])
    return fine.reshape(steps, STEPS // steps, -1).sum(axis=1) / np.sqrt(STEPS // steps)


def toy_paths(model, maturity, normals, spot_return=0.0):
    """Return the four sums of a path grid, each of shape (2, pairs), and the mean integrated variance.

    The variance depends on the first step alone, so each number of steps gives other controls. Only part of it reaches
    the price, by a share that leaves a bias which extrapolation does not remove.
    """
    sides = np.array([[1.0], [-1.0]])
    first = sides * normals[0]
    rest = sides * normals[1:].sum(axis=0) / np.sqrt(len(normals) - 1)
    mean = model.forward_variance.integral(np.array([maturity]))[0] * (1 - 2 * spot_return)
    spread = model.eta * maturity**model.hurst
    integrated = mean * np.exp(spread * first - spread**2 / 2)
    explained = model.rho**2 * integrated
    log_forwards = np.sign(model.rho) * np.sqrt(explained) * rest - explained / 2
    left = (integrated - explained) * (1 + 20 / len(normals) ** 2)
    weights = np.broadcast_to(0.8 + 0.2 * normals[-1] ** 2, left.shape)
    return np.array([log_forwards, left, integrated, weights]), mean


class ToyGrid:
    def __init__(self, model, maturities, spot_return=0.0):
        self.cases = [(model, maturity) for maturity in maturities]
        self.spot_return = spot_return
        self.totals = model.forward_variance.integral(maturities) * (1 - 2 * spot_return)

    def normals(self, seed, block):
        return block_normals(block)

    def driver(self, normals):
        return normals

    def fill_sums(self, expiries, normals, driver, sums):
        for index, expiry in enumerate(expiries):
            sums[index] = toy_paths(*self.cases[expiry], normals, self.spot_return)[0]


class ToyPricer(CurvePathPricer):
    steps = STEPS

    @property
    def order(self):
        return 0.5 + self.model.hurst

    def grid(self, maturities, steps):
        return ToyGrid(self.model, maturities)

    def greek_grid(self, maturities, steps, size=0.0):
        return ToyGrid(self.model, maturities, size)


def quotes_at(strikes):
    return Quotes.grouped(np.log(strikes), np.full(len(strikes), MATURITY))[0]


def black(forward, strike, variance, is_call):
    d1 = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    call = forward * ndtr(d1) - strike * ndtr(d1 - np.sqrt(variance))
    return call if is_call else call - forward + strike


def volatility_and_vega(price, forward, strike):
    """Return the implied volatility of an out-of-the-money option, and its vega."""

    def value(volatility):
        return black(forward, strike, volatility**2 * MATURITY, strike >= forward)

    volatility = optimize.brentq(lambda guess: value(guess) - price, 0.01, 3, xtol=1e-14)
    return volatility, (value(volatility + 1e-5) - value(volatility - 1e-5)) / 2e-5


def pair_payoffs(sums, strikes, forward=1.0):
    """Return each pair's weighted price of the out-of-the-money options, with a column for each strike."""
    log_forwards, left, _, weights = sums
    prices = [weights * black(forward * np.exp(log_forwards), each, left, each >= 1) for each in strikes]
    return np.mean(prices, axis=1).T


def pair_controls(sums, mean):
    """Return each pair's weight, weighted forward and weighted variance, less their means, as columns."""
    log_forwards, _, integrated, weights = sums
    return np.mean([weights, weights * np.exp(log_forwards), weights * integrated / mean], axis=1).T - 1


def controlled_block_means(payoffs, controls, block_weights):
    """Return each block's mean of the payoffs, less their part in a weighted regression on the controls."""
    design = np.column_stack([np.ones(len(controls)), controls])
    roots = np.sqrt(np.repeat(block_weights, PAIRS))[:, None]
    coefficients = np.linalg.lstsq(roots * design, roots * payoffs, rcond=1e-6)[0][1:]
    return (payoffs - controls @ coefficients).reshape(len(block_weights), PAIRS, -1).mean(axis=1)


def richardson(fine, coarse):
    ratio = 2 ** (0.5 + MODEL.hurst)
    return (ratio * fine - coarse) / (ratio - 1)


def block_prices(strikes, block_weights):
    """Return each block's extrapolated prices, and their distance from the coarser extrapolation."""
    levels = [toy_paths(MODEL, MATURITY, normals_of(len(block_weights), steps)) for steps in (16, 8, 4)]
    controls = [pair_controls(*level) for level in levels]
    # The weight is a control only on the coarsest level.
    used = np.hstack([controls[0][:, 1:], controls[1][:, 1:], controls[2]])
    fine, middle, coarse = (
        controlled_block_means(pair_payoffs(sums, strikes), used, block_weights) for sums, _ in levels
    )
    return richardson(fine, middle), richardson(fine, middle) - richardson(middle, coarse)


@pytest.mark.parametrize("block_weights", [[1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 0.3]])
def test_prices_and_drifts_against_least_squares_and_statsmodels(block_weights):
    sampler = Sampler(ToyPricer(MODEL), quotes_at(STRIKES), STEPS, SEED)
    sampler.estimates([2], 1)  # blocks that are added later must join these
    estimate = sampler.estimates([sum(block_weights)], 1)
    prices, drifts = (DescrStatsW(each, block_weights) for each in block_prices(STRIKES, block_weights))
    np.testing.assert_allclose(
        estimate, [prices.mean, prices.std_mean, drifts.mean, drifts.std_mean], rtol=1e-5
    )


def test_reported_errors_and_the_limit_on_bias_against_scipy():
    pricer = ToyPricer(MODEL)
    strikes = STRIKES[1:]
    prices, drifts = (each[:, 0] for each in block_prices(strikes, np.ones(16)))
    _, vega = volatility_and_vega(prices.mean(), 1.0, strikes[0])

    # A bias is reported if it exceeds twice the tolerance by three standard errors.
    limit = (abs(drifts.mean()) - 3 * stats.sem(drifts)) / vega / 2
    assert stats.sem(prices) / vega < 0.9 * limit  # so the fewest blocks are enough
    with pytest.warns(rs.RoughstatsWarning, match=f"volatility may be up to {abs(drifts.mean()) / vega:.1e}"):
        pricer.out_of_the_money(strikes, MATURITY, 0.999 * limit)
    values, errors = pricer.out_of_the_money(strikes, MATURITY, 1.001 * limit)
    assert (values[0], errors[0]) == pytest.approx((prices.mean(), stats.sem(prices)), rel=1e-5)


def test_a_missed_tolerance_is_reported_with_scipys_standard_error(monkeypatch):
    monkeypatch.setattr(rs.RoughBergomi, "_pricer", lambda model: ToyPricer(model))
    monkeypatch.setattr(engine, "_MOST_BLOCKS", 16)
    prices = block_prices(STRIKES[1:], np.ones(16))[0][:, 0]
    error = stats.sem(prices) / volatility_and_vega(prices.mean(), 1.0, 1.1)[1]
    for scale, missed in ((0.999, True), (1.001, False)):
        options = {"tolerance": scale * error, "steps": STEPS, "workers": 1}
        with pytest.warns(rs.RoughstatsWarning) as caught:  # the toy's bias always warns
            rs.implied_vol(MODEL, np.log(1.1), MATURITY, **options)
            rs.price(MODEL, 110, MATURITY, 100, 0.9, **options)
        messages = " ".join(str(each.message) for each in caught)
        assert (f"error may be up to {error:.1e} in volatility" in messages) == missed
        assert (f"error may be up to {90 * stats.sem(prices):.1e} in price" in messages) == missed


def test_blocks_grow_with_the_square_of_the_error():
    """An error of 0.95 tolerances is the target, and sqrt(2) times the blocks divide an error by 2^(1/4)."""
    errors = np.array([0.5, 0.95 * 2**0.25]) * 1e-3
    assert engine._blocks_for_next_round(quotes_at(STRIKES), np.array([64.0]), errors, 1e-3) == pytest.approx(
        [64 * np.sqrt(2)]
    )


def test_skew_and_its_error_against_scipy():
    k = np.sqrt(0.04 * MATURITY) * np.array([-0.5, -0.02, 0.02, 0.5])
    prices, _ = block_prices(np.exp(k), np.ones(16))
    inverted = [
        volatility_and_vega(*case) for case in zip(prices.mean(axis=0), np.ones(4), np.exp(k), strict=True)
    ]
    volatilities, vegas = np.transpose(inverted)
    errors = stats.sem(prices) / vegas
    (skew,), (error,) = ToyPricer(MODEL).skews(quotes_at([1.0]), 0.1, 0)
    assert skew == pytest.approx((volatilities[2] - volatilities[1]) / (k[2] - k[1]), rel=1e-4)
    assert error == pytest.approx(np.hypot(errors[0], errors[3]), rel=1e-5)


def bumped_level(steps, blocks, name, bump):
    """Return the pairs' payoffs and controls on one level, after a bump in the direction of a Greek.

    The payoffs are scaled by the change that the bump makes in this level's share of the extrapolation.
    """
    model = MODEL
    if name == "vega":  # a bump in volatility
        model = replace(MODEL, forward_variance=(0.2 + bump) ** 2)
    elif name.startswith("d_"):
        model = replace(MODEL, **{name[2:]: getattr(MODEL, name[2:]) + bump})
    maturity = MATURITY - bump if name == "theta" else MATURITY
    spot_return = bump if name == "min_variance_delta" else 0.0
    forward = 1 + bump if name in ("delta", "gamma", "min_variance_delta") else 1.0
    sums, mean = toy_paths(model, maturity, normals_of(blocks, steps), spot_return)

    def share(hurst):
        ratio = 2 ** (0.5 + hurst)
        return (ratio if steps == STEPS else -1) / (ratio - 1)

    return pair_payoffs(sums, STRIKES, forward) * share(model.hurst) / share(MODEL.hurst), pair_controls(
        sums, mean
    )


def block_greeks(name, blocks):
    """Return each block's Greek by central differences, controlled by the controls and their own derivatives."""
    bump = 1e-4
    derivatives = []
    controls = []
    for steps in (STEPS, STEPS // 2):
        (down, low), (middle, plain), (up, high) = (
            bumped_level(steps, blocks, name, each) for each in (-bump, 0, bump)
        )
        derivatives.append(
            (up - 2 * middle + down) / bump**2 if name == "gamma" else (up - down) / (2 * bump)
        )
        controls += [plain, (high - low) / (2 * bump)]
    return richardson(
        *(controlled_block_means(each, np.hstack(controls), np.ones(blocks)) for each in derivatives)
    )


@pytest.mark.filterwarnings("ignore:With 16 time steps")
def test_greeks_and_their_errors_against_differences_of_blacks_formula(monkeypatch):
    monkeypatch.setattr(rs.RoughBergomi, "_pricer", lambda model: ToyPricer(model))
    monkeypatch.setattr("roughstats.pricing.simulated.greeks._FEWEST_BLOCKS", 6)
    forward = 50
    discount = 0.9
    table = rs.greeks(
        MODEL,
        forward * STRIKES,
        MATURITY,
        forward,
        discount,
        ["put", "call"],
        errors=True,
        tolerance=1e-2,
        workers=1,
    )
    # A price is proportional to the forward at a given moneyness, and each derivative in the forward takes a power off.
    powers = {"delta": 0, "min_variance_delta": 0, "gamma": -1}
    for name in ["delta", "gamma", "theta", "vega", "min_variance_delta", "d_hurst", "d_eta", "d_rho"]:
        expected = discount * forward ** powers.get(name, 1) * block_greeks(name, 6)
        np.testing.assert_allclose(table[name], expected.mean(axis=0), rtol=1e-4, err_msg=name)
        # The derivative of a control in rho nearly repeats that control, so the engine's ridge shows there.
        tolerance = 3e-3 if name == "d_rho" else 1e-3
        np.testing.assert_allclose(table[f"{name}_error"], stats.sem(expected), rtol=tolerance, err_msg=name)


class ToyVix:
    """Lognormal VIX with unequal weights, on two grids that share most of their noise."""

    shares = np.array([1.6, -0.6])

    def __init__(self, maturities, window, steps):
        self.maturities = maturities

    def block(self, seed, block):
        normals = np.random.default_rng(block).standard_normal((3, 50))
        noise = normals[0] + 0.3 * normals[1:]
        vix = 0.2 * np.exp(0.5 * np.sqrt(self.maturities)[:, None, None] * noise)
        return np.stack([vix, np.broadcast_to(np.exp(0.4 * noise), vix.shape)], axis=2)


def vix_mean_and_error(payoff, blocks):
    """Return the extrapolated weighted mean, and its standard error by the delta method in matrix form."""
    paths = ToyVix(np.array([MATURITY]), None, None)
    vix, weights = np.array([paths.block(SEED, block)[0] for block in range(blocks)]).transpose(2, 0, 1, 3)
    sums = np.hstack([(weights * payoff(vix)).sum(axis=2), weights.sum(axis=2)])

    def estimate(means):
        return paths.shares @ (means[:2] / means[2:])

    means = sums.mean(axis=0)
    gradient = np.array([estimate(means + 1e-20j * direction).imag / 1e-20 for direction in np.eye(4)])
    return estimate(means), np.sqrt(gradient @ np.cov(sums.T) @ gradient / blocks)


def test_sampled_vix_against_the_delta_method():
    effort = Effort(3, SEED, 1)
    refinements = sampled.refinements(ToyVix, MATURITY, 0.1, effort)
    together = sampled.laws(ToyVix, np.array([0.1, MATURITY]), 0.1, effort)[1]
    for law, blocks in ((next(refinements), 16), (next(refinements), 32), (together, 32)):
        future = vix_mean_and_error(lambda vix: vix, blocks)
        put = vix_mean_and_error(lambda vix: np.maximum(0.18 - vix, 0), blocks)
        call = vix_mean_and_error(lambda vix: np.maximum(vix - 0.3, 0), blocks)
        assert (law.future, law.future_error) == pytest.approx(future, rel=1e-10)
        np.testing.assert_allclose(
            np.transpose(law.time_values(np.array([0.18, 0.3]))), [put, call], rtol=1e-10
        )


def test_vix_errors_in_volatility_against_blacks_vega(monkeypatch):
    monkeypatch.setattr(rs.RoughBergomi, "_vix_pricer", lambda _: sampled.pricer(ToyVix, 1e-3))
    monkeypatch.setattr(sampled, "_LAST_LEVEL", 2)
    future, future_error = vix_mean_and_error(lambda vix: vix, 16)
    call, call_error = vix_mean_and_error(lambda vix: np.maximum(vix - 0.3, 0), 16)
    volatility, vega = volatility_and_vega(call, future, 0.3)

    def results():
        with pytest.warns(rs.RoughstatsWarning, match="tolerance was not reached"):
            return np.ravel(vix_prices(MODEL, np.log([0.3]), np.array([MATURITY]), relative=False, workers=1))

    # The error is the larger of the option's, and ten times the future's relative error.
    expected = [100 * future, 100 * call, volatility, 10 * future_error / future]
    np.testing.assert_allclose(results(), expected, rtol=1e-8)
    monkeypatch.setattr("roughstats.pricing.vix.api._FUTURE_SHARE", 1.0)
    assert results()[-1] == pytest.approx(call_error / vega, rel=1e-8)
