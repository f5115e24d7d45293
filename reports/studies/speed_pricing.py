"""The benchmarks of pricing and calibration."""

import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

import roughstats as rs
from reports.studies import peers
from reports.studies.timing import seconds
from reports.studies.writing import Report, panels
from testbed.standard import DAYS, LOG_MONEYNESS, MATURITIES, PARAMETERS

CALLS = [
    peers.call(float(np.exp(k)), int(days))
    for days, row in zip(DAYS, LOG_MONEYNESS, strict=True)
    for k in row
]
ENGINE = ql.AnalyticRoughHestonEngine
MODELS = {"rough": rs.RoughHeston, "lifted": rs.LiftedHeston, "heston": rs.Heston}
_bumps = itertools.count()


class Speedups(NamedTuple):
    """QuantLib's time divided by ours, for rough Heston."""

    surface: float
    calibration: float


def model(kind: str, fresh: bool = True, **options: Any) -> Any:
    """New parameters on every call, so that no cache can help."""
    scale = 1 + 1e-5 * next(_bumps) * fresh
    parameters = PARAMETERS | ({} if kind == "heston" else {"hurst": 0.1})
    return MODELS[kind](**{name: scale * value for name, value in parameters.items()}, **options)


def ours(kind: str, fresh: bool = True, **engine: Any) -> np.ndarray:
    return rs.implied_vol(model(kind, fresh), LOG_MONEYNESS, MATURITIES, **engine)


def quantlib(kind: str, fresh: bool = True, steps: int = 256, mode: int | None = None) -> np.ndarray:
    """Prices only: its inversion is not timed."""
    chosen = model(kind, fresh)
    if kind == "heston":
        engine = ql.AnalyticHestonEngine(ql.HestonModel(peers.heston_process(chosen)))
    else:
        mode = (
            (ENGINE.Lifted if kind == "lifted" else ENGINE.AdamsPredictorCorrector) if mode is None else mode
        )
        engine = ENGINE(ql.RoughHestonModel(peers.heston_process(chosen), chosen.hurst), 128, steps, mode)
    for option in CALLS:
        option.setPricingEngine(engine)
    return np.reshape([option.NPV() for option in CALLS], LOG_MONEYNESS.shape)


def pyfeng(fresh: bool = True) -> np.ndarray:
    return peers.heston_by_fft(model("heston", fresh), LOG_MONEYNESS, MATURITIES)


def inverted(prices: np.ndarray) -> np.ndarray:
    return rs.black_implied_vol(prices, np.exp(LOG_MONEYNESS), MATURITIES)


def surfaces(report: Report) -> float:
    """Write the section, and return how many times faster than QuantLib a rough Heston surface is priced."""
    rows, exact = [], {kind: ours(kind, False, tolerance=1e-10) for kind in MODELS}
    for kind, peer, run in (
        ("rough", "QuantLib's `AnalyticRoughHestonEngine`", partial(quantlib, "rough")),
        ("lifted", "the same engine in `Lifted` mode", partial(quantlib, "lifted")),
        ("heston", "QuantLib's `AnalyticHestonEngine`", partial(quantlib, "heston")),
        ("heston", "pyfeng's `HestonFft`", pyfeng),
    ):
        # Several of ours to one of theirs, so that both run with warm caches.
        fast, slow = (
            1e3
            * seconds(
                lambda kind=kind: [ours(kind) for _ in range(20)],
                run,
                rounds=report.size(25, 1),
            )
            / [20, 1]
        )
        rows.append(
            {
                "model": kind,
                "ms": fast,
                "largest error": f"{abs(ours(kind, False) - exact[kind]).max():.0e}",
                "benchmark": peer,
                "benchmark, ms": slow,
                "benchmark's largest error": f"{np.nanmax(abs(inverted(run(False)) - exact[kind])):.0e}",
                "times faster": slow / fast,
            }
        )
    report.heading("Pricing a surface")
    report.say(f"""
        The standard surface has {LOG_MONEYNESS.size} options at {len(MATURITIES)} maturities, with the parameters of
        [the report on lifting](lifting.md). Our times include converting the prices to implied volatilities. The
        benchmarks use their default settings, and are timed for the prices alone. Errors are in implied volatility,
        relative to our pricer at a tolerance of 1e-10.""")
    report.table(rows, ".2f")
    report.say("The figure shows each pricing method's time and error, as its accuracy settings are varied.")

    engines: dict[str, list[tuple[str, Callable[..., np.ndarray]]]] = {
        f"ours, {kind}": [(kind, partial(ours, kind, tolerance=10.0**-digits)) for digits in (3, 4, 6, 8)]
        for kind in MODELS
    }
    engines["ours, rough by COS"] = [
        ("rough", partial(ours, "rough", method="cos", terms=terms))
        for terms in report.size((160, 320, 640), (160,))
    ]
    engines["ours, rough by Carr-Madan"] = [
        ("rough", partial(ours, "rough", method="carr_madan", terms=terms))
        for terms in report.size((4096, 8192), (256,))
    ]
    engines["ours, rough by Adams"] = [
        ("rough", partial(ours, "rough", scheme="adams", terms=320, steps=steps))
        for steps in report.size((200, 800), (200,))
    ]
    peer_runs = {
        "QuantLib, Adams": [
            ("rough", partial(quantlib, "rough", steps=steps))
            for steps in report.size((128, 256, 1024), (128,))
        ],
        "QuantLib, Pade": [("rough", partial(quantlib, "rough", mode=ENGINE.Pade))],
        "QuantLib, Lifted (against rough)": [("rough", partial(quantlib, "lifted"))],
        "QuantLib, Heston": [("heston", partial(quantlib, "heston"))],
    }
    figure, axes = panels(height=4)
    for label, runs in (engines | peer_runs).items():
        finish = inverted if label in peer_runs else np.asarray
        errors = [np.nanmax(abs(finish(run(False)) - exact[kind])) for kind, run in runs]
        axes.loglog(
            1e3 * seconds(*(run for _, run in runs), rounds=report.size(3, 1)),
            errors,
            "s--" if label in peer_runs else "o-",
            label=label,
            markersize=4,
        )
    axes.set(xlabel="time (ms)", ylabel="largest error in implied volatility")
    figure.legend(fontsize="x-small", loc="outside right upper")
    report.figure(figure, "engines", "Time against error for each engine")

    report.say("""
        The next two tables show how the time for a surface grows with the number of factors in lifted Heston, and with
        the number of strikes in rough Heston.""")
    factors, strikes = (10, 20, 100, 1000), (1, 10, 100, 1000, 10_000)
    lifted = [model("lifted", n_factors=n, ratio=2.5 ** (20 / n)) for n in factors]
    times = 1e3 * seconds(*(partial(rs.implied_vol, each, LOG_MONEYNESS, MATURITIES) for each in lifted))
    report.table([{"factors": "ms"} | dict(zip(map(str, factors), times, strict=True))], ".1f")
    times = 1e3 * seconds(
        *(
            partial(
                rs.implied_vol, model("rough"), np.linspace(-4, 2, n) * np.sqrt(0.02 * MATURITIES), MATURITIES
            )
            for n in strikes
        )
    )
    report.table(
        [{"strikes at each of 9 maturities": "ms"} | dict(zip(map(str, strikes), times, strict=True))], ".1f"
    )
    return rows[0]["times faster"]


