"""Time a peer library on one fixed task: ``python peers.py TASK``.

Run by race.py, in the peers' own environment. Prints one JSON line. The tasks are defined in
docs/speed.md. Where a peer offers several ways to do a task, each is warmed up and timed, and the
fastest is reported; ``options`` lists them all.
"""

import argparse
import json
from functools import partial
from importlib.metadata import version

import numpy as np
from choice_peer import participation, participation_jacobian, retirement
from hank_peer import hank, likelihood, likelihood_policy
from portfolio_peer import portfolio_life_cycle
from timing import measure
from two_asset_peer import two_assets, two_assets_hank, two_assets_jacobian

POINTS = {"points": None}  # of the asset grid, if not the task's own

# A task does its untimed set-up and returns {option name: timed function}.

# ---------------------------------------------------------- sequence-jacobian

ALPHA, DELTA, HORIZON = 0.36, 0.025, 300


def labor_income(w, e_grid):
    y = w * e_grid
    return y


def starting_point(Va_guess, Dbeg_guess):
    # steady_state() drops whatever is not a block input, so guesses go in here.
    Va, Dbeg = Va_guess, Dbeg_guess
    return Va, Dbeg


def household(*extra_inputs):
    from sequence_jacobian.hetblocks.hh_sim import hh

    return hh.add_hetinputs([labor_income, *extra_inputs])


def equilibrium(warm_start):
    """Return the household's inputs at the market-clearing rate, and K."""
    from scipy.optimize import brentq
    from sequence_jacobian import grids

    e_grid, e_mass, Pi = grids.markov_rouwenhorst(0.966, 0.5, 7)
    a_grid = grids.asset_grid(0.0, 1000.0, POINTS["points"] or 500)
    block = household(starting_point) if warm_start else household()
    guess = {
        "Va_guess": 1 / (e_grid[:, None] + 0.05 * a_grid),
        "Dbeg_guess": np.outer(e_mass, np.full(a_grid.size, 1 / a_grid.size)),
    }

    def inputs(r):
        K = (ALPHA / (r + DELTA)) ** (1 / (1 - ALPHA))
        w = (1 - ALPHA) * K**ALPHA
        return {
            "r": r,
            "w": w,
            "K": K,
            "Z": 1.0,
            "beta": 0.98,
            "eis": 1.0,
            "e_grid": e_grid,
            "Pi": Pi,
            "a_grid": a_grid,
        }

    def excess_assets(r):
        x = inputs(r)
        ss = block.steady_state({**x, **guess})
        solved = ss.internals[block.name]
        guess.update(Va_guess=solved["Va"], Dbeg_guess=solved["Dbeg"])
        return ss["A"] - x["K"]

    return inputs(brentq(excess_assets, 0.01, 0.02, xtol=1e-10))


def aiyagari():
    def run(warm_start):
        x = equilibrium(warm_start)
        return {"r": x["r"], "K": x["K"]}

    return {"fresh start at each r": partial(run, False), "warm start": partial(run, True)}


def jacobian():
    block = household()
    ss = block.steady_state(equilibrium(False))
    entries = [(0, 0), (10, 10), (50, 20), (20, 50)]

    def run():
        J = block.jacobian(ss, inputs=["r", "w"], outputs=["A", "C"], T=HORIZON)
        return {
            f"d{o}/d{i}": {f"{t},{s}": J[o][i][t, s] for t, s in entries}
            for o in "AC"
            for i in "rw"
        }

    return {"fake news, one-sided": run}


def transition():
    import sequence_jacobian as sj

    @sj.simple
    def factor_prices(K, Z):
        r = ALPHA * Z * K(-1) ** (ALPHA - 1) - DELTA
        w = (1 - ALPHA) * Z * K(-1) ** ALPHA
        return r, w

    @sj.simple
    def clearing(A, K):
        gap = A - K
        return gap

    model = sj.create_model([household(), factor_prices, clearing])
    ss = model.steady_state(equilibrium(False))
    shock = {"Z": 0.01 * 0.8 ** np.arange(HORIZON)}

    def run():
        path = model.solve_impulse_nonlinear(
            ss, ["K"], ["gap"], shock, outputs=["K"], verbose=False
        )
        return {"dK": {t: path["K"][t] for t in (0, 5, 10, 20, 50)}}

    return {"quasi-Newton": run}


