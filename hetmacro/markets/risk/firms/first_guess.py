"""First guesses and grids for aggregate risk, from the economy with that risk averaged away."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.agents.compile.prices import refuse_unread
from hetmacro.arrays import Array
from hetmacro.engine.borrowing import steady_limit
from hetmacro.engine.histograms import LongRun
from hetmacro.engine.layout import grids_from
from hetmacro.engine.moves import rebin
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.resolution import PATIENT_POINTS, pilot_grid, policy_grid
from hetmacro.errors import InfeasibleError, ParameterError
from hetmacro.markets.equations import MarketHooks
from hetmacro.markets.parts.firms import CobbDouglas, capital_left, capital_per_worker, output
from hetmacro.markets.risk.firms.economy import Economy, RiskMarket, columns_by_state
from hetmacro.markets.risk.firms.grids import fitted_grids, judge
from hetmacro.markets.steady.rate_search import RateSearch
from hetmacro.markets.steady.refine import refine, sharpen_grids
from hetmacro.markets.steady.trial import Trial

TECHNOLOGY = ("productivity", "capital_share", "depreciation")
TRIAL_POINTS = 200
POLICY_POINTS = 300  # at least, over the default span; those above the histogram are dropped
HISTOGRAM_POINTS = 600
CAPITAL_ERROR = 5e-4  # the error in log K that the policy's grid may cause


@dataclass(frozen=True, eq=False)
class AverageEconomy:
    """The steady state, with each type's histogram of final assets on a grid of its own."""

    K: float
    L: float
    C: float
    r: float
    mpc: float  # of those who own the capital
    policies: list[SavingPolicy]
    above_limit: list[Array]
    masses: list[Array]
    policy_points: int

    @property
    def periods(self) -> list[Period]:
        """Each type's period."""
        return [policy.period for policy in self.policies]

    def grids(self, above_limit: list[Array]) -> list[Array]:
        """Return each type's grid of end-of-period assets, with nodes this far above its limit."""
        pairs = zip(self.periods, above_limit, strict=True)
        return [grids_from(own, np.array([steady_limit(own)]), nodes)[0] for own, nodes in pairs]

    def policy_grid(self, which: int, reach: float) -> Array:
        """Return a type's policy grid, for a histogram that reaches this far above the limit."""
        period = self.periods[which]
        given = period.traits.grid
        limit = steady_limit(period)
        if given.points or given.top:
            return policy_grid(period, given.points or self.policy_points, limit, reach)
        nodes = policy_grid(period, self.policy_points, limit)
        return nodes[: np.searchsorted(nodes, max(reach, 30 * period.scale)) + 1]

    def refitted(self, above_limit: list[Array], masses: list[Array]) -> list[Array]:
        """Return grids that suit these histograms."""
        points = max(fineness.points(HISTOGRAM_POINTS), self.policy_points)
        return fitted_grids(self.periods, above_limit, masses, points)


def average_firm(market: RiskMarket) -> CobbDouglas:
    """Return the firm whose parameters are the long-run means."""
    firms = columns_by_state(market).firms
    means = {
        name: market.productivity.stationary @ [getattr(firm, name) for firm in firms]
        for name in TECHNOLOGY
    }
    return market.firm.replace(**means)


def average_prices(market: RiskMarket) -> dict[str, float]:
    """Return the long-run means of the prices beyond r and w."""
    prices = columns_by_state(market).prices.items()
    return {name: float(market.productivity.stationary @ values) for name, values in prices}


def solve_on_average(economy: Economy, stationary: MarketHooks) -> AverageEconomy:
    """Solve the `stationary` market roughly, and judge from it how fine the policy must be."""
    search = RateSearch(stationary, economy.on_average)
    households = search.trial.households
    refuse_unread([own.problem for own in households], search.household_prices(search.r))
    if (economy.growth != 1).any():
        for own in households:
            own.problem.audit(own.period, growing=True)
    firm = average_firm(economy.market)
    if economy.nonconcave and search.trial.riskless:
        raise ParameterError(
            "These households have a ConsumptionFloor or a Choice of one option, but no risk of "
            "their own, so their distribution is not determined. Give them some, or drop that."
        )
    if economy.riskless:
        return _without_risk(search, firm)
    try:
        search.clear(1e-2, 100)
    except InfeasibleError:
        if search.log_odds < 17 or economy.nonconcave:
            raise
        return _without_risk(search, firm)  # too little risk to tell from none
    coarse = capital_per_worker(firm, search.r)
    refine(search, TRIAL_POINTS, 1e-2, 100)
    error = abs(np.log(capital_per_worker(firm, search.r) / coarse)) / 3
    needed = TRIAL_POINTS * (error / fineness.error(CAPITAL_ERROR)) ** 0.5
    points = int(np.clip(needed, POLICY_POINTS, 3000))
    average = _with_risk(search, firm, points)
    usual = average.refitted(average.above_limit, average.masses)
    masses = list(map(rebin, average.masses, average.above_limit, usual))
    if judge(average.policies, usual, masses, steady=True).better is None:
        return average
    sharpen_grids(search, 1e-3, 100)  # or runs would start from a distribution that is too wide
    return _with_risk(search, firm, max(points, PATIENT_POINTS))


