"""The search for a rule that reproduces itself, in a market whose hooks set its prices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError
from hetmacro.markets.equations import Key
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.beliefs import Beliefs, Outcomes, StateRule, targets_in
from hetmacro.markets.risk.hooks.clearing import Clearing, Course, Guess, Newton, Swept, Trial, moved_by
from hetmacro.markets.risk.hooks.design import Design, LeastSquares
from hetmacro.markets.risk.hooks.economy import AtStates, Economy
from hetmacro.markets.risk.hooks.households import Households, Planner, extremes_of, grids_for
from hetmacro.markets.risk.hooks.responses import Responses
from hetmacro.markets.risk.hooks.shocks import Draws
from hetmacro.numerics import Anderson

import os, time
DEBUG = os.environ.get("DBG")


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
    lags, unknowns, totals = np.hsplit(linear.simulate(keys, course.draws), [known, known + len(economy.unknowns)])
    carried = economy.steady_lags + np.pad(lags, ((0, 0), (0, len(economy.jobs))))
    guess = Guess(carried, economy.steady_unknowns + unknowns, list(economy.steady_totals.values()) + totals)
    if economy.jobs:
        leads = np.tile(economy.steady_leads, (course.size, 1))
        inputs = course.equations(course.lags(carried), leads, guess.unknowns, guess.totals).inputs
        for rates, flows in zip(carried.T[known:], economy.jobs.values(), strict=True):
            rate = flows.steady_rate
            for date, (stay, lose) in enumerate(flows.chances(inputs).tolist()):
                rates[date] = rate = rate * stay + (1 - rate) * lose
    return guess


class Point(NamedTuple):
    """A rule, and a guess at the path under it."""

    rule: StateRule
    guess: Guess


class Iteration:
    """Solve the households, simulate, regress, and repeat."""

    def __init__(self, economy: Economy, draws: Draws, burn_in: int) -> None:
        self.economy = economy
        self.burn_in = burn_in
        self.course = Course(economy, draws, {0: economy.steady_lags})
        guess = linear_guess(self.course)
        self.design = Design(self.course, burn_in, guess)
        self.form = self.design.form(guess)
        self.point = Point(self.design.rule(self.form, guess), guess)
        self.grids = grids_for(economy, guess.unknowns[burn_in:].std(axis=0))
        self.planner = Planner(economy, self.grids)
        self.responses = Responses(economy, self.design.active_totals, self.planner.news)
        self.rounds = 0
        self.residual = np.inf
        self._slopes: Array | None = None
        self._direct: Array | None = None
        self._measure = False
        self.keep: list[int] = []

    def _beliefs(self, rule: StateRule) -> Beliefs:
        return Beliefs.under(rule, AtStates(self.economy, rule.basis.nodes.draws))

    def _sweep(self, point: Point) -> Swept:
        trial = Trial.at(self.course, self._beliefs(point.rule), self.planner.surprises, point.guess)
        precision = float(np.clip(1e-4 * self.residual, 1e-9, 1e-6))
        plans = self.planner.solve(trial.beliefs, extremes_of(trial.found.inputs), precision)
        self.households = Households(self.economy, plans, self.grids)
        self.clearing = Clearing(self.households, self.responses, {0: self.households.at_rest()}, self.keep)
        return self.clearing.sweep(trial, self._measure)

    def _misses(self, rule: StateRule, guess: Guess) -> Array:
        lags = self.course.lags(guess.carried)
        forecasts = rule.predict(self.course.draws.state, rule.basis(States(self.course.draws, lags)))
        return targets_in(Outcomes(lags, guess.unknowns, guess.totals), rule.targets) - forecasts

    def _response(self, newton: Newton, change: Array, size: float) -> Guess:
        trial = newton.trial
        rule = trial.beliefs.rule
        beliefs = self._beliefs(replace(rule, coefficients=rule.coefficients + size * change))
        changes = newton.outputs(trial.with_guess(trial.guess, beliefs)) - newton.outputs(trial)
        return newton.step(changes / size, (self.responses.to_beliefs(beliefs) - newton.of_beliefs) / size)

    def _find_slopes(self, newton: Newton, regress: LeastSquares, units: Array, free: Array) -> Array:
        trial = newton.trial
        rule = trial.beliefs.rule
        usual = regress(self._misses(rule, trial.guess))
        slopes = []
        step = 1e-3
        for place in np.flatnonzero(free):
            change = np.zeros(free.shape)
            change.flat[place] = 1
            change *= self._sds
            guess = moved_by(trial.guess, self._response(newton, change, step), share=step)
            moved = replace(rule, coefficients=rule.coefficients + step * change)
            slopes.append(((regress(self._misses(moved, guess)) - usual) / self._sds)[free] / step)
        return np.array(slopes).T

    def solve(self, tolerance: float, max_iterations: int) -> None:
        curved = 0
        mixer = None
        last = None
        while self.rounds < max_iterations:
            self.rounds += 1
            t0 = time.process_time()
            swept = self._sweep(self.point)
            t1 = time.process_time()
            trial = swept.trial
            rule = self.point.rule
            if swept.direct is not None:
                self._direct = swept.direct
            newton = Newton(trial, self.responses, self._direct)
            cleared = newton.to_clear(trial)
            sizes = self.design.sizes(list(rule.targets))
            sds = targets_in(trial.outcomes, rule.targets)[self.burn_in :].std(axis=0)
            self._sds = np.maximum(sds, 0.01 * sizes * (sds / sizes).max())
            units = np.minimum(np.maximum(sizes, 30 * self._sds), 100 * self._sds)
            regress = LeastSquares(rule.basis, self.course.draws.state, trial.place[0], self.burn_in)
            misses = self._misses(rule, moved_by(trial.guess, cleared))
            gap = regress(misses)
            free = np.broadcast_to(rule.basis.kept[:, : rule.basis.in_rule, None], gap.shape)
            if self._slopes is None:
                self._slopes = self._find_slopes(newton, regress, units, free)
                if DEBUG: print("   eig", np.sort(np.linalg.eigvals(self._slopes).real)[[0, -1]], self._slopes.shape)
            change = np.zeros(gap.shape)
            change[free] = -np.linalg.solve(self._slopes, (gap / self._sds)[free])
            change *= self._sds
            self.residual = float(np.linalg.norm(change / units, axis=1).max())
            response = self._response(newton, change, 1e-3)
            guess = moved_by(trial.guess, cleared, response)
            if DEBUG: print(self.rounds, f"rule {self.residual:.1e} gaps {trial.residual:.1e} miss", (misses[self.burn_in:].std(0) / self._sds).round(4), f"sweep {t1-t0:.2f} rest {time.process_time()-t1:.2f}")
            if self.residual <= tolerance and curved:
                self.swept = self.clearing.clear(swept, newton)
                return
            path = States(self.course.draws, self.course.lags(guess.carried)).at(slice(self.burn_in, None))
            if (not curved and self.residual < 1e-2) or not rule.basis.suits(path):
                if self.residual < 1e-2:
                    curved += 1
                    self.form = self.design.form(guess, trial.found.values)
                self.point = Point(self.design.rule(self.form, guess), guess)
                if DEBUG: print("   form", self.form.terms, len(self.point.rule.basis.nodes.lags), [t.name for t in rule.targets])
                self._slopes = None
                mixer = None
                continue
            x = np.concatenate([(rule.coefficients + change).ravel(), np.hstack(guess[:2]).ravel()])
            dx = x - np.concatenate([rule.coefficients.ravel(), np.hstack(trial.guess[:2]).ravel()])
            own = np.hstack(guess[:2])
            w = np.concatenate([np.broadcast_to(1 / self._sds, gap.shape).ravel(), np.tile(1 / np.maximum(own.std(0), 1e-5) / len(own) ** 0.5, len(own))])
            mixer = mixer or Anderson(x.size, 5)
            x = mixer.extrapolate(x, dx, w)
            guess = Guess(*np.hsplit(x[gap.size:].reshape(own.shape), [guess.carried.shape[1]]), guess.totals)
            self.point = Point(replace(rule, coefficients=x[: gap.size].reshape(gap.shape)), guess)
        raise ConvergenceError("no")
