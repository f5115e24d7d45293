"""Quadratic rough Heston's paths, with VIX, against a plain numpy convolution."""

import numpy as np

import roughstats as rs
from reports.studies.timing import seconds
from reports.studies.writing import SEED, Report
from roughstats.families.quadratic.price_paths import octaves
from roughstats.families.quadratic.vix import QuadraticVix, vix_on
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.simulator.random.increments import PAIRS
from roughstats.simulator.random.single_increments import single_increments
from testbed.quadratic import FLAT, convolution_paths

GRID, STEPS = 112, 100
MATURITY = 32 / 365 * STEPS / GRID  # the grid runs to 32 days
PEER_BLOCK = 32 * PAIRS


def build(report: Report) -> None:
    blocks, seed, rng = report.size(256, 16), np.random.SeedSequence(SEED), np.random.default_rng(SEED)
    paths, maturities = 2 * PAIRS * blocks, np.array([MATURITY])

    def plain() -> None:
        for _ in range(paths // PEER_BLOCK):
            convolution_paths(FLAT, MATURITY, STEPS, lambda _: rng.standard_normal(PEER_BLOCK))

    def one_grid() -> None:
        (octave,) = octaves(FLAT, maturities, GRID, VIX_WINDOW)
        form = QuadraticVix(FLAT, maturities, VIX_WINDOW, GRID).forms[0][0]
        for block in range(blocks):
            normals = single_increments(seed, block, GRID)
            (record,) = octave.run(normals, keep_factors=True)
            np.exp(-record[0] - record[1] / 2)  # the spot
            vix_on(octave, 0, form, normals, record)

    def both_grids() -> None:
        scheme = QuadraticVix(FLAT, maturities, VIX_WINDOW, GRID)
        for block in range(blocks):
            scheme.block(seed, block)

    rivals = {
        "numpy's convolution: spot and VIX": plain,
        "the pricer: spot and VIX": one_grid,
        "the pricer: VIX, with the coarser grid for extrapolation": both_grids,
        "`monte_carlo`: every step of the spot, no VIX": lambda: rs.monte_carlo(
            FLAT, lambda each: each.spot[:, -1], MATURITY, STEPS, paths, workers=1, progress=False
        ),
    }
    times = seconds(*rivals.values(), rounds=report.size(7, 1))
    report.heading("Quadratic rough Heston")
    report.table(
        [
            {"method": name, "ns per step": 1e9 * time / paths / STEPS, "times faster": times[0] / time}
            for name, time in zip(rivals, times, strict=True)
        ],
        ".1f",
    )
    report.say(f"""
        The table gives the time per step and path for {paths:,} paths of {STEPS} steps, including the set-up and the
        random numbers. The first row is the benchmark. It is the same scheme in vectorised numpy, with a matrix product
        for each step's convolution, and ten dates in the averaging window of VIX. The pricer works in single precision
        and uses antithetic paths, so each random number serves two paths. `monte_carlo` does neither.""")
