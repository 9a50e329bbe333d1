"""Paths of prices and parameters, as users give them."""

from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np

from hetmacro import checks, limits, names
from hetmacro.arrays import Array, read_only
from hetmacro.engine.inputs import InputPath, places
from hetmacro.errors import ParameterError
from hetmacro.names import Path
from hetmacro.parameters import Parameters
from hetmacro.shocks.arma import Process

HORIZON = 300
FADED = 0.01  # the share of its peak that a path may have left at its horizon

Paths = Mapping[str, object]  # by name, a list of values or a Shift


def _from_date_zero(name: str, path: object) -> object:
    """Refuse a Series whose index says that it is not the dates from 0."""
    if hasattr(path, "iloc") and hasattr(path, "index"):
        dates = list(path.index)
        if dates != list(range(len(dates))):
            raise ParameterError(
                f"The path of {name!r} has the index {checks.show(dates)}, but a path runs "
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


def read_guess(guess: Any, unknowns: list[str]) -> dict[str, Array]:  # noqa: ANN401
    """Return the paths of a market's unknowns that a table or a dict has."""
    if not hasattr(guess, "columns"):
        checks.instance("guess", guess, Mapping)
        for name in guess:
            checks.choice("A name in guess, which takes the market's unknowns,", name, unknowns)
    given = [name for name in unknowns if name in guess]
    if unknowns and not given:
        raise ParameterError(
            f"guess has none of the market's unknowns, {checks.show(unknowns)}. Pass a transition "
            "of a like market, or a dict of paths."
        )
    return {x: checks.vector(f"guess[{x!r}]", _from_date_zero(x, guess[x])) for x in given}


def horizon_of(horizon: int | None, lengths: Iterable[int] = ()) -> int:
    """Return the number of dates: the one given, or that of the longest path."""
    given = max(lengths, default=HORIZON) if horizon is None else horizon
    dates = checks.integer("horizon", given, at_least=1)
    limits.require_at_most("horizon", dates, limits.HORIZON, 4 * dates**2)
    return dates


def _values(name: str, path: object) -> Array:
    if names.is_number(path):
        raise ParameterError(
            f"The path of {name!r} is {path}, but must list a value for each date. For a "
            "change that lasts for ever, use transition(to=...)."
        )
    if isinstance(path, Process):
        raise ParameterError(
            f"The path of {name!r} is an {type(path).__name__}, which is for moments() and "
            "linearize(). List its values instead, as in 0.01 * 0.9 ** np.arange(300)."
        )
    values = path.values if isinstance(path, Shift) else _from_date_zero(name, path)
    return checks.vector(f"The path of {name!r}", values)


def one_level(model: object, name: str, found: Mapping[Path, object], remedy: str) -> float:
    """Return the long-run value of what a path of levels sets."""
    levels = [level for level in found.values() if names.is_number(level)]
    if len(levels) < len(found) or len(set(levels)) > 1:
        raise ParameterError(
            f"{name!r} is ambiguous: {', '.join(names.full_names(model, found))} is more than "
            f"one number, and a path of levels would erase the differences. {remedy}."
        )
    return float(levels[0])


def _to_horizon(name: str, values: Array, rest: float, horizon: int, deviations: bool) -> Array:
    """Return a path that is at `rest` from its end to the horizon, by which it must have faded."""
    if values.size > horizon:
        raise ParameterError(
            f"The path of {name!r} has {values.size} dates, but horizon is {horizon}. Raise "
            "horizon, or leave it out."
        )
    series = np.append(values, np.full(horizon - values.size, rest))
    if abs(series[-1] - rest) > FADED * np.abs(series - rest).max() + 1e-14 * abs(rest):
        takes = "levels; put amounts to be added in hm.Shift"
        raise ParameterError(
            f"The path of {name!r} has not died out by the horizon of {horizon} dates: it ends "
            f"at {series[-1]:.6g}, and would then jump to {rest:.6g}. If it should, pass a "
            "longer horizon. For a change that lasts for ever, use transition(to=...). This "
            f"method takes {'deviations, not levels' if deviations else takes}."
        )
    return series


def require_apart(name: str, found: Mapping[Path, object], others: Iterable[InputPath]) -> None:
    """Refuse a name that points to what another has set."""
    for other in others:
        if any(a[: len(b)] == b[: len(a)] for a in found for b in other.places):
            raise ParameterError(f"{name!r} and {other.name!r} set the same thing. Drop one.")


def _as_dict(paths: Paths | None) -> Paths:
    if paths is None:
        return {}
    given = dict(paths.items()) if hasattr(paths, "items") else paths  # which a DataFrame has
    checks.instance("paths", given, dict)
    return given


def read_paths(
    model: object,
    paths: Paths | None,
    horizon: int | None,
    deviations: bool = False,
) -> tuple[list[InputPath], int]:
    """Return what a user's paths set, and the horizon. After its end a path is at rest."""
    paths = _as_dict(paths)
    given = {name: _values(name, path) for name, path in paths.items()}
    horizon = horizon_of(horizon, map(len, given.values()))
    inputs: list[InputPath] = []
    for name, values in given.items():
        found = places(model, name, deviations)
        shift = deviations or isinstance(paths[name], Shift)
        remedy = "Name one number, or give hm.Shift(path) to add the same amount to each"
        rest = 0.0 if shift else one_level(model, name, found, remedy)
        require_apart(name, found, inputs)
        series = _to_horizon(name, values, rest, horizon, deviations)
        inputs.append(InputPath(name, found, series, shift))
    return inputs, horizon


def first_horizon(model: object, paths: Paths | None) -> int:
    """Return the horizon that a reform tries first: the usual one, unless paths outlast it."""
    try:
        return read_paths(model, paths, None)[1]
    except ParameterError:  # as when a path ends with a jump. Any other fault comes up again
        longest = max(
            (len(_values(name, path)) for name, path in _as_dict(paths).items()), default=0
        )
        return read_paths(model, paths, max(HORIZON, 2 * longest))[1]
