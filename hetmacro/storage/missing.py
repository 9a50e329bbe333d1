"""Stand-ins for users' classes and functions, which a file names but does not hold."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, NoReturn

from hetmacro.agents.base import Agent
from hetmacro.agents.choice import CHOICE_HOOKS
from hetmacro.agents.compile.features import Features
from hetmacro.arrays import Array
from hetmacro.engine.work import PayCurve
from hetmacro.errors import ParameterError
from hetmacro.markets.base import Market
from hetmacro.namespace import Namespace
from hetmacro.parameters import Parameters, fields_of
from hetmacro.storage.netcdf import require

REPLAYED = ("income", "labor", "gross_return", "risky_return", "hours_worked")
WEIGHING = ("utility", "marginal_utility", "inverse_marginal_utility")  # beside a choice or floor
# These would carry a stand-in to parameters or prices of which its tables say nothing.
SOLVING = ("replace", "solve", "simulate")

# What a stand-in keeps, under names that no parameter can have.
STANDS_FOR = "stands for"  # on its class: the `Subclass`
TABLES = "tables of hooks"
CHOICE_TABLES = "tables of a choice's hooks, and of preferences"
STATES = "saved states"


class MissingCodeError(ParameterError):
    """A loaded result was asked for something that only the user's own code can give."""


def refuse(name: str, part: str = "", key: str = "") -> NoReturn:
    """Say that the code of a class or function is needed, and how to supply it."""
    given = f"{{{key!r}: ...}}" if key else f"[{name}]"
    raise MissingCodeError(
        f"This needs the code of {name}{part}, which a saved file does not hold. Define or import "
        f"it, and load again with hm.load(path, classes={given})."
    )


class Missing:
    """Takes the place of a function or another object that was not stored. Any use raises."""

    def __init__(self, name: str, key: str = "") -> None:
        self.__name__ = name
        self._key = key

    def __call__(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse."""
        refuse(self.__name__, key=self._key)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        refuse(self.__name__, key=self._key)

    def __repr__(self) -> str:
        return f"<{self.__name__}, not saved>"


class Subclass(NamedTuple):
    """What a file says of a user's class."""

    name: str
    fields: tuple[str, ...]
    methods: tuple[str, ...]  # all that it adds to hetmacro's class, or changes in it
    further_hooks: tuple[str, ...] = ()  # those that its parameters bring, as a Choice does

    @classmethod
    def of(cls, own: type[Parameters], base: type[Parameters]) -> "Subclass":
        """Describe a subclass of `base`."""
        if (known := vars(own).get(STANDS_FOR)) is not None:
            return known
        methods = (
            name
            for name in dir(own)
            if not (name.startswith("__") or name == "_fields" or name in fields_of(own))
            and inspect.getattr_static(own, name) is not inspect.getattr_static(base, name, None)
            and (hasattr(base, name) or not name.startswith("_"))
        )
        return cls(own.__name__, tuple(fields_of(own)), tuple(methods))


def is_stand_in(value: object) -> bool:
    """Say whether a set of parameters lacks the code of its class."""
    return hasattr(type(value), STANDS_FOR)


def _refusing(name: str, method: str) -> Callable[..., NoReturn]:
    return lambda *args, **kwargs: refuse(name, f".{method}" * (method not in SOLVING))


def _replaying(name: str, hook: str) -> Callable[..., Array]:
    def replay(self: Agent, *arguments: Array | Namespace) -> Array:
        tables = vars(self).get(TABLES)
        values = None if tables is None else tables.replay(hook, *arguments)
        return refuse(name, f".{hook}") if values is None else values

    return replay


def _replaying_choice(name: str, hook: str) -> Callable[..., Array]:
    def replay(self: Agent, *arguments: Array | Namespace) -> Array:
        wanted = "utility" if hook in WEIGHING else hook
        tables = [table for table in vars(self).get(CHOICE_TABLES, []) if table.hook == wanted]
        values = tables[0].replay(hook, *arguments) if tables else None
        return refuse(name, f".{hook}") if values is None else values

    return replay


def _saved_pay(agent: Agent, *arguments: object) -> PayCurve | None:
    tables = vars(agent).get(TABLES)
    return None if tables is None else tables.saved_pay(*arguments)


def _without_code(base: type[Agent], name: str) -> Callable[[Agent], Features]:
    def features(self: Agent) -> Features:
        found = base.__features__(self)._replace(refuse=partial(refuse, name))
        found = found._replace(saved_pay=partial(_saved_pay, self))
        if (tables := vars(self).get(TABLES)) is None:
            return found
        return found._replace(in_levels=tables.in_levels, stock_facts=tables.stock_facts)

    return features


def _unpickled(base: type, own: Subclass, states: bool) -> Parameters:
    """Return an empty stand-in for pickle to fill, since its class cannot be imported."""
    return object.__new__(stand_in(base, own, states))


@cache
def stand_in(base: type[Parameters], own: Subclass, states: bool) -> type[Parameters]:
    """Return a class with the user's parameters, in which no changed method acts as the parent's.

    An agent's budget hooks replay its TABLES, and `states` returns its STATES.
    """
    for name in (own.name, *own.fields, *own.methods):
        require(isinstance(name, str) and not name.startswith("__"), f"{name!r} is not a name")
    for name in own.fields:
        free = name in fields_of(base) or not callable(getattr(base, name, None))
        require(name.isidentifier() and free, f"{name!r} cannot be a parameter")
    agent = issubclass(base, Agent)
    body: dict[str, object] = {}
    of_choice = [name for name in own.further_hooks if name in CHOICE_HOOKS]
    changed = {name for name in own.methods if hasattr(base, name) or name in own.further_hooks}
    if changed - {"validate"} or (changed and issubclass(base, Agent | Market)):
        body |= {name: _refusing(own.name, name) for name in SOLVING if hasattr(base, name)}
    if changed and issubclass(base, Agent):
        body["__features__"] = _without_code(base, own.name)
    for name in set(own.methods) - {"validate"}:
        if agent and name in REPLAYED:
            body[name] = _replaying(own.name, name)
        elif agent and name in (*WEIGHING, *of_choice):
            body[name] = _replaying_choice(own.name, name)
        elif agent and name == "states" and states:
            body[name] = lambda self: dict(vars(self)[STATES])
        else:
            method = _refusing(own.name, name)
            is_hook = name in own.further_hooks or callable(getattr(base, name, None))
            body[name] = method if is_hook else property(method)
    body |= {
        "__annotations__": dict.fromkeys(own.fields, Any),
        "__doc__": f"A stand-in for {own.name}, with its parameters and without its code.",
        "__module__": __name__,
        "__reduce__": lambda self: (_unpickled, (base, own, states), vars(self)),
        STANDS_FOR: own,
    }
    return type(own.name, (base,), body)
