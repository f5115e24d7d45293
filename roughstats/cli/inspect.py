"""`roughstats inspect`."""

from dataclasses import asdict
from typing import Annotated

import typer

from roughstats.cli.inputs import Reading
from roughstats.cli.option_inputs import OptionReading
from roughstats.cli.printing import AsJson, emit


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A series file or an option file.")],
    *,
    as_json: AsJson = False,
    reading: Reading,
    option_reading: OptionReading,
) -> None:
    """Show how a file would be read, and why. It works on a file that is refused, too."""
    import roughstats as rs

    given = (
        reading.options() | asdict(option_reading) | {"symbol": reading.symbol or option_reading.underlying}
    )
    unset = {"overnight": False, "dividend": 0.0, "underlying": option_reading.underlying}
    found = rs.inspect_file(
        file, **{name: value for name, value in given.items() if value != unset.get(name)}
    )
    emit(found, as_json)
