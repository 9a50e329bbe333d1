"""What households expect, at each node of the aggregate grid, if they believe a rule."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.period import Period
from hetmacro.markets.risk.firms.economy import Economy
from hetmacro.markets.risk.firms.fit import FittedRule
from hetmacro.markets.risk.firms.nodes import AggregateGrid


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Labor, hence prices, and where the economy goes. `z` are aggregate states, and `x` points."""

    economy: Economy
    rule: FittedRule
    grid: AggregateGrid
    fixed_labor: Array  # by aggregate state, where hours are not a choice
    known: Array | None = None  # `at_nodes`, for a rule that was loaded without its code

    @cached_property
    def z(self) -> Array:
        """The aggregate state of each member of the batch."""
        return np.repeat(np.arange(self.economy.size), len(self.grid.nodes))

    @cached_property
    def x(self) -> Array:
        """And its node."""
        return np.tile(self.grid.nodes, (self.economy.size, 1))

    @cached_property
    def at_nodes(self) -> Array:
        """The rule's forecasts (Z, X, variable)."""
        if self.known is not None:
            return self.known
        return self.rule.predict(self.z, self.x).reshape(
            self.economy.size, len(self.grid.nodes), -1
        )

    def labor(self, z: Array, x: Array) -> Array:
        """Return the labor that households expect."""
        if not self.economy.chooses_hours:
            return self.fixed_labor[z]
        if self.known is not None:
            return np.exp((self.grid.weights(x) * self.known[z, :, -1]).sum(axis=-1))
        return np.exp(self.rule.predict(z, x)[..., -1])

    def by_next_state(self, forecast: Array) -> Array:
        """Return next period's point in each aggregate state, (..., Z', D), from a forecast."""
        ahead = np.repeat(forecast[..., None, : self.grid.dimensions], self.economy.size, axis=-2)
        ahead[..., 0] += self.economy.shift
        return ahead

    @cached_property
    def outlook(self) -> Outlook:
        """How each member is reached from every other."""
        economy = self.economy
        chances = economy.cycle.transition[:, None, :, None]
        weights = chances * self.grid.weights(self.by_next_state(self.at_nodes))
        by_member = weights.reshape(*weights.shape[:2], -1)
        return Outlook(self.z, economy.growth, np.arange(economy.size), by_member)

    def period(
        self, which: int, z: Array, x: Array, gap: float = 0.0, outlook: Outlook | None = None
    ) -> Period:
        """Return a type's period, with log labor `gap` above what was expected."""
        labor = self.labor(z, x) * np.exp(gap)
        return self.economy.period(which, z, np.exp(x[:, 0]), labor, outlook)

    def period_at_nodes(self, which: int) -> Period:
        """Return a type's period at all nodes, which follows itself."""
        return self.period(which, self.z, self.x, outlook=self.outlook)
