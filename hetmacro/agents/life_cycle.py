"""The household with a finite life."""

from functools import cached_property
from typing import Any

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.exogenous import Exogenous, Risks, RiskTable
from hetmacro.agents.ind_shock import PermanentIncomeAgent
from hetmacro.agents.life.household import Cohorts
from hetmacro.agents.life.profiles import by_period, frozen_profile
from hetmacro.agents.namespace import Prices, State
from hetmacro.arrays import Array, padded
from hetmacro.errors import ParameterError
from hetmacro.shocks.discrete import Shock

MOVES = ("growth", "survival", "permanent_sd")  # these describe the move to the next age
LEVELS = ("transitory_sd", "unemployment", "replacement_rate")
RISKS = ("permanent_sd", "transitory_sd", "unemployment")


class LifeCycleConsumer(PermanentIncomeAgent):
    """A buffer-stock saver who lives at most `ages` periods.

    A *profile* is a number, a list by period, or a pandas Series of per-period values indexed by
    age in years. Hooks can read ``state.age``, in years, and ``state.retired``.

    Parameters
    ----------
    ages : int
        The number of periods of life.
    first_age, periods_per_year : float
        Period t is at age ``first_age + t / periods_per_year``.
    growth, survival, permanent_sd : profile
        On the move from each period to the next: ``ages - 1`` entries.
    transitory_sd, unemployment, replacement_rate : profile
        At each age: `ages` entries.
    retirement_age : float, optional
        From this age on the household supplies no labor, and risks given as one number stop.
    pension : float
        A retiree's income, as a fraction of ``w`` times permanent income.
    pension_tax : float
        The tax on wages that pays for pensions. A market sets it itself.
    initial_wealth : float or Shock
        The assets that a newborn carries in, per unit of its permanent income.
    initial_income : float or Shock
        A newborn's permanent income.
    initial_income_sd : float
        The standard deviation of the log of a further lognormal factor on it, with mean one.
    population_growth : float
        The factor by which each period's newborns outnumber the last's.
    bequest_weight, bequest_shift, bequest_curvature : float
        A warm glow from the estate e, assets with their interest per unit of permanent income:
        ``weight * (e + shift)**(1 - curvature) / (1 - curvature)``. The curvature defaults to
        `risk_aversion`.
    borrowing_limit : float or "natural"
        Toward the end of life it tightens to what can still be repaid.
    trend_growth, permanent_shock, transitory_shock, nodes, quadrature
        As for `IndShockConsumer`.
    discount, risk_aversion, hours, annuities, grid
        As for `Agent`.
    """

    ages: int
    first_age: float = 0.0
    periods_per_year: float = 1.0
    retirement_age: float | None = None
    pension: float = 1.0
    pension_tax: float = 0.0
    initial_wealth: Any = 0.0
    initial_income: Any = 1.0
    initial_income_sd: float = 0.0
    population_growth: float = 1.0
    bequest_weight: float = 0.0
    bequest_shift: float = 0.0
    bequest_curvature: float | None = None

    _finite = True

    def validate(self) -> None:
        """Check the parameters."""
        for name in ("pension", "initial_income_sd", "bequest_weight", "bequest_shift"):
            checks.number(name, getattr(self, name), at_least=0)
        checks.number("population_growth", self.population_growth, above=0)
        checks.number("pension_tax", self.pension_tax, below=1)
        if self.bequest_curvature is not None:
            checks.number("bequest_curvature", self.bequest_curvature, above=0)
        if self.bequest_weight and self.annuities:
            raise ParameterError(
                "bequest_weight is above zero, but with annuities there is no estate. Drop one."
            )
        for name, bounds in (("initial_wealth", {}), ("initial_income", {"above": 0})):
            value = getattr(self, name)
            if isinstance(value, Shock):
                checks.numbers(f"{name}.values", value.values, **bounds)
            else:
                checks.number(name, value, **bounds)
        if self.retirement_age is not None:
            checks.number(
                "retirement_age", self.retirement_age, above=self._years[0], at_most=self._years[-1]
            )
        elif self.pension != 1:
            raise ParameterError(
                f"pension is {self.pension}, but nobody retires. Set retirement_age."
            )

    def _check_survival(self) -> None:
        self._profile("survival", above=0, at_most=1)

    @cached_property
    def _years(self) -> Array:
        """The age of each period."""
        checks.number("periods_per_year", self.periods_per_year, above=0)
        ages = checks.integer("ages", self.ages, at_least=1)
        limits.require_at_most("ages", ages, limits.AGES, 20_000 * ages)
        periods = np.arange(ages)
        years = self.first_age + periods / self.periods_per_year
        return years.astype(int) if (years % 1 == 0).all() else years

    @cached_property
    def _retired(self) -> Array:
        if self.retirement_age is None:
            return np.zeros(self.ages, bool)
        return self._years >= checks.number("retirement_age", self.retirement_age) - 1e-9

    def _profile(self, name: str, **bounds: float) -> Array:
        """Return a parameter by period."""
        self._set(**{name: frozen_profile(name, getattr(self, name))})
        given, moving = getattr(self, name), name in MOVES
        values = by_period(name, given, self._years[:-1] if moving else self._years, **bounds)
        if name in RISKS and np.isscalar(given):
            values[self._retired[moving:]] = 0
        return values

    @cached_property
    def _profiles(self) -> dict[str, Array]:
        return {name: self._profile(name) for name in (*MOVES, *LEVELS)}

    @cached_property
    def _heads(self) -> Array:
        """The people at each age, per newborn."""
        return np.cumprod(np.append(1, self._profiles["survival"] / self.population_growth))

    @property
    def people_per_newborn(self) -> float:
        """The size of the population over that of its newest cohort.

        Shares at birth, times this, are proportional to the `weights` of a `Population`.
        """
        return float(self._heads.sum())

    def _shocks(self, which: int, sds: Array, shock: Shock | None, drawn: Array) -> Any:
        """Return a shock's values and chances (age, node), and how many nodes each age has."""
        keys = list(zip(sds.tolist(), drawn.tolist(), strict=True))
        kinds = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        supports = [self._support(which, sd, shock if own else None) for sd, own in kinds]
        rows, sizes = [kinds[key] for key in keys], np.array([x.size for x, _ in supports])
        values, chances = (padded(part) for part in zip(*supports, strict=True))
        chances *= np.arange(sizes.max()) < sizes[:, None]
        return values[rows], chances[rows], sizes[rows]

    @cached_property
    def _all_risks(self) -> Risks:
        """The shocks that arrive at every age, as one batch."""
        at, working = self._profiles, ~self._retired
        growth, survival, sd = (np.append(name != "permanent_sd", at[name]) for name in MOVES)
        moving = working & (np.arange(self.ages) > 0)
        factors, odds, counts = self._shocks(0, sd, self.permanent_shock, moving)
        values, chances, sizes = self._shocks(
            1, at["transitory_sd"], self.transitory_shock, working
        )
        rate = at["unemployment"][:, None]
        slots = sizes + (rate[:, 0] > 0)
        node = np.arange(slots.max()) - (rate > 0)  # the unemployed, if there are any, come first
        pick = np.arange(self.ages)[:, None], node.clip(0, sizes[:, None] - 1)
        chances = np.where(node < 0, rate, (1 - rate) * chances[pick] * (node < sizes[:, None]))
        columns = {"transitory": values[pick] * (node >= 0), "employed": node >= 0}
        columns["unemployment_rate"] = rate * np.ones(node.shape)
        facts = {
            "age": self._years,
            "retired": ~working,
            "replacement_rate": at["replacement_rate"],
        }
        factors = growth[:, None] * factors / (factors * odds).sum(axis=1, keepdims=True)
        return Risks(
            survival=survival.reshape(-1, 1, 1, 1),
            transitory=chances[:, None],
            columns={name: column[:, None] for name, column in columns.items()},
            facts={name: column.reshape(-1, 1, 1, 1) for name, column in facts.items()},
            trend=self.trend_growth,
            by_age=RiskTable(survival, chances, factors, odds, slots.tolist(), counts.tolist()),
        )

    def _risks(self, age: int) -> Risks:
        batch = self._all_risks
        table, slots, factors = batch.table, batch.table.slots[age], batch.table.factors[age]
        return Risks(
            survival=float(table.survival[age]),
            transitory=table.transitory[age, :slots],
            columns={name: column[age, 0, :slots] for name, column in batch.columns.items()},
            growth=table.growth[age, :factors],
            growth_chances=table.growth_chances[age, :factors],
            trend=batch.trend,
            facts={name: column.item(age) for name, column in batch.facts.items()},
        )

    def _exogenous(self, unemployment: float | None = None) -> Exogenous:
        return Exogenous(self, unemployment=unemployment, risks=self._all_risks)

    def _benefit(self, state: State) -> Any:
        return state.replacement_rate

    def labor(self, state: State) -> Any:
        """Permanent income times the transitory shock, for the employed who have not retired."""
        return self._units(state) * ~state.retired

    def income(self, state: State, prices: Prices) -> Any:
        """Wages less taxes, or the benefit; from retirement on, the pension."""
        gross = super().income(state, prices)
        taxed = gross - self.pension_tax * prices.w * self.labor(state)
        return np.where(
            state.retired, self.pension * self._earned(self._units(state), state, prices), taxed
        )

    def _household(self, prices: dict[str, Any], exogenous: Any = None) -> Cohorts:
        return Cohorts(self, prices)

    def _solve(self, prices: dict[str, Any], tolerance: float, max_iterations: int) -> Any:
        cohorts = Cohorts(self, prices)
        cohorts.refine(400)
        cohorts.solve(tolerance)
        return cohorts.solution()
