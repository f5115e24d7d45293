"""Is volatility rough? The 31 Oxford-Man indices."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import roughstats as rs
from reports.scoring import fitted
from reports.writing import Report, panels
from roughstats.estimators.sample import prepare
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.whittle import whittle as whittle_fit

METHODS = ["whittle", "qvariation", "autocorrelation", "nlls", "change_of_frequency", "pvariation"]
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
    path = Path(os.environ.get("ROUGHSTATS_DATA", ".")).parent / "samples" / "oxford_man_v03_spx.csv"
    if not path.exists():
        report.say(
            "Left out: it needs the library's version 0.3 file, "
            "as `samples/oxford_man_v03_spx.csv` beside `ROUGHSTATS_DATA`."
        )
        return
    series = {name: rs.read_realized(path, column=name) for name in MEASURES}
    panel = pd.DataFrame(series | {"the daily range (`sp500`)": rs.datasets.sp500()})
    whittle, white = fitted(panel), rs.estimate_panel(panel, noise="white")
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


def build(report: Report) -> None:
    panel = rs.datasets.oxford_man()
    panel = report.size(panel, panel[list(PUBLISHED)])
    tables = {method: rs.estimate_panel(panel, method) for method in METHODS}
    whittle, all_removed = tables["whittle"], rs.estimate_panel(panel, deseasonalize=True)
    undecided = ", ".join(whittle.index[whittle["verdict"] != "rough"]) or "none"
    report.heading("Is volatility rough?", 1)
    report.say(f"""
        For {(whittle["verdict"] == "rough").sum()} of the {len(whittle)} Oxford-Man indices, one smooth factor is
        rejected, from a day to a few months, on both logs and levels, after allowing for noise and averaging. That is
        all that "rough" means here: several smooth factors were not tested, and can look the same.
        Undecided: {undecided}. The
        median H is {whittle["hurst"].median():.2f}, and no 95% interval reaches above {whittle["upper"].max():.2f}.""")
    report.figure(whittle.plot(), "indices", "Whittle's H for each index")
    measures(report)
    why_papers_differ(report, panel[".SPX"][:"2014-03"])
    priors(report, panel)
    report.heading("Every method")
    report.table(
        pd.DataFrame({method: with_interval(table) for method, table in tables.items()}).reset_index()
    )
    report.say(f"""
        Only Whittle's interval allows for both noise and averaging. The default leaves weak weekday patterns in;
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

    report.heading("Stability over time")
    eras = {
        f"{first} to {last}": rs.estimate_panel(panel[first:last])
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
        2022. The indices move together, so they are far from 31 independent tests. "Rough" means rough from a day to
        a few months: several smooth factors with different speeds would look the same, as the lifted model shows.""")
