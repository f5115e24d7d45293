"""Is volatility rough? The 31 Oxford-Man indices."""

import os
from pathlib import Path

import pandas as pd

import roughstats as rs
from reports.writing import Report, panels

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


def with_interval(table: pd.DataFrame) -> pd.Series:
    return table.apply(lambda row: f"{row['hurst']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})", axis=1)


def measures(report: Report) -> None:
    report.heading("The choice of realized measure")
    path = Path(os.environ.get("ROUGHSTATS_DATA", ".")).parent / "samples" / "oxford_man_v03_spx.csv"
    if not path.exists():
        report.say(
            "Left out: it needs the library's version 0.3 file, "
            "as `samples/oxford_man_v03_spx.csv` beside `ROUGHSTATS_DATA`."
        )
        return
    panel = pd.DataFrame({name: rs.read_realized(path, column=name) for name in MEASURES})
    whittle, moments = rs.estimate_panel(panel), rs.estimate_panel(panel, "qvariation")
    noise = [rs.estimate_hurst(panel[name]).noise_share for name in panel]
    report.table(
        {
            "measure": MEASURES,
            "Whittle": with_interval(whittle),
            "noise share": noise,
            "q-variation": moments["hurst"],
        }
    )
    report.say(f"""
        SPX, 2000 to 2019. The q-variation runs from {moments["hurst"].min():.3f} to {moments["hurst"].max():.3f}, and
        its correlation with the noise share is {moments["hurst"].corr(pd.Series(noise, MEASURES)):.2f}. Whittle runs
        from {whittle["hurst"].min():.3f} to {whittle["hurst"].max():.3f}, with a typical standard error of
        {whittle["std_error"].median():.3f}.""")


def build(report: Report) -> None:
    panel = rs.datasets.oxford_man()
    panel = report.size(panel, panel[list(PUBLISHED)])
    tables = {method: rs.estimate_panel(panel, method) for method in METHODS}
    whittle, all_removed = tables["whittle"], rs.estimate_panel(panel, deseasonalize=True)
    undecided = ", ".join(whittle.index[whittle["verdict"] != "rough"]) or "none"
    report.heading("Is volatility rough?", 1)
    report.say(f"""
        For {(whittle["verdict"] == "rough").sum()} of the {len(whittle)} Oxford-Man indices, yes:
        H = 1/2 is rejected on
        both logs and levels, after allowing for noise, averaging and mean reversion. Undecided: {undecided}. The
        median H is {whittle["hurst"].median():.2f}, and no 95% interval reaches above {whittle["upper"].max():.2f}.""")
    report.figure(whittle.plot(), "indices", "Whittle's H for each index")
    report.heading("Every method")
    report.table(
        pd.DataFrame({method: with_interval(table) for method, table in tables.items()}).reset_index()
    )
    report.say(f"""
        Only Whittle's interval allows for both noise and averaging. The default leaves weak weekday patterns in;
        removing every pattern that is found moves the median H to {all_removed["hurst"].median():.3f} from
        {whittle["hurst"].median():.3f}, and `.SPX` to {all_removed.loc[".SPX", "hurst"]:.3f} from
        {whittle.loc[".SPX", "hurst"]:.3f}.""")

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
    measures(report)
    report.heading("Method and limits")
    report.say("""
        The data are the daily realized kernel of Heber, Lunde, Shephard and Sheppard's Realized Library, 2000 to June
        2022. The indices move together, so they are far from 31 independent tests. "Rough" means rough from a day to
        a few months: several smooth factors with different speeds would look the same, as the lifted model shows.""")
