"""Shocks to income, and to the aggregate economy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import rows
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.expectation import Expectation
from hetmacro.engine.moves import Lottery, Mix, Split
from hetmacro.engine.people import Draws, People, outcome_at
from hetmacro.engine.stage import AssetShock, Choices, Span, Stage, Step, Value


@dataclass(frozen=True, eq=False)
class Grow(AssetShock):
    """Permanent income is multiplied by a factor g, so assets per unit of it become ``a / g``.

    With risk aversion ρ, value per unit of permanent income is ``V(a) = E[g^(1−ρ) V'(a / g)]``.
    """

    growth: Array  # (B or 1, G)
    chances: Array
    trend: float

    def leads_to(self, assets: Array) -> Array:
        """Return ``a / g``."""
        return assets[:, None] / self.growth[:, :, None]

    def needs(self, after: Array) -> Array:
        """Return the assets that are enough under any growth."""
        return (after[:, None] * self.growth).max(axis=1)

    def _still(self, span: Span) -> Array:
        """Say for each member whether nothing grows and the grid stays."""
        return (self.growth == 1).all(axis=1) & (span.before[:, 0] == span.after[:, 0])

    def backward(self, span: Span) -> Step | None:
        """Return the mean over growth."""
        rho = span.preferences.risk_aversion
        still = [False] if span.exact else self._still(span).tolist()
        if all(still):
            return None
        expectation = Expectation(
            span,
            self.leads_to(span.before),
            on_level=self.chances * self.growth ** (1 - rho),
            on_slope=self.chances * self.growth**-rho,
        )
        if not any(still):
            return expectation
        return lambda after, at: after if all(still[at]) else expectation(after, at)

    def move(self, choices: Choices, span: Span) -> Lottery | None:
        """Return the lottery onto the new grid."""
        if self.trend == 1 and self._still(span).all():
            return None
        lottery = Lottery.onto(span.after, self.leads_to(span.before), self.chances)
        return replace(lottery, growth=self.growth, trend=self.trend)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Draw each household's growth, tilted toward the power of permanent income."""
        tilted = self.chances * self.growth**random.power
        which = outcome_at(random.fate(people), people.own(tilted))
        growth = people.own(self.growth)[np.arange(which.size), which]
        people.assets /= growth
        people.permanent_income *= growth / self.trend

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Multiply by ``E[g^(power − degree)]``."""
        mean = (self.chances * self.growth ** (power - degree)).sum(axis=1)
        return mean[:, None, None, None] * after


@dataclass(frozen=True, eq=False)
class Markov(Stage):
    """The Markov state moves: ``V(a, s) = Σ P(s' | s) V'(a, s')``."""

    transition: Array  # (1, P, P')

    def _mean(self, values: Array) -> Array:
        by_state = values.reshape(*values.shape[:2], -1)
        return (self.transition @ by_state).reshape(values.shape)

    def backward(self, span: Span) -> Step:
        """Return the mean over next states."""
        return lambda after, at: after.mapped(self._mean)

    def move(self, choices: Choices, span: Span) -> Mix:
        """Return the move between states."""
        return Mix(self.transition)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Draw each household's next state."""
        people.state[:] = random.outcome("state", self.transition[0, people.state])

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Take the mean over next states."""
        return self._mean(after)


@dataclass(frozen=True, eq=False)
class Forecast(Stage):
    """The economy and the Markov state move together, as a rule forecasts.

    With z the aggregate state, x the rule's variables and G aggregate growth,
    ``V(a, s, z, x) = Σ P(z' | z) P(s' | s, z, z') G^(1−ρ) V'(a, s', z', x')``. Value at the
    forecast x' is interpolated between the members, by the weights of the `outlook`.
    """

    transition: Array  # (Z, Z', P, P')
    outlook: Outlook

    @cached_property
    def _states(self) -> Array:
        """The aggregate states that the members are in, in their order."""
        return np.unique(self.outlook.states)

    def _chances(self, power: complex) -> Array:
        """Return the chances (Z, Z', 1, P, P') of next states, times growth to a power."""
        chances = self.transition[np.ix_(self.outlook.states_before, self._states)]
        return (self.outlook.growth[self._states, None, None] ** power * chances)[:, :, None]

    def _mean(self, values: Array, chances: Array) -> Array:
        weights = self.outlook.weights
        by_node = values.reshape(self._states.size, -1, values.shape[1], values[0, 0].size)
        by_state = chances @ by_node
        mean = weights @ by_state.reshape(len(weights), weights.shape[2], -1)
        return mean.reshape(-1, *values.shape[1:])

    def backward(self, span: Span) -> Step:
        """Return the mean over next states, for all members at once."""
        chances = self._chances(1 - span.preferences.risk_aversion)
        return lambda after, at: after.mapped(lambda values: self._mean(values, chances))

    def move(self, choices: Choices, span: Span) -> Mix:
        """Return the move between own states, as the economy moves to each member's state."""
        return Mix(plain(self.transition[span.came_from, self.outlook.states]))

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Draw each household's next state."""
        now = self.outlook.states[people.member]
        chances = self.transition[random.came_from, now, people.state]
        people.state[:] = random.outcome("state", chances)

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Take the mean over next states, with aggregate growth to the power."""
        return self._mean(after, self._chances(power))


@dataclass(frozen=True, eq=False)
class Transitory(Stage):
    """A state θ is drawn that lasts for this period: ``V(a, s) = Σ P(θ) V'(a, s, θ)``."""

    chances: Array  # (B or 1, T)

    opens = True

    def backward(self, span: Span) -> Step:
        """Return the mean over the draws. Those with no chance may be left out of the value."""
        table = self.chances[:, None, None]

        def step(after: Value, at: slice) -> Value:
            return after.mapped(lambda values: rows(table, at)[..., : values.shape[2]] @ values)

        return step

    def move(self, choices: Choices, span: Span) -> Split:
        """Return the split by draw."""
        return Split(self.chances)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Draw each household's transitory state."""
        people.transitory[:] = random.outcome("transitory", people.own(self.chances))

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Take the mean over the draws."""
        return (self.chances[:, None, :, None] * after).sum(axis=2, keepdims=True)
