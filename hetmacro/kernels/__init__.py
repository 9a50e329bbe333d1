"""All compiled code. Kernels take plain, writable, C-ordered arrays: one signature each.

Only an argument that may be None gives a second. The code that it needs is then left out of the
first, so that nobody waits for a feature that they do not use to be compiled.
"""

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


def in_place(function: Function) -> Function:
    """Compile a `kernel` that allocates nothing, and so need not count references to its arrays."""
    return compiled(function, forceinline=False, no_cfunc_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    """Compile `function`, which allocates nothing, into the kernels that call it.

    It is spared counting references to its arrays, which would cost more than its work.
    """
    return helper(function, forceinline=True)


def pasted(function: Function) -> Function:
    """Do as `inline` does before anything is compiled.

    That lets it return an array. And where it calls helpers, they are not compiled once more.
    """
    return compiled(function, inline="always")


def helper(function: Function, **options: object) -> Function:
    """Do as `inline` does for a longer function, which kernels call. Python must call neither."""
    hidden = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return compiled(function, _nrt=False, **hidden, **options)
