"""How far a result's figures are from those of finer numerical settings."""

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.fineness import Fineness, refined
from hetmacro.recipes import LostRecipeError, Recipe, recipe_of

if TYPE_CHECKING:
    import pandas as pd

# The factor on each setting, in the order in which they are added.
STEPS = Fineness(grid=2, top=4, nodes=2, tolerance=100, horizon=2, sample=4)

Statistics = Mapping[str, Callable[[Any], float]]


def check_accuracy(result: object, statistics: Statistics) -> "pd.DataFrame":
    """Solve again with finer numerical settings, and report how far some figures move.

    The settings are refined one after another, each on top of those before: twice the points on
    each ``grid``; four times its ``top``; twice the ``nodes`` of lognormal shocks, and more of
    aggregate capital; a hundredth of each ``tolerance``; twice the ``horizon`` of a market's path;
    and four times the ``sample`` of a panel. A Markov chain and a history of aggregate shocks are
    part of the model, and stay as they are.

    Parameters
    ----------
    result : any result
        A solution, equilibrium, distribution, panel, transition, estimate and so on. For a plain
        table, such as an impulse response, pass the equilibrium and compute it in a statistic.
    statistics : dict
        Functions that take the result and return a number, by name.

    Returns
    -------
    DataFrame
        A row for each statistic. "value" is that of `result`, "refined" that with all settings
        refined, and "error" the distance between the two. "setting" names the one that moved it
        most, and further columns give the move due to each that applies.

    Examples
    --------
    >>> hm.check_accuracy(steady, {"gini": lambda e: e.distribution.gini()})  # doctest: +SKIP
    """
    import pandas as pd

    checks.instance("statistics", statistics, dict)
    if not statistics:
        raise ParameterError("statistics is empty. Give one, as in {'r': lambda e: e.r}.")
    for name, statistic in statistics.items():
        checks.callable_with(f"The statistic {name!r}, a function of the result,", statistic, None)
    recipe = _required_recipe(result)
    values = pd.Series(_measured(result, statistics))
    factors = Fineness()
    latest = values
    moves = {}
    in_use = {"grid"}
    for setting, factor in STEPS._asdict().items():
        if setting not in in_use:
            continue
        finer = factors._replace(**{setting: factor})
        try:
            with refined(finer) as in_use:
                now = pd.Series(_measured(recipe.follow(), statistics))
        except LostRecipeError:
            raise
        except HetmacroError as error:
            if setting == "grid":
                raise
            warnings.warn(f"The effect of {setting} is left out, since: {error}", stacklevel=2)
            moves[setting] = np.nan * values
            in_use = set(Fineness._fields)
            continue
        moves[setting] = now - latest
        factors = finer
        latest = now
    by_setting = pd.DataFrame(moves)
    table = pd.DataFrame({"value": values, "refined": latest, "error": (latest - values).abs()})
    return table.assign(setting=by_setting.abs().idxmax(axis=1)).join(by_setting)


def _required_recipe(result: object) -> Recipe:
    recipe = recipe_of(result)
    if recipe is not None:
        return recipe
    if hasattr(type(result), "__recipe__"):
        raise LostRecipeError(type(result).__name__)
    raise ParameterError(
        f"result is a {type(result).__name__}, which cannot be solved again. Pass what solve() "
        "returned, and compute the rest in a statistic, as in "
        "lambda e: e.impulse_response(shock).Y[0]."
    )


def _measured(result: object, statistics: Statistics) -> dict[str, float]:
    return {
        name: checks.number(f"What the statistic {name!r} returned", _scalar(statistic(result)))
        for name, statistic in statistics.items()
    }


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
