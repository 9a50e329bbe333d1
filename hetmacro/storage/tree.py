"""Parameters as tagged JSON. A class is only ever looked up here, or among those the user gives."""

import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hetmacro import inequality
from hetmacro.agents.base import Agent
from hetmacro.agents.by_state import ByState
from hetmacro.agents.choice import CHOICE_HOOKS, Choice, ConsumptionFloor
from hetmacro.agents.family import Family
from hetmacro.agents.hours import GHH, Separable
from hetmacro.agents.ind_shock import IndShockConsumer
from hetmacro.agents.ks import KSConsumer
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.life_cycle_worker import LifeCycleWorker
from hetmacro.agents.markov import MarkovConsumer
from hetmacro.agents.population import Population
from hetmacro.agents.portfolio import Portfolio
from hetmacro.agents.second_state import LAW, Illiquid, Stock
from hetmacro.agents.worker import MultiTypeWorker
from hetmacro.errors import ParameterError
from hetmacro.grids import AssetGrid
from hetmacro.markets.aiyagari import AiyagariMarket
from hetmacro.markets.base import Market
from hetmacro.markets.bond import BondMarket
from hetmacro.markets.krusell_smith import KrusellSmithMarket
from hetmacro.markets.parts.firms import CobbDouglas
from hetmacro.markets.parts.government import Government
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.risk.firms.years import ImposedWealth
from hetmacro.parameters import Parameters, attach, stored_values
from hetmacro.profiles import ByAge
from hetmacro.results.paths import Shift
from hetmacro.shocks.ar1 import AR1
from hetmacro.shocks.arma import ARMA
from hetmacro.shocks.discrete import Shock
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain
from hetmacro.storage.missing import STATES, Missing, Subclass, is_stand_in, stand_in
from hetmacro.storage.netcdf import Damaged, Json, require

# These names are part of the format: a class that is renamed keeps its entry.
CLASSES: dict[str, type] = {
    "AR1": AR1,
    "ARMA": ARMA,
    "Agent": Agent,
    "AiyagariMarket": AiyagariMarket,
    "AssetGrid": AssetGrid,
    "BondMarket": BondMarket,
    "ByAge": ByAge,
    "ByState": ByState,
    "Choice": Choice,
    "CobbDouglas": CobbDouglas,
    "ConsumptionFloor": ConsumptionFloor,
    "Employment": Employment,
    "Family": Family,
    "GHH": GHH,
    "Government": Government,
    "Illiquid": Illiquid,
    "ImposedWealth": ImposedWealth,
    "IndShockConsumer": IndShockConsumer,
    "KSConsumer": KSConsumer,
    "KrusellSmithMarket": KrusellSmithMarket,
    "Leisure": Leisure,
    "LifeCycleConsumer": LifeCycleConsumer,
    "LifeCycleWorker": LifeCycleWorker,
    "Market": Market,
    "MarkovChain": MarkovChain,
    "MarkovConsumer": MarkovConsumer,
    "MultiTypeWorker": MultiTypeWorker,
    "Parameters": Parameters,
    "Population": Population,
    "Portfolio": Portfolio,
    "Rule": Rule,
    "Separable": Separable,
    "Shift": Shift,
    "Shock": Shock,
    "Stock": Stock,
}
NAMES: dict[type, str] = {cls: name for name, cls in CLASSES.items()}
FUNCTIONS = {"gini": inequality.gini, "top_share": inequality.top_share}
DTYPES = {"b": "bool", "i": "int", "u": "int", "f": "float", "U": "str"}


class Mismatch(Exception):
    """The code that the user supplied is not that with which the result was made."""


def is_foreign(value: object) -> bool:
    """Say whether parameters depend on code that is not hetmacro's."""
    if isinstance(value, Family) and any(map(is_foreign, value.members.agents)):
        return True
    return type(value) not in NAMES


def _base_of(value: Parameters) -> type:
    """Return the nearest of hetmacro's own classes."""
    return next(cls for cls in type(value).__mro__ if cls in NAMES)


def has_methods(value: Parameters) -> bool:
    """Say whether the class of some parameters adds any code to hetmacro's."""
    return bool(Subclass.of(type(value), _base_of(value)).methods)


def encode(value: object) -> Json:
    """Return a value as JSON. Of code, and of objects that are not plain data, only the name."""
    if isinstance(value, np.generic) and value.dtype.kind in DTYPES:
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Sequence) and type(value) in (list, tuple, range):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in DTYPES:
        items = encode(value.ravel().tolist())
        return {"array": items, "shape": list(value.shape), "dtype": DTYPES[value.dtype.kind]}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value):
            return {"dict": {str(key): encode(item) for key, item in value.items()}}
        return {"pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, Parameters):
        return _encode_parameters(value)
    if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series):
        return {"series": encode(value.tolist()), "index": encode(value.index.tolist())}
    name = str(getattr(value, "__name__", type(value).__name__))
    return {"function": name} if FUNCTIONS.get(name) is value else {"missing": name}


