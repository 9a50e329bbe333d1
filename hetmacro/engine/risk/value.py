"""The level of lifetime utility at the nodes of the aggregate state."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.risk.nodes import Alike, by_node
from hetmacro.engine.risk.plans import Plans, TypeOnNodes
from hetmacro.engine.value import Anchor, at_own_share, bellman, discount_by_state, holding
from hetmacro.engine.wedge import has_wedge, refuse_wedge
from hetmacro.errors import ParameterError
from hetmacro.numerics import spectral_radius


def _policy(plans: Plans, group: Alike) -> SavingPolicy:
    def own(tables: Array) -> Array:
        return tables[group.nodes].reshape(-1, *tables.shape[2:])

    shares = None if plans.shares is None else own(plans.shares)
    return SavingPolicy(group.period, group.grid, own(plans.tables), plans.above_limit, shares)


def anchor_on_nodes(nodes: TypeOnNodes, plans: Plans, node: int) -> Anchor:
    """Return the value (N, age, P) of ending a period at one `node` of assets, and its duration.

    Both follow from the Bellman equation there, as in `engine.value`, with tomorrow's terms
    averaged over the aggregate nodes.
    """
    weights = nodes.outlooks.chances.weights
    size = len(weights)
    ages = nodes.own.ages
    rows = nodes.own.steady.period.shape[1]
    has_ages = nodes.own.steady.lifetime is not None
    identity = np.eye(rows)[None, :, None]
    following = np.minimum(np.arange(1, ages + 1), ages - 1)
    value = np.zeros((size, ages, rows))  # at first, all but what tomorrow's anchor adds
    duration = np.zeros((size, ages, rows))
    discount = np.zeros((size, ages, rows))
    ahead = []
    for view in nodes.views():
        tables = []
        for group in view.tomorrow:
            assets = view.grid_before(group)[:, [node]]
            terms = bellman(_policy(plans, group), node, assets, view.stance, identity)
            whole = (np.broadcast_to(term, (group.period.size, *term.shape[1:])) for term in terms)
            tables.append([term.reshape(-1, ages, *term.shape[1:])[:, following] for term in whole])
        flow, scaling, drift = (
            by_node(view.tomorrow, term, size) for term in zip(*tables, strict=True)
        )
        ahead.append((view.nodes, scaling, drift))
        for group in view.today:
            if has_wedge(group.period):
                raise refuse_wedge("under aggregate risk")
            policy = _policy(plans, group)
            period = group.period
            mean = np.tensordot(weights[group.nodes], flow, 1).reshape(period.size, rows, -1)
            flows = at_own_share(policy, node, mean, period.everybody).reshape(-1, ages, rows)
            factors = discount_by_state(period).reshape(-1, ages, rows)
            if has_ages:
                flows[:, -1] = 0.0
            discount[group.nodes] = factors
            value[group.nodes] = holding(policy, node).reshape(-1, ages, rows) + factors * flows
            if (bequest := period.preferences.bequest) is not None:
                duration[group.nodes] = factors * np.asarray(bequest.weight)[:, :, 0, 0]

    def moves(age: int, which: int) -> Array:
        """Return the discounted scaling, or drift, from each (node, row) to each other."""
        table = np.empty((size, rows, size, rows))
        for own, *terms in ahead:
            table[own] = weights[own, None, :, None] * terms[which][:, age].swapaxes(0, 1)
        return discount[:, age].reshape(-1, 1) * table.reshape(size * rows, -1)

    if has_ages:
        for age in reversed(range(ages - 1)):
            scaling = moves(age, 0)
            lasting = 1 + duration[:, age + 1].ravel()
            later = scaling @ value[:, age + 1].ravel() + moves(age, 1) @ lasting
            value[:, age] += later.reshape(size, rows)
            duration[:, age] += (scaling @ lasting).reshape(size, rows)
        return Anchor(node, value, duration)
    scaling = moves(0, 0)
    if (factor := spectral_radius(scaling)) >= 1:
        raise ParameterError(
            f"discount × survival × E[growth^(1 − risk_aversion)] = {factor:.6g} is not below 1, "
            "so lifetime utility is not finite. Lower discount."
        )
    system = np.eye(len(scaling)) - scaling
    periods = np.linalg.solve(system, scaling.sum(axis=1))
    level = np.linalg.solve(system, value.ravel() + moves(0, 1) @ (1 + periods))
    return Anchor(node, level.reshape(value.shape), periods.reshape(value.shape))
