"""The step from one round's rule to the next.

Plain iteration would take hundreds of rounds, or diverge. So the step is Newton's, with the slopes
of an economy in which households respond to first order. Those cost no simulation of histograms.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.beliefs import Beliefs, Outcomes, StateRule, targets_in
from hetmacro.markets.risk.hooks.design import Design, LeastSquares
from hetmacro.markets.risk.hooks.economy import AtStates
from hetmacro.markets.risk.hooks.newton import Newton
from hetmacro.markets.risk.hooks.trial import Course, Guess
from hetmacro.numerics import Anderson

STEP = 1e-3  # of the differences, in standard deviations of a target
LEAST_DAMPING = 0.02  # the rate at which the least stable error in beliefs is taken to fade


class Candidate(NamedTuple):
    """A rule, and a guess at the path under it."""

    rule: StateRule
    guess: Guess


def misses(course: Course, candidate: Candidate) -> Array:
    """Return the errors (date, target) of a rule's forecasts along a path."""
    rule, guess = candidate
    lags = course.lags(guess.carried)
    forecasts = rule.predict(course.draws.state, rule.basis(States(course.draws, lags)))
    return targets_in(Outcomes(lags, guess.unknowns, guess.totals), rule.targets) - forecasts


class Comparison:
    """A rule that households believed, beside the one fitted on what they then did.

    Attributes
    ----------
    gap : ndarray
        The fitted coefficients less the believed ones, once the path is cleared.
    uncleared : float
        How far it takes to clear it, in standard deviations of the unknowns.
    sds : ndarray
        Those of the targets, in which gaps in coefficients are measured.
    """

    def __init__(self, newton: Newton, design: Design) -> None:
        self.newton = newton
        self.trial = trial = newton.trial
        self.rule = trial.beliefs.rule
        self._clearing = newton.to_clear(trial)
        self._cleared = newton.taken(trial, self._clearing)
        self._regress = LeastSquares(
            self.rule.basis, trial.course.draws.state, trial.place[0], design.burn_in
        )
        self._at_nodes = AtStates(design.economy, self.rule.basis.nodes.draws)
        self._sizes = design.sizes(self.rule.targets)
        kept = slice(design.burn_in, None)
        sds = design.sds(trial.outcomes, self.rule.targets)
        self.sds = np.maximum(
            sds, self._sizes * max(0.01 * (sds / self._sizes).max(initial=0), 1e-9)
        )
        self.gap = self._gap(Candidate(self.rule, self._cleared))
        unknowns = [i for i, own in enumerate(self.rule.targets) if own.kind == "unknowns"]
        moved = (self._cleared.unknowns - trial.guess.unknowns)[kept] / self.sds[unknowns]
        distance = np.sqrt((moved**2).mean(axis=0)).max(initial=0)
        self.uncleared = float(np.nan_to_num(distance, nan=np.inf))

    @cached_property
    def _free(self) -> Array:
        """Which coefficients belong to a polynomial that their Markov state has."""
        basis = self.rule.basis
        return np.broadcast_to(basis.kept[:, : basis.in_rule, None], self.rule.coefficients.shape)

    def _gap(self, candidate: Candidate) -> Array:
        """Return the fitted coefficients less the believed ones."""
        return (self._regress(misses(self.trial.course, candidate)) / self.sds)[self._free]

    def _coefficients(self, flat: Array) -> Array:
        change = np.zeros(self._free.shape)
        change[self._free] = flat
        return change * self.sds

    def _changed(self, flat: Array) -> StateRule:
        return replace(self.rule, coefficients=self.rule.coefficients + self._coefficients(flat))

    def _response(self, flat: Array) -> Array:
        """Return the step in the path that goes with a change in the rule, to first order."""
        trial = self.trial
        newton = self.newton
        share = STEP / np.abs(flat).max()
        beliefs = Beliefs.under(self._changed(share * flat), self._at_nodes)
        changes = newton.outputs(trial.with_guess(trial.guess, beliefs)) - newton.outputs(trial)
        of_beliefs = newton.responses.to_beliefs(beliefs) - newton.of_beliefs
        return newton.step(changes, of_beliefs) / share

    def slopes(self) -> Array:
        """Return the derivatives of the `gap` in the believed coefficients."""
        guess = self.trial.guess
        usual = self._gap(Candidate(self.rule, guess))
        moved = []
        for step in STEP * np.eye(usual.size):
            path = self.newton.moved(guess, self._response(step))
            moved.append(self._gap(Candidate(self._changed(step), path)))
        return (np.reshape(moved, (usual.size, usual.size)) - usual).T / STEP

    def size_of(self, flat: Array) -> float:
        """Return the largest effect of a change on the forecasts of any target and Markov state.

        It is relative to the target's size, or to between 30 and 100 standard deviations.
        """
        units = np.clip(self._sizes, 30 * self.sds, 100 * self.sds)
        return float(np.linalg.norm(self._coefficients(flat) / units, axis=1).max(initial=0))

    def after(self, flat: Array) -> Candidate:
        """Return the next candidate, after this change in the coefficients."""
        if not flat.any():
            return Candidate(self.rule, self._cleared)
        rule = self._changed(flat)
        step = self._clearing + self._response(flat)
        try:
            trial = self.trial.with_guess(self.trial.guess, Beliefs.under(rule, self._at_nodes))
            return Candidate(rule, self.newton.taken(trial, step))
        except HetmacroError:  # which the next round steps back from
            return Candidate(rule, self.newton.moved(self.trial.guess, step))


