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
    order = ranking(fits).index
    best = fits[order[0]]
    quadratic = fits["quadratic"]
    history = rs.estimate_hurst(rs.datasets.oxford_man()[".SPX"].dropna())
    low, high = history.conf_int()
    spreads = [
        (rows["ask_vol"] - rows["bid_vol"]).mean() for rows in (quadratic.quotes, quadratic.vix_quotes)
    ]
    report.say(f"""
        Can one model fit the SPX smiles, the VIX smiles and the VIX futures of the same day?

        On 15 February 2023, none of the five models below fits the SPX options to within their bid-ask spreads. The
        best model is {NAMES[order[0]]}, with root mean square errors (RMSE) of {100 * best.rmse:.2f} volatility
        points on SPX and {100 * best.vix_rmse:.1f} points on VIX. On SPX and VIX respectively, the mean bid-ask
        spreads are {100 * spreads[0]:.2f} and {100 * spreads[1]:.1f} points, and the model is inside the spread for
        {best.inside_spread:.0%} of the SPX quotes.""")
    report.heading("Five models on the short expiries")
    report.say(f"""
        We fit each model to {len(quadratic.quotes):,} SPX quotes with 7 to 58 days to expiry, and to
        {len(quadratic.vix_quotes)} VIX quotes with 7 to 28 days to expiry. The SPX strikes lie from -3 to 1.5
        standard deviations from the forward. For the VIX quotes, log(strike / futures price) runs from -0.15 to 1.
        Each fit uses the default starting points, and has one forward variance for each expiry. [The
        manual](../docs/vix.md#fitting-spx-and-vix-together) explains how the two markets are weighted.

        In the tables, an RMSE is in implied volatility as a decimal, so 0.01 is one volatility point. For simulated
        models, it is measured on new paths that the search did not use. The column "worst future" is the largest error
        in a VIX futures price, in index points. The last two columns of the first table list the parameters that ended
        on a bound, and those that the quotes do not identify.""")
    report.table(
        [
            {"model": NAMES[kind]}
            | errors(fits[kind])
            | {"H": f"{getattr(fits[kind].model, 'hurst', 0.5):.3f}", "CPU seconds": round(costs[kind])}
            | {
                "on a bound": ", ".join(fits[kind].on_bound),
                "not identified": ", ".join(fits[kind].unidentified),
            }
            for kind in order
        ],
        ".4f",
    )
    report.say(f"""
        For comparison, Whittle's estimator gives H = {history.hurst:.3f} for the realized variance of the S&P 500
        from 2000 to 2022, with a 95% interval from {low:.2f} to {high:.2f}. This estimate does not measure exactly the
        same quantity as a model's parameter H. [The report on joint fits](joint.md) estimates the same parameter from
        both sources.""")
    report.figure(vix_smiles(fits), "families", "The VIX smiles of the five fitted models and of the market")
    report.say("""
        In rough Bergomi, VIX is nearly lognormal, so the VIX smile is nearly flat. In the Heston family, the smile
        flattens at high strikes, and VIX cannot fall as far as the lowest strikes. Options at those strikes are worth
        nothing in the model. They have no implied volatility, so the figure and the errors instead use a minimum
        option price of 1e-5 times the futures price.""")
    report.heading("Quadratic rough Heston")
    report.figure(
        quadratic.plot(), "quadratic", "Quadratic rough Heston, fitted to the short expiries of SPX and VIX"
    )
    return quadratic


def trade_offs(report: Report, fitted: Fitter, best: rs.Calibration) -> None:
    start = {name: getattr(best.model, name) for name in ("kappa", "nu", "floor")}
    others = {
        f"VIX weight of {best.vix_weight**2:.3f}": {"vix_weight": best.vix_weight**2},
        "H fixed at 0.07": {"fixed": {"hurst": 0.07}, "start": start | {"nu": 0.55}},
        "H fixed at 0.3": {"fixed": {"hurst": 0.3}, "start": start | {"nu": 1.7}},
    }
    fits = {f"default, with a VIX weight of {best.vix_weight:.3f}": best}
    fits |= {name: fitted("quadratic", **options) for name, options in report.size(others, {}).items()}
    report.say("""
        The next table repeats this fit with other settings. The column "feedback" is the share of the mean variance
        that is due to past returns. It must be below 1.""")
    report.table([{"fit": name} | errors(fit) | shape(fit) for name, fit in fits.items()], ".4f")
    report.say("""
        By default, each market's mean squared error is divided by its mean bid-ask spread. The second row divides it by
        the square of that spread instead, which improves the fit to SPX at the expense of VIX.

        The last two rows show that these quotes hardly identify H, because very different values of H give similar
        errors. The search stops when a step would lower the squared error by less than 0.2%. Where the error changes
        so slowly with H, the search may therefore stop some distance from the best H.""")


def all_expiries(report: Report, fit: rs.Calibration) -> None:
    report.heading("All expiries")
    report.say(f"""
        Here quadratic rough Heston is fitted to {len(fit.quotes):,} SPX quotes with up to
        {fit.quotes["maturity"].max():.1f} years to expiry, and to {len(fit.vix_quotes)} VIX quotes with up to
        {365 * fit.vix_quotes["maturity"].max():.0f} days to expiry.""")
    report.table(pd.DataFrame([errors(fit) | shape(fit)]), ".4f")
    report.figure(fit.plot(), "all", "Quadratic rough Heston, fitted to all expiries of SPX and VIX")


def another_day(report: Report) -> None:
    report.heading("A calm day: 20 December 2019")
    paths = [sample_file(report, f"{name}_2019-12-20.rData") for name in ("spx", "vix")]
    if not all(paths):
        return
    spx, vix = (rs.read_options(path) for path in paths)
    spx, vix = spx.select(maturity=(0, 65 / 365)), vix.select(maturity=(0, 35 / 365))
    fits = {kind: rs.calibrate(spx, kind, vix=vix, rng=SEED) for kind in NAMES}
    report.say("""
        We repeat the comparison on a day with low volatility. The SPX options have up to 65 days to expiry, and the VIX
        options up to 35 days. The last column is the share of SPX quotes for which the model is inside the bid-ask
        spread. The models are listed from the best to the worst weighted error over both markets.""")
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
