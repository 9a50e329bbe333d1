"""Parameters of nested models, by name."""

from collections.abc import Mapping
from typing import Any

from hetmacro import checks
from hetmacro.agents.population import Population
from hetmacro.errors import ParameterError, suggest
from hetmacro.parameters import Parameters

Path = tuple[Any, ...]


def _children(node: Any) -> dict[str, tuple[Path, Any]]:
    """Return a node's parts by the word that names them, each with the steps that lead to it."""
    if isinstance(node, Population):
        pairs = enumerate(zip(node._shares, node.agents, strict=True))
        return {name: (("agents", i), agent) for i, (name, agent) in pairs}
    if isinstance(node, Parameters):
        node = node._values()
    if isinstance(node, Mapping):
        return {str(key): ((key,), value) for key, value in node.items()}
    if isinstance(node, tuple):
        return {str(i): ((i,), value) for i, value in enumerate(node)}
    return {}


def numbers(node: Any, name: str = "", path: Path = ()) -> dict[str, tuple[Path, float]]:
    """Return every real-valued parameter under `node` by its dotted name, with its path."""
    if isinstance(node, float | int) and not isinstance(node, bool):
        return {name: (path, node)}
    found: dict[str, tuple[Path, float]] = {}
    for word, (steps, child) in _children(node).items():
        found |= numbers(child, f"{name}.{word}" if name else word, path + steps)
    return found


def resolve(model: Parameters, name: str) -> tuple[list[Path], float]:
    """Return where a name points, and the value there.

    A name may leave out words of the full dotted name. It may point to the same parameter of
    several types, if they share its value.
    """
    checks.instance("A name in free", name, str)
    known, words = numbers(model), name.split(".")

    def matches(full: str) -> bool:
        rest = iter(full.split("."))
        return full.split(".")[-1] == words[-1] and all(word in rest for word in words)

    found = {name: known[name]} if name in known else {k: v for k, v in known.items() if matches(k)}
    if not found:
        short = dict.fromkeys(".".join(full.split(".")[-len(words) :]) for full in known)
        raise ParameterError(f"The model has no number called {name!r}. {suggest(name, short)}")
    paths, values = zip(*found.values(), strict=True)
    if (
        len({tuple(step for step in path if not isinstance(step, int)) for path in paths}) > 1
        or len(set(values)) > 1
    ):
        raise ParameterError(
            f"{name!r} is ambiguous: it could be any of {', '.join(found)}, which differ. Name one "
            "of them, or pass a function that builds the model from your own parameters."
        )
    return list(paths), float(values[0])


def assign(node: Any, changes: Mapping[Path, float]) -> Any:
    """Return a copy of `node` with these values, validating each object once all are in place."""
    if () in changes:
        return changes[()]
    steps = dict.fromkeys(path[0] for path in changes)
    parts = node._values() if isinstance(node, Parameters) else node
    new = {
        step: assign(parts[step], {path[1:]: x for path, x in changes.items() if path[0] == step})
        for step in steps
    }
    if isinstance(node, Parameters):
        return node.replace(**new)
    if isinstance(node, Mapping):
        return {**node, **new}
    return tuple(new.get(i, item) for i, item in enumerate(node))
