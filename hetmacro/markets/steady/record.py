"""A stationary equilibrium, as data."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from hetmacro.arrays import Array
from hetmacro.engine.solved import SolvedTypes
from hetmacro.markets.equations import MarketHooks, clearing_rate

AGGREGATES = ("r", "w", "K", "A", "L", "Y", "C", "I", "outside_income")


@dataclass(frozen=True, eq=False)
class EquilibriumRecord:
    """All that a stationary equilibrium holds.

    Attributes
    ----------
    market : Market
    households : SolvedTypes
        They are at the equilibrium's prices.
    values : dict
        The variables, in the order in which they are reported.
    equations : dict, optional
        What the hooks of a user's market gave when the equilibrium was saved, as
        `steady_equations` returns it. Only one that was loaded has this.
    """

    market: MarketHooks
    households: SolvedTypes
    values: Mapping[str, float]
    equations: Mapping[str, float] | None = None

    def kept(self, asked: Sequence[Hashable], find: Callable[[], Array]) -> list[Array]:
        """Return its households' Jacobians of some totals, unless they are among the last found."""
        known = _JACOBIANS.get(self, {})
        if not known.keys() >= set(asked):
            matrices = find()
            matrices.flags.writeable = False
            known = _JACOBIANS[self] = dict(zip(asked, matrices, strict=True))
        return [known[total] for total in asked]


def steady_values(steady: EquilibriumRecord) -> dict[str, float]:
    """Return an equilibrium's variables, and any interest rate that it reports only as `r`."""
    rate = clearing_rate(steady.market)
    unreported = {} if rate is None else {rate.unknown: steady.values["r"]}
    return {**unreported, **steady.values}


_JACOBIANS: WeakKeyDictionary[EquilibriumRecord, dict[Hashable, Array]] = WeakKeyDictionary()
