"""Results as groups that refer to one another, with each object stored once."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.storage import tree
from hetmacro.storage.hooks import Tables
from hetmacro.storage.netcdf import Group, require


class Kind(NamedTuple):
    """How objects of one sort are recognized, written and read."""

    matches: Callable[[Any], bool]
    write: Callable[["Writer", Group, Any], None]
    read: Callable[["Reader", Group], Any]

    @classmethod
    def of(cls, own: type, write: Any, read: Any) -> "Kind":
        """Return the kind of a class and its subclasses."""
        return cls(lambda value: isinstance(value, own), write, read)


class Writer:
    """Turns objects into groups."""

    def __init__(self, kinds: Mapping[str, Kind], path: Path) -> None:
        self.kinds, self.path, self.groups = kinds, path, list[Group]()
        self._seen: dict[
            int, tuple[Any, str]
        ] = {}  # holds each object, so that its id stays its own

    def kind(self, value: Any) -> str | None:
        """Return the name of a value's kind, if it has one."""
        return next((name for name, kind in self.kinds.items() if kind.matches(value)), None)

    def group(self, path: str, kind: str) -> Group:
        """Start a group."""
        self.groups.append(Group(path, {"kind": kind}))
        return self.groups[-1]

    def note(self, value: Any, path: str) -> None:
        """Remember the group that holds an object."""
        self._seen.setdefault(id(value), (value, path))

    def find(self, value: Any) -> str | None:
        """Return the group that holds an object, if one does."""
        return self._seen.get(id(value), (None, None))[1]

    def put(self, value: Any, path: str) -> str:
        """Store an object at `path` unless it is stored already, and return where it is."""
        if (known := self.find(value)) is not None:
            return known
        kind = self.kind(value)
        assert kind is not None
        self.note(value, path)
        self.kinds[kind].write(self, self.group(path, kind), value)
        return path

    def hooks(self, group: Group, periods: list[Period], moving: dict[str, Array]) -> None:
        """Store the hooks of an agent that has code of the user's."""
        if tree.is_foreign(periods[0].agent):
            periods[0].witness.check()
            Tables.of(periods, moving).write(self.group(group.where("hooks"), "hooks"))


class Reader:
    """Turns groups into objects."""

    def __init__(
        self, kinds: Mapping[str, Kind], groups: dict[str, Group], given: Mapping[str, Any]
    ) -> None:
        self.kinds, self.groups, self.given = kinds, groups, given
        self._made: dict[str, Any] = {}

    def get(self, path: str, *classes: type) -> Any:
        """Return the object in a group, which must be of one of these classes if any are given."""
        if path not in self._made:
            self._made[path] = None
            kind = self.groups[path].record["kind"]
            require(kind in self.kinds, f"{kind!r} is not a kind of result in this hetmacro")
            self._made[path] = self.kinds[kind].read(self, self.groups[path])
        value = self._made[path]
        require(value is not None, f"{path} refers to itself")
        require(isinstance(value, classes or object), f"{path} is of the wrong kind")
        return value

    def value(self, group: Group, name: str, *classes: type) -> Any:
        """Return an entry of a group's record."""
        value = tree.decode(group.record[name], self.given)
        require(isinstance(value, classes or object), f"{group.where(name)} is of the wrong kind")
        return value

    def hooks(self, group: Group, agent: Any) -> Tables | None:
        """Give an agent the tables of its hooks, if it needs them."""
        if not tree.is_foreign(agent):
            return None
        tables = Tables.read(self.groups[group.where("hooks")])
        tables.attach(agent)
        return tables


def restored(cls: Any, **attributes: Any) -> Any:
    """Return an object with these attributes, without the solving that its constructor does."""
    made = object.__new__(cls)
    vars(made).update(attributes)
    return made
