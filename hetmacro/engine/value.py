"""Lifetime utility without iterating on it.

By the Euler equation, the slope of the value of final assets is the marginal utility of the
consumption that goes with them. Consumption is linear between nodes, so that slope has an exact
integral, even where value is infinite at the limit. One number per state remains: the value at
an *anchor* node, which the Bellman equation at that node gives.

Where saving is not concave, the policy has the level itself. All that the anchor then adds is the
growth of permanent income under log utility, which no option changes. So it is with a second
state, once its policy has the level. With Epstein–Zin preferences the policy has all of the level,
and the anchor gives only the duration.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.backward import Today, grids_before, step_back, steps_back
from hetmacro.engine.batch import only, row, rows
from hetmacro.engine.branches import NEVER
from hetmacro.engine.layout import exact_layout
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.power import crra
from hetmacro.engine.prospects import Prospects
from hetmacro.engine.recursion import averageable, later_consumption
from hetmacro.engine.stage import DURATION, Stance, Value, Weighing
from hetmacro.errors import ParameterError
from hetmacro.numerics import spectral_radius

TINY_POWER = 1e-20  # a derivative in the power of income is taken by this imaginary step
CHUNK = 2**14  # cells of tomorrow that are evaluated together, for the value of a portfolio


class Anchor(NamedTuple):
    """The value of ending the period at one node, (B, P)."""

    node: int
    value: Array
    duration: Array  # under log utility, the discounted periods after this: the weight of log p
    correction: Array | None = None  # (B, P, A): for a wedge, at every node. See `engine.wedge`

    def of_members(self, at: slice) -> "Anchor":
        """Return that of some members."""
        correction = None if self.correction is None else self.correction[at]
        return Anchor(self.node, self.value[at], self.duration[at], correction)

    def beneath(self, outcomes: Outcomes) -> Array:
        """Return what each household's value has, beyond its `relative_value`."""
        value = self.value.ravel()[outcomes.row]
        if self.correction is None:
            return value
        node, share = outcomes.segment
        correction = self.correction.reshape(-1, self.correction.shape[2])
        below = correction[outcomes.row, node]
        return value + below + share.clip(0) * (correction[outcomes.row, node + 1] - below)


def _has_levels(period: Period) -> bool:
    """Say whether the table of a policy that is to be valued has the level at every node."""
    return period.nonconcave or period.traits.second is not None


def _without_stock(policy: SavingPolicy) -> SavingPolicy:
    """Return a stand-in with no second state, which has the same anchor at each node of that."""
    return SavingPolicy(policy.period.plain, policy.grid, np.empty(0), policy.above_limit)


def _in_rows(anchor: Anchor, rows: Array) -> Anchor:
    return Anchor(anchor.node, anchor.value[:, rows], anchor.duration[:, rows])


def _at_every_node(anchor: Anchor, period: Period) -> Anchor:
    return _in_rows(anchor, period.options.without_node(np.arange(period.shape[1])))


def anchor_node(policy: SavingPolicy) -> int:
    """Return a node among ordinary households, or at the top if utility fades to zero there.

    The value of the rich is then tiny, and is accurate only if it is not a difference.
    """
    if _has_levels(policy.period):
        return 0
    grid = policy.grid[0]
    top = grid.size - 2
    typical = max(grid[0], 0) + 3 * policy.period.scale
    node = int(np.clip(np.searchsorted(grid, typical), 1, top))
    preferences = policy.period.preferences
    utility = np.abs(preferences.utility(policy.consumption[..., [node, top]]))
    utility = utility + np.abs(preferences.wealth_utility(grid[[node, top]]))
    fades = utility[..., 1] <= 0.1 * utility[..., 0]  # both may underflow, at a last age
    return top if fades.all() else node


def _gain(saved: Array, spent: Array, utility: Array, marginal: Array, scale: Array) -> Array:
    """Integrate marginal utility over `saved`, along which spending and utility rise as given."""
    return np.where(np.abs(spent) > 1e-9 * np.abs(scale), utility / spent, marginal) * saved


def _recursive_value(outcomes: Outcomes) -> Array:
    """Return ``u(c) + (D − 1) u(y)``."""
    choices = outcomes.policy.choices
    preferences = outcomes.preferences
    with np.errstate(all="ignore"):
        later = later_consumption(choices, outcomes.row, outcomes.segment)
        duration = choices.duration.ravel()[outcomes.row]
        saved = duration * crra(later, preferences.curvature)
        return preferences.utility(outcomes.consumption) + saved


