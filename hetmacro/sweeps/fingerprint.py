"""Digests of everything that decides a function's results, the same in every process.

Pickles will not do: theirs depend on file names, line numbers, the order of sets and random
identifiers of classes. The user's code is taken as bytecode, because a source file can differ from
what is running. Libraries are taken by name and version.

The digests of plain data and of hetmacro's own parameters are part of the store's format.
"""

import copyreg
import functools
import hashlib
import io
import sys
import threading
import types
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hetmacro import checks, version
from hetmacro.errors import ParameterError
from hetmacro.state_numbers import unguarded
from hetmacro.sweeps.origins import global_names, imports, is_lru_cache, library

# What Python keeps on a class or a module for its own use, in part only after some event.
BOOKKEEPING = frozenset(
    {
        *("__module__", "__doc__", "__dict__", "__weakref__", "__slotnames__", "__signature__"),
        *("__annotations__", "__annotate_func__", "__annotations_cache__", "_abc_impl"),
        *("__firstlineno__", "__static_attributes__"),
    }
)
HETMACRO = "the version of hetmacro"  # the name of that setting
IMMUTABLE_TYPE = 1 << 8  # the flag of a class written in C
NUMPY_SCALARS = (np.float64, np.int64, np.bool_, np.str_)  # taken as Python's own
LOCKS = (type(threading.Lock()), type(threading.RLock()))


def settings(
    function: Callable[..., object], fixed: Mapping[str, object], as_version: str | None = None
) -> dict[str, str]:
    """Return digests of the function, its fixed arguments and all they refer to, by name.

    With `as_version`, they are those that this other version of hetmacro gives.
    """
    named = {f"fixed[{name!r}]": fixed[name] for name in sorted(fixed)}
    return _parts({"function": function, **named}, as_version)


def key(point: Mapping[str, object], as_version: str | None = None) -> str:
    """Return the digest of a point, whatever the order of its names."""
    parts = _parts({f"points[{name!r}]": point[name] for name in sorted(point)}, as_version)
    return _hash(text for pair in parts.items() for text in pair)


def _parts(roots: Mapping[str, object], as_version: str | None) -> dict[str, str]:
    parts = _Walk(roots).parts
    if as_version is not None and HETMACRO in parts:
        parts[HETMACRO] = as_version
    return parts


def variables(roots: object) -> dict[tuple[str, str], object]:
    """Return the globals of the user's modules that code under `roots` uses, by module and name."""
    return _Walk({"roots": roots}, strict=False).variables


def _hash(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="backslashreplace")).hexdigest()


