"""The representative household that complete markets make of a population."""

from functools import cached_property
from typing import Any

import numpy as np

from hetmacro.agents.base import Agent
from hetmacro.agents.exogenous import NO_CYCLE, Exogenous
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.namespace import Prices, State
from hetmacro.agents.population import Population
from hetmacro.agents.witness import PREFERENCES
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.shocks.markov import MarkovChain


class Family(Agent):
    """Members pool their incomes and share out consumption so that marginal utilities are equal.

    Its consumption is the members' mean, and its hours are their mean weighted by efficiency.
    Arrays over members have them on a last axis.
    """

    members: Population
    cycle: MarkovChain | None = None

    _sees_cycle = True

    @classmethod
    def of(cls, members: Population, cycle: MarkovChain | None) -> "Family":
        """Return the family of a population, or say why there is none."""
        agents, first = members.agents, members.agents[0]
        leisure = {agent.hours if isinstance(agent.hours, Leisure) else None for agent in agents}
        obstacles = {
            "discount is a chain": any(isinstance(a.discount, MarkovChain) for a in agents),
            "the types differ in discount": len({a.discount for a in agents}) > 1,
            "the types differ in risk_aversion": len({a.risk_aversion for a in agents}) > 1,
            "the types differ in their taste for leisure": len(leisure) > 1,
            "households die or have permanent income": any(
                a._scaled or a.survival != 1 for a in agents
            ),
            "a subclass has its own utility or return": any(
                a._overrides(*PREFERENCES, "gross_return", "wealth_utility") for a in agents
            ),
        }
        for obstacle in (text for text, present in obstacles.items() if present):
            raise ParameterError(
                f"There is no representative household, because {obstacle}. Complete markets "
                "need immortal households with the same CRRA preferences and return."
            )
        limits = [agent.borrowing_limit for agent in agents]
        return cls(
            members=members,
            cycle=cycle,
            discount=first.discount,
            risk_aversion=first.risk_aversion,
            hours=leisure.pop() or 1.0,
            borrowing_limit="natural" if "natural" in limits else min(limits),
        )

    def states(self) -> dict[str, Any]:
        """None: all idiosyncratic risk is pooled."""
        return {}

    @cached_property
    def _types(self) -> list[tuple[Agent, Array, dict[str, Array]]]:
        """Each type's shares and states by aggregate state; the last row is their average."""
        types = []
        for agent, share in zip(self.members.agents, self.members._shares.values(), strict=True):
            both = [Exogenous(agent, self.cycle or NO_CYCLE, average=a) for a in (False, True)]
            columns = {name: np.vstack([x.columns[name] for x in both]) for name in both[0].columns}
            types.append((agent, share * np.vstack([x.shares for x in both]), columns))
        return types

    def _each(self, hook: str, state: State, hours: float, *prices: Prices) -> Array:
        """Return a hook for every member, at these `hours` unless theirs are fixed."""
        z, results = state.aggregate_state, []
        for agent, shares, columns in self._types:
            own = {name: values[z] for name, values in columns.items()}
            own |= {"permanent_income": 1.0}
            own["hours"] = hours if isinstance(agent.hours, Leisure) else agent.hours
            results.append(getattr(agent, hook)(State._of(own), *prices) + 0 * shares[z])
        return np.concatenate(results, axis=-1)

    def _mean(self, values: Array, state: State) -> Array:
        shares = np.hstack([shares for _, shares, _ in self._types])
        return (shares[state.aggregate_state] * values).sum(axis=-1)

    def labor(self, state: State) -> Any:
        """The members' mean labor."""
        return self._mean(self._each("labor", state, state.hours), state)

    def income(self, state: State, prices: Prices) -> Any:
        """The members' mean income."""
        own = Prices(prices._names, lambda name: np.asarray(getattr(prices, name))[..., None])
        incomes = self._each("income", state, state.hours, own)
        if isinstance(self.hours, Leisure):
            pay = incomes - self._each("income", state, 0.0, own)
            if not np.allclose(pay, own.w * self._each("labor", state, state.hours)):
                raise ParameterError(
                    "Complete markets with a choice of hours need income to pay w for each unit "
                    "of labor, and this hook does not. Fix hours, or drop the tax on them."
                )
        return self._mean(incomes, state)

    @cached_property
    def _relative_wages(self) -> Array:
        rows = State._of({"aggregate_state": np.arange(len(self._types[0][1]))})
        efficiency = self._each("labor", rows, 1.0)
        return efficiency / self._mean(efficiency, rows)[:, None]

    def _share_out(self, x: Any, state: State) -> tuple[Array, Array]:
        """Return each member's consumption and wage, at a common marginal utility `x`."""
        wages = np.asarray(state.wage)[..., None] * self._relative_wages[state.aggregate_state]
        return self.hours._inverse(np.asarray(x)[..., None], wages, self.risk_aversion), wages

    def inverse_marginal_utility(self, x: Any, state: State) -> Any:
        """Mean consumption, when everybody's marginal utility is `x`."""
        if not isinstance(self.hours, Leisure) or self.risk_aversion == 1:
            return super().inverse_marginal_utility(x, state)
        return self._mean(self._share_out(x, state)[0], state)

    def marginal_utility(self, c: Any, state: State) -> Any:
        """The common marginal utility, found by secant steps where members consume unequally."""
        x = super().marginal_utility(c, state)
        if not isinstance(self.hours, Leisure) or self.risk_aversion == 1:
            return x
        with np.errstate(all="ignore"):
            gap = np.log(self.inverse_marginal_utility(x, state) / c)
            slope = np.full(gap.shape, 1 / self.risk_aversion)
            for _ in range(100):
                if not (np.abs(gap) > 1e-14).any():
                    return np.where(c > 0, x, np.inf)
                step = gap / slope
                x = x * np.exp(step)
                last, gap = gap, np.log(self.inverse_marginal_utility(x, state) / c)
                slope = np.where(np.abs(step) > 1e-9, (last - gap) / step, slope)
        raise ConvergenceError("Sharing out consumption did not converge.", np.nanmax(np.abs(gap)))

    def hours_worked(self, c: Any, state: State) -> Any:
        """The members' hours, weighted by their wages."""
        shared, wages = self._share_out(self.marginal_utility(c, state), state)
        return self._mean(wages * (1 - self.hours._leisure(shared, wages)), state) / state.wage

    def utility(self, c: Any, state: State) -> Any:
        """The members' mean utility."""
        if not isinstance(self.hours, Leisure):
            return super().utility(c, state)
        shared, wages = self._share_out(self.marginal_utility(c, state), state)
        return self._mean(super().utility(shared, State._of({"wage": wages})), state)
