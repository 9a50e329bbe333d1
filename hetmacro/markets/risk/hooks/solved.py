"""Households' policies over the aggregate state, as queries take them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.display import listed
from hetmacro.engine.batch import only
from hetmacro.engine.euler import Later
from hetmacro.engine.period import Problem
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.risk.grids import policy_on
from hetmacro.engine.risk.inputs import Inputs, TypeInputs, entries
from hetmacro.engine.risk.plans import Plans, TypeOnNodes
from hetmacro.engine.risk.value import anchor_on_nodes
from hetmacro.engine.solved import (
    AtConstantPrices,
    LabeledPolicy,
    SolvedType,
    Where,
    at_constant_prices,
)
from hetmacro.engine.value import Anchor, anchor_node, anchor_of_recursion
from hetmacro.errors import ParameterError
from hetmacro.markets.risk.hooks.basis import States, Variable
from hetmacro.markets.risk.hooks.beliefs import Beliefs
from hetmacro.markets.risk.hooks.households import outlooks_of
from hetmacro.shocks.markov import labels_of

REACH = 6  # standard deviations from the usual state, beyond which a query is refused
EULER_NODES = 5  # of the quadrature over each innovation, in an Euler error


def keyword_of(variable: Variable) -> str:
    """Return the name by which a query gives a variable."""
    return "K" if variable.log_of else variable.name


@dataclass(frozen=True, eq=False)
class OnNodes(SolvedType):
    """One type's `plans` under some `beliefs`. They are on these `nodes` of its steady policy."""

    beliefs: Beliefs
    own: TypeInputs
    plans: Plans
    nodes: Array
    which: int

    @property
    def problem(self) -> Problem:
        """What was solved, before any shock."""
        return self.own.base

    @property
    def _variables(self) -> list[Variable]:
        return [own for own in self.beliefs.basis.columns.variables if not own.is_summary]

    def _usual(self, z: int, given: dict[Variable, float]) -> States:
        """Return the likeliest state of the economy in which some variables have these values."""
        basis = self.beliefs.basis
        linear = [i for i, term in enumerate(basis.terms) if len(term) == 1]
        mean, slopes = basis.to_nodes[z, 0], basis.to_nodes[z, linear]
        at_nodes = np.reshape([own.of(basis.nodes) for own in given], (len(given), mean.size)).T
        wanted = np.array(list(given.values())) - mean @ at_nodes
        spread = at_nodes.std(axis=0)
        system = (slopes @ at_nodes / spread).T
        moves = np.linalg.lstsq(system, wanted / spread, rcond=1e-3)[0]
        is_reached = np.allclose(system @ moves, wanted / spread, 0, 0.1)
        if not is_reached or np.abs(moves).max(initial=0) > REACH:
            keywords = listed(list(map(keyword_of, given)))
            raise ParameterError(
                f"The economy never goes near these values of {keywords} in this aggregate state, "
                "so the policy is not known there. Take them from history."
            )
        weights = (mean + moves @ slopes)[None]
        draws = basis.nodes.draws._replace(before=np.array([z]), state=np.array([z]))
        draws = draws._replace(exogenous=weights @ draws.exogenous)
        state = States(draws, weights @ basis.nodes.lags)
        for own, value in given.items():
            table = state.lags if own.is_lag else state.draws.exogenous
            table[0, own.column] = np.exp(value) / own.log_of if own.log_of else value
        return state

    def _state(self, where: Where) -> States:
        """Return the state that a query names. What it leaves out is at its usual value."""
        shocks = self.beliefs.shocks
        own = ["aggregate_state", "permanent_income", *map(keyword_of, self._variables)]
        if self.own.steady.lifetime is not None:
            own.append("age")
        checks.known_names("This query", where, self.keywords(*own))
        labels = labels_of(shocks.cycle)
        if len(labels) > 1 and "aggregate_state" not in where:
            raise ParameterError(
                f"This query needs aggregate_state=, one of {checks.show(labels)}."
            )
        z = checks.position("aggregate_state", where.get("aggregate_state", 0), labels)
        given = {}
        for variable in self._variables:
            if (name := keyword_of(variable)) not in where:
                continue
            if variable.log_of:
                given[variable] = np.log(checks.number(name, where[name], above=0))
            else:
                level = 0.0 if variable.is_lag else shocks.level_at_rest(name)
                given[variable] = checks.number(name, where[name]) - level
        return self._usual(z, given)

    def _policies(self, states: States) -> list[SavingPolicy]:
        """Return the policy of all ages in each of some states, at the prices expected there."""
        weights = self.beliefs.basis.weights(states)
        inputs: Inputs = self.beliefs.inputs_at(states, weights)
        weights = np.pad(weights, ((0, 0), (0, len(self.plans.tables) - weights.shape[1])))
        periods = (self.own.period(entries(inputs, only(i))) for i in range(len(weights)))
        return list(map(self.plans.at, periods, weights))

    def _age(self, where: Where) -> int:
        lifetime = self.own.steady.lifetime
        return 0 if lifetime is None else lifetime.period_at(where.get("age"))

    @cached_property
    def policy(self) -> SavingPolicy:
        """That of all ages, in the first Markov state."""
        return self._policies(self._usual(0, {}))[0]

    def policy_at(self, where: Where) -> SavingPolicy:
        """Return the policy in a state of the economy."""
        return self._policies(self._state(where))[0].select(only(self._age(where)))

    def after(self, state: States, carried: Array) -> Later:
        """Return the policies of all ages that can follow a state, from which this is `carried`."""
        following, chances = self.beliefs.following(state, carried, EULER_NODES)
        possible = np.flatnonzero(chances[0])
        return Later(chances[0, possible], self._policies(following.at(possible)))

    def at_next_age(self, later: Later, age: int) -> Later | None:
        """Return those of the households who are now of some age, if they live on."""
        if self.own.steady.lifetime is None:
            return later
        if age + 1 == self.own.ages:
            return None
        return later._replace(policies=[policy.select(only(age + 1)) for policy in later.policies])

    def policy_after(self, where: Where) -> Later | None:
        """Return the policies that can hold a period later."""
        state = self._state(where)
        carried = self.beliefs.basis.weights(state) @ self.beliefs.carried
        return self.at_next_age(self.after(state, carried), self._age(where))

    @cached_property
    def at_rest(self) -> AtConstantPrices:
        """The type without aggregate risk, on the same grid."""
        steady = self.own.steady
        policy = policy_on(steady, self.nodes)
        return at_constant_prices(steady.record.solved._replace(policy=policy))

    @cached_property
    def _anchor(self) -> Anchor:
        outlooks = outlooks_of(self.beliefs, self.beliefs.inputs)
        nodes = TypeOnNodes(self.own, outlooks, self.plans.above_limit, self.plans.least)
        return anchor_on_nodes(nodes, self.plans, anchor_node(self.at_rest.policy))

    def anchor_in(self, policy: SavingPolicy, weights: Array) -> Anchor:
        """Return what fixes the level of value at all ages, at these `weights` on the nodes."""
        if policy.period.preferences.recursive:
            return anchor_of_recursion(policy)
        node, value, duration, _ = self._anchor
        own = weights[: len(value)]
        return Anchor(node, np.tensordot(own, value, 1), np.tensordot(own, duration, 1))

    def anchor_at(self, where: Where) -> Anchor:
        """Return the same in a state of the economy, at one age."""
        state = self._state(where)
        weights = self.beliefs.basis.weights(state)[0]
        anchor = self.anchor_in(self._policies(state)[0], weights)
        return anchor.of_members(only(self._age(where)))

    def _labeled(self, states: States, described: list[Variable]) -> list[LabeledPolicy]:
        shocks = self.beliefs.shocks
        lifetime = self.own.steady.lifetime
        found = []
        for i, policy in enumerate(self._policies(states)):
            where: dict[str, object] = {}
            if shocks.chains:
                where["aggregate_state"] = labels_of(shocks.cycle)[states.draws.state[i]]
            for variable in described:
                value = variable.of(states)[i]
                level = 0.0 if variable.is_lag else shocks.level_at_rest(variable.name)
                where[keyword_of(variable)] = np.exp(value) if variable.log_of else value + level
            if lifetime is None:
                found.append(LabeledPolicy(where, policy))
                continue
            for t, age in enumerate(lifetime.years):
                found.append(LabeledPolicy(where | {"age": age}, policy.select(only(t))))
        return found

    def policies(self) -> list[LabeledPolicy]:
        """Return the policy at each node."""
        return self._labeled(self.beliefs.basis.nodes, self._variables)

    def sketch(self) -> list[LabeledPolicy]:
        """Return the policy in each Markov state, at the usual values of the other variables."""
        states = range(len(self.beliefs.shocks.cycle))
        return [own for z in states for own in self._labeled(self._usual(z, {}), [])]

    def facts(self) -> dict[str, object]:
        """Return the Markov states, and the other keywords that describe the economy."""
        shocks = self.beliefs.shocks
        facts: dict[str, object] = {}
        if shocks.chains:
            facts["aggregate states"] = listed(labels_of(shocks.cycle))
        if self._variables:
            facts["aggregate variables"] = listed(list(map(keyword_of, self._variables)))
        return facts
