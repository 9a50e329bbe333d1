"""Where code comes from, and which outside names it uses."""

import dis
import importlib.metadata
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import takewhile
from pathlib import Path
from types import CodeType
from typing import NamedTuple


class Library(NamedTuple):
    """An installed package. The standard library and hetmacro have no version here."""

    package: str
    version: str = ""


@cache
def library(module: str | None) -> Library | None:
    """Return the package and version of an installed module, or None for the user's own."""
    top = (module or "__main__").partition(".")[0]
    if top == "__main__":
        return None
    if top != "hetmacro":
        try:
            spec = importlib.util.find_spec(top)
        except (ImportError, ValueError):  # made at run time
            spec = None
        if spec is None:
            return None
        if spec.origin not in ("built-in", "frozen"):
            place = Path(spec.origin or next(iter(spec.submodule_search_locations or [""])))
            roots = [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib")]
            installed = {"site-packages", "dist-packages"} & set(place.parts)
            if not (installed or any(place.is_relative_to(root) for root in roots)):
                return None
    if top in sys.stdlib_module_names or top == "hetmacro":  # which need not be installed
        return Library(top)
    try:
        return Library(top, importlib.metadata.version(top))
    except importlib.metadata.PackageNotFoundError:
        owners = importlib.metadata.packages_distributions().get(top, [])
        return Library(top, " ".join(sorted(map(importlib.metadata.version, owners))))


def global_names(code: CodeType) -> Iterator[list[str]]:
    """Yield each use of a global, with the attributes taken from it: ``a.b.c`` as a list."""
    for steps in _instructions(code):
        for i, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                rest = (steps[j] for j in range(i + 1, len(steps)))
                taken = takewhile(lambda x: x.opname in ("LOAD_ATTR", "LOAD_METHOD"), rest)
                yield [step.argval, *(x.argval for x in taken)]


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...], int]]:
    """Yield the module, the names after ``import`` and the level of each import statement."""
    for steps in _instructions(code):
        for i, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                yield step.argval, steps[i - 1].argval or (), steps[i - 2].argval


@lru_cache(1024)
def _instructions(code: CodeType) -> list[list[dis.Instruction]]:
    """Return the instructions of `code`, and of each function or class defined in it."""
    own = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    inner = (x for x in code.co_consts if isinstance(x, CodeType))
    return [own, *(steps for x in inner for steps in _instructions(x))]


def is_lru_cache(value: object) -> bool:
    """Say whether this is a function under `functools.cache` or `functools.lru_cache`."""
    return isinstance(value, type(library))
