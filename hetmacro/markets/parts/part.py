"""What a government, pensions and estates have in common: an unknown, and a budget."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from hetmacro.arrays import Numbers
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.markets.timing import Variables

AGENTS = "agents."  # an input with this prefix is a parameter of the households

Values = dict[str, Numbers]
Mean = Callable[[str], Numbers]  # a total of the households, by the name of a variable or a column


class MarketPrices(NamedTuple):
    """All that follows from a market's unknowns before households act.

    Attributes
    ----------
    values : dict
        The market's variables so far, with `r` and `w` before tax.
    inputs : dict
        What households take as given: prices after tax, and any parameters that the market sets.
    """

    values: Values
    inputs: Values


class Institutions(Protocol):
    """What parts read off a market."""

    @property
    def agents(self) -> Any:  # noqa: ANN401
        """The households."""

    @property
    def government(self) -> Any:  # noqa: ANN401
        """The government, if there is one."""


class Part(Protocol):
    """An institution that adds one unknown and one condition to any market.

    Attributes
    ----------
    unknown, condition : str
        Their names.
    guess : float
        A guess at the steady value of the unknown.
    """

    unknown: str
    condition: str
    guess: float

    def given(self, market: Institutions) -> Values:
        """Return the variables that it adds and that do not adjust, as a market now has them."""
        return {}

    def inputs(self, prices: MarketPrices) -> Values:
        """Return what households take as given, once this part has taxed or paid them."""

    def budget(self, x: Variables, inputs: Values, mean: Mean) -> Numbers:
        """Return the gap in its budget, which must be zero at every date."""


def with_payment(inputs: Values, amount: Numbers) -> Values:
    """Return the inputs with an amount paid to everybody, per unit of permanent income."""
    return inputs | {LUMP_SUM: inputs.get(LUMP_SUM, 0.0) + amount}
