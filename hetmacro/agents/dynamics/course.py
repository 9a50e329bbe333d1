"""One type's policies and histograms at every date of a path."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from hetmacro import names
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Choice, Outcomes
from hetmacro.agents.dynamics.basis import Basis, Origin
from hetmacro.agents.dynamics.measures import Measure
from hetmacro.agents.dynamics.settings import Setting
from hetmacro.agents.egm import require_concave
from hetmacro.agents.histogram import too_short
from hetmacro.agents.joint import Mesh, ScaledCells
from hetmacro.agents.life.forward import life_mesh
from hetmacro.agents.passage import Flow, Passage
from hetmacro.agents.stage import Stage
from hetmacro.agents.witness import PREFERENCES
from hetmacro.arrays import Array, plain
from hetmacro.errors import InfeasibleError, ParameterError

NEGLIGIBLE = 1e-5  # the share of wealth that may reach the top of a self-sized grid


class ShortGridError(Exception):
    """The histogram's grid must grow."""


def _agents(basis: Basis, settings: list[Setting], horizon: int, rate: Any) -> list[Any]:
    """Return each date's agent and shocks. `rate` is unemployment before the first date."""

    @cache
    def agent_at(amounts: tuple[float, ...]) -> Any:
        pairs = zip(settings, amounts, strict=True)
        changes = {path: s.value(path, x) for s, x in pairs for path in s.places}
        agent = names.assign(basis.agent, changes) if changes else basis.agent
        return agent, agent._exogenous()

    dates = []
    for date in range(horizon):
        try:
            agent, shocks = own = agent_at(tuple(setting.series.item(date) for setting in settings))
        except ParameterError as error:
            raise type(error)(f"At date {date}: {error}") from None
        if (jobs := shocks.jobs) is not None:
            rate = np.dot([rate, 1 - rate], jobs.transition[0, 0, :, 0])
            if abs(rate - jobs.unemployment[0]) > 1e-13:
                own = agent, agent._exogenous(rate)
        dates.append(own)
    return dates


