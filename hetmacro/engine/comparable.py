"""Whether the utility of two economies can be compared."""

from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from hetmacro.engine.period import Problem
from hetmacro.errors import ParameterError

# Value under other preferences, or in other units, is not comparable.
TASTES = ("discount", "risk_aversion", "elasticity_of_substitution", "bequest_weight")
YARDSTICKS = (*TASTES, "trend_growth", "initial_income")
OF_HOURS = ("consumption_share", "frisch", "weight")


def _refuse_change(name: str) -> NoReturn:
    raise ParameterError(
        f"{name} changes from the baseline, so utility is not comparable with that of the "
        "baseline. Leave it as it is."
    )


def require_comparable(baseline: Problem, others: Iterable[Problem]) -> None:
    """Refuse problems whose preferences or units are not those of the `baseline`."""
    old = baseline.agent
    for problem in others:
        new = problem.agent
        if new is old:
            continue
        for name in YARDSTICKS:
            if not np.array_equal(getattr(new, name, 0), getattr(old, name, 0)):
                _refuse_change(name)
        hours = [getattr(agent, "hours", None) for agent in (old, new)]
        for name in OF_HOURS:
            if len({getattr(own, name, None) for own in hours}) > 1:
                _refuse_change(f"hours.{name}")
        if hasattr(hours[0], "frisch") and type(hours[0]) is not type(hours[1]):
            _refuse_change("The form of hours")
        second = problem.traits.second
        asset = second.name if second is not None and second.is_traded else ""
        for name in filter(None, (problem.traits.options.name, asset)):
            if getattr(new, name).taste_scale != getattr(old, name).taste_scale:
                _refuse_change(f"{name}.taste_scale")
