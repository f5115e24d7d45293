"""Tables and figures as files, in the format that the name asks for.

`check_output` raises InputError for a path that cannot be written or that is one of the inputs. `whole_file` yields a
scratch path, and moves it into place only if the writing succeeds. `say_last` queues a closing line of the output.
"""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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

TableFile = Annotated[Path | None, typer.Option("--output", "-o", help="Save the table as .csv or .parquet.")]
FigureFile = Annotated[Path | None, typer.Option("--plot", help="Save a figure as .png, .svg or .pdf.")]
_NEGATIVE_NUMBERS = re.compile(r"-[\d.]+( to -?[\d.]+)?")  # such as "-0.7" or "-0.8 to -0.6"

_TABLE_ENDINGS = (".csv", ".csv.gz", ".parquet")
_FIGURE_ENDINGS = (".png", ".svg", ".pdf")

_OUTPUT_FLAGS = ("--output", "--plot", "--smoothed", "--table", "--plot-factors")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def check_distinct(values: Mapping[str, Any]) -> None:
    """Refuse two outputs with one path, of which one would be lost. `values` are a command's, by flag."""
    taken: dict[str, str] = {}
    for flag in _OUTPUT_FLAGS:
        if values.get(flag) is None:
            continue
        path = os.path.normcase(os.path.realpath(Path(values[flag]).expanduser()))
        if path in taken:
            raise InputError(f"{taken[path]} and {flag} both name {values[flag]}. Give each its own file.")
        taken[path] = flag


def check_files(table: Path | None, figure: Path | None, inputs: Iterable[FilePath | None]) -> None:
    """Raise if a table's or a figure's path cannot be written, is one of the inputs, or has an unknown ending."""
    sources = list(inputs)
    for path, endings in ((table, _TABLE_ENDINGS), (figure, _FIGURE_ENDINGS)):
        if path is None:
            continue
        check_output(path, sources)
        if not path.name.lower().endswith(endings):
            raise InputError(
                f"Cannot tell which format {path} should have. End its name in {' or '.join(endings)}."
            )


def save_table(table: "pd.DataFrame", path: Path) -> None:
    """Write a table as Parquet or CSV. In a CSV file, text is made safe to open in a spreadsheet."""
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
    """Write each figure of a page to a folder as PDF and PNG, and each table as LaTeX and CSV.

    The folder is created if it is missing. Before any file is written, it raises InputError if a CSV file would
    overwrite one of the command's `inputs`. `page.pictures()` and `page.tables()` are dicts, whose keys become the
    stems of the files' names.
    """
    from roughstats._results.render_latex import as_latex

    folder = folder.expanduser()
    pictures = page.pictures()
    tables = page.tables()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
    for name in tables:
        check_output(folder / f"{name}.csv", inputs)
    for name, picture in pictures.items():
        for ending in ("pdf", "png"):
            save_figure(picture.figure, folder / f"{name}.{ending}")
    for name, section in tables.items():
        write_text(folder / f"{name}.tex", as_latex(section.document()))
        save_table(section.table, folder / f"{name}.csv")


def _as_text(cell: object) -> object:
    """Return a cell with a quote before it if a spreadsheet would run it as a formula.

    A negative number or range gets no quote. Control codes in any text are spelled out, by `inert`.
    """
    if not isinstance(cell, str):
        return cell
    is_risky = cell.lstrip(" ").startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBERS.fullmatch(cell)
    return inert(f"'{cell}" if is_risky else cell)
