"""Paths of prices and parameters, as users give them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hetmacro import checks, limits, names
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ParameterError
from hetmacro.names import Path
from hetmacro.parameters import Parameters
from hetmacro.shocks.ar1 import AR1

HORIZON = 300
FADED = 0.01  # the share of its peak that a path may have left at its horizon
SIZES = ("ages", "first_age", "periods_per_year", "nodes", "grid")


def _from_date_zero(name: str, path: Any) -> Any:
    """Refuse a Series whose index says that it is not the dates from 0."""
    if hasattr(path, "iloc") and list(path.index) != list(range(len(path))):
        raise ParameterError(
            f"The path of {name!r} has the index {checks.show(list(path.index))}, but a path runs "
            "from date 0 with no gaps. Reindex it, or pass its to_numpy()."
        )
    return path


class Shift(Parameters):
    """A path of amounts that are added to a parameter, so that types keep their differences.

    It also moves a whole age profile, or all the values of a chain.

    Parameters
    ----------
    values : array_like
        The amount at each date, from 0.
    """

    values: Any = field(kw_only=False)

    def validate(self) -> None:
        """Check the parameters."""
        if names.is_number(self.values):
            raise ParameterError(f"A Shift lists an amount for each date, as in [{self.values}].")
        self._set(values=read_only(checks.vector("values", _from_date_zero("Shift", self.values))))


@dataclass(frozen=True)
class Setting:
    """What a name is set to, or shifted by, at each date. `places` holds its long-run values."""

    name: str
    places: Mapping[Path, Any]
    series: Array
    shift: bool = True

    def value(self, path: Path, amount: Any) -> Any:
        """Return the value at one of the places, when the series is at `amount`."""
        return names.shifted(self.places[path], amount) if self.shift else amount

    def at(self, date: int) -> dict[Path, Any]:
        """Return the value at each place."""
        return {path: self.value(path, self.series.item(date)) for path in self.places}

    @property
    def root(self) -> Any:
        """The part of the model that it lies in, such as "agents" or "prices"."""
        return next(iter(self.places))[0]

    def of_type(self, number: int) -> "Setting | None":
        """Return the part that sets one type's parameters, with paths that start at the agent."""
        own = {}
        for path, value in self.places.items() if self.root == "agents" else ():
            steps = path[2:] if path[1] == "agents" else path[1:]
            which, rest = (steps[0], steps[1:]) if isinstance(steps[0], int) else (0, steps)
            if which == number:
                own[rest] = value
        return Setting(self.name, own, self.series, self.shift) if own else None


def places(model: Any, name: str, small: bool = False) -> dict[Path, Any]:
    """Return where a name points, if it can change over time; with `small`, by a tiny amount."""
    found = names.find(model, name, profiles=True)
    for path in found:
        if path[0] == "agents" and {*path} & {*SIZES}:
            raise ParameterError(f"{name!r} sets the size of the problem, so it cannot move.")
        if small and path[-1] == "retirement_age":
            raise ParameterError(
                f"{name!r} moves in whole periods, so nothing has a derivative with respect to it. "
                "Use transition()."
            )
    return found


def horizon_of(horizon: int | None, lengths: Any = ()) -> int:
    """Return the number of dates: the one given, or that of the longest path."""
    given = max(lengths, default=HORIZON) if horizon is None else horizon
    dates = checks.integer("horizon", given, at_least=1)
    limits.require_at_most("horizon", dates, limits.HORIZON, 4 * dates**2)
    return dates


def read_paths(
    model: Any, paths: Any, horizon: int | None, deviations: bool = False
) -> tuple[list[Setting], int]:
    """Return the settings of a user's paths, and the horizon. After its end a path is at rest."""
    paths = {} if paths is None else dict(paths.items()) if hasattr(paths, "items") else paths
    checks.instance("paths", paths, dict)
    given = {}
    for name, path in paths.items():
        if names.is_number(path):
            raise ParameterError(
                f"The path of {name!r} is {path}, but must list a value for each date. For a "
                "change that lasts for ever, use transition(to=...)."
            )
        if isinstance(path, AR1):
            raise ParameterError(
                f"The path of {name!r} is an AR1, which is for moments(). List its values instead, "
                "as in 0.01 * 0.9 ** np.arange(300)."
            )
        values = path.values if isinstance(path, Shift) else _from_date_zero(name, path)
        given[name] = checks.vector(f"The path of {name!r}", values)
    horizon, settings = horizon_of(horizon, map(len, given.values())), list[Setting]()
    for name, values in given.items():
        found, shift = places(model, name, deviations), deviations or isinstance(paths[name], Shift)
        if not shift and (
            not all(map(names.is_number, found.values())) or len({*found.values()}) > 1
        ):
            raise ParameterError(
                f"{name!r} is ambiguous: {', '.join(names.full_names(model, found))} is more than "
                "one number, and a path of levels would erase the differences. Name one number, "
                "or give hm.Shift(path) to add the same amount to each."
            )
        for other in settings:
            if any(a[: len(b)] == b[: len(a)] for a in found for b in other.places):
                raise ParameterError(f"{name!r} and {other.name!r} set the same thing. Drop one.")
        rest = 0.0 if shift else float(next(iter(found.values())))
        if values.size > horizon:
            raise ParameterError(
                f"The path of {name!r} has {values.size} dates, but horizon is {horizon}. Raise "
                "horizon, or leave it out."
            )
        series = np.append(values, np.full(horizon - values.size, rest))
        if abs(series[-1] - rest) > FADED * np.abs(series - rest).max() + 1e-14 * abs(rest):
            raise ParameterError(
                f"The path of {name!r} has not died out by the horizon of {horizon} dates: it ends "
                f"at {series[-1]:.6g}, and would then jump to {rest:.6g}. If it should, pass a "
                "longer horizon. For a change that lasts for ever, use transition(to=...)."
                + (
                    " This method takes deviations, not levels."
                    if deviations
                    else " This method takes levels; put amounts to be added in hm.Shift."
                )
            )
        settings.append(Setting(name, found, series, shift))
    return settings, horizon
