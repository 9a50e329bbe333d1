"""The representative household that complete markets make of a population."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.agents.base import Agent
from hetmacro.agents.compile.features import Features
from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.agents.compile.states import NO_CYCLE, Surroundings
from hetmacro.agents.hours import GHH, ChosenHours
from hetmacro.agents.labor_supply import LaborSupply, supply_under
from hetmacro.agents.population import Population, type_shares
from hetmacro.arrays import Array
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.namespace import Lazy, Prices, State, names_in
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain, columns_of


class MemberType(NamedTuple):
    """One type's shares and states (aggregate state, own state). The last row is the average."""

    agent: Agent
    shares: Array
    columns: dict[str, Array]


def _discounts_by_state(agent: Agent) -> bool:
    chains = ((name, x) for name, x in agent.states().items() if isinstance(x, MarkovChain))
    return any("discount" in columns_of(chain, name) for name, chain in chains)


def _obstacle(agents: tuple[Agent, ...]) -> str | None:
    """Return why these types have no representative household, if they have none."""
    features = [agent.__features__() for agent in agents]
    leisure = {agent.hours if isinstance(agent.hours, ChosenHours) else None for agent in agents}
    unshared = {*PREFERENCE_HOOKS, "gross_return", "wealth_utility"}
    if any(own.nonconcave for own in features):
        return "households have a Choice or a ConsumptionFloor, and so differ in what they do"
    if any(own.second for own in features):
        return "households have an Illiquid or a Stock"
    if any(agent.portfolio is not None for agent in agents):
        return "households have a portfolio, whose risk a family would pool away"
    if any(agent.elasticity_of_substitution is not None for agent in agents):
        return "households have an elasticity_of_substitution"
    if any(map(_discounts_by_state, agents)):
        return "discount is a chain"
    if len({agent.discount for agent in agents}) > 1:
        return "the types differ in discount"
    if len({agent.risk_aversion for agent in agents}) > 1:
        return "the types differ in risk_aversion"
    if len(leisure) > 1:
        return "the types differ in their taste for leisure"
    if any(own.scaled or own.risks.mortal for own in features):
        return "households die or have permanent income"
    if any(own.own_hooks & unshared for own in features):
        return "a subclass has its own utility or return"
    return None


