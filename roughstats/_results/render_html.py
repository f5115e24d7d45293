"""A result as HTML, for a notebook and for the sections of a report.

A `Document` has a result's checks, its notes, and its blocks: sentences, tables of text and verbatim text. A block's
`depth` is the level of detail from which it is shown. A `Wording` rephrases the advice in a text for its reader, and
`str` is the one that leaves it as a Python user needs it.
"""

import html
import re
from collections.abc import Iterable

import pandas as pd

from roughstats._results.blocks import Block, Depth, Document, Sentence, TextTable
from roughstats._results.checks import Check, failures
from roughstats._results.inert import inert
from roughstats._results.note_order import choose_notes
from roughstats._results.render_text import Wording, hidden_count, note_lines

# A notebook has no style sheet of ours, so the style goes on the element.
_FAILURE_STYLE = "padding: .4rem 1.2rem; border-left: 4px solid #d55e00; background: rgba(213, 94, 0, .09)"
# A longer label in a table's first column may wrap.
_LONGEST_UNWRAPPED_LABEL = 24


def notebook_html(document: Document) -> str:
    """Return a result for a notebook: its failed checks, the blocks of its summary, and its notes.

    The main table is shown whatever its depth. The less important notes are folded away in a <details> element.
    """
    parts = [failures_html(document.checks, worded=str)]
    main_table = document.main_table
    for block in document.blocks:
        if block.depth <= Depth.SUMMARY or block is main_table:
            parts.append(block_html(block, worded=str))

    # This ranks the notes, and drops any that repeats one of the failed checks.
    notes = choose_notes(document.notes, document.checks)
    for line in note_lines(notes, worded=str):
        parts.append(f"<p><small>{escaped(line)}</small></p>")
    if notes.hidden:
        items = "".join(f"<li>{escaped(note)}</li>" for note in notes.hidden)
        parts.append(
            f"<details><summary><small>{hidden_count(notes)}</small></summary><ul>{items}</ul></details>"
        )
    return "\n".join(["<div>", *parts, "</div>"])


def failures_html(checks: Iterable[Check], worded: Wording) -> str:
    """Return a marked paragraph for each failed check."""
    paragraphs = []
    for check in failures(checks):
        opening = f"<strong>Failed check ({escaped(check.name)}):</strong>"
        finding = escaped(worded(check.finding))
        paragraphs.append(f'<div class="failed" style="{_FAILURE_STYLE}">{opening} {finding}</div>')
    return "\n".join(paragraphs)


def block_html(block: Block, worded: Wording) -> str:
    """Return a sentence as a paragraph, verbatim text as <pre>, or a table between its heading and its legend."""
    if isinstance(block, Sentence):
        return f"<p>{escaped(worded(block.text))}</p>"
    if not isinstance(block, TextTable):
        return f"<pre>{escaped(block.text)}</pre>"
    parts = [table_html(block.cells)]
    if block.heading:
        parts.insert(0, f"<p>{escaped(block.heading)}</p>")
    if block.legend:
        parts.append(f"<p><small>{escaped(block.legend)}</small></p>")
    return "\n".join(parts)


def table_html(cells: pd.DataFrame) -> str:
    """Return a table of text as HTML, without its index. A long label in the first column gets the class "long"."""
    heads = "".join(f'<th scope="col">{escaped(name)}</th>' for name in cells.columns)
    rows = []
    for label, *values in cells.to_numpy():
        style = ' class="long"' if len(str(label)) > _LONGEST_UNWRAPPED_LABEL else ""
        others = "".join(f"<td>{escaped(value)}</td>" for value in values)
        rows.append(f"<tr><td{style}>{escaped(label)}</td>{others}</tr>")
    return "\n".join(
        ["<table>", f"<thead><tr>{heads}</tr></thead>", "<tbody>", *rows, "</tbody>", "</table>"]
    )


def escaped(value: object) -> str:
    """Return text that is safe between HTML tags, with any control codes spelled out. Quotes are not escaped.

    A statement such as "p = 0.03" gets no-break spaces, so that it stays on one line.
    """
    space = "\N{NO-BREAK SPACE}"
    unbroken = re.sub(r"\b([pzH]) ([=<]) ", rf"\1{space}\2{space}", str(value))
    return inert(html.escape(unbroken, quote=False))
