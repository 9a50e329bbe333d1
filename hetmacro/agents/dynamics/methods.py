"""What a solution of one type or of several can be asked about change over time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.dynamics.households import Households, Journey
from hetmacro.agents.dynamics.jacobians import Jacobians
from hetmacro.agents.dynamics.measures import Measure, Tally
from hetmacro.agents.dynamics.settings import HORIZON, Setting, horizon_of, places, read_paths
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.arrays import Array
from hetmacro.display import Result
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    from hetmacro.agents.dynamics.transition import Transition

COLUMNS = ("assets", "consumption", "income", "labor")


def _listed(name: str, given: Any) -> list[Any]:
    items = [given] if isinstance(given, str) else given
    checks.instance(name, items, list, tuple, Mapping)
    if not items:
        raise ParameterError(f"{name} is empty. Name at least one.")
    for item in items:
        checks.instance(f"An entry of {name}, unless a dict gives it a name,", item, str)
    return list(dict.fromkeys(items))


def _price(setting: Setting) -> str:
    """Return the price that a setting moves as a whole."""
    path = next(iter(setting.places))
    if path[2:] not in ((), ("values",)):
        raise ParameterError(f"{setting.name!r} is one age's rate. Shift all of them, as 'r'.")
    return path[1]


class Dynamic(Result):
    """The methods that `Solution` and a population's solution share."""

    @property
    def _model(self) -> tuple[Any, dict[str, Any]]:
        """The agent or population, and each type's share and solution by name."""
        raise NotImplementedError

    @checks.keywords
    def jacobian(
        self,
        *,
        horizon: int = HORIZON,
        outputs: Any = ("assets", "consumption"),
        inputs: Any = ("r", "w"),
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
            Prices, "lump_sum", or parameters, such as "discount", "job_finding" or
            "health.transition.well.sick". A parameter is shifted in every type that has it.

        Returns
        -------
        Jacobians
            ``J["assets"]["r"][t, s]`` is the derivative of mean assets at t in r at s.
        """
        people, labels, given = (
            Households(self),
            _listed("outputs", outputs),
            _listed("inputs", inputs),
        )
        measures = [Measure(outputs[k] if isinstance(outputs, Mapping) else k) for k in labels]
        settings = [Setting(k, places(people.model, k, small=True), np.zeros(0)) for k in given]
        moved = [s if s.root == "agents" else _price(s) for s in settings]
        values = people.jacobians(measures, moved, horizon_of(horizon))
        return Jacobians(labels, given, values, people.model)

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
        people = Households(self)
        checks.choice("source", source, [name for name in people.prices if name != "r"])
        if source != LUMP_SUM and any(basis.period.elastic for basis in people.bases):
            raise ParameterError(
                f"With a choice of hours, {source!r} may change the reward for work as well as "
                "income. Use source='lump_sum', or jacobian()."
            )
        measures = [Measure("consumption"), Tally(lambda x: x.period.income)]
        spent, received = people.jacobians(measures, [source], horizon_of(horizon))[:, 0]
        if abs(received[0, 0]) < 1e-7 * np.abs(spent).max() + 1e-300:
            raise ParameterError(f"{source!r} does not change mean income. Use jacobian().")
        return spent / received[0, 0]

    @checks.keywords
    def transition(
        self,
        paths: Mapping[str, Any] | None = None,
        *,
        to: Any = None,
        horizon: int | None = None,
        start: Any = None,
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
            A DataFrame of mean assets, consumption, income and labor by date.
        """
        from hetmacro.agents.dynamics.transition import Transition

        checks.instance("births", births, bool)
        before = after = Households(self)
        if to is not None:
            checks.instance("to", to, type(self))
            (after := Households(to)).require_like(before)
        settings, horizon = read_paths(after.model, paths, horizon)
        after.require_room(horizon)
        prices = {name: np.array([level] * horizon, float) for name, level in after.prices.items()}
        for setting in settings:
            if setting.root == "prices":
                name = _price(setting)
                values = setting.series + prices[name].T * setting.shift
                bounds = {"r": {"above": -1}, "w": {"at_least": 0}}.get(name, {})
                prices[name] = checks.numbers(f"The path of {name}", values.T, **bounds)
        journey = Journey(before, after, prices, settings, start, births)
        return Transition._of_means(journey, COLUMNS)
