"""The household with one asset, in the tables that compiled loops take.

Drivers loop over stages and moves in Python. For the list of stages below they hand the loop to a
kernel, which is tested against it. Any other list runs as it is, a few times more slowly.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.moves import Births, Lottery, Mix, Moves, SavingLottery
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.stages.bequeath import Bequeath
from hetmacro.engine.stages.lives import Ageing, Mortality, Renew
from hetmacro.engine.stages.recursive import Bend, SaveRecursively, Unbend
from hetmacro.engine.stages.save import Discount, Save
from hetmacro.engine.stages.shocks import Forecast, Grow, Markov, Transitory
from hetmacro.engine.work import Schedule
from hetmacro.grids import place
from hetmacro.kernels import panel
from hetmacro.kernels.draws import chooser
from hetmacro.kernels.guide import MOST_NODES, guide_to
from hetmacro.kernels.interpolate import locate
from hetmacro.kernels.labor import total_work
from hetmacro.kernels.loops import Arrival

MOVING_NOBODY = Mortality, Discount, Bequeath, Bend, Unbend
ONE_ASSET = frozenset(
    {Grow, Markov, Forecast, Renew, Ageing, Transitory, Save, SaveRecursively, *MOVING_NOBODY}
)


def is_fused(period: Period) -> bool:
    """Say whether the compiled loops know all of a period's stages."""
    return all(type(stage) in ONE_ASSET for stage in period.stages)


def draws_fused(policy: SavingPolicy) -> bool:
    """Say whether the compiled panel does too. In that, no state bears on death or birth."""
    period = policy.period
    if np.prod(period.shape) * policy.grid.shape[1] > MOST_NODES:
        return False
    return is_fused(period) and not any(isinstance(stage, Mortality) for stage in period.stages)


def arrival_of(moves: Moves, shape: tuple[int, int]) -> Arrival:
    """Return the moves that lead to an opening mass of this shape, under one power."""
    weights = np.ones((1, 1))
    node = np.empty((1, 0, 0), np.int64)
    share = np.empty((1, 0, 0))
    transition = np.ones((1, 1, 1))
    newborns = np.zeros((1, *shape))
    for move in moves.arrival:
        match move:
            case Lottery():
                weights = move.weights
                node = move.node[:, 0]
                share = move.share[:, 0]
            case Mix():
                transition = plain(move.transition)
            case Births():
                weights = weights * move.survivors[:, None]
                newborns = move.arrivals
    return Arrival(weights, node, share, transition, newborns)


def saving_of(moves: Moves) -> SavingLottery:
    """Return the one move that follows the opening mass."""
    (move,) = moves.decision
    assert isinstance(move, SavingLottery)
    return move


class WorkDone(NamedTuple):
    """Totals (B, P) over an opening mass."""

    earnings: Array
    hours: Array


def work_done(policy: SavingPolicy, moves: Moves, opening: Array) -> WorkDone | None:
    """Return the totals of chosen hours, if their form is known and labor is in proportion."""
    preferences = policy.period.preferences
    form = preferences.labor_form if is_fused(policy.period) else None
    work = preferences.work
    if form is None or (isinstance(work, Schedule) and work.curve.labor is not None):
        return None
    done = WorkDone(np.empty(opening.shape[:2]), np.empty(opening.shape[:2]))
    total_work(form, saving_of(moves).saving, policy.consumption, opening, *done)
    return done


def panel_shocks(period: Period, power: float | None, deaths: bool) -> panel.Shocks:
    """Return the chances of a panel whose draws are tilted toward a `power` of permanent income."""
    risks = period.risks
    survival = risks.survival[:, None]
    growth = risks.growth / risks.trend
    living = survival * risks.growth_chances * growth ** (power or 0)
    dying = np.where((survival < 1) & deaths, 1 - living.sum(axis=1, keepdims=True), 0.0)
    return panel.Shocks(
        fate=chooser(np.hstack([living, dying]), usual=living.shape[1]),
        markov=chooser(period.states.transition[0, 0]),
        transitory=chooser(risks.transitory),
        growth=growth,
        dilution=1 / risks.growth,
        ages=0 if period.traits.lifetime is None else period.size,
        in_levels=power is None,
    )


def panel_births(period: Period) -> panel.Births:
    """Return what a panel's newborns draw."""
    newborns = period.traits.newborns
    return panel.Births(
        state_edges=np.cumsum(period.states.born[0]),
        assets=plain(newborns.assets.values),
        asset_edges=np.cumsum(newborns.assets.chances),
        income=plain(newborns.income.values),
        income_edges=np.cumsum(newborns.income.chances),
        income_sd=float(newborns.income_sd),
    )


def saving_lines(policy: SavingPolicy) -> panel.SavingLines:
    """Return savings as lines in the assets carried in, so that a panel needs no hook."""
    period = policy.period
    nodes = _carried_at_nodes(policy)
    cells = np.flatnonzero(plain(period.risks.transitory[:, None], period.shape[:3]))
    usual = period.lowest(policy.limits).min(), 2 * np.abs(policy.grid).max()
    lines = panel.SavingLines(nodes, guide_to(nodes, usual, cells), np.empty((*nodes.shape, 2)))
    panel.fill_lines(plain(policy.grid), cells, len(nodes) // period.size, lines)
    return lines


def _carried_at_nodes(policy: SavingPolicy) -> Array:
    """Return the assets carried in at which each cell's cash reaches each node of the policy."""
    period = policy.period
    budget = period.budget
    size = policy.grid.shape[1]
    nodes = policy.nodes.reshape(*period.shape[:2], 1, size)
    if budget.linear:
        carried = nodes - budget.income
        carried /= budget.return_on_savings
        return carried.reshape(-1, size)
    lowest = min(policy.grid.min() / period.risks.growth.min(), 0)
    carried = place(lowest, policy.grid[0] - policy.grid[0, 0], kink=True)
    cash = plain(budget.cash(carried)).reshape(-1, size)
    wanted = plain(nodes, (*period.shape[:3], size)).ravel()
    node, share = locate(cash, np.repeat(np.arange(len(cash)), size), wanted)
    return (carried[node] + share * np.diff(carried)[node]).reshape(-1, size)
