"""The labels of targets and covariances, which are followed or refused."""

import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise, product
from numbers import Real
from typing import Any

from hetmacro import checks
from hetmacro.errors import ParameterError

Labels = Sequence[Any]  # whatever pandas takes as an index


def is_pandas(values: object, kind: str) -> bool:
    """Say whether these are a "Series" or a "DataFrame", without loading pandas."""
    return "pandas" in sys.modules and isinstance(values, getattr(sys.modules["pandas"], kind))


def labels_of(values: Any) -> Labels | None:  # noqa: ANN401 (whatever a user gave)
    """Return the labels of a dict, a Series or a table's cells, row by row. Others have none."""
    if isinstance(values, Mapping):
        return list(values)
    if is_pandas(values, "DataFrame") and values.shape[1] > 1:
        return distinct(product(values.index, values.columns))
    if is_pandas(values, "Series") or is_pandas(values, "DataFrame"):
        return distinct(values.index.tolist())
    return None


def distinct(labels: Iterable[Hashable]) -> Labels:
    """Return labels with each repeat numbered, so that repeats are matched in turn."""
    seen: Counter[Hashable] = Counter()
    found = []
    for label in labels:
        seen[label] += 1
        found.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return found


def entries(values: object) -> object:
    """Return the values of a dict, and anything else as it is."""
    return list(values.values()) if isinstance(values, Mapping) else values


def only_count(labels: Labels) -> bool:
    """Say whether these are 0, 1, 2 and so on, which pandas gives to what has no labels."""
    return list(labels) == list(range(len(labels)))


def key(label: Hashable) -> Hashable:
    """Return what a label is matched by, so that 0.1 + 0.2 is 0.3."""
    return float(f"{label:.14g}") if isinstance(label, float) else label


def places(given: Labels, wanted: Labels) -> list[int] | None:
    """Return where each wanted label is among those given, or None if they do not pair off."""
    given = list(map(key, given))
    wanted = list(map(key, wanted))
    if given == wanted:
        return list(range(len(given)))
    place = {label: i for i, label in enumerate(given)}
    if len(place) == len(given) == len(wanted) and place.keys() == set(wanted):
        return [place[label] for label in wanted]
    return None


def require_rising(name: str, labels: Labels, remedy: str) -> None:
    """Refuse numbers out of order as labels, where there are no others to match them with."""
    numbers = [float(label) for label in labels if isinstance(label, Real)]
    if len(numbers) == len(labels) and any(a > b for a, b in pairwise(numbers)):
        raise ParameterError(
            f"{name} has the labels {checks.show(list(labels))}, which are out of order, and there "
            f"are none to match them with. {remedy}, sort it with .sort_index(), or drop its "
            "labels with .to_numpy()."
        )


def mismatch(name: str, given: Labels, wanted: Labels) -> ParameterError:
    """Return the error for labels that do not pair off."""
    return ParameterError(
        f"{name} has the labels {checks.show(list(given))}, but must have "
        f"{checks.show(list(wanted))}, each once. Relabel it, or drop its labels with .to_numpy() "
        "to go by position."
    )
