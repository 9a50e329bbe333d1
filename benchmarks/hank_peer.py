"""The economy of examples/hank.py, written in sequence-jacobian."""

from functools import partial

import numpy as np
from us_data import SHOCKS, us_series

DATES = (0, 1, 4)
SYSTEM = ["r", "inflation", "w", "Y"], ["fisher", "phillips", "labor", "assets"]


def earnings(w, payout, e_grid):
    we, T = w * e_grid, payout * e_grid
    return we, T


def efficiency(n, e_grid):
    ne = e_grid[:, None] * n
    return ne


def economy():
    """Return the model, its households, and the function that finds its steady state."""
    import sequence_jacobian as sj
    from sequence_jacobian.hetblocks.hh_labor import hh

    @sj.simple
    def policy(r, inflation, w, Y, surprise, bonds, taylor):
        policy_rate = r.ss + taylor * inflation + surprise
        payout = (1 - w) * Y - r * bonds
        return policy_rate, payout

    @sj.simple
    def conditions(r, inflation, w, Y, policy_rate, A, NE, bonds, markup, slope):
        fisher = (1 + r) * (1 + inflation) - (1 + policy_rate(-1))
        phillips = slope * (w - 1 / markup) + inflation(1) / (1 + r(1)) - inflation
        labor, assets = NE - Y, A - bonds
        return fisher, phillips, labor, assets

    e_grid, _, Pi = sj.grids.markov_rouwenhorst(0.966, 0.5, 7)
    given = {"beta": 0.98, "eis": 0.5, "frisch": 0.5, "vphi": 1.0, "bonds": 5.6, "surprise": 0.0}
    given |= {"e_grid": e_grid, "Pi": Pi, "a_grid": sj.grids.asset_grid(0.0, 400.0, 500)}
    given |= {"inflation": 0.0, "w": 1 / 1.2, "markup": 1.2, "slope": 0.1, "taylor": 1.5}
    households = hh.add_hetinputs([earnings]).add_hetoutputs([efficiency])
    model = sj.create_model([households, policy, conditions])
    search = {"r": 0.005, "Y": 1.0}, ["assets", "labor"]
    return (
        model,
        households,
        partial(model.solve_steady_state, given, *search, solver="broyden_custom"),
    )


def hank():
    model, _, steady_state = economy()
    cut = {"surprise": -0.0025 * 0.6 ** np.arange(200)}

    def run():
        ss = steady_state()
        paths = {
            "linear": model.solve_impulse_linear(ss, *SYSTEM, cut),
            "nonlinear": model.solve_impulse_nonlinear(ss, *SYSTEM, cut, verbose=False),
        }
        return {"steady": {"r": ss["r"], "Y": ss["Y"]}} | {
            kind: {name: {t: path[name][t] for t in DATES} for name in ("Y", "inflation", "r")}
            for kind, path in paths.items()
        }

    return {"steady state, linear and nonlinear response": run}


class Likelihood:
    """The steady state, the households' Jacobians and the data, none of which is timed."""

    horizon = 300
    inputs = ("surprise", "markup", "beta")

    def __init__(self):
        self.model, households, steady_state = economy()
        self.ss = steady_state()
        faced = ["r", "w", "payout", "beta"]
        own = households.jacobian(self.ss, faced, ["A", "NE"], self.horizon, twosided=True)
        self.households = {households.name: own}
        self.units = {"Y": 100 / self.ss["Y"], "inflation": 400, "policy_rate": 400}
        self.data = us_series().to_numpy()

    def jacobians(self):
        asked = list(self.inputs), list(self.units), self.horizon
        return self.model.solve_jacobian(self.ss, *SYSTEM, *asked, Js=self.households)

    def given(self, jacobians):
        from sequence_jacobian import estimation

        persistences, sds = np.array(list(SHOCKS.values())).T
        responses = np.empty((self.horizon, len(self.units), len(self.inputs)))
        for j, (shock, persistence) in enumerate(zip(self.inputs, persistences, strict=True)):
            path = persistence ** np.arange(self.horizon)
            for i, (name, unit) in enumerate(self.units.items()):
                responses[:, i, j] = unit * (jacobians[name][shock] @ path)
        kernel = estimation.log_likelihood(self.data, estimation.all_covariances(responses, sds))
        return {"log_likelihood": kernel - self.data.size * np.log(2 * np.pi) / 2}


def likelihood():
    task = Likelihood()
    return {"equilibrium Jacobians kept": partial(task.given, task.jacobians())}


def likelihood_policy():
    task = Likelihood()
    task.ss.update({"taylor": 2.0, "slope": 0.05})
    return {"households' Jacobians kept": lambda: task.given(task.jacobians())}
