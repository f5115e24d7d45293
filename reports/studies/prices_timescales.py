"""H from prices: the bands and the test of `compare_timescales`, and the realized kernel."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import SEED, Report
from testbed.prices import HESTON_MODELS, model_prices

_SEED_OFFSET = 10_000  # keeps the bands' random numbers apart from the data's


def against_two_models(truth: str, wrong: str, days: int, histories: int, seed: int) -> dict[str, Any]:
    prices = model_prices(HESTON_MODELS[truth], days, seed)
    models = {"own": HESTON_MODELS[truth], "wrong": HESTON_MODELS[wrong]}
    scales = rs.compare_timescales(
        prices, models, histories=histories, rng=seed + _SEED_OFFSET, workers=1, progress=False
    )
    row = {"reliable": scales.reliable}
    for label in models:
        row[f"{label} inside"] = 1 - scales.table.loc[label, "outside"].mean()
        row[f"{label} rejected"] = scales.p_values.get(label, 1.0) <= 0.05
    return row


def bands(report: Report) -> None:
    draws, days, histories = report.size((50, 250, 99), (1, 8, 39))
    rows = []
    for truth, wrong in (("heston", "rough"), ("lifted", "heston"), ("rough", "heston")):
        found = over_draws(partial(against_two_models, truth, wrong, days, histories), draws)
        rows.append(
            {
                "prices from": truth,
                "reliable": percent(found["reliable"]),
                "points inside the true model's band": percent(found["own inside"]),
                "draws with 85% inside": percent(found["own inside"] >= 0.85),
                "true model rejected": percent(found["own rejected"]),
                "wrong model": wrong,
                "points inside the wrong model's band": percent(found["wrong inside"]),
                "wrong model rejected": percent(found["wrong rejected"]),
            }
        )
    report.heading("Data and models by timescale")
    report.table(rows)
    report.say(f"""
        Each row has {draws} replications of {days} days of one-minute prices, simulated from the model in the first
        column. [`compare_timescales`](../docs/timescales.md#data-and-models-side-by-side), with its default settings,
        compares these prices with the true model and with a wrong model. All the models are [Heston
        models](../docs/models.md#the-heston-family), with v0 = theta = 0.05, kappa = 0.3, nu = 0.1 and rho = -0.7.
        The rough and lifted models have H = 0.1.

        A "point" is the estimate of H by one method at one period. The table gives the share of points that lie
        inside each model's 95% band, and how often the test of the whole curve rejects each model at the 5% level.
        "Draws with 85% inside" is the share of replications in which at least 85% of the points lie inside the true
        model's band. Neighbouring points are correlated, so a single replication can fall outside that band at
        several points.""")


def kernel(report: Report) -> None:
    days = report.size(200, 2)
    rows = []
    for step, count in (("1s", 23_400), ("1min", 390)):
        for noise_ratio in (0.0, 0.001, 0.01):
            rng = np.random.default_rng(SEED)
            logs = rng.normal(0, 0.01 / math.sqrt(count), (days, count + 1)).cumsum(axis=1)
            logs += rng.normal(0, 0.01 * math.sqrt(noise_ratio), logs.shape)
            opens = pd.bdate_range("2024-01-02 09:30", periods=days, normalize=False).to_numpy()
            times = opens[:, np.newaxis] + np.arange(count + 1) * pd.Timedelta(step).to_numpy()
            prices = pd.Series(np.exp(logs.ravel()), times.ravel())
            errors = rs.realized_variance(prices, sampling=step, measure="kernel") / 0.01**2 - 1
            rows.append(
                {
                    "returns": step,
                    "noise ratio": f"{noise_ratio:g}",
                    "bias": errors.mean(),
                    "standard deviation": errors.std(),
                }
            )
    report.heading("The realized kernel")
    report.table(rows, ".1%")
    report.say(f"""
        The table gives the bias and the standard deviation of the realized kernel, relative to the true daily
        variance. Each row has {days} simulated days of 6.5 hours with constant volatility. Independent noise is
        added to each log price, and the "noise ratio" is the variance of that noise divided by the daily variance.
        The kernel's bandwidth is chosen to minimize the mean squared error, so some bias remains.""")
