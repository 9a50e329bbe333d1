"""A run's aggregates and cross-sections, after its burn-in."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.engine.cross_section import Part
from hetmacro.errors import ParameterError
from hetmacro.shocks.markov import MarkovChain, labels_of

MAIN = ("K", "L", "Y", "C", "I", "r", "w")  # the variables of a summary


class History(ABC):
    """The `dates` of a run that are reported, and its variables there as `columns`.

    Attributes
    ----------
    unsettled : float
        How far wealth drifts over the path, if that calls for a warning.
    excess : float
        The lottery's share in the variance of wealth, if that does.
    """

    dates: range
    seed: int
    columns: dict[str, Array]
    unsettled: float
    excess: float

    @property
    @abstractmethod
    def states(self) -> Array:
        """The Markov state at each date of the whole path."""

    @property
    @abstractmethod
    def cycle(self) -> MarkovChain:
        """Their chain."""

    @property
    @abstractmethod
    def year(self) -> int:
        """The number of periods in a year."""

    @property
    @abstractmethod
    def affordable(self) -> int:
        """The number of dates whose cross-sections can be held at once."""

    @abstractmethod
    def parts(self, dates: Iterable[int]) -> Iterator[list[Part]]:
        """Yield the cross-section of each type, at each date."""

    @property
    def main(self) -> list[str]:
        """The columns that a summary shows. A plot shows the first."""
        return list(MAIN)

    @property
    def efficiency(self) -> Array:
        """The cumulative effect of permanent aggregate shocks, at each of the dates."""
        return np.ones(len(self.dates))

    @property
    def employment(self) -> Array | None:
        """The share of households who are in work, if all types have one."""
        return None

    def spaced(self, every: int | None, count: int = 200) -> range:
        """Return dates that are `every` apart, or by default about `count` of them."""
        if every is None:
            every = max(len(self.dates) // count, 1)
        return self.dates[:: checks.integer("every", every, at_least=1)]

    def first_dates(self) -> range:
        """Return the first date of each whole year."""
        length = self.year
        dates = self.dates
        if len(dates) < length:
            raise ParameterError(f"There are {len(dates)} dates, which is less than a year.")
        return dates[: len(dates) // length * length : length]


class AtDate(NamedTuple):
    """The source of one type's cross-section at one date of a run."""

    history: History
    date: int
    which: int


def whole_year(periods: float) -> int:
    """Return a market's `periods_per_year`, if yearly figures can be made of it."""
    if periods % 1:
        raise ParameterError(f"periods_per_year is {periods}, but yearly figures need an integer.")
    return int(periods)


def require_visits(cycle: MarkovChain, states: Array, terms: int) -> None:
    """Refuse a path on which some state's regression would rest on a handful of dates."""
    visits = np.bincount(states, minlength=len(cycle))
    needed = 10 * terms
    if visits.min() < needed:
        raise ParameterError(
            f"The path hardly visits the aggregate state {labels_of(cycle)[visits.argmin()]!r}: "
            f"{visits.min()} times after burn_in, and its rule needs at least {needed}. Raise "
            "periods, or pass a path with states=."
        )
