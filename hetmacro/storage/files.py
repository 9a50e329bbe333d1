"""Saving and loading."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hetmacro import checks
from hetmacro.errors import FileError, ParameterError
from hetmacro.storage import (
    beliefs,
    cross_sections,
    forecasts,
    frames,
    households,
    market_runs,
    netcdf,
    paths,
    results,
    runs,
    time_series,
)
from hetmacro.storage.archive import Reader, Writer
from hetmacro.storage.missing import MissingCodeError
from hetmacro.storage.tree import Mismatch, supplied
from hetmacro.version import __version__

# A subclass comes before its parent. The names are part of the format.
KINDS = {
    **households.KINDS,
    **cross_sections.KINDS,
    **forecasts.KINDS,
    **runs.KINDS,
    **beliefs.KINDS,
    **market_runs.KINDS,
    **paths.KINDS,
    **results.KINDS,
    **time_series.KINDS,
    **frames.KINDS,
}


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise ParameterError(
            f"path is {checks.show(path)}, but must be the name of a file, as in "
            "hm.save(result, 'result.nc') and hm.load('result.nc')."
        )
    return Path(os.path.expanduser(path))


@checks.keywords
def save(result: object, path: str | os.PathLike[str]) -> None:
    """Write a result to a NetCDF file, with its parameters and its seed.

    The file is replaced in one step, so a failure leaves any older one as it was.

    Parameters
    ----------
    result : object
        A solution, distribution, panel, equilibrium, run, set of samples or of Jacobians,
        transition, welfare comparison, estimate, linear economy or anything that follows from one;
        or a pandas DataFrame or Series.
    path : str or Path

    Raises
    ------
    FileError
        If the file is read-only or cannot be written, or its arrays would exceed 8 GB.
    """
    writer = Writer(KINDS, _path(path))
    if (kind := writer.kind(result)) is None:
        raise ParameterError(
            f"result is {checks.show(result)}, which cannot be saved. Give what solve(), "
            "simulate(), distribution(), transition() or estimate() returns, or a DataFrame."
        )
    writer.put(result, "/")
    header = {"kind": kind, "hetmacro_version": __version__}
    seeds = [group.record["seed"] for group in writer.groups if "seed" in group.record]
    if seeds:
        header["seed"] = str(seeds[0])
    netcdf.write(writer.path, writer.groups, header)


@checks.keywords
def load(
    path: str | os.PathLike[str], *, classes: Iterable[object] | Mapping[str, object] = ()
) -> Any:  # noqa: ANN401
    """Read a result that `save` wrote, or the store of a sweep, without solving anything again.

    Nothing is unpickled, and nothing that the file names is imported or run.

    Parameters
    ----------
    path : str or Path
    classes : list or dict, optional
        Your own subclasses and functions that the result was made with. They are checked against
        what they gave then. Without them the result opens as data, and whatever needs their code
        raises `ParameterError`. A dict gives them by the name of the class, the function or the
        parameter that held it.

    Returns
    -------
    object
        A result of the class that was saved. For a store, the DataFrame of its points.

    Raises
    ------
    FileError
        If the file is missing, damaged, foreign, too large or of a newer format, or if one of
        `classes` has changed since it was saved.
    """
    from hetmacro.sweeps import store  # it loads SQLite, which `import hetmacro` has no use for

    file, given = _path(path), supplied(classes)
    if store.is_database(file):
        return store.read_table(file)
    try:
        return Reader(KINDS, netcdf.read(file), given).result("/")
    except (FileError, Warning):
        raise
    except Mismatch as error:
        raise FileError(
            f"{file} was made with other code than that in classes: then, {error}. Pass the "
            "version that it was made with, or leave it out to open the result as data."
        ) from error
    except MissingCodeError as error:
        raise FileError(f"{file} cannot be opened yet. {error}") from None
    except MemoryError:
        raise FileError(f"{file} does not fit in memory. Open it on a larger machine.") from None
    except Exception as error:  # whatever is wrong in a file, the user must learn which file
        absent = isinstance(error, KeyError) and " " not in str(error)
        detail = f"{error} is missing" if absent else str(error).rstrip(".")
        raise FileError(
            f"{file} is damaged, cut short or edited: {detail}. Restore it from a copy, or solve "
            "and save again."
        ) from error
