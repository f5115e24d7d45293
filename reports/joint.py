"""One H for options and history?"""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import roughstats as rs
from reports.writing import SEED, Report, panels

TRUTH = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)


SMOOTHER = replace(TRUTH, hurst=0.35, nu=0.55)
SHOCKS = rs.DayShocks(0.28, 0.7, 8)


def own_surface(model: rs.RoughHeston) -> rs.OptionSurface:
    k, maturity = np.meshgrid(np.linspace(-2, 1, 9), [0.02, 0.1, 0.5, 2.0])
    k = k * np.sqrt(0.025 * maturity)
    columns = {"maturity": maturity, "log_moneyness": k, "mid_vol": rs.implied_vol(model, k, maturity)}
    return rs.OptionSurface.from_frame(
        pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    )


def agreement_study(report: Report) -> None:
    rows = []
    for options, source, shocks, fitted, draws in (
        (TRUTH, TRUTH, None, True, 40),
        (TRUTH, TRUTH, SHOCKS, True, 40),
        (TRUTH, TRUTH, SHOCKS, False, 8),
        (TRUTH, SMOOTHER, None, True, 8),
        (SMOOTHER, TRUTH, None, True, 16),
        (SMOOTHER, TRUTH, None, False, 8),
    )[: report.size(None, 1)]:
        surface, draws = own_surface(options), report.size(draws, 1)
        # Agreement is decided at the options' own H, so the rest of the frontier need not be traced.
        own = {"hurst": rs.calibrate(surface).model.hurst}
        histories = rs.simulate_realized(
            source, report.size(5000, 300), draws, day_shocks=shocks, rng=SEED + 1
        )
        fits = [
            rs.calibrate(surface, realized=histories[draw], fixed=own, day_shocks=fitted, rng=SEED + draw)
            for draw in histories
        ]
        z = np.array([fit.frontier["z_score"].item() for fit in fits])
        rows.append(
            {
                "H of the options": options.hurst,
                "H of the history": source.hurst,
                "it has shocks": "yes" if shocks else "no",
                "shocks are fitted": "yes" if fitted else "no",
                "draws": draws,
                "agreement found": np.mean([fit.agreement == "agree" for fit in fits]),
                "mean z": z.mean(),
                "spread of z": z.std(),
            }
        )
    report.heading("Is the test honest?")
    report.say("""
        Options and 5,000-day histories from rough Heston models. Left out, real shocks pass for roughness, and push
        z up. Fitted, they can also stand in for roughness that a model lacks, so the test is weak against
        options that are smoother than the history: there, agreement is little evidence.""")
    report.table(rows, ".2f")


def frontiers(fits: dict[str, rs.Calibration]) -> Figure:
    figure, (errors, scores) = panels(1, 2)
    for name, fit in fits.items():
        errors.plot(fit.frontier["hurst"], 100 * fit.frontier["rmse"], ".-", label=name)
        scores.plot(fit.frontier["hurst"], fit.frontier["z_score"], ".-")
    scores.axhspan(-1.96, 1.96, color="grey", alpha=0.2, linewidth=0)
    errors.set(xlabel="H", ylabel="option error (volatility points)", ylim=(0, None))
    scores.set(xlabel="H", ylabel="the history's z-score (shaded: allowed)", ylim=(-15, 15))
    errors.legend()
    return figure


def allowed(fit: rs.Calibration) -> str:
    accepted = fit.frontier.loc[fit.frontier["accepted"], "hurst"]
    return f"{accepted.min():.2f} to {accepted.max():.2f}" if len(accepted) else "none"


def build(report: Report) -> None:
    surface, history = (
        rs.datasets.spx_options(),
        rs.datasets.oxford_man()[".SPX"].dropna()[report.size(0, -300) :],
    )
    surface = report.size(surface, surface.select(maturity=(0.2, 0.5)))
    fits = {
        kind: rs.calibrate(surface, kind, history, rng=SEED)
        for kind in report.size(["rough", "lifted", "heston", "bergomi"], ["rough", "bergomi"])
    }
    plain = {
        kind: rs.calibrate(surface, kind, history, day_shocks=False, rng=SEED)
        for kind in report.size(fits, ["rough"])
    }
    rough, bergomi = fits["rough"], fits["bergomi"]
    report.heading("One H for options and history?", 1)
    report.say(f"""
        Can one model fit SPX options of 15 February 2023 and the index's realized variance since 2000?

        **Rough Heston.** {rough.conclusion}

        **Rough Bergomi.** {bergomi.conclusion}

        The options' own H depends much on the family. At their joint fits, the errors are {rough.rmse:.4f} and
        {bergomi.rmse:.4f}.""")
    report.figure(frontiers({"rough Heston": rough, "rough Bergomi": bergomi}), "frontiers", "Both frontiers")
    report.table(
        [
            {
                "model": kind,
                "options' H": getattr(fit.options_model, "hurst", 0.5),
                "their RMSE": fit.options_rmse,
                "verdict": fit.agreement,
                "joint H": getattr(fit.model, "hurst", 0.5),
                "nu or eta": fit.model.eta if kind == "bergomi" else fit.model.nu,
                "rho": fit.model.rho,
                "joint RMSE": fit.rmse,
            }
            for kind, fit in fits.items()
        ],
        ".4f",
    )
    report.heading("What day shocks change")
    report.say("""
        Some of what a day's variance does lasts only that day. With that allowed for, less is left for roughness to
        explain, so the history can allow a higher H. The table gives the range of H that it allows on the frontier.""")
    report.table(
        [
            {"model": kind, "with day shocks": allowed(fits[kind]), "without": allowed(fit)}
            for kind, fit in plain.items()
        ]
    )
    report.heading("Rough Heston's frontier")
    report.figure(rough.plot(), "spx", "Rough Heston's joint fit")
    report.table(rough.frontier.drop(columns="statistic"), ".4f")
    report.say(f"""
        The history's statistic is {rough.frontier["statistic"].iloc[0]:.3f}. The market's skew falls with maturity at
        the power {surface.standard_window().skew_power_law()[1]:.2f}. The option error is flat near its minimum, so
        the options say little about H there, and the history can move H a long way at little cost.""")
    report.heading("Rough Bergomi's frontier")
    report.figure(bergomi.plot(), "bergomi", "Rough Bergomi's joint fit")
    report.table(bergomi.frontier.drop(columns="statistic"), ".4f")
    report.say(f"""
        Its errors are on fresh draws. The history's statistic, on logarithms here, is
        {bergomi.frontier["statistic"].iloc[0]:.3f}. The model has no mean reversion, so over twenty years its
        volatility wanders further than the market's, and only its level and shocks are matched.""")
    agreement_study(report)
    report.heading("Method and limits")
    report.say(f"""
        The options are the {len(rough.quotes):,} quotes of the standard window, with a forward variance for each
        expiry. At each H the other parameters are fitted to the options; that model then gets the history's own level,
        mean reversion and day shocks, and its q-variation H (for the Heston family, on volatility levels) is compared
        with the history's over 128 simulated histories. The result depends on that mean reversion, which matches the
        dispersion of volatility: a slower one raises the simulated statistic, and so lowers the H allowed.

        This is one day of options, and the history ends eight months before it. It covers trading hours only. A model
        that passes this one statistic still fails others: see [Models against the market](models.md).""")
