"""Impulse responses, to first order."""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.inputs import InputPath
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import LIVING, Key, Observables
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

    def __init__(
        self,
        steady: EquilibriumRecord,
        shocks: list[InputPath],
        horizon: int,
        observables: Observables | None = None,
    ) -> None:
        super().__init__(steady, shocks, horizon, observables)
        self._require_derivatives()
        self.jacobians = self.household_jacobians(list(self.totals), shocks=True)
        self.solve = self._solver()

    def _require_derivatives(self) -> None:
        self.people.require_derivatives()

    def _solver(self) -> Callable[[Array], Array]:
        return determinate_solver(self, self.jacobians)

    def effects(self, causes: Series) -> "Effects":
        """Return the deviations, once the unknowns have responded to some `causes`."""
        direct = Effects(self, causes)
        if not self.unknowns:
            return direct
        return Effects(self, causes | self.as_causes(-self.solve(direct.gaps(self.gaps))))

    def as_causes(self, stacked: Array) -> Series:
        """Return the path of each unknown, given all over the horizon, one after another."""
        cases = stacked.shape[1:]
        paths = np.zeros((len(self.unknowns), self.length, *cases))
        paths[:, : self.horizon] = stacked.reshape(len(paths), self.horizon, *cases)
        return {Key("unknown", name): x for name, x in zip(self.unknowns, paths, strict=True)}

    def in_equilibrium(self, causes: Series) -> Series:
        """Return every one of the `effects`."""
        effects = self.effects(causes)
        totals = (Key("total", name) for name in self.totals)
        return {key: effects[key] for key in (*effects.causes, *totals, *self.derivatives)}

    def response(self, numbers: Iterable[int]) -> PathRecord:
        """Return the variables' deviations under the shocks with these numbers."""
        effects = self.in_equilibrium({Key("shock", i): self.shocks[i].series for i in numbers})
        self.require_smooth(effects)
        totals = {name: effects[Key("total", name)] for name in self.totals}
        values = {name: effects[Key("value", name)] for name in self.values}
        table = self.table(totals | values)
        self.require_faded(table, 0.0, table)
        return PathRecord(table)

    def require_smooth(self, effects: Series) -> None:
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


class Effects:
    """The deviations that follow from `causes`: shocks, unknowns, and amounts added to totals.

    Each is found when it is first asked for. Its first axis is the date, and any second one lists
    cases.
    """

    def __init__(self, system: Linear, causes: Series) -> None:
        self.system = system
        self.causes = causes
        self.shape = next(iter(causes.values())).shape if causes else (system.length,)
        self._known: dict[Key, Array | None] = {}

    def __getitem__(self, key: Key) -> Array:
        found = self._moved(key)
        return np.zeros(self.shape) if found is None else found

    def gaps(self, conditions: Iterable[str]) -> Array:
        """Return the deviations in some conditions over the horizon, one after another."""
        return np.concatenate([self[Key("gap", x)][: self.system.horizon] for x in conditions])

    def _moved(self, key: Key) -> Array | None:
        """Return a deviation, or None if no cause leads to it."""
        if key not in self._known:
            terms = list(self.terms(key).values())
            if key in self.causes:
                terms.append(self.causes[key])
            self._known[key] = reduce(np.add, terms) if terms else None
        return self._known[key]

    def terms(self, key: Key) -> Series:
        """Return the parts of a deviation, by what it responds to."""
        derivatives = self.system.derivatives
        if key.kind != "total":
            row = derivatives.get(key, {})
        else:
            jacobians = self.system.jacobians[str(key.name)].items()
            row = {Key("input" if isinstance(x, str) else "shock", x): J for x, J in jacobians}
            if key.name == LIVING:  # it does not depend on a price that depends on the trend
                row = {x: J for x, J in row.items() if key not in derivatives.get(x, ())}
        moved = {cause: self._moved(cause) for cause in row}
        return {cause: row[cause] @ x for cause, x in moved.items() if x is not None}


def impulse_response(
    steady: EquilibriumRecord, shocks: list[InputPath], horizon: int
) -> PathRecord:
    """Return the deviations from the steady state that all these shocks cause together."""
    return Linear(steady, shocks, horizon).response(range(len(shocks)))
