"""The steady state of a market whose parameters differ a little from those of a solved one."""

from contextlib import suppress

import numpy as np

from hetmacro import fineness
from hetmacro.errors import HetmacroError
from hetmacro.markets.equations import MarketHooks
from hetmacro.markets.parts.people import problems_of
from hetmacro.markets.steady.newton import Newton
from hetmacro.markets.steady.record import EquilibriumRecord, steady_values
from hetmacro.markets.steady.solve import solve_steady

TOLERANCE = 1e-8
MAX_ITERATIONS = 100
FAR = 0.25  # the relative change in households' assets for which their old grids no longer serve


def solve_nearby(market: MarketHooks, near: EquilibriumRecord) -> EquilibriumRecord:
    """Find a steady state from the answers of another, and on its grids while they serve.

    On fixed grids the answer is smooth in the parameters, as a search needs.
    """
    limits = fineness.convergence(TOLERANCE, MAX_ITERATIONS)
    if all(problem.traits.second is None for problem in problems_of(market.agents)):
        with suppress(HetmacroError):
            if (found := _on_old_grids(market, near, *limits)) is not None:
                return found
    return solve_steady(market, *limits)


def _on_old_grids(
    market: MarketHooks, near: EquilibriumRecord, tolerance: float, max_iterations: int
) -> EquilibriumRecord | None:
    old = [record for _, record in near.households.steady("").values()]
    search = Newton(market, steady_values(near))
    households = search.trial.households
    if search.trial.riskless or len(households) != len(old):
        return None
    for household, record in zip(households, old, strict=True):
        if not household.resume(record):
            return None
    search.clear(tolerance, max_iterations)
    found = search.record()
    before = near.values
    size = abs(before["A"]) + abs(before["C"])
    moved = np.abs([found.values[name] - before[name] for name in ("A", "C")]).max() / size
    return None if moved > FAR or any(own.too_short() for own in households) else found
