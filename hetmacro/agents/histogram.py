"""The forward operators on histograms, and the stationary histogram.

A *mass* is (P, K): households by persistent state and incoming assets, after shocks arrive.
"""

import warnings
from functools import cached_property

import numpy as np

from hetmacro import limits
from hetmacro.agents.choice import Choice
from hetmacro.agents.period import Period
from hetmacro.arrays import Array, plain
from hetmacro.errors import ConvergenceError, InfeasibleError
from hetmacro.grids import fitted_offsets, histogram_offsets
from hetmacro.kernels.histogram import eliminate, fill_flows, grow_many, scatter, scatter_many
from hetmacro.kernels.interpolate import locate
from hetmacro.numerics import fixed_point

PILOT_POINTS = 120
NEGLIGIBLE = 1e-7  # the share of wealth that may lie on the top node of a self-sized grid
LONGEST = 1e40  # in mean incomes


def lottery(grid: Array, values: Array, rows: Array | None = None) -> tuple[Array, Array]:
    """Return the node below each value and the share that goes to the next, keeping the mean.

    A value beyond the grid goes wholly to the end node. With `rows`, row i of the values goes on
    ``grid[rows[i]]``.
    """
    which = np.zeros(values.size, np.int64) if rows is None else np.repeat(rows, values.shape[1])
    index, share = locate(np.atleast_2d(plain(grid)), which, plain(values).ravel())
    return index.reshape(values.shape), share.clip(0, 1).reshape(values.shape)


def rebin(mass: Array, values: Array, grid: Array) -> Array:
    """Return rows of `mass` at `values` as histograms on `grid`, with the same means."""
    index, share = lottery(grid, values)
    both = np.concatenate([index, index + 1])
    return np.array(
        [np.bincount(both, np.append(row - row * share, row * share), grid.size) for row in mass]
    )


class Arrival:
    """The move from last period's final assets to this period's incoming assets and states."""

    def __init__(self, period: Period, offsets: Array, limit_before: float | None = None) -> None:
        self.period, self.risks = period, period.risks
        self.grid, self.incoming = period.grids(offsets, limit_before)
        self.index, self.share = lottery(self.incoming, self.grid / self.risks.growth[:, None])
        self.moves = self.risks.grows or self.incoming[0] != self.grid[0]
        node, share = lottery(self.incoming, np.zeros(1))
        self.newborns = np.zeros(offsets.size)  # by incoming assets, per head
        self.newborns[node[0] : node[0] + 2] = np.append(1 - share, share)
        self.newborns *= 1 - self.risks.survival

    def arrive(self, final: Array, weights: Array, before: int = 0, now: int = 0) -> Array:
        """Return the mass that follows from `final`, as the aggregate state moves to `now`."""
        exogenous = self.period.exogenous
        if self.moves:
            carried = np.empty_like(final)
            scatter(final, weights, self.index[None], self.share[None], carried)
            mass = exogenous.transition[before, now].T @ carried
        else:
            mass = (weights.sum() * exogenous.transition[before, now].T) @ final
        if self.risks.survival < 1:
            mass += exogenous.shares[now][:, None] * self.newborns
        return mass

    def many_weights(self, powers: tuple[complex, ...]) -> Array:
        """Return the weights (G, power) of several powers."""
        return np.array([self.risks.weights(power) for power in powers]).T

    def arrive_many(
        self, final: Array, weights: Array, before: int = 0, now: int = 0, births: bool = True
    ) -> Array:
        """Do as `arrive` does, for masses (P, A, 2, power): real and imaginary parts by power."""
        exogenous = self.period.exogenous
        mass = grow(final, weights, self.index, self.share, exogenous.transition[before, now])
        for node in np.flatnonzero(self.newborns) if births else ():
            mass[:, node, 0] += exogenous.shares[now][:, None] * self.newborns[node]
        return mass


