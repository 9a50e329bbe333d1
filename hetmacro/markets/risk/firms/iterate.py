"""The rounds of the search for a rule, where prices are marginal products."""

from collections.abc import Mapping

import numpy as np

from hetmacro import threads
from hetmacro.arrays import Array
from hetmacro.engine.moves import rebin
from hetmacro.engine.resolution import too_short
from hetmacro.errors import ConvergenceError
from hetmacro.markets.parts.rules import Rule, has_own_terms, statistics_of, term_names
from hetmacro.markets.risk.firms.accuracy import RuleErrors
from hetmacro.markets.risk.firms.crowds import Continuum, Crowd
from hetmacro.markets.risk.firms.first_guess import AverageEconomy, first_rule
from hetmacro.markets.risk.firms.fit import FittedRule, Observations, regress
from hetmacro.markets.risk.firms.forecasts import Forecasts
from hetmacro.markets.risk.firms.grids import judge, negligible
from hetmacro.markets.risk.firms.history import FirmsHistory
from hetmacro.markets.risk.firms.nodes import AggregateGrid
from hetmacro.markets.risk.firms.policies import UnderRisk
from hetmacro.markets.risk.firms.record import FirmsRecord
from hetmacro.markets.risk.firms.simulate import EconomyRun, StatePath, simulate
from hetmacro.markets.risk.firms.tables import Tables
from hetmacro.markets.risk.firms.update import Comparison, Updater
from hetmacro.markets.risk.iterate import Iteration

WIDEST = 2.5  # the half-width in log K beyond which an economy counts as running away
DRIFT = 100  # how much more the distribution may move over a run than the rule's tolerance
PATIENCE = 12  # further rounds that are worth spending on letting the distribution settle
CARRY = 5e-3  # the residual below which a run hands its distribution to the next
ROUGH = 2e-3  # the residual at which a log-linear rule hands over to a richer one


