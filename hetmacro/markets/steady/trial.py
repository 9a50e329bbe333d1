"""A market's households, at the last prices that a search has tried."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from hetmacro import names, threads
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import LEVELS
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.patience import require_moment
from hetmacro.agents.stationary import Household
from hetmacro.arrays import Array
from hetmacro.markets.equations import Equations, MarketHooks
from hetmacro.markets.parts.people import shares_of, solution_of, types_of
from hetmacro.markets.steady.record import AGGREGATES, EquilibriumRecord
from hetmacro.parameters import FrozenMap


class Trial:
    """Each type's solver, whose last answer is its guess at the next prices.

    Parameters
    ----------
    market : Market
    equations : Equations
    prices : dict
        The first prices that households face.
    parameters : dict
        The parameters of theirs that the market sets, by names such as "agents.pension_tax".
    exogenous : list of Exogenous, optional
        Each type's shocks, in place of its own.

    Attributes
    ----------
    households : list
        Each type's solver.
    cells : list
        Each type's last cross-section.
    shares : dict
        Each type's share of the population, by name.
    """

    def __init__(
        self,
        market: MarketHooks,
        equations: Equations,
        prices: dict[str, float],
        parameters: Mapping[str, float],
        exogenous: Sequence[Exogenous] | None = None,
    ) -> None:
        self.market = market
        self.equations = equations
        self.shares = shares_of(market.agents)
        self._parameters = parameters
        agents = types_of(self._market_with(parameters).agents)
        shocks: Sequence[Exogenous | None] = exogenous or [None] * len(agents)
        self.households: list[Household] = [
            agent._household(prices, own) for agent, own in zip(agents, shocks, strict=True)
        ]
        self.cells: list[Cells] = []
        self._means: dict[str, float] = {}

    @property
    def riskless(self) -> bool:
        """Whether no household faces risk, so that the distribution is not determined."""
        return all(household.riskless for household in self.households)

    def _market_with(self, parameters: Mapping[str, float]) -> MarketHooks:
        changes = {
            path: value
            for name, value in parameters.items()
            for path in self.equations.places(name)
        }
        return names.assign(self.market, changes) if changes else self.market

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        """Give households other parameters, from the next `face` on."""
        if parameters == self._parameters:
            return
        agents = types_of(self._market_with(parameters).agents)
        for household, agent in zip(self.households, agents, strict=True):
            if agent is not household.agent:
                household.become(agent)
        self._parameters = parameters

    def face(self, prices: Mapping[str, float]) -> None:
        """Move every type to other prices."""
        for household in self.households:
            household.face(prices)

    def settle(self, precision: float) -> None:
        """Find every type's policy, to this precision, and its stationary cross-section."""

        def cross_section(household: Household) -> Cells:
            household.solve(precision)
            return household.settle()

        for household in self.households:
            household.require_aggregates()
        size = min(h.points * np.prod(h.period.shape[1:]) for h in self.households)
        self._keep(threads.each(cross_section, self.households, float(size)))

    def nudge(self, factor: float) -> None:
        """Scale the consumption of the last policies, and find the cross-sections again."""
        for household in self.households:
            household.nudge(factor)
        self._keep([household.settle() for household in self.households])

    def growth_of_fortunes(self) -> Array:
        """Return the factor by which the wealth of each type's richest grows in a period."""
        return np.array([household.growth_of_fortunes() for household in self.households])

    def require_steady_income(self) -> None:
        """Refuse a mean income that drifts from the trend."""
        for household in self.households:
            require_moment(household.period, 1, 0, level=True)

    def holdings(self, patient: Array, amount: float) -> Array:
        """Return each type's assets without risk: `amount` if `patient`, and else its limit."""
        return np.where(patient, amount, [household.period.limit for household in self.households])

    def totals_at_rest(self, assets: Array) -> dict[str, float]:
        """Return `A`, `C` and `L` from budgets alone, if each type keeps its `assets` for ever."""
        totals = {"A": 0.0, "C": 0.0, "L": 0.0}
        for share, household, held in zip(
            self.shares.values(), self.households, assets, strict=True
        ):
            period = household.period
            consumption = period.afford(period.cash(held / household.expansion) - held)
            hours = period.agent.hours_worked(consumption, period.tastes) if period.elastic else 1.0
            totals["A"] += share * held
            totals["C"] += share * period.average(consumption).item()
            totals["L"] += share * period.average(period.labor * hours).item()
        return totals

    def settle_without_risk(self, assets: Array) -> None:
        """Find every type's policy, and let all its households hold that type's `assets`."""
        pairs = zip(self.households, assets, strict=True)
        self._keep([Cells.alike(h.solve(1e-10), held / h.expansion) for h, held in pairs])

    def _keep(self, cells: list[Cells]) -> None:
        self.cells = cells
        self._means = {}

    @cached_property
    def columns(self) -> list[str]:
        """The columns that all types have."""
        first, *others = (cells.names for cells in self.cells)
        return [name for name in first if all(name in other for other in others)]

    def mean(self, name: str) -> float:
        """Return a total of all households, by the name of a variable or of a column."""
        if name not in self._means:
            types = zip(self.shares.items(), self.cells, strict=True)
            total = sum(share * self._mean(name, label, cells) for (label, share), cells in types)
            self._means[name] = np.float64(total)
        return self._means[name]

    def _mean(self, name: str, label: str, cells: Cells) -> float:
        measure = self.equations.measure(name)
        if measure.of in LEVELS:  # these are known to be finite, so they need no check
            return float(cells.weighted(1) @ cells.column(measure.of))
        return measure.steady(label, cells)

    def record(self, values: Mapping[str, float]) -> EquilibriumRecord:
        """Return the last cross-sections as an equilibrium with these variables."""
        pairs = zip(self.households, self.cells, strict=True)
        solutions = [household.solution(cells) for household, cells in pairs]
        first = {name: values[name] for name in AGGREGATES if name in values}
        return EquilibriumRecord(
            market=self.market,
            solution=solution_of(self.market.agents, solutions),
            values=FrozenMap({**first, **values}),
        )
