"""One period's policy, and what households do under it."""

from functools import cached_property
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.period import Period
from hetmacro.arrays import Array, plain
from hetmacro.kernels.interpolate import locate

LEVELS = ("wealth", "capital_income", "income", "cash", "consumption", "assets", "labor")


class Choice:
    """A policy on the endogenous grid: who ends with ``grid[i]`` consumes ``consumption[..., i]``.

    Between nodes it is linear in cash on hand. Below the first, the borrowing limit binds. The
    grid is (A,), or (B, A) for a batch of ages.
    """

    def __init__(
        self, period: Period, grid: Array, consumption: Array, solved: int | None = None
    ) -> None:
        self.solved = solved or grid.shape[-1]  # any further nodes only extend it
        self.period, self.grid, self.consumption = period, grid, consumption  # (B, P, 1, A)

    @cached_property
    def spending(self) -> Array:
        """Consumption, less the pay for any hours chosen with it."""
        c = self.consumption
        self.period.witness.check("hours_worked")
        return c - self.period.earnings(c) if self.period.elastic else c

    @cached_property
    def nodes(self) -> Array:
        """Cash on hand at each node, with a row per member and state."""
        return plain(self.spending + self.grid[..., None, None, :]).reshape(-1, self.grid.shape[-1])

    def table(self, carried: Array) -> "Outcomes":
        """Return the outcomes on a grid of incoming assets, (K,) or (B, K), flat (B, P, T, K)."""
        shape, carried = self.period.shape[:3], carried[..., None, None, :]
        cell = np.repeat(np.arange(np.prod(shape)), carried.shape[-1])
        everybody = plain(carried, (*shape, carried.shape[-1])).ravel()
        return Outcomes(self, cell, everybody, self.period.cash(carried).ravel())

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """Each segment's MPC at its middle, and how much that changes along the segment.

        The change is the milder of those toward the two neighbors, which keeps kinks sharp.
        """
        width = np.diff(self.nodes)
        slope = np.diff(self.consumption.reshape(self.nodes.shape)) / width
        bend = np.diff(slope) / (width[:, 1:] + width[:, :-1]) * 2
        left, right = np.pad(bend, ((0, 0), (1, 0))), np.pad(bend, ((0, 0), (0, 1)))
        return slope, width * np.median([left, right, 0 * left], axis=0)


class Outcomes:
    """What a flat list of households do, per unit of permanent income. Columns are lazy.

    `cell` numbers each household's (B, P, T). Either `carried` or `cash` may be left out.
    """

    def __init__(
        self,
        choice: Choice,
        cell: Array,
        carried: Any = None,
        cash: Array | None = None,
        assets: Array | None = None,
    ) -> None:
        self.choice, self.cell, self.carried = choice, cell, carried
        vars(self).update(
            {k: v for k, v in {"cash": cash, "assets": assets}.items() if v is not None}
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The columns on offer."""
        period = self.choice.period
        hours, ages = ("hours",) * period.elastic, ("age", "retired") * period.agent._finite
        return (
            *LEVELS,
            *hours,
            "mpc",
            "state",
            *period.exogenous.columns,
            *period.risks.columns,
            *ages,
        )

    def __getitem__(self, name: str) -> Array:
        period = self.choice.period
        checks.choice("The column", name, self.names)
        if name in period._states and name != "hours":
            return np.broadcast_to(period._states[name], period.shape).ravel()[self.cell]
        return getattr(self, name)

    @cached_property
    def period(self) -> Period:
        """The period, with one entry per household."""
        return self.choice.period.take(self.cell)

    @cached_property
    def row(self) -> Array:
        """Each household's row of the policy."""
        return plain(self.cell // self.choice.period.shape[2], dtype=np.int64)

    @cached_property
    def segment(self) -> tuple[Array, Array]:
        """Each household's segment of the policy, and its place along it."""
        return locate(self.choice.nodes, self.row, plain(self.cash))

    @property
    def state(self) -> Array:
        """The number of the persistent state."""
        return self.row % self.choice.period.shape[1]

    @property
    def wealth(self) -> Array:
        """Assets at the start of the period, with any share of the estates of the dead."""
        return self.carried * self.period.windfall

    @cached_property
    def cash(self) -> Array:
        """Cash on hand, before any chosen earnings."""
        return self.period.cash(self.carried)

    @property
    def capital_income(self) -> Array:
        """The net return on wealth."""
        return self.cash - self.period.income - self.wealth

    @cached_property
    def wanted(self) -> Array:
        """End-of-period assets, with the policy extended below the borrowing limit."""
        (index, share), grid = self.segment, self.choice.grid.ravel()
        index = index + self._first
        return grid[index] + share * (grid[index + 1] - grid[index])

    @cached_property
    def _first(self) -> Any:
        """Where each household's grid starts in the flattened grids."""
        grid = self.choice.grid
        return 0 if grid.ndim == 1 else self.row // self.choice.period.shape[1] * grid.shape[1]

    @property
    def limit(self) -> Any:
        """The borrowing limit."""
        return self.choice.grid.ravel()[self._first]

    @cached_property
    def assets(self) -> Array:
        """End-of-period assets."""
        return np.maximum(self.wanted, self.limit)

    def _at_limit(self, extra: float = 0.0) -> tuple[Array, Array]:
        """Return who is constrained, and what they consume with `extra` cash."""
        bound = self.segment[1] < 0
        spending = (self.cash - self.limit)[bound] + extra
        return bound, self.choice.period.take(self.cell[bound]).afford(spending)

    @cached_property
    def consumption(self) -> Array:
        """Consumption."""
        if not self.choice.period.elastic and "assets" in vars(self):
            return self.cash - self.assets
        index, share = self.segment
        first = self.row * self.choice.nodes.shape[1] + index
        nodes = self.choice.consumption.ravel()
        result = nodes[first] + share * (nodes[first + 1] - nodes[first])
        bound, result[bound] = self._at_limit()
        return result

    @cached_property
    def hours(self) -> Array:
        """Chosen hours, read off the budget so that it holds exactly."""
        wage = self.period.wage
        earnings = (self.consumption + self.assets - self.cash).clip(0)
        return np.where(wage > 0, earnings / np.where(wage > 0, wage, 1), 0.0)

    @property
    def income(self) -> Array:
        """Everything received besides the return on wealth."""
        earnings = (
            self.period.wage * self.hours if self.period.elastic else np.zeros(self.cell.shape)
        )
        return self.period.income + earnings

    @property
    def labor(self) -> Array:
        """Efficiency units of labor."""
        labor = self.choice.period.labor.ravel()[self.cell]
        return labor * self.hours if self.period.elastic else labor

    @cached_property
    def mpc(self) -> Array:
        """The slope of consumption in cash on hand."""
        (index, share), (slope, change) = self.segment, self.choice.slopes
        result = slope[self.row, index] + (share.clip(0, 1) - 0.5) * change[self.row, index]
        if self.choice.period.elastic:
            step = 1e-6 * self.choice.period.scale
            bound, more = self._at_limit(step)
            result[bound] = (more - self.consumption[bound]) / step
        else:
            result[share < 0] = 1.0
        return result
