"""Saving when the value of savings is not concave: policies with branches, and jumps between."""

from functools import cached_property

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.preferences import Preferences
from hetmacro.kernels.envelope import Branches, Curve, Ladder, upper_envelope
from hetmacro.kernels.interpolate import locate

NEVER = 1e25  # in mean incomes: cash below which a household spends all, if savings are worthless
RUNGS = np.geomspace(1e-4, 1e5, 420)  # in mean incomes: where utility is known to the envelope


class Envelope:
    """The upper envelope under some preferences. A *table* (members, P, 2, A) is W' and W."""

    def __init__(self, preferences: Preferences) -> None:
        self._preferences = preferences
        self._never = NEVER * preferences.scale

    @cached_property
    def _ladder(self) -> Ladder:
        preferences = self._preferences
        c = preferences.scale * RUNGS[None, None, None]
        tables = c, preferences.spending(c), preferences.utility(c), preferences.marginal(c)
        return Ladder(*(plain(table[:, :, 0]) for table in np.broadcast_arrays(*tables)))

    def consumption(self, table: Array, at: slice) -> Array:
        """Return the c at which ``u'(c) = W'(a)``, or `NEVER` where savings are worthless."""
        slope = table[:, :, :1]
        c = self._preferences.by_member(at).inverse(slope)
        return np.where(slope <= 0, self._never, np.minimum(c, self._never))

    def branches(self, grid: Array, table: Array, at: slice) -> Branches:
        """Return the policy of some members, with a row for each of theirs."""
        preferences = self._preferences.by_member(at)
        c = self.consumption(table, at)
        members, count, _, nodes = c.shape
        parts = c, preferences.spending(c), preferences.utility(c), table[:, :, :1], table[:, :, 1:]
        curves = Curve(*(plain(part[:, :, 0]) for part in parts))
        out = Branches(*np.empty((6, members * count, nodes + 2)), np.empty(members * count))
        upper_envelope(at.start, grid, curves, self._ladder, 0.1 * self._never, out)
        return out


def assets_at(branches: Branches, row: Array, cash: Array) -> Array:
    """Return the savings of a flat list of households."""
    node, share = locate(branches.cash, row, plain(cash))
    below = branches.assets[row, node]
    return below + share.clip(0) * (branches.assets[row, node + 1] - below)


def value_at(branches: Branches, preferences: Preferences, row: Array, cash: Array) -> Array:
    """Return their ``u(c) + W(a)``."""
    node, share = locate(branches.cash, row, plain(cash))
    below = branches.consumption[row, node]
    c = below + share * (branches.consumption[row, node + 1] - below)
    constrained = share <= 0
    spending = (cash - branches.assets[row, 0])[constrained]
    with np.errstate(all="ignore"):
        c[constrained] = preferences.of_households(row[constrained]).afford(spending)
        utility = preferences.of_households(row).utility(np.maximum(c, preferences.floor))
        line = branches.base[row, node] + branches.tilt[row, node] * cash
        saving = line + branches.weight[row, node] * utility
    return np.where(constrained, branches.at_limit[row] + utility, saving)
