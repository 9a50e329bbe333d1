"""States are numbers. Comparing one with a name is refused, since it would select nobody."""

from typing import Any

import numpy as np

from hetmacro.arrays import Answer, Array
from hetmacro.errors import ParameterError


def refuse_names(states: Any, other: object) -> None:  # noqa: ANN401
    """Refuse to compare an array or a Series of numbers with text, or with a collection of it."""
    items = other if isinstance(other, list | tuple | set | frozenset) else [other]
    name = next((item for item in items if isinstance(item, str)), None)
    if name is not None and states.dtype.kind in "biuf":
        raise ParameterError(
            f"A state is compared with the name {name!r}, but holds numbers, so none would match. "
            f"Compare `state` with a position, such as chain.names.index({name!r}), and a "
            "chain's own column with one of its values."
        )


class StateNumbers(np.ndarray[Any, Any]):
    """An array that refuses to be compared with text. Arithmetic on it gives plain arrays."""

    def __eq__(self, other: object) -> Array:  # type: ignore[override]
        refuse_names(self, other)
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Array:  # type: ignore[override]
        refuse_names(self, other)
        return np.asarray(self) != other

    def __array_wrap__(self, array: Array, *_: object, **__: object) -> Answer:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __unguarded__(self) -> Array:
        return np.asarray(self)


def guarded(values: Any) -> Any:  # noqa: ANN401
    """Return a view of an array that refuses to be compared with a name; anything else as it is."""
    return values.view(StateNumbers) if isinstance(values, np.ndarray) else values


def unguarded(values: Any) -> Any:  # noqa: ANN401
    """Return the plain array or table behind one that refuses names; anything else as it is."""
    return values.__unguarded__() if hasattr(type(values), "__unguarded__") else values
