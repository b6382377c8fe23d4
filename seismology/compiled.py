"""Machine code for the hot loops."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numba

_P = ParamSpec("_P")
_R = TypeVar("_R")


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    # Multiplies may fuse with adds, but sums keep their order, so it cannot matter how data is cut.
    compiler = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"contract"})
    try:
        kernel = compiler(cache=True)(function)
    except RuntimeError:
        kernel = compiler()(function)
    return cast(Callable[_P, _R], kernel)


def inlined(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a function into each of its callers, so that a loop of constant length can unroll."""
    return cast(Callable[_P, _R], numba.njit(inline="always")(function))


def unfused(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a helper whose multiplies are never fused with its adds.

    Of two products in one sum either may be fused, and a kernel that has just been compiled does
    not always choose as its copy from the disk does.
    """
    return cast(Callable[_P, _R], numba.njit(error_model="numpy", fastmath=False)(function))
