"""A known surface, quoted as a European or an American chain."""

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.special import ndtr

TODAY = pd.Timestamp("2024-01-08")


def smile(log_moneyness, maturity, level=0.2):
    scaled = np.tanh(log_moneyness / (3 * level * np.sqrt(maturity)))
    return level * (1 - 0.4 * scaled + 0.3 * scaled**2)


def chain(spot=450.0, rate=0.04, dividend=0.01, level=0.2, days=(32, 95, 186, 368), strikes=17, today=TODAY):
    """Quoted at the close, with a spread of a hundredth of each option's time value."""
    rows = pd.MultiIndex.from_product(
        [days, np.linspace(-2, 1.5, strikes), ["C", "P"]], names=["days", "z", "type"]
    )
    rows = rows.to_frame(index=False)
    years = rows["days"] / 365
    forward = spot * np.exp((rate - dividend) * years)
    strike = (spot * np.exp(rows["z"] * level * np.sqrt(years))).round(2)
    vol = smile(np.log(strike / forward), years, level)
    sign, deviation = np.where(rows["type"] == "C", 1, -1), vol * np.sqrt(years)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    price = (
        sign * np.exp(-rate * years) * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    )
    half = 0.005 * (price - np.exp(-rate * years) * np.maximum(sign * (forward - strike), 0))
    expiry = today + pd.to_timedelta(rows["days"], unit="D")
    terms = {"date": today, "expiry": expiry, "days": rows["days"], "strike": strike, "type": rows["type"]}
    return pd.DataFrame(
        terms | {"bid": price - half, "ask": price + half, "iv": vol, "forward": forward, "spot": spot}
    )


def american_price(kind, strike, days, vol, spot, rate, dividend, cash=(), grid=300):
    """By QuantLib's finite differences. `cash` holds (day, amount) of dividends."""
    today = ql.Settings.instance().evaluationDate = ql.Date(8, 1, 2024)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
        for each in (dividend, rate)
    ]
    flat = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), vol, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, flat)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "C" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + int(days)))
    if cash:
        paid = ql.DividendVector([today + day for day, _ in cash], [amount for _, amount in cash])
        escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
        engine = ql.FdBlackScholesVanillaEngine(
            process, paid, grid, grid, 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), escrowed
        )
    else:
        engine = ql.QdFpAmericanEngine(process)
    option.setPricingEngine(engine)
    return option.NPV()


def american_chain(rate=0.05, dividend=0.015, cash=(), **terms):
    rows = chain(rate=rate, dividend=dividend, **terms)
    prices = np.array(
        [
            american_price(*row, rate, dividend, cash)
            for row in rows[["type", "strike", "days", "iv", "spot"]].to_numpy()
        ]
    )
    return rows.assign(bid=0.995 * prices, ask=1.005 * prices)


def worst_error(surface, rows):
    """In volatility, over the quotes that were read, each against its own row of the chain."""
    quotes = surface.quotes.assign(
        days=(365 * surface.quotes["maturity"]).round(), strike=surface.quotes["strike"].round(2)
    )
    truth = rows.drop_duplicates(["days", "strike"])[["days", "strike", "iv"]]
    matched = quotes.merge(truth.astype({"days": float}), on=["days", "strike"])
    return (
        np.abs(matched["mid_vol"] - matched["iv"]).max()
        if len(matched) == len(quotes) >= len(truth) / 2
        else np.inf
    )
