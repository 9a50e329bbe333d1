"""A cohort's histogram, from birth to the last age."""

from functools import cached_property
from typing import Any

import numpy as np

from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.histogram import advance_many, grow, lottery, rebin
from hetmacro.agents.joint import Mesh, ScaledCells
from hetmacro.agents.life.backward import Life, support
from hetmacro.arrays import Array, plain
from hetmacro.grids import place

EMPTY = 1e-11  # a node with less than this share of its cohort, and of its wealth, is dropped


class Ageing:
    """The lotteries of every age on a grid of `offsets`. Each cohort's mass sums to one."""

    def __init__(self, life: Life, offsets: Array) -> None:
        self.life, self.offsets, self.agent = life, offsets, life.agent
        self.risks = [period.risks for period in life.ages]
        count, states, slots, _ = life.period.shape
        self.born = support(self.agent.initial_wealth)
        lows = [self.born[0].min()]
        lows += [
            (limit / risks.growth).min()
            for limit, risks in zip(life.limits, self.risks[1:], strict=False)
        ]
        kink = not life.period.linear
        self.grids, self.incoming = (
            np.array([place(x, offsets, kink=kink) for x in ends]) for ends in (life.limits, lows)
        )

        # One row for each age, persistent state and transitory state that can occur.
        self.rows = np.flatnonzero(
            plain(life.period.risks.transitory > 0, (count, states, slots), bool)
        )
        age = self.rows // (states * slots)
        everybody = Outcomes(
            life.policy, np.repeat(self.rows, offsets.size), self.incoming[age].ravel()
        )
        saving = lottery(self.grids, everybody.assets.reshape(age.size, -1), age)
        cuts = np.searchsorted(age, np.arange(1, count))
        self.saving = [
            (index.reshape(states, -1, offsets.size), share.reshape(states, -1, offsets.size))
            for index, share in zip(*(np.split(x, cuts) for x in saving), strict=True)
        ]
        age = np.repeat(np.arange(count), [risks.growth.size for risks in self.risks])
        growth = np.concatenate([risks.growth for risks in self.risks])[:, None]
        moving = lottery(self.incoming, self.grids[age - 1] / growth, age)
        self.moving = list(
            zip(
                *(np.split(x, np.searchsorted(age, np.arange(1, count))) for x in moving),
                strict=True,
            )
        )

    def newborn_moments(self, powers: Array) -> Array:
        """Return the mean of newborns' permanent income to each power."""
        (values, chances), sd = support(self.agent.initial_income), self.agent.initial_income_sd
        return chances @ values[:, None] ** powers * np.exp(powers * (powers - 1) * sd**2 / 2)

    def walk(self, powers: Array) -> Any:
        """Yield each age's masses (P, K, 2, power) among its survivors."""
        exogenous, moments = self.life.period.exogenous, self.newborn_moments(powers)
        wealth = rebin(self.born[1][None], self.born[0], self.incoming[0])[0]
        mass = np.outer(exogenous.shares[0], wealth)[..., None, None] * np.array(
            [moments.real, moments.imag]
        )
        yield mass
        for t, risks in enumerate(self.risks[1:]):
            final = advance_many(mass, self.risks[t].transitory, *self.saving[t])
            weights = (
                risks.growth_chances[:, None] * (risks.growth[:, None] / risks.trend) ** powers
            )
            index, share = self.moving[t + 1]
            mass = grow(final, weights, index, share, exogenous.transition[0, 0])
            yield mass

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

    @cached_property
    def mesh(self) -> Mesh:
        """Bins that hold log permanent income at every age."""
        values, sd = np.log(support(self.agent.initial_income)[0]), self.agent.initial_income_sd
        logs = [np.log(risks.growth / risks.trend) for risks in self.risks[1:]]
        means = np.array(
            [
                -(sd**2) / 2,
                *(r.growth_chances @ x for r, x in zip(self.risks[1:], logs, strict=True)),
            ]
        )
        squares = [
            r.growth_chances @ (x - m) ** 2
            for r, x, m in zip(self.risks[1:], logs, means[1:], strict=True)
        ]
        mean, reach = np.cumsum(means), 4.5 * np.sqrt(np.cumsum([sd**2, *squares]))
        low, high = values.min() + (mean - reach).min(), values.max() + (mean + reach).max()
        margin = 0.05 * (high - low) + 0.01
        return Mesh(low - margin, high + margin)

    def masses(self, powers: tuple[complex, ...]) -> Array:
        """Return the masses (occupied node, power), less the last Fourier terms if they vanish."""
        if powers in ((0,), (1,)):
            return self.basic[..., int(powers[0].real)].ravel()[self.nodes, None]
        if powers not in self._known:
            wanted = np.array(powers)
            wanted = wanted[
                : np.flatnonzero(np.abs(self.newborn_moments(wanted)) > 1e-5).max(initial=0) + 1
            ]
            size = self.basic[0, ..., 0].size
            own = np.split(
                self.nodes % size, np.searchsorted(self.nodes, size * np.arange(1, len(self.risks)))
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
            self.agent._heads / self.agent._heads.sum() if age is None else np.ones(len(self.risks))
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
            self.life.policy, (row * slots)[node] + slot, self.incoming[row // states, k][node]
        )
        weight = chances[node, slot] * heads[row // states][node]
        cells = ScaledCells(
            outcomes,
            lambda powers: self.masses(powers)[span],
            lambda: self.mesh,
            (plain(node, dtype=np.int64), weight),
        )
        if (
            not any(r.spreads for r in self.risks[1:])
            and (self.newborn_moments(np.arange(3.0)) == 1).all()
        ):
            cells = Cells.of(outcomes, cells.weighted(0))  # type: ignore[assignment]
        cells.ahead = self.consumption_ahead
        return cells

    def consumption_ahead(self, periods: int) -> tuple[Array, Array]:
        """Return the grids of final assets, and the consumption expected later from them."""
        states, size = self.life.period.shape[1], self.offsets.size
        expected, moves = (
            np.zeros((periods, len(self.risks), states, size)),
            self.life.period.exogenous.transition[0, 0],
        )
        rows = np.arange(states)[:, None, None]
        for t in reversed(range(1, len(self.risks) if periods else 0)):
            risks, (index, share), (node, along) = self.risks[t], self.saving[t], self.moving[t]
            now = self.life.choice(t).table(self.incoming[t]).consumption.reshape(1, *index.shape)
            lower, upper = expected[:-1, t][:, rows, index], expected[:-1, t][:, rows, index + 1]
            values = moves @ (
                risks.transitory @ np.concatenate([now, lower + share * (upper - lower)])
            )
            lower, upper = values[..., node], values[..., node + 1]
            expected[:, t - 1] = (
                risks.survival
                * risks.growth_chances
                * risks.growth
                @ (lower + along * (upper - lower))
            )
        return self.grids, expected.reshape(periods, len(self.risks) * states, size)
