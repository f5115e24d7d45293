"""Known chains under meaningless headers, in random order among decoys."""

import string
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import roughstats as rs
from testbed.advice import remedies
from testbed.chains import TODAY, smile

LAYOUTS = ["long", "long", "long", "side by side", "calls", "volatilities"]
TYPES = [("C", "P"), (1, -1), (0, 1), ("Kauf", "Verkauf"), ("achat", "vente"), (True, False)]


class Unnamed(NamedTuple):
    """`lacks` has the options for what the file does not hold, and `columns` what each header stands for."""

    frame: pd.DataFrame
    lacks: dict
    level: float
    spot: float
    carry: float
    columns: dict

    def is_right(self, surface):
        """Forwards within 0.2%, and volatilities near the money within 0.4 points, or a fiftieth."""
        quotes = surface.quotes
        k, years = quotes["log_moneyness"], quotes["maturity"]
        near = k.abs() < 1.5 * self.level * np.sqrt(years)
        misses = (quotes["mid_vol"] - smile(k, years, self.level)).abs()[near]
        forwards = quotes["forward"] / (self.spot * np.exp(self.carry * years)) - 1
        return misses.quantile(0.9) < max(0.004, self.level / 50) and forwards.abs().max() < 0.002


def black(sign, strike, forward, years, vol, rate):
    deviation = vol * np.sqrt(years)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    d2 = d1 - deviation
    return sign * np.exp(-rate * years) * (forward * ndtr(sign * d1) - strike * ndtr(sign * d2)), d1, d2


def quoted(spot, rate, level, rng):
    days = np.sort(
        rng.choice([18, 32, 46, 60, 95, 123, 186, 277, 368, 550], rng.integers(3, 7), replace=False)
    )
    step = 10 ** np.floor(np.log10(spot * level / 12)) * rng.choice([1, 2])
    rows = []
    for each in days:
        low, high = spot * np.exp(np.array([-2.2, 1.8]) * level * np.sqrt(each / 365))
        strikes = np.arange(np.ceil(low / step), high / step)
        strikes = step * strikes[:: len(strikes) // 25 + 1]
        rows += [(each, round(strike, 6), sign) for strike in strikes for sign in (1, -1)]
    rows = pd.DataFrame(rows, columns=["days", "strike", "sign"])
    years, forward = rows["days"] / 365, spot * np.exp(rate * rows["days"] / 365)
    strike, sign = rows["strike"], rows["sign"]
    vol = smile(np.log(strike / forward), years, level)
    price, d1, d2 = black(sign, strike, forward, years, vol, rate)
    digits = int(6 - np.ceil(np.log10(spot)))
    half = spot * level * 2e-4 + 0.004 * price * rng.uniform(0.5, 1.5, len(rows))
    density = np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)
    model_vol = rng.choice([0.9, 1.0, 1.1]) * (level + rng.choice([0, 0.7]) * (vol - level))
    return rows.assign(
        years=years.round(6),
        expiry=(TODAY + pd.to_timedelta(rows["days"], unit="D")).dt.strftime("%Y-%m-%d"),
        bid=(price - half).clip(lower=0).round(digits),
        ask=(price + half).round(digits),
        price=price.round(digits),
        iv=(vol * rng.choice([1, 100])).round(5),
        delta=sign * ndtr(sign * d1),
        gamma=density / (spot * vol * np.sqrt(years)),
        vega=spot * density * np.sqrt(years) / 100,
        theta=-spot * density * vol / np.sqrt(years) / 730,
        rho=sign * strike * years * ndtr(sign * d2) / 100,
        volume=rng.poisson(300 * density) * rng.integers(0, 5, len(rows)),
        interest=rng.integers(0, 20_000, len(rows)),
        model=black(sign, strike, forward, years, model_vol, rate)[0].round(rng.choice([digits, 12])),
        intrinsic=np.maximum(sign * (spot - strike), 0),
        in_the_money=sign * (spot - strike) > 0,
        last=(price * rng.lognormal(0, 0.08, len(rows))).round(digits),
        change=rng.normal(0, 0.1 * price).round(digits),
        spot=spot,
        forward=forward.round(digits),
        rate=rate,
        moneyness=(strike / spot).round(4),
    )


def unnamed_chain(seed):
    rng = np.random.default_rng(seed)
    spot, rate, level = (
        rng.choice([1.13, 27.4, 191.5, 4533.2]),
        rng.choice([0.01, 0.045]),
        rng.choice([0.1, 0.2, 0.5]),
    )
    rows, layout, lacks = quoted(spot, rate, level, rng), rng.choice(LAYOUTS), {}
    rows["date"] = f"{TODAY:%Y-%m-%d}"
    terms = [["expiry", "date"], ["expiry"], ["days"], ["years"], ["expiry", "days"]][rng.integers(5)]
    if terms == ["expiry"]:
        lacks["date"] = TODAY
    quotes = ["iv"] if layout == "volatilities" else ["bid", "ask"] if rng.random() < 0.7 else ["price"]
    pool = [
        "delta",
        "gamma",
        "vega",
        "theta",
        "rho",
        "volume",
        "interest",
        "intrinsic",
        "in_the_money",
        "change",
    ]
    pool += ["moneyness", "spot", "forward", "rate"]
    if layout != "volatilities":
        pool += ["model", "iv", *(["last", "price"] if "bid" in quotes else [])]
    own = [*quotes, *map(str, rng.choice(pool, rng.integers(2, 7), replace=False))]
    shared = [*terms, "strike", *(name for name in ("moneyness", "spot", "forward", "rate") if name in own)]
    own = [name for name in own if name not in shared]
    calls, puts = (rows[rows["sign"] == sign].reset_index(drop=True) for sign in (1, -1))
    if layout == "long":
        labels = dict(zip((1, -1), TYPES[rng.integers(len(TYPES))], strict=True))
        frame = rows[shared + own].assign(kind=rows["sign"].map(labels))
    elif layout == "side by side":
        frame = pd.concat([calls[shared + own], puts[own].add_prefix("put ")], axis=1)
    else:
        frame = calls[shared + own]
        lacks |= {} if {"spot", "forward"} & set(shared) else {"spot": spot}
        lacks |= {} if "rate" in shared and layout == "calls" else {"rate": rate}
    frame = frame[rng.permutation(frame.columns)]
    frame = frame.sample(frac=1, random_state=seed) if rng.random() < 0.5 else frame
    names = (
        [f"x{place}" for place in range(26)]
        if rng.random() < 0.7
        else rng.permutation(list(string.ascii_lowercase))
    )
    columns = dict(zip(map(str, names), frame.columns, strict=False))
    return Unnamed(frame.set_axis(list(columns), axis=1), lacks, level, spot, rate, columns)


def outcome(chain, path):
    """Each piece of advice is followed as it is printed."""
    chain.frame.to_csv(path, index=False)
    try:
        return "read rightly" if chain.is_right(rs.read_options(path, **chain.lacks)) else "misread"
    except rs.InputError as error:
        advice = remedies(error)
    if not advice:
        return "asks for the columns, and offers none"
    try:
        right = [chain.is_right(rs.read_options(path, **chain.lacks | each)) for each in advice]
    except rs.InputError:
        return "offers a reading that fails"
    if all(right):
        return "asks, and each reading offered is right"
    models = {name for name, column in chain.columns.items() if column.endswith("model")}
    if any(right) and all(
        is_right or models & set(each["columns"].values())
        for is_right, each in zip(right, advice, strict=True)
    ):
        return "asks whether the market's prices or a model's are meant"
    return "offers a wrong reading"
