"""The parts with aggregate shocks."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import hetmacro as hm
from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.replications.paths import solve_on_balanced_path
from hetmacro.replications.report import Report
from hetmacro.replications.wealth_and_mpc import economies, figures, groups, published
from hetmacro.replications.wealth_and_mpc.steady import LABELS, estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TABLE_4 = "Table 4: the annual MPC over the cycle, β-dist on net worth"
FIRST_PERCENTILE = -2.3263  # of the standard normal distribution
PHASES = ("recession", "expansion", "entering")


def _by_phase(result: hm.CycleEquilibrium, count: int) -> "dict[str, pd.Series]":
    """Return Table 3's column averaged over each phase of the cycle, and over all of it."""
    import pandas as pd

    state = result.history.state
    entering = (state == 0) & (state.shift() == 1)
    # Later quarters of recessions, expansions, and first quarters of recessions: equally many
    # evenly spaced dates of each, weighted by how common each kind is.
    kinds = [state.index[mask] for mask in ((state == 0) & ~entering, state == 1, entering)]
    picks = [
        dates[np.linspace(0, len(dates) - 1, n).astype(int)]
        for dates, n in zip(kinds, (count, count, count // 3), strict=True)
    ]
    columns = {}
    for date in sorted(np.concatenate(picks).tolist()):
        progress.report(f"the cross-section of quarter {date}")
        people = result.distribution_at(date)
        columns[date] = groups.column(people, income=lambda x: x.income + x.capital_income)
    late, good, first = (pd.DataFrame(columns)[dates].mean(axis=1) for dates in picks)
    bad = late + (first - late) * len(kinds[2]) / (len(kinds[0]) + len(kinds[2]))
    return dict(zip(PHASES, (bad, good, first), strict=True)) | {
        "all": good + (bad - good) * (1 - state.mean())
    }


def _ks_column(
    report: Report, name: str, label: str, market: hm.KrusellSmithMarket
) -> "dict[str, pd.Series]":
    key = f"ks.{name}"
    mortal = name in LABELS
    result = solve_on_balanced_path(market, report, economies.CYCLE_DATES if mortal else 10_000)
    report.results[key] = result
    phases = _by_phase(result, 24 if mortal else 90)
    groups.add_mpcs(report, groups.TABLE_3, label, key, phases["all"], key)
    data = economies.LORENZ.get(name, economies.LORENZ["net_worth"])
    groups.add_wealth(report, label, key, phases["all"], key, data)
    add = report.row("Rules: log K' = a + b log K", label, key)
    for state, slope in zip(("good", "bad"), published.SLOPES.get(key, (None, None)), strict=True):
        add(f"{state}.intercept", f"a, {state}", result.rule.intercept[state])
        add(f"{state}.slope", f"b, {state}", result.rule.slope[state], slope, 0.003)
    add("r_squared", "lowest R²", result.accuracy.r_squared.min(), 0.999, "above", 5)
    return phases


def ks(report: Report) -> None:
    """Report the five economies under Krusell and Smith's shocks."""
    _ks_column(report, "jedc", "KS-JEDC", economies.ks_jedc())
    _ks_column(report, "hetero", "KS-hetero", economies.ks_hetero())
    for name, label in LABELS.items():
        center, spread, _ = published.ESTIMATES[f"ks.{name}"]
        market = economies.ks_economy(
            center or 0, spread or 0, "liquid" if name == "liquid" else "net_worth"
        )
        phases = _ks_column(report, name, f"KS {label}", market)
        if name == "net_worth":
            for phase in PHASES:
                column = phases[phase]
                groups.add_mpcs(
                    report, TABLE_4, f"KS {phase}", "ks.net_worth", column, phase, f"_{phase}"
                )
    report.note(
        "The KS β-point and β-dist columns take the paper's discount factors as their calibration; "
        "--only ks_estimates estimates them. Income there includes capital income. KS-JEDC and KS "
        "β-point are less unequal in the paper, for a reason that is not known, and their "
        "published income rows look as if ranked by labor income alone."
    )
    _ks_figures(report)


class _Boom(NamedTuple):
    """The last good quarter of an economy."""

    K: float
    w: float
    people: hm.Distribution

    @classmethod
    def of(cls, result: hm.CycleEquilibrium) -> "_Boom":
        row = result.history.query("state == 1").iloc[-1]
        return cls(row.K, row.w, result.distribution_at(int(row.name)))

    def policy(
        self, solution: hm.Solution, state: str | dict[str, str] = "employed"
    ) -> Callable[[Array], Array]:
        return partial(solution.consumption, state=state, aggregate_state="good", K=self.K)


def _least_patient_figure(beta_dist: hm.CycleEquilibrium, hetero: hm.CycleEquilibrium) -> "Figure":
    boom = _Boom.of(beta_dist)
    drifting = _Boom.of(hetero)
    impatient = {"discount": "impatient", "employment": "employed"}
    functions = {
        "β-dist": boom.policy(beta_dist.solution[0]),
        "KS-hetero": drifting.policy(hetero.solution, impatient),
    }
    people = {
        "β-dist": boom.people.groups("type")["0"],
        "KS-hetero": next(iter(drifting.people.groups("discount").values())),
    }
    title = "The least patient, employed in good times"
    return figures.consumption(title, functions, people, boom.w)


def _liquid_figure(result: hm.CycleEquilibrium) -> "Figure":
    boom = _Boom.of(result)
    functions = {
        "least patient": boom.policy(result.solution[0]),
        "most patient": boom.policy(result.solution[-1]),
    }
    title = "β-dist on liquid assets, KS shocks"
    return figures.consumption(title, functions, {"all types": boom.people}, boom.w)


def _ks_figures(report: Report) -> None:
    results = dict(report.results)
    labels = {
        "KS-JEDC": "ks.jedc",
        "β-dist, net worth": "ks.net_worth",
        "β-dist, liquid": "ks.liquid",
    }
    report.plots["figure_3_least_patient"] = partial(
        _least_patient_figure, results["ks.net_worth"], results["ks.hetero"]
    )
    report.plots["figure_4_liquid_consumption"] = partial(_liquid_figure, results["ks.liquid"])
    report.plots["figure_5_mpc_distribution"] = lambda: figures.mpc_distribution(
        {label: _Boom.of(results[key]).people for label, key in labels.items()}
    )


def _add_worst_shocks(report: Report, result: hm.CycleEquilibrium, columns: "pd.DataFrame") -> None:
    """Add the MPCs after each shock at its first percentile, by a regression on the shocks."""
    import pandas as pd

    history = result.history.loc[columns.index]
    shocks = result.market.productivity.values
    growth = np.log(shocks["growth"][history.state])
    level = np.log(shocks["productivity"][history.state]) / (1 - economies.FIRM.capital_share)
    inherited = np.log(history.K) + growth
    design = np.column_stack([np.ones(growth.size), inherited - inherited.mean(), growth, level])
    _, _, on_growth, on_level = np.linalg.lstsq(design, columns, rcond=None)[0]
    for kind, slopes, variance in (("permanent", on_growth, 4e-5), ("transitory", on_level, 1e-5)):
        change = pd.Series(slopes, columns.columns) * FIRST_PERCENTILE * variance**0.5
        shocked = columns.mean() + change
        groups.add_mpcs(
            report, TABLE_4, f"FBS {kind}", "fbs.net_worth", shocked, "net_worth", f"_{kind}_shock"
        )


def fbs(report: Report) -> None:
    """Report β-dist under permanent and transitory aggregate shocks."""
    for measure in ("net_worth", "liquid"):
        market = economies.fbs_economy(**estimate(report, measure).parameters, measure=measure)
        result = market.solve(periods=1100, seed=report.seed)
        columns = result.track(groups.column, every=25)
        label = f"FBS {LABELS[measure]}"
        groups.add_mpcs(report, groups.TABLE_3, label, f"fbs.{measure}", columns.mean(), measure)
        if measure == "net_worth":
            _add_worst_shocks(report, result, columns)
    report.note(
        "Table 4's FBS columns are for a shock at its first percentile. They extend linearly the "
        "response of each group's MPC to the three values that each shock takes."
    )


def ks_estimates(report: Report) -> None:
    """Estimate β-dist again with Krusell and Smith's shocks on."""
    for measure in ("net_worth", "liquid"):
        fit = economies.estimate_under_shocks(measure, seed=report.seed)
        label = f"KS {LABELS[measure]}, estimated"
        prefix = f"ks_estimates.{measure}"
        source = f"ks.{measure}"
        column = _by_phase(fit.result, 24)["all"]
        groups.add_estimate(report, label, prefix, fit, source)
        groups.add_wealth(report, label, prefix, column, source, economies.LORENZ[measure])
        groups.add_mpcs(report, groups.TABLE_3, label, prefix, column, source)