class Updater:
    """Newton's steps on the coefficients of one basis, mixed by Anderson's method.

    Its slopes are those of a path on which some bound is `held` at a share of the dates.

    Attributes
    ----------
    growth : float
        The rate at which the least stable error in beliefs would grow if households learned the
        rule. If it is positive, errors feed on themselves.
    is_gentle : bool
        Whether believing the fitted rule would bring it nearer to the equilibrium.
    """

    def __init__(self, comparison: Comparison, held: float) -> None:
        self._basis = comparison.rule.basis
        self._held = held
        self._slopes = comparison.slopes()
        if not np.isfinite(self._slopes).all():
            raise ConvergenceError(
                "The rule did not converge: under the last one, the path explodes. Make the shocks "
                "smaller, or try another seed."
            )
        roots = np.linalg.eigvals(self._slopes)
        self.growth = float(roots.real[np.abs(roots.imag) < 1e-3].max(initial=-1.0))
        self.is_gentle = bool(np.abs(1 + roots).max(initial=0) < 1)
        own = comparison.trial.guess.free
        sizes = comparison.trial.course.economy.free_sizes
        spread = own.std(axis=0) / sizes
        sds = sizes * spread.clip(max(0.01 * spread.max(initial=0), 1e-12))
        of_rule = np.broadcast_to(1 / comparison.sds, comparison.rule.coefficients.shape)
        self._weights = np.append(of_rule, np.tile(1 / sds / len(own) ** 0.5, len(own)))
        self.mixer = Anderson(self._weights.size, memory=5)

    def suits(self, comparison: Comparison, held: float) -> bool:
        """Say whether its slopes still hold, if a bound now holds at this share of the dates."""
        return comparison.rule.basis is self._basis and abs(held - self._held) < 0.02

    def change(self, comparison: Comparison, learnable: bool) -> Array:
        """Return Newton's step. If the rule must be `learnable`, it heads for no unstable one."""
        shift = 2 * self.growth + LEAST_DAMPING if learnable and self.growth > 0 else 0.0
        return -np.linalg.solve(self._slopes - shift * np.eye(len(self._slopes)), comparison.gap)

    def mixed(self, last: Candidate, image: Candidate) -> Candidate:
        """Return the candidate to try, if Newton's step leads from `last` to `image`."""
        before, after = (np.append(rule.coefficients, guess.free) for rule, guess in (last, image))
        leap = self.mixer.extrapolate(after, after - before, self._weights)
        coefficients, path = np.split(leap, [image.rule.coefficients.size])
        rule = replace(image.rule, coefficients=coefficients.reshape(image.rule.coefficients.shape))
        return Candidate(rule, image.guess.with_free(path))
