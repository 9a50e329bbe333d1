"""Random, economically sensible economies: ``python -m tests.calibrations [COUNT [FIRST]]``.

Each must give a clear error, a warning, or a result that passes the accounting and Euler checks,
agrees with finer grids, and passes one more check of tests/second_opinions.py. Since the economies
are sensible, few may be refused: an engine that refused them all would pass the checks.
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np

import hetmacro as hm
from tests.models import Borrower, Miser, TaxedWorker, goods_gap, skills
from tests.second_opinions import Economy, figures, on_finer_grids, opinions

MOST_REFUSED = 0.03  # as a share of those drawn; about 1% have no stationary distribution
MOST_UNCONVERGED = 0.01
MOST_WARNED = 0.05


def household(rng, kind, year):
    """Return an agent whose period is 1 / year years."""
    pick, uniform = lambda *options: options[rng.integers(len(options))], rng.uniform
    common = {
        "discount": uniform(0.90, 0.98) ** (1 / year),
        "risk_aversion": pick(1, 1, 2, uniform(0.5, 5)),
    }
    jobs = hm.Employment.from_spells(unemployment=uniform(0.03, 0.12), spells=uniform(1.2, 3))
    if kind == "markov":
        chain = skills(uniform(0.5, 0.97) ** (1 / year), uniform(0.1, 0.7), pick(3, 5, 7))
        cls = pick(hm.MarkovConsumer, hm.MarkovConsumer, TaxedWorker, Borrower, Miser)
        if cls is hm.MarkovConsumer and rng.random() < 0.4:
            common["hours"] = hm.Leisure(consumption_share=uniform(0.3, 0.6))
        if rng.random() < 0.2:
            common |= {"survival": uniform(0.96, 0.99) ** (1 / year), "annuities": True}
        return cls(**common, productivity=chain, borrowing_limit=pick(0, -uniform(0.05, 0.6)))
    if kind == "jobs":
        return pick(
            hm.KSConsumer(
                **common, employment=jobs, hours=1, replacement_rate=pick(0, uniform(0.1, 0.6))
            ),
            hm.MultiTypeWorker(**common, employment=jobs, home_income=uniform(0.1, 0.6)),
        )
    common |= {
        "permanent_sd": uniform(0.02, 0.15) / year**0.5,
        "transitory_sd": uniform(0.05, 0.3),
        "unemployment": pick(0, uniform(0.01, 0.08)),
        "replacement_rate": uniform(0.1, 0.5),
        "nodes": pick(3, 5, 7),
        "annuities": rng.random() < 0.5,
        "borrowing_limit": pick(0, 0, -uniform(0.05, 0.3)),
    }
    if kind == "permanent":
        lives = {
            "survival": uniform(0.96, 0.985) ** (1 / year),
            "growth": uniform(1, 1.01) ** (1 / year),
        }
        return hm.IndShockConsumer(**common, **lives)
    ages = int(rng.integers(20, 70))
    retiring = int(0.7 * ages)
    return hm.LifeCycleConsumer(
        **common,
        ages=ages,
        retirement_age=retiring,
        pension=uniform(0.3, 0.8),
        growth=np.where(np.arange(ages - 1) < retiring, uniform(1, 1.03), 1),
        survival=1 - uniform(0.02, 0.2) * np.exp(np.linspace(-5, 0, ages - 1)),
        bequest_weight=0 if common["annuities"] else pick(0, uniform(0.5, 5)),
        bequest_shift=uniform(0.5, 3),
    )


def draw(seed):
    """Return an economy."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["markov", "jobs", "permanent", "life"], p=[0.4, 0.2, 0.2, 0.2])
    year = 1 if kind == "life" else rng.choice([1, 4])
    agent = people = household(rng, kind, year)
    if rng.random() < 0.2:
        people = hm.Population([agent, agent.replace(discount=agent.discount * 0.98 ** (1 / year))])
    firm = hm.CobbDouglas(
        capital_share=rng.uniform(0.3, 0.4), depreciation=rng.uniform(0.05, 0.1) / year
    )
    options = (
        {"estates": rng.choice(["lost", "inherited"])} if kind in ("permanent", "life") else {}
    )
    ways = ["prices", "aiyagari", "government", "bond", "transition", "cycle"]
    way = str(rng.choice(ways, p=[0.25, 0.2, 0.15, 0.1, 0.15, 0.15]))
    if way == "prices":
        return Economy(way, people, r=rng.uniform(-0.01, 0.04) / year)
    if way == "cycle" and kind != "life":
        shock, stay = rng.uniform(0.005, 0.03), rng.uniform(0.6, 0.9)
        cycle = hm.MarkovChain([1 - shock, 1 + shock], [[stay, 1 - stay], [1 - stay, stay]])
        return Economy(way, hm.KrusellSmithMarket(people, firm, productivity=cycle, estates="lost"))
    if way == "bond":
        return Economy(way, hm.BondMarket(people, supply=rng.uniform(0.2, 2) * year, **options))
    if way == "government":
        options["government"] = hm.Government(
            balance=str(rng.choice(["labor_tax", "spending"])),
            labor_tax=rng.uniform(0.2, 0.3),
            capital_tax=rng.uniform(0, 0.3),
            transfer=rng.uniform(0, 0.03),
            spending=rng.uniform(0.02, 0.1),
            debt=rng.uniform(0, 0.4) * year,
        )
    horizon = 250 if year == 1 else 700
    shock = rng.uniform(-0.05, 0.05) * rng.uniform(0.5, 0.9) ** np.arange(horizon)
    market = hm.AiyagariMarket(people, firm, **options)
    return Economy(way.replace("cycle", "aiyagari"), market, shock=shock)


