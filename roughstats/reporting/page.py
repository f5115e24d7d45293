"""A page of sections, rendered as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    address: str
    caption: str
    inches: float

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Picture":
        from matplotlib import pyplot

        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        pyplot.close(figure)
        address = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        return cls(address, caption, figure.get_figwidth())


@dataclass(frozen=True)
class Section:
    """Paragraphs of plain text, tables of text and pictures, in order."""

    title: str
    parts: list[str | pd.DataFrame | Picture]


@dataclass
class Page:
    title: str
    subtitle: str
    headline: str
    verdict: str
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, section: Section, notes: Iterable[str]) -> None:
        self.sections.append(section)
        self.notes += [note for note in notes if note not in self.notes]

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("roughstats.reporting", "."),
            autoescape=True,
            trim_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        templates.tests["picture"] = lambda part: isinstance(part, Picture)
        return templates.get_template("page.html").render(page=self, version=version("roughstats"))
