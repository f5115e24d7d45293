"""`roughstats price --vix`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FloatArray
from roughstats.cli.printing import say_last, show, show_json, show_table, wants_details
from roughstats.cli.saving import save_figure, save_table

if TYPE_CHECKING:
    from roughstats.models.base import Model

OnVix = Annotated[bool, typer.Option("--vix", help="Price VIX futures and options instead, in index points.")]


def price_vix(
    model: "Model",
    times: FloatArray,
    strikes: list[float] | None,
    time_discounts: FloatArray,
    engine: dict[str, Any],
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """By default the strikes run from log-moneyness -0.15 to 0.75."""
    import numpy as np
    import pandas as pd

    from roughstats._results.base import counted, plain
    from roughstats.figures import smiles
    from roughstats.models.wording import family_label
    from roughstats.pricing.vix.api import strike_logs, vix_prices

    usual = np.linspace(-0.15, 0.75, 19 if output or plot else 7).round(14) + 0.0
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
        say_last(f"{counted(lost, 'option has', 'options have')} too little time value for a volatility.")
    if output:
        save_table(table, output)
    if plot:
        save_figure(smiles.vix_surface(table), plot)
    if as_json:
        show_json(plain({"model": model.to_dict(), "quotes": table}))
    elif not output:
        futures = table.groupby("maturity")["future"].first().items()
        listed = ", ".join(f"{future:.2f} ({smiles.tenor(time)})" for time, future in futures)
        show(f"VIX futures under {family_label(model)}: {listed}.\n")
        shown = table if wants_details() else table.drop(columns="discount")
        show_table(shown.map("{:.6g}".format))
