"""Consumption far above the grid."""

import numpy as np

from hetmacro.agents.choice import Choice
from hetmacro.agents.patience import limiting_mpc

NODES = 240  # added to the policy, each about 12% above the last


def extended(choice: Choice) -> Choice:
    """Return a stationary policy with further nodes, on which it approaches its analytic limit.

    The limit is ``c = k (a + h)``, with ``k = κ / (1 - κ)`` from the limiting MPC κ, and human
    wealth h. The slope's excess over k fades as a power of wealth, at the rate that closes the
    gap from that line, or where h is infinite, at the rate seen on the last nodes.
    """
    period, c = choice.period, choice.consumption[0, :, 0]
    wealth, risks = choice.grid - choice.grid[0] + period.scale, period.risks
    mpc = limiting_mpc(period)
    k, back = mpc / (1 - mpc), min(4, wealth.size - 2)
    excess = np.diff(c) / np.diff(wealth) - k[:, None]
    middle = np.sqrt(wealth[1:] * wealth[:-1])
    with np.errstate(all="ignore"):
        fading = np.log(excess[:, -1 - back] / excess[:, -1]) / np.log(
            middle[-1] / middle[-1 - back]
        )
        fading = np.nan_to_num(fading).clip(0.02, 0.999)
        slope = excess[:, -1] * (middle[-1] / wealth[-1]) ** fading
        returns = period.marginal_return(wealth[-1:])
        ratio = risks.growth_chances @ risks.growth / returns.flat[0]
        if np.ptp(returns) == 0 and np.ptp(period.discount) == 0 and ratio < 1:
            moves, income = (
                ratio * period.exogenous.transition[0, 0],
                period.income[0, :, :, 0] @ risks.transitory,
            )
            human = np.linalg.solve(np.eye(len(moves)) - moves, moves @ income)
            gap = k * (choice.grid[-1] + human) - c[:, -1]
            closing = (gap > 0) & (slope > 0) & (k > 0)
            fading = np.where(closing, 1 + slope * wealth[-1] / gap, fading)
        factor, rate = np.logspace(0, 12, NODES + 1)[1:], 1 - fading[:, None]
        bend = slope[:, None].clip(0) * np.expm1(rate * np.log(factor)) / rate
    added = c[:, -1:] + wealth[-1] * (k[:, None] * (factor - 1) + bend)
    grid = np.append(choice.grid, choice.grid[-1] + wealth[-1] * (factor - 1))
    return Choice(period, grid, np.hstack([c, added])[None, :, None], choice.grid.size)
