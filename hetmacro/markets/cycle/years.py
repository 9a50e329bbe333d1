"""Shares of yearly income, and of wealth as each year starts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, plain, read_only
from hetmacro.errors import ParameterError
from hetmacro.kernels.years import follow_year
from hetmacro.markets.cycle.simulation import Simulation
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

    def __init__(self, simulation: Simulation, starts: range, history: dict[str, Array]) -> None:
        self.simulation, self.starts, self.history = simulation, starts, history
        self.economy, self.length = simulation.economy, starts.step
        if any(process.risks.grows for process in self.economy.exogenous):
            raise ParameterError(
                "Yearly shares do not follow permanent income within the year. For shares at each "
                "date, use the result's track() or inequality()."
            )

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
    ) -> tuple[Array, Array]:
        process, z = self.economy.exogenous[which], self._part("state", start)
        following = np.append(z[1:], z[-1])
        # Each state's income among the poor, from 0 to 1; or to 3 if there are more than two.
        level = flow[0, :, :, 0] - flow[0, :, :, 0].min()
        level = level / (level.max() or 1)
        steps = 1 if (level * (1 - level)).max() < 1e-9 else 3
        shocks = (
            process.transition[z, following],
            process.risks.transitory,
            float(process.risks.survival),
            process.shares[following],
        )
        tables = map(plain, (grid, opening, savings, flow, steps * level))
        return follow_year(*tables, *shocks, bins, steps * self.length + 1)

    def modeled(self, kinds: list[str]) -> Iterator[list[tuple[Array, Array]]]:
        """Yield for each year the values and weights of each kind of amount."""
        simulation = self.simulation
        for start, opening in simulation.replay(self.starts):
            dates, samples = np.arange(start, start + self.length), []
            r, w = (self._part(name, start)[:, None, None, None] for name in ("r", "w"))
            growth = self.economy.growth[self._part("state", start)][:, None, None, None]
            level = np.cumprod(growth, axis=0)  # of the economy, against the year before
            for kind in kinds:
                parts = []
                for i, arrival in enumerate(simulation.arrivals):
                    states, k = arrival.period.shape[1], arrival.incoming
                    mass = opening[i, :states].sum(axis=1)
                    if kind == "wealth":
                        parts.append(
                            (
                                k
                                / (arrival.risks.survival if arrival.period.agent.annuities else 1),
                                mass.sum(axis=0),
                            )
                        )
                        continue
                    if kind == "income":
                        flow = w * simulation.table("labor", i, dates) + r * k / growth
                    else:
                        flow = simulation.table("inflow", i, dates) - k / growth
                    savings = np.maximum(simulation.table("savings", i, dates), arrival.grid[0])
                    parts.append(self._follow(i, start, k, mass, savings, level * flow, BINS))
                samples.append(_joined(parts))
            yield samples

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
        if economy.elastic or "total_income" in kinds:
            raise ParameterError(
                "Imposed wealth leaves households' choices and transfers open, so it needs fixed "
                "hours, and gives 'income' or 'wealth'."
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
                sums, mass = self._follow(i, start, ends, opening, 0 * earnings, earnings, 1)
                incomes = sums[:, None] + (level * rent).sum() * wealth.multiples
                parts.append((incomes.ravel(), np.outer(mass, wealth.shares[i]).ravel()))
            classes = wealth.multiples, wealth.shares.sum(axis=0)
            yield [classes if kind == "wealth" else _joined(parts) for kind in kinds]


def _joined(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    return values, weights
