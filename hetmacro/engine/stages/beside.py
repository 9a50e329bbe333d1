"""What befalls a household with a second state before it decides."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.batch import row
from hetmacro.engine.exogenous import Newborns
from hetmacro.engine.moves import Births, Lottery
from hetmacro.engine.people import Draws, People, outcome_at
from hetmacro.engine.resample import Resampling
from hetmacro.engine.stage import Choices, Span, Stage, Step, Value
from hetmacro.engine.stages.shocks import Grow
from hetmacro.engine.stock_lottery import (
    JointLottery,
    MoveBeside,
    among_rows,
    beside_assets,
    shares_between,
)


@dataclass(frozen=True, eq=False)
class Beside(Stage):
    """A `stage` that leaves the stock of survivors as it is, as it does their assets."""

    stage: Stage
    states: int  # the Markov states
    born_at: Array  # (1, N): the shares of the stock's nodes among newborns
    counts_heads: bool  # as a histogram does where the stock is permanent income itself

    def select(self, at: slice, shared: object) -> Self:
        """Return the stage of some members."""
        return replace(self, stage=self.stage.select(at, {}))

    def _around(self, step: Step, after: Value, at: slice) -> Value:
        sizes = self.states, self.born_at.size

        def folded(values: Array) -> Array:
            return beside_assets(values[0, :, 0], *sizes)[None, :, None]

        def unfolded(values: Array) -> Array:
            return among_rows(values[0, :, 0], *sizes)[None, :, None]

        return step(after.mapped(folded), at).mapped(unfolded)

    def backward(self, span: Span) -> Step | None:
        """Return the stage's own step, for one member."""
        step = self.stage.backward(span)
        return None if step is None else lambda after, at: self._around(step, after, at)

    def move(self, choices: Choices, span: Span) -> MoveBeside | None:
        """Return the stage's own move."""
        move = self.stage.move(choices, span)
        if isinstance(move, Births):
            newborns = Newborns() if self.counts_heads else move.newborns
            move = replace(move, assets=np.kron(self.born_at[0], move.assets), newborns=newborns)
        return None if move is None else MoveBeside(move, self.states, self.born_at.size)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Make the stage's own draws. Individuals' states are numbered without the stock."""
        self.stage.draw(choices, people, random)

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Do as the stage does."""

        def step(value: Value, at: slice) -> Value:
            return value.mapped(lambda table: self.stage.scaling(table, degree, power))

        before = self._around(step, Value(after), slice(0, 1)).slope
        assert before is not None
        return before

    def lowest(self, before: Array) -> Array:
        """Return the lowest assets after the stage."""
        return self.stage.lowest(before)

    def arriving_at(self, shares: Array, at: slice, size: int) -> Self:
        """Return the stage if some members draw their states afresh."""
        return replace(self, stage=self.stage.arriving_at(shares, at, size))


@dataclass(frozen=True, eq=False)
class GrowBoth(Grow):
    """Permanent income is multiplied by g. Assets per unit of it become ``a / g``, and k ``κ k``.

    Then ``V(a, k) = E[g^(1−ρ) V'(a / g, κ k)]``. For a stock per unit of permanent income κ is
    ``1 / g``, times any share of the estates of the dead. For that income itself it is g.
    """

    before: Array  # (B or 1, N): the stock's nodes
    after: Array
    windfall: Array  # (B or 1,)
    states: int  # the Markov states
    is_income: bool

    def _factors(self, growth: Array) -> Array:
        """Return κ."""
        return growth / self.trend if self.is_income else self.windfall[:, None] / growth

    @cached_property
    def _is_void(self) -> bool:
        """Whether neither permanent income nor the stock changes."""
        moved = self.before[:, None] * self._factors(self.growth)[:, :, None]
        return bool((self.growth == 1).all() and np.allclose(moved, self.after[:, None], 1e-13, 0))

    def _mean(self, span: Span, after: Value, at: slice) -> Value:
        member = at.start
        rho = span.risk_aversion
        axes = row(self.after, member), row(span.after, member)
        resampling = Resampling(after, self.states, *axes, rho)
        total = after.mapped(np.zeros_like)
        draws = (row(x, member) for x in (self.chances, self.growth, self._factors(self.growth)))
        for chance, growth, factor in zip(*draws, strict=True):
            if chance == 0:
                continue
            stock = factor * row(self.before, member)
            value = resampling.at(stock, row(span.before, member) / growth)
            weight = chance * growth ** (1 - rho)
            weights = Value(weight / growth, weight, stock_slope=weight * factor)
            for part, own, by in zip(total, value, weights, strict=True):
                if part is not None and by is not None:
                    part += by * own
        return total

    def backward(self, span: Span) -> Step | None:
        """Return the mean over growth, for one member."""
        if self._is_void and self.is_still(span).all():
            return None
        return lambda after, at: self._mean(span, after, at)

    def _narrowed(self, member: int) -> Array:
        """Return growth with less spread, so that with its lottery's it has the right variance."""
        growth = row(self.growth, member)
        chances = row(self.chances, member)
        nodes = row(self.after, member)
        before = row(self.before, member)
        middle = before[before.size // 4 : -(before.size // 4)] / self.trend
        mean = chances @ growth
        variance = chances @ (growth - mean) ** 2
        narrowed = growth
        for _ in range(4 if variance > 1e-12 else 0):
            landed = np.outer(narrowed, middle).ravel()
            added = shares_between(nodes, landed) @ nodes**2 - landed**2
            noise = chances @ (added.reshape(growth.size, -1).clip(0) / middle**2).mean(axis=1)
            narrowed = mean + (growth - mean) * np.sqrt(max(1 - noise / variance, 0.25))
        return narrowed

    def move(self, choices: Choices, span: Span) -> JointLottery | None:
        """Return the lottery onto the new grids."""
        if self._is_void and self.trend == 1 and self.is_still(span).all():
            return None
        growth = self.growth
        if self.is_income:
            members = max(len(growth), len(self.before))
            growth = np.array([self._narrowed(member) for member in range(members)])
        lottery = Lottery.onto(span.after, span.before[:, None] / growth[:, :, None], self.chances)
        lottery = replace(lottery, growth=growth, trend=self.trend)
        factors = self._factors(growth)
        return JointLottery(lottery, self.before, factors, self.after, self.states, self.is_income)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Draw each household's growth, tilted toward the power of permanent income."""
        assert people.stock is not None
        tilted = self.chances * self.growth**random.power
        which = outcome_at(random.fate(people), people.own(tilted))
        drawn = np.arange(which.size), which
        growth = people.own(self.growth)[drawn]
        people.assets /= growth
        people.permanent_income *= growth / self.trend
        people.stock *= people.own(self._factors(self.growth))[drawn]
