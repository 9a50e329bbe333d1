"""A market with aggregate risk, worked out state by state."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.period import Period
from hetmacro.agents.prices import further_prices
from hetmacro.arrays import Array, Numbers
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.firms import CobbDouglas, intact_share, net_return, wage
from hetmacro.markets.parts.people import shares_of, types_of
from hetmacro.shocks.markov import MarkovChain

if TYPE_CHECKING:
    from hetmacro.markets.krusell_smith import KrusellSmithMarket


def split_columns(
    cycle: MarkovChain, firm: CobbDouglas, constants: Mapping[str, float] | None
) -> tuple[list[CobbDouglas], Array, dict[str, Array]]:
    """Return the firm, aggregate growth and the further prices in each aggregate state."""
    columns = {name: x.astype(float) for name, x in cycle._columns("productivity").items()}
    ones = np.ones(len(cycle))
    growth = columns.pop("growth", ones)
    changes = {"productivity": columns.pop("productivity", ones)}
    for name, values in (("productivity", changes["productivity"]), ("growth", growth)):
        if values.min() <= 0:
            raise ParameterError(
                f"{name} has the value {values.min():.4g}, but must be positive. If the values "
                "are logs, use chain.to_levels()."
            )
    changes["productivity"] = changes["productivity"] * firm.productivity
    changes |= {k: columns.pop(k) for k in ("capital_share", "depreciation") if k in columns}
    firms = [firm.replace(**{k: x[z] for k, x in changes.items()}) for z in range(len(cycle))]
    for name in columns.keys() & {"r", "w", *(constants or {})}:
        raise ParameterError(f"productivity has a column {name!r}, a price set elsewhere. Drop it.")
    return firms, growth, columns | {k: v * ones for k, v in further_prices(constants).items()}


class Economy:
    """Technology and households' shocks in each aggregate state."""

    def __init__(self, market: "KrusellSmithMarket") -> None:
        self.market, self.cycle = market, market.productivity
        self.size = len(self.cycle)
        self.firms, self.growth, self.further = split_columns(
            self.cycle, market.firm, market.prices
        )
        self.agents, self.shares = types_of(market.agents), shares_of(market.agents)
        self.exogenous = [Exogenous(agent, self.cycle) for agent in self.agents]
        self.elastic = any(isinstance(agent.hours, Leisure) for agent in self.agents)
        self.risk_aversion = max(agent.risk_aversion for agent in self.agents)
        self.riskless = all(process.riskless for process in self.exogenous)
        # K = carry[z] × last period's assets. The rule forecasts it at the usual carry, which
        # is known a period ahead, and tomorrow's state then shifts its log.
        trend = self.exogenous[0].risks.trend
        self.carry = np.array([intact_share(firm) for firm in self.firms]) / (trend * self.growth)
        self.usual_carry = intact_share(market.firm) / trend
        self.shift = np.log(self.carry / self.usual_carry)
        self.sizes = [
            share * process.risks.mean_income
            for share, process in zip(self.shares.values(), self.exogenous, strict=True)
        ]

    def by_state(self, formula: Callable[..., Numbers], z: Array, *arguments: Array) -> Array:
        """Return a formula of the firm, at each entry's own aggregate state."""
        result = np.empty(z.shape)
        for state, firm in enumerate(self.firms):
            here = z == state
            result[here] = formula(firm, *(x[here] for x in arguments))
        return result

    def prices(self, z: Array, K: Array, L: Array) -> dict[str, Any]:
        """Return all prices. `r` is the return on last period's assets."""
        factors = {"r": self.by_state(net_return, z, K, L), "w": self.by_state(wage, z, K, L)}
        return factors | {name: values[z] for name, values in self.further.items()}

    def period(self, which: int, z: Array, K: Array, L: Array) -> Period:
        """Return a type's period at a batch of aggregate conditions."""
        prices = self.prices(z, K, L)
        return Period(self.agents[which], self.exogenous[which], prices, z, self.growth[z])

    def fixed_labor(self, K: float, L: float) -> Array:
        """Return labor in each state, for given hours; `K` and `L` only set trial prices."""
        z, ones = np.arange(self.size), np.ones(self.size)
        periods = [self.period(i, z, K * ones, L * ones) for i in range(len(self.agents))]
        return np.array(self.sizes) @ [period.average(period.labor) for period in periods]

    def require_shocks(self) -> None:
        """Refuse an economy whose aggregate states are all alike."""
        tables = [self.growth, *self.further.values()]
        for process in self.exogenous:
            tables += [process.shares, process.transition, *process.columns.values()]
        if len(set(self.firms)) == 1 and all((table == table[:1]).all() for table in tables):
            raise ParameterError(
                "Nothing differs between the states of productivity, so K is constant and there "
                "is no rule to estimate. Without aggregate risk, use an AiyagariMarket."
            )
