"""What a stage is: one event in a period, seen backward, as a move, and as a draw.

A stage is a frozen dataclass. Each of its arrays has the members of the batch on its first axis,
or one row for all. It holds no grid: drivers hand it a `Span`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import rows
from hetmacro.engine.branches import Envelope
from hetmacro.engine.moves import Move
from hetmacro.engine.people import Draws, People
from hetmacro.engine.preferences import Preferences
from hetmacro.kernels.cells import Sides
from hetmacro.kernels.envelope import Branches


class Value(NamedTuple):
    """Lifetime utility on the grid between two stages, (members, P, T or 1, K).

    Each part is there only if the driver asked for it.
    """

    slope: Array | None = None  # its derivative in assets
    level: Array | None = None

    def mapped(self, linear: Callable[[Array], Array]) -> "Value":
        """Return the value after a linear map that leaves assets as they are."""
        return Value(
            None if self.slope is None else linear(self.slope),
            None if self.level is None else linear(self.level),
        )


class Span(NamedTuple):
    """The grids of assets, (B or 1, K), on either side of a stage."""

    before: Array
    after: Array
    preferences: Preferences  # which say in what units a slope is nearly straight
    exact: bool = False  # whether `after` lists just where `before` leads, one draw after another
    came_from: int = 0  # the aggregate state of the period before


@dataclass(frozen=True, eq=False)
class Choices:
    """What a decision's `table` says that households do, at each node of the policy."""

    grid: Array  # (B or 1, A): end-of-period assets
    table: Array  # (B, P, quantity, A): consumption, unless there is an `envelope` to be taken
    preferences: Preferences
    envelope: Envelope | None = None

    @cached_property
    def branches(self) -> Branches:
        """That upper envelope, which has nodes of its own."""
        assert self.envelope is not None
        with np.errstate(all="ignore"):
            return self.envelope.branches(self.grid, self.table, slice(0, len(self.table)))

    @property
    def consumption(self) -> Array:
        """(B, P, 1, node)."""
        if self.envelope is None:
            return self.table
        return self.branches.consumption.reshape(*self.table.shape[:2], 1, -1)

    @cached_property
    def spending(self) -> Array:
        """Consumption, less the pay for any hours chosen with it."""
        return self.preferences.spending(self.consumption)


Step = Callable[[Value, slice], Value]  # from some members' value after a stage to that before it


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    """An event that leaves a household's assets as they are."""

    opens = False  # whether results report the mass as it stands before this stage

    @abstractmethod
    def backward(self, span: Span) -> Step | None:
        """Return the step back through this stage, or None if it does nothing to value."""

    @abstractmethod
    def move(self, choices: Choices, span: Span) -> Move | None:
        """Return what the stage does to a histogram, or None if it does nothing."""

    @abstractmethod
    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Put individual households through the stage."""

    @abstractmethod
    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Return ``w`` before the stage in the mean of ``w × assets**degree × p**power``.

        `after` is ``w`` after it, shaped like a value, and p is permanent income. Assets are
        those of the very rich, so this decides whether a solution and its moments exist.
        """

    def lowest(self, before: Array) -> Array:
        """Return each member's lowest assets after the stage, given those before."""
        return before

    def needs(self, after: Array) -> Array:
        """Return each member's least assets before the stage that are sure to give `after`."""
        return after

    def arriving_at(self, shares: Array, at: slice, size: int) -> Self:
        """Return the stage if some of `size` members draw their states afresh from `shares`."""
        return self

    def select(self, at: slice, shared: Mapping[int, object]) -> Self:
        """Return the stage of some members. `shared` has parts that are selected already, by id."""
        changes: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                changes[field.name] = rows(value, at)
            elif id(value) in shared:
                changes[field.name] = shared[id(value)]
            elif hasattr(value, "select"):
                changes[field.name] = value.select(at)
        return replace(self, **changes)


@dataclass(frozen=True, eq=False)
class AssetShock(Stage):
    """An event that changes assets by a draw, so that they need a new grid."""

    @abstractmethod
    def leads_to(self, assets: Array) -> Array:
        """Return the assets after each draw, (B or 1, draw, K), from those before, (B or 1, K)."""

    @abstractmethod
    def needs(self, after: Array) -> Array:
        """Return each member's least assets before the draw that are sure to give `after`."""

    def lowest(self, before: Array) -> Array:
        """Return where the worst draw leads."""
        return self.leads_to(before[:, None]).min(axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Decision(Stage):
    """The stage at which the household saves. Its policy sums up all that comes after it.

    So drivers keep that policy from one step to the next, and take the stage in two halves. To
    them it is a table (members, P, quantity, A), which they may add, mix and interpolate.
    """

    opens = True
    needs_level = False  # whether it compares values, and not only their slopes

    @abstractmethod
    def first_guess(self, grid: Array) -> Array:
        """Return a table from which to iterate, on a grid (1, A)."""

    @abstractmethod
    def choices(self, grid: Array, table: Array) -> Choices:
        """Return what all members' table says that households do."""

    @abstractmethod
    def decide(self, after: Value, at: slice) -> Array:
        """Return some members' policy, given the value of what they save."""

    @abstractmethod
    def decide_last(self, after: Value, at: slice, grid: Array) -> Array:
        """Do the same for a household with no next period, for whom savings may be worthless."""

    @abstractmethod
    def envelope(self, span: Span) -> Callable[[Array, slice], Value]:
        """Return what gives the value of cash on hand, from some members' policy."""

    @abstractmethod
    def returns(self, span: Span) -> Step | None:
        """Return the step from what `envelope` gives to the value before the stage, if any."""

    def backward(self, span: Span) -> Step:
        """Return both halves as one step."""
        envelope = self.envelope(span)
        returns = self.returns(span) or (lambda value, at: value)
        return lambda after, at: returns(envelope(self.decide(after, at), at), at)


class Weighed(NamedTuple):
    """The options of a flat list of households."""

    cell: Array  # (household, D): numbers (B, P, T)
    chances: Array  # (household, D)
    value: Array  # before the taste shocks


@dataclass(frozen=True, eq=False)
class Weighing(Decision):
    """A decision that compares values: of options, and of levels of saving."""

    needs_level = True

    @property
    @abstractmethod
    def open_rows(self) -> Array:
        """Whether each row's option can be taken, after some transitory draw: (B or 1, P)."""

    @property
    @abstractmethod
    def is_abrupt(self) -> bool:
        """Whether there are several options, and no taste shocks to smooth the choice."""

    @abstractmethod
    def sides(self, choices: Choices, carried: Array, gift: Array | None = None) -> Sides:
        """Return what the cells of a grid (B or 1, K) do, with any `gift` (B, P, T, K) of cash."""

    @abstractmethod
    def value(self, choices: Choices, row: Array, cash: Array) -> Array:
        """Return the value of households who have taken an option. `row` numbers (B, P)."""

    @abstractmethod
    def weigh(self, choices: Choices, state: Array, draw: Array, carried: Array) -> Weighed:
        """Return the options of households at their exact wealth. `state` numbers (B, S)."""