def _with_risk(search: RateSearch, firm: CobbDouglas, points: int) -> AverageEconomy:
    above_limit = []
    masses = []
    for own in search.trial.households:
        assert isinstance(own.histogram, LongRun)
        above_limit.append(own.histogram.law.above_limit)
        masses.append(own.histogram.law.moves.decide(own.histogram.mass))
    return _average_economy(search, firm, above_limit, masses, points)


def _without_risk(search: RateSearch, firm: CobbDouglas) -> AverageEconomy:
    """Return the steady state in which each type's households all hold the same assets."""
    assets = search.clear_without_risk()
    above_limit = []
    masses = []
    for own, held in zip(search.trial.households, assets, strict=True):
        limit = steady_limit(own.period)
        nodes = pilot_grid(own.period, limit)
        above_limit.append(nodes)
        masses.append(rebin(own.period.states.shares.T, np.array([held - limit]), nodes))
    return _average_economy(search, firm, above_limit, masses, POLICY_POINTS)


def _average_economy(
    search: RateSearch,
    firm: CobbDouglas,
    above_limit: list[Array],
    masses: list[Array],
    points: int,
) -> AverageEconomy:
    trial = search.trial
    return AverageEconomy(
        K=float(capital_per_worker(firm, search.r) * trial.mean("L")),
        L=trial.mean("L"),
        C=trial.mean("C"),
        r=search.r,
        mpc=_owners_mpc(trial),
        policies=[own.record().policy for own in trial.households],
        above_limit=above_limit,
        masses=masses,
        policy_points=fineness.points(points),
    )


def _owners_mpc(trial: Trial) -> float:
    weights = [
        share * cells.weighted(1) * np.abs(cells.columns["assets"])
        for share, cells in zip(trial.shares.values(), trial.cells, strict=True)
    ]
    mpcs = np.concatenate([cells.columns["mpc"] for cells in trial.cells])
    return float(np.average(mpcs, weights=np.concatenate(weights)))


class FirstRule(NamedTuple):
    """A log-linear rule, and how far log K strays from its mean under it."""

    coefficients: Array  # (state, term, variable)
    half_width: float


def first_rule(economy: Economy, average: AverageEconomy, labor: Array) -> FirstRule:
    """Return the rule of a representative household.

    With ``k' = R k + y(z) - c`` and the Euler equation to first order, the slope b solves
    ``b² - (1 + R + g) b + R = 0``, where g is how much a unit of capital tilts consumption.
    """
    z = np.arange(economy.size)
    K = np.full(economy.size, average.K)
    R = 1 + max(average.r, 0.0)
    moves = economy.cycle.transition
    shares = economy.cycle.stationary
    identity = np.eye(economy.size)

    returns = economy.prices(z, K, labor)["r"]
    with_more_capital = economy.prices(z, K * 1.001, labor)["r"]
    resources = economy.by_state(output, z, K, labor) + economy.by_state(capital_left, z, K)
    tilt = average.C / economy.curvature / R
    g = tilt * (shares @ (returns - with_more_capital)) / (0.001 * average.K)
    b = (1 + R + g - np.sqrt((1 + R + g) ** 2 - 4 * R)) / 2
    smoothing = identity - moves
    saving = np.linalg.solve(
        smoothing + (R - b + g) * identity,
        smoothing @ resources + tilt * moves @ (returns - shares @ returns),
    )
    drift = saving / average.K - shares @ economy.shift

    coefficients = np.zeros((economy.size, 2, 2 if economy.chooses_hours else 1))
    coefficients[:, 0, 0] = drift + (1 - b) * np.log(average.K)
    coefficients[:, 1, 0] = b
    if economy.chooses_hours:
        coefficients[:, 0, 1] = np.log(labor)
    # The variance of a sum of shocks that fade at the rate b.
    shock = drift + economy.shift
    later = np.linalg.solve(identity - b * moves, shock)
    variance = shares @ (shock * (2 * later - shock)) / (1 - b**2)
    return FirstRule(coefficients, 0.03 + 4 * float(np.sqrt(max(variance, 0))))
