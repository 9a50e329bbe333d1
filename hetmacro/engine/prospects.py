"""What may become of households who know their wealth and their states, but not yet their draws."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.stage import Weighed, Weighing


@dataclass(frozen=True, eq=False)
class Prospects:
    """A flat list of households, with tables (household, T, D) by transitory draw and option."""

    policy: SavingPolicy
    state: Array  # numbers (B, S)
    carried: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        """(household, T, D)."""
        period = self.policy.period
        return self.state.size, period.shape[2], period.options.size

    @cached_property
    def outcomes(self) -> Outcomes:
        """What each would do after each draw and option, flat."""
        _, draws, options = self.shape
        row = self.state[:, None, None] * options + np.arange(options)
        cell = row * draws + np.arange(draws)[:, None]
        return Outcomes(self.policy, cell.ravel(), np.repeat(self.carried, draws * options))

    @cached_property
    def weighed(self) -> Weighed | None:
        """The options after each draw, if the decision weighs any."""
        decision = self.policy.period.decision
        if not isinstance(decision, Weighing):
            return None
        count, draws, _ = self.shape
        state = np.repeat(self.state, draws)
        carried = np.repeat(self.carried, draws)
        return decision.weigh(self.policy.choices, state, np.tile(np.arange(draws), count), carried)

    @cached_property
    def option_chances(self) -> Array:
        """The chance of each option, given the draw."""
        if self.weighed is None:
            return np.ones(self.shape)
        return self.weighed.chances.reshape(self.shape)

    @cached_property
    def chances(self) -> Array:
        """The chance of each draw and option."""
        period = self.policy.period
        transitory = period.risks.transitory
        member = np.minimum(self.state // period.opening_states, len(transitory) - 1)
        return transitory[member, :, None] * self.option_chances

    def mean(self, values: Array) -> Array:
        """Return each household's mean (..., household) of flat values."""
        cells = values.reshape(*values.shape[:-1], *self.shape)
        return (self.chances * np.where(self.chances > 0, cells, 0)).sum(axis=(-2, -1))
