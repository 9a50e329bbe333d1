"""A cohort's histogram, from birth to the last age."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.joint import Mesh, ScaledCells
from hetmacro.agents.life.backward import Life
from hetmacro.agents.passage import Passage, newborn_moments
from hetmacro.arrays import Array, plain
from hetmacro.shocks.discrete import support

EMPTY = 1e-11  # a node with less than this share of its cohort, and of its wealth, is dropped


def life_mesh(agent: Any) -> Mesh:
    """Return bins that hold log permanent income at every age."""
    risks, sd = agent._all_risks.table, agent.initial_income_sd
    values, logs = (
        np.log(support(agent.initial_income)[0]),
        np.log(risks.growth / agent.trend_growth),
    )
    means = (risks.growth_chances * logs).sum(axis=1)
    squares = (risks.growth_chances * (logs - means[:, None]) ** 2).sum(axis=1)
    means[0], squares[0] = -(sd**2) / 2, sd**2
    mean, reach = np.cumsum(means), 4.5 * np.sqrt(np.cumsum(squares))
    low, high = values.min() + (mean - reach).min(), values.max() + (mean + reach).max()
    margin = 0.05 * (high - low) + 0.01
    return Mesh(low - margin, high + margin)


class Cohort(NamedTuple):
    """The origin of a life cycle's cells: one period of life, or with None all of them."""

    ageing: "Ageing"
    age: int | None


class Ageing(Passage):
    """A life's passage at constant prices. Each cohort's mass sums to one."""

    def __init__(self, life: Life, offsets: Array) -> None:
        super().__init__(life, offsets, life.preceding(life.limits, life.limits))
        self.life, self.offsets = life, offsets

    def walk(self, powers: Array) -> Any:
        """Yield each age's masses (P, K, 2, power) among its survivors."""
        risks = self.risks
        relative = risks.growth[..., None] / self.period.risks.trend
        weights = risks.growth_chances[..., None] * relative**powers
        yield (mass := self.born_many(powers))
        for t in range(1, self.life.size):
            yield (mass := self.arrive_many(t, self.advance_many(t - 1, mass), weights[t]))

    @cached_property
    def basic(self) -> Array:
        """The masses (age, P, K, power) that count heads and permanent income."""
        return np.array([mass[:, :, 0] for mass in self.walk(np.arange(2.0))])

    @property
    def pooled(self) -> Array:
        """A mass (P, K) in which every age counts alike, for sizing the grid."""
        income = self.basic[..., 1]
        return (income / income.sum(axis=(1, 2), keepdims=True)).mean(axis=0)

    @cached_property
    def nodes(self) -> Array:
        """The occupied nodes, numbered over (age, P, K)."""
        wealth = self.basic[..., 1] * (1 + self.offsets / self.life.period.scale)
        share = np.maximum(self.basic[..., 0], wealth / wealth.sum(axis=(1, 2), keepdims=True))
        return np.flatnonzero(share > EMPTY)

    def masses(self, powers: tuple[complex, ...]) -> Array:
        """Return the masses (occupied node, power), less the last Fourier terms if they vanish."""
        if powers in ((0,), (1,)):
            return self.basic[..., int(powers[0].real)].ravel()[self.nodes, None]
        if powers not in self._known:
            wanted = np.array(powers)
            wanted = wanted[
                : np.flatnonzero(np.abs(newborn_moments(self.agent, wanted)) > 1e-5).max(initial=0)
                + 1
            ]
            size = self.basic[0, ..., 0].size
            own = np.split(
                self.nodes % size, np.searchsorted(self.nodes, size * np.arange(1, self.life.size))
            )
            parts = np.concatenate(
                [m.reshape(size, 2, -1)[at] for m, at in zip(self.walk(wanted), own, strict=True)]
            )
            self._known[powers] = (
                parts[:, 0] + 1j * parts[:, 1] if np.iscomplexobj(wanted) else parts[:, 0]
            )
        return self._known[powers]

    @cached_property
    def _known(self) -> dict[tuple[complex, ...], Array]:
        return {}

    def cells(self, age: int | None = None) -> Cells:
        """Return the cross-section of all ages, or the survivors at one."""
        (_, states, slots, _), size = self.life.period.shape, self.offsets.size
        heads = (
            self.agent._heads / self.agent._heads.sum() if age is None else np.ones(self.life.size)
        )
        span = (
            slice(None)
            if age is None
            else slice(*np.searchsorted(self.nodes, np.array([age, age + 1]) * states * size))
        )
        row, k = np.divmod(self.nodes[span], size)
        chances = self.life.period.risks.transitory[row // states, 0]
        node, slot = np.nonzero(chances)
        outcomes = Outcomes(
            self.life.policy,
            (row * slots)[node] + slot,
            self.incoming[row // states % len(self.incoming), k][node],
        )
        weight = chances[node, slot] * heads[row // states][node]
        cells = ScaledCells(
            outcomes,
            lambda powers: self.masses(powers)[span],
            lambda: life_mesh(self.agent),
            (plain(node, dtype=np.int64), weight),
        )
        if (self.risks.growth[1:] == self.period.risks.trend).all() and (
            newborn_moments(self.agent, np.arange(3.0)) == 1
        ).all():
            cells = Cells.of(outcomes, cells.weighted(0))  # type: ignore[assignment]
        cells.ahead = self.consumption_ahead
        cells.origin = Cohort(self, age)
        return cells
