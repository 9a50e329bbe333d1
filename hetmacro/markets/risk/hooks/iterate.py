"""The rounds of the search for a rule, where a market's hooks set the prices."""

from dataclasses import replace

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError
from hetmacro.markets.equations import Key
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.beliefs import Beliefs
from hetmacro.markets.risk.hooks.clearing import SLOW, Clearing, Swept
from hetmacro.markets.risk.hooks.design import Design
from hetmacro.markets.risk.hooks.economy import AtStates, Economy
from hetmacro.markets.risk.hooks.households import (
    Households,
    Planner,
    checkpoints_for,
    extremes_of,
    grids_for,
)
from hetmacro.markets.risk.hooks.newton import Newton
from hetmacro.markets.risk.hooks.responses import Responses
from hetmacro.markets.risk.hooks.shocks import Draws
from hetmacro.markets.risk.hooks.trial import Course, Guess, Trial, moved_by
from hetmacro.markets.risk.hooks.update import Candidate, Comparison, Updater
from hetmacro.markets.risk.iterate import Iteration

UNCLEARED = (
    0.25  # the move of a path toward clearing, in its sds, above which no rule is fitted on it
)
ROUGH = 3e-3  # the residual at which the linear rule hands over to one that may be curved
LONGEST = 0.05  # the largest residual that one step may remove, at first
MOST_FORMS = 3  # that are chosen after the linear one
PATIENCE = 12  # rounds without progress


