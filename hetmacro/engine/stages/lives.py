"""Death and birth."""

from dataclasses import dataclass, field

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.exogenous import Newborns
from hetmacro.engine.expectation import Expectation
from hetmacro.engine.moves import Births, Lottery, rebin
from hetmacro.engine.people import Draws, People, replace_by_newborns
from hetmacro.engine.stage import AssetShock, Choices, Span, Stage, Step, Value
from hetmacro.engine.steps import Factor


@dataclass(frozen=True, eq=False)
class Mortality(Stage):
    """The state in which a period ended sets the chance of living on, and that of any heir.

    Value and mass take the `odds` with the move between states, and the mean chance in `Renew`. So
    this stage only tells a panel where each household stands.
    """

    odds: Array  # (B or 1, P): the chance in each state, over the mean

    def backward(self, span: Span) -> None:
        """Leave value as it is."""

    def move(self, choices: Choices, span: Span) -> None:
        """Move nobody."""

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Note each household's state, and its odds."""
        people.parent = people.state.copy()
        if random.deaths:
            people.odds = self.odds[np.minimum(people.member, len(self.odds) - 1), people.state]

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Leave wealth as it is."""
        return after


@dataclass(frozen=True, eq=False)
class Annuitize(AssetShock):
    """Survivors share the assets of the dead of their state: ``V(a, s) = V'(a / L(s), s)``."""

    chances: Array  # (B or 1, kind): L, for each kind of state
    kind: Array  # (1, P)

    @property
    def _by_row(self) -> Array:
        return self.chances[:, self.kind[0].astype(int)]

    def leads_to(self, assets: Array) -> Array:
        """Return ``a / L`` for each kind."""
        return assets[:, None] / self.chances[:, :, None]

    def needs(self, after: Array) -> Array:
        """Return the assets that are enough in any state."""
        return (after[:, None] * self.chances).max(axis=1)

    def backward(self, span: Span) -> Step:
        """Return the step that looks up each kind's value where its annuity leads."""
        points = self.leads_to(span.before)
        size = points.shape[2]
        steps = [
            Expectation(span, points[:, [i]], on_level=np.ones((1, 1)), on_slope=1 / own[:, None])
            for i, own in enumerate(self.chances.T)
        ]

        def of_kind(after: Value, i: int) -> Value:
            """Return the part of an exact value that lists where one kind is led."""
            own = slice(i * size, (i + 1) * size)
            return after.mapped(lambda x: x[..., own])._replace(duration=after.duration)

        def step(after: Value, at: slice) -> Value:
            values = [
                own(of_kind(after, i) if span.exact else after, at) for i, own in enumerate(steps)
            ]
            kinds = [self.kind[:, :, None, None] == i for i in range(len(steps))]
            parts = zip(*values, strict=True)
            return Value(*(None if x[0] is None else np.select(kinds, x) for x in parts))

        return step

    def move(self, choices: Choices, span: Span) -> Lottery:
        """Return each state's lottery onto the new grid."""
        points = span.before[:, None] / self._by_row[:, :, None]
        as_draws = Lottery.onto(span.after, points, np.ones((1, points.shape[1])))
        node, share = (
            np.ascontiguousarray(x.swapaxes(1, 2)) for x in (as_draws.node, as_draws.share)
        )
        return Lottery(node, share, np.ones((1, 1)))

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Pay each household its annuity."""
        member = np.minimum(people.member, len(self.chances) - 1)
        people.assets /= self._by_row[member, people.state]

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Multiply by ``L^(−degree)``."""
        return self._by_row[:, :, None, None] ** -degree * after


@dataclass(frozen=True, eq=False)
class Renew(Stage):
    """Some die, whatever their age, and newborns take their places: ``V(a) = survival × V'(a)``."""

    survival: Array  # (B or 1,)
    shares: Array  # (B or 1, P): of newborns' Markov states
    newborns: Newborns
    heirs: Array | None = field(default=None, kw_only=True)  # (1, P, S), if states are inherited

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
        shares = people.own(self.shares) if self.heirs is None else self.heirs[0, people.parent]
        replace_by_newborns(people, dying, self.newborns, shares, random)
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
