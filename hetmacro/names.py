"""Parameters of nested models, by name."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError, suggest
from hetmacro.parameters import Parameters

Path = tuple[Any, ...]


def is_number(node: Any) -> bool:
    """Say whether a parameter is one real number."""
    return isinstance(node, float | int | np.integer) and not isinstance(node, bool)


def _children(node: Any) -> dict[str, tuple[Path, Any]]:
    """Return a node's parts by the word that names them, each with the steps that lead to it."""
    if isinstance(node, Parameters):
        return node._words()
    if isinstance(node, Mapping):
        return {str(key): ((key,), value) for key, value in node.items()}
    if isinstance(node, tuple) or (isinstance(node, np.ndarray) and node.ndim == 1):
        return {str(i): ((i,), value) for i, value in enumerate(node)}
    return {}


def _is_profile(node: Any) -> bool:
    if isinstance(node, Mapping):  # by age
        return bool(node) and all(map(is_number, node))
    return isinstance(node, tuple | np.ndarray) and len(node) > 0 and all(map(is_number, node))


def shifted(value: Any, amount: Any) -> Any:
    """Return a number, or every entry of a profile, raised by `amount`."""
    if isinstance(value, Mapping):
        return {key: entry + amount for key, entry in value.items()}
    return (value if is_number(value) else np.array(value, float)) + amount


def numbers(
    node: Any, profiles: bool = False, name: str = "", path: Path = ()
) -> dict[str, tuple[Path, Any]]:
    """Return every real-valued parameter under `node` by its dotted name, with its path.

    With `profiles`, a whole profile counts too, and so do the plain values of a chain.
    """
    if is_number(node):
        return {name: (path, node)}
    found: dict[str, tuple[Path, Any]] = {}
    if profiles and _is_profile(node):
        found[name.removesuffix(".values")] = path, node
    for word, (steps, child) in _children(node).items():
        found |= numbers(child, profiles, f"{name}.{word}" if name else word, path + steps)
    return found


def find(model: Any, name: str, profiles: bool = False, remedy: str = "") -> dict[Path, Any]:
    """Return the value at each place where a name points.

    A name may leave out words of the full dotted name. It may point to the same parameter of
    several types.
    """
    checks.instance("The name of a parameter", name, str)
    known, words = numbers(model, profiles), name.split(".")

    def matches(full: str) -> bool:
        rest = iter(full.split("."))
        return full.split(".")[-1] == words[-1] and all(word in rest for word in words)

    found = {name: known[name]} if name in known else {k: v for k, v in known.items() if matches(k)}
    if not found:
        if isinstance(model, Parameters) and model._values().get(words[0], 0) is None:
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


def resolve(model: Parameters, name: str) -> tuple[list[Path], float]:
    """Return where a name points, and the one value that it has there."""
    remedy = ", or pass a function that builds the model from your own parameters"
    found = find(model, name, remedy=remedy)
    if len(values := set(found.values())) > 1:
        raise ParameterError(
            f"{name!r} is ambiguous: it could be any of {', '.join(full_names(model, found))}, "
            f"which differ. Name one of them{remedy}."
        )
    return list(found), float(values.pop())


def full_names(model: Any, paths: Any) -> list[str]:
    """Return the dotted names of these paths."""
    return [name for name, (path, _) in numbers(model, True).items() if path in paths]


def assign(node: Any, changes: Mapping[Path, Any], check: bool = True) -> Any:
    """Return a copy of `node` with these values, validating each object once all are in place.

    Without `check`, numbers may become arrays, for formulas to be evaluated at many dates.
    """
    if () in changes:
        return changes[()]
    steps = dict.fromkeys(path[0] for path in changes)
    parts = node._parts() if isinstance(node, Parameters) else node
    new = {
        step: assign(parts[step], {p[1:]: x for p, x in changes.items() if p[0] == step}, check)
        for step in steps
    }
    if isinstance(node, Parameters):
        if check:
            return node._changed(**new)
        copy = object.__new__(type(node))
        copy._set(**node._values() | new)
        return copy
    if isinstance(node, Mapping):
        return {**node, **new}
    return tuple(new.get(i, item) for i, item in enumerate(node))
