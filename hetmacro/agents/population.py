"""Several permanent types of household."""

from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents import views
from hetmacro.agents.base import Agent, solve_and_simulate
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.dynamics.methods import Dynamic
from hetmacro.agents.levels import pool
from hetmacro.agents.panel import Panel, simulate
from hetmacro.agents.prices import price_table, refuse_unread
from hetmacro.agents.solution import Solution, age_profile
from hetmacro.agents.stationary import MAX_ITERATIONS, TOLERANCE
from hetmacro.display import Chart, Summary
from hetmacro.errors import ParameterError
from hetmacro.parameters import Parameters

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Population(Parameters):
    """Types of household, in fixed shares.

    Parameters
    ----------
    agents : list of Agent
        One instance per type. They may be of different classes.
    weights : list of float, optional
        Each type's share of the population, positive and summing to one. Equal by default.
    names : list of str, optional
        By default "0", "1" and so on.
    """

    agents: Any = field(kw_only=False)
    weights: Any = field(default=None, kw_only=False)
    names: Any = None

    def validate(self) -> None:
        """Check the parameters."""
        if not isinstance(self.agents, tuple) or not self.agents:
            raise ParameterError(
                f"agents is {checks.show(self.agents)}, but must list some agents."
            )
        for i, agent in enumerate(self.agents):
            checks.instance(f"agents[{i}]", agent, Agent)
        if self.weights is not None:
            self._set(weights=checks.in_order("weights", self.weights, self.names or ()))
            weights = checks.vector("weights", self.weights, len(self), above=0)
            checks.probabilities("weights", weights, weights.shape)
            self._set(weights=tuple(weights.tolist()))
        if self.names is not None:
            self._set(names=checks.labels("names", self.names, len(self)))
            if "" in self.names:
                raise ParameterError(f"names is {self.names}, but no name may be empty.")

    @classmethod
    @checks.keywords
    def uniform(
        cls, agent: Agent, parameter: str, *, center: float, spread: float, types: int = 7
    ) -> "Population":
        """Return equal types whose `parameter` is uniform from center − spread to center + spread.

        Each type has the middle value of its slice of that range.
        """
        checks.instance("agent", agent, Agent)
        count = checks.integer("types", types, at_least=1)
        slices = (2 * np.arange(count) + 1 - count) / count
        values = (
            checks.number("center", center) + checks.number("spread", spread, at_least=0) * slices
        )
        return cls([agent.replace(**{parameter: value}) for value in values.tolist()])

    def __len__(self) -> int:
        return len(self.agents)

    def _words(self) -> dict[str, Any]:
        pairs = enumerate(zip(self._shares, self.agents, strict=True))
        return {name: (("agents", i), agent) for i, (name, agent) in pairs}

    @property
    def _shares(self) -> dict[str, float]:
        weights = np.array(self.weights or [1.0] * len(self))
        names = self.names or map(str, range(len(self)))
        return dict(zip(names, (weights / weights.sum()).tolist(), strict=True))

    @checks.keywords
    def solve(
        self,
        *,
        r: Any,
        w: float = 1.0,
        prices: Mapping[str, float] | None = None,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
    ) -> "PopulationSolution":
        """Solve every type at the same prices. The arguments are those of `Agent.solve`."""
        table = price_table(r, w, prices, all(agent._finite for agent in self.agents))
        refuse_unread(self.agents, table)
        solutions = [agent._solve(table, tolerance, max_iterations) for agent in self.agents]
        return PopulationSolution(self, solutions)

    def simulate(self, **options: Any) -> Panel:
        """Solve and simulate a panel. Takes the arguments of `solve` and `Solution.simulate`."""
        return solve_and_simulate(self, options)


class PopulationSolution(Dynamic):
    """The solutions of all types. Index it by a type's name or number.

    Attributes
    ----------
    population : Population
    """

    population: Population
    _types: dict[str, tuple[float, Solution]]

    def __init__(self, population: Population, solutions: list[Any]) -> None:
        shares = population._shares
        types = dict(zip(shares, zip(shares.values(), solutions, strict=True), strict=True))
        self._set(population=population, _types=types)

    @property
    def _model(self) -> tuple[Any, dict[str, tuple[float, Solution]]]:
        return self.population.replace(agents=[solution.agent for solution in self]), self._types

    def __iter__(self) -> Iterator[Solution]:
        return (solution for _, solution in self._types.values())

    def __len__(self) -> int:
        return len(self._types)

    def __getitem__(self, which: int | str) -> Solution:
        if isinstance(which, int) and -len(self) <= which < 0:
            which += len(self)
        return list(self)[checks.position("The type", which, self._types)]

    @checks.keywords
    def distribution(self, *, age: float | None = None, max_age: int | None = None) -> Distribution:
        """Return the distribution of all types pooled, as `Solution.distribution` does."""
        shares = {
            name: share * (1 if age is None else solution._share_at(checks.number("age", age)))
            for name, (share, solution) in self._types.items()
        }
        if not any(shares.values()):
            raise ParameterError(f"age is {age}, which no type reaches.")
        return pool(
            [
                (name, share / sum(shares.values()), cells)
                for name, share in shares.items()
                if share > 0
                for _, _, cells in self[name].distribution(age=age, max_age=max_age)._parts
            ]
        )

    def profile(self, *outcomes: Any, **named: Any) -> "pd.DataFrame":
        """Return means by age over all types, as `Solution.profile` does."""
        ages = np.unique(np.concatenate([solution._all_ages() for solution in self]))
        return age_profile(self, ages, outcomes, named)

    @checks.keywords
    def simulate(
        self,
        *,
        agents: int = 10_000,
        periods: int = 200,
        seed: int = 0,
        columns: list[str] | None = None,
        burn_in: int = 0,
        initial_assets: Any = None,
        power: float | None = None,
        deaths: bool = True,
    ) -> Panel:
        """Simulate as `Solution.simulate` does, with `agents` split between the types."""
        return simulate(
            *self._model,
            agents=agents,
            periods=periods,
            seed=seed,
            columns=columns,
            burn_in=burn_in,
            initial_assets=initial_assets,
            power=power,
            deaths=deaths,
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of each type's `Solution.to_frame`, after a column "type"."""
        import pandas as pd

        frames = {name: solution.to_frame() for name, (_, solution) in self._types.items()}
        return pd.concat(frames, names=["type"]).reset_index("type").reset_index(drop=True)

    def _summary(self) -> Summary:
        rows = [[k, share, type(own.agent).__name__] for k, (share, own) in self._types.items()]
        prices = views.prices_shown(getattr(self[0], "prices", {}))
        return Summary(
            f"Solutions of {len(self)} types", prices, [[["type", "share", "agent"], *rows]]
        )

    def _draw(self, chart: Chart) -> "Axes":
        return views.draw_policies(chart, {name: own for name, (_, own) in self._types.items()})
