"""Is volatility rough? The 31 Oxford-Man indices."""

from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies import smooth_factors
from reports.studies.samples import sample_file
from reports.studies.scoring import fitted
from reports.studies.writing import Report, panels
from roughstats._results.words import in_words
from roughstats.estimators.catalogue import USUAL_METHODS
from roughstats.estimators.sample import prepare
from roughstats.estimators.spectral.fit_checks import GOODNESS_OF_FIT
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.whittle import whittle as whittle_fit
from roughstats.estimators.tables import factors_text

# Gatheral, Jaisson and Rosenbaum's zeta_2 / 2, on an older version of the library.
PUBLISHED = {
    ".SPX": 0.124,
    ".FTSE": 0.131,
    ".N225": 0.132,
    ".GDAXI": 0.136,
    ".AORD": 0.075,
    ".HSI": 0.080,
    ".AEX": 0.149,
    ".SSMI": 0.158,
}
MEASURES = ["rv5", "rv10", "bv", "medrv", "rk_parzen", "rk_th2", "rk_twoscale"]


def with_interval(table: pd.DataFrame, digits: int = 2) -> pd.Series:
    return table.apply(
        lambda row: f"{row['hurst']:.{digits}f} ({row['lower']:.2f} to {row['upper']:.2f})", axis=1
    )


def measures(report: Report) -> None:
    report.heading("Different measures of the same volatility")
    path = sample_file(report, "oxford_man_v03_spx.csv")
    if path is None:
        return
    series = {name: rs.read_realized(path, column=name) for name in MEASURES}
    panel = pd.DataFrame(series | {"the daily range (`sp500`)": rs.datasets.sp500()})
    whittle, white = fitted(panel), rs.estimate_panel(panel, noise="white", factors=False)
    report.table(
        {
            "measure": list(panel),
            "Whittle": with_interval(whittle, 3),
            "noise share": whittle["noise_share"],
            "noise correlation": whittle["noise_correlation"],
            "goodness of fit": whittle["goodness_of_fit"],
            "with white noise": with_interval(white, 3),
            "q-variation": rs.estimate_panel(panel, "qvariation")["hurst"],
        }
    )
    report.say(f"""
        Each row is a different daily measure of the variance of the S&P 500. The first seven are Oxford-Man measures
        from 2000 to 2019, and the daily range covers 1999 to 2018. `rv5` and `rv10` are realized variances from
        five-minute and ten-minute returns. `bv` (bipower variation) and `medrv` (median realized variance) are robust
        to price jumps. The three `rk` measures are realized kernels, which are robust to microstructure noise.

        "Whittle" is the default estimate of H with its 95% interval. The next three columns describe that fit: the
        share of the variance of daily changes that is noise, the autocorrelation of the noise at lag 1, and the
        p-value of the goodness-of-fit test. The last two columns estimate H in other ways.

        The measures differ mainly in their measurement noise, so a good estimator should give the same H for all of
        them. The default estimates differ by at most {np.ptp(whittle["hurst"]):.3f}. If the noise is assumed to be
        white, they differ by up to {np.ptp(white["hurst"]):.3f}. The reason is that the noisiest measures have
        negatively autocorrelated noise, and a model without that autocorrelation compensates with a higher H.""")


