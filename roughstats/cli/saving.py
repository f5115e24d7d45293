"""Tables and figures as files, in the format that the name asks for."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from roughstats._arguments.types import FilePath
from roughstats._results.inert import inert
from roughstats._runtime.output import check_output, whole_file, write_text
from roughstats.cli.printing import say_last
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from roughstats.reporting.page import Page

TableFile = Annotated[
    Path | None, typer.Option("--output", "-o", help="Save the table, as .csv or .parquet.")
]
FigureFile = Annotated[Path | None, typer.Option("--plot", help="Save a figure, as .png, .svg or .pdf.")]
_FIGURES = re.compile(r"-[\d.]+( to -?[\d.]+)?")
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
            harmless = table.assign(**{name: column.map(_as_text) for name, column in texts.items()})
            harmless.rename(columns=_as_text).to_csv(scratch, index=False)
    say_last(f"Wrote {path}")


def save_figure(figure: "Figure", path: Path) -> None:
    with whole_file(path) as scratch:
        figure.savefig(scratch, dpi=150)
    say_last(f"Wrote {path}")


def save_assets(page: "Page", folder: Path, inputs: list[FilePath | None]) -> None:
    from roughstats._results.text_tables import as_latex

    folder, pictures, tables = folder.expanduser(), page.pictures(), page.tables()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
    for name in tables:
        check_output(folder / f"{name}.csv", inputs)
    for name, picture in pictures.items():
        for ending in ("pdf", "png"):
            save_figure(picture.figure, folder / f"{name}.{ending}")
    for name, table in tables.items():
        write_text(folder / f"{name}.tex", as_latex(table))
        save_table(table, folder / f"{name}.csv")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    is_risky = cell.lstrip(" ").startswith(_FORMULA_STARTS) and not _FIGURES.fullmatch(cell)
    return inert(f"'{cell}" if is_risky else cell)
