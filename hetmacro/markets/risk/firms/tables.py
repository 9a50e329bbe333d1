"""Policies and shocks, tabulated on the grids of the histograms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain, stack
from hetmacro.cached import cached_property
from hetmacro.engine import fused
from hetmacro.engine.earning import holding
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Moves, Weighting
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.returns import Returns
from hetmacro.engine.stage import Shares
from hetmacro.kernels import economy as kernels
from hetmacro.kernels.guide import Guide, guide_to
from hetmacro.markets.risk.firms.economy import Economy
from hetmacro.markets.risk.firms.forecasts import Forecasts
from hetmacro.markets.risk.firms.lattice import Lattice
from hetmacro.markets.risk.firms.policies import LABOR_GAP, Point, UnderRisk


class Flows(NamedTuple):
    """What households do, by the assets that they carry in."""

    savings: Array  # extended below the borrowing limit, so that nodes can be interpolated
    inflow: Array  # consumption plus savings
    labor: Array


class TypeMotion:
    """How one type's histogram moves, with nodes this far `above_limit`.

    What happens before the opening may depend on the aggregate states, but not on prices. So any
    node of a state serves for all of them.
    """

    def __init__(self, solved: UnderRisk, above_limit: Array) -> None:
        self.solved = solved
        self.period: Period = solved.policy.period
        self.risks = self.period.risks
        self.above_limit = above_limit
        self._law = LawOfMotion(solved.policy, above_limit)
        self._moves: dict[int, Moves] = {}
        self.grid = self._law.final[0]
        self.incoming = self._law.incoming[0]
        forecasts = solved.forecasts
        self.member = np.arange(forecasts.economy.size) * len(forecasts.grid.nodes)  # by state

    def moves(self, came_from: int, power: complex | Array = 1.0, births: float = 1.0) -> Moves:
        """Return the moves after an aggregate state, of a mass weighted by income to `power`."""
        return self.unweighted(came_from).weighted(self.weighting(power, births))

    def unweighted(self, came_from: int) -> Moves:
        """Return them before any weighting."""
        if came_from not in self._moves:
            law = LawOfMotion(self.solved.policy, self.above_limit, came_from=came_from)
            self._moves[came_from] = (law if came_from else self._law).moves
        return self._moves[came_from]

    def weighting(self, power: complex | Array, births: float = 1.0) -> Weighting:
        """Return that of those moves."""
        return Weighting(power, births, conserved=not self.risks.mortal)

    @cached_property
    def _wanted_shares(self) -> Array:
        """The risky shares (Z, X, P, N) on the grid, before any limit binds."""
        policy = self.solved.policy
        assert policy.shares is not None
        unlimited = replace(policy.choices, shares=Shares(policy.shares, (-np.inf, np.inf)))
        shares = unlimited.shares_on(self.grid[None])
        return shares.reshape(self.member.size, -1, *shares.shape[1:])

    def shares(self, point: Point) -> Array:
        """Return the risky shares (P, N) that are chosen in a state of the economy."""
        assert self.period.returns is not None
        weights = self.solved.forecasts.grid.weights(point.x)
        wanted = weights @ self._wanted_shares[point.z].reshape(weights.size, -1)
        return wanted.reshape(-1, self.grid.size).clip(*self.period.returns.limits)

    def returns(self, point: Point) -> Returns:
        """Return what portfolios pay in a state of the economy."""
        assert self.period.returns is not None
        weights = self.solved.forecasts.grid.weights(point.x)
        first = int(self.member[point.z])
        return self.period.returns.between(slice(first, first + weights.size), weights)

    def investing(self, moves: Moves, before: Point | None, now: Point) -> Moves:
        """Return these moves between two dates. With no point `before`, all assets are safe."""
        if self.period.returns is None:
            return moves
        shares = np.zeros((1, 1)) if before is None else self.shares(before)
        return holding(moves, shares[None], self.returns(now))

    def flows(self, gaps: Array) -> Flows:
        """Return tables (Z, X × W, P, T, N), at each node and each gap in log labor."""
        by_gap = []
        for gap in gaps:
            households = Outcomes.on_grid(self.solved.with_labor_gap(gap), self.incoming[None])
            inflow = households.cash - households.budget.income + households.income
            by_gap.append(Flows(households.wanted, inflow, households.labor))
        members, states, slots, _ = self.period.shape
        shape = self.member.size, -1, states, slots, self.incoming.size
        tables: Array = np.reshape(by_gap, (gaps.size, len(Flows._fields), members, -1))
        return Flows(*(table.reshape(shape) for table in tables.transpose(1, 2, 0, 3)))


@dataclass(frozen=True, eq=False)
class Tables:
    """All types' policies, and the nodes of their histograms above the limit."""

    solved: list[UnderRisk]
    above_limit: list[Array]

    @property
    def forecasts(self) -> Forecasts:
        """What all types expect."""
        return self.solved[0].forecasts

    @property
    def economy(self) -> Economy:
        """What they live in."""
        return self.forecasts.economy

    @cached_property
    def types(self) -> list[TypeMotion]:
        """How each type's histogram moves."""
        return list(map(TypeMotion, self.solved, self.above_limit))

    @cached_property
    def grid(self) -> Array:
        """The grids (I, N) of end-of-period assets."""
        return stack(own.grid for own in self.types)

    @cached_property
    def incoming(self) -> Array:
        """And those of the assets carried in."""
        return stack(own.incoming for own in self.types)

    @cached_property
    def order(self) -> Array:
        """What sorts the nodes of all those grids."""
        return np.argsort(self.grid.ravel(), kind="stable")

    @cached_property
    def is_fused(self) -> bool:
        """Whether the compiled loops know all stages of all types."""
        return all(fused.is_fused(own.period) for own in self.types)

    @property
    def opening_shape(self) -> tuple[int, ...]:
        """(I, S, T, N), padded to the most that any type has."""
        states = max(own.period.opening_states for own in self.types)
        slots = max(own.period.shape[2] for own in self.types)
        return len(self.types), states, slots, self.grid.shape[1]

    @cached_property
    def lattice(self) -> Lattice:
        """What households do, if some policies jump. The tables below are then not used."""
        return Lattice(self.solved, self.above_limit)

    @property
    def work(self) -> int:
        """The cells that a date's decisions take, roughly."""
        if self.economy.nonconcave:
            return 4 * sum(self.economy.rows) * int(np.prod(self.opening_shape[2:]))
        return self.policies.savings.size // 4

    @cached_property
    def gaps(self) -> Array:
        """The gaps between log labor and its forecast at which policies are tabulated."""
        return LABOR_GAP * np.array([-1.0, 0.0, 1.0]) if self.economy.chooses_hours else np.zeros(1)

    @cached_property
    def flows(self) -> Flows:
        """Tables (I, Z, X × W, P, T, N)."""
        by_type = [own.flows(self.gaps) for own in self.types]
        return Flows(*(stack(tables) for tables in zip(*by_type, strict=True)))

    @cached_property
    def policies(self) -> kernels.Policies:
        """The same, as kernels take them."""
        forecasts = self.forecasts
        chooses_hours = self.economy.chooses_hours
        savings, inflow, _ = self.flows
        # Cash is usually linear in assets, and its two ends then give its total.
        if not chooses_hours and all(own.period.budget.linear for own in self.types):
            inflow = plain(inflow[..., [0, -1]])
        expected_labor = forecasts.labor(forecasts.z, forecasts.x)
        return kernels.Policies(
            savings=plain(np.moveaxis(savings, 2, 4)),
            inflow=inflow,
            gaps=self.gaps,
            log_labor=np.log(expected_labor).reshape(self.economy.size, -1),
            incoming=self.incoming,
            grid=self.grid,
        )

    @property
    def labor(self) -> Array | None:
        """The table of labor that goes with those, if hours are a choice."""
        return self.flows.labor if self.economy.chooses_hours else None

    @cached_property
    def guide(self) -> Guide:
        """The guide to the grids of the assets carried in."""
        return guide_to(self.incoming)

    @cached_property
    def moves(self) -> list[list[Moves]]:
        """The moves of each type's share of the population, after each aggregate state."""
        pairs = zip(self.types, self.economy.shares.values(), strict=True)
        states = range(self.economy.size)
        return [[own.moves(z, births=share) for z in states] for own, share in pairs]

    @cached_property
    def arrivals(self) -> kernels.Arrivals:
        """Those that lead to the opening, as the compiled loop takes them."""
        by_type = []
        newborns = []
        for own, share in zip(self.types, self.economy.shares.values(), strict=True):
            shape = own.period.shape[1], own.grid.size
            arrival = fused.arrival_of(own.moves(0, births=share), shape)
            by_type.append(arrival)
            newborns.append(arrival.newborns.take(own.member, axis=0, mode="clip"))
        return kernels.Arrivals(
            weights=stack(arrival.weights[0] for arrival in by_type),
            node=stack((arrival.node[0] for arrival in by_type), dtype=np.int64),
            share=stack(arrival.share[0] for arrival in by_type),
            grows=np.array([arrival.node.size > 0 for arrival in by_type]),
            transition=stack(own.period.states.transition for own in self.types),
            newborns=stack(newborns),
            transitory=stack(own.risks.transitory[0] for own in self.types),
        )
