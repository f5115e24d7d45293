"""A Markdown report, built up by its script."""

import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

Size = TypeVar("Size")
SEED = 0


@dataclass
class Report:
    name: str
    folder: Path
    quick: bool
    blocks: list[str] = field(default_factory=list)

    def size(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    def heading(self, text: str, level: int = 2) -> None:
        self.blocks.append(f"{'#' * level} {text}")

    def say(self, text: str) -> None:
        for paragraph in textwrap.dedent(text).strip().split("\n\n"):
            self.blocks.append(textwrap.fill(" ".join(paragraph.split()), 110, break_on_hyphens=False))

    def table(self, rows: Any, number: str = ".3f") -> None:
        def cell(value: Any) -> str:
            return "" if pd.isna(value) else format(value, number) if isinstance(value, float) else str(value)

        frame = pd.DataFrame(rows).astype(object)
        lines = [frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()]
        self.blocks.append("\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines))

    def figure(self, figure: Figure, name: str, caption: str) -> None:
        path = Path("figures") / f"{self.name}_{name}.png"
        (self.folder / path).parent.mkdir(exist_ok=True)
        figure.savefig(self.folder / path, dpi=100, metadata={"Software": None})
        pyplot.close(figure)
        self.blocks.append(f"![{caption}]({path.as_posix()})")

    def save(self) -> None:
        footer = f"Every number comes from `python -m reports {self.name}`, with seed {SEED}."
        (self.folder / f"{self.name}.md").write_text(
            "\n\n".join([*self.blocks, footer]) + "\n", encoding="utf-8"
        )


def panels(rows: int = 1, columns: int = 1, height: float = 3.3, **options: Any) -> tuple[Figure, Any]:
    return pyplot.subplots(
        rows,
        columns,
        figsize=(9 if columns > 1 or rows > 1 else 7, height * rows),
        layout="constrained",
        **options,
    )
