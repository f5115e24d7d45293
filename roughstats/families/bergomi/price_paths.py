"""The Bergomi family's paths for pricing options by conditional Monte Carlo.

The variance is V = floor + (xi - floor) exp(X - Var X / 2), where xi is the forward variance curve, and X is the
convolution of a kernel with the Brownian increments dW. The spot's noise has the correlation rho with W. Given W, the
log price is Gaussian, so each path needs only a forward and a total variance, which go into Black's formula.

- Each step's integrated variance, and its square root, are replaced by their means given the increments of W before
  that step. Whatever varies faster then needs no draws: it is *unseen* noise, which Black's formula absorbs.
- A step's variance thus ignores the step's own increment. That increment's weight is added to its weight in the next
  step, so that the skew keeps its size. The means of the forward and of the variance are exact.
- Every maturity has a time grid of its own, but one set of draws serves them all. If the kernel is a plain power law,
  it is *self-similar*, and one path of X, rescaled, serves them all too.
- For importance sampling, W gets a drift towards high variance, where the value of far strikes lies. Each path has a
  weight that undoes the drift.

Paths come in blocks of PAIRS antithetic pairs. Side 0 of a pair uses the normals, and side 1 their negatives.
"""

import math

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled, compiled_in_place
from roughstats.families.bergomi.kernels import FactorKernel
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.simulator.random.increments import PAIRS, increments

# The number of paths that the convolution takes at a time.
_BATCH = 32
# If Var X is larger than this, the mean variance comes from paths that are too rare to be drawn.
_HEAVY_TAILED_VARIANCE = 9.0
# The largest drift of W to a maturity, in standard deviations. More would leave too few paths for the other wing.
_LARGEST_DRIFT = 0.7

# Three running sums over the steps share one flat array, and each has PAIRS places for side 0 and then for side 1. With
# `root` the mean square root of a step's integrated variance, the sum of root * normal starts at 0. The others start
# at:
_ROOT_SQUARES = 2 * PAIRS  # the sum of root^2
_TOTAL_VARIANCE = 4 * PAIRS  # the sum of the steps' integrated variances


