"""A market's path over time, and its second moments, as data."""

from collections.abc import Mapping
from dataclasses import dataclass

from hetmacro.arrays import Array
from hetmacro.engine.path import PopulationPath
from hetmacro.errors import ConvergenceError


class UnfadedError(ConvergenceError):
    """A path is not yet back at rest at its horizon."""


@dataclass(frozen=True, eq=False)
class PathRecord:
    """Each variable by date from 0, in levels or as deviations from the steady state."""

    variables: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class TransitionRecord:
    """Each variable by date from 0, in levels, and the households along the way."""

    variables: Mapping[str, Array]
    households: PopulationPath


@dataclass(frozen=True, eq=False)
class MomentsRecord:
    """Statistics by name, each with an entry for each of the `variables`."""

    variables: list[str]
    statistics: Mapping[str, Array]
