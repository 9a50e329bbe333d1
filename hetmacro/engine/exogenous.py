"""What happens to a household whatever it does, as data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers
from hetmacro.cached import cached_property
from hetmacro.engine.batch import rows
from hetmacro.errors import ParameterError
from hetmacro.namespace import State
from hetmacro.shocks.discrete import Support, support
from hetmacro.shocks.employment import Employment


def _certain() -> Array:
    return np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Risks:
    """The shocks without memory that arrive as a period starts, with a row per age or one for all.

    A short row repeats its last entry, with no chance. What speaks of the long run is for an
    infinite horizon.
    """

    survival: Array  # (B,): the chance of having lived to see this period
    growth: Array = field(default_factory=_certain)  # (B, G): factors on permanent income
    growth_chances: Array = field(default_factory=_certain)
    transitory: Array = field(default_factory=_certain)  # (B, T): chances
    columns: Mapping[str, Array] = field(default_factory=dict)  # each (B, T), for hooks to read
    facts: Mapping[str, Array] = field(default_factory=dict)  # each (B,), such as the age
    trend: float = 1.0  # the growth that newborns share
    shares: Array | None = None  # (B, P): those of the Markov states, if they change with age
    # If survival is by state, `survival` is its mean, and there are also:
    odds: Array | None = None  # (B, P): the chance in each state that is left, over that mean
    slowest: float | None = None  # the survival of a cohort that has lived for very long

    def select(self, at: slice) -> Self:
        """Return the risks of some members."""
        return replace(
            self,
            survival=rows(self.survival, at),
            growth=rows(self.growth, at),
            growth_chances=rows(self.growth_chances, at),
            transitory=rows(self.transitory, at),
            columns={name: rows(table, at) for name, table in self.columns.items()},
            facts={name: rows(table, at) for name, table in self.facts.items()},
            shares=None if self.shares is None else rows(self.shares, at),
            odds=None if self.odds is None else rows(self.odds, at),
        )

    @property
    def lasting(self) -> float:
        """The share of a cohort that lives on for another period, in the long run."""
        return float(self.survival[0]) if self.slowest is None else self.slowest

    @cached_property
    def mortal(self) -> bool:
        """Whether anybody dies by chance."""
        return bool(self.survival.min() < 1)

    @cached_property
    def grows(self) -> bool:
        """Whether permanent income can change."""
        return bool((self.growth != 1).any())

    @property
    def random_growth(self) -> bool:
        """Whether that change is uncertain."""
        return bool(np.ptp(self.growth, axis=1).max() > 0)

    @property
    def spreads(self) -> bool:
        """Whether permanent income can part from its trend."""
        return bool((self.growth != self.trend).any())

    def mean_growth(self, power: complex = 1.0) -> Numbers:
        """Return the long-run mean of ``(growth / trend)**power``."""
        return self.growth_chances[0] @ (self.growth[0] / self.trend) ** power

    def passed_on(self, power: complex) -> Numbers:
        """Return the share of a mass, weighted by income to `power`, that survivors pass on.

        Without death, the mass is scaled so as to keep its size.
        """
        return self.lasting * self.mean_growth(power) if self.mortal else 1.0

    def mean_income(self, power: complex = 1.0) -> Numbers:
        """Return the long-run mean of permanent income to `power`, where that is finite."""
        return (1 - self.lasting) / (1 - self.passed_on(power)) if self.mortal else 1.0


class Vitals(NamedTuple):
    """Deaths and births, where they depend on the Markov state or set it."""

    survival: Array  # (B,): the mean chance of having lived to see each member
    chances: Array  # (B, P): that chance, by the state that is left
    heirs: Array  # (P, P'): the shares of one who replaces a household that died in a state
    born: Array  # (P,): the shares of all newborns
    by_age: Array | None = None  # (B, P): the shares at each age of a life cycle

    @property
    def varies(self) -> bool:
        """Whether a household's state bears on its death, or on its heir."""
        return bool(np.ptp(self.chances, axis=1).any() or np.ptp(self.heirs, axis=0).any())


