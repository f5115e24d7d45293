"""SPX and VIX in one model."""

import time
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import roughstats as rs
from reports.studies import vix_checks
from reports.studies.samples import sample_file
from reports.studies.writing import SEED, Report, panels
from roughstats.calibration.ranking import ranking
from roughstats.calibration.wording import future_error

NAMES = {
    "quadratic": "quadratic rough Heston",
    "bergomi": "rough Bergomi",
    "rough": "rough Heston",
    "lifted": "lifted Heston",
    "heston": "Heston",
}
Fitter = Callable[..., rs.Calibration]


def errors(fit: rs.Calibration) -> dict[str, Any]:
    return {
        "SPX RMSE": fit.rmse,
        "VIX RMSE": fit.vix_rmse,
        "worst future": f"{future_error(fit.vix_quotes):.2f}",
    }


def shape(fit: rs.Calibration) -> dict[str, str]:
    model = fit.model
    return {name: f"{getattr(model, name):.3g}" for name in ("hurst", "kappa", "nu", "floor", "feedback")}


def vix_smiles(fits: dict[str, rs.Calibration]) -> Figure:
    market = fits["quadratic"].vix_quotes
    figure, row = panels(1, 2)
    for axes, maturity in zip(row, market["maturity"].agg(["min", "max"]), strict=True):
        own = market["maturity"] == maturity
        k = market["log_moneyness"][own]
        axes.fill_between(
            k, 100 * market["bid_vol"][own], 100 * market["ask_vol"][own], color="0.85", label="bid to ask"
        )
        for kind, fit in fits.items():
            axes.plot(k, 100 * fit.vix_quotes["model_vol"][own], label=NAMES[kind])
        axes.set(
            title=f"VIX, {365 * maturity:.0f} days",
            xlabel="log(strike / future)",
            ylabel="implied volatility (%)",
        )
    row[1].legend(fontsize="small")
    return figure


def families(report: Report, fitted: Fitter) -> rs.Calibration:
    fits, costs = {}, {}
    for kind in report.size(list(NAMES), ["quadratic", "heston"]):
        started = time.process_time()
        fits[kind], costs[kind] = fitted(kind), time.process_time() - started
    order, quadratic = ranking(fits).index, fits["quadratic"]
    history = rs.estimate_hurst(rs.datasets.oxford_man()[".SPX"].dropna())
    low, high = history.conf_int()
    spreads = [
        (rows["ask_vol"] - rows["bid_vol"]).mean() for rows in (quadratic.quotes, quadratic.vix_quotes)
    ]
    report.say(f"""
        Can one model fit the SPX smiles, the VIX smiles and the VIX futures of 15 February 2023? Not to within
        the spread. The closest is {NAMES[order[0]]}, with {fits[order[0]].inside_spread:.0%} of SPX quotes inside it,
        and errors of {fits[order[0]].rmse:.4f} on SPX and {fits[order[0]].vix_rmse:.3f} on VIX.
        The mean spreads are {spreads[0]:.4f} and {spreads[1]:.3f}.

        The quotes are the {len(quadratic.quotes):,} of SPX's standard window from 7 to 58 days, and
        {len(quadratic.vix_quotes)} of VIX from 7 to 28 days, at log-moneyness -0.15 to 1. No fit is given a start, and
        each has a forward variance for each expiry. Errors are on fresh draws, and the futures' in index points.""")
    report.table(
        [
            {"model": NAMES[kind]}
            | errors(fits[kind])
            | {"H": f"{getattr(fits[kind].model, 'hurst', 0.5):.3f}", "processor seconds": round(costs[kind])}
            | {
                "on a bound": ", ".join(fits[kind].on_bound),
                "not identified": ", ".join(fits[kind].unidentified),
            }
            for kind in order
        ],
        ".4f",
    )
    report.say(f"""
        The history's H, by Whittle's estimator on `.SPX` from 2000 to 2022, is {history.hurst:.3f} (95%: {low:.2f} to
        {high:.2f}). An estimator's value is not exactly a model's H; [the joint report](joint.md) compares like with
        like.""")
    report.figure(vix_smiles(fits), "families", "Each family's VIX smiles")
    report.say("""
        Rough Bergomi's VIX is nearly lognormal, so its smile is nearly flat. The Heston family's bends over at high
        strikes, and cannot reach the lowest: those options are worth nothing, and are drawn, and counted, at the
        volatility of a price of 1e-5 of the future.""")
    report.heading("Quadratic rough Heston")
    report.figure(quadratic.plot(), "quadratic", "The quadratic model's joint fit")
    return quadratic