def why_papers_differ(report: Report, series: pd.Series) -> None:
    textbook, fit = np.sqrt(2 / 78), rs.estimate_hurst(series)
    fits = {
        "Noise and averaging ignored: the q-variation (Gatheral, Jaisson and Rosenbaum)": (
            rs.estimate_hurst(series, "qvariation")
        ),
        "Noise and averaging ignored, with the Whittle method": rs.estimate_hurst(
            series, noise=0, averaged=False
        ),
        "Averaging modelled, and noise ignored": rs.estimate_hurst(series, noise=0),
        "Averaging, and noise of the textbook size (Fukasawa and others; Bolko and others)": (
            rs.estimate_hurst(series, noise=textbook)
        ),
        "Averaging, and noise of twice that variance": rs.estimate_hurst(series, noise=textbook * 2**0.5),
        "Averaging, and white noise of estimated size": rs.estimate_hurst(series, noise="white"),
        "Averaging, and correlated noise of estimated size (the default)": fit,
    }
    report.heading("Why papers differ")
    report.table(
        [
            {"assumption": name, "H": each.hurst, "95% interval": "{:.2f} to {:.2f}".format(*each.conf_int())}
            for name, each in fits.items()
        ]
    )
    report.say(f"""
        Every row uses the same series: `.SPX` from 2000 to March 2014, the sample period of Gatheral, Jaisson and
        Rosenbaum. Averaging over the day makes a series smoother, and measurement noise makes it rougher. If both are
        ignored, the two biases partly cancel, and the estimate is close to 0.14, the main estimate in that paper.

        The "textbook" noise is the sampling error of a realized variance with 78 returns a day, which has a standard
        deviation of {textbook:.2f} in log variance. If the model includes averaging and only this noise, any further
        shock that lasts one day counts as roughness, and H falls almost to 0. With slightly more noise, H is close to
        the 0.05 found by Fukasawa, Takabatake and Westphal, and by Bolko, Christensen, Pakkanen and Veliyev.

        When the standard deviation of the noise is estimated, it is {2 * fit.noise_std:.2f}. The excess over the
        textbook value is partly measurement error and partly real variation, such as news whose effect lasts one
        day. Our default H describes the movements of volatility that last longer than that.""")


def priors(report: Report, panel: pd.DataFrame) -> None:
    others = {
        "r: standard deviation 0.075": Priors(correlation_std=0.075),
        "r: uniform on [-0.35, 0.35]": Priors(correlation_std=10.0),
        "r: standard deviation 0.3, on [-0.49, 0.49]": Priors(correlation_std=0.3, correlation_bound=0.49),
        "k: never 0": Priors(no_reversion=1e-9),
        "k: 0 with probability 3/4": Priors(no_reversion=0.75),
        "k: log-uniform": Priors(reversion_shape=0.0, reversion_scale=1e9),
        "k: uniform": Priors(reversion_shape=1.0, reversion_scale=1e9),
        "noise share: uniform": Priors(share_shape=1.0),
    }
    samples = [prepare(panel[symbol], "variance", deseasonalize=None) for symbol in panel]
    usual = np.array([whittle_fit(sample).hurst for sample in samples])
    rows = []
    for name, other in others.items():
        moves = (
            pd.Series([whittle_fit(sample, priors=other).hurst for sample in samples], panel.columns) - usual
        )
        rows.append(
            {"prior": name, "`.SPX`": moves[".SPX"], "median": moves.median(), "largest": max(moves, key=abs)}
        )
    report.heading("How much the priors matter")
    report.say("""
        Each row replaces one of [the default priors](../docs/estimators.md#priors). Here r is the autocorrelation
        of the noise, and k is the rate of mean reversion. The columns give the change in the estimate of H for
        `.SPX`, the median change over the indices, and the largest change.""")
    report.table(rows, "+.3f")


