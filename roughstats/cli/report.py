"""`roughstats report`."""

from pathlib import Path
from typing import Annotated

import typer

from roughstats._output import check_output, write_text
from roughstats.cli.estimate import Deseasonalize
from roughstats.cli.inputs import Data, Reading, input_files
from roughstats.cli.printing import say_notes, show
from roughstats.cli.scaling_out import Workers


def report(
    data: Data = None,
    *,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    deseasonalize: Deseasonalize = None,
    reading: Reading,
    cluster: Workers,
) -> None:
    """Write one self-contained HTML page: the verdict, the evidence, and what was read."""
    from roughstats.analysis.survey import survey
    from roughstats.estimators.estimate import METHODS
    from roughstats.reporting.panel import panel_page
    from roughstats.reporting.roughness import roughness_page

    check_output(output, input_files(data))
    source = reading.open(data)
    with cluster.running():
        surveyed = survey(source, reading.symbols(source), list(METHODS), deseasonalize=deseasonalize)
        first = surveyed[0]
        page = (
            panel_page(surveyed)
            if len(surveyed) > 1
            else roughness_page(first.series, first.fits, deseasonalize)
        )
    write_text(output, page.html())
    say_notes(page.notes)
    show(f"{page.headline}\n{page.verdict}\nWrote {output}")
