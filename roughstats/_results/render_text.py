"""A result as text, for Python's prompt and for a terminal.

A `Document` has a result's checks, its notes, and its blocks: sentences, tables of text and verbatim text. Each block
has a `Depth`, the level of detail from which it is shown. `choose_notes` splits the notes into a line on what was read,
the few that are shown, and the hidden rest.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from roughstats._results.blocks import Block, Depth, Document, Sentence, TextTable
from roughstats._results.checks import Check, failures
from roughstats._results.note_order import ChosenNotes, choose_notes
from roughstats._results.text_tables import as_text
from roughstats._results.words import counted
from roughstats._results.wrapping import WIDTH, wrapped

# Puts a finding's advice in the reader's own terms: keywords, flags, or none. `str` leaves it as keywords.
Wording: TypeAlias = Callable[[str], str]


class Summary(str):
    """Text that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


def summary_text(document: Document, verbose: bool) -> Summary:
    """Return a result's summary for a Python user: its failed checks, its blocks, and then its notes.

    With `verbose` it has every block and every note. Otherwise the most detailed blocks are left out, and a last line
    counts any notes that are hidden. Advice keeps its Python wording, which is what `worded=str` means.
    """
    depth = Depth.FULL if verbose else Depth.SUMMARY
    parts = [body_text(document, depth, worded=str, width=WIDTH)]
    notes = choose_notes(document.notes, document.checks, everything=verbose)
    lines = note_lines(notes, worded=str)
    if notes.hidden:
        lines.append(f"{hidden_count(notes)} To see everything, call summary(verbose=True).")
    if lines:
        parts.append("\n".join(wrapped(line, WIDTH) for line in lines))
    return Summary("\n\n".join(parts))


def body_text(document: Document, depth: Depth, worded: Wording, width: int | None) -> str:
    """Return the failed checks, and then the blocks that are shown at this `depth`, without the notes.

    `worded` rephrases any advice for the reader. With no `width`, each paragraph stays on one line.
    """
    parts = []
    lines = failure_lines(document.checks, worded)
    if lines:
        parts.append("\n".join(wrapped(line, width) for line in lines))

    # Consecutive sentences each start a new line. A blank line sets off everything else.
    previous: Block | None = None
    for block in document.down_to(depth):
        text = _block_text(block, worded, width)
        if isinstance(block, Sentence) and isinstance(previous, Sentence):
            parts[-1] += f"\n{text}"
        else:
            parts.append(text)
        previous = block
    return "\n\n".join(parts)


def failure_lines(checks: Iterable[Check], worded: Wording) -> list[str]:
    """Return a line for each failed check."""
    return [f"Failed check ({check.name}): {worded(check.finding)}" for check in failures(checks)]


def note_lines(notes: ChosenNotes, worded: Wording) -> list[str]:
    """Return the line on what was read, and a line for each note that is shown."""
    lines = [f"Note: {worded(note)}" for note in notes.shown]
    if notes.read:
        lines.insert(0, worded(notes.read))
    return lines


def hidden_count(notes: ChosenNotes) -> str:
    """Return a sentence that counts the notes which are not shown."""
    return f"{counted(len(notes.hidden), 'more note is', 'more notes are')} not shown."


def _block_text(block: Block, worded: Wording, width: int | None) -> str:
    """Return one block as text. Sentences are wrapped to `width`, after `worded` has rephrased any advice in them."""
    if isinstance(block, Sentence):
        return wrapped(worded(block.text), width)
    if isinstance(block, TextTable):
        # A table that is too wide is split into panels, each of which repeats its first `keys` columns.
        text = as_text(block.cells, block.keys)
        if block.heading:
            text = f"{wrapped(block.heading, width)}\n{text}"
        if block.legend:
            text = f"{text}\n\n{wrapped(block.legend, width)}"
        return text
    return block.text