def headline(report: Report, fits: dict[str, Any], results: dict[str, rs.FactorComparison]) -> None:
    fewest = pd.Series({symbol: result.fewest or 5 for symbol, result in results.items()})
    parts = []
    for factors, count in fewest.value_counts().sort_index().items():
        noun = "index" if count == 1 else "indices"
        parts.append(f"{factors_text(factors)} for {count} {noun}")
    shortest, longest = np.median([fit.timescales for fit in fits.values()], axis=0)
    fractional = sum(result.table.loc["fractional", "p_value"] >= 0.05 for result in results.values())
    by_days = sum(fit._verdict.at_own_period == "rough" for fit in fits.values())
    report.heading("Is volatility rough?", 1)
    report.say(f"""
        **From days to months, the volatility of stock indices scales like a rough process. However, a sum of a few
        smooth factors scales in the same way, and daily data cannot distinguish the two.**

        We fit two kinds of model to the daily realized variance of {len(fits)} indices from the Oxford-Man library.
        In the *fractional model*, log volatility is a mean-reverting fractional Brownian motion with Hurst exponent
        H. In a *smooth model*, it is a sum of one to four Ornstein-Uhlenbeck processes, which we call smooth
        factors. Both kinds include measurement noise.

        A model with one smooth factor is rejected on the daily values of {by_days} indices, typically over
        timescales of {shortest:.0f} to {longest:.0f} days. For
        {sum(fit.verdict == "rough" for fit in fits.values())} of them it is also rejected on three-day averages, so
        these get the verdict "rough". The median estimate of H is
        {np.median([fit.hurst for fit in fits.values()]):.2f}. No 95% interval reaches above
        {max(fit.conf_int()[1] for fit in fits.values()):.2f}. The [cautious
        intervals](../docs/estimators.md#the-cautious-interval), which allow for news that lasts a few days, reach
        at most {max(fit.conf_int(robust=True)[1] for fit in fits.values()):.2f}.

        A model with several smooth factors fits {sum(fewest < 5)} of the indices, and the fractional model fits
        {fractional}. The smallest number of factors that is not rejected is {in_words(parts)}. The advantage of the
        fractional model is that it has fewer parameters.""")


def one_month(report: Report, panel: pd.DataFrame) -> None:
    recent = panel["2015":]
    whole = rs.estimate_panel(recent, factors=False)["verdict"]
    without = rs.estimate_panel(recent.drop(recent.loc["2020-03"].index), factors=False)["verdict"]
    report.say(f"""
        The verdict on a short sample can depend on a single month. With the data from 2015 onward,
        {sum(whole == "rough")} of {len(whole)} indices are called rough. If March 2020 is left out,
        {sum(without == "rough")} are called rough, and the verdict changes for {sum(whole != without)} indices.""")


def shared_hurst(report: Report, panel: pd.DataFrame, fits: dict[str, Any]) -> None:
    breaks = {symbol: rs.hurst_break(fit) for symbol, fit in fits.items()}
    found = [f"`{symbol}` near {each.date:%Y-%m}" for symbol, each in breaks.items() if each.p_value < 0.05]
    report.heading("Is H the same across indices and over time?")
    report.say(f"""
        {rs.pool_hurst(panel).conclusion}

        The test for a change in H at an unknown date rejects a constant H at 5% for {len(found)} of {len(breaks)}
        indices: {", ".join(found) or "none"}.""")
    one_month(report, panel)