class _Walk:
    """A walk over objects. Each function, class and global is a part, so a change has a name.

    Unless it is `strict`, it passes over what it cannot look into.
    """

    def __init__(self, roots: Mapping[str, object], strict: bool = True) -> None:
        self._strict = strict
        self.variables: dict[tuple[str, str], object] = {}
        self.parts: dict[str, str] = {}
        self._seen: dict[
            int, tuple[str, object]
        ] = {}  # holds the object, so that its id stays unique
        self._globals: set[tuple[int, str]] = set()
        self._queue: list[tuple[str, object]] = []
        for name, value in roots.items():
            self._part(name, value)
        for label, value in self._queue:  # which grows meanwhile
            self._current = label
            try:
                self.parts[label] = self._digest(value)
            except RecursionError:
                self._refuse(value, "it is nested too deeply")

    def _part(self, name: str, value: object) -> str:
        label = name
        count = 1
        while label in self.parts:
            count += 1
            label = f"{name} ({count})"
        self.parts[label] = ""
        self._queue.append((label, value))
        return label

    def _digest(self, value: object) -> str:
        if isinstance(value, np.generic) and type(value) in NUMPY_SCALARS:
            value = value.item()
        if value is None or type(value) in (bool, int, float, complex):
            return _hash([type(value).__name__, hex(value) if type(value) is int else repr(value)])
        if type(value) is str:
            return _hash(["str", value])
        if type(value) is bytes or type(value) is bytearray:
            return _hash(["bytes", hashlib.sha256(value).hexdigest()])
        if id(value) not in self._seen:
            self._seen[id(value)] = f"cycle {len(self._seen)}", value
            self._seen[id(value)] = _hash(self._describe(unguarded(value))), value
        return self._seen[id(value)][0]

    def _describe(self, value: object) -> list[str]:
        kind = type(value)
        if type(value) is list or type(value) is tuple:
            return [kind.__name__, *map(self._digest, value)]
        if type(value) is dict or type(value) is types.MappingProxyType:
            return ["dict", *(self._digest(x) for pair in value.items() for x in pair)]
        if isinstance(value, set | frozenset):
            return ["set", self._digest(kind), *sorted(map(self._digest, value))]
        if isinstance(value, types.ModuleType):
            return [self._module(value)]
        if isinstance(value, type):
            return [self._class(value)]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        return ["object", self._digest(kind), self._digest(self._contents(value))]

    def _library(self, module: str | None) -> str | None:
        """Return the package of a library's module, and note its version."""
        found = library(module)
        if found is None:
            return None
        if found.package == "hetmacro":
            self.parts[HETMACRO] = version.__version__
        elif found.version:
            self.parts[f"the version of {found.package}"] = found.version
        return found.package

    def _module(self, module: types.ModuleType) -> str:
        if self._library(module.__name__):
            return module.__name__
        contents = {name: x for name, x in sorted(vars(module).items()) if name[:2] != "__"}
        for name in contents:
            self._note(vars(module), name)
        return self._part(f"the module {module.__name__}", contents)

    def _class(self, cls: type) -> str:
        if not isinstance(cls.__module__, str) or cls.__module__.startswith("_cython_"):
            return cls.__qualname__
        # A class that a factory makes for the user bears the factory's module, but is not in it.
        compiled = cls.__flags__ & IMMUTABLE_TYPE
        if (compiled or _importable(cls)) and (package := self._library(cls.__module__)):
            return f"{package}.{cls.__qualname__}"
        members = {name: x for name, x in sorted(vars(cls).items()) if name not in BOOKKEEPING}
        return self._part(f"the class {cls.__qualname__}", (type(cls), cls.__bases__, members))

    def _function(self, function: types.FunctionType) -> list[str]:
        code, scope = function.__code__, function.__globals__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                cells[name] = cell.cell_contents
        state = function.__defaults__, function.__kwdefaults__, cells
        if self._library(scope.get("__name__")):
            name = f"{scope['__name__']}.{code.co_qualname}"
            if _importable(function) and self._library(function.__module__):
                return [function.__module__, function.__qualname__]
            if hasattr(function, "registry"):  # singledispatch, whose closure holds a cache
                return [name, self._digest(function.registry)]
            return [name, self._digest(state)]
        used = dict(self._global(scope, path) for path in global_names(code) if path[0] in scope)
        for name, value in used.items():
            if (id(scope), name) not in self._globals:
                self._globals.add((id(scope), name))
                self._part(f"the global {name}", value)
        self.parts["the version of Python"] = sys.implementation.cache_tag
        imported = [self._import(scope, *statement) for statement in imports(code)]
        attributes = dict(vars(function))
        return [self._part(f"the function {code.co_qualname}", (code, state, attributes, imported))]

    def _global(self, scope: dict[str, Any], path: list[str]) -> tuple[str, object]:
        """Return a global, or only the attribute that is used if it is a module of the user's."""
        name = path[0]
        value = scope[name]
        self._note(scope, name)
        for attribute in path[1:]:
            own = isinstance(value, types.ModuleType) and not library(value.__name__)
            if not (own and hasattr(value, attribute)):
                break
            self._note(vars(value), attribute)
            name = f"{name}.{attribute}"
            value = getattr(value, attribute)
        return name, value

    def _note(self, scope: dict[str, Any], name: str) -> None:
        module = scope.get("__name__", "__main__")
        imported = getattr(sys.modules.get(module), "__dict__", None) is scope
        if imported and module != "__main__" and name in scope and not library(module):
            self.variables[module, name] = scope[name]

    def _import(
        self, scope: dict[str, Any], name: str, wanted: tuple[str, ...], level: int
    ) -> object:
        if level == 0 and self._library(name):
            return name
        try:
            module = __import__(name, scope, None, wanted, level)
        except Exception:  # the function will meet it too, if it gets that far
            return None
        for each in wanted:
            self._note(vars(module), each)
        return [getattr(module, each, None) for each in wanted] or module

    def _contents(self, value: Any) -> object:  # noqa: ANN401 (whatever a user's code holds)
        """Return what decides the behavior of an object, without its caches."""
        pandas = sys.modules.get("pandas")
        numba = sys.modules.get("numba.core.dispatcher")
        if isinstance(value, types.CodeType):
            counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
            names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
            return value.co_code, value.co_exceptiontable, value.co_consts, counts, names
        if type(value) is np.ndarray or type(value) is np.memmap:
            data = value.tolist() if value.dtype.hasobject else value.tobytes()
            return str(value.dtype), value.shape, data
        if pandas and isinstance(value, pandas.DataFrame):
            return value.columns, value.index, [column for _, column in value.items()]
        if pandas and isinstance(value, pandas.Series | pandas.Index):
            labels = (value.name, value.index) if hasattr(value, "index") else list(value.names)
            order = value.dtype if isinstance(value.dtype, pandas.CategoricalDtype) else None
            return labels, str(value.dtype), order, value.to_numpy()
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset, value.fdel
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, staticmethod | classmethod) or is_lru_cache(value):
            return value.__wrapped__
        if numba and isinstance(value, numba.Dispatcher):
            return value.py_func, value.targetoptions.get("fastmath")
        if str(type(value).__module__).startswith("numba.") and hasattr(value, "__wrapped__"):
            return value.__wrapped__
        if isinstance(value, np.vectorize):
            return value.pyfunc, value.otypes, value.excluded, value.signature
        if isinstance(value, io.TextIOWrapper | io.BufferedWriter | io.BufferedReader):
            return str(getattr(value, "name", ""))
        if isinstance(value, LOCKS):
            return None
        return self._reduced(value)

    def _reduced(self, value: object) -> object:
        """Return the pieces from which `copy` would build the object again."""
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            pieces: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception as error:
            self._refuse(value, str(error))
            return None
        if isinstance(pieces, str):
            return self._library(getattr(value, "__module__", None)), pieces
        build, arguments, state, items, pairs = (*pieces, None, None, None)[:5]
        if type(state) is dict:
            state = {name: x for name, x in state.items() if not _is_cache(value, name)} or None
        return build, arguments, state, list(items or ()), list(pairs or ())

    def _refuse(self, value: object, reason: str) -> None:
        if self._strict:
            raise ParameterError(
                f"A store cannot tell whether {self._current} has changed, because of "
                f"{checks.show(value)}: {reason}. Make that object inside the function, or leave "
                "out store."
            ) from None


def _is_cache(owner: object, name: str) -> bool:
    if name == "_cache":  # where hetmacro's results keep what queries have computed
        return type(owner).__module__.startswith("hetmacro.")
    return isinstance(getattr(type(owner), str(name), None), functools.cached_property)


def _importable(value: type | types.FunctionType) -> bool:
    found: object = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value
