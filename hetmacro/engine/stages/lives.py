"""Death and birth."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.exogenous import Newborns
from hetmacro.engine.moves import Births, rebin
from hetmacro.engine.people import Draws, People, replace_by_newborns
from hetmacro.engine.stage import Choices, Span, Stage, Step
from hetmacro.engine.steps import Factor


@dataclass(frozen=True, eq=False)
class Renew(Stage):
    """Some die, whatever their age, and newborns take their places: ``V(a) = survival × V'(a)``."""

    survival: Array  # (B or 1,)
    shares: Array  # (B or 1, P): of newborns' Markov states
    newborns: Newborns

    def lowest(self, before: Array) -> Array:
        """Return the lowest assets of survivors and newborns."""
        return np.minimum(before, self.newborns.assets.values.min())

    def backward(self, span: Span) -> Step | None:
        """Return the step in which the dead get nothing."""
        if self.survival.min() == 1:
            return None
        return Factor(self.survival[:, None, None, None])

    def _newborn_assets(self, span: Span) -> Array:
        assets = self.newborns.assets
        return rebin(assets.chances[None], assets.values, span.after[0])[0]

    def move(self, choices: Choices, span: Span) -> Births:
        """Return the deaths, and as many births."""
        assets = self._newborn_assets(span)
        return Births(self.survival, 1 - self.survival, self.shares, assets, self.newborns)

    def _dying(self, people: People, random: Draws) -> Array:
        return random.fate(people) >= 1

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Replace those who die."""
        dying = self._dying(people, random)
        replace_by_newborns(people, dying, self.newborns, people.own(self.shares), random)
        people.age[dying] = 0
        people.births[dying] += 1

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Multiply by the chance of surviving."""
        return self.survival[:, None, None, None] * after


@dataclass(frozen=True, eq=False)
class Ageing(Renew):
    """Members are ages: survivors move on to the next, and all at the first age are newborns."""

    population_growth: float
    is_first: Array  # (B,): whether a member is the first age

    def lowest(self, before: Array) -> Array:
        """Return the lowest assets of newborns, and then of survivors."""
        return np.where(self.is_first, self.newborns.assets.values.min(), before)

    def move(self, choices: Choices, span: Span) -> Births:
        """Return the deaths at each age, and a cohort of births at the first."""
        survivors = np.where(self.is_first, 0.0, self.survival)
        born = self.is_first[:2].astype(float)  # the last row serves all later ages
        assets = self._newborn_assets(span)
        return Births(survivors, born, self.shares, assets, self.newborns, self.population_growth)

    def _dying(self, people: People, random: Draws) -> Array:
        return super()._dying(people, random) | (people.age >= self.survival.size)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Replace those who die or have passed the last age."""
        super().draw(choices, people, random)
        people.member[:] = people.age
