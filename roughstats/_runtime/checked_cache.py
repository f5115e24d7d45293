"""Subclasses of numba's disk cache, with which a stale, damaged or unwritable cache only causes a new compilation.

numba has no public way to do this, so the methods here override its private ones. Only the package's own functions get
these classes. A "stamp" is a value that numba saves in a cache's index, and the cache is ignored once it differs.
`say_once` writes a message to standard error, once in a process.
"""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

from roughstats._runtime.compile_cache import say_once

_COMPILING = "compiling for this machine; later runs reuse the result."
_NOT_SAVED = (
    "compiled code cannot be saved, so every run has to compile it again. Set NUMBA_CACHE_DIR to a writable "
    "folder."
)


def install(dispatcher: Any, stamp: str) -> None:
    """Replace a numba function's cache with one that also depends on `stamp`, a hash of the package's source.

    It raises AttributeError if numba lacks a private name that is used or overridden here, because the stamp could then
    be ignored in silence. The caller falls back on numba's public cache. If no folder is writable, the function gets a
    stand-in that caches nothing. `dispatcher` is the object that `numba.njit` made of the function.
    """
    for owner, names in (
        (dispatcher, ["_cache"]),
        (caching.FunctionCache, ["load_overload", "save_overload", "_load_overload"]),
        (caching.IndexDataCacheFile, ["_dump", "_load_data", "_load_index", "_data_path"]),
    ):
        for name in names:
            getattr(owner, name)  # raises AttributeError if it is missing
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, stamp)
    except (RuntimeError, OSError):  # neither the install nor the home folder is writable
        dispatcher._cache = _NoCache()


class _NoCache(caching.NullCache):  # type: ignore[misc]
    """Stands in for the cache where no folder is writable, and tells the user why every run compiles."""

    def load_overload(self, signature: Any, context: Any) -> None:
        say_once(_COMPILING)
        say_once(_NOT_SAVED)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, with our stamp. A cache that cannot be read or written raises no error."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        """Set up numba's cache for `function`, with a file handler that has checksums and our `stamp`.

        It raises AttributeError if numba no longer keeps that handler in `_cache_file`.
        """
        super().__init__(function)
        if not isinstance(vars(self).get("_cache_file"), caching.IndexDataCacheFile):
            raise AttributeError("_cache_file")
        # numba's own stamp covers only the function's file. Ours covers the whole package.
        both_stamps = (stamp, self._impl.locator.get_source_stamp())
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, both_stamps)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached machine code for these argument types, or None, which makes numba compile it."""
        for load in (self._load_without_compiler, super().load_overload):
            with contextlib.suppress(Exception):  # unpickling can raise anything
                if (found := load(signature, context)) is not None:
                    return found
        say_once(_COMPILING)
        return None

    def _load_without_compiler(self, signature: Any, context: Any) -> Any:
        """Load cached code without first importing numba's whole compiler. Loops over numbers need only its runtime."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            say_once(_NOT_SAVED)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Cache files that end in a checksum, because damaged machine code would crash the process.

    Unpickling ignores the bytes after a pickle, so the checksum does not disturb it.
    """

    def _dump(self, value: Any) -> bytes:
        content = super()._dump(value)
        return content + _checksum(content)

    def _load_data(self, name: str) -> Any:
        """Return the contents of a cached file, or None, which counts as a miss, if its four-byte checksum is wrong."""
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if content[-4:] == _checksum(content[:-4]) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # saving then starts a new one
            return {}


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
