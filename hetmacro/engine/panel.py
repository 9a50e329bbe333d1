"""The driver of panels: one type's households, from their start to their columns."""

from collections.abc import Collection

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, plain
from hetmacro.engine import fused
from hetmacro.engine.borrowing import most_cash_at_birth
from hetmacro.engine.existence import require_weighting
from hetmacro.engine.outcomes import Luck, Outcomes, amounts_of, column_names
from hetmacro.engine.panel_dates import Lives, Moving, Start, Stocks, Stream, draw_dates
from hetmacro.engine.solved import AtConstantPrices
from hetmacro.engine.stock_outcomes import StockOutcomes
from hetmacro.errors import ParameterError
from hetmacro.kernels import panel as kernels
from hetmacro.kernels.panel import History

AMOUNTS = ("carried", "assets", "permanent_income")  # the tables of a history that hold floats


class TypePanel:
    """One type, ready to be simulated. `power` and `deaths` are as for `Solution.simulate`."""

    def __init__(self, solved: AtConstantPrices, power: float | None, deaths: bool) -> None:
        period = solved.policy.period
        self.solved = solved
        self.policy = solved.policy
        self.period = period
        self.lifetime = period.traits.lifetime
        self.power = power
        self.deaths = deaths
        self.levels = power is None and period.traits.scaled
        self.names = column_names(period)
        self.mass = 1.0  # the long-run mean of permanent income to the power
        self._has_income_state = period.stock is not None and period.stock.state.is_income
        if self._has_income_state and power is not None:
            raise ParameterError(
                f"power is {power}, but permanent_income is a Stock, so a panel has levels. Leave "
                "power out, and use ratios() of its distribution."
            )
        if self.lifetime is not None and power:
            raise ParameterError(
                f"power is {power}, but a life-cycle panel has levels or, with power=0, ratios. "
                "For other weights use distribution().ratios(power)."
            )
        if power and period.risks.spreads and solved.problem.shaping_births:
            raise ParameterError(
                f"power is {power}, but draws cannot be tilted where survival or newborns depend "
                "on a state. Use power=0, or the histogram's ratios(power)."
            )
        if self.lifetime is None and period.risks.mortal:
            if power:
                require_weighting(period, power)
            self.mass = float(period.risks.mean_income(power or 0))
        self._lines = fused.saving_lines(self.policy) if fused.draws_fused(self.policy) else None
        self._births = fused.panel_births(period.plain)
        self._shocks = {
            dying: fused.panel_shocks(period.plain, power, dying)
            for dying in ({deaths} if self.lifetime is None else {deaths, False})
        }

    def _history(
        self, stream: Stream, dates: range, moving: Moving, kept: Collection[str], deaths: bool
    ) -> Lives:
        """Move a block through some dates, and return the `kept` tables of its history."""
        block = moving.households
        tables = {}
        for name in History._fields:
            shape = len(dates) if name in kept else 0, block.assets.size
            tables[name] = np.empty(shape, float if name in AMOUNTS else np.int64)
        lucky = self.period.returns is not None and "carried" in kept
        shape = (
            len(dates) * (self.period.stock is not None and "carried" in kept),
            block.assets.size,
        )
        stocks = Stocks(np.empty(shape), np.empty(shape), np.empty(shape, bool))
        luck = np.empty((len(dates) * lucky, block.assets.size, 2))
        out = Lives(History(**tables), luck, stocks)
        if self._lines is None:
            draw_dates(self.policy, stream, dates, self.power, deaths, moving, out)
        else:
            gifts = plain(stream.gifts[dates.start : dates.stop])
            given = self._shocks[deaths], self._births, self._lines, gifts
            kernels.simulate(
                stream.key, stream.first, dates.start, dates.stop, *given, block, out.history
            )
        return out

    def start(self, initial: object, count: int, seed: np.random.SeedSequence) -> Start:
        """Return the households of date 0, from the `initial_assets` of `Solution.simulate`."""
        if not isinstance(initial, str):
            return self._holding(initial, count)
        checks.choice("initial_assets", initial, ["stationary"])
        rng = np.random.default_rng(seed)
        if self.lifetime is not None and self.period.risks.odds is None:
            return self._all_ages(count, rng)
        return self._stationary(count, rng)

    def _holding(self, initial: object, count: int) -> Start:
        period = self.period
        limit = self.policy.limits[0]
        lowest = -np.inf
        if self.lifetime is None:
            lowest = float(period.lowest(np.array([limit])).min())
        if initial is None and lowest <= 0:
            return Start.newborn(count)
        given = lowest if initial is None else initial
        assets = checks.numbers("initial_assets", given, at_least=lowest)
        if self.lifetime is not None and most_cash_at_birth(period, assets.min()) < limit:
            raise ParameterError(
                f"initial_assets of {assets.min():g} cannot be repaid. Raise them."
            )
        return Start.newborn(count)._replace(assets=plain(assets, (count,)))

    def _stationary(self, count: int, rng: np.random.Generator) -> Start:
        at_birth = self.period.traits.newborns.income_moments(np.arange(3.0))
        risks = self.period.risks
        growth = risks.growth if self.lifetime is None else risks.growth[1:]
        if self.power is None and ((growth != risks.trend).any() or (at_birth != 1).any()):
            raise ParameterError(
                "initial_assets='stationary' draws ratios to permanent income, not levels. "
                "Add power=0 or power=1, or use a burn_in."
            )
        cells = self.solved.cross_section()
        people = cells.households
        mass = cells.weighted(self.power or 0)
        if self.lifetime is not None:  # whose cohorts a panel weighs itself
            mass = mass * self.lifetime.population_growth**people.member
        drawn = rng.choice(mass.size, count, p=mass / mass.sum())
        state = self._state_in(people.own_row[drawn])
        shock, wealth, _ = (np.broadcast_to(x, mass.shape)[drawn] for x in people.luck)
        luck = np.column_stack([shock, 1 / wealth])
        start = Start.newborn(count)._replace(assets=people.carried[drawn], state=state, luck=luck)
        if self.lifetime is not None:
            return start._replace(age=people.member[drawn], permanent_income=np.ones(count))
        if isinstance(people, StockOutcomes):
            return start._replace(stock=people.stock[drawn])
        return start

    def _state_in(self, own_row: Array) -> Array:
        """Return the state in which the households of these rows came to their decision."""
        options = self.period.options
        return options.without_node(own_row) // options.size

    @property
    def _alive(self) -> Array:
        """The share of a cohort that reaches each age."""
        return np.cumprod(self.period.risks.survival)

    def _all_ages(self, count: int, rng: np.random.Generator) -> Start:
        """Return households of every age, each the survivor of a life simulated up to it."""
        key = rng.integers(2**63, dtype=np.uint64)
        ranks = (rng.permutation(count) + 0.5) / count
        ages = np.searchsorted(np.cumsum(self._alive) / self._alive.sum(), ranks)
        start = Start(
            np.empty(count),
            np.empty(count),
            np.empty(count, np.int64),
            ages,
            np.ones((count, 2)),
            np.zeros(count),
        )
        order = np.argsort(ages, kind="stable")  # so that a block's ages are alike
        _, states, slots, _ = self.period.shape
        kept = "carried", "permanent_income", "cell"
        for first in range(0, count, 512):
            who = order[first : first + 512]
            block = Start.newborn(who.size).households()
            dates = range(ages[who].max() + 1)
            life, luck, stocks = self._history(Stream(key, first), dates, block, kept, False)
            at_own_age = ages[who], np.arange(who.size)
            if len(luck):
                start.luck[who] = luck[at_own_age]
            start.assets[who] = life.carried[at_own_age]
            start.permanent_income[who] = life.permanent_income[at_own_age]
            start.state[who] = self._state_in(life.cell[at_own_age] // slots % states)
            if len(stocks.carried):
                start.stock[who] = stocks.carried[at_own_age]
        return start

    def _outcomes(self, lives: Lives) -> Outcomes:
        """Return what households did at each date, flat."""
        history, luck, stocks = lives
        cell, carried, assets = (x.ravel() for x in (history.cell, history.carried, history.assets))
        if len(stocks.final):
            stock, final, adjusted = (table.ravel() for table in stocks)
            people = StockOutcomes(self.policy, cell, stock, adjusted, carried)
            return people.having_done(people.people.settled(people.cash, adjusted, assets, final))
        outcomes = Outcomes(self.policy, cell, carried, assets=assets)
        if len(luck):
            outcomes.luck = Luck(luck[..., 0].ravel(), 1 / luck[..., 1].ravel())
        return outcomes

    def run(
        self, stream: Stream, dates: range, block: Moving, names: Collection[str]
    ) -> dict[str, Array]:
        """Move a block of households through some dates, and return these columns of theirs."""
        # The columns that need only one table of the history.
        direct = {"id": "births", "weight": "age"}
        if not self._has_income_state:
            direct |= {"assets": "assets", "permanent_income": "permanent_income"}
        if self.lifetime is None:
            direct["age"] = "age"
        kept = {direct[name] for name in names if name in direct}
        if not direct.keys() >= set(names):
            kept |= {"carried", "assets", "cell"}
        if self.levels and names:
            kept.add("permanent_income")
        lives = self._history(stream, dates, block, kept, self.deaths)
        history = lives.history
        outcomes = self._outcomes(lives)

        def column(name: str) -> Array:
            if name == "weight":
                return self._cohort_weights(history.age)
            if name in direct:
                values = getattr(history, direct[name])
            else:
                values = outcomes[name].reshape(history.cell.shape)
            is_level = self.levels and name in amounts_of(self.period)
            return values * history.permanent_income if is_level else values

        return {name: column(name) for name in names}

    def _cohort_weights(self, ages: Array) -> Array:
        """Return what households of these ages count for, if each cohort outnumbers the last."""
        if self.lifetime is None:
            return np.ones(ages.shape)
        growth = self.lifetime.population_growth
        return growth**-ages / np.average(
            growth ** -np.arange(self.period.size), weights=self._alive
        )
