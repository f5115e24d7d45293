"""A page of sections, as one HTML file that needs nothing else, or as a file for each figure and table.

A result describes itself in a `Document`: its checks, its blocks (sentences and tables of text), and its notes. Each
block has a `Depth`, the least detailed form of output that shows it. These run from ANSWER, through BRIEF (what a
command prints) and SUMMARY, to FULL. A note or a check's `finding` is a string that may carry advice, and `fact_of`
returns it without.
"""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from roughstats import __version__
from roughstats._results.base import Described, Result
from roughstats._results.blocks import Block, Depth, Document, Sentence, TextTable, answer
from roughstats._results.checks import Check, failures, of_part
from roughstats._results.findings import fact_of
from roughstats._results.inert import inert
from roughstats._results.note_order import choose_notes, is_sign_of_error
from roughstats._results.render_html import escaped, failures_html, table_html
from roughstats._results.words import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_INCHES = 9.0  # the page's width
HALF = 4.5, 2.9  # the width and height, in inches, of a figure that stands beside its table
_DPI = 180


class PanelImage(NamedTuple):
    """One panel of a figure on the page: the image as a data URL, its width in inches, and its alternative text."""

    address: str
    inches: float
    alt: str


@dataclass(frozen=True)
class Picture:
    """A figure with its caption.

    `alt` has the alternative text of each of its axes, in order. Any axes beyond those are described by their labels.
    """

    figure: "Figure"
    caption: str
    alt: tuple[str, ...] = ()

    @classmethod
    def half(cls, figure: "Figure", caption: str, alt: str) -> "Picture":
        """Return a picture that is resized to stand beside its table."""
        figure.set_size_inches(HALF)
        return cls(figure, caption, (alt,))

    def panels(self) -> Iterator[PanelImage]:
        """Yield an image for each axes of the figure, so that a phone can stack them at a legible size.

        This changes the figure's resolution and layout.
        """
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        # Draw the whole figure once. A tight layout takes one pass, where a constrained layout takes two.
        # The layout engine is switched off first, to drop any other, and again afterwards, so that drawing does not lay
        # the figure out anew.
        self.figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(self.figure)
        self.figure.set_layout_engine("none")
        self.figure.tight_layout(pad=0.4, w_pad=1.5, h_pad=1.2)
        self.figure.set_layout_engine("none")
        canvas.draw()
        whole = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

        for index, axes in enumerate(self.figure.axes):
            # Cut out the axes with its labels. matplotlib measures from the bottom, and an image from the top.
            part = whole
            if len(self.figure.axes) > 1 and (box := axes.get_tightbbox(canvas.get_renderer())):
                left, low, right, high = box.padded(4).extents  # in pixels, with a margin of 4
                top = max(whole.height - high, 0)
                bottom = min(whole.height - low, whole.height)
                part = whole.crop((max(left, 0), top, min(right, whole.width), bottom))

            image = io.BytesIO()
            part.save(image, "png", compress_level=3)
            address = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
            if index < len(self.alt):
                alt = self.alt[index]
            else:
                alt = f"{axes.get_title()}: {axes.get_ylabel()} against {axes.get_xlabel() or 'time'}"
            yield PanelImage(address, part.width / _DPI, alt)


@dataclass(frozen=True)
class Section:
    """A `question`, and its `answer` with any picture and table of text.

    `name` is its anchor in the page, and the stem of its files. Those of its `checks` that failed are shown first.
    """

    name: str
    question: str
    answer: str
    picture: Picture | None
    table: pd.DataFrame | None
    checks: Sequence[Check] = ()

    @classmethod
    def of(
        cls, result: Described, name: str, question: str, picture: Picture, leave_out: Sequence[str] = ()
    ) -> "Section":
        """Return a section with a result's own answer, checks and first table.

        The table loses the columns in `leave_out`, for which a page has no room. It is left out altogether if it is too
        detailed for a command to print.
        """
        document = result._document()
        sentences = [block.text for block in document.down_to(Depth.ANSWER) if isinstance(block, Sentence)]
        table = document.main_table
        cells = None
        if table is not None and table.depth <= Depth.BRIEF:
            cells = table.cells.drop(columns=list(leave_out), errors="ignore")
        return cls(name, question, " ".join(sentences), picture, cells, document.checks)

    def document(self) -> Document:
        """Return the section's checks, answer and table, without notes, in the form that is rendered as LaTeX."""
        blocks: list[Block] = [answer(self.answer)]
        if self.table is not None:
            blocks.append(TextTable(self.table))
        return Document(self.checks, blocks, ())


