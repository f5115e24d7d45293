"""Progress bars, on standard error and only when that is a terminal."""

import time
from types import TracebackType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0


class ProgressBar:
    """A bar that appears once the work has lasted a second. Its methods are those that pooch calls."""

    def __init__(self, description: str, total: int | None = None, *, show: bool = True) -> None:
        self.total = total
        self._description, self._is_due, self._done = description, show, 0
        self._created = time.monotonic()
        self._bar: Progress | None = None

    def update(self, amount: int = 1) -> None:
        self._done += amount
        if self._is_due and time.monotonic() - self._created > _QUIET_SECONDS:
            self._is_due = False
            self._start()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._done, total=self.total or None)

    def _start(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        if console.is_terminal or console.is_jupyter:
            # By default rich would move the host's standard output to the bar's stream.
            self._bar = Progress(console=console, transient=True, redirect_stdout=False)
            self._bar.add_task(self._description, total=self.total or None, completed=self._done)
            self._bar.start()

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