def calibration(report: Report) -> float:
    """Write the section, and return how many times faster than QuantLib rough Heston is calibrated."""
    whole = rs.datasets.spx_options().standard_window()
    quotes = whole.quotes[
        whole.quotes["maturity"].isin(whole.quotes["maturity"].unique()[:: report.size(4, 20)])
    ][:: report.size(5, 40)]
    quotes = quotes.assign(maturity=(365.25 * quotes["maturity"]).round() / 365)
    surface = rs.OptionSurface.from_frame(quotes)
    start = {"hurst": 0.2, "v0": 0.03, "theta": 0.04, "kappa": 1.0, "nu": 0.4, "rho": -0.6}
    peer = ql.RoughHestonModel(peers.heston_process(rs.RoughHeston(**start)), start["hurst"])
    engine, helpers = ENGINE(peer), []
    for row in quotes.itertuples():
        term, volatility = (
            ql.Period(round(365 * row.maturity), ql.Days),
            ql.QuoteHandle(ql.SimpleQuote(row.mid_vol)),
        )
        arguments = (
            1.0,
            float(np.exp(row.log_moneyness)),
            volatility,
            peers.NO_RATES,
            peers.NO_RATES,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        helpers.append(ql.HestonModelHelper(term, ql.NullCalendar(), *arguments))
        helpers[-1].setPricingEngine(engine)
    started = time.perf_counter()
    peer.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(report.size(500, 4), 3, 1e-6, 1e-6, 1e-6))
    slow = time.perf_counter() - started
    fit = partial(rs.calibrate, surface, start=start, window=False)
    (fast,) = seconds(fit, rounds=9)
    report.heading("Calibration")
    report.table(
        [
            {"library": "roughstats", "seconds": f"{fast:.3f}", "RMSE": fit().rmse},
            {
                "library": "QuantLib",
                "seconds": f"{slow:.2f}",
                "RMSE": float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))),
            },
        ],
        ".6f",
    )
    report.say(f"""
        Both libraries fit the same six parameters of rough Heston to {len(quotes)} SPX quotes in
        {quotes["maturity"].nunique()} expiries, from the same starting values. RMSE is the root mean squared error in
        implied volatility, which each library computes with its own pricer. QuantLib is timed once, and takes
        {slow / fast:.0f} times as long.""")
    if not report.quick:
        (default_fit,) = seconds(partial(rs.calibrate, whole), rounds=3)
        report.say(f"""
            The default calibration fits all {len(whole.quotes):,} quotes, includes a forward variance curve, and tries
            three starting points. It takes {default_fit:.1f} s.""")
    return slow / fast


def build(report: Report) -> Speedups:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.RoughstatsWarning)  # the coarse engines lose some wings
        surface_speedup = surfaces(report)
    return Speedups(surface_speedup, calibration(report))
