"""The totals of households' outcomes, in a steady state and along a path."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import LEVELS, Outcomes
from hetmacro.agents.levels import LevelDistribution, pool
from hetmacro.agents.namespace import Namespace
from hetmacro.agents.passage import Flow, Passage
from hetmacro.agents.patience import require_distribution, require_moment
from hetmacro.arrays import Array, plain
from hetmacro.errors import ParameterError


class Measure:
    """An outcome: a column's name or a function of the columns, as a distribution takes it."""

    def __init__(self, of: Any) -> None:
        if not callable(of):
            checks.instance("An outcome that is not a function", of, str)
        self.of, self._powers = of, dict[str, float]()

    def values(self, outcomes: Outcomes, name: str) -> Array:
        """Return the outcome of each household of the type `name`, at a permanent income of 1."""
        extra = {"type": name, "permanent_income": 1.0}

        def column(key: str) -> Any:
            return np.full(outcomes.cell.size, extra[key]) if key in extra else outcomes[key]

        with np.errstate(all="ignore"):
            if callable(self.of):
                return plain(
                    self.of(Namespace((*outcomes.names, *extra), column)), outcomes.cell.shape
                )
            return plain(column(self.of))

    def power(self, name: str, cells: Cells) -> float:
        """Return the power of permanent income that the outcome is proportional to.

        The first call for a type checks the outcome on its stationary `cells`.
        """
        if name not in self._powers:
            self._powers[name] = self._checked_power(name, cells)
        return self._powers[name]

    def _checked_power(self, name: str, cells: Cells) -> float:
        if self.of in (*LEVELS, "permanent_income"):
            if cells.steady is not None:
                require_moment(cells.steady, 1, 0, level=True)
                require_distribution(cells.steady)
            return 1.0
        people = pool([(name or "0", 1.0, cells)])
        people.mean(self.of)
        if not isinstance(people, LevelDistribution):
            return 1.0
        _, degree, log = people._form(self.of)
        if degree is None or log:
            raise ParameterError(
                f"The outcome {checks.show(self.of)} is not proportional to a power of permanent "
                "income, so its path cannot be followed with that divided out. Use a ratio or a "
                "level, or read it from a transition's distribution_at(date)."
            )
        return degree

    def steady(self, name: str, cells: Cells) -> float:
        """Return the outcome's mean over one type's stationary cells."""
        mass = cells.weighted(self.power(name, cells))
        return float(mass[mass > 0] @ self.values(cells.outcomes, name)[mass > 0])

    def totals(self, passage: Passage, flow: Flow, name: str) -> Array:
        """Return the outcome's total over each member of a stage."""
        period, mass = passage.period, flow.opening
        if self.of == "assets":
            return flow.assets
        if period.elastic or not period.linear or callable(self.of) or self.of == "mpc":
            outcomes = passage.outcomes
        elif self.of == "consumption":
            return Measure("cash").totals(passage, flow, name) - flow.assets
        else:  # it is linear in the assets carried in, so the two ends of their grid will do
            ends = passage.incoming[:, [0, -1]]
            up = (passage.incoming - ends[:, :1]) / np.diff(ends)
            rows = mass.reshape(len(up), -1, up.shape[1]) @ np.stack([1 - up, up], axis=-1)
            outcomes, mass = passage.stage.policy.table(ends), rows.reshape(*mass.shape[:2], 2)
        values = passage.by_node(self.values(outcomes, name))
        return (mass * np.where(mass != 0, values, 0)).sum(axis=(1, 2))

    def require_smooth(self, name: str, cells: Cells) -> None:
        """Refuse an outcome that jumps as cash changes: a grid hides those who cross the jump."""
        if self.of != "mpc" and not callable(self.of):
            return
        before, mass = cells.outcomes, cells.weighted(self.power(name, cells))

        def slopes(step: float) -> Array:
            cash = before.cash + step * before.choice.period.scale
            after = Outcomes(before.choice, before.cell, before.carried, cash)
            with np.errstate(all="ignore"):
                change = self.values(after, name) - self.values(before, name)
            return np.abs(np.where(mass > 0, change, 0)) / step

        wide, narrow = slopes(0.03), slopes(1e-7)
        jumps = mass @ (wide * (wide > 10 * narrow + 1e-6 * (mass @ wide)))
        if self.of == "mpc" or jumps > 0.1 * (mass @ wide) + 1e-9 * abs(self.steady(name, cells)):
            raise ParameterError(
                f"The outcome {checks.show(self.of)} jumps as a household's cash changes, so on a "
                "grid it has no derivative. Write it in terms of x.wealth, the assets carried in, "
                "or make it smooth, or take its means() on a transition."
            )


class Tally(Measure):
    """An outcome that the engine computes from `Outcomes`, with its known power."""

    def __init__(self, function: Callable[[Outcomes], Any], power: float = 1.0) -> None:
        super().__init__(function)
        self._power = power

    def values(self, outcomes: Outcomes, name: str) -> Array:
        """Return the outcome of each household."""
        return plain(self.of(outcomes), outcomes.cell.shape)

    def power(self, name: str, cells: Cells) -> float:
        """Return the power of permanent income that the outcome is proportional to."""
        return self._power if cells.scaled else 1.0

    def require_smooth(self, name: str, cells: Cells) -> None:
        """Refuse nothing."""
