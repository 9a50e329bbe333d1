"""A chance of surviving that depends on one of a household's chains."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.parameters import FrozenMap, Parameters, freeze
from hetmacro.profiles import frozen_profile
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain, labels_of


class ByState(Parameters):
    """A chance for each state of a chain; pass it as an agent's `survival`.

    The state of one period sets the chance of living to the next, and then the survivors' chains
    move. A path or a Jacobian names one of the chances as "survival.retired", say.

    Parameters
    ----------
    chain : str
        The name of one of the agent's states.
    values : dict or list
        By the names of that chain's states, or in its order. Each is a number, or over a life
        cycle any profile that `survival` takes.
    """

    chain: str = field(kw_only=False)
    values: Any = field(kw_only=False)

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("The chain of survival", self.chain, str)
        given = self.values
        if not hasattr(given, "items"):
            checks.instance("The values of survival", given, tuple, np.ndarray)
            given = dict(enumerate(given))
        profiles = {key: frozen_profile(f"survival[{key!r}]", x) for key, x in given.items()}
        values = FrozenMap(profiles) if hasattr(self.values, "items") else tuple(profiles.values())
        self._set(values=freeze("survival", values))

    def _words(self) -> dict[str, tuple[tuple[str | int, ...], object]]:
        pairs = self.values.items() if isinstance(self.values, Mapping) else enumerate(self.values)
        return {str(key): (("values", key), value) for key, value in pairs}


def by_label(survival: ByState, states: Mapping[str, MarkovChain | Employment]) -> dict[str, Any]:
    """Return the value for each state of its chain, in the chain's order."""
    chain = states[checks.choice("The chain of survival", survival.chain, states)]
    if isinstance(chain, Employment):
        raise ParameterError(
            f"survival is by the states of {survival.chain}, an Employment, whose unemployment "
            "rate deaths would move. Write jobs as a MarkovChain."
        )
    labels = labels_of(chain)
    given = survival.values
    if not isinstance(given, Mapping):
        given = dict(enumerate(given))
    values = {
        labels[checks.position(f"A state of {survival.chain} in survival", key, labels)]: value
        for key, value in given.items()
    }
    if missing := [label for label in labels if label not in values]:
        raise ParameterError(
            f"survival has no chance for the states {checks.show(missing)} of {survival.chain}. "
            "Give one for each."
        )
    return {label: values[label] for label in labels}
