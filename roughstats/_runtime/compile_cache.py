"""Where compiled loops are kept between runs.

numba discards a function's cache when the function's own file changes. But our loops call loops, and read constants, in
other files, so our caches depend on a "stamp": a hash of the whole package's source. `checked_cache` adds that stamp,
and survives damaged files, by overriding numba's private classes. If those have changed, numba's public cache is used
instead, in a folder that is named for the stamp. A "dispatcher" is the object that `numba.njit` makes of a function.
"""

import contextlib
import hashlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]


@cache
def say_once(message: str) -> None:
    """Write a message to standard error, the first time that it is given."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # the host may have closed the stream
        sys.stderr.write(f"roughstats: {message}\n")


@cache
def source_stamp() -> str:
    """Return a short hash of all of the package's source, which changes with any edit."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with contextlib.suppress(OSError):  # such as an editor's lock, which is a broken link
            digest.update(path.read_bytes() + b"\0")
    return digest.hexdigest()[:16]


def add_cache(dispatcher: Any) -> None:
    """Give a numba function a cache on disk that is valid only for the package's present source.

    That is our checked cache or, if it cannot be installed, numba's ordinary one in a folder named for the stamp.
    """
    try:
        from roughstats._runtime import checked_cache

        checked_cache.install(dispatcher, source_stamp())
    except Exception:  # numba's private names are not what they were
        _add_public_cache(dispatcher)


def _add_public_cache(dispatcher: Any) -> None:
    """Turn on numba's ordinary cache for one function, in the first writable folder, under the stamp's name.

    numba reads its cache folder when a function's cache is made. The setting is restored straight afterwards, so the
    user's own functions never see our folder. If no folder is writable, the function gets no cache.
    """
    users_folder = numba.config.CACHE_DIR
    if users_folder:
        homes = [Path(users_folder)]
    else:
        homes = [_PACKAGE / "__pycache__", Path("~/.cache/roughstats").expanduser()]
    for home in homes:
        folder = home / f"roughstats-{source_stamp()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            numba.config.CACHE_DIR = str(folder)
            dispatcher.enable_caching()
            return
        except Exception:  # it then compiles in every run, which is slow but right
            continue
        finally:
            numba.config.CACHE_DIR = users_folder
