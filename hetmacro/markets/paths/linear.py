"""Impulse responses to first order, and the second moments that they imply."""

from typing import Any

import numpy as np
import pandas as pd

from hetmacro import checks
from hetmacro.agents.dynamics.settings import FADED, HORIZON, Setting, horizon_of, read_paths
from hetmacro.agents.dynamics.transition import by_date
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.paths.sequences import Key, Sequences
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.shocks.ar1 import AR1


class Linear(Sequences):
    """The system to first order."""

    def __init__(self, steady: Equilibrium, settings: list[Setting], horizon: int) -> None:
        super().__init__(steady, settings, horizon)
        self.jacobians = self.household_jacobians(list(self.totals), shocks=True)
        self.solve = self.solver(self.jacobians)

    def _effects(self, causes: dict[Key, Array]) -> dict[Key, Array]:
        """Return all deviations, given those of some shocks and unknowns."""

        def effect(result: Key) -> Array:
            parts = (
                d @ causes[key] for key, d in self.derivatives[result].items() if key in causes
            )
            return sum(parts, np.zeros(self.length))

        moved = {name: effect(("input", name)) for name in self.levers}
        moved |= {number: x for (kind, number), x in causes.items() if kind == "shock"}
        for name, row in self.jacobians.items():
            parts = (matrix @ moved[key] for key, matrix in row.items() if key in moved)
            causes = causes | {("total", name): sum(parts, np.zeros(self.length))}
        return causes | {result: effect(result) for result in self.derivatives}

    def response(self, numbers: Any) -> dict[str, Array]:
        """Return the variables' deviations under the settings with these numbers."""
        causes: dict[Key, Array] = {("shock", i): self.settings[i].series for i in numbers}
        direct = self._effects(causes)
        gaps = np.ravel([direct["gap", name][: self.horizon] for name in self.gaps])
        for name, path in zip(
            self.unknowns, -self.solve(gaps).reshape(-1, self.horizon), strict=True
        ):
            causes["unknown", name] = self.padded(path, 0, 0)[1:-1]
        effects = self._effects(causes).items()
        table = self.table(
            {k: x for kinds in ("total", "value") for (c, k), x in effects if c == kinds}
        )
        self.require_faded(table, 0.0, table)
        return table


def impulse_response(steady: Equilibrium, shocks: Any, horizon: int | None) -> pd.DataFrame:
    """Return what `Equilibrium.impulse_response` describes."""
    settings, horizon = read_paths(steady.market, shocks, horizon, deviations=True)
    return by_date(Linear(steady, settings, horizon).response(range(len(settings))))


def moments(
    steady: Equilibrium,
    shocks: Any,
    reference: str | None,
    lags: int,
    smoothing: float | None,
    horizon: int | None,
) -> pd.DataFrame:
    """Return what `Equilibrium.moments` describes, from the spectrum of the moving average."""
    checks.instance("shocks", shocks, dict)
    if not shocks:
        raise ParameterError("shocks is empty. Give an AR1 for at least one parameter.")
    for name, process in shocks.items():
        checks.instance(f"shocks[{name!r}]", process, AR1)
    if horizon is None:
        slowest = max(0.5, *(abs(process.persistence) for process in shocks.values()))
        horizon = int(np.clip(100 + np.log(1e-3) / np.log(slowest), HORIZON, 10 * HORIZON))
    dates = np.arange(horizon_of(checks.integer("horizon", horizon, at_least=lags + 1)))
    for name, x in shocks.items():
        if abs(x.persistence) ** dates[-1] > FADED:
            raise ParameterError(
                f"The shock to {name!r} has persistence {x.persistence}, so it has not died out by "
                f"the horizon of {horizon} dates. Raise horizon, or lower persistence."
            )
    paths = {name: x._impact * x.persistence**dates for name, x in shocks.items()}
    system = Linear(steady, *read_paths(steady.market, paths, horizon, deviations=True))
    tables = [system.response([i]) for i in range(len(shocks))]
    labels, size = list(tables[0]), 4 * horizon
    base = labels.index(checks.choice("reference", reference or "YC"["Y" not in labels], labels))
    waves = np.fft.rfft([list(table.values()) for table in tables], size)
    if smoothing is not None:
        bend = 4 * checks.number("smoothing", smoothing, above=0)
        bend *= (1 - np.cos(2 * np.pi * np.fft.rfftfreq(size))) ** 2
        waves *= bend / (1 + bend)
    own, cross = (np.fft.irfft((waves * x.conj()).sum(axis=0)) for x in (waves, waves[:, [base]]))
    levels = np.abs([(system.totals | system.values)[name] for name in labels])
    scale, sd = levels + abs(system.totals["C"]) * (levels < 1e-6), np.sqrt(own[:, 0])
    sd[sd / scale < 1e-5 * (sd / scale).max()] = 0  # the error of the differences
    with np.errstate(all="ignore"):
        moving = np.where(sd > 0, sd, np.nan)
        percent = np.where(levels > 1e-6 * scale, 100 * sd / levels, np.nan)
        table = {"sd": sd, "volatility": percent, "relative": percent / percent[base]}
        table["autocorrelation"] = own[:, 1] / moving**2
        table |= {f"corr({k})": cross[:, k] / moving / moving[base] for k in range(-lags, lags + 1)}
    return pd.DataFrame(table, labels)