@dataclass(frozen=True, eq=False)
class MarkovStates:
    """The product of a household's chains, in each of Z aggregate states.

    Employment, if there is any, is the factor that changes fastest.
    """

    transition: Array  # (Z, Z', P, P')
    shares: Array  # (Z, P)
    columns: Mapping[str, Array]  # each (Z, P), for hooks to read
    factors: Mapping[str, tuple[str, ...]]  # the names of each chain's states
    transitions: Mapping[str, Array]  # each chain's own; that of employment has the axes (Z, Z')
    jobs: Employment | None = None
    unemployment: Array | None = None  # (Z,): on a transition, the current rate
    vitals: Vitals | None = None

    def __len__(self) -> int:
        return self.shares.shape[1]

    @property
    def born(self) -> Array:
        """The shares (Z, P) among newborns."""
        return self.shares if self.vitals is None else self.vitals.born[None]

    @property
    def labels(self) -> list[str]:
        """A name for each state."""
        return [", ".join(parts) for parts in product(*self.factors.values())]

    def place_in(self, chain: str) -> Array:
        """Return the number, within one chain, of each state (P,)."""
        sizes = [len(labels) for labels in self.factors.values()]
        return np.unravel_index(np.arange(len(self)), sizes)[list(self.factors).index(chain)]

    def in_shares(self, mass: Array, z: int) -> Array:
        """Return a mass (P, n) that sums to one, with the shares of aggregate state `z`.

        Households in states that are too common move to those too rare, and keep their assets.
        With a choice, the mass has several rows in each state, and only employment is given.
        """
        mass = mass / mass.sum()
        if len(mass) > len(self):
            return self._in_employment(mass, z)
        totals = mass.sum(axis=1, keepdims=True)
        wanted = self.shares[z, :, None]
        staying = mass * np.minimum(totals, wanted) / totals.clip(1e-300)
        room = (wanted - totals).clip(0)
        moved = room / max(room.sum(), 1e-300) * (mass - staying).sum(axis=0)
        return staying + moved

    def _in_employment(self, mass: Array, z: int) -> Array:
        if self.unemployment is None:
            return mass
        by_status = mass.reshape(len(self) // 2, 2, -1)
        unemployed = by_status[:, 0].sum()
        missing = self.unemployment[z] - unemployed
        if missing > 0:
            losing = by_status[:, 1] * missing / (1 - unemployed)
        else:
            losing = by_status[:, 0] * missing / max(unemployed, 1e-300)
        return (by_status + np.stack([losing, -losing], axis=1)).reshape(mass.shape)

    def index(self, state: object) -> Array:
        """Return the number of a state that is given by number, by name, or by a dict of these."""
        labels = self.labels
        if state is None and len(labels) > 1:
            raise ParameterError(
                f"There are {len(labels)} states, so state= is needed: a number from 0, or one of "
                f"{checks.show(labels)}."
            )
        if isinstance(state, Mapping):
            checks.known_names("state", state, self.factors)
            number = 0
            for name, names in self.factors.items():
                which = checks.position(f"state[{name!r}]", state.get(name), names)
                number = number * len(names) + which
            return np.array(number)
        if state is None:
            return np.zeros((), int)
        given = np.asarray(state)
        distinct, where = np.unique(given, return_inverse=True)
        numbers = [checks.position("state", item, labels) for item in distinct.tolist()]
        return np.array(numbers, dtype=int)[where].reshape(given.shape)


def is_riskless(states: MarkovStates, risks: Risks) -> bool:
    """Say whether all households of a type with an infinite horizon have the same history."""
    for column in states.columns.values():
        for values, shares in zip(column, states.shares, strict=True):
            if np.ptp(values[shares > 0].astype(float)) > 0:
                return False
    if any(np.ptp(column.astype(float)) > 0 for column in risks.columns.values()):
        return False
    return not (risks.random_growth or risks.mortal)


class Newborns(NamedTuple):
    """What a household starts life with, besides its Markov states."""

    assets: Support = support(0.0)  # per unit of permanent income
    income: Support = support(1.0)
    income_sd: float = 0.0  # of the log of a further lognormal factor on it, with mean one
    stock: Support | None = None  # any second state, unless that is permanent income

    def income_moments(self, powers: Array) -> Array:
        """Return the mean of their permanent income to each power."""
        lognormal = np.exp(powers * (powers - 1) * self.income_sd**2 / 2)
        return self.income.chances @ self.income.values[:, None] ** powers * lognormal


@dataclass(frozen=True, eq=False)
class Lifetime:
    """The ages of a finite life."""

    years: Array  # the age of each period
    periods_per_year: float
    retired: Array
    heads: Array  # the people at each age, per newborn
    population_growth: float
    pension: Callable[[State], Numbers]  # per unit of the wage

    @property
    def people_per_newborn(self) -> float:
        """The size of the population over that of its newest cohort."""
        return float(self.heads.sum())

    def period_at(self, age: object) -> int:
        """Return the number of the period at an age in years."""
        if age is None and self.years.size == 1:
            return 0
        gaps = np.abs(self.years - (np.inf if age is None else checks.number("age", age)))
        if gaps.min() > 1e-6:
            raise ParameterError(
                f"age is {age}, but must be one of the ages from {self.years[0]:g} to "
                f"{self.years[-1]:g}, in steps of {1 / self.periods_per_year:g}."
            )
        return int(gaps.argmin())

    def share_at(self, age: float) -> float:
        """Return the share of the population that is of this age, which may be nobody."""
        if np.abs(self.years - age).min() > 1e-6:
            return 0.0
        return self.heads[self.period_at(age)] / self.people_per_newborn


class Outlook(NamedTuple):
    """How the members of a batch under aggregate risk are reached from the period before.

    Members are X' nodes in each of Z' aggregate states, and those before are X in each of Z.
    """

    states: Array  # (Z' × X',): the aggregate state of each member
    growth: Array  # by aggregate state: permanent growth of everybody's income on arrival
    states_before: Array  # (Z,)
    weights: Array  # (Z, X, Z' × X'): the chance of a state times the weight of a node

    @classmethod
    def unforeseen(cls, states: Array, growth: Array) -> "Outlook":
        """Return the outlook of members that nobody looks ahead to."""
        return cls(states, growth, np.zeros(0, int), np.zeros((0, 1, states.size)))
