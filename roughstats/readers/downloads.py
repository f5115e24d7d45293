"""Download a data file once, verify its checksum, and keep it in a cache."""

import contextlib
import os
import secrets
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from time import sleep, time
from typing import Any

from roughstats._runtime.progress import ProgressBar
from roughstats.errors import DownloadError

_TIMEOUT_SECONDS = 20
_ATTEMPTS = 5
_LONGEST_WAIT_SECONDS = 60
_BUSY = (408, 429, 500, 502, 503, 504)  # the HTTP statuses after which it is worth trying again


@dataclass(frozen=True)
class Remote:
    """A file to download: its name in the cache, its address, and the SHA-256 checksum that it must have."""

    file: str
    url: str
    sha256: str


def fetch(remote: Remote) -> Path:
    """Return the path of the file in the cache, and download it first if it is not there.

    A download enters the cache only once its checksum matches, and a cached file is verified on every call. Any
    failure raises a DownloadError that says how to fetch the file by hand.
    """
    import pooch

    folder = Path(os.environ.get("ROUGHSTATS_DATA") or pooch.os_cache("roughstats")).expanduser()
    target = folder / remote.file
    by_hand = f"Download {remote.url} yourself and save it as {target}, or set ROUGHSTATS_DATA to its folder."
    # pooch.retrieve is not used. Its temporary file can be read only by its owner, which breaks a shared cache, and it
    # reports through a logger that belongs to the user's program.
    scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name}")
    try:
        if target.exists():
            if pooch.file_hash(str(target)) == remote.sha256:
                return target
            # It may be the user's own file, so it is not replaced.
            problem = f"{target} has the wrong checksum. Move or delete that file, and try again."
        else:
            folder.mkdir(parents=True, exist_ok=True)
            _download(remote, scratch)
            if pooch.file_hash(str(scratch)) == remote.sha256:
                return scratch.replace(target)
            problem = f"The download of {remote.file} has the wrong checksum, and was discarded. Try again."
    except OSError as error:
        raise DownloadError(
            f"Could not fetch {remote.file} into {folder} ({_reason(error)}). {by_hand}"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
    raise DownloadError(f"{problem} Or: {by_hand}")


def _download(remote: Remote, path: Path) -> None:
    """Download the file to `path`. If the server is busy, wait as long as it asks, or twice as long each time.

    The OSError is raised at once for any other failure, after the last attempt, or if the wait would be too long.
    """
    import pooch

    for attempt in range(_ATTEMPTS):
        try:
            with ProgressBar(f"Downloading {remote.file}") as bar, path.open("wb") as file:
                downloader = pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT_SECONDS, chunk_size=2**16)
                downloader(remote.url, file, None)  # the last argument, a Pooch, is not needed
            return
        except OSError as error:
            response = getattr(error, "response", None)
            is_busy = response is not None and response.status_code in _BUSY
            if not is_busy or attempt == _ATTEMPTS - 1:
                raise
            asked = _asked_wait(response)
            wait = 2**attempt if asked is None else asked
            if wait > _LONGEST_WAIT_SECONDS:
                raise
            sleep(wait)


def _asked_wait(response: Any) -> float | None:
    """Return the seconds to wait that a response's Retry-After header gives, as a number or a date; or None."""
    text = response.headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return int(text)
        return max(parsedate_to_datetime(text).timestamp() - time(), 0)
    except ValueError:
        return None


def _reason(error: OSError) -> str:
    """Return a short phrase for why a download failed: the server's answer if there was one, or the system's error."""
    response = getattr(error, "response", None)
    if response is None:
        return error.strerror or type(error).__name__
    reason = f"the server answered {response.status_code}"
    if wait := _asked_wait(response):
        reason += f", and asks to wait {wait:,.0f} seconds"
    return reason
