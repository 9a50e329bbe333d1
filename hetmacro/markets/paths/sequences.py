"""A market's equations at every date, and their derivatives at the steady state.

An array over dates has the old steady state first and the new one last, as `Variables` takes it.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hetmacro import names
from hetmacro.agents.dynamics.households import Households
from hetmacro.agents.dynamics.settings import FADED, Setting
from hetmacro.agents.dynamics.transition import by_date
from hetmacro.agents.witness import changed
from hetmacro.arrays import Array, plain
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.markets.equations import AGENTS, TOTALS, Equations, Values
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.systems import Solver, magnitude

FIRST = ("K", "A", "r", "w", "Y", "C", "I", "L", "outside_income")  # the order of columns

Key = tuple[str, Any]  # a kind of variable, and its name or number


class Sequences:
    """The system that a path to the equilibrium `steady` must solve, over `horizon` dates.

    Households are followed for `length` dates, which is longer if prices lag behind unknowns.
    """

    def __init__(self, steady: Equilibrium, settings: list[Setting], horizon: int) -> None:
        self.steady, self.market, self.horizon = steady, steady.market, horizon
        self.equations, self.people = Equations(steady.market), Households(steady.solution)
        known = steady.market._unknowns_at(steady.r) | {"pension_tax": 0.0} | dict(steady._values)
        self.unknowns = {name: np.float64(known[name]) for name in self.equations.guesses}
        bases = self.people.bases
        self.columns = [k for k in bases[0].cells.names if all(k in b.cells.names for b in bases)]
        self.totals: Values = {}
        for name in (*TOTALS, *self.market.outcomes):
            self._steady_total(name)
        values, self.inputs = self.equations.prices(self.market, self.unknowns)
        self.length = horizon + sum(self.equations.shifts)
        given = self.market, values, self.inputs, self.columns, self._steady_total
        self.values, self.gaps = self.equations.conditions(*given)
        for name in self.values.keys() & steady._values.keys():
            if not np.isclose(self.values[name], steady._values[name], 1e-4, 1e-4 * abs(steady.C)):
                raise changed(f"The equation for {name} in {type(self.market).__name__}")
        self.reach = sum(self.equations.shifts)
        self.settings = [self._extended(setting) for setting in settings]
        self.levers = {name: self._lever(name) for name in self.inputs}
        self.levers = {name: lever for name, lever in self.levers.items() if lever is not None}

    def _steady_total(self, name: str) -> Any:
        if name not in self.totals:
            self.totals[name] = np.float64(self.people.total(self.equations.measure(name)))
        return self.totals[name]

    def _extended(self, setting: Setting) -> Setting:
        """Return a setting over all `length` dates, if the market leaves it free."""
        fixed = {
            path
            for name in self.inputs
            if name.startswith(AGENTS)
            for path in self.equations.places(name)
        }
        if (government := self.market.government) is not None:
            fixed |= {("government", government.balance), ("prices", government.balance)}
        if fixed & setting.places.keys():
            raise ParameterError(f"{setting.name!r} cannot be given a path: the market sets it.")
        rest = 0.0 if setting.shift else next(iter(setting.places.values()))
        series = np.append(setting.series, np.full(self.length - self.horizon, rest))
        return Setting(setting.name, setting.places, series, setting.shift)

    def _lever(self, name: str) -> Any:
        """Return an input as the households take it, or None if it means nothing to them."""
        if name.startswith(AGENTS):
            found = dict.fromkeys(self.equations.places(name), float(self.inputs[name]))
            return Setting(name, found, np.zeros(0), shift=False)
        return name if self.people.reads(name) else None

    def padded(self, dates: Any, before: float, after: float) -> Array:
        """Return values at the first dates as a whole array over dates."""
        return np.concatenate([[before], dates, np.full(self.length + 1 - len(dates), after)])

    def dated_market(self, parameters: Mapping[names.Path, Any]) -> Any:
        """Return the market with arrays over dates in place of these parameters."""
        return names.assign(self.market, parameters, check=False) if parameters else self.market

    def prices(
        self, market: Any, unknowns: Values, batch: tuple[int, ...] = ()
    ) -> tuple[Values, Values]:
        """Return what `Equations.prices` does, as whole arrays."""
        shape = (*batch, self.length + 2)
        values, inputs = self.equations.prices(market, unknowns)
        return self._whole(values, shape), self._whole(inputs, shape)

    def conditions(
        self, market: Any, prices: tuple[Values, Values], mean: Callable[[str], Any]
    ) -> Any:
        """Return what `Equations.conditions` does, as whole arrays."""
        both = self.equations.conditions(market, *prices, self.columns, mean)
        return tuple(self._whole(part, prices[0]["r"].shape) for part in both)

    def _whole(self, values: Values, shape: tuple[int, ...]) -> Values:
        try:
            return {name: plain(x, shape) for name, x in values.items()}
        except ValueError:
            raise self._mixing() from None

    def _mixing(self) -> ParameterError:
        return ParameterError(
            f"A hook of {type(self.market).__name__} mixes dates, as indexing, np.cumsum or a "
            "mean does. Work date by date, and reach other dates with x.lag, x.lead and x.steady."
        )

    @cached_property
    def sizes(self) -> dict[Key, float]:
        """The magnitude of everything that the equations take."""
        sizes: dict[Key, float] = {("unknown", k): magnitude(x) for k, x in self.unknowns.items()}
        sizes |= {("total", k): abs(x) + abs(self.totals["C"]) for k, x in self.totals.items()}
        for i, setting in enumerate(self.settings):
            levels = [x for x in setting.places.values() if names.is_number(x)]
            sizes["shock", i] = magnitude(max(levels, default=0.0))
        return sizes

    def _evaluate(self, changes: Mapping[Key, Array]) -> dict[Key, Array]:
        """Return everything that the equations give, off the steady state by these amounts."""
        parameters = {
            path: level + changes["shock", i]
            for i, setting in enumerate(self.settings)
            for path, level in setting.places.items()
            if names.is_number(level)
        }
        market = self.dated_market(parameters)
        prices = self.prices(
            market,
            {k: x + changes["unknown", k] for k, x in self.unknowns.items()},
            changes["total", "A"].shape[:-1],
        )
        values, gaps = self.conditions(
            market, prices, lambda k: self.totals[k] + changes["total", k]
        )
        parts = {"input": {k: prices[1][k] for k in self.levers}, "value": values, "gap": gaps}
        return {(kind, name): x for kind, part in parts.items() for name, x in part.items()}

    @cached_property
    def derivatives(self) -> dict[Key, dict[Key, Any]]:
        """The banded matrices of derivatives over dates, of each result in each argument.

        Dates further apart than the leads and lags can reach are moved together. One more,
        irregular move checks that nothing reaches further.
        """
        from scipy.sparse import dia_array

        size, width, keys = self.length, 2 * self.reach + 1, list(self.sizes)
        dates, steps = np.arange(size), [1e-5 * self.sizes[key] for key in keys]
        moves, mixed = (
            np.zeros((len(keys), len(keys) * width, size + 2)),
            np.zeros((len(keys), size + 2)),
        )
        mixed[:, 1:-1] = np.random.default_rng(0).random((len(keys), size))
        for i in range(len(keys)):
            moves[i, i * width + dates % width, dates + 1] = 1
        up, down, high, low = (
            self._evaluate({key: step * x for key, step, x in zip(keys, steps, each, strict=True)})
            for each in (moves, -moves, mixed, -mixed)
        )
        offsets = np.arange(-self.reach, self.reach + 1)
        rows, found = dates - offsets[:, None], {}
        inside = (rows >= 0) & (rows < size)
        for result, values in up.items():
            change, rest = (
                (a[result] - b[result])[..., 1:-1] / 2 for a, b in ((up, down), (high, low))
            )
            if not np.isfinite(change).all():
                raise ParameterError(f"{result[1]!r} has no derivative at the steady state.")
            noise, own = 1e-15 * np.abs(values).max(), {}
            largest = np.abs(change).reshape(len(keys), -1).max(axis=1)
            for i in np.flatnonzero(largest > noise).tolist():
                bands = change[i * width + dates % width, rows.clip(0, size - 1)] * inside
                used = bands.any(axis=1)
                own[keys[i]] = dia_array((bands[used] / steps[i], offsets[used]), (size, size))
                rest -= own[keys[i]] @ mixed[i, 1:-1] * steps[i]
            if np.abs(rest).max() > 1e-3 * np.abs(change).max() + 1e-13 + 100 * noise:
                raise self._mixing()
            found[result] = own
        return found

    def household_jacobians(self, totals: list[str], shocks: bool) -> dict[str, dict[Any, Array]]:
        """Return these totals' Jacobians in each input that can move, by its name.

        With `shocks`, also those in the agents' shocked parameters, by the setting's number.
        """
        moved: dict[Any, Any] = {
            k: x for k, x in self.levers.items() if self.derivatives["input", k]
        }
        if shocks:
            moved |= {i: s for i, s in enumerate(self.settings) if s.root == "agents"}
        measures = [self.equations.measure(name) for name in totals]
        matrices = self.people.jacobians(measures, list(moved.values()), self.length)
        return {
            k: dict(zip(moved, row, strict=True)) for k, row in zip(totals, matrices, strict=True)
        }

    @cached_property
    def needed(self) -> list[str]:
        """The totals that the conditions respond to."""
        rows = [self.derivatives["gap", name] for name in self.gaps]
        return [name for name in self.totals if any(("total", name) in row for row in rows)]

    def solver(self, jacobians: dict[str, dict[Any, Array]]) -> Callable[[Array], Array]:
        """Return the solver of the conditions' response to the unknowns, households' included."""
        count, size, derivatives = len(self.unknowns), self.horizon, self.derivatives
        if count == 0:  # all prices are given
            return np.copy
        self.people.require_room(self.length, 4 * count**2)
        matrix = np.zeros((count, size, count, size))
        for j, unknown in enumerate(("unknown", name) for name in self.unknowns):
            prices = {
                k: d for k in self.levers if (d := derivatives["input", k].get(unknown)) is not None
            }
            totals: Values = {
                name: sum(_times(jacobians[name][k], d) for k, d in prices.items())
                for name in (self.needed if prices else ())
            }
            for i, row in enumerate(derivatives["gap", name] for name in self.gaps):
                if unknown in row:
                    matrix[i, :, j] = row[unknown].toarray()[:size, :size]
                for name, response in totals.items():
                    if ("total", name) in row:
                        matrix[i, :, j] += _times(response.T, row["total", name].T).T[:size, :size]
        square = matrix.reshape(count * size, -1)
        return Solver(square, list(self.unknowns), list(self.gaps), "Over time", 1e-11)

    def table(self, series: Values) -> Values:
        """Return the variables to report, in order, over the horizon."""
        shown = [*self.values, *TOTALS, *self.market.outcomes]
        order = dict.fromkeys([*(name for name in FIRST if name in shown), *shown])
        return {name: series[name][: self.horizon] for name in order}

    def require_faded(self, deviations: Values, noise: float, reached: Values) -> None:
        """Refuse a path whose unknowns or assets are still away from rest at the horizon."""
        keys = [*(("unknown", name) for name in self.unknowns), ("total", "A"), ("total", "C")]
        gaps = {key[1]: np.abs(deviations[key[1]]) / self.sizes[key] for key in keys}
        noise += 1e-5 * max(gap.max() for gap in gaps.values())
        for name, gap in gaps.items():
            if gap[-1] > FADED * gap.max() + noise:
                raise ConvergenceError(
                    f"The path has not died out by its horizon of {self.horizon} dates: {name} is "
                    f"still {gap[-1] / gap.max():.1%} as far from the steady state as at its peak. "
                    "Raise horizon. If that does not help, the economy does not return.",
                    gap[-1] / gap.max(),
                    by_date(reached),
                )


def _times(dense: Array, banded: Any) -> Array:
    """Return ``dense @ banded``, one diagonal at a time."""
    out, size = np.zeros_like(dense), len(dense)
    for offset in banded.offsets.tolist():
        low, high = max(offset, 0), size + min(offset, 0)
        out[:, low:high] += dense[:, low - offset : high - offset] * banded.diagonal(offset)
    return out
