"""The Bergomi family's paths as the pricer sees them: a forward and a total variance for each.

Each step's variance, and its root, are replaced by their means given the increments of W before it. What varies
faster then needs no draws: it is noise that Black's formula takes. The newest step's leverage is added to the next
step's, so that the skew keeps its size. The forward's mean and the variance's are exact. One set of
draws serves every maturity, each on a grid of its own; under a plain power law, so does one path of X. W gets a drift
towards high variance, where the wings' value lies, and each path a weight that undoes it.
"""

import math

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled, compiled_in_place
from roughstats.families.bergomi.kernels import Exponentials
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.simulator.random.increments import PAIRS, increments

_LANES = 32
_SPENT, _TOTAL = 2 * PAIRS, 4 * PAIRS
_TAME = 9.0  # a variance of log variance; beyond it, paths too rare to be drawn carry the mean
_DRIFT = 0.7  # in standard deviations, at most; more would starve the other wing


class BergomiGrid:
    """`steps` steps to each of the `maturities`."""

    def __init__(self, model: BergomiFamily, maturities: FloatArray, steps: int) -> None:
        self._steps, self._rho = steps, model.rho
        kernel = self._kernel = model._kernel
        times = np.outer(maturities, np.arange(steps + 1) / steps)
        self._widths = maturities / steps
        widths = self._widths[:, np.newaxis]
        # The kernel's mean between two steps, by their lag, for a normal of deviation 1.
        weights = np.diff(np.diff(kernel.double_integral(times)), prepend=0) / widths**1.5
        self._newest = weights[:, 0].copy()
        weights[:, 1] += self._newest
        weights[:, 0] = 0
        self._weights = weights
        variances = kernel.variance(maturities)
        self._drifts = _DRIFT * np.tanh(np.sqrt(variances))
        self._scales = np.ones(len(maturities))
        if kernel.is_self_similar and variances[0]:
            self._scales = np.sqrt(variances / variances[0])
        lifts = self._drifts[:, np.newaxis] / steps**0.5 * np.cumsum(weights, axis=1)
        known = np.cumsum(np.square(weights), axis=1)
        whole = np.diff(kernel.variance_integral(times)) / widths
        self.totals = model.forward_variance.integral(maturities)
        self.heavy_tailed = variances > _TAME
        self._floors = model.floor * maturities / steps
        excess = np.maximum(np.diff(model.forward_variance.integral(times)) - self._floors[:, np.newaxis], 0)
        # Near H = 1/2 the moved leverage exceeds the variance a little; |rho| < 1 leaves room for that.
        unseen = np.maximum(whole - known, 4 * math.log(max(model.rho**2, 1e-300)))
        self._terms = np.stack(
            [np.sqrt(excess) * np.exp(lifts / 2 - known / 4), np.exp(-unseen / 8), *_two_points(unseen)],
            axis=1,
        )

    def normals(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        return increments(seed, block, self._steps)

    def driver(self, normals: FloatArray) -> FloatArray:
        """What the expiries share: the first one's X, if the others' are multiples of it."""
        return self._expected_logs(0, normals) if self._kernel.is_self_similar else normals

    def _expected_logs(self, expiry: int, normals: FloatArray) -> FloatArray:
        """X's mean over each step, given the steps before it."""
        logs = np.empty_like(normals)
        if isinstance(self._kernel, Exponentials):
            spans = self._kernel.rates * self._widths[expiry]
            gains = self._kernel.weights * math.sqrt(self._widths[expiry]) * exprel(-spans) ** 2
            _recur(self._newest[expiry], gains, np.exp(-spans), normals, logs)
        else:
            _convolve(self._weights[expiry], normals, logs)
        return logs

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        shape = self._terms, self._scales, self._floors, self._drifts, self._rho
        if self._kernel.is_self_similar:
            _fill_sums(*shape, expiries, normals, driver, sums)
            return
        for place, expiry in enumerate(expiries):
            one = slice(place, place + 1)
            _fill_sums(*shape, expiries[one], normals, self._expected_logs(expiry, normals), sums[one])


def _two_points(unseen: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The Gauss rule for a lognormal factor of mean 1 and this log variance, exact for three moments of its root.

    Returns the upper point's weight, and the two points.
    """
    growth = np.exp(np.clip(unseen, 0, 100) / 4)
    spread, skew = np.sqrt(growth - 1), (growth + 2) * np.sqrt(growth - 1)
    up = skew / 2 + np.sqrt(1 + skew**2 / 4)
    return 1 / (1 + up**2), (1 + spread * up) ** 2 / growth, (1 - spread / up) ** 2 / growth


@compiled
def _recur(
    newest: float, gains: FloatArray, decays: FloatArray, normals: FloatArray, logs: FloatArray
) -> None:
    pairs = normals.shape[1]
    factors = np.zeros((len(gains), pairs))
    logs[0] = 0
    for step in range(1, len(normals)):
        draws, sums = normals[step - 1], logs[step]
        for pair in range(pairs):
            sums[pair] = newest * draws[pair]
        for factor in range(len(gains)):
            gain, decay, past = gains[factor], decays[factor], factors[factor]
            for pair in range(pairs):
                past[pair] = decay * past[pair] + draws[pair]
                sums[pair] += gain * past[pair]


@compiled
def _convolve(weights: FloatArray, normals: FloatArray, driver: FloatArray) -> None:
    """Four steps of some paths at a time, so that each normal is loaded once for four sums."""
    steps, padded = len(normals), np.zeros(len(weights) + 3)
    for lag, weight in enumerate(weights):
        padded[lag + 3] = weight
    near, sums = np.empty((steps, _LANES)), np.empty((4, _LANES))
    for start in range(0, normals.shape[1], _LANES):
        for step in range(steps):
            for lane in range(_LANES):
                near[step, lane] = normals[step, start + lane]
        for step in range(0, steps, 4):
            sums[:] = 0
            for past in range(0, step + 4, 2):
                lag = step - past + 3
                before = padded[lag - 1] if lag else 0.0
                a, b, c, d = padded[lag], padded[lag + 1], padded[lag + 2], padded[lag + 3]
                for lane in range(_LANES):
                    first, second = near[past, lane], near[past + 1, lane]
                    sums[0, lane] += a * first + before * second
                    sums[1, lane] += b * first + a * second
                    sums[2, lane] += c * first + b * second
                    sums[3, lane] += d * first + c * second
            for row in range(4):
                for lane in range(_LANES):
                    driver[step + row, start + lane] = sums[row, lane]


@compiled
def _fill_sums(
    terms: FloatArray, scales: FloatArray, floors: FloatArray, drifts: FloatArray, rho: float, expiries: IntArray,
    normals: FloatArray, driver: FloatArray, sums: FloatArray,
) -> None:  # fmt: skip
    steps, pairs = normals.shape
    ends = np.zeros(pairs)  # of W, in standard deviations
    for step in range(steps):
        for pair in range(pairs):
            ends[pair] += normals[step, pair] / math.sqrt(steps)
    parts = np.empty(6 * PAIRS)
    for place, expiry in enumerate(expiries):
        drift, own = drifts[expiry], sums[place]
        parts[:] = 0
        if floors[expiry] > 0:
            _add_floored_steps(
                terms[expiry],
                scales[expiry] / 2,
                floors[expiry],
                drift / math.sqrt(steps),
                normals,
                driver,
                parts,
            )
        else:
            _add_steps(terms[expiry], scales[expiry] / 2, drift / math.sqrt(steps), normals, driver, parts)
        for side in range(2):
            for pair in range(PAIRS):
                lane = side * PAIRS + pair
                spent = rho * rho * parts[_SPENT + lane]
                own[0, side, pair] = rho * parts[lane] - spent / 2
                own[1, side, pair] = parts[_TOTAL + lane] - spent
                own[2, side, pair] = parts[_TOTAL + lane]
        level = math.exp(-drift * drift / 2)
        for pair in range(pairs):
            up, down = both_exponentials(drift * ends[pair])
            own[3, 0, pair], own[3, 1, pair] = level * down, level * up


@compiled_in_place
def _add_steps(
    terms: FloatArray, scale: float, drift: float, normals: FloatArray, driver: FloatArray, parts: FloatArray
) -> None:
    """Adds root x normal, root^2 and the variance to `parts`; root is the mean root of the step's variance.

    They lie at fixed distances in one array, which lets the compiler see that they do not overlap.
    """
    for step in range(len(normals)):
        size, damping = terms[0, step], terms[1, step]
        draws, logs = normals[step], driver[step]
        for pair in range(PAIRS):
            up, down = both_exponentials(scale * logs[pair])
            up, down = size * up, size * down
            parts[pair] += damping * up * (drift + draws[pair])
            parts[PAIRS + pair] += damping * down * (drift - draws[pair])
            parts[_SPENT + pair] += damping * damping * up * up
            parts[_SPENT + PAIRS + pair] += damping * damping * down * down
            parts[_TOTAL + pair] += up * up
            parts[_TOTAL + PAIRS + pair] += down * down


@compiled_in_place
def _add_floored_steps(
    terms: FloatArray, scale: float, floor: float, drift: float, normals: FloatArray, driver: FloatArray,
    parts: FloatArray,
) -> None:  # fmt: skip
    """As `_add_steps`. With a floor, the mean root takes a rule of two points."""
    for step in range(len(normals)):
        size, _, weight, high, low = terms[:, step]
        draws, logs = normals[step], driver[step]
        for pair in range(PAIRS):
            up, down = both_exponentials(scale * logs[pair])
            up, down = (size * up) ** 2, (size * down) ** 2
            root = weight * math.sqrt(floor + up * high) + (1 - weight) * math.sqrt(floor + up * low)
            mirrored = weight * math.sqrt(floor + down * high) + (1 - weight) * math.sqrt(floor + down * low)
            parts[pair] += root * (drift + draws[pair])
            parts[PAIRS + pair] += mirrored * (drift - draws[pair])
            parts[_SPENT + pair] += root * root
            parts[_SPENT + PAIRS + pair] += mirrored * mirrored
            parts[_TOTAL + pair] += floor + up
            parts[_TOTAL + PAIRS + pair] += floor + down
