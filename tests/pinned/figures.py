"""How a case is declared, and the figures that cases take from results."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import hetmacro as hm

# Cases ask the solvers for more than their defaults, so that a pin is the answer itself, and not
# the place where one way of iterating happened to stop.
POLICY = {"tolerance": 1e-10}
STEADY = {"tolerance": 1e-10}
PATH = {"tolerance": 1e-10}
RULE = {"tolerance": 1e-7}


class Case(NamedTuple):
    kind: str  # selects the tolerance
    compute: Callable[[], dict]


CASES: dict[str, Case] = {}


def case(kind, over=None):
    """Register a function by its name, or as "function-name" for each name in `over`."""

    def register(function):
        if over is None:
            found = {function.__name__: function}
        else:
            found = {f"{function.__name__}-{name}": partial(function, name) for name in over}
        assert not found.keys() & CASES.keys(), "two cases have the same name"
        CASES.update({name: Case(kind, compute) for name, compute in found.items()})
        return function

    return register


def flatten(figures, prefix=""):
    """Return floats and lists of them by name, from nested dicts, tables and arrays."""
    flat = {}
    for name, value in figures.items():
        if isinstance(value, dict | pd.DataFrame):
            flat |= flatten(value, f"{prefix}{name}: ")
        elif np.ndim(value) == 0:
            flat[f"{prefix}{name}"] = float(value)
        else:
            flat[f"{prefix}{name}"] = np.asarray(value, float).ravel().tolist()
    return flat


def choices(solution, cash, **where):
    queries = ["consumption", "assets", "mpc", "value", "euler_errors"]
    figures = {query: getattr(solution, query)(cash, **where) for query in queries}
    if isinstance(solution.agent.hours, hm.Leisure):
        # At vast wealth, hours are lost in the rounding of the budget.
        figures["hours"] = solution.hours(np.minimum(cash, 100), **where)
    return figures


def means(people):
    return {name: people.mean(name) for name in people.columns if name != "type"}


def spread(people):
    return {
        "share": people.share,
        "mean": {name: people.mean(name) for name in ("wealth", "consumption", "income", "mpc")},
        "gini of consumption": people.gini("consumption"),
        "quantiles of wealth": people.quantile("wealth", [0.37, 0.93]),
    }


def rows(table, at=(0, 1, 5, -1)):
    return table.iloc[list(at)]


def histories(panel):
    """Return, for each column, its mean and then a few households at the first and last date."""
    names = [name for name in panel.columns if name != "type"]
    corners = np.ix_([0, -1], [0, 7, -1])
    figures = {name: [panel.mean(name), *panel[name][corners].ravel()] for name in names}
    return figures | {"mass": panel.mass}


def gains(welfare, model):
    """Return who gains among the households of `model`, an agent or a population."""
    figures = {
        "mean gain": welfare.mean_gain,
        "share gaining": welfare.share_gaining,
        "by wealth": welfare.by("wealth", cuts=[0.63]),
    }
    types = model.agents if isinstance(model, hm.Population) else [model]
    if any(np.any(agent.survival != 1) for agent in types):
        figures["cohorts"] = welfare.cohorts.iloc[:: len(welfare.cohorts) // 5]
    return figures
