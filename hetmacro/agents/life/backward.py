"""A life's policies, from the last age to the first."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.agents.choice import Choice
from hetmacro.agents.egm import Backward, default_offsets, require_concave
from hetmacro.agents.exogenous import Exogenous, Risks
from hetmacro.agents.life.profiles import ByAge, by_period
from hetmacro.agents.period import Period
from hetmacro.agents.value import Anchor, anchor_node, bellman
from hetmacro.arrays import Array, plain
from hetmacro.errors import InfeasibleError
from hetmacro.grids import place
from hetmacro.shocks.discrete import Shock

if TYPE_CHECKING:
    from hetmacro.agents.life_cycle import LifeCycleConsumer

NEVER = 1e25  # in mean incomes: cash below which a household with no future spends everything


def support(value: Any) -> tuple[Array, Array]:
    """Return the values and chances of a number or a `Shock`."""
    return value._support if isinstance(value, Shock) else (np.full(1, float(value)), np.ones(1))


@dataclass(frozen=True)
class Glow:
    """The utility of leaving an estate, times the chance of doing so after one period."""

    weight: float
    returns: float
    shift: float
    curvature: float

    def marginal(self, assets: Array) -> Array:
        """Return its derivative in end-of-period assets."""
        estate = np.maximum(
            self.returns * assets + self.shift, 10.0 ** -min(30, 150 / self.curvature)
        )
        return self.weight * self.returns * estate**-self.curvature

    def value(self, assets: float) -> float:
        """Return its level."""
        estate, exponent = self.returns * assets + self.shift, 1 - self.curvature
        return self.weight * (estate**exponent / exponent if exponent else np.log(estate))


def lifetime_period(agent: "LifeCycleConsumer", prices: dict[str, Any]) -> Period:
    """Return all ages as one batch, so that each hook is called once.

    Ages with fewer transitory states repeat their last, with no chance.
    """
    lifetime = agent._lifetime
    sizes = np.array([risks.transitory.size for risks in lifetime])
    slots = np.arange(sizes.max())
    index = (np.cumsum(sizes) - sizes)[:, None] + np.minimum(slots, sizes[:, None] - 1)

    def padded(arrays: Any) -> Array:
        return np.concatenate(list(arrays))[index][:, None]

    def column(values: Any) -> Any:
        return np.array(list(values)).reshape(-1, 1, 1, 1)

    exogenous = Exogenous(agent)
    exogenous.risks = Risks(
        survival=column(risks.survival for risks in lifetime),
        transitory=padded(risks.transitory for risks in lifetime) * (slots < sizes[:, None, None]),
        columns={
            name: padded(risks.columns[name] for risks in lifetime) for name in lifetime[0].columns
        },
        facts={name: column(risks.facts[name] for risks in lifetime) for name in lifetime[0].facts},
        trend=agent.trend_growth,
    )
    if isinstance(prices["r"], ByAge):
        rates = by_period("r", prices["r"].values, agent._years[:-1], above=-1)
        prices = prices | {"r": np.append(rates[:1], rates)}
    return Period(agent, exogenous, prices, z=np.zeros(agent.ages, int))


class Life:
    """The limits and policies at every age."""

    def __init__(self, period: Period, points: int) -> None:
        agent: Any = period.agent
        self.period, self.agent = period, agent
        self.ages = [period.at(t, risks) for t, risks in enumerate(agent._lifetime)]
        self._add_glows()
        self.limits = self._limits()
        self.offsets = default_offsets(
            period, points, self.limits.min(), 1e4 * period.scale - min(self.limits.min(), 0)
        )
        grids, policies = list[Array](), list[Array]()
        for t in reversed(range(agent.ages)):
            with np.errstate(all="ignore"):
                if t + 1 < agent.ages:
                    backward = self.backward(t)
                    grid, consumption = backward.grid, backward.step(grids[-1], policies[-1])
                else:
                    grid, consumption = self._last()
            grids.append(grid)
            policies.append(plain(consumption))
        self.grids = np.array(grids[::-1])
        self.policy = require_concave(Choice(period, self.grids, np.concatenate(policies[::-1])))

    def _add_glows(self) -> None:
        agent = self.agent
        if agent.bequest_weight:
            dying = np.append(1 - agent._profiles["survival"], 1)
            returns = self.period.marginal_return(np.array([self.period.scale])).mean(
                axis=(1, 2, 3)
            )
            curvature = agent.bequest_curvature or agent.risk_aversion
            for period, chance, R in zip(
                self.ages, dying, np.append(returns[1:], returns[-1]), strict=True
            ):
                if chance > 0:
                    period.glow = Glow(
                        chance * agent.bequest_weight, R, agent.bequest_shift, curvature
                    )

    def _limits(self) -> Array:
        """Return the lowest final assets at each age: the given limit, or what can be repaid."""
        period, given = self.period, self.agent.borrowing_limit
        incomes = period.income.reshape(len(self.ages), -1)
        debt, saving = (
            period.marginal_return(np.array([x * period.scale])).reshape(incomes.shape)
            for x in (-1, 1)
        )
        limits = np.zeros(len(self.ages))  # nobody may end life in debt
        for t in reversed(range(len(self.ages) - 1)):
            short, growth = limits[t + 1] - incomes[t + 1], self.ages[t + 1].risks.growth
            needed = (short / np.where(short < 0, debt[t + 1], saving[t + 1])).max()
            limits[t] = max((needed * growth).max(), -np.inf if given == "natural" else given)
            if (glow := self.ages[t].glow) is not None:
                limits[t] = max(limits[t], -glow.shift / glow.returns)
        poorest = support(self.agent.initial_wealth)[0].min()
        if (cash := self.ages[0].cash(poorest).min()) < limits[0] - 1e-12 * period.scale:
            raise InfeasibleError(
                f"A newborn with initial_wealth {poorest:g} can have cash of {cash:.6g}, but must "
                f"keep {limits[0]:.6g}. Raise initial_wealth or lower borrowing_limit ({given})."
            )
        return limits

    def _offsets(self, t: int) -> Array:
        top = self.agent.grid.top
        return (
            self.offsets
            if top is None
            else self.offsets * ((top - self.limits[t]) / self.offsets[-1])
        )

    def backward(self, t: int) -> Backward:
        """Return the step from age t + 1 to t."""
        return Backward(self.ages[t], self.ages[t + 1], self._offsets(t), *self.limits[t : t + 2])

    def _last(self) -> tuple[Array, Array]:
        period, grid = self.ages[-1], place(0.0, self._offsets(-1))
        shape = (*period.shape[:2], 1, grid.size)
        if period.glow is None:
            return grid, plain(NEVER * (period.scale + grid), shape)
        return grid, plain(period.inverse(period.discount * period.glow.marginal(grid)), shape)

    def choice(self, t: int) -> Choice:
        """Return the policy at one age."""
        return Choice(self.ages[t], self.grids[t], self.policy.consumption[t : t + 1])

    @cached_property
    def anchors(self) -> list[Anchor]:
        """What fixes the level of value at each age."""
        anchors: list[Anchor] = []
        for t in reversed(range(len(self.ages))):
            period, last = self.ages[t], t + 1 == len(self.ages)
            node = 0 if last and period.glow is None else anchor_node(self.choice(t))
            value = duration = np.zeros(period.shape[1])
            if not last:
                later = anchors[-1]
                moves, flow, scaling, drift = bellman(
                    self.backward(t), node, self.choice(t + 1), later.node
                )
                value = moves @ (flow + scaling * later.value + drift * (1 + later.duration))
                duration = moves @ (1 + later.duration)
            if period.glow is not None:
                value = value + period.discount.ravel() * period.glow.value(self.grids[t, node])
                duration = duration + period.discount.ravel() * period.glow.weight
            anchors.append(Anchor(node, value, duration))
        return anchors[::-1]
