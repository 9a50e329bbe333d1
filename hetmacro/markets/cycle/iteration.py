"""The search for a rule that reproduces itself (Krusell and Smith 1998)."""

import numpy as np

from hetmacro import progress
from hetmacro.agents.histogram import too_short
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError
from hetmacro.markets.cycle.beliefs import Beliefs, CycleSolution
from hetmacro.markets.cycle.economy import Economy
from hetmacro.markets.cycle.law import Law, Sample, fit, given_law, term_names
from hetmacro.markets.cycle.simulation import Crowd, Histogram, Individuals, Simulation, rebin
from hetmacro.markets.cycle.space import Space
from hetmacro.markets.cycle.start import first_rule, steady_start
from hetmacro.markets.rules import Rule
from hetmacro.numerics import Anderson

WIDEST = 2.5  # the half-width in log K beyond which an economy counts as running away
DRIFT = 100  # how much more the distribution may move over a run than the rule's tolerance
ROUGH = 2e-3  # the residual at which a log-linear rule hands over to a richer one


class Iteration:
    """Solve the households, simulate, regress, and repeat.

    Each run starts from the distribution that the one before ended with, because wealth can take
    longer than one path to settle. Grids of assets and of capital adapt along the way.
    """

    def __init__(
        self, economy: Economy, method: Histogram | Individuals, states: Array, burn_in: int
    ) -> None:
        self.economy, self.method, self.states, self.burn_in = economy, method, states, burn_in
        self.start = start = steady_start(economy)
        labor = economy.fixed_labor(start.K, start.L)
        self.labor = (
            labor * start.L / (economy.cycle.stationary @ labor) if economy.elastic else labor
        )
        guess, half = first_rule(economy, start, self.labor)
        self.law = self._given(Law(Rule(), guess))
        self.space = Space(np.log([start.K]), np.array([[half]]), economy.risk_aversion)
        old = self._grids(start.offsets)
        self.offsets = start.refit(start.offsets, start.masses)
        masses = []
        for mass, nodes, new, process in zip(
            start.masses, old, self._grids(self.offsets), economy.exogenous, strict=True
        ):
            totals = mass.sum(axis=1, keepdims=True)  # make the shares those of the last state
            given = np.where(totals > 0, mass / totals.clip(1e-300), mass.sum(axis=0) / mass.sum())
            masses.append(
                rebin(given * process.shares[states[-1], :, None] * mass.sum(), nodes, new)
            )
        self.crowd: Crowd = method.populate(self._grids(self.offsets), masses)
        self.solutions: list[CycleSolution | None] = [None] * len(economy.agents)
        self.rounds, self.residual, self.drift = 0, np.inf, np.inf

    def _given(self, fallback: Law) -> Law:
        economy = self.economy
        return given_law(
            economy.market.rule, fallback.rule, economy.cycle, fallback, economy.elastic
        )

    def _grids(self, offsets: list[Array]) -> list[Array]:
        return [p.grids(nodes)[0] for p, nodes in zip(self.start.periods, offsets, strict=True)]

    def _simulate(self, statistics: Rule) -> None:
        """Solve the households and run the path, widening the range of capital until it holds."""
        precision = float(np.clip(1e-3 * self.residual, 1e-8, 1e-5))
        while True:
            beliefs = Beliefs(self.economy, self.law, self.space, self.labor)
            solutions = [
                CycleSolution(
                    beliefs, i, self.start.policy_offsets(i, nodes[-1]), earlier, precision
                )
                for i, (nodes, earlier) in enumerate(zip(self.offsets, self.solutions, strict=True))
            ]
            self.solutions = list(solutions)
            self.simulation = Simulation(self.method, solutions, self.offsets, self.states)
            if (crowd := self.simulation.run(self.crowd, statistics._statistics)) is not None:
                break
            if self.space.axes[0, 0] > WIDEST:
                raise self._failure(
                    "capital left every grid that was tried", "Start from another rule"
                )
            self.space = self.space.widened()
        grids = self._grids(self.offsets)
        before, after = (self.method.histograms(c, grids) for c in (self.crowd, crowd))
        moved = sum(  # how far wealth would have to be shifted to turn one into the other
            share * np.abs(np.cumsum((old - new).sum(axis=0)))[:-1] @ np.diff(grid)
            for share, old, new, grid in zip(
                self.economy.shares.values(), before, after, grids, strict=True
            )
        )
        self.crowd, self.drift = crowd, moved / self.simulation.record[-2, -1]

    def sample(self, rule: Rule) -> Sample:
        """Return the last run's data for a rule whose statistics were recorded."""
        record, size = self.simulation.record[self.burn_in :], 1 + len(rule._statistics)
        z, x = self.states[self.burn_in :], record[:-1, :size]
        y = [np.log(record[:-1, -1:] * self.economy.usual_carry), record[1:, 1:size]]
        if self.economy.elastic:
            expected = self.simulation.beliefs.labor(z, x[:, : self.space.center.size])
            y.append((np.log(expected) + record[:-1, -3])[:, None])
        return Sample(z, x, np.hstack(y))

    def _adapt_grids(self) -> bool:
        """Change the grids that do not suit the last run, and say whether there were any."""
        changed = False
        x = self.simulation.record[:-1, : self.space.center.size]
        if not self.space.suits(x[self.burn_in :]):
            self.space, changed = Space.around(x, self.economy.risk_aversion), True
        grids = self._grids(self.offsets)
        samples = [self.method.histograms(c, grids) for c in self.simulation.checkpoints[::-5]]
        self.masses = [np.mean(masses, axis=0) for masses in zip(*samples, strict=True)]
        types = zip(self.start.periods, self.offsets, self.masses, strict=True)
        if any(p.agent.grid.top is None and too_short(p, nodes, mass) for p, nodes, mass in types):
            self.offsets, changed = self.start.refit(self.offsets, self.masses), True
            self.crowd = self.method.regrid(self.crowd, grids, self._grids(self.offsets))
        return changed

    def _converge(self, tolerance: float, drift: float, max_iterations: int) -> None:
        """Iterate on the current form of rule."""
        rule, shape = self.law.rule, self.law.coefficients.shape
        mixer, damping = Anderson(self.law.coefficients.size, memory=5), 0.4
        best, stalled = np.inf, 0
        while self.rounds < max_iterations:
            self.rounds += 1
            self._simulate(rule)
            sample = self.sample(rule)
            self.fitted, roots = fit(rule, sample, self.economy.size)
            scale = _error_scale(sample)
            gap = self.fitted.coefficients - self.law.coefficients

            def weigh(change: Array, roots: Array = roots, scale: Array = scale) -> Array:
                forecasts = roots @ change.reshape(*change.shape[:-1], *shape) * scale
                return forecasts.reshape(change.shape)

            self.residual = float(np.linalg.norm(roots @ gap * scale, axis=1).max())
            progress.report(f"rule, round {self.rounds}: residual {self.residual:.1e}")
            if not self._adapt_grids() and self.residual <= tolerance and self.drift <= drift:
                return
            best, stalled = (self.residual, 0) if self.residual < best else (best, stalled + 1)
            if stalled >= 4 and self.residual > tolerance:
                best, stalled, damping = self.residual, 0, max(damping / 2, 0.05)
                mixer.forget()
            step = mixer.extrapolate(
                damping * gap.ravel() + self.law.coefficients.ravel(), gap.ravel(), weigh
            )
            step = step - self.law.coefficients.ravel()
            # Far from the answer, households must not come to expect a very different economy.
            trusted = min(0.5 * self.space.axes[0, 0], 3 * self.residual)
            step *= min(1.0, trusted / (np.abs(weigh(step)).max() + 1e-300))
            self.law = Law(rule, self.law.coefficients + step.reshape(shape))
        raise self._failure(
            f"after {self.rounds} rounds its residual is {self.residual:.2e} (tolerance "
            f"{tolerance:.1e}) and wealth moves by {self.drift:.2e} of its total over the path "
            f"(tolerance {drift:.1e})",
            "Raise max_iterations or periods",
        )

    def _failure(self, cause: str, remedy: str) -> ConvergenceError:
        reached = self.law.publish(self.economy.cycle, self.economy.elastic)
        message = f"The rule did not converge: {cause}. {remedy}."
        return ConvergenceError(message, self.residual, reached)

    def solve(self, tolerance: float, max_iterations: int) -> None:
        """Find the equilibrium rule. A richer one starts from the log-linear rule's path."""
        rule = self.economy.market.rule
        if type(rule).terms is not Rule.terms or term_names(rule) != term_names(Rule()):
            self._converge(ROUGH, 10 * ROUGH, max_iterations)
            self._simulate(rule)
            sample = self.sample(rule)
            self.law = self._given(fit(rule, sample, self.economy.size)[0])
            self.space = Space.around(self.simulation.record[:-1, :-3], self.economy.risk_aversion)
        self.law = Law(rule, self.law.coefficients)
        self._converge(tolerance, DRIFT * tolerance, max_iterations)
        for period, nodes, mass in zip(self.start.periods, self.offsets, self.masses, strict=True):
            too_short(period, nodes, mass)  # reports a top that the user set


def _error_scale(sample: Sample) -> Array:
    """Return what turns each variable's error in one period into a size comparable to log K's.

    An error in the law of capital builds up for as long as capital remembers it.
    """
    same = sample.states == np.bincount(sample.states).argmax()
    persistence = np.polyfit(sample.x[same, 0] - sample.x[:, 0].mean(), sample.y[same, 0], 1)[0]
    scale = np.ones(sample.y.shape[1])
    scale[0] = 1 / np.clip(1 - persistence, 0.002, 1)
    scale[1 : sample.x.shape[1]] = 0.1 / sample.x[:, 1:].std(axis=0)
    return scale
