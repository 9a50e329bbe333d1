"""Households that forecast with a rule: their policies over the aggregate state space."""

from functools import cached_property
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents import views
from hetmacro.agents.choice import Choice
from hetmacro.agents.egm import Backward, Outlook, converge, regrid, require_concave
from hetmacro.agents.period import Period
from hetmacro.agents.solution import Solution
from hetmacro.agents.stationary import MAX_ITERATIONS
from hetmacro.agents.value import Anchor, perpetual_anchor
from hetmacro.agents.witness import Witness
from hetmacro.arrays import Array, plain
from hetmacro.display import Summary, cell, listed
from hetmacro.errors import ParameterError
from hetmacro.kernels.cycle import REACH
from hetmacro.markets.cycle.economy import Economy
from hetmacro.markets.cycle.law import Law
from hetmacro.markets.cycle.space import Space


class Beliefs:
    """What households expect at each node: labor, hence prices, and where the economy goes.

    `labor` is its level in each aggregate state, where hours are not a choice.
    """

    def __init__(self, economy: Economy, law: Law, space: Space, labor: Array) -> None:
        self.economy, self.law, self.space, self._labor = economy, law, space, labor
        self.z = np.repeat(np.arange(economy.size), len(space.nodes))
        self.x = np.tile(space.nodes, (economy.size, 1))
        chances = economy.cycle.transition[self.z, :, None]
        weights = chances * space.weights(self.following(self.z, self.x))
        self.outlook = Outlook(
            weights.reshape(economy.size, -1, *weights.shape[1:]), economy.growth
        )

    @cached_property
    def witnesses(self) -> dict[int, Witness]:
        """What each type's hooks gave in the first period that was made for it."""
        return {}

    def labor(self, z: Array, x: Array) -> Array:
        """Return the labor that households expect."""
        return np.exp(self.law.predict(z, x)[..., -1]) if self.economy.elastic else self._labor[z]

    def following(self, z: Array, x: Array) -> Array:
        """Return next period's variables in each aggregate state, (B, Z', D)."""
        ahead = np.repeat(self.law.predict(z, x)[:, None, : x.shape[1]], self.economy.size, axis=1)
        ahead[:, :, 0] += self.economy.shift
        return ahead

    def period(self, which: int, z: Array, x: Array, gap: float = 0.0) -> Period:
        """Return a type's period, with log labor `gap` above what was expected."""
        period = self.economy.period(which, z, np.exp(x[:, 0]), self.labor(z, x) * np.exp(gap))
        self.witnesses.setdefault(which, period.witness).check()
        return period


