"""Sending a call to another process, and making it there on one thread."""

import functools
import io
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.sweeps import variables
from hetmacro.sweeps.origins import is_lru_cache

if TYPE_CHECKING:
    import cloudpickle

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_IMPORT = uuid.uuid4().hex  # tells apart processes of the same id on different machines
_inside: ContextVar[bool] = ContextVar("inside", default=False)
_is_worker = False


class WorkerDied(HetmacroError):
    """A call ended its process each time that it was tried."""

    def __init__(
        self, message: str = "The worker process crashed or was killed, as when memory runs out."
    ) -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Job:
    """What all calls of a sweep share."""

    task: bytes
    variables: tuple[tuple[tuple[str, str], bytes], ...]
    sender: tuple[str, int]


def prepare(task: Callable[[T], object], items: Mapping[int, T]) -> Job:
    """Return the job of calling `task` on `items` in other processes."""
    packed = pack("function, or a fixed argument,", task)
    return Job(packed, tuple(variables.collect((task, items)).items()), _process())


def _process() -> tuple[str, int]:
    """Return an identity for this process."""
    return _IMPORT, os.getpid()


def is_nested() -> bool:
    """Return whether this code runs for a point of some sweep."""
    return _is_worker or _inside.get()


@contextmanager
def nesting() -> Iterator[None]:
    """Make the sweeps inside the block serial."""
    token = _inside.set(True)
    try:
        yield
    finally:
        _inside.reset(token)


def limit_threads() -> AbstractContextManager[object]:
    """Give BLAS and OpenMP one thread, as their sums round differently on several.

    Used as a context manager, the result undoes that at the end of the block.
    """
    import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def pack(name: str, value: object) -> bytes:
    """Return `value` as bytes for another process, with the code of the user's script."""
    stream = io.BytesIO()
    try:
        _pickler()(stream).dump(value)
    except Exception as error:
        raise ParameterError(
            f"{name} cannot be sent to another process: {error}. Make that object inside the "
            "function, or use workers=1."
        ) from error
    return stream.getvalue()


def call(job: Job, argument: bytes) -> bytes:
    """Make a packed call. It is unpacked afresh, so no call sees what another left behind."""
    remote = job.sender != _process()  # a Dask worker can be a thread of the sender
    if remote and not _is_worker:
        _become_worker()
    try:
        if remote:
            variables.restore(job.variables)
        task = pickle.loads(job.task)
        item = pickle.loads(argument)
    except Exception as error:
        raise ParameterError(
            f"A worker cannot load the function or its arguments: {error!r}. Install the same "
            "modules and versions on every worker, or define the code in the script itself."
        ) from error
    with nesting():
        return pack("The function's result", task(item))


def _become_worker() -> None:
    global _is_worker
    import numba

    limits = dict(ONE_THREAD)
    if os.environ.get("NUMBA_NUM_THREADS") != "1":
        try:
            numba.threading_layer()
        except ValueError:  # Numba has started no threads
            pass
        else:  # it would refuse to compile if the variable changed now
            del limits["NUMBA_NUM_THREADS"]
            numba.set_num_threads(1)
    os.environ.update(limits)
    numba.config.reload_config()
    limit_threads()
    _is_worker = True


@functools.cache
def _pickler() -> "type[cloudpickle.Pickler]":
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        """Also sends two decorators that are common in scripts, which cloudpickle cannot."""

        def reducer_override(self, value: object) -> object:
            if type(value) is functools.cached_property:
                return type(value), (value.func,), {"attrname": value.attrname}
            if is_lru_cache(value):
                cached: Any = value
                module = sys.modules.get(cached.__module__)
                found = getattr(module, cached.__qualname__, None) is value
                if cached.__module__ == "__main__" or not found:
                    return _cached, (cached.__wrapped__, cached.cache_parameters())
            return super().reducer_override(value)

    return Pickler


def _cached(function: Callable[..., T], options: dict[str, Any]) -> Callable[..., T]:
    return functools.lru_cache(**options)(function)
