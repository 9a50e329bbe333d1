"""The same search from several first guesses, as a sweep."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import read_only
from hetmacro.errors import ConvergenceError, InfeasibleError, ParameterError
from hetmacro.estimation.problem import Problem
from hetmacro.parameters import FrozenMap
from hetmacro.sweeps.points import expand
from hetmacro.sweeps.sweep import sweep

if TYPE_CHECKING:
    import pandas as pd

OPTIONS = ("workers", "client", "store", "retry", "from_version", "progress")


def guesses(problem: Problem, starts: Any) -> list[dict[str, float]]:
    """Return the first guess and then `starts`, each completed from the first guess."""
    found = [dict(zip(problem.names, problem.start.tolist(), strict=True))]
    for i, start in enumerate(expand("starts", starts)):
        checks.known_names("free", start, problem.names)
        given = {name: checks.number(f"starts[{i}][{name!r}]", x) for name, x in start.items()}
        found.append(found[0] | given)
    return found


def best(
    search: Callable[..., Any],
    problem: Problem,
    starts: list[dict[str, float]],
    options: Mapping[str, Any],
    arguments: dict[str, Any],
) -> dict[str, Any]:
    """Return the attributes of the best estimate that `search` finds from any of `starts`.

    Only numbers come back from a sweep, so the model is solved once more at that estimate.
    """
    checks.instance("sweep", options, Mapping)
    checks.known_names("sweep", options, OPTIONS)
    points = [{"start": tuple(start.items())} for start in starts]
    table = sweep(_numbers, points, fixed={"search": search, **arguments}, **options)
    if table.error.notna().all():
        raise _failure(table.error)
    row, names = table.loc[table.distance.idxmin()], problem.names

    def taken(prefix: str) -> Any:
        return row[[name for name in table if name.startswith(f"{prefix}.")]].to_numpy(float)

    def named(values: Any) -> FrozenMap[float]:
        return FrozenMap(dict(zip(names, values.tolist(), strict=True)))

    spread = taken("covariance").reshape(len(names), -1) if "covariance.0" in table else None
    point = problem.evaluate(taken("estimate"))
    columns = {f"start.{name}": [start[name] for start in starts] for name in names}
    shown = [*(f"estimate.{name}" for name in names), "distance", "evaluations"]
    columns |= {name: table[name].astype(float).tolist() for name in shown}
    return {
        "parameters": named(point.x),
        "standard_errors": None if spread is None else named(np.sqrt(spread.diagonal())),
        "covariance": None if spread is None else read_only(spread),
        "distance": float(row.distance),
        "model": point.model,
        "result": point.result,
        "evaluations": int(table.evaluations.sum()) + 1,
        "_fit": dict(
            zip(problem.labels, zip(problem.values, taken("moment"), strict=True), strict=True)
        ),
        "_starts": columns | {"error": table.error.tolist()},
    }


def _numbers(start: Any, search: Callable[..., Any], **arguments: Any) -> dict[str, float]:
    found = search(free=dict(start), **arguments)
    spread = () if found.covariance is None else found.covariance.ravel()
    return {
        **{f"estimate.{name}": x for name, x in found.parameters.items()},
        **{f"moment.{i}": x for i, (_, x) in enumerate(found._fit.values())},
        **{f"covariance.{i}": x for i, x in enumerate(spread)},
        "distance": found.distance,
        "evaluations": found.evaluations,
    }


def _failure(errors: "pd.Series") -> Exception:
    kind, _, reason = errors.iloc[0].partition(": ")
    known = {x.__name__: x for x in (ConvergenceError, InfeasibleError, ParameterError)}
    known["Exhausted"] = ConvergenceError
    return known.get(kind, ParameterError)(
        f"The search failed from all {len(errors)} starts. From the first guess: "
        f"{reason if kind in known else errors.iloc[0]}"
    )
