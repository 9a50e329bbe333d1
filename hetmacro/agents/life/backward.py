"""A life's policies at constant prices, from the last age to the first."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.agents.choice import Choice
from hetmacro.agents.egm import default_offsets, require_concave
from hetmacro.agents.life.profiles import ByAge, by_period
from hetmacro.agents.period import Period
from hetmacro.agents.stage import Stage
from hetmacro.agents.value import Anchor, anchor_node
from hetmacro.errors import InfeasibleError
from hetmacro.shocks.discrete import support

if TYPE_CHECKING:
    from hetmacro.agents.life_cycle import LifeCycleConsumer


def lifetime_period(agent: "LifeCycleConsumer", prices: dict[str, Any]) -> Period:
    """Return all ages as one batch, so that each hook is called once."""
    if isinstance(prices["r"], ByAge):
        rates = by_period("r", prices["r"].values, agent._years[:-1], above=-1)
        prices = prices | {"r": np.append(rates[:1], rates)}
    return Period(agent, agent._exogenous(), prices, z=np.zeros(agent.ages, int))


class Life(Stage):
    """The stage that follows itself: the limits and policies at every age."""

    def __init__(self, period: Period, points: int) -> None:
        super().__init__(period, np.arange(3.0))  # the grid depends on the limits
        self.bound(self)
        self._require_start()
        lowest = self.limits.min()
        self.offsets = default_offsets(period, points, lowest, 1e4 * period.scale - min(lowest, 0))
        self.grids = self.place(self.limits, self.offsets, self.agent.grid.top)
        self.link(self)
        self.solve(self)
        del self.backward
        require_concave(self.policy)
        self._choices: dict[int, Choice] = {}

    def _require_start(self) -> None:
        period, poorest = self.period, support(self.agent.initial_wealth)[0].min()
        if (cash := period.cash(poorest)[0].min()) < self.limits[0] - 1e-12 * period.scale:
            raise InfeasibleError(
                f"A newborn with initial_wealth {poorest:g} can have cash of {cash:.6g}, but must "
                f"keep {self.limits[0]:.6g}. Raise initial_wealth or lower borrowing_limit "
                f"({self.agent.borrowing_limit})."
            )

    def choice(self, t: int) -> Choice:
        """Return the policy at one age."""
        if t not in self._choices:
            period = self.period.at(t, self.agent._risks(t))
            self._choices[t] = Choice(period, self.grid(t), self.consumption[t : t + 1])
        return self._choices[t]

    @cached_property
    def anchors(self) -> Anchor:
        """What fixes the level of value at every age."""
        return self.anchor(self, None, anchor_node(self.policy))
