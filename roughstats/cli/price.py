"""`roughstats price`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FloatArray
from roughstats.cli.greek_table import WithGreeks, call_greeks, show_greeks
from roughstats.cli.model_options import ModelOptions
from roughstats.cli.printing import AsJson, say_last, say_notes, show, show_json, show_table, wants_details
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.vix_table import OnVix, price_vix
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.models.base import Model

_USUAL_SPOT = 100.0


def price(
    *,
    parameters: ModelOptions,
    vix: OnVix = False,
    maturities: Annotated[str, typer.Option(help="In years, or with d, w, m or y.")] = "1w,1m,3m,6m,1y,2y",
    strikes: Annotated[
        str | None,
        typer.Option(help="In the spot's units, as in 95,100. [default: -3 to 1.5 standard deviations]"),
    ] = None,
    spot: Annotated[
        float | None, typer.Option(help="The underlying's price. [default: a fit's market, or 100]")
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(help="The interest rate, continuous, as a decimal. [default: a fit's, or 0]"),
    ] = None,
    dividend: Annotated[float | None, typer.Option(help="The dividend yield, likewise.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            help="The error allowed in implied volatility. [default: 1e-6, or a simulated family's own]"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="For a model that is priced by simulation.")] = 0,
    greeks: WithGreeks = False,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
) -> None:
    """Price a surface of European options, and draw its smiles and skew."""
    import numpy as np
    import pandas as pd

    import roughstats as rs
    from roughstats._arguments import checks
    from roughstats._results.base import counted, plain
    from roughstats.data.options.rows import YEARS
    from roughstats.figures import smiles
    from roughstats.models.wording import family_label
    from roughstats.pricing.arguments import maturities_of
    from roughstats.pricing.choice import pricer_for

    check_files(output, plot, [parameters.fit])
    times = np.unique(maturities_of(_listed("--maturities", maturities, YEARS | {"": 1})))
    forwards, discounts = _market(parameters.fit, times, spot, rate, dividend)
    model = parameters.build()
    engine: dict[str, Any] = {"rng": seed} | ({} if tolerance is None else {"tolerance": tolerance})
    if vix:
        if greeks:
            raise InputError("--greeks is for options on the spot. Leave out --vix, or --greeks.")
        if spot not in (None, _USUAL_SPOT) or dividend:
            raise InputError(
                "The model sets VIX's futures itself. With --vix, leave out --spot and --dividend."
            )
        levels = None if strikes is None else _listed("--strikes", strikes, {"": 1})
        price_vix(model, times, levels, discounts, engine, output, plot, as_json)
        return
    skews = pd.Series(rs.atm_skew(model, times, **engine), index=times)
    if strikes is None:
        deviations = np.sqrt(pricer_for(model).total_variances(times))
        grid = forwards[:, None] * np.exp(
            np.outer(deviations, np.linspace(-3, 1.5, 19 if output or plot else 7))
        )
    else:
        grid = np.tile(
            checks.numbers("--strikes", _listed("--strikes", strikes, {"": 1}), 0, ends="()"),
            (len(times), 1),
        )
    columns = {"maturity": times, "forward": forwards, "discount": discounts}
    table = (
        pd.DataFrame(columns).loc[np.repeat(np.arange(len(times)), grid.shape[1])].assign(strike=grid.ravel())
    )
    table = _priced(model, table, engine)
    if greeks:
        sensitivities = call_greeks(model, table, engine)
        if output or as_json:
            table = table.assign(**sensitivities.drop(columns="price"))

    if output:
        save_table(table, output)
    if plot:
        save_figure(smiles.surface(table, "implied_vol", skews), plot)
    if as_json:
        skew_rows = skews.rename_axis("maturity").to_frame("skew")
        show_json(plain({"model": model.to_dict(), "quotes": table, "atm_skew": skew_rows}))
    elif not output:
        listed = ", ".join(f"{skew:.4f} ({smiles.tenor(time)})" for time, skew in skews.items())
        show(
            f"Prices of {counted(len(table), 'strike')} under {family_label(model)}. At-the-money skew: {listed}.\n"
        )
        shown = table if wants_details() else table.drop(columns="discount")
        show_table(shown.map("{:.6g}".format))
        if greeks:
            show_greeks(sensitivities)


def _market(
    saved: Path | None, times: FloatArray, spot: float | None, rate: float | None, dividend: float | None
) -> tuple[FloatArray, FloatArray]:
    """Forwards and discount factors: a saved fit's own, unless the user gives any of the market."""
    import numpy as np

    from roughstats._arguments import checks
    from roughstats.calibration.result import load_fit
    from roughstats.models.loading import read_record
    from roughstats.pricing.arguments import checked_rate

    if (
        saved
        and (spot, rate, dividend) == (None, None, None)
        and read_record(saved)["format"] == "roughstats-fit"
    ):
        fit = load_fit(saved)
        quoted = fit.market if fit.market is not None else fit.quotes
        if "forward" in quoted and (quoted["forward"] != 1).any():  # a surface by moneyness alone has none
            say_last("Forwards and discount factors are those of the fit's market.")
            if (quoted["discount"] == 1).all():
                say_notes(
                    [
                        "That market has no rates, so prices are not discounted unless you give --spot and --rate."
                    ]
                )
            return fit.forward(times), fit.discount(times)
    level = checks.number("--spot", _USUAL_SPOT if spot is None else spot, 0, ends="()")
    interest = checked_rate("--rate", rate or 0.0)
    drift = interest - checked_rate("--dividend", dividend or 0.0)
    return level * np.exp(drift * times), np.exp(-interest * times)


def _priced(model: "Model", table: "pd.DataFrame", engine: dict[str, Any]) -> "pd.DataFrame":
    import numpy as np

    import roughstats as rs

    k = np.log(table["strike"] / table["forward"]).round(14) + 0.0
    strike, maturity, forward, discount = table[["strike", "maturity", "forward", "discount"]].to_numpy().T
    calls, puts = rs.price(model, strike, maturity, forward, discount, [["call"], ["put"]], **engine)
    volatilities = rs.implied_vol(model, k, table["maturity"], **engine)
    return table.assign(log_moneyness=k, call=calls, put=puts, implied_vol=volatilities)


def _listed(option: str, text: str, units: dict[str, float]) -> list[float]:
    items = [re.fullmatch(r"(.*?)([a-z]?)", item) for item in text.lower().replace(",", " ").split()]
    try:
        return [float(item[1]) * units[item[2]] for item in items if item] or [float(text)]
    except (KeyError, ValueError):
        raise InputError(f"Cannot read {option} {text!r}. Give numbers separated by commas.") from None