class Course:
    """A type that foresees these `prices` and `settings`, and after them the steady state `basis`.

    A price has an entry, or a row by age, for each date. `before` is the steady state that the
    households of `origin` leave, and `cohort` the size of a life cycle's newborn cohort: zero
    for no births at all.
    """

    def __init__(
        self,
        basis: Basis,
        before: Basis,
        prices: Mapping[str, Array],
        settings: list[Setting],
        origin: Origin,
        cohort: float,
    ) -> None:
        self.basis, self.before, self.origin, self.cohort = basis, before, origin, cohort
        self.offsets, self.horizon = basis.offsets, (horizon := len(prices["r"]))
        rates = before.period.exogenous.unemployment
        jobs = basis.period.exogenous.unemployment if rates is None else rates
        agents = _agents(basis, settings, horizon, None if jobs is None else jobs[0])
        self.stages: list[Stage] = []
        finite = basis.stage.finite
        for _, run in groupby(range(horizon), lambda t: t if finite else id(agents[t])):
            dates = list(run)
            at = dates[0] if finite else slice(dates[0], dates[-1] + 1)
            own = {name: values[at] for name, values in prices.items()}
            agent, shocks = agents[dates[0]]
            self.stages.append(basis.dated(agent, shocks, own, len(dates)))
        later = None
        for stage in reversed(self.stages):
            later = basis.step_back(stage, later)
            if not stage.period.linear or stage.agent._overrides(*PREFERENCES, "wealth_utility"):
                require_concave(stage.policy)
                del stage.policy  # with its nodes
        reach, wealth = origin.assets - origin.limits[origin.age], origin.mass(1) * origin.assets
        while basis.agent.grid.top is None and (
            wealth @ (reach > self.offsets[-1]) > NEGLIGIBLE * np.abs(wealth).sum()
        ):
            self._widen()

    def _widen(self) -> None:
        self.offsets = np.append(self.offsets, self.offsets[-1] * 1.03 ** np.arange(1, 48))

    def passages(self, origin: Origin) -> Iterator[Passage]:
        """Yield each stage's forward step."""
        limits = origin.limits
        for stage in self.stages:
            yield Passage(stage, self.offsets, stage.preceding(stage.limits, limits))
            limits = stage.limits

    def walk(
        self, powers: set[float], origin: Origin | None = None
    ) -> Iterator[tuple[Passage, dict[float, Flow]]]:
        """Yield each stage with its masses by power. Another `origin` has no births."""
        origin, cohort = (self.origin, self.cohort) if origin is None else (origin, 0.0)
        masses = {power: origin.final(power, self.offsets) for power in powers}
        for passage in self.passages(origin):
            flows = {power: passage.run(mass, power, cohort) for power, mass in masses.items()}
            masses = {power: flow.after for power, flow in flows.items()}
            yield passage, flows

    def _check(self, passage: Passage, flow: Flow, date: int) -> None:
        """Refuse debts that cannot be repaid, and wealth at the top of the grid."""
        period, finite, limits = passage.period, passage.stage.finite, passage.stage.limits

        def short(carried: Array) -> Array:
            most = period.cash(carried[:, None, None]) + period.wage
            return (limits[:, None, None, None] - most).clip(0) / period.scale

        if short(passage.incoming[:, :1]).max() > 1e-9:  # a lottery puts a trace of mass there
            gaps = short(passage.incoming)
            owed, failing = (
                (passage.by_node(x) * flow.opening).sum(axis=(1, 2)) for x in (gaps, gaps > 0)
            )
            if owed.sum() > 1e-7:
                raise InfeasibleError(
                    f"At date {date + (0 if finite else np.argmax(owed > 0))}, "
                    f"{failing.sum():.2g} of the households cannot keep within the borrowing limit "
                    "even by consuming nothing. Make the change smaller or more gradual."
                )
        top = flow.after[:, :, -1].sum(axis=1)
        mass = flow.after.sum(axis=0) if finite else flow.after[top.argmax()]
        if top.max() > 0 and too_short(self.basis.period, self.offsets, mass, NEGLIGIBLE):
            raise ShortGridError

    def totals(self, measures: list[Measure], origin: Origin | None = None) -> Array:
        """Return each measure's total at each date, (measure, date)."""
        name, finite = self.basis.name, self.basis.stage.finite
        powers, parts = [m.power(name, self.basis.cells) for m in measures], list[Array]()
        try:
            for passage, flows in self.walk({*powers}, origin):
                if origin is None and 1 in flows:
                    self._check(passage, flows[1], sum(part.shape[1] for part in parts))
                pairs = zip(measures, powers, strict=True)
                totals = np.array([m.totals(passage, flows[power], name) for m, power in pairs])
                parts.append(totals.sum(axis=1, keepdims=True) if finite else totals)
        except ShortGridError:
            self._widen()
            return self.totals(measures, origin)
        return np.hstack(parts)

    def totals_by(self, measures: list[Measure], by: str) -> dict[Any, Array]:
        """Return `totals` for each value of a column that does not depend on assets."""
        basis, date, sums = self.basis, 0, dict[Any, Array]()
        powers = [measure.power(basis.name, basis.cells) for measure in measures]
        for passage, flows in self.walk({*powers}):
            shape, outcomes = passage.period.shape[:3], passage.outcomes
            labels = np.full(shape, basis.name)
            if by != "type":
                labels = passage.stage.policy.table(passage.incoming[:, :1])[by].reshape(shape)
            dates = date + np.indices(shape)[0] * (not basis.stage.finite)
            for i, (measure, power) in enumerate(zip(measures, powers, strict=True)):
                mass = flows[power].opening[:, :, None] * passage.risks.transitory[:, None, :, None]
                values = measure.values(outcomes, basis.name).reshape(mass.shape)
                totals = (mass * np.where(mass > 0, values, 0)).sum(axis=3)
                for label in np.unique(labels).tolist():
                    own = sums.setdefault(label, np.zeros((len(measures), self.horizon)))
                    np.add.at(own[i], dates[labels == label], totals[labels == label])
            date = dates.max() + 1
        return sums

    def _at(self, date: int) -> tuple[int, slice]:
        """Return the stage that holds a date, and the date's members there."""
        if self.basis.stage.finite:
            return date, slice(None)
        ends = np.cumsum([stage.size for stage in self.stages])
        number = int(np.searchsorted(ends, date, side="right"))
        member = date - ends[number] + self.stages[number].size
        return number, slice(member, member + 1)

    def opening(self, date: int, power: float) -> tuple[Passage, slice, Array]:
        """Return a date's passage, its members there, and their mass (B, P, K) after shocks."""
        number, members = self._at(date)
        passage, flows = next(x for i, x in enumerate(self.walk({power})) if i == number)
        return passage, members, flows[power].opening[members]

    def _series(self, date: int, powers: tuple[complex, ...]) -> Array:
        """Return a date's masses (B, P, K, power) under complex powers."""
        masses = np.stack([self.origin.final(s, self.offsets) for s in powers], axis=-1)
        final, (number, members) = np.stack([masses.real, masses.imag], axis=-2), self._at(date)
        for i, passage in zip(range(number + 1), self.passages(self.origin), strict=False):
            stage, weights = passage.stage, np.stack([passage.weights(s) for s in powers], axis=-1)
            born = passage.births(self.cohort) * passage.born_many(np.array(powers))
            if stage.finite:
                older = range(1, stage.size)
                opening = [born, *(passage.arrive_many(b, final[b - 1], weights[b]) for b in older)]
                final = np.array([passage.advance_many(b, x) for b, x in enumerate(opening)])
            for b in () if stage.finite else range(members.stop if i == number else stage.size):
                opening = [passage.arrive_many(b, final[0], weights[0]) + born]
                final = passage.advance_many(b, opening[0])[None]
        return np.array([x[:, :, 0] + 1j * x[:, :, 1] for x in opening])

    def cells(self, date: int) -> tuple[Cells, Array, float]:
        """Return a date's cross-section, each cell's node in (B, P, K), and the number of heads."""
        basis, power = self.basis, 0.0 if self.basis.agent._scaled else 1.0
        passage, members, mass = self.opening(date, power)
        stage, choice, incoming = passage.stage, passage.stage.policy, passage.incoming
        if not stage.finite:
            b = members.start
            period = stage.period.at(b, stage.period.risks)
            choice = Choice(period, stage.grid(b), stage.consumption[members])
            incoming = incoming[[b % len(incoming)]]
        size, heads = incoming.shape[1], float(mass.sum())
        chances = plain(passage.risks.transitory[:, None], choice.period.shape[:3]).ravel()
        cell = np.repeat(np.flatnonzero(chances), size)
        row, k = cell // choice.period.shape[2], np.arange(cell.size) % size
        node, carried = row * size + k, incoming[row // mass.shape[1] % len(incoming), k]
        outcomes, chance = Outcomes(choice, cell, carried), chances[cell] / max(heads, 1e-300)

        def masses(powers: tuple[complex, ...]) -> Array:
            if np.iscomplexobj(powers):
                return self._series(date, powers)
            return np.stack([self.opening(date, s.real)[2] for s in powers], axis=-1)

        cells = Cells.of(outcomes, mass.ravel()[node] * chance)
        if basis.agent._scaled and np.ptp([masses((s,)).sum() for s in (0, 1, 2)]) > 1e-9:
            agent = basis.agent
            mesh = partial(life_mesh, agent) if stage.finite else self._mesh
            cells = ScaledCells(outcomes, masses, mesh, (node, chance), {0: cells.weighted(0)})
        cells.steady = None if stage.finite else basis.cells.steady
        return cells, node, heads

    def _mesh(self) -> Mesh:
        if not self.basis.period.risks.spreads:
            raise ParameterError(
                "Permanent income varies only on this path, so its distribution has no bins. Use "
                "means or ratios(), or give the agent a small permanent_sd."
            )
        return Mesh.stationary(self.basis.period.risks)
