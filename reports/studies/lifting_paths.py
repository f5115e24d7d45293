"""Lifting the Heston model, reproduced: the experiments on paths."""

from dataclasses import replace

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.writing import SEED, Report, panels
from testbed.standard import PARAMETERS

LIFTED = rs.LiftedHeston(hurst=0.1, v0=0.05, theta=0.05, kappa=0.3, nu=0.1, rho=-0.7)
HESTON = rs.Heston(v0=0.05, theta=0.05, kappa=0.3, nu=0.1, rho=-0.7)
SCHEMES = ("explicit_implicit", "ivi")


def factors(report: Report) -> None:
    paths = rs.simulate(LIFTED, 1.0, 1000, 1, "explicit_implicit", SEED, keep_factors=True)
    report.heading("The factors")
    report.figure(paths.plot(), "paths", "One path, with its factors")
    figure, axes = panels()
    reach = np.abs(paths.factors).max()
    mesh = axes.pcolormesh(
        paths.times,
        LIFTED.rates,
        paths.factors[0].T,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        shading="gouraud",
    )
    axes.set(yscale="log", xlabel="time (years)", ylabel="rate of mean reversion")
    figure.colorbar(mesh, label="factor")
    report.figure(figure, "surface", "The factors in time and speed")
    report.say("""
        As in the paper, the factors with slow mean reversion move together and set the level of the variance. The
        factors with fast mean reversion make the path rough.""")


def three_paths(report: Report) -> None:
    market = np.sqrt(252 * rs.datasets.oxford_man()[".SPX"].dropna()[:"2018-06-20"].to_numpy()[-2500:])
    paths = {
        name: np.sqrt(rs.simulate(model, 10.0, 2500, 1, "explicit_implicit", SEED).variance[0])
        for name, model in (("Heston", HESTON), ("lifted", LIFTED))
    }
    figure, rows = panels(3, height=1.8, sharex=True)
    for axes, (name, path) in zip(rows, ({"S&P 500": market} | paths).items(), strict=True):
        axes.plot(np.arange(2500) / 250, path, linewidth=0.5)
        axes.set_title(
            f"{name}: q-variation H = {rs.estimate_hurst(path, 'qvariation', 'path').hurst:.2f}",
            fontsize="medium",
        )
    rows[-1].set_xlabel("years")
    report.heading("Three volatility paths")
    report.figure(figure, "three", "Volatility of the S&P 500, Heston and lifted Heston")
    report.say("""
        The title of each panel gives our estimate of H by the q-variation method. Using the autocorrelation
        regression, the paper estimates H = 0.11 for the S&P 500, and about 0.5 for Heston.""")


def q_variation(report: Report) -> None:
    rows, draws = [], report.size(1000, 20)
    for label, model in (
        ("nu = 0.1, v0 = 0.05", LIFTED),
        ("nu = 0.3, v0 = 0.02", replace(LIFTED, **PARAMETERS)),
    ):
        for scheme in SCHEMES:
            paths = rs.simulate(model, 2.0, 500, draws, scheme, SEED)
            panel, row = pd.DataFrame(np.sqrt(paths.variance.T)), {"parameters": label, "scheme": scheme}
            for name, overlapping in (("overlapping", True), ("not overlapping", False)):
                hursts = rs.estimate_panel(panel, "qvariation", "path", overlapping=overlapping, workers=1)[
                    "hurst"
                ]
                row[name] = f"{hursts.mean():.3f} ± {hursts.std():.3f} ({np.mean(hursts >= 0.19):.0%})"
            rows.append(row | {"steps floored": paths.floored})
    path = np.sqrt(rs.simulate(LIFTED, 2.0, 500, 1, SCHEMES[0], SEED).variance[0])
    report.heading("The q-variation experiment")
    report.figure(
        rs.estimate_hurst(path, "qvariation", "path").plot(), "qvariation", "The q-variation of one path"
    )
    report.table(rows, ".0%")
    report.say(f"""
        We estimate H from the volatility levels of {draws:,} simulated paths, each with 500 daily steps, using
        overlapping or non-overlapping increments. The paths come from either the paper's [simulation
        scheme](../docs/simulation.md#the-heston-family), `explicit_implicit`, or our default, `ivi`. Each cell gives
        the mean and the standard deviation of the estimates. The share of estimates at or above the paper's value of
        0.19 is in parentheses. The last column is the share of steps at which a negative variance was floored at
        zero.

        The paper's value is a single draw from a wide distribution. The paper's formula uses non-overlapping
        increments, which leaves only four increments at lag 100 and biases the estimate of H downwards.""")


def timescales(report: Report) -> None:
    periods = ["1min", "5min", "10min", "30min", "1h", "2h", "4h", "6h", "1D"]
    models = {"20 factors": LIFTED, "50 factors": replace(LIFTED, n_factors=50, ratio=1.8), "Heston": HESTON}
    draws, days = report.size((199, 500), (2, 40))
    figure, pair = panels(1, 2, sharey=True)
    columns = {"step": periods}
    for axes, scheme in zip(pair, SCHEMES, strict=True):
        scales = rs.compare_timescales(
            None,
            models,
            periods,
            "autocorrelation",
            days=days,
            length=500,
            histories=draws,
            scheme=scheme,
            rng=SEED,
        )
        scales.plot(ax=axes)
        axes.set_title(scheme, loc="left")
        for name in ("20 factors", "50 factors"):
            rows = scales.table.loc[name].itertuples()
            columns[f"{name}, {scheme}"] = [
                f"{row.hurst:.2f} ({row.lower:.2f} to {row.upper:.2f})" for row in rows
            ]
    report.heading("H from one minute to one day")
    report.figure(figure, "timescales", "H by timescale, with 95% of the paths in each band")
    report.table(pd.DataFrame(columns))
    report.say(f"""
        The table gives the median estimate of H, and the range that holds 95% of the estimates, over {draws}
        paths of {days} days with 600 minutes each. At each sampling step, H is estimated by the autocorrelation
        regression on 500 points. Each panel of the figure is one call of
        [`compare_timescales`](../docs/example_timescales.md), with `length=500`.

        The curves have the same shape as in the paper. With 20 factors, H approaches 1/2 only at the shortest
        steps. With 50 factors, H stays low even at those steps. These estimates use the true variance. If the
        variance is [measured from prices](../docs/example_timescales.md) instead, every model gives an H near 0
        at steps of a few minutes.""")


def build(report: Report) -> None:
    factors(report)
    three_paths(report)
    q_variation(report)
    timescales(report)