class WithFirms(Iteration[FittedRule]):
    """The search in an economy whose dates clear in closed form.

    Each run starts from the distribution that the one before ended with, because wealth can take
    longer than one path to settle. Grids of assets and of capital adapt along the way.
    """

    run: EconomyRun  # the last
    fitted: FittedRule  # on that run

    def __init__(self, average: AverageEconomy, kind: Crowd, states: Array, burn_in: int) -> None:
        self.economy = economy = kind.economy
        self.average = average
        self.states = states
        self.burn_in = burn_in
        self.labor = economy.fixed_labor(average.K, average.L)
        if economy.chooses_hours:
            self.labor = self.labor * average.L / (economy.cycle.stationary @ self.labor)
        guess = first_rule(economy, average, self.labor)
        self.rule = self._with_given(FittedRule(Rule(), guess.coefficients))
        self.grid = AggregateGrid.spanning(
            np.log([average.K]), np.array([[guess.half_width]]), economy.risk_aversion
        )
        self._excess = 0.0
        self._has_lottery = isinstance(kind, Continuum)
        self.above_limit = self._suited(average.above_limit, average.masses, refit=True)
        self.crowd = self._steady_crowd(kind)
        self.drift = np.inf
        self._solved: list[UnderRisk] = []
        self._final = self.crowd
        self._carrying = True
        self._drifts: list[float] = []

    @property
    def _grids(self) -> list[Array]:
        return self.average.grids(self.above_limit)

    def _suited(self, old: list[Array], masses: list[Array], refit: bool) -> list[Array]:
        """Return grids that keep the lottery from spreading these histograms, and hold them."""
        nodes = self.average.refitted(old, masses) if refit else old
        if not self._has_lottery:
            return nodes
        masses = list(map(rebin, masses, old, nodes))
        self._excess, better = judge(self.average.policies, nodes, masses, steady=not self.rounds)
        return better or nodes

    def _steady_crowd(self, kind: Crowd) -> Crowd:
        """Return the steady state's households, in the shares of the path's last state."""
        old = self.average.grids(self.average.above_limit)
        new = self._grids
        masses = []
        for i, problem in enumerate(self.economy.problems):
            shared = problem.states.in_shares(self.average.masses[i], self.states[-1])
            masses.append(rebin(shared * problem.risks.mean_income(), old[i], new[i]))
        return kind.like(new, masses)

    def _with_given(self, rule: FittedRule) -> FittedRule:
        economy = self.economy
        return rule.with_given(economy.market.rule, economy.cycle, economy.chooses_hours)

    def _solve_households(self) -> None:
        forecasts = Forecasts(self.economy, self.rule, self.grid, self.labor)
        precision = float(np.clip(1e-3 * self.residual, 1e-8, 1e-5))
        grids = [self.average.policy_grid(i, nodes[-1]) for i, nodes in enumerate(self.above_limit)]

        def solve(which: int) -> UnderRisk:
            earlier = self._solved[which] if self._solved else None
            return UnderRisk.find(forecasts, which, grids[which], earlier, precision)

        pairs = zip(self.average.periods, grids, strict=True)
        work = min(np.prod(period.shape) * nodes.size for period, nodes in pairs) * forecasts.z.size
        self._solved = threads.each(solve, range(len(grids)), float(work))

    def _simulate(self, recorded: Rule | None = None) -> None:
        """Solve the households and run the path, widening the range of capital until it holds."""
        recorded = recorded or self.rule.form
        while True:
            self._solve_households()
            tables = Tables(self._solved, self.above_limit)
            ended = simulate(tables, StatePath(self.states), self.crowd, statistics_of(recorded))
            if ended is not None:
                break
            if self.grid.half_width > WIDEST:
                cause = "capital left every grid that was tried"
                raise self._failure(cause, "Start from another rule")
            self.grid = self.grid.widened(self.economy.risk_aversion)
        self.run, self._final = ended
        self.drift = self._distance(self.crowd, self._final) / self.run.record.assets[-1]

    def _distance(self, before: Crowd, after: Crowd) -> float:
        """Return how far wealth must shift to turn one into the other. Fortunes count in logs."""
        grids = self._grids
        far = 20 * self.average.K
        shares = self.economy.shares.values()
        types = zip(shares, before.histograms(grids), after.histograms(grids), grids, strict=True)
        total = 0.0
        for share, old, new, grid in types:
            crossing = np.cumsum((old - new).sum(axis=0)[:0:-1])  # from the top down
            total += share * np.abs(crossing) @ np.diff(np.arcsinh(grid / far))[::-1]
        return far * total

    @property
    def _steady(self) -> bool:
        """Whether wealth ends the path distributed much as it began."""
        return self.drift < 0.03 + 3 * self.crowd.noise

    def _settled(self, tolerance: float) -> bool:
        """Say whether the distribution has settled, or will not, so that its start is now fixed.

        With next to no idiosyncratic risk, nothing pulls wealth toward a long-run distribution.
        """
        if self.residual > CARRY:  # a poor rule would leave lasting marks on the distribution
            return False
        if self._carrying:
            self.crowd = self._final.carried()
        self._drifts.append(self.drift)
        if self.drift < self.crowd.noise:
            self._carrying = False
        if self._carrying and self.drift > tolerance and len(self._drifts) >= 7:
            rate = (self.drift / self._drifts[-4]) ** (1 / 3)
            if self.drift * rate**PATIENCE > tolerance:
                self._carrying = False
                if not self._steady:  # what was carried is mostly the lottery's own diffusion
                    self.crowd = self._steady_crowd(self.crowd)
        return self.drift <= tolerance or not self._carrying

    def _observations(self) -> Observations:
        """Return the last run's data, with all the statistics that it recorded."""
        record = self.run.record
        kept = slice(self.burn_in, None)
        z = self.states[kept]
        next_capital = np.log(record.assets[kept] * self.economy.usual_carry)
        y = [next_capital, record.variables[self.burn_in + 1 :, 1:]]
        if self.economy.chooses_hours:
            expected = self.run.tables.forecasts.labor(z, self.run.variables[kept])
            y.append(np.log(expected) + record.labor_gap[kept])
        return Observations(z, record.variables[self.burn_in : -1], np.column_stack(y))

    def _usual_masses(self) -> list[Array]:
        """Return each type's mean histogram over the last run."""
        grids = self._grids
        samples = [crowd.histograms(grids) for crowd in self.run.checkpoints[::-5]]
        return [np.mean(masses, axis=0) for masses in zip(*samples, strict=True)]

    def _adapt_grids(self) -> bool:
        """Change the grids that do not suit the last run, and say whether there were any."""
        x = self.run.variables
        misplaced = not self.grid.suits(x[self.burn_in :])
        if misplaced:
            self.grid = AggregateGrid.around(x, self.economy.risk_aversion)
        masses = self._usual_masses()
        short = any(
            period.traits.grid.top is None and too_short(period, nodes, mass, negligible(period))
            for period, nodes, mass in zip(
                self.average.periods, self.above_limit, masses, strict=True
            )
        )
        if not short and self.residual > CARRY:  # a poor rule's distribution says little
            return misplaced
        nodes = self._suited(self.above_limit, masses, refit=short)
        if nodes is self.above_limit:
            return misplaced
        old = self._grids
        self.above_limit = nodes
        self.crowd = self.crowd.regridded(old, self._grids)
        return True

    def _between(self, last: FittedRule, share: float) -> FittedRule:
        return FittedRule(
            last.form, (1 - share) * last.coefficients + share * self.rule.coefficients
        )

    def _regress(self) -> float:
        self._comparison = Comparison(self.rule, self._observations())
        self.fitted = self._comparison.fitted
        return self._comparison.residual

    def _is_settled(self, tolerance: float) -> bool:
        settled = self._settled(self._allowed_drift)
        adapted = self._adapt_grids()
        return self.residual <= tolerance and settled and not adapted

    def _next_rule(self) -> FittedRule:
        return self._updater.step(self._comparison, longest=0.5 * self.grid.half_width)

    def _unsettled(self, tolerance: float) -> ConvergenceError:
        return self._failure(
            f"after {self.rounds} rounds its residual is {self.residual:.2e} (tolerance "
            f"{tolerance:.1e}) and wealth moves by {self.drift:.2e} of its total over the path "
            f"(tolerance {self._allowed_drift:.1e})",
            "Raise max_iterations or periods",
        )

    def _converge(self, tolerance: float, drift: float, max_iterations: int) -> None:
        """Iterate on the current form of rule, until wealth drifts by no more than this."""
        self._updater = Updater(self.rule, self.average.mpc, tolerance)
        self._allowed_drift = drift
        self._drifts = []
        self.converge(tolerance, max_iterations)

    def _failure(self, cause: str, remedy: str) -> ConvergenceError:
        reached = self.rule.published(self.economy.cycle, self.economy.chooses_hours)
        message = f"The rule did not converge: {cause}. {remedy}."
        return ConvergenceError(message, self.residual, reached)

    def solve(self, tolerance: float, max_iterations: int) -> None:
        """Find the equilibrium rule. A richer one starts from the log-linear rule's path."""
        economy = self.economy
        form = economy.market.rule
        if has_own_terms(form) or term_names(form) != term_names(Rule()):
            self._converge(ROUGH, 10 * ROUGH, max_iterations)
            self._simulate(form)
            self.rule = self._with_given(regress(form, self._observations(), economy.size).rule)
            self.grid = AggregateGrid.around(self.run.record.variables[:-1], economy.risk_aversion)
        self.rule = FittedRule(form, self.rule.coefficients)
        self._converge(tolerance, DRIFT * tolerance, max_iterations)
        for own in zip(self.average.periods, self.above_limit, self._usual_masses(), strict=True):
            too_short(*own)  # reports a top that the user set

    def record(self, seed: int, options: Mapping[str, object]) -> FirmsRecord:
        """Return the last round as an equilibrium."""
        unsettled = 0.0 if self._carrying or self._steady else self.drift
        history = FirmsHistory.of(
            self.run, self.average.periods, self.burn_in, seed, unsettled, self._excess
        )
        return FirmsRecord(
            **vars(history),
            rule=self.fitted.published(self.economy.cycle, self.economy.chooses_hours),
            measures=RuleErrors(history, self.fitted, self._observations()),
            iterations=self.rounds,
            residual=self.residual,
            wealth_drift=self.drift,
            options=options,
        )
