"""Is volatility rough? The 31 Oxford-Man indices."""

from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies import smooth_factors
from reports.studies.samples import sample_file
from reports.studies.scoring import fitted
from reports.studies.writing import Report, panels
from roughstats.estimators.catalogue import USUAL_METHODS
from roughstats.estimators.sample import prepare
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
    report.heading("One volatility, one answer")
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
        The S&P 500, 2000 to 2019 (the range: 1999 to 2018). The measures differ only by their noise, so they must
        give one H. They span {np.ptp(whittle["hurst"]):.3f}. Taking the noise for white, they span
        {np.ptp(white["hurst"]):.3f}: the noisiest measures have negatively correlated noise, and a fit that cannot
        say so raises H instead.""")


def why_papers_differ(report: Report, series: pd.Series) -> None:
    textbook, fit = np.sqrt(2 / 78), rs.estimate_hurst(series)
    fits = {
        "Noise and averaging ignored: the q-variation (Gatheral, Jaisson and Rosenbaum)": (
            rs.estimate_hurst(series, "qvariation")
        ),
        "Both ignored, by Whittle": rs.estimate_hurst(series, noise=0, averaged=False),
        "Averaging allowed for, and noise ignored": rs.estimate_hurst(series, noise=0),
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
        One series throughout: `.SPX` from 2000 to March 2014, the first paper's years.
        Averaging over the day smooths a series and noise roughens it. Ignore both, and
        the two biases partly cancel, near Gatheral, Jaisson and Rosenbaum's 0.14. Allow for averaging, but only for the
        noise that 78 returns a day must have (a deviation of {textbook:.2f} in log variance), and every other one-day
        shock counts as roughness: H falls toward 0, and with a little more noise to the 0.05 of
         Fukasawa, Takabatake and Westphal, and of Bolko,
        Christensen, Pakkanen and Veliyev. The data ask for a deviation of {2 * fit.noise_std:.2f}. The excess is
        partly measurement error and partly real, such as news that lasts a day. Our H describes what outlasts it.""")


def priors(report: Report, panel: pd.DataFrame) -> None:
    others = {
        "r: deviation 0.075": Priors(correlation_std=0.075),
        "r: uniform on [-0.35, 0.35]": Priors(correlation_std=10.0),
        "r: deviation 0.3, on [-0.49, 0.49]": Priors(correlation_std=0.3, correlation_bound=0.49),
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
    report.say(
        "The change in H over the indices when one of [the priors](../docs/estimators.md#priors) is replaced:"
    )
    report.table(rows, "+.3f")


def headline(report: Report, fits: dict[str, Any], results: dict[str, rs.FactorComparison]) -> None:
    fewest = pd.Series({symbol: result.fewest or 5 for symbol, result in results.items()})
    counts = ", ".join(
        f"{factors_text(factors)} on {count}" for factors, count in fewest.value_counts().sort_index().items()
    )
    shortest, longest = np.median([fit.timescales for fit in fits.values()], axis=0)
    fractional = sum(result.table.loc["fractional", "p_value"] >= 0.05 for result in results.values())
    by_days = sum(fit._verdict.at_own_period == "rough" for fit in fits.values())
    report.heading("Is volatility rough?", 1)
    report.say(f"""
        **It scales as a rough process from days to months, and a few smooth factors do the same. Daily data cannot tell
        which it is.** One smooth factor is rejected on the days of {by_days} of the {len(fits)} Oxford-Man indices,
        typically over timescales of {shortest:.0f} to {longest:.0f} days. Means over three days confirm that for
        {sum(fit.verdict == "rough" for fit in fits.values())}, which are called rough. The median H
        is {np.median([fit.hurst for fit in fits.values()]):.2f}. No 95% interval reaches above
        {max(fit.conf_int()[1] for fit in fits.values()):.2f}, and no cautious one above
        {max(fit.conf_int(robust=True)[1] for fit in fits.values()):.2f}.
        But a smooth model fits {sum(fewest < 5)} of the indices, and
        the fractional model {fractional}. The fewest smooth factors that fit: {counts}. What the fractional model has
        over them is economy: it takes fewer parameters.""")


def one_month(report: Report, panel: pd.DataFrame) -> None:
    recent = panel["2015":]
    whole = rs.estimate_panel(recent, factors=False)["verdict"]
    without = rs.estimate_panel(recent.drop(recent.loc["2020-03"].index), factors=False)["verdict"]
    report.say(f"""
        From 2015, {sum(whole == "rough")} of {len(whole)} indices are called rough, and {sum(without == "rough")}
        without March 2020. Leaving out that month changes the verdict of {sum(whole != without)}.""")


def shared_hurst(report: Report, panel: pd.DataFrame, fits: dict[str, Any]) -> None:
    breaks = {symbol: rs.hurst_break(fit) for symbol, fit in fits.items()}
    found = [f"`{symbol}` near {each.date:%Y-%m}" for symbol, each in breaks.items() if each.p_value < 0.05]
    report.heading("One H for all, and for all time?")
    report.say(f"""
        {rs.pool_hurst(panel).conclusion} The test for a break rejects at 5% on {len(found)} of {len(breaks)} indices:
        {", ".join(found) or "none"}.""")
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
        H over the indices; `estimate_panel` with a list of methods gives each one's. Only Whittle's interval allows for
        both averaging and noise of any size. GMM takes the textbook noise, so it reads low, as above. The default
        leaves weak weekday patterns in;
        removing every pattern that is found moves the median H to {all_removed["hurst"].median():.3f} from
        {whittle["hurst"].median():.3f}, and `.SPX` to {all_removed.loc[".SPX", "hurst"]:.3f} from
        {whittle.loc[".SPX", "hurst"]:.3f}. The goodness-of-fit test rejects the model at 1% for
        {whittle["notes"].str.contains("does not describe").sum()} indices, and for
        {all_removed["notes"].str.contains("does not describe").sum()} once those patterns are removed.""")

    report.heading("Against published values")
    early = rs.estimate_panel(panel[list(PUBLISHED)][:"2014-03"], "qvariation", lags=30, powers=[2])
    report.table(
        {
            "index": list(PUBLISHED),
            "Gatheral, Jaisson and Rosenbaum": list(PUBLISHED.values()),
            "ours, to March 2014": early["hurst"],
        }
    )
    report.say(f"""
        Half of zeta_2, with lags 1 to 30. They used an older version of the library, so agreement is only rough. On
        this version, Gatheral and Bourgey's workshop notebook prints 0.16600791339 for `.SPX`; ours is
        {tables["qvariation"].loc[".SPX", "hurst"]:.11f}.""")

    shared_hurst(report, panel, fits)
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
                "spread across indices": table["hurst"].std(),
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
    report.figure(figure, "rolling", "Whittle's H over windows of 1,500 days, by their end")
    steps = [
        rs.rolling_hurst(panel[".SPX"], 1000, step=100, noise=noise)["hurst"].diff().abs().max()
        for noise in ("correlated", "white")
    ]
    report.say(f"""
        Between windows of 1,000 days of `.SPX`, 100 days apart, H moves by at most {steps[0]:.2f}. The best fit under
        white noise jumps between minima, by up to {steps[1]:.2f}.""")
    report.heading("Method and limits")
    report.say("""
        The data are the daily realized kernel of Heber, Lunde, Shephard and Sheppard's Realized Library, 2000 to June
        2022. The indices move together, so they are far from 31 independent tests. All models are Gaussian and linear
        in log variance, so they say nothing of spikes or of returns: see [the models' paths](models.md). How often the
        tests err is in [a report of its own](inference.md).""")
