"""Lifting the Heston model, reproduced: the tables and figures on prices. Those on paths are in `lifting_paths`."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import gamma

import roughstats as rs
from reports.studies import lifting_paths
from reports.studies.writing import SEED, Report, panels
from testbed.standard import LOG_MONEYNESS, MATURITIES, PARAMETERS

ROUGH = rs.RoughHeston(hurst=0.1, **PARAMETERS)
PAPER_BY_N = {
    10: (1.20e-3, 3.9),
    20: (1.85e-4, 4.4),
    50: (6.81e-5, 5.2),
    100: (2.54e-5, 6.6),
    500: (3.66e-6, 17.4),
}
PAPER_BY_RATIO = {1.67: 1.85e-4, 1.9: 4.16e-5, 2.2: 8.72e-6, 2.5: 3.64e-6, 2.8: 2.81e-6}
PAPER_SETS = [
    (0.22, -0.67, 0.09, 3.63e-6), (0.14, -0.54, 0.19, 5.34e-6), (0.35, -0.65, 0.19, 8.17e-6),
    (0.14, -0.83, 0.06, 9.74e-5), (0.22, -0.59, 0.15, 4.60e-6), (0.37, -0.50, 0.12, 4.55e-6),
    (0.40, -0.53, 0.11, 4.56e-6), (0.34, -0.85, 0.08, 3.45e-4), (0.22, -0.89, 0.09, 1.25e-4),
    (0.44, -0.76, 0.11, 2.79e-4), (0.32, -0.70, 0.12, 4.56e-6), (0.42, -0.63, 0.08, 5.22e-6),
    (0.10, -0.61, 0.17, 3.69e-6), (0.42, -0.64, 0.11, 4.81e-6), (0.30, -0.69, 0.17, 5.96e-6),
    (0.06, -0.71, 0.17, 2.98e-6), (0.36, -0.71, 0.16, 6.14e-6), (0.25, -0.80, 0.18, 1.63e-4),
    (0.09, -0.77, 0.06, 2.87e-6), (0.35, -0.74, 0.13, 1.44e-4),
]  # fmt: skip
NAMES = ["v0", "theta", "kappa", "nu", "rho", "hurst"]
FLAT = {"v0": 0.02, "theta": 0.02, "kappa": 0.0}


def surface(model: Any, as_paper: bool = False) -> np.ndarray:
    scheme = "adams" if isinstance(model, rs.RoughHeston) else "explicit_implicit"
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", rs.RoughstatsWarning
        )  # the paper's schemes lose some prices, counted below
        return rs.implied_vol(
            model, LOG_MONEYNESS, MATURITIES, **({"scheme": scheme, "terms": 160} if as_paper else {})
        )


def timed(model: Any, as_paper: bool = False) -> tuple[np.ndarray, float]:
    started = time.perf_counter()
    return surface(model, as_paper), time.perf_counter() - started


def mse(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.nanmean((first - second) ** 2))


def fitted(target: np.ndarray, kind: str, **options: Any) -> rs.Calibration:
    columns = {"maturity": MATURITIES + 0 * target, "log_moneyness": LOG_MONEYNESS, "mid_vol": target}
    quotes = rs.OptionSurface.from_frame(
        pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    )
    return rs.calibrate(quotes, kind, curve=False, window=False, **options)


def slices(report: Report, name: str, models: dict[str, Any], caption: str) -> None:
    figure, pair = panels(1, 2)
    for label, model in models.items():
        for axes, row in zip(pair, (0, 6), strict=True):
            axes.plot(
                LOG_MONEYNESS[row],
                surface(model)[row],
                "k--" if model is ROUGH else "-",
                label=label,
                linewidth=1.2,
            )
            axes.set(
                title="one year" if row else "one week", xlabel="log-moneyness", ylabel="implied volatility"
            )
    pair[0].legend(fontsize="small")
    report.figure(figure, name, caption)


def convergence(report: Report, exact: np.ndarray) -> None:
    adams, adams_time = timed(ROUGH, as_paper=True)
    by_n = {
        n: rs.LiftedHeston(hurst=0.1, n_factors=n, ratio=rs.LiftedHeston.paper_ratio(n), **PARAMETERS)
        for n in report.size(list(PAPER_BY_N), [10])
    }
    rows = []
    for n, model in by_n.items():
        (theirs, slow), (ours, fast) = timed(model, as_paper=True), timed(model)
        errors = {
            "MSE, paper": PAPER_BY_N[n][0],
            "MSE, paper's schemes": mse(theirs, adams),
            "MSE, converged": mse(ours, exact),
            "MSE, fitted kernel": mse(surface(ROUGH.lift(n)), exact),
        }
        times = {
            "seconds, paper": f"{PAPER_BY_N[n][1]}",
            "seconds, paper's schemes": f"{slow:.2f}",
            "seconds, converged": f"{fast:.4f}",
        }
        rows.append(
            {
                "n": n,
                "ratio": f"{model.ratio:.2f}",
                **errors,
                "prices lost": int(np.isnan(theirs).sum()),
                **times,
            }
        )
    report.heading("Convergence in the number of factors")
    report.table(rows, ".1e")
    slices(
        report,
        "factors",
        {f"n = {n}": model for n, model in by_n.items()} | {"rough": ROUGH},
        "Smiles by number of factors",
    )
    report.say(f"""
        Each row of the table is a lifted model with n factors. It has the paper's geometric kernel, in which each
        rate of mean reversion is "ratio" times the previous rate. "MSE, fitted kernel" uses `RoughHeston.lift`
        instead, which fits the weights and rates of the n factors. An MSE below 1e-14 is within the pricer's
        tolerance. "Prices lost" counts the prices that are left out with the paper's schemes. The last three columns
        give the time to price one surface.

        The error falls as n grows, as it does in the paper. The values themselves differ, and cannot be
        reproduced, because the paper gives neither its strikes nor their weights. The paper's schemes, as
        implemented here, do not explain the difference: the Adams scheme with 200 steps and 160 COS terms has an
        MSE of only {mse(adams, exact):.1e} against the converged rough surface. That scheme takes
        {adams_time:.2f} s here (106.8 s in the paper), and the default pricer takes {timed(ROUGH)[1]:.4f} s. With
        the default pricer, lifting therefore no longer saves time.""")

    by_ratio = {ratio: rs.LiftedHeston(hurst=0.1, ratio=ratio, **PARAMETERS) for ratio in PAPER_BY_RATIO}
    report.heading("The ratio for 20 factors")
    report.table(
        [
            {
                "ratio": f"{ratio}",
                "MSE, paper": PAPER_BY_RATIO[ratio],
                "MSE, paper's schemes": mse(surface(model, True), adams),
                "MSE, converged": mse(surface(model), exact),
            }
            for ratio, model in by_ratio.items()
        ],
        ".1e",
    )
    slices(
        report,
        "ratios",
        {f"ratio {ratio}": model for ratio, model in by_ratio.items()} | {"rough": ROUGH},
        "Smiles by ratio",
    )


def best_ratio_on_grid(horizon: float, points: int) -> float:
    times = np.linspace(0, horizon, points + 1)[1:]

    def distance(ratio: float) -> float:
        model = rs.LiftedHeston(hurst=0.1, ratio=ratio, **PARAMETERS)
        return float(
            np.mean((np.exp(-np.outer(times, model.rates)) @ model.weights - times**-0.4 / gamma(0.6)) ** 2)
        )

    return float(minimize_scalar(distance, bounds=(1.3, 8)).x)


def kernels(report: Report) -> None:
    report.table(
        [
            {
                "horizon": f"{horizon}",
                "L2-optimal ratio, paper": paper,
                "exact": rs.LiftedHeston.optimal_ratio(0.1, 20, horizon),
                "on a grid of 1,000 points": best_ratio_on_grid(horizon, 1000),
                "on a grid of 100,000 points": best_ratio_on_grid(horizon, 100_000),
            }
            for horizon, paper in ((0.1, 2.55), (1, 3.15))
        ],
        ".2f",
    )
    report.say("""
        The L2-optimal ratio minimises the mean squared distance between the geometric kernel and the rough
        kernel, up to a horizon in years. The second table gives the paper's ratio, the ratio from the exact
        integral, and the ratios from integrating on two grids.

        We could not reproduce the paper's ratios. Most of the exact distance comes from the kernel's singularity,
        at times far below one second, and this favours a large ratio. A grid misses the singularity, and gives
        ratios close to the paper's. The paper's ratios therefore probably come from a numerical integral.""")
    report.heading("A fitted kernel")
    rows = []
    for hurst in (0.05, 0.1, 0.2, 0.3, 0.45):
        rough = replace(ROUGH, hurst=hurst)
        lifts = {"geometric, n = 20": rs.LiftedHeston(hurst=hurst, **PARAMETERS)} | {
            f"fitted, n = {n}": rough.lift(n) for n in (4, 6, 8)
        }
        rows.append(
            {"H": f"{hurst}"} | {label: mse(surface(model), surface(rough)) for label, model in lifts.items()}
        )
    report.table(rows, ".1e")
    report.say("""
        The table gives the MSE against rough Heston for each H, with n factors. The geometric kernel leaves out
        the slowest rates of mean reversion, which matter more as H grows. `RoughHeston.lift` fits the weights and
        the rates instead. With only six factors, it is more accurate than the geometric kernel at every H.""")


def calibrations(report: Report, exact: np.ndarray) -> None:
    lifted, heston = fitted(exact, "lifted"), fitted(exact, "heston")
    theirs = {
        "lifted": (
            rs.LiftedHeston(
                **dict(
                    zip(
                        NAMES,
                        (0.02012504, 0.02007956, 0.29300681, 0.30527694, -0.70241116, 0.09973346),
                        strict=True,
                    )
                )
            ),
            "4.0e-07",
        ),
        "Heston": (
            rs.Heston(**dict(zip(NAMES, (0.019841, 0.032471, 3.480784, 0.908037, -0.710067), strict=False))),
            "2.1e-03",
        ),
    }
    report.heading("Lifted and Heston calibrated to the rough surface")
    report.table(
        [
            {"model": f"{kind}, {whose}"}
            | {name: getattr(model, name, None) for name in NAMES}
            | {"MSE, as printed": printed, "MSE, converged": f"{mse(surface(model), exact):.1e}"}
            for kind, ours in (("lifted", lifted), ("Heston", heston))
            for whose, (model, printed) in (("paper", theirs[kind]), ("ours", (ours.model, "")))
        ],
        ".4f",
    )
    slices(
        report,
        "calibrated",
        {"lifted": lifted.model, "Heston": heston.model, "rough": ROUGH},
        "Calibrated smiles",
    )
    report.say("""
        The table compares the paper's calibrated parameters with ours. "MSE, as printed" is the paper's value,
        and "MSE, converged" is the error of those parameters on our surface.

        Our lifted fit agrees with the paper's, except for a slightly lower H and kappa, which can offset each
        other. Our Heston parameters differ from the paper's. No Heston model fits both the short and the long
        maturities, so the best parameters depend on how the quotes are weighted. The paper's conclusion still
        holds: Heston cannot match the skew at short maturities.""")

    maturities = np.geomspace(7 / 365, 2, 20)
    market = pd.Series(-0.35 * maturities**-0.41, maturities)
    ours = rs.calibrate(market, "lifted", target="skew", fixed=FLAT)
    same_rho = rs.calibrate(market, "lifted", target="skew", fixed=FLAT | {"rho": -0.6852625})
    paper = rs.LiftedHeston(hurst=0.110429, nu=0.3161844, rho=-0.6852625, **FLAT)
    figure, pair = panels(1, 2)
    for axes, models in zip(
        pair,
        (
            {"rough": ROUGH, "lifted": lifted.model, "Heston": heston.model},
            {"paper": paper, "ours": ours.model},
        ),
        strict=True,
    ):
        for (label, model), style in zip(models.items(), ("-", "--", ":"), strict=False):
            axes.loglog(maturities, -rs.atm_skew(model, maturities), style, label=label)
        axes.set(xlabel="maturity (years)", ylabel="minus the skew")
    pair[1].loglog(-market, "k.", label="$0.35\\,T^{-0.41}$")
    for axes, title in zip(
        pair, ("Fitted to the rough surface", "Fitted to the market's power law"), strict=True
    ):
        axes.set_title(title)
        axes.legend()
    report.heading("The skew")
    report.figure(figure, "skew", "The skew's term structure")
    report.table(
        [
            {
                "parameters": whose,
                "nu": model.nu,
                "rho": model.rho,
                "H": model.hurst,
                "RMSE in skew": float(np.sqrt(np.mean((rs.atm_skew(model, maturities) - market) ** 2))),
            }
            for whose, model in (
                ("paper", paper),
                ("ours", ours.model),
                ("ours, at the paper's rho", same_rho.model),
            )
        ],
        ".4f",
    )
    report.say("""
        The paper fits a lifted model to the market's at-the-money skews of 20 June 2018. Those data are not
        available, so we fit the power law that the paper gives for them, at 20 maturities from one week to two
        years. The last column is the root mean squared error against that power law.

        Skews identify little more than the product of nu and rho, so the fit with a free rho ends at an extreme
        value of rho. The paper's own parameters give a steeper skew than the paper's power law.""")


def random_parameters(report: Report) -> None:
    def error(nu: float, rho: float, hurst: float, as_paper: bool = False) -> float:
        pair = (
            surface(kind(hurst=hurst, nu=nu, rho=rho, **FLAT), as_paper)
            for kind in (rs.LiftedHeston, rs.RoughHeston)
        )
        return mse(*pair)

    draws = np.random.default_rng(SEED).uniform(
        [0.05, -0.9, 0.05], [0.5, -0.5, 0.2], (report.size(500, 3), 3)
    )
    errors = np.array([[error(*draw), error(*draw, as_paper=True)] for draw in draws.tolist()])
    quantiles = np.quantile(errors, [0, 0.25, 0.5, 0.75, 1], axis=0)
    report.heading(f"{len(draws)} random parameter sets")
    report.table(
        {
            "": ["minimum", "first quartile", "median", "third quartile", "maximum"],
            "MSE, paper": [1.81e-6, 3.83e-6, 5.48e-6, 4.91e-5, 2.42e-4],
            "MSE, paper's schemes": quantiles[:, 1],
            "MSE, converged": quantiles[:, 0],
        },
        ".1e",
    )
    figure, pair = panels(1, 2)
    for column, label in enumerate(("converged", "the paper's schemes")):
        pair[0].semilogy(draws[:, 2], errors[:, column], ".", markersize=3, label=label)
        pair[1].hist(np.log10(errors[:, column]), 30, alpha=0.6)
    pair[0].set(xlabel="H", ylabel="MSE")
    pair[1].set(xlabel="log10 MSE", ylabel="parameter sets")
    pair[0].legend()
    report.figure(figure, "random", "Errors of the lifted model over random parameters")
    printed = {(nu, rho, hurst): printed for nu, rho, hurst, printed in PAPER_SETS[: report.size(20, 1)]}
    report.table(
        [
            {
                "the paper's first sets (nu, rho, H)": str(draw),
                "MSE, paper": paper,
                "MSE, paper's schemes": error(*draw, True),
                "MSE, converged": error(*draw),
            }
            for draw, paper in printed.items()
        ],
        ".1e",
    )
    rows = [
        {
            "set": "paper's worst, as printed",
            "MSE": "2.4e-04",
            "refitted nu": 0.1647801,
            "rho": -0.796108,
            "H": 0.1957235,
            "MSE after refitting": "1.6e-06",
        }
    ]
    for label, (nu, rho, hurst) in (
        ("paper's worst", (0.1537099, -0.8112745, 0.1892725)),
        ("our worst", draws[errors[:, 0].argmax()].tolist()),
    ):
        refit = fitted(surface(rs.RoughHeston(hurst=hurst, nu=nu, rho=rho, **FLAT)), "lifted", fixed=FLAT)
        rows.append(
            {
                "set": f"{label}: {nu:.3f}, {rho:.3f}, {hurst:.3f}",
                "MSE": f"{error(nu, rho, hurst):.1e}",
                "refitted nu": refit.model.nu,
                "rho": refit.model.rho,
                "H": refit.model.hurst,
                "MSE after refitting": f"{refit.rmse**2:.1e}",
            }
        )
    report.table(rows, ".4f")
    report.say("""
        The first table summarises the MSE of the lifted model with 20 factors over random values of nu, rho and
        H. The second table repeats the parameter sets that the paper lists. The third table takes the sets with
        the largest error, and calibrates the lifted model's nu, rho and H to each set's rough surface.

        The paper's conclusion holds, and our errors are smaller than the paper's. The largest errors in the paper do
        not come from the lifted model: with converged prices, the error of the paper's worst set is not unusually
        large. Those large errors occur when rho is strongly negative, where calls far out of the money are nearly
        worthless, so their implied volatilities are hard to compute. Two of the 20 errors that the paper lists exceed
        the maximum that it states.""")


def build(report: Report) -> None:
    report.heading("Lifting the Heston model, reproduced", 1)
    report.say("""
        Can the results of Abi Jaber's "Lifting the Heston model" (Quantitative Finance, 2019) be reproduced? In rough
        Heston, the effect of a shock on the variance decays as a power law, which is called the kernel. The paper's
        "lifted" model approximates this kernel by a sum of exponentials. Each exponential is a factor with its own
        rate of mean reversion.

        The paper's conclusions hold. A lifted model with 20 factors matches the implied volatility surface of rough
        Heston, the classical Heston model cannot match it, and lifted paths look rough when they are sampled daily.
        However, we could not reproduce the paper's error values, its optimal ratios between successive rates of mean
        reversion, or its calibrated Heston parameters. The sections below give the reasons.

        **Method.** The surface has the paper's parameters and its nine maturities. Each maturity T has 80 equally
        weighted strikes, with log-moneyness from -4 to 2 times sqrt(0.02 T). Nothing was tuned to match the
        paper's numbers. MSE is the mean squared difference from the implied volatilities of rough Heston, and
        most tables give it in three versions.

        "MSE, paper" is the value that the paper prints. "MSE, paper's schemes" is our result with the paper's
        numerical methods. These compute the characteristic function by the explicit-implicit scheme with 300 steps
        for lifted models, and by the Adams scheme with 200 steps for rough Heston. They convert it to prices by a
        cosine series (the COS method) with 160 terms. A price is left out if these methods make it too small to have
        an implied volatility. "MSE, converged" is our result with the default pricer, which is accurate to 1e-6 in
        volatility.""")
    exact = surface(ROUGH)
    convergence(report, exact)
    kernels(report)
    calibrations(report, exact)
    random_parameters(report)
    lifting_paths.build(report)
    report.heading("Limits")
    report.say("""
        The market surface of 20 June 2018 is not available. Our timings come from a single run, and the paper's
        timings are for R code on a laptop. For its experiments on paths, the paper states the parameters only in
        its figure of the factors. We assume that its other experiments use the same parameters.""")
