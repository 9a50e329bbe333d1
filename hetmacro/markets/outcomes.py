"""A market's `outcomes`, which may read prices and parameters beside a household's columns.

Whatever they read becomes a price that households face, so every method sees it move.
"""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from hetmacro import names
from hetmacro.agents.compile.states import RESERVED
from hetmacro.arrays import Array, Numbers
from hetmacro.engine import returns
from hetmacro.engine.budget import TOP_UP
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.groups import Outcome
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.totals import Mean
from hetmacro.markets.parts.part import AGENTS, MarketPrices, Values
from hetmacro.markets.parts.people import People, problems_of, types_of
from hetmacro.namespace import Lazy, Namespace, names_in, names_read
from hetmacro.parameters import Parameters, values_of


class _Anything(Mapping[str, Array]):
    """Has some numbers under any name."""

    def __getitem__(self, name: str) -> Array:
        return np.ones(2, int)

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


def further_names(outcomes: Mapping[str, Outcome], people: People) -> frozenset[str]:
    """Return the names that some outcomes read, and that are no state or choice of a household."""
    x = Namespace(_Anything())
    for outcome in filter(callable, outcomes.values()):
        with suppress(Exception), np.errstate(all="ignore"):  # its real call will say what is wrong
            outcome(x)
    read = names_read(x) - {*RESERVED, *returns.COLUMNS, TOP_UP, "retired"}
    for problem in problems_of(people) if read else ():
        second = problem.traits.second
        read -= {*problem.states.columns, *problem.risks.columns, *problem.traits.options.names}
        read -= {*(second.columns if second else ())}
    return read


def _is_numeric(value: object) -> bool:
    return names.is_number(value) or isinstance(value, np.ndarray)


def further_inputs(read: frozenset[str], market: Parameters, prices: MarketPrices) -> Values:
    """Return those names as the market's variables, as its parameters, or as its agents' own."""
    given = values_of(market)
    by_type = [values_of(agent) for agent in types_of(given["agents"])]
    found: Values = {}
    for name in sorted(read - prices.inputs.keys()):
        first, *others = (own.get(name, "") for own in by_type)
        shared = first if all(np.array_equal(first, other) for other in others) else None
        places = prices.values.get(name), given.get(name), prices.inputs.get(AGENTS + name), shared
        if (value := next(filter(_is_numeric, places), None)) is not None:
            found[name] = value
    return found


def _with_prices(of: Callable[[Namespace], object], prices: Mapping[str, Numbers]) -> Outcome:
    def outcome(x: Namespace) -> object:
        return of(Namespace(ChainMap(Lazy(names_in(x), x.__getitem__), prices)))  # type: ignore[arg-type]

    return outcome  # type: ignore[return-value]


class PricedMean(Mean):
    """An outcome that may also read the prices that households face."""

    def values(self, outcomes: Outcomes, name: str) -> Array:
        """Return the outcome of each household, at a permanent income of 1."""
        assert callable(self.of)
        return Mean(_with_prices(self.of, outcomes.budget.prices)).values(outcomes, name)

    def power(self, name: str, cells: CrossSection) -> float:
        """Return its power, which is checked at the prices of the first `cells`."""
        if name not in self._powers:
            assert callable(self.of)
            priced = Mean(_with_prices(self.of, cells.households.period.prices))
            self._powers[name] = priced.power(name, cells)
        return self._powers[name]
