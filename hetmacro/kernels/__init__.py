"""All compiled code. Kernels take plain, writable, C-ordered arrays: one signature each."""

from collections.abc import Callable
from typing import TypeVar

import numba

from hetmacro.kernels.cache import KernelCache

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz"}

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function, **options: object) -> Function:
    """Compile `function` on first use, and cache the result if any folder can be written to."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST} | options
    dispatcher = numba.njit(function, **options)
    dispatcher._cache = KernelCache(function)  # noqa: SLF001 (Numba has no option for this)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return compiled(function, forceinline=False, no_cfunc_wrapper=True)


def inline(function: Function) -> Function:
    """Compile `function`, which allocates nothing, into the kernels that call it.

    It is spared counting references to its arrays, which would cost more than its work.
    """
    return compiled(function, forceinline=True, _nrt=False, no_cfunc_wrapper=True)
