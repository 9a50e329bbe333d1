"""The container: groups of labeled arrays, each with a JSON record, under one checksum."""

import hashlib
import io
import json
import math
import os
import posixpath
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmacro.arrays import Array
from hetmacro.errors import FileError

VERSION = 2
# A file whose records hold none of these is written as version 1.
SINCE_2 = (
    '"class": "ARMA"',
    '"class": "ByState"',
    '"class": "Choice"',
    '"class": "ConsumptionFloor"',
    '"class": "GHH"',
    '"class": "Illiquid"',
    '"class": "LifeCycleWorker"',
    '"class": "Portfolio"',
    '"class": "Separable"',
    '"class": "Stock"',
    '"kind": "beliefs in a market"',
    '"kind": "determinacy"',
    '"kind": "linear economy"',
    '"kind": "posterior draws"',
    '"kind": "smoothed series"',
    '"kind": "social welfare"',
    '"consumption tax":',
    '"consumption_tax":',
    '"debt_rule":',
    '"newborns":',
    '"own_ages": true',
    '"pay_curve":',
    '"pension": "balanced"',
    '"wedge":',
    '"elasticity_of_substitution":',
)
MOST_BYTES = 8 * 10**9  # of all arrays, uncompressed
MOST_ENTRIES = 100_000  # groups and variables
COMPRESSED = range(2048, 64 * 10**6)  # bytes: smaller arrays gain nothing, larger ones take long
FILTERS = {1, 2, 3}  # deflate, shuffle and Fletcher: HDF5 would look for any other in a plugin

Hdf5 = Any  # an object of h5py, which has no types
Json = Any  # plain values, lists and dicts. What a file gives is checked where it is used


class Damaged(Exception):
    """What a file holds is not what `save` writes."""


def require(condition: object, problem: str) -> None:
    """Refuse a file for which the condition fails."""
    if not condition:
        raise Damaged(problem)


class Axis(NamedTuple):
    """A dimension of a group's variables."""

    length: int
    labels: Array | None

    def agrees_with(self, other: "Axis") -> bool:
        """Say whether the two can go by one name."""
        if self.labels is None or other.labels is None:
            return self.length == other.length
        return np.array_equal(self.labels, other.labels)


@dataclass
class Group:
    """One object: a record of plain values, and arrays with named axes."""

    path: str
    record: dict[str, Json] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)

    def put(self, name: str, axes: str, values: ArrayLike, note: str = "") -> None:
        """Add a variable. Text is only for other programs: `load` takes names from the record."""
        array = np.asarray(values)
        if array.dtype.kind in "UO":
            if array.size == 0:  # xarray would turn it into numbers
                return
            texts = [_printable(str(item)) for item in array.ravel().tolist()]
            array = np.array(texts, object).reshape(array.shape)
        elif array.dtype == bool:
            array = array.astype(np.int8)
        self.arrays[name], self.axes[name], self.notes[name] = array, (*axes.split(),), note

    def free(self, wanted: object, taken: Iterable[str] = ()) -> str:
        """Return an unused variable name that NetCDF allows, as close as may be to a user's."""
        name = re.sub(r"\W+", "_", str(wanted), flags=re.ASCII).strip("_")[:100] or "column"
        name = name if name[0].isalpha() else f"x{name}"
        used = {*self.arrays, *taken}
        return next(x for i in range(len(used) + 1) if (x := name + f"_{i}" * (i > 0)) not in used)

    def own_axes(self) -> dict[str, Axis]:
        """Return the axes of the variables, by name."""
        return {
            axis: Axis(length, self.arrays.get(axis))
            for name, array in self.arrays.items()
            for axis, length in zip(self.axes[name], array.shape, strict=True)
        }

    def rename(self, old: str, new: str) -> None:
        """Rename an axis, a variable or both. `read` gives the variable its old name again."""
        for name, axes in self.axes.items():
            self.axes[name] = tuple(new if axis == old else axis for axis in axes)
        if old in self.arrays:
            self.arrays[new] = self.arrays.pop(old)
            self.axes[new] = self.axes.pop(old)
            self.notes[new] = self.notes.pop(old)
            self.record.setdefault("renamed", {})[new] = old

    def put_columns(
        self, columns: Mapping[str, Array], axes: str, taken: Iterable[str] = ()
    ) -> Json:
        """Add numeric variables with users' names, and return the entry that finds them again."""
        entries = []
        for name, values in columns.items():
            variable = self.free(name, [*axes.split(), *taken])
            self.put(variable, axes, values, name)
            entries.append({"name": name, "variable": variable, "bool": bool(values.dtype == bool)})
        return entries

    def columns(self, entries: Json, *shape: int | None) -> dict[str, Array]:
        """Return the variables that `put_columns` added."""
        found = {}
        for entry in entries:
            values = self.raw(entry["variable"], *shape)
            require(isinstance(entry["name"], str), "a column has no name")
            found[entry["name"]] = values.astype(bool) if entry["bool"] else values
        return found

    def where(self, name: str) -> str:
        """Return the full name of a variable or a subgroup."""
        return f"{self.path.rstrip('/')}/{name}"

    def raw(self, name: str, *shape: int | None) -> Array:
        """Return a variable, which must have this shape. None stands for any length."""
        require(name in self.arrays, f"{self.where(name)} is missing")
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        require(fits, f"{self.where(name)} has shape {array.shape} in place of {shape}")
        return array

    def numbers(self, name: str, *shape: int | None, least: float = -np.inf) -> Array:
        """Return a variable as finite floats, in the form that kernels take."""
        array = np.array(self.raw(name, *shape), float, order="C")
        usable = array.size and np.isfinite(array).all() and array.min() >= least
        require(usable, f"{self.where(name)} is empty, not finite or out of range")
        return array

    def grid(self, name: str, *shape: int | None) -> Array:
        """Return a variable that rises along its last axis."""
        array = self.numbers(name, *shape)
        rising = array.shape[-1] >= 5 and np.diff(array).min() > 0
        require(rising, f"{self.where(name)} is not a rising grid")
        return array

    def offsets(self, name: str) -> Array:
        """Return a grid of distances from the borrowing limit."""
        array = self.grid(name, None)
        require(array[0] == 0, f"{self.where(name)} does not start at zero")
        return array

    def indices(self, name: str, count: float | Array, *shape: int | None) -> Array:
        """Return a variable of whole numbers from 0 to below `count`."""
        array = self.raw(name, *shape)
        valid = array.dtype.kind in "iu" and array.size and ((array >= 0) & (array < count)).all()
        require(valid, f"{self.where(name)} holds an index that is out of range")
        return np.array(array, np.int64, order="C")


