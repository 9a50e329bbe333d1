"""What a user's hooks gave at a solve, against which later calls are checked.

A hook may read a global variable. If that changes, a query would mix two models.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    from hetmacro.agents.period import Period

PREFERENCES = ("utility", "marginal_utility", "inverse_marginal_utility", "hours_worked")


class Witness:
    """The arguments and results of one call of each hook that a user's class overrides."""

    def __init__(self, period: "Period | None" = None) -> None:
        self.calls: dict[str, tuple[tuple[Any, ...], Any]] = {}
        if period is None or not period.agent._custom:
            return
        self.agent, state = period.agent, period.state(hours=period._states["hours"] or 1.0)
        amounts = period.scale * np.array([0.3, 1.0, 4.0, 40.0])
        probes: dict[str, tuple[Any, ...]] = {"income": (state, period.prices), "labor": (state,)}
        probes["gross_return"] = np.append(-amounts, amounts), state, period.prices
        for hook in ("utility", "marginal_utility", "wealth_utility", "hours_worked"):
            if hook != "hours_worked" or period.elastic:
                probes[hook] = amounts, period.tastes
        for hook, arguments in probes.items():
            if self.agent._overrides(hook):
                self.calls[hook] = arguments, np.array(period._call(hook, *arguments))

    def check(self, *hooks: str) -> None:
        """Refuse to go on if one of these hooks, by default any, now gives other values."""
        for hook, (arguments, before) in self.calls.items():
            if hooks and hook not in hooks:
                continue
            with np.errstate(all="ignore"):
                now = np.asarray(getattr(self.agent, hook)(*arguments))
            if now.tobytes() != before.tobytes() and not _close(now, before):
                raise changed(f"{type(self.agent).__name__}.{hook}")


def _close(now: Any, before: Any) -> bool:
    return now.shape == before.shape and np.allclose(now, before, 1e-12, 0, equal_nan=True)


def changed(name: str) -> ParameterError:
    """Return the error for code that no longer gives what it gave."""
    return ParameterError(
        f"{name} no longer gives what it gave when the model was solved, as when a global variable "
        "that it reads has changed. Restore that variable, or make it a parameter of the class."
    )
