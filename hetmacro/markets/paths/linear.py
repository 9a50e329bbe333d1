"""Impulse responses, to first order."""

from collections.abc import Iterable, Mapping

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.inputs import InputPath
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import LIVING, Key
from hetmacro.markets.paths.derivatives import Series
from hetmacro.markets.paths.determinacy import determinate_solver
from hetmacro.markets.paths.record import PathRecord
from hetmacro.markets.paths.sequences import Sequences
from hetmacro.markets.steady.record import EquilibriumRecord


class Linear(Sequences):
    """The system ``H(U, Z) = 0`` to first order (Auclert et al. 2021).

    The unknowns ``U`` respond to small shocks ``dZ`` by::

        dU = -inverse(dH/dU) @ dH/dZ @ dZ
    """

    def __init__(self, steady: EquilibriumRecord, shocks: list[InputPath], horizon: int) -> None:
        super().__init__(steady, shocks, horizon)
        self._require_derivatives()
        self.jacobians = self.household_jacobians(list(self.totals), shocks=True)
        self.solve = determinate_solver(self, self.jacobians)

    def _require_derivatives(self) -> None:
        self.people.require_derivatives()

    def in_equilibrium(self, causes: Series) -> Series:
        """Return all deviations, once the unknowns have responded to some `causes`."""
        causes = dict(causes)
        direct = self._effects(causes)
        gaps = np.ravel([direct[Key("gap", name)][: self.horizon] for name in self.gaps])
        paths = -self.solve(gaps).reshape(-1, self.horizon)
        for name, path in zip(self.unknowns, paths, strict=True):
            causes[Key("unknown", name)] = self.padded(path, 0, 0)[1:-1]
        return self._effects(causes)

    def response(self, numbers: Iterable[int]) -> PathRecord:
        """Return the variables' deviations under the shocks with these numbers."""
        effects = self.in_equilibrium({Key("shock", i): self.shocks[i].series for i in numbers})
        self._require_smooth(effects)
        totals = {name: effects[Key("total", name)] for name in self.totals}
        values = {name: effects[Key("value", name)] for name in self.values}
        table = self.table(totals | values)
        self.require_faded(table, 0.0, table)
        return PathRecord(table)

    def _require_smooth(self, effects: Series) -> None:
        """Refuse a response in which something moves across a kink."""
        if not self.linearization.kinks:
            return
        moves = {key: np.abs(effects.get(key, 0)).max() / size for key, size in self.sizes.items()}
        for result, argument in self.linearization.kinks:
            if moves[argument] > 1e-9 * max(moves.values()):
                name = argument.name
                if isinstance(name, int):
                    name = self.shocks[name].name
                raise ParameterError(
                    f"{result.name!r} has no derivative in {name!r} at the steady state: it has a "
                    "kink or a jump there, as np.maximum, abs and np.where can give. The response "
                    "depends on the sign of the shock, so use transition()."
                )

    def _effects(self, causes: Series) -> Series:
        """Return all deviations, given those of shocks and unknowns, and any added to totals."""
        known = dict(causes)
        moved = {cause.name: x for cause, x in causes.items() if cause.kind == "shock"}
        if LIVING in self.totals:  # prices may depend on it, through the trend
            known[Key("total", LIVING)] = self._total(LIVING, moved)
        moved |= {name: self._effect(Key("input", name), known) for name in self.household_inputs}
        for name in self.totals:
            total = Key("total", name)
            known[total] = self._total(name, moved) + causes.get(total, 0.0)
        return known | {result: self._effect(result, known) for result in self.derivatives}

    def _total(self, total: str, moved: Mapping[str | int, Array]) -> Array:
        """Return the deviation in a total, given those in households' inputs and in shocks."""
        row = self.jacobians[total]
        terms = (matrix @ moved[name] for name, matrix in row.items() if name in moved)
        return sum(terms, np.zeros(self.length))

    def _effect(self, result: Key, causes: Series) -> Array:
        """Return the deviation in one thing that the market's equations give."""
        row = self.derivatives[result]
        terms = (matrix @ causes[cause] for cause, matrix in row.items() if cause in causes)
        return sum(terms, np.zeros(self.length))


def impulse_response(
    steady: EquilibriumRecord, shocks: list[InputPath], horizon: int
) -> PathRecord:
    """Return the deviations from the steady state that all these shocks cause together."""
    return Linear(steady, shocks, horizon).response(range(len(shocks)))