def _printable(text: str) -> str:
    return text.replace("\0", " ").encode("utf-8", "replace").decode()


def _checksum(groups: Iterable[Group]) -> str:
    digest = hashlib.sha256()
    for group in sorted(groups, key=lambda group: group.path):
        digest.update(f"{group.path}\n{json.dumps(group.record)}\n".encode())
        for name, array in sorted(group.arrays.items()):
            if array.dtype.kind in "iuf":
                little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
                digest.update(f"{name} {little.dtype.str} {list(array.shape)}\n".encode())
                digest.update(little.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def require_size(path: Path, size: int, entries: int = 0) -> None:
    """Refuse more bytes or variables than a file may hold."""
    if size > MOST_BYTES or entries > MOST_ENTRIES:
        raise FileError(
            f"{path}: the result takes at least {size / 1e9:.3g} GB in {max(entries, 1)} groups "
            f"and variables, but a file may hold {MOST_BYTES / 1e9:.3g} GB in {MOST_ENTRIES}. Save "
            "less: fewer columns, periods or grid points."
        )


def _set_axes_apart(groups: list[Group]) -> None:
    """Rename what clashes with an axis of a group above, which in NetCDF holds for all below it."""
    axes_by_path: dict[str, dict[str, Axis]] = {}
    for group in sorted(groups, key=lambda group: group.path):
        above = {} if group.path == "/" else axes_by_path[posixpath.dirname(group.path)]
        own = group.own_axes()
        for name, axis in above.items():
            clashes = not own[name].agrees_with(axis) if name in own else name in group.arrays
            if clashes:
                group.rename(name, group.free(name, [*above, *group.own_axes()]))
        labeled = {name: axis for name, axis in above.items() if axis.labels is not None}
        axes_by_path[group.path] = above | group.own_axes() | labeled


def _image(groups: list[Group], header: dict[str, Json]) -> io.BytesIO:
    """Build the file in memory, since HDF5 does not recover well from a full disk."""
    import xarray as xr

    image = io.BytesIO()
    for group in sorted(groups, key=lambda group: group.path):
        root, variables, encoding = group.path == "/", {}, {}
        for name, array in group.arrays.items():
            note = {"long_name": _printable(group.notes[name])} if group.notes[name] else {}
            variables[name] = group.axes[name], array, note
            if array.dtype != object:
                packing = {"zlib": True, "complevel": 1, "shuffle": True}
                packed = array.nbytes in COMPRESSED
                encoding[name] = {"_FillValue": None, **(packing if packed else {})}
        attributes = (header if root else {}) | {
            "record": json.dumps(group.record, allow_nan=False)
        }
        # Bytes become plain character attributes, which HDF5 keeps under checksums of its own.
        attributes = {
            k: np.bytes_(v.encode()) if isinstance(v, str) else v for k, v in attributes.items()
        }
        dataset: Any = xr.Dataset(variables, attrs=attributes)
        place = None if root else group.path
        dataset.to_netcdf(image, "w" if root else "a", None, place, "h5netcdf", encoding)
    return image


def _version(groups: list[Group]) -> int:
    """Return the oldest format that holds these groups."""
    records = json.dumps([group.record for group in groups])
    return 2 if any(text in records for text in SINCE_2) else 1


def write(path: Path, groups: list[Group], header: dict[str, Json]) -> None:
    """Write a file whole, or leave everything as it was."""
    arrays = [array for group in groups for array in group.arrays.values()]
    require_size(path, sum(array.nbytes for array in arrays), len(arrays) + len(groups))
    _set_axes_apart(groups)
    known = {"format": "hetmacro", "format_version": np.int32(_version(groups))}
    image = _image(groups, known | header | {"checksum": _checksum(groups)})
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"{path} is a folder or a device. Give the name of a file.")
        if target.exists() and _is_read_only(target):
            raise FileError(f"{path} is read-only. Give another name, or make the file writable.")
        try:
            with temporary.open("xb") as file:
                file.write(image.getbuffer())
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(
            f"{path} cannot be written: {error.strerror or error}. Choose a folder that exists, "
            "can be written to and has room."
        ) from None


