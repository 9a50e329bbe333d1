"""Checks on input. Each error names the parameter, its value and what is allowed."""

import functools
import inspect
import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError, suggest

P = ParamSpec("P")
T = TypeVar("T")
Bounds = Mapping[str, tuple[float | None, float | None]]


def show(value: object) -> str:
    """Return a short text for a value in an error message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return reprlib.repr(value)


def _within(
    x: float,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> bool:
    return (
        (above is None or x > above)
        and (at_least is None or x >= at_least)
        and (below is None or x < below)
        and (at_most is None or x <= at_most)
    )


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ParameterError(f"{name} is {show(value)}, but must be a finite number.")
    x = float(value)
    if not _within(x, above, at_least, below, at_most):
        bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        allowed = " and ".join(f"{word} {b:g}" for word, b in bounds.items() if b is not None)
        raise ParameterError(f"{name} is {show(value)}, but must be {allowed}.")
    return x


def integer(name: str, value: object, *, at_least: int = 0, at_most: int | None = None) -> int:
    """Return `value` as an int within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ParameterError(f"{name} is {show(value)}, but must be a whole number (an int).")
    number(name, value, at_least=at_least, at_most=at_most)
    return int(value)


def numbers(name: str, values: object, **bounds: float) -> Array:
    """Return `values` as an array of finite floats within the bounds of `number`."""
    if np.ma.is_masked(values):
        raise ParameterError(f"{name} has masked entries. Drop them, with .compressed().")
    if isinstance(values, Mapping):  # NumPy would read its keys
        raise ParameterError(f"{name} is {show(values)}, but must be a list of numbers.")
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ParameterError(
            f"{name} is {show(values)}, but must hold only numbers, in rows of equal length."
        ) from None
    if array.size:
        for index in (array.argmin(), array.argmax()):  # both find a NaN first
            value = array.item(index)
            if not (math.isfinite(value) and _within(value, **bounds)):
                position = ", ".join(str(i) for i in np.unravel_index(index, array.shape))
                number(f"{name}[{position}]" if position else name, value, **bounds)
    return array


def vector(name: str, values: object, size: int | None = None, **bounds: float) -> Array:
    """Return `values` as a flat, non-empty array of finite floats."""
    array = numbers(name, values, **bounds)
    if array.ndim != 1 or array.size == 0 or size not in (None, array.size):
        expected = "(n,) with n at least 1" if size is None else f"({size},)"
        raise ParameterError(
            f"{name} has shape {array.shape}, but must be a flat list of shape {expected}."
        )
    return array


def probabilities(name: str, values: object, shape: tuple[int, ...]) -> Array:
    """Return `values` as probabilities whose last axis sums to exactly one."""
    array = numbers(name, values, at_least=0)
    if array.shape != shape:
        raise ParameterError(f"{name} has shape {array.shape}, but must have shape {shape}.")
    totals = array.sum(axis=-1, keepdims=True)
    worst = int(np.argmax(np.abs(totals - 1)))
    if abs(totals.flat[worst] - 1) > 1e-9:
        which = f"Row {worst} of {name}" if array.ndim > 1 else name
        raise ParameterError(
            f"{which} sums to {totals.flat[worst]:.10g}, but must sum to one. "
            "Correct the entries, or divide them by their sum."
        )
    return array / totals


def labels(name: str, values: object, size: int) -> tuple[str, ...]:
    """Return `values` as `size` different strings."""
    names = tuple(values) if isinstance(values, list | tuple | np.ndarray) else ()
    if not all(isinstance(v, str) for v in names) or not len(names) == len(set(names)) == size:
        raise ParameterError(f"{name} is {show(values)}, but must be {size} different strings.")
    return tuple(str(v) for v in names)


def names(name: str, given: Collection[str]) -> tuple[str, ...]:
    """Return one name, or those in a list or among the keys of a dict, each once."""
    items = [given] if isinstance(given, str) else given
    instance(name, items, list, tuple, Mapping)
    if not items:
        raise ParameterError(f"{name} is empty. Name at least one.")
    for item in items:
        instance(f"An entry of {name}, unless a dict gives it a name,", item, str)
    return tuple(dict.fromkeys(items))


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ParameterError(f"{name} cannot be {show(value)}. {suggest(value, options)}")
    return value


