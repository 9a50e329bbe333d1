"""A small result of each kind, and numbers that describe it.

``python -m tests.made`` adds any that is missing to tests/data/saved. It never rewrites a file:
those that are there stand for what users have on their disks.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import hetmacro as hm
from tests.models import (
    ANNUAL_FIRM,
    LEISURE,
    LIFE,
    SAVER,
    Additive,
    Ailing,
    Annotated,
    Borrower,
    Cara,
    Levels,
    Progressive,
    Separable,
    TaxedWorker,
    poor,
    skills,
)
from tests.public_finance.models import Curved
from tests.under_risk.models import CYCLE, Floor

SAVED = Path(__file__).parent / "data" / "saved"
GRID = hm.AssetGrid(points=25)
WORKER = hm.MarkovConsumer(discount=0.94, risk_aversion=2, productivity=skills(states=2), grid=GRID)
TAXED = TaxedWorker(**WORKER._values())
BUFFER = SAVER.replace(nodes=2, survival=0.9, grid=GRID)
AGEING = LIFE.replace(ages=4, retirement_age=3, growth=1.02, nodes=2, grid=GRID)
PEOPLE = hm.Population([WORKER, WORKER.replace(discount=0.9)], [0.3, 0.7], names=["a", "b"])
BOOM = {"firm.productivity": hm.Shift(0.01 * 0.5 ** np.arange(90))}
SMALL = {"discount": 0.94, "productivity": WORKER.productivity, "grid": GRID}
JOBLESS = {"discount": 0.95, "home_income": 0.1, "grid": hm.AssetGrid(points=20)}
GROWTH = hm.MarkovChain(
    {"productivity": [0.99, 1.01], "growth": [0.99, 1.02]},
    [[0.8, 0.2], [0.2, 0.8]],
    names=["bad", "good"],
)
TAXES = hm.Government(balance="labor_tax", spending=0.01)
NOTES = {1: pd.Series([0.5, 0.25], [20, 21]), 2: np.inf, 3: hm.gini}
RETIRING = AGEING.replace(
    first_age=20,
    retirement_age=23,
    growth=pd.Series([1.05, 1.02, 1.0], [20, 21, 22]),
    annuities=False,
    bequest_weight=0.5,
    bequest_shift=1,
    initial_wealth=hm.Shock([0, 0.2]),
    population_growth=1.02,
)


class Bonds(hm.Market):
    supply: float = 1.0

    def unknowns(self):
        return {"rate": 0.01}

    def set_prices(self, x):
        return {"r": x.lag(x.rate), "w": 1 - x.lag(x.rate) * self.supply}

    def aggregates(self, x):
        return {"interest": x.rate * self.supply}

    def conditions(self, x):
        return {"bonds": x.A - self.supply}


def cycle(agent=None, rule=None, **options):
    agent = agent or hm.KSConsumer(discount=0.95, home_income=0.1, grid=hm.AssetGrid(points=20))
    market = hm.KrusellSmithMarket(agent, ANNUAL_FIRM, rule=rule or hm.Rule())
    return market.solve(**{"periods": 230, "seed": 3, "tolerance": 1e-3} | options)


def _estimate():
    targets = [hm.Target.mean("assets", 1.0)]
    return hm.estimate(WORKER, ["discount"], targets, solve={"r": 0.02}, covariance=[0.01])


def _short_cycle(people, rule=None, market=None, **options):
    economy = hm.KrusellSmithMarket(people, ANNUAL_FIRM, rule=rule or hm.Rule(), **market or {})
    return economy.solve(**{"periods": 110, "seed": 3, "tolerance": 1e-3} | options)


def _permanent_cycle():
    agent = BUFFER.replace(
        annuities=True, growth=1.0, transitory_sd=0.0, grid=hm.AssetGrid(points=40)
    )
    return _short_cycle(agent, market={"productivity": GROWTH})


def _complete_cycle():
    market = hm.KrusellSmithMarket(hm.KSConsumer(**JOBLESS), ANNUAL_FIRM).complete_markets()
    return market.solve(periods=110, seed=3, tolerance=1e-3)


def _government():
    government = hm.Government(balance="labor_tax", spending=0.1, debt=0.3, capital_tax=0.2)
    return hm.AiyagariMarket(WORKER, ANNUAL_FIRM, government=government).solve()


def _under_risk():
    shocks = {
        "firm.productivity": CYCLE,
        "depreciation": hm.AR1(persistence=0.5, innovation_sd=0.002),
    }
    return made("equilibrium").under_risk(shocks, periods=200, seed=3, tolerance=1e-3)


def _floor_under_risk():
    agent = TaxedWorker(discount=0.92, risk_aversion=2, productivity=WORKER.productivity, grid=GRID)
    shocks = {"discount": hm.AR1(persistence=0.5, innovation_sd=0.002)}
    return Floor(agent).solve().under_risk(shocks, periods=150, seed=3, tolerance=1e-3)


def _pension_reform():
    steady = made("pension")
    reform = steady.market.replace(agents=RETIRING.replace(pension=0.4))
    return steady.transition({"pension": [0.5] * 2}, to=reform, horizon=25)


def _ageing_workers():
    worker = hm.LifeCycleWorker(
        discount=0.9,
        ages=4,
        retirement_age=3,
        pension="balanced",
        pension_tax=0.1,
        productivity=WORKER.productivity.with_newborns(0),
        survival=hm.ByState("productivity", [0.9, [1, 0.98, 0.95]]),
        annuities=True,
        hours=hm.Separable(frisch=0.5),
        grid=GRID,
    )
    budget = hm.Government(balance="consumption_tax", spending=0.05, debt_rule=6)
    return hm.AiyagariMarket(worker, hm.CobbDouglas(depreciation=0.5), government=budget).solve()


def _followed():
    solution = made("population")
    paths = {"lump_sum": [0.2], "a.discount": hm.Shift([0.01, 0.005])}
    return solution.transition(paths, start=made("distribution"), births=False, horizon=5)


def _ailing():
    agent = Ailing(discount=0.95, ages=3, permanent_sd=0.1, nodes=2, grid=hm.AssetGrid(points=12))
    return agent.solve(r=0.02)


def _bare_estimate():
    options = {"solve": {"r": 0.02}, "sweep": {"workers": 1, "progress": False}}
    targets = [hm.Target.mean("assets", 1.0)]
    return hm.estimate(WORKER, ["discount"], targets, starts={"discount": [0.9]}, **options)


def log_output(x):
    return 100 * np.log(x.Y)


def _linear():
    shocks = {
        "firm.productivity": hm.ARMA(ar=[0.5, 0.2], ma=[0.3], innovation_sd=0.01),
        "discount": hm.AR1(persistence=0.5, stationary_sd=0.002),
    }
    steady = made("equilibrium")
    return steady.linearize(shocks, observables={"output": log_output}, noise={"C": 0.001})


def _history():
    data = made("linear").simulate(30, seed=1)[["output", "C"]]
    data.iloc[3, 0] = np.nan
    return data.set_axis(pd.period_range("2001Q1", periods=30, freq="Q"))[::-1]


def _fit():
    from scipy import stats

    priors = {"discount.persistence": stats.beta(2, 2), "noise.C": stats.gamma(2, scale=0.001)}
    return made("linear").fit(_history(), priors=priors)


def _survey_estimate():
    panel = made("equilibrium").solution.simulate(
        agents=300, periods=1, seed=2, initial_assets="stationary"
    )
    target = hm.Target.quantiles(panel.to_frame(), by="state", at=[0.5, 0.75], draws=200)
    return hm.estimate(WORKER, ["discount"], [target], solve={"r": made("equilibrium").r})


def _labeled_table():
    columns = {
        "a/b": [1.5, 2.5],
        "flag": [True, False],
        "text": ["é", None],
        "kind": pd.Categorical(["x", "y"]),
        "count": pd.array([1, None], "Int64"),
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples([("u", 1), ("v", 2)]))


MAKERS = {
    "solution": lambda: BUFFER.solve(r=0.02),
    "life_cycle": lambda: AGEING.solve(r=hm.ByAge([0.01, 0.02, 0.03])),
    "population": lambda: PEOPLE.solve(r=0.02),
    "subclass": lambda: hm.AiyagariMarket(TAXED, ANNUAL_FIRM).solve(),
    "cycle_solution": lambda: made("cycle").solution,
    "distribution": lambda: made("population").distribution().where(lambda x: x.state == 1),
    "levels": lambda: made("solution").distribution().groups("wealth", cuts=[0.5])["50-100%"],
    "panel": lambda: made("population").simulate(agents=12, periods=6, burn_in=2, seed=7),
    "equilibrium": lambda: hm.AiyagariMarket(WORKER, ANNUAL_FIRM).solve(),
    "own_market": lambda: Bonds(WORKER).solve(),
    "cycle": cycle,
    "samples": lambda: made("cycle").samples(2, years=2, seed=5),
    "jacobians": lambda: made("equilibrium").solution.jacobian(horizon=6),
    "transition": lambda: made("equilibrium").transition(BOOM),
    "welfare": lambda: made("life_cycle").transition({"w": [1.1, 1.05, 1]}).welfare(),
    "estimate": _estimate,
    "table": lambda: made("equilibrium").moments(
        {"firm.productivity": hm.AR1(persistence=0.5, innovation_sd=0.01)}
    ),
    "labeled_table": _labeled_table,
    "wide_table": lambda: _labeled_table().iloc[:, :1].T,
    "series": lambda: made("population").distribution().mean("assets", by="type"),
    "bare_estimate": _bare_estimate,
    "hours": lambda: WORKER.replace(hours=LEISURE, borrowing_limit=-0.1).solve(r=0.02),
    "natural": lambda: WORKER.replace(borrowing_limit="natural").solve(r=0.02),
    "natural_life": lambda: AGEING.replace(borrowing_limit="natural").solve(r=0.02),
    "government": _government,
    "bond": lambda: hm.BondMarket(WORKER.replace(borrowing_limit=-1), supply=0.1).solve(),
    "riskless": lambda: hm.AiyagariMarket(WORKER, ANNUAL_FIRM).complete_markets().solve(),
    "pension": lambda: hm.AiyagariMarket(RETIRING, ANNUAL_FIRM, estates="inherited").solve(),
    "pension_transition": _pension_reform,
    "pension_welfare": lambda: made("pension_transition").welfare(),
    "pension_panel": lambda: made("pension").solution.simulate(
        agents=12, periods=3, seed=7, initial_assets="stationary"
    ),
    "neutral_panel": lambda: made("solution").simulate(agents=12, periods=4, seed=7, power=1),
    "followed": _followed,
    "ratios": lambda: made("solution").distribution().ratios(1),
    "young": lambda: made("solution").distribution(max_age=5),
    "cohort": lambda: made("life_cycle").distribution(age=2),
    "panel_date": lambda: made("panel").distribution(),
    "path_date": lambda: made("population").transition({"w": [1.2, 1]}).distribution_at(1),
    "path_levels": lambda: made("solution").transition({"w": [1.2, 1]}).distribution_at(1),
    "cycle_panel": lambda: _short_cycle(hm.KSConsumer(**JOBLESS), method="panel", agents=60),
    "cycle_rule": lambda: _short_cycle(
        hm.KSConsumer(**JOBLESS), hm.Rule(statistics=["log_sd"], degree=2), periods=160
    ),
    "cycle_hours": lambda: _short_cycle(hm.KSConsumer(**JOBLESS, hours=LEISURE)),
    "cycle_permanent": _permanent_cycle,
    "cycle_types": lambda: _short_cycle([hm.KSConsumer(**JOBLESS), WORKER]),
    "cycle_complete": _complete_cycle,
    "cycle_run": lambda: made("cycle_hours").samples(1, years=2, start=1.5, seed=5)[0],
    "cycle_date": lambda: made("cycle_hours").distribution_at(50),
    "own_return": lambda: Borrower(**SMALL, borrowing_limit=-0.5).solve(r=0.02),
    "own_utility": lambda: Cara(**SMALL).solve(r=0.02),
    "own_hours": lambda: Separable(**SMALL, hours=LEISURE).solve(r=0.02),
    "own_welfare": lambda: _ailing().transition({"w": [1.1, 1]}).welfare(),
    "own_cycle": lambda: _short_cycle(Additive(**JOBLESS, hours=LEISURE), Levels(), tolerance=1e-2),
    "own_statistic": lambda: _short_cycle(
        Progressive(**JOBLESS), Levels(statistics=[poor]), periods=160
    ),
    "own_family": lambda: hm.AiyagariMarket(TAXED, ANNUAL_FIRM).complete_markets().solve(),
    "risk": _under_risk,
    "risk_samples": lambda: made("risk").samples(2, years=20, seed=5),
    "risk_life": lambda: _short_cycle(AGEING, market={"government": TAXES}, periods=150),
    "own_risk": _floor_under_risk,
    "finance": _ageing_workers,
    "finance_path": lambda: made("finance").transition({"spending": [0.06]}, horizon=70),
    "finance_welfare": lambda: made("finance_path").welfare(),
    "social_welfare": lambda: made("government").welfare(baseline=made("equilibrium")),
    "own_pay": lambda: Curved(**SMALL, hours=hm.GHH(frisch=1)).solve(r=0.02, consumption_tax=0.1),
    "own_parameters": lambda: Annotated(**SMALL, notes=NOTES).solve(r=0.02),
    "linear": _linear,
    "smoothed": lambda: made("linear").smooth(_history()),
    "fit": _fit,
    "determinacy": lambda: made("equilibrium").determinacy(),
    "market_jacobians": lambda: made("equilibrium").jacobian(inputs=["discount"], horizon=6),
    "survey_estimate": _survey_estimate,
}
TABLES = ["table", "labeled_table", "wide_table", "series"]
# The code of their own that some results need, to come back whole.
CLASSES = {
    "own_return": [Borrower],
    "own_utility": [Cara],
    "own_hours": [Separable],
    "own_welfare": [Ailing],
    "own_cycle": [Additive, Levels],
    "own_statistic": [Progressive, Levels, poor],
    "own_family": [TaxedWorker],
    "own_parameters": [Annotated],
    "own_pay": [Curved],
    "own_risk": [Floor, TaxedWorker],
    "linear": [log_output],
    "fit": [log_output],
}


@cache
def made(name):
    return MAKERS[name]()


def _policy(solution, **where):
    queries = (solution.consumption, solution.assets, solution.mpc, solution.value)
    return [query([1.5, 4.0], **where) for query in queries]


def _spread(people):
    wealth = people.mean("wealth"), people.gini("wealth"), people.quantile("wealth", 0.7)
    return [*wealth, people.share, people.variance("consumption"), people.mean("mpc")]


def _steady(x):
    return [x.to_frame(), *_spread(x.distribution), *_policy(x.solution, state=1)]


def _cycle(x):
    errors = x.accuracy.den_haan_max_percent, x.accuracy.euler_mean_percent
    history = x.history.iloc[[0, -1]]
    return [history, x.rule.slope, x.seed, *errors, *_spread(x.distribution_at(101))]


def _choices(solution, **where):
    """Return the figures of a policy that need none of a subclass's code."""
    return [query([0.3, 4.0], **where) for query in (solution.consumption, solution.assets)]


