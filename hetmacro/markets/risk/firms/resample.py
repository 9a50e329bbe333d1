"""Further runs of a solved economy, under the same rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmacro import checks, progress
from hetmacro.arrays import Array
from hetmacro.engine.groups import Group
from hetmacro.engine.moves import rebin
from hetmacro.engine.resolution import too_short
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.rules import statistics_of
from hetmacro.markets.risk.equilibrium import Design, SamplesRecord
from hetmacro.markets.risk.firms.crowds import Continuum, Crowd
from hetmacro.markets.risk.firms.grids import fitted_grids, negligible
from hetmacro.markets.risk.firms.history import FirmsHistory
from hetmacro.markets.risk.firms.policies import UnderRisk
from hetmacro.markets.risk.firms.simulate import Branch, EconomyRun, StatePath, simulate
from hetmacro.markets.risk.firms.tables import Tables


class Holdings(NamedTuple):
    """One type's masses (P, n) at n levels of assets."""

    mass: Array
    assets: Array


class Sampler:
    """Runs a solved economy on other paths. The rule stays; grids grow if a path needs it."""

    def __init__(self, solved: FirmsHistory) -> None:
        self.solved = solved
        self.economy = solved.run.economy
        self.tables = solved.run.tables
        for own in self.tables.types:
            own.period.probe.check()
        self._kind: Crowd = Continuum.empty(self.economy)
        if self.economy.riskless:
            self._kind = solved.run.checkpoints[0]

    @property
    def _grids(self) -> list[Array]:
        return [own.grid for own in self.tables.types]

    def stored(self, checkpoint: int) -> Crowd:
        """Return the households at a checkpoint of the solved run."""
        run = self.solved.run
        old = [own.grid for own in run.tables.types]
        masses = map(rebin, run.checkpoints[checkpoint].histograms(old), old, self._grids)
        return self._kind.like(self._grids, list(masses))

    def _widen(self) -> None:
        """Solve the households again, over a wider range of capital."""
        forecasts = self.tables.forecasts
        grid = forecasts.grid.widened(self.economy.risk_aversion)
        wider = replace(forecasts, grid=grid, known=None)
        solved = [
            UnderRisk.find(wider, own.which, own.policy.above_limit, own, 1e-7)
            for own in self.tables.solved
        ]
        self.tables = Tables(solved, self.tables.above_limit)

    def _visited(self, run: EconomyRun, final: Crowd) -> list[Array]:
        """Return each type's mean histogram over a run."""
        some = [*run.checkpoints[:: len(run.checkpoints) // 8 + 1], final]
        each = [crowd.histograms(self._grids) for crowd in some]
        return [np.mean(masses, axis=0) for masses in zip(*each, strict=True)]

    def _refit(self, masses: list[Array]) -> None:
        old = self.tables.above_limit
        new = fitted_grids(self.solved.steady, old, masses, max(nodes.size for nodes in old))
        self.tables = Tables(self.tables.solved, new)

    def run(self, crowd: Crowd, path: StatePath, share: float) -> tuple[EconomyRun, Crowd]:
        """Return a run on grids that hold it, and its final crowd. `share` is as for `simulate`."""
        statistics = statistics_of(self.tables.forecasts.rule.form)
        for _ in range(12):
            grids = self._grids
            ended = simulate(self.tables, path, crowd, statistics, self.economy.year, share)
            if ended is None:
                self._widen()
            else:
                run, final = ended
                if np.abs(self.tables.forecasts.grid.scaled(run.variables)).max() > 4:
                    raise ParameterError(
                        f"From this start, {', '.join(statistics)} goes far from where the rule "
                        "was fitted, so its forecasts mean nothing. Use a rule on capital alone."
                    )
                masses = self._visited(run, final)
                types = zip(self.solved.steady, self.tables.above_limit, masses, strict=True)
                if not any(
                    too_short(own, nodes, mass, negligible(own)) for own, nodes, mass in types
                ):
                    return ended
                self._refit(masses)
            crowd = crowd.regridded(grids, self._grids)
        raise ParameterError("From this start capital leaves every grid. Start nearer to its mean.")

    def _history(self, run: EconomyRun, design: Design) -> FirmsHistory:
        return FirmsHistory.of(
            run, self.solved.steady, design.discard, design.seed, excess=self.solved.excess
        )

    def from_the_solution(self, design: Design, consecutive: bool) -> SamplesRecord:
        """Return runs that start from random dates of the solved one, or each after the last."""
        solved = self.solved.run
        usable = solved.checkpoints_from(self.solved.dates[0])
        histories: list[FirmsHistory] = []
        for number, seed in enumerate(np.random.SeedSequence(design.seed).spawn(design.samples)):
            progress.report(f"sample {number + 1} of {design.samples}")
            rng = np.random.default_rng(seed)
            if not (consecutive and histories):
                checkpoint = rng.choice(usable) if usable.size else 0
                crowd = self.stored(checkpoint)
                branch = solved.branch_at(checkpoint)
            chances = self.economy.cycle.transition[branch.state]
            states = design.states(number, self.economy.cycle, chances, rng)
            run, crowd = self.run(
                crowd, StatePath(states, branch.state, branch), 1 / design.samples
            )
            branch = Branch(run, states.size - 1)
            histories.append(self._history(run, design))
        return SamplesRecord(histories)

    def from_given(self, design: Design, start: Group | float) -> SamplesRecord:
        """Return runs that all start from a user's households."""
        holdings = [self._holdings(which, start) for which in range(len(self.tables.types))]
        above_limit = []
        for own, held in zip(self.tables.types, holdings, strict=True):
            reach = 1.5 * held.assets.max() - own.grid[0]
            above_limit.append(own.above_limit * max(1, reach / own.above_limit[-1]))
        self.tables = Tables(self.tables.solved, above_limit)
        seeds = np.random.SeedSequence(design.seed).spawn(design.samples)

        def sample(number: int) -> tuple[EconomyRun, Crowd]:
            progress.report(f"sample {number + 1} of {design.samples}")
            rng = np.random.default_rng(seeds[number])
            states = design.states(number, self.economy.cycle, self.economy.cycle.stationary, rng)
            first = int(states[0])
            path = StatePath(states, before=first, undecided=not isinstance(start, Group))
            return self.run(self._crowd(holdings, first), path, 1 / design.samples)

        self._refit(self._visited(*sample(0)))  # this run only finds out where the mass goes
        runs = [sample(number)[0] for number in range(design.samples)]
        return SamplesRecord([self._history(run, design) for run in runs])

    def _holdings(self, which: int, start: Group | float) -> Holdings:
        """Return what one type holds at a user's start."""
        states = len(self.economy.problems[which].states)
        options = self.economy.problems[which].traits.options
        rows = self.economy.rows[which]
        if isinstance(start, Group):
            group = start.ratios(1)
            if "type" in group.columns:
                types = group.groups("type")
                name = list(self.economy.shares)[which]
                group = types[
                    checks.choice("The type that start must have", name, list(map(str, types)))
                ]
            held = group.weights > 0
            state = group.column("state")[held]
            if state.max() >= states:
                raise ParameterError(f"start has more states than this economy's {states}.")
            if missing := set(options.names) - set(group.columns):
                raise ParameterError(
                    f"start has no column {min(missing)!r}, which this model needs."
                )
            row = options.row_of(state, {name: group.column(name)[held] for name in options.names})
            mass = (row == np.arange(rows)[:, None]) * group.weights[held]
            holdings = Holdings(mass, group.column("assets")[held])
        else:
            holdings = Holdings(np.ones((rows, 1)), np.array([start]))
        if holdings.assets.min() < self._grids[which][0] - 1e-9:
            raise ParameterError(
                f"start has assets of {holdings.assets.min():.6g}, below the borrowing limit."
            )
        return holdings

    def _crowd(self, holdings: list[Holdings], z: int) -> Crowd:
        """Return a user's households, in the shares of an aggregate state."""
        masses = []
        for held, grid, problem in zip(holdings, self._grids, self.economy.problems, strict=True):
            shared = problem.states.in_shares(rebin(held.mass, held.assets, grid), z)
            masses.append(shared * problem.risks.mean_income())
        return self._kind.like(self._grids, masses)
