"""An agent's discrete choice and its floor: which it has, and what the choice's hooks give."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from hetmacro import checks
from hetmacro.agents.choice import CHOICE_HOOKS, Choice, ConsumptionFloor
from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.features import Household
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.hours import ChosenHours
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.batch import one_row_if_alike
from hetmacro.engine.options import NO_CHOICE, Options
from hetmacro.errors import ParameterError
from hetmacro.namespace import Prices, State

F = TypeVar("F")


class Declared(NamedTuple):
    """What an agent's parameters say of these two features."""

    options: Options = NO_CHOICE
    taste_scale: float = 0.0
    floor: float | None = None


def _only(kind: type[F], parameters: Mapping[str, object], remedy: str) -> tuple[str, F] | None:
    found = [(name, value) for name, value in parameters.items() if isinstance(value, kind)]
    if len(found) > 1:
        names = " and ".join(name for name, _ in found)
        raise ParameterError(f"{names} each hold a {kind.__name__}, but only one may. {remedy}.")
    return found[0] if found else None


def declared(parameters: Mapping[str, object]) -> Declared:
    """Return the features that an agent's parameters turn on."""
    features = Declared()
    if found := _only(Choice, parameters, "Number the combinations of their options"):
        name, choice = found
        initial = None if choice.initial is None else choice.options.index(choice.initial)
        features = Declared(Options(name, np.array(choice.options), initial), choice.taste_scale)
    if floor := _only(ConsumptionFloor, parameters, "Keep the higher"):
        features = features._replace(floor=floor[1].level)
    return features


def require_compatible(agent: Household, features: Declared) -> None:
    """Refuse other parameters that these features cannot go with, and misspelt hooks."""
    limit = agent.borrowing_limit
    if features.options.name:
        for cls in type(agent).__mro__:
            checks.hook_names(cls, CHOICE_HOOKS)
        for hook in own_choice_hooks(agent):
            if not callable(getattr(agent, hook)):
                raise ParameterError(f"{hook} is a hook of a Choice. Write it with def.")
        if limit == "natural":
            raise ParameterError(
                f"borrowing_limit is 'natural', but what can be repaid would depend on the options "
                f"of {features.options.name} yet to be taken. Give a number."
            )
    if features.floor is None:
        return
    if isinstance(agent.hours, ChosenHours):
        raise ParameterError(
            f"hours is a {type(agent.hours).__name__}, but a ConsumptionFloor would take all the "
            "pay for the first hours. Fix hours, or make them a Choice among a few."
        )
    if limit != 0:
        raise ParameterError(
            f"borrowing_limit is {limit!r}, but beside a ConsumptionFloor it must be 0: a top-up "
            "would pay off any debt."
        )


def own_choice_hooks(agent: Household) -> Iterable[str]:
    """Return the hooks of a choice that an agent defines."""
    return (hook for hook in CHOICE_HOOKS if hasattr(agent, hook))


def _situation(batch: Batch, index: tuple[int, ...], shown: Mapping[str, Numbers]) -> str:
    """Return the states of one cell (member, row, draw), for an error message."""
    parts = []
    for name, values in shown.items():
        if np.size(values) > 1:
            parts.append(f"{name} = {np.broadcast_to(values, batch.shape)[(*index, 0)]:g}")
    return ", ".join(parts) or "any state"


def open_options(hooks: Hooks, batch: Batch) -> Array:
    """Return which options `choice_allowed` leaves open, (B or 1, P, T, 1)."""
    options = batch.options
    states = batch.budget_states(hooks.agent)
    prices = Prices({name: on_members(price) for name, price in batch.prices.items()})
    allowed = hooks.table("choice_allowed", batch.shape, State(states), prices)
    if ((allowed != 0) & (allowed != 1)).any():
        raise ParameterError(
            f"{hooks.describe('choice_allowed')} must give True or False, as does "
            f"state.{options.name} <= 1."
        )
    members, _, draws, _ = batch.shape
    stuck = ~allowed.reshape(members, -1, options.size, draws).any(axis=2)
    if stuck.any():
        member, state, draw = np.argwhere(stuck)[0]
        del states[options.name]
        where = _situation(batch, (member, state * options.size, draw), states)
        raise ParameterError(
            f"{hooks.describe('choice_allowed')} leaves no option open at {where}. Allow at least "
            "one in every state, even in those that nobody reaches."
        )
    return one_row_if_alike(allowed != 0)


def option_utility(hooks: Hooks, batch: Batch) -> Array:
    """Return the utility of each option (B or 1, P, T), which is minus infinity if it is closed."""
    utility = np.zeros((1, *batch.shape[1:]))
    if "choice_utility" in batch.features.own_hooks:
        state = State(batch.lasting_states() | {"hours": batch.fixed_hours(hooks.agent)})
        utility = plain(hooks.table("choice_utility", (*batch.shape[:2], 1, 1), state), batch.shape)
    if batch.allowed is not None:
        utility = np.where(batch.allowed, utility, -np.inf)
    return one_row_if_alike(utility[..., 0])
