"""Economies under aggregate risk."""

from functools import cache

import numpy as np

import hetmacro as hm
from tests.pinned.agents import EVERYBODY, LEISURE, PATIENCE, SAVER, WORKER
from tests.pinned.figures import RULE, case, choices, means, rows, spread

FIRM = hm.CobbDouglas(depreciation=0.15)
MOVES = [[0.7, 0.3], [0.2, 0.8]]
CYCLE = hm.MarkovChain([0.97, 1.03], MOVES, names=["bad", "good"])
GROWTH = CYCLE.replace(values={"productivity": [0.99, 1.01], "growth": [0.99, 1.03]})
SPELLS = {"unemployment": {"bad": 0.1, "good": 0.05}, "spells": {"bad": 2, "good": 1.5}}
JOBS = hm.Employment.from_spells(**SPELLS)
KS = hm.KSConsumer(discount=0.93, employment=JOBS, home_income=0.05)
MORTAL = SAVER.replace(annuities=True, nodes=2, grid=hm.AssetGrid(points=80))
PERIODS = 220
PANEL = {"method": "panel", "agents": 300}
CUTS = [0.4, 0.9]


class Helped(hm.KSConsumer):
    def income(self, state, prices):
        return (1 - prices.tax) * super().income(state, prices) + prices.benefit


class Curved(hm.Rule):
    def terms(self, x):
        return {"1": 1.0, "K": x.K, "1/K": 1 / x.K}


def poverty(wealth, weights):
    return weights @ np.exp(-wealth)


def market(agents, productivity=CYCLE, firm=FIRM, **options):
    return hm.KrusellSmithMarket(
        agents, firm, productivity=productivity, periods_per_year=2, **options
    )


MARKETS = {
    "ks": market(KS),
    "quarterly": hm.KrusellSmithMarket(hm.KSConsumer(grid=hm.AssetGrid(points=100))),
    "patience": market(KS.replace(discount=PATIENCE, risk_aversion=3, borrowing_limit=-0.05)),
    "hours": market(KS.replace(hours=LEISURE, risk_aversion=2, replacement_rate=0.05)),
    "own_hours": market(EVERYBODY["own_hours"], prices={"payout": 0.05}),
    "kinked": market(EVERYBODY["kinked"]),
    "miser": market(EVERYBODY["miser"]),
    "cara": market(EVERYBODY["cara"]),
    "lost_estates": market(KS.replace(survival=0.95), estates="lost"),
    "types": market(hm.Population([KS, EVERYBODY["mortal"]], [0.6, 0.4])),
    "skill_types": market(
        [
            hm.MultiTypeWorker(
                discount=0.93,
                efficiency=efficiency,
                home_income=0.3,
                employment=hm.Employment.from_spells(**SPELLS, turns="minimal"),
            )
            for efficiency in (1, 2)
        ]
    ),
    "three_states": market(
        WORKER,
        hm.MarkovChain([0.97, 1, 1.03], [[0.7, 0.3, 0], [0.2, 0.6, 0.2], [0, 0.3, 0.7]]),
        FIRM.replace(depreciation_timing="between"),
    ),
    "columns": market(
        Helped(discount=0.93, employment=JOBS),
        CYCLE.replace(
            values={
                "capital_share": [0.35, 0.37],
                "depreciation": [0.16, 0.14],
                "benefit": [0.04, 0.02],
            }
        ),
        prices={"tax": 0.1},
    ),
    "growth": market(KS.replace(risk_aversion=3, borrowing_limit=-0.05), GROWTH),
    "log_growth": market(KS, GROWTH),
    "permanent": market(MORTAL.replace(unemployment=0, employment=JOBS, trend_growth=1.005)),
    "permanent_growth": market(MORTAL, GROWTH),
    "statistic": market(KS, rule=hm.Rule(statistics=[poverty], degree=2)),
    "moments": market(KS, rule=hm.Rule(statistics=["log_sd", "skewness"])),
    "gini": market(KS, rule=hm.Rule(statistics=["gini"])),
    "top_share": market(KS, rule=hm.Rule(statistics=["top_10_share"])),
    "own_terms": market(KS, rule=Curved()),
    "complete": market(KS.replace(risk_aversion=2), GROWTH).complete_markets(),
    "complete_hours": market(KS.replace(hours=LEISURE, risk_aversion=2)).complete_markets(),
}
PANELS = ["ks", "hours", "types", "growth", "permanent", "statistic"]
ECONOMIES = [*MARKETS, *(f"{name}_panel" for name in PANELS)]


def solve(name):
    options = PANEL if name.endswith("_panel") else {}
    return MARKETS[name.removesuffix("_panel")].solve(periods=PERIODS, seed=2, **options, **RULE)


solved = cache(solve)


def forecasts(result):
    """Return the rule's forecasts: unlike its coefficients, they are well determined."""
    history = result.history
    statistics = history.columns.difference([*"KALYCIrw", "state", "outside_income"])
    return [
        result.rule.forecast(row.K, state=int(row.state), **row[statistics])
        for _, row in rows(history).iterrows()
    ]


