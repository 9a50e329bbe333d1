"""What households do under a policy: the columns of distributions and panels."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.budget import TOP_UP, Budget
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.returns import COLUMNS, RISKY_ASSETS
from hetmacro.engine.work import Work
from hetmacro.kernels.interpolate import Segments, locate

# The columns that are amounts, and so in proportion to permanent income.
LEVELS = ("wealth", "capital_income", "income", "cash", "consumption", "assets", "labor")

# The cached properties that `Outcomes.forget` drops.
FOUND_AGAIN = (
    "budget",
    "row",
    "segment",
    "cash",
    "_grid_start",
    "wanted",
    "assets",
    "consumption",
    "mpc",
)


def amounts_of(period: Period) -> tuple[str, ...]:
    """Return the columns that are in proportion to permanent income."""
    amounts = LEVELS if period.budget.floor is None else (*LEVELS, TOP_UP)
    if period.stock is not None:
        return *amounts, *period.stock.state.amounts
    return amounts if period.returns is None else (*amounts, RISKY_ASSETS)


def column_names(period: Period) -> tuple[str, ...]:
    """Return the columns on offer."""
    names = list(amounts_of(period))
    if period.preferences.chooses_hours:
        names.append("hours")
    if period.returns is not None:
        names += [name for name in COLUMNS if name not in names]
    if period.stock is not None:
        names += [name for name in period.stock.state.columns if name not in names]
    names += ["mpc", "state", *period.options.names, *period.states.columns, *period.risks.columns]
    if period.traits.lifetime is not None:
        names += ["age", "retired"]
    return tuple(names)


class Luck(NamedTuple):
    """How some households' portfolios have fared. Amounts are per unit that they carry in."""

    shock: Numbers = 1.0
    wealth: Numbers = 1.0  # before its return
    risky: Numbers = 0.0  # the part of that which was at risk


