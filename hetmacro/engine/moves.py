"""What a stage does to a histogram: a linear map with its transpose, and any newborns.

A move acts on the *mass* of one member, (P, K): households by Markov state and assets. A mass may
be weighted by a power of permanent income, and then moves like any other (Harmenberg 2021). Under
several powers at once it is (P, K, 2, power), with real and imaginary parts on the axis of 2.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import row
from hetmacro.engine.exogenous import Newborns
from hetmacro.kernels import moves as kernels
from hetmacro.kernels.interpolate import Segments, bracket, locate
from hetmacro.kernels.policy import Saving, consume

if TYPE_CHECKING:
    from scipy.sparse import sparray


class Weighting(NamedTuple):
    """Whom a mass counts, and in which units."""

    power: complex | Array = 1.0  # of permanent income; with an array, of several at once
    births: float = 1.0  # the size of a life cycle's newborn cohort; otherwise 1, or 0 for none
    deaths: bool = True  # without them, it counts the survivors of a cohort as one
    detrended: bool = True  # whether it is against the growth of the population and of its income
    conserved: bool = False  # whether growth is scaled so that the mass keeps its size


class Move(ABC):
    """A linear map of masses."""

    makes_draws = False  # whether it does the work of a `Split` before it too

    @abstractmethod
    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass after the move."""

    @abstractmethod
    def expect(self, values: Array, member: int) -> Array:
        """Return the transpose: what each cell before the move expects of `values` after it."""

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the first member's flows, from row to column, by ``node * states + state``."""
        raise NotImplementedError(f"{type(self).__name__} has no matrix of its own.")

    def weighted(self, weighting: Weighting) -> Self:
        """Return the move of a mass under this weighting."""
        return self


def split_between(grid: Array, values: Array, rows: Array | None = None) -> Segments:
    """Return the node below each of some flat values, and the share for the next node.

    A value beyond the grid goes wholly to the end node. With `rows`, each has its own grid.
    """
    which = np.zeros(values.size, np.int64) if rows is None else plain(rows, dtype=np.int64)
    node, share = locate(np.atleast_2d(plain(grid)), which, plain(values))
    return Segments(node, share.clip(0, 1))


def rebin(mass: Array, values: Array, grid: Array) -> Array:
    """Return rows of `mass` at `values` as histograms on `grid`, with the same means."""
    node, share = split_between(grid, values)
    both = np.concatenate([node, node + 1])
    return np.array(
        [np.bincount(both, np.append(own - own * share, own * share), grid.size) for own in mass]
    )


