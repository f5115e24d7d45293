"""Does the minimum-variance delta hedge better than Black's?"""

import warnings

import numpy as np

import roughstats as rs
from reports.studies.writing import SEED, Report
from testbed.hedging import best_first_hedge, variance_ratio

LEVEL, MONTH = 0.04, 21 / 252
ROUGH = rs.RoughHeston(hurst=0.1, kappa=0.0, nu=0.3, rho=-0.7, forward_variance=LEVEL)
MODELS = {
    "Heston": rs.Heston(kappa=1.5, nu=0.6, rho=-0.7, forward_variance=LEVEL),
    "rough Heston": ROUGH,
    "rough Bergomi": rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.9, forward_variance=LEVEL),
    "quadratic": rs.QuadraticRoughHeston(
        hurst=0.068, kappa=9.68, nu=0.572, floor=0.0081, forward_variance=LEVEL
    ),
}
HEDGES = {"min_variance_delta": "minimum-variance", "black_delta": "Black's", "delta": "the model's delta"}


def first_hedges(report: Report) -> None:
    rows = []
    for name, model in MODELS.items():
        greeks = rs.greeks(model, 1.0, MONTH, rng=SEED, **report.size({}, {"tolerance": 1e-2})).iloc[0]
        row = {"model": name} | {label: greeks[column] for column, label in HEDGES.items()}
        for label, held in (("a day", 16), ("an eighth of a day", 2)):
            paths = report.size(2_000_000, 5000)
            best, error = best_first_hedge(
                model, np.ones(1), MONTH, 21 * 16, held, paths, greeks["black_delta"]
            )
            row[f"best for {label}"] = f"{best[0]:.3f} ± {error[0]:.3f}"
        rows.append(row)
    report.heading("The best holding, found by simulation")
    report.say("""
        A one-month call at the money, on a flat curve of 20%. The best holding is the regression of the payoff on the
        first return, over paths from `monte_carlo`; it uses no price or Greek of the model. The variance that a hedge
        leaves grows with the square of its distance from that holding.""")
    report.table(rows)


def daily_errors(paths: int) -> dict[str, np.ndarray]:
    """With no mean reversion, a lifted model's curve is the level plus its decaying factors."""
    lifted, per_day = ROUGH.lift(horizon=MONTH), 16
    made = rs.simulate(lifted, MONTH, 21 * per_day, paths, rng=SEED, keep_factors=True)
    spots, factors = made.spot[:, ::per_day], made.factors[:, ::per_day]
    ends, rates = np.arange(22) / 252, np.array(lifted.rates)
    days = -np.diff(np.exp(-np.outer(rates, ends))) * (252 * np.array(lifted.weights) / rates)[:, np.newaxis]
    errors = np.tile(np.maximum(spots[:, -1:] - 1, 0), len(HEDGES))
    for path, day in np.ndindex(paths, 21):
        curve = rs.ForwardVariance(ends[1:], np.maximum(LEVEL + factors[path, day] @ days, 1e-4))
        seen = rs.RoughHeston(
            hurst=ROUGH.hurst, kappa=0.0, nu=ROUGH.nu, rho=ROUGH.rho, forward_variance=curve
        )
        with warnings.catch_warnings():
            # The path's own curve is admissible, but not its daily steps. The hedges are judged on the true paths.
            warnings.filterwarnings("ignore", "This is not an admissible model")
            greeks = rs.greeks(seen, 1.0, ends[21 - day], spots[path, day], tolerance=1e-3)
        errors[path] -= greeks[list(HEDGES)].to_numpy()[0] * (spots[path, day + 1] - spots[path, day])
    return dict(zip(HEDGES, errors.T, strict=True))


def daily_hedges(report: Report) -> None:
    paths = report.size(1000, 3)
    errors = daily_errors(paths)
    rows = [
        {
            "hedge": label,
            "deviation of the error, % of spot": 100 * errors[column].std(),
            "variance over Black's": "{:.2f} ± {:.2f}".format(
                *variance_ratio(errors[column], errors["black_delta"])
            ),
        }
        for column, label in HEDGES.items()
    ]
    report.heading("Rough Heston, hedged daily to expiry")
    report.say(f"""
        The same call on {paths:,} paths of the model's lift. Each day the three hedges come from `greeks`, given that
        path's forward variance curve by the day, held at a volatility of 1% or more.
        Black's delta uses that day's implied volatility.""")
    report.table(rows, ".2f")


def build(report: Report) -> None:
    report.heading("Hedging with the minimum-variance delta", 1)
    report.say("""
        One simulated option, hedged in the very model that made its paths. It checks the Greeks, and does not show
        what a hedge gains in a market.""")
    report.table([{"model": name, "parameters": f"`{model!r}`"} for name, model in MODELS.items()])
    first_hedges(report)
    daily_hedges(report)
