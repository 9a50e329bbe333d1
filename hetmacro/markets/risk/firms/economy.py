"""A market with aggregate risk, worked out state by state."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from hetmacro.agents.compile.features import curvature_of
from hetmacro.agents.compile.prices import further_prices
from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.agents.compile.states import Surroundings
from hetmacro.agents.hours import ChosenHours
from hetmacro.arrays import Array, Numbers
from hetmacro.cached import cached_property
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.period import Period, all_alike, labor_responds
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import MarketHooks
from hetmacro.markets.parts.firms import (
    CobbDouglas,
    capital_per_worker,
    intact_share,
    net_return,
    wage,
)
from hetmacro.markets.parts.people import People, impatient_rate, shares_of, types_of
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.risk.history import whole_year
from hetmacro.shocks.markov import MarkovChain, columns_of


class RiskMarket(Protocol):
    """The parameters of a `KrusellSmithMarket`."""

    @property
    def agents(self) -> People:
        """The households."""

    @property
    def firm(self) -> CobbDouglas:
        """The technology, before shocks."""

    @property
    def productivity(self) -> MarkovChain:
        """The aggregate states."""

    @property
    def prices(self) -> Mapping[str, float] | None:
        """Constant prices beyond r and w."""

    @property
    def rule(self) -> Rule:
        """The form of the rule."""

    @property
    def periods_per_year(self) -> float:
        """For yearly figures."""

    def __on_average__(self) -> MarketHooks:
        """Return the market in which every shock is at its long-run mean."""


class ByState(NamedTuple):
    """What the columns of the aggregate chain stand for."""

    firms: list[CobbDouglas]
    growth: Array  # of everybody's efficiency, on arrival in the state
    prices: dict[str, Array]  # beyond r and w


def columns_by_state(market: RiskMarket) -> ByState:
    """Return the firm, the growth and the further prices in each aggregate state."""
    cycle = market.productivity
    columns = {name: x.astype(float) for name, x in columns_of(cycle, "productivity").items()}
    ones = np.ones(len(cycle))
    growth = columns.pop("growth", ones)
    productivity = columns.pop("productivity", ones)
    for name, values in (("productivity", productivity), ("growth", growth)):
        if values.min() <= 0:
            raise ParameterError(
                f"{name} has the value {values.min():.4g}, but must be positive. If the values "
                "are logs, use chain.to_levels()."
            )
    technology = {"productivity": productivity * market.firm.productivity}
    for name in ("capital_share", "depreciation"):
        if name in columns:
            technology[name] = columns.pop(name)
    firms = [
        market.firm.replace(**{name: values[z] for name, values in technology.items()})
        for z in range(len(cycle))
    ]
    if taken := columns.keys() & {"r", "w", *(market.prices or {})}:
        raise ParameterError(
            f"productivity has a column {min(taken)!r}, a price set elsewhere. Drop it."
        )
    constants = {name: price * ones for name, price in further_prices(market.prices).items()}
    return ByState(firms, growth, columns | constants)


class Economy:
    """Technology and households' shocks in each aggregate state.

    Attributes
    ----------
    carry : ndarray
        Capital per unit of last period's assets, by aggregate state.
    usual_carry : float
        The same before shocks. The rule forecasts capital at this rate, as that is known a period
        ahead, and tomorrow's state then adds its `shift` to log K.
    sizes : list of float
        Each type's permanent income, per head of the whole population.
    """

    def __init__(self, market: RiskMarket) -> None:
        self.market = market
        self.cycle = market.productivity
        self.size = len(self.cycle)
        self.firms, self.growth, self.further_prices = columns_by_state(market)
        self.agents = types_of(market.agents)
        self.shares = shares_of(market.agents)
        self.problems = [AgentProblem(agent, Surroundings(self.cycle)) for agent in self.agents]
        self.nonconcave = any(own.features.nonconcave for own in self.problems)
        self.risk_aversion = max(max(own.risk_aversion, curvature_of(own)) for own in self.agents)
        self.curvature = max(map(curvature_of, self.agents))
        self.riskless = all(map(all_alike, self.problems)) and not self.nonconcave
        trend = self.problems[0].risks.trend
        self.carry = np.array([intact_share(firm) for firm in self.firms]) / (trend * self.growth)
        self.usual_carry = intact_share(market.firm) / trend
        self.shift = np.log(self.carry / self.usual_carry)
        self.sizes = [
            share * float(problem.risks.mean_income())
            for share, problem in zip(self.shares.values(), self.problems, strict=True)
        ]

    @cached_property
    def chooses_hours(self) -> bool:
        """Whether labor is not given, but follows from households' hours or their options."""
        if any(isinstance(agent.hours, ChosenHours) for agent in self.agents):
            return True
        choosing = [i for i, own in enumerate(self.problems) if own.traits.options.size > 1]
        if not choosing:
            return False
        firm = self.market.firm
        ratio = capital_per_worker(firm, impatient_rate(self.market.agents, -firm.depreciation))
        z = np.arange(self.size)
        L = np.ones(self.size)
        return any(labor_responds(self.period(i, z, ratio * L, L)) for i in choosing)

    @property
    def rows(self) -> list[int]:
        """The number of rows in each type's final mass."""
        return [len(own.states) * own.traits.options.rows_per_state for own in self.problems]

    @property
    def on_average(self) -> Surroundings:
        """What households live in once the aggregate risk is averaged away."""
        return Surroundings(self.cycle, average=True)

    @property
    def year(self) -> int:
        """The number of periods in a year."""
        return whole_year(self.market.periods_per_year)

    def by_state(self, formula: Callable[..., Numbers], z: Array, *arguments: Array) -> Array:
        """Return a formula of the firm, at each entry's own aggregate state."""
        result = np.empty(z.shape)
        for state, firm in enumerate(self.firms):
            here = z == state
            result[here] = formula(firm, *(x[here] for x in arguments))
        return result

    def prices(self, z: Array, K: Array, L: Array) -> dict[str, Array]:
        """Return all prices. `r` is the return on last period's assets."""
        factors = {"r": self.by_state(net_return, z, K, L), "w": self.by_state(wage, z, K, L)}
        return factors | {name: values[z] for name, values in self.further_prices.items()}

    def period(
        self, which: int, z: Array, K: Array, L: Array, outlook: Outlook | None = None
    ) -> Period:
        """Return a type's period at a batch of aggregate conditions."""
        outlook = outlook or Outlook.unforeseen(z, self.growth)
        return self.problems[which].period(self.prices(z, K, L), outlook=outlook)

    def fixed_labor(self, K: float, L: float) -> Array:
        """Return labor in each state, for given hours. `K` and `L` only set trial prices."""
        z = np.arange(self.size)
        ones = np.ones(self.size)
        periods = [self.period(i, z, K * ones, L * ones) for i in range(len(self.agents))]
        return np.array(self.sizes) @ [period.average(period.labor) for period in periods]

    def require_shocks(self) -> None:
        """Refuse an economy whose aggregate states are all alike."""
        tables = [self.growth, *self.further_prices.values()]
        for problem in self.problems:
            states = problem.states
            tables += [states.shares, states.transition, *states.columns.values()]
        if len(set(self.firms)) == 1 and all((table == table[:1]).all() for table in tables):
            raise ParameterError(
                "Nothing differs between the states of productivity, so K is constant and there "
                "is no rule to estimate. Without aggregate risk, use an AiyagariMarket."
            )
