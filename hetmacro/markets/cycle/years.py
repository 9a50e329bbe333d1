"""Shares of yearly income, and of wealth as each year starts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.joint import Joint, Mesh
from hetmacro.agents.period import Period
from hetmacro.arrays import Array, plain, read_only
from hetmacro.errors import ParameterError
from hetmacro.kernels.years import follow_year
from hetmacro.markets.cycle.simulation import Simulation
from hetmacro.markets.cycle.weighted import cursor
from hetmacro.parameters import Parameters

BINS = 48  # of opening wealth, within which households are followed at their mean


class ImposedWealth(Parameters):
    """A counterfactual in which each household holds a fixed multiple of mean wealth for ever.

    Prices and aggregates stay the model's. Only who gets the income from capital changes.

    Parameters
    ----------
    multiples : array_like
        Each wealth class's wealth over the mean.
    shares : array_like
        ``shares[type, class]`` is the share of all households that is of that type and class.
        Each row must add up to its type's share, and the multiples must average one.
    """

    multiples: Any
    shares: Any

    def validate(self) -> None:
        """Check the parameters, and store them as read-only arrays."""
        multiples = checks.vector("multiples", self.multiples)
        shares = np.atleast_2d(checks.numbers("shares", self.shares, at_least=0))
        if shares.shape[1:] != multiples.shape:
            raise ParameterError(
                f"shares has shape {shares.shape}, but needs a row per type and a column for each "
                f"of the {multiples.size} multiples."
            )
        checks.probabilities("shares", shares.ravel(), (shares.size,))
        if abs((mean := shares.sum(axis=0) @ multiples) - 1) > 1e-3:
            raise ParameterError(f"multiples average {mean:.4g}, not one. Divide them by that.")
        self._set(multiples=read_only(multiples), shares=read_only(shares))


class Years:
    """Weighted samples of each year's incomes or opening wealth, for the years from `starts`."""

    def __init__(
        self, simulation: Simulation, steady: list[Period], starts: range, history: dict[str, Array]
    ) -> None:
        self.simulation, self.steady, self.starts, self.history = (
            simulation,
            steady,
            starts,
            history,
        )
        self.economy, self.length = simulation.economy, starts.step
        self._next = np.minimum(np.arange(1, self.length + 1), self.length - 1)
        self._growing = bool((self.economy.growth != 1).any())

    def _part(self, name: str, start: int) -> Array:
        return self.history[name][start - self.starts.start :][: self.length]

    def _follow(
        self,
        which: int,
        start: int,
        grid: Array,
        opening: Array,
        savings: Array,
        flow: Array,
        bins: int,
    ) -> tuple[Array, Array, Array]:
        process, z = self.economy.exogenous[which], self._part("state", start)
        following = z[self._next]
        # Each state's income among the poor, from 0 to 1; or to 3 if there are more than two.
        level = flow[0, :, :, 0] - flow[0, :, :, 0].min()
        level /= level.max() or 1
        steps = 1 if (level * (1 - level)).max() < 1e-9 else 3
        shocks = (
            process.transition[z, following],
            process.risks.transitory,
            float(process.risks.survival),
            process.shares[following],
        )
        tables = map(plain, (grid, opening, savings, flow, steps * level))
        return follow_year(*tables, *shocks, bins, steps * self.length + 1)

    def _sample(self, kind: str, which: int, start: int, opening: Array) -> tuple[Array, Array]:
        """Return the values and weights of one type, from its mass (P, N) as the year starts."""
        simulation, arrival, steady = (
            self.simulation,
            self.simulation.arrivals[which],
            self.steady[which],
        )
        risks, k, dates = arrival.risks, arrival.incoming, np.arange(start, start + self.length)
        if risks.spreads:  # count heads, and keep each node's distribution of permanent income
            mesh, share = Mesh.stationary(risks), list(self.economy.shares.values())[which]
            series = share * cursor(simulation, which, steady, mesh.powers).at(start)
            income, opening = opening.sum(axis=0), series[..., 0].real.clip(0)
        if kind == "wealth" and not risks.spreads:
            return k * steady.windfall, opening.sum(axis=0).clip(0)
        if kind == "wealth":
            values, masses = (k * steady.windfall)[:, None], opening.sum(axis=0)[:, None]
            bins, delay = np.arange(k.size), 0.0
        else:
            r, w = (self._part(name, start)[:, None, None, None] for name in ("r", "w"))
            growth = self.economy.growth[self._part("state", start)][:, None, None, None]
            if kind == "income":
                flow = w * simulation.table("labor", which, dates)
                flow += r / growth * k
            else:
                flow = simulation.table("inflow", which, dates) - k / growth
            own = risks.growth_chances @ risks.growth
            savings = np.maximum(simulation.table("savings", which, dates), arrival.grid[0])
            if self._growing or own != 1:
                savings /= own
                flow *= np.cumprod(growth * own, axis=0) / (growth[0] * own)
            values, masses, bins = self._follow(which, start, k, opening, savings, flow, BINS)
            # The year's own shocks spread its mean permanent income as much as this many would.
            delay = (self.length - 1) * (2 * self.length - 1) / (6 * self.length)
        held = masses > 0
        if not risks.spreads:
            return values[held], masses[held]
        row, bucket = np.nonzero(held)
        members = bins == np.arange(len(masses))[:, None]
        shocks = risks.growth_chances @ (risks.growth / (risks.growth_chances @ risks.growth))[
            :, None
        ] ** np.array(mesh.powers)
        by_bin = {
            mesh.powers: members @ series.sum(axis=0) * shocks**delay,
            (1,): members @ income[:, None],
        }
        joint = Joint(
            by_bin.__getitem__,
            lambda: mesh,
            plain(row, dtype=np.int64),
            masses[row, bucket] / masses.sum(axis=1)[row],
        )
        return joint.sample(
            values[row, bucket],
            np.ones(row.size),
            np.repeat([[-np.inf], [np.inf]], row.size, axis=1),
        )

    def modeled(self, kinds: list[str]) -> Iterator[list[tuple[Array, Array]]]:
        """Yield for each year the values and weights of each kind of amount."""
        for start, opening in self.simulation.replay(self.starts):
            masses = [
                mass[: a.period.shape[1]].sum(axis=1)
                for mass, a in zip(opening, self.simulation.arrivals, strict=True)
            ]
            yield [
                _joined([self._sample(kind, i, start, mass) for i, mass in enumerate(masses)])
                for kind in kinds
            ]

    def imposed(
        self, kinds: list[str], wealth: ImposedWealth
    ) -> Iterator[list[tuple[Array, Array]]]:
        """Do as `modeled` does, with wealth imposed."""
        economy, shares = self.economy, list(self.economy.shares.values())
        checks.instance("wealth", wealth, ImposedWealth)
        if len(wealth.shares) != len(shares) or not np.allclose(wealth.shares.sum(axis=1), shares):
            raise ParameterError(
                f"The rows of shares add up to {checks.show(wealth.shares.sum(axis=1))}, but the "
                f"types' shares are {checks.show(shares)}. Make them agree."
            )
        if economy.elastic or "total_income" in kinds or any(p.risks.spreads for p in self.steady):
            raise ParameterError(
                "Imposed wealth leaves households' choices and transfers open, so it needs fixed "
                "hours and no permanent income, and gives 'income' or 'wealth'."
            )
        ends = np.array([0.0, 1.0])
        for start in self.starts:
            z, dates = self._part("state", start), np.arange(start, start + self.length)
            K, r, w = (self._part(name, start)[:, None, None, None] for name in ("K", "r", "w"))
            rent, level = (
                r
                * K
                / economy.carry[z][:, None, None, None]
                / economy.growth[z][:, None, None, None],
                np.cumprod(economy.growth[z])[:, None, None, None],
            )
            parts = []
            for i, process in enumerate(economy.exogenous):
                earnings = level * w * self.simulation.table("labor", i, dates)[..., :2]
                opening = np.outer(process.shares[z[0]], 1 - ends)
                sums, mass, _ = self._follow(i, start, ends, opening, 0 * earnings, earnings, 1)
                incomes = sums.T + (level * rent).sum() * wealth.multiples
                parts.append((incomes.ravel(), np.outer(mass, wealth.shares[i]).ravel()))
            classes = wealth.multiples, wealth.shares.sum(axis=0)
            yield [classes if kind == "wealth" else _joined(parts) for kind in kinds]


def _joined(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    return values, weights
