"""The same search from several first guesses, as a sweep."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.display import record_of
from hetmacro.errors import ConvergenceError, InfeasibleError, ParameterError
from hetmacro.estimation.problem import Problem
from hetmacro.estimation.restrictions import JTest
from hetmacro.estimation.result import Estimate, EstimateRecord
from hetmacro.sweeps.points import Points, expand
from hetmacro.sweeps.sweep import sweep

if TYPE_CHECKING:
    import pandas as pd

OPTIONS = ("workers", "client", "store", "retry", "from_version", "progress")


def guesses(problem: Problem, starts: Points) -> list[dict[str, float]]:
    """Return the first guess and then `starts`, each completed from the first guess."""
    found = [problem.named(problem.start)]
    for i, start in enumerate(expand("starts", starts)):
        checks.known_names("free", start, problem.names)
        given = {name: checks.number(f"starts[{i}][{name!r}]", x) for name, x in start.items()}
        found.append(found[0] | given)
    return found


def best(
    search: Callable[..., Estimate],
    problem: Problem,
    starts: list[dict[str, float]],
    options: Mapping[str, Any],
    arguments: Mapping[str, object],
) -> EstimateRecord:
    """Return the data of the best estimate that `search` finds from any of `starts`.

    Only numbers come back from a sweep, so the model is solved once more at that estimate.
    """
    checks.instance("sweep", options, Mapping)
    checks.known_names("sweep", options, OPTIONS)
    points = [{"start": tuple(start.items())} for start in starts]
    table = sweep(_numbers, points, fixed={"search": search, **arguments}, **options)
    if table.error.notna().all():
        raise _failure(table.error)
    row = table.loc[table.distance.idxmin()]
    names = problem.names

    def taken(prefix: str) -> Array:
        return row[[name for name in table if name.startswith(f"{prefix}.")]].to_numpy(float)

    covariance = taken("covariance").reshape(len(names), -1) if "covariance.0" in table else None
    tested = not np.isnan(row.get("j_test", np.nan))
    test = JTest(float(row.j_test), int(row.degrees_of_freedom)) if tested else None
    trial = problem.evaluate(taken("estimate"))
    columns = {f"start.{name}": [start[name] for start in starts] for name in names}
    shown = [*(f"estimate.{name}" for name in names), "distance", "evaluations"]
    columns |= {name: table[name].astype(float).tolist() for name in shown}
    return replace(
        problem.record(trial, taken("moment"), float(row.distance), covariance),
        evaluations=int(table.evaluations.sum()) + 1,
        j_test=test,
        starts=columns | {"error": table.error.tolist()},
    )


# The stores of sweeps hold a digest of this function's name, so keep it.
def _numbers(
    start: tuple[tuple[str, float], ...], search: Callable[..., Estimate], **arguments: object
) -> dict[str, float]:
    found = record_of(search(free=dict(start), **arguments))
    covariance = () if found.covariance is None else found.covariance.ravel()
    test = found.j_test
    return {
        **(
            {"j_test": test.statistic, "degrees_of_freedom": test.degrees_of_freedom}
            if test
            else {}
        ),
        **{f"estimate.{name}": x for name, x in found.parameters.items()},
        **{f"moment.{i}": x for i, x in enumerate(found.fitted)},
        **{f"covariance.{i}": x for i, x in enumerate(covariance)},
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
