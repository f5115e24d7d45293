"""Progress bars, on standard error if that is a terminal, or in a notebook's cell."""

import html
import time
from types import TracebackType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2


class ProgressBar:
    """A bar that appears once the work has lasted a second, and is erased when it is closed.

    `description` labels it, and `total` is the number of units of work, or None or 0 if that is unknown. If `show` is
    false, it never appears. It has the interface that the downloader pooch expects: `total`, `update`, `reset` and
    `close`.
    """

    def __init__(self, description: str, total: int | None = None, *, show: bool = True) -> None:
        self.total = total
        self._description = description
        self._waits_to_appear = show
        self._done = 0
        self._created = time.monotonic()
        self._bar: Progress | None = None  # in a terminal
        self._cell: Any = None  # in a notebook
        self._last_drawn = 0.0

    def update(self, amount: int = 1) -> None:
        """Count `amount` more units of work as done, and show or redraw the bar if it is time to."""
        self._done += amount
        if self._waits_to_appear and time.monotonic() - self._created > _QUIET_SECONDS:
            self._waits_to_appear = False
            self._start()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._done, total=self.total or None)
        if self._cell is not None and time.monotonic() - self._last_drawn > _REDRAW_SECONDS:
            self._last_drawn = time.monotonic()
            self._cell.update(self._in_html(), raw=True)

    def _in_html(self) -> dict[str, str]:
        """Return the bar for a notebook's cell, by MIME type. Without a total, it shows only that work is going on."""
        amount = f' value="{self._done}" max="{self.total}"' if self.total else ""
        return {"text/html": f"{html.escape(self._description)} <progress{amount}></progress>"}

    def _start(self) -> None:
        """Show the bar in a notebook or a terminal. If standard error is a file or a pipe, nothing is shown."""
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        if console.is_jupyter:  # where rich would need ipywidgets
            from IPython.display import display

            self._cell = display(self._in_html(), raw=True, display_id=True)
        elif console.is_terminal:
            # By default rich would move the host's standard output to the bar's stream.
            self._bar = Progress(console=console, transient=True, redirect_stdout=False)
            self._bar.add_task(self._description, total=self.total or None, completed=self._done)
            self._bar.start()

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        if self._cell is not None:
            self._cell.update({"text/html": ""}, raw=True)

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
