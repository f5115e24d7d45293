"""`roughstats report`."""

from pathlib import Path
from typing import Annotated

import typer

from roughstats._output import check_output, write_text
from roughstats.cli.inputs import Data, Reading
from roughstats.cli.printing import say_notes, show


def report(
    data: Data = "sp500",
    *,
    reading: Reading,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
) -> None:
    """Write one self-contained HTML page: the verdict, the evidence, and what was read."""
    from roughstats.reporting.roughness import roughness_page

    check_output(output, [data])
    page = roughness_page(reading.series(data))
    write_text(output, page.html())
    say_notes(page.notes)
    show(f"{page.headline}\n{page.verdict}\nWrote {output}")
