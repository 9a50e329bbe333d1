"""Saving when the value of savings is not concave: policies with branches, and jumps between."""

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.preferences import Preferences
from hetmacro.errors import ParameterError
from hetmacro.kernels.envelope import Branches, Curve, Ladder, upper_envelope
from hetmacro.kernels.interpolate import locate

NEVER = 1e25  # in mean incomes: cash below which a household spends all, if savings are worthless
RUNGS = np.geomspace(1e-4, 1e5, 420)  # in mean incomes: where utility is known to the envelope


class Envelope:
    """The upper envelope under some preferences. A *table* (members, P, 2, A) is W' and W."""

    def __init__(self, preferences: Preferences) -> None:
        self.preferences = preferences
        self._never = NEVER * preferences.scale
        self._of_rows: dict[bytes, Envelope] = {}

    def of_rows(self, rows: Array) -> "Envelope":
        """Return that of some of each member's rows."""
        if self.ladder.utility.shape[1] == 1:
            return self
        if rows.tobytes() not in self._of_rows:
            self._of_rows[rows.tobytes()] = Envelope(self.preferences.of_rows(rows))
        return self._of_rows[rows.tobytes()]

    def of_members(self, at: slice) -> Preferences:
        """Return the preferences of some members. Most hooks read no state that differs by them."""
        return self.preferences if len(self.ladder.utility) == 1 else self.preferences.by_member(at)

    @cached_property
    def ladder(self) -> Ladder:
        """Utility at some amounts."""
        preferences = self.preferences
        c = preferences.scale * RUNGS[None, None, None] + preferences.subsistence
        parts = c, preferences.spending(c), preferences.utility(c), preferences.marginal(c)
        # The inverse counts for the shape too, which says what the hooks vary with.
        *tables, _ = np.broadcast_arrays(*parts, preferences.inverse(np.ones((1, 1, 1, 1))))
        return Ladder(*(plain(table[:, :, 0]) for table in tables))

    def branches(self, grid: Array, table: Array, at: slice) -> Branches:
        """Return the policy of some members, with a row for each of theirs."""
        preferences = self.of_members(at)
        slope = plain(table[:, :, :1])
        level = plain(table[:, :, 1:])
        c = plain(preferences.inverse(slope))
        members, count, _, nodes = slope.shape
        curves = Curve(
            c, plain(preferences.spending(c)), plain(preferences.utility(c)), slope, level
        )
        out = Branches._make(
            (*np.empty((6, members * count, nodes + 2)), np.empty(members * count))
        )
        if not upper_envelope(at.start, grid, curves, self.ladder, 0.1 * self._never, out):
            raise ParameterError(
                "The hook inverse_marginal_utility gives NaN. It must give a consumption for any "
                "positive marginal utility."
            )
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
    constrained = (share <= 0) & (cash <= branches.cash[row, 0])
    spending = (cash - branches.assets[row, 0])[constrained]
    with np.errstate(all="ignore"):
        c[constrained] = preferences.of_households(row[constrained]).afford(spending)
        utility = preferences.of_households(row).utility(np.maximum(c, preferences.floor))
        line = branches.base[row, node] + branches.tilt[row, node] * cash
        saving = line + branches.weight[row, node] * utility
    return np.where(constrained, branches.at_limit[row] + utility, saving)
