"""The points of a sweep, from any of the forms in which they are given."""

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd

MOST_POINTS = 1_000_000
Point = dict[str, object]
Points: TypeAlias = "Mapping[str, Iterable[object]] | Sequence[Mapping[str, object]] | pd.DataFrame"


def expand(name: str, given: object) -> list[Point]:
    """Return a grid, a list of dicts or a DataFrame as a list of dicts."""
    import pandas as pd

    if isinstance(given, Mapping):
        axes = {key: _axis(f"{name}[{key!r}]", values) for key, values in given.items()}
        _check_size(name, math.prod(map(_length, axes.values())) if axes else 0)
        lists = (x.tolist() if hasattr(x, "tolist") else x for x in axes.values())
        points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*lists)]
    elif isinstance(given, pd.DataFrame):
        _check_size(name, len(given))
        checks.labels(f"{name}.columns", list(given.columns), given.shape[1])
        points = given.to_dict("records")
    elif isinstance(given, list | tuple):
        _check_size(name, len(given))
        for i, point in enumerate(given):
            checks.instance(f"{name}[{i}]", point, dict, Mapping)
        points = [dict(point) for point in given]
    else:
        raise ParameterError(
            f"{name} is {checks.show(given)}, but must be a dict of lists (a grid), a list of "
            "dicts or a DataFrame."
        )
    for key in names(points):
        if not isinstance(key, str) or key == "error":
            raise ParameterError(
                f"{name} has a parameter named {checks.show(key)}. Rename it: a name must be a "
                "string, and 'error' is a column of the table."
            )
    return points


def names(points: Iterable[Mapping[str, object]]) -> list[str]:
    """Return every name that some point has, in order of appearance."""
    return list(dict.fromkeys(key for point in points for key in point))


def check_call(function: Callable[..., object], points: list[Point], fixed: Point) -> None:
    """Refuse names that do not fit the function, before any point is computed."""
    for name in names(points):
        if name in fixed:
            raise ParameterError(f"{name} is in both points and fixed. Remove it from one.")
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # some compiled functions have no signature
        return
    if all(p.kind is not p.VAR_KEYWORD for p in parameters.values()):
        checks.known_names("function", [*names(points), *fixed], parameters)
    for keys in dict.fromkeys(map(tuple, points)):
        checks.callable_with("function", function, **dict.fromkeys(keys), **fixed)


def _axis(name: str, values: object) -> Collection[object]:
    listed = isinstance(values, Sequence) and not isinstance(values, str | bytes)
    if not (listed or (hasattr(values, "tolist") and np.ndim(cast(ArrayLike, values)) > 0)):
        raise ParameterError(
            f"{name} is {checks.show(values)}, but must be a list of values. Put a single value "
            "in brackets."
        )
    axis = cast(Collection[object], values)
    if _length(axis) == 0:
        raise ParameterError(f"{name} is empty, so the grid has no points. Give it a value.")
    return axis


def _length(values: Collection[object]) -> int:
    if isinstance(values, range) and values:  # len() overflows on a huge one
        return (values[-1] - values[0]) // values.step + 1
    return len(values)


def _check_size(name: str, size: int) -> None:
    if not 0 < size <= MOST_POINTS:
        remedy = "Use fewer values, or several sweeps." if size else "Give at least one."
        raise ParameterError(
            f"{name} has {size:,} points, but must have from 1 to {MOST_POINTS:,}. {remedy}"
        )