class CycleSolution(Solution):
    """One type's policy under given beliefs, started from an earlier one if there is any."""

    _beliefs: Beliefs
    _which: int
    _policy: Choice
    _backward: Backward

    def __init__(
        self,
        beliefs: Beliefs,
        which: int,
        offsets: Array,
        earlier: "CycleSolution | None",
        tolerance: float,
    ) -> None:
        period = beliefs.period(which, beliefs.z, beliefs.x)
        backward = Backward.perpetual(period, offsets, beliefs.outlook)
        guess = None if earlier is None else earlier._guess(beliefs.space, backward.grids[0])
        policy = converge(backward, guess, tolerance, MAX_ITERATIONS)
        self._set(agent=period.agent, _beliefs=beliefs, _which=which)
        self._set(_policy=policy, _backward=backward)

    def _guess(self, space: Space, grid: Array) -> Array:
        """Return this policy on other nodes, held constant outside its own."""
        own = self._beliefs.space
        values = regrid(self._policy, grid - grid[0])
        if space is own:
            return values
        x = own.center + own.scaled(space.nodes[:, : own.center.size]).clip(-1, 1) @ own.axes.T
        by_state = values.reshape(self._beliefs.economy.size, len(own.nodes), -1)
        return plain(own.weights(x) @ by_state).reshape(-1, *values.shape[1:]).clip(values.min())

    def _between(self, values: Array, z: int, x: Array) -> Array:
        """Interpolate an array whose first axis is the batch."""
        weights = self._beliefs.space.weights(x)
        return np.tensordot(weights, values[z * weights.size : (z + 1) * weights.size], 1)[None]

    def _with_gap(self, choice: Choice, z: Array, x: Array, gap: float) -> Choice:
        """Return the policy at this period's actual prices, with the same view of the future."""
        if gap == 0:
            return choice
        period = self._beliefs.period(self._which, z, x, gap)
        with np.errstate(divide="ignore", over="ignore"):
            consumption = period.inverse(choice.period.marginal(choice.consumption))
        return Choice(period, choice.grid, plain(consumption))

    def _at(self, z: int, x: Array, gap: float = 0.0) -> Choice:
        period = self._beliefs.period(self._which, np.array([z]), x[None])
        choice = Choice(period, self._policy.grid, self._between(self._policy.consumption, z, x))
        return self._with_gap(require_concave(choice), np.array([z]), x[None], gap)

    def _policies(self) -> views.Policies:
        beliefs = self._beliefs
        labels, names = beliefs.economy.cycle._labels, beliefs.law.rule._statistics
        return [
            (
                {"aggregate_state": labels[z], "K": np.exp(x[0])}
                | dict(zip(names, x[1:], strict=True)),
                self._at(int(z), x),
            )
            for z, x in zip(beliefs.z, beliefs.x, strict=True)
        ]

    def _sketch(self) -> views.Policies:
        center, labels = self._beliefs.space.center, self._beliefs.economy.cycle._labels
        K = float(f"{np.exp(center[0]):.4g}")
        return [
            ({"aggregate_state": x, "K": K}, self._choice(aggregate_state=x, K=K)) for x in labels
        ]

    def _summary(self) -> Summary:
        space = self._beliefs.space
        low, high = np.exp(space.center[0] + REACH * space.axes[0, 0] * np.array([-1, 1]))
        facts = {"aggregate states": listed(self._beliefs.economy.cycle._labels)}
        facts["K"] = f"from {cell(low)} to {cell(high)}"
        return views.solution_summary(self, self._policy, facts)

    def _point(self, where: dict[str, Any]) -> tuple[int, Array]:
        beliefs, space = self._beliefs, self._beliefs.space
        statistics = list(beliefs.law.rule._statistics)
        checks.known_names("This query", where, ["state", "aggregate_state", "K", *statistics])
        if "aggregate_state" not in where or "K" not in where:
            raise ParameterError(
                "Under aggregate risk a query needs aggregate_state= and K=, as in "
                f"aggregate_state=0, K={np.exp(space.center[0]):.4g}."
            )
        labels = beliefs.economy.cycle._labels
        z = checks.position("aggregate_state", where["aggregate_state"], labels)
        given = {"K": np.log(checks.number("K", where["K"], above=0))}
        given |= {name: checks.number(name, where[name]) for name in statistics if name in where}
        u = np.zeros(space.center.size)
        for d, name in enumerate(["K", *statistics]):
            usual, half = space.center[d] + space.axes[d, :d] @ u[:d], space.axes[d, d]
            u[d] = (given.get(name, usual) - usual) / half
            if abs(u[d]) > (reach := 2 if d else REACH):
                ends = usual + reach * half * np.array([-1, 1])
                low, high = ends if d else np.exp(ends)
                raise ParameterError(
                    f"{name} is {where[name]}, but the policy is known only from {low:.5g} to "
                    f"{high:.5g}, around where the economy goes. Ask within that range."
                )
        return z, space.center + space.axes @ u

    def _choice(self, **where: Any) -> Choice:
        return self._at(*self._point(where))

    def _successors(self, **where: Any) -> list[tuple[float, Choice]]:
        return self._after(*self._point(where))

    def _after(self, z: int, x: Array) -> list[tuple[float, Choice]]:
        economy = self._beliefs.economy
        weights = economy.cycle.transition[z] * economy.growth ** (1 - self.agent.risk_aversion)
        ahead = self._beliefs.following(np.array([z]), x[None])[0]
        return [(w, self._at(state, ahead[state])) for state, w in enumerate(weights) if w > 0]

    @cached_property
    def _anchors(self) -> Anchor:
        return perpetual_anchor(self._backward, self._policy)

    def _anchor(self, **where: Any) -> Anchor:
        anchors, point, batch = self._anchors, self._point(where), self._beliefs.z.size
        value, duration = (
            self._between(x.reshape(batch, -1), *point)[0]
            for x in (anchors.value, anchors.duration)
        )
        return Anchor(anchors.node, value, duration)
