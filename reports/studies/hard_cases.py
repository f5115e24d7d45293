"""Sections of the guide to the estimators: news that lasts, exact paths, and volatility indices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import roughstats as rs
from reports.studies.samples import sample_file
from reports.studies.scoring import accuracy, over_draws, percent
from reports.studies.writing import SEED, Report
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.tables import fit_row
from testbed.histories import fbm, lasting_news, noisy_variance
from testbed.indices import (
    LognormalIndex,
    factor_kernel,
    fractional_kernel,
    gamma_kernel,
    square_root_indices,
)

DAYS = 5000


def daily_and_cautious(hurst: float, scale: float, reversion: float, news: bool, seed: int) -> dict[str, Any]:
    """Estimate one history with day shocks, and return both intervals and both verdicts."""
    rng = np.random.default_rng(seed)
    variance = noisy_variance(hurst, scale, DAYS, rng, reversion) * rng.lognormal(0, 0.2, DAYS)
    if news:
        variance *= lasting_news(DAYS, rng)
    fit: Any = quiet_estimate(variance)
    lower, upper = fit.conf_int(robust=True)
    return fit_row(fit) | {
        "cautious covers": lower <= hurst <= upper,
        "cautious width": upper - lower,
        "rough by days": fit.reliable and fit._verdict.at_own_period == "rough",
    }


def news(report: Report) -> None:
    """Add the section on news that lifts volatility for a few days."""
    draws = report.size(200, 2)
    rate = np.log(2) / 20
    cases = {
        "one factor, standard deviation 0.55, and news": (0.5, 0.55 * np.sqrt(2 * rate), rate, True),
        "one factor, standard deviation 0.375, and news": (0.5, 0.375 * np.sqrt(2 * rate), rate, True),
        "H = 0.3, scale 0.15, and news": (0.3, 0.15, 0.0, True),
        "H = 0.1, scale 0.3, and news": (0.1, 0.3, 0.0, True),
        "H = 0.1, scale 0.3, no news": (0.1, 0.3, 0.0, False),
    }
    rows = []
    for name, case in cases.items():
        table = over_draws(partial(daily_and_cautious, *case), draws)
        usual = accuracy(table, case[0])
        rows.append(
            {
                "true model": name,
                "bias": usual["bias"],
                "usual coverage": f"{usual['coverage']:.1%}",
                "usual width": usual["width"],
                "cautious coverage": percent(table["cautious covers"]),
                "cautious width": table["cautious width"].median(),
                "rough on daily values alone": percent(table["rough by days"]),
                "called rough": percent(table["verdict"] == "rough"),
                "reliable": percent(table["reliable"]),
            }
        )
    report.heading("News that lasts")
    report.table(rows, ".2f")
    report.say(f"""
        Each row has {draws} replications of {DAYS:,} days. Log variance gets independent daily shocks with a
        standard deviation of 0.2. "News" is an additional AR(1) process in log variance, with a coefficient of 0.4
        and shocks with a standard deviation of 0.25. In the first two rows, log volatility is one smooth factor
        with a half-life of 20 days and the stated standard deviation.

        Such news biases the estimate downward and rarely makes a check fail, so the usual 95% interval often misses
        the true H. In three-day averages, the news looks like measurement noise again. The *cautious interval*,
        `conf_int(robust=True)`, is therefore widened to contain the interval from those averages. Likewise, the
        verdict "rough" requires that one smooth factor is also rejected on the averages. The column "rough on daily
        values alone" shows what the verdict would be without that second test. "Reliable" is the share of
        replications that pass all checks.""")


def path_estimate(hurst: float, noise: float, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    path = fbm(hurst, 2500, rng) + noise * rng.standard_normal(2500)
    return fit_row(quiet_estimate(path, kind="path"))


def exact_paths(report: Report) -> None:
    """Add the section on fractional Brownian motion that is observed with little noise or none."""
    draws = report.size(200, 2)
    rows = []
    for hurst, noise in [(0.1, 0), (0.3, 0), (0.7, 0), (0.1, 0.25), (0.1, 0.5), (0.3, 0.25), (0.3, 0.5)]:
        table = over_draws(partial(path_estimate, hurst, noise), draws)
        rows.append({"H": str(hurst), "noise": str(noise)} | accuracy(table, hurst))
    report.heading("Exact paths")
    report.table(rows)
    report.say(f"""
        Each row has {draws} replications of a fractional Brownian motion at 2,500 points, estimated with
        `kind="path"` and no other option. "Noise" is the standard deviation of added white noise, as a multiple of
        the standard deviation of one increment. For a path, the prior probability of having no noise is 1/2. The rows
        with noise show how much accuracy this prior costs when the path does have noise.""")


def index_estimate(draw: Callable[[int], Any], seed: int) -> dict[str, Any]:
    index = draw(seed)
    behind = quiet_estimate(index, kind="volatility", implied_days=30)
    return fit_row(behind) | {"as it is": quiet_estimate(index, kind="volatility").hurst}


def square_root_draws(hurst: float, vol_of_vol: float, reversion: float, draws: int) -> Callable[[int], Any]:
    """Return a function from a seed to one of these indices, which are quicker to simulate all at once."""
    columns = square_root_indices(hurst, vol_of_vol, reversion, DAYS, draws, SEED)
    return lambda seed: columns[:, seed - SEED]


def simulated_indices(report: Report) -> None:
    """Add the table of estimates from simulated indices."""
    draws = report.size(200, 2)
    cases: list[tuple[str, float, Callable[[int], Any]]] = []
    for hurst in report.size([0.1, 0.3], [0.1]):
        cases += [
            ("lognormal, power law", hurst, LognormalIndex(fractional_kernel(hurst), DAYS)),
            ("lognormal, mean reversion 0.003", hurst, LognormalIndex(fractional_kernel(hurst, 0.003), DAYS)),
            ("lognormal, damped at 0.005", hurst, LognormalIndex(gamma_kernel(hurst, 0.005), DAYS)),
        ]
    cases.append(("lognormal, one factor", 0.5, LognormalIndex(factor_kernel({0.015: 1.0}), DAYS)))
    cases.append(("lognormal, two factors", 0.5, LognormalIndex(factor_kernel({0.2: 5.0, 0.007: 1.0}), DAYS)))
    for case in report.size([(0.1, 0.25, 0.02), (0.3, 0.18, 0.02), (0.5, 0.12, 0.015)], [(0.5, 0.12, 0.015)]):
        cases.append(("square root", case[0], square_root_draws(*case, draws)))

    rows = []
    for name, hurst, draw in cases:
        table = over_draws(partial(index_estimate, draw), draws)
        shares = {
            "called rough": percent(table["verdict"] == "rough"),
            "reliable": percent(table["reliable"]),
        }
        without_window = {"H without `implied_days`": table["as it is"].mean()}
        rows.append(
            {"variance model": name, "H": str(hurst)} | accuracy(table, hurst) | shares | without_window
        )
    report.table(rows)
    report.say(f"""
        Each row has {draws} replications of {DAYS:,} days, estimated with `implied_days=30`. The last column gives
        the mean estimate if the index is treated as realized volatility instead. Each simulated index is the square
        root of the variance that its model expects over the next 30 days, computed without the linear approximation
        that the estimator uses.

        The lognormal indices move by about 6% a day, and all rates are per day. A model's *kernel* describes how the
        effect of a shock decays. In the "damped" rows, it is a power law times an exponential. The one-factor model
        has a rate of 0.015, and the two-factor model has rates of 0.2 and 0.007. The square-root models are Heston's
        model (H = 0.5) and rough Heston, approximated by 14 factors.

        The estimate is accurate for lognormal models with a rough kernel or one factor. For rough Heston it is too
        low, and the coverage falls below 95%. The estimate from realized variance is also too low for that model. Two
        smooth factors give an estimate near 0, so `compare_factors` is needed for indices too.

        The next table applies the estimator to real indices.""")


def real_indices(report: Report) -> None:
    """Add the table of estimates from VIX, and from one stock's index."""
    vix = rs.datasets.vix()
    indices = {"VIX": vix, "VIX, first part": vix[:"2003"], "VIX, middle part": vix["2004":"2014"]}
    indices["VIX, last part"] = vix["2015":]
    path = sample_file(report, "cboe_VXAPL_History.csv")
    if path is not None:
        indices["Apple's VXAPL"] = rs.read_realized(path)
    rows = []
    for name, index in indices.items():
        fit = rs.estimate_hurst(index, implied_days=30)
        rows.append(
            {
                "index": name,
                "years": f"{index.index[0]:%Y} to {index.index[-1]:%Y}",
                "days": f"{len(index):,}",
                "H": "{:.2f} ({:.2f} to {:.2f})".format(fit.hurst, *fit.conf_int()),
                "cautious interval": "{:.2f} to {:.2f}".format(*fit.conf_int(robust=True)),
                "goodness of fit": f"{fit.goodness_of_fit:.4f}",
                "verdict": fit.verdict if fit.reliable else "failed check",
                "H without `implied_days`": f"{rs.estimate_hurst(index).hurst:.2f}",
            }
        )
    report.table(rows)
    report.say("""
        The column "goodness of fit" is a p-value, and a check fails if it is below 0.01. The model leaves out two
        features of real indices: they contain a risk premium, and the index of a single stock rises before each
        earnings date.""")


def volatility_indices(report: Report) -> None:
    """Add the section on the H behind an index such as VIX."""
    report.heading("Volatility indices")
    simulated_indices(report)
    real_indices(report)
