"""A function over many points, as one table."""

import copy
import os
import random
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.sweeps.points import Point, check_call, describe, expand
from hetmacro.sweeps.table import Outcome, assemble, failure, flatten

if TYPE_CHECKING:
    import pandas as pd

MOST_WORKERS = 1024


@checks.keywords
def sweep(
    function: Callable[..., Any],
    points: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    retry: bool = False,
    progress: bool = True,
) -> "pd.DataFrame":
    """Call a function at many points in parallel, and return the results as one table.

    A point that raises an exception, or ends its worker, is recorded with its error.

    Parameters
    ----------
    function : callable
        Takes a point as keywords. Returns a number, a dict, a Series, a DataFrame or a result
        with a ``to_frame`` method.
    points : dict of lists, list of dicts, or DataFrame
        A dict is a grid of all combinations, in which the last name changes fastest.
    fixed : dict, optional
        Further keywords for `function`, the same at every point. They are not in the table.
    workers : int, optional
        How many local processes to use; 1 stays in this process. By default the sweep runs on the
        active Dask client if there is one, and otherwise on every core.
    client : distributed.Client or str, optional
        A Dask client, or the address of a scheduler.
    store : str or path, optional
        A file that keeps each point as it finishes. Points that it holds are not computed again.
    retry : bool
        Whether to compute again the points that are stored with an error.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    DataFrame
        The parameters, the results and an ``error`` column, in the order of `points`.

    Raises
    ------
    FileError
        If `store` is of another function or other settings, or is not a sound store.
    """
    # These load SQLite and multiprocessing, which `import hetmacro` has no use for.
    from hetmacro.sweeps import cluster, fingerprint, local, worker
    from hetmacro.sweeps.display import Display
    from hetmacro.sweeps.store import Store

    _check(function, fixed, workers, client, store)
    checks.instance("retry", retry, bool)
    checks.instance("progress", progress, bool)
    nested = worker.is_nested()
    if client is not None and not nested:
        cluster.check_client(client)
    listed, fixed = expand("points", points), dict(fixed or {})
    check_call(function, listed, fixed)

    outcomes: dict[int, Outcome] = {}
    with ExitStack() as stack:
        if store is not None:
            settings = fingerprint.settings(function, fixed)
            keys = [fingerprint.key(point) for point in listed]
            kept = stack.enter_context(closing(Store(store, settings)))
            found = {key: x for key, x in kept.read().items() if not (retry and x.error)}
            outcomes = {i: found[key] for i, key in enumerate(keys) if key in found}
            if len(outcomes) < len(listed):
                kept.check_writable()
        failed = sum(outcome.error is not None for outcome in outcomes.values())
        display = Display(len(listed), len(outcomes), failed, progress and not nested)
        stack.enter_context(display)

        def finish(index: int, result: Outcome | worker.WorkerDied) -> None:
            outcome = outcomes[index] = result if isinstance(result, Outcome) else failure(result)
            if store is not None:
                kept.add(keys[index], describe(listed[index]), outcome)
            display.advance(outcome.error is not None)

        task = partial(_evaluate, function, fixed)
        if missing := {i: point for i, point in enumerate(listed) if i not in outcomes}:
            if nested or workers == 1:
                local.in_turn(task, missing, finish)
            elif workers is None and (client := client or cluster.active_client()):
                cluster.on_cluster(task, missing, finish, client, display.notice)
            else:
                local.on_processes(task, missing, finish, workers)
    return assemble(listed, [outcomes[i] for i in range(len(listed))])


def _evaluate(function: Callable[..., Any], fixed: Point, point: Point) -> Outcome:
    try:
        return Outcome(flatten(function(**_fresh(point | fixed))))
    except (Exception, SystemExit) as error:
        return failure(error)


def _fresh(value: Any) -> Any:
    """Copy what a call could change for the next. On a worker, unpickling does the same."""
    if type(value) is dict:
        return {key: _fresh(x) for key, x in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_fresh, value))
    if isinstance(value, np.ndarray):
        return value.copy("K") if value.flags.writeable else value
    pandas = sys.modules.get("pandas")
    tables = (pandas.Series, pandas.DataFrame) if pandas else ()
    generators = np.random.Generator, np.random.RandomState, random.Random
    return copy.deepcopy(value) if type(value) in (set, *tables, *generators) else value


def _check(function: Any, fixed: Any, workers: Any, client: Any, store: Any) -> None:
    if not callable(function):
        raise ParameterError(
            f"function is {checks.show(function)}, but must be a function that takes a point as "
            "keywords."
        )
    if fixed is not None:
        checks.instance("fixed", fixed, dict, Mapping)
        checks.labels("The list of names in fixed", list(fixed), len(fixed))
    if workers is not None:
        checks.integer("workers", workers, at_least=1, at_most=MOST_WORKERS)
        if client is not None:
            raise ParameterError(
                f"workers is {workers}, which counts local processes, but client names a cluster. "
                "Leave out one of them."
            )
    if store is not None:
        checks.instance("store", store, str, os.PathLike)
        if "\0" in str(store):
            raise ParameterError(f"store is {checks.show(store)}, but must be the path of a file.")
