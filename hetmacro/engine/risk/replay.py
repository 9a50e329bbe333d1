"""One type's cross-section at a date of a run, from households that were kept some dates before."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.forward import Masses
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.engine.period import all_alike
from hetmacro.engine.risk.dates import TypeDates
from hetmacro.engine.risk.forward import Ended, TypeRun, mass_of_equals
from hetmacro.engine.risk.inputs import TypeInputs, entries
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.walk import Stretch, TypeWalk

FORGOTTEN = 0.003  # a warm-up lasts until only this share of its first households is left


def spreads(own: TypeInputs) -> bool:
    """Say whether permanent income may differ among a type's households."""
    steady = own.steady
    moved = (step for moved in own.parameters.values() for path in moved.places for step in path)
    shocked = any("permanent" in str(step) or "growth" in str(step) for step in moved)
    return steady.period.traits.scaled and (steady.cells.spread is not None or shocked)


def warm_up(own: TypeInputs) -> float:
    """Return how many dates masses under other powers of income take to forget their start."""
    risks = own.steady.period.risks
    if not spreads(own):
        return 0
    if own.steady.lifetime is not None:
        return own.ages - 1
    fading = [np.abs(risks.passed_on(power)) for power in range(3)]
    slowest = max((factor for factor in fading if factor < 1 - 1e-9), default=1.0)
    return np.log(FORGOTTEN) / np.log(slowest) if slowest < 1 else np.inf


@dataclass(frozen=True, eq=False)
class _Kept:
    """Households that were kept, as a walk takes them. Any mass that was not is the steady one."""

    ended: Ended
    steady: SteadyType
    spreads: bool
    undecided = False

    @property
    def limits(self) -> Array:
        return self.ended.limits

    def on_grid(self, power: complex, above_limit: Array) -> Array:
        if power in self.ended.masses or not self.spreads:
            mass = self.ended.masses.get(power.real if not power.imag else 1, self.ended.masses[1])
            return mass.astype(type(power)) if isinstance(power, complex) else mass
        return self.steady.initial.on_grid(power, above_limit)

    def shares_on(self, above_limit: Array) -> Array:
        assert self.ended.shares is not None
        return self.ended.shares


class Replay(TypeWalk):
    """The dates of a run from the `first`, before which `start` was kept, up to the `last`."""

    def __init__(
        self, dates: TypeDates, above_limit: Array, start: Ended, first: int, last: int
    ) -> None:
        own = dates.own
        self.before = self.after = own.steady
        self.births = own.steady.births
        self.above_limit = above_limit
        self.initial = _Kept(start.padded(above_limit.size), own.steady, spreads(own))
        rows = slice(first, last + 1)
        dates = TypeDates(own, dates.plans, entries(dates.inputs, rows), dates.weights[rows])
        self.last = last - first
        earlier = dates
        if own.steady.lifetime is None:
            earlier = TypeRun(dates, above_limit, []).blending(self.initial.ended).dates
        pieces = [
            *(earlier.pieces(np.arange(self.last)) if self.last else ()),
            *dates.pieces(np.array([self.last])),
        ]
        self.stretches = [
            Stretch(range(piece.dates[0], piece.dates[-1] + 1), own.steady.problem, piece.policy)
            for piece in pieces
        ]

    def _masses(self, law: LawOfMotion, weighting: Weighting, earlier: Array) -> Masses:
        if self.after.lifetime is None and all_alike(self.after.problem):
            return mass_of_equals(law, weighting, earlier[-1:])
        return super()._masses(law, weighting, earlier)

    @cached_property
    def wealth(self) -> Array:
        """The grid of the assets carried into the last date."""
        *_, law = self.laws(self.initial)
        return law.incoming
