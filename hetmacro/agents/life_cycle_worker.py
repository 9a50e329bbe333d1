"""The household of public finance: a life cycle with an age profile and persistent productivity."""

from dataclasses import replace
from typing import Any

from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.markov import require_productivity
from hetmacro.arrays import Array
from hetmacro.engine.exogenous import Risks
from hetmacro.namespace import State


class LifeCycleWorker(LifeCycleConsumer):
    """A `LifeCycleConsumer` who earns ``w * efficiency * productivity * hours`` until it retires.

    Its pension is ``pension * w`` times permanent income, whatever its hours and productivity.
    Unless `growth` or a permanent shock is given, permanent income is 1 at every age. Hooks can
    then be written in levels, and `hours` may be a choice.

    Parameters
    ----------
    efficiency : profile
        At each age: `ages` entries. Hooks read it as ``state.efficiency``.
    productivity : MarkovChain or float
        In levels, as for `MarkovConsumer`.
    """

    efficiency: Any = 1.0
    productivity: Any = 1.0

    def validate(self) -> None:
        """Check the parameters."""
        self._profile("efficiency", at_least=0)
        require_productivity(self.productivity, type(self).labor is LifeCycleWorker.labor)

    def _risks(self) -> Risks:
        risks = super()._risks()
        efficiency = self._profile("efficiency", at_least=0)
        return replace(risks, facts={**risks.facts, "efficiency": efficiency})

    @property
    def _pension_is_flat(self) -> bool:
        return True

    def labor(self, state: State) -> Array:
        """Efficiency times productivity times hours, until retirement."""
        return state.efficiency * state.productivity * super().labor(state)
