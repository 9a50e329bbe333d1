"""Policies, distributions and panels at constant prices."""

import numpy as np

import hetmacro as hm
from tests.pinned.agents import EVERYBODY, HOUSEHOLDS, IMMORTALS, SAVER, WORKER, solved
from tests.pinned.figures import POLICY, case, choices, histories, means, spread

CASH = np.array([0.21, 0.93, 2.7, 31.0, 3e7])  # the last is beyond the grid
LIVES = [name for name in EVERYBODY if name.startswith("life")]
PANEL = {"agents": 60, "periods": 12, "seed": 4}


@case("given prices", over=HOUSEHOLDS | IMMORTALS)
def policy(name):
    solution = solved(name)
    table = solution.to_frame()
    states = sorted({0, table.state.nunique() - 1}) if "state" in table else [0]
    if name not in LIVES:
        limit = table.assets.min()
        cash = np.append(limit + 0.07, CASH[:-1] if name in ("cara", "own_grid") else CASH)
        figures = {f"state {state}": choices(solution, cash, state=state) for state in states}
        return figures | {"limit": limit, "median Euler error": np.median(solution.euler_errors())}
    limits = table.groupby("age").assets.min()
    figures = {"limits": limits}
    for age in limits.index[[0, 5, -1]]:
        cash = np.append(limits[age] + 0.07, CASH)
        figures[f"age {age:g}"] = choices(solution, cash, state=states[-1], age=age)
    return figures


@case("given prices")
def policy_in_levels():
    levels = np.array([0.5, 1.7, 3.0])
    return {
        "saver": choices(solved("saver"), 2.0, permanent_income=levels),
        "log saver": choices(solved("log_saver"), 2.0, permanent_income=levels),
        "life": choices(solved("life_bequests"), 2.0, permanent_income=levels, age=3),
        "log life": choices(solved("life_by_age"), 2.0, permanent_income=levels, age=24),
    }


@case("given prices")
def policy_by_named_states():
    state = {"discount": 1, "employment": "unemployed"}
    return {
        "two chains": choices(solved("ks_patience"), CASH, state=state),
        "an array": choices(solved("markov"), 2.0, state=np.arange(3)),
        "a type": choices(solved("types")["taxed"], CASH, state=1),
    }


@case("given prices")
def lump_sum():
    solutions = {
        "markov": WORKER.solve(r=-0.01, prices={"lump_sum": 0.2}, **POLICY),
        "saver": SAVER.solve(r=0.0, prices={"lump_sum": 0.2}, **POLICY),
    }
    return {name: spread(solution.distribution()) for name, solution in solutions.items()}


@case("given prices", over=["saver", "log_saver", "destitute_saver", "spells_saver", "risky"])
def conditions(name):
    if name == "risky":
        report = SAVER.conditions(r=0.03, risky_return=hm.Shock([0.85, 1.25]))
    else:
        report = HOUSEHOLDS[name].conditions(r=0.03, w=1.1)
    names = "patience_factor limiting_mpc maximum_mpc target_cash target_assets risky_share"
    figures = {name: getattr(report, name) for name in names.split()}
    defined = {name: value for name, value in figures.items() if value is not None}
    return defined | {"factor": dict(report.factors), "holds": dict(report.holds)}


@case("given prices", over=EVERYBODY)
def distribution(name):
    people = solved(name).distribution()
    return {
        "mean": means(people),
        "variance of consumption": people.variance("consumption"),
        "gini of income": people.gini("income"),
        "lorenz of consumption": people.lorenz("consumption", at=[0.3, 0.8]),
        "quantiles of wealth": people.quantile("wealth", [0.37, 0.93]),
        "mpc by wealth": people.mean("mpc", by="wealth", cuts=[0.63]),
        "cheque": people.cheque(0.1, periods=3),
    }


