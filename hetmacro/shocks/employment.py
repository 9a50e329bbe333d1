"""Employment risk that moves with the aggregate state."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ParameterError
from hetmacro.labels import aligned
from hetmacro.parameters import Parameters
from hetmacro.shocks.markov import MarkovChain, columns_of


class Employment(Parameters):
    """Moves in and out of work that keep unemployment at exactly each aggregate state's rate.

    The chance of losing a job follows from ``u' = u * stay + (1 - u) * lose``.

    Parameters
    ----------
    unemployment : array_like
        The rate in each aggregate state. A single rate holds in all of them.
    stay_unemployed : array_like
        ``stay_unemployed[i, j]`` is the chance of staying unemployed as the aggregate state
        moves from i to j.
    names : list of str, optional
        Names of the aggregate states. A market matches them with its own; without names it
        matches by order. Dicts, Series and DataFrames are read by label.
    """

    unemployment: Any
    stay_unemployed: Any
    names: Any = None

    def validate(self) -> None:
        """Check the parameters, and store them as read-only arrays."""
        given = {"unemployment": self.unemployment, "stay_unemployed": self.stay_unemployed}
        parts, state_names = aligned(given, self.names, square="stay_unemployed")
        if isinstance(self.stay_unemployed, Mapping):  # whose rows may be dicts too
            rows = ({"stay_unemployed": row} for row in parts["stay_unemployed"])
            parts["stay_unemployed"] = [
                aligned(row, state_names).parts["stay_unemployed"] for row in rows
            ]
        self._set(**parts, names=state_names)
        rates = checks.vector("unemployment", _listed(self.unemployment), at_least=0, below=1)
        stay = np.atleast_2d(checks.numbers("stay_unemployed", self.stay_unemployed))
        if stay.shape != (rates.size, rates.size):
            raise ParameterError(
                f"stay_unemployed has shape {stay.shape}, but must have shape "
                f"{(rates.size, rates.size)}: one entry for each move of the aggregate state."
            )
        self._set(unemployment=read_only(rates), stay_unemployed=read_only(stay))
        if self.names is not None:
            self._set(names=checks.labels("names", self.names, rates.size))
        names = self.names or range(rates.size)
        for event, chance in (("staying unemployed", stay), ("losing a job", self._lose)):
            impossible = np.argwhere((chance < -1e-12) | (chance > 1 + 1e-12))
            if impossible.size:
                i, j = impossible[0]
                raise ParameterError(
                    f"unemployment {rates.tolist()} and these spells imply that the probability "
                    f"of {event} is {chance[i, j]:.4g} when the aggregate state moves from "
                    f"{names[i]!r} to {names[j]!r}. Change the spells, move from_spells's "
                    "rising (1.25) and falling (0.75) toward 1, or bring the rates closer together."
                )

    @property
    def _lose(self) -> Array:
        today = self.unemployment[:, None]
        return (self.unemployment - today * self.stay_unemployed) / (1 - today)

    def _parts(self) -> dict[str, object]:
        """Return the two chances that describe the process, if there is no aggregate risk."""
        if self.unemployment.size > 1:
            return {}
        return {"job_finding": 1 - self.stay_unemployed.item(), "job_loss": self._lose.item()}

    def _changed(self, **parts: object) -> "Employment":
        given = self._parts() | parts
        finding = checks.number("job_finding", given["job_finding"], above=0, at_most=1)
        loss = checks.number("job_loss", given["job_loss"], at_least=0, at_most=1)
        return self.replace(unemployment=loss / (loss + finding), stay_unemployed=1 - finding)

    @cached_property
    def transition(self) -> Array:
        """Chances indexed by aggregate state today and tomorrow, then status today and tomorrow.

        Status 0 is unemployed and 1 is employed.
        """
        unemployed = np.stack([self.stay_unemployed, self._lose], axis=-1).clip(0, 1)
        return read_only(np.stack([unemployed, 1 - unemployed], axis=-1))

    @classmethod
    @checks.keywords
    def from_spells(
        cls,
        *,
        unemployment: ArrayLike | Mapping[str, float],
        spells: ArrayLike | Mapping[str, float],
        period: float = 1.0,
        turns: str = "scaled",
        rising: float = 1.25,
        falling: float = 0.75,
    ) -> "Employment":
        """Build the process from rates and spell lengths, as Krusell and Smith (1998) do.

        Parameters
        ----------
        unemployment : float, list or dict
            The rate in each aggregate state, by order or by name.
        spells : float, list or dict
            The mean length of an unemployment spell in each state; at least one period.
        period : float
            The length of a period in the unit of `spells`, such as 13 for weeks and quarters.
        turns : {"scaled", "minimal"}
            What happens as the aggregate state changes. "scaled": the chance of staying
            unemployed is the destination's, times `rising` if unemployment rises and `falling` if
            it falls. "minimal", as in Castañeda, Díaz-Giménez and Ríos-Rull (1998): nobody finds
            a job as it rises, and nobody loses one as it falls.
        rising, falling : float

        Returns
        -------
        Employment
        """
        parts, names = aligned({"unemployment": unemployment, "spells": spells})
        if names and not hasattr(unemployment, "keys"):
            raise ParameterError(
                f"spells names the states {list(names)}, but unemployment names none. Use the "
                "same names in both."
            )
        given_spells = parts["spells"]
        rates = checks.vector("unemployment", _listed(parts["unemployment"]), at_least=0, below=1)
        if np.isscalar(given_spells):
            given_spells = [given_spells] * rates.size
        shortest = checks.number("period", period, above=0)
        lengths = checks.vector("spells", given_spells, rates.size, at_least=shortest)
        change = rates - rates[:, None]
        factors = [
            checks.number("rising", rising, at_least=0),
            checks.number("falling", falling, at_least=0),
        ]
        stay = (1 - period / lengths) * np.select([change > 0, change < 0], factors, 1.0)
        if checks.choice("turns", turns, ["scaled", "minimal"]) == "minimal":
            fewer = rates / rates[:, None].clip(1e-300)
            stay = np.select([change > 0, change < 0], [1.0, fewer], stay)
        return cls(unemployment=rates, stay_unemployed=stay, names=names)

    def average(self, cycle: MarkovChain) -> "Employment":
        """Return the process without aggregate risk that has the same long-run flows.

        Parameters
        ----------
        cycle : MarkovChain
            The chain of aggregate states.

        Returns
        -------
        Employment
            With a single rate, for use in stationary markets.
        """
        checks.instance("cycle", cycle, MarkovChain)
        jobs = matched(self, cycle)
        unemployed = cycle.stationary * jobs.unemployment
        staying = unemployed @ (cycle.transition * jobs.stay_unemployed).sum(axis=1)
        rate = unemployed.sum()
        return Employment(unemployment=rate, stay_unemployed=staying / rate if rate else 0.0)


def matched(jobs: Employment, cycle: MarkovChain) -> Employment:
    """Return the process `jobs` with its aggregate states in the order of `cycle`."""
    size = jobs.unemployment.size
    order = list(range(len(cycle)))
    both_named = jobs.names and cycle.names
    if size == 1:
        order = [0] * len(cycle)
    elif size != len(cycle) or (both_named and set(jobs.names) != set(cycle.names)):
        raise ParameterError(
            f"employment has the aggregate states {jobs.names or size}, but the market's "
            f"productivity has {cycle.names or len(cycle)}. Give both the same states."
        )
    elif both_named:
        order = [jobs.names.index(name) for name in cycle.names]
    elif jobs.names:
        level = columns_of(cycle, "productivity").get("productivity", np.zeros(size))
        if (level - level.mean()) @ jobs.unemployment > 1e-12:
            raise ParameterError(
                f"employment names its states {jobs.names} but productivity names none, and "
                "matched by order, unemployment would be high when productivity is. Give the "
                "chain names=[...]."
            )
    return Employment(
        unemployment=jobs.unemployment[order],
        stay_unemployed=jobs.stay_unemployed[np.ix_(order, order)],
    )


def _listed(value: object) -> object:
    return [value] if np.isscalar(value) else value
