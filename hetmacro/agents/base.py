"""The base class of all households: their common parameters, and the hooks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.exogenous import Exogenous, Risks
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.namespace import Prices, State
from hetmacro.agents.panel import Panel
from hetmacro.agents.period import Period
from hetmacro.agents.prices import price_table, refuse_unread
from hetmacro.agents.solution import Solution
from hetmacro.agents.stationary import MAX_ITERATIONS, TOLERANCE, Household, solve_stationary
from hetmacro.agents.witness import PREFERENCES
from hetmacro.errors import ParameterError
from hetmacro.grids import AssetGrid
from hetmacro.numerics import power
from hetmacro.parameters import Parameters
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain

HOOKS = ("states", "income", "labor", "gross_return", "wealth_utility", *PREFERENCES)


class Agent(Parameters):
    """A household that saves in one asset. Subclass it, and override hooks, for a new model.

    Each period, shocks arrive; cash on hand is ``gross_return * assets + income``; the household
    consumes, and what is left is its assets. Hooks are written in NumPy on whole arrays. Every
    annotated attribute of a subclass is a parameter, and one that holds a `MarkovChain` is also
    an exogenous state of that name.

    Parameters
    ----------
    discount : float or MarkovChain
        Pure time preference. If it is a chain, today's value discounts tomorrow.
    risk_aversion : float
        Utility is ``c**(1 - ρ) / (1 - ρ)``, and ``log c`` at 1.
    borrowing_limit : float or "natural"
        The lowest assets allowed. "natural" is the most debt that can be repaid from every state.
    hours : float or Leisure
        Hours of work, fixed or chosen. Hooks read them as ``state.hours``.
    survival : float
        The chance of living another period. Newborns with no assets replace the dead.
    annuities : bool
        Whether survivors share the assets of the dead, which divides the return by `survival`.
    grid : AssetGrid
        By default it sizes itself.
    """

    discount: Any
    risk_aversion: float = 1.0
    borrowing_limit: Any = 0.0
    hours: Any = 1.0
    survival: Any = 1.0
    annuities: bool = False
    grid: AssetGrid = AssetGrid()

    _finite = False  # whether life has a last period
    _sees_cycle = False  # whether hooks may read state.aggregate_state; -1 is their average
    _scaled = False  # whether amounts are held per unit of permanent income

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        checks.hook_names(cls, HOOKS)

    def validate(self) -> None:
        """Check the parameters."""
        if isinstance(self.discount, MarkovChain):
            columns = self.discount._columns("discount")
            checks.choice("A column of discount", "discount", columns)
            checks.numbers("discount", columns["discount"], above=0)
        else:
            checks.number("discount", self.discount, above=0)
        checks.number("risk_aversion", self.risk_aversion, above=0)
        if isinstance(self.borrowing_limit, str):
            checks.choice("borrowing_limit", self.borrowing_limit, ["natural"])
        else:
            checks.number("borrowing_limit", self.borrowing_limit)
        if not isinstance(self.hours, Leisure):
            checks.number("hours", self.hours, above=0)
        self._check_survival()
        checks.instance("grid", self.grid, AssetGrid)
        top, limit = self.grid.top, self.borrowing_limit
        if top is not None and limit != "natural" and top <= limit:
            raise ParameterError(
                f"The grid's top is {top}, but must exceed borrowing_limit, {limit}."
            )

    def _check_survival(self) -> None:
        checks.number("survival", self.survival, above=0, at_most=1)

    def states(self) -> dict[str, MarkovChain | Employment]:
        """The household's exogenous states, by name. They move independently of each other.

        By default these are the parameters that hold a `MarkovChain` or an `Employment`. A chain
        with named columns gives hooks a state for each column.
        """
        values = self._values().items()
        return {k: v for k, v in values if isinstance(v, MarkovChain | Employment)}

    def income(self, state: State, prices: Prices) -> Any:
        """Everything received in a period besides the return on assets. By default, wages."""
        return prices.w * self.labor(state)

    def labor(self, state: State) -> Any:
        """Efficiency units of labor supplied. Their mean is a market's `L`."""
        return state.hours * state.permanent_income

    def gross_return(self, assets: Any, state: State, prices: Prices) -> Any:
        """What each unit of the `assets` carried in pays, principal included."""
        return 1 + prices.r

    def utility(self, c: Any, state: State) -> Any:
        """A period's utility from consumption `c`."""
        with np.errstate(divide="ignore", over="ignore"):
            c = np.asarray(c, dtype=float)
            if isinstance(self.hours, Leisure):
                c = self.hours._bundle(c, state.wage)
            if self.risk_aversion == 1:
                return np.log(c)
            return power(c, 1 - self.risk_aversion) / (1 - self.risk_aversion)

    def marginal_utility(self, c: Any, state: State) -> Any:
        """The derivative of utility with respect to consumption, at given hours."""
        if isinstance(self.hours, Leisure):
            return self.hours._marginal(c, state.wage, self.risk_aversion)
        return power(c, -self.risk_aversion)

    def inverse_marginal_utility(self, x: Any, state: State) -> Any:
        """The consumption at which marginal utility is `x`."""
        if isinstance(self.hours, Leisure):
            return self.hours._inverse(x, state.wage, self.risk_aversion)
        return power(x, -1 / self.risk_aversion)

    def wealth_utility(self, assets: Any, state: State) -> Any:
        """A period's further utility from the `assets` held at its end. By default, none."""
        return 0.0

    def hours_worked(self, c: Any, state: State) -> Any:
        """Where hours are a choice: those that go with consumption `c` at ``state.wage``."""
        return 1 - self.hours._leisure(c, state.wage)

    def _risks(self, age: int) -> Risks:
        """Return the shocks, other than Markov states, that arrive at this age."""
        return Risks(survival=self.survival)

    def _exogenous(self, unemployment: float | None = None) -> Exogenous:
        """Return the shocks of one date, at which `unemployment` may be off its long-run rate."""
        return Exogenous(self, unemployment=unemployment)

    @property
    def _custom(self) -> bool:
        """Whether its class is a user's, with code that can be called: no loaded stand-in."""
        own = type(self).__module__.startswith("hetmacro.")
        return not (own or getattr(self, "_audited", False))

    def _overrides(self, *hooks: str) -> bool:
        return any(getattr(type(self), hook) is not getattr(Agent, hook) for hook in hooks)

    @checks.keywords
    def solve(
        self,
        *,
        r: Any,
        w: float = 1.0,
        prices: Mapping[str, float] | None = None,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Solution:
        """Solve the household's problem at constant prices, by the endogenous grid method.

        Parameters
        ----------
        r : float or ByAge
            The net return on assets.
        w : float
            The wage per efficiency unit of labor.
        prices : dict, optional
            Further prices that the hooks read.
        tolerance : float
            A bound on the relative error in consumption that comes from stopping the iteration.
        max_iterations : int
            Backward steps allowed before `ConvergenceError` is raised.

        Returns
        -------
        Solution
        """
        table = price_table(r, w, prices, self._finite)
        refuse_unread([self], table)
        return self._solve(table, tolerance, max_iterations)

    def _household(self, prices: dict[str, Any], exogenous: Exogenous | None = None) -> Any:
        """Return what a stationary market keeps of this type from one trial price to the next."""
        return Household(Period(self, exogenous or Exogenous(self), prices))

    def _solve(self, prices: dict[str, Any], tolerance: float, max_iterations: int) -> Any:
        return solve_stationary(self, prices, tolerance, max_iterations)

    def simulate(self, **options: Any) -> Panel:
        """Solve and simulate a panel. Takes the arguments of `solve` and `Solution.simulate`."""
        return solve_and_simulate(self, options)


def solve_and_simulate(model: Any, options: dict[str, Any]) -> Panel:
    """Split `options` between the model's `solve` and the solution's `simulate`."""
    solving = ("r", "w", "prices", "tolerance", "max_iterations")
    simulating = (
        "agents",
        "periods",
        "seed",
        "columns",
        "burn_in",
        "initial_assets",
        "power",
        "deaths",
    )
    checks.known_names("simulate()", options, solving + simulating)
    solution = model.solve(**{k: v for k, v in options.items() if k in solving})
    return solution.simulate(**{k: v for k, v in options.items() if k not in solving})
