"""What Epstein–Zin preferences cannot go with."""

from collections.abc import Collection

from hetmacro import checks
from hetmacro.agents.compile.features import Household
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.errors import ParameterError


def require_elasticity_fits(agent: Household, choice: str, own_hooks: Collection[str]) -> None:
    """Refuse an elasticity beside utility that is not a power of what is consumed."""
    if agent.elasticity_of_substitution is None:
        return
    elasticity = checks.number(
        "elasticity_of_substitution", agent.elasticity_of_substitution, above=0
    )
    given = f"elasticity_of_substitution is {elasticity:g}, but"
    if own := [hook for hook in (*PREFERENCE_HOOKS, "wealth_utility") if hook in own_hooks]:
        raise ParameterError(
            f"{given} {type(agent).__name__} has its own {' and '.join(own)}. Epstein–Zin "
            "preferences need the built-in utility. Drop the elasticity, or those hooks."
        )
    if choice:
        raise ParameterError(
            f"{given} {choice} holds a Choice, whose utility and taste shocks add to expected "
            "utility and have no meaning under Epstein–Zin preferences. Drop one."
        )
