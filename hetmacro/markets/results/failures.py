"""What a solver had reached when it failed, in the form that users know."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hetmacro.errors import ConvergenceError
from hetmacro.markets.paths.record import PathRecord
from hetmacro.markets.steady.record import EquilibriumRecord


@contextmanager
def failures_as_results(equilibrium: Callable[[EquilibriumRecord], object]) -> Iterator[None]:
    """Turn the record in a `ConvergenceError` into an `equilibrium`, or into a table by date."""
    try:
        yield
    except ConvergenceError as error:
        if isinstance(error.reached, EquilibriumRecord):
            error.reached = equilibrium(error.reached)
        elif isinstance(error.reached, PathRecord):
            from hetmacro.results.transition import by_date

            error.reached = by_date(error.reached.variables)
        raise
