"""All the types of a solution together: their totals, Jacobians and paths."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.cells import Cells
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.dynamics.basis import Basis, Origin
from hetmacro.agents.dynamics.course import Course
from hetmacro.agents.dynamics.fake_news import FakeNews
from hetmacro.agents.dynamics.measures import Measure
from hetmacro.agents.dynamics.settings import Setting
from hetmacro.agents.levels import pool
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, ParameterError


class Households:
    """The steady states of a solution's types."""

    def __init__(self, solution: Any) -> None:
        agents, types = solution._model
        self.bases = [Basis(name, *each) for name, each in types.items()]
        self.solution, self.prices = solution, self.bases[0].prices
        self.model = {"prices": {LUMP_SUM: 0.0, **self.bases[0].solution.prices}, "agents": agents}

    def total(self, measure: Measure) -> float:
        """Return an outcome's stationary mean."""
        return sum(basis.share * measure.steady(basis.name, basis.cells) for basis in self.bases)

    def reads(self, price: str) -> bool:
        """Say whether a price matters to any type."""
        return any(basis.reads(price) for basis in self.bases)

    def require_room(self, horizon: int, squares: int = 0) -> None:
        """Refuse a horizon too long to hold each date's arrays, and so many matrices of dates."""
        cells = sum(b.stage.consumption.size + 4 * b.cells.size for b in self.bases)
        limits.require_memory(f"A horizon of {horizon}", horizon * (cells + squares * horizon))

    def jacobians(self, measures: list[Measure], inputs: list[Any], horizon: int) -> Array:
        """Return (measure, input, t, s). An input is a price's name or an agents' `Setting`."""
        self.require_room(horizon, len(measures) * (len(inputs) + 2))
        out = np.zeros((len(measures), len(inputs), horizon, horizon))
        for number, basis in enumerate(self.bases if measures and inputs else ()):
            news = FakeNews(basis, measures, horizon)
            for i, given in enumerate(inputs):
                if isinstance(given, str):
                    if basis.reads(given):
                        out[:, i] += basis.share * news.to_price(given)
                elif own := given.of_type(number):
                    out[:, i] += basis.share * news.to_parameter(own)
        if not np.isfinite(out.sum()):
            raise ConvergenceError("A Jacobian met NaN or infinity. Check the hooks and outcomes.")
        return out

    def require_like(self, other: "Households") -> None:
        """Refuse a steady state that is not one of the same people."""

        def outline(people: Households) -> dict[str, Any]:
            return {
                "types": [basis.name for basis in people.bases],
                "types' shares": [round(basis.share, 12) for basis in people.bases],
                "ages": [
                    basis.stage.finite and basis.agent._years.tolist() for basis in people.bases
                ],
                "exogenous states": [basis.period.exogenous.labels for basis in people.bases],
                "units of permanent income": [basis.agent._scaled for basis in people.bases],
            }

        for (what, own), theirs in zip(outline(self).items(), outline(other).values(), strict=True):
            if own != theirs:
                raise ParameterError(
                    f"The {what} are {checks.show(theirs)} before the change and "
                    f"{checks.show(own)} after it, but a transition follows the same households."
                )

    def origins(self, start: Any, births: bool) -> list[Origin]:
        """Return each type's households before a path, per head of the type."""
        if start is None:
            return [basis.origin for basis in self.bases]
        if not isinstance(start, Distribution):
            amount = checks.number("start, unless it is a Distribution,", start)
            return [basis.holding(amount) for basis in self.bases]
        origins = []
        for basis in self.bases:
            origin = basis.among(start)
            if not births:
                origins.append(origin.scaled(1 / (basis.share if "type" in start.columns else 1)))
            elif (heads := origin.heads()).min() > 0:
                wanted = basis.cohort * basis.agent._heads if basis.stage.finite else 1.0
                origins.append(origin.scaled((wanted / heads)[origin.age]))
            else:
                raise ParameterError(
                    "start has nobody of some age or type, so it is not a whole population. To "
                    "follow only these households, pass births=False."
                )
        return origins


class Moment(NamedTuple):
    """The origin of one type's cells at one date of a path."""

    journey: "Journey"
    which: int
    date: int


class Journey:
    """All types on one path, from the steady state `before` to the steady state `after`."""

    def __init__(
        self,
        before: Households,
        after: Households,
        prices: Mapping[str, Array],
        settings: list[Setting],
        start: Any = None,
        births: bool = True,
    ) -> None:
        self.before, self.after, self.start, self.births = before, after, start, births
        self.given = prices, settings
        self.setup: dict[str, Any] = {}  # what a market was asked, to be saved with the path
        origins = before.origins(start, births)
        self.horizon, self.courses = len(prices["r"]), list[Course]()
        for i, (old, new, origin) in enumerate(
            zip(before.bases, after.bases, origins, strict=True)
        ):
            own = [part for setting in settings if (part := setting.of_type(i))]
            self.courses.append(Course(new, old, prices, own, origin.on(new), births * old.cohort))

    def totals(self, measures: list[Measure], origins: Any = None) -> Array:
        """Return each measure's total (measure, date), or that among some households followed."""
        pairs = zip(self.courses, origins or [None] * len(self.courses), strict=True)
        totals = sum(
            course.basis.share * course.totals(measures, origin) for course, origin in pairs
        )
        if not np.isfinite(totals).all():
            raise ConvergenceError("A path met NaN or infinity. Check the hooks and outcomes.")
        return np.asarray(totals)

    def cells(self, which: int, date: int) -> tuple[Cells, Array, float]:
        """Return what one type's `Course.cells` does."""
        cells, node, heads = self.courses[which].cells(date)
        cells.origin = Moment(self, which, date)
        return cells, node, heads

    def distribution(self, date: int) -> Distribution:
        """Return the cross-section at a date."""
        parts = []
        for i, course in enumerate(self.courses):
            cells, _, heads = self.cells(i, date)
            parts.append((course.basis.name, course.basis.share * heads, cells))
        total = sum(weight for _, weight, _ in parts)
        return pool([(name, weight / total, cells) for name, weight, cells in parts if weight > 0])
