"""One type's policy and shocks, in the form that the compiled simulation takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import LEVELS, Choice, Outcomes
from hetmacro.agents.patience import require_weighting
from hetmacro.arrays import Array, plain
from hetmacro.errors import ParameterError
from hetmacro.grids import place
from hetmacro.kernels import panel as kernels
from hetmacro.kernels.interpolate import locate

Start = tuple[Array, ...]  # assets carried in, state, permanent income, age
PLAIN_BIRTHS = np.zeros(1), np.ones(1), np.ones(1), np.ones(1), 0.0


class Stream:
    """Tables with an entry per age; one entry serves an infinite horizon.

    `stationary` gives the long-run cells of an infinite horizon. `newborns` holds the values and
    chances of their assets, those of their permanent income, and the sd of a further factor on it.
    """

    def __init__(
        self,
        choice: Choice,
        stationary: Callable[[], Cells] | None,
        power: float | None,
        deaths: bool,
        newborns: tuple[Any, ...] = PLAIN_BIRTHS,
    ) -> None:
        self.choice, self.stationary, self.power = choice, stationary, power
        period, risks, self.finite = choice.period, choice.period.risks.table, stationary is None
        self.alive, survival = np.cumprod(risks.survival), risks.survival[0]
        if power and survival < 1:
            require_weighting(period, power)
        lives = np.cumsum(risks.weights(power or 0, period.risks.trend), axis=1)
        self.mass = (1 - survival) / (1 - lives[0, -1]) if survival < 1 else 1.0
        self._lives = self._survivors = lives / lives[:, -1:]
        if deaths and risks.survival.min() < 1:
            lives = np.where(risks.survival[:, None] < 1, lives, self._survivors)
            self._lives = np.pad(lives, ((0, 0), (0, 1)), constant_values=1)
        last = np.arange(risks.transitory.shape[1]) >= np.array(risks.slots)[:, None] - 1
        wealth, wealth_odds, income, income_odds, sd = newborns
        self._births = (
            plain(wealth),
            np.cumsum(wealth_odds),
            plain(income),
            np.cumsum(income_odds),
            float(sd),
        )
        self._tables = (
            self._nodes(),
            plain(choice.grid, (period.shape[0], choice.grid.shape[-1])),
            np.cumsum(period.exogenous.transition[0, 0], axis=1),
            np.cumsum(period.exogenous.shares[0]),
            np.where(last, 2, np.cumsum(risks.transitory, axis=1)),
            risks.growth,
            float(period.risks.trend),
        )
        self.levels = power is None and period.agent._scaled
        self.names = Outcomes(choice, np.zeros(0, int)).names

    def _nodes(self) -> Array:
        """Return the incoming assets at which cash on hand reaches each node of the policy."""
        period, grid = self.choice.period, self.choice.grid
        nodes = self.choice.nodes.reshape(*period.shape[:2], 1, -1)
        if period.linear:
            return plain((nodes - period.income) / period.marginal_return(grid)).reshape(
                -1, nodes.shape[-1]
            )
        lowest = min(grid.min() / period.risks.table.growth.min(), 0)
        incoming = place(lowest, np.ravel(grid - grid[..., :1])[: grid.shape[-1]], kink=True)
        cash = plain(period.cash(incoming)).reshape(-1, incoming.size)
        wanted = plain(nodes, (*period.shape[:3], nodes.shape[-1])).ravel()
        index, share = locate(cash, np.repeat(np.arange(len(cash)), nodes.shape[-1]), wanted)
        return (incoming[index] + share * np.diff(incoming)[index]).reshape(len(cash), -1)

    def start(self, initial: Any, count: int, seed: np.random.SeedSequence) -> Start:
        """Return the households of date 0. A state of -1 and an amount of NaN are to be drawn."""
        period, rng = self.choice.period, np.random.default_rng(seed)
        states, ages, unknown = (
            np.full(count, -1),
            np.zeros(count, np.int64),
            np.full(count, np.nan),
        )
        if not isinstance(initial, str):
            lowest = -np.inf if self.finite else period.lowest(self.choice.grid[0])
            if initial is None and lowest <= 0:
                return unknown, states, unknown, ages
            assets = checks.numbers(
                "initial_assets", lowest if initial is None else initial, at_least=lowest
            )
            if self.finite and period.cash(assets.min())[0].min() < self.choice.grid.flat[0]:
                raise ParameterError(
                    f"initial_assets of {assets.min():g} cannot be repaid. Raise them."
                )
            return plain(assets, (count,)), states, unknown, ages
        checks.choice("initial_assets", initial, ["stationary"])
        if self.stationary is None:
            return self._all_ages((unknown, states, unknown, ages), rng)
        if self.power is None and period.risks.spreads:
            raise ParameterError(
                "initial_assets='stationary' draws ratios to permanent income, not levels. "
                "Add power=0 or power=1, or use a burn_in."
            )
        cells = self.stationary()
        mass = cells.weighted(self.power or 0)
        drawn = rng.choice(mass.size, count, p=mass / mass.sum())
        return (
            cells.column("wealth")[drawn] / period.windfall,
            cells.column("state")[drawn],
            unknown,
            ages,
        )

    def _all_ages(self, newborns: Start, rng: np.random.Generator) -> Start:
        """Return households of every age, each the survivor of a life simulated up to it."""
        alive = self.alive
        count, key = newborns[0].size, rng.integers(2**63, dtype=np.uint64)
        ages = np.searchsorted(
            np.cumsum(alive) / alive.sum(), (rng.permutation(count) + 0.5) / count
        )
        parts = []
        for first in range(0, count, 512):
            own = ages[first : first + 512]
            start: Any = tuple(x[first : first + 512] for x in newborns)
            carried, _, permanent, cell, _ = self._simulate(
                key, first, own.max() + 1, start, self._survivors
            )
            state = cell // self.choice.period.shape[2] % self.choice.period.shape[1]
            parts.append([x[own, np.arange(own.size)] for x in (carried, state, permanent)])
        carried, state, permanent = map(np.concatenate, zip(*parts, strict=True))
        return carried, state, permanent, plain(ages, dtype=np.int64)

    def _simulate(
        self, key: np.uint64, first: int, periods: int, start: Start, lives: Array
    ) -> Any:
        shape = periods, start[0].size
        arrays = (
            *(np.empty(shape) for _ in range(3)),
            *(np.empty(shape, np.int64) for _ in range(2)),
        )
        kernels.simulate(key, first, self.finite, self._tables, lives, self._births, start, *arrays)
        return arrays

    def run(self, key: np.uint64, first: int, periods: int, start: Start) -> Callable[[str], Array]:
        """Simulate a block of households, and return a function that gives its columns."""
        carried, saved, permanent, cell, ages = self._simulate(
            key, first, periods, start, self._lives
        )
        outcomes = Outcomes(self.choice, cell.ravel(), carried.ravel(), assets=saved.ravel())

        def column(name: str) -> Array:
            if name == "id":  # for now, the number of births in the place
                return np.cumsum(ages == 0, axis=0)
            if name == "weight":  # each cohort is born smaller than the next
                growth = getattr(self.choice.period.agent, "population_growth", 1.0)
                alive = self.alive
                return growth**-ages / np.average(growth ** -np.arange(alive.size), weights=alive)
            if name == "permanent_income" or (name == "age" and not self.finite):
                return ages if name == "age" else permanent
            values = outcomes[name].reshape(ages.shape)
            return values * permanent if name in LEVELS and self.levels else values

        return column
