"""Preferences, as the backward step needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.agents.namespace import State
from hetmacro.arrays import Array

if TYPE_CHECKING:
    from hetmacro.agents.base import Agent


@dataclass(eq=False)
class Tastes:
    """An agent's preference hooks, bound to the states that they see."""

    agent: "Agent"
    tastes: State
    elastic: bool  # whether hours are a choice
    wage: Array

    def marginal(self, c: Array) -> Array:
        """Return marginal utility."""
        return self.agent.marginal_utility(c, self.tastes)

    def inverse(self, x: Array) -> Array:
        """Return the consumption at which marginal utility is `x`."""
        return self.agent.inverse_marginal_utility(x, self.tastes)

    def earnings(self, c: Array) -> Any:
        """Return the pay for the hours that go with consumption `c`, if hours are a choice."""
        return self.wage * self.agent.hours_worked(c, self.tastes) if self.elastic else 0.0


@dataclass(frozen=True)
class Glow:
    """The utility of leaving an estate, times the chance of doing so after each age."""

    weight: Any
    returns: Any
    shift: float
    curvature: float

    def picked(self, pick: Callable[[Any], Any]) -> "Glow":
        """Return the glow of some of the ages."""
        return Glow(pick(self.weight), pick(self.returns), self.shift, self.curvature)

    def _estate(self, assets: Array) -> Array:
        least = 10.0 ** -min(30, 150 / self.curvature)
        return np.maximum(self.returns * assets + self.shift, least)

    def marginal(self, assets: Array) -> Array:
        """Return its derivative in end-of-period assets."""
        return self.weight * self.returns * self._estate(assets) ** -self.curvature

    def value(self, assets: Array) -> Array:
        """Return its level."""
        estate, exponent = self._estate(assets), 1 - self.curvature
        return self.weight * (estate**exponent / exponent if exponent else np.log(estate))
