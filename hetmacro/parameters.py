"""Immutable, validated sets of parameters."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from inspect import Parameter
from numbers import Real
from typing import Any, NoReturn, Self, TypeVar, dataclass_transform

import numpy as np

from hetmacro import checks
from hetmacro.arrays import read_only
from hetmacro.errors import ParameterError

V = TypeVar("V")
P = TypeVar("P", bound="Parameters")
Fields = dict[str, dataclasses.Field[object]]


class FrozenError(ParameterError, dataclasses.FrozenInstanceError):
    """Something immutable was assigned to."""


class FrozenMap(Mapping[str, V]):
    """A dictionary that cannot be changed, and can be pickled."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class Immutable:
    """An object whose attributes are set once, by `_set`."""

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        message = f"{type(self).__name__} is immutable, so {name} cannot change."
        if hasattr(self, "replace"):
            message += f" Use .replace({name}=...) for a changed copy."
        raise FrozenError(message)

    __delattr__ = __setattr__


def attach(immutable: Immutable, /, **values: object) -> None:
    """Set attributes of an immutable object, for the code that builds it."""
    vars(immutable).update(values)


def freeze(name: str, value: object) -> Any:  # noqa: ANN401 (whatever a user gave)
    """Return an immutable copy of `value`, and refuse NaN anywhere in it."""
    if isinstance(value, Real) and value != value:
        checks.number(name, value)
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f" and np.isnan(value).any():
            checks.numbers(name, value)
        return value.item() if value.ndim == 0 else read_only(value)
    if isinstance(value, list | range) or type(value) is tuple:
        return tuple(freeze(f"{name}[{i}]", item) for i, item in enumerate(value))
    if isinstance(value, Mapping):
        return FrozenMap({key: freeze(f"{name}[{key!r}]", item) for key, item in value.items()})
    return value


def _comparable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.ravel().tolist())
    if isinstance(value, tuple):
        return tuple(map(_comparable, value))
    if isinstance(value, Mapping):
        return tuple((key, _comparable(item)) for key, item in value.items())
    return value