def _is_read_only(path: Path) -> bool:
    """Renaming onto a file ignores its permissions, and so does `os.access` for root."""
    return not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)


def _text(value: object) -> object:
    return value.decode() if isinstance(value, bytes) else value


def _entries(file: Hdf5) -> Iterator[tuple[str, Hdf5]]:
    """Yield every group and numeric variable, without following anything out of the file."""
    import h5py

    waiting = [("/", file)]
    while waiting:
        path, group = waiting.pop()
        yield path, group
        for name in group:
            place = f"{path.rstrip('/')}/{name}"
            require(isinstance(group.get(name, getlink=True), h5py.HardLink), f"{place} is a link")
            entry = group[name]
            if isinstance(entry, h5py.Group):
                require(place.count("/") < 200, "its groups are nested too deeply")
                waiting.append((place, entry))
            elif entry.dtype.kind in "iuf" and not _bare_axis(entry):
                layout = entry.id.get_create_plist()
                filters = {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}
                require(not (entry.is_virtual or entry.external), f"{place} lies in another file")
                require(filters <= FILTERS, f"{place} needs a compression plugin")
                yield place, entry


def _bare_axis(entry: Hdf5) -> bool:
    """Say whether this is NetCDF's placeholder for a dimension that has no labels."""
    return str(_text(entry.attrs.get("NAME", ""))).startswith("This is a netCDF dimension but")


def _require_ours(path: Path, attributes: Hdf5) -> None:
    name = _text(attributes["format"]) if "format" in attributes else None
    if not isinstance(name, str) or name != "hetmacro":
        raise FileError(f"{path} was not written by hm.save. Try xarray.open_dataset on it.")
    version = np.asarray(attributes["format_version"]).item()
    require(isinstance(version, int) and version >= 1, f"its format_version is {version!r}")
    if version > VERSION:
        raise FileError(
            f"{path} has format version {version}, which is newer than this hetmacro reads "
            f"({VERSION}). Upgrade hetmacro."
        )


def read(path: Path) -> dict[str, Group]:
    """Return a file's groups by path, once its size and its checksum have been checked."""
    import h5py

    try:
        if path.exists() and not path.is_file():
            raise FileError(f"{path} is a folder or a device. Give the name of a file.")
        # An empty file may be a store in the making, whose locks opening it would drop.
        source = path.open("rb") if path.stat().st_size else io.BytesIO()
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    with source:
        if source.read(8) != b"\x89HDF\r\n\x1a\n":
            raise FileError(
                f"{path} is empty, cut short or not a NetCDF-4 file, so hm.load cannot open it. "
                "Give a file that hm.save wrote. To read a sweep's store, run that sweep again."
            )
        with h5py.File(source, "r") as file:
            _require_ours(path, file.attrs)
            entries, size = [], 0
            for place, entry in _entries(file):
                entries.append((place, entry))
                if isinstance(entry, h5py.Dataset):
                    cells = max(math.prod(entry.shape), math.prod(entry.chunks or ()))
                    size += cells * entry.dtype.itemsize
                require_size(path, size, len(entries))
            groups = {}
            for place, entry in entries:
                if isinstance(entry, h5py.Group):
                    groups[place] = Group(place, json.loads(str(_text(entry.attrs["record"]))))
                else:
                    parent, _, name = place.rpartition("/")
                    groups[parent or "/"].arrays[name] = np.asarray(entry[()])
            intact = _checksum(groups.values()) == _text(file.attrs["checksum"])
    require(intact, "its contents do not match their checksum")
    for group in groups.values():
        for new, old in group.record.pop("renamed", {}).items():
            if new in group.arrays:  # text is not read
                group.arrays[old] = group.arrays.pop(new)
    return groups
