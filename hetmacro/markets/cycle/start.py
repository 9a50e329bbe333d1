"""First guesses and grids for aggregate risk, from the economy with that risk averaged away."""

from dataclasses import dataclass

import numpy as np

from hetmacro.agents.audit import audit
from hetmacro.agents.egm import default_offsets
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.histogram import fit, pilot_offsets, rebin
from hetmacro.agents.period import Period
from hetmacro.agents.prices import refuse_unread
from hetmacro.arrays import Array
from hetmacro.errors import InfeasibleError
from hetmacro.markets.aiyagari import AiyagariMarket
from hetmacro.markets.cycle.economy import Economy
from hetmacro.markets.parts.firms import capital_left, capital_per_worker, output
from hetmacro.markets.results.equilibrium import failures_as_results
from hetmacro.markets.steady.rate_search import RateSearch
from hetmacro.markets.steady.refine import refine

TRIAL_POINTS = 200
POLICY_POINTS = 300  # at least, over the default span; those above the histogram are dropped
HISTOGRAM_POINTS = 600
CAPITAL_ERROR = 5e-4  # the error in log K that the policy's grid may cause


def negligible(period: Period) -> float:
    """Return the share of wealth that may lie on the top node of a self-sized grid.

    What the top holds back each period is that share times the shocks to the wealth of the rich,
    which are far larger with permanent income than from prices alone.
    """
    return 1e-5 if period.risks.grows else 1e-4


@dataclass
class Start:
    """The steady state, with each type's final-asset histogram on a grid of its own."""

    K: float
    L: float
    C: float
    r: float
    mpc: float  # of those who own the capital
    periods: list[Period]
    offsets: list[Array]
    masses: list[Array]
    policy_points: int

    def policy_offsets(self, which: int, reach: float) -> Array:
        """Return a type's policy grid, for a histogram that reaches this far above the limit."""
        period = self.periods[which]
        grid = period.agent.grid
        if grid.points or grid.top:
            return default_offsets(period, grid.points or self.policy_points, period.limit, reach)
        offsets = default_offsets(period, self.policy_points, period.limit)
        return offsets[: np.searchsorted(offsets, max(reach, 30 * period.scale)) + 1]

    def refit(self, offsets: list[Array], masses: list[Array]) -> list[Array]:
        """Return grids that suit these histograms, all with the same number of points."""
        most = max(HISTOGRAM_POINTS, self.policy_points)
        points = max(period.agent.grid.points or most for period in self.periods)
        grids = zip(self.periods, offsets, masses, strict=True)
        return [fit(period, old, mass, points, negligible(period)) for period, old, mass in grids]


@failures_as_results()
def steady_start(economy: Economy) -> Start:
    """Solve the stationary economy roughly, and judge from it how fine the policy must be."""
    market, cycle = economy.market, economy.cycle
    means = {
        name: cycle.stationary @ [getattr(firm, name) for firm in economy.firms]
        for name in ("productivity", "capital_share", "depreciation")
    }
    steady = AiyagariMarket(
        market.agents,
        market.firm.replace(**means),
        prices={name: float(cycle.stationary @ values) for name, values in economy.further.items()},
        estates=market.estates,
    )
    search = RateSearch(steady, [Exogenous(agent, cycle, average=True) for agent in economy.agents])
    refuse_unread(economy.agents, search.household_prices(search.r), cycle=cycle, average=True)
    for household in search.trial.households if (economy.growth != 1).any() else ():
        audit(household.period, growing=True)
    if economy.riskless:
        return _without_risk(search, steady)
    try:
        search.clear(1e-2, 100)
    except InfeasibleError:
        if search.log_odds < 17:
            raise
        return _without_risk(search, steady)  # too little risk to tell from none
    coarse = capital_per_worker(steady.firm, search.r)
    refine(search, TRIAL_POINTS, 1e-2, 100)
    error = abs(np.log(capital_per_worker(steady.firm, search.r) / coarse)) / 3
    L = search.trial.mean("L")
    return Start(
        K=capital_per_worker(steady.firm, search.r) * L,
        L=L,
        C=search.trial.mean("C"),
        r=search.r,
        mpc=_owners_mpc(search),
        periods=[household.period for household in search.trial.households],
        offsets=[household.forward.offsets for household in search.trial.households],
        masses=[household.final_mass() for household in search.trial.households],
        policy_points=int(
            np.clip(TRIAL_POINTS * (error / CAPITAL_ERROR) ** 0.5, POLICY_POINTS, 3000)
        ),
    )


def _owners_mpc(search: RateSearch) -> float:
    weights = [
        share * cells.weighted(1) * np.abs(cells.column("assets"))
        for share, cells in zip(search.trial.shares.values(), search.trial.cells, strict=True)
    ]
    mpcs = np.concatenate([cells.column("mpc") for cells in search.trial.cells])
    return float(np.average(mpcs, weights=np.concatenate(weights)))


def _without_risk(search: RateSearch, steady: AiyagariMarket) -> Start:
    """Return the steady state in which each type's households all hold the same assets."""
    assets = search.clear_without_risk()
    periods = [household.period for household in search.trial.households]
    offsets = [pilot_offsets(period, period.limit) for period in periods]
    masses = [
        rebin(period.exogenous.shares.T, np.array([held - period.limit]), nodes)
        for period, held, nodes in zip(periods, assets, offsets, strict=True)
    ]
    L, C = search.trial.mean("L"), search.trial.mean("C")
    K = capital_per_worker(steady.firm, search.r) * L
    return Start(K, L, C, search.r, _owners_mpc(search), periods, offsets, masses, POLICY_POINTS)


def first_rule(economy: Economy, start: Start, labor: Array) -> tuple[Array, float]:
    """Return the log-linear law of a representative household, and how far it moves log K.

    With ``k' = R k + y(z) - c`` and the Euler equation to first order, the slope b solves
    ``b² - (1 + R + g) b + R = 0``, where g is how much a unit of capital tilts consumption.
    """
    z, K, moves = np.arange(economy.size), start.K * np.ones(economy.size), economy.cycle.transition
    shares, R = economy.cycle.stationary, 1 + max(start.r, 0.0)
    returns = economy.prices(z, K, labor)["r"]
    resources = economy.by_state(output, z, K, labor) + economy.by_state(capital_left, z, K)
    tilt = start.C / economy.risk_aversion / R
    g = tilt * (shares @ (returns - economy.prices(z, K * 1.001, labor)["r"])) / (0.001 * start.K)
    b = (1 + R + g - np.sqrt((1 + R + g) ** 2 - 4 * R)) / 2
    smoothing = np.eye(economy.size) - moves
    saving = np.linalg.solve(
        smoothing + (R - b + g) * np.eye(economy.size),
        smoothing @ resources + tilt * moves @ (returns - shares @ returns),
    )
    drift = saving / start.K - shares @ economy.shift
    coefficients = np.zeros((economy.size, 2, 1 + economy.elastic))
    coefficients[:, 0, 0], coefficients[:, 1, 0] = drift + (1 - b) * np.log(start.K), b
    if economy.elastic:
        coefficients[:, 0, 1] = np.log(labor)
    # The variance of a sum of shocks that fade at the rate b.
    shock = drift + economy.shift
    later = np.linalg.solve(np.eye(economy.size) - b * moves, shock)
    variance = shares @ (shock * (2 * later - shock)) / (1 - b**2)
    return coefficients, 0.03 + 4 * float(np.sqrt(max(variance, 0)))
