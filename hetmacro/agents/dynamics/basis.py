"""One type's steady state, as the point that paths start from or lead to."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.audit import audit
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.histogram import lottery
from hetmacro.agents.levels import LevelDistribution
from hetmacro.agents.passage import Passage
from hetmacro.agents.period import Period
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.agents.stage import Stage
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.grids import histogram_offsets

if TYPE_CHECKING:
    from hetmacro.agents.solution import Solution


class Basis:
    """A type's stationary policy and cross-section, and the grids that its paths use."""

    def __init__(self, name: str, share: float, solution: "Solution") -> None:
        self.name, self.share, self.solution = name, share, solution
        self.stage, self.cells, offsets = solution._steady()
        self.agent, self.period = self.stage.agent, self.stage.period
        self.period.witness.check()
        self.prices = {LUMP_SUM: 0.0} | self.period.price_table
        self.cohort = 1 / self.agent.people_per_newborn if self.stage.finite else 1.0
        self.offsets = self._around_one_level() if offsets is None else offsets

    def _around_one_level(self) -> Array:
        """Return a grid with a node at the assets that households without risk all hold."""
        held, scale = self.cells.outcomes.assets[0] - self.stage.limits[0], self.period.scale
        offsets = histogram_offsets(20 * (held + scale), scale, 400)
        return offsets if held < offsets[1] else offsets * held / offsets[offsets >= held][0]

    def reads(self, price: str) -> bool:
        """Say whether a price matters to this type."""
        return price in ("r", LUMP_SUM) or price in vars(self.period.prices)

    def dated(
        self, agent: Any, exogenous: Exogenous, prices: Mapping[str, Any], dates: int
    ) -> Stage:
        """Return an unsolved stage: one date of a life cycle, or several of an infinite horizon."""
        if exogenous.shares.shape != self.period.exogenous.shares.shape:
            raise ParameterError("The number of exogenous states must be the same at every date.")
        size = self.stage.size if self.stage.finite else dates
        period = Period(agent, exogenous, prices, z=np.zeros(size, int))
        if agent._custom:
            audit(period)
        return Stage(period, self.stage.offsets)

    def step_back(self, stage: Stage, later: Stage | None = None, known: Any = ()) -> Stage:
        """Solve a stage that comes before a solved one, by default the steady state."""
        later = copy.copy(later or self.stage)
        stage.bound(later)
        later.link(stage)
        if not stage.finite and stage.size > 1:
            stage.link(stage)
        stage.solve(later, self.correction, known)
        vars(stage).pop("backward", None)
        return stage

    @cached_property
    def correction(self) -> Array | None:
        """What one more step would take off the policy, which stopped short of its fixed point.

        With it added back at every date, nothing moves unless something changes.
        """
        if self.stage.finite:
            return None
        stage, later = Stage(self.period, self.stage.offsets), copy.copy(self.stage)
        stage.bound(later)
        later.link(stage)
        stage.solve(later)
        return later.consumption - stage.consumption

    def passage(self, stage: Stage) -> Passage:
        """Return the forward step of a stage whose members all have steady grids on both sides."""
        limits = self.stage.limits
        before = self.stage.preceding(limits, limits)
        return Passage(stage, self.offsets, before, limits)

    @cached_property
    def origin(self) -> "Origin":
        """The stationary cross-section at the end of a period."""
        age, state = np.divmod(self.cells.outcomes.row, self.period.shape[1])
        return Origin(self, age, state, self.cells.outcomes.assets, self.cells.weighted)

    def holding(self, assets: float) -> "Origin":
        """Return the stationary cross-section, with everybody's assets set to one amount."""
        own = self.origin
        return Origin(self, own.age, own.state, np.full(own.age.size, assets), own.mass)

    def among(self, start: Distribution) -> "Origin":
        """Return this type's households in a distribution, with the mass that they have there."""
        kinds = start._column("type") if "type" in start.columns else np.array([self.name])
        if self.name and self.name not in kinds:
            checks.choice("The type that start must have", self.name, np.unique(kinds).tolist())
        own = np.flatnonzero((start._weights > 0) & ((kinds == self.name) | (self.name == "")))
        for name in {"assets", "state", *["age"] * self.stage.finite} - {*start.columns}:
            raise ParameterError(f"start has no column {name!r}, so it cannot start this model.")
        state, age, assets = start._column("state")[own], 0 * own, start._column("assets")[own]
        if self.stage.finite:
            periods = (
                start._column("age")[own] - self.agent.first_age
            ) * self.agent.periods_per_year
            age = np.round(periods).astype(int)
            if np.abs(periods - age.clip(0, self.stage.size - 1)).max(initial=0) > 1e-6:
                raise ParameterError("start has ages that this model does not. Use the same ages.")
        if state.max(initial=0) >= self.period.shape[1]:
            raise ParameterError(f"start has more states than this model's {self.period.shape[1]}.")
        p = start._column("permanent_income")[own] if "permanent_income" in start.columns else 1.0

        def mass(power: Any) -> Array:
            if not isinstance(start, LevelDistribution):
                return start._weights[own] * p**power
            if np.imag(power) and start._partial:
                raise ParameterError(
                    "start is a group chosen by a level, so its path has means but no whole "
                    "distribution of levels. Use means(), or ratios() of a distribution."
                )
            return start._mass(power)[own]

        return Origin(self, age, state.astype(int), assets / p, mass)


class Origin:
    """Households as they end the date before a path: flat, with a `mass` by power of income."""

    def __init__(
        self, basis: Basis, age: Array, state: Array, assets: Array, mass: Callable[[Any], Array]
    ) -> None:
        self.basis, self.age, self.state, self.assets, self.mass = basis, age, state, assets, mass
        self.limits = basis.stage.limits.copy()
        if (assets < self.limits[age]).any():
            held = mass(1) > 0
            np.minimum.at(self.limits, age[held], assets[held])

    def on(self, basis: Basis) -> "Origin":
        """Return these households as the start of a path to another steady state."""
        return Origin(basis, self.age, self.state, self.assets, self.mass)

    def scaled(self, factors: Any) -> "Origin":
        """Return these households, with their masses multiplied."""
        return Origin(
            self.basis, self.age, self.state, self.assets, lambda s: factors * self.mass(s)
        )

    def heads(self) -> Array:
        """Return the number of households of each age."""
        return np.bincount(self.age, self.mass(0), self.basis.stage.size)

    def final(self, power: complex, offsets: Array) -> Array:
        """Return the mass (age, P, K) on a grid of these offsets."""
        stage = self.basis.stage
        grids, mass = (
            stage.place(self.limits, offsets),
            self.mass(power if power.imag else power.real),
        )
        index, share = (
            x[:, 0] for x in lottery(grids, self.assets[:, None], self.age % len(grids))
        )
        out = np.zeros((*stage.period.shape[:2], offsets.size), mass.dtype)
        np.add.at(out, (self.age, self.state, index), mass * (1 - share))
        np.add.at(out, (self.age, self.state, index + 1), mass * share)
        return out