@case("given prices", over=["markov", "leisure", "saver", "life_newborns", "mixed_types"])
def subsets(name):
    people = solved(name).distribution()
    poor = people.where(lambda x: x.wealth < 0.31)
    rich = people.groups("consumption", cuts=[0.5, 0.9])["90-100%"]
    return {
        "poor": spread(poor),
        "rich": spread(rich),
        "cheque of the poor": poor.cheque(0.3, periods=2),
        "proportional cheque": people.cheque(0.1, periods=2, proportional=True),
        "gini": people.gini("cash"),
        "top share": people.top_share("wealth", top=0.05),
        "cdf": people.cdf("consumption", at=[0.43, 1.07]),
        "mean utility": people.mean(lambda x: -1 / x.consumption),
        "mean log": people.mean(lambda x: np.log(x.consumption)),
        "assets by state": people.mean("assets", by="state"),
        "annual mpc": [
            people.annual_mpc(order=order) for order in ("mean_of_annualized", "annualized_mean")
        ],
    }


@case("given prices", over=["saver", "log_saver", "immortal_saver", "life_newborns", "mixed_types"])
def ratios(name):
    people = solved(name).distribution()
    figures = {f"power {power}": spread(people.ratios(power)) for power in (0, 1, -1)}
    return figures | {"mean assets": people.mean("assets")}


@case("given prices")
def distribution_without_risk():
    return means(solved("riskless").distribution())


@case("given prices", over=["mortal", "saver", "natural_saver"])
def maximum_age(name):
    return spread(solved(name).distribution(max_age=6))


@case("given prices", over=LIVES)
def profile(name):
    solution = solved(name)
    table = solution.profile("assets", "consumption", "mpc", gini=lambda d: d.gini("income"))
    return {"by age": table, "one age": spread(solution.distribution(age=table.index[4]))}


@case("given prices")
def people_per_newborn():
    return {name: HOUSEHOLDS[name].people_per_newborn for name in ("life_by_age", "life_newborns")}


@case("given prices", over=EVERYBODY | IMMORTALS)
def panel(name):
    return histories(solved(name).simulate(**PANEL))


STARTS = {
    "number": {"initial_assets": 1.5, "burn_in": 3},
    "array": {"initial_assets": np.linspace(0, 3, PANEL["agents"])},
    "stationary": {"initial_assets": "stationary"},
    "no_deaths": {"deaths": False, "periods": 8},
    "heads": {"power": 0},
    "neutral": {"power": 1},
    "stationary_heads": {"power": 0, "initial_assets": "stationary"},
    "stationary_neutral": {"power": 1, "initial_assets": "stationary"},
    "two_columns": {"columns": ["assets", "mpc"], "seed": 11},
}
PANELS = {
    "markov": ["number", "array", "stationary", "two_columns"],
    "mortal": ["stationary", "no_deaths"],
    "leisure": ["stationary"],
    "types": ["array", "stationary"],
    "saver": [start for start in STARTS if start != "stationary"],
    "immortal_saver": ["stationary_neutral"],
    "life_newborns": [start for start in STARTS if "neutral" not in start],
    "life_health": ["stationary"],
    "life_types": ["stationary"],
}


@case("given prices", over=[f"{name}-{start}" for name in PANELS for start in PANELS[name]])
def panel_option(label):
    name, start = label.split("-")
    return histories(solved(name).simulate(**PANEL | STARTS[start]))


@case("given prices")
def panel_statistics():
    people = solved("types").simulate(**PANEL)
    weighted = solved("life_newborns").simulate(**PANEL, initial_assets="stationary")
    return {
        "by type": people.mean("assets", by="type"),
        "by period": people.mean("consumption", by="period"),
        "cross-section": spread(people.distribution(period=7)),
        "weighted cross-section": spread(weighted.distribution()),
        "weighted by age": weighted.mean("assets", by="age"),
        "in one call": WORKER.simulate(r=0.01, **POLICY, **PANEL).mean("assets"),
    }


@case("given prices")
def panel_too_large_to_keep():
    people = solved("saver").simulate(agents=20_000, periods=200, seed=1)
    return {"mean": people.mean("assets"), "last date": spread(people.distribution())}
