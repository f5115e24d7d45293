"""Write a small SIMULATED example of each input layout. No market data went into them.

Run it as `python datasets/generate.py [FOLDER]`. The tests read the examples back against the truth here.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import roughstats as rs

HISTORY = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, theta=0.03)
OPTION_MODEL = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
SURFACE_MODEL = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.0, nu=0.15, rho=-0.7)
SPOT, RATE, DIVIDEND = 2800.0, 0.025, 0.02
DAY_BEFORE, QUOTE_DATE = pd.to_datetime(["2014-05-08", "2014-05-09"])
EXPIRIES = pd.to_datetime(["2014-06-20", "2014-09-19", "2015-01-16"])


def csv(frame: pd.DataFrame, **options: object) -> str:
    return frame.to_csv(**{"index": False, "float_format": "%.8g", "lineterminator": "\n"} | options)


def realized() -> pd.DataFrame:
    values = rs.simulate_realized(HISTORY, 120, 2, rng=0).to_numpy()
    return pd.DataFrame(values, pd.bdate_range("2020-01-06", periods=120, name="date"), ["SIMA", "SIMB"])


def bars(days: int, minutes: int) -> pd.DataFrame:
    """Round the clock on weekdays, from a Thursday."""
    each_day = 1440 // minutes
    spot = 100 * rs.simulate(HISTORY, days / 252, 6 * each_day * days, rng=1).spot[0]
    ticks = np.column_stack([spot[:-1].reshape(-1, 6), spot[6::6]])
    starts = pd.bdate_range("2020-01-09", periods=days).to_numpy()[:, None] + np.arange(
        each_day
    ) * np.timedelta64(minutes, "m")
    columns = {
        "open": ticks[:, 0],
        "high": ticks.max(axis=1),
        "low": ticks.min(axis=1),
        "close": ticks[:, -1],
    }
    return pd.DataFrame(columns, pd.DatetimeIndex(starts.ravel(), name="date"))


def chain(quoted_at: str = "16:00", settled_at: str = "09:30") -> pd.DataFrame:
    """A row for each expiry and strike, with both sides."""
    rows = pd.MultiIndex.from_product(
        [EXPIRIES, np.arange(2450, 3001, 50)], names=["expiry", "strike"]
    ).to_frame(index=False)
    seconds = (
        rows["expiry"] + pd.Timedelta(f"{settled_at}:00") - QUOTE_DATE - pd.Timedelta(f"{quoted_at}:00")
    ).dt.total_seconds()
    rows["maturity"] = time = seconds / (365 * 86_400)
    rows["forward"] = SPOT * np.exp((RATE - DIVIDEND) * time)
    rows["vol"] = rs.implied_vol(OPTION_MODEL, np.log(rows["strike"] / rows["forward"]), time)
    for kind in ("call", "put"):
        price = rs.black_price(rows["vol"], rows["strike"], time, rows["forward"], np.exp(-RATE * time), kind)
        rows[f"{kind}_bid"], rows[f"{kind}_ask"] = (price - 0.05).round(3), (price + 0.05).round(3)
    return rows


def long_chain(**times: str) -> pd.DataFrame:
    wide = chain(**times)
    return pd.concat(
        [
            wide.assign(kind=kind[0].upper(), bid=wide[f"{kind}_bid"], ask=wide[f"{kind}_ask"])
            for kind in ("call", "put")
        ]
    )


def realized_files() -> dict[str, str]:
    wide = realized()
    long = (
        wide.rename_axis(columns="symbol")
        .unstack()
        .rename("rv5")
        .reset_index()
        .assign(rk=lambda rows: 1.1 * rows["rv5"])
    )
    old = pd.DataFrame(
        {
            f"{symbol}.{name}": scale * wide[symbol]
            for symbol in wide
            for name, scale in (("rk", 1.1), ("rv", 1))
        }
    )
    titles = ",Simulated A,,Simulated B,\n" + ",Realized Kernel,Realized Variance (5-minute)" * 2 + "\n"
    volatility = pd.DataFrame(
        {"Symbol": "SIMA", "Date": wide.index, "Volatility": np.sqrt(252 * wide["SIMA"].to_numpy())}
    )
    return {
        "realized_wide": csv(wide.reset_index()),
        "realized_volare": csv(
            long.assign(asset_type="stock")[["date", "symbol", "asset_type", "rv5", "rk"]]
        ),
        "realized_oxford_man_v02": titles
        + csv(old.rename_axis("DateID").reset_index(), date_format="%Y%m%d"),
        "realized_oxford_man_v03": csv(
            long[["date", "symbol", "rk", "rv5"]],
            header=["", "Symbol", "rk_th2", "rv5"],
            date_format="%F 00:00:00+01:00",
        ),
        "realized_risk_lab": csv(
            pd.concat(
                [volatility.assign(Type="QMLE-Trade"), volatility.assign(Type="QMLE-Quote", Volatility=0.2)]
            )
        ),
        "realized_logs": csv(np.log(wide["SIMA"]).rename("log_rv").reset_index()),
    }


def price_files() -> dict[str, str]:
    daily, half_hours = bars(120, 1440), bars(4, 30)
    yahoo = "Price,Close,High,Low,Open\nTicker" + ",SIM" * 4 + "\nDate,,,,\n"
    investing = (
        daily[::-1][["close", "open", "high", "low"]].map(lambda price: f"{100 * price:,.4f}").reset_index()
    )
    filled = half_hours.assign(volume=1.0).resample("30min").last()
    filled = filled.apply(
        lambda column: column.fillna(0 if column.name == "volume" else filled["close"].ffill())
    )
    stamped, epochs = half_hours.reset_index(), half_hours.index.as_unit("ms").asi8
    last = half_hours["close"].shift(freq="30min")
    trades = pd.concat([half_hours["open"], last[~last.index.isin(half_hours.index)]]).sort_index()
    return {
        "bars_daily": csv(daily.reset_index()),
        "bars_yahoo": yahoo + csv(daily[["close", "high", "low", "open"]].reset_index(), header=False),
        "bars_investing": csv(
            investing, header=["Date", "Price", "Open", "High", "Low"], date_format="%d/%m/%Y"
        ),
        "prices_dukascopy": csv(
            filled.rename_axis("Gmt time").reset_index(), date_format="%d.%m.%Y %H:%M:%S.000"
        ),
        "prices_histdata": csv(stamped.assign(volume=0), header=False, sep=";", date_format="%Y%m%d %H%M%S"),
        "prices_metatrader": csv(
            stamped.assign(volume=7), header=False, date_format="%Y.%m.%d %H:%M"
        ).replace(" ", ","),
        "prices_binance": csv(
            stamped.assign(date=epochs, volume=3.5, close_time=epochs + 1_799_999), header=False
        ),
        "prices_trades": csv(trades.rename("price").rename_axis("time").reset_index()),
    }


def cboe(stamp: str, expiry_format: str) -> str:
    rows = chain()
    columns = [rows["expiry"].dt.strftime(expiry_format)]
    for kind in ("call", "put"):
        code = (
            "SPX"
            + rows["expiry"].dt.strftime("%y%m%d")
            + kind[0].upper()
            + rows["strike"].map("{:05}000".format)
        )
        columns += [rows["strike"]] * (kind == "put") + [
            code,
            0 * rows["vol"],
            rows[f"{kind}_bid"],
            rows[f"{kind}_ask"],
            0 * rows["vol"],
        ]
    header = [
        "Expiration Date",
        "Calls",
        "Last Sale",
        "Bid",
        "Ask",
        "IV",
        "Strike",
        "Puts",
        "Last Sale",
        "Bid",
        "Ask",
        "IV",
    ]
    return f"Simulated index,{SPOT},0\n{stamp},Bid,0,Ask,0\n" + csv(pd.concat(columns, axis=1), header=header)


def option_files() -> dict[str, str]:
    shop, metrics, closing = long_chain(quoted_at="15:45"), long_chain(), chain(settled_at="16:00")
    sides = {
        f" [{kind[0].upper()}_{side.upper()}]": closing[f"{kind}_{side}"]
        for kind in ("call", "put")
        for side in ("bid", "ask")
    }
    one_day = pd.DataFrame(
        {"[QUOTE_DATE]": QUOTE_DATE, " [EXPIRE_DATE]": closing["expiry"], " [STRIKE]": closing["strike"]}
        | sides
    )
    shares, tenors = np.array([80, 90, 100, 110]), {"1M": 1 / 12, "6M": 0.5, "1Y": 1.0}
    grid = 100 * rs.implied_vol(OPTION_MODEL, np.log(shares / 100), np.array([*tenors.values()])[:, None])
    labels = ["Tenor", *(f"{share}%" for share in shares)]
    metrics["price"], closing["moneyness"] = (
        (metrics["bid"] + metrics["ask"]) / 2,
        closing["strike"] / closing["forward"],
    )
    return {
        "options_cboe": cboe('"Date: May 10, 2014, 8:47 PM EDT"', "%a %b %d %Y"),
        "options_cboe_older": cboe("May 12 2014 @ 04:47 ET", "%m/%d/%Y"),
        "options_datashop": csv(
            pd.DataFrame(
                {
                    "underlying_symbol": "^SPX",
                    "quote_date": QUOTE_DATE,
                    "root": "SPX",
                    "expiration": shop["expiry"],
                    "strike": shop["strike"],
                    "option_type": shop["kind"],
                    "bid_1545": shop["bid"],
                    "ask_1545": shop["ask"],
                    "bid_eod": 2 * shop["bid"],
                    "ask_eod": 2 * shop["ask"],
                }
            )
        ),
        "options_optionmetrics": csv(
            pd.DataFrame(
                {
                    "date": QUOTE_DATE,
                    "exdate": metrics["expiry"] + pd.Timedelta(days=1),
                    "cp_flag": metrics["kind"],
                    "strike_price": 1000 * metrics["strike"],
                    "best_bid": metrics["bid"],
                    "best_offer": metrics["ask"],
                    "am_set_flag": 1,
                }
            ),
            date_format="%Y%m%d",
        ),
        "options_optionsdx": csv(pd.concat([one_day.assign(**{"[QUOTE_DATE]": DAY_BEFORE}), one_day])),
        "options_own_prices": csv(metrics[["maturity", "strike", "kind", "price"]]),
        "options_own_volatilities": csv(closing[["maturity", "moneyness", "vol"]]),
        "options_grid": csv(pd.DataFrame(grid, pd.Index(tenors, name="Tenor")).reset_index(), header=labels),
    }


def surface_files() -> dict[str, str]:
    """Sixty days of surfaces. Each day's model is the day before's, rolled by a random return."""
    rng = np.random.default_rng(0)
    maturities, deviations = np.meshgrid(
        [0.08, 0.25, 0.5, 1.0, 2.0], [-2.5, -1.2, -0.4, 0.4, 1.3], indexing="ij"
    )
    dates = pd.bdate_range("2020-01-06", periods=61)
    model = SURFACE_MODEL
    forward = SPOT
    frames = []
    for date, following in pairwise(dates):
        k = deviations * np.sqrt(model.variance_swap_rate(maturities) * maturities)
        columns = {
            "maturity": maturities,
            "strike": (forward * np.exp(k)).round(),
            "forward": np.full(k.shape, round(forward, 2)),
        }
        volatilities = rs.implied_vol(model, np.log(columns["strike"] / forward), maturities)
        columns["implied_vol"] = (volatilities + rng.normal(0, 2e-4, k.shape)).round(4)
        frames.append(
            pd.DataFrame({"date": date} | {name: values.ravel() for name, values in columns.items()})
        )

        days = (following - date).days
        log_return = rng.normal(0, np.sqrt(model.forward_variance.integral(days / 365)))
        model = model.rolled(log_return, days)
        forward *= np.exp(log_return)
    return {"surfaces": csv(pd.concat(frames))}


def write_examples(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, text in (realized_files() | price_files() | option_files() | surface_files()).items():
        (folder / f"simulated_{name}.csv").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write_examples(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "examples")
