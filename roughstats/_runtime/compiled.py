"""The one way in which the package compiles a loop.

Write plain loops. Copying an array into a slice compiles numba's string code for its error message, which takes
seconds, and `max` or `searchsorted` on an array takes most of one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from roughstats._runtime.compile_cache import add_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: Function) -> Function:
    """Compile on first call, cache on disk, and release the GIL so that threads run side by side."""
    return _compile(function, fastmath=_FAST_MATH)


def compiled_strictly(function: Function) -> Function:
    """Compile without reordering sums, for loops that call each other with sums inside.

    The order of such a sum would otherwise depend on what was inlined, and so on whether a worker compiled the loop or
    loaded it from the cache.
    """
    return _compile(function)


def compiled_inline(function: Function) -> Function:
    """Compile a formula that a loop must inline in order to vectorise. Its sums keep their order and their accuracy."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def compiled_in_place(function: Function) -> Function:
    """Compile a loop by pasting it into its caller first.

    It then unrolls if the caller knows its length, and its sums have one order, whether it was compiled or loaded.
    """
    return _compile(function, inline="always")


def compiled_inner(function: Function) -> Function:
    """Compile as `compiled_strictly` does, but for compiled callers only.

    Python cannot call it, so it compiles sooner.
    """
    return _compile(function, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    """Wrap a function with `numba.njit` and these further `options`, and give it our cache on disk.

    It releases the GIL, and a division by zero gives infinity or NaN, as in numpy, and does not raise.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if dispatcher is not function:  # which it is under NUMBA_DISABLE_JIT
        add_cache(dispatcher)
    return cast(Function, dispatcher)
