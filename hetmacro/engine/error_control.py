"""How `fixed_point` measures a step of a policy's table, and which of its leaps are safe."""

from functools import partial

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.period import Period
from hetmacro.engine.stage import DURATION, LATER
from hetmacro.kernels.settling import Control, fill_scale, is_admissible
from hetmacro.numerics import MEMORY, STRIDE

ROUNDING = 3e-14  # a relative step that rounding alone can cause


class OfConsumption:
    """For a table of consumption."""

    stride = STRIDE
    memory = MEMORY

    def __init__(self, period: Period, grid: Array, tolerance: float) -> None:
        floor = period.preferences.floor
        rounding = ROUNDING / tolerance
        self.terms = Control(
            floor=floor,
            slack=1e-12 * period.scale,
            last_gap=grid[-1] - grid[-2],
            rounding=rounding,
            debts=0.1 * abs(grid[0]) * rounding,  # cash is rounded relative to these
            # Consuming next to nothing is almost a fixed point too, so a step counts relative to
            # consumption itself, unless that may pass through zero.
            least=1e-3 * period.scale if floor < 0 else 0.0,
        )

    def scale(self, c: Array) -> Array:
        """Return what a step counts against."""
        scale = np.empty(c.shape)
        fill_scale(self.terms, _by_row(c), _by_row(scale))
        return scale

    def admissible(self, leap: Array, c: Array) -> bool:
        """Say whether a leap from c is safe."""
        return is_admissible(self.terms, _by_row(leap), _by_row(c))


def _by_row(table: Array) -> Array:
    return plain(table).reshape(-1, table.shape[-1])


def value_units(period: Period, grid: Array, table: Array) -> Array:
    """Return what changes in the slope and in the level of value count against.

    A slope may be zero, so it counts against the highest from its node on. A level counts against
    the value of one more income.
    """
    slope = np.maximum.accumulate(table[:, :, 0, ::-1], axis=-1)[..., ::-1].clip(1e-200)
    ordinary = min(np.searchsorted(grid, grid[0] + period.scale), grid.size - 1)
    level = period.scale * np.maximum(slope, slope[..., ordinary, None])
    return np.stack([slope, level], axis=2)


class _OfValue:
    """For a table of the slope and the level of value."""

    # Errors travel up the grid, so that old steps say little about new ones.
    stride = 3
    memory = 2

    def __init__(self, period: Period, grid: Array, tolerance: float) -> None:
        patience = period.preferences.discount.max() * period.risks.survival[0]
        self._find_units = partial(value_units, period, grid)
        self._gaps = np.gradient(grid)
        self._leaps = 0
        self._rounding = ROUNDING / tolerance
        # The error in a slope is the curvature times that in consumption.
        shrinking = (1 - patience) * period.preferences.curvature
        self._shrinking = max(min(shrinking, 0.5), 1e-4, 100 * self._rounding)

    def scale(self, table: Array) -> Array:
        if self._leaps % 8 == 0 or self._leaps < 8:  # units soon settle
            units = self._find_units(table)
            self._reach = 0.7 * units[:, :, 0]
            self._scale = units * self._shrinking + self._rounding * np.abs(table)
            # Rounding in levels moves a jump within its cell, and with it that cell's slope.
            jitter = 0.1 * self._rounding * np.abs(table[:, :, 1]) / self._gaps
            self._scale[:, :, 0] += np.minimum(jitter, 1e4 * self._rounding * units[:, :, 0])
        self._leaps += 1
        return self._scale

    def admissible(self, leap: Array, table: Array) -> bool:
        return bool((np.abs(leap[:, :, 0] - table[:, :, 0]) <= self._reach).all())


class _OfStock:
    """For a table of value with a second state. Its slope in that may have either sign."""

    stride = 10
    memory = 8

    def __init__(self, period: Period, grid: Array, tolerance: float) -> None:
        self._find_units = partial(stock_units, period, grid)
        self._leaps = 0
        patience = period.preferences.discount.max() * period.risks.survival[0]
        self._rounding = 30 * ROUNDING / tolerance
        self._shrinking = max(min(2 * (1 - patience), 0.5), 1e-3, 100 * self._rounding)

    def scale(self, table: Array) -> Array:
        if self._leaps % 8 == 0 or self._leaps < 8:  # units soon settle
            units = self._find_units(table)
            self._reach = 0.7 * units[:, :, 0]
            self._scale = units * self._shrinking + self._rounding * np.abs(table)
        self._leaps += 1
        return self._scale

    def admissible(self, leap: Array, table: Array) -> bool:
        return bool((np.abs(leap[:, :, 0] - table[:, :, 0]) <= self._reach).all())


def stock_units(period: Period, grid: Array, table: Array) -> Array:
    """Return what `value_units` does, for a table with a second state."""
    terms = period.stock
    assert terms is not None
    slope, level = np.moveaxis(value_units(period, grid, table), 2, 0)
    units = [slope]
    if terms.steers:
        worth = np.median(np.abs(table[:, :, 1]) / slope) or 1.0
        units.append(np.maximum(np.abs(table[:, :, 1]), worth * slope))
    if period.decision.needs_level:  # the rich count it against a share of their wealth too
        stock = terms.final[0, period.options.node_of(np.arange(period.shape[1]))]
        wealth = grid - grid[0] + terms.state.is_traded * terms.price * stock[:, None]
        units.append(np.maximum(level, 0.1 * wealth * slope))
    return np.stack(units, axis=2)


class _OfRecursion:
    """For a table that ends with a duration, which is exact from the start."""

    def __init__(self, period: Period, first: OfConsumption | _OfValue, tolerance: float) -> None:
        self._first = first
        self._has_level = period.nonconcave
        self._least = 1e-3 * period.scale
        self._rounding = 100 * ROUNDING / tolerance
        self.stride = first.stride
        self.memory = first.memory

    def scale(self, table: Array) -> Array:
        scale = np.full(table.shape, np.inf)
        if self._has_level:
            scale[:, :, :DURATION] = self._first.scale(table[:, :, :DURATION])
            return scale
        scale[:, :, :LATER] = self._first.scale(table[:, :, :LATER])
        shrinking = max(1 / (1 + table[:, :, DURATION].max()), self._rounding)
        scale[:, :, LATER] = (table[:, :, LATER] + self._least) * shrinking
        return scale

    def admissible(self, leap: Array, table: Array) -> bool:
        if self._has_level:
            return self._first.admissible(leap, table)
        positive = (leap[:, :, LATER] > 0.5 * table[:, :, LATER]).all()
        consumption = plain(leap[:, :, :LATER]), plain(table[:, :, :LATER])
        return bool(positive) and self._first.admissible(*consumption)


def error_control(
    period: Period, grid: Array, tolerance: float
) -> OfConsumption | _OfValue | _OfStock | _OfRecursion:
    """Return the control that suits a period's table."""
    if period.stock is not None:
        return _OfStock(period, grid, tolerance)
    kind = _OfValue if period.nonconcave else OfConsumption
    control: OfConsumption | _OfValue = kind(period, grid, tolerance)
    return _OfRecursion(period, control, tolerance) if period.preferences.recursive else control
