"""Paths on which every condition holds at every date, under given beliefs.

A date's households depend on earlier dates only, so one could clear the dates in turn. But hooks are
fast only on long arrays. So all dates are cleared together, by Newton's steps in which the market's
equations are exact and the households respond as they do to first order.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError
from hetmacro.markets.paths.nonlinear import LOWEST
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.households import Everybody, Faced, Households
from hetmacro.markets.risk.hooks.newton import Newton
from hetmacro.markets.risk.hooks.responses import Responses
from hetmacro.markets.risk.hooks.surprises import input_size
from hetmacro.markets.risk.hooks.trial import Trial, moved_by
from hetmacro.numerics import Anderson

CLEARED = 3e-8  # the largest gap in a condition, relative to the size of its terms
STEP = 1e-5  # of the differences, likewise
SLOW = 0.25  # the factor on the gaps above which a step calls for each date's own derivatives
MOST_STEPS = 60


class Swept(NamedTuple):
    """A trial whose totals are those of its households."""

    trial: Trial
    kept: dict[int, Everybody]
    direct: Array | None  # (date, total, channel): each date's own responses, if they were measured


def sweep(
    trial: Trial,
    households: Households,
    starts: Mapping[int, Everybody],
    keep: Collection[int] = (),
    measured: Responses | None = None,
) -> Swept:
    """Follow the households at a trial's prices. Some of their responses may be `measured` too."""
    economy = trial.course.economy
    for name, values in trial.found.inputs.items():
        possible = np.isfinite(values) & (values > LOWEST.get(name, -np.inf))
        if name in economy.linear.household_inputs and not possible.all():
            date = possible.argmin()
            raise InfeasibleError(f"At date {date}, households face {name} = {values[date]:.6g}.")
    nudges = [] if measured is None else _nudges(trial, measured)
    followed = households.follow(trial.faced(), starts, keep, [faced for _, faced in nudges])
    swept = trial.with_guess(trial.guess._replace(totals=followed.totals))
    finite = np.isfinite(swept.errors).all(axis=1)
    if not finite.all():
        raise InfeasibleError(f"At date {finite.argmin()}, a condition is NaN or infinite.")
    if measured is None:
        return Swept(swept, followed.kept, None)
    changes = (followed.nudged - followed.totals)[:, :, measured.totals].transpose(1, 2, 0)
    return Swept(swept, followed.kept, changes / [step for step, _ in nudges])


def _nudges(trial: Trial, responses: Responses) -> list[tuple[float, Faced]]:
    """Return a step in each channel, and what households then face."""
    economy = trial.course.economy
    nudges = []
    for name in responses.inputs:
        step = STEP * input_size(economy, name)
        nudges.append((step, trial.faced(**{name: trial.found.inputs[name] + step})))
    for unit, lag in zip(np.eye(trial.news.shape[1]), trial.surprises.lags, strict=True):
        step = STEP * economy.lag_sizes[lag]
        nudges.append((step, trial.faced(news=trial.news + step * unit)))
    for steps in np.diag(STEP * economy.lag_sizes):
        weights = trial.beliefs.basis.weights(States(trial.course.draws, trial.lags + steps))
        nudges.append((steps.sum(), trial.faced(weights)))
    return nudges


def cannot_clear(trial: Trial, cause: str = "") -> ConvergenceError:
    """Return the error that names the first date and condition that a trial leaves far off."""
    economy = trial.course.economy
    gaps = np.abs(trial.errors)
    date = int((gaps.max(axis=1) > 0.01 * gaps.max()).argmax())
    conditions = np.abs(trial.found.gaps[date] / economy.scales)
    condition = int(conditions.argmax())
    at = ", ".join(
        f"{name} = {x:.4g}"
        for name, x in zip(economy.unknowns, trial.guess.unknowns[date], strict=True)
    )
    return ConvergenceError(
        f"The market cannot clear at date {date}: the condition {economy.conditions[condition]!r} "
        f"stays at {trial.found.gaps[date, condition]:.3g}, with {at}. Check that some values of "
        f"the unknowns meet it after every shock, or make the shocks smaller.{cause}",
        trial.residual,
    )


class Clearing:
    """Clears a course for given households, who set out from `starts`."""

    def __init__(
        self,
        households: Households,
        responses: Responses,
        starts: Mapping[int, Everybody],
        keep: Collection[int] = (),
    ) -> None:
        self._households = households
        self._responses = responses
        self._starts = starts
        self._keep = keep

    def sweep(self, trial: Trial, measure: bool = False) -> Swept:
        """Do as the function does."""
        measured = self._responses if measure else None
        return sweep(trial, self._households, self._starts, self._keep, measured)

    def clear(self, swept: Swept, newton: Newton | None = None) -> Swept:
        """Return the path on which every date clears, starting from one that was swept."""
        economy = swept.trial.course.economy
        mixer = Anderson(swept.trial.errors.size, memory=4)
        weights = np.tile(1 / economy.free_sizes, swept.trial.course.size)
        direct = swept.direct
        slow = measure = False
        share = 1.0
        stalled = 0
        least = np.inf
        cause = ""
        for number in range(MOST_STEPS):
            trial = swept.trial
            progress.report(f"clearing, step {number + 1}: residual {trial.residual:.1e}")
            if trial.residual <= CLEARED:
                return swept
            stalled = 0 if trial.residual < 0.7 * least else stalled + 1
            least = min(least, trial.residual)
            if stalled > 12:
                break
            if newton is None or slow:
                newton = Newton(trial, self._responses, direct)
            step = newton.to_clear(trial)
            guess = moved_by(trial.guess, step, share=share)
            if share == 1 and not measure:
                guess = guess.with_free(
                    mixer.extrapolate(guess.free.ravel(), step.free.ravel(), weights)
                )
            try:
                tried = self.sweep(
                    Trial.at(trial.course, trial.beliefs, trial.surprises, guess), measure
                )
            except HetmacroError as error:
                cause = f" A trial path was refused: {error}"
                share /= 3
                mixer.forget()
                continue
            if tried.direct is not None:
                direct = tried.direct
                mixer.forget()
            slow = measure or tried.trial.residual > 0.1 * trial.residual
            measure = (
                not measure
                and tried.trial.residual > (SLOW if direct is None else 0.6) * trial.residual
            )
            if tried.trial.residual > 3 * trial.residual:
                share /= 3
                mixer.forget()
            else:
                swept = tried
                share = min(1.0, 2 * share)
        raise cannot_clear(swept.trial, cause)
