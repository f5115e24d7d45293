"""The command `roughstats skew`, which measures how the at-the-money skew of one day's options falls with maturity.

`option_flags` and `series_flags` are dataclasses of the flags for reading the file. No history is read, so general
flags such as --columns describe the options. `check_files` refuses an output that cannot be written or that is an
input.
"""

from typing import Annotated

import typer

from roughstats.cli.inputs import SeriesFlags, input_files
from roughstats.cli.option_inputs import OptionFlags
from roughstats.cli.printing import AsJson, emit
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table


def skew(
    options: Annotated[
        str, typer.Argument(metavar="FILE", help="An option file, or the data set spx-options.")
    ],
    *,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    option_flags: OptionFlags,
    series_flags: SeriesFlags,
) -> None:
    """Measure how the at-the-money skew falls with maturity.

    The command uses one day's options and no model, and tests whether the skew follows a power law.
    """
    import roughstats as rs

    check_files(output, plot, input_files([options]))
    found = rs.skew_term_structure(option_flags.surface(options, series_flags, file_flags=None))
    if output:
        save_table(found.table.reset_index(), output)
    if plot:
        save_figure(found.plot(), plot)
    emit(found, as_json)
