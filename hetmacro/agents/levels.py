"""Cross-sections of households with permanent income, in levels per head."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Part
from hetmacro.agents.choice import LEVELS
from hetmacro.agents.distribution import Distribution, Outcome, interpolated_quantile
from hetmacro.agents.joint import BINS, CHUNK, ScaledCells
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd

EVERYBODY = np.array([[-np.inf], [np.inf]])
PROBES = np.array([1e-3, 0.6, 1.7, 1e3])  # levels of p at which an outcome's form is tested


def pool(parts: list[Part]) -> Distribution:
    """Return the distribution of these parts, of the class that they need."""
    scaled = any(cells.scaled for _, _, cells in parts)
    return LevelDistribution(parts) if scaled else Distribution(parts)


class LevelDistribution(Distribution):
    """A distribution in which each cell holds households with many levels of permanent income p.

    A group takes a fraction of each cell, and within it a range of log p. In parts without
    permanent income, p is 1.
    """

    _bounds: Array

    def __init__(self, parts: list[Part], selected: Any = 1.0, bounds: Array = EVERYBODY) -> None:
        super().__init__(parts, selected)
        self._set(_bounds=np.broadcast_to(bounds, (2, self._selected.size)))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the outcomes that all types have."""
        return (*Distribution(self._parts).columns, "permanent_income")

    def _mass(self, power: Any) -> Array:
        masses = []
        for cells, place, fraction in self._each():
            low, high = bounds = self._bounds[:, place]
            if not fraction.any():
                masses.append(fraction)
            elif isinstance(cells, ScaledCells):
                masses.append(fraction * cells.between(bounds, power))
            else:
                masses.append(fraction * cells.weighted(0) * ((low < 0) & (high >= 0)))
        return np.concatenate(masses)

    @cached_property
    def _weights(self) -> Array:
        return self._mass(0).clip(0)

    def _column(self, name: str) -> Array:
        return np.ones(self._selected.size) if name == "permanent_income" else super()._column(name)

    def _at(self, of: Outcome, p: Any, place: slice = slice(None)) -> Array:
        """Return an outcome in each cell, where permanent income is `p`."""

        def column(name: str) -> Array:
            ratios = self._column(name)[place]
            return (
                ratios * p if np.any(p != 1) and name in (*LEVELS, "permanent_income") else ratios
            )

        shape = np.broadcast_shapes(np.shape(p), self._selected[place].shape)
        return (
            self._evaluate(of, column, shape)
            if callable(of)
            else np.broadcast_to(column(of), shape)
        )

    def _form(self, of: Outcome) -> tuple[Array, float | None, float]:
        """Return x, d and b such that an outcome is ``x * p**d + b * log(p)``; d is None if not."""
        x = self._at(of, 1.0)
        if not callable(of):
            return x, float(of in (*LEVELS, "permanent_income")), 0.0
        probed = self._at(of, PROBES[:, None])
        if x.dtype.kind not in "iuf":
            return x, 0.0 if (probed == x).all() else None, 0.0
        usable = np.isfinite(x) & (x != 0)
        with np.errstate(all="ignore"):
            size = np.log(PROBES[2])
            d = (
                round(float(np.median(np.log(probed[2] / x)[usable])) / size, 9)
                if usable.any()
                else 0.0
            )
            b = float(np.median((probed[2] - x)[usable])) / size if usable.any() else 0.0
            for form in ((d, 0.0), (0.0, b)):
                guess = x * PROBES[:, None] ** form[0] + form[1] * np.log(PROBES[:, None])
                if np.allclose(probed, guess, rtol=1e-7, atol=1e-9 * abs(form[1]), equal_nan=True):
                    return x, form[0], form[1]
        return x, None, 0.0

    def _rankable(self, of: Outcome) -> tuple[Array, bool]:
        """Return an outcome's ratios, and whether it is their level."""
        x, d, b = self._form(of)
        if d not in (0, 1) or b:
            raise ParameterError(
                f"Households cannot be ranked by {checks.show(of)}, which is neither a level nor "
                "a ratio to permanent income. Rank them by one that is, such as 'consumption'."
            )
        return x, d == 1

    def _values(self, of: Outcome) -> Array:
        x, level = self._rankable(of)
        if level:
            raise ParameterError(f"{checks.show(of)} varies continuously. Give cuts=[0.5], say.")
        return x

    def _total(self, x: Array, power: Any) -> Any:
        """Return the total of ``x * p**power``."""
        if x.dtype.kind not in "biuf":
            raise ParameterError("This outcome is not a number. Use it to form groups.")
        if np.isposinf(self._bounds[1, -1]):
            self._require_finite(x.astype(float), np.real(power))
        mass = self._weights if power == 0 else self._mass(power)
        total = mass[mass != 0] @ x[mass != 0]
        if np.isnan(total):
            raise ParameterError("This outcome is not a number for everybody.")
        return total

    @property
    def share(self) -> float:
        """The share of the whole population that this group makes up."""
        if self._partial or (self._selected != 1).any():
            return super().share
        return float(sum(weight for _, weight, _ in self._parts))

    @property
    def _partial(self) -> bool:
        return bool(np.isfinite(self._bounds).any())

    def _moment(self, of: Outcome, order: int) -> float:
        x, d, b = self._form(of)
        if d is None or (b and self._partial):
            # A part that is proportional to p among the rich, as a tax base is, has an exact total.
            rich = [self._at(of, p) ** order / p for p in (1e9, 2e9)]
            slope = np.where(np.isclose(rich[0], rich[1], rtol=1e-4, atol=0), rich[1], 0.0)
            exact = self._total(slope, 1) if slope.any() else 0.0
            return (exact + self._summed_by_bin(of, order, slope)) / self.share
        if not b:
            return float(self._total(x if order == 1 else x**order, order * d)) / self.share
        # Moments of log p are derivatives in the power, here taken along the imaginary axis.
        step, ones = 1e-4, np.ones(x.size)
        if order == 1:
            return (self._total(x, 0) + b * self._total(ones, step * 1j).imag / step) / self.share
        squares = 2 * (self._total(ones, 0) - self._total(ones, step * 1j).real) / step**2
        cross = self._total(x, step * 1j).imag / step
        return (self._total(x**2, 0) + 2 * b * cross + b**2 * squares) / self.share

    def _summed_by_bin(self, of: Outcome, order: int, slope: Array) -> float:
        """Return the total of any outcome less ``slope * p``, from the joint distribution."""
        total = size = outer = 0.0
        for cells, place, fraction in self._each():
            if not isinstance(cells, ScaledCells):
                total += self._weights[place] @ (self._at(of, 1.0, place) ** order - slope[place])
                continue
            bins, by_bin = np.arange(BINS)[:, None], np.zeros(BINS)
            for start in range(0, cells.size, CHUNK):
                own = slice(start, min(start + CHUNK, cells.size))
                part = slice(place.start + own.start, place.start + own.stop)
                low, high = cells.mesh.position(self._bounds[:, part])[:, None]
                inside = ((high - bins).clip(0, 1) - (low - bins).clip(0, 1)).clip(0)
                values = self._at(of, np.exp(cells.mesh.centers)[:, None], part) ** order
                values = values - slope[part] * np.exp(cells.mesh.centers)[:, None]
                by_bin += (cells.by_bin(own).T * inside * values) @ fraction[own]
            total, size = total + by_bin.sum(), size + np.abs(by_bin).sum()
            outer += abs(by_bin[:16].sum()) + abs(by_bin[-16:].sum())
        if not outer <= 3e-3 * size:
            raise ParameterError(
                f"The mean of {checks.show(of)} rests on the far tails of permanent income, or is "
                "not a number. Write it as a sum of powers of levels, and take each one's mean."
            )
        return float(total)

    def _mean(self, of: Outcome) -> float:
        if callable(of) and self._at(of, 1.0).dtype == bool:
            return self._selection(of).share / self.share
        return float(self._moment(of, 1))

    def variance(self, of: Outcome) -> float:
        """Return the variance of an outcome."""
        return float(self._moment(of, 2) - self._moment(of, 1) ** 2)

    def _numbers(self, of: Outcome) -> tuple[Array, Array]:
        x, level = self._rankable(of)
        if not level:
            return super()._numbers(of)
        samples = [
            cells.sample(x[place], fraction, self._bounds[:, place])
            if isinstance(cells, ScaledCells)
            else (x[place], self._weights[place])
            for cells, place, fraction in self._each()
            if fraction.any()
        ]
        values, weights = map(np.concatenate, zip(*samples, strict=True))
        return values[weights > 0], weights[weights > 0] / weights.sum()

    def _shares(self, of: Outcome) -> tuple[Array, Array]:
        self._mean(of)  # refuses an infinite total
        return self._numbers(of)

    def _narrowed(self, fraction: Any, bounds: Any = EVERYBODY) -> "LevelDistribution":
        low, high = np.maximum(self._bounds[0], bounds[0]), np.minimum(self._bounds[1], bounds[1])
        subset = LevelDistribution(self._parts, self._selected * fraction, np.array([low, high]))
        subset._set(_cache=self._cache)
        return subset

    def _selection(self, condition: Outcome) -> "LevelDistribution":
        x, d, _ = self._form(condition)
        if d == 0 or x.dtype != bool:
            return self._narrowed(self._truth(condition, x))
        logs, size = np.linspace(-16, 16, 129), x.size
        first, last, runs = np.zeros(size), np.zeros(size), np.zeros(size, int)
        before = np.zeros(size, bool)
        for log in logs:
            true = self._at(condition, np.exp(log))
            first[true & (runs == 0)], last[true] = log, log
            runs, before = runs + (true & ~before), true
        if runs.max() > 1:
            raise ParameterError(
                f"The condition {checks.show(condition)} picks out separate ranges of permanent "
                "income. Form a group for each range."
            )
        bounds = []
        for inner, step in ((first, -0.25), (last, 0.25)):
            open_ended = inner == logs[0 if step < 0 else -1]
            for _ in range(14):
                step /= 2
                inner = inner + step * self._at(condition, np.exp(inner + step))
            bounds.append(np.where(open_ended, np.sign(step) * np.inf, inner))
        return self._narrowed(runs > 0, bounds)

    def _ranked(self, by: Outcome, edges: Array) -> list[Distribution]:
        x, level = self._rankable(by)
        if not level:
            return super()._ranked(by, edges)
        sample, aims = self._numbers(by), edges[1:-1]
        for _ in range(5):  # the sample is slightly smoother than the cells, so cuts are corrected
            groups = self._between(x, interpolated_quantile(*sample, aims), edges)
            missed = edges[1:-1] - np.cumsum([group.share for group in groups[:-1]]) / self.share
            if np.abs(missed).max() < 5e-4:
                break
            aims = np.sort((aims + missed).clip(0, 1))
        return groups

    def _between(self, x: Array, levels: Array, edges: Array) -> list[Distribution]:
        """Return the groups whose ``p * x`` lies between these levels, which are at `edges`."""
        cuts = [-np.inf, *levels, np.inf]
        # Those at exactly zero are a mass point, which a cut may have to split.
        negative, zero = (self._weights @ side / self.share for side in (x < 0, x == 0))
        below = ((edges - negative) / max(zero, 1e-300)).clip(0, 1)
        groups: list[Distribution] = []
        with np.errstate(all="ignore"):
            for i in range(edges.size - 1):
                ends = np.log((np.array(cuts[i : i + 2])[:, None] / x).clip(0))
                bounds = np.where(x == 0, EVERYBODY, np.where(x > 0, ends, ends[::-1]))
                groups.append(self._narrowed(np.where(x == 0, below[i + 1] - below[i], 1), bounds))
        return groups

    def _ratios(self, power: float) -> Distribution:
        masses, parts = self._mass(power).clip(0), []
        for (name, _, cells), (_, place, _) in zip(self._parts, self._each(), strict=True):
            parts.append((name, 1.0, cells.reweighted(masses[place], power)))
        return Distribution(parts)

    def _spending(self, amount: float, periods: int, proportional: bool) -> Any:
        """Return the extra consumption by date, and then the total paid out."""
        if proportional:
            gifts = self._mass(1)
            return sum(
                c.respond(np.full((1, 1), amount), gifts[None, at], periods)
                for c, at, _ in self._each()
            )
        total = np.zeros(periods + 1)
        for cells, place, fraction in self._each():
            p, income = np.ones((1, 1)), self._weights[None, place]
            if isinstance(cells, ScaledCells):  # the same cheque is more to those with low p
                edges = np.linspace(cells.mesh.low, cells.mesh.high, 17)
                p = np.exp((edges[1:] + edges[:-1]) / 2)[:, None]
                clipped = edges[:, None].clip(*self._bounds[:, place])
                heads = [cells.between(clipped[i : i + 2], 0) for i in range(p.size)]
                income = p * fraction * heads
            total += cells.respond(amount / p, income, periods)
        return total

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each cell, with its `mass` and the mean levels of its households."""
        frame, held = super().to_frame(), self._weights > 0
        levels = [name for name in (*LEVELS, "permanent_income") if name in frame]
        frame[levels] = frame[levels].mul(self._mass(1)[held] / self._weights[held], axis=0)
        return frame
