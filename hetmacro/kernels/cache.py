"""Machine code on disk, named by the source of all kernels and by the processor.

Numba's own cache looks only at the file that defines a kernel, though its code includes the kernels
that it calls. It also numbers its files, so two machines that share a folder can take each other's.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

import numba
from numba.core import caching
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from hetmacro.version import __version__


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:10]


# Read on import, since an upgrade can change the files under a process that is running.
_FILES = sorted(Path(__file__).parent.glob("[a-z_]*.py"))
_SOURCE = _digest([__version__, *(file.read_bytes() for file in _FILES)])


@cache
def _machine() -> str:
    """Return a digest of the compiler, the processor's model and its instructions."""
    return _digest([numba.__version__, cpu_target.target_context.codegen().magic_tuple()])


@cache
def _give_notice() -> None:
    """Say once why nothing seems to happen."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):  # nobody reads it any more
            print("hetmacro: compiling for this machine; later runs reuse it.", file=sys.stderr)


class _Names(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_SOURCE}.{_machine()}"


class _Files(caching.FunctionCache):
    _impl_class = _Names

    def load_overload(self, signature: object, context: object) -> object:
        """Load machine code without first setting up the whole compiler, which takes 0.3 s."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class KernelCache(caching.NullCache):
    """The cache of one kernel. It only saves time, so none of its failures stops a solve."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function

    @cached_property
    def files(self) -> _Files:
        """Numba's files. It raises if no folder can be written to."""
        return _Files(self.function)

    def load_overload(self, signature: object, context: object) -> object:
        """Return the kernel's machine code, or None if it must be compiled."""
        try:
            code = self.files.load_overload(signature, context)
        except Exception:  # a damaged file can raise anything
            code = None
            with suppress(Exception):
                self.files.flush()
        if code is None:
            _give_notice()
        return code

    def save_overload(self, signature: object, code: object) -> None:
        """Keep the kernel's machine code, in place of any that came from other source."""
        module = self.function.__module__.rpartition(".")[2]
        with suppress(Exception):
            self.files.save_overload(signature, code)
            for file in Path(self.files.cache_path).glob(f"{module}.*.nb[ic]"):
                if _SOURCE not in file.name:
                    file.unlink(missing_ok=True)
