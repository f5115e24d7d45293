"""Progress bars, on standard error and only when that is a terminal."""

import time
from types import TracebackType

from rich.console import Console
from rich.progress import Progress

_QUIET_SECONDS = 1.0


class ProgressBar:
    """A bar that appears once the work has lasted a second. Its methods are those that pooch calls."""

    def __init__(self, description: str, total: int | None = None, *, show: bool = True) -> None:
        console = Console(stderr=True)
        visible = show and (console.is_terminal or console.is_jupyter)
        self.total = total
        # By default rich would move the host's standard output to the bar's stream.
        self._bar = Progress(console=console, transient=True, disable=not visible, redirect_stdout=False)
        self._task = self._bar.add_task(description, total=total)
        self._created = time.monotonic()
        self._started = False

    def update(self, amount: int = 1) -> None:
        self._bar.update(self._task, advance=amount, total=self.total or None)
        if not self._started and time.monotonic() - self._created > _QUIET_SECONDS:
            self._started = True
            self._bar.start()

    def reset(self) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        if self._started and not self._bar.disable:
            self._bar.stop()

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