@case("aggregate risk", over=ECONOMIES)
def economy(name):
    result = solved(name)
    several = hasattr(result.solution, "population")
    solution = result.solution[1] if several else result.solution
    where = {"state": 0, "aggregate_state": 1, "K": result.history.K.mean()}
    people = result.distribution_at(101)
    if name == "permanent_panel":  # it counts units of permanent income, not heads
        people = people.ratios(1)
    return {
        "history": rows(result.history, [0, 77, -1]),
        "forecasts": forecasts(result),
        "policy": choices(solution, [0.21, 0.93, 7.0], **where),
        "date 101": spread(people),
    }


@case("aggregate risk", over=["ks", "hours", "growth", "ks_panel"])
def rule(name):
    return {"coefficients": solved(name).rule.to_frame()}


@case("aggregate risk")
def policy_at_a_statistic():
    result = solved("statistic")
    row = result.history.loc[90]
    where = {"state": "employed", "aggregate_state": "bad", "K": row.K, "poverty": row.poverty}
    return choices(result.solution, [0.21, 0.93, 7.0], **where)


@case("aggregate risk")
def own_path_and_first_rule():
    states = np.resize(["bad"] * 3 + ["good"] * 5 + ["bad", "good"], 150)
    first = hm.Rule.log_linear(intercept=[-0.09, -0.06], slope=[0.75, 0.75])
    result = MARKETS["ks"].replace(rule=first).solve(states=states, burn_in=30, **RULE)
    return {"history": rows(result.history), "slope": result.rule.slope}


@case("aggregate risk", over=["ks", "hours", "growth", "permanent", "statistic", "ks_panel"])
def accuracy(name):
    measures = solved(name).accuracy
    return {
        "r_squared": measures.r_squared,
        "K by rule": measures.K_by_rule[[1, 77, -1]],
        "errors as fractions": {
            "den Haan": np.array([measures.den_haan_max_percent, measures.den_haan_mean_percent])
            / 100,
            "Euler": np.array([measures.euler_max_percent, measures.euler_mean_percent]) / 100,
            "prices": measures.price_forecast_percent / 100,
        },
    }


@case("aggregate risk", over=["ks", "hours", "types", "permanent_growth", "ks_panel"])
def distribution_over_time(name):
    result = solved(name)
    tracked = result.track(lambda d: d.mean("mpc", by="wealth", cuts=[0.63]), every=90)
    return {
        "inequality": result.inequality(every=90),
        "tracked": tracked,
        "pooled": means(result.distribution),
        "ratios": spread(result.distribution_at(55).ratios(1)),
    }


@case("aggregate risk", over=["ks", "hours", "types", "growth", "permanent", "ks_panel"])
def years(name):
    result = solve(name)  # with permanent income, shares depend a little on earlier queries
    run = result.samples(1, years=4, seed=3)[0]
    kinds = ("income", "total_income", "wealth")
    shares = {of: run.yearly_shares(of, cuts=CUTS).iloc[-1] for of in kinds}
    return shares | {
        "of the sample": run.yearly().iloc[-1],
        "of the result": rows(result.yearly()),
    }


@case("aggregate risk", over=["ks", "hours", "permanent", "statistic", "ks_panel", "complete"])
def samples(name):
    result = solved(name)
    starts = {
        "settled": {"discard_years": 1},
        "consecutive": {"start": "consecutive"},
        "number": {"start": 0.9 * result.history.A.mean(), "first_states": ["good", "bad"]},
        "distribution": {"start": result.distribution_at(60)},
        "own states": {"states": [[0, 0, 1, 1, 0, 1], [1, 1, 1, 0, 0, 0]]},
    }
    if name == "statistic":  # equal wealth is far from where its rule was fitted
        del starts["number"]
    figures = {}
    for label, options in starts.items():
        run = result.samples(2, years=3, seed=5, **options)[1]
        figures[label] = {
            "K": run.history.K,
            "gini of consumption": run.distribution_at(run.dates[-1]).gini("consumption"),
        }
    return figures


@case("aggregate risk")
def tables_of_samples():
    runs = solved("ks").samples(3, years=12, seed=1)
    unequal = hm.ImposedWealth(multiples=[0.25, 4.0], shares=[[0.8, 0.2]])
    return {
        "cycle": runs.cycle_table(of=None, lags=1).loc[["Y", "C", "I", "K"]],
        "inequality": runs.inequality_table(cuts=CUTS),
        "imposed": runs.inequality_table(cuts=CUTS, wealth=unequal),
    }


@case("aggregate risk", over=["ks", "hours", "growth", "permanent", "statistic", "ks_panel"])
def generalized_response(name):
    result = solved(name)
    size = {"horizon": 5, "samples": 6, "seed": 1}
    columns = ["K", "Y", "C", "L", "r", "C s.e."]
    return {
        "against bad": result.impulse_response("good", baseline="bad", **size)[columns],
        "after good": result.impulse_response("bad", before="good", **size)[columns],
    }
