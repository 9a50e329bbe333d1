"""Stationary markets: one interest rate, at which households hold the assets on offer."""

from typing import Any

from hetmacro.agents.prices import refuse_unread
from hetmacro.markets.base import HOOKS, Market
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.steady.newton import Newton
from hetmacro.markets.steady.rate_search import Search


class StationaryMarket(Market):
    """A market whose own unknown is the interest rate, which `Search` finds from any start."""

    @property
    def _lowest_rate(self) -> float:
        raise NotImplementedError

    def _wage(self, r: float) -> float:
        raise NotImplementedError

    def _assets_on_offer(self, r: float, L: float, trend: float) -> float:
        raise NotImplementedError

    def _production(self, r: float, A: float, L: float, trend: float) -> dict[str, float]:
        """Return K, Y and I, and as "owed" what production pays households, principal included."""
        raise NotImplementedError

    @property
    def _debt(self) -> float:
        return 0.0 if self.government is None else self.government.debt

    @property
    def _guess(self) -> float:
        """An interest rate that leaves even the most patient some impatience."""
        discount = max(a._exogenous().columns["discount"].max() for a in self._population.agents)
        return max(0.8 / discount + 0.2 - 1.002, self._lowest_rate + 0.005)

    @staticmethod
    def _owing(x: Any) -> Any:
        return x.debt if "debt" in x._names else 0.0

    def _solve(self, tolerance: float, max_iterations: int) -> Equilibrium:
        if any(not getattr(self, hook).__module__.startswith("hetmacro.") for hook in HOOKS):
            return super()._solve(tolerance, max_iterations)
        search = Search(self)
        refuse_unread(self._population.agents, search.prices(search.r))
        if search.riskless:
            search.without_risk()
        else:
            search.clear(1e-3, max_iterations)
        if self.government is not None:  # go on from the economy with its debt but no taxes
            guesses = self._unknowns_at(
                min(search.r, 0) + max(search.r, 0) / (1 - self.government.capital_tax)
            )
            guesses |= {"inheritance": search.inheritance} if self.estates == "inherited" else {}
            return Newton(self, guesses).solve(tolerance, max_iterations)
        return search.equilibrium() if search.riskless else search.finish(tolerance, max_iterations)
