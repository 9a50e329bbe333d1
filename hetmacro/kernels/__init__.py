"""All compiled code. Kernels take plain, writable, C-ordered arrays: one signature each."""

import sys
from collections.abc import Callable
from typing import TypeVar

import numba
from numba.core import event

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz"}

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function, **options: object) -> Function:
    """Compile `function` on first use, and cache the result if any folder can be written to."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST} | options
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return compiled(function, forceinline=False, no_cfunc_wrapper=True)


def inline(function: Function) -> Function:
    """Compile `function`, which allocates nothing, into the kernels that call it.

    It is spared counting references to its arrays, which would cost more than its work.
    """
    return compiled(function, forceinline=True, _nrt=False, no_cfunc_wrapper=True)


class _Notice(event.Listener):
    """Says once why nothing seems to happen."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].__module__.startswith(__name__):
            self.given = True
            print("hetmacro: compiling for this machine; later runs reuse it.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
