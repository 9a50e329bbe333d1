"""The largest requests that are accepted, and whether one fits in this machine's memory."""

import os
from contextlib import suppress
from pathlib import Path

from hetmacro.errors import ParameterError

UNKNOWN_MEMORY = 2**36  # bytes assumed where the system does not say


def memory() -> int:
    """Return the bytes that this process may use: the machine's, or its container's."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            sizes.append(int((Path("/sys/fs/cgroup") / name).read_text()))
    return min(sizes, default=UNKNOWN_MEMORY)


def require_memory(request: str, numbers: float, remedy: str = "Ask for less") -> None:
    """Refuse a request that would hold more `numbers` at once than fit in memory."""
    needed = 8 * numbers
    if needed > 2**28 and needed > (available := memory()):
        raise ParameterError(
            f"{request} needs about {needed / 1e9:,.1f} GB of memory, but there are only "
            f"{available / 1e9:,.1f} GB. {remedy}."
        )
