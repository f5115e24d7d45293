import numpy as np
import pytest
from scipy import stats
from scipy.special import exprel

import roughstats as rs
from roughstats.models.kernels import COMPRESSION_TOLERANCE, FractionalKernel
from roughstats.simulator.random.draws import split_mix, step_draws
from roughstats.simulator.random.seeds import child
from testbed.standard import KINDS, model

SEED = np.random.SeedSequence(0)


def test_split_mix_against_published_sequence():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [split_mix(np.uint64(1234567), counter) for counter in range(3)] == published


@pytest.mark.slow
def test_draws_against_their_distributions():
    first, second, uniforms = step_draws(SEED, 0, 1000, 1000).reshape(3, -1)
    for values, law in (
        (first, "norm"),
        (second, "norm"),
        ((first + second) / np.sqrt(2), "norm"),
        (uniforms, "uniform"),
    ):
        assert stats.kstest(values, law).pvalue > 0.001
    correlations = np.corrcoef(
        [first, second, uniforms, first**2, second**2, np.roll(first, 1), np.roll(first, 1000)]
    )
    assert abs(correlations - np.eye(7)).max() < 4 / 1000


@pytest.mark.parametrize("hurst", [0.001, 0.1, 0.3, 0.499])
@pytest.mark.parametrize("steps", [2, 64, 3_000_000])
def test_compressed_past_against_the_fractional_kernel(hurst, steps):
    kernel, lags = FractionalKernel(hurst), np.unique(np.geomspace(1, steps - 1, 500).round())
    sums = kernel.exponentials(1.0, steps)
    compressed = np.exp(-np.outer(lags, sums.rates)) @ (sums.weights * exprel(-sums.rates))
    exact = kernel.integral(lags) * np.expm1(kernel.order * np.log1p(1 / lags))
    assert abs(compressed / exact - 1).max() < COMPRESSION_TOLERANCE


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("paths", [3, 200])
def test_ivi_against_the_plain_quadratic_sum(kind, paths):
    chosen, steps, width = model(kind, v0=0.03, nu=0.1), 20, 0.05
    k = np.diff(chosen._kernel.integral(width * np.arange(steps + 1)))
    independent, normals, uniforms = step_draws(child(SEED, 0), 0, steps, paths)
    shocks, variance, logs = np.zeros((steps, paths)), [], 0
    for i in range(steps):
        a = 0.03 * width + 0.3 * 0.02 * width * k[: i + 1].sum() + k[1 : i + 1] @ shocks[:i][::-1]
        mean, shape, y = a / (1 + 0.3 * k[0]), (a / (0.1 * k[0])) ** 2, normals[i] ** 2
        root = mean + mean * (mean * y - np.sqrt(4 * mean * shape * y + (mean * y) ** 2)) / (2 * shape)
        u = np.where(uniforms[i] < mean / (mean + root), root, mean**2 / root)
        z = ((1 + 0.3 * k[0]) * u - a) / (0.1 * k[0])
        shocks[i] = 0.1 * z - 0.3 * u
        variance.append(u / width)
        logs = logs - u / 2 - 0.7 * z + np.sqrt(0.51 * u) * independent[i]
    simulated = rs.simulate(chosen, 1.0, steps, paths, rng=0)
    np.testing.assert_allclose(simulated.variance.T, variance, rtol=1e-4)
    np.testing.assert_allclose(np.log(simulated.spot[:, -1]), logs, atol=1e-5)


@pytest.mark.parametrize("scheme", ["explicit_implicit", "exponential"])
def test_euler_against_the_paper(scheme):
    lifted, width = model("lifted", nu=0.1), 0.05
    c, x = np.array(lifted.weights), np.array(lifted.rates)[:, None]
    decay = np.exp(-x * width) if scheme == "exponential" else 1 / (1 + x * width)
    factors = np.zeros((20, 5))
    for step, normals in enumerate(step_draws(child(SEED, 0), 0, 20, 5)[0]):
        variance = 0.02 + 0.006 * lifted._kernel.integral(np.array(step * width)) + c @ factors
        factors = decay * (
            factors - 0.3 * variance * width + 0.1 * np.sqrt(np.maximum(variance, 0) * width) * normals
        )
    simulated = rs.simulate(lifted, 1.0, 20, 5, scheme, 0, keep_factors=True)
    np.testing.assert_allclose(simulated.factors[:, -1], factors.T, atol=1e-12)


@pytest.mark.parametrize("scheme", ["ivi", "explicit_implicit"])
def test_restart_from_factors_continues_a_noiseless_path(scheme):
    calm = model("lifted", v0=0.08, kappa=2, nu=0)
    whole = rs.simulate(calm, 1.0, 100, 1, scheme, keep_factors=True)
    rest = rs.simulate(calm, 0.6, 60, 1, scheme, factors=whole.factors[0, 40], time=0.4)
    np.testing.assert_allclose(rest.variance, whole.variance[:, 40:], rtol=1e-9)
    np.testing.assert_allclose(rest.times, whole.times[40:])


def test_curve_that_falls_too_fast_is_counted_as_floored():
    cliff = model("heston", forward_variance=rs.ForwardVariance([0.5, 1], [0.05, 0.005]))
    paths = rs.simulate(cliff, 1.0, 64, 1000, rng=0)
    assert paths.floored > 0
    assert paths.variance.min() >= 0
    assert "floored at zero" in paths.summary()
