"""Jacobians, transitions and welfare at given prices."""

import numpy as np
import pytest

import hetmacro as hm
from tests.pinned.agents import EVERYBODY, solved
from tests.pinned.figures import POLICY, case, gains, rows, spread

HORIZON = 12
FADING = 0.5 ** np.arange(6)
PARAMETERS = {
    "markov": ["discount", "risk_aversion", "borrowing_limit", "hours", "productivity"],
    "mortal": ["survival", "borrowing_limit", "productivity.transition.0.1"],
    "kinked": ["spread"],
    "leisure": ["consumption_share", "lump_sum"],
    "own_hours": ["frisch", "payout"],
    "miser": ["taste"],
    "own_chain": ["finding"],
    "investor": ["health.transition.well.ill"],
    "ks_patience": ["job_finding", "job_loss", "replacement_rate", "discount"],
    "saver": ["growth", "permanent_sd", "transitory_sd", "unemployment", "survival"],
    "log_saver": ["trend_growth"],
    "spells_saver": ["job_loss"],
    "life": ["pension", "growth.2", "survival", "permanent_sd"],
    "life_bequests": ["bequest_weight"],
    "life_newborns": ["borrowing_limit", "population_growth"],
    "types": ["patient.discount", "progressivity"],
}


def entries(matrix):
    """Return the responses to a surprise, to news, and to the most distant news."""
    return matrix[[0, 1, -1, 0, 4, 5, 0, -1], [0, 0, 0, 4, 4, 4, -1, -1]]


def matrices(jacobians):
    return {
        f"{output} in {name}": entries(jacobians[output][name])
        for output in jacobians.outputs
        for name in jacobians.inputs
    }


@case("derivatives", over=[*EVERYBODY, "immortal_saver"])
def jacobian(name):
    outputs = ["assets", "consumption", "labor"]
    return matrices(solved(name).jacobian(horizon=HORIZON, outputs=outputs))


@case("derivatives", over=PARAMETERS)
def parameter_jacobian(name):
    return matrices(solved(name).jacobian(horizon=HORIZON, inputs=PARAMETERS[name]))


@case("derivatives", over=["markov", "saver", "life"])
def jacobian_of_functions(name):
    outputs = {"square": lambda x: x.consumption**2, "rent": lambda x: x.capital_income}
    return matrices(solved(name).jacobian(horizon=HORIZON, outputs=outputs))


@case("derivatives", over=["markov", "saver", "life"])
def distant_news(name):
    matrix = solved(name).jacobian(horizon=300, inputs=["r"])["assets"]["r"]
    return {"diagonal": matrix.diagonal()[::60], "date 200": matrix[190:211:4, 200]}


@case("derivatives", over=["markov", "leisure", "saver", "life", "types"])
def intertemporal_mpcs(name):
    sources = ["lump_sum"] if name == "leisure" else ["lump_sum", "w"]
    return {
        source: entries(solved(name).intertemporal_mpcs(horizon=HORIZON, source=source))
        for source in sources
    }


@case("given prices", over=EVERYBODY)
def price_path(name):
    paths = {"w": 1.1 - 0.05 * FADING, "r": hm.Shift(0.002 * FADING)}
    if name in ("natural", "log_leisure", "natural_saver", "life_natural"):
        paths = {"w": 1.1 + 0.05 * FADING}  # the deepest debts could not be repaid otherwise
    path = solved(name).transition(paths, horizon=HORIZON)
    figures = {"means": rows(path), "date 2": spread(path.distribution_at(2))}
    if name in ("natural", "log_leisure"):  # whose mean gain rests on the very poorest
        with pytest.warns(UserWarning, match="next to nothing"):
            welfare = path.welfare()
        return figures | {"median gain": welfare.distribution.quantile("gain", 0.5)}
    return figures | {"welfare": gains(path.welfare(), EVERYBODY[name])}


@case("given prices", over=PARAMETERS)
def parameter_path(name):
    paths = {parameter: hm.Shift(0.01 * FADING) for parameter in PARAMETERS[name]}
    return {"means": rows(solved(name).transition(paths, horizon=HORIZON))}


@case("given prices")
def limit_tightened_in_advance():
    limits = [-0.8, -0.8, -0.8, -0.2, -0.2]
    path = solved("kinked").transition({"borrowing_limit": limits}, horizon=HORIZON)
    return {"means": path.iloc[:6], "welfare": gains(path.welfare(), EVERYBODY["kinked"])}


@case("given prices", over=["markov", "leisure", "log_saver", "life_newborns", "types"])
def lasting_change(name):
    after = EVERYBODY[name].solve(r=0.035, w=1.15, **POLICY)
    path = solved(name).transition({"w": [1.1, 1.12]}, to=after, horizon=HORIZON)
    return {"means": rows(path), "welfare": gains(path.welfare(), EVERYBODY[name])}


@case("given prices", over=["mortal", "saver", "life_health", "types"])
def other_starts(name):
    solution = solved(name)
    poor = solution.distribution().where(lambda x: x.assets < 0.31)
    gift = {"lump_sum": [0.2]}
    return {
        "a number": rows(solution.transition(start=1.0, horizon=6), [0, 1, -1]),
        "a group": rows(solution.transition(gift, start=poor, horizon=6), [0, 1, -1]),
        "no births": rows(solution.transition(gift, start=poor, horizon=4, births=False), [0, -1]),
    }


@case("given prices", over=["markov", "spells_saver", "life_health", "types"])
def households_on_a_path(name):
    by = {"markov": "productivity", "spells_saver": "employed", "life_health": "age"}
    path = solved(name).transition({"w": [1.2, 1.15, 1.12]}, horizon=6)
    return {
        "square": path.means(lambda x: x.consumption**2),
        "mpc": path.means("mpc"),
        "by group": rows(path.means("consumption", by=by.get(name, "type")), [0, 3]),
        "followed": path.follow("consumption", by="assets", cuts=[0.63]),
        "ratios": spread(path.distribution_at(1).ratios(1)),
        "gains by group": path.welfare().by(by.get(name, "type")),
        "quantiles of gains": path.welfare().distribution.quantile("gain", [0.37, 0.93]),
    }
