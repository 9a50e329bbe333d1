"""What a stage is: one event in a period, seen backward, as a move, and as a draw.

A stage is a frozen dataclass. Each of its arrays has the members of the batch on its first axis,
or one row for all. It holds no grid: drivers hand it a `Span`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import rows
from hetmacro.engine.branches import Envelope
from hetmacro.engine.moves import Move
from hetmacro.engine.people import Draws, People
from hetmacro.engine.power import Power
from hetmacro.engine.preferences import Preferences
from hetmacro.kernels.cells import Sides
from hetmacro.kernels.envelope import Branches
from hetmacro.kernels.interpolate import locate

# The quantities that follow consumption in a table, under Epstein–Zin preferences.
LATER = 1  # the constant consumption that is as good as all that follows from the savings
DURATION = 2  # the discounted periods that it stands for


class Value(NamedTuple):
    """Lifetime utility on the grid between two stages, (members, P, T or 1, K).

    Each part is there only if the driver asked for it, or the household needs it. Between the
    choice of a portfolio and its return, the third axis is that of J risky shares.
    """

    slope: Array | None = None  # its derivative in assets
    level: Array | None = None
    duration: Array | None = None  # (members, P, T or 1, 1): the periods that it stands for
    excess: Array | None = None  # its derivative in the risky share, per unit of assets
    share: Array | None = None  # the best one, once that has been found
    stock_slope: Array | None = None  # its derivative in a second state

    def mapped(self, linear: Callable[[Array], Array]) -> "Value":
        """Return the value after a linear map that leaves assets as they are."""
        slope, level, duration, excess, _, stock_slope = self
        return Value(
            None if slope is None else linear(slope),
            None if level is None else linear(level),
            None if duration is None else linear(duration),
            None if excess is None else linear(excess),
            stock_slope=None if stock_slope is None else linear(stock_slope),
        )


class Stance(NamedTuple):
    """What a period brings to the risks of the next."""

    shares: Array | None = None  # (J, 1 or K): the risky shares at which it wants value
    risk: Power | None = None  # how it adds up risks, under Epstein–Zin preferences


class Span(NamedTuple):
    """The grids of assets, (B or 1, K), on either side of a stage."""

    before: Array
    after: Array
    preferences: Preferences  # which say in what units a slope is nearly straight
    exact: bool = False  # whether `after` lists just where `before` leads, one draw after another
    came_from: int = 0  # the aggregate state of the period before
    stance: Stance = Stance()  # of the household that looks across it

    @property
    def risk_aversion(self) -> float:
        """The curvature of value while risks are averaged."""
        risk = self.stance.risk
        return self.preferences.risk_aversion if risk is None else risk.curvature

    def on_duration(self, chances: Array, growth: Array) -> Array:
        """Return what a mean over draws of growth makes of a duration, (B or 1, 2).

        The first column is its factor in the new duration, and the second in the new level.
        """
        risk = self.stance.risk
        drift = np.zeros(1) if risk is None else (chances * risk.drift(growth)).sum(axis=1)
        return np.column_stack([np.ones(drift.size), drift])


class Shares(NamedTuple):
    """The risky share at each node of a policy."""

    wanted: Array  # (B, P, 1, A). It goes on past a limit, so that a kink between nodes is kept
    limits: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Choices:
    """What a decision's `table` says that households do, at each node of the policy."""

    grid: Array  # (B or 1, A): end-of-period assets
    table: Array  # (B, P, quantity, A): consumption, unless there is an `envelope` to be taken
    preferences: Preferences
    envelope: Envelope | None = None
    shares: Shares | None = None

    @cached_property
    def branches(self) -> Branches:
        """That upper envelope, which has nodes of its own."""
        assert self.envelope is not None
        with np.errstate(all="ignore"):
            return self.envelope.branches(self.grid, self.table, slice(0, len(self.table)))

    @cached_property
    def consumption(self) -> Array:
        """(B, P, 1, node)."""
        if self.envelope is None:
            return plain(self.table[:, :, :1])
        return self.branches.consumption.reshape(*self.table.shape[:2], 1, -1)

    @cached_property
    def spending(self) -> Array:
        """Consumption, less the pay for any hours chosen with it."""
        return self.preferences.spending(self.consumption)

    @property
    def duration(self) -> Array:
        """The discounted periods after this one, (B, P, 1, 1), under Epstein–Zin preferences."""
        return self.table[:, :, DURATION:, :1]

    def share_at(self, row: Array, assets: Array) -> Array:
        """Return the risky share that goes with some savings. `row` numbers (B, P)."""
        assert self.shares is not None
        member = np.minimum(row // self.table.shape[1], len(self.grid) - 1)
        node, up = locate(self.grid, plain(member, dtype=np.int64), plain(assets))
        wanted = self.shares.wanted.ravel()
        below = row * self.grid.shape[1] + node
        share = wanted[below] + up.clip(0, 1) * (wanted[below + 1] - wanted[below])
        return share.clip(*self.shares.limits)

    def shares_on(self, grid: Array) -> Array:
        """Return the risky shares (B, P, K) on a grid (B or 1, K) of end-of-period assets."""
        shape = *self.table.shape[:2], grid.shape[1]
        row = np.repeat(np.arange(shape[0] * shape[1]), shape[2])
        return self.share_at(row, plain(grid[:, None], shape).ravel()).reshape(shape)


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

    def with_parts(self, parts: Mapping[int, object]) -> Self:
        """Return the stage with these parts in place of those whose ids they are listed by."""
        own = {field.name: getattr(self, field.name) for field in fields(self) if field.init}
        changes: dict[str, Any] = {name: parts[id(x)] for name, x in own.items() if id(x) in parts}
        return replace(self, **changes) if changes else self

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

    def leads_from(self, assets: Array, stance: Stance) -> Array:
        """Return the same for a household with this stance."""
        return self.leads_to(assets)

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
    quantities = 1  # in its table

    @property
    def nonconcave(self) -> bool:
        """Whether saving may jump."""
        return self.needs_level

    @property
    def open_rows(self) -> Array | None:
        """Whether each row's option is open after some draw, (B or 1, P), if it has options."""
        return None

    @property
    def is_abrupt(self) -> bool:
        """Whether there are several options, and no taste shocks to smooth the choice."""
        return False

    @abstractmethod
    def first_guess(self, grid: Array) -> Array:
        """Return a table from which to iterate, on a grid (1, A)."""

    def lasting(self, table: Array, duration: Array) -> Array:
        """Return a table with this duration, if it holds one."""
        return table

    @abstractmethod
    def choices(self, grid: Array, table: Array, shares: Shares | None = None) -> Choices:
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
    quantities = 2

    @abstractmethod
    def sides(self, choices: Choices, carried: Array, gift: Array | None = None) -> Sides:
        """Return what the cells of a grid (B or 1, K) do, with any `gift` (B, P, T, K) of cash."""

    @abstractmethod
    def value(self, choices: Choices, row: Array, cash: Array) -> Array:
        """Return the value of households who have taken an option. `row` numbers (B, P)."""

    @abstractmethod
    def weigh(self, choices: Choices, state: Array, draw: Array, carried: Array) -> Weighed:
        """Return the options of households at their exact wealth. `state` numbers (B, S)."""
