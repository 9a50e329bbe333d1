"""A function over many points, as one table."""

import copy
import os
import random
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hetmacro import checks, version
from hetmacro.errors import FileError, ParameterError
from hetmacro.sweeps.descriptions import describe
from hetmacro.sweeps.points import Point, Points, check_call, expand
from hetmacro.sweeps.table import Outcome, assemble, failure, flatten

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

MOST_WORKERS = 1024


@checks.keywords
def sweep(
    function: Callable[..., object],
    points: Points,
    *,
    fixed: Mapping[str, object] | None = None,
    workers: int | None = None,
    client: "Client | str | None" = None,
    store: str | os.PathLike[str] | None = None,
    retry: bool = False,
    from_version: str | None = None,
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
    from_version : str, optional
        The version of hetmacro that made `store`, such as "0.1.0", to resume it under this one.
        The table then mixes the results of the two versions, which could differ.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    DataFrame
        The parameters, the results and an ``error`` column, in the order of `points`.

    Raises
    ------
    FileError
        If `store` is of another function, other settings or another version, or is not a sound
        store.
    """
    # These load SQLite and multiprocessing, which `import hetmacro` has no use for.
    from hetmacro.sweeps import cluster, fingerprint, local, worker
    from hetmacro.sweeps.display import Display
    from hetmacro.sweeps.store import Store

    _check(function, fixed, workers, client, store)
    _check_version(from_version, store)
    checks.instance("retry", retry, bool)
    checks.instance("progress", progress, bool)
    nested = worker.is_nested()
    if client is not None and not nested:
        cluster.check_client(client)
    listed = expand("points", points)
    fixed = dict(fixed or {})
    check_call(function, listed, fixed)

    outcomes: dict[int, Outcome] = {}
    with ExitStack() as stack:
        if store is not None:
            settings = fingerprint.settings(function, fixed, from_version)
            keys = [fingerprint.key(point, from_version) for point in listed]
            kept = stack.enter_context(closing(Store(store, settings)))
            stored = kept.read()
            if not stored and from_version not in (None, version.__version__):
                raise FileError(
                    f"{kept.path} holds no points, so there are none of hetmacro {from_version} "
                    "to resume. Check the path, or leave out from_version."
                )
            found = {key: x for key, x in stored.items() if not (retry and x.error)}
            outcomes = {i: found[key] for i, key in enumerate(keys) if key in found}
            if len(outcomes) < len(listed):
                kept.check_writable()
        failed = sum(outcome.error is not None for outcome in outcomes.values())
        display = Display(len(listed), len(outcomes), failed, progress and not nested)
        stack.enter_context(display)

        def finish(index: int, result: Outcome | worker.WorkerDied) -> None:
            outcome = result if isinstance(result, Outcome) else failure(result)
            outcomes[index] = outcome
            if store is not None:
                kept.add(keys[index], describe(listed[index]), outcome)
            display.advance(outcome.error is not None)

        task = partial(_evaluate, function, fixed)
        missing = {i: point for i, point in enumerate(listed) if i not in outcomes}
        if missing:
            if client is None and workers is None and not nested:
                client = cluster.active_client()
            if nested or workers == 1:
                local.in_turn(task, missing, finish)
            elif client is not None:
                cluster.on_cluster(task, missing, finish, client, display.notice)
            else:
                local.on_processes(task, missing, finish, workers)
    return assemble(listed, [outcomes[i] for i in range(len(listed))])


def _evaluate(function: Callable[..., object], fixed: Point, point: Point) -> Outcome:
    try:
        arguments = {name: _fresh(value) for name, value in (point | fixed).items()}
        return Outcome(flatten(function(**arguments)))
    except (Exception, SystemExit) as error:
        return failure(error)


def _fresh(value: object) -> object:
    """Copy what a call could change for the next. On a worker, unpickling does the same."""
    if type(value) is dict:
        return {key: _fresh(x) for key, x in value.items()}
    if type(value) is list or type(value) is tuple:
        return type(value)(map(_fresh, value))
    if isinstance(value, np.ndarray):
        return value.copy("K") if value.flags.writeable else value
    pandas = sys.modules.get("pandas")
    tables = (pandas.Series, pandas.DataFrame) if pandas else ()
    generators = np.random.Generator, np.random.RandomState, random.Random
    return copy.deepcopy(value) if type(value) in (set, *tables, *generators) else value


def _check(
    function: object,
    fixed: Mapping[str, object] | None,
    workers: object,
    client: object,
    store: object,
) -> None:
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


def _check_version(from_version: object, store: object) -> None:
    if from_version is None:
        return
    if not isinstance(from_version, str) or not from_version.strip():
        raise ParameterError(
            f"from_version is {checks.show(from_version)}, but must be the version of hetmacro "
            "that made the store, as text such as '0.1.0'."
        )
    if store is None:
        raise ParameterError(f"from_version is {from_version!r}, but has no use without store.")
