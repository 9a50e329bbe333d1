"""Stationary equilibrium: the interest rate at which households hold the assets on offer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, progress
from hetmacro.agents.cells import Cells
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.patience import require_distribution, require_moment, wealth_growth
from hetmacro.agents.period import Period, refuse_unread
from hetmacro.agents.stationary import Household, StationarySolution
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, InfeasibleError, ParameterError
from hetmacro.markets.base import Market
from hetmacro.numerics import rising_root
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

FIRST_POINTS = 400
MOST_POINTS = 12_000
GRID_ERROR = 8e-6  # the estimated error in r at which self-sized grids stop growing
AGGREGATES = ("r", "w", "K", "A", "L", "Y", "C", "I", "outside_income")


class Equilibrium(Immutable):
    """A stationary equilibrium, in which ``C + I = Y + outside_income``.

    Attributes
    ----------
    r, w : float
        The net return on assets, and the wage.
    K, A, L : float
        Capital in production, households' end-of-period assets, and efficiency units of labor.
    Y, C, I : float
        Output, households' consumption, and gross investment.
    outside_income : float
        What households get beyond factor payments, computed from their budgets.
    solution : Solution or PopulationSolution
        The households at these prices.
    distribution : Distribution
    market : Market
    """

    r: float
    w: float
    K: float
    A: float
    L: float
    Y: float
    C: float
    I: float  # noqa: E741
    outside_income: float
    solution: Any
    distribution: Distribution
    market: Market

    def __init__(self, **values: Any) -> None:
        self._set(**values)

    def to_frame(self) -> "pd.DataFrame":
        """Return the prices and aggregates as a table of one row."""
        import pandas as pd

        return pd.DataFrame({name: [getattr(self, name)] for name in AGGREGATES})

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name):.6g}" for name in AGGREGATES[:-1])
        return f"Equilibrium({values}, outside_income={round(self.outside_income, 9) + 0:.6g})"


class StationaryMarket(Market):
    """A market with one unknown, the interest rate."""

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

    @checks.keywords
    def solve(self, *, tolerance: float = 1e-8, max_iterations: int = 100) -> Equilibrium:
        """Find the stationary equilibrium.

        Grids that size themselves are refined until their estimated error in `r` is below 1e-5.
        If no household faces risk, the most patient hold the assets, in equal amounts.

        Parameters
        ----------
        tolerance : float
            The largest gap between the assets held and those on offer, relative to their size
            plus mean income.
        max_iterations : int
            Trial interest rates allowed on each grid before `ConvergenceError` is raised.

        Returns
        -------
        Equilibrium
        """
        checks.number("tolerance", tolerance, at_least=1e-11)
        checks.integer("max_iterations", max_iterations, at_least=1)
        search = Search(self, [Exogenous(agent) for agent in self._population.agents])
        refuse_unread(self._population.agents, search.prices(search.ceiling))
        if all(household.exogenous.riskless for household in search.households):
            search.without_risk()
            return search.equilibrium()
        search.clear(1e-3, max_iterations)
        points, ratio = FIRST_POINTS, 4.0
        while True:
            coarser = search.r
            search.refine(points, tolerance, max_iterations)
            error = abs(search.r - coarser) / (ratio**2 - 1)  # errors fall with the squared gap
            if error <= GRID_ERROR or all(a.grid.points for a in self._population.agents):
                return search.equilibrium()
            if points >= MOST_POINTS:
                raise ConvergenceError(
                    f"With {points} grid points r is still uncertain by {error:.1e}. To accept "
                    "that, fix the number with grid=AssetGrid(points=...).",
                    error,
                    search.equilibrium(),
                )
            ratio = float(np.clip(1.2 * (error / GRID_ERROR) ** 0.5, 1.5, 4))
            points = int(points * ratio)


class Search:
    """The state of the search for the interest rate.

    Assets explode as r nears a `ceiling` set by patience, so the search is in x, the log odds of
    r between its bounds, in which the log excess demand for assets is close to a straight line.
    """

    def __init__(self, market: StationaryMarket, exogenous: list[Exogenous]) -> None:
        self.market, self.floor = market, market._lowest_rate
        agents = market._population.agents
        trends = {process.risks.trend for process in exogenous}
        if len(trends) > 1:
            raise ParameterError(f"trend_growth is {sorted(trends)}, but all types must share it.")
        self.trend = trends.pop()
        self.ceiling = _ceiling(
            lambda r: max(
                wealth_growth(Period(agent, process, self.prices(r)))
                for agent, process in zip(agents, exogenous, strict=True)
            ),
            self.floor,
        )
        gap = min(0.2 * (self.ceiling - self.floor), 0.01)
        self.x, self.slope = float(np.log((self.ceiling - self.floor) / gap - 1)), 0.7
        self.households = [
            Household(Period(agent, process, self.prices(self.r)))
            for agent, process in zip(agents, exogenous, strict=True)
        ]
        for household in self.households:  # labor must be finite
            require_moment(household.period, 1, 0, level=True)

    @property
    def r(self) -> float:
        """The current interest rate."""
        return self.ceiling - (self.ceiling - self.floor) / (1 + float(np.exp(self.x)))

    def prices(self, r: float) -> dict[str, float]:
        """Return all prices at this interest rate."""
        return {"r": r, "w": self.market._wage(r), **(self.market.prices or {})}

    def total(self, name: str) -> float:
        """Return an outcome's mean over all types."""
        pairs = zip(self.market._shares.values(), self.cells, strict=True)
        return float(
            sum(share * (cells.weighted(1) @ cells.column(name)) for share, cells in pairs)
        )

    def _excess(self, x: float, precision: float | None) -> float:
        """Return the excess demand for assets, with policies solved to `precision` or kept."""
        self.x = x
        progress.report(f"clearing the market, r = {self.r:.6f}")
        for household in self.households:
            require_distribution(household.face(self.prices(self.r)))
        for household in self.households:
            household.solve(precision)
        self.cells = [household.settle() for household in self.households]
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

        def keeping(x: float) -> float:
            # With next to no risk, rounding in the policy moves assets by more than the
            # tolerance. The last digits of r are then found with the policy held fixed.
            excess = self._excess(x, None)
            return excess if abs(excess) > 1e-15 / margin(x) else 0.0

        try:
            for function in (solving, keeping):
                self.x, self.slope = rising_root(
                    function,
                    self.x,
                    slope=self.slope,
                    bounds=(-12.0, 18.0),
                    tolerance=tolerance,
                    max_iterations=max_iterations,
                    what="The interest rate",
                )
                if abs(self.excess) <= tolerance:
                    break
        except ConvergenceError as error:
            if not isinstance(error.reached, float):  # it was a household that failed
                raise
            self._explain(error)

    def without_risk(self) -> list[float]:
        """Move to the equilibrium of households without risk, and return each type's assets.

        The most patient neither save nor dissave, which sets r. They hold equal amounts, one of
        many ways to share the assets, and everybody else is at the borrowing limit.
        """
        self.x = np.inf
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

        amount, _ = rising_root(
            lambda x: excess(x * periods[0].scale * 1e3) / (periods[0].scale * 1e3),
            0.0,
            slope=1.0,
            bounds=(-1e6, 1e6),
            tolerance=1e-14,
            max_iterations=200,
            what="The assets of the most patient",
        )
        assets = holdings(amount * periods[0].scale * 1e3)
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
            end, amount = ("highest", "little") if self.x > 0 else ("lowest", "much")
            raise InfeasibleError(
                f"No interest rate clears this market: at r = {self.r:.6g}, the {end} possible, "
                f"households hold {self.total('assets'):.6g}, which is still too {amount}. Check "
                "borrowing_limit and the assets on offer. With next to no risk, the distribution "
                "is not determined: use complete_markets()."
            ) from None
        raise ConvergenceError(
            f"{error} The last trial was r = {self.r:.8g}. Raise max_iterations or tolerance.",
            error.residual,
            self.equilibrium(),
        ) from None

    def refine(self, points: int, tolerance: float, max_iterations: int) -> None:
        """Clear the market on finer grids, which grow until they hold everybody."""
        for household in self.households:
            household.refine(points)
        self.clear(tolerance, max_iterations)
        while short := [household for household in self.households if household.too_short()]:
            for household in short:
                household.refit()
            self.clear(tolerance, max_iterations)

    def equilibrium(self) -> Equilibrium:
        """Return the last trial as a result."""
        market, r = self.market, self.r
        A, L, C = (self.total(name) for name in ("assets", "labor", "consumption"))
        production = market._production(r, A, L, self.trend)
        received = sum(self.total(name) for name in ("wealth", "capital_income", "income"))
        outside = received - production.pop("owed")
        pairs = zip(self.households, self.cells, strict=True)
        solution = market._as_given([StationarySolution(*pair) for pair in pairs])
        return Equilibrium(
            **{"r": r, "w": market._wage(r), "A": A, "L": L, "C": C, **production},
            outside_income=outside,
            solution=solution,
            distribution=solution.distribution(),
            market=market,
        )


def _ceiling(growth: Callable[[float], float], floor: float) -> float:
    """Return the interest rate at which great fortunes start to grow without bound."""
    low = floor + 1e-4
    if growth(low) >= 1:
        raise InfeasibleError(
            f"Households save without bound even at r = {low:.4g}, the lowest that this market "
            "can pay, so there is no equilibrium. Lower discount."
        )
    highest = 100.0
    if growth(highest) < 1:  # the return hook keeps wealth finite at any rate
        return highest
    x, _ = rising_root(
        lambda x: float(np.log(growth(float(np.expm1(x))))),
        max(0.02, float(np.log1p(low))),
        slope=1.0,
        bounds=(float(np.log1p(low)), float(np.log1p(highest))),
        tolerance=1e-12,
        max_iterations=200,
        what="The highest interest rate",
    )
    return float(np.expm1(x))
