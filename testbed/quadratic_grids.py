"""The quadratic pricer's paths on single grids, before any control or extrapolation."""

from collections import namedtuple

import numpy as np

from roughstats.families.quadratic.price_paths import octaves
from roughstats.families.quadratic.vix import QuadraticVix, vix_on
from roughstats.pricing import black
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.simulator.random.increments import halved
from roughstats.simulator.random.single_increments import single_increments

MEASURES = ("integrated variance", "VIX^2", "call at the money", "VIX future")
Sums = namedtuple("Sums", "logs variances totals weights")


def runner(model, maturity, steps):
    """A function from normals to the sums of the spot's paths, and VIX on them."""
    (octave,) = octaves(model, np.array([maturity]), steps, VIX_WINDOW)
    form = QuadraticVix(model, np.array([maturity]), VIX_WINDOW, steps).forms[0][0]

    def run(normals):
        (record,) = octave.run(normals, keep_factors=True)
        return Sums(*octave.sums(normals)[0]), vix_on(octave, 0, form, normals, record)[0].reshape(2, -1)

    return run


def block_means(model, maturity, steps, grids, blocks, seed):
    """(blocks, grids, MEASURES), the variances over the curve's. Each grid halves the last, on the same noise."""
    runs = [runner(model, maturity, steps >> level) for level in range(grids)]
    before, after = model.forward_variance.integral([maturity, maturity + VIX_WINDOW])
    means = np.empty((blocks, grids, len(MEASURES)))
    for block in range(blocks):
        normals = single_increments(np.random.SeedSequence(seed), block, steps)
        for level, run in enumerate(runs):
            sums, vix = run(normals)
            calls = np.exp(sums.logs / 2) * black.normalised_prices(sums.logs, np.sqrt(sums.variances))
            calls += np.maximum(np.expm1(sums.logs), 0)
            squares = vix**2 * VIX_WINDOW / (after - before)
            measures = np.array([sums.totals / before, squares, calls, 100 * vix])
            means[block, level], normals = (sums.weights * measures).mean(axis=(1, 2)), halved(normals)
    return means


def orders(means):
    """The slope of the log of each measure's change from grid to grid, on the log of the step."""
    changes = np.diff(means.mean(axis=0), axis=0)
    return np.polyfit(np.arange(len(changes)), np.log2(np.abs(changes)), 1)[0]
