"""The three kinds of names in a linearized economy: shocks' numbers, noise, and parameters."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hetmacro import checks, names
from hetmacro.errors import ParameterError, suggest
from hetmacro.markets.equations import MarketHooks
from hetmacro.parameters import Parameters
from hetmacro.shocks.arma import Process
from hetmacro.timeseries.smoother import NOISE

MOST_PERSISTENT = 1 - 1e-6  # that a search tries


class Parameter(NamedTuple):
    """Where a name points: into one shock, at one series' noise, or into the market."""

    name: str
    kind: Literal["shock", "noise", "market"]
    owner: str  # the shock or the series
    paths: Sequence[names.Path]
    value: float

    @property
    def is_sd(self) -> bool:
        """Whether it is the standard deviation of a shock or of noise."""
        return self.kind == "noise" or (self.kind == "shock" and self.name.endswith("_sd"))

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that it has by its nature, as far as that is known."""
        if self.is_sd:
            return 0.0, np.inf
        if self.kind == "shock" and self.paths == [("persistence",)]:
            most = max(MOST_PERSISTENT, abs(self.value))
            return -most, most
        return -np.inf, np.inf


class Changes(NamedTuple):
    """All shocks and noise at new values, and those parameters of the market that differ."""

    shocks: Mapping[str, Process]
    noise: Mapping[str, float]
    market: Mapping[names.Path, float]


class Named(NamedTuple):
    """All that names can point into."""

    market: MarketHooks
    shocks: Mapping[str, Process]
    noise: Mapping[str, float]
    series: Sequence[str]

    def locate(self, given: Sequence[str]) -> list[Parameter]:
        """Return where each name points. Shocks' numbers and noise are matched first."""
        own = {parameter.name: parameter for parameter in self._own()}
        found = []
        for name in given:
            checks.instance("The name of a parameter", name, str)
            found.append(own[name] if name in own else self._in_market(name, own))
        places = [(x.kind, x.owner, path) for x in found for path in x.paths]
        if len(set(places)) < len(places):
            raise ParameterError(f"The names {list(given)} point to one parameter twice. Drop one.")
        return found

    def _own(self) -> list[Parameter]:
        of_shocks = [
            Parameter(f"{shock}.{name}", "shock", shock, [place.path], place.value)
            for shock, process in self.shocks.items()
            for name, place in names.numbers(process).items()
        ]
        of_noise = [
            Parameter(f"{NOISE}.{name}", "noise", name, [()], self.noise.get(name, 0.0))
            for name in self.series
        ]
        return of_shocks + of_noise

    def _in_market(self, name: str, own: Mapping[str, Parameter]) -> Parameter:
        assert isinstance(self.market, Parameters)
        try:
            paths, value = names.resolve(self.market, name, remedy="")
        except ParameterError as error:
            first = name.split(".")[0]
            last = name.split(".")[-1]
            like = [x for x in own if "." in name and x.startswith(f"{first}.")]
            like = like or [x for x, at in own.items() if at.kind == "shock" and x.endswith(last)]
            if not like or "ambiguous" in str(error):
                raise
            raise ParameterError(
                f"The economy has no number called {name!r}. {suggest(name, dict.fromkeys(like))}"
            ) from None
        return Parameter(name, "market", "", paths, value)

    def changes(self, parameters: Sequence[Parameter], values: Sequence[float]) -> Changes:
        """Return what some values of these `parameters` amount to."""
        noise = dict(self.noise)
        market: dict[names.Path, float] = {}
        numbers: dict[str, dict[names.Path, float]] = {}
        for parameter, value in zip(parameters, values, strict=True):
            number = checks.number(parameter.name, value, at_least=0 if parameter.is_sd else None)
            if number == parameter.value:
                continue
            if parameter.kind == "noise":
                noise[parameter.owner] = number
            elif parameter.kind == "shock":
                numbers.setdefault(parameter.owner, {})[parameter.paths[0]] = number
            else:
                market |= dict.fromkeys(parameter.paths, value)
        shocks = dict(self.shocks)
        for shock, changed in numbers.items():
            try:
                shocks[shock] = names.assign(shocks[shock], changed)
            except ParameterError as error:
                raise ParameterError(f"In the shock {shock!r}: {error}") from None
        return Changes(shocks, noise, market)