class Family(Agent):
    """Members pool their incomes and share out consumption so that marginal utilities are equal.

    Its consumption is the members' mean, and its hours are their mean weighted by efficiency.
    Arrays over members have them on a last axis.
    """

    members: Population
    cycle: MarkovChain | None = None

    @classmethod
    def of(cls, members: Population, cycle: MarkovChain | None) -> "Family":
        """Return the family of a population, or say why there is none."""
        agents = members.agents
        if obstacle := _obstacle(agents):
            raise ParameterError(
                f"There is no representative household, because {obstacle}. Complete markets "
                "need immortal households with the same CRRA preferences and return."
            )
        first = agents[0]
        limits = [agent.borrowing_limit for agent in agents]
        return cls(
            members=members,
            cycle=cycle,
            discount=first.discount,
            risk_aversion=first.risk_aversion,
            hours=first.hours if isinstance(first.hours, ChosenHours) else 1.0,
            borrowing_limit="natural" if "natural" in limits else min(limits),
        )

    def __features__(self) -> Features:
        return super().__features__()._replace(sees_cycle=True)

    def states(self) -> dict[str, MarkovChain | Employment]:
        """None: all idiosyncratic risk is pooled."""
        return {}

    @cached_property
    def _types(self) -> list[MemberType]:
        cycle = self.cycle or NO_CYCLE
        types = []
        for agent, share in zip(
            self.members.agents, type_shares(self.members).values(), strict=True
        ):
            by_state = AgentProblem(agent, Surroundings(cycle)).states
            average = AgentProblem(agent, Surroundings(cycle, average=True)).states
            columns = {
                name: np.vstack([values, average.columns[name]])
                for name, values in by_state.columns.items()
            }
            shares = share * np.vstack([by_state.shares, average.shares])
            types.append(MemberType(agent, shares, columns))
        return types

    def _each(self, hook: str, state: State, hours: float, *prices: Prices) -> Array:
        """Return a hook for every member, at these `hours` unless theirs are fixed."""
        z = state.aggregate_state
        results = []
        for agent, shares, columns in self._types:
            own: dict[str, object] = {name: values[z] for name, values in columns.items()}
            own["permanent_income"] = 1.0
            own["hours"] = hours if isinstance(agent.hours, ChosenHours) else agent.hours
            results.append(getattr(agent, hook)(State(own), *prices) + np.zeros(shares[z].shape))
        return np.concatenate(results, axis=-1)

    def _mean(self, values: Array, state: State) -> Array:
        shares = np.hstack([own.shares for own in self._types])
        return (shares[state.aggregate_state] * values).sum(axis=-1)

    def labor(self, state: State) -> Array:
        """The members' mean labor."""
        return self._mean(self._each("labor", state, state.hours), state)

    def income(self, state: State, prices: Prices) -> Array:
        """The members' mean income."""
        own = Prices(Lazy(names_in(prices), lambda name: np.asarray(prices[name])[..., None]))
        incomes = self._each("income", state, state.hours, own)
        if isinstance(self.hours, ChosenHours):
            pay = incomes - self._each("income", state, 0.0, own)
            if not np.allclose(pay, own.w * self._each("labor", state, state.hours)):
                raise ParameterError(
                    "Complete markets with a choice of hours need income to pay w for each unit "
                    "of labor, and this hook does not. Fix hours, or drop the tax on them."
                )
        return self._mean(incomes, state)

    @cached_property
    def _relative_wages(self) -> Array:
        rows = State({"aggregate_state": np.arange(len(self._types[0].shares))})
        efficiency = self._each("labor", rows, 1.0)
        return efficiency / self._mean(efficiency, rows)[:, None]

    @property
    def _supply(self) -> LaborSupply:
        return supply_under(self.hours, self.risk_aversion)

    @property
    def _consume_alike(self) -> bool:
        return not isinstance(self.hours, ChosenHours) or self._supply.is_separable

    def _share_out(self, x: Array, state: State) -> tuple[Array, Array]:
        """Return each member's consumption and wage, at a common marginal utility `x`."""
        wages = np.asarray(state.wage)[..., None] * self._relative_wages[state.aggregate_state]
        marginal = np.asarray(x)[..., None]
        return self._supply.inverse(marginal, wages), wages

    def inverse_marginal_utility(self, x: Array, state: State) -> Array:
        """Mean consumption, when everybody's marginal utility is `x`."""
        if self._consume_alike:
            return super().inverse_marginal_utility(x, state)
        return self._mean(self._share_out(x, state)[0], state)

    def marginal_utility(self, c: Array, state: State) -> Array:
        """The common marginal utility, found by secant steps where members consume unequally."""
        x = super().marginal_utility(c, state)
        if self._consume_alike:
            return x
        with np.errstate(all="ignore"):
            if isinstance(self.hours, GHH):
                burden = self.inverse_marginal_utility(np.full(np.shape(x), np.inf), state)
                return np.maximum(c - burden, 1e-15 * burden) ** -self.risk_aversion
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

    def hours_worked(self, c: Array, state: State) -> Array:
        """The members' hours, weighted by their wages."""
        shared, wages = self._share_out(self.marginal_utility(c, state), state)
        return self._mean(wages * self._supply.hours(shared, wages), state) / state.wage

    def utility(self, c: Array, state: State) -> Array:
        """The members' mean utility."""
        if not isinstance(self.hours, ChosenHours):
            return super().utility(c, state)
        shared, wages = self._share_out(self.marginal_utility(c, state), state)
        return self._mean(super().utility(shared, State({"wage": wages})), state)