@dataclass_transform(
    kw_only_default=True, frozen_default=True, field_specifiers=(dataclasses.field,)
)
class Parameters(Immutable):
    """Base class that makes every annotated attribute a frozen, keyword-only parameter."""

    _fields: Fields
    __added__ = frozenset[str]()  # the parameters that came after a release

    def __init_subclass__(cls) -> None:
        annotations = dict(inspect.get_annotations(cls))
        inherited: Fields = {}
        for base in reversed(cls.__mro__[1:]):
            inherited |= vars(base).get("_fields", {})
        for name, value in list(vars(cls).items()):
            if name in inherited:  # dataclasses would ignore an override without an annotation
                annotations.setdefault(name, inherited[name].type)
            elif name in annotations and _is_method(getattr(super(cls, cls), name, None)):
                raise ParameterError(
                    f"{cls.__name__} declares a parameter {name!r}, which hides the method of "
                    "that name. Rename the parameter, or override the method with def."
                )
            if name in annotations and isinstance(value, list | dict | np.ndarray | FrozenMap):
                setattr(cls, name, _frozen_default(name, value))
        cls.__annotations__ = annotations
        for name in ("__setattr__", "__delattr__"):
            if name in vars(cls):
                delattr(cls, name)
        cls.__doc__ = cls.__doc__ or f"A subclass of {cls.__mro__[1].__name__}."
        dataclasses.dataclass(frozen=True, kw_only=True, init=False, eq=False, repr=False)(cls)
        del cls.__setattr__, cls.__delattr__  # the inherited ones name the remedy
        cls._fields = {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
        cls.__signature__ = _signature(cls._fields)  # type: ignore[attr-defined]

    def __init__(self, *args: object, **kwargs: object) -> None:
        owner = type(self).__name__
        positional = [name for name, field in self._fields.items() if not field.kw_only]
        if len(args) > len(positional) or kwargs.keys() & set(positional[: len(args)]):
            raise ParameterError(
                f"{owner} takes {len(positional)} parameters by position, each once, and was "
                f"given {checks.show(args)}. Give the others by name."
            )
        for name in kwargs.keys() - self._fields.keys():
            if isinstance(getattr(type(self), name, None), Real):
                raise ParameterError(
                    f"{owner}.{name} has no annotation, so it is a constant. "
                    f"Write '{name}: float = ...' in the class to make it a parameter."
                )
        checks.known_names(owner, kwargs, self._fields)
        given = dict(zip(positional, args, strict=False)) | kwargs
        for name, field in self._fields.items():
            value = given[name] if name in given else _default(field)
            if value is Parameter.empty:
                raise ParameterError(f"{owner} needs a value for {name}.")
            if field.type in (float, "float"):
                value = checks.number(name, value)
            elif field.type in (bool, "bool"):
                checks.instance(name, value, bool, np.bool_)
            self.__dict__[name] = freeze(name, value)
        for base in reversed(type(self).__mro__):
            if "validate" in vars(base):
                vars(base)["validate"](self)

    def validate(self) -> None:
        """Raise `ParameterError` if the parameters are invalid.

        Every class's own version runs at construction, parents first.
        """

    def replace(self, **changes: object) -> Self:
        """Return a copy with some parameters changed, validated afresh."""
        return type(self)(**(self._values() | changes))

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def _parts(self) -> dict[str, object]:
        """Return what a dotted name can point to. `_changed` takes changes to these."""
        return self._values()

    def _changed(self, **parts: object) -> Self:
        return self.replace(**parts)

    def _words(self) -> dict[str, tuple[tuple[str | int, ...], object]]:
        """Return each part by the word that names it, with the steps that lead to it."""
        return {name: ((name,), value) for name, value in self._parts().items()}

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (type(self), stored_values(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Parameters) or type(other) is not type(self):
            return NotImplemented
        return bool(_comparable(self._values()) == _comparable(values_of(other)))

    def __hash__(self) -> int:
        return hash((type(self), _comparable(self._values())))

    def __repr__(self) -> str:
        shown = (
            f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for name, value in stored_values(self).items()
            if value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_method(attribute: object) -> bool:
    """Say whether instances need it. They do not need a class method, which only builds one."""
    return callable(attribute) and not inspect.ismethod(attribute)


def values_of(parameters: Parameters) -> dict[str, Any]:
    """Return the value of each parameter, by name."""
    return parameters._values()  # noqa: SLF001


def stored_values(parameters: Parameters) -> dict[str, Any]:
    """Return the parameters that files and pickles hold.

    Those that were added after a release are left out while they are at their default. So the
    digests in the stores of sweeps stay as they were, and so do the files of models that do not
    use them.
    """
    values = values_of(parameters)
    for name in parameters.__added__:
        default = fields_of(parameters)[name].default
        if default is None:
            unused = values[name] is None
        else:
            unused = not _is_users(parameters, name) and bool(np.all(values[name] == default))
        if unused:
            del values[name]
    return values


def _is_users(parameters: Parameters, name: str) -> bool:
    """Say whether a user's subclass gives a name a meaning of its own."""
    own = (cls for cls in type(parameters).__mro__ if not cls.__module__.startswith("hetmacro."))
    return any(name in vars(cls) or name in inspect.get_annotations(cls) for cls in own)


def added(parameters: Parameters, name: str) -> Any:  # noqa: ANN401
    """Return a parameter that came after a release, or its default if a subclass uses the name."""
    if not _is_users(parameters, name):
        return getattr(parameters, name)
    owner = next(cls for cls in type(parameters).__mro__ if name in vars(cls).get("__added__", ()))
    return fields_of(owner)[name].default


def fields_of(cls: type[Parameters] | Parameters) -> Fields:
    """Return the declaration of each parameter of a class or of its instance, by name."""
    return cls._fields


def parts_of(parameters: Parameters) -> dict[str, object]:
    """Return what a dotted name can point to. `with_parts` takes changes to these."""
    return parameters._parts()  # noqa: SLF001


def with_parts(parameters: P, parts: Mapping[str, object]) -> P:
    """Return a copy with some of its parts changed, validated afresh."""
    return parameters._changed(**parts)  # noqa: SLF001


def words_of(parameters: Parameters) -> dict[str, tuple[tuple[str | int, ...], object]]:
    """Return each part by the word that names it, with the steps that lead to it."""
    return parameters._words()  # noqa: SLF001


# The stores of sweeps hold digests of the names of the next two functions, so keep them.
def _rebuild(cls: type[Parameters], values: dict[str, object]) -> Parameters:
    return cls(**values)


def _frozen_default(name: str, value: object) -> object:
    frozen = freeze(name, value)
    return dataclasses.field(default_factory=lambda: frozen)


def _default(field: dataclasses.Field[object]) -> object:
    # A class that was sent to another process holds copies of MISSING, so `is` would not find it.
    if callable(field.default_factory):
        return field.default_factory()
    missing = isinstance(field.default, type(dataclasses.MISSING))
    return Parameter.empty if missing else field.default


def _signature(fields: Fields) -> inspect.Signature:
    parameters = []
    for field in sorted(fields.values(), key=lambda field: bool(field.kw_only)):
        kind = Parameter.KEYWORD_ONLY if field.kw_only else Parameter.POSITIONAL_OR_KEYWORD
        parameters.append(Parameter(field.name, kind, default=_default(field)))
    return inspect.Signature(parameters)