class Outcomes:
    """What a flat list of households do, per unit of permanent income. Columns are lazy.

    `cell` numbers each household's (B, P, T). Either the assets `carried` in or `cash` may be
    left out. End-of-period `assets` may be given where they are known. For the cells of a
    histogram, `node` is the place of `carried` on its grid.
    """

    def __init__(
        self,
        policy: SavingPolicy,
        cell: Array,
        carried: Array | None = None,
        cash: Array | None = None,
        assets: Array | None = None,
        node: Array | None = None,
    ) -> None:
        self.policy = policy
        self.period = policy.period
        self.cell = cell
        self._carried = carried
        self._cash = cash
        self._assets = assets
        self.node = node

    @classmethod
    def on_grid(cls, policy: SavingPolicy, carried: Array) -> Self:
        """Return the outcomes on a grid of assets carried in, (B or 1, K), flat (B, P, T, K)."""
        shape = policy.period.shape[:3]
        points = carried[:, None, None]
        cell = np.repeat(np.arange(np.prod(shape)), carried.shape[1])
        everybody = plain(points, (*shape, carried.shape[1])).ravel()
        cash = policy.period.budget.cash(points).ravel()
        node = np.tile(np.arange(carried.shape[1]), np.prod(shape))
        return cls(policy, cell, everybody, cash, node=node)

    @classmethod
    def at_cash(cls, policy: SavingPolicy, row: Array, cash: Array) -> Self:
        """Return the outcomes of households with this cash, in these rows (B, P) of the policy."""
        return cls(policy, row * policy.period.shape[2], cash=cash)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns on offer."""
        return column_names(self.period)

    def __getitem__(self, name: str) -> Array:
        checks.choice("The column", name, self.names)
        states = self.period.budget.states
        if name in states and name != "hours":
            return np.broadcast_to(states[name], self.period.shape).ravel()[self.cell]
        values = getattr(self, name)
        return self.in_goods(values) if name in ("consumption", "mpc") else values

    def forget(self) -> None:
        """Drop the columns that can be found again."""
        for name in FOUND_AGAIN:
            vars(self).pop(name, None)

    def in_goods(self, spent: Array) -> Array:
        """Return what an amount that each household spends buys, after any tax on consumption."""
        return self.preferences.goods(spent) if self.period.preferences.taxed else spent

    @property
    def carried(self) -> Array:
        """The assets carried in."""
        assert self._carried is not None
        return self._carried

    @cached_property
    def budget(self) -> Budget:
        """Each household's budget."""
        return self.period.budget.of_households(self.cell)

    @cached_property
    def preferences(self) -> Preferences:
        """Each household's preferences."""
        return self.period.preferences.of_households(self.row)

    @cached_property
    def row(self) -> Array:
        """Each household's row of the policy."""
        return plain(self.cell // self.period.shape[2], dtype=np.int64)

    @property
    def member(self) -> Array:
        """Each household's member of the batch."""
        return self.row // self.period.shape[1]

    @property
    def state(self) -> Array:
        """The number of the Markov state."""
        return self.own_row // self.period.options.rows_per_state

    @property
    def own_row(self) -> Array:
        """The row within the member, which also says what has been chosen."""
        return self.row % self.period.shape[1]

    @cached_property
    def segment(self) -> Segments:
        """Each household's segment of the policy, and its place along it."""
        return locate(self.policy.nodes, self.row, plain(self.cash))

    @cached_property
    def luck(self) -> Luck:
        """That of their portfolios. Unless it is set, they were all safe."""
        return Luck()

    def with_luck(self, luck: Luck) -> Self:
        """Return the same households, if their portfolios have fared so."""
        people = copy(self)
        people.luck = luck
        return people

    def among(self, chosen: Array) -> Self:
        """Return some of the cells of a histogram."""
        assert self.node is not None
        return type(self)(
            self.policy, self.cell[chosen], self.carried[chosen], node=self.node[chosen]
        )

    def of_member(self, member: int) -> "Outcomes":
        """Return the households of one member, under the policy of that one alone."""
        if self.period.size == 1:
            return self
        own = self.member == member
        cell = self.cell[own] % np.prod(self.period.shape[1:])
        policy = self.policy.select(slice(member, member + 1))
        return Outcomes(policy, cell, self.carried[own], self.cash[own], self.assets[own])

    @property
    def wealth(self) -> Array:
        """Assets at the start of the period, with any share of the estates of the dead."""
        wealth = self.carried * self.budget.windfall
        return wealth if self.period.returns is None else wealth * self.luck.wealth

    @property
    def risky_wealth(self) -> Array:
        """The part of that which was at risk."""
        return self.carried * self.budget.windfall * self.luck.risky

    @property
    def return_shock(self) -> Array:
        """The draw of the risky return that has just arrived."""
        return plain(self.luck.shock, self.cell.shape)

    @cached_property
    def risky_share(self) -> Array:
        """The share of end-of-period assets that is risky."""
        return self.policy.choices.share_at(self.row, self.assets)

    @property
    def risky_assets(self) -> Array:
        """Risky end-of-period assets."""
        return self.risky_share * self.assets

    @cached_property
    def cash(self) -> Array:
        """Cash on hand, before any chosen earnings."""
        if self._cash is not None:
            return self._cash
        return self.budget.cash(self.carried)

    @cached_property
    def resources(self) -> Array:
        """Cash on hand before any top-up."""
        return self.cash if self.budget.floor is None else self.budget.resources(self.carried)

    @property
    def top_up(self) -> Array:
        """What a floor adds to cash."""
        return self.cash - self.resources

    def with_more_cash(self, amount: float) -> "Outcomes":
        """Return the same households with more cash, whatever their wealth."""
        richer = Outcomes(self.policy, self.cell, self.carried, self.cash + amount)
        return self._as_lucky(richer, amount)

    def _as_lucky(self, richer: "Outcomes", amount: float) -> "Outcomes":
        """Return richer households with this luck. With a portfolio, wealth is on no grid."""
        if self.period.returns is not None:
            more = 1 + amount / self.period.scale
            richer.luck = self.luck._replace(wealth=more * self.luck.wealth)
        return richer

    @property
    def capital_income(self) -> Array:
        """The net return on wealth."""
        return self.resources - self.budget.income - self.wealth

    @cached_property
    def _grid_start(self) -> Array | int:
        """Where each household's grid starts, in the flattened grids."""
        members, nodes = self.policy.grid.shape
        return 0 if members == 1 else self.member * nodes

    @cached_property
    def wanted(self) -> Array:
        """End-of-period assets, with the policy extended below the borrowing limit."""
        if (branches := self.policy.branches) is None:
            grid = self.policy.grid.ravel()
            below: Array = self.segment.node + self._grid_start
        else:
            grid = branches.assets.ravel()
            below = self.segment.node + self.row * branches.assets.shape[1]
        return grid[below] + self.segment.share * (grid[below + 1] - grid[below])

    @property
    def limit(self) -> Numbers:
        """The borrowing limit."""
        return self.policy.grid.ravel()[self._grid_start]

    @cached_property
    def assets(self) -> Array:
        """End-of-period assets."""
        return np.maximum(self.wanted, self.limit) if self._assets is None else self._assets

    @property
    def constrained(self) -> Array:
        """Whether the borrowing limit binds."""
        return self.segment.share < 0

    def _consumption_at_limit(self, extra: float = 0.0) -> Array:
        """Return what the constrained consume, with `extra` cash."""
        constrained = self.constrained
        spending = (self.cash - self.limit)[constrained] + extra
        if not self.period.preferences.chooses_hours:
            return spending
        return self.period.preferences.afford_in(self.row[constrained], spending)

    @cached_property
    def consumption(self) -> Array:
        """What is spent on consumption, with any tax. The column of that name is in goods."""
        if self._assets is not None and not self.period.preferences.chooses_hours:
            return self.cash - self._assets
        at_nodes = self.policy.consumed.ravel()
        below = self.row * self.policy.consumed.shape[1] + self.segment.node
        result = at_nodes[below] + self.segment.share * (at_nodes[below + 1] - at_nodes[below])
        result[self.constrained] = self._consumption_at_limit()
        if self._assets is not None and self.period.nonconcave:
            gap = self._assets - np.maximum(self.wanted, self.limit)
            beside = np.abs(gap) > 1e-9 * self.period.scale  # on the other branch at a jump
            preferences = self.period.preferences.of_households(self.row[beside])
            result[beside] = preferences.afford((self.cash - self._assets)[beside])
        return result

    @property
    def outlay(self) -> Array:
        """All that cash goes to."""
        return self.consumption + self.assets

    @property
    def unit(self) -> Numbers:
        """What turns an amount into its column."""
        return 1.0

    @cached_property
    def hours(self) -> Array:
        """Chosen hours, read off the budget so that it holds exactly."""
        return self._work.hours_for(self._earnings)

    @property
    def _work(self) -> Work:
        work = self.preferences.work
        assert work is not None
        return work

    @property
    def _earnings(self) -> Array:
        return np.where(self._work.wage > 0, (self.outlay - self.cash).clip(0), 0.0)

    @property
    def income(self) -> Array:
        """Everything received besides the return on wealth."""
        if self.period.preferences.chooses_hours:
            return self.budget.income + self._earnings
        return self.budget.income + np.zeros(self.cell.shape)

    @property
    def _labor_per_hour(self) -> Array:
        return self.period.labor.ravel()[self.cell]

    @property
    def labor(self) -> Array:
        """Efficiency units of labor."""
        labor = self._labor_per_hour
        return (
            self._work.labor(self.hours, labor) if self.period.preferences.chooses_hours else labor
        )

    @cached_property
    def mpc(self) -> Array:
        """The slope of consumption in cash on hand."""
        slopes = self.policy.slopes
        node, share = self.segment
        off_middle = share.clip(0, 1) - 0.5
        result = slopes.middle[self.row, node] + off_middle * slopes.change[self.row, node]
        if self.period.preferences.chooses_hours:
            step = 1e-6 * self.period.scale
            more = self._consumption_at_limit(step)
            result[self.constrained] = (more - self.consumption[self.constrained]) / step
        else:
            result[self.constrained] = 1.0
        return result