def position(name: str, value: object, names: Collection[str]) -> int:
    """Return the position in `names` that `value` gives, by name or by number."""
    if isinstance(value, str):
        return list(names).index(choice(name, value, names))
    return integer(name, value, at_most=len(names) - 1)


def instance(name: str, value: object, *kinds: type) -> None:
    """Refuse a `value` that is of none of these classes."""
    if not isinstance(value, kinds):
        wanted = " or ".join(dict.fromkeys(kind.__name__ for kind in kinds))
        raise ParameterError(f"{name} is {show(value)}, but must be an instance of {wanted}.")


def known_names(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that `owner` does not take."""
    for name in given:
        if name not in known:
            raise ParameterError(f"{owner} has no parameter {name!r}. {suggest(name, known)}")


def bounds(given: object, guess: Mapping[str, float]) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each parameter, which must enclose its `guess`."""
    instance("bounds", given, Mapping)
    assert isinstance(given, Mapping)
    known_names("free", given, guess)
    pairs = []
    for name, start in guess.items():
        pair = given.get(name, (None, None))
        if np.shape(pair) != (2,) or not all(x is None or isinstance(x, Real) for x in pair):
            raise ParameterError(f"bounds[{name!r}] is {pair}, but must be (lowest, highest).")
        low = -np.inf if pair[0] is None else pair[0]
        high = np.inf if pair[1] is None else pair[1]
        if not (low <= start <= high and low < high):
            raise ParameterError(f"{name} starts at {start}, outside its bounds {pair}. Move one.")
        pairs.append((low, high))
    lowest, highest = np.array(pairs, float).T
    return lowest, highest


def hook_names(cls: type, hooks: Collection[str]) -> None:
    """Refuse a method of a subclass whose name is nearly that of a hook."""
    left = [name for name in hooks if name not in vars(cls)]
    for name, value in vars(cls).items():
        if callable(value) and name not in hooks and not name.startswith("_"):
            close = get_close_matches(name, left, n=1, cutoff=0.9)
            if close:
                raise ParameterError(
                    f"{cls.__name__}.{name} would never be called. Did you mean the hook "
                    f"{close[0]!r}? If it is a helper, start its name with an underscore."
                )


def callable_with(
    name: str, function: Callable[..., object], /, *args: object, **kwargs: object
) -> None:
    """Refuse arguments that do not fit a function's signature."""
    try:
        inspect.signature(function).bind(*args, **kwargs)
    except TypeError as error:
        raise ParameterError(
            f"{name} cannot be called so: {error}. Give arguments by name."
        ) from None


def keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a misspelt or missing argument a `ParameterError` that suggests the right one."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        known_names(f"{function.__name__}()", kwargs, known)
        try:
            return function(*args, **kwargs)
        except TypeError:
            callable_with(f"{function.__name__}()", function, *args, **kwargs)
            raise

    return checked


def labeled(values: T) -> T | dict[str, Any]:
    """Return a pandas Series with text labels as a dict, and anything else as it is."""
    if hasattr(values, "items") and all(isinstance(label, str) for label, _ in values.items()):
        return dict(values.items())
    return values


def in_order(name: str, values: T, order: Collection[str]) -> T | list[Any]:
    """Return labeled `values` as a list in this order, and unlabeled ones as they are."""
    by_label = labeled(values)
    if not isinstance(by_label, dict):
        return values
    if set(by_label) != set(order):
        raise ParameterError(
            f"{name} has the labels {list(by_label)}, but must have {list(order)}."
        )
    return [by_label[label] for label in order]


def result(name: str, value: object, cls: type, remedy: str) -> None:
    """Refuse what is not a result of one class. Results are too long to show, so name its own."""
    if not isinstance(value, cls):
        raise ParameterError(
            f"{name} is of the class {type(value).__name__}, but must be an instance of "
            f"{cls.__name__}. {remedy}."
        )
