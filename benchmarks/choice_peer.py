"""The peers' side of the tasks with a discrete choice.

The peers supply tools and leave the household to their users, so these are written for the tasks.
"""

import numpy as np
from numba import njit

# ---------------------------------------------------------- sequence-jacobian

OUT, SEARCH, WORK = range(3)
CALIBRATION = {"r": 0.005, "w": 1.0, "finding": 0.4, "beta": 0.97, "scale": 0.01}


@njit
def envelope(cash, knots, W, grid):
    """The best value and savings at each cash, among the segments between the endogenous knots."""
    V, a = np.empty_like(cash), np.zeros_like(cash)
    n = grid.size
    for row in np.ndindex(cash.shape[:2]):
        m, x, w, v, saved = cash[row], knots[row], W[row], V[row], a[row]
        for i in range(n):
            v[i] = w[0] - 1 / m[i]
        i = 0
        for j in range(n - 1):
            if x[j + 1] <= x[j]:
                continue
            while i > 0 and m[i - 1] >= x[j]:
                i -= 1
            while i < n and m[i] < x[j]:
                i += 1
            while i < n and (m[i] <= x[j + 1] or j == n - 2):
                share = (m[i] - x[j]) / (x[j + 1] - x[j])
                kept = grid[j] + share * (grid[j + 1] - grid[j])
                value = w[j] + share * (w[j + 1] - w[j]) - 1 / (m[i] - kept)
                if value > v[i] or (saved[i] == 0 and j == 0):
                    v[i], saved[i] = value, kept
                i += 1
    return V, a


def budget(a_grid, e_grid, r, w):
    cash = (1 + r) * a_grid + np.outer([0.5, 0.5, w], e_grid)[..., None]
    return cash


def offers(finding):
    Pi_offer = np.array([[1, 0], [1 - finding, finding], [0.1, 0.9]])
    return Pi_offer


def first_guess(cash):
    V, Va = -1 / (0.03 * (0.5 + 0.03 * cash)), 1 / (0.5 + 0.03 * cash) ** 2
    return V, Va


def saving(V, Va, cash, a_grid, r, beta):
    V, a = envelope(cash, a_grid + 1 / np.sqrt(beta * Va), beta * V, a_grid)
    c = cash - a
    Va = (1 + r) / c**2
    return V, Va, a, c


def supplied(c, e_grid):
    labor = np.zeros_like(c)
    labor[WORK] = e_grid[:, None]
    return labor


def effort(V):
    flow = np.zeros((3, 2, *V.shape[1:]))  # by option, offer, productivity and wealth
    flow[[SEARCH, WORK]] = -0.3
    flow[WORK, 0] = -np.inf
    return flow


def household(points=500):
    from sequence_jacobian import grids
    from sequence_jacobian.blocks.stage_block import StageBlock
    from sequence_jacobian.blocks.support.stages import Continuous1D, ExogenousMaker, LogitChoice

    stages = [
        ExogenousMaker("Pi_e", index=1, name="productivity"),
        ExogenousMaker("Pi_offer", index=0, name="offer"),
        LogitChoice("V", "Va", index=0, taste_shock_scale="scale", f=effort, name="status"),
        Continuous1D(["V", "Va"], "a", saving, name="saving", hetoutputs=[supplied]),
    ]
    e_grid, _, Pi_e = grids.markov_rouwenhorst(0.95, 0.5, 7)
    inputs = dict(CALIBRATION, e_grid=e_grid, Pi_e=Pi_e, a_grid=grids.agrid(200.0, points))
    return StageBlock(
        stages, backward_init=first_guess, hetinputs=[budget, offers], name="household"
    ), inputs


def participation(points=500):
    block, inputs = household(points)

    def run():
        ss = block.steady_state(inputs)
        shares = ss.internals["household"]["saving"]["D"].sum(axis=(1, 2))
        return {
            "assets": ss["A"],
            "consumption": ss["C"],
            "labor": ss["LABOR"],
            "shares": dict(enumerate(shares)),
        }

    return {"StageBlock": run}


def participation_jacobian(points=500):
    block, inputs = household(points)
    ss = block.steady_state(inputs)
    prices, entries = ["r", "w", "finding"], [(0, 0), (5, 0), (5, 10), (10, 10), (20, 10)]

    def run():
        J = block.jacobian(ss, inputs=prices, outputs=["A", "C", "LABOR"], T=300)
        outputs = {"A": "assets", "C": "consumption", "LABOR": "labor"}
        return {
            f"d{name}/d{i}": [J[o][i][entry] for entry in entries]
            for o, name in outputs.items()
            for i in prices
        }

    return {"StageBlock": run}


# ----------------------------------------------------------------------- HARK

CASH = [30, 60, 110, 200]


def retirement(points=500):
    from HARK.dcegm import calc_nondecreasing_segments, upper_envelope

    beta, scale = 0.98, 0.05
    nodes, odds = np.polynomial.hermite_e.hermegauss(5)
    shock, odds = np.exp(np.sqrt(0.005) * nodes), odds / odds.sum()
    grid = np.linspace(0, 600, points)
    cash = grid + 20 * (shock / (shock @ odds))[:, None]  # tomorrow's, after work today

    def retiree(m, left):
        """Consumption and value in closed form, with `left` periods to come after this one."""
        weights = beta ** np.arange(left + 1)
        c = m / weights.sum()
        return c, weights.sum() * np.log(c) + weights @ np.log(weights)

    def run():
        c_work, v_work, answer = cash, np.log(cash) - 1, {}
        for left in range(19):
            c_out, v_out = retiree(cash, left)
            V = scale * np.logaddexp(v_work / scale, v_out / scale)
            chance = np.exp((v_work - V) / scale)
            W, c = beta * odds @ V - 1, 1 / (beta * odds @ (chance / c_work + (1 - chance) / c_out))
            bound = np.linspace(0.3, 1, 40)[:-1] * c[0]  # at the limit
            m, v = np.append(bound, grid + c), np.append(np.log(bound) + W[0], np.log(c) + W)
            c = np.append(bound, c)
            starts, ends = calc_nondecreasing_segments(m, v)
            if starts.size > 1:
                parts = [slice(first, last + 1) for first, last in zip(starts, ends, strict=True)]
                kept, v, best = upper_envelope([(m[part], v[part]) for part in parts])
                pieces = np.empty_like(kept)
                for i in np.unique(best):
                    pieces[best == i] = np.interp(kept[best == i], m[parts[i]], c[parts[i]])
                m, c = kept, pieces
            c_work, v_work = np.interp(cash, m, c), np.interp(cash, m, v)
            if 18 - left in (0, 14, 17):
                answer[18 - left] = dict(zip(CASH, np.interp(CASH, m, c), strict=True))
        return {"c": answer}

    return {"HARK.dcegm": run}
