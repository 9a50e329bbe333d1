"""A batch of periods that are worked on together: dates, ages or aggregate conditions.

Each period is a *member*, and members lie along the first axis of every table. A table with one
row serves them all. The other axes are P Markov states, T transitory states, G growth factors,
and nodes of assets: A for a policy, and K for any other grid.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.namespace import Lazy

Pick = Callable[[Numbers], Numbers]  # takes some members or households out of a table


def rows(table: Array, at: slice | Array) -> Array:
    """Return some members' rows of a table."""
    return table if len(table) == 1 else table[at]


def row(table: Array, member: int) -> Array:
    """Return one member's row of a table. The last row serves all later members."""
    return table[min(member, len(table) - 1)]


def only(member: int) -> slice:
    """Return the slice that holds one member."""
    return slice(member, member + 1)


def of_members(at: slice | Array, table: Numbers) -> Numbers:
    """Return these members of a table, and a number as it is."""
    return rows(table, at) if isinstance(table, np.ndarray) else table


def of_rows(rows: Array, table: Numbers) -> Numbers:
    """Return these rows of each member of a table, and a number as it is."""
    return table[:, rows] if isinstance(table, np.ndarray) and table.shape[1] > 1 else table


def of_households(shape: tuple[int, ...], cell: Array, table: Numbers) -> Numbers:
    """Return an entry for each household, out of a table that broadcasts to `shape`."""
    if np.size(table) == 1:
        return np.ravel(table)[0]
    return np.broadcast_to(table, shape).ravel()[cell]


def _picked(pick: Pick, tables: Mapping[str, Numbers], name: str) -> Numbers:
    return pick(tables[name])


def each_picked(pick: Pick, tables: Mapping[str, Numbers]) -> Mapping[str, Numbers]:
    """Return what `pick` takes out of each table, once that is asked for."""
    return Lazy(tables, partial(_picked, pick, tables))


def possible_draws(chances: Array) -> Callable[[slice], int]:
    """Return the most draws that any of some members has, up to its last with any chance."""
    counts = (chances.shape[1] - (chances[:, ::-1] != 0).argmax(axis=1)).tolist()
    if len(counts) == 1:
        return lambda at: counts[0]
    return lambda at: max(counts[at])


def one_row_if_alike(table: Array) -> Array:
    """Return a table as one row, if all its rows are the same."""
    return table[:1] if (table == table[0]).all() else table


class Successor(NamedTuple):
    """The member that comes next, and whether it is one of the later batch."""

    member: int
    in_later: bool


class Run(NamedTuple):
    """Consecutive members whose successors are consecutive too."""

    members: range
    first_ahead: int  # the successor of the first, or -1 if nothing follows
    in_later: bool


class Calendar(Protocol):
    """How the members of a batch follow one another, and those of the batches around it."""

    def successor(self, member: int, size: int) -> Successor | None:
        """Return what follows a member, if anything does."""

    def runs(self, count: int, size: int) -> list[Run]:
        """Return the same for the first `count` members, from the last to the first."""

    def preceding(self, own: Array, earlier: Array) -> Array:
        """Return the entry of the member before each, from tables with a row per member."""

    def following(self, own: Array, later: Array, end: float) -> Array:
        """Return the entry of the member after each, or `end` if there is none."""

    def dates(self, size: int) -> Array:
        """Return the date of each member, from 0."""


class Dates:
    """Members are consecutive dates of an infinite horizon. The later batch follows the last."""

    def successor(self, member: int, size: int) -> Successor:
        """Return the next date."""
        if member + 1 < size:
            return Successor(member + 1, in_later=False)
        return Successor(0, in_later=True)

    def runs(self, count: int, size: int) -> list[Run]:
        """Return the last date, and all before it."""
        last = Run(range(size - 1, count), 0, in_later=True)
        others = Run(range(min(count, size - 1)), 1, in_later=False)
        return [run for run in (last, others) if run.members]

    def preceding(self, own: Array, earlier: Array) -> Array:
        """Return the entry of the date before each."""
        return np.concatenate([earlier[-1:], own[:-1]])

    def following(self, own: Array, later: Array, end: float) -> Array:
        """Return the entry of the date after each."""
        return np.append(own[1:], later[0])

    def dates(self, size: int) -> Array:
        """Return a date for each member."""
        return np.arange(size)


class Ages:
    """Members are the ages alive at one date. Each is followed by the later batch's next age."""

    def successor(self, member: int, size: int) -> Successor | None:
        """Return the next age, unless this is the last."""
        return Successor(member + 1, in_later=True) if member + 1 < size else None

    def runs(self, count: int, size: int) -> list[Run]:
        """Return the last age, and all before it."""
        last = Run(range(size - 1, count), -1, in_later=False)
        others = Run(range(min(count, size - 1)), 1, in_later=True)
        return [run for run in (last, others) if run.members]

    def preceding(self, own: Array, earlier: Array) -> Array:
        """Return the entry of the age before each. Nobody moves on to the first, so any will do."""
        return np.concatenate([earlier[:1], earlier[:-1]])

    def following(self, own: Array, later: Array, end: float) -> Array:
        """Return the entry of the age after each."""
        return np.append(later[1:], end)

    def dates(self, size: int) -> Array:
        """Return the same date for all."""
        return np.zeros(size, int)
