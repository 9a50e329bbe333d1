"""The two-asset tasks in sequence-jacobian, from the model among its examples.

Its `a` is the illiquid asset, and its `b` the liquid one.
"""

import numpy as np

HORIZON = 300
ENTRIES = [0, 10, 50, 20], [0, 10, 20, 50]
DATES = [0, 1, 4, 20]
TASTES = {"beta": 0.976, "eis": 0.5, "chi0": 0.25, "chi1": 6.5, "chi2": 2}
HOUSEHOLD = TASTES | {"nZ": 3, "rho_z": 0.966, "sigma_z": 0.92, "kmax": 1}
PRICES = {"rb": 0.0075, "ra": 0.0125, "w": 0.425, "tax": 0.0, "N": 1.0}
FINE = {"nB": 100, "nK": 100, "nA": 140, "bmax": 25, "amax": 90}
USUAL = {"nB": 50, "nK": 50, "nA": 70, "bmax": 50, "amax": 4000}
TINY = USUAL | {"nB": 10, "nK": 4, "nA": 16}
OUTPUTS = {"assets": "B", "next_equity": "A", "consumption": "C"}
INPUTS = {"r": "rb", "r_illiquid": "ra", "w": "w"}


def compiled_block():
    from sequence_jacobian.examples import two_asset

    block = two_asset.hh.add_hetinputs([two_asset.income, two_asset.make_grids])
    block.jacobian(block.steady_state(HOUSEHOLD | PRICES | TINY), ["w"], T=5)
    return block


def two_assets():
    block = compiled_block()

    def run():
        steady = block.steady_state(HOUSEHOLD | PRICES | FINE)
        return {name: steady[own] for name, own in (OUTPUTS | {"adjustment_cost": "CHI"}).items()}

    return {"100 x 140 points": run}


def two_assets_jacobian():
    block = compiled_block()
    steady = block.steady_state(HOUSEHOLD | PRICES | FINE)

    def run():
        J = block.jacobian(steady, list(INPUTS.values()), list(OUTPUTS.values()), T=HORIZON)
        return {
            f"d{output}/d{price}": J[OUTPUTS[output]][INPUTS[price]][ENTRIES].tolist()
            for output in OUTPUTS
            for price in INPUTS
        }

    return {"100 x 140 points": run}


def two_assets_hank():
    from sequence_jacobian.examples import two_asset

    at_rest, _, model, unknowns, targets, _ = two_asset.dag()  # which compiles its kernels
    given = {"Y": 1.0, "N": 1.0, "K": 10.0, "r": 0.0125, "rstar": 0.0125, "pi": 0.0}
    given |= {"tot_wealth": 14, "Bh": 1.04, "Bg": 2.8, "G": 0.2, "omega": 0.005}
    given |= {"delta": 0.02, "epsI": 4, "kappap": 0.1, "kappaw": 0.1, "muw": 1.1}
    given |= {"frisch": 1, "phi": 1.5} | HOUSEHOLD | USUAL
    dates = np.arange(HORIZON)

    def run():
        guesses = {"beta": 0.976, "chi1": 6.5}
        conditions = {"asset_mkt": 0.0, "B": "Bh"}
        found = at_rest.solve_steady_state(given, guesses, conditions, solver="broyden_custom")
        steady = model.steady_state(found)
        G = model.solve_jacobian(
            steady, unknowns, targets, ["rstar", "Z"], ["Y", "C", "pi"], T=HORIZON
        )
        return {
            "discount": steady["beta"],
            "convex_cost": steady["chi1"],
            "surprise": (G["Y"]["rstar"] @ (-0.0025 * 0.6**dates))[DATES].tolist(),
            "tfp": (G["Y"]["Z"] @ (0.01 * steady["Z"] * 0.8**dates))[DATES].tolist(),
        }

    return {"50 x 70 points": run}
