"""The variables of the user's own modules, which a worker imports afresh.

After ``config.tax = 0.2`` in a script, a worker would otherwise compute with the value in the file.
"""

import importlib
import pickle
import sys
from contextlib import suppress
from functools import lru_cache

import numpy as np

from hetmacro.errors import ParameterError
from hetmacro.parameters import Parameters
from hetmacro.sweeps import fingerprint

LARGEST = 2**20  # bytes in one variable, as they travel with every point


def collect(roots: object) -> dict[tuple[str, str], bytes]:
    """Return the plain data that code under `roots` uses, by module and name."""
    found = {}
    for place, value in fingerprint.variables(roots).items():
        with suppress(RecursionError, pickle.PicklingError, AttributeError, TypeError):
            if _is_plain(value):
                data = pickle.dumps(value)
                if len(data) <= LARGEST:
                    found[place] = data
    return found


@lru_cache(1)
def restore(variables: tuple[tuple[tuple[str, str], bytes], ...]) -> None:
    """Assign those of the collected variables that differ in this process."""
    for (module, name), data in variables:
        # A module or class that is missing here is reported by the code that needs it.
        with suppress(ImportError, AttributeError):
            scope = vars(importlib.import_module(module))
            value = pickle.loads(data)
            if name not in scope or not _same(scope[name], value):
                scope[name] = value


def _same(one: object, other: object) -> bool:
    try:
        return fingerprint.key({"": one}) == fingerprint.key({"": other})
    except ParameterError:
        return False


def _is_plain(value: object) -> bool:
    if isinstance(value, list | tuple | set | frozenset):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return all(map(_is_plain, value.items()))
    pandas = sys.modules.get("pandas")
    tables = (pandas.Series, pandas.DataFrame) if pandas else ()
    kinds = (int, float, complex, str, np.ndarray, np.generic, Parameters, *tables)
    return value is None or isinstance(value, kinds)
