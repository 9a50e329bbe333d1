"""What any equilibrium under aggregate risk holds, however its dates were cleared."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.cross_section import Part
from hetmacro.engine.groups import Group
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.solved import AtConstantPrices, SolvedTypes
from hetmacro.engine.value import Anchor
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.risk.accuracy import Measures
from hetmacro.markets.risk.history import History
from hetmacro.shocks.ar1 import AR1
from hetmacro.shocks.markov import MarkovChain


@dataclass(frozen=True, eq=False)
class SamplesRecord:
    """Several runs of one economy."""

    histories: Sequence[History]


class Design(NamedTuple):
    """The samples that are wanted."""

    samples: int
    periods: int  # that each keeps
    discard: int  # the periods before those
    first_states: list[int]  # taken in turn; drawn if there are none
    paths: list[Array]  # likewise
    seed: int

    def states(
        self, number: int, cycle: MarkovChain, chances: Array, rng: np.random.Generator
    ) -> Array:
        """Return one sample's Markov states. A first one that is drawn has these `chances`."""
        if self.first_states:
            first = self.first_states[number % len(self.first_states)]
        else:
            first = int(rng.choice(len(cycle), p=chances))
        stream = int(rng.integers(2**62))
        if self.paths:
            return self.paths[number]
        return np.asarray(cycle.simulate(self.discard + self.periods, seed=stream, start=first))


class Valued(NamedTuple):
    """One type at one date, with what fixes the level of its value."""

    part: Part
    wealth: Array  # (age or 1, K): the grid of its cells
    anchor: Anchor


class AtRest(NamedTuple):
    """The households without aggregate risk, and their policies on the grids used with it."""

    people: SteadyPopulation
    records: list[AtConstantPrices]


class RiskRecord(History):
    """An equilibrium under aggregate risk. `CycleEquilibrium` says what each field is."""

    rule: Rule
    iterations: int
    residual: float
    wealth_drift: float
    options: Mapping[str, object]

    @property
    @abstractmethod
    def accuracy(self) -> Measures:
        """That of its rule."""

    @property
    @abstractmethod
    def market(self) -> object:
        """What was solved."""

    @property
    @abstractmethod
    def solved(self) -> SolvedTypes:
        """The households' policies."""

    @property
    @abstractmethod
    def chains(self) -> Mapping[str, MarkovChain]:
        """The independent chains of which `cycle` is the product, by name."""

    @property
    def processes(self) -> Mapping[str, AR1]:
        """Any continuous shocks, by name."""
        return {}

    @abstractmethod
    def samples(self, design: Design, start: str | float | Group) -> SamplesRecord:
        """Return further runs, as `CycleEquilibrium.samples` describes them."""

    @abstractmethod
    def stored(self) -> tuple[Array, Array]:
        """Return the points after the burn-in from which runs can start, and their states."""

    @abstractmethod
    def branches(self, starts: Array, states: Array, innovations: Array) -> dict[str, Array]:
        """Return the variables (run, date) of runs from `stored` points, along these shocks."""

    @abstractmethod
    def at_rest(self) -> AtRest:
        """Return the steady state that welfare is compared with, if it can be."""

    @abstractmethod
    def valued(self, dates: Iterable[int]) -> Iterator[list[Valued]]:
        """Yield each type at each date."""

    def past_shocks(self, dates: Array) -> Array:
        """Return each process and summaries of past shocks, (date, ·), whose true mean is 0."""
        return np.zeros((dates.size, 0))

    @abstractmethod
    def on_nodes(self, dates: Array) -> tuple[Array, Array]:
        """Return the weights (date, node) of some dates, and the chances (node, node) of moving."""
