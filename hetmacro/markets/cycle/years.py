"""Shares of yearly income, and of wealth as each year starts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.joint import Joint, Mesh
from hetmacro.agents.period import Period
from hetmacro.arrays import Array, plain, read_only, stack
from hetmacro.errors import ParameterError
from hetmacro.kernels.years import follow_years
from hetmacro.markets.cycle.simulation import Simulation
from hetmacro.markets.cycle.weighted import cursor
from hetmacro.parameters import Parameters

BINS = 48  # of opening wealth, within which households are followed at their mean
CHUNK = 2**17  # entries in a type's table for the years that are worked on together

Sample = tuple[Array, Array]  # values and weights, with a row per year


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
    """Weighted samples of each year's incomes or opening wealth, for the years from `starts`.

    Years are worked on in chunks, as `dates` of shape (year, period).
    """

    def __init__(
        self, simulation: Simulation, steady: list[Period], starts: range, history: dict[str, Array]
    ) -> None:
        self.simulation, self.steady, self.economy = simulation, steady, simulation.economy
        self.starts, self.history = starts, history
        self.dates = np.add.outer(starts, np.arange(starts.step))

    def _at(self, name: str, dates: Array) -> Array:
        """Return an aggregate, or aggregate growth, shaped to broadcast against a table."""
        values = self.history["state" if name == "growth" else name][dates - self.starts.start]
        return (self.economy.growth[values] if name == "growth" else values)[..., None, None, None]

    def _follow(
        self, which: int, dates: Array, grid: Array, tables: tuple[Array, ...], bins: int
    ) -> tuple[Array, Array, Array]:
        """Return mean yearly incomes and masses (year, bin, bucket), and each node's bin.

        The `tables` are the opening mass, savings, a flow, and the factors on that flow and on
        assets that make up income. Bins are equal in households plus wealth.
        """
        opening, savings, flow, *factors = map(plain, tables)
        process, limit = self.economy.exogenous[which], self.simulation.grid[which, 0]
        heads = opening.sum(axis=1)
        size = sum(
            x / x.sum(axis=1, keepdims=True).clip(1e-300) for x in (heads, heads * (grid - grid[0]))
        )
        ranks = np.cumsum(size, axis=1)
        members = np.minimum((ranks - size / 2) / ranks[:, -1:] * bins, bins - 1).astype(np.int64)
        members = np.maximum.accumulate(members, axis=1)  # whatever the rounding
        # Each state's income among the poor, from 0 to 1; or to 3 if there are more than two.
        level = flow[:, 0, :, :, 0] - flow[:, 0, :, :, 0].min(axis=(1, 2), keepdims=True)
        level /= level.max(axis=(1, 2), keepdims=True).clip(1e-300)
        steps = 1 if (level * (1 - level)).max() < 1e-9 else 3
        z = self.simulation.states[dates]
        following = np.column_stack([z[:, 1:], z[:, -1]])
        moves = plain(process.transition[z, following]), plain(process.shares[following])
        risks = process.risks
        shocks = risks.transitory, float(risks.survival), limit, risks.growth_chances @ risks.growth
        years = savings, flow, np.stack(factors, -1).reshape(*dates.shape, 2), steps * level, *moves
        out = np.zeros((len(dates), bins, 2, steps * dates.shape[1] + 1))
        follow_years(grid, opening, years, shocks, members, out)
        return out[:, :, 1] / out[:, :, 0].clip(1e-300), out[:, :, 0], members

    def _incomes(
        self, kind: str, which: int, dates: Array, opening: Array
    ) -> tuple[Array, Array, Array]:
        table, arrival = self.simulation.table, self.simulation.arrivals[which]
        r, w, growth = (self._at(name, dates) for name in ("r", "w", "growth"))
        level = growth * (arrival.risks.growth_chances @ arrival.risks.growth)
        level = np.cumprod(level, axis=1) / level[:, :1]
        name, wage, interest = ("labor", w, r) if kind == "income" else ("inflow", 1.0, -1.0)
        flows = table("savings", which, dates), table(name, which, dates)
        tables = opening, *flows, level * wage, level * interest / growth
        return self._follow(which, dates, arrival.incoming, tables, BINS)

    def _samples(self, kinds: list[str], which: int, dates: Array, opening: Array) -> list[Sample]:
        """Return one type's sample of each kind, from its mass (year, P, N) as the years start."""
        arrival, steady = self.simulation.arrivals[which], self.steady[which]
        risks, length, samples = arrival.risks, dates.shape[1], []
        if risks.spreads:  # count heads, and keep each node's distribution of permanent income
            mesh, share = Mesh.stationary(risks), list(self.economy.shares.values())[which]
            walker = cursor(self.simulation, which, steady, mesh.powers)
            series = share * np.array([walker.at(start) for start in dates[:, 0]])
            income, opening = opening.sum(axis=1), series[..., 0].real
        opening = opening.clip(0)
        for kind in kinds:
            if kind == "wealth":
                masses, delay = opening.sum(axis=1)[..., None], 0.0
                values = np.broadcast_to(
                    (arrival.incoming * steady.windfall)[:, None], masses.shape
                )
                members = np.broadcast_to(np.arange(masses.shape[1]), masses.shape[:2])
            else:
                values, masses, members = self._incomes(kind, which, dates, opening)
                # The year's own shocks spread its mean permanent income as this many would.
                delay = (length - 1) * (2 * length - 1) / (6 * length)
            if risks.spreads:
                relative = risks.growth / (risks.growth_chances @ risks.growth)
                blur = (risks.growth_chances @ relative[:, None] ** np.array(mesh.powers)) ** delay
                years = zip(values, masses, members, series.sum(axis=1) * blur, income, strict=True)
                levels = [_in_levels(mesh, *year) for year in years]
                values, masses = (stack(part) for part in zip(*levels, strict=True))
            samples.append((values.reshape(len(dates), -1), masses.reshape(len(dates), -1)))
        return samples

    def modeled(self, kinds: list[str]) -> Iterator[list[Sample]]:
        """Yield for each chunk of years the sample of each kind of amount."""
        simulation, replay = self.simulation, self.simulation.replay(self.starts)
        count = max(CHUNK // (self.starts.step * int(np.prod(simulation.opening_shape[1:]))), 1)
        for first in range(0, len(self.dates), count):
            dates = self.dates[first : first + count]
            masses = np.array([next(replay)[1].sum(axis=2) for _ in dates])
            types = [
                self._samples(kinds, i, dates, masses[:, i, : arrival.period.shape[1]])
                for i, arrival in enumerate(simulation.arrivals)
            ]
            yield [_joined(parts) for parts in zip(*types, strict=True)]

    def imposed(self, kinds: list[str], wealth: ImposedWealth) -> Iterator[list[Sample]]:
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
        ends, dates, parts = np.array([0.0, 1.0]), self.dates, []
        z, (K, r, w, growth) = (
            self.simulation.states[dates],
            (self._at(name, dates) for name in ("K", "r", "w", "growth")),
        )
        level = np.cumprod(growth, axis=1)
        rent = (level * r * K / growth / economy.carry[z].reshape(K.shape)).sum(axis=1)
        for i, process in enumerate(economy.exogenous):
            labor = self.simulation.table("labor", i, dates, nodes=2)
            opening = process.shares[z[:, 0], :, None] * (1 - ends)
            tables = opening, 0 * labor, labor, level * w, 0 * w
            sums, mass, _ = self._follow(i, dates, ends, tables, 1)
            both = sums[..., None] + rent * wealth.multiples, mass[..., None] * wealth.shares[i]
            parts.append(tuple(x.reshape(len(dates), -1) for x in both))
        classes = [np.tile(x, (len(dates), 1)) for x in (wealth.multiples, wealth.shares.sum(0))]
        yield [_joined([classes] if kind == "wealth" else parts) for kind in kinds]


def _in_levels(
    mesh: Mesh, values: Array, masses: Array, members: Array, series: Array, income: Array
) -> Sample:
    """Return a year's ratios (bin, bucket) in levels, given the permanent income at each node."""
    row, bucket = np.nonzero(masses > 0)
    bins = members == np.arange(len(masses))[:, None]
    by_bin = {mesh.powers: bins @ series, (1,): bins @ income[:, None]}
    chances = masses[row, bucket] / masses.sum(axis=1)[row]
    joint = Joint(by_bin.__getitem__, lambda: mesh, plain(row, dtype=np.int64), chances)
    everybody = np.repeat([[-np.inf], [np.inf]], row.size, axis=1)
    return joint.sample(values[row, bucket], np.ones(row.size), everybody)


def _joined(parts: Any) -> Sample:
    values, weights = map(np.hstack, zip(*parts, strict=True))
    return values, weights
