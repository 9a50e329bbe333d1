"""The rounds of the search for a rule, where a market's hooks set the prices."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError
from hetmacro.markets.equations import Key
from hetmacro.markets.risk.hooks.alone import on_its_own
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.beliefs import Beliefs, StateRule
from hetmacro.markets.risk.hooks.clearing import clear, in_turn, together
from hetmacro.markets.risk.hooks.design import Design
from hetmacro.markets.risk.hooks.economy import SHOCK, AtStates, Economy
from hetmacro.markets.risk.hooks.grids import grids_for
from hetmacro.markets.risk.hooks.households import (
    Households,
    Planner,
    checkpoints_for,
    extremes_of,
)
from hetmacro.markets.risk.hooks.newton import Newton
from hetmacro.markets.risk.hooks.responses import Responses
from hetmacro.markets.risk.hooks.selection import Bound
from hetmacro.markets.risk.hooks.shocks import Draws
from hetmacro.markets.risk.hooks.sweep import Sweeper, Swept
from hetmacro.markets.risk.hooks.trial import Course, Guess, Trial
from hetmacro.markets.risk.hooks.update import Candidate, Comparison, Updater
from hetmacro.markets.risk.iterate import Iteration

UNCLEARED = 0.25  # the move toward clearing, in sds, above which no rule is fitted on a path
ROUGH = 3e-3  # the residual at which the linear rule hands over to one that may be curved
LONGEST = 0.5  # the largest residual that one step may remove
NEAR = 0.05  # or where a bound holds, whose dates a longer step would change
MOST_FORMS = 3  # that are chosen after the linear one
LAGGING = 3  # rounds of slow clearing, after which each round clears its path in full
SPIRALS = 3
REFRESH = 5  # rounds without progress in which Anderson's method may mend the slopes
PATIENCE = 12  # rounds without progress


def linear_guess(course: Course) -> Guess:
    """Return the path that the linear solution takes."""
    economy = course.economy
    linear = economy.guide
    hooks = len(linear.slots.carried)
    keys = [Key("carried", i) for i in range(hooks)]
    keys += [Key("total", name) for name in economy.statistics]
    keys += [Key("unknown", name) for name in economy.unknowns]
    keys += [Key("total", name) for name in economy.totals]
    known = hooks + len(economy.statistics)
    lags, unknowns, totals = np.hsplit(
        linear.simulate(keys, course.draws), [known, known + len(economy.unknowns)]
    )
    carried = economy.steady_lags + np.pad(lags, ((0, 0), (0, len(economy.jobs))))
    carried[:, :hooks] += linear.slots.carried - economy.steady_lags[:hooks]
    totals += list((economy.steady_totals | linear.totals).values())
    guess = Guess(carried, unknowns + list(linear.unknowns.values()), totals)
    if economy.jobs:
        names = list(linear.household_inputs)
        moves = linear.simulate([Key("input", name) for name in names], course.draws)
        inputs = {name: linear.inputs[name] + x for name, x in zip(names, moves.T, strict=True)}
        inputs |= {SHOCK + name: x for name, x in economy.shocks.amounts(course.draws).items()}
        inputs.setdefault("r", np.zeros(course.size))
        for rates, flows in zip(carried.T[known:], economy.jobs.values(), strict=True):
            rates[:] = flows.to_first_order(inputs)
    return guess


class WithHooks(Iteration[Candidate]):
    """The search in any market. Each round also takes one step toward clearing every date.

    It starts from the linear solution. Once that rule is nearly right, its form is chosen again on
    the simulated path.
    """

    swept: Swept  # the last run
    households: Households

    def __init__(self, economy: Economy, draws: Draws, burn_in: int) -> None:
        self.economy = economy
        self.course = Course(economy, draws, {0: economy.steady_lags})
        guess = linear_guess(self.course)
        self._linear_spread = np.max(guess.free.std(axis=0) / economy.free_sizes, initial=0)
        self.design = Design(self.course, burn_in, guess)
        self.form = self.design.form(guess)
        self.rule = self._first_candidate(guess)
        self.grids = grids_for(economy, Guess(*(own[burn_in:] for own in guess)))
        self.checkpoints = checkpoints_for(economy, self.grids, self.course.size)
        self.planner = Planner(economy, self.grids)
        self.responses = Responses(economy, self.design.active_totals, self.planner.news)
        self._forms = 0
        self._beliefs: Beliefs | None = None
        self._updater: Updater | None = None
        self._direct: Array | None = None  # each date's own responses, once they have been measured
        self._lagging = 0  # rounds in which a step has not done enough to clear the path
        self._lagged = False  # whether the last was one
        self._astray = False  # whether its step even led away
        self._last_move = np.inf  # of the path, in its standard deviations
        self._least = np.inf  # residual
        self._stalled = 0
        self._bound: Bound | None = None  # that holds on the path
        self._spirals = 0  # rounds in which errors in beliefs have fed on themselves there

    @property
    def is_moved(self) -> bool:
        """Whether the shocks move the unknowns by more than the error of the grids does."""
        guess = self.swept.trial.guess
        spread = guess.free[self.design.burn_in :].std(axis=0) / self.economy.free_sizes
        return bool(self._linear_spread > 1e-11 or spread.max(initial=0) > 1e-5)

    def _first_candidate(self, linear: Guess) -> Candidate:
        """Return the linear rule, with the path that the market's own equations make of it."""
        rule = self.design.rule(self.form, linear)
        beliefs = Beliefs.under(rule, AtStates(self.economy, rule.basis.nodes.draws))
        alone = on_its_own(self.course, beliefs, linear.carried)
        guess = alone.guess._replace(totals=linear.totals)
        return Candidate(rule, guess if np.isfinite(guess.free).all() else linear)

    def _trial(self) -> Trial:
        """Return the current candidate's trial. Households are solved if its rule is new."""
        rule, guess = self.rule
        beliefs = self._beliefs
        if beliefs is None or beliefs.rule is not rule:
            beliefs = Beliefs.under(rule, AtStates(self.economy, rule.basis.nodes.draws))
        trial = Trial.at(self.course, beliefs, self.planner.surprises, guess)
        if beliefs is not self._beliefs:
            precision = float(np.clip(1e-4 * self.residual, 1e-9, 1e-6))
            if not beliefs.are_bounded:
                raise ConvergenceError(
                    "The rule did not converge: under it, households foresee an economy that "
                    "explodes. Make the shocks smaller, or try another seed."
                )
            plans = self.planner.solve(beliefs, extremes_of(trial.found.inputs), precision)
            self.households = Households(self.economy, plans, self.grids)
            starts = {0: self.households.at_rest()}
            self._sweeper = Sweeper(self.households, self.responses, starts, self.checkpoints)
            self._beliefs = beliefs
        return trial

    def _simulate(self) -> None:
        trial = self._trial()
        if self._lagging < LAGGING and not self._astray:
            with suppress(InfeasibleError):
                self.swept = self._sweeper.sweep(trial, measure=self._lagged)
                return
        self.swept = clear(self._sweeper, trial, self._direct)

    def _between(self, last: Candidate, share: float) -> Candidate:
        rule, guess = self.rule
        guess = Guess(*(old + share * (x - old) for x, old in zip(guess, last.guess, strict=True)))
        if self._updater is not None:
            self._updater.mixer.forget()
        if rule.basis is not last.rule.basis:
            return Candidate(last.rule, guess)
        change = rule.coefficients - last.rule.coefficients
        return Candidate(replace(rule, coefficients=last.rule.coefficients + share * change), guess)

    def _regress(self) -> float:
        trial, _, direct = self.swept
        self._direct = self._direct if direct is None else direct
        newton = Newton(trial, self.responses, self._direct)
        if self._direct is not None and not newton.is_stable():
            newton = Newton(trial, self.responses)
        self._comparison = comparison = Comparison(newton, self.design)
        self._lagged = comparison.uncleared > 0.6 * self._last_move
        self._lagging += self._lagged
        self._astray = comparison.uncleared > max(self._last_move, UNCLEARED)
        self._last_move = comparison.uncleared
        self._change = np.zeros(comparison.gap.size)
        if comparison.uncleared > UNCLEARED:
            self._stalled += self.swept.is_cleared  # Newton's steps lead away from a cleared path
            return self.residual
        change = self._newton_step(comparison)
        residual = comparison.size_of(change)
        longest = LONGEST if self._bound is None else NEAR
        progress = 0.7 if residual < longest else 1.0
        self._stalled = 0 if residual < progress * self._least else self._stalled + 1
        self._least = min(self._least, residual)
        self._change = change * min(1.0, longest / max(residual, 1e-300))
        self._last_move += np.abs(self._change).max(initial=0)
        return residual

    def _newton_step(self, comparison: Comparison) -> Array:
        """Return the change in the rule. Its slopes are found again where they may have changed."""
        bound = next(iter(self.design.bounds(comparison.trial.found.values)), None)
        held = 0.0 if bound is None else bound.held.mean()
        updater = self._updater
        is_current = updater is not None and updater.suits(comparison, held)
        is_stale = self._stalled % REFRESH == 1
        if updater is None or not is_current or is_stale or self._spirals:
            updater = self._updater = Updater(comparison, held)
        self._bound = bound
        self._spirals = self._spirals + 1 if bound is not None and updater.growth > 0 else 0
        if self._spirals > SPIRALS:
            raise self._no_equilibrium()
        return updater.change(comparison, learnable=bound is not None)

    def _is_settled(self, tolerance: float) -> bool:
        if self._stalled > PATIENCE:
            raise self._unsettled(tolerance)
        if self.residual > tolerance or not self._forms or self._comparison.uncleared > UNCLEARED:
            return False
        if not self.swept.is_cleared:
            swept = together(self._sweeper, self.swept, self._comparison.newton)
            self.swept = swept if swept.is_cleared else in_turn(self._sweeper, swept.trial)
            self.rule = Candidate(self.rule.rule, self.swept.trial.guess)
            self._least = np.inf
            self.residual = self._regress()
        return self.residual <= tolerance

    def _next_rule(self) -> Candidate:
        comparison = self._comparison
        image = comparison.after(self._change)
        if self._updater is None or comparison.uncleared > UNCLEARED:
            return image
        guess = image.guess
        path = States(self.course.draws, self.course.lags(guess.carried))
        suits = image.rule.basis.suits(path.at(slice(self.design.burn_in, None)))
        if self.residual < ROUGH and self._forms < MOST_FORMS and not (self._forms and suits):
            form = self.design.form(guess, comparison.trial.found.values, self.form)
            suits = suits and form.terms == self.form.terms
            self.form = form
            self._forms += 1
            self._least = np.inf
        if not suits:
            believed = None if self._updater.is_gentle else image.rule
            rule = self.design.rule(self.form, guess, believed)
            if self._can_be_believed(rule):
                self._last_move = np.inf
                return Candidate(rule, guess)
        last = Candidate(self.rule.rule, comparison.trial.guess)
        return image if self.residual > NEAR / 2 else self._updater.mixed(last, image)

    def _can_be_believed(self, rule: StateRule) -> bool:
        """Say whether households could be solved under a rule."""
        try:
            beliefs = Beliefs.under(rule, AtStates(self.economy, rule.basis.nodes.draws))
        except InfeasibleError:
            return False
        return beliefs.are_bounded

    def _no_equilibrium(self) -> ConvergenceError:
        assert self._bound is not None
        return ConvergenceError(
            f"There is no equilibrium near the steady state. {self._bound.name!r} is held at a "
            "bound so often, or for so long, that fear of it feeds on itself: the more that "
            "households expect it, the more it binds. Make the shocks that lead there smaller, "
            "shorter or rarer, or move the steady state further from the bound.",
            self.residual,
        )

    def _unsettled(self, tolerance: float) -> ConvergenceError:
        remedy = "Raise max_iterations"
        if self._stalled > PATIENCE:
            remedy = "It has stopped falling. Raise periods, try another seed"
        return ConvergenceError(
            f"The rule did not converge: after {self.rounds} rounds its residual is "
            f"{self.residual:.2e} (tolerance {tolerance:.1e}). {remedy}, or make the shocks "
            "smaller.",
            self.residual,
        )

    @np.errstate(all="ignore")  # a trial step may overflow, and is then taken back
    def solve(self, tolerance: float, max_iterations: int) -> None:
        """Find the equilibrium rule, and clear every date under it."""
        try:
            self.converge(tolerance, max_iterations)
        except HetmacroError:
            if self._spirals:
                raise self._no_equilibrium() from None
            raise
        if self._bound is not None and Updater(self._comparison, 0.0).growth > 0:
            raise self._no_equilibrium()
