"""One type's policy and shocks, in the form that the compiled simulation takes."""

from collections.abc import Callable, Collection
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
from hetmacro.kernels.interpolate import guide, locate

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
        lives = risks.weights(power or 0, period.risks.trend)
        living = lives.sum(axis=1, keepdims=True)
        self.mass = (1 - survival) / (1 - living.item(0)) if survival < 1 else 1.0
        dying = (1 - living) * (risks.survival[:, None] < 1) * deaths
        self._lives, self._survivors = (
            kernels.chooser(np.hstack([lives, x * dying])) for x in (1, 0)
        )
        wealth, wealth_odds, income, income_odds, sd = newborns
        self._shocks = (
            kernels.chooser(period.exogenous.transition[0, 0]),
            kernels.chooser(risks.transitory),
            np.cumsum(period.exogenous.shares[0]),
            risks.growth / period.risks.trend,
            1 / risks.growth,
            (
                plain(wealth),
                np.cumsum(wealth_odds),
                plain(income),
                np.cumsum(income_odds),
                float(sd),
            ),
            period.shape[0] - 1 if self.finite else 2**62,
        )
        nodes = self._nodes()
        lines = np.zeros((*period.shape[:3], nodes.shape[1], 2))
        lines[..., 0] = grid = choice.grid[..., None, None, :]
        lines[..., :-1, 1] = np.diff(grid) / np.diff(nodes).reshape(*period.shape[:3], -1)
        self._policy = nodes, guide(nodes), lines.reshape(*nodes.shape, 2)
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
        order, parts = np.argsort(ages, kind="stable"), []  # so that a block's ages are alike
        for first in range(0, count, 512):
            own = ages[order[first : first + 512]]
            people = self.people(tuple(x[: own.size] for x in newborns))
            kept = self._simulate(
                key, first, (0, own.max() + 1), people, {0, 2, 5}, self._survivors
            )
            parts.append([kept[i][own, np.arange(own.size)] for i in (0, 5, 2)])
        carried, cell, level = (
            np.concatenate(x)[np.argsort(order)] for x in zip(*parts, strict=True)
        )
        _, states, slots, _ = self.choice.period.shape
        return carried, cell // slots % states, level, ages

    @staticmethod
    def people(start: Start) -> tuple[Array, ...]:
        """Return households of date 0 in the form that `run` moves on."""
        assets, state, level, age = start
        counts = (np.array(x, np.int64) for x in (state, age, 0 * age, 0 * age))
        return np.array(assets, float), np.array(level, float), *counts

    def _simulate(
        self, key: np.uint64, first: int, dates: Any, people: Any, kept: set[int], lives: Any
    ) -> tuple[Array, ...]:
        out = tuple(
            np.empty(
                ((dates[1] - dates[0]) * (i in kept), people[0].size), float if i < 3 else np.int64
            )
            for i in range(6)
        )
        shocks = lives, *self._shocks
        kernels.simulate(key, first, tuple(map(int, dates)), shocks, self._policy, people, out)
        return out

    def run(
        self, key: np.uint64, first: int, dates: Any, people: Any, names: Collection[str]
    ) -> dict[str, Array]:
        """Move a block of households through some dates, and return these columns of theirs."""
        own = {"id": {4}, "weight": {3}, "permanent_income": {2}, "assets": {1}}
        own |= {} if self.finite else {"age": {3}}
        kept = {i for name in names for i in own.get(name, {0, 1, 5})}
        kept |= {2} if self.levels and names else set()
        carried, saved, level, ages, born, cell = self._simulate(
            key, first, dates, people, kept, self._lives
        )
        outcomes = Outcomes(self.choice, cell.ravel(), carried.ravel(), assets=saved.ravel())

        def column(name: str) -> Array:
            if name == "weight":  # each cohort is born smaller than the next
                growth, alive = (
                    getattr(self.choice.period.agent, "population_growth", 1.0),
                    self.alive,
                )
                return growth**-ages / np.average(growth ** -np.arange(alive.size), weights=alive)
            values = {"id": born, "age": ages, "permanent_income": level, "assets": saved}.get(name)
            if name not in own or values is None:
                values = outcomes[name].reshape(saved.shape)
            return values * level if name in LEVELS and self.levels else values

        return {name: column(name) for name in names}
