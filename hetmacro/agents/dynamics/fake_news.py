"""Sequence-space Jacobians, by the fake-news algorithm of Auclert et al. (2021).

Policies depend on the time left until a change, not on the date. So one backward walk from a
change gives the response to news of it at every distance, and one set of expectations says what
each response leads to later. Over a life cycle, both end after as many periods as there are ages.
"""

import copy
from functools import cache
from typing import Any

import numpy as np

from hetmacro import names
from hetmacro.agents.dynamics.basis import Basis
from hetmacro.agents.dynamics.measures import Measure
from hetmacro.agents.dynamics.settings import Setting
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.agents.stage import Stage
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.kernels.passage import cumulate

STEP = 1e-6  # of the differences, relative to the input
SKETCH = 96  # random sums by which responses are compared
DISTINCT = 1e-6  # how far a response may be from a mix of the others, and still be left to them


def skeleton(rows: Array, steady: Array, scale: Array) -> tuple[Array, Array | None]:
    """Return a few responses that span all, and the weights (few, all) that rebuild each of them.

    They are ``(rows - steady) / scale``. Those to distant news are much alike. This is an
    interpolative decomposition, by pivoted QR on sums of the columns with fixed, irregular signs.
    """
    from scipy.linalg import qr, solve_triangular

    count, size = rows.shape
    if count <= SKETCH or size <= SKETCH:
        return np.arange(count), None
    factors, whole = np.random.default_rng(0).choice([-1, 1], size) / scale, size - size % SKETCH

    def sketch(x: Array) -> Array:
        blocks = x[:, :whole].reshape(len(x), -1, SKETCH)
        sums = np.einsum("sbk,bk->sk", blocks, factors[:whole].reshape(-1, SKETCH))
        sums[:, : size - whole] += x[:, whole:] * factors[whole:]
        return sums.T

    sums = sketch(rows) - sketch(steady[None])
    root, order = qr(sums, mode="r", pivoting=True, check_finite=False)
    # Rounding in the differences sets a floor to what counts.
    rank = int((np.abs(root.diagonal()) > max(DISTINCT * abs(root[0, 0]), 1e-13)).sum()) or 1
    if rank > SKETCH - 12:
        return np.arange(count), None
    weights = np.zeros((rank, count))
    if root[0, 0]:
        weights[:, order] = solve_triangular(root[:rank, :rank], root[:rank], check_finite=False)
    return order[:rank], weights


