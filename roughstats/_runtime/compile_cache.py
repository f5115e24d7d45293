"""numba's cache, made harmless: whatever is wrong with it costs a compilation and no more.

numba has no public way to do this. Only the package's own functions get these classes.
"""

import contextlib
import pickle
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_COMPILING = "compiling for this machine; later runs reuse the result."
_NOT_SAVED = (
    "compiled code cannot be saved, so every run repeats the work. Set NUMBA_CACHE_DIR to a writable folder."
)


@cache
def say_once(message: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # the host may have closed the stream
        sys.stderr.write(f"roughstats: {message}\n")


def cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _Cache(function)
    except (RuntimeError, OSError):  # neither the install nor the home folder is writable
        return _NoCache()


class _NoCache(caching.NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        say_once(_COMPILING)
        say_once(_NOT_SAVED)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        for load in (self._load_without_compiler, super().load_overload):
            with contextlib.suppress(Exception):  # unpickling can raise anything
                if (found := load(signature, context)) is not None:
                    return found
        say_once(_COMPILING)
        return None

    def _load_without_compiler(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile. Loops over numbers need only its runtime."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            say_once(_NOT_SAVED)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Damaged machine code would crash the process, so a checksum follows it, where unpickling does not look."""

    def _dump(self, value: Any) -> bytes:
        content = super()._dump(value)
        return content + _checksum(content)

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if content[-4:] == _checksum(content[:-4]) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # saving then starts a new one
            return {}


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
