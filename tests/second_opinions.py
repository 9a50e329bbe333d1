"""Other ways to the same answer, for any of the economies of tests/calibrations.py."""

from typing import NamedTuple

import numpy as np

import hetmacro as hm
from tests.models import Borrower

UNIT = 900.0  # of money


class Economy(NamedTuple):
    way: str
    model: object
    r: float = 0.0  # at given prices
    w: float = 1.0
    shock: object = None  # to productivity, on a transition

    @property
    def types(self):
        people = self.model if self.way == "prices" else self.model.agents
        return list(people.agents) if isinstance(people, hm.Population) else [people]

    def with_types(self, types, weights=None):
        people = types[0] if len(types) == 1 else hm.Population(types, weights=weights)
        return self._replace(
            model=people if self.way == "prices" else self.model.replace(agents=people)
        )

    def each(self, change):
        return self.with_types([change(agent) for agent in self.types])

    def solve(self):
        if self.way == "cycle":
            return self.model.solve(periods=1500, tolerance=1e-4)
        return self.model.solve(r=self.r, w=self.w) if self.way == "prices" else self.model.solve()

    def path(self, steady):
        level = self.model.firm.productivity
        path = steady.transition({"firm.productivity": level * (1 + self.shock)})
        assert np.isfinite(path.to_numpy()).all()
        assert np.abs(path.K / np.append(steady.A, path.A[:-1]) - 1).max() < 1e-6
        return path


def figures(economy, result, unit=1.0):
    """Return what is promised to be accurate, each with the error that it may have."""
    people = result.distribution() if economy.way == "prices" else result.distribution
    if "permanent_income" in people.columns:  # whose levels may have no distribution
        people = people.ratios(1)
    consumption = people.mean("consumption") / unit
    wealth = people.mean("wealth") / unit
    gross = people.mean(lambda x: np.abs(x.wealth)) / unit
    found = {
        "consumption": (consumption, 0.005 * consumption),
        "wealth": (wealth, 0.005 * max(gross, 0.01 * consumption)),
        "gini of consumption": (people.gini("consumption"), 0.003),
    }
    if wealth > max(0.5 * gross, 0.01 * consumption):  # or shares of it mean little
        found["gini"] = people.gini(), 0.003
        for top in (0.1, 0.01):
            share = people.top_share(top=top)
            found[f"top {top}"] = share, 0.02 * share
    if economy.way == "transition":
        response = economy.path(result).K[5] / result.K - 1
        found["capital at date 5"] = response, 0.005 * abs(response)
    return found


def require_alike(what, first, second, strictness=1.0):
    for name in first.keys() & second.keys():
        (value, allowed), (other, _) = first[name], second[name]
        assert abs(value - other) <= allowed / strictness, f"{name}: {value}, but {other} {what}"


def _require_alike_on(points, economy, found):
    finer = economy.each(lambda agent: agent.replace(grid=hm.AssetGrid(points=points)))
    require_alike(f"on {points} points", found, figures(finer, finer.solve()))


def on_finer_grids(economy, result, found):
    slow = economy.way == "cycle" or hasattr(economy.types[0], "ages")
    steady = economy._replace(way=economy.way.replace("transition", "aiyagari"))
    try:
        _require_alike_on(1600 if slow else 5000, steady, found)
    except AssertionError:  # a self-sized grid may be finer than that
        _require_alike_on(8000 if slow else 40_000, steady, found)


def with_a_finer_path(economy, result, found):
    _require_alike_on(2000, economy, found)


def _in_other_units(agent):
    amounts = ("borrowing_limit", "home_income", "bequest_shift")
    return agent.replace(**{x: UNIT * getattr(agent, x) for x in amounts if hasattr(agent, x)})


def in_other_units(economy, result, found):
    scaled = economy.each(_in_other_units)._replace(w=UNIT)
    model = scaled.model
    if economy.way == "bond":
        model = model.replace(supply=UNIT * model.supply, w=UNIT)
    elif economy.way != "prices":
        firm = model.firm
        model = model.replace(firm=firm.replace(productivity=UNIT ** (1 - firm.capital_share)))
    if economy.way == "government":
        amounts = {x: UNIT * getattr(model.government, x) for x in ("transfer", "spending", "debt")}
        model = model.replace(government=model.government.replace(**amounts))
    scaled = scaled._replace(model=model)
    require_alike("in other units", found, figures(scaled, scaled.solve(), UNIT), strictness=5)


def _relabeled(agent):
    chain = agent.productivity
    order = np.roll(np.arange(len(chain))[::-1], 2)
    shuffled = hm.MarkovChain(chain.values[order], chain.transition[np.ix_(order, order)])
    return agent.replace(productivity=shuffled)


def with_states_relabeled(economy, result, found):
    other = economy.each(_relabeled)
    require_alike("with states relabeled", found, figures(other, other.solve()), strictness=5)


def with_a_type_split(economy, result, found):
    first, *rest = economy.types
    other = economy.with_types(
        [first, first, *rest], np.divide([0.3, 0.7] + [1] * len(rest), 1 + len(rest))
    )
    require_alike("with a type split", found, figures(other, other.solve()), strictness=5)


def in_a_panel(economy, result, found):
    """Compare the share who hold less than a level of wealth, which no fat tail makes noisy."""
    solution = result if economy.way == "prices" else result.solution
    own = solution[0] if len(economy.types) > 1 else solution
    people = own.distribution().ratios(0)
    options = {"periods": 201, "burn_in": 200, "initial_assets": "stationary"}
    if "permanent_income" in own.distribution().columns:
        options["power"] = 0
    panel = own.simulate(agents=20_000, seed=1, **options).distribution()
    level = people.quantile("cash", 0.5)
    width = 0.2 * (people.quantile("cash", 0.9) - people.quantile("cash", 0.1)) + 0.01 * abs(level)

    def poor(x):
        return 1 / (1 + np.exp((x.cash - level).clip(max=50 * width) / width))

    share = people.mean(poor)
    simulated = panel.mean(poor)
    error = (people.variance(poor) / 20_000) ** 0.5
    assert abs(simulated - share) < 4.5 * error + 0.002, f"{share} are poor, but {simulated}"


def opinions(economy):
    """Return the checks that apply, besides that on finer grids."""
    agent = economy.types[0]
    applying = [with_a_type_split]
    if type(agent).__module__.startswith("hetmacro") or type(agent) is Borrower:
        applying.append(in_other_units)
    if isinstance(agent, hm.MarkovConsumer):
        applying.append(with_states_relabeled)
    if economy.way != "cycle":
        applying.append(in_a_panel)
    if economy.way == "transition" and not hasattr(agent, "ages"):  # or it takes a minute
        applying.append(with_a_finer_path)
    return applying
