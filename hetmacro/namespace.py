"""The objects through which hooks read states and prices by name."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

from hetmacro.errors import UnknownNameError, suggest
from hetmacro.parameters import Immutable

V = TypeVar("V")


class Lazy(Mapping[str, V]):
    """A mapping that fetches a value whenever it is asked for it."""

    def __init__(self, names: Collection[str], fetch: Callable[[str], V]) -> None:
        self._names = names
        self._fetch = fetch

    def __getitem__(self, name: str) -> V:
        if name not in self._names:
            raise KeyError(name)
        return self._fetch(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Namespace(Immutable):
    """Read-only values, kept from their first use. An unknown name suggests a known one."""

    _source: Mapping[str, object]
    _noun = "column"
    _remedy = ""

    def __init__(self, source: Mapping[str, object]) -> None:
        self._set(_source=source)

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._source:
            raise UnknownNameError(
                f"There is no {self._noun} {name!r}. {suggest(name, self._source)}"
                + self._remedy.format(name=name)
            )
        self._set(**{name: self._source[name]})
        return vars(self)[name]

    __getitem__ = __getattr__

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._source)})"


def names_in(namespace: Namespace) -> Collection[str]:
    """Return the names that a namespace offers."""
    return namespace._source.keys()  # noqa: SLF001


def names_read(namespace: Namespace) -> frozenset[str]:
    """Return those of them that have been asked for."""
    return frozenset(name for name in vars(namespace) if not name.startswith("_"))


class State(Namespace):
    """A household's exogenous states, as arrays that broadcast against assets."""

    _noun = "state"
    _remedy = (
        " A chain or a Choice becomes a state when it is an annotated parameter, and only a "
        "LifeCycleConsumer has an age."
    )


class Prices(Namespace):
    """The prices that a household takes as given: `r`, `w` and any others."""

    _noun = "price"
    _remedy = " To supply it, pass prices={{{name!r}: ...}}."
