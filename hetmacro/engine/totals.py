"""The totals of households' outcomes, in a steady state and along a path."""

from collections.abc import Callable, Iterator

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.batch import rows
from hetmacro.engine.cross_section import CrossSection, Part
from hetmacro.engine.existence import require_aggregates
from hetmacro.engine.forward import Masses
from hetmacro.engine.groups import Outcome
from hetmacro.engine.levels import LevelGroup, pool
from hetmacro.engine.luck import Parting, by_draw
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.returns import COLUMNS
from hetmacro.engine.sides import SideOutcomes, cells_on
from hetmacro.errors import ParameterError
from hetmacro.namespace import Lazy, Namespace

CHUNK = 2**19  # cells that are worked on together
OF_WORK = "hours", "labor", "income", "consumption"  # the columns that chosen hours bear on


class Measure:
    """An outcome whose total is wanted. The methods take the `name` of a type."""

    def values(self, outcomes: Outcomes, name: str) -> Array:
        """Return the outcome of each household, at a permanent income of 1."""
        raise NotImplementedError

    def power(self, name: str, cells: CrossSection) -> float:
        """Return the power of permanent income that the outcome is proportional to."""
        raise NotImplementedError

    def require_smooth(self, name: str, cells: CrossSection) -> None:
        """Refuse an outcome that has no derivative on a grid."""

    def steady(self, name: str, cells: CrossSection) -> float:
        """Return the outcome's mean over one type's stationary cells."""
        mass = cells.weighted(self.power(name, cells))
        return float(mass[mass > 0] @ self.values(cells.households, name)[mass > 0])

    def size(self, name: str, cells: CrossSection) -> float:
        """Return the mean of its absolute value there."""
        mass = cells.weighted(self.power(name, cells))
        return float(mass[mass > 0] @ np.abs(self.values(cells.households, name)[mass > 0]))

    def reads_luck(self, law: LawOfMotion, name: str) -> bool:
        """Say whether the outcome depends on how a household's portfolio has fared."""
        if law.period.returns is None:
            return False
        anybody = Outcomes.on_grid(law.policy, law.incoming[:, :1])
        self.values(anybody, name)
        return "luck" in vars(anybody)

    def totals(self, law: LawOfMotion, masses: Masses, name: str) -> Array:
        """Return the outcome's total over each member of a batch."""
        if self.reads_luck(law, name):
            totals = np.zeros(law.period.size)
            for first, people, mass in parted_cells(law, masses):
                weighted = mass * np.where(mass != 0, self.values(people, name), 0)
                totals += np.bincount(first + people.member, weighted, totals.size)
            return totals
        outcomes = law.outcomes
        if isinstance(outcomes, SideOutcomes):
            return outcomes.totals(self.values(outcomes, name), masses.opening)
        return _total(law.by_node(self.values(outcomes, name)), masses.opening)

    def _linear_totals(self, law: LawOfMotion, masses: Masses, name: str) -> Array:
        """Return those of an outcome that is linear in assets, from the two ends of their grid."""
        return _total(self.values(law.at_ends, name).reshape(masses.on_ends.shape), masses.on_ends)


def _is_curved(period: Period) -> bool:
    """Say whether cash, before any chosen earnings, may bend with the assets carried in."""
    return not period.budget.linear or period.has_sides


