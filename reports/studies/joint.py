"""One model for options and history?"""

import pandas as pd
from matplotlib.figure import Figure

import roughstats as rs
from reports.studies import joint_checks
from reports.studies.samples import sample_file
from reports.studies.writing import SEED, Report, panels
from roughstats._results.findings import fact_of

NAMES = {"rough": "rough Heston", "lifted": "lifted Heston", "heston": "Heston", "bergomi": "rough Bergomi"}


def frontiers(fits: dict[str, rs.Calibration]) -> Figure:
    figure, (errors, scores) = panels(1, 2)
    for kind in ("rough", "bergomi"):
        frontier = fits[kind].frontier
        errors.plot(frontier["hurst"], 100 * frontier["rmse"], ".-", label=NAMES[kind])
        scores.plot(frontier["hurst"], frontier["z_score"], ".-")
    scores.axhspan(-1.96, 1.96, color="grey", alpha=0.2, linewidth=0)
    errors.set(xlabel="H", ylabel="option error (volatility points)", ylim=(0, None))
    scores.set(xlabel="H", ylabel="the history's z-score (shaded: allowed)", ylim=(-15, 15))
    errors.legend()
    return figure


def one_day(report: Report, surface: rs.OptionSurface) -> None:
    history = rs.datasets.oxford_man()[".SPX"].dropna()[: surface.date][report.size(0, -300) :]
    returns = report.size(rs.datasets.index_returns()[".SPX"], None)
    surface = report.size(surface, surface.select(maturity=(0.2, 0.5)))
    fits = {
        kind: rs.calibrate(surface, kind, history, returns=returns, rng=SEED)
        for kind in report.size(list(NAMES), ["rough", "bergomi"])
    }
    report.heading(f"SPX on {surface.date:%Y-%m-%d}")
    for kind, fit in fits.items():
        if kind in ("rough", "bergomi") or not fit.reliable:
            failures = [fact_of(finding) for finding in fit.checks.loc[~fit.checks["passed"], "finding"]]
            report.say(" ".join([f"**In {NAMES[kind]}.**", *failures, fit.conclusion]))
    report.table(
        [
            {
                "model": NAMES[kind],
                "parameter": name,
                "options": f"{row['options']:.2f} ± {row['options_error']:.2f}",
                "history": f"{row['history']:.2f} ± {row['history_error']:.2f}",
                "from": fit.history_method,
                "p, equal": "" if pd.isna(row["p_value"]) else f"{row['p_value']:.3f}",
                "joint": f"{getattr(fit.model, name, 0.5):.2f}",
                "RMSE alone": fit.options_rmse,
                "RMSE jointly": fit.rmse,
                "p, paths": f"{fit.paths_p_value:.2f}",
            }
            for kind, fit in fits.items()
            for name, row in fit.evidence.dropna(subset="history").iterrows()
        ],
        ".4f",
    )
    report.figure(
        frontiers(fits), f"frontiers_{surface.date:%Y}", "The best option fit at each H, and the history"
    )


def build(report: Report) -> None:
    report.heading("One model for options and history?", 1)
    report.say("""
        H, the volatility of volatility and rho are the same under the pricing and the historical measure. Here SPX
        options and the index's realized variance since 2000 each estimate them, in the same family, and the joint fit
        shares H. A family whose paths fail against the history can match it at a very wrong H. Its estimates are then
        not used, and the history's H is Whittle's.""")
    one_day(report, rs.datasets.spx_options())
    if not report.quick and (path := sample_file(report, "spx_2019-12-20.rData")):
        one_day(report, rs.read_options(path))
    joint_checks.build(report)
    report.heading("Method and limits")
    report.say("""
        [The manual](../docs/calibration.md) has the method. These are two days of options. The history is Oxford-Man's
        realized kernel up to the quote date; it ends eight months before the later one. Its returns end in 2015. It
        covers trading hours only,
        so a nu in the units of variance is somewhat too small there. [Models against the market](models.md) has what
        else the paths fail.""")
