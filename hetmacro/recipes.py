"""How each result came about, so that it can be found again on finer grids.

A recipe holds models and arguments but no result, so it keeps no large array alive.
"""

import functools
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import getitem
from typing import ParamSpec, TypeVar

from hetmacro import progress
from hetmacro.errors import ParameterError

P = ParamSpec("P")
T = TypeVar("T")

# Results that lie within others. A population's solutions and a set of samples are lists too.
PARTS = ("solution", "distribution", "accuracy")


class LostRecipeError(ParameterError):
    """A result does not know how it came about."""

    def __str__(self) -> str:
        return (
            f"A {self.args[0]} that was loaded or unpickled by itself cannot be solved again. Pass "
            "the solution or the equilibrium that it came from, and compute it in a statistic."
        )


@dataclass(frozen=True, eq=False)
class Recipe:
    """A call. Those of its arguments that are results stand in it as their own recipes."""

    function: Callable[..., object]
    args: tuple[object, ...]
    kwargs: Mapping[str, object] = field(default_factory=dict)

    def follow(self, made: "dict[Recipe, object] | None" = None) -> object:
        """Return the result anew. What is `made` on the way is made only once."""
        made = {} if made is None else made

        def ready(argument: object) -> object:
            return argument.follow(made) if isinstance(argument, Recipe) else argument

        if self not in made:
            kwargs = {name: ready(argument) for name, argument in self.kwargs.items()}
            made[self] = self.function(*map(ready, self.args), **kwargs)
        return made[self]


_recipes: dict[int, Recipe] = {}  # by the identity of results, which need not be hashable


def recipe_of(result: object) -> Recipe | None:
    """Return how a result came about. One that was loaded may be able to say so itself."""
    if id(result) not in _recipes and hasattr(type(result), "__recipe__"):
        own = result.__recipe__()  # type: ignore[attr-defined]
        if own is not None:
            remember(result, own)
    return _recipes.get(id(result))


def remember(result: object, recipe: Recipe) -> None:
    """Note the recipe of a result, and those of the results within it, for as long as they live."""
    if isinstance(result, dict):
        for key, part in result.items():
            remember(part, Recipe(getitem, (recipe, key)))
        return
    if id(result) not in _recipes:
        weakref.finalize(result, _recipes.pop, id(result), None).atexit = False
    _recipes[id(result)] = recipe
    for name in vars(result).keys() & PARTS:
        if hasattr(vars(result)[name], "_record"):
            remember(vars(result)[name], Recipe(getattr, (recipe, name)))
    if hasattr(type(result), "__parts__"):
        for number, part in enumerate(result.__parts__()):  # type: ignore[attr-defined]
            remember(part, Recipe(getitem, (recipe, number)))


def _noted(argument: object) -> object:
    """Return what stands for an argument: its recipe, or a copy that its owner cannot change."""
    if hasattr(type(argument), "__recipe__"):
        return recipe_of(argument) or Recipe(_lost, (type(argument).__name__,))
    if type(argument) is dict:
        return {key: _noted(entry) for key, entry in argument.items()}
    is_table = isinstance(argument, list) or hasattr(argument, "__array__")
    return argument.copy() if is_table and hasattr(argument, "copy") else argument


def _lost(kind: str) -> object:
    raise LostRecipeError(kind)


def repeatable(function: Callable[P, T]) -> Callable[P, T]:
    """Let the results of a function or a method be found again, and a long search for them show."""

    @functools.wraps(function)
    def noting(*args: P.args, **kwargs: P.kwargs) -> T:
        with progress.shown(function.__name__):
            result = function(*args, **kwargs)
        named = {name: _noted(argument) for name, argument in kwargs.items()}
        remember(result, Recipe(noting, tuple(map(_noted, args)), named))
        return result

    return noting