def parted_cells(law: LawOfMotion, masses: Masses) -> Iterator[tuple[int, Outcomes, Array]]:
    """Yield a batch's cells and their mass, parted by the draw of any return.

    They come for a few members at a time, after the number of the first.
    """
    period = law.period
    draws = 1 if period.returns is None else period.returns.chances.shape[1]
    step = max(CHUNK // (int(np.prod(period.shape[1:])) * law.shape[1] * draws), 1)
    for first in range(0, period.size, step):
        at = slice(first, min(first + step, period.size))
        people, node, chance = cells_on(law.policy.select(at), rows(law.incoming, at))
        mass = masses.opening[at].ravel()[node] * chance
        if period.returns is None:
            yield first, people, mass
            continue
        parting = Parting(people, law.shape[1])
        drawn = by_draw(law.moves, masses.weighting, rows(masses.before, at), at)
        yield first, parting.outcomes(drawn), mass[parting.twin] * parting.chance(drawn)


def _total(values: Array, mass: Array) -> Array:
    return (mass * np.where(mass != 0, values, 0)).reshape(len(mass), -1).sum(axis=1)


def _total_cash(law: LawOfMotion, masses: Masses) -> Array:
    """Return the total of cash that is linear in the assets carried in."""
    return _total(law.period.budget.cash(law.incoming[:, None, None, [0, -1]]), masses.on_ends)


def _work_totals(law: LawOfMotion, masses: Masses, of: str) -> Array:
    """Return the totals of a column that chosen hours bear on, from those of each row."""
    period = law.period
    work = masses.work
    assert work is not None
    if of == "hours":
        return work.hours.sum(axis=1)
    if of == "labor":
        return (period.labor[:, :, 0, 0] * work.hours).sum(axis=1)
    earned = work.earnings.sum(axis=1)
    if of == "income":
        return earned + _total(period.budget.income, masses.on_ends)
    spent = earned + _total_cash(law, masses) - masses.assets
    return spent / np.ravel(period.preferences.price)


class Tally(Measure):
    """An outcome that the library computes from `Outcomes`, with its known power.

    It may be known to be `linear` in the assets carried in wherever cash is, whatever the hours.
    """

    def __init__(
        self, function: Callable[[Outcomes], Numbers], power: float = 1.0, linear: bool = False
    ) -> None:
        self._function = function
        self._power = power
        self._linear = linear

    def totals(self, law: LawOfMotion, masses: Masses, name: str) -> Array:
        """Return the totals, by a shortcut where there is one."""
        if self._linear and not _is_curved(law.period) and law.period.returns is None:
            return self._linear_totals(law, masses, name)
        return super().totals(law, masses, name)

    def values(self, outcomes: Outcomes, name: str) -> Array:
        """Return the outcome of each household."""
        return plain(self._function(outcomes) * outcomes.unit**self._power, outcomes.cell.shape)

    def power(self, name: str, cells: CrossSection) -> float:
        """Return the known power."""
        return self._power if cells.scaled else 1.0


HEADS = Tally(lambda outcomes: 1.0, power=0.0, linear=True)
# The factor by which the living outgrow their newborns from one date to the next. It is 1 at rest.
HEADS_GROWTH = Tally(lambda outcomes: 1.0, power=0.0, linear=True)


class Mean(Measure):
    """An outcome as users give it: a column's name, or a function of the columns."""

    def __init__(self, of: Outcome) -> None:
        if not callable(of):
            checks.instance("An outcome that is not a function", of, str)
        self.of = of
        self._powers: dict[str, float] = {}

    def values(self, outcomes: Outcomes, name: str) -> Array:
        """Return the outcome of each household, at a permanent income of 1."""
        extra: dict[str, object] = {"type": name}
        if "permanent_income" not in outcomes.names:
            extra["permanent_income"] = 1.0

        def column(key: str) -> Array:
            return np.full(outcomes.cell.size, extra[key]) if key in extra else outcomes[key]

        with np.errstate(all="ignore"):
            if not callable(self.of):
                return plain(column(self.of))
            columns = Namespace(Lazy((*outcomes.names, *extra), column))
            return plain(self.of(columns), outcomes.cell.shape)

    def power(self, name: str, cells: CrossSection) -> float:
        """Return its power. The first call for a type checks it on the stationary `cells`."""
        if name not in self._powers:
            self._powers[name] = self._checked_power(name, cells)
        return self._powers[name]

    def _checked_power(self, name: str, cells: CrossSection) -> float:
        if self.of in (*cells.amounts, "permanent_income"):
            if cells.steady is not None:
                require_aggregates(cells.steady)
            return 1.0
        people = pool([Part(name or "0", 1.0, cells)])
        people.mean(self.of)
        always_one = cells.spread is None and cells.households.period.levels is not None
        if always_one or not isinstance(people, LevelGroup):
            return 1.0
        form = people.form(self.of)
        if form.degree is None or form.on_log:
            raise ParameterError(
                f"The outcome {checks.show(self.of)} is not proportional to a power of permanent "
                "income, so its path cannot be followed with that divided out. Use a ratio or a "
                "level, or read it from a transition's distribution_at(date)."
            )
        return form.degree

    def totals(self, law: LawOfMotion, masses: Masses, name: str) -> Array:
        """Return the totals, by a shortcut where there is one."""
        period = law.period
        if self.of == "assets" and period.stock is None:
            return masses.assets
        of_portfolio = period.returns is not None and self.of in (
            *COLUMNS,
            "wealth",
            "capital_income",
        )
        if _is_curved(period) or of_portfolio or callable(self.of) or self.of == "mpc":
            return super().totals(law, masses, name)
        if period.preferences.chooses_hours and self.of in OF_WORK:
            if masses.work is None:
                return super().totals(law, masses, name)
            return _work_totals(law, masses, self.of)
        if self.of == "consumption":
            spent = _total_cash(law, masses) - masses.assets
            return spent / np.ravel(period.preferences.price)
        if self.of == "labor":
            return _total(period.labor, masses.on_ends)
        return self._linear_totals(law, masses, name)

    def require_smooth(self, name: str, cells: CrossSection) -> None:
        """Refuse an outcome that jumps as cash changes: a grid hides those who cross the jump."""
        if self.of != "mpc" and not callable(self.of):
            return
        before = cells.households
        mass = cells.weighted(self.power(name, cells))

        def slopes(step: float) -> Array:
            after = before.with_more_cash(step * before.period.scale)
            with np.errstate(all="ignore"):
                change = self.values(after, name) - self.values(before, name)
            return np.abs(np.where(mass > 0, change, 0)) / step

        wide = slopes(0.03)
        jumping = wide > 10 * slopes(1e-7) + 1e-6 * (mass @ wide)
        allowed = 0.1 * (mass @ wide) + 1e-9 * abs(self.steady(name, cells))
        if self.of == "mpc" or mass @ (wide * jumping) > allowed:
            on_grid = "Write it in terms of x.wealth, the assets carried in, or make"
            raise ParameterError(
                f"The outcome {checks.show(self.of)} jumps as a household's cash changes, so on a "
                f"grid it has no derivative. {'Make' if before.period.returns else on_grid} it "
                "smooth, or take its means() on a transition."
            )
