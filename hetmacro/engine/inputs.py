"""Parameters and prices that change along a path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hetmacro import names
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.names import Path

SIZES = frozenset({"ages", "first_age", "periods_per_year", "nodes", "grid"})
DEMOGRAPHY = frozenset({"survival", "population_growth"})


@dataclass(frozen=True)
class InputPath:
    """What a name is set to, or shifted by, at each date. `places` holds its long-run values."""

    name: str
    places: Mapping[Path, Any]  # numbers, profiles or chains' values
    series: Array
    shift: bool = True

    def value(self, path: Path, amount: float | Array) -> Any:  # noqa: ANN401
        """Return the value at one of the places, when the series is at `amount`."""
        return names.shifted(self.places[path], amount) if self.shift else amount

    def at(self, date: int) -> dict[Path, object]:
        """Return the value at each place."""
        return {path: self.value(path, self.series.item(date)) for path in self.places}

    @property
    def root(self) -> object:
        """The part of the model that it lies in, such as "agents" or "prices"."""
        return next(iter(self.places))[0]

    @property
    def demographic(self) -> bool:
        """Whether it moves deaths or births."""
        return any(DEMOGRAPHY.intersection(path) for path in self.places)

    def of_type(self, number: int) -> "InputPath | None":
        """Return the part that sets one type's parameters, with paths that start at the agent."""
        if self.root != "agents":
            return None
        own = {}
        for path, value in self.places.items():
            steps = path[2:] if path[1] == "agents" else path[1:]  # a Population, or not
            if not isinstance(steps[0], int):  # a lone agent
                steps = (0, *steps)
            if steps[0] == number:
                own[steps[1:]] = value
        return replace(self, places=own) if own else None


def places(model: object, name: str, small: bool = False) -> dict[Path, Any]:
    """Return where a name points, if it can change over time; with `small`, by a tiny amount."""
    found = names.find(model, name, profiles=True)
    for path in found:
        if path[0] == "agents" and SIZES.intersection(path):
            raise ParameterError(f"{name!r} sets the size of the problem, so it cannot move.")
        if small and path[-1] == "retirement_age":
            raise ParameterError(
                f"{name!r} moves in whole periods, so nothing has a derivative with respect to it. "
                "Use transition()."
            )
    return dict(found)
