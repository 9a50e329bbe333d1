"""Perfect-foresight transitions, by quasi-Newton steps with the steady state's Jacobians."""

from dataclasses import replace
from typing import Any

import numpy as np

from hetmacro import checks, names, progress
from hetmacro.agents.dynamics.households import Households, Journey
from hetmacro.agents.dynamics.settings import Setting, Shift, read_paths
from hetmacro.agents.dynamics.transition import Transition, by_date
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError
from hetmacro.markets.base import Market
from hetmacro.markets.equations import Values
from hetmacro.markets.paths.sequences import Sequences
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.numerics import Anderson


class Nonlinear(Sequences):
    """The way from the equilibrium `start` to the equilibrium `steady`."""

    def __init__(
        self, start: Equilibrium, steady: Equilibrium, settings: list[Setting], horizon: int
    ) -> None:
        super().__init__(steady, settings, horizon)
        self.old = self.people if start is steady else Households(start.solution)
        self.people.require_like(self.old)
        self._require_same_demography()
        self.past = dict(start._values) | start.market._unknowns_at(start.r)
        if start is not steady:
            self.past |= {k: self.old.total(self.equations.measure(k)) for k in self.totals}
        else:
            self.past |= self.totals | self.unknowns
        self.dated = self._dated(start.market)
        self.jacobians = self.household_jacobians(self.needed, shocks=False)
        self.solve = self.solver(self.jacobians)
        rows = (self.derivatives["gap", name].items() for name in self.gaps)
        terms = [sum(abs(d.data).max(axis=1).sum() * self.sizes[k] for k, d in row) for row in rows]
        self.scale = np.repeat(terms, horizon)

    def _require_same_demography(self) -> None:
        for old, new in zip(self.old.bases, self.people.bases, strict=True):
            if old.stage.finite and not np.allclose(old.agent._heads, new.agent._heads, 1e-12, 0):
                raise ParameterError(
                    "The reform changes survival or population_growth over the life cycle, so the "
                    "two steady states are per head of different populations. Compare the steady "
                    "states, or follow the households at given prices."
                )

    def _dated(self, old: Market) -> Any:
        """Return the market with arrays for the parameters that move, or that the reform moves."""
        own, parameters = self.market, {}
        before = dict(names.numbers(old).values()) if old is not own else {}
        after = dict(names.numbers(own).values()) if old is not own else {}
        for path in after:
            if path[0] == "government" or (path[0] == "prices" and path[1] in self.past):
                before[path] = self.past.get(path[1], 0.0)
            if before.get(path, after[path]) != after[path]:
                parameters[path] = self.padded([], before[path], after[path])
        for setting in self.settings:
            for date in {setting.series.argmin(), setting.series.argmax()}:
                try:
                    names.assign(own, setting.at(int(date)))
                except ParameterError as error:
                    raise ParameterError(f"At date {date}: {error}") from None
            for path, level in setting.places.items():
                if names.is_number(level):
                    dates = setting.value(path, setting.series)
                    parameters[path] = self.padded(dates, before.get(path, level), level)
        return self.dated_market(parameters)

    def _prices(self, u: Array) -> tuple[Values, Values]:
        paths = zip(self.unknowns.items(), u.reshape(-1, self.horizon), strict=True)
        unknowns = {k: self.padded(path, self.past.get(k, x), x) for (k, x), path in paths}
        return self.prices(self.dated, unknowns)

    def _gaps(self, prices: tuple[Values, Values], totals: Values) -> tuple[Values, Array]:
        """Return the variables, and the conditions less their rounding in the steady state."""
        whole = {k: self.padded(totals.get(k, []), self.past[k], x) for k, x in self.totals.items()}
        values, gaps = self.conditions(self.dated, prices, whole.__getitem__)
        stacked = [gaps[name][1 : self.horizon + 1] - rest for name, rest in self.gaps.items()]
        return {k: x[1:-1] for k, x in (whole | values).items()}, np.ravel(stacked)

    def _households(self, inputs: Values) -> tuple[Journey, Values]:
        for name in self.levers:
            low = {"r": -1.0, "w": -1e-300}.get(name, -np.inf)
            for date in np.flatnonzero(~(np.isfinite(inputs[name]) & (inputs[name] > low))):
                raise InfeasibleError(
                    f"At date {date - 1}, households face {name} = {inputs[name][date]}."
                )
        prices = {k: inputs[k][1:-1] for k in self.people.prices}
        set_ = [replace(x, series=inputs[k][1:-1]) for k, x in self.levers.items() if k != x]
        journey = Journey(self.old, self.people, prices, [*self.settings, *set_])
        totals = journey.totals([self.equations.measure(name) for name in self.totals])
        return journey, dict(zip(self.totals, totals, strict=True))

    def _step(self, u: Array, inputs: Values, totals: Values) -> Array:
        """Return the unknowns that clear the market, if households respond to first order.

        They start from these `totals` at these `inputs`. The market's own equations are cheap,
        so they are kept nonlinear.
        """
        best, least, trial = u, np.inf, u
        for _ in range(5):
            prices = self._prices(trial)
            moved = {k: (prices[1][k] - x)[1:-1] for k, x in inputs.items()}
            expected = {
                name: totals[name] + sum(matrix @ moved[k] for k, matrix in row.items())
                for name, row in self.jacobians.items()
            }
            gaps = self._gaps(prices, totals | expected)[1]
            if not (size := np.abs(gaps / self.scale).max(initial=0)) < least:
                return best if best is not u else trial
            best, least, trial = trial, size, trial - self.solve(gaps)
            if size < 1e-6:  # what is left is of the order of its square
                break
        return trial

    def run(self, tolerance: float, max_iterations: int) -> Transition:
        """Iterate until the conditions hold at every date."""
        good = np.repeat(list(self.unknowns.values()), self.horizon)
        weights = np.repeat([1 / self.sizes["unknown", k] for k in self.unknowns], self.horizon)
        rest = {name: np.full(self.length, x) for name, x in self.totals.items()}
        u = good if self.old is not self.people else self._step(good, self.inputs, rest)
        mixer, best, table, refusal = Anderson(u.size, memory=8), np.inf, None, ""
        for number in range(1, max_iterations + 1):
            try:
                prices = self._prices(u)
                journey, totals = self._households(prices[1])
                values, gaps = self._gaps(prices, totals)
                if not np.isfinite(residual := np.abs(gaps / self.scale).max(initial=0)):
                    raise InfeasibleError("A condition is NaN or infinite.")
            except HetmacroError as error:
                if u is good or (table is None and not isinstance(error, InfeasibleError)):
                    raise
                residual, refusal = np.inf, f" A trial path was refused: {error}"
            if not residual < 3 * best:  # go back toward the last path that was no worse
                u = good if table is None and number > 3 else (u + good) / 2
                mixer.forget()
                continue
            progress.report(f"transition, step {number}: residual {residual:.1e}")
            good, best, table = u, min(best, residual), self.table(values)
            if residual <= tolerance:
                levels = self.totals | self.values
                self.require_faded({k: x - levels[k] for k, x in table.items()}, 1e-7, table)
                return Transition._of(table, journey)
            image = self._step(u, prices[1], totals)
            u = mixer.extrapolate(image, image - u, weights)
        raise ConvergenceError(
            f"The transition did not converge in {max_iterations} steps: the residual is "
            f"{best:.2e}, above {tolerance:.2e}. Raise max_iterations or horizon, or make the "
            f"change smaller or more gradual.{refusal}",
            best,
            None if table is None else by_date(table),
        )


def transition(
    start: Equilibrium, paths: Any, to: Any, horizon: int | None, tolerance: float, steps: int
) -> Transition:
    """Return what `Equilibrium.transition` describes."""
    market = start.market
    if to is not None:
        checks.instance("to", to, Market, Equilibrium)
        market = to if isinstance(to, Market) else to.market
        if type(market) is not type(start.market):
            raise ParameterError(
                f"to is a {type(market).__name__}, but a reform keeps the kind of market, "
                f"{type(start.market).__name__}. Make it with steady.market.replace(...)."
            )
    if market.government is None and start.market.government is not None and start.debt:
        raise ParameterError(
            f"The reform removes a government that owes {start.debt:g}, and nobody would repay it. "
            "Keep the government, with debt=0."
        )
    settings, horizon = read_paths(market, paths, horizon)
    steady = start if to is None else to.solve() if isinstance(to, Market) else to
    path = Nonlinear(start, steady, settings, horizon).run(tolerance, steps)
    path._journey.setup = {
        "market": start.market,
        "to": None if to is None else market,
        "paths": {s.name: Shift(s.series) if s.shift else s.series for s in settings},
    }
    return path
