"""Tables and figures as files, in the format that the name asks for."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from roughstats._output import check_output, whole_file
from roughstats._types import FilePath
from roughstats.cli.printing import say
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TableFile = Annotated[
    Path | None, typer.Option("--output", "-o", help="Save the table, as .csv or .parquet.")
]
FigureFile = Annotated[Path | None, typer.Option("--plot", help="Save a figure, as .png, .svg or .pdf.")]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def check_files(table: Path | None, figure: Path | None, inputs: Iterable[FilePath | None]) -> None:
    sources = list(inputs)
    for path, endings in ((table, (".csv", ".csv.gz", ".parquet")), (figure, (".png", ".svg", ".pdf"))):
        if path is not None:
            check_output(path, sources)
            if not path.name.lower().endswith(endings):
                raise InputError(
                    f"Cannot tell which format {path} should have. End its name in {' or '.join(endings)}."
                )


def save_table(table: "pd.DataFrame", path: Path) -> None:
    with whole_file(path) as scratch:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(scratch, index=False)
        else:
            texts = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
            inert = table.assign(**{name: column.map(_as_text) for name, column in texts.items()})
            inert.rename(columns=_as_text).to_csv(scratch, index=False)
    say(f"Wrote {path}")


def save_figure(figure: "Figure", path: Path) -> None:
    with whole_file(path) as scratch:
        figure.savefig(scratch, dpi=150)
    say(f"Wrote {path}")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
