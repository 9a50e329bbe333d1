"""The stationary equilibrium of any market, by Newton's method on its unknowns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import names, progress
from hetmacro.agents.cells import Cells
from hetmacro.agents.patience import require_moment
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError
from hetmacro.markets.equations import AGENTS, TOTALS, Equations
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.steady.trial import Trial
from hetmacro.markets.systems import Solver, magnitude

if TYPE_CHECKING:
    from hetmacro.markets.base import Market

HELD = "the assets of the most patient"


class Newton(Trial):
    """Damped Newton steps with Broyden's updates, which step back from prices with no answer.

    Without risk, the assets of the most patient are one more unknown, and that they neither save
    nor dissave is one more condition.
    """

    def __init__(self, market: "Market", guesses: dict[str, float] | None = None) -> None:
        self.market, self.equations = market, Equations(market)
        start = self.equations.guesses | (guesses or {})
        self.names, self.u = list(start), np.array(list(start.values()))
        self.jacobian: Array | None = None
        try:
            agents, prices = self._inputs(self.u)
            self.households = [agent._household(prices) for agent in agents]
            if self.riskless:
                self.names.append(HELD)
                self.u = np.append(self.u, 10 * self.households[0].period.scale)
            self._gaps(self.u, 1e-6)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"At the first guess, {self._where(self.u)}: {error} Or start from another guess."
            ) from None

    @property
    def r(self) -> float:
        """The current interest rate."""
        return float(self.values["r"])

    def _where(self, u: Array) -> str:
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.names, u, strict=True))

    def _inputs(self, u: Array) -> tuple[Any, dict[str, float]]:
        """Return the agents and their prices at these unknowns."""
        unknowns = {name: x for name, x in zip(self.names, u, strict=True) if name != HELD}
        self.values, self.inputs = self.equations.prices(self.market, unknowns)
        inputs = self._numbers("set_prices", self.inputs)
        if inputs["r"] <= -1 or inputs["w"] < 0:
            raise InfeasibleError(
                f"Households face r = {inputs['r']:.6g} and w = {inputs['w']:.6g}."
            )
        for name in ("labor_tax", "capital_tax") if self.market.government else ():
            if self.values[name] >= 1:
                raise InfeasibleError(
                    f"{name} would be {self.values[name]:.3g}, which is not below 1."
                )
        changes = {
            path: inputs[name]
            for name in inputs
            if name.startswith(AGENTS)
            for path in self.equations.places(name)
        }
        market = names.assign(self.market, changes) if changes else self.market
        return market._population.agents, {k: x for k, x in inputs.items() if "." not in k}

    def _numbers(self, hook: str, values: dict[str, Any]) -> dict[str, float]:
        for name, value in values.items():
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
                raise ParameterError(
                    f"{self.equations.describe(hook)} must give a number for {name!r}."
                )
            if not np.isfinite(value):
                raise InfeasibleError(
                    f"{self.equations.describe(hook)} gives {value} for {name!r}."
                )
        return {name: float(value) for name, value in values.items()}

    def _mean(self, name: str) -> Any:
        measure, types = self.equations.measure(name), self.market._shares.items()
        pairs = zip(types, self.cells, strict=True)
        return np.float64(sum(share * measure.steady(own, cells) for (own, share), cells in pairs))

    def _gaps(self, u: Array, precision: float) -> Array:
        """Solve the households at these unknowns, and return the conditions."""
        progress.report(f"clearing the market, {self._where(u)}")
        agents, prices = self._inputs(u)
        for household, agent in zip(self.households, agents, strict=True):
            if agent is not household.agent:
                household.become(agent)
            household.face(prices)
        extra = {}
        if self.riskless:
            growth = np.array([household.growth_of_fortunes() for household in self.households])
            extra["patience"], self.cells = np.log(growth.max()), []
            for household, own in zip(self.households, growth, strict=True):
                require_moment(household.period, 1, 0, level=True)
                held = u[-1] if own > growth.max() - 1e-9 else household.period.limit
                self.cells.append(Cells.alike(household.solve(1e-10), held / household.expansion))
        else:
            self._settle(precision)
        columns = [k for k in self.cells[0].names if all(k in cells.names for cells in self.cells)]
        given = self.market, self.values, self.inputs, columns, self._mean
        self.values, gaps = self.equations.conditions(*given)
        self.gaps = self._numbers("conditions", gaps) | extra
        return np.array(list(self.gaps.values()))

    def _differences(self, precision: float, gaps: Array | None = None) -> Array:
        """Return the Jacobian by one-sided differences from `gaps`, or by central ones."""
        columns = []
        for step in np.diag(1e-4 * magnitude(self.u)):
            low = self._gaps(self.u - step, precision)
            high = self._gaps(self.u + step, precision) if gaps is None else gaps
            columns.append((high - low) / (step.sum() * (1 + (gaps is None))))
        return np.array(columns).T

    def _solver(self, jacobian: Array, least: float = 1e-12) -> Solver:
        return Solver(jacobian, self.names, list(self.gaps), f"At {self._where(self.u)}", least)

    def clear(self, tolerance: float, max_iterations: int) -> None:
        """Clear the market on the current grids, until a step would change next to nothing."""
        precision = float(np.clip(tolerance / 100, 1e-10, 1e-9))
        gaps, size = self._gaps(self.u, precision), np.inf
        if not self.names:
            return
        for _ in range(max_iterations):
            fresh = self.jacobian is None
            if self.jacobian is None:
                self.jacobian = self._differences(precision, gaps)
            solve = self._solver(self.jacobian)
            step = -solve(gaps)
            if (size := np.abs(step / magnitude(self.u)).max()) <= tolerance:
                self._gaps(self.u, precision)
                return
            refusal = ""
            for length in 0.5 ** np.arange(20 if fresh else 1):
                try:
                    new = self._gaps(self.u + length * step, precision)
                except HetmacroError as error:
                    refusal = f" Beyond that: {error}"
                    continue
                # A step is trusted while the conditions move much as the Jacobian says.
                scale = np.maximum(magnitude(self.u), magnitude(self.u + length * step))
                miss = np.abs(solve(new - (1 - length) * gaps) / scale).max()
                if miss < (0.3 if size > 0.01 else 0.7) * length * np.abs(step / scale).max():
                    move = length * step
                    surprise, along = new - gaps - self.jacobian @ move, move / scale**2
                    self.jacobian = self.jacobian + np.outer(surprise, along / (along @ move))
                    self.u, gaps = self.u + move, new
                    break
            else:
                if fresh:
                    raise self._failure(
                        size, f"no step helps.{refusal} There may be no equilibrium"
                    )
                self.jacobian = None
        raise self._failure(size, f"{max_iterations} steps were not enough. Raise max_iterations")

    def _failure(self, size: float, cause: str) -> ConvergenceError:
        self._gaps(self.u, 1e-7)
        gaps = ", ".join(f"{name} {gap:.3g}" for name, gap in self.gaps.items())
        return ConvergenceError(
            f"The steady state did not converge. At {self._where(self.u)} the conditions are "
            f"{gaps}, and {cause}, or start from another guess.",
            size,
            self.equilibrium(),
        )

    def solve(self, tolerance: float, max_iterations: int) -> Equilibrium:
        """Find the equilibrium, and refuse one that is not locally unique."""
        self.clear(1e-7, max_iterations)
        if self.names:
            self.jacobian = self._differences(1e-10)
            self._solver(self.jacobian, 1e-6)
        self._gaps(self.u, 1e-9)
        return self.finish(tolerance, max_iterations)

    def equilibrium(self) -> Equilibrium:
        """Return the last trial as a result."""
        totals = {name: self._mean(name) for name in (*TOTALS, *self.market.outcomes)}
        return self._result(**self._numbers("aggregates", self.values | totals))
