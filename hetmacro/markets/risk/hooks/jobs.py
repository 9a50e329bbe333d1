"""Unemployment, where the chances of finding and of losing a job move."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.risk.inputs import Inputs, TypeInputs
from hetmacro.errors import ParameterError
from hetmacro.kernels.feedback import fade

STEP = 1e-4


def unemployment_of(which: int) -> str:
    """Return the name of a type's current rate among the inputs."""
    return f"unemployment_{which}" if which else "unemployment"


@dataclass(frozen=True, eq=False)
class JobFlows:
    """A type's rate follows ``u' = u × stay + (1 − u) × lose``, with chances that inputs set."""

    own: TypeInputs

    @classmethod
    def of(cls, own: TypeInputs) -> "JobFlows | None":
        """Return those of a type, if it has an `Employment` that some input moves."""
        if own.steady.period.states.jobs is None or not own.parameters:
            return None
        flows = cls(own)
        return flows if flows.slopes.any() else None

    @property
    def steady_rate(self) -> float:
        """The rate without shocks."""
        jobs = self.own.steady.period.states.jobs
        assert jobs is not None
        return float(jobs.unemployment[0])

    @cached_property
    def _at_rest(self) -> Array:
        parameters = self.own.parameters.values()
        return np.array([0.0 if x.shift else next(iter(x.places.values())) for x in parameters])

    def _exact(self, amounts: Array) -> Array:
        """Return the chances of staying unemployed and of losing a job."""
        jobs = self.own.problem(dict(zip(self.own.names, amounts, strict=True))).states.jobs
        assert jobs is not None
        return jobs.transition[0, 0, :, 0]

    @cached_property
    def slopes(self) -> Array:
        """Their derivatives (input, 2), from whichever side is allowed."""
        rows = []
        for step in np.diag(STEP * (np.abs(self._at_rest) + 0.01)):
            try:
                moved = self._exact(self._at_rest + step)
            except ParameterError:
                step = -step
                moved = self._exact(self._at_rest + step)
            rows.append((moved - self._exact(self._at_rest)) / step.sum())
        return np.array(rows).round(9)

    def chances(self, inputs: Inputs) -> Array:
        """Return the two chances (state, 2). Mostly they are linear in the inputs."""
        amounts = self.own.amounts(inputs)
        chances = self._exact(self._at_rest) + (amounts - self._at_rest) @ self.slopes
        ends = {*chances.argmin(axis=0), *chances.argmax(axis=0)}
        if all(np.allclose(self._exact(amounts[i]), chances[i], 0, 1e-9) for i in ends):
            return chances
        rows, which = np.unique(amounts, axis=0, return_inverse=True)
        return np.array([self._exact(row) for row in rows])[which.ravel()]

    def to_first_order(self, inputs: Inputs) -> Array:
        """Return the rate at each of some consecutive dates, as the linear solution has it."""
        stay, lose = self._exact(self._at_rest)
        rate = self.steady_rate
        flows = (self.own.amounts(inputs) - self._at_rest) @ self.slopes @ [rate, 1 - rate]
        return rate + fade(np.array([stay - lose]), np.zeros(1), plain(flows[:, None]))[:, 0]

    def next_rate(self, rate: Array, inputs: Inputs) -> Array:
        """Return this period's rate, from the last one's."""
        stay, lose = self.chances(inputs).T
        return rate * stay + (1 - rate) * lose
