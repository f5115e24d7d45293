"""Ending in good order when the system says so."""

import contextlib
import os
import signal
import sys
from types import FrameType


class Terminated(BaseException):
    """SIGTERM, as an exception, so that scratch files are removed on the way out."""


def catch_termination() -> None:
    """Make the first SIGTERM raise `Terminated`. Later ones are ignored, so that they do not interrupt the clean-up."""

    def terminate(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)
        raise Terminated

    signal.signal(signal.SIGTERM, terminate)


def stop_workers() -> None:
    """Kill this process's children, except joblib's resource trackers, which then remove its shared memory."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "resource_tracker" not in " ".join(child.cmdline()):
                child.kill()


def give_up_output() -> None:
    """Point standard output at the null device after a failed write, or Python would fail to flush it again at exit."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
