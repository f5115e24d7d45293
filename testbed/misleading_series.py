"""Well-formed histories with misleading columns added, and how the readers fare on them."""

import numpy as np
import pandas as pd

import roughstats as rs
from testbed.advice import outcomes
from testbed.markets import market, parkinson, same_series

OHLC = ["open", "high", "low", "close"]


def layouts(bars):
    """Each layout's columns, with the variance that it should give."""
    returns = np.log(bars["close"]).diff()
    squares = returns[1:] ** 2
    return {
        "a named measure": ({"rv5": bars["rv"]}, bars["rv"]),
        "a named volatility": ({"Volatility": 100 * np.sqrt(252 * bars["rv"])}, bars["rv"]),
        "an unnamed measure": ({"ACME": bars["rv"]}, bars["rv"]),
        "bars": ({role.title(): bars[role] for role in OHLC}, parkinson(bars)),
        "bars with a prefix": ({f"ETF{role.title()}": bars[role] for role in OHLC}, parkinson(bars)),
        "unnamed bars": ({f"x{place}": bars[role] for place, role in enumerate(OHLC)}, parkinson(bars)),
        "closes": ({"Close": bars["close"]}, squares),
        "unnamed closes": ({"ACME": bars["close"]}, squares),
        "returns": ({"ret": returns}, squares),
    }


def misleading_columns(bars, rng, has_closes):
    """Each kind's values, with the headers that it may have. The previous close comes only beside a close."""
    days = bars.index
    columns = {
        "weekday": (days.day_of_week + 1, ["dow", "wd", "code"]),
        "weekday's name": (days.day_name(), ["name", "Day", "Type"]),
        "day of the month": (days.day, ["dom", "no"]),
        "month": (days.month, ["mth", "index"]),
        "years to a roll": (((days + pd.offsets.QuarterEnd()) - days).days / 365, ["ttm", "roll"]),
        "settlement": (days + pd.offsets.BDay(2), ["Settlement", "Value dt"]),
        "last dividend": (days - pd.offsets.QuarterBegin(), ["Ex-dividend", "Timestamp"]),
        "download": (np.full(len(days), "2024-05-01"), ["Downloaded", "Datetime"]),
        "a large measurement": (rng.uniform(1e9, 1.5e9, len(days)).round(), ["ts", "epoch"]),
        "a small measurement": (rng.uniform(1, 50, len(days)).round(2), ["time", "hour"]),
        "noise": (rng.lognormal(-1.5, 0.5, len(days)), ["score", "w"]),
    }
    if has_closes:
        columns["previous close"] = (bars["close"].shift(), ["ETFPreClose", "Prev Close", "yday", "REF"])
    return columns


def misleading_series(seed):
    """A table in one layout with one to three misleading columns, in any order, and the variance that it holds."""
    rng = np.random.default_rng(seed)
    bars = market(int(rng.choice([150, 400])), rng, price=rng.choice([1.3, 50, 4000]))
    forms = layouts(bars)
    layout = str(rng.choice(list(forms)))
    columns, truth = forms[layout]
    extras = misleading_columns(bars, rng, has_closes="bars" in layout or "closes" in layout)
    frame = pd.DataFrame({str(rng.choice(["Date", "Trade date"])): bars.index} | columns)
    for kind in rng.choice(list(extras), rng.integers(1, 4), replace=False):
        values, headers = extras[kind]
        frame[str(rng.choice(headers))] = np.asarray(values)
    return frame[rng.permutation(frame.columns)][:: rng.choice([1, -1])], truth


def outcome(seed, path):
    """Return "right", "asks" if some advice leads to the right series, "dead end" if none does, or "misread"."""
    frame, truth = misleading_series(seed)
    frame.to_csv(path, index=False)
    try:
        return "right" if same_series(rs.read_realized(path), truth) else "misread"
    except rs.InputError as error:
        if not any(remedy.options for remedy in error.remedies):
            return "dead end"
    found = outcomes(rs.read_realized, path, depth=2)
    return "asks" if any(same_series(each, truth) for each in found) else "dead end"
