"""The blocks in which a result describes itself, once for every format."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import pandas as pd

from roughstats._results.checks import Check


class Depth(IntEnum):
    """The level of detail at which a result is shown. Each depth includes the blocks of those before it."""

    ANSWER = 1  # the conclusions that an HTML report quotes
    BRIEF = 2  # what a command prints by default
    SUMMARY = 3  # summary(), and a notebook
    FULL = 4  # on request


class Sentence(NamedTuple):
    """A sentence, or a short paragraph."""

    text: str
    depth: Depth = Depth.BRIEF


class TextTable(NamedTuple):
    """A table of rounded text. A result's first table is its main one, which notebooks and LaTeX always show.

    `legend` explains marks in the cells. A table that is too wide for a terminal repeats its first `keys` columns.
    """

    cells: pd.DataFrame
    depth: Depth = Depth.BRIEF
    heading: str = ""
    legend: str = ""
    keys: int = 1


class Verbatim(NamedTuple):
    """Text whose lines must stay as they are, such as flags to paste."""

    text: str
    depth: Depth = Depth.BRIEF


Block: TypeAlias = Sentence | TextTable | Verbatim


def answer(text: str) -> Sentence:
    """Return a sentence that is part of the answer, which every reader sees."""
    return Sentence(text, Depth.ANSWER)


class Document(NamedTuple):
    """All that a result has to say."""

    checks: Sequence[Check]
    blocks: Sequence[Block]
    notes: Sequence[str]

    @property
    def main_table(self) -> TextTable | None:
        """The first table, if there is any."""
        return next((block for block in self.blocks if isinstance(block, TextTable)), None)

    def down_to(self, depth: Depth) -> list[Block]:
        """Return the blocks that a reader at this depth sees."""
        return [block for block in self.blocks if block.depth <= depth]
