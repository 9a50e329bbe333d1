"""A solved period."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import rows
from hetmacro.engine.period import Period
from hetmacro.engine.planning.decision import Planning
from hetmacro.engine.planning.sheets import Saved, StockChoices
from hetmacro.engine.stage import LATER, Choices, Shares
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.kernels.envelope import Branches


class Slopes(NamedTuple):
    """The MPC on each segment of a policy."""

    middle: Array
    change: Array  # from one end of the segment to the other


@dataclass(frozen=True, eq=False)
class SavingPolicy:
    """A policy on the endogenous grid: who ends with ``grid[i]`` consumes ``consumption[..., i]``.

    Between nodes it is linear in cash on hand. Below the first, the borrowing limit binds. Where
    saving is not concave, the nodes are those of the upper envelope, and differ by row.
    """

    period: Period
    grid: Array  # (B or 1, A)
    table: Array  # (B, P, quantity, A), as the period's decision gives it
    above_limit: Array  # the pattern of the solved nodes. Any further nodes only extend the policy
    shares: Array | None = None  # (B, P, 1, A): the risky ones that are wanted, with a portfolio
    saved: Saved | None = None  # with a second state, if it was loaded without the user's code

    @property
    def solved(self) -> int:
        """The number of nodes that were solved for."""
        return self.above_limit.size

    @property
    def limits(self) -> Array:
        """Each member's borrowing limit."""
        return np.broadcast_to(self.grid[:, 0], self.period.size)

    @cached_property
    def choices(self) -> Choices:
        """The policy as stages take it."""
        self.period.probe.check("hours_worked")
        returns = self.period.returns
        shares = None
        if returns is not None and self.shares is not None:
            shares = Shares(self.shares, returns.limits)
        choices = self.period.decision.choices(self.grid, self.table, shares)
        return replace(choices, saved=self.saved) if isinstance(choices, StockChoices) else choices

    @property
    def consumption(self) -> Array:
        """That at each of the `nodes`, (B, P, 1, node)."""
        return self.table if self.table.shape[2] == 1 else self.choices.consumption

    @property
    def branches(self) -> Branches | None:
        """The upper envelope, if saving takes one."""
        return None if self.choices.envelope is None else self.choices.branches

    @cached_property
    def nodes(self) -> Array:
        """Cash on hand at each node, with a row per member and Markov state."""
        if self.branches is not None:
            return self.branches.cash
        cash = self.choices.spending + self.grid[:, None, None]
        return plain(cash).reshape(-1, self.grid.shape[1])

    @property
    def consumed(self) -> Array:
        """Consumption in the shape of `nodes`."""
        return self.consumption.reshape(-1, self.consumption.shape[3])

    @cached_property
    def slopes(self) -> Slopes:
        """The MPCs. The change is the milder of those toward either side, to keep kinks sharp."""
        width = np.diff(self.nodes)
        slope = np.diff(self.consumed) / width
        bend = np.diff(slope) / (width[:, 1:] + width[:, :-1]) * 2
        left = np.pad(bend, ((0, 0), (1, 0)))
        right = np.pad(bend, ((0, 0), (0, 1)))
        return Slopes(slope, width * np.median([left, right, np.zeros_like(left)], axis=0))

    def select(self, at: slice) -> Self:
        """Return the policy of some members."""
        policy = self.in_period(self.period.select(at), at)
        return replace(policy, saved=Saved(self.saved.sheets[at])) if self.saved else policy

    def in_period(self, period: Period, at: slice | Array) -> Self:
        """Return the policy of some members, as that of another period."""
        shares = None if self.shares is None else self.shares[at]
        grid = rows(self.grid, at)
        return replace(self, period=period, grid=grid, table=self.table[at], shares=shares)


DEMANDS = {
    "gross_return": "must not make the marginal return rise with assets",
    "wealth_utility": "must be concave",
    "marginal_utility": "must be positive and fall, down to the least that a household at the "
    "borrowing limit can afford",
}


CLASH = 0.05  # the relative gap between two candidates' consumption that no fine grid causes
UPPER_ENVELOPE = "a parameter that holds hm.Choice([0]), which turns on the upper envelope"


def require_one_candidate(policy: SavingPolicy) -> None:
    """Refuse a second state under which quite different plans meet the first-order conditions."""
    decision = policy.period.decision
    if not isinstance(decision, Planning):
        return
    traits = policy.period.traits
    if decision.has_several_roots(policy.grid, policy.table):
        raise ParameterError(
            f"Several levels of consumption meet the Euler equation of {traits.name} at the same "
            f"savings, since they move {decision.terms.state.name} so much. Weaken the response of "
            f"{traits.describe('law_of_motion')} to c, or give the Stock a grid with more points."
        )
    if not decision.needs_level and decision.clash(policy.grid, policy.table) > CLASH:
        raise ParameterError(
            f"Several plans meet the first-order conditions of {traits.name}, so its hooks make "
            f"the problem not concave in assets and {decision.terms.state.name}. Give the agent "
            f"{UPPER_ENVELOPE}."
        )


def require_concave(policy: SavingPolicy) -> SavingPolicy:
    """Refuse a policy whose endogenous grid folds back, or which is not finite."""
    period = policy.period
    if not np.isfinite(policy.table if period.has_sides else policy.nodes).all():
        raise ConvergenceError(
            f"The policy has NaN or infinity at {period.where}. Check the hooks over the whole "
            "grid, or lower its top with grid=AssetGrid(top=...)."
        )
    if period.has_sides:
        return policy
    richest = policy.table[..., -1]
    is_iterated = period.preferences.recursive and period.traits.lifetime is None
    if is_iterated and (richest[..., LATER] < 1e-9 * richest[..., 0]).any():
        raise ConvergenceError(
            f"Lifetime utility has collapsed at {period.where}, as it does near the edge of "
            "having a solution. Lower discount, or raise elasticity_of_substitution."
        )
    widths = np.diff(policy.nodes)
    if widths.min() <= 0:
        row, node = divmod(widths.argmin(), widths.shape[1])
        assets = policy.grid[row // period.shape[1] % len(policy.grid), node]
        suspects = [hook for hook in DEMANDS if hook in period.traits.own_hooks] or list(DEMANDS)
        demands = "; ".join(f"{period.traits.describe(hook)} {DEMANDS[hook]}" for hook in suspects)
        raise ParameterError(
            f"The endogenous grid is not increasing near assets of {assets:.4g}, so the problem is "
            f"not concave there: {demands}. Or give the agent {UPPER_ENVELOPE}."
        )
    return policy
