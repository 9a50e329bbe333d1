"""Epstein–Zin preferences: risks are judged with one curvature, and time with another.

Value is ``D u(x)``, where x is the constant consumption that is as good as the household's
prospects, and D the discounted number of periods that it stands for. u has the curvature ρ of time.
While risks are averaged, between `Bend` and `Unbend`, it has the curvature γ of risk aversion.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import rows
from hetmacro.engine.people import Draws, People
from hetmacro.engine.power import Power
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.recursion import bent, with_savings
from hetmacro.engine.stage import DURATION, Choices, Shares, Span, Stage, Step, Value
from hetmacro.engine.stages.choose import ChooseAndSave
from hetmacro.engine.stages.save import Consuming, Save
from hetmacro.kernels.interpolate import Segments, bracket

FIRST_DURATION = 1 / 0.03  # of a first guess


@dataclass(frozen=True, eq=False)
class _OfValueAlone(Stage):
    """A stage that is no event: it only changes the units of value."""

    preferences: Preferences

    def move(self, choices: Choices, span: Span) -> None:
        """Move nobody."""

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Change nobody."""

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Leave wealth as it is."""
        return after


@dataclass(frozen=True, eq=False)
class Bend(_OfValueAlone):
    """``D u(x)`` becomes ``D x^(1−γ) / (1 − γ)``, with the γ of the period that looks ahead."""

    def backward(self, span: Span) -> Step:
        """Return the step into units of risk."""
        assert span.stance.risk is not None
        return partial(_rebent, self.preferences.time, span.stance.risk, self.preferences.floor)


@dataclass(frozen=True, eq=False)
class Unbend(_OfValueAlone):
    """``L E[D' (g x')^(1−γ)] / (1 − γ)`` becomes ``L E[D'] u(μ)``, which defines μ."""

    def backward(self, span: Span) -> Step:
        """Return the step into units of time."""
        preferences = self.preferences
        risk = span.stance.risk or preferences.risk
        return partial(_rebent, risk, preferences.time, preferences.floor)


def _rebent(old: Power, new: Power, least: float, after: Value, at: slice) -> Value:
    return bent(after, old, new, least)


def _with_duration(table: Array, duration: Array | float) -> Array:
    """Return a table with D after its two other quantities."""
    return np.concatenate([table, plain(duration, table[:, :, :1].shape)], axis=2)


@dataclass(frozen=True, eq=False)
class SaveRecursively(Save):
    """`Save`, with the level of value: ``D u(x) = max u(c) + (D − 1) u(y(a))``.

    y is the constant consumption that is as good as all that follows from savings a. It is nearly
    straight, so the policy's table holds c, y and ``D − 1``.
    """

    quantities = 3

    def first_guess(self, grid: Array) -> Array:
        """Return a guess of consumption, and the same for ever after."""
        consumption = super().first_guess(grid)
        return _with_duration(np.repeat(consumption, 2, axis=2), FIRST_DURATION)

    def lasting(self, table: Array, duration: Array) -> Array:
        """Return a table with another D."""
        return _with_duration(table[:, :, :DURATION], duration)

    def _table(self, consumption: Array, after: Value) -> Array:
        assert after.level is not None
        assert after.duration is not None
        later = self.preferences.time.inverse(after.level / after.duration)
        later = np.where(after.duration > 0, later, self.budget.scale)
        return _with_duration(np.concatenate([consumption, later], axis=2), after.duration)

    def decide(self, after: Value, at: slice) -> Array:
        """Return the table that goes with this value of savings."""
        return self._table(super().decide(after, at), after)

    def decide_last(self, after: Value, at: slice, grid: Array) -> Array:
        """Return the same, where savings may be worthless."""
        return self._table(super().decide_last(after, at, grid), after)

    def envelope(self, span: Span) -> Callable[[Array, slice], Value]:
        """Return what gives V on the grid of assets carried in."""
        consuming = Consuming(self, span)
        returns = self.budget.marginal_return(span.before[:, None, None])

        def value(table: Array, at: slice) -> Value:
            preferences = self.preferences.by_member(at)
            grid = rows(span.after, at)
            choices = Choices(grid, table, preferences)
            c = consuming.consumption(choices.consumption, at)
            count, draws, size = c.shape[0] * c.shape[1], *c.shape[2:]
            cash = consuming.cash(at)[:, :, :draws].reshape(count, draws, size)
            nodes = plain(choices.spending + grid[:, None, None]).reshape(count, -1)
            node, share = bracket(nodes, plain(cash), np.ones((1, draws)))
            row = np.repeat(np.arange(count), draws * size)
            saved = with_savings(choices, row, Segments(node.ravel(), share.ravel()))
            level = preferences.time.of(preferences.bundle(c)) + saved.reshape(c.shape)
            slope = preferences.marginal(c) * returns[at, :, :draws]
            return Value(slope, level, plain(1 + choices.duration, (*c.shape[:3], 1)))

        return value

    def returns(self, span: Span) -> Step | None:
        """Leave V as it is: the return has been counted."""
        return None


@dataclass(frozen=True, eq=False)
class ChooseRecursively(ChooseAndSave):
    """The upper envelope for a household with a floor. Its table also holds ``D − 1``."""

    quantities = 3

    def first_guess(self, grid: Array) -> Array:
        """Return the same guess, with the duration that it stands for."""
        return _with_duration(super().first_guess(grid), FIRST_DURATION)

    def lasting(self, table: Array, duration: Array) -> Array:
        """Return a table with another D, and the same constant consumption."""
        slope, level, old = np.split(table, 3, axis=2)
        return _with_duration(np.concatenate([slope, level * duration / old], axis=2), duration)

    def decide(self, after: Value, at: slice) -> Array:
        """Return the slope of W, its level and its duration."""
        assert after.duration is not None
        return _with_duration(super().decide(after, at), after.duration)

    def choices(self, grid: Array, table: Array, shares: Shares | None = None) -> Choices:
        """Return the policy, which does not need D."""
        return super().choices(grid, plain(table[:, :, :DURATION]), shares)

    def envelope(self, span: Span) -> Callable[[Array, slice], Value]:
        """Return what gives V, and the duration that it stands for."""
        envelope = super().envelope(span)

        def value(table: Array, at: slice) -> Value:
            found = envelope(plain(table[:, :, :DURATION]), at)
            assert found.level is not None
            duration = plain(1 + table[:, :, DURATION:, :1], (*found.level.shape[:3], 1))
            return found._replace(duration=duration)

        return value
