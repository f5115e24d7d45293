"""`roughstats price --vix`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FloatArray
from roughstats.cli.printing import add_notes

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.models.base import Model

OnVix = Annotated[bool, typer.Option("--vix", help="Price VIX futures and options instead, in index points.")]


def vix_table(
    model: "Model",
    times: FloatArray,
    strikes: list[float] | None,
    time_discounts: FloatArray,
    engine: dict[str, Any],
    points: int,
) -> "pd.DataFrame":
    """Return the prices of VIX options.

    By default each maturity has so many `points`, at log-moneyness -0.15 to 0.75.
    """
    import numpy as np
    import pandas as pd

    from roughstats._results.words import counted
    from roughstats.pricing.vix.api import strike_logs, vix_prices

    usual = np.linspace(-0.15, 0.75, points).round(14) + 0.0
    logs, maturities = (
        each.ravel() for each in np.meshgrid(usual if strikes is None else strike_logs(strikes), times)
    )
    found, discounts = (
        vix_prices(model, logs, maturities, relative=strikes is None, **engine),
        np.repeat(time_discounts, len(logs) // len(times)),
    )
    levels = found.futures * np.exp(logs) if strikes is None else np.tile(strikes, len(times))
    table = pd.DataFrame(
        {
            "maturity": maturities,
            "future": found.futures,
            "discount": discounts,
            "strike": levels,
            "log_moneyness": np.log(levels / found.futures).round(14) + 0.0,
            "call": discounts * (found.time_values + np.maximum(found.futures - levels, 0)),
            "put": discounts * (found.time_values + np.maximum(levels - found.futures, 0)),
            "implied_vol": found.volatilities,
        }
    )
    if lost := int(table["implied_vol"].isna().sum()):
        add_notes([f"{counted(lost, 'option has', 'options have')} too little time value for a volatility."])
    return table
