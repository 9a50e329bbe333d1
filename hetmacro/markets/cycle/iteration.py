"""The search for a rule that reproduces itself (Krusell and Smith 1998)."""

import numpy as np

from hetmacro import progress, threads
from hetmacro.agents.histogram import rebin, too_short
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError
from hetmacro.markets.cycle.beliefs import Beliefs, CycleSolution
from hetmacro.markets.cycle.economy import Economy
from hetmacro.markets.cycle.law import Law, Sample, fit, given_law, term_names
from hetmacro.markets.cycle.simulation import Crowd, Histogram, Individuals, Simulation
from hetmacro.markets.cycle.space import Space
from hetmacro.markets.cycle.start import first_rule, negligible, steady_start
from hetmacro.markets.cycle.update import Updater
from hetmacro.markets.rules import Rule

WIDEST = 2.5  # the half-width in log K beyond which an economy counts as running away
DRIFT = 100  # how much more the distribution may move over a run than the rule's tolerance
PATIENCE = 12  # further rounds that are worth spending on letting the distribution settle
CARRY = 5e-3  # the residual below which a run hands its distribution to the next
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
        self.offsets = start.refit(start.offsets, start.masses)
        self.crowd = self._steady_crowd()
        self.solutions: list[CycleSolution | None] = [None] * len(economy.agents)
        self.rounds, self.residual, self.drift = 0, np.inf, np.inf
        self.carrying, self._drifts = True, list[float]()

    def _steady_crowd(self) -> Crowd:
        """Return the steady state's households, in the shares of the path's last state."""
        grids, masses = self._grids(self.offsets), []
        for i, mass in enumerate(self.start.masses):
            shared = self.economy.exogenous[i].in_shares(mass, self.states[-1])
            masses.append(rebin(shared, self._grids(self.start.offsets)[i], grids[i]))
        return self.method.populate(grids, masses)

    def _given(self, fallback: Law) -> Law:
        economy = self.economy
        return given_law(
            economy.market.rule, fallback.rule, economy.cycle, fallback, economy.elastic
        )

    def _grids(self, offsets: list[Array]) -> list[Array]:
        return [p.grids(nodes)[0] for p, nodes in zip(self.start.periods, offsets, strict=True)]

    def _households(self, beliefs: Beliefs, precision: float) -> list[CycleSolution]:
        grids = [self.start.policy_offsets(i, nodes[-1]) for i, nodes in enumerate(self.offsets)]
        sizes = (np.prod(p.shape) * x.size for p, x in zip(self.start.periods, grids, strict=True))
        return threads.each(
            lambda i: CycleSolution(beliefs, i, grids[i], self.solutions[i], precision),
            range(len(grids)),
            float(min(sizes)) * beliefs.z.size,
        )

    def _simulate(self, statistics: Rule) -> None:
        """Solve the households and run the path, widening the range of capital until it holds."""
        precision = float(np.clip(1e-3 * self.residual, 1e-8, 1e-5))
        while True:
            beliefs = Beliefs(self.economy, self.law, self.space, self.labor)
            solutions = self._households(beliefs, precision)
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
        # How far wealth must shift to turn one into the other. Great fortunes count in logs.
        far = 20 * self.start.K
        moved = far * sum(
            share
            * np.abs(np.cumsum((old - new).sum(axis=0)[:0:-1]))
            @ np.diff(np.arcsinh(grid / far))[::-1]
            for share, old, new, grid in zip(
                self.economy.shares.values(), before, after, grids, strict=True
            )
        )
        self.drift = moved / self.simulation.record[-2, -1]
        self._final = crowd

    @property
    def steady(self) -> bool:
        """Whether wealth ends the path distributed much as it began."""
        return self.drift < 0.03 + 3 * self.method.noise

    def _settled(self, tolerance: float) -> bool:
        """Say whether the distribution has settled, or will not, so that its start is now fixed.

        With next to no idiosyncratic risk, nothing pulls wealth toward a long-run distribution.
        """
        if self.residual > CARRY:  # a poor rule would leave lasting marks on the distribution
            return False
        if self.carrying:
            self.crowd = self._final
        self._drifts.append(self.drift)
        self.carrying &= self.drift >= self.method.noise
        if self.drift > tolerance and len(self._drifts) >= 7:
            rate = (self.drift / self._drifts[-4]) ** (1 / 3)
            if self.carrying and self.drift * rate**PATIENCE > tolerance:
                self.carrying = False
                if not self.steady:  # what was carried is mostly the lottery's own diffusion
                    self.crowd = self._steady_crowd()
        return self.drift <= tolerance or not self.carrying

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
        if any(
            p.agent.grid.top is None and too_short(p, nodes, mass, negligible(p))
            for p, nodes, mass in types
        ):
            self.offsets, changed = self.start.refit(self.offsets, self.masses), True
            self.crowd = self.method.regrid(self.crowd, grids, self._grids(self.offsets))
        return changed

    def _try(self, last: Law | None) -> None:
        """Simulate under the current law, stepping back toward the last if households fail."""
        for retreats in range(4):
            try:
                return self._simulate(self.law.rule)
            except HetmacroError:
                if last is None or retreats == 3:
                    raise
                self.law = Law(last.rule, 0.75 * last.coefficients + 0.25 * self.law.coefficients)

    def _converge(self, tolerance: float, drift: float, max_iterations: int) -> None:
        """Iterate on the current form of rule."""
        updater, last, self._drifts = Updater(self.law, self.start.mpc), None, []
        while self.rounds < max_iterations:
            self.rounds += 1
            self._try(last)
            sample = self.sample(self.law.rule)
            self.fitted, self.residual = updater.compare(self.law, sample)
            progress.report(f"rule, round {self.rounds}: residual {self.residual:.1e}")
            settled, changed = self._settled(drift), self._adapt_grids()
            if self.residual <= tolerance and settled and not changed:
                return
            last, self.law = self.law, updater.step(0.5 * self.space.axes[0, 0], tolerance)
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
