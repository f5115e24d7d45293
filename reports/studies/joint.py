"""Can one model fit both the options and the history?"""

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
                "method": fit.history_method,
                "p-value of equality": "" if pd.isna(row["p_value"]) else f"{row['p_value']:.3f}",
                "joint": f"{getattr(fit.model, name, 0.5):.2f}",
                "RMSE alone": fit.options_rmse,
                "RMSE jointly": fit.rmse,
                "p-value of paths": f"{fit.paths_p_value:.2f}",
            }
            for kind, fit in fits.items()
            for name, row in fit.evidence.dropna(subset="history").iterrows()
        ],
        ".4f",
    )
    report.figure(
        frontiers(fits),
        f"frontiers_{surface.date:%Y}",
        "The best fit to the options at each H, and the z-score of that H against the history",
    )


def build(report: Report) -> None:
    report.heading("Can one model fit both the options and the history?", 1)
    report.say("""
        H, the volatility of volatility and the correlation rho are the same under the pricing measure and the
        historical measure. If a model is right, then the options and the history of realized variance should
        give the same estimates of them. Do they, for SPX?

        For rough Heston they do not: the options give a much higher H than the history, and the history rejects
        the model. Rough Bergomi is not rejected by the history. Its two estimates of H agree on the one day, of
        the two here, on which its fit to the options passes its checks.

        Each model is fitted separately to one day's SPX options and to the index's realized variance since 2000.
        The joint fit then combines the two estimates of H. A test checks whether the history could be a
        simulated path of the fitted model. If that test rejects the model, its estimates from the history are
        not used, because a wrong model can match a history at a very wrong H. The historical H then comes from
        the Whittle estimator instead.

        In each day's table, "options" and "history" are the two estimates, with their standard errors. "Method"
        says whether the historical estimate comes from the model family or from the Whittle estimator. "Joint"
        is the value in the joint fit. The two RMSE columns give the error in implied volatility, as a decimal,
        for the fit to the options alone and for the joint fit. The p-values test that the two estimates are
        equal, and that the history is a path of the model.""")
    one_day(report, rs.datasets.spx_options())
    if not report.quick and (path := sample_file(report, "spx_2019-12-20.rData")):
        one_day(report, rs.read_options(path))
    joint_checks.build(report)
    report.heading("Method and limits")
    report.say("""
        [The manual](../docs/calibration.md#jointly-with-a-history) explains the method. The results for SPX rest
        on only two days of options. The history is the Oxford-Man library's realized kernel, up to the date of
        the quotes. The library ends eight months before the later of the two dates, and the daily returns that
        are used to estimate rho end in 2015.

        Realized variance covers only trading hours. A historical estimate of nu, which depends on the units of
        variance, is therefore somewhat too small. [Models against the market](models.md) shows the other ways in
        which the models' paths differ from the history.""")
