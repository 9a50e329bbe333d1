"""The forward walk over a stage: its histograms, and what they lead one to expect."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hetmacro.agents.choice import Outcomes
from hetmacro.agents.histogram import advance_many, grow, rebin
from hetmacro.agents.stage import Stage
from hetmacro.arrays import Array, plain
from hetmacro.kernels import passage as kernels
from hetmacro.kernels.interpolate import shrunk
from hetmacro.shocks.discrete import support


class Flow(NamedTuple):
    """Each member's mass (B, P, K) after shocks and after choices, and its total final assets."""

    opening: Array
    after: Array
    assets: Array


def newborn_moments(agent: Any, powers: Array) -> Array:
    """Return the mean of newborns' permanent income to each power."""
    if not agent._finite:
        return np.ones(powers.size)
    (values, chances), sd = support(agent.initial_income), agent.initial_income_sd
    return chances @ values[:, None] ** powers * np.exp(powers * (powers - 1) * sd**2 / 2)


class Passage:
    """A solved stage's lotteries, on histogram grids at these `offsets` from the limits.

    `before` (B,) holds the limits of the members before it. Savings go on grids that start at
    `limits`, by default the stage's own.
    """

    def __init__(
        self, stage: Stage, offsets: Array, before: Array, limits: Array | None = None
    ) -> None:
        self.stage, self.period, self.agent = stage, stage.period, stage.agent
        self.risks, lowest = stage.period.risks.table, stage.lowest(before)
        self.born = np.zeros(1), np.ones(1)  # newborns' assets, and their chances
        if stage.finite:
            self.born = support(self.agent.initial_wealth)
            lowest[0] = self.born[0].min()
        self.grids = stage.place(stage.limits if limits is None else limits, offsets)
        self.incoming, self._before = stage.place(lowest, offsets), stage.place(before, offsets)
        self.transition = plain(self.period.exogenous.transition[0, 0])

    @cached_property
    def moving(self) -> tuple[Array, Array]:
        """The lottery (B or 1, G, K) from the final assets before to the incoming ones."""
        index, share = shrunk(self.incoming, self._before, self.risks.growth)
        return index, share.clip(0, 1, out=share)

    @cached_property
    def _decision(self) -> tuple[Array, ...]:
        stage, budget = self.stage, self.period.budget(self.incoming)
        return stage.grids, plain(stage.policy.spending), *budget, self.risks.transitory, self.grids

    @cached_property
    def saving(self) -> tuple[Array, Array]:
        """The lottery (B, P, T, K) from incoming assets to final ones."""
        shape = *self.period.shape[:3], self.grids.shape[1]
        index, share = np.zeros(shape, np.int64), np.zeros(shape)
        kernels.lotteries(self._decision, index, share)
        return index, share

    @cached_property
    def newborns(self) -> Array:
        """One newborn, as a mass (P, K)."""
        wealth = rebin(self.born[1][None], self.born[0], self.incoming[0])[0]
        return np.outer(self.period.exogenous.shares[0], wealth)

    def weights(self, power: complex) -> Array:
        """Return what each growth factor (B or 1, G) passes on of a mass, per head of the trend."""
        weights = self.risks.weights(power, self.period.risks.trend)
        if self.stage.finite:
            weights[0] = 0
            weights /= self.agent.population_growth
        return weights

    def births(self, cohort: float) -> float:
        """Return the newborns, as a share of a life cycle's `cohort`, or of the dead."""
        return cohort if self.stage.finite else (1 - self.risks.survival[0]) * (cohort > 0)

    def _arrival(self, weights: Array, born: float) -> tuple[Array, ...]:
        newborns = np.zeros((1 + self.stage.finite, *self.newborns.shape))  # none at later ages
        newborns[0] = born * self.newborns
        still = (self.risks.growth == 1).all() and np.array_equal(self.incoming, self._before)
        if still:
            nothing = np.empty((1, 0, 0), np.int64), np.empty((1, 0, 0))
            return weights.sum(axis=1, keepdims=True), *nothing, self.transition, newborns
        return weights, *self.moving, self.transition, newborns

    def run(self, earlier: Array, power: float, cohort: float, chained: bool = True) -> Flow:
        """Return the masses, weighted by permanent income to `power`, after the `earlier` stage's.

        Dates follow one another if `chained`; otherwise each follows the earlier stage.
        """
        stage, shape = self.stage, earlier.shape[1:]
        masses, opening = np.empty((stage.size + 1, *shape)), np.empty((stage.size, *shape))
        masses[0], assets = earlier[-1], np.empty(stage.size)
        before = masses[:-1] if chained else masses[:1]
        if stage.finite:
            before = stage.preceding(masses, earlier)
        born = self.births(cohort) * newborn_moments(self.agent, np.array([power]))[0]
        arrival = self._arrival(self.weights(power), born)
        kernels.carry(arrival, self._decision, before, opening, masses[1:], assets)
        return Flow(opening, masses[1:], assets)

    def arrive_many(self, b: int, final: Array, weights: Array) -> Array:
        """Return member b's masses (P, K, 2, power) from those before, by `weights` (G, power)."""
        count = self.risks.factors[b % len(self.risks.factors)]
        index, share = (x[b % len(x), :count] for x in self.moving)
        return grow(final, weights[:count], index, share, self.transition)

    def advance_many(self, b: int, mass: Array) -> Array:
        """Return member b's masses (P, K, 2, power) by final assets."""
        row = b % len(self.risks.slots)
        index, share = (x[b, :, : self.risks.slots[row]] for x in self.saving)
        chances = self.risks.transitory[row, : self.risks.slots[row]]
        return advance_many(mass, chances, plain(index, dtype=np.int64), plain(share))

    def born_many(self, powers: Array) -> Array:
        """Return one newborn as masses (P, K, 2, power)."""
        moments = newborn_moments(self.agent, powers)
        return self.newborns[..., None, None] * np.array([moments.real, moments.imag])

    @cached_property
    def outcomes(self) -> Outcomes:
        """What households do in every cell, flat (B, P, T, K)."""
        return self.stage.policy.table(self.incoming)

    def by_node(self, values: Array) -> Array:
        """Return the means (B, P, K) of flat `outcomes` over the transitory states."""
        chances = self.risks.transitory[:, None, :, None]
        cells = np.reshape(values, (*self.period.shape[:3], -1))
        return (chances * np.where(chances > 0, cells, 0)).sum(axis=2)

    def expectations(self, values: Array, weights: Array, count: int, discount: Any = 1.0) -> Array:
        """Return what final assets lead one to expect on later dates, at constant prices.

        `values` (B, P, K) is the outcome by node. It is left as that expected `count` periods on.
        """
        out, saving = np.empty((count, *values.shape)), (self.risks.transitory, *self.saving)
        factors = plain(discount, (*values.shape[:2], 1, 1)).reshape(values.shape[:2])
        kernels.expectations(self._arrival(weights, 0.0), saving, factors, values, out)
        return out

    def consumption_ahead(self, periods: int) -> tuple[Array, Array]:
        """Return the grids of final assets, and the consumption expected from them on later dates.

        It is per unit of today's permanent income, and counts the dead as consuming nothing.
        """
        values = self.by_node(self.outcomes.consumption)
        expected = self.expectations(values, self.risks.weights(1, 1.0), periods)
        grids = plain(self.grids, (self.stage.size, self.grids.shape[1]))
        return grids, expected.reshape(periods, values[..., 0].size, values.shape[2])