def relative_value(outcomes: Outcomes, anchor: int) -> Array:
    """Return each household's value, less that of ending the period at the `anchor` node."""
    policy = outcomes.policy
    period = policy.period
    if isinstance(period.decision, Weighing):
        return period.decision.value(policy.choices, outcomes.row, outcomes.cash)
    if period.preferences.recursive:
        return _recursive_value(outcomes)
    shape = policy.nodes.shape
    with np.errstate(all="ignore"):
        # By row of the policy and segment:
        utility = period.preferences.utility(policy.consumption).reshape(shape)
        marginal = period.preferences.marginal(policy.consumption).reshape(shape)[:, 1:]
        upper = policy.consumption.reshape(shape)[:, 1:]
        spent = np.diff(policy.choices.spending.reshape(shape))
        saved = plain(np.diff(policy.grid)[:, None], (*period.shape[:2], shape[1] - 1))
        saved = saved.reshape(spent.shape)
        gains = _gain(saved, spent, np.diff(utility), marginal, upper)
        gains[upper[:, 0] > 0.1 * NEVER * period.scale] = 0  # assets with no future
        at_nodes = np.zeros(shape)  # summed outward, since the first gain can be enormous
        at_nodes[:, anchor + 1 :] = np.cumsum(gains[:, anchor:], axis=1)
        at_nodes[:, :anchor] = -np.cumsum(gains[:, :anchor][:, ::-1], axis=1)[:, ::-1]

        # By household:
        own = outcomes.preferences.utility(outcomes.consumption)
        node, share = outcomes.segment
        segment = outcomes.row, node
        next_node = outcomes.row, node + 1
        to_next_node = _gain(
            (1 - share) * saved[segment],
            (1 - share) * spent[segment],
            utility[next_node] - own,
            marginal[segment],
            upper[segment],
        )
        return own + np.where(share <= 0, at_nodes[segment], at_nodes[next_node] - to_next_node)


def cells_ahead(period: Period) -> int:
    """Return the cells of a period that `looking_ahead` evaluates for one household."""
    cells = int(np.prod(period.shape)) * period.risks.growth.shape[1]
    returns = period.returns
    return cells if returns is None else cells * returns.own_chances.size * len(returns.states)


def looking_ahead(
    period: Period, assets: Array, stance: Stance, value_at: Callable[[Array], Value]
) -> Value:
    """Return the value of final `assets` (B or 1, n) before a period, with no interpolation.

    `value_at` gives the value at its decision, of any assets carried in.
    """
    spans, carried = exact_layout(period, assets, stance)
    with np.errstate(all="ignore"):
        steps = steps_back(period.before_decision, spans)
        return step_back(steps, value_at(carried), period.everybody)


class Bellman(NamedTuple):
    """Value before a period: ``flow + scaling @ anchor.value + drift @ (1 + anchor.duration)``."""

    flow: Array  # the mean value relative to the period's anchor, with a last axis of risky shares
    scaling: Array  # chances of surviving into each state, times what growth does to value
    drift: Array  # the same chances times log growth, where that adds to value


