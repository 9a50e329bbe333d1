"""Further runs of a solved economy, and tables across them."""

import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, progress, series
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.histogram import fit, rebin, too_short
from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.beliefs import Beliefs, CycleSolution
from hetmacro.markets.cycle.run import CUTS, Run
from hetmacro.markets.cycle.simulation import Crowd, Histogram, Simulation
from hetmacro.markets.cycle.start import negligible
from hetmacro.markets.cycle.years import ImposedWealth
from hetmacro.plots import COLORS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Samples(Result):
    """Runs of one economy, as returned by a result's `samples`. Index it to get one.

    Each has `history`, `yearly`, `yearly_shares`, `distribution_at`, `track` and `inequality`.
    """

    seed: int
    _runs: list[Run]

    def __init__(self, runs: list[Run]) -> None:
        self._set(_runs=runs, seed=runs[0].seed)

    def __len__(self) -> int:
        return len(self._runs)

    def __getitem__(self, index: int) -> Run:
        return self._runs[index]

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    @checks.keywords
    def cycle_table(
        self,
        *,
        of: str | None = "income",
        cuts: Any = CUTS,
        wealth: ImposedWealth | None = None,
        smoothing: float = 100,
        lags: int = 2,
    ) -> "pd.DataFrame":
        """Return the business-cycle statistics of yearly aggregates and shares.

        Parameters
        ----------
        of, cuts, wealth
            The shares, as for `yearly_shares`. With ``of=None`` there are none.
        smoothing, lags
            As for `hetmacro.business_cycle`, which describes the result.

        Returns
        -------
        DataFrame
        """
        frames = [run.yearly() for run in self]
        ratios = [
            "labor_share",
            *(name for name in frames[0] if any(f[name].min() <= 0 for f in frames)),
        ]
        if of is not None:
            shares = [run.yearly_shares(of, cuts=cuts, wealth=wealth) for run in self]
            frames = [frame.join(more) for frame, more in zip(frames, shares, strict=True)]
            ratios += list(shares[0])
        return series.business_cycle(frames, smoothing=smoothing, ratios=ratios, lags=lags)

    @checks.keywords
    def inequality_table(
        self, *, cuts: Any = CUTS, wealth: ImposedWealth | None = None
    ) -> "pd.DataFrame":
        """Return mean shares of yearly income and of wealth, and their standard errors.

        The arguments are those of `yearly_shares`. The Gini is that of the groups, so it leaves
        out the inequality within them.
        """
        import pandas as pd

        rows = {}
        for of in ("income", "wealth"):
            means = pd.DataFrame(
                [run.yearly_shares(of, cuts=cuts, wealth=wealth).mean() for run in self]
            )
            below = means.cumsum(axis=1)
            means.insert(0, "gini", 1 - (2 * below - means) @ np.diff([0, *np.atleast_1d(cuts), 1]))
            rows[of], rows[f"{of} s.e."] = series.across_samples(means.to_numpy())
        return pd.DataFrame.from_dict(rows, "index", columns=means.columns)

    def to_frame(self) -> "pd.DataFrame":
        """Return all histories, with a row per sample and date."""
        import pandas as pd

        return pd.concat({i: run.history for i, run in enumerate(self)}, names=["sample"])

    def _summary(self) -> Summary:
        names = ("K", "L", "Y", "C", "I", "r", "w")
        means = [[i, *(run._history[k].mean() for k in names)] for i, run in enumerate(self)]
        title = f"{len(self)} samples of {len(self[0].dates)} periods, with their means"
        return Summary(title, {"seed": self.seed}, [[["sample", *names], *means]])

    def _draw(self, chart: Chart) -> "Axes":
        for run in self:
            alpha = max(len(self) ** -0.5, 0.1)
            chart.line(run.dates, run._history["K"], color=COLORS[0], linewidth=1, alpha=alpha)
        return chart.label("date", "capital, K, in each sample")


