"""`roughstats price --vix`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FloatArray
from roughstats.cli.printing import add_notes

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.models.base import Model

OnVix = Annotated[
    bool,
    typer.Option(
        "--vix", help="Price VIX futures and options, in index points, instead of options on the spot."
    ),
]


def vix_table(
    model: "Model",
    times: FloatArray,
    strikes: list[float] | None,
    time_discounts: FloatArray,
    pricer_options: dict[str, Any],
    strike_count: int,
) -> "pd.DataFrame":
    """Return a table of VIX futures and option prices, with a row for each maturity and strike.

    `time_discounts` are the discount factors at the maturities `times`, and `pricer_options` holds the pricer's
    keywords. Without `strikes`, each maturity gets `strike_count` strikes, at log-moneyness -0.15 to 0.75 from its
    future.

    An option with too little time value has NaN as its implied volatility, and a note of the command counts those.
    """
    import numpy as np
    import pandas as pd

    from roughstats._results.words import counted
    from roughstats.pricing.vix.api import strike_logs, vix_prices

    # Rounding makes an at-the-money value exactly zero, and adding zero turns -0.0 into 0.0.
    if strikes is None:
        one_smile = np.linspace(-0.15, 0.75, strike_count).round(14) + 0.0
    else:
        one_smile = strike_logs(strikes)
    log_strikes = np.tile(one_smile, len(times))
    maturities = np.repeat(times, len(one_smile))
    discounts = np.repeat(time_discounts, len(one_smile))

    # The log strikes are relative to each future by default, and are log(strike / 100) for the user's strikes. The
    # result's futures and undiscounted time values are in index points, with an entry for each row.
    prices = vix_prices(model, log_strikes, maturities, relative=strikes is None, **pricer_options)
    if strikes is None:
        strikes_in_points = prices.futures * np.exp(log_strikes)
    else:
        strikes_in_points = np.tile(strikes, len(times))
    table = pd.DataFrame(
        {
            "maturity": maturities,
            "future": prices.futures,
            "discount": discounts,
            "strike": strikes_in_points,
            "log_moneyness": np.log(strikes_in_points / prices.futures).round(14) + 0.0,
            "call": discounts * (prices.time_values + np.maximum(prices.futures - strikes_in_points, 0)),
            "put": discounts * (prices.time_values + np.maximum(strikes_in_points - prices.futures, 0)),
            "implied_vol": prices.volatilities,
        }
    )
    missing = int(table["implied_vol"].isna().sum())
    if missing:
        add_notes(
            [
                f"{counted(missing, 'option has', 'options have')} too little time value for an "
                "implied volatility."
            ]
        )
    return table