@dataclass(repr=False)
class Page(Result):
    """The answer, and a section for each question. Its checks are those of the results that the answer draws on.

    The answer is the headline `estimate` and its `interval`, both as text, then the `verdicts`, which are sentences,
    and the `picture`. `method` holds the paragraphs that explain the methods. Notes and checks lose their advice in
    HTML, since the reader has only the page.
    """

    title: str
    subtitle: str
    estimate: str
    interval: str
    verdicts: list[str]
    picture: Picture
    _checks: Sequence[Check]
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)

    def add_notes(self, notes: Iterable[str]) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def add_verdict(self, sentence: str, part: str, checks: Iterable[Check]) -> None:
        """Add a conclusion to the answer, with the checks behind it, each named for the `part` that it concerns.

        A check whose finding the page already has is not added again.
        """
        known = {check.finding for check in self._checks}
        new_checks = [check for check in checks if check.finding not in known]
        self._checks = [*self._checks, *of_part(part, new_checks)]
        self.verdicts.append(sentence)

    def pictures(self) -> dict[str, Picture]:
        """Return the answer's picture and those of the sections, by name."""
        return {"answer": self.picture} | {each.name: each.picture for each in self.sections if each.picture}

    def tables(self) -> dict[str, Section]:
        """Return the sections that have a table, by name."""
        return {each.name: each for each in self.sections if each.table is not None}

    def _blocks(self) -> Iterator[Block]:
        yield answer(f"{self.estimate} ({self.interval})")
        yield from map(answer, self._answer_sentences())

    def _answer_sentences(self) -> list[str]:
        """Return the verdicts, and a last sentence naming any sections with a failed check that the answer lacks."""
        findings_of_answer = {check.finding for check in self._checks}
        names = []
        for section in self.sections:
            if any(check.finding not in findings_of_answer for check in failures(section.checks)):
                names.append(section.name.replace("-", ", "))  # "noise-intraday" reads "noise, intraday"
        if not names:
            return self.verdicts
        return [
            *self.verdicts,
            "A check also failed in these sections of the page, which the answer above does not depend on: "
            f"{in_words(names)}.",
        ]

    def _fields(self) -> dict[str, Any]:
        return self._attributes("title", "estimate", "interval", "verdicts", "notes")

    def html(self, command: str) -> str:
        """Return the whole page as one HTML document. It shows `command` as the way to make it again."""
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("roughstats.reporting", "."),
            autoescape=True,
            trim_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        templates.filters["sentence"] = lambda note: escaped(fact_of(note))
        templates.filters["failed_checks"] = lambda checks: failures_html(checks, fact_of)
        templates.filters["table"] = table_html
        # Rank the notes, and split them into those `shown` and those hidden. Those that repeat a failed check go.
        # A caution is a note that says that the answer may be off, although no check failed.
        notes = choose_notes(self.notes, self._checks)
        text = templates.get_template("page.html").render(
            page=self,
            checks=self._checks,
            verdicts=self._answer_sentences(),
            notes=notes,
            cautions=[note for note in notes.shown if is_sign_of_error(note)],
            command=command,
            version=__version__,
            page_inches=PAGE_INCHES,
        )
        return inert(text)  # spells out any control codes that came from a symbol or a file's name
