"""Panels that remember how they were made."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from hetmacro.agents.distribution import Distribution
from hetmacro.agents.panel import Panel, simulate
from hetmacro.display import Chart, Result, Summary, listed
from hetmacro.parameters import FrozenMap, _freeze

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Setup(NamedTuple):
    """What it takes to simulate a panel again."""

    model: Any
    prices: Mapping[str, Any]
    options: Mapping[str, Any]


class RecordedPanel(Panel, Result):
    """A `Panel`, with what was simulated.

    Attributes
    ----------
    model : Agent or Population
    prices, options : dict
        The prices at which it was solved, and the arguments of `simulate`.
    seed : int
    """

    model: Any
    prices: FrozenMap[Any]
    options: FrozenMap[Any]
    seed: int
    _setup: Setup

    def __init__(self, panel: Panel, setup: Setup) -> None:
        self._set(**vars(panel), _setup=setup, model=setup.model, seed=setup.options["seed"])
        self._set(prices=FrozenMap(setup.prices), options=FrozenMap(setup.options))

    def _cross_section(self, dates: slice) -> Distribution:
        distribution = super()._cross_section(dates)
        distribution._parts[0][2].origin = self._setup
        return distribution

    def _summary(self) -> Summary:
        places = sum(count for _, count in self._types.values())
        facts = {"seed": self.seed, "types": listed(self._types) or None}
        facts |= {"columns": ", ".join(self.columns)}
        return Summary(f"Panel of {places} households over {len(self.periods)} periods", facts)

    def _draw(self, chart: Chart) -> "Axes":
        names = [name for name in ("income", "consumption", "assets") if name in self.columns]
        for name in names or [name for name in self.columns if name != "id"][:3] or ["id"]:
            chart.line(self.periods, self.mean(name, by="period").to_numpy(), name)
        unit = " per unit of permanent income" * (self.options["power"] is not None)
        return chart.label("period", f"mean{unit}")

    __repr__ = Result.__repr__


def record(model: Any, types: Mapping[str, tuple[float, Any]], **options: Any) -> RecordedPanel:
    """Simulate the solved `types` of a model, with the `options` of `Solution.simulate`."""
    order = ("agents", "periods", "seed", "columns", "burn_in", "initial_assets", "power", "deaths")
    panel = simulate(types, *(options[name] for name in order))
    prices = next(iter(types.values()))[1].prices
    options = {k: x.to_numpy() if hasattr(x, "to_numpy") else x for k, x in options.items()}
    return RecordedPanel(panel, Setup(model, prices, _freeze("options", options)))
