"""Lifetime utility, without iterating on it.

By the Euler equation, the slope of the value of final assets is the marginal utility of the
consumption that goes with them. Consumption is linear between nodes, so that slope has an exact
integral, even where value is infinite at the limit. One number per state remains: the value at
an *anchor* node, which the Bellman equation at that node gives.
"""

from dataclasses import dataclass

import numpy as np

from hetmacro.agents.choice import Choice, Outcomes
from hetmacro.agents.egm import NEVER, Backward
from hetmacro.arrays import Array, plain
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
    grid, period = np.atleast_2d(choice.grid)[0], choice.period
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
        spent = np.diff(choice.spending.reshape(rows))
        gaps = plain(np.diff(choice.grid)[..., None, :], (*period.shape[:2], rows[1] - 1))
        gaps = gaps.reshape(spent.shape)
        level = choice.consumption.reshape(rows)[:, 1:]
        gains = _gain(gaps, spent, np.diff(utility), marginal, level)
        gains[level[:, 0] > 0.1 * NEVER * period.scale] = 0  # assets with no future
        at_nodes = np.zeros(rows)  # summed outward, since the first gain can be enormous
        at_nodes[:, node + 1 :] = np.cumsum(gains[:, node:], axis=1)
        at_nodes[:, :node] = -np.cumsum(gains[:, :node][:, ::-1], axis=1)[:, ::-1]
        rest = 1 - share
        remaining = _gain(
            rest * gaps[row, index],
            rest * spent[row, index],
            utility[row, index + 1] - own,
            marginal[row, index],
            level[row, index],
        )
        return own + np.where(share <= 0, at_nodes[row, 0], at_nodes[row, index + 1] - remaining)


def bellman(tomorrow: Choice, node: int, assets: Array) -> tuple[Array, Array, Array]:
    """Return the parts of the Bellman equation for final `assets` (B or 1,) before each member.

    They are tomorrow's mean value (B, P) relative to its anchor `node`, the factor (B, 1) by which
    growth scales tomorrow's value, and the mean log growth (B, 1) where that adds to value.
    """
    period = tomorrow.period
    risks, rho = period.risks.table, period.agent.risk_aversion
    relative = relative_value(tomorrow.table(assets[:, None] / risks.growth), node)
    scaling = risks.growth_chances * risks.growth ** (1 - rho)
    weights = (risks.transitory[:, :, None] * scaling[:, None])[:, None]
    relative = np.where(weights > 0, relative.reshape(*period.shape[:3], -1), 0)
    drift = (risks.growth_chances * np.log(risks.growth)).sum(axis=1, keepdims=True) * (rho == 1)
    return (weights * relative).sum(axis=(2, 3)), scaling.sum(axis=1, keepdims=True), drift


def perpetual_anchor(backward: Backward, choice: Choice) -> Anchor:
    """Return the anchor of a policy that holds for ever."""
    node, period = anchor_node(choice), choice.period
    flow, scaling, drift = bellman(choice, node, choice.grid[[node]])
    moves = backward.mix(np.eye(flow.size).reshape(*flow.shape, -1)).reshape(flow.size, -1)
    if backward.outlook is not None and period.agent.risk_aversion == 1:
        drift = drift + np.log(backward.outlook.growth[period.z, None])
    if (factor := scaling.item() * spectral_radius(moves)) >= 1:
        raise ParameterError(
            f"discount × survival × E[growth^(1 − risk_aversion)] = {factor:.6g} is not below 1, "
            "so the lifetime utility of living on one's income is not finite and value is not "
            f"available. Lower discount ({period.discount.max():.6g})."
        )
    system = np.eye(flow.size) - scaling.item() * moves
    duration = np.linalg.solve(system, moves.sum(axis=1))
    held = plain(period.holding(choice.grid[[node]]), (*flow.shape, 1, 1)).ravel()
    later = (flow + drift * (1 + duration.reshape(flow.shape))).ravel()
    return Anchor(node, np.linalg.solve(system, held + moves @ later), duration)