def _economy(x, solution=None):
    where = {"state": 0, "aggregate_state": 1, "K": x.history["K"].mean()}
    solution = x.solution if solution is None else solution
    run = x.samples(1, years=1, seed=5)[0]
    figures = [x.history.iloc[[0, -1]], x.rule.to_frame(), x.accuracy.den_haan_max_percent]
    people = x.distribution_at(61)
    spread = [people.mean("wealth"), people.mean("mpc"), people.gini("consumption")]
    return [*figures, *_policy(solution, **where), spread, run.history]


def _any_economy(x):
    figures = [x.history.iloc[[0, -1]], x.rule.to_frame(), x.accuracy.errors]
    return [*figures, x.accuracy.euler_mean_percent, *_spread(x.distribution_at(101))]


def _own_economy(x):
    where = {"state": 1, "aggregate_state": 0, "K": x.history["K"].mean()}
    people = x.distribution_at(61)
    means = [people.mean(name) for name in ("assets", "income", "labor")]
    return [x.history.iloc[[0, -1]], x.rule.to_frame(), *_choices(x.solution, **where), means]


def _panel(x):
    return [x.mass, x.mean("assets"), *(x[name][-1] for name in x.columns)]


def _welfare(x):
    return [x.mean_gain, x.cohorts, x.by("age"), *_spread(x.distribution)]