class BergomiGrid:
    """The model's paths, with so many equal `steps` to each of the `maturities`. The steps must be a multiple of 8.

    `totals` is the mean integrated variance to each maturity. `heavy_tailed` marks the maturities at which the variance
    is so skewed that a sample of paths will miss part of its mean.
    """

    def __init__(self, model: BergomiFamily, maturities: FloatArray, steps: int) -> None:
        """Compute everything that does not depend on the draws. Each table has a row for each maturity.

        The `maturities` are in years. Each is cut into `steps` steps, so the steps' width differs between them.
        """
        kernel = model._kernel
        self._kernel = kernel
        self._steps = steps
        self._rho = model.rho
        times = np.outer(maturities, np.arange(steps + 1) / steps)
        self._widths = maturities / steps
        widths = self._widths[:, np.newaxis]

        # Find the weight of a step's standard normal in the mean of X over a later step, by the lag between them.
        # It is sqrt(width) times the kernel's mean between the two steps, which is a second difference of its double
        # integral over width^2. The weight at lag 0 moves to lag 1.
        weights = np.diff(np.diff(kernel.double_integral(times)), prepend=0) / widths**1.5
        self._own_step_weights = weights[:, 0].copy()
        weights[:, 1] += self._own_step_weights
        weights[:, 0] = 0
        self._lag_weights = weights

        # Var X at each maturity sets the drift, which rises from 0 towards its largest value as X grows more volatile.
        # Under a self-similar kernel, Var X also scales the first maturity's X.
        final_variances = kernel.variance(maturities)
        self._drifts = _LARGEST_DRIFT * np.tanh(np.sqrt(final_variances))
        self._scales = np.ones(len(maturities))
        if kernel.is_self_similar and final_variances[0]:
            self._scales = np.sqrt(final_variances / final_variances[0])
        self.totals = model.forward_variance.integral(maturities)
        self.heavy_tailed = final_variances > _HEAVY_TAILED_VARIANCE

        # Split Var X over each step into what the earlier normals explain, and the unseen rest. Near H = 1/2, the
        # weight that was moved explains a little more than the whole, and the rest is negative. It is bounded so that
        # rho^2 damping^2 <= 1, which keeps the variance that is left for Black's formula from being negative.
        seen_variances = np.cumsum(np.square(weights), axis=1)
        whole_variances = np.diff(kernel.variance_integral(times)) / widths
        least_unseen = 4 * math.log(max(model.rho**2, 1e-300))
        unseen_variances = np.maximum(whole_variances - seen_variances, least_unseen)

        # Collect each step's constants, which `_add_steps` and `_add_floored_steps` describe.
        self._step_floors = model.floor * maturities / steps
        step_totals = np.diff(model.forward_variance.integral(times))
        excess_totals = np.maximum(step_totals - self._step_floors[:, np.newaxis], 0)
        x_drifts = self._drifts[:, np.newaxis] / steps**0.5 * np.cumsum(weights, axis=1)
        # Given the earlier normals, a step's mean variance above the floor is excess * exp(x - seen / 2), where x
        # includes the drift. Unseen noise multiplies the mean of its square root by exp(-unseen / 8).
        base_roots = np.sqrt(excess_totals) * np.exp(x_drifts / 2 - seen_variances / 4)
        dampings = np.exp(-unseen_variances / 8)
        self._step_constants = np.stack([base_roots, dampings, *_two_point_rule(unseen_variances)], axis=1)

    def normals(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """Return the standard normals of W for the block with this index, with shape (steps, PAIRS)."""
        return increments(seed, block, self._steps)

    def driver(self, normals: FloatArray) -> FloatArray:
        """Return what all maturities share: the first one's X if the kernel is self-similar, or else the normals."""
        return self._expected_x(0, normals) if self._kernel.is_self_similar else normals

    def _expected_x(self, expiry: int, normals: FloatArray) -> FloatArray:
        """Return the mean of X over each step, given the `normals` before it, on the grid of this `expiry`.

        `expiry` is an index into the maturities. The result has the shape of `normals`, and leaves out the drift.
        """
        x = np.empty_like(normals)
        if isinstance(self._kernel, FactorKernel):  # a recursion is quicker than a convolution
            width = self._widths[expiry]
            exponents = self._kernel.rates * width
            # Between steps that are `lag` apart, exp(-rate t) has the mean exprel(-exponent)^2 decay^(lag - 1).
            gains = self._kernel.weights * math.sqrt(width) * exprel(-exponents) ** 2
            _fill_by_recursion(self._own_step_weights[expiry], gains, np.exp(-exponents), normals, x)
        else:
            _fill_by_convolution(self._lag_weights[expiry], normals, x)
        return x

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        """Write each path's inputs to Black's formula into `sums`, for the maturities with the indices `expiries`.

        `driver` is the result of `self.driver(normals)`, and is read only if the kernel is self-similar. `sums` has
        shape (expiries, 4, 2 sides, PAIRS). The four are the log forward, the variance left for Black's formula, the
        integrated variance, and the path's weight.
        """
        constants = (self._step_constants, self._scales, self._step_floors, self._drifts, self._rho)
        if self._kernel.is_self_similar:
            _fill_sums(*constants, expiries, normals, driver, sums)
            return
        for index, expiry in enumerate(expiries):
            only = slice(index, index + 1)
            _fill_sums(*constants, expiries[only], normals, self._expected_x(expiry, normals), sums[only])


def _two_point_rule(log_variances: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a two-point distribution that stands in for a lognormal factor of mean 1, whose log has these variances.

    It is the Gauss rule for the factor's square root, and matches that root's first three moments. The results are the
    upper point's probability, the factor at the upper point, and the factor at the lower point.
    """
    # These describe the square root, divided by its mean. A negative variance counts as 0, and the cap of 100 keeps the
    # powers below from overflowing.
    second_moment = np.exp(np.clip(log_variances, 0, 100) / 4)
    std = np.sqrt(second_moment - 1)
    skewness = (second_moment + 2) * std
    # In standard deviations from the mean, the two points are `upper` and -1 / upper.
    upper = skewness / 2 + np.sqrt(1 + skewness**2 / 4)
    upper_probability = 1 / (1 + upper**2)
    high_factor = (1 + std * upper) ** 2 / second_moment
    low_factor = (1 - std / upper) ** 2 / second_moment
    return upper_probability, high_factor, low_factor


@compiled
def _fill_by_recursion(
    own_step_weight: float, gains: FloatArray, decays: FloatArray, normals: FloatArray, x: FloatArray
) -> None:
    """Write the mean of X over each step into `x`, for a kernel that is a sum of exponentials.

    A normal that is `lag` steps old has the weight gains @ decays^(lag - 1), plus `own_step_weight` at lag 1. `gains`
    and `decays` have an entry for each exponential. `normals` and `x` have shape (steps, pairs).
    """
    pairs = normals.shape[1]
    factors = np.zeros((len(gains), pairs))
    x[0] = 0
    for step in range(1, len(normals)):
        previous_normals = normals[step - 1]
        step_x = x[step]
        for pair in range(pairs):
            step_x[pair] = own_step_weight * previous_normals[pair]
        for factor in range(len(gains)):
            gain = gains[factor]
            decay = decays[factor]
            decayed_sums = factors[factor]
            for pair in range(pairs):
                decayed_sums[pair] = decay * decayed_sums[pair] + previous_normals[pair]
                step_x[pair] += gain * decayed_sums[pair]


@compiled
def _fill_by_convolution(weights: FloatArray, normals: FloatArray, x: FloatArray) -> None:
    """Write the convolution x[step] = sum over lags of weights[lag] * normals[step - lag] into `x`.

    `weights` has shape (steps,), and `normals` and `x` have shape (steps, pairs). The steps must be a multiple of 4,
    and the pairs a multiple of _BATCH. Four steps are summed at a time, so that each normal is loaded once for all
    four.
    """
    steps = len(normals)
    # Three leading zeros stand for the negative lags within a group of four steps.
    padded = np.zeros(len(weights) + 3)
    for lag, weight in enumerate(weights):
        padded[lag + 3] = weight
    batch = np.empty((steps, _BATCH))
    sums = np.empty((4, _BATCH))
    for start in range(0, normals.shape[1], _BATCH):
        # Copy a batch of paths, so that they lie close together in memory.
        for step in range(steps):
            for path in range(_BATCH):
                batch[step, path] = normals[step, start + path]
        for step in range(0, steps, 4):
            sums[:] = 0
            # Add two past steps at a time to the four sums. That takes five neighbouring weights.
            for past in range(0, step + 4, 2):
                index = step - past + 3
                w_before = padded[index - 1] if index else 0.0
                w0 = padded[index]
                w1 = padded[index + 1]
                w2 = padded[index + 2]
                w3 = padded[index + 3]
                for path in range(_BATCH):
                    older = batch[past, path]
                    newer = batch[past + 1, path]
                    sums[0, path] += w0 * older + w_before * newer
                    sums[1, path] += w1 * older + w0 * newer
                    sums[2, path] += w2 * older + w1 * newer
                    sums[3, path] += w3 * older + w2 * newer
            for row in range(4):
                for path in range(_BATCH):
                    x[step + row, start + path] = sums[row, path]


@compiled
def _fill_sums(
    step_constants: FloatArray, scales: FloatArray, step_floors: FloatArray, drifts: FloatArray, rho: float,
    expiries: IntArray, normals: FloatArray, x: FloatArray, sums: FloatArray,
) -> None:  # fmt: skip
    """Write each path's inputs to Black's formula into `sums`, for the maturities with the indices `expiries`.

    step_constants : (maturities, 5, steps). As `_add_steps` and `_add_floored_steps` describe them.
    scales : (maturities,). The factor that turns `x` into each maturity's X.
    step_floors : (maturities,). The floor's integral over one step.
    drifts : (maturities,). The drift of W to each maturity, in standard deviations.
    normals, x : (steps, PAIRS). W's standard normals, and the mean of X over each step given the earlier ones.
    sums : (expiries, 4, 2 sides, PAIRS). Written with the log forward, the variance left for Black's formula, the
        integrated variance, and the path's weight.
    """
    steps, pairs = normals.shape
    final_w = np.zeros(pairs)  # without its drift, in standard deviations
    for step in range(steps):
        for pair in range(pairs):
            final_w[pair] += normals[step, pair] / math.sqrt(steps)

    running = np.empty(6 * PAIRS)
    for index, expiry in enumerate(expiries):
        drift = drifts[expiry]
        result = sums[index]

        running[:] = 0
        if step_floors[expiry] > 0:
            _add_floored_steps(
                step_constants[expiry], scales[expiry] / 2, step_floors[expiry], drift / math.sqrt(steps), normals, x,
                running,
            )  # fmt: skip
        else:
            _add_steps(
                step_constants[expiry], scales[expiry] / 2, drift / math.sqrt(steps), normals, x, running
            )

        # The part of the spot's noise that W explains moves the forward. The rest of its variance is left to Black.
        for side in range(2):
            for pair in range(PAIRS):
                path = side * PAIRS + pair
                explained_variance = rho * rho * running[_ROOT_SQUARES + path]
                result[0, side, pair] = rho * running[path] - explained_variance / 2
                result[1, side, pair] = running[_TOTAL_VARIANCE + path] - explained_variance
                result[2, side, pair] = running[_TOTAL_VARIANCE + path]

        # The weight is the drift's likelihood ratio, exp(-drift W - drift^2 / 2).
        normaliser = math.exp(-drift * drift / 2)
        for pair in range(pairs):
            growth, inverse_growth = both_exponentials(drift * final_w[pair])  # exp(x) and exp(-x)
            result[3, 0, pair] = normaliser * inverse_growth
            result[3, 1, pair] = normaliser * growth


@compiled_in_place
def _add_steps(
    constants: FloatArray,
    half_scale: float,
    drift: float,
    normals: FloatArray,
    x: FloatArray,
    running: FloatArray,
) -> None:
    """Add every step of one maturity's paths to the three `running` sums, for a model without a floor.

    The sums are of root * (drift + normal), of root^2, and of the step's mean integrated variance, where `root` is the
    mean square root of that variance. They lie at fixed distances in one array, which lets the compiler see that they
    do not overlap. `normals` and `x` have shape (steps, PAIRS), and `drift` is that of one normal.

    `constants` has shape (5, steps). The square root of a step's mean variance is row 0 times exp(half_scale * x). Row
    1 is the damping by unseen noise, which turns that into `root`.
    """
    for step in range(len(normals)):
        base_root = constants[0, step]
        damping = constants[1, step]
        step_normals = normals[step]
        step_x = x[step]
        for pair in range(PAIRS):
            growth, inverse_growth = both_exponentials(half_scale * step_x[pair])
            # The antithetic path has the opposite x, and so the inverse of the plain path's growth.
            plain = base_root * growth
            antithetic = base_root * inverse_growth
            running[pair] += damping * plain * (drift + step_normals[pair])
            running[PAIRS + pair] += damping * antithetic * (drift - step_normals[pair])
            running[_ROOT_SQUARES + pair] += damping * damping * plain * plain
            running[_ROOT_SQUARES + PAIRS + pair] += damping * damping * antithetic * antithetic
            running[_TOTAL_VARIANCE + pair] += plain * plain
            running[_TOTAL_VARIANCE + PAIRS + pair] += antithetic * antithetic


@compiled_in_place
def _add_floored_steps(
    constants: FloatArray, half_scale: float, floor: float, drift: float, normals: FloatArray, x: FloatArray,
    running: FloatArray,
) -> None:  # fmt: skip
    """Add every step to the three `running` sums, as `_add_steps` does, for a model with a floor.

    `floor` is the floor's integral over one step, and row 0 of `constants` is about the variance above it. The mean
    square root of a floor plus a lognormal has no formula, so it comes from `_two_point_rule`, whose three results are
    rows 2 to 4 of `constants`.
    """
    for step in range(len(normals)):
        base_root, _, chance, high, low = constants[:, step]
        step_normals = normals[step]
        step_x = x[step]
        for pair in range(PAIRS):
            # Find the mean variance above the floor on each side of the pair, and then the mean square roots.
            growth, inverse_growth = both_exponentials(half_scale * step_x[pair])
            excess = (base_root * growth) ** 2
            anti_excess = (base_root * inverse_growth) ** 2
            root = chance * math.sqrt(floor + excess * high) + (1 - chance) * math.sqrt(floor + excess * low)
            anti_high = chance * math.sqrt(floor + anti_excess * high)
            anti_root = anti_high + (1 - chance) * math.sqrt(floor + anti_excess * low)

            running[pair] += root * (drift + step_normals[pair])
            running[PAIRS + pair] += anti_root * (drift - step_normals[pair])
            running[_ROOT_SQUARES + pair] += root * root
            running[_ROOT_SQUARES + PAIRS + pair] += anti_root * anti_root
            running[_TOTAL_VARIANCE + pair] += floor + excess
            running[_TOTAL_VARIANCE + PAIRS + pair] += floor + anti_excess
