"""How the households at each node of an opening mass have fared with their portfolios.

A histogram keeps only what they carry in. So the draws of the return are told apart afterwards,
when a column needs them: `wealth`, `capital_income` and `return_shock`. Those who come to one node
by one draw are given their mean wealth.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import row, rows
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.earning import Earning
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Births, Moves, Weighting, complex_mass, in_parts, split_between
from hetmacro.engine.outcomes import Luck, Outcomes
from hetmacro.engine.people import People
from hetmacro.engine.period import Period
from hetmacro.engine.permanent_income import IncomeSpread, Powers
from hetmacro.engine.quantiles import Places

STEP = 1e-7  # of the differences in luck


class ByDraw(NamedTuple):
    """Some members' opening households, by the draw of the return: tables (B, S, K, draw)."""

    chance: Array  # of the draw, given the node
    wealth: Array  # as for `Luck`
    risky: Array
    power: float  # of permanent income, under which they are counted

    @classmethod
    def of(cls, layers: Array, chances: Array, power: float) -> Self:
        """Return them from the layers (B, 3, draw, S, K) of `Earning.by_draw`.

        At a node that nobody reaches, draws have their own `chances` (B or 1, draw). Wealth is then
        that at the nearest node below.
        """
        mass, wealth, risky = np.moveaxis(layers, (1, 2), (0, 4))
        mass = mass.clip(0)
        total = mass.sum(axis=3, keepdims=True)
        reached = mass > 1e-290
        nodes = np.arange(mass.shape[2])[:, None]
        nearest = np.maximum.accumulate(np.where(reached, nodes, 0), axis=2)

        def mean(weighted: Array, default: float) -> Array:
            means = np.divide(weighted, mass, out=np.full(mass.shape, default), where=reached)
            return np.take_along_axis(means, nearest, axis=2)

        chance = plain(chances[:, None, None], mass.shape).copy()
        np.divide(mass, total, out=chance, where=total > 1e-290)
        return cls(chance, mean(wealth, 1.0), mean(risky, 0.0), power)

    @classmethod
    def of_people(cls, people: People, period: Period, grid: Array) -> Self:
        """Return them for individuals who have just arrived, and who count units of income."""
        assert period.returns is not None
        assert people.earned is not None
        assert people.return_draw is not None
        chances = period.returns.chances[:1]
        layers = np.zeros((3, chances.size, period.opening_states, grid.size))
        node, up = split_between(grid, people.assets)
        wealth = 1 / people.earned
        risky = 0.0 if people.share is None else people.share * wealth
        for layer, weight in zip(layers, (1.0, wealth, risky), strict=True):
            np.add.at(layer, (people.return_draw, people.state, node), weight * (1 - up))
            np.add.at(layer, (people.return_draw, people.state, node + 1), weight * up)
        return cls.of(layers[None], chances, 1.0)


def _newborns(moves: Moves, weighting: Weighting, nobody: Array, member: int) -> Array:
    """Return the newborns in a member's opening mass."""
    for move in moves.arrival:
        if isinstance(move, Births):
            return move.weighted(weighting).forward(nobody, member)
    return nobody


def _layers_of(moves: Moves, weighting: Weighting, before: Array, member: int) -> Array:
    """Return the layers (3, draw, S, K) of one member's opening mass, from the mass `before`."""
    earning, *others = moves.weighted(weighting._replace(births=0)).arrival
    assert isinstance(earning, Earning)
    possible = earning.by_draw(before, member)
    flat = possible.reshape(-1, possible.shape[3])
    for move in others:
        flat = move.forward(flat, member)
    chances = row(earning.returns.chances, member)
    layers = np.zeros((3, chances.size, *possible.shape[2:]))
    layers[:, : possible.shape[1]] = flat.reshape(possible.shape)
    newborns = _newborns(moves, weighting, np.zeros(possible.shape[2:]), member)
    layers[:2] += chances[:, None, None] * newborns  # whose wealth is all safe
    return layers


def _expected_of_layers(moves: Moves, weighting: Weighting, values: Array, member: int) -> Array:
    """Return the transpose of `_layers_of`, for survivors."""
    earning, *others = moves.weighted(weighting).arrival
    assert isinstance(earning, Earning)
    flat = values.reshape(-1, values.shape[3])
    for move in reversed(others):
        flat = move.expect(flat, member)
    draws = np.flatnonzero(row(earning.returns.chances, member))[-1] + 1
    return earning.expect_by_draw(flat.reshape(values.shape)[:, :draws], member)


def by_draw(moves: Moves, weighting: Weighting, before: Array, members: slice) -> ByDraw:
    """Return the households of some members. `before` has a mass (P, K) for each of them."""
    earning = moves.arrival[0]
    assert isinstance(earning, Earning)
    numbered = enumerate(range(members.start, members.stop))
    layers = [_layers_of(moves, weighting, row(before, i), member) for i, member in numbered]
    power = complex(weighting.power).real
    return ByDraw.of(np.array(layers), rows(earning.returns.chances, members), power)


