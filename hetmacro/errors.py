"""Every way in which hetmacro refuses to give a number."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class HetmacroError(Exception):
    """Base class of every error that hetmacro raises on purpose."""


class ParameterError(HetmacroError, ValueError):
    """An input is invalid, or describes a model that has no answer."""


class ConvergenceError(HetmacroError):
    """An iteration stopped before it met its tolerance.

    Attributes
    ----------
    residual : float
        The last residual.
    reached : object
        What the iteration had reached. It is not a solution.
    """

    def __init__(
        self, message: str, residual: float = float("nan"), reached: object = None
    ) -> None:
        super().__init__(message)
        self.residual = residual
        self.reached: Any = reached


class FileError(HetmacroError):
    """A file cannot be used. The message names it, and the row if there is one."""


class InfeasibleError(ParameterError):
    """The model has no answer at these values. A search steps back from them."""


class UnknownNameError(ParameterError, AttributeError):
    """A hook asked for a price or a state that does not exist."""


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    names = [str(option) for option in known]
    by_lowercase = {option.lower(): option for option in names}
    close = get_close_matches(str(name).lower(), by_lowercase, n=1)
    if close:
        return f"Did you mean {by_lowercase[close[0]]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
