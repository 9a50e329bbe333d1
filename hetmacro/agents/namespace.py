"""The objects through which hooks read states and prices by name."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from hetmacro.errors import UnknownNameError, suggest
from hetmacro.parameters import Immutable


class Namespace(Immutable):
    """Read-only values, fetched on first use. An unknown name suggests a known one."""

    _names: Collection[str]
    _fetch: Callable[[str], Any]
    _noun = "column"
    _remedy = ""

    def __init__(self, names: Collection[str], fetch: Callable[[str], Any]) -> None:
        self._set(_names=names, _fetch=fetch)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._names:
            raise UnknownNameError(
                f"There is no {self._noun} {name!r}. {suggest(name, self._names)}"
                + self._remedy.format(name=name)
            )
        self._set(**{name: self._fetch(name)})
        return vars(self)[name]

    __getitem__ = __getattr__

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._names)})"

    @classmethod
    def _of(cls, values: Mapping[str, Any]) -> Any:
        return cls(tuple(values), values.__getitem__)


class State(Namespace):
    """A household's exogenous states, as arrays that broadcast against assets."""

    _noun = "state"
    _remedy = (
        " A chain becomes a state when it is an annotated parameter, and only a LifeCycleConsumer "
        "has an age."
    )


class Prices(Namespace):
    """The prices that a household takes as given: `r`, `w` and any others."""

    _noun = "price"
    _remedy = " To supply it, pass prices={{{name!r}: ...}}."