def expected_next(
    law: LawOfMotion, weighting: Weighting, before: Array, outcome: Callable[[Outcomes], Array]
) -> Array:
    """Return what a little more of a steady final mass (B, P, K) adds to an outcome a period on.

    The total is ``Σ mass × f(wealth / mass, risky / mass)`` over the layers, which is linearized.
    """
    period = law.period
    assert period.returns is not None
    people = law.outcomes
    assert people.node is not None
    drawn = by_draw(law.moves, weighting, before, period.everybody)
    node = people.row // period.options.size * law.shape[1] + people.node
    shocks = plain(period.returns.shock, (period.size, drawn.chance.shape[3]))
    values = np.empty((period.size, 3, shocks.shape[1], *law.shape))
    for draw in range(shocks.shape[1]):
        wealth = drawn.wealth[..., draw]
        risky = drawn.risky[..., draw]
        luck = Luck(shocks[people.member, draw], wealth.ravel()[node], risky.ravel()[node])
        richer = luck._replace(wealth=luck.wealth + STEP)
        bolder = luck._replace(risky=luck.risky + STEP)
        with np.errstate(all="ignore"):
            means = [
                law.by_node(outcome(people.with_luck(each))) for each in (luck, richer, bolder)
            ]
        level, *others = np.nan_to_num(means, posinf=0, neginf=0)
        by_wealth, by_risky = ((other - level) / STEP for other in others)
        values[:, 0, draw] = level - by_wealth * wealth - by_risky * risky
        values[:, 1, draw] = by_wealth
        values[:, 2, draw] = by_risky
    expected = np.zeros((period.size, *law.final_shape))
    for member in range(period.size):
        if (successor := period.calendar.successor(member, period.size)) is not None:
            ahead = successor.member
            expected[member] = _expected_of_layers(law.moves, weighting, values[ahead], ahead)
    return expected


class Arrival(NamedTuple):
    """How some `members` of a batch came to their opening mass."""

    moves: Moves
    weighting: Weighting  # whose power does not count
    members: slice
    before: Callable[[Powers], Array]  # gives the mass (member, P, K, power) before each of them

    def by_draw(self, power: float) -> ByDraw:
        """Return their households under one power."""
        weighting = self.weighting._replace(power=power)
        before = plain(self.before((power,))[..., 0])
        return by_draw(self.moves, weighting, before, self.members)

    def masses(self, places: Array, powers: Powers) -> Array:
        """Return the masses (place, power) at rising `places` in (member, S, K, draw)."""
        before = self.before(powers)
        used = np.array(powers[: before.shape[3]])
        weighting = self.weighting._replace(power=used)
        earning, *others = self.moves.weighted(weighting._replace(births=0)).arrival
        assert isinstance(earning, Earning)
        found = np.empty((places.size, used.size), used.dtype if np.iscomplexobj(used) else float)
        for i, member in enumerate(range(self.members.start, self.members.stop)):
            chances = row(earning.returns.chances, member)
            nobody = np.zeros((earning.returns.kinds.size, before.shape[2], 2, used.size))
            size = nobody[..., 0, 0].size * chances.size
            first, stop = np.searchsorted(places, [i * size, (i + 1) * size])
            node, draws = np.divmod(places[first:stop] - i * size, chances.size)
            newborns = _newborns(self.moves, weighting, nobody, member)
            ended = in_parts(before[i])
            for draw in np.flatnonzero(chances).tolist():
                mass = earning.after_draw(ended, member, draw)
                for move in others:
                    mass = move.forward(mass, member)
                mass = complex_mass(mass + chances[draw] * newborns, used).reshape(-1, used.size)
                found[first:stop][draws == draw] = mass[node[draws == draw]]
        return found


class Parting:
    """The cells of a histogram, each parted by the draws of the return that are possible.

    The tables that it is given are those of the members from the `first` on, on so many `nodes`.
    """

    def __init__(self, people: Outcomes, nodes: int, first: int = 0) -> None:
        period = people.period
        assert period.returns is not None
        self._people = people
        self._shock = period.returns.shock
        chances = period.returns.chances
        possible = (chances > 0)[np.minimum(people.member, len(chances) - 1)]
        self.twin, self.draw = np.nonzero(possible)  # the cell that each part is of
        state = people.row // period.options.size - first * period.opening_states
        self.place = (state * nodes + people.node)[self.twin] * chances.shape[1] + self.draw

    def chance(self, drawn: ByDraw) -> Array:
        """Return each part's share of its cell."""
        return drawn.chance.ravel()[self.place]

    def outcomes(self, drawn: ByDraw) -> Outcomes:
        """Return what the parts do."""
        member = np.minimum(self._people.member, len(self._shock) - 1)[self.twin]
        luck = Luck(
            shock=self._shock[member, self.draw],
            wealth=drawn.wealth.ravel()[self.place],
            risky=drawn.risky.ravel()[self.place],
        )
        return self._people.among(self.twin).with_luck(luck)


def with_luck(cells: CrossSection, arrival: Arrival, drawn: ByDraw, first: int = 0) -> CrossSection:
    """Return a histogram's cells, parted by the draw of the return.

    Mean wealth is exact under the power of permanent income that `drawn` was found under.
    """
    parting = Parting(cells.households, drawn.chance.shape[2], first)
    outcomes = parting.outcomes(drawn)
    mass: Array | IncomeSpread
    if cells.spread is None:
        mass = cells.weighted(0)[parting.twin] * parting.chance(drawn)
    else:
        is_used = np.zeros(drawn.chance.size, bool)
        is_used[parting.place] = True
        masses = partial(arrival.masses, np.flatnonzero(is_used))
        node = (np.cumsum(is_used) - 1)[parting.place]
        known = cells.weighted(drawn.power)[parting.twin] * parting.chance(drawn)
        chance = cells.spread.chance[parting.twin]
        mass = IncomeSpread(masses, cells.spread.find_bins, node, chance, {drawn.power: known})
    assert outcomes.node is not None
    return replace(
        CrossSection.of(outcomes, mass),
        places=Places(outcomes.cell * drawn.chance.shape[3] + parting.draw, outcomes.node),
        sides=cells.sides,
        whole=cells,
        part=partial(with_luck, arrival=arrival, drawn=drawn, first=first),
    )
