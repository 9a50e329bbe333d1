"""A type's policies at any state of the economy, from those on its nodes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.backward import Decided
from hetmacro.engine.layout import grids_from
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy, require_concave
from hetmacro.engine.risk.inputs import Inputs, TypeInputs, entries
from hetmacro.engine.risk.limits import given_limit, least_assets, limits_in, nearly_starve
from hetmacro.engine.risk.nodes import Alike, Chances, NodeStep, Viewpoint, by_node, viewpoints
from hetmacro.errors import ParameterError


@dataclass(frozen=True, eq=False)
class Plans:
    """Tables (M, age, P, quantity, A), of which the policy in any state is a weighted sum.

    The first of the M are the policies at the nodes. The others are their derivatives in what
    may surprise households within a period.
    """

    tables: Array
    shares: Array | None  # (M, age, P, 1, A), with a portfolio
    above_limit: Array
    least: Array  # (age,): the assets below which some path of the economy could not be survived
    curved: bool = False  # whether those at the limit may have next to nothing to consume

    def policy(self, period: Period, weights: Array, ages: slice, limits: Array) -> SavingPolicy:
        """Return the policy of some ages, with `weights` (B, M). Only one of those is several."""

        def weighted(tables: Array) -> Array:
            own = tables[:, ages]
            return (weights @ own.reshape(len(own), -1)).reshape(-1, *own.shape[2:])

        table = weighted(self.tables)
        shares = None if self.shares is None else weighted(self.shares)
        grid = grids_from(period, limits, self.above_limit, period.traits.grid.top)
        if not self.curved or period.nonconcave:
            with suppress(ParameterError):
                return require_concave(SavingPolicy(period, grid, table, self.above_limit, shares))
        # Some weights are negative, so consumption can dip where the nodes' kinks lie apart.
        table[:, :, 0] = np.maximum.accumulate(table[:, :, 0].clip(0), axis=-1)
        return require_concave(SavingPolicy(period, grid, table, self.above_limit, shares))

    def at(self, period: Period, weights: Array) -> SavingPolicy:
        """Return the policy of all ages, in the one state that has these weights (M,)."""
        return self.policy(period, weights[None], slice(None), limits_in(period, self.least))


@dataclass(frozen=True, eq=False)
class Outlooks:
    """What households face at each node, and what they may face a period later."""

    today: Inputs
    tomorrow: Mapping[int, Inputs]  # at each node, by the entry of `came_from` before it
    came_from: Array  # (N,): the Markov state, if the chances of own states depend on it; else 0
    chances: Chances
    extremes: Inputs  # those of the path, which limits must allow for too


@dataclass(frozen=True, eq=False)
class TypeOnNodes:
    """One type's periods at the nodes, on a grid this far `above_limit`."""

    own: TypeInputs
    outlooks: Outlooks
    above_limit: Array
    known_least: Array | None = None

    def _periods(self, inputs: Inputs, today: bool = False) -> list[tuple[Array, Period]]:
        """Return the periods of groups of nodes. Only `today` do estates need their return."""
        own = self.own
        if own.steady.lifetime is None:
            came_from = self.outlooks.came_from if inputs is not self.outlooks.extremes else 0
            origins = np.broadcast_to(came_from, inputs["r"].shape)
            keys = np.column_stack([origins, own.amounts(inputs)])
            kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        else:
            kinds = np.arange(inputs["r"].size)
        groups = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
        if not today or own.steady.period.preferences.bequest is None:
            return [(nodes, own.period(entries(inputs, nodes))) for nodes in groups]
        weights = self.outlooks.chances.weights
        expected = {**inputs, **{name: weights @ inputs[name] for name in own.steady.prices}}
        return [
            (nodes, own.period(entries(inputs, nodes), own.period(entries(expected, nodes))))
            for nodes in groups
        ]

    @cached_property
    def _today(self) -> list[tuple[Array, Period]]:
        return self._periods(self.outlooks.today, today=True)

    @cached_property
    def least(self) -> Array:
        """As for `Plans`."""
        if self.known_least is not None:
            return self.known_least
        periods = [period for _, period in self._today]
        if min(map(given_limit, periods)) < 0:
            periods += [period for _, period in self._periods(self.outlooks.extremes)]
        return least_assets(periods)

    @cached_property
    def curved(self) -> bool:
        """As for `Plans`."""
        return nearly_starve([period for _, period in self._today], self.least)

    def _on_grids(self, periods: list[tuple[Array, Period]]) -> list[Alike]:
        top = self.own.steady.period.traits.grid.top
        return [
            Alike(nodes, own, grids_from(own, limits_in(own, self.least), self.above_limit, top))
            for nodes, own in periods
        ]

    def views(
        self, today: Inputs | None = None, tomorrow: Mapping[int, Inputs] | None = None
    ) -> list[Viewpoint]:
        """Return the viewpoints, with any other inputs `today` or `tomorrow`."""
        usual = self._on_grids(self._today)
        ahead = {
            origin: usual
            if inputs is self.outlooks.today
            else self._on_grids(self._periods(inputs))
            for origin, inputs in (tomorrow or self.outlooks.tomorrow).items()
        }
        now = usual if today is None else self._on_grids(self._periods(today, today=True))
        return viewpoints(now, ahead, self.outlooks.came_from)

    def step(
        self, today: Inputs | None = None, tomorrow: Mapping[int, Inputs] | None = None
    ) -> NodeStep:
        """Return the step back from tomorrow's policies, with the same arguments."""
        views = self.views(today, tomorrow)
        return NodeStep(views, self.outlooks.chances, self.above_limit, self.curved)

    def discounting(self, power: complex) -> Array:
        """Return ``β × E[survival × growth^power]`` from each (node, row) to each other.

        That is for an infinite horizon.
        """
        size = len(self.outlooks.came_from)
        rows = self.own.steady.period.shape[1]
        identity = np.eye(rows)[None, :, None]
        moves = np.zeros((size, rows, size, rows), type(power))
        for view in self.views():
            own = [group.period.scaling(identity, 0, power)[:, :, 0] for group in view.tomorrow]
            ahead = by_node(view.tomorrow, own, size).swapaxes(0, 1)
            for nodes, period, _ in view.today:
                discount = np.broadcast_to(period.preferences.discount, (nodes.size, rows, 1, 1))
                moves[nodes] = (
                    discount * self.outlooks.chances.weights[nodes, None, :, None] * ahead
                )
        return moves.reshape(size * rows, -1)

    def lasting(self, table: Array) -> Array:
        """Return a table with the duration that Epstein–Zin preferences have at these nodes."""
        period = self.own.steady.period
        if not period.preferences.recursive or period.traits.lifetime is not None:
            return table
        moves = self.discounting(0.0)
        duration = np.linalg.solve(np.eye(len(moves)) - moves, moves.sum(axis=1))
        return period.decision.lasting(table[:, 0], duration.reshape(len(table), -1, 1, 1))[:, None]


def difference(moved: Decided, usual: Decided, step: float, means: Array) -> Decided:
    """Return the derivative of policies, in each Markov state. `means` (Z, N) averages nodes."""
    table = np.tensordot(means, np.nan_to_num(moved.table - usual.table) / step, 1)
    if moved.shares is None or usual.shares is None:
        return Decided(table, None)
    return Decided(table, np.tensordot(means, (moved.shares - usual.shares) / step, 1))
