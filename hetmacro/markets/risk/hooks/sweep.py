"""Households followed along a trial path, which gives its true totals."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import InfeasibleError
from hetmacro.markets.paths.nonlinear import LOWEST
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.households import Everybody, Faced, Households
from hetmacro.markets.risk.hooks.responses import Responses
from hetmacro.markets.risk.hooks.surprises import input_size
from hetmacro.markets.risk.hooks.trial import Trial

CLEARED = 1e-8  # the largest gap in a condition, relative to the size of its terms
STEP = 1e-5  # of the differences, likewise


class Swept(NamedTuple):
    """A trial whose totals are those of its households."""

    trial: Trial
    kept: dict[int, Everybody]
    direct: Array | None  # (date, total, channel): each date's own responses, if they were measured

    @property
    def is_cleared(self) -> bool:
        """Whether every condition holds at every date."""
        return self.trial.residual <= CLEARED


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


@dataclass(frozen=True, eq=False)
class Sweeper:
    """Some `households`, who set out at the dates of `starts`, and are kept at some others."""

    households: Households
    responses: Responses
    starts: Mapping[int, Everybody]
    keep: Collection[int] = ()

    def sweep(self, trial: Trial, measure: bool = False) -> Swept:
        """Follow them at a trial's prices, and perhaps `measure` their responses at each date."""
        for name in trial.course.economy.linear.household_inputs:
            values = trial.found.inputs[name]
            possible = np.isfinite(values) & (values > LOWEST.get(name, -np.inf))
            if not possible.all():
                date = possible.argmin()
                raise InfeasibleError(
                    f"At date {date}, households face {name} = {values[date]:.6g}."
                )
        nudges = _nudges(trial, self.responses) if measure else []
        others = [faced for _, faced in nudges]
        followed = self.households.follow(trial.faced(), self.starts, self.keep, others)
        swept = trial.with_guess(trial.guess._replace(totals=followed.totals))
        finite = np.isfinite(swept.errors).all(axis=1)
        if not finite.all():
            raise InfeasibleError(f"At date {finite.argmin()}, a condition is NaN or infinite.")
        if not measure:
            return Swept(swept, followed.kept, None)
        changes = (followed.nudged - followed.totals)[:, :, self.responses.totals]
        direct = np.moveaxis(changes, 0, 2) / [step for step, _ in nudges]
        return Swept(swept, followed.kept, direct)
