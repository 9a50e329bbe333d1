"""What compiling needs to know of an agent."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn, Protocol

from hetmacro.agents.hours import ChosenHours
from hetmacro.agents.portfolio import Portfolio
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.exogenous import Lifetime, Newborns, Risks
from hetmacro.engine.options import NO_CHOICE, Options
from hetmacro.engine.stock import SecondState
from hetmacro.engine.work import PayCurve
from hetmacro.grids import AssetGrid
from hetmacro.namespace import Prices, State
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain


class BequestMotive(NamedTuple):
    """The parameters of a warm glow from the estate."""

    weight: float
    shift: float
    curvature: float


class SurvivalByState(NamedTuple):
    """The chance (B, state) of having lived to see each age, by the state of a chain before it."""

    chain: str
    chances: Array


class StockFacts(NamedTuple):
    """What compiling finds out by calling the hooks of a second state. See `StockTerms`."""

    steers: bool
    has_fixed_cost: bool
    readers: frozenset[str]  # the hooks that read it
    in_estate: Array


class Features(NamedTuple):
    """What an agent's class makes of its parameters, besides the hooks."""

    risks: Risks
    own_hooks: frozenset[str]  # those that differ from the base class's
    users_code: bool  # whether its hooks are a user's, and so are to be checked
    scaled: bool = False  # whether amounts are per unit of permanent income
    lifetime: Lifetime | None = None
    newborns: Newborns = Newborns()
    bequest: BequestMotive | None = None
    mortality: SurvivalByState | None = None  # `risks` then has the lowest of its chances
    in_levels: bool = False  # whether its hooks are known not to scale with permanent income
    sees_cycle: bool = False  # whether hooks may read state.aggregate_state; -1 is their average
    refuse: Callable[[], NoReturn] | None = None  # any solving, as without its class's code
    options: Options = NO_CHOICE
    taste_scale: float = 0.0
    floor: float | None = None  # on cash
    second: SecondState | None = None
    stock_facts: StockFacts | None = None  # as they were saved, if it was loaded without its code
    saved_pay: Callable[[State, Prices, tuple[int, ...]], PayCurve | None] | None = None  # too

    @property
    def nonconcave(self) -> bool:
        """Whether it has a discrete choice or a floor, so that saving takes an upper envelope."""
        return bool(self.options.name) or self.floor is not None


class Household(Protocol):
    """The parameters and hooks that every agent has."""

    @property
    def risk_aversion(self) -> float:
        """The curvature of utility over risks."""

    @property
    def elasticity_of_substitution(self) -> float | None:
        """Over time, if it is not the inverse of risk aversion."""

    @property
    def portfolio(self) -> Portfolio | None:
        """Any risky asset."""

    @property
    def borrowing_limit(self) -> float | str:
        """A number, or "natural"."""

    @property
    def hours(self) -> float | ChosenHours:
        """Fixed or chosen."""

    @property
    def annuities(self) -> bool:
        """Whether survivors share the assets of the dead."""

    @property
    def grid(self) -> AssetGrid:
        """The user's wishes for the grid."""

    def __features__(self) -> Features: ...

    def states(self) -> Mapping[str, MarkovChain | Employment]:
        """Return the exogenous chains by name."""

    def income(self, state: State, prices: Prices) -> Array:
        """Return all that is received besides the return on assets."""

    def labor(self, state: State) -> Array:
        """Return efficiency units of labor."""

    def gross_return(self, assets: Array, state: State, prices: Prices) -> Array:
        """Return what each unit of assets pays."""

    def utility(self, c: Array, state: State) -> Array:
        """Return a period's utility."""

    def marginal_utility(self, c: Array, state: State) -> Array:
        """Return its derivative."""

    def inverse_marginal_utility(self, x: Array, state: State) -> Array:
        """Return the consumption at which that derivative is `x`."""

    def hours_worked(self, c: Array, state: State) -> Array:
        """Return the hours that go with consumption."""

    def wealth_utility(self, assets: Array, state: State) -> Numbers:
        """Return the utility of holding assets."""


def curvature_of(agent: Household) -> float:
    """Return the curvature of a period's utility."""
    elasticity = agent.elasticity_of_substitution
    return agent.risk_aversion if elasticity is None else 1 / elasticity
