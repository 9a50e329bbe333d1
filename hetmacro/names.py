"""Parameters of nested models, by name."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeGuard, TypeVar, cast

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Numbers
from hetmacro.errors import ParameterError, suggest
from hetmacro.parameters import Parameters, attach, parts_of, values_of, with_parts, words_of

T = TypeVar("T")
Path = tuple[Any, ...]  # the names, positions and keys that lead from a model to a parameter
BY_FUNCTION = ", or pass a function that builds the model from your own parameters"
# These came after a release, so a short name that also fits another parameter means that one.
YIELDING = frozenset(
    {("hours", name) for name in ("frisch", "weight", "wedge")}
    | {("government", name) for name in ("consumption_tax", "debt_rule")}
)


class Place(NamedTuple):
    """Where a parameter lies in a model, and its value there."""

    path: Path
    value: Any


def is_number(node: object) -> TypeGuard[float]:
    """Say whether a parameter is one real number."""
    return isinstance(node, float | int | np.integer) and not isinstance(node, bool)


def _children(node: object) -> dict[str, Place]:
    """Return a node's parts by the word that names them, each with the steps that lead to it."""
    if isinstance(node, Parameters):
        return {word: Place(*part) for word, part in words_of(node).items()}
    if isinstance(node, Mapping):
        return {str(key): Place((key,), value) for key, value in node.items()}
    if isinstance(node, tuple) or (isinstance(node, np.ndarray) and node.ndim == 1):
        return {str(i): Place((i,), value) for i, value in enumerate(node)}
    return {}


def _is_profile(node: object) -> bool:
    if isinstance(node, Mapping):  # by age
        return bool(node) and all(map(is_number, node))
    return isinstance(node, tuple | np.ndarray) and len(node) > 0 and all(map(is_number, node))


def shifted(value: object, amount: Numbers) -> Numbers | dict[float, Numbers]:
    """Return a number, or every entry of a profile, raised by `amount`."""
    if isinstance(value, Mapping):
        return {key: entry + amount for key, entry in value.items()}
    return (value if is_number(value) else np.array(value, float)) + amount


def numbers(
    node: object, profiles: bool = False, name: str = "", path: Path = ()
) -> dict[str, Place]:
    """Return every real-valued parameter under `node` by its dotted name, with its path.

    With `profiles`, a whole profile counts too, and so do the plain values of a chain.
    """
    if is_number(node):
        return {name: Place(path, node)}
    found: dict[str, Place] = {}
    if profiles and _is_profile(node):
        found[name.removesuffix(".values")] = Place(path, node)
    for word, (steps, child) in _children(node).items():
        found |= numbers(child, profiles, f"{name}.{word}" if name else word, path + steps)
    return found


def find(model: object, name: str, profiles: bool = False, remedy: str = "") -> dict[Path, Any]:
    """Return the value at each place where a name points.

    A name may leave out words of the full dotted name. It may point to the same parameter of
    several types.
    """
    checks.instance("The name of a parameter", name, str)
    known = numbers(model, profiles)
    words = name.split(".")

    def matches(full: str) -> bool:
        """Say whether the words occur in a full name in their order, and end it."""
        rest = iter(full.split("."))
        return full.split(".")[-1] == words[-1] and all(word in rest for word in words)

    found = {name: known[name]} if name in known else {k: v for k, v in known.items() if matches(k)}
    found = {k: place for k, place in found.items() if place.path[-2:] not in YIELDING} or found
    if not found:
        if isinstance(model, Parameters) and values_of(model).get(words[0], 0) is None:
            raise ParameterError(f"{name!r} cannot be set, since the model's {words[0]} is None.")
        whole = [full for full in known if not full[-1].isdigit() and ".transition." not in full]
        ends = {".".join(full.split(".")[-len(words) :]): full for full in whole}
        close = get_close_matches(name, [*ends, *known], n=1)
        raise ParameterError(
            f"The model has no number called {name!r}. {suggest(name, close or whole)}"
        )
    kinds = {
        tuple(step for step in path if not isinstance(step, int) and step != "values")
        for path, _ in found.values()
    }
    if len(kinds) > 1:
        raise ParameterError(
            f"{name!r} is ambiguous: it could be any of {', '.join(found)}. Name one{remedy}."
        )
    return dict(found.values())


def resolve(model: Parameters, name: str, remedy: str = BY_FUNCTION) -> tuple[list[Path], float]:
    """Return where a name points, and the one value that it has there."""
    found = find(model, name, remedy=remedy)
    values = set(found.values())
    if len(values) > 1:
        raise ParameterError(
            f"{name!r} is ambiguous: it could be any of {', '.join(full_names(model, found))}, "
            f"which differ. Name one of them{remedy}."
        )
    return list(found), float(values.pop())


def full_names(model: object, paths: Collection[Path]) -> list[str]:
    """Return the dotted names of these paths."""
    return [name for name, (path, _) in numbers(model, profiles=True).items() if path in paths]


def assign(node: T, changes: Mapping[Path, object], check: bool = True) -> T:
    """Return a copy of `node` with these values, validating each object once all are in place.

    Without `check`, numbers may become arrays, for formulas to be evaluated at many dates.
    """
    return cast(T, _assigned(node, changes, check))


def _assigned(node: object, changes: Mapping[Path, object], check: bool) -> object:
    if () in changes:
        return changes[()]
    parts: Any = parts_of(node) if isinstance(node, Parameters) else node
    new = {}
    for step in dict.fromkeys(path[0] for path in changes):
        below = {path[1:]: value for path, value in changes.items() if path[0] == step}
        new[step] = _assigned(parts[step], below, check)
    if isinstance(node, Parameters):
        if check:
            return with_parts(node, new)
        unchecked = object.__new__(type(node))
        attach(unchecked, **(values_of(node) | new))
        return unchecked
    if isinstance(node, Mapping):
        return {**node, **new}
    return tuple(new.get(i, item) for i, item in enumerate(parts))
