"""Ending in good order when the system says so."""

import contextlib
import os
import signal
import sys
from types import FrameType


class Terminated(BaseException):
    """SIGTERM, as an exception, so that scratch files are removed on the way out."""


def catch_termination() -> None:
    def terminate(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)
        raise Terminated

    signal.signal(signal.SIGTERM, terminate)


def stop_workers() -> None:
    """joblib's trackers are left to remove its shared memory, which they do once the others have gone."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "resource_tracker" not in " ".join(child.cmdline()):
                child.kill()


def give_up_output() -> None:
    """Else Python would try to flush it again as it exits, and complain."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
