"""Stationary equilibrium: the interest rate at which households hold the assets on offer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, progress
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.patience import require_distribution, wealth_growth
from hetmacro.agents.period import Period, refuse_unread
from hetmacro.agents.stationary import Household, StationarySolution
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
            raise ParameterError(
                "No household faces any risk, so the distribution of wealth is not determined. "
                f"The interest rate is {search.ceiling:.6g}, at which the most patient neither "
                "save nor dissave. Add risk or death, or use a KrusellSmithMarket."
            )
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
        self._gap = 1.0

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
        return float(sum(share * (cells.mass @ cells.column(name)) for share, cells in pairs))

    def _excess(self, x: float, tolerance: float) -> float:
        self.x = x
        progress.report(f"clearing the market, r = {self.r:.6f}")
        for household in self.households:
            require_distribution(household.face(self.prices(self.r)))
        # Far from the root a rough policy will do. The residual is exact for whatever policy
        # is used, but the search needs its noise to be below the residual that it expects.
        precision = float(np.clip(1e-4 * self._gap, 1e-2 * tolerance, 1e-5))
        for household in self.households:
            household.solve(precision)
        self.cells = [household.settle() for household in self.households]
        scale = sum(household.period.scale for household in self.households) / len(self.households)
        offered = self.market._assets_on_offer(self.r, self.total("labor"), self.trend)
        excess = float(np.arcsinh(self.total("assets") / scale) - np.arcsinh(offered / scale))
        self._gap = min(self._gap, 0.01 * abs(excess))
        if abs(excess) <= tolerance and precision > max(tolerance, 1e-8):
            return self._excess(x, tolerance)
        return excess

    def clear(self, tolerance: float, max_iterations: int) -> None:
        """Clear the market on the current grids."""
        self._gap = 1e-2
        try:
            self.x, self.slope = rising_root(
                lambda x: self._excess(x, tolerance),
                self.x,
                slope=self.slope,
                bounds=(-12.0, 18.0),
                tolerance=tolerance,
                max_iterations=max_iterations,
                what="The interest rate",
            )
        except ConvergenceError as error:
            if not isinstance(error.reached, float):  # it was a household that failed
                raise
            self._explain(error)

    def _explain(self, error: ConvergenceError) -> None:
        """Raise the truest account of why the search failed."""
        if error.residual < 0:
            for household in self.households:
                if household.agent.grid.top is not None:
                    household.too_short()
        if not -11.9 < self.x < 17.9:
            raise InfeasibleError(
                f"No interest rate clears this market: at r = {self.r:.6g}, the "
                f"{'highest' if self.x > 0 else 'lowest'} possible, households hold assets of "
                f"{self.total('assets'):.6g}, which is still too {'little' if self.x > 0 else 'much'}."
                " Check the risk that they face, their borrowing_limit and the assets on offer."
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
