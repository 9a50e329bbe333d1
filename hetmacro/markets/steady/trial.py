"""A market's households, at the last prices that a search has tried."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hetmacro import names, threads
from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.agents.compile.states import NO_RISK, Surroundings
from hetmacro.arrays import Array
from hetmacro.engine.borrowing import steady_limit
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.existence import require_moment
from hetmacro.engine.fused_back import work_of
from hetmacro.engine.outcomes import LEVELS
from hetmacro.engine.solve import solver_for
from hetmacro.engine.steady import SteadySolver
from hetmacro.engine.totals import Mean
from hetmacro.markets.equations import Equations, MarketHooks
from hetmacro.markets.parts.people import shares_of, solved_as, types_of
from hetmacro.markets.steady.record import AGGREGATES, EquilibriumRecord
from hetmacro.parameters import FrozenMap

JUMPS = (
    "If many households are alike, as newborns or those on a floor are, their choices or their "
    "saving may all jump at one price, so that none clears the market. Add a taste_scale, or risk "
    "that tells them apart."
)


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
    surroundings : Surroundings, optional
        The aggregate states whose average households live in.

    Attributes
    ----------
    households : list
        Each type's solver.
    cells : list
        Each type's last cross-section.
    shares : dict
        Each type's share of the population, by name.
    means : dict
        The totals of those cross-sections that `mean` has been asked for.
    """

    def __init__(
        self,
        market: MarketHooks,
        equations: Equations,
        prices: dict[str, float],
        parameters: Mapping[str, float],
        surroundings: Surroundings = NO_RISK,
    ) -> None:
        self.market = market
        self.equations = equations
        self.shares = shares_of(market.agents)
        self._parameters = parameters
        self._surroundings = surroundings
        self._problems = self._problems_with(parameters)
        self.households = [solver_for(problem, prices) for problem in self._problems]
        self.cells: list[CrossSection] = []
        self.means: dict[str, float] = {}

    @property
    def riskless(self) -> bool:
        """Whether no household faces risk, so that the distribution is not determined."""
        return all(household.riskless for household in self.households)

    @property
    def nonconcave(self) -> bool:
        """Whether some household's saving may jump."""
        return any(household.period.nonconcave for household in self.households)

    def _problems_with(self, parameters: Mapping[str, float]) -> list[AgentProblem]:
        changes = {
            path: value
            for name, value in parameters.items()
            for path in self.equations.places(name)
        }
        market = names.assign(self.market, changes) if changes else self.market
        return [AgentProblem(agent, self._surroundings) for agent in types_of(market.agents)]

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        """Give households other parameters, from the next `at_prices` on."""
        if parameters != self._parameters:
            self._problems = self._problems_with(parameters)
            self._parameters = parameters

    def at_prices(self, prices: Mapping[str, float]) -> None:
        """Move every type to other prices."""
        for household, problem in zip(self.households, self._problems, strict=True):
            household.at_prices(prices, problem)

    def settle(self, precision: float) -> None:
        """Find every type's policy, to this precision, and its stationary cross-section."""

        def cross_section(household: SteadySolver) -> CrossSection:
            household.solve(precision)
            return household.settle()

        for household in self.households:
            household.require_aggregates()
        size = min(work_of(h.period, h.points) for h in self.households)
        self._keep(threads.each(cross_section, self.households, size))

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
        return np.where(
            patient, amount, [steady_limit(household.period) for household in self.households]
        )

    def totals_at_rest(self, assets: Array) -> dict[str, float]:
        """Return `A`, `C` and `L` from budgets alone, if each type keeps its `assets` for ever."""
        totals = {"A": 0.0, "C": 0.0, "L": 0.0}
        for share, household, held in zip(
            self.shares.values(), self.households, assets, strict=True
        ):
            period = household.period
            cash = period.budget.cash(_carried(household, held))
            consumption = period.preferences.afford(cash - held)
            work = period.preferences.work
            hours = period.preferences.hours(consumption)
            labor = period.labor if work is None else work.labor(hours, period.labor)
            totals["A"] += share * held
            totals["C"] += share * period.average(period.preferences.goods(consumption)).item()
            totals["L"] += share * period.average(labor).item()
        return totals

    def settle_without_risk(self, assets: Array) -> None:
        """Find every type's policy, and let all its households hold that type's `assets`."""
        cells = []
        for household, held in zip(self.households, assets, strict=True):
            household.solve(1e-10)
            cells.append(household.settle_alike(_carried(household, held)))
        self._keep(cells)

    def _keep(self, cells: list[CrossSection]) -> None:
        self.cells = cells
        self.means = {}

    @cached_property
    def columns(self) -> list[str]:
        """The columns that all types have."""
        first, *others = (cells.columns for cells in self.cells)
        return [name for name in first if all(name in other for other in others)]

    def mean(self, name: str) -> float:
        """Return a total of all households, by the name of a variable or of a column."""
        if name not in self.means:
            types = zip(self.shares.items(), self.cells, strict=True)
            total = sum(share * self._mean(name, label, cells) for (label, share), cells in types)
            self.means[name] = np.float64(total)
        return self.means[name]

    def _mean(self, name: str, label: str, cells: CrossSection) -> float:
        measure = self.equations.measure(name)
        if isinstance(measure, Mean) and measure.of in LEVELS:  # known to be finite, so no check
            return float(cells.weighted(1) @ cells.columns[str(measure.of)])
        return measure.steady(label, cells)

    def record(self, values: Mapping[str, float]) -> EquilibriumRecord:
        """Return the last cross-sections as an equilibrium with these variables."""
        solved = [household.record() for household in self.households]
        first = {name: values[name] for name in AGGREGATES if name in values}
        return EquilibriumRecord(
            market=self.market,
            households=solved_as(self.market.agents, solved),
            values=FrozenMap({**first, **values}),
        )


def _carried(household: SteadySolver, held: float) -> float:
    """Return the assets that a household without risk carries in, if it ended with `held`."""
    return held / household.period.risks.trend
