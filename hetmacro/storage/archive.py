"""Records as groups that refer to one another, with each record stored once."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from hetmacro.agents.choice import CHOICE_HOOKS
from hetmacro.arrays import Array
from hetmacro.display import Result, record_of
from hetmacro.engine.period import Period
from hetmacro.engine.solved import SolvedTypes
from hetmacro.parameters import Parameters, attach
from hetmacro.storage import tree
from hetmacro.storage.choices import UTILITY, HookTable, tables_of
from hetmacro.storage.hooks import HookTables
from hetmacro.storage.missing import CHOICE_TABLES, is_stand_in
from hetmacro.storage.netcdf import Group, require

R = TypeVar("R")


def _as_it_is(record: object) -> object:
    return record


class Kind(NamedTuple, Generic[R]):
    """How records of one sort are recognized, written, read, and shown to users."""

    matches: Callable[[object], bool]
    write: Callable[["Writer", Group, R], None]
    read: Callable[["Reader", Group], R]
    view: Callable[[R], object] = _as_it_is


def instance_of(cls: type) -> Callable[[object], bool]:
    """Return what recognizes a class and its subclasses."""
    return lambda value: isinstance(value, cls)


Kinds = Mapping[str, Kind[Any]]  # by the name that files give them


def _record(value: object) -> object:
    """Return the record of a result. That of a lone agent's solution is its one type's."""
    record = record_of(value) if isinstance(value, Result) else value
    if isinstance(record, SolvedTypes) and record.population is None:
        return record.types[0]
    return record


class Writer:
    """Turns results and records into groups."""

    def __init__(self, kinds: Kinds, path: Path) -> None:
        self.kinds = kinds
        self.path = path
        self.groups: list[Group] = []
        self._paths: dict[int, str] = {}
        self._stored: list[object] = []  # so that the id of each stays its own

    def kind(self, value: object) -> str | None:
        """Return the name of a value's kind, if it has one."""
        record = _record(value)
        return next((name for name, kind in self.kinds.items() if kind.matches(record)), None)

    def group(self, path: str, kind: str) -> Group:
        """Start a group."""
        self.groups.append(Group(path, {"kind": kind}))
        return self.groups[-1]

    def note(self, record: object, path: str) -> None:
        """Remember the group that holds a record."""
        self._stored.append(record)
        self._paths.setdefault(id(record), path)

    def find(self, record: object) -> str | None:
        """Return the group that holds a record, if one does."""
        return self._paths.get(id(record))

    def put(self, value: object, path: str) -> str:
        """Store a value at `path` unless it is stored already, and return where it is."""
        record = _record(value)
        if (known := self.find(record)) is not None:
            return known
        kind = self.kind(record)
        assert kind is not None
        self.note(record, path)
        self.kinds[kind].write(self, self.group(path, kind), record)
        return path

    def hooks(
        self, group: Group, agent: Parameters, periods: list[Period], moving: dict[str, Array]
    ) -> None:
        """Store the hooks of an agent that has code of the user's."""
        if tree.is_foreign(agent):
            periods[0].probe.check()
            HookTables.of(agent, periods, moving).write(self.group(group.where("hooks"), "hooks"))
            own = (
                vars(agent).get(CHOICE_TABLES) if is_stand_in(agent) else tables_of(agent, periods)
            )
            for table in own or []:
                table.write(self.group(group.where(table.hook), "hook"))


class Reader:
    """Turns groups into records and results."""

    def __init__(self, kinds: Kinds, groups: dict[str, Group], given: Mapping[str, object]) -> None:
        self.kinds = kinds
        self.groups = groups
        self.given = given
        self._made: dict[str, object] = {}

    def _kind(self, path: str) -> Kind[Any]:
        name = self.groups[path].record["kind"]
        require(name in self.kinds, f"{name!r} is not a kind of result in this hetmacro")
        return self.kinds[name]

    def get(self, path: str, *classes: type[R]) -> R:
        """Return the record in a group, which must be of one of these classes."""
        if path not in self._made:
            self._made[path] = None
            self._made[path] = self._kind(path).read(self, self.groups[path])
        record = self._made[path]
        require(record is not None, f"{path} refers to itself")
        require(isinstance(record, classes), f"{path} is of the wrong kind")
        assert isinstance(record, classes)
        return record

    def result(self, path: str) -> object:
        """Return what users know the record in a group as."""
        return self._kind(path).view(self.get(path, object))

    def value(self, group: Group, name: str, *classes: type) -> Any:  # noqa: ANN401
        """Return an entry of a group's record, which must be of one of any `classes` given."""
        value = tree.decode(group.record[name], self.given)
        require(isinstance(value, classes or object), f"{group.where(name)} is of the wrong kind")
        return value

    def hooks(self, group: Group, agent: Parameters) -> None:
        """Give an agent the tables of its hooks, if it needs them."""
        if tree.is_foreign(agent):
            HookTables.read(self.groups[group.where("hooks")]).give_to(agent)
            paths = (group.where(hook) for hook in (UTILITY, *CHOICE_HOOKS))
            own = [HookTable.read(self.groups[path]) for path in paths if path in self.groups]
            if is_stand_in(agent):
                attach(agent, **{CHOICE_TABLES: own})
            else:
                for table in own:
                    table.require_given_by(agent)
