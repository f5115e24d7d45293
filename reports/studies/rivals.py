"""Is H above 0? The tests of the multifractal and long-memory rivals, on known truths and on the markets."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.scoring import over_draws
from reports.studies.writing import SEED, Report
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.factors.rival_tests import RivalTests
from testbed.histories import noisy_variance
from testbed.long_memory import arfima_variance, cauchy_variance, multifractal_variance

DAYS = 5000
RIVALS = ["multifractal", "long memory"]


def rough_variance(hurst: float, scale: float, days: int, seed: int, reversion: float = 0.0) -> Any:
    rng = np.random.default_rng(seed)
    return noisy_variance(hurst, scale, days, rng, reversion) * rng.lognormal(0, 0.2, days)


def spiked_multifractal(days: int, seed: int) -> Any:
    """A stock's variance: its day shocks have Student's heavy tails, and it is five times as high once a quarter."""
    rng = np.random.default_rng(seed)
    variance = multifractal_variance(0.05, 1000, days, rng, shocks=0) * np.exp(0.15 * rng.standard_t(4, days))
    reports = np.arange(30, days - 5, 63)
    variance[reports + rng.integers(-4, 5, len(reports))] *= 5
    return variance


# Each truth has a function of the days and the seed, its days, and its number of draws.
TRUTHS: dict[str, tuple[Callable[[int, int], Any], int, int]] = {
    "multifractal, λ² = 0.05, T = 250": (partial(multifractal_variance, 0.05, 250), DAYS, 200),
    "multifractal, λ² = 0.02, T = 2,000": (partial(multifractal_variance, 0.02, 2000), DAYS, 100),
    "multifractal, λ² = 0.05, T = 50": (partial(multifractal_variance, 0.05, 50), 1500, 100),
    "multifractal, λ² = 0.05, T = 1,000, with spikes": (spiked_multifractal, DAYS, 100),
    "multifractal, but smooth below a quarter day": (
        partial(multifractal_variance, 0.05, 250, finest=0.25),
        DAYS,
        50,
    ),
    "ARFIMA, d = 0.45": (partial(arfima_variance, 0.45), DAYS, 100),
    "Cauchy class, decay 0.3": (partial(cauchy_variance, 0.3), DAYS, 50),
    "H = 0.1": (partial(rough_variance, 0.1, 0.3), DAYS, 200),
    "H = 0.1, half-life 350 days": (partial(rough_variance, 0.1, 0.3, reversion=0.002), DAYS, 50),
    "H = 0.1, half-life 70 days": (partial(rough_variance, 0.1, 0.3, reversion=0.01), DAYS, 50),
    "H = 0.1, short sample": (partial(rough_variance, 0.1, 0.3), 2000, 50),
    "H = 0.05": (partial(rough_variance, 0.05, 0.4), DAYS, 50),
}


def tested(truth: str, days: int, seed: int) -> dict[str, Any]:
    """This is the test of `compare_factors`, without its slower tests of smooth factors."""
    fit: Any = quiet_estimate(TRUTHS[truth][0](days, seed))
    p_values = RivalTests(fit._fit, seed).table()["p_value"]
    return {"H": fit.hurst, "rough": fit.verdict == "rough", **(p_values < 0.05)}


def of_series(series: pd.Series) -> dict[str, Any]:
    fit = rs.estimate_hurst(series)
    result = rs.compare_factors(fit, rng=SEED)
    lower, upper = fit.conf_int()
    p_values = result.rivals["p_value"].where(pd.Series(result.reliable, RIVALS))
    row = {
        "H": fit.hurst,
        "lower": lower,
        "upper": upper,
        "gain": -result.rivals["relative_log_likelihood"].iloc[0],
    }
    return row | dict(p_values) | {"factors fitted to": result.measured}


def of_panel(panel: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({symbol: of_series(panel[symbol].dropna()) for symbol in panel}).T.infer_objects()


def counts(table: pd.DataFrame) -> str:
    rejected = (table[RIVALS] < 0.05).all(axis=1).sum()
    untested = table[RIVALS].isna().any(axis=1).sum()
    return f"{rejected} of {len(table)}" + (
        f" (a failed check leaves {untested} untested)" if untested else ""
    )


def build(report: Report) -> None:
    indices = of_panel(rs.datasets.oxford_man().iloc[:, : report.size(None, 1)])
    stocks = of_panel(rs.datasets.dow_stocks().iloc[:, : report.size(None, 1)])
    report.heading("Is H above 0?", 1)
    report.say(f"""
        **H is above 0 for most stock indices, but for some single stocks the data cannot show this.** Two models
        with an H of 0 or less are both rejected at 5% for {counts(indices)} Oxford-Man indices, and for
        {counts(stocks)} Dow stocks.

        The two models are multifractal volatility (H = 0), whose autocovariance falls with the logarithm of the lag,
        and long memory (H < 0), whose autocovariance falls as a power of the lag. The Whittle estimator allows only
        positive values of H, so data from either model give a small positive estimate of H.
        [`compare_factors`](../docs/rivals.md#h-at-and-below-0) therefore tests each of them against the fractional
        model, whose H is positive. This report first measures the size and power of those tests, and then gives the
        results for each stock.""")

    rows = []
    for truth, (_, days, draws) in TRUTHS.items():
        days, draws = report.size((days, draws), (300, 1))
        found = over_draws(partial(tested, truth, days), draws)
        row = {
            "true model": truth,
            "days": f"{days:,}",
            "replications": draws,
            "median H": found["H"].median(),
        }
        row["called rough"] = f"{found['rough'].mean():.0%}"
        rows.append(row | {f"{rival} rejected": f"{found[rival].mean():.1%}" for rival in RIVALS})
    report.heading("Size and power")
    report.table(rows, ".2f")
    report.say("""
        The last three columns give the share of replications with the verdict "rough", and the shares in which each
        model is rejected at 5%. The first four rows and the row for ARFIMA, the standard long-memory model, measure
        the size of the tests. The last five rows, whose true model is fractional, measure their power. Mean reversion
        reduces the power, because it resembles a multifractal model whose correlations end after a short time T.

        Each series is simulated in the time domain, by code that is independent of the fitted spectra. Realized
        variance uses 78 returns a day, and its log gets independent daily shocks with a standard deviation of 0.2.
        Multifractal log volatility has the covariance λ² log(T / lag) up to a lag of T days. The row with spikes
        has heavy-tailed shocks, and about once a quarter a day with five times the usual variance. In the
        fractional models, the daily volatility of log volatility is 0.3, or 0.4 when H = 0.05.

        Two rows belong to neither hypothesis. The "Cauchy class" is a process that has long memory but is smooth
        within a day, and one multifractal model is smooth below a quarter of a day. At the shortest timescales both
        behave as if H were positive, and the tests detect this.""")

    report.heading("The Dow stocks")
    report.table(stocks.sort_values("H").rename_axis("stock").reset_index())
    report.say(f"""
        H is the Whittle estimate, and its 95% interval runs from "lower" to "upper". "Gain" is the log likelihood of
        the fractional model minus that of the multifractal model. The next two columns are the p-values of the two
        tests. These all refer to log volatility. The last column says to which [transformation of the
        data](../docs/rivals.md#the-scale) `compare_factors` fitted its smooth factors.

        The median gain is {stocks["gain"].median():.1f} for the stocks and {indices["gain"].median():.1f} for the
        indices. The p-values are simulated, so those near 5% can fall on either side with another seed. All the
        stocks trade in the same market, so their tests are not independent.""")
