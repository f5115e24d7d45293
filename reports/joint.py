"""One H for options and history?"""

from dataclasses import replace

import numpy as np
import pandas as pd

import roughstats as rs
from reports.writing import SEED, Report

TRUTH = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)


def agreement_study(report: Report) -> None:
    k, maturity = np.meshgrid(np.linspace(-2, 1, 9), [0.02, 0.1, 0.5, 2.0])
    k = k * np.sqrt(0.025 * maturity)
    columns = {"maturity": maturity, "log_moneyness": k, "mid_vol": rs.implied_vol(TRUTH, k, maturity)}
    surface = rs.OptionSurface.from_frame(
        pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    )
    # Agreement is decided at the options' own H, so the rest of the frontier need not be traced.
    own = {"hurst": rs.calibrate(surface).model.hurst}
    rows = []
    for source, draws in (
        (TRUTH, report.size(60, 1)),
        (replace(TRUTH, hurst=0.35, nu=0.55), report.size(10, 1)),
    ):
        histories = rs.simulate_realized(source, report.size(5000, 300), draws, rng=SEED + 1)
        fits = [
            rs.calibrate(surface, realized=histories[draw], fixed=own, rng=SEED + draw) for draw in histories
        ]
        z = np.array([fit.frontier["z_score"].item() for fit in fits])
        rows.append(
            {
                "H of the history": source.hurst,
                "draws": draws,
                "agreement found": np.mean([fit.agreement == "agree" for fit in fits]),
                "mean z": z.mean(),
                "spread of z": z.std(),
            }
        )
    report.heading("Is the test honest?")
    report.say(
        "Options from a rough model with H = 0.15, and 5,000-day histories from the same model or a smoother one:"
    )
    report.table(rows, ".2f")


def build(report: Report) -> None:
    surface, history = (
        rs.datasets.spx_options(),
        rs.datasets.oxford_man()[".SPX"].dropna()[report.size(0, -300) :],
    )
    surface = report.size(surface, surface.select(maturity=(0.2, 0.5)))
    fits = {
        kind: rs.calibrate(surface, kind, history, rng=SEED)
        for kind in report.size(["rough", "lifted", "heston"], ["rough"])
    }
    rough = fits["rough"]
    report.heading("One H for options and history?", 1)
    report.say(f"""
        Can one rough Heston model fit SPX options of 15 February 2023 and the index's realized variance since 2000?
        {rough.conclusion}""")
    report.figure(rough.plot(), "spx", "The joint fit and its frontier")
    report.table(
        [
            {
                "model": kind,
                "options' H": getattr(fit.options_model, "hurst", 0.5),
                "their RMSE": fit.options_rmse,
                "verdict": fit.agreement,
                "joint H": getattr(fit.model, "hurst", 0.5),
                "nu": fit.model.nu,
                "rho": fit.model.rho,
                "joint RMSE": fit.rmse,
            }
            for kind, fit in fits.items()
        ],
        ".4f",
    )
    report.heading("The frontier")
    report.table(rough.frontier.drop(columns="statistic"), ".4f")
    report.say(f"""
        The history's statistic is {rough.frontier["statistic"].iloc[0]:.3f}. The market's skew falls with maturity at
        the power {surface.standard_window().skew_power_law()[1]:.2f}. The option error is flat near its minimum, so
        the options say little about H there, and the history can move H a long way at little cost.""")
    agreement_study(report)
    report.heading("Method and limits")
    report.say(f"""
        The options are the {len(rough.quotes):,} quotes of the standard window, with a forward variance for each
        expiry. At each H the other parameters are fitted to the options; that model then gets the history's own level
        and mean reversion, and its q-variation H on volatility levels is compared with the history's over 128
        simulated histories. The result depends on that mean reversion, which here matches the dispersion of
        volatility: a slower one raises the simulated statistic, and so lowers the H allowed.

        This is one day of options, and the history ends eight months before it. It covers trading hours only. A model
        that passes this one statistic still fails others: see [Models against the market](models.md).""")
