"""The command `roughstats inspect`, which shows how a file would be read.

`series_flags` and `option_flags` are dataclasses of the flags for reading a series and for reading options.
"""

from dataclasses import asdict
from typing import Annotated

import typer

from roughstats.cli.inputs import SeriesFlags
from roughstats.cli.option_inputs import OptionFlags
from roughstats.cli.printing import AsJson, emit


def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A file of realized measures, prices or options.")
    ],
    *,
    as_json: AsJson = False,
    series_flags: SeriesFlags,
    option_flags: OptionFlags,
) -> None:
    """Show how a file would be read, and why.

    The command lists the role of each column and the flags that would change it. It also works on a file that the
    other commands refuse.
    """
    import roughstats as rs

    flags = series_flags.options() | asdict(option_flags)
    # The reader has one keyword, `symbol`, for both --symbol and the options' --underlying.
    flags["symbol"] = series_flags.symbol or option_flags.underlying
    del flags["underlying"]

    # Pass on only what the user set, since the file's kind is not known yet. All other defaults are None.
    defaults = {"overnight": False, "dividend": 0.0}
    given = {name: value for name, value in flags.items() if value != defaults.get(name)}
    emit(rs.inspect_file(file, **given), as_json)
