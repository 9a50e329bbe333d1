"""A batch of periods that follow one another, and the backward walk over them."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from hetmacro.agents.choice import Choice
from hetmacro.agents.egm import NEVER, Backward
from hetmacro.agents.period import Period
from hetmacro.agents.tastes import Glow
from hetmacro.agents.value import Anchor, bellman
from hetmacro.arrays import Array, plain
from hetmacro.grids import place_each


class Stage:
    """The ages of a life cycle at one date, or consecutive dates of an infinite horizon.

    An age is followed by the next age of the `later` stage, which at constant prices is this one.
    A date is followed by the next date here, and the last by the first of the later stage. Call
    `bound` from the last stage to the first, and then `link` and `solve` in the same order.
    """

    limits: Array  # (B,): the lowest final assets
    grids: Array  # (B or 1, A)
    consumption: Array  # (B, P, 1, A)
    backward: Backward  # from this stage to the members before it

    def __init__(self, period: Period, offsets: Array) -> None:
        self.period, self.offsets = period, offsets
        self.agent: Any = period.agent
        self.finite, self.size = period.agent._finite, period.shape[0]

    @classmethod
    def perpetual(cls, choice: Choice, offsets: Array) -> "Stage":
        """Return the one date of a policy that holds for ever, on these `offsets`."""
        stage = cls(choice.period, offsets)
        stage.limits, stage.grids = choice.grid[:1], choice.grid[None]
        stage.consumption = choice.consumption
        return stage

    def preceding(self, own: Array, earlier: Array) -> Array:
        """Return the entry of the member before each. A first age gets an arbitrary one."""
        if not self.finite:
            return np.concatenate([earlier[-1:], own[:-1]])
        return np.concatenate([earlier[:1], earlier[:-1]])

    def lowest(self, limits_before: Array) -> Array:
        """Return the lowest assets that each member can carry in."""
        risks = self.period.risks.table
        lowest = (limits_before[:, None] / risks.growth).min(axis=1)
        return lowest.clip(max=0) if not self.finite and risks.survival[0] < 1 else lowest

    def place(self, limits: Array, offsets: Array, top: Any = None) -> Array:
        """Return grids that start at these limits."""
        return place_each(limits, offsets, not self.period.linear, top)

    @cached_property
    def _returns(self) -> Array:
        """Marginal returns (2, B, P × T) on debt and on savings."""
        period = self.period
        probes = (period.marginal_return(np.array([x * period.scale])) for x in (-1, 1))
        return np.array([x.reshape(self.size, -1) for x in probes])

    def _needed(self) -> Array:
        """Return the least final assets, before each member, from which it can keep its limit."""
        period = self.period
        short = self.limits[:, None] - (period.income + period.wage).reshape(self.size, -1)
        needed = (short / np.where(short < 0, *self._returns)).max(axis=1, keepdims=True)
        return (needed * period.risks.table.growth).max(axis=1)

    def _add_glow(self, later: "Stage") -> Array:
        """Give the period its warm glow, and return the lowest assets that leave an estate."""
        agent, returns = self.agent, later._returns[1].mean(axis=1)
        weight = agent.bequest_weight * np.append(1 - later.period.risks.table.survival[1:], 1)
        returns = np.append(returns[1:], returns[-1])
        self.period = copy.copy(self.period)
        self.period.glow = Glow(
            weight.reshape(-1, 1, 1, 1),
            returns.reshape(-1, 1, 1, 1),
            agent.bequest_shift,
            agent.bequest_curvature or agent.risk_aversion,
        )
        return np.where(weight > 0, -agent.bequest_shift / returns, -np.inf)

    def bound(self, later: "Stage") -> None:
        """Set the borrowing limits: the given one, or what can be repaid if that is less."""
        given = self.agent.borrowing_limit
        least = np.full(self.size, -np.inf if given == "natural" else float(given))
        if self.finite:
            least[-1] = 0  # nobody may end life in debt
            if self.agent.bequest_weight:
                least = np.maximum(least, self._add_glow(later))
        self.limits = np.where(np.isfinite(least), least, 0.0)
        for _ in range(self.size):
            if self.finite:
                needed = np.append(later._needed()[1:], -np.inf)
            else:
                needed = np.append(self._needed()[1:], later._needed()[0])
            limits = np.where(needed > least + 1e-12 * self.period.scale, needed, least)
            if (limits == self.limits).all():
                break
            self.limits = limits
        self.grids = self.place(self.limits, self.offsets, self.agent.grid.top)

    def link(self, earlier: "Stage") -> None:
        """Work out the step from this stage back to the members before it."""
        limits = self.preceding(self.limits, earlier.limits)
        discount = self.preceding(self.period.discount, earlier.period.discount)
        top, lowest = self.agent.grid.top, self.lowest(limits)
        grids = self.place(limits, self.offsets, top)
        incoming = self.place(lowest, self.offsets, None if top is None else top - limits + lowest)
        self.backward = Backward(self.period, discount, grids, incoming, self.limits)

    def grid(self, b: int) -> Array:
        """Return a member's grid."""
        return self.grids[b % len(self.grids)]

    def _successor(self, b: int, later: "Stage") -> tuple["Stage", int]:
        return (later, b + 1) if self.finite else (self, b + 1) if b + 1 < self.size else (later, 0)

    def solve(self, later: "Stage", correction: Array | None = None, known: Any = ()) -> None:
        """Find the policies. `correction` (B or 1, P, 1, A) is added to each.

        `known` may hold the policies of the last few ages.
        """
        period, members = self.period, self.period.members
        holding = period.marginal_holding(self.grids[:, None, None])
        out = self.consumption = np.empty((*period.shape[:2], 1, self.offsets.size))
        with np.errstate(all="ignore"):
            if len(known):
                out[-len(known) :] = known
            elif self.finite:
                out[-1] = NEVER * (period.scale + self.grids[-1])
                if holding is not None:
                    out[-1:] = np.fmin(out[-1], members[-1].inverse(holding[-1:]))
            for b in reversed(range(self.size - (len(known) or self.finite))):
                after, n = self._successor(b, later)
                own = None if holding is None else holding[b : b + 1]
                policy = after.grid(n), after.consumption[n : n + 1]
                step = after.backward.step(members[b], own, *policy, n)[0]
                if correction is None:
                    out[b] = step
                else:
                    np.add(step, correction[b % len(correction)], out=out[b])

    @cached_property
    def policy(self) -> Choice:
        """All members' policies."""
        return Choice(
            self.period, self.grids if len(self.grids) > 1 else self.grids[0], self.consumption
        )

    def anchor(self, later: "Stage", ahead: Anchor | None, node: int) -> Anchor:
        """Return what fixes the level of value, given that of the later stage if it is another."""
        period, shape = self.period, self.period.shape[:2]
        assets = np.broadcast_to(self.grids[:, node], self.size)
        value = plain(period.holding(assets.reshape(-1, 1, 1, 1)), (*shape, 1, 1)).reshape(shape)
        duration = np.zeros(shape)
        if period.glow is not None:
            duration += (period.discount * period.glow.weight).reshape(shape)
        known = {self: (value, duration)}
        if ahead is not None:
            known[later] = (
                ahead.value.reshape(later.size, -1),
                ahead.duration.reshape(later.size, -1),
            )
        before = {later: later.preceding(np.broadcast_to(later.grids[:, node], later.size), assets)}
        if not self.finite and self.size > 1:
            before[self] = self.preceding(assets, assets[:1])
        parts = {stage: bellman(stage.policy, node, x) for stage, x in before.items()}
        for b in reversed(range(self.size - self.finite)):
            after, n = self._successor(b, later)
            flow, scaling, drift = (x[n % len(x)] for x in parts[after])
            survival = after.period.risks.table.survival[n if self.finite else 0]
            moves = survival * period.discount[b, :, 0] * after.period.exogenous.transition[0, 0]
            worth, lasting = (x[n] for x in known[after])
            value[b] += moves @ (flow + scaling * worth + drift * (1 + lasting))
            duration[b] += moves @ (1 + lasting)
        return Anchor(node, value.ravel(), duration.ravel())