def _encode_parameters(value: Parameters) -> Json:
    base = _base_of(value)
    node: Json = {"class": NAMES[base]}
    node["parameters"] = {name: encode(item) for name, item in stored_values(value).items()}
    if type(value) is not base:
        own = Subclass.of(type(value), base)
        node |= {"subclass": own.name, "methods": list(own.methods)}
        if isinstance(value, Agent) and "states" in own.methods:
            node["states"] = encode(value.states())
    return node


def supplied(classes: object) -> dict[str, object]:
    """Return the user's classes and functions by name."""
    if isinstance(classes, Mapping):
        return dict(classes)
    items = [classes] if callable(classes) else classes
    if not isinstance(items, list | tuple | set) or not all(
        callable(item) and hasattr(item, "__name__") for item in items
    ):
        raise ParameterError(
            f"classes is {classes!r}, but must list the classes and functions themselves, as in "
            "classes=[MyAgent], or be a dict of them by the names under which they were saved."
        )
    named = {item.__name__: item for item in items}
    if len(named) < len(set(items)) or "<lambda>" in named:
        raise ParameterError(
            f"classes is {classes!r}, whose names do not tell them apart. Give a dict, by the name "
            "of the class or of the parameter: classes={'poor': function}."
        )
    return named


def decode(node: Json, given: Mapping[str, object], key: str = "") -> Any:  # noqa: ANN401
    """Return the value of a tree. `key` is the parameter or entry that holds it."""
    if isinstance(node, list):
        return tuple(decode(item, given) for item in node)
    if not isinstance(node, dict):
        return node
    if "float" in node:
        return float(node["float"])
    if "array" in node:
        dtype = {"bool": bool, "int": int, "float": float, "str": str}[node["dtype"]]
        return np.array(decode(node["array"], {}), dtype).reshape(node["shape"])
    if "dict" in node:
        return {name: decode(item, given, name) for name, item in node["dict"].items()}
    if "pairs" in node:
        return dict(decode(node["pairs"], given))
    if "series" in node:
        import pandas as pd

        return pd.Series(list(decode(node["series"], given)), list(decode(node["index"], given)))
    if "function" in node:
        return FUNCTIONS[node["function"]]
    if "missing" in node:
        name = str(node["missing"])
        found = given.get(key, given.get(name, Missing(name, key)))
        if not key and callable(found) and getattr(found, "__name__", None) != name:
            found = partial(found)  # in a list, a function goes by its name
            vars(found)["__name__"] = name
        return found
    if "class" in node:
        return _decode_parameters(node, given)
    raise Damaged(f"a parameter has the unknown tags {list(node)}")


def _further_hooks(values: Mapping[str, object]) -> tuple[str, ...]:
    """Return the names that these parameters turn into hooks."""
    choosing = any(isinstance(value, Choice) for value in values.values())
    accumulating = any(isinstance(value, Stock) for value in values.values())
    return (*CHOICE_HOOKS * choosing, *[LAW] * accumulating)


def _decode_parameters(node: Json, given: Mapping[str, object]) -> Parameters:
    require(node["class"] in CLASSES, f"{node['class']!r} is not a class of this hetmacro")
    base, values = CLASSES[node["class"]], decode({"dict": node["parameters"]}, given)
    if "subclass" not in node:
        absent = [x for x in values["members"].agents if is_stand_in(x)] if base is Family else []
        if not absent:
            return base(**values)
        # The family's budget is made of its members' hooks, so it must be replayed too.
        own = Subclass(type(absent[0]).__name__, tuple(values), ("income", "labor"))
        return stand_in(base, own, False)(**values)
    own = Subclass(node["subclass"], tuple(values), tuple(node["methods"]), _further_hooks(values))
    states = decode(node.get("states"), given)
    if own.name in given:
        return _instance(given[own.name], base, own, values, states)
    made = stand_in(base, own, states is not None)(**values)
    attach(made, **{STATES: states})
    return made


def _instance(
    cls: object, base: type, own: Subclass, values: dict[str, object], states: object
) -> Parameters:
    """Return an instance of the user's class, if that is still of the kind that was saved."""
    if not (isinstance(cls, type) and issubclass(cls, base) and issubclass(cls, Parameters)):
        raise Mismatch(f"{own.name} was a subclass of {base.__name__}")
    now = Subclass.of(cls, base)
    for name in sorted({*own.methods} ^ {*now.methods}):
        if (hasattr(base, name) and name != "validate") or name in own.further_hooks:
            did = "defined" if name in own.methods else "did not define"
            raise Mismatch(f"{own.name} {did} {name}")
    try:
        made = cls(**values)
    except ParameterError as error:
        raise Mismatch(f"{own.name} took the saved parameters. Now: {error}") from None
    if isinstance(made, Agent) and states is not None and encode(made.states()) != encode(states):
        raise Mismatch(f"{own.name}.states gave other chains")
    return made
