"""Files that are downloaded once, checked, and kept in a cache."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from roughstats._progress import ProgressBar
from roughstats.errors import DownloadError

_TIMEOUT_SECONDS = 20


@dataclass(frozen=True)
class Remote:
    file: str
    url: str
    sha256: str


def fetch(remote: Remote) -> Path:
    """The cached file. pooch moves a download into the cache only once its checksum matches."""
    import pooch

    folder = Path(os.environ.get("ROUGHSTATS_DATA") or pooch.os_cache("roughstats")).expanduser()
    target = folder / remote.file
    by_hand = f"Download {remote.url} yourself and save it as {target}, or set ROUGHSTATS_DATA to its folder."
    logger = pooch.get_logger()
    level = logger.level
    try:
        if target.exists():
            if pooch.file_hash(str(target)) == remote.sha256:
                return target
            # It may be the user's own file, so it is not ours to replace.
            raise ValueError
        logger.setLevel(logging.WARNING)
        with ProgressBar(f"Downloading {remote.file}") as bar:
            downloader = pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT_SECONDS, chunk_size=2**16)
            return Path(pooch.retrieve(remote.url, remote.sha256, remote.file, folder, downloader=downloader))
    except OSError as error:
        reason = error.strerror or type(error).__name__
        raise DownloadError(f"Could not fetch {remote.file} into {folder} ({reason}). {by_hand}") from error
    except ValueError as error:
        problem = f"{target} has the wrong checksum. Move it away and try again."
        if not target.exists():
            problem = f"The download of {remote.file} has the wrong checksum, and was discarded. Try again."
        raise DownloadError(f"{problem} Or: {by_hand}") from error
    finally:
        logger.setLevel(level)