# ----------------------------------------------------------------------- HARK

CONSUMER = {
    "CRRA": 2.0,
    "DiscFac": 0.96,
    "BoroCnstArt": 0.0,
    "PermShkCount": 7,
    "TranShkCount": 7,
    "UnempPrb": 0.05,
    "IncUnemp": 0.3,
    "aXtraMin": 0.001,
    "aXtraMax": 50.0,
    "aXtraCount": 200,
    "aXtraNestFac": 3,
    "kLogInitMean": -50.0,
    "kLogInitStd": 0.0,  # born with no assets
    "AgentCount": 10_000,
    "seed": 0,
    "verbose": 0,
}
INFINITE = dict(
    CONSUMER,
    cycles=0,
    Rfree=[1.03],
    LivPrb=[0.98],
    PermGroFac=[1.01],
    PermShkStd=[0.1],
    TranShkStd=[0.1],
    NewbornTransShk=True,
    T_sim=1000,
)


def consumer_classes():
    from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
    from HARK.ConsumptionSaving.ConsIndShockModelFast import IndShockConsumerTypeFast

    return IndShockConsumerType, IndShockConsumerTypeFast


def simulate(agent):
    """HARK's older simulator; returns assets by (period, agent)."""
    agent.track_vars = ["aNrm"]
    agent.initialize_sim()
    agent.simulate()
    return agent.history["aNrm"]


def symulate(agent):
    """HARK's newer simulator, which reads a model file."""
    agent.track_vars = ["aNrm"]
    agent.initialize_sym()
    agent.symulate()
    return agent.hystory["aNrm"]


def buffer_stock():
    def run(cls):
        agent = cls(**INFINITE | {"aXtraCount": POINTS["points"] or 200})
        agent.solve()
        return {"c": {m: float(agent.solution[0].cFunc(m)) for m in (0.5, 1, 2, 5, 10)}}

    return {cls.__name__: partial(run, cls) for cls in consumer_classes()}


def life_cycle():
    t = np.arange(64)  # entry t describes the move from period t to period t + 1
    growth = np.where(t < 39, 1.03 - 0.001 * t, np.where(t == 39, 0.7, 1.0))
    sd = np.where(t < 39, 0.1, 0.0).tolist()
    params = dict(
        CONSUMER,
        cycles=1,
        T_cycle=64,
        T_sim=64,
        Rfree=[1.03] * 64,
        PermGroFac=growth.tolist(),
        LivPrb=(1 - 0.0005 * np.exp(0.085 * t)).tolist(),
        PermShkStd=sd,
        TranShkStd=sd,
        T_retire=39,
        UnempPrbRet=0.0,
        IncUnempRet=0.0,
    )
    ages = (10, 35, 50)

    # IndShockConsumerTypeFast is left out: it solves this problem wrongly.
    cls = consumer_classes()[0]

    def run(simulator):
        agent = cls(**params)
        agent.solve()
        agent.assign_parameters(LivPrb=[1.0] * 64)  # follow one cohort of survivors
        assets = simulator(agent)
        return {
            "c(2)": {t: float(agent.solution[t].cFunc(2.0)) for t in ages},
            "mean_assets": {t: assets[t].mean() for t in ages},
            "standard_error": {t: assets[t].std() / np.sqrt(assets[t].size) for t in ages},
        }

    return {f.__name__: partial(run, f) for f in (simulate, symulate)}


def panel():
    agent = consumer_classes()[0](**INFINITE)
    agent.solve()

    def run(simulator):
        return {"mean_assets": simulator(agent)[500:].mean()}

    return {f.__name__: partial(run, f) for f in (simulate, symulate)}


