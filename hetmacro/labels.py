"""The index of a pandas object has a meaning, so it is followed or refused, and never ignored."""

import math
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError

Labels = list[Hashable]


class Aligned(NamedTuple):
    """Arguments without their labels, all in one order, and the names in that order, if any."""

    parts: dict[str, Any]
    names: Any


def is_pandas(values: object) -> bool:
    """Say whether this is a Series or a DataFrame, without importing pandas."""
    return hasattr(values, "iloc")


def _comparable(labels: Iterable[Any]) -> Labels:
    """Return labels among which 1 and "1" are alike, as in the index and header of a CSV file."""

    def comparable(label: Any) -> Hashable:  # noqa: ANN401
        with suppress(TypeError, ValueError):
            if isinstance(label, str) and math.isfinite(float(label)):
                return float(label)
        return label

    return [comparable(label) for label in labels]


def _labels_of(values: Any) -> Labels | None:  # noqa: ANN401
    if isinstance(values, Mapping):
        return _comparable(values)
    return _comparable(values.index) if is_pandas(values) else None


def _count_from_zero(labels: Labels) -> bool:
    """Say whether these are pandas' default labels, which add nothing to the positions."""
    return labels == list(range(len(labels)))


def _are_text(labels: Labels) -> bool:
    return all(isinstance(label, str) for label in labels)


def _positions(name: str, labels: Labels, order: Labels) -> list[int]:
    """Return where each label of `order` is among `labels`."""
    if labels == order or _count_from_zero(labels):
        return list(range(len(labels)))
    places = {label: place for place, label in enumerate(labels)}
    if not len(places) == len(labels) == len(order) or places.keys() != set(order):
        raise ParameterError(
            f"{name} has the labels {checks.show(labels)}, but must have {checks.show(order)}, "
            "each once. Relabel it, or pass a list to go by position."
        )
    return [places[label] for label in order]


def _order(name: str, labels: Labels, known: list[Labels], beside_list: bool) -> Labels:
    """Return the order that `labels` are to be put in: a `known` one, or else their own."""
    for order in known:
        if len(set(order)) == len(order) and set(order) == set(labels):
            return order
    if not all(isinstance(label, float | int | np.number) for label in labels):
        return labels
    rising: Labels = np.sort(np.array(labels)).tolist()
    if beside_list and rising != labels:
        raise ParameterError(
            f"{name} has the labels {checks.show(labels)}, so it is unclear how it lines up with "
            "what has none. Sort it by its index, or pass a list to go by position."
        )
    return rising if _count_from_zero(rising) else labels


def aligned(parts: Mapping[str, Any], names: object = None, *, square: str = "") -> Aligned:
    """Put arguments that have an entry for each state in one order, following their labels.

    Parameters
    ----------
    parts : dict
        Lists, Series, dicts or DataFrames, by parameter. A list is in the common order already.
        If it is called "values", its entries may serve as the others' labels.
    names : list of str, optional
        The states' names, which set the order. Without them the first labels do, and if they are
        text they become the names.
    square : str
        The part whose columns are states too.
    """
    rows = {name: labels for name in parts if (labels := _labels_of(parts[name])) is not None}
    if not rows:
        return Aligned(dict(parts), names)
    axes = dict(rows)
    columns = f"The header of {square}"
    if hasattr(parts.get(square), "columns"):
        axes[columns] = _comparable(parts[square].columns)
    telling = {name: labels for name, labels in axes.items() if not _count_from_zero(labels)}
    name, labels = next(iter((telling or axes).items()))

    known = []
    if names is not None:
        names = checks.labels("names", names, len(labels))
        known.append(_comparable(names))
    if "values" in parts and "values" not in rows:
        known.append(checks.vector("values", parts["values"]).tolist())
    lists = [part for key, part in parts.items() if key not in rows and not np.isscalar(part)]
    order = _order(name, labels, known, beside_list=bool(lists or known))
    if telling and _are_text(labels):
        order = labels if names is None else _comparable(names)
        names = names or tuple(labels)

    positions = {name: _positions(name, labels, order) for name, labels in axes.items()}
    if columns in axes and (square in telling) != (columns in telling):
        _require_unmoved(square, positions[square if square in telling else columns])
    ordered = dict(parts)
    for name in rows:
        part = parts[name]
        entries = list(part.values()) if isinstance(part, Mapping) else part.to_numpy()
        if name == square and columns in axes:
            entries = part.to_numpy()[:, positions[columns]]
        ordered[name] = [entries[position] for position in positions[name]]
    return Aligned(ordered, names)


def _require_unmoved(name: str, positions: list[int]) -> None:
    if positions != sorted(positions):
        raise ParameterError(
            f"{name} has labels on one axis only, and they are not in the order of the states. "
            "Give its index and its columns the same labels."
        )


def share_an_index(*given: Any) -> bool:  # noqa: ANN401
    """Say whether all the pandas objects among these have the same labels in the same order."""
    indexes = [values.index for values in given if is_pandas(values)]
    return all(index.equals(indexes[0]) for index in indexes[1:])


def require_one_index(**given: Any) -> None:  # noqa: ANN401
    """Refuse arguments that are paired entry by entry, if their labels differ."""
    if not share_an_index(*given.values()):
        shown = {name: list(x.index[:7]) for name, x in given.items() if is_pandas(x)}
        listed = ", ".join(f"{name} has {checks.show(labels)}" for name, labels in shown.items())
        raise ParameterError(
            f"{' and '.join(shown)} have different indexes: {listed}. Align them first, with "
            "reindex."
        )


def require_dates_in_order(name: str, values: Any, *, or_reversed: bool = False) -> None:  # noqa: ANN401
    """Refuse a time series whose index holds numbers or dates that do not rise."""
    if not is_pandas(values):
        return
    dates = values.index
    dated = dates.dtype.kind in "iufMm" or dates.inferred_type in ("period", "date", "datetime")
    in_order = dates.is_monotonic_increasing or (or_reversed and dates.is_monotonic_decreasing)
    if dated and not in_order:
        raise ParameterError(
            f"{name} has the index {checks.show(list(dates[:7].astype(str)))}, whose dates are "
            "not in order. Pass its sort_index(), or its to_numpy() to go by position."
        )


def by_number(values: Any) -> Any:  # noqa: ANN401
    """Return a Series that is indexed by the numbers from 0 in their order, or else `values`."""
    numbered = is_pandas(values) and set(values.index) == set(range(len(values)))
    return values.sort_index() if numbered else values