def grow(final: Array, weights: Array, index: Array, share: Array, transition: Array) -> Array:
    """Return masses (P, A, 2, power) after growth, by a lottery (G, A), and the Markov move."""
    mass, parts = np.empty_like(final), np.empty((len(weights), 2, weights.shape[1]))
    parts[:, 0], parts[:, 1] = weights.real, weights.imag
    grow_many(final, parts, index, share, mass)
    return (
        mass if len(mass) == 1 else (transition.T @ mass.reshape(len(mass), -1)).reshape(mass.shape)
    )


def advance_many(mass: Array, transitory: Array, index: Array, share: Array) -> Array:
    """Return masses (P, K, 2, power) by final assets, under a lottery (P, T, K)."""
    final, flat = np.empty_like(mass), (*mass.shape[:2], -1)
    scatter_many(mass.reshape(flat), transitory, index, share, final.reshape(flat))
    return final


class Forward:
    """A period's two forward steps under a policy that holds for ever."""

    def __init__(self, choice: Choice, offsets: Array) -> None:
        self.choice, self.period, self.offsets = choice, choice.period, offsets
        self.arrival = Arrival(choice.period, offsets)
        self.outcomes = choice.table(self.arrival.incoming)
        assets = self.outcomes.assets.reshape(*choice.period.shape[1:3], -1)
        self.index, self.share = lottery(self.arrival.grid, assets)

    def advance(self, mass: Array) -> Array:
        """Return the mass by final assets, after households decide."""
        final = np.empty_like(mass)
        scatter(mass, self.period.risks.transitory, self.index, self.share, final)
        return final

    def advance_many(self, mass: Array) -> Array:
        """Do as `advance` does, for masses (P, K, 2, power)."""
        return advance_many(mass, self.period.risks.transitory, self.index, self.share)

    def stationary_many(self, powers: tuple[complex, ...]) -> Array:
        """Return the stationary masses (P, K, power)."""
        if not np.iscomplexobj(powers):
            return np.stack([self.stationary(power) for power in powers], axis=-1)
        risks = self.period.risks
        each = np.array(
            [self._flows(np.ones(1), slice(g, g + 1)) for g in range(risks.growth.size)]
        )
        weights = (risks.weights(power).view(float).reshape(-1, 2) for power in powers)
        return np.stack(
            [self._eliminate((each.T @ w).view(complex)[:, 0]) for w in weights], axis=-1
        )

    @cached_property
    def _band(self) -> tuple[Array, Array]:
        """The first and last cell that each cell can flow to, widened so that both rise."""
        states, own = self.period.shape[1], np.arange(self.offsets.size)
        low = self.arrival.index.min(axis=0)[self.index.min(axis=(0, 1))]
        high = self.arrival.index.max(axis=0)[self.index.max(axis=(0, 1)) + 1] + 1
        low = np.minimum.accumulate(np.minimum(low, own)[::-1])[::-1]
        high = np.maximum.accumulate(np.maximum(high, own))
        return np.repeat(low * states, states), np.repeat((high + 1) * states - 1, states)

    def _flows(self, weights: Array, which: slice = slice(None)) -> Array:
        """Return the band of flows between cells, through some growth factors with `weights`."""
        arrival, (low, high) = self.arrival, self._band
        limits.require_memory("This distribution", (high - low + 1).sum(), "Use fewer grid points")
        flows = np.zeros((high - low + 1).sum())
        shocks = plain(self.period.exogenous.transition[0, 0]), self.period.risks.transitory
        growth = weights, arrival.index[which], arrival.share[which]
        fill_flows(*shocks, self.index, self.share, *growth, self._origin, flows)
        return flows

    @cached_property
    def _origin(self) -> Array:
        low, high = self._band
        return np.cumsum(high - low + 1) - 1 - high

    def _eliminate(self, flows: Array) -> Array:
        """Return the mass (P, K) that these flows, which are used up, and births reproduce."""
        mass = np.outer(self.arrival.newborns, self.period.exogenous.shares[0]).astype(flows.dtype)
        closed = self.period.risks.survival == 1
        eliminate(flows, self._origin, *self._band, mass.ravel(), closed)
        return (mass / mass.sum() if closed else mass).T.copy()

    def stationary(self, power: complex = 1, guess: Array | None = None) -> Array:
        """Return the mass that reproduces itself, weighted by permanent income to `power`.

        Elimination is exact, and its cost is known in advance. Iteration from a guess is often
        cheaper, so it is tried first, for no longer than elimination would take.
        """
        weights = self.period.risks.weights(power)
        (low, high), cell = self._band, np.arange(self._band[0].size)
        work = ((cell - low + 10.0) * (cell - np.searchsorted(high, cell))).sum()
        budget = int(work / (10 * cell.size * (self.index.shape[1] + weights.size) + 50_000))
        if budget < 100:
            return self._eliminate(self._flows(weights))
        if guess is None:
            guess = np.outer(self.period.exogenous.shares[0], np.full(self.offsets.size, 1.0))
            guess /= guess.sum()
        size = 1 + self.offsets / self.period.scale  # a rich cell matters for its wealth too
        try:
            mass = fixed_point(
                lambda x: self.arrival.arrive(self.advance(x), weights),
                guess,
                scale=lambda x: np.broadcast_to((x @ size).sum() / size / x.size, x.shape),
                admissible=lambda leap, x: bool(leap.min() > -1e-3 * x.max()),
                tolerance=1e-10,
                max_iterations=budget,
                what="The distribution",
            ).clip(0)
        except ConvergenceError:
            return self._eliminate(self._flows(weights))
        return mass / mass.sum() if self.period.risks.survival == 1 else mass


