"""The two drivers of mass: to its stationary state, and along a sequence. And their transpose."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hetmacro import threads
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine import fused
from hetmacro.engine.batch import row
from hetmacro.engine.elimination import elimination_for, long_run
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Moves, Weighting, complex_mass, rebin
from hetmacro.engine.period import Period
from hetmacro.engine.reach import mean_factors
from hetmacro.engine.stock_outcomes import StockOutcomes
from hetmacro.errors import ConvergenceError, InfeasibleError
from hetmacro.kernels import loops
from hetmacro.kernels.interpolate import Segments
from hetmacro.numerics import fixed_point

TOLERANCE = 1e-10  # on a step of a mass, relative to the mean cell
FEWEST_STEPS = 200  # iteration seldom converges in fewer
STOCK_STEPS = 50_000  # the most, with a second state
FORGOTTEN = 1e-12  # the share of a cohort that is left once it counts as gone


def stationary_mass(
    law: LawOfMotion, power: float = 1.0, guess: Array | None = None, tolerance: float = TOLERANCE
) -> Array:
    """Return the opening mass D that reproduces itself: ``D = arrive(decide(D))``.

    It is weighted by permanent income to `power`. Elimination is exact, and its cost is known in
    advance. Iteration from a guess is often cheaper, so it is tried first, for no longer than
    elimination would take.
    """
    period = law.period
    if period.stock is not None:  # whose flows have no narrow band
        return _with_stock(law, power, guess, tolerance)
    if (
        period.nonconcave or period.returns
    ) and guess is not None:  # even to find that cost takes a while
        with suppress(ConvergenceError):
            return _iterated(law, power, guess, 2 * FEWEST_STEPS)
    elimination = elimination_for(law)
    draws = period.shape[2] * period.options.size + period.risks.growth.shape[1]
    draws += period.returns.chances.size if period.returns else 0
    affordable = int(elimination.work / (20 * np.prod(law.shape) * draws + 100_000))
    if affordable < FEWEST_STEPS:
        return elimination.mass(power)
    if guess is None:
        guess = np.outer(period.birth_shares, np.ones(law.shape[1]))
        guess /= guess.sum()
    try:
        return _iterated(law, power, guess, affordable)
    except ConvergenceError:
        return elimination.mass(power)


def _with_stock(law: LawOfMotion, power: float, guess: Array | None, tolerance: float) -> Array:
    """Iterate, by default from newborns. Refuse a stock that nothing brings down."""
    period = law.period
    people = law.outcomes
    assert isinstance(people, StockOutcomes)
    name = people.terms.state.name
    gain = people.next_stock * mean_factors(period.plain)[0] - people.stock
    if (
        not period.risks.mortal
        and gain.min() >= 0
        and gain[people.stock == people.stock.max()].max() > 0
    ):
        is_traded = people.terms.state.is_traded
        remedy = "Lower its return (r_illiquid is net)" if is_traded else "Let it depreciate"
        raise InfeasibleError(
            f"{name} grows without bound at {period.where}, since it never falls and nobody dies. "
            f"{remedy}, or give the agent survival below 1."
        )
    if guess is None:
        at_zero = rebin(np.ones((1, 1)), np.zeros(1), law.incoming[0])
        guess = np.outer(period.birth_shares, at_zero)
    try:
        return _iterated(law, power, guess, STOCK_STEPS, tolerance)
    except ConvergenceError:
        raise InfeasibleError(
            f"The distribution still drifts after {STOCK_STEPS:,} periods at {period.where}, as it "
            f"does if {name} or assets grow without bound. Lower discount or their returns, or "
            "give the agent survival below 1."
        ) from None


def _iterated(
    law: LawOfMotion, power: float, guess: Array, max_iterations: int, tolerance: float = TOLERANCE
) -> Array:
    moves = law.moves.weighted(long_run(law, power))
    size = 1 + law.above_limit / law.period.scale  # a rich cell matters for its wealth too
    mass = fixed_point(
        lambda mass: moves.arrive(moves.decide(mass)),
        guess,
        scale=lambda mass: np.broadcast_to((mass @ size).sum() / size / mass.size, mass.shape),
        admissible=lambda leap, mass: bool(leap.min() > -1e-3 * mass.max()),
        tolerance=tolerance,
        max_iterations=max_iterations,
        what="The distribution",
    ).clip(0)
    return mass if law.period.risks.mortal else mass / mass.sum()


def stationary_masses(law: LawOfMotion, powers: Array) -> Array:
    """Return the stationary masses (P, K, power).

    Complex powers need deaths. Where shocks span much of the grid, elimination is cubic in it, and
    it is cheaper to add a cohort at a time until the first has died out.
    """
    if not np.iscomplexobj(powers):
        return np.stack([stationary_mass(law, power) for power in powers], axis=-1)
    elimination = elimination_for(law)
    risks = law.period.risks
    draws = law.period.shape[2] + risks.growth.shape[1] + law.shape[0]
    cohorts = int(np.log(FORGOTTEN) / np.log(risks.lasting)) + 1
    if not law.period.stock and elimination.work < cohorts * (np.prod(law.shape) * draws + 2000):
        return np.stack([elimination.mass(power) for power in powers], axis=-1)
    moves = law.moves.weighted(long_run(law, powers))
    mass = np.zeros((*law.shape, 2, powers.size))
    for _ in range(cohorts):
        threads.check()
        mass = moves.arrive(moves.decide(mass))
    return complex_mass(mass, powers)


@dataclass(frozen=True, eq=False)
class Masses:
    """Each member's mass as it opens (B, S, K) and as it ends (B, P, K), and its total savings."""

    opening: Array
    final: Array
    assets: Array
    before: Array  # (B or 1, P, K): what it came from
    weighting: Weighting
    law: LawOfMotion

    @cached_property
    def work(self) -> fused.WorkDone | None:
        """The totals of chosen hours and of their pay, if a kernel can find them."""
        return fused.work_done(self.law.policy, self.law.moves, self.opening)

    @cached_property
    def on_ends(self) -> Array:
        """The opening mass (B, S, T, 2) on the two ends of its grid, with the same mean assets."""
        incoming = self.law.incoming
        ends = incoming[:, [0, -1]]
        up = (incoming - ends[:, :1]) / np.diff(ends)
        by_state = loops.on_ends(up, self.opening)
        return by_state[:, :, None] * self.law.period.risks.transitory[:, None, :, None]


