"""Roughness in options through time."""

import roughstats as rs
from reports.studies.samples import sample_file
from reports.studies.writing import Report, panels

ERAS = {
    "calm: to June 2007": slice(None, "2007-06"),
    "strain: July 2007 to August 2008": slice("2007-07", "2008-08"),
    "crisis: September 2008 to March 2009": slice("2008-09", "2009-03"),
    "after": slice("2009-04", None),
}


def build(report: Report) -> None:
    report.heading("Roughness in options through time", 1)
    path = sample_file(report, "spx_surfaces_2006_2009.csv.gz")
    if path is None:
        return
    surfaces = rs.read_surfaces(path)
    fits = rs.calibrate_dates(report.size(surfaces, {day: surfaces[day] for day in list(surfaces)[::100]}))
    variance = rs.datasets.oxford_man()[".SPX"].dropna()[: fits.index[-1]]
    history = rs.rolling_hurst(variance[-1020 - len(surfaces) :], 1000, step=report.size(10, 300))
    rank = fits["hurst"].corr(fits["atm_vol"].diff(report.size(20, 1)), method="spearman")
    floored = fits["on_bound"].str.contains("hurst")
    report.say(f"""
        **The H that SPX options choose moves from day to day, and one day hardly tells it.** Its median standard error
        is {fits["hurst_error"].median():.2f}, and it is not identified on
        {fits["unidentified"].str.contains("hurst").mean():.0%} of days. Over {len(fits)} days from
        {fits.index[0]:%B %Y} to
        {fits.index[-1]:%B %Y}, rough Heston's H has a median of {fits["hurst"].median():.2f}, and nine in ten days lie
        between {fits["hurst"].quantile(0.05):.2f} and {fits["hurst"].quantile(0.95):.2f}. It falls when volatility has
        just risen (a rank correlation of {rank:.2f} with the last month's change), and sits on its lower bound on
        {floored.sum()} days. The history's H, over the 1,000 days before, stays between
        {history["hurst"].min():.2f} and {history["hurst"].max():.2f}.""")
    figure, axes = panels()
    axes.fill_between(history.index, history["lower"], history["upper"], color="C1", alpha=0.15, linewidth=0)
    axes.plot(fits["hurst"], ".", markersize=2.5, label="options, each day")
    axes.plot(history["hurst"], label="history, with its 95% interval")
    axes.set(ylabel="H", ylim=(0, 0.6))
    axes.tick_params(axis="x", labelrotation=30)
    axes.legend(frameon=False, ncols=2, loc="upper right")
    report.figure(figure, "hurst", "H from options and from the history")
    columns = {
        "hurst": "H",
        "hurst_error": "its error",
        "nu": "nu",
        "rho": "rho",
        "atm_vol": "three-month volatility",
        "rmse": "RMSE",
    }
    report.say("Medians by period:")
    report.table(
        [
            {"period": era, "days": len(fits[span])}
            | dict(fits[span][list(columns)].median().rename(columns))
            | {
                "H on its bound": f"{floored[span].mean():.0%}",
                "the history's H": history["hurst"][span].median(),
            }
            for era, span in ERAS.items()
        ]
    )
    report.figure(fits.plot(), "parameters", "Rough Heston's parameters and error by date")
    report.heading("Method and limits")
    report.say("""
        Each day's standard window is fitted alone, with a forward variance for each expiry and a clock. The surfaces
        are a grid of 13 strikes and 8 maturities from a
        month to two years, from the repository AGronborg/Rough-Bergomi-and-Heston. With nothing shorter than a month, H
        here says how fast the skew fades with maturity, which jumps and the price of risk change too. The history is
        Oxford-Man's `.SPX`, by Whittle.""")
