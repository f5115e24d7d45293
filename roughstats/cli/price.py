"""The command `roughstats price`, which prices European options on the spot or on VIX under one model.

`ModelFlags` are the flags that describe the model. Their `build()` returns it with the saved fit that it came from, if
any, and that fit's checks. A market is the forward and the discount factor at each maturity. `check_files` refuses an
output that cannot be written or that is an input, and `emit` prints a result.
"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FloatArray
from roughstats.cli.market import USUAL_SPOT, MarketCurves, market_for
from roughstats.cli.model_options import ModelFlags
from roughstats.cli.printing import AsJson, add_notes, emit
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.vix_table import OnVix, vix_table
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.models.base import Model


_USUAL_MATURITIES = "1w,1m,3m,6m,1y,2y"
# The terms of a contract, in the order that the pricer takes them.
_TERMS = ["strike", "maturity", "forward", "discount"]

WithGreeks = Annotated[
    bool,
    typer.Option(
        "--greeks", help="Also compute the Greeks of the calls. Deltas are with respect to the forward."
    ),
]


def price(
    *,
    model_flags: ModelFlags,
    vix: OnVix = False,
    maturities: Annotated[
        str, typer.Option(help="The maturities, in years or with a unit (d, w, m or y).")
    ] = _USUAL_MATURITIES,
    strikes: Annotated[
        str | None,
        typer.Option(
            help="The strikes, in the same units as the spot, as in 95,100. [default: from -3 to 1.5 "
            "standard deviations]"
        ),
    ] = None,
    spot: Annotated[
        float | None, typer.Option(help="The underlying's price. [default: from the saved fit, or 100]")
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            help="The continuously compounded interest rate, as a decimal. [default: from the saved fit, "
            "or 0]"
        ),
    ] = None,
    dividend: Annotated[
        float | None,
        typer.Option(help="The continuous dividend yield, as a decimal. [default: from the saved fit, or 0]"),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            help="The numerical error allowed in implied volatility. [default: 1e-6, or more for "
            "models that are priced by simulation]"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The random seed, for models that are priced by simulation.")] = 0,
    greeks: WithGreeks = False,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
) -> None:
    """Price European options or VIX options under a model."""
    import numpy as np
    import pandas as pd

    import roughstats as rs
    from roughstats.figures import smiles
    from roughstats.models.base import admissibility_check, warn_outside_fit
    from roughstats.pricing.arguments import maturities_of
    from roughstats.readers.options.rows import YEARS
    from roughstats.reporting.sheets import PriceSheet

    # Check the flags, and build the model and its market.
    check_files(output, plot, inputs=[model_flags.fit])  # the file of --fit, if any
    if vix and greeks:
        raise InputError("--greeks is for options on the spot. Leave out either --vix or --greeks.")
    if vix and (spot not in (None, USUAL_SPOT) or dividend):
        raise InputError("VIX futures follow from the model. With --vix, leave out --spot and --dividend.")
    # YEARS gives the years in each of the units d, w, m and y. A number without a unit is in years already.
    times = np.unique(maturities_of(parsed_numbers("--maturities", maturities, units=YEARS | {"": 1})))
    strike_values = None if strikes is None else parsed_numbers("--strikes", strikes, units={"": 1})
    model, fit, inherited_checks = model_flags.build()
    market = market_for(fit, times, spot, rate, dividend)
    pricer_options: dict[str, Any] = {"rng": seed}
    if tolerance is not None:
        pricer_options["tolerance"] = tolerance

    # Price. A file or a figure has room for more strikes than a terminal.
    strike_count = 19 if output or plot else 7
    skews = None
    sensitivities = None
    if vix:
        table = vix_table(model, times, strike_values, market.discounts, pricer_options, strike_count)
    else:
        skews = pd.Series(rs.atm_skew(model, times, **pricer_options), index=times)
        table = _priced(model, _contracts(model, times, strike_values, market, strike_count), pricer_options)
    # The usual grid is only there to be looked at. Where it leaves a fit's maturities, that gets a note.
    if strikes is not None:
        warn_outside_fit(fit, table["maturity"], table["log_moneyness"], on_vix=vix)
    elif maturities != _USUAL_MATURITIES:
        warn_outside_fit(fit, times, on_vix=vix)
    elif fit is not None:
        add_notes(fit._range_doubts(times, None, on_vix=vix))
    if greeks:
        strike, maturity, forward, discount = table[_TERMS].to_numpy().T
        # `errors` adds a column with each Greek's numerical or standard error.
        sensitivities = rs.greeks(model, strike, maturity, forward, discount, errors=True, **pricer_options)

    # Add the check that a variance which is never negative can have the model's curve, up to the last maturity.
    all_checks = [*inherited_checks, admissibility_check(model, horizon=float(times[-1]))]
    sheet = PriceSheet(model, table, skews, greeks=sensitivities, is_saved=bool(output), _checks=all_checks)
    if output:
        save_table(sheet.with_greeks, output)
    if plot:
        figure = smiles.vix_surface(table) if skews is None else smiles.surface(table, "implied_vol", skews)
        save_figure(figure, plot)
    emit(sheet, as_json)


def _contracts(
    model: "Model", times: FloatArray, strikes: list[float] | None, market: MarketCurves, strike_count: int
) -> "pd.DataFrame":
    """Return a table of maturity, forward, discount and strike, with a row for each option.

    Without `strikes`, each maturity gets `strike_count` strikes, from -3 to 1.5 standard deviations around its forward.
    """
    import numpy as np
    import pandas as pd

    from roughstats._arguments import checks
    from roughstats.pricing.choice import pricer_for

    if strikes is None:
        total_stds = np.sqrt(pricer_for(model).total_variances(times))
        grid = market.forwards[:, None] * np.exp(np.outer(total_stds, np.linspace(-3, 1.5, strike_count)))
    else:
        grid = np.tile(checks.numbers("--strikes", strikes, low=0, ends="()"), (len(times), 1))
    by_maturity = pd.DataFrame({"maturity": times, "forward": market.forwards, "discount": market.discounts})
    rows = np.repeat(np.arange(len(times)), grid.shape[1])
    return by_maturity.loc[rows].assign(strike=grid.ravel()).reset_index(drop=True)


def _priced(model: "Model", table: "pd.DataFrame", pricer_options: dict[str, Any]) -> "pd.DataFrame":
    """Return a table of contracts with their prices and implied volatilities.

    `pricer_options` are keywords of `rs.price`.
    """
    import numpy as np

    import roughstats as rs

    # Rounding makes the at-the-money value exactly zero, and adding zero turns -0.0 into 0.0.
    log_moneyness = np.log(table["strike"] / table["forward"]).round(14) + 0.0
    strike, maturity, forward, discount = table[_TERMS].to_numpy().T
    # The column of kinds broadcasts against the contracts, which gives a row of calls and a row of puts.
    calls, puts = rs.price(
        model, strike, maturity, forward, discount, kind=[["call"], ["put"]], **pricer_options
    )
    volatilities = rs.implied_vol(model, log_moneyness, table["maturity"], **pricer_options)
    return table.assign(log_moneyness=log_moneyness, call=calls, put=puts, implied_vol=volatilities)


def parsed_numbers(option: str, text: str, units: dict[str, float]) -> list[float]:
    """Parse the `text` of the flag named `option` into a list of numbers, or raise InputError.

    The text is such as "1w,3m,2". `units` gives the multiple for each letter, and under "" for a number without one.
    """
    problem = InputError(f"Cannot read {option} {text!r}. Give numbers separated by commas.")
    values = []
    for item in text.lower().replace(",", " ").split():
        unit = item[-1] if "a" <= item[-1] <= "z" else ""
        try:
            values.append(float(item.removesuffix(unit)) * units[unit])
        except (KeyError, ValueError):
            raise problem from None
    if not values:
        raise problem
    return values