def krusell_smith_economy(agents=5000, periods=11_000):
    from HARK.ConsumptionSaving.ConsAggShockModel import KrusellSmithEconomy, KrusellSmithType

    class Repaired(KrusellSmithType):
        """In 0.17.2 an updated rule never reaches the household's problem."""

        def solve(self):
            self.construct(
                "transition_arrays", "ProbArray", "mNextArray", "MnextArray", "RnextArray"
            )
            super().solve(from_solution=getattr(self, "solution", [None])[0])

    agent = Repaired(AgentCount=agents, seed=0)
    agent.track_vars = []  # the default stores four agents-by-periods arrays
    # The 1998 paper's rule, rewritten in terms of M.
    start = {
        "intercept_prev": [-0.1244, -0.1282],
        "slope_prev": [1.0225, 1.0228],
        "DampingFac": 0.65,
    }
    economy = KrusellSmithEconomy(
        agents=[agent], act_T=periods, T_discard=periods // 11, verbose=False, **start
    )
    economy.make_Mrkv_history()
    economy.give_agent_params()
    return economy


def krusell_smith_answer(economy):
    first = economy.T_discard
    log_A, log_M = np.log(economy.history["Aprev"]), np.log(economy.history["Mnow"])
    K_next, K, M = log_A[first:], log_A[first - 1 : -1], log_M[first - 1 : -1]
    answer = {"mean_K": np.exp(K_next).mean()}
    for j, state in enumerate(("bad", "good")):
        these = economy.MrkvNow_hist[first - 1 : -1] == j
        slope, intercept = np.polyfit(K[these], K_next[these], 1)
        answer[state] = {
            "log_A_on_log_M": {
                "intercept": economy.intercept_prev[j],
                "slope": economy.slope_prev[j],
                "R2": np.corrcoef(M[these], K_next[these])[0, 1] ** 2,
            },
            "log_K_next_on_log_K": {
                "intercept": intercept,
                "slope": slope,
                "R2": np.corrcoef(K[these], K_next[these])[0, 1] ** 2,
            },
        }
    return answer


def krusell_smith():
    warm_up = krusell_smith_economy(periods=110)
    warm_up.agents[0].tolerance, warm_up.max_loops = 1.0, 1
    warm_up.solve()

    def run():
        economy = krusell_smith_economy()
        economy.solve()
        return krusell_smith_answer(economy)

    return {"Monte Carlo panel, repaired": run}


# ----------------------------------------------------------------------- main

TASKS = {  # task: (peer, timed repeats)
    aiyagari: ("sequence-jacobian", 7),
    jacobian: ("sequence-jacobian", 7),
    transition: ("sequence-jacobian", 7),
    hank: ("sequence-jacobian", 3),
    likelihood: ("sequence-jacobian", 30),
    likelihood_policy: ("sequence-jacobian", 5),
    buffer_stock: ("econ-ark", 7),
    life_cycle: ("econ-ark", 5),
    panel: ("econ-ark", 3),
    krusell_smith: ("econ-ark", 1),
    participation: ("sequence-jacobian", 5),
    participation_jacobian: ("sequence-jacobian", 3),
    retirement: ("econ-ark", 15),
    portfolio_life_cycle: ("econ-ark", 3),
    two_assets: ("sequence-jacobian", 2),
    two_assets_jacobian: ("sequence-jacobian", 1),
    two_assets_hank: ("sequence-jacobian", 1),
}


def main():
    tasks = {task.__name__: task for task in TASKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--points", type=int, help="of the asset grid")
    parser.add_argument("--once", action="store_true", help="run the last option, with no warm-up")
    options = parser.parse_args()
    task, POINTS["points"] = tasks[options.task], options.points
    peer, repeats = TASKS[task]
    if options.once:
        list(task().values())[-1]()
        return
    results = {name: measure(run, repeats) for name, run in task().items()}
    best = min(results, key=lambda name: results[name][0])
    cpu, answer = results[best]
    print(
        json.dumps(
            {
                "task": task.__name__,
                "peer": peer,
                "version": version(peer),
                "cpu_seconds": round(cpu, 5),
                "answer": answer,
                "option": best,
                "options": {name: round(r[0], 4) for name, r in results.items()},
            }
        )
    )


if __name__ == "__main__":
    main()