def _flow(policy: SavingPolicy, node: int, assets: Array, stance: Stance) -> Array:
    """Return the mean value (B, P, J, 1) of final `assets`, relative to the period's anchor."""
    period = policy.period
    shares = stance.shares
    if shares is not None and len(shares) * cells_ahead(period) > CHUNK:
        if period.traits.lifetime is not None and period.size > 1:
            ages = slice(period.size // 2), slice(period.size // 2, None)
            return np.vstack(
                [_flow(policy.select(at), node, rows(assets, at), stance) for at in ages]
            )
        if len(shares) > 1:
            halves = (stance._replace(shares=half) for half in np.array_split(shares, 2))
            return np.concatenate([_flow(policy, node, assets, half) for half in halves], axis=2)

    def level(carried: Array) -> Value:
        values = relative_value(Outcomes.on_grid(policy, carried), node)
        return Value(level=values.reshape(*period.shape[:3], -1))

    flow = looking_ahead(period, assets, stance, level).level
    assert flow is not None
    return flow


def bellman(
    policy: SavingPolicy, node: int, assets: Array, stance: Stance, identity: Array
) -> Bellman:
    """Return the terms for final `assets` (B or 1, 1). `identity` has a column for each anchor."""
    period = policy.period
    rho = period.preferences.risk_aversion
    scaling = period.scaling(identity, 0, 1 - rho)
    flow = np.zeros(scaling.shape) if _has_levels(period) else _flow(policy, node, assets, stance)
    drift = np.zeros(scaling.shape)
    if period.preferences.logarithmic:
        drift = period.scaling(identity, 0, 1j * TINY_POWER).imag / TINY_POWER
    return Bellman(flow[..., 0], scaling[:, :, 0], drift[:, :, 0])


def at_own_share(policy: SavingPolicy, node: int, values: Array, at: slice) -> Array:
    """Return some members' values (members, P, J) at the risky share of the anchor."""
    returns = policy.period.returns
    if returns is None or policy.shares is None or values.shape[2] == 1:
        return values[..., 0]
    return returns.at_shares(values, policy.shares[at, :, 0, node].clip(*returns.limits))


def anchor_of_recursion(policy: SavingPolicy) -> Anchor:
    """Return the anchor of a policy that has the whole level of value."""
    return Anchor(0, np.zeros(policy.table.shape[:2]), policy.table[:, :, DURATION, 0])


def holding(policy: SavingPolicy, node: int) -> Array:
    """Return the value (B, P) that the anchor's assets would have if nothing came after."""
    period = policy.period
    if _has_levels(period):
        return np.zeros(period.shape[:2])
    nothing = Value(level=np.zeros((*period.shape[:2], 1, 1)))
    level = Today(period, policy.grid[:, [node]]).value(nothing, period.everybody).level
    assert level is not None
    return at_own_share(policy, node, level[..., 0], period.everybody)


def discount_by_state(period: Period) -> Array:
    """Return the discount factor (B, P) of each member and Markov state."""
    return np.broadcast_to(period.preferences.discount[:, :, 0, 0], period.shape[:2])


def stationary_anchor(policy: SavingPolicy) -> Anchor:
    """Return the anchor of a policy that holds for ever, by one linear solve."""
    period = policy.period
    if period.preferences.recursive:
        return anchor_of_recursion(policy)
    if period.stock is not None:
        return _at_every_node(stationary_anchor(_without_stock(policy)), period)
    node = anchor_node(policy)
    shape = period.shape[:2]
    size = shape[0] * shape[1]
    identity = np.eye(size)
    columns = identity.reshape(*shape, 1, size)
    terms = bellman(policy, node, policy.grid[:, [node]], period.stance, columns)
    flow = at_own_share(policy, node, terms.flow, period.everybody)
    discount = discount_by_state(period).ravel()
    moves = discount[:, None] * terms.scaling.reshape(size, size)
    factor = spectral_radius(moves)
    if factor >= 1:
        raise ParameterError(
            f"discount × survival × E[growth^(1 − risk_aversion)] = {factor:.6g} is not below 1, "
            "so the lifetime utility of living on one's income is not finite and value is not "
            f"available. Lower discount ({discount.max():.6g})."
        )
    duration = np.linalg.solve(identity - moves, moves.sum(axis=1))
    tomorrow = flow.ravel() + terms.drift.reshape(size, size) @ (1 + duration)
    value = np.linalg.solve(identity - moves, holding(policy, node).ravel() + discount * tomorrow)
    return Anchor(node, value.reshape(shape), duration.reshape(shape))


def anchor_along(policy: SavingPolicy, later: SavingPolicy, ahead: Anchor | None) -> Anchor:
    """Return each member's anchor from its successor's. `ahead` is that of `later`, if another."""
    period = policy.period
    if period.preferences.recursive:
        return anchor_of_recursion(policy)
    if period.stock is not None:
        rows = later.period.options.with_node(np.arange(period.plain.shape[1]), 0)
        own = _without_stock(policy)
        following = own if later is policy else _without_stock(later)
        return _at_every_node(anchor_along(own, following, ahead and _in_rows(ahead, rows)), period)
    node = anchor_node(policy) if ahead is None else ahead.node
    discount = discount_by_state(period)
    anchor = Anchor(node, holding(policy, node), np.zeros(period.shape[:2]))
    if (bequest := period.preferences.bequest) is not None:
        anchor.duration[:] = discount * np.asarray(bequest.weight)[:, :, 0, 0]
    identity = np.eye(period.shape[1])[None, :, None]
    known: dict[SavingPolicy, Bellman] = {}
    for member in reversed(range(period.size)):
        successor = period.calendar.successor(member, period.size)
        if successor is None:
            continue
        following = later if successor.in_later else policy
        after = ahead if successor.in_later and ahead is not None else anchor
        if following not in known:
            assets = grids_before(following, policy)[:, [node]]
            known[following] = bellman(following, node, assets, period.stance, identity)
        flow, scaling, drift = (row(term, successor.member) for term in known[following])
        flow = at_own_share(policy, node, flow[None], only(member))[0]
        lasting = 1 + after.duration[successor.member]
        tomorrow = flow + scaling @ after.value[successor.member] + drift @ lasting
        anchor.value[member] += discount[member] * tomorrow
        anchor.duration[member] += discount[member] * (scaling @ lasting)
    return anchor


def expected_value(prospects: Prospects, anchor: Anchor) -> Array:
    """Return the `averageable` lifetime utility of households who do not yet know their draws."""
    people = prospects.outcomes
    if prospects.weighed is None:
        values = relative_value(people, anchor.node)
    else:
        values = np.repeat(prospects.weighed.value, prospects.shape[2])
    values = values + anchor.beneath(people)
    periods = 1 + anchor.duration.ravel()[people.row]
    return prospects.mean(averageable(people.period.preferences, values, periods))
