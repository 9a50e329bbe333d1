"""The mean consumption and hours that households expect in each period, if they are alive."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import row
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.forward import expected_openings
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting, rebin
from hetmacro.engine.period import Period

NODES = 48  # of first wealth, at which households are told apart
LIFE_NODES = 16  # and those within one age


class Starters(NamedTuple):
    """The households of one age at date 0, in kinds by their first state and wealth."""

    member: int
    state: Array  # (kind,): the opening state
    wealth: Array
    heads: Array
    income: Array  # their mean permanent income
    sure_income: Array  # and the one that all could have for the same mean utility

    @classmethod
    def newborn(cls, period: Period, share: float) -> "Starters":
        """Return a type's newborns, who are this `share` of all."""
        newborns = period.traits.newborns
        heads = share * np.outer(period.birth_shares, newborns.assets.chances)
        state, draw = np.nonzero(heads)
        power = _power_of_utility(period)
        mean, moment = newborns.income_moments(np.array([1.0, power]))
        income = np.full(state.size, mean), np.full(state.size, moment ** (1 / power))
        return cls(0, state, newborns.assets.values[draw], heads[state, draw], *income)


def _power_of_utility(period: Period) -> float:
    return 1 - period.preferences.curvature or 1e-6


def starters_among(cells: CrossSection, share: float) -> Iterator[Starters]:
    """Yield each age of a cross-section, with its wealth put on a few of its quantiles."""
    people = cells.households
    period = people.period
    power = _power_of_utility(period)
    masses = np.array([cells.weighted(each) for each in (0, 1, power)])
    ranks = (1 - np.cos(np.linspace(0, np.pi, NODES if period.size == 1 else LIFE_NODES))) / 2
    for member in np.unique(people.member[masses[0] > 1e-14]).tolist():
        own = np.flatnonzero((people.member == member) & (masses[0] > 1e-14))
        own = own[np.argsort(people.carried[own])]
        wealth = people.carried[own]
        below = np.cumsum(masses[0, own])
        nodes = np.unique(np.interp(ranks * below[-1], below, wealth))
        nodes = np.append(nodes, nodes[-1] + period.scale)
        in_state = people.own_row[own] == np.arange(period.shape[1])[:, None]
        heads, income, moment = (rebin(in_state * mass[own], wealth, nodes) for mass in masses)
        state, node = kind = np.nonzero(heads > 1e-14)
        sure = (moment[kind] / heads[kind]) ** (1 / power)
        yield Starters(
            member, state, nodes[node], share * heads[kind], income[kind] / heads[kind], sure
        )


class Expected(NamedTuple):
    """What each kind expects (period, kind). The dead count as nothing, and p starts at 1."""

    alive: Array
    consumption: Array
    hours: Array


@dataclass(eq=False)
class _Followed:
    """The masses (S, K, 1, kind) of some starters, by heads and by permanent income."""

    member: int
    masses: list[Array]
    seen: list[Array]  # (3, kind), for each period so far

    @classmethod
    def of(cls, starters: Starters, law: LawOfMotion) -> "_Followed":
        kinds = starters.state.size
        mass = np.zeros((*law.shape, 1, kinds))
        by_wealth = rebin(np.eye(kinds), starters.wealth, row(law.incoming, starters.member))
        mass[starters.state, :, 0, np.arange(kinds)] = by_wealth
        return cls(starters.member, [mass] * (1 + law.period.risks.grows), [])

    def totals(self, figures: Array) -> Array:
        """Return the totals (..., 3, kind) of figures (..., 3, S, K)."""
        flat = figures.reshape(*figures.shape[:-2], -1)
        heads, income = (
            own.reshape(flat.shape[-1], -1) for own in (self.masses[0], self.masses[-1])
        )
        totals = flat @ heads
        totals[..., 1, :] = flat[..., 1, :] @ income
        return totals


def _figures(law: LawOfMotion) -> Array:
    """Return one, consumption and hours in each opening cell, (B, 3, S, K)."""
    people = law.outcomes
    hours = people.hours if law.period.preferences.chooses_hours else 0 * people.cash
    columns = np.ones(people.cell.size), people["consumption"], hours
    return np.stack([law.by_node(column) for column in columns], axis=1)


def _weighting(power: float) -> Weighting:
    return Weighting(power, births=0.0, detrended=False)


def _members(laws: Iterable[LawOfMotion]) -> Iterator[tuple[LawOfMotion, Array, int]]:
    """Yield each date's law and its figures, with the date's place in the law's batch."""
    for law in laws:
        figures = _figures(law)
        for date in range(law.period.calendar.dates(law.period.size)[-1] + 1):
            yield law, figures, date


def expected_lives(
    starters: list[Starters], laws: Iterable[LawOfMotion], steady: LawOfMotion, periods: int
) -> list[Expected]:
    """Follow some starters for so many `periods`, under a path's `laws` and then a `steady` one.

    All laws must have as many nodes. Masses are moved along the path and over a life. In an endless
    steady state it is cheaper to move expectations.
    """
    has_ages = steady.period.traits.lifetime is not None
    dates = _members(laws)
    at_rest = steady, _figures(steady), 0
    followed: list[_Followed] = []
    for date in range(periods):
        law, figures, place = next(dates, at_rest)
        followed = followed or [_Followed.of(own, law) for own in starters]
        for own in followed:
            member = own.member + date if has_ages else place
            if member >= law.period.size:
                continue
            if date:
                moves = (law.moves.weighted(_weighting(power)) for power in (0, 1))
                own.masses = [
                    x.arrive(mass, member) for x, mass in zip(moves, own.masses, strict=False)
                ]
            if law is steady and not has_ages:
                own.seen += list(own.totals(_later(steady, figures[0], periods - date)))
                return [Expected(*np.swapaxes(own.seen, 0, 1))]
            own.seen.append(own.totals(figures[member]))
            own.masses = [law.moves.decide(plain(mass), member) for mass in own.masses]
    return [Expected(*np.swapaxes(own.seen, 0, 1)) for own in followed]


def _later(law: LawOfMotion, figures: Array, periods: int) -> Array:
    """Return what each opening cell expects of figures (3, S, K), in each of so many periods."""
    pairs = zip((0, 1, 0), figures, strict=True)
    walks = (expected_openings(law, _weighting(power), values) for power, values in pairs)
    return np.stack([list(islice(walk, periods)) for walk in walks], axis=1)
