"""All compiled code. Kernels take plain, writable, C-ordered arrays: one signature each."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}
_FAST = {"reassoc", "contract", "nsz"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache the result on disk."""
    return numba.njit(function, fastmath=_FAST, forceinline=False, **_OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """Compile `function`, which allocates nothing, into the kernels that call it.

    It is spared counting references to its arrays, which would cost more than its work.
    """
    return numba.njit(function, fastmath=_FAST, forceinline=True, _nrt=False, **_OPTIONS)
