"""The economy of examples/hank.py, written in sequence-jacobian."""

import numpy as np

DATES = (0, 1, 4)


def earnings(w, payout, e_grid):
    we, T = w * e_grid, payout * e_grid
    return we, T


def efficiency(n, e_grid):
    ne = e_grid[:, None] * n
    return ne


def hank():
    import sequence_jacobian as sj
    from sequence_jacobian.hetblocks.hh_labor import hh

    @sj.simple
    def policy(r, inflation, w, Y, surprise, bonds):
        policy_rate = r.ss + 1.5 * inflation + surprise
        payout = (1 - w) * Y - r * bonds
        return policy_rate, payout

    @sj.simple
    def conditions(r, inflation, w, Y, policy_rate, A, NE, bonds):
        fisher = (1 + r) * (1 + inflation) - (1 + policy_rate(-1))
        phillips = 0.1 * (w - 1 / 1.2) + inflation(1) / (1 + r(1)) - inflation
        labor, assets = NE - Y, A - bonds
        return fisher, phillips, labor, assets

    e_grid, _, Pi = sj.grids.markov_rouwenhorst(0.966, 0.5, 7)
    given = {"beta": 0.98, "eis": 0.5, "frisch": 0.5, "vphi": 1.0, "bonds": 5.6, "surprise": 0.0}
    given |= {"e_grid": e_grid, "Pi": Pi, "a_grid": sj.grids.asset_grid(0.0, 400.0, 500)}
    given |= {"inflation": 0.0, "w": 1 / 1.2}
    households = hh.add_hetinputs([earnings]).add_hetoutputs([efficiency])
    model = sj.create_model([households, policy, conditions])
    system = ["r", "inflation", "w", "Y"], ["fisher", "phillips", "labor", "assets"]
    cut = {"surprise": -0.0025 * 0.6 ** np.arange(200)}

    def run():
        guesses, targets = {"r": 0.005, "Y": 1.0}, ["assets", "labor"]
        ss = model.solve_steady_state(given, guesses, targets, solver="broyden_custom")
        paths = {
            "linear": model.solve_impulse_linear(ss, *system, cut),
            "nonlinear": model.solve_impulse_nonlinear(ss, *system, cut, verbose=False),
        }
        return {"steady": {"r": ss["r"], "Y": ss["Y"]}} | {
            kind: {name: {t: path[name][t] for t in DATES} for name in ("Y", "inflation", "r")}
            for kind, path in paths.items()
        }

    return {"steady state, linear and nonlinear response": run}
