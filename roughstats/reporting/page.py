"""A page of sections, as one HTML file that needs nothing else, or as a file for each figure and table."""

import base64
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from roughstats._results.findings import fact_of
from roughstats._results.inert import inert

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_INCHES = 9.0
CAUTIONS = (
    "bad values",
    "mix-up",
    "moving window",
    "repeats",
    "short sample",
    "boundary",
    "misfit",
    "error",
)  # kinds of finding
HALF = 4.5, 2.9  # of a figure that stands beside its table
_DPI = 180


class Panel(NamedTuple):
    address: str
    inches: float
    alt: str


@dataclass(frozen=True)
class Picture:
    """`alt` says what each of the figure's axes shows; any beyond them are known by their titles."""

    figure: "Figure"
    caption: str
    alt: tuple[str, ...] = ()

    @classmethod
    def half(cls, figure: "Figure", caption: str, alt: str) -> "Picture":
        figure.set_size_inches(HALF)
        return cls(figure, caption, (alt,))

    def panels(self) -> Iterator[Panel]:
        """An image for each axes, so that a phone can stack them at a size that reads."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        self.figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(self.figure)
        self.figure.set_layout_engine("none")
        self.figure.tight_layout(
            pad=0.4, w_pad=1.5, h_pad=1.2
        )  # one pass, where a constrained layout takes two
        self.figure.set_layout_engine("none")
        canvas.draw()
        whole = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        for place, axes in enumerate(self.figure.axes):
            part = whole
            if len(self.figure.axes) > 1 and (box := axes.get_tightbbox(canvas.get_renderer())):
                left, low, right, high = box.padded(4).extents
                top, bottom = max(whole.height - high, 0), min(whole.height - low, whole.height)
                part = whole.crop((max(left, 0), top, min(right, whole.width), bottom))
            image = io.BytesIO()
            part.save(image, "png", compress_level=3)
            named = f"{axes.get_title()}: {axes.get_ylabel()} against {axes.get_xlabel() or 'time'}"
            yield Panel(
                "data:image/png;base64," + base64.b64encode(image.getvalue()).decode(),
                part.width / _DPI,
                self.alt[place] if place < len(self.alt) else named,
            )


@dataclass(frozen=True)
class Section:
    """A question and its answer. `name` is its anchor, and the stem of its files."""

    name: str
    question: str
    answer: str
    picture: Picture | None
    table: pd.DataFrame | None


@dataclass
class Page:
    """Notes lose their advice here, since the reader has only the page. `details` are notes that start folded."""

    title: str
    subtitle: str
    estimate: str
    interval: str
    verdicts: list[str]
    picture: Picture
    sections: list[Section] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)

    def add_notes(self, notes: Iterable[str]) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def pictures(self) -> dict[str, Picture]:
        return {"answer": self.picture} | {each.name: each.picture for each in self.sections if each.picture}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {each.name: each.table for each in self.sections if each.table is not None}

    def html(self, command: str) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("roughstats.reporting", "."),
            autoescape=True,
            trim_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        templates.filters["fact"] = fact_of
        templates.filters["unbroken"] = partial(
            re.sub, r"\b([pzH]) ([=<]) ", "\\1\N{NO-BREAK SPACE}\\2\N{NO-BREAK SPACE}"
        )
        text = templates.get_template("page.html").render(
            page=self, command=command, version=version("roughstats"), page_inches=PAGE_INCHES
        )
        return inert(text)