def mass_along(law: LawOfMotion, weighting: Weighting, before: Array, chained: bool) -> Masses:
    """Return ``opening[t] = arrive(final[t - 1])`` and ``final[t] = decide(opening[t])``.

    If `chained`, the first member starts from the mass `before` (1, P, K), and each later one
    from the member before it. Otherwise `before` has a row for each, or one for all.
    """
    size = law.period.size
    opening = np.empty((size, *law.shape))
    ended = np.empty((size + 1, *law.final_shape))  # the mass before, and then each member's
    assets = np.empty(size)
    if chained:
        ended[0] = before[0]
        before = ended[:-1]
    masses = Masses(opening, ended[1:], assets, before, weighting, law)
    moves = law.moves.weighted(weighting)
    if fused.is_fused(law.period):
        arrival = fused.arrival_of(moves, law.shape)
        loops.carry(arrival, fused.saving_of(moves).saving, before, opening, masses.final, assets)
        return masses
    for member in range(size):
        opening[member] = moves.arrive(row(before, member), member)
        masses.final[member] = moves.decide(opening[member], member)
        assets[member] = masses.final[member].sum(axis=0) @ row(law.final, member)
    return masses


def twin_of(power: float, before: Mapping[float, Array], period: Period) -> float:
    """Return the first of some powers whose mass is that of this one, before a period and after.

    Masses differ only if permanent income does.
    """
    risks = period.risks
    at_birth = period.traits.newborns.income_moments(np.array(list(before)))
    if (risks.growth != risks.trend).any() or np.ptp(at_birth):
        return power
    own = before[power]
    return next(key for key, mass in before.items() if mass is own or np.array_equal(mass, own))


def openings(moves: Moves, final: Array, members: Iterable[int]) -> Iterator[Array]:
    """Do the same for one mass under several powers, and yield it as each member opens."""
    opening = None
    last = 0
    for member in members:
        if opening is not None:
            final = moves.decide(opening, last)
        opening = moves.arrive(final, member)
        last = member
        yield opening


def expected_later(
    law: LawOfMotion,
    weighting: Weighting,
    values: Array,
    count: int,
    discount: Numbers = 1.0,
    first: Array | None = None,
) -> Array:
    """Return what final assets lead one to expect 1 to `count` periods on, at constant prices.

    `values` (B, S, K) is the outcome by opening cell. It is left as that expected `count` periods
    on. This is the transpose of `mass_along`. An outcome that the opening cell does not tell is
    given as what is expected of it `first`, a period on, for a household that has a portfolio.
    """
    size = law.period.size
    out = np.empty((count, size, *law.final_shape))
    factors = plain(discount, (*out.shape[1:3], 1, 1)).reshape(out.shape[1:3])
    moves = law.moves.weighted(weighting)
    if fused.is_fused(law.period):
        lottery = fused.saving_of(moves).lottery
        saved = Segments(lottery.node, lottery.share)
        arrival = fused.arrival_of(moves, law.shape)
        loops.expectations(arrival, lottery.weights, saved, factors, values, out)
        return out
    out[:] = 0.0
    for ahead in out:
        for member in range(size):
            if first is not None:
                ahead[member] = first[member]
            elif (successor := law.period.calendar.successor(member, size)) is not None:
                expected = values[successor.member]
                for move in reversed(moves.arrival):
                    expected = move.expect(expected, successor.member)
                ahead[member] = factors[member, :, None] * expected
        for member in range(size):
            expected = ahead[member]
            for move in reversed(moves.decision):
                expected = move.expect(expected, member)
            values[member] = expected
        first = None
    return out


def expected_openings(law: LawOfMotion, weighting: Weighting, values: Array) -> Iterator[Array]:
    """Yield `values` (S, K) as each opening cell expects them 0, 1, 2 and more periods on."""
    moves = law.moves.weighted(weighting)
    while True:
        yield values
        for move in reversed((*moves.decision, *moves.arrival)):
            values = move.expect(values, 0)
