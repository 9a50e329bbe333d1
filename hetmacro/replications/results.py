"""What the replications read of hetmacro's results. All of it is in docs/reference.md."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol

import hetmacro as hm

if TYPE_CHECKING:
    import pandas as pd


class CycleEquilibrium(Protocol):
    """What `KrusellSmithMarket.solve` returns."""

    market: hm.KrusellSmithMarket
    rule: hm.Rule
    accuracy: Any
    solution: Any  # of one type, or of a population

    @property
    def history(self) -> "pd.DataFrame":
        """The aggregates at each date."""

    @property
    def track(self) -> "Callable[..., pd.DataFrame]":
        """Gives statistics of the distribution at many dates."""

    def distribution_at(self, date: int) -> hm.Distribution:
        """Return the cross-section at a date."""

    def inequality(self) -> "pd.DataFrame":
        """Return measures of the inequality of wealth at many dates."""


class Samples(Protocol):
    """What the `samples` of an equilibrium under aggregate risk returns."""

    def inequality_table(self, *, wealth: hm.ImposedWealth | None) -> "pd.DataFrame":
        """Return mean Ginis and shares."""

    def cycle_table(self, *, wealth: hm.ImposedWealth | None) -> "pd.DataFrame":
        """Return volatilities and correlations."""


class PopulationSolution(Protocol):
    """What `Population.solve` returns."""

    population: hm.Population

    def __iter__(self) -> Iterator[hm.Solution]: ...

    def distribution(self, *, age: float | None = None) -> hm.Distribution:
        """Return the cross-section of all ages, or of one."""
