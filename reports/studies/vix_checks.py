"""The accuracy of the VIX pricers, and of the simulation scheme for quadratic rough Heston."""

from dataclasses import replace

import numpy as np
from scipy import stats

import roughstats as rs
from reports.studies.writing import SEED, Report
from roughstats.families.quadratic.price_paths import STEPS
from testbed import quadratic_grids
from testbed.quadratic import FLAT, ROUGH


def identities(report: Report) -> None:
    rows, blocks = [], report.size(4000, 8)
    for days in (7, 28, 91, 365):
        means = 100 * (quadratic_grids.block_means(ROUGH, days / 365, STEPS, 1, blocks, SEED)[:, 0, :2] - 1)
        cells = [
            f"{mean:+.2f} ± {error:.2f}"
            for mean, error in zip(means.mean(axis=0), stats.sem(means), strict=True)
        ]
        rows.append({"days to expiry": days, "integrated variance": cells[0], "VIX²": cells[1]})
    report.say(f"""
        **Means.** In quadratic rough Heston, the forward variance curve determines the mean of the integrated variance
        and the mean of VIX². The table gives each simulated mean minus its exact value, in percent, with its standard
        error. The model has Bourgey and Gatheral's parameters, with a feedback of {ROUGH.feedback:.2f}, and a rising
        curve. We simulate {1024 * blocks:,} paths with the default number of time steps and no control variates.""")
    report.table(rows)


def convergence(report: Report) -> None:
    rows, blocks = [], report.size(4000, 8)
    for model in (FLAT, replace(FLAT, hurst=0.18, nu=1.05)):
        means = quadratic_grids.block_means(model, 32 / 365, 256, 5, blocks, SEED)
        changes = np.diff(means.mean(axis=0), axis=0)[::-1] * [1, 1, 100, 1]
        rows += [
            {"H": f"{model.hurst:g}", "price": quadratic_grids.MEASURES[place]}
            | {f"{16 << level} to {32 << level}": -change for level, change in enumerate(changes[:, place])}
            | {"order": f"{quadratic_grids.orders(means)[place]:.2f}"}
            for place in (2, 3)
        ]
    report.say("""
        **Order of convergence.** The last table shows how two 32-day prices in quadratic rough Heston change when the
        number of time steps is doubled on the same Brownian paths. The change in the call is in percent of the spot,
        and the change in the VIX future is in index points. The column "order" is the slope of these changes against
        the step size, on logarithmic axes. The pricers extrapolate to a step size of zero, assuming an order of
        min(2H + 1/2, 1).""")
    report.table(rows, ".4f")


def published(report: Report) -> None:
    maturities, month = np.array([1 / 12, 0.25, 0.5, 1]), 30 / 365
    hestons = [
        rs.Heston(v0=v0, kappa=kappa, theta=theta, nu=nu, rho=0)
        for v0, kappa, theta, nu in (
            (0.0236, 0.2575, 0.0849, 0.315),
            (0.0313, 0.75, 0.0678, 0.7593),
            (0.0371, 3.449, 0.0497, 1.7522),
        )
    ]
    rough = rs.RoughHeston(hurst=0.1, forward_variance=0.04, nu=0.3, kappa=0, rho=0)
    bergomi = rs.RoughBergomi(hurst=0.07, eta=1.9, rho=0, forward_variance=0.235**2)
    futures = rs.vix_future(bergomi, maturities, window=1 / 12, rng=SEED)
    pairs = {
        "Heston futures (from Healy)": (
            [rs.vix_future(each, month) for each in hestons],
            [15.36729, 16.04437, 15.89642],
        ),
        "Heston calls with a strike of 20": (
            [rs.vix_option(each, 20, month) for each in hestons],
            [0.33072, 2.33307, 3.68517],
        ),
        "rough Heston futures (from another solver, to four decimals)": (
            rs.vix_future(rough, maturities),
            [18.7133, 17.7913, 17.0830, 16.3009],
        ),
        "rough Bergomi futures (reference accurate to 0.02)": (futures, [22.2735, 21.3417, 20.6207, 19.8187]),
        "rough Bergomi calls at the money": (
            rs.vix_option(bergomi, futures, maturities, window=1 / 12, rng=SEED),
            [2.8768, 3.6878, 4.1426, 4.5346],
        ),
    }
    report.say("""
        **Reference values.** The table compares our VIX prices with values from other sources. Each row gives the
        largest difference over three Heston models, or over four maturities for the rough models.""")
    report.table(
        [
            {"prices": name, "largest difference, index points": np.abs(np.subtract(*pair)).max()}
            for name, pair in pairs.items()
        ],
        ".1e",
    )


def build(report: Report) -> None:
    report.heading("Are the prices right?")
    published(report)
    identities(report)
    convergence(report)
