"""`roughstats inspect`."""

from dataclasses import asdict, replace
from typing import Annotated

import typer

from roughstats.cli.inputs import Reading
from roughstats.cli.option_inputs import OptionReading
from roughstats.cli.printing import AsJson, show, show_json, wants_details
from roughstats.cli.wording import for_terminal


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A series file or an option file.")],
    *,
    as_json: AsJson = False,
    reading: Reading,
    option_reading: OptionReading,
) -> None:
    """Show how a file would be read, and why. It works on a file that is refused, too."""
    import roughstats as rs
    from roughstats.data.inspection import account

    given = (
        reading.options() | asdict(option_reading) | {"symbol": reading.symbol or option_reading.underlying}
    )
    unset = {"overnight": False, "dividend": 0.0, "underlying": option_reading.underlying}
    found = rs.inspect_file(
        file, **{name: value for name, value in given.items() if value != unset.get(name)}
    )
    if as_json:
        show_json(found.to_dict())
    else:
        notes = tuple(map(for_terminal, found.notes))
        worded = replace(found, notes=notes, error=found.error and for_terminal(found.error))
        show(account(worded, with_keywords=bool(found.options) and wants_details()))
