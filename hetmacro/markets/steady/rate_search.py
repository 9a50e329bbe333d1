"""The search for the interest rate that clears a stationary market."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import progress
from hetmacro.agents.cells import Cells
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.patience import require_moment, wealth_growth
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError
from hetmacro.markets.parts.pensions import with_pension_tax
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.steady.trial import FIRST_POINTS, Trial
from hetmacro.numerics import rising_root

if TYPE_CHECKING:
    from hetmacro.markets.stationary import StationaryMarket

NUDGE = 1e-6  # the largest relative change in consumption that may close a market
HIGHEST = 100.0  # stands in for a ceiling on the interest rate where there is none


class Search(Trial):
    """The state of the search for the interest rate.

    Assets explode as r nears a `ceiling` set by patience, so the search is in x, the log odds of
    r between its bounds, in which the log excess demand for assets is close to a straight line.
    """

    market: "StationaryMarket"

    def __init__(self, market: "StationaryMarket", exogenous: Any = None) -> None:
        self.market, self.floor, self.inheritance = market, market._lowest_rate, 0.0
        agents, self.pension_tax = with_pension_tax(market._population, market.prices)
        patience = max(
            Exogenous(a).columns["discount"].max() if a._finite else 0.96 for a in agents
        )
        guess = max(1 / patience - 1, self.floor + 0.02)
        self.households = [
            agent._household(self.prices(guess), process)
            for agent, process in zip(agents, exogenous or [None] * len(agents), strict=True)
        ]
        trends = {household.expansion for household in self.households}
        if len(trends) > 1:
            raise ParameterError(
                f"trend_growth × population_growth is {sorted(trends)}. All types must share it."
            )
        self.trend = trends.pop()
        self.ceiling = _ceiling(self._growth_of_fortunes, self.floor)
        width = self.ceiling - self.floor
        gap = self.ceiling - guess if self.ceiling == HIGHEST else min(0.2 * width, 0.01)
        self.x, self.slope = float(np.log(width / gap - 1)), 0.7
        for household in self.households:
            household.face(self.prices(self.r))

    def _growth_of_fortunes(self, r: float) -> float:
        endless = [household for household in self.households if not household.agent._finite]
        for household in endless:
            household.face(self.prices(r))
        return max((household.growth_of_fortunes() for household in endless), default=0.0)

    @property
    def r(self) -> float:
        """The current interest rate."""
        return self.ceiling - (self.ceiling - self.floor) / (1 + float(np.exp(self.x)))

    def prices(self, r: float) -> dict[str, float]:
        """Return all prices at this interest rate."""
        prices = {"r": r, "w": self.market._wage(r), **(self.market.prices or {})}
        if self.market.estates == "inherited":
            prices[LUMP_SUM] = prices.get(LUMP_SUM, 0.0) + self.inheritance
        return prices

    def total(self, name: str) -> float:
        """Return an outcome's mean over all types."""
        pairs = zip(self.market._shares.values(), self.cells, strict=True)
        return float(
            sum(share * (cells.weighted(1) @ cells.column(name)) for share, cells in pairs)
        )

    def _households_at(self, inheritance: float, precision: float) -> float:
        """Solve every type at the current rate, and return the estates per unit of income."""
        self.inheritance = inheritance
        for household in self.households:
            household.face(self.prices(self.r))
        self._settle(precision)
        if self.market.estates != "inherited":
            return 0.0
        types = list(zip(self.market._shares.values(), self.households, self.cells, strict=True))
        kept = self.total("wealth") - sum(share * h.imported for share, h, _ in types)
        heirs = sum(share * cells.weighted(1).sum() for share, _, cells in types)
        return (1 + self.r) * (self.total("assets") / self.trend - kept) / heirs

    def _excess(self, x: float, precision: float) -> float:
        """Return the excess demand for assets, with policies solved to `precision`."""
        self.x = x
        progress.report(f"clearing the market, r = {self.r:.6f}")
        start, first = self.inheritance, self._households_at(self.inheritance, precision)
        if self.market.estates != "inherited":
            return self._measure()
        unit, known = self.market._wage(self.r) * self.total("labor"), [first]

        def surplus(gift: float) -> float:  # what the living inherit must be what the dead leave
            return (
                gift
                - (known.pop() if known else self._households_at(gift * unit, precision)) / unit
            )

        try:
            rising_root(
                surplus,
                start / unit,
                slope=0.9,
                bounds=(min(start, 2 * first, 0.0) / unit - 0.01, start / unit + 20),
                tolerance=max(100 * precision, 1e-10),
                max_iterations=30,
                what="Inheritance",
            )
        except HetmacroError as error:
            self.inheritance = start
            if not isinstance(getattr(error, "reached", None), float):
                raise
            raise InfeasibleError(
                f"At r = {self.r:.6g}, each generation leaves more than it inherits, without end."
            ) from error
        return self._measure()

    def _measure(self) -> float:
        """Return the excess demand for assets in the last histograms."""
        scale = sum(household.period.scale for household in self.households) / len(self.households)
        offered = self.market._assets_on_offer(self.r, self.total("labor"), self.trend)
        self.excess = float(np.arcsinh(self.total("assets") / scale) - np.arcsinh(offered / scale))
        return self.excess

    def clear(self, tolerance: float, max_iterations: int) -> None:
        """Clear the market on the current grids."""
        noise = max(1e-4, tolerance)

        def margin(x: float) -> float:
            return (self.ceiling - self.floor) / (1 + float(np.exp(x)))

        def solving(x: float) -> float:
            # Far from the root a rough policy will do, as long as the noise that it causes is
            # below the next residual. Near the ceiling, assets are far more sensitive to it.
            nonlocal noise
            excess = self._excess(x, min(noise * min(margin(x), 0.01), 1e-5))
            if abs(excess) > max(tolerance, 1e-11 / margin(x)):
                noise = max(min(noise, 1e-4 * abs(excess)), tolerance)
                return excess
            if noise <= 100 * tolerance:
                return 0.0
            noise = tolerance
            return solving(x)

        search = partial(
            rising_root,
            tolerance=tolerance,
            max_iterations=max_iterations,
            what="The interest rate",
        )
        try:
            self.x, self.slope = search(solving, self.x, slope=self.slope, bounds=(-12.0, 18.0))
        except ConvergenceError as error:
            if not isinstance(error.reached, float):  # it was a household that failed
                raise
            # Noise from a rough policy can close the bracket just short of the root.
            if noise > tolerance or not abs(self.excess) < 100 * tolerance:
                self._explain(error)
        if abs(self.excess) <= tolerance:
            return
        # With next to no risk, rounding in the policy moves assets by more than the tolerance. The
        # last of the gap is then closed at this r, by scaling consumption within its own error.
        unit = min(margin(self.x), 1.0)

        def nudging(amount: float) -> float:
            for household in self.households:
                household.nudge(1 - amount * unit)
            self.cells = [household.settle() for household in self.households]
            excess = self._measure()
            return excess if abs(excess) > 1e-15 / unit else 0.0

        try:
            search(nudging, 0.0, slope=0.3, bounds=(-NUDGE / unit, NUDGE / unit))
        except ConvergenceError as error:
            self._explain(error)

    def without_risk(self) -> list[float]:
        """Move to the equilibrium of households without risk, and return each type's assets.

        The most patient neither save nor dissave, which sets r. They hold equal amounts, one of
        many ways to share the assets, and everybody else is at the borrowing limit.
        """
        self.x = np.inf
        for household in self.households:
            require_moment(household.period, 1, 0, level=True)
        periods = [household.face(self.prices(self.r)) for household in self.households]
        patient = np.array([wealth_growth(period) > 1 - 1e-9 for period in periods])
        shares = np.array(list(self.market._shares.values()))
        limits = np.array([period.limit for period in periods])

        def holdings(amount: float) -> Array:
            return np.where(patient, amount, limits)

        def excess(amount: float) -> float:
            L = 0.0
            for share, period, assets in zip(shares, periods, holdings(amount), strict=True):
                c = period.afford(period.cash(assets / self.trend) - assets)
                hours = period.agent.hours_worked(c, period.tastes) if period.elastic else 1.0
                L += share * period.average(period.labor * hours)[0]
            return shares @ holdings(amount) - self.market._assets_on_offer(self.r, L, self.trend)

        unit = 1e3 * periods[0].scale
        amount, _ = rising_root(
            lambda x: excess(x * unit) / unit,
            0.0,
            slope=1.0,
            bounds=(-1e6, 1e6),
            tolerance=1e-14,
            max_iterations=200,
            what="The assets of the most patient",
        )
        assets = holdings(amount * unit)
        for household in self.households:
            household.refine(FIRST_POINTS)
        self.cells = [
            Cells.alike(household.solve(1e-10), held / self.trend)
            for household, held in zip(self.households, assets, strict=True)
        ]
        return assets.tolist()

    def _explain(self, error: ConvergenceError) -> None:
        """Raise the truest account of why the search failed."""
        if error.residual < 0:
            for household in self.households:
                if household.agent.grid.top is not None:
                    household.too_short()
        if not -11.9 < self.x < 17.9:
            end, amount = "the lowest possible", "much"
            if self.x > 0:
                end, amount = "above which great fortunes would grow without bound", "little"
            raise InfeasibleError(
                f"No interest rate clears this market: at r = {self.r:.6g}, {end}, "
                f"households hold {self.total('assets'):.6g}, which is still too {amount}. Check "
                "borrowing_limit and the assets on offer. With next to no risk, the distribution "
                "is not determined: use complete_markets()."
            ) from None
        raise ConvergenceError(
            f"{error} The last trial was r = {self.r:.8g}. Raise max_iterations or tolerance.",
            error.residual,
            self.equilibrium(),
        ) from None

    def equilibrium(self) -> Equilibrium:
        """Return the last trial as a result."""
        market, r = self.market, self.r
        A, L, C = (self.total(name) for name in ("assets", "labor", "consumption"))
        production = market._production(r, A, L, self.trend)
        received = sum(self.total(name) for name in ("wealth", "capital_income", "income"))
        outside = received - production.pop("owed")
        values = {"r": r, "w": market._wage(r), "A": A, "L": L, "C": C, "outside_income": outside}
        if self.pension_tax:
            values["pension_tax"] = self.pension_tax
        if market.estates == "inherited":
            values["inheritance"] = self.inheritance
        return self._result(**values, **production)


def _ceiling(growth: Callable[[float], float], floor: float) -> float:
    """Return the interest rate at which great fortunes start to grow without bound."""
    low = floor + 1e-4
    if growth(low) >= 1:
        raise InfeasibleError(
            f"Households save without bound even at r = {low:.4g}, the lowest that this market "
            "can pay, so there is no equilibrium. Lower discount."
        )
    if growth(HIGHEST) < 1:  # death or the return hook keeps wealth finite at any rate
        return HIGHEST
    x, _ = rising_root(
        lambda x: float(np.log(growth(float(np.expm1(x))))),
        max(0.02, float(np.log1p(low))),
        slope=1.0,
        bounds=(float(np.log1p(low)), float(np.log1p(HIGHEST))),
        tolerance=1e-12,
        max_iterations=200,
        what="The highest interest rate",
    )
    return float(np.expm1(x))