@dataclass(frozen=True, eq=False)
class Lottery(Move):
    """Assets land between two nodes, and are split so as to keep their mean (Young 2010)."""

    node: Array  # (B or 1, P or 1, draw, K): the node below
    share: Array  # what goes to the next
    weights: Array  # (B or 1, draw), or under several powers (B or 1, draw, power)
    growth: Array | None = None  # (B or 1, draw): what each draw does to permanent income
    trend: float = 1.0

    @classmethod
    def onto(cls, grid: Array, points: Array, chances: Array) -> Self:
        """Return the lottery on `grid` (B or 1, K) of `points` (B or 1, draw, K), in any state."""
        node, share = bracket(grid, plain(points), plain(chances))
        return cls(node[:, None], share.clip(0, 1, out=share)[:, None], plain(chances))

    def weighted(self, weighting: Weighting) -> Self:
        """Return the lottery in which each draw counts for its growth to the power."""
        if self.growth is None:
            return self
        relative = self.growth / self.trend if weighting.detrended else self.growth
        if np.ndim(weighting.power):
            weights = self.weights[..., None] * relative[..., None] ** weighting.power
        else:
            weights = self.weights * relative**weighting.power
        if weighting.conserved:
            weights = weights / weights.sum(axis=1, keepdims=True)
        return replace(self, weights=weights)

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass on the new grid."""
        node = row(self.node, member)
        share = row(self.share, member)
        weights = row(self.weights, member)
        out = np.empty(mass.shape)
        if mass.ndim == 2:
            kernels.scatter(mass, weights, node, share, out)
        elif weights.ndim == 1:
            flat = (*mass.shape[:2], -1)
            weights = np.trim_zeros(weights, "b") if weights[-1] == 0 else weights
            kernels.scatter_many(mass.reshape(flat), weights, node, share, out.reshape(flat))
        else:
            possible = weights[: np.flatnonzero(weights[:, 0])[-1] + 1]
            parts = np.stack([possible.real, possible.imag], axis=1)
            kernels.scatter_powers(mass, parts, node, share, out)
        return out

    def by_draw(self, values: Array, member: int) -> Array:
        """Return the mean of `values` that each draw leads to, (P, draw, K)."""
        node = row(self.node, member)
        state = np.arange(len(values))[:, None, None]
        below = values[state, node]
        return below + row(self.share, member) * (values[state, node + 1] - below)

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over the draws and their lotteries."""
        return row(self.weights, member) @ self.by_draw(values, member)

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the flows to the two nodes around each point."""
        from scipy.sparse import coo_array

        state = np.arange(states)[:, None, None]
        source, below, up, weight = (
            table.ravel()
            for table in np.broadcast_arrays(
                np.arange(nodes) * states + state,
                self.node[0] * states + state,
                self.share[0],
                self.weights[0][:, None],
            )
        )
        flows = np.append(weight * (1 - up), weight * up)
        cells = np.append(source, source), np.append(below, below + states)
        return coo_array((flows, cells), (states * nodes, states * nodes))


@dataclass(frozen=True, eq=False)
class Mix(Move):
    """Households change their Markov state, and keep their assets."""

    transition: Array  # (B or 1, P, S)

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass by new state."""
        moved = row(self.transition, member).T.dot(mass.reshape(len(mass), -1))
        return moved.reshape(-1, *mass.shape[1:])

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over the new states."""
        return row(self.transition, member) @ values

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the flows between the states at each node."""
        from scipy.sparse import eye_array, kron

        return kron(eye_array(nodes), self.transition[0])