def tail_shares(offsets: Array, mass: Array, scale: float) -> Array:
    """Return the share of wealth (counted from the limit, plus an income) at each node or above."""
    wealth = mass.sum(axis=0) * (offsets + scale)
    return np.cumsum(wealth[::-1])[::-1] / wealth.sum()


def pilot_offsets(period: Period, limit: float) -> Array:
    """Return a coarse, ample grid on which to find out where the mass lies."""
    top = period.agent.grid.top
    span = (1e6 if period.risks.grows else 1e4) * period.scale - min(limit, 0)
    return histogram_offsets(span if top is None else top - limit, period.scale, PILOT_POINTS)


def needed_span(
    period: Period, offsets: Array, mass: Array, negligible: float = NEGLIGIBLE
) -> float:
    """Return the length of a grid that holds `mass`, unless the user has fixed it.

    It reaches well above the wealth beyond which next to nothing lies. If the mass touches the
    old top, the new one is far above that.
    """
    if period.agent.grid.top is not None:
        return offsets[-1]
    tail = tail_shares(offsets, mass, period.scale)
    if tail[-1] > negligible:
        return offsets[-1] * max(10, (offsets[-1] / period.scale) ** 0.5)
    beyond = np.interp(-np.log(negligible / 100), -np.log(tail + 1e-300), offsets)
    return 2 * max(float(beyond), period.scale)


def fit(
    period: Period, offsets: Array, mass: Array, points: int, negligible: float = NEGLIGIBLE
) -> Array:
    """Return a grid that holds `mass`, with most of its points where the mass is."""
    span = needed_span(period, offsets, mass, negligible)
    return fitted_offsets(offsets, mass.sum(axis=0), span, period.scale, points)


def too_short(period: Period, offsets: Array, mass: Array, negligible: float = NEGLIGIBLE) -> bool:
    """Say whether a self-sized grid must grow. Report one that the user set too short."""
    share, top = tail_shares(offsets, mass, period.scale)[-1], period.agent.grid.top
    held = f"{mass[:, -1].sum() / mass.sum():.3g} of the mass, with {share:.3g} of all wealth,"
    if top is None:
        if share > negligible and offsets[-1] > LONGEST * period.scale:
            raise InfeasibleError(
                f"{held} lies at the top of any grid at {period.where}, so mean wealth is "
                f"infinite or nearly so. Lower discount ({period.discount.max():.6g}) or r."
            )
        return bool(share > negligible)
    message = (
        f"The grid is too short: {held} is at its top ({top:g}), which holds assets down. "
        "Raise top, or leave it out so that the grid sizes itself."
    )
    if share > 1e-3:
        raise InfeasibleError(message)
    if share > 1e-6:
        warnings.warn(message, stacklevel=2)
    return False
