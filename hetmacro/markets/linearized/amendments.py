"""Solving a linear system from the factors of another, which differs in a few conditions.

The columns W of ``inverse(H)`` for those conditions are the moves in the unknowns that leave all
other conditions as they are. So with R the new rows, and u the old system's answer to gaps g::

    new answer = u + W inverse(R W) (the part of g in those conditions - R u)

This is Woodbury's identity. Only ``R W`` is factored, and a policy rule makes that small.
"""

import weakref
from collections.abc import Callable
from functools import partial

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.equations import Key
from hetmacro.markets.paths.derivatives import Series
from hetmacro.markets.paths.linear import Effects, Linear
from hetmacro.markets.systems import LinearSystem


class Amendments:
    """A system with its factors, as the `base` of others with the same households."""

    def __init__(self, base: Linear) -> None:
        # A search makes thousands of systems. None may refer to itself, or it would be freed late.
        self.base = weakref.proxy(base)
        self._columns: dict[tuple[str, ...], tuple[Array, Series]] = {}

    def solver(self, system: Linear) -> Callable[[Array], Array] | None:
        """Return what divides by the ``dH/dU`` of another system, or None if nothing is saved."""
        changed = self._changed(system)
        if not changed:
            return self.base.solve
        if len(changed) == len(system.gaps):
            return None
        rows = np.repeat([name in changed for name in system.gaps], system.horizon)
        columns, as_causes = self._columns_for(changed, rows)
        names = list(changed)
        small = LinearSystem(Effects(system, as_causes).gaps(changed), names, names, "", 1e-9)
        return partial(self._solve, weakref.proxy(system), changed, rows, columns, small)

    def _changed(self, system: Linear) -> tuple[str, ...]:
        """Return the conditions that respond to the unknowns otherwise than in the base."""
        inputs = (Key("input", name) for name in system.household_inputs)
        prices_differ = any(self._differs(system, key) for key in inputs)
        changed = []
        for name in system.gaps:
            gap = Key("gap", name)
            reads_totals = any(key.kind == "total" for key in system.derivatives[gap])
            if self._differs(system, gap) or (prices_differ and reads_totals):
                changed.append(name)
        return tuple(changed)

    def _differs(self, system: Linear, result: Key) -> bool:
        old, new = (
            {
                key: (band.offsets.tobytes(), band.data.tobytes())
                for key, band in own.derivatives[result].items()
                if key.kind != "shock"
            }
            for own in (self.base, system)
        )
        return old != new

    def _columns_for(self, changed: tuple[str, ...], rows: Array) -> tuple[Array, Series]:
        """Return W, whole and by unknown. The last few are kept."""
        if changed not in self._columns:
            ones = np.zeros((rows.size, rows.sum()))
            ones[rows, np.arange(rows.sum())] = 1
            columns = self.base.solve(ones)
            kept = dict([*self._columns.items()][-3:])
            self._columns = kept | {changed: (columns, self.base.as_causes(columns))}
        return self._columns[changed]

    def _solve(
        self,
        system: Linear,
        changed: tuple[str, ...],
        rows: Array,
        columns: Array,
        small: LinearSystem,
        gaps: Array,
    ) -> Array:
        old = self.base.solve(gaps)
        missed = gaps[rows] - Effects(system, system.as_causes(old)).gaps(changed)
        return old + columns @ small.solve(missed)
