"""Paths on which every condition holds at every date, under given beliefs.

A date's households depend on earlier dates only, so the dates can be cleared in turn. But hooks are
fast only on long arrays. So all dates are first tried together, by Newton's steps in which the
market's equations are exact and the households respond as they do to first order.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError
from hetmacro.markets.risk.hooks.alone import on_its_own
from hetmacro.markets.risk.hooks.households import Everybody
from hetmacro.markets.risk.hooks.newton import Newton
from hetmacro.markets.risk.hooks.sweep import Sweeper, Swept
from hetmacro.markets.risk.hooks.trial import Course, Guess, Trial
from hetmacro.numerics import Anderson

SLOW = 0.3  # the factor on the gaps above which a step calls for each date's own derivatives
PATIENCE = 3  # steps without progress
MOST_STEPS = 40
LONGEST = 512  # dates that are cleared in one turn


def together(sweeper: Sweeper, swept: Swept, newton: Newton | None = None) -> Swept:
    """Return the best path that Newton's steps on all dates lead to. It may not be cleared."""
    course = swept.trial.course
    mixer = Anderson(swept.trial.errors.size, memory=4)
    weights = np.tile(1 / course.economy.free_sizes, course.size)
    best = swept
    direct = swept.direct
    measure = False
    stalled = 0
    for _ in range(MOST_STEPS):
        trial = swept.trial
        if swept.is_cleared or stalled >= PATIENCE:
            break
        try:
            newton = newton or Newton(trial, sweeper.responses, direct)
            guess = newton.taken(trial, newton.to_clear(trial))
            step = guess.free - trial.guess.free
            guess = guess.with_free(mixer.extrapolate(guess.free.ravel(), step.ravel(), weights))
            swept = sweeper.sweep(trial.on_path(guess), measure)
        except HetmacroError:
            break
        if swept.direct is not None:
            direct = swept.direct
            mixer.forget()
        factor = swept.trial.residual / trial.residual
        newton = None if measure or factor > 0.1 else newton
        measure = factor > SLOW and not measure
        stalled = 0 if swept.trial.residual < 0.6 * best.trial.residual else stalled + 1
        best = min(best, swept, key=lambda own: own.trial.residual)
    return best._replace(direct=direct)


def _one_date(sweeper: Sweeper, swept: Swept) -> Swept:
    """Return the best that a search finds for one date, on which totals may be nearly steps."""
    from scipy.optimize import root

    sizes = swept.trial.course.economy.free_sizes
    best = swept

    def errors(x: Array) -> Array:
        nonlocal best
        guess = best.trial.guess.with_free(start + (x - 1) * sizes)
        try:
            tried = sweeper.sweep(best.trial.on_path(guess))
        except HetmacroError:
            return np.full(x.size, 1e3)
        best = min(best, tried, key=lambda own: own.trial.residual)
        return tried.trial.errors[0]

    for step in (1e-3, 1e-5, 1e-2, 1e-7):  # of its differences
        start = best.trial.guess.free[0]
        root(errors, np.ones(sizes.size), tol=1e-12, options={"eps": step**2, "factor": 10 * step})
        if best.is_cleared:
            break
    return best


def _cannot_clear(trial: Trial, date: int) -> ConvergenceError:
    economy = trial.course.economy
    gaps = trial.found.gaps[0]
    worst = int(np.abs(gaps / economy.scales).argmax())
    unknowns = zip(economy.unknowns, trial.guess.unknowns[0], strict=True)
    at = ", ".join(f"{name} = {value:.4g}" for name, value in unknowns)
    return ConvergenceError(
        f"The market cannot clear at date {date}: the condition {economy.conditions[worst]!r} gets "
        f"no nearer to zero than {gaps[worst]:.3g}, at {at}. Check that some values of the "
        "unknowns meet it after every shock, or make the shocks smaller.",
        trial.residual,
    )


def _turn(sweeper: Sweeper, like: Trial, dates: slice, lags: Array) -> Swept | None:
    """Return some dates cleared, or None if they are too many. A single one must clear."""
    course = Course(like.course.economy, like.course.draws.at(dates), {0: lags})
    guess = on_its_own(course, like.beliefs, np.tile(lags, (course.size, 1))).guess
    try:
        trial = Trial.at(course, like.beliefs, like.surprises, guess)
        swept = together(sweeper, sweeper.sweep(trial))
    except InfeasibleError as error:
        if course.size > 1:
            return None
        message = re.sub(r"^(At date \d+, )?", f"At date {dates.start}, ", str(error))
        raise InfeasibleError(message) from None
    if not swept.is_cleared and course.size == 1:
        swept = _one_date(sweeper, swept)
        if not swept.is_cleared:
            raise _cannot_clear(swept.trial, dates.start)
    return swept if swept.is_cleared else None


def in_turn(sweeper: Sweeper, like: Trial) -> Swept:
    """Return the course of a trial cleared a few dates at a time: fewer, where that is hard."""
    course = like.course
    ends = [*sorted(course.first_lags)[1:], course.size]
    guesses = []
    kept: dict[int, Everybody] = {}
    width = LONGEST // 8
    for first, end in zip(sorted(course.first_lags), ends, strict=True):
        date = first
        lags = course.first_lags[first]
        everybody = sweeper.starts[first]
        while date < end:
            progress.report(f"clearing date {date} of {course.size}")
            size = min(width, end - date)
            keep = [step for step in range(size) if date + step in sweeper.keep]
            own = replace(sweeper, starts={0: everybody}, keep={*keep, size - 1})
            swept = _turn(own, like, slice(date, date + size), lags)
            if swept is None:
                width = max(size // 3, 1)
                continue
            kept |= {date + step: swept.kept[step] for step in keep}
            guesses.append(swept.trial.guess)
            lags = swept.trial.guess.carried[-1]
            everybody = swept.kept[size - 1]
            date += size
            width = min(width + width // 2 + 1, LONGEST)
    guess = Guess(*map(np.concatenate, zip(*guesses, strict=True)))
    return Swept(like.on_path(guess), kept, None)


def clear(sweeper: Sweeper, trial: Trial, direct: Array | None = None) -> Swept:
    """Return the path on which every date clears, from a trial and any `direct` responses."""
    with suppress(InfeasibleError):
        swept = together(sweeper, sweeper.sweep(trial)._replace(direct=direct))
        if swept.is_cleared:
            return swept
    return in_turn(sweeper, trial)
