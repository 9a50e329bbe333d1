"""One period for many dates whose parameters differ.

Compiling each date would take a thousand times as long as moving its households. So a few variants
are compiled, and their tables are interpolated. That is exact for an input that takes few values,
and for tables that are polynomials in it, as budgets mostly are. Users of a `Blend` must check it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.period import Period
from hetmacro.engine.risk.inputs import Inputs
from hetmacro.engine.work import Curves, Schedule, Work
from hetmacro.errors import ParameterError

T = TypeVar("T")

FEW = 12  # the most values of an input that all get a variant
MOST_VARIANTS = 300


class Blend(NamedTuple):
    """The inputs of each variant, and its weight (variant, date)."""

    variants: list[dict[str, float]]
    weights: Array


def _through(values: Array, points: int) -> tuple[Array, Array]:
    """Return Chebyshev nodes from the least value to the greatest, and their weights at each."""
    ends = -np.cos(np.linspace(0, np.pi, points))
    scaled = 2 * (values - values.min()) / np.ptp(values) - 1
    weights = np.linalg.solve(np.vander(ends).T, np.vander(scaled, points).T)
    return values.min() + np.ptp(values) * (1 + ends) / 2, weights


def blend_of(inputs: Inputs, names: Sequence[str], points: int) -> Blend | None:
    """Return variants at so many `points` of each continuous input, unless they are too many."""
    size = inputs["r"].size
    moving = [name for name in names if np.ptp(inputs[name]) > 1e-13 * np.abs(inputs[name]).max()]
    few = [name for name in moving if np.unique(inputs[name]).size <= min(FEW, size // 10)]
    table = np.reshape([inputs[name] for name in few], (len(few), size)).T
    rows, kinds = np.unique(np.column_stack([table, np.zeros(size)]), axis=0, return_inverse=True)
    continuous = [name for name in moving if name not in few]
    if len(rows) * points ** len(continuous) > MOST_VARIANTS:
        return None
    axes = [[dict(zip(few, row, strict=False)) for row in rows]]
    weights: Array = np.equal.outer(np.arange(len(rows)), kinds.ravel()).astype(float)
    for name in continuous:
        nodes, own = _through(inputs[name], points)
        axes.append([{name: node} for node in nodes])
        weights = (weights[:, None] * own).reshape(-1, size)
    constant = {name: float(values[0]) for name, values in inputs.items()}
    variants = [
        constant | {name: x for part in parts for name, x in part.items()}
        for parts in product(*axes)
    ]
    return Blend(variants, weights)


class _Mixer:
    """Weighted sums of like tables, by member."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def table(self, tables: Sequence[Numbers], axes: int = 4) -> Numbers:
        """Return the sum, or the first table if all are the same."""
        first = tables[0]
        if all(other is first or np.array_equal(other, first) for other in tables[1:]):
            return first
        stacked = np.array(np.broadcast_arrays(*tables), float)
        stacked = stacked.reshape(-1, *np.shape(stacked[0]) or (1,) * axes)
        if stacked.shape[1] == 1:
            return np.tensordot(self.weights.T, stacked[:, 0], 1)
        return np.einsum("vb,vb...->b...", self.weights, stacked)

    def named(self, tables: Sequence[Mapping[str, Numbers]]) -> dict[str, Numbers]:
        """Return the sum of each of several tables."""
        return {name: self.table([own[name] for own in tables]) for name in tables[0]}

    def arrays_in(self, records: Sequence[T]) -> T:
        """Return a dataclass with the sums of its arrays."""
        first = records[0]
        changes = {
            field.name: self.table([getattr(own, field.name) for own in records])
            for field in fields(first)  # type: ignore[arg-type]
            if isinstance(getattr(first, field.name), np.ndarray)
        }
        return replace(first, **changes)  # type: ignore[type-var]

    def _curves(self, records: Sequence[Curves], shape: tuple[int, ...]) -> Curves:
        """Return a named tuple of tables by node, with a whole one for each member."""

        def whole(tables: Sequence[Array]) -> Array:
            return plain(self.table(tables), (*shape[:2], 1, tables[0].shape[-1]))

        columns = zip(*records, strict=True)
        return type(records[0])(*(None if own[0] is None else whole(own) for own in columns))  # type: ignore[arg-type]

    def work(self, works: Sequence[Work], shape: tuple[int, ...]) -> Work:
        """Return what the hours of all members are paid."""
        wage = self.table([own.wage for own in works])
        wedge = self.table([own.wedge for own in works])
        schedules = [own for own in works if isinstance(own, Schedule)]
        if not schedules:
            return Work(wage, wedge)
        if len(schedules) < len(works):
            raise ParameterError(
                "Under these shocks, income is linear in hours at some dates and not at others. "
                "Keep it a little curved throughout."
            )
        shadows = [own.of_own_rows(own.shadow) for own in schedules if own.shadow is not None]
        return Schedule(
            wage,
            wedge,
            curve=self._curves([own.of_own_rows(own.curve) for own in schedules], shape),
            row=np.arange(shape[0] * shape[1]).reshape(*shape[:2], 1, 1),
            shadow=self._curves(shadows, shape) if shadows else None,
        )


def blended(periods: Sequence[Period], weights: Array) -> Period:
    """Return the period whose members have these weights (variant, B) on the variants.

    A variant has one member, or B. What is not a table is that of the first.
    """
    first = periods[0]
    mix = _Mixer(weights)
    shape = weights.shape[1], *first.shape[1:]
    budgets = [period.budget for period in periods]
    returns = [budget.returns for budget in budgets if budget.returns is not None]
    most = None if first.budget.most is None else [own.most_earned for own in budgets]
    budget = replace(
        first.budget,
        shape=shape,
        income=plain(mix.table([own.income for own in budgets]), shape),
        wage=mix.table([own.wage for own in budgets]),
        most=None if most is None else plain(mix.table(most), shape),
        windfall=mix.table([own.windfall for own in budgets]),
        returns=plain(mix.table(returns), shape) if returns else None,
        states=mix.named([own.states for own in budgets]),
        prices=mix.named([own.prices for own in budgets]),
    )
    tastes = mix.named([period.preferences.states for period in periods])
    works = [own.preferences.work for own in periods if own.preferences.work is not None]
    preferences = replace(
        first.preferences,
        shape=(*shape[:2], 1, 1),
        states=tastes,
        work=mix.work(works, shape) if works else None,
        price=mix.table([own.preferences.price for own in periods]),
    )
    shared: dict[int, object] = {id(first.budget): budget, id(first.preferences): preferences}
    paid = first.returns
    if paid is not None:
        paid = shared[id(paid)] = mix.arrays_in([own.returns for own in periods if own.returns])
    alike = zip(*(period.stages for period in periods), strict=True)
    return replace(
        first,
        stages=tuple(mix.arrays_in(stages).with_parts(shared) for stages in alike),
        budget=budget,
        preferences=preferences,
        labor=plain(mix.table([period.labor for period in periods]), shape),
        risks=mix.arrays_in([period.risks for period in periods]),
        returns=paid,
    )