def trade_offs(report: Report, fitted: Fitter, best: rs.Calibration) -> None:
    start = {name: getattr(best.model, name) for name in ("kappa", "nu", "floor")}
    others = {
        f"VIX's weight {best.vix_weight**2:.3f}": {"vix_weight": best.vix_weight**2},
        "H fixed at 0.07": {"fixed": {"hurst": 0.07}, "start": start | {"nu": 0.55}},
        "H fixed at 0.3": {"fixed": {"hurst": 0.3}, "start": start | {"nu": 1.7}},
    }
    fits = {f"the default: VIX's weight {best.vix_weight:.3f}": best}
    fits |= {name: fitted("quadratic", **options) for name, options in report.size(others, {}).items()}
    report.table([{"fit": name} | errors(fit) | shape(fit) for name, fit in fits.items()], ".4f")
    report.say("""
        By default each market's mean squared error is divided by its mean spread. The second row divides by the square
        of that spread instead. The last two show how little these quotes say about H. The search stops where a step
        gains under 0.2%, so along such a flat valley it need not end at the lowest point.""")


def all_expiries(report: Report, fit: rs.Calibration) -> None:
    report.heading("All expiries")
    report.say(f"""
        The quadratic model on {len(fit.quotes):,} SPX quotes out to {fit.quotes["maturity"].max():.1f} years, and
        {len(fit.vix_quotes)} of VIX out to {365 * fit.vix_quotes["maturity"].max():.0f} days:""")
    report.table(pd.DataFrame([errors(fit) | shape(fit)]), ".4f")
    report.figure(fit.plot(), "all", "The quadratic model's joint fit to all expiries")


def another_day(report: Report) -> None:
    report.heading("20 December 2019")
    paths = [sample_file(report, f"{name}_2019-12-20.rData") for name in ("spx", "vix")]
    if not all(paths):
        return
    spx, vix = (rs.read_options(path) for path in paths)
    spx, vix = spx.select(maturity=(0, 65 / 365)), vix.select(maturity=(0, 35 / 365))
    fits = {kind: rs.calibrate(spx, kind, vix=vix, rng=SEED) for kind in NAMES}
    report.say("The same fits on a calm day, with SPX to 65 days and VIX to 35:")
    report.table(
        [
            {"model": NAMES[kind]}
            | errors(fits[kind])
            | {"H": f"{getattr(fits[kind].model, 'hurst', 0.5):.3f}"}
            | {"SPX inside the spread": f"{fits[kind].inside_spread:.0%}"}
            for kind in ranking(fits).index
        ],
        ".4f",
    )


def build(report: Report) -> None:
    spx, vix = rs.datasets.spx_options(), rs.datasets.vix_options()
    near_spx = spx.select(maturity=(0, report.size(58.5, 8.5) / 365))
    near_vix = vix.select(maturity=(0, report.size(28.5, 7.5) / 365))
    hasty = {"curve": False, "start": {}, "fixed": {"kappa": 8.0, "nu": 0.6}}

    def fitted(kind: str, **options: Any) -> rs.Calibration:
        return rs.calibrate(near_spx, kind, vix=near_vix, rng=SEED, **report.size(options, hasty))

    report.heading("SPX and VIX in one model", 1)
    best = families(report, fitted)
    trade_offs(report, fitted, best)
    all_expiries(report, best if report.quick else rs.calibrate(spx, "quadratic", vix=vix, rng=SEED))
    if not report.quick:
        another_day(report)
    vix_checks.build(report)
