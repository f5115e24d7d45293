"""A result as LaTeX: its failed checks, and its main table. It needs the package booktabs."""

import re

import pandas as pd

from roughstats._results.blocks import Document
from roughstats._results.findings import fact_of
from roughstats._results.inert import inert
from roughstats._results.render_text import failure_lines
from roughstats._results.text_tables import panel_columns

# A cell that is empty, a number, a percentage, or a range such as "0.1 to 0.2".
_FIGURES = r"[-+\d.,%e ]*( to [-\d.,e]+)?"
# About so many characters of 10-point type fit across A4 or letter paper, with margins of an inch.
_PAGE_WIDTH = 92
# A column with a longer cell than this is wrapped, at the width that so many characters take.
_WIDEST_CELL = 50
_WRAPPED_COLUMN = "p{22em}"
_SPECIAL = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "±": r"$\pm$",
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
}


def as_latex(document: Document, caption: str | None = None, label: str | None = None) -> str:
    """Return a result's failed checks in bold, without their advice, and then its first table with any legend.

    With a `caption` or a `label`, all of that goes into a floating table. The caption is LaTeX already, and is not
    escaped.
    """
    parts = []
    for line in failure_lines(document.checks, worded=fact_of):  # `fact_of` drops a finding's advice
        parts.append(f"\\noindent\\textbf{{{_escaped(line)}}}\\par\\smallskip\n")
    table = document.main_table
    if table is not None:
        parts.append(_tabulars(table.cells, table.keys))
        if table.legend:
            parts.append(f"\\par\\smallskip\\noindent {_escaped(table.legend)}\\par\n")
    text = "".join(parts)

    if caption is None and label is None:
        return text
    heading = f"\\caption{{{caption or ''}}}\n"
    if label:
        heading += f"\\label{{{label}}}\n"
    return f"\\begin{{table}}\n\\centering\n{heading}{text}\\end{{table}}\n"


def _tabulars(cells: pd.DataFrame, keys: int) -> str:
    """Return a table as one tabular or, if it is wider than a page, several that repeat the first `keys` columns."""
    widths = [min(_longest_cell(column), _WIDEST_CELL) for _, column in cells.items()]
    panels = panel_columns(widths, keys, room=_PAGE_WIDTH)
    tabulars = [_tabular(cells.iloc[:, columns]) for columns in panels]
    if len(tabulars) == 1:
        return tabulars[0]
    return "\\par\\medskip\n".join(f"\\noindent\n{tabular}" for tabular in tabulars)


def _longest_cell(column: pd.Series) -> int:
    """Return the number of characters in a column's longest cell, or in its heading."""
    return max(len(str(cell)) for cell in [column.name, *column])


def _tabular(cells: pd.DataFrame) -> str:
    """Return a table of text as a booktabs tabular. Columns of figures are aligned right, and the others left."""
    alignments = ""
    for _, column in cells.items():
        holds_figures = all(re.fullmatch(_FIGURES, str(cell)) for cell in column)
        if _longest_cell(column) > _WIDEST_CELL:
            alignments += _WRAPPED_COLUMN
        else:
            alignments += "r" if holds_figures else "l"
    lines = [f"\\begin{{tabular}}{{{alignments}}}", r"\toprule", _row(list(cells.columns)), r"\midrule"]
    lines += [_row(list(row)) for row in cells.to_numpy()]
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _row(cells: list[object]) -> str:
    """Return one row of a tabular, with its cells escaped."""
    text = " & ".join(_escaped(str(cell)) for cell in cells)
    # The line break of the row before would take a leading bracket or star as its argument.
    return re.sub(r"^[\[*]", r"{\g<0>}", text) + r" \\"


def _escaped(text: str) -> str:
    """Return text with control codes spelled out, LaTeX's special signs escaped, and true minus signs in numbers."""
    escaped = "".join(_SPECIAL.get(sign, sign) for sign in inert(text))
    return re.sub(r"(?<![\w.])-(?=\d)", "$-$", escaped)
