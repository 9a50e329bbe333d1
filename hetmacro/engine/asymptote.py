"""Consumption far above the grid."""

import warnings
from dataclasses import replace

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.branches import assets_at
from hetmacro.engine.fortunes import limiting_mpc, rich
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy

NODES = 240  # added to the policy, each about 12% above the last


def _human_wealth(period: Period, wealth: float) -> Array | None:
    """Return the present value of income in each state, if one return discounts it to a limit."""
    if period.traits.invests:
        return None
    risks = period.risks
    returns = period.budget.marginal_return(wealth)
    ratio = risks.growth_chances[0] @ risks.growth[0] / returns.flat[0]
    if np.ptp(returns) > 0 or np.ptp(period.preferences.discount) > 0 or ratio >= 1:
        return None
    moves = ratio * period.states.transition[0, 0]
    income = period.budget.income[0, :, :, 0] @ risks.transitory[0]
    return np.linalg.solve(np.eye(len(moves)) - moves, moves @ income)


def extended(policy: SavingPolicy) -> SavingPolicy:
    """Return a stationary policy with further nodes, on which it approaches its analytic limit.

    The limit is ``c = k (a + h)``, with ``k = κ / (1 - κ)`` from the limiting MPC κ, and human
    wealth h. The slope's excess over k fades as a power of wealth, at the rate that closes the
    gap from that line, or where h is infinite, at the rate seen on the last nodes.
    """
    period = policy.period
    grid = policy.grid[0]
    c = policy.consumption[0, :, 0]
    wealth = grid - grid[0] + period.scale
    mpc = limiting_mpc(period)
    k = mpc / (1 - mpc)
    excess = np.diff(c) / np.diff(wealth) - k[:, None]
    middle = np.sqrt(wealth[1:] * wealth[:-1])
    earlier = -1 - min(4, wealth.size - 2)
    factor = np.logspace(0, 12, NODES + 1)[1:]
    with np.errstate(all="ignore"):
        fading = np.log(excess[:, earlier] / excess[:, -1]) / np.log(middle[-1] / middle[earlier])
        fading = np.nan_to_num(fading).clip(0.02, 0.999)
        slope = excess[:, -1] * (middle[-1] / wealth[-1]) ** fading
        human = _human_wealth(period, wealth[-1])
        if human is not None:
            gap = k * (grid[-1] + human) - c[:, -1]
            closing = (gap > 0) & (slope > 0) & (k > 0)
            fading = np.where(closing, 1 + slope * wealth[-1] / gap, fading)
        rate = 1 - fading[:, None]
        bend = slope[:, None].clip(0) * np.expm1(rate * np.log(factor)) / rate
    far_grid = grid[-1] + wealth[-1] * (factor - 1)
    far_consumption = c[:, -1:] + wealth[-1] * (k[:, None] * (factor - 1) + bend)
    return with_further_nodes(policy, far_grid, far_consumption)


def with_further_nodes(policy: SavingPolicy, grid: Array, consumption: Array) -> SavingPolicy:
    """Return a stationary policy with these nodes above its own. `consumption` is (P, node).

    The table's other quantities go on straight, and a share nears that of the very rich.
    """
    own = policy.grid[0]
    last = policy.table[..., -1:]
    further = last + (last - policy.table[..., -2:-1]) * (grid - own[-1]) / (own[-1] - own[-2])
    further[0, :, 0] = consumption
    shares = policy.shares
    if shares is not None:
        limit = rich(policy.period).shares[:, None, None]
        shares = np.concatenate([shares, limit + (shares[..., -1:] - limit) * own[-1] / grid], -1)
    table = np.concatenate([policy.table, further], axis=-1)
    return replace(policy, grid=np.append(own, grid)[None], table=table, shares=shares)


def _warn_above_grid(policy: SavingPolicy, row: Array, cash: Array) -> None:
    """Warn of savings above the grid, where a policy that can jump is not known."""
    assert policy.branches is not None
    top = policy.grid[0, -1] + 1e-9 * policy.period.scale
    if cash.max(initial=-np.inf) + np.max(policy.period.budget.most_earned) < top:
        return
    beyond = assets_at(policy.branches, row, cash) > top
    if beyond.any():
        warnings.warn(
            f"cash of {cash[beyond].min():.6g} lies above the policy's grid, where consumption may "
            "still jump, so its straight extension may be far off. Solve with "
            "grid=hm.AssetGrid(top=...) above that.",
            stacklevel=5,
        )


def warn_if_bending(policy: SavingPolicy, row: Array, cash: Array) -> None:
    """Warn of cash so far above the last node that a straight line may miss consumption.

    The MPC is taken to go on changing, as a power of wealth, at the rate seen on the last nodes.
    """
    if policy.period.has_sides:
        return _warn_above_grid(policy, row, cash)
    beyond = cash > policy.nodes[row, -1]
    if not beyond.any():
        return
    row = row[beyond]
    wealth = policy.nodes[row, -3:] - policy.limits[0]
    reach = (cash[beyond] - policy.limits[0]) / wealth[:, -1]
    earlier, last = policy.slopes.middle[row, -2:].T
    with np.errstate(all="ignore"):
        power = 1 + 2 * np.log(last / earlier) / np.log(wealth[:, -1] / wealth[:, 0])
        missed = last * wealth[:, -1] * (np.expm1(power * np.log(reach)) / power - (reach - 1))
    straight = policy.consumed[row, -1] + last * wealth[:, -1] * (reach - 1)
    doubtful = np.abs(missed) > 0.005 * np.abs(straight)
    if doubtful.any():
        warnings.warn(
            f"cash of {cash[beyond][doubtful].min():.6g} lies above the policy's grid, where "
            "consumption still bends, so its straight extension may be far off. Solve with "
            "grid=hm.AssetGrid(top=...) above that.",
            stacklevel=4,
        )
