"""Rough Bergomi against a plain numpy hybrid scheme."""

import numpy as np

import roughstats as rs
from reports.studies.timing import seconds
from reports.studies.writing import SEED, Report
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.estimates import Sampler
from testbed import bergomi

MODELS = {
    "SPX fit": rs.RoughBergomi(hurst=0.2, eta=1.8, rho=-0.75, forward_variance=0.04),
    "McCrickerd and Pakkanen's": rs.RoughBergomi(hurst=0.07, eta=1.9, rho=-0.9, forward_variance=0.235**2),
}
MATURITY, STEPS, BLOCK, ERROR = 0.25, 128, 2048, 5e-4


def smile(report: Report, model: rs.RoughBergomi) -> dict[str, float]:
    k = np.linspace(-3, 1.5, 20) * rs.implied_vol(model, 0.0, MATURITY) * MATURITY**0.5
    rng, sign = np.random.default_rng(SEED), np.where(k >= 0, 1, -1)

    def plain() -> np.ndarray:
        return np.maximum(
            sign * (bergomi.hybrid_spots(model, MATURITY, STEPS, BLOCK, rng)[:, None] - np.exp(k)), 0
        )

    payoffs = np.concatenate([plain() for _ in range(report.size(200, 20))])
    paths = len(payoffs) * (bergomi.volatilities(payoffs, k, MATURITY)[1].max() / ERROR) ** 2
    at_the_money, scheme = Quotes.grouped(np.zeros(1), np.full(1, MATURITY))[0], pricer_for(model)
    ours, block, pricing, simulating = seconds(
        lambda: rs.implied_vol(model, k, MATURITY, tolerance=ERROR, steps=STEPS, workers=1),
        lambda: [plain() for _ in range(20)],
        lambda: Sampler(scheme, at_the_money, STEPS, np.random.SeedSequence(SEED)).estimates([40], 1),
        lambda: rs.monte_carlo(
            model, lambda paths: paths.spot[:, -1], MATURITY, STEPS, 20 * BLOCK, workers=1
        ),
        rounds=report.size(5, 1),
    )
    peer, steps = block * paths / (20 * BLOCK), 20 * BLOCK * STEPS
    return {
        "smile, s": f"{ours:.3f}",
        "numpy, s": peer,
        "times faster": peer / ours,
        "numpy, ns per step": 1e9 * block / steps,
        "pricer's step, times faster": block / pricing,
        "`monte_carlo`'s step, times faster": block / simulating,
    }


def build(report: Report) -> None:
    report.heading("Rough Bergomi")
    report.say(f"""
        The task is to price a three-month smile of 20 strikes, from -3 to 1.5 standard deviations, with {STEPS} time
        steps. The standard error must be at most {ERROR} in implied volatility at every strike. The benchmark is the
        hybrid scheme in vectorised numpy, with the convolution done by FFT. Its time is measured on a sample of paths,
        and scaled to the number of paths that it would need.""")
    report.table([{"parameters": name} | smile(report, model) for name, model in MODELS.items()], ".1f")
    report.say("""
        The last three columns compare the cost of one time step of one path. The pricer's cost includes the two coarser
        grids that it uses to measure its bias. When H is small, extrapolating between the grids adds noise, so the
        pricer needs more paths. `monte_carlo` draws three normal random numbers per step, stores the spot, and checks
        its bias against the pricer.""")
