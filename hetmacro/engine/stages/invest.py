"""A portfolio: the choice of a risky share, and the returns that it earns a period later.

Between the two, value has an axis of shares in place of that of transitory states.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import rows
from hetmacro.engine.earning import Earning
from hetmacro.engine.expectation import at_points, with_duration
from hetmacro.engine.people import Draws, People, outcome_at
from hetmacro.engine.returns import Returns
from hetmacro.engine.stage import AssetShock, Choices, Span, Stage, Stance, Step, Value
from hetmacro.kernels.interpolate import Segments, bracket
from hetmacro.kernels.shares import allocate

NO_LEVEL = np.empty((0, 0, 0, 0))


@dataclass(frozen=True, eq=False)
class Allocate(Stage):
    """The household sets its risky share: ``W(a) = max W(a, s)``, with s within its limits.

    Inside the limits ``∂W/∂s = 0``, and by the envelope theorem ``W'(a) = ∂W/∂a``.
    """

    returns: Returns
    compare: bool  # whether W may have several peaks in s

    def backward(self, span: Span) -> Step:
        """Return the step to the value at the best share. A level alone is left by share."""
        grid = self.returns.grid

        def step(after: Value, at: slice) -> Value:
            if after.slope is None:
                return after
            if after.slope.shape[2] == 1:  # the share is given
                share = np.full(after.slope.shape, grid.nodes[0])
                return after._replace(excess=None, share=share)
            assert after.excess is not None
            by_share = NO_LEVEL if after.level is None else plain(after.level)
            given = rows(span.after, at), plain(after.slope), by_share, plain(after.excess)
            share, slope, level = allocate(grid, *given, self.compare)
            return Value(slope, None if after.level is None else level, after.duration, share=share)

        return step

    def move(self, choices: Choices, span: Span) -> None:
        """Move nobody: the share follows from the row and the assets."""

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Give each household the share that goes with its savings."""
        row = people.member * choices.table.shape[1] + people.state
        people.share = choices.share_at(row, people.assets)

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Leave wealth as it is."""
        return after


@dataclass(frozen=True, eq=False)
class Earn(AssetShock):
    """Returns arrive: ``V(a, s) = E[g^(1−γ) V'(x)]``, with ``x = a (1 − s + s × ratio) / g``.

    The ratio is that of the risky return to the safe one, and γ is risk aversion. Permanent income
    grows here by g if that is drawn with the return, and otherwise g is 1.
    """

    returns: Returns
    trend: float | None  # if it does

    def _extremes(self, assets: Array) -> Array:
        """Return ``x / a`` at the limits on the share, and at none: (B, n, K)."""
        factor = self.returns.payoff(assets, np.array([0, *self.returns.limits])[:, None]).factor
        return factor.reshape(len(factor), -1, factor.shape[4])

    def leads_to(self, assets: Array) -> Array:
        """Return where the extreme shares can lead."""
        return self._extremes(assets) * assets[:, None]

    def leads_from(self, assets: Array, stance: Stance) -> Array:
        """Return x by kind of state, share and draw."""
        assert stance.shares is not None
        points = self.returns.payoff(assets, stance.shares).factor * assets[:, None, None, None]
        return points.reshape(len(points), -1, assets.shape[1])

    def needs(self, after: Array) -> Array:
        """Return the assets that are enough under any draw and share."""
        size = np.nan_to_num(np.abs(after), posinf=0)
        return (after[:, None, None] / self._extremes(size[:, None])).max(axis=(1, 2))

    def backward(self, span: Span) -> Step:
        """Return the mean over the draws, at each of the shares."""
        return _OverReturns(self.returns, span)

    def move(self, choices: Choices, span: Span) -> Earning:
        """Return the lotteries, which have yet to be told the shares."""
        return Earning(self.returns, span.before, span.after, self.trend)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Draw each household's return, and any growth, tilted toward the power of income."""
        returns = self.returns
        nodes = returns.own_chances.size
        everybody = np.arange(people.assets.size)
        draw = random.outcome("return", returns.own_chances)
        if self.trend is not None:
            chances = people.own(returns.chances[:, ::nodes])
            tilted = chances * people.own(returns.growth[:, ::nodes]) ** random.power
            fate = random.fate(people)
            of_newborns = random.outcome("birth return", chances)
            draw += nodes * np.where(fate < 1, outcome_at(fate, tilted), of_newborns)
            growth = people.own(returns.growth)[everybody, draw]
            people.assets /= growth
            people.permanent_income *= growth / self.trend
        shares = np.zeros(draw.size) if people.share is None else people.share
        people.earned = returns.factor_of(people.member, people.state, draw, people.assets, shares)
        people.return_draw = draw
        people.return_shock = people.own(returns.shock)[everybody, draw]
        people.assets *= people.earned

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Multiply by ``E[g^(power − degree)]``. What the rich hold at risk is left aside."""
        mean = (self.returns.chances * self.returns.growth ** (power - degree)).sum(axis=1)
        return mean[:, None, None, None] * after


class _Plan(NamedTuple):
    """The step back into the states of one kind. Weights are (members, J, draw, K), or 1 long."""

    states: Array
    segments: Segments | None  # of (J × draw, K) points, unless the layout is exact
    on_level: Array
    on_slope: Array
    on_excess: Array


class _OverReturns:
    """`Earn`'s step. It plans for a few members at a time, and keeps the last plan."""

    def __init__(self, returns: Returns, span: Span) -> None:
        self._returns = returns
        self._span = span
        self._alike = returns.size == len(span.before) == len(span.after) == 1
        self._planned: slice | None = None
        self._plans: list[_Plan] = []
        self._on_duration = np.zeros((1, 2))

    def _plan(self, at: slice) -> None:
        span = self._span
        returns = self._returns.select(at)
        if not span.exact:
            returns = returns.possible()
        assets = rows(span.before, at)
        assert span.stance.shares is not None
        payoff = returns.payoff(assets, span.stance.shares)
        weights = returns.chances * returns.growth ** (1 - span.risk_aversion)
        weights = weights[:, None, :, None]
        self._plans = []
        for kind, states in enumerate(returns.states):
            factor, by_assets, by_share = (table[:, kind] for table in payoff)
            segments = None
            if not span.exact:
                points = (factor * assets[:, None, None]).reshape(
                    -1, factor[0, ..., 0].size, assets.shape[1]
                )
                segments = bracket(rows(span.after, at), points, np.ones((1, points.shape[1])))
            on_slope = weights * by_assets
            self._plans.append(_Plan(states, segments, weights, on_slope, weights * by_share))
        self._on_duration = span.on_duration(returns.chances, returns.growth)
        self._planned = at

    def _landed(self, after: Value, kind: int, at: slice) -> Value:
        """Return the value (members, J × draw, state, K) at the points of one kind."""
        plan = self._plans[kind]
        own = Value(after.slope, after.level, after.duration)
        if len(self._plans) > 1:
            own = own.mapped(lambda values: values[:, plan.states])
        if plan.segments is not None:
            return at_points(own, rows(self._span.after, at), plan.segments, self._span)
        shape = plan.states.size, len(self._plans), -1, self._span.before.shape[1]
        own = own._replace(duration=None)
        return own.mapped(lambda x: x.reshape(len(x), *shape)[:, :, kind].swapaxes(1, 2))

    def __call__(self, after: Value, at: slice) -> Value:
        if self._planned is None or (self._planned != at and not self._alike):
            self._plan(at)
        means = []
        for kind, plan in enumerate(self._plans):
            landed = self._landed(after, kind, at)
            means.append(
                Value(
                    slope=_over_draws(plan.on_slope, landed.slope),
                    level=_over_draws(plan.on_level, landed.level),
                    excess=_over_draws(plan.on_excess, landed.slope),
                )
            )
        value = means[0]
        if len(means) > 1:
            order = np.argsort(np.concatenate(self._returns.states))
            parts = zip(*means, strict=True)
            value = Value(*(None if x[0] is None else np.hstack(x)[:, order] for x in parts))
        return with_duration(value, after.duration, self._on_duration)


def _over_draws(weights: Array, values: Array | None) -> Array | None:
    """Return the weighted sum (members, state, J, K) of values (members, J × draw, state, K)."""
    if values is None:
        return None
    members, _, states, size = values.shape
    draws = weights.shape[2]
    if weights.shape[3] > 1:
        by_draw = values.reshape(members, -1, draws, states, size)
        return np.einsum("bjek,bjesk->bsjk", weights, by_draw)
    total = weights.swapaxes(2, 3) @ values.reshape(members, -1, draws, states * size)
    return total.reshape(members, -1, states, size).swapaxes(1, 2)