def _notes(x):
    notes = x.agent.notes
    return [notes[1].loc[21], notes[2] == np.inf, notes[3]([1, 3]), *_policy(x, state=0)]


def _labels(x):
    cells = [x["text"].iloc[0] == "é", x["kind"].cat.codes, x["count"].isna(), x["flag"]]
    return [x.loc[("v", 2), "a/b"], *cells]


NUMBERS = {
    "solution": lambda x: [*_policy(x, permanent_income=1.2), x.consumption(1e9) / 1e9],
    "life_cycle": lambda x: [*_policy(x, age=1), x.consumption(2.0, age=3), x.profile()],
    "population": lambda x: [*_policy(x["b"], state=0), *_spread(x.distribution())],
    "subclass": _steady,
    "cycle_solution": lambda x: _policy(x, state="employed", aggregate_state="good", K=1.5),
    "distribution": lambda x: [*_spread(x), x.mean("assets", by="type"), x.cheque(0.1)],
    "levels": lambda x: [*_spread(x), x.ratios(1).mean("cash")],
    "panel": lambda x: [x["assets"][-1], x.mean("consumption", by="type"), x.seed, x.periods],
    "equilibrium": _steady,
    "own_market": lambda x: [x.interest, *_steady(x)],
    "cycle": _cycle,
    "samples": lambda x: [x.seed, x[1].history["K"], x[1].distribution_at(5).gini()],
    "jacobians": lambda x: [x["assets"]["r"][:, 2], x["consumption"]["w"][3]],
    "transition": lambda x: [x.iloc[:2], x.distribution_at(3).gini(), x.welfare().mean_gain],
    "welfare": _welfare,
    "finance": lambda x: [x.to_frame(), x.solution.profile("hours"), *_spread(x.distribution)],
    "finance_path": lambda x: [x.iloc[:3], x.means("hours")[:3], x.welfare().utilitarian_gain],
    "finance_welfare": lambda x: [*_welfare(x), x.utilitarian_gain, x.split],
    "social_welfare": lambda x: [x.to_frame()],
    "own_pay": lambda x: [*_choices(x, state=1), x.hours(1.0, state=1), *_spread(x.distribution())],
    "estimate": lambda x: [x.to_frame(), x.fit, x.model.discount, *_policy(x.result, state=0)],
    "table": lambda x: [x.loc["Y"]],
    "labeled_table": _labels,
    "wide_table": lambda x: [x["v", 2]],
    "series": lambda x: [x["a"], x["b"]],
    "bare_estimate": lambda x: [x.parameters["discount"], x.fit, x.distance, len(x.starts)],
    "hours": lambda x: [*_policy(x, state=0), x.hours([0, 4], state=1), *_spread(x.distribution())],
    "natural": lambda x: [
        *_policy(x, state=0),
        x.assets(-5, state=1),
        x.distribution().mean("assets"),
    ],
    "natural_life": lambda x: [*_policy(x, age=1), x.assets(-0.2, age=1), x.profile()],
    "government": lambda x: [*_steady(x), x.transition(BOOM).iloc[:2]],
    "bond": _steady,
    "riskless": lambda x: [x.to_frame(), x.distribution.mean("assets"), *_policy(x.solution)],
    "pension": lambda x: [x.to_frame(), *_policy(x.solution, age=21), *_spread(x.distribution)],
    "pension_transition": lambda x: [
        x.iloc[:4],
        *_spread(x.distribution_at(3)),
        *_welfare(x.welfare()),
    ],
    "pension_welfare": _welfare,
    "pension_panel": _panel,
    "neutral_panel": _panel,
    "followed": lambda x: [x, x.means("assets", by="type"), *_spread(x.distribution_at(2))],
    "ratios": _spread,
    "young": _spread,
    "cohort": lambda x: [*_spread(x), x.cheque(0.1, periods=2)],
    "panel_date": lambda x: [*_spread(x), x.mean("assets", by="type")],
    "path_date": lambda x: [*_spread(x), x.mean("assets", by="type")],
    "path_levels": lambda x: [*_spread(x), x.ratios(1).mean("cash")],
    "cycle_panel": _economy,
    "cycle_rule": _economy,
    "cycle_hours": _economy,
    "cycle_permanent": _economy,
    "cycle_types": lambda x: _economy(x, x.solution[1]),
    "cycle_complete": lambda x: [x.history.iloc[[0, -1]], x.distribution_at(61).mean("assets")],
    "cycle_run": lambda x: [x.history, x.yearly(), *_spread(x.distribution_at(5))],
    "cycle_date": lambda x: [*_spread(x), x.mean("hours")],
    "own_return": lambda x: [*_choices(x, state=0), x.distribution().mean("capital_income")],
    "own_utility": lambda x: [*_choices(x, state=0), *_spread(x.distribution())],
    "own_hours": lambda x: [*_choices(x, state=0), x.distribution().mean("hours")],
    "own_welfare": _welfare,
    "own_cycle": _own_economy,
    "own_statistic": _own_economy,
    "own_family": lambda x: [x.to_frame(), x.distribution.mean("income"), *_choices(x.solution)],
    "own_parameters": _notes,
    "risk": lambda x: [
        *_any_economy(x),
        *_policy(x.solution, state=0, aggregate_state="good", depreciation=0.081),
        x.samples(1, years=3, seed=5)[0].history,
        x.welfare(101).mean_gain,
    ],
    "risk_samples": lambda x: [x[1].history, x[1].distribution_at(5).gini()],
    "risk_life": lambda x: [*_any_economy(x), *_policy(x.solution, age=1, aggregate_state=0)],
    "own_risk": lambda x: [x.history.iloc[[0, -1]], x.rule.to_frame(), x.accuracy.errors],
    "linear": lambda x: [x.covariance(2).loc["output"], x.noise["C"], x.horizon, x.steady.r],
    "smoothed": lambda x: [x.innovations, x.decomposition("output"), x.series.index.year],
    "fit": lambda x: [x.to_frame().iloc[:, 1:], x.log_posterior, x.economy.covariance().C],
    "determinacy": lambda x: [x.verdict == "unique", x.to_frame().iloc[:3]],
    "market_jacobians": lambda x: [x["K"]["discount"]],
    "survey_estimate": lambda x: [x.to_frame(), x.moments, x.j_test, x.j_test.p_value],
}


def numbers(name, result):
    parts = (x.to_numpy() if isinstance(x, pd.DataFrame) else x for x in NUMBERS[name](result))
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])


if __name__ == "__main__":
    SAVED.mkdir(exist_ok=True)
    for name in MAKERS:
        if not (path := SAVED / f"{name}.nc").exists():
            expected = numbers(name, made(name))  # first, so that any histogram is saved too
            hm.save(made(name), path)
            path.with_suffix(".json").write_text(json.dumps(expected.tolist()))
