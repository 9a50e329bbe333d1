"""Lifetime utility, without iterating on it.

By the Euler equation, the slope of the value of final assets is the marginal utility of the
consumption that goes with them. Consumption is linear between nodes, so that slope has an exact
integral, even where value is infinite at the limit. One number per state remains: the value at
an *anchor* node, which the Bellman equation at that node gives.
"""

from dataclasses import dataclass

import numpy as np

from hetmacro.agents.choice import Choice, Outcomes
from hetmacro.agents.egm import Backward
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.numerics import spectral_radius


@dataclass(frozen=True)
class Anchor:
    """The value of ending the period at one node, in each (B, P)."""

    node: int
    value: Array
    duration: Array  # discounted periods after this one: the weight of log permanent income


def anchor_node(choice: Choice) -> int:
    """Return a node among ordinary households, or at the top if utility fades to zero there.

    The value of the rich is then tiny, and is accurate only if it is not a difference.
    """
    grid, period = choice.grid, choice.period
    typical = max(grid[0], 0) + 3 * period.scale
    node = int(np.clip(np.searchsorted(grid, typical), 1, grid.size - 2))
    utility = period.agent.utility(choice.consumption[..., [node, -2]], period.tastes)
    return (
        grid.size - 2 if (np.abs(utility[..., 1]) < 0.1 * np.abs(utility[..., 0])).all() else node
    )


def _gain(saved: Array, spent: Array, utility: Array, marginal: Array, scale: Array) -> Array:
    """Integrate marginal utility over `saved`, along which spending and utility rise as given."""
    return np.where(np.abs(spent) > 1e-9 * np.abs(scale), utility / spent, marginal) * saved


def relative_value(outcomes: Outcomes, node: int) -> Array:
    """Return each household's value, less that of ending the period at the anchor `node`."""
    choice, row, (index, share) = outcomes.choice, outcomes.row, outcomes.segment
    period, rows = choice.period, choice.nodes.shape
    with np.errstate(all="ignore"):
        own = period.agent.utility(outcomes.consumption, outcomes.period.tastes)
        utility = period.agent.utility(choice.consumption, period.tastes).reshape(rows)
        marginal = period.marginal(choice.consumption).reshape(rows)[:, 1:]
        gaps, spent = np.diff(choice.grid), np.diff(choice.spending.reshape(rows))
        level = choice.consumption.reshape(rows)[:, 1:]
        gains = _gain(gaps, spent, np.diff(utility), marginal, level)
        at_nodes = np.zeros(rows)  # summed outward, since the first gain can be enormous
        at_nodes[:, node + 1 :] = np.cumsum(gains[:, node:], axis=1)
        at_nodes[:, :node] = -np.cumsum(gains[:, :node][:, ::-1], axis=1)[:, ::-1]
        rest = 1 - share
        remaining = _gain(
            rest * gaps[index],
            rest * spent[row, index],
            utility[row, index + 1] - own,
            marginal[row, index],
            level[row, index],
        )
        return own + np.where(share <= 0, at_nodes[row, 0], at_nodes[row, index + 1] - remaining)


def bellman(
    backward: Backward, node: int, tomorrow: Choice, node_next: int
) -> tuple[Array, Array, float, Array]:
    """Return the parts of the Bellman equation at the anchor, on flat (B, P).

    They are the matrix of discounted moves, tomorrow's mean relative value, the factor by which
    growth scales tomorrow's value, and the mean log growth on arrival.
    """
    period = tomorrow.period
    risks, (batch, states) = period.risks, period.shape[:2]
    size = batch * states
    moves = backward.mix(np.eye(size).reshape(batch, states, size)).reshape(size, size)
    relative = relative_value(tomorrow.table(backward.grid[node] / risks.growth), node_next)
    scaling = risks.growth_chances * risks.growth ** (1 - period.agent.risk_aversion)
    flow = relative.reshape(size, -1, scaling.size) @ scaling @ risks.transitory
    drift = np.full(size, risks.growth_chances @ np.log(risks.growth))
    if backward.outlook is not None:
        drift += np.repeat(np.log(backward.outlook.growth[period.z]), states)
    return moves, flow, float(scaling.sum()), drift * (period.agent.risk_aversion == 1)


def perpetual_anchor(backward: Backward, choice: Choice) -> Anchor:
    """Return the anchor of a policy that holds for ever."""
    node = anchor_node(choice)
    moves, flow, scaling, drift = bellman(backward, node, choice, node)
    if (factor := scaling * spectral_radius(moves)) >= 1:
        raise ParameterError(
            f"discount × survival × E[growth^(1 − risk_aversion)] = {factor:.6g} is not below 1, "
            "so the lifetime utility of living on one's income is not finite and value is not "
            f"available. Lower discount ({choice.period.discount.max():.6g})."
        )
    system = np.eye(flow.size) - scaling * moves
    duration = np.linalg.solve(system, moves.sum(axis=1))
    value = np.linalg.solve(system, moves @ (flow + drift * (1 + duration)))
    return Anchor(node, value, duration)