def linear_guess(course: Course) -> Guess:
    """Return the path that the linear solution takes."""
    economy = course.economy
    linear = economy.linear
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
    guess = Guess(
        carried, economy.steady_unknowns + unknowns, list(economy.steady_totals.values()) + totals
    )
    if economy.jobs:
        leads = np.tile(economy.steady_leads, (course.size, 1))
        inputs = course.equations(course.lags(carried), leads, guess.unknowns, guess.totals).inputs
        for rates, flows in zip(carried.T[known:], economy.jobs.values(), strict=True):
            rate = flows.steady_rate
            for date, (stay, lose) in enumerate(flows.chances(inputs).tolist()):
                rates[date] = rate = rate * stay + (1 - rate) * lose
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
        self.design = Design(self.course, burn_in, guess)
        self.form = self.design.form(guess)
        self.rule = Candidate(self.design.rule(self.form, guess), guess)
        self.grids = grids_for(economy, guess.unknowns[burn_in:].std(axis=0))
        self.checkpoints = checkpoints_for(economy, self.grids, self.course.size)
        self.planner = Planner(economy, self.grids)
        self.responses = Responses(economy, self.design.active_totals, self.planner.news)
        self._forms = 0
        self._beliefs: Beliefs | None = None
        self._updater: Updater | None = None
        self._direct: Array | None = None
        self._measure = False
        self._gaps = np.inf
        self._least = np.inf
        self._stalled = 0
        self._bound: str | None = None
        self._spirals = 0
        self._held = 0.0

    def _simulate(self) -> None:
        rule, guess = self.rule
        beliefs = self._beliefs
        if beliefs is None or beliefs.rule is not rule:
            beliefs = Beliefs.under(rule, AtStates(self.economy, rule.basis.nodes.draws))
        trial = Trial.at(self.course, beliefs, self.planner.surprises, guess)
        if beliefs is not self._beliefs:
            precision = float(np.clip(1e-4 * self.residual, 1e-9, 1e-6))
            plans = self.planner.solve(beliefs, extremes_of(trial.found.inputs), precision)
            self.households = Households(self.economy, plans, self.grids)
            starts = {0: self.households.at_rest()}
            self._clearing = Clearing(self.households, self.responses, starts, self.checkpoints)
            self._beliefs = beliefs
        self.swept = self._clearing.sweep(trial, self._measure)

    def _between(self, last: Candidate, share: float) -> Candidate:
        rule, guess = self.rule
        step = Guess(*(x - old for x, old in zip(guess, last.guess, strict=True)))
        guess = moved_by(last.guess, step, share=share)
        if self._updater is not None:
            self._updater.mixer.forget()
        if rule.basis is not last.rule.basis:
            return Candidate(last.rule, guess)
        change = rule.coefficients - last.rule.coefficients
        return Candidate(replace(rule, coefficients=last.rule.coefficients + share * change), guess)

    def _regress(self) -> float:
        trial, _, direct = self.swept
        self._direct = self._direct if direct is None else direct
        bounds = self.design.bounds(trial.found.values)
        bound = bounds[0].name if bounds else None
        held = sum(own.held.mean() for own in bounds)
        self._comparison = comparison = Comparison(
            Newton(trial, self.responses, self._direct), self.design
        )
        slow = trial.residual > 2 * SLOW * self._gaps
        self._gaps = trial.residual
        self._change = np.zeros(comparison.gap.size)
        if comparison.uncleared > UNCLEARED:
            self._measure = slow and not self._measure
            return max(self.residual, comparison.size_of(comparison.gap))
        self._measure = False
        updater = self._updater
        if (
            updater is None
            or updater.basis is not trial.beliefs.basis
            or abs(held - self._held) > 0.02
            or self._stalled
            or updater.growth > 0 < held
        ):
            updater = self._updater = Updater(comparison)
            self._held = held
        self._bound = bound
        self._spirals = self._spirals + 1 if bounds and updater.growth > 0 else 0
        if self._spirals > 3:
            raise self._no_equilibrium()
        self._change = updater.change(comparison, learnable=bound is not None)
        residual = comparison.size_of(self._change)
        self._stalled = (
            0 if residual < (0.7 if residual < LONGEST else 1) * self._least else self._stalled + 1
        )
        self._least = min(self._least, residual)
        self._change *= min(1.0, LONGEST / max(residual, 1e-300))
        return residual

    def _is_settled(self, tolerance: float) -> bool:
        if self._stalled > PATIENCE:
            raise self._unsettled(tolerance)
        if self.residual > tolerance or not self._forms or not self._change.any():
            return False
        self.swept = self._clearing.clear(self.swept, self._comparison.newton)
        self.rule = Candidate(self.rule.rule, self.swept.trial.guess)
        self.residual = self._regress()
        return self.residual <= tolerance

    def _next_rule(self) -> Candidate:
        comparison = self._comparison
        image = comparison.after(self._change)
        if self._updater is None or not self._change.any():
            return image
        guess = image.guess
        path = States(self.course.draws, self.course.lags(guess.carried))
        suits = image.rule.basis.suits(path.at(slice(self.design.burn_in, None)))
        if self.residual < ROUGH and self._forms < MOST_FORMS and not (self._forms and suits):
            self._forms += 1
            form = self.design.form(guess, comparison.trial.found.values)
            suits = suits and form.terms == self.form.terms
            self.form = form
        if suits:
            return image if self.residual > LONGEST / 2 else self._updater.mixed(self.rule, image)
        self._least = (
            np.inf if self.residual < ROUGH and self.rounds < 3 * PATIENCE else self._least
        )
        return Candidate(self.design.rule(self.form, guess), guess)

    def _no_equilibrium(self) -> ConvergenceError:
        return ConvergenceError(
            f"There is no equilibrium near the steady state. {self._bound!r} is held at a bound so "
            "often, or for so long, that fear of it feeds on itself: the more that households "
            "expect it, the more it binds. Make the shocks that lead there smaller, shorter or "
            "rarer, or move the steady state further from the bound.",
            self.residual,
        )

    def _unsettled(self, tolerance: float) -> ConvergenceError:
        return ConvergenceError(
            f"The rule did not converge: after {self.rounds} rounds its residual is "
            f"{self.residual:.2e} (tolerance {tolerance:.1e}). Raise max_iterations or periods, or "
            "make the shocks smaller.",
            self.residual,
        )

    def solve(self, tolerance: float, max_iterations: int) -> None:
        """Find the equilibrium rule, and clear every date under it."""
        try:
            self.converge(tolerance, max_iterations)
        except HetmacroError:
            if self._spirals:
                raise self._no_equilibrium() from None
            raise
        if self._bound is not None and Updater(self._comparison).growth > 0:
            raise self._no_equilibrium()
