"""What a solution of one type or of several can be asked about its households as a whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, record_of
from hetmacro.engine.budget import CONSUMPTION_TAX, LUMP_SUM
from hetmacro.engine.groups import Group, Outcome
from hetmacro.engine.inputs import InputPath, places
from hetmacro.engine.panel_run import PanelOptions
from hetmacro.engine.path import PopulationPath, SteadyPopulation
from hetmacro.engine.solved import AtConstantPrices, SolvedTypes, lifetime_of
from hetmacro.engine.totals import Mean, Measure, Tally
from hetmacro.errors import ParameterError
from hetmacro.recipes import Recipe, repeatable
from hetmacro.results import views
from hetmacro.results.distribution import Distribution
from hetmacro.results.jacobians import JacobianRecord, Jacobians
from hetmacro.results.panel import Panel, simulate, solving
from hetmacro.results.paths import HORIZON, Paths, horizon_of, read_paths
from hetmacro.results.welfare import SocialWelfare, between_steady_states

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hetmacro.results.transition import Transition

COLUMNS = ("assets", "consumption", "income", "labor")
PRICE_BOUNDS = {"r": {"above": -1}, "w": {"at_least": 0}, CONSUMPTION_TAX: {"above": -1}}


def _price(moved: InputPath) -> str:
    """Return the price that an input moves as a whole."""
    if moved.root == "government":
        return CONSUMPTION_TAX
    _, price, *within = next(iter(moved.places))
    if within not in ([], ["values"]):
        raise ParameterError(f"{moved.name!r} is one age's rate. Shift all of them, as 'r'.")
    return str(price)


def _price_paths(
    steady: SteadyPopulation, inputs: list[InputPath], horizon: int
) -> dict[str, Array]:
    """Return every price with an entry, or a row by age, for each date."""
    if any(moved.root == "government" for moved in inputs):
        steady.tax_goods()
    prices = {name: np.array([level] * horizon, float) for name, level in steady.prices.items()}
    for moved in inputs:
        if moved.root != "agents":
            name = _price(moved)
            values = moved.series + prices[name].T * moved.shift
            bounds = PRICE_BOUNDS.get(name, {})
            prices[name] = checks.numbers(f"The path of {moved.name}", values.T, **bounds)
    return prices


def _columns_of(people: SteadyPopulation) -> tuple[str, ...]:
    """Return the columns of a path, which include any second state that all types have."""
    seconds = [own.problem.traits.second for own in people.types]
    names = {second.next_name for second in seconds if second is not None}
    return (*COLUMNS, *names) if len(names) == 1 and all(seconds) else COLUMNS


def _start(start: Distribution | float | None) -> Group | float | None:
    if isinstance(start, Distribution):
        return record_of(start)
    return None if start is None else checks.number("start, unless it is a Distribution,", start)


class SolvedModel(Result[SolvedTypes]):
    """The methods that `Solution` and `PopulationSolution` share."""

    @checks.keywords
    @repeatable
    def distribution(self, *, age: float | None = None, max_age: int | None = None) -> Distribution:
        """Return the stationary distribution, as a histogram with no sampling noise.

        Over a life cycle it is the cross-section of all ages, or the survivors at one `age`. With
        an infinite horizon and `max_age`, newborns also replace those who reach that many
        periods, who do not foresee it. Several types are pooled.
        """
        return Distribution(self._record.group(age, max_age))

    def profile(self, *outcomes: str, **named: Callable[[Distribution], float]) -> "pd.DataFrame":
        """Return the means of outcomes among the survivors at each age of a life cycle.

        Parameters
        ----------
        *outcomes : str
            Columns of the distribution. By default income, consumption and assets.
        **named : callable
            Further statistics, each a function of the `Distribution` at one age.

        Returns
        -------
        DataFrame
            Indexed by age. Its ``plot()`` draws the profiles.
        """
        import pandas as pd

        lives = [lifetime_of(solved.problem) for solved in self._record.types]
        ages = np.unique(np.concatenate([life.years for life in lives]))
        columns = outcomes or (() if named else ("income", "consumption", "assets"))
        for column in columns:
            checks.instance("An outcome of profile(), unless it is given a name,", column, str)
        rows = []
        for age in ages:
            cohort = self.distribution(age=age)
            means = {column: cohort.mean(column) for column in columns}
            rows.append(means | {name: statistic(cohort) for name, statistic in named.items()})
        return pd.DataFrame(rows, pd.Index(ages, name="age"))

    @checks.keywords
    @repeatable
    def simulate(
        self,
        *,
        agents: int = 10_000,
        periods: int = 200,
        seed: int = 0,
        columns: list[str] | None = None,
        burn_in: int = 0,
        initial_assets: ArrayLike | None = None,
        power: float | None = None,
        deaths: bool = True,
        windfalls: ArrayLike | None = None,
    ) -> Panel:
        """Simulate individual households.

        Parameters
        ----------
        agents, periods : int
            The number of households alive at each date, and of dates. Types split the first.
        seed : int
            The only source of randomness.
        columns : list of str, optional
            The outcomes to keep. By default, all.
        burn_in : int
            The number of early dates to leave out.
        initial_assets : float, array_like or "stationary", optional
            The assets carried into date 0. By default all are newborns, with states at their
            long-run shares. "stationary" draws them from the stationary distribution.
        power : float, optional
            By default amounts are levels. With a power they are ratios to permanent income p, and
            shocks are drawn so that plain means are weighted by ``p**power``: 0 counts heads,
            and 1 is the neutral measure, which gives aggregates with less noise.
        deaths : bool
            If False, households fear death as before, but all live to the last age.
        windfalls : array_like, optional
            Gifts that nobody foresees, by date and household: (periods, agents), or whatever
            broadcasts to that. Each adds to the assets carried in, and so earns their return.

        Returns
        -------
        Panel
        """
        options = PanelOptions(
            agents, periods, seed, columns, burn_in, initial_assets, power, deaths, windfalls
        )
        return simulate(self._record, options)

    @checks.keywords
    @repeatable
    def jacobian(
        self,
        *,
        horizon: int = HORIZON,
        outputs: Sequence[str] | Mapping[str, Outcome] = ("assets", "consumption"),
        inputs: Sequence[str] = ("r", "w"),
    ) -> Jacobians:
        """Return how mean outcomes respond to small changes that are announced at date 0.

        The households start in their stationary distribution. The method is the fake-news
        algorithm of Auclert, Bardóczy, Rognlie and Straub (2021).

        Parameters
        ----------
        horizon : int
            The number of dates.
        outputs : list of str, or dict
            Columns of the distribution. A dict gives names to functions of them.
        inputs : list of str
            Prices, "lump_sum", "consumption_tax", or parameters, such as "discount" or
            "health.transition.well.sick". A parameter is shifted in every type that has it.

        Returns
        -------
        Jacobians
            ``J["assets"]["r"][t, s]`` is the derivative of mean assets at t in r at s.
        """
        people = SteadyPopulation(self._record)
        people.require_derivatives()
        labels = checks.names("outputs", outputs)
        names = checks.names("inputs", inputs)
        outcomes = outputs.values() if isinstance(outputs, Mapping) else labels
        measures: list[Measure] = [Mean(outcome) for outcome in outcomes]
        moved: list[str | InputPath] = []
        for name in names:
            shifted = InputPath(name, places(people.model, name, small=True), np.zeros(0))
            moved.append(shifted if shifted.root == "agents" else _price(shifted))
        if CONSUMPTION_TAX in moved:
            people.tax_goods()
        values = people.jacobians(measures, moved, horizon_of(horizon))
        return Jacobians(JacobianRecord(labels, names, values, people.model))

    @checks.keywords
    def intertemporal_mpcs(self, *, horizon: int = HORIZON, source: str = LUMP_SUM) -> Array:
        """Return ``M[t, s]``, the consumption at t out of a unit of income at s, announced at 0.

        Parameters
        ----------
        horizon : int
        source : str
            The price that brings the income, and so decides who gets it. "lump_sum" is the same
            for all, per unit of permanent income; "w" goes with earnings.

        Returns
        -------
        ndarray
        """
        people = SteadyPopulation(self._record)
        people.require_derivatives()
        checks.choice(
            "source", source, [name for name in people.prices if name not in ("r", CONSUMPTION_TAX)]
        )
        periods = [own.period for own in people.types]
        chosen_hours = any(own.preferences.chooses_hours or own.options.size > 1 for own in periods)
        if source != LUMP_SUM and chosen_hours:
            raise ParameterError(
                f"With a choice of hours or options, {source!r} may change the reward for work as "
                "well as income. Use source='lump_sum', or jacobian()."
            )
        measures = [Mean("consumption"), Tally(lambda households: households.budget.income)]
        if source == LUMP_SUM and any(own.options.size > 1 for own in periods):
            spent = people.jacobians(measures[:1], [source], horizon_of(horizon))[0, 0]
            return spent / people.total(Tally(lambda households: 1.0))  # earnings respond too
        spent, received = people.jacobians(measures, [source], horizon_of(horizon))[:, 0]
        if abs(received[0, 0]) < 1e-7 * np.abs(spent).max() + 1e-300:
            raise ParameterError(f"{source!r} does not change mean income. Use jacobian().")
        return spent / received[0, 0]

    @checks.keywords
    @repeatable
    def transition(
        self,
        paths: Paths | None = None,
        *,
        to: "SolvedModel | None" = None,
        horizon: int | None = None,
        start: Distribution | float | None = None,
        births: bool = True,
    ) -> "Transition":
        """Follow the households along given paths of prices and parameters, which they foresee.

        Parameters
        ----------
        paths : dict, optional
            For names as `jacobian` takes them, the levels from date 0, or a `Shift`. After its
            path, each is at its long-run value.
        to : Solution, optional
            Other prices or parameters, which hold for ever from date 0, except as `paths` says.
        horizon : int, optional
            The number of dates. By default that of the longest path, or 300.
        start : Distribution or float, optional
            Households as they end the period before date 0, or the assets that all hold then. By
            default the stationary distribution. Types and ages keep their stationary shares.
        births : bool
            If False, only the households of `start` are followed, in their own shares, for as
            long as any survive.

        Returns
        -------
        Transition
            A DataFrame of mean assets, consumption, income and labor by date, and of next_NAME
            if there is a second state.
        """
        from hetmacro.results.transition import mean_transition

        checks.instance("births", births, bool)
        before = after = SteadyPopulation(self._record)
        if to is not None:
            checks.instance("to", to, type(self))
            after = SteadyPopulation(record_of(to))
            after.require_like(before)
        inputs, horizon = read_paths(after.model, paths, horizon)
        after.require_room(horizon)
        prices = _price_paths(after, inputs, horizon)
        path = PopulationPath(before, after, prices, inputs, _start(start), births)
        return mean_transition(path, _columns_of(after))

    @checks.keywords
    @repeatable
    def welfare(
        self, *, baseline: "SolvedModel", value_of_life: float | None = None
    ) -> SocialWelfare:
        """Return the utilitarian gain from living in this steady state, and not in another.

        Parameters
        ----------
        baseline : Solution or PopulationSolution
            The same households at other prices or parameters.
        value_of_life : float, optional
            As for `Transition.welfare`.

        Returns
        -------
        SocialWelfare
        """
        checks.result("baseline", baseline, type(self), "Pass what the other model's solve returns")
        return between_steady_states(self._record, record_of(baseline), value_of_life)

    def __recipe__(self) -> Recipe | None:
        first = self._record.types[0]
        if not isinstance(first, AtConstantPrices):
            return None
        return solving(self._record.model, first.solved.prices)

    def _draw(self, chart: Chart) -> "Axes":
        return views.draw_policies(chart, self._record)
