"""The largest requests that are accepted, and whether one fits in this machine's memory."""

import os
from contextlib import suppress
from pathlib import Path

from hetmacro.errors import ParameterError

POINTS = 10**6  # of an asset grid
STATES = 2000  # of a chain, or of all a household's chains together
AGES = 10**4
PERIODS = 10**8  # of a path of aggregate states
AGENT_PERIODS = 10**12
HORIZON = 10**4
LAGS = 10**5  # of a covariance or a forecast
OBSERVATIONS = 10**5  # dates × series, in a likelihood
SMALL = 2**28  # bytes that are granted without asking the system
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
    if needed <= SMALL:
        return
    available = memory()
    if needed > available:
        raise ParameterError(
            f"{request} needs about {needed / 1e9:,.1f} GB of memory, but there are only "
            f"{available / 1e9:,.1f} GB. {remedy}."
        )


def require_at_most(name: str, value: int, limit: int, numbers: float) -> None:
    """Refuse a size above its limit, saying what the `numbers` that it needs would take."""
    if value > limit:
        raise ParameterError(
            f"{name} is {value:,}, but must be at most {limit:,}. It would take about "
            f"{8 * numbers / 1e9:,.3g} GB. Ask for less."
        )
    require_memory(f"{name} is {value:,}, which", numbers)


def require_panel(agents: int, periods: int) -> None:
    """Refuse a panel that is too long to simulate, or whose households do not fit in memory."""
    size = int(agents) * int(periods)
    if size > AGENT_PERIODS:
        require_at_most("agents × periods", size, AGENT_PERIODS, size)
    require_memory(
        f"A panel of {agents:,} agents over {periods:,} periods", 12 * (agents + periods)
    )


def require_states(count: int) -> None:
    """Refuse too many Markov states."""
    require_at_most("The number of states", count, STATES, count**2 + 30_000 * count)