class Sampler:
    """Runs a solved economy on other paths. The rule stays; grids grow if a path needs it."""

    def __init__(self, solved: Simulation, steady: list[Period], start: Any) -> None:
        self.solved, self.steady, self.start, self.economy = solved, steady, start, solved.economy
        self.method = solved.method if self.economy.riskless else Histogram(self.economy)
        self.solutions, self.offsets = solved.solutions, solved.offsets
        if isinstance(start, str):
            checks.choice("start", start, ["settled", "consecutive"])
        else:
            self._holdings = self._given_holdings()
            reach = [
                1.5 * assets.max() - a.grid[0]
                for (_, assets), a in zip(self._holdings, solved.arrivals, strict=True)
            ]
            self.offsets = [
                x * max(1, far / x[-1]) for x, far in zip(self.offsets, reach, strict=True)
            ]
        self._build()

    def _build(self) -> None:
        self.simulation = Simulation(self.method, self.solutions, self.offsets, self.solved.states)
        self.grids = [arrival.grid for arrival in self.simulation.arrivals]

    def _given_holdings(self) -> list[tuple[Array, Array]]:
        """Return each type's masses (P, n) at n levels of assets, from the user's start."""
        holdings = []
        for (name, _), process, arrival in zip(
            self.economy.shares.items(), self.economy.exogenous, self.solved.arrivals, strict=True
        ):
            size = process.shares.shape[1]
            if isinstance(self.start, Distribution):
                group = self.start.ratios(1)
                if "type" in group.columns:
                    types = group.groups("type")
                    group = types[checks.choice("The type that start must have", name, types)]
                held = group._weights > 0
                assets, state = group._column("assets")[held], group._column("state")[held]
                if state.max() >= size:
                    raise ParameterError(f"start has more states than this economy's {size}.")
                mass = (state == np.arange(size)[:, None]) * group._weights[held]
            else:
                assets, mass = np.array([checks.number("start", self.start)]), np.ones((size, 1))
            if assets.min() < arrival.grid[0] - 1e-9:
                raise ParameterError(
                    f"start has assets of {assets.min():.6g}, below the borrowing limit."
                )
            holdings.append((mass, assets))
        return holdings

    def _settled(self, rng: np.random.Generator, burn_in: int) -> tuple[Crowd, Any]:
        """Return the households at a random date of the solved run, and that run and date."""
        solved = self.solved
        usable = np.arange(-(-burn_in // solved.interval), len(solved.checkpoints))
        return self.stored(rng.choice(usable) if usable.size else 0)

    def stored(self, which: int) -> tuple[Crowd, Any]:
        """Return the households at a checkpoint of the solved run, and that run and date."""
        solved = self.solved
        old = [arrival.grid for arrival in solved.arrivals]
        masses = map(
            rebin, solved.method.histograms(solved.checkpoints[which], old), old, self.grids
        )
        date = (which * solved.interval - 1) % solved.states.size
        return self.method.populate(self.grids, list(masses)), (solved, date)

    def _given(self, state: int) -> Crowd:
        """Return the user's households, in the shares of an aggregate state."""
        types = zip(self._holdings, self.grids, self.economy.exogenous, strict=True)
        masses = [x.in_shares(rebin(*held, grid), state) for held, grid, x in types]
        return self.method.populate(self.grids, masses)

    def run(
        self, crowd: Crowd, states: Array, before: int, origin: Any, share: float
    ) -> tuple[Simulation, Crowd]:
        """Return a run along `states`, on grids that hold it, and its final crowd."""
        statistics = self.solved.beliefs.law.rule._statistics
        for _ in range(12):
            run = copy.copy(self.simulation)
            run.follow(states, before, origin)
            beliefs, grids = run.beliefs, self.grids
            if (final := run.run(crowd, statistics, self.economy.market._year, share)) is None:
                wider = Beliefs(self.economy, beliefs.law, beliefs.space.widened(), beliefs._labor)
                self.solutions = [
                    CycleSolution(wider, i, s._policy.grid - s._policy.grid[0], s, 1e-7)
                    for i, s in enumerate(self.solutions)
                ]
            else:
                if np.abs(beliefs.space.scaled(run.record[:-1, :-3])).max() > 4:
                    raise ParameterError(
                        f"From this start, {', '.join(statistics)} goes far from where the rule "
                        "was fitted, so its forecasts mean nothing. Use a rule on capital alone."
                    )
                masses = self._visited(run, final)
                if not any(
                    too_short(*each, negligible(each[0]))
                    for each in zip(self.steady, self.offsets, masses, strict=True)
                ):
                    return run, final
                self._refit(masses)
            self._build()
            crowd = self.method.regrid(crowd, grids, self.grids)
        raise ParameterError("From this start capital leaves every grid. Start nearer to its mean.")

    def _visited(self, run: Simulation, final: Crowd) -> list[Array]:
        each = (
            self.method.histograms(crowd, self.grids)
            for crowd in (*run.checkpoints[:: len(run.checkpoints) // 8 + 1], final)
        )
        return [np.mean(masses, axis=0) for masses in zip(*each, strict=True)]

    def _refit(self, masses: list[Array]) -> None:
        points = max(
            period.agent.grid.points or x.size
            for period, x in zip(self.steady, self.offsets, strict=True)
        )
        self.offsets = [
            fit(*each, points, negligible(each[0]))
            for each in zip(self.steady, self.offsets, masses, strict=True)
        ]

    def draw(
        self,
        count: int,
        periods: int,
        discard: int,
        first: list[int] | None,
        paths: list[Array] | None,
        seed: int,
        burn_in: int,
    ) -> Samples:
        """Return `count` runs that each keep `periods` dates after the first `discard`."""
        cycle, runs, ended = self.economy.cycle, list[Run](), None
        streams, given = np.random.SeedSequence(seed).spawn(count), not isinstance(self.start, str)
        # From a given start, run 0 comes twice: first only to find where the mass goes.
        for turn in range(-given, count):
            i = max(turn, 0)
            progress.report(f"sample {i + 1} of {count}")
            rng, origin = np.random.default_rng(streams[i]), None
            if not given:
                crowd, origin = ended or self._settled(rng, burn_in)
            chances = (
                cycle.stationary
                if origin is None
                else cycle.transition[origin[0].states[origin[1]]]
            )
            state = first[i % len(first)] if first else int(rng.choice(len(cycle), p=chances))
            if origin is None:
                crowd = self._given(state)
            before = state if origin is None else origin[0].states[origin[1]]
            stream = int(rng.integers(2**62))
            states = (
                paths[i] if paths else cycle.simulate(discard + periods, seed=stream, start=state)
            )
            run, final = self.run(crowd, states, before, origin, 1 / count)
            if turn < 0:
                self._refit(self._visited(run, final))
                self._build()
                continue
            runs.append(Run(run, self.steady, discard, seed))
            if not given and self.start == "consecutive":
                ended = final, (run, states.size - 1)
        return Samples(runs)
