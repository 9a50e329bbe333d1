"""What a type takes as given, at each of many states of the economy."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.period import Period, Problem
from hetmacro.engine.steady_type import SteadyType

REMEMBERED = 1000  # problems that are kept

Inputs = Mapping[str, Array]  # prices and parameters by name, with an entry for each state


def entries(inputs: Inputs, at: slice | Array) -> Inputs:
    """Return the inputs in some of the states."""
    return {name: values[at] for name, values in inputs.items()}


@dataclass(frozen=True, eq=False)
class TypeInputs:
    """A type's problem, as a function of the inputs.

    Attributes
    ----------
    steady : SteadyType
    parameters : dict
        What each input sets among the type's own parameters.
    unemployment : str, optional
        The input that is its current rate of unemployment, if that moves.
    replayed : Problem, optional
        For an agent that was loaded without its code: one whose hooks are known at other r and w.
    """

    steady: SteadyType
    parameters: Mapping[str, InputPath]
    unemployment: str | None = None
    replayed: Problem | None = None
    _problems: dict[tuple[float, ...], Problem] = field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def base(self) -> Problem:
        """The problem before any shock."""
        return self.replayed or self.steady.problem

    @property
    def ages(self) -> int:
        """The number of ages, which is 1 for an infinite horizon."""
        return self.steady.period.size

    @property
    def names(self) -> list[str]:
        """The inputs that change the problem itself, as prices do not."""
        return [*self.parameters, *filter(None, [self.unemployment])]

    def amounts(self, inputs: Inputs) -> Array:
        """Return those as a table (state, name)."""
        return np.reshape([inputs[name] for name in self.names], (-1, inputs["r"].size)).T

    def problem(self, amounts: Mapping[str, float]) -> Problem:
        """Return the problem at these values of `names`."""
        key = tuple(float(amounts[name]) for name in self.names)
        if key not in self._problems:
            if len(self._problems) >= REMEMBERED:
                self._problems.clear()
            changes = {
                path: moved.value(path, amount)
                for moved, amount in zip(self.parameters.values(), key, strict=False)
                for path in moved.places
            }
            problem = self.base.changed(changes) if changes else self.base
            self._problems[key] = (
                problem.with_unemployment(key[-1]) if self.unemployment else problem
            )
        return self._problems[key]

    def period(self, inputs: Inputs, later: Period | None = None) -> Period:
        """Return one state of a life cycle, or several of an infinite horizon that are alike.

        They are alike if they differ only in prices. An estate earns the return of `later`.
        """
        problem = self.problem({name: inputs[name][0] for name in self.names})
        has_ages = self.steady.lifetime is not None
        prices: dict[str, Numbers] = dict(self.steady.prices)
        for name in prices:
            if self.replayed is None or self.steady.reads(name):
                prices[name] = inputs[name][0] if has_ages else inputs[name]
        return problem.period(prices, dates=inputs["r"].size, later=later)
