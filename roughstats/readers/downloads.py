"""Files that are downloaded once, checked, and kept in a cache."""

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
_ATTEMPTS, _LONGEST_WAIT_SECONDS = 5, 60
_BUSY = (408, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class Remote:
    file: str
    url: str
    sha256: str


def fetch(remote: Remote) -> Path:
    """The cached file. A download enters the cache only once its checksum matches."""
    import pooch

    folder = Path(os.environ.get("ROUGHSTATS_DATA") or pooch.os_cache("roughstats")).expanduser()
    target = folder / remote.file
    by_hand = f"Download {remote.url} yourself and save it as {target}, or set ROUGHSTATS_DATA to its folder."
    # Not pooch.retrieve: its scratch file is for the owner alone, and it talks through a logger that is the host's.
    scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name}")
    try:
        if target.exists():
            if pooch.file_hash(str(target)) == remote.sha256:
                return target
            # It may be the user's own file, so it is not ours to replace.
            problem = f"{target} has the wrong checksum. Move it away and try again."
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
    import pooch

    for attempt in range(_ATTEMPTS):
        try:
            with ProgressBar(f"Downloading {remote.file}") as bar, path.open("wb") as file:
                pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT_SECONDS, chunk_size=2**16)(
                    remote.url, file, None
                )
            return
        except OSError as error:
            response = getattr(error, "response", None)
            if response is None or response.status_code not in _BUSY or attempt == _ATTEMPTS - 1:
                raise
            asked = _asked_wait(response)
            if (wait := 2**attempt if asked is None else asked) > _LONGEST_WAIT_SECONDS:
                raise
            sleep(wait)


def _asked_wait(response: Any) -> float | None:
    """Retry-After holds seconds or a date."""
    text = response.headers.get("Retry-After", "").strip()
    try:
        return int(text) if text.isdecimal() else max(parsedate_to_datetime(text).timestamp() - time(), 0)
    except ValueError:
        return None


def _reason(error: OSError) -> str:
    if (response := getattr(error, "response", None)) is None:
        return error.strerror or type(error).__name__
    wait = _asked_wait(response)
    return f"the server answered {response.status_code}" + (
        f", and asks to wait {wait:,.0f} seconds" if wait else ""
    )
