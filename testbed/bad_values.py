"""Simulated files with one kind of bad value planted in them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.histories import log_volatility, minute_prices

OF_PRICES = ["100 times", "pounds for pence", "split", "bad ticks", "filler", "units"]
KINDS = {
    "bars": OF_PRICES,
    "closes": OF_PRICES,
    "minute prices": OF_PRICES,
    "realized variance": ["100 times", "a price 100 times", "three days", "filler", "units"],
}


class Planted(NamedTuple):
    clean: pd.DataFrame
    spoiled: pd.DataFrame
    dates: pd.DatetimeIndex


def clean_data(data, rng, days=2000):
    if data == "minute prices":
        return minute_prices(0.1, 0.25, 150, rng).rename_axis("time").to_frame()
    logs = log_volatility(0.1, 0.28, days, 39, rng, reversion=0.005)
    moves = 0.01 / np.sqrt(39) * np.exp(logs - logs.mean()) * rng.standard_normal(logs.shape)
    prices = 40 * np.exp(np.cumsum(moves).reshape(moves.shape))
    columns = {
        "realized variance": {"rv": np.square(moves).sum(axis=1)},
        "closes": {"Close": prices[:, -1]},
        "bars": {
            "Open": prices[:, 0],
            "High": prices.max(axis=1),
            "Low": prices.min(axis=1),
            "Close": prices[:, -1],
        },
    }
    return pd.DataFrame(columns[data], pd.bdate_range("2010-01-04", periods=days, name="Date"))


def planted(data, kind, seed):
    rng = np.random.default_rng(seed)
    clean = clean_data(data, rng)
    values, size = clean.to_numpy(copy=True), len(clean)
    a_day = 391 if data == "minute prices" else 1
    row, column = (
        int(rng.integers(size // 10, size - size // 10)),
        int(rng.integers(1, 4)) if data == "bars" else 0,
    )
    opening = row // a_day * a_day
    rows = [row]
    if kind in ("100 times", "a price 100 times", "filler"):
        spoiled = {
            "100 times": 100 * values[row, column],
            "a price 100 times": 2 * np.log(100) ** 2,
            "filler": 999,
        }
        values[row, column] = spoiled[kind]
    elif kind in ("pounds for pence", "three days"):
        values[opening : opening + 3 * a_day] /= 100 if kind == "pounds for pence" else 1e4
        rows = [opening]
    elif kind == "split":
        values[opening:] /= rng.choice([2, 3, 4, 10])
        rows = [opening]
    elif kind == "units":
        values[opening:] *= rng.choice([100, 252, 1e4]) if data == "realized variance" else 100
        rows = [opening]
    else:
        rows = [row - size // 20, row, row + size // 20]
        values[rows, column] *= np.exp(rng.choice([-1, 1], 3) * (0.05 if data == "minute prices" else 0.4))
    return Planted(clean, pd.DataFrame(values, clean.index, clean.columns), clean.index[rows])


def named_days(series):
    return {
        date[:10]
        for note in series.attrs["notes"]
        if getattr(note, "kind", "") == "bad values"
        for date in note.figures["dates"]
    }
