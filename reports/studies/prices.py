"""H from prices: intraday bars, and closes alone."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

import roughstats as rs
from reports.studies.estimators import SCALES
from reports.studies.scoring import accuracy, fitted_draws, percent
from reports.studies.writing import SEED, Report
from roughstats.cli.inputs import subjects_of
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.survey import SurveyPlan, survey
from roughstats.readers.realized.sources import RealizedFiles
from testbed.histories import daily_returns, minute_prices


def scored(draw: Any, draws: int, kind: str, hurst: float) -> dict[str, Any]:
    table = fitted_draws(draw, np.random.default_rng(SEED).spawn(draws), kind)
    chosen = {name: table[name].mode()[0] for name in ("period", "sampling") if name in table}
    return (
        {"draws": draws}
        | chosen
        | accuracy(table, hurst)
        | {"called rough": percent(table["verdict"] == "rough")}
    )


def intraday(report: Report) -> None:
    cases: dict[str, tuple[int, dict[str, Any]]] = {
        "minute bars; volatility moves all night": (400, {}),
        "volatility stands still at night": (200, {"night": 0}),
        "a night moves it as two hours do": (200, {"night": 120}),
        "a spread of two minutes' moves": (200, {"spread": 2}),
        "15-minute bars": (200, {"minutes": 15}),
    }
    rows = [
        {"prices": name, "H": str(hurst)}
        | scored(
            partial(minute_prices, hurst, SCALES[hurst], 250, **options),
            report.size(draws, 1),
            "prices",
            hurst,
        )
        for name, (draws, options) in cases.items()
        for hurst in report.size([0.1, 0.3, 0.5], [0.1])
    ]
    report.heading("A year of intraday prices")
    report.say("""
        250 days from 09:30 to 16:00, with a time-of-day pattern and a jump each night. Log volatility is fractional
        Brownian motion, with the scales of [the guide](estimators.md) over a trading day. The period and the length of
        a return are the ones chosen most often. Bounce and long bars cost precision, and the interval widens to
        match.""")
    report.table(rows)
    path = Path(os.environ.get("ROUGHSTATS_DATA", ".")).parent / "samples" / "spx_15min_2008_2020.csv.gz"
    if path.exists():
        source = RealizedFiles(path, by_the_minute=True)
        daily, within = survey(subjects_of(source, source.symbols), SurveyPlan({"whittle": WHITTLE}, {}))[
            0
        ].fits.values()
        report.say(f"""
            On 15-minute bars of the S&P 500, 2008 to 2020, days give {described(daily)}, and periods of {within.period}
            give {described(within)}: an interval {within.std_error / daily.std_error:.2f} times as wide.""")


def described(fit: rs.HurstEstimate) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(fit.hurst, *fit.conf_int())


def heston_returns(rng: np.random.Generator) -> np.ndarray:
    model = rs.Heston(v0=0.04, theta=0.04, kappa=3, nu=0.4, rho=-0.7)
    return np.diff(np.log(rs.simulate(model, 20, 8 * 5040, rng=rng).spot[0, ::8]))


def closes(report: Report) -> None:
    draws, rows = report.size(400, 2), []
    for hurst, scale, reversion in report.size(
        [(0.05, 0.4, 0), (0.1, 0.3, 0), (0.3, 0.1, 0), (0.5, 0.05, 0), (0.5, 0.11, 0.02)], [(0.1, 0.3, 0)]
    ):
        for days, leverage, tail in ((2500, 0.0, None), (5000, -0.7, None), (5000, -0.7, 4)):
            draw = partial(
                daily_returns, hurst, scale, days, reversion=reversion, leverage=leverage, tail=tail
            )
            labels = {"H": hurst, "mean reversion": reversion, "days": days, "leverage": leverage}
            rows.append(
                {name: str(value) for name, value in labels.items()}
                | {"tails": f"t({tail})" if tail else "normal"}
                | scored(draw, draws, "returns", hurst)
            )
    heston = {"H": "Heston", "mean reversion": "0.012", "days": "5040", "leverage": "-0.7", "tails": "normal"}
    rows.append(heston | scored(heston_returns, draws, "returns", 0.5))
    real = [rs.estimate_hurst(pd.Series(index.load()["Close"]), kind="prices") for index in (sp500, nasdaq)]
    report.heading("Closes alone")
    report.table(rows)
    report.say(f"""
        The intervals cover, because they are wide: twenty years of closes seldom settle whether volatility is rough,
        and the estimate leans toward the middle of its interval. The closes of 1999 to 2018 give {described(real[0])}
        for the S&P 500, and {described(real[1])} for the Nasdaq.""")


def build(report: Report) -> None:
    report.heading("H from prices", 1)
    report.say("""
        **A year of minute bars tells about as much as ten years of daily realized variance. Closes alone tell little,
        and their interval says so.** The width is the median 95% interval's.""")
    intraday(report)
    closes(report)
