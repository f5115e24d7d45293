"""The command `roughstats dynamics`, which measures how a history of option surfaces moves with the returns.

`option_flags` and `series_flags` are dataclasses of the flags for reading the files. No history of variance is read, so
general flags such as --columns describe the options. `check_files` refuses an output that cannot be written or that is
an input.
"""

from typing import Annotated

import typer

from roughstats.cli.inputs import SeriesFlags, input_files
from roughstats.cli.option_inputs import OptionFlags
from roughstats.cli.price import parsed_numbers
from roughstats.cli.printing import AsJson, emit
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table


def dynamics(
    options: Annotated[list[str], typer.Argument(metavar="FILE", help="Option files with many quote dates.")],
    *,
    maturities: Annotated[
        str | None,
        typer.Option(help="The maturities to use, as in 1m,3m,6m,1y. [default: from one month to two years]"),
    ] = None,
    volatility: Annotated[
        str,
        typer.Option(
            help="The volatility to follow at each maturity: swap (the variance swap) or atm (at the money)."
        ),
    ] = "swap",
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    option_flags: OptionFlags,
    series_flags: SeriesFlags,
) -> None:
    """Estimate H from how the option surface moves.

    The command measures how far a return moves the implied volatility of each maturity. Under rough volatility, that
    response falls with maturity as a power law whose exponent is H - 1/2.
    """
    import roughstats as rs
    from roughstats.readers.options.rows import YEARS

    check_files(output, plot, input_files(options))
    chosen = None if maturities is None else parsed_numbers("--maturities", maturities, units=YEARS | {"": 1})
    found = rs.surface_dynamics(option_flags.surfaces(options, series_flags), chosen, volatility=volatility)
    if output:
        save_table(found.table.reset_index(), output)
    if plot:
        save_figure(found.plot(), plot)
    emit(found, as_json)