class FakeNews:
    """One type's steady state, ready to give the Jacobians of some measures."""

    def __init__(self, basis: Basis, measures: list[Measure], horizon: int) -> None:
        self.basis, self.measures, self.horizon = basis, measures, horizon
        self.powers = [measure.power(basis.name, basis.cells) for measure in measures]
        for measure in measures:
            measure.require_smooth(basis.name, basis.cells)
        self.count = min(horizon, basis.stage.size) if basis.stage.finite else horizon
        self.finals = {power: basis.origin.final(power, basis.offsets) for power in {*self.powers}}
        self.base = self._effects(basis.stage)
        self.passage = basis.passage(basis.stage)
        self.values = [
            np.nan_to_num(
                self.passage.by_node(m.values(self.passage.outcomes, basis.name)), False, 0, 0, 0
            )
            for m in measures
        ]
        self.expected, self.waiting = cache(self._expected), cache(self._waiting)

    def _effects(self, stage: Stage) -> tuple[Array, dict[float, Array]]:
        """Return totals (measure, news) and final masses (news, cell), from the steady state."""
        basis, passage = self.basis, self.basis.passage(stage)
        flows = {s: passage.run(x, s, basis.cohort, chained=False) for s, x in self.finals.items()}
        pairs = zip(self.measures, self.powers, strict=True)
        totals = np.array([m.totals(passage, flows[power], basis.name) for m, power in pairs])
        rows = 1 if stage.finite else stage.size
        masses = {power: flow.after.reshape(rows, -1) for power, flow in flows.items()}
        return totals.reshape(len(totals), rows, -1).sum(axis=2), masses

    def _expected(self, which: int) -> Array:
        weights, count = self.passage.weights(self.powers[which]), self.count - 1
        expected = self.passage.expectations(self.values[which].copy(), weights, count)
        return expected.reshape(count, self.values[which].size)

    def _waiting(self, dates: int) -> Stage:
        """Return an unsolved stage at the steady state's prices."""
        basis = self.basis
        return basis.dated(basis.agent, basis.period.exogenous, basis.prices, dates)

    def _news(self, changed: Stage) -> tuple[list[Stage], Array | None]:
        """Return the stages at which a change is 0, 1, ... dates away, or a `skeleton` of them."""
        basis, stages = self.basis, [self.basis.step_back(changed)]
        if self.count == 1:
            return stages, None
        if changed.finite:
            for away in range(1, self.count):  # those who will not live to see it do not react
                known = basis.stage.consumption[changed.size - away + 1 :]
                stages.append(basis.step_back(copy.copy(self.waiting(1)), stages[-1], known))
            return stages, None
        before = basis.step_back(copy.copy(self.waiting(self.count - 1)), changed)
        policies, steady = (
            before.consumption.reshape(before.size, -1),
            basis.stage.consumption.ravel(),
        )
        if len(before.grids) > 1:
            policies = np.column_stack([policies, before.limits])
            steady = np.append(steady, basis.stage.limits)
        rows, weights = skeleton(policies, steady, np.abs(steady) + 0.1 * basis.period.scale)
        rows = rows[::-1] if weights is None else rows
        few = copy.copy(self.waiting(rows.size))
        few.limits, few.consumption = before.limits[rows], before.consumption[rows]
        few.grids = before.grids[rows] if len(before.grids) > 1 else before.grids
        return [*stages, few], None if weights is None else weights[:, ::-1]

    def _jacobians(self, changed: Stage, step: float, price: bool = False) -> Array:
        """Return (measure, t, s), from a stage at which one input is `step` off its level."""
        stages, weights = self._news(changed)
        totals, masses = zip(*map(self._effects, stages), strict=True)
        shifts = {s: np.vstack([x[s] for x in masses]) - base for s, base in self.base[1].items()}
        out = np.zeros((len(self.measures), self.horizon, self.horizon))
        for i, direct in enumerate(np.hstack(totals) - self.base[0]):
            news, values = np.zeros((self.count, direct.size)), self.values[i]
            news[0] = direct
            # A price only moves assets, so it does nothing later to what is the same for any.
            if not price or np.ptp(values, axis=2).max() > 1e-14 * np.abs(values).max():
                news[1:] = self.expected(i) @ shifts[self.powers[i]].T
            out[i, : self.count, 0], rest = news[:, 0] / step, news[:, 1:] / step
            out[i, : self.count, 1 : self.count] = rest if weights is None else rest @ weights
        cumulate(out)
        return out

    def to_price(self, name: str) -> Array:
        """Return the Jacobians (measure, t, s) with respect to a price."""
        basis, level = self.basis, self.basis.prices[name]
        size = basis.period.scale if name == LUMP_SUM else 1.0 if name == "r" else abs(level) or 1.0
        prices = basis.prices | {name: level + STEP * size}
        changed = basis.dated(basis.agent, basis.period.exogenous, prices, 1)
        return self._jacobians(changed, STEP * size, price=True)

    def to_parameter(self, setting: Setting) -> Array:
        """Return the Jacobians with respect to a shift of a parameter."""
        basis, jobs = self.basis, self.basis.period.exogenous.jobs
        rate: Any = None if jobs is None else jobs.unemployment[0]
        sizes = [abs(x) for x in setting.places.values() if names.is_number(x)]
        step = STEP * max([0.1, *sizes])

        def moved(amount: float) -> Stage:
            changes = {path: names.shifted(x, amount) for path, x in setting.places.items()}
            agent = names.assign(basis.agent, changes)
            return basis.dated(agent, agent._exogenous(rate), basis.prices, 1)

        try:
            changed = moved(step)
        except ParameterError:  # it is at its upper bound
            changed = moved(step := -step)
        out, new = self._jacobians(changed, step), changed.period.exogenous.jobs
        if jobs is None or new is None or new == jobs:
            return out
        # Hooks and newborns see the unemployment rate, which remembers every earlier flow.
        (stay, lose), flows = jobs.transition[0, 0, :, 0], new.transition[0, 0, :, 0]
        impact = np.dot([rate, 1 - rate], flows - [stay, lose]) / step
        since = np.subtract.outer(*[np.arange(self.horizon)] * 2)
        higher = basis.dated(basis.agent, basis.agent._exogenous(rate + STEP), basis.prices, 1)
        return out + self._jacobians(higher, STEP) @ np.tril(impact * (stay - lose) ** abs(since))
