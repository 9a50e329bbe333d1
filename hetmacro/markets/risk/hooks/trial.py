"""A market's equations along a path of shocks, at a guess of what clears it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.risk.hooks.basis import States, by_state
from hetmacro.markets.risk.hooks.beliefs import Beliefs, Outcomes
from hetmacro.markets.risk.hooks.economy import AtStates, Economy, Evaluated
from hetmacro.markets.risk.hooks.households import Faced
from hetmacro.markets.risk.hooks.shocks import Draws
from hetmacro.markets.risk.hooks.surprises import Surprises


@dataclass(frozen=True, eq=False)
class Course:
    """The draws of one run or of several, one after another, and the lags that each starts with."""

    economy: Economy
    draws: Draws
    first_lags: Mapping[int, Array]  # by the date at which a run starts

    @cached_property
    def equations(self) -> AtStates:
        """The market's, at these draws."""
        return AtStates(self.economy, self.draws)

    @property
    def size(self) -> int:
        """The number of dates."""
        return self.draws.state.size

    @cached_property
    def starts(self) -> Array:
        """Whether each date starts a run."""
        return np.isin(np.arange(self.size), list(self.first_lags))

    def lags(self, carried: Array) -> Array:
        """Return each date's lags, from what each carries to the next."""
        lags = np.roll(carried, 1, axis=0)
        lags[list(self.first_lags)] = list(self.first_lags.values())
        return lags


class Guess(NamedTuple):
    """A path of all that must be found: (date, lag), (date, unknown) and (date, total)."""

    carried: Array
    unknowns: Array
    totals: Array

    @property
    def free(self) -> Array:
        """The first two side by side. The totals follow from them."""
        return np.hstack([self.carried, self.unknowns])

    def with_free(self, free: Array) -> "Guess":
        """Return the guess with other values of those, which may be flat."""
        carried, unknowns = np.hsplit(free.reshape(len(self.totals), -1), [self.carried.shape[1]])
        return Guess(carried, unknowns, self.totals)


@dataclass(frozen=True, eq=False)
class Trial:
    """The market's equations along a course, at a `guess`, each date with its own `lags`."""

    course: Course
    beliefs: Beliefs
    surprises: Surprises
    guess: Guess
    lags: Array
    known: tuple[Array, Array] | None = field(default=None, repr=False)  # the `place`, if it is

    @classmethod
    def at(cls, course: Course, beliefs: Beliefs, surprises: Surprises, guess: Guess) -> "Trial":
        """Return the trial in which each date takes its lags from the one before."""
        return cls(course, beliefs, surprises, guess, course.lags(guess.carried))

    def on_path(self, guess: Guess) -> "Trial":
        """Return the trial at another guess, with the lags that follow from it."""
        return Trial.at(self.course, self.beliefs, self.surprises, guess)

    def with_guess(self, guess: Guess, beliefs: Beliefs | None = None) -> "Trial":
        """Return the trial in the same states of the economy, at another guess."""
        return Trial(
            self.course, beliefs or self.beliefs, self.surprises, guess, self.lags, self.place
        )

    @property
    def states(self) -> States:
        """Those of the economy."""
        return States(self.course.draws, self.lags)

    @property
    def outcomes(self) -> Outcomes:
        """What the rule may forecast."""
        return Outcomes(self.lags, self.guess.unknowns, self.guess.totals)

    @cached_property
    def place(self) -> tuple[Array, Array]:
        """Each date's polynomials, and its weights on the nodes."""
        if self.known is not None:
            return self.known
        basis = self.beliefs.basis
        polynomials = basis(self.states)
        return polynomials, by_state(self.course.draws.state, polynomials, basis.to_nodes)

    @property
    def weights(self) -> Array:
        """Those weights."""
        return self.place[1]

    @cached_property
    def news(self) -> Array:
        """The surprises in what is carried on."""
        return self.surprises.news(self.beliefs, self.weights, self.guess.carried)

    @cached_property
    def found(self) -> Evaluated:
        """What the equations give."""
        leads = self.weights @ self.beliefs.leads + self.news @ self.surprises.leads
        return self.course.equations(self.lags, leads, self.guess.unknowns, self.guess.totals)

    @cached_property
    def errors(self) -> Array:
        """The relative gaps (date, ·) in what is carried on, and then in the conditions."""
        economy = self.course.economy
        carried = (self.found.carried - self.guess.carried) / economy.lag_sizes
        return np.hstack([carried, self.found.gaps / economy.scales])

    @property
    def residual(self) -> float:
        """The largest of them."""
        return float(np.abs(self.errors).max(initial=0))

    def faced(
        self, weights: Array | None = None, news: Array | None = None, **moved: Array
    ) -> Faced:
        """Return what households face, or would with other `weights`, `news` or inputs."""
        inputs = {**self.found.inputs, **moved}
        weights = self.weights if weights is None else weights
        news = self.news if news is None else news
        z = self.course.draws.state
        return Faced(inputs, self.surprises.on_tables(self.beliefs, z, weights, news, inputs))
