"""A rule, and what households expect at each node if they believe it.

The rule forecasts a market's unknowns, which are smooth. The market's own hooks then give the
prices and the next period's lags, with any kinks that they have.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.risk.inputs import Inputs
from hetmacro.engine.risk.nodes import Chances
from hetmacro.errors import InfeasibleError
from hetmacro.markets.paths.nonlinear import LOWEST
from hetmacro.markets.risk.hooks.basis import Basis, States, by_state
from hetmacro.markets.risk.hooks.economy import SHOCK, AtStates, Economy, columns
from hetmacro.markets.risk.hooks.shocks import Shocks

MOST_PASSES = 100  # over leads that depend on one another


class Outcomes(NamedTuple):
    """What the equations take, beside the draws and the leads."""

    lags: Array
    unknowns: Array
    totals: Array


class Target(NamedTuple):
    """A variable that the rule forecasts: one column of the `Outcomes`."""

    name: str
    kind: Literal["lags", "unknowns", "totals"]
    column: int
    log_of: float = 0.0  # if positive, the target is ``log(log_of * (column + offset))``
    offset: float = 0.0

    def of(self, outcomes: Outcomes) -> Array:
        """Return its values."""
        values = getattr(outcomes, self.kind)[:, self.column]
        return np.log(self.log_of * (values + self.offset).clip(1e-300)) if self.log_of else values

    def set(self, outcomes: Outcomes, values: Array) -> None:
        """Put values of it into their column."""
        plain = np.exp(values) / self.log_of - self.offset if self.log_of else values
        getattr(outcomes, self.kind)[:, self.column] = plain


def targets_in(outcomes: Outcomes, targets: Sequence[Target]) -> Array:
    """Return the targets side by side."""
    return columns([target.of(outcomes) for target in targets], len(outcomes.lags))


@dataclass(frozen=True, eq=False)
class StateRule:
    """Forecasts of some `targets`, with `coefficients` (Z, polynomial, target) on a basis."""

    basis: Basis
    targets: Sequence[Target]
    coefficients: Array

    def predict(self, z: Array, polynomials: Array) -> Array:
        """Return the forecasts (state, target), given the basis at those states."""
        return by_state(z, polynomials[:, : self.basis.in_rule], self.coefficients)

    def outcomes(self, economy: Economy, states: States, polynomials: Array) -> Outcomes:
        """Return the forecasts as the equations take them. What has no forecast has no effect."""
        size = len(states.lags)
        totals = np.tile(list(economy.steady_totals.values()), (size, 1))
        found = Outcomes(states.lags.copy(), np.empty((size, len(economy.unknowns))), totals)
        forecasts = self.predict(states.draws.state, polynomials)
        for target, values in zip(self.targets, forecasts.T, strict=True):
            target.set(found, values)
        return found


def _require_prices(inputs: Inputs) -> None:
    for name, lowest in LOWEST.items():
        if name in inputs and inputs[name].min() <= lowest:
            raise InfeasibleError(
                f"Under the rule, which starts from the linear solution, households face {name} = "
                f"{inputs[name].min():.4g}. Make the shocks smaller."
            )


@dataclass(frozen=True, eq=False)
class Beliefs:
    """What households expect at the nodes of a rule's basis."""

    shocks: Shocks
    rule: StateRule
    inputs: Inputs
    carried: Array  # (N, lag): the next period's lags
    leads: Array  # (N, lead)

    @classmethod
    def under(cls, rule: StateRule, at_nodes: AtStates) -> "Beliefs":
        """Return those that follow from a rule, by the market's equations `at_nodes`."""
        economy = at_nodes.economy
        nodes = rule.basis.nodes
        lags, unknowns, totals = rule.outcomes(economy, nodes, rule.basis.at_nodes)
        leads = np.tile(economy.steady_leads, (len(lags), 1))
        beliefs = None
        for _ in range(MOST_PASSES):
            found = at_nodes(lags, leads, unknowns, totals)
            formulas = found.carried, found.expected, *found.inputs.values()
            if not all(np.isfinite(x).all() for x in formulas):
                raise InfeasibleError("Under the rule, the market's hooks give NaN or infinity.")
            _require_prices(found.inputs)
            earlier = beliefs
            beliefs = cls(economy.shocks, rule, found.inputs, found.carried, leads)
            if earlier is not None and np.array_equal(earlier.carried, found.carried):
                vars(beliefs)["chances"] = earlier.chances
            if leads.size == 0:
                return beliefs
            leads = beliefs.chances.weights @ found.expected
            if np.allclose(leads, beliefs.leads, 1e-13, 0):
                break
        assert beliefs is not None
        return beliefs

    @property
    def basis(self) -> Basis:
        """That of the rule."""
        return self.rule.basis

    def following(
        self, states: States, carried: Array, most_nodes: int = 100
    ) -> tuple[States, Array]:
        """Return the states that can follow some, flat, and their chances (state, shock)."""
        future = self.shocks.future(states.draws, most_nodes)
        lags = np.repeat(carried, future.chances.shape[1], axis=0)
        return States(future.draws, lags), future.chances

    @cached_property
    def chances(self) -> Chances:
        """How each node leads to the others."""
        basis = self.basis
        ahead, chances = self.following(basis.nodes, self.carried)
        shape = len(chances), len(basis.mixes), -1
        polynomials = basis(ahead).reshape(*shape, len(basis.terms))
        means = (chances.reshape(shape)[:, :, None] @ polynomials).reshape(len(chances), -1)
        weights = means @ basis.to_nodes.reshape(means.shape[1], -1)
        return Chances(weights, chances, partial(basis.weights, ahead))

    @property
    def are_bounded(self) -> bool:
        """Whether what is expected far ahead stays near the nodes."""
        return bool(np.abs(np.linalg.eigvals(self.chances.weights)).max() < 1.01)

    @property
    def came_from(self) -> Array:
        """Each node's Markov state, if tomorrow's parameters depend on it, and otherwise 0."""
        return self.basis.nodes.draws.state * self.shocks.by_move

    def after(self, origin: int) -> Inputs:
        """Return the inputs at the nodes, if the last period's entry of `came_from` was this."""
        if not self.shocks.by_move:
            return self.inputs
        draws = self.basis.nodes.draws
        amounts = self.shocks.amounts(draws._replace(before=np.full(draws.state.size, origin)))
        moved = {SHOCK + name: x for name, x in amounts.items() if SHOCK + name in self.inputs}
        return {**self.inputs, **moved}

    def inputs_at(self, states: States, weights: Array) -> Inputs:
        """Return the inputs that are expected in some states, which have these `weights`."""
        inputs = {}
        for name, at_nodes in self.inputs.items():
            low, high = at_nodes.min(), at_nodes.max()
            is_constant = high - low <= 1e-14 * abs(high)
            inputs[name] = np.full(len(weights), high) if is_constant else weights @ at_nodes
        amounts = self.shocks.amounts(states.draws)
        return inputs | {SHOCK + name: x for name, x in amounts.items() if SHOCK + name in inputs}