def mean_euler_error(solution):
    """Return the largest, over types, of the mean error among the households that there are."""
    errors = []
    for own in solution if hasattr(solution, "population") else [solution]:
        where = {"age": own.agent.ages // 2} if hasattr(own.agent, "ages") else {}
        people = own.distribution(**where).ratios(1).to_frame()
        cash = people.cash.to_numpy()
        errors.append(people.mass @ own.euler_errors(cash, state=people.state.to_numpy(), **where))
    return max(errors)


def check_accounts(economy, result):
    way = economy.way
    if way == "cycle":
        assert np.isfinite(result.history.to_numpy()).all()
        assert goods_gap(result.history) < 1e-9
        assert result.accuracy.euler_mean_percent < 0.1
        return
    solution = result if way == "prices" else result.solution
    assert mean_euler_error(solution) < 1e-3
    people = solution.distribution()
    received = sum(people.mean(name) for name in ("wealth", "capital_income", "income"))
    assert abs(people.mean("consumption") + people.mean("assets") - received) < 1e-7 * abs(received)
    if way != "prices":
        assert goods_gap(result) < 1e-6
        assert abs(people.mean("assets") - result.A) < 1e-7 * (1 + abs(result.A))


def verdict(seed):
    """Return "ok", or the error or the warning. A failed check raises."""
    economy = draw(seed)
    with warnings.catch_warnings(action="error"):
        try:
            result = economy.solve()
            check_accounts(economy, result)
            found = figures(economy, result)
        except (hm.HetmacroError, UserWarning) as error:
            return error
        on_finer_grids(economy, result, found)
        applying = opinions(economy)
        applying[seed % len(applying)](economy, result, found)
    return "ok"


def timed(seed):
    start, outcome = time.process_time(), verdict(seed)
    kind = "ok" if outcome == "ok" else type(outcome).__name__
    return {"kind": kind, "seconds": time.process_time() - start, "message": str(outcome)}


if __name__ == "__main__":
    count, first = (int(x) for x in [*sys.argv[1:], *("2000", "0")[len(sys.argv) - 1 :]])
    table = hm.sweep(timed, {"seed": range(first, first + count)})
    for row in table[table.kind != "ok"].itertuples():
        print(row.seed, row.kind, row.message if isinstance(row.message, str) else row.error)
    slowest = table.nlargest(5, "seconds")
    print(
        dict(Counter(table.kind)),
        "slowest:",
        dict(zip(slowest.seed, slowest.seconds.round(1), strict=True)),
    )
    unconverged = table.kind == "ConvergenceError"
    warned = table.kind == "UserWarning"
    refused = (table.kind != "ok") & ~unconverged & ~warned
    too_many = refused.mean() > MOST_REFUSED or unconverged.mean() > MOST_UNCONVERGED
    sys.exit(int(table.kind.isna().any() or too_many or warned.mean() > MOST_WARNED))