def build(report: Report) -> None:
    panel = rs.datasets.oxford_man()
    panel = report.size(panel, panel[list(PUBLISHED)])
    fits = {symbol: rs.estimate_hurst(panel[symbol]) for symbol in panel}
    results = {symbol: rs.compare_factors(fit) for symbol, fit in fits.items()}
    headline(report, fits, results)
    smooth_factors.indices(report, fits, results)
    smooth_factors.within_the_day(report)
    smooth_factors.lifted_path(report)
    smooth_factors.data_needed(report)

    tables = {method: rs.estimate_panel(panel, method, factors=False) for method in (*USUAL_METHODS, "gmm")}
    whittle = tables["whittle"]
    all_removed = rs.estimate_panel(panel, deseasonalize=True, factors=False)
    measures(report)
    why_papers_differ(report, panel[".SPX"][:"2014-03"])
    priors(report, panel)
    report.heading("Every method")
    report.table(
        {"method": method, "`.SPX`": with_interval(table)[".SPX"]}
        | dict(zip(("lowest", "median", "highest"), table["hurst"].quantile([0, 0.5, 1]), strict=True))
        for method, table in tables.items()
    )
    report.say(f"""
        The table gives each method's estimate and 95% interval for `.SPX`, and its lowest, median and highest
        estimate over the indices. To get the estimates for every index, call `estimate_panel` with a list of methods.
        Only the Whittle interval allows for both averaging and noise of unknown size. The method `gmm` assumes that
        the only noise is the sampling error of realized variance, so its estimates are low, as explained under [Why
        papers differ](#why-papers-differ).

        By default, weak weekday patterns are not removed. Removing every significant pattern changes the median H
        from {whittle["hurst"].median():.3f} to {all_removed["hurst"].median():.3f}, and the H of `.SPX` from
        {whittle.loc[".SPX", "hurst"]:.3f} to {all_removed.loc[".SPX", "hurst"]:.3f}. The goodness-of-fit test
        rejects the model at 1% for {whittle["failed_checks"].str.contains(GOODNESS_OF_FIT).sum()} indices by
        default, and for {all_removed["failed_checks"].str.contains(GOODNESS_OF_FIT).sum()} once the patterns are
        removed.""")

    report.heading("Comparison with published values")
    early = rs.estimate_panel(panel[list(PUBLISHED)][:"2014-03"], "qvariation", lags=30, powers=[2])
    report.table(
        {
            "index": list(PUBLISHED),
            "Gatheral, Jaisson and Rosenbaum": list(PUBLISHED.values()),
            "ours, to March 2014": early["hurst"],
        }
    )
    report.say(f"""
        Both columns are q-variation estimates with q = 2 and lags from 1 to 30 days, which the paper calls zeta_2 /
        2. The paper used an older version of the Oxford-Man library, so the values agree only approximately. For
        the present version and the default settings, the workshop notebook of Gatheral and Bourgey prints
        0.16600791339 for `.SPX`. Our estimate is {tables["qvariation"].loc[".SPX", "hurst"]:.11f}.""")

    shared_hurst(report, panel, fits)
    report.say("The next table summarises the Whittle estimates in three subperiods.")
    eras = {
        f"{first} to {last}": rs.estimate_panel(panel[first:last], factors=False)
        for first, last in (("2000", "2006"), ("2007", "2014"), ("2015", "2022"))
    }
    report.table(
        [
            {
                "years": era,
                "indices": int(table["hurst"].count()),
                "median H": table["hurst"].median(),
                "standard deviation across indices": table["hurst"].std(),
                "median standard error": table["std_error"].median(),
            }
            for era, table in eras.items()
        ]
    )
    figure, grid = panels(2, 2, height=2.4, sharex=True, sharey=True)
    for axes, symbol in zip(grid.flat, PUBLISHED, strict=False):
        windows = rs.rolling_hurst(panel[symbol], 1500, step=report.size(50, 2000))
        axes.fill_between(windows.index, windows["lower"], windows["upper"], alpha=0.2)
        axes.plot(windows["hurst"])
        axes.axhline(0.5, color="grey", linestyle="--")
        axes.set(title=symbol, ylabel="H")
        axes.tick_params(axis="x", labelrotation=30)
    report.figure(figure, "rolling", "The Whittle estimate of H in windows of 1,500 days, by end date")
    steps = [
        rs.rolling_hurst(panel[".SPX"], 1000, step=100, noise=noise)["hurst"].diff().abs().max()
        for noise in ("correlated", "white")
    ]
    report.say(f"""
        The figure shows the estimate and its 95% interval in moving windows of 1,500 days. The default estimate
        changes gradually, even in shorter windows than these. When a 1,000-day window of `.SPX` moves forward by 100
        days, H changes by at most {steps[0]:.2f}. The maximum-likelihood estimate with white noise jumps between
        local maxima, by up to {steps[1]:.2f}.""")
    report.heading("Data and limitations")
    report.say("""
        The data are the daily realized kernels (a form of realized variance that is robust to microstructure noise)
        in the Oxford-Man Realized Library of Heber, Lunde, Shephard and Sheppard, from 2000 to June 2022. The indices
        are highly correlated, so they give much less evidence than 31 independent tests would. All the models are
        Gaussian and linear in log variance, so they do not describe spikes or returns. [The comparison of models with
        the market](models.md) covers those. The size and power of the tests are measured in [a separate
        report](inference.md).""")