@dataclass(frozen=True, eq=False)
class Births(Move):
    """Some households die, and newborns arrive."""

    survivors: Array  # (B or 1,): the share of the mass that lives on
    born: Array  # (B or 1,): the newborns, per unit of the weighting's `births`
    shares: Array  # (B or 1, P): their Markov states
    assets: Array  # (K,): and their assets
    newborns: Newborns
    population_growth: float = 1.0
    income: Array | None = None  # the mean of their permanent income to the power, once weighted

    def weighted(self, weighting: Weighting) -> Self:
        """Return the deaths and births that this weighting counts."""
        survivors = self.survivors if weighting.deaths else np.sign(self.survivors)
        if weighting.deaths and weighting.detrended:
            survivors = survivors / self.population_growth
        income = self.newborns.income_moments(np.atleast_1d(weighting.power))
        return replace(self, survivors=survivors, born=self.born * weighting.births, income=income)

    @property
    def arrivals(self) -> Array:
        """The newborns of each member (B or 1, P, K), under one power."""
        income = 1.0 if self.income is None else self.income[0]
        return (income * self.born[:, None] * self.shares)[:, :, None] * self.assets

    def forward(self, mass: Array, member: int) -> Array:
        """Return the survivors and the newborns."""
        mass = row(self.survivors, member) * mass
        born = row(self.born, member)
        if born:
            income = np.ones(1) if self.income is None else self.income
            parts = income[0] if mass.ndim == 2 else np.array([income.real, income.imag])
            by_state = np.multiply.outer(born * row(self.shares, member), parts)
            for node in np.flatnonzero(self.assets):
                mass[:, node] += self.assets[node] * by_state
        return mass

    def expect(self, values: Array, member: int) -> Array:
        """Return `values`, with nothing for those who die."""
        return row(self.survivors, member) * values

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the flows of the survivors."""
        from scipy.sparse import eye_array

        return self.survivors[0] * eye_array(states * nodes)


@dataclass(frozen=True, eq=False)
class Split(Move):
    """Households part by a draw that lasts for this period, onto an axis (P, T, K) of its own."""

    chances: Array  # (B or 1, T)

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass by draw."""
        return mass[:, None] * row(self.chances, member)[:, None]

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over the draws."""
        return row(self.chances, member) @ values


@dataclass(frozen=True, eq=False)
class SavingLottery(Move):
    """The lottery that a policy implies, worked out on first use.

    It starts from a mass (P, T, K) if that was `split`. Otherwise it makes the transitory draw too,
    so that the axis of draws is never stored.
    """

    saving: Saving
    split: bool

    @cached_property
    def lottery(self) -> Lottery:
        """The lottery, with the transitory states as its draws."""
        grid, spending, cash, chances, final = self.saving
        shape = *cash.slope.shape, final.shape[1]
        # The kernel that interpolates consumption does as much for any values at the nodes.
        at_nodes = plain(grid[:, None, None], spending.shape)
        at_limit = plain(grid[:, None, None, :1], shape)
        saved = np.empty(shape)
        consume(0, grid, spending, at_nodes, *cash, at_limit, -np.inf, saved)
        own_grid = np.repeat(np.arange(shape[0]) % len(final), saved[0].size)
        node, share = locate(final, own_grid, saved.ravel())
        # Below the grid it keeps the mean, with shares below 0.
        return Lottery(node.reshape(shape), np.minimum(share, 1).reshape(shape), chances)

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass by end-of-period assets."""
        if not self.split:
            return self.lottery.forward(mass, member)
        final = np.zeros_like(mass[:, 0])
        for draw, certain in enumerate(np.eye(mass.shape[1])):
            lottery = replace(self.lottery, weights=certain[None])
            final += lottery.forward(plain(mass[:, draw]), member)
        return final

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over where savings land."""
        if self.split:
            return self.lottery.by_draw(values, member)
        return self.lottery.expect(values, member)

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the flows, with the transitory draw."""
        return self.lottery.matrix(states, nodes)


class Moves(NamedTuple):
    """A period's moves. Between the two lists lies the *opening* mass, which results report."""

    arrival: tuple[Move, ...]
    decision: tuple[Move, ...]

    @classmethod
    def fused(cls, arrival: list[Move], decision: list[Move]) -> "Moves":
        """Return these moves, with a split merged into the saving lottery after it."""
        match decision:
            case [Split(), SavingLottery() as saving, *rest]:
                decision = [replace(saving, split=False), *rest]
            case [Split(), Move(makes_draws=True), *_]:
                decision = decision[1:]
        return cls(tuple(arrival), tuple(decision))

    def weighted(self, weighting: Weighting) -> "Moves":
        """Return the moves of a mass under this weighting."""
        return Moves(
            tuple(move.weighted(weighting) for move in self.arrival),
            tuple(move.weighted(weighting) for move in self.decision),
        )

    def arrive(self, mass: Array, member: int = 0) -> Array:
        """Return the opening mass, from the mass that ended the period before."""
        for move in self.arrival:
            mass = move.forward(mass, member)
        return mass

    def decide(self, mass: Array, member: int = 0) -> Array:
        """Return the mass that ends the period, from the opening mass."""
        for move in self.decision:
            mass = move.forward(mass, member)
        return mass


def in_parts(mass: Array) -> Array:
    """Return a mass (..., power) as (..., 2, power), which is how it moves."""
    return np.stack([mass.real, mass.imag], axis=-2)


def complex_mass(mass: Array, powers: Array) -> Array:
    """Return a mass (..., 2, power) as numbers (..., power), which are complex if powers are."""
    real = mass[..., 0, :]
    return real + 1j * mass[..., 1, :] if np.iscomplexobj(powers) else real
