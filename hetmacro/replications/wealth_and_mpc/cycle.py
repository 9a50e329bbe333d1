"""The parts with aggregate shocks."""

from functools import partial
from typing import Any

import numpy as np

from hetmacro import progress
from hetmacro.replications.paths import solve_on_balanced_path
from hetmacro.replications.report import Report
from hetmacro.replications.wealth_and_mpc import economies, figures, groups, published
from hetmacro.replications.wealth_and_mpc.steady import LABELS, estimate

TABLE_4 = "Table 4: the annual MPC over the cycle, β-dist on net worth"
PHASES = ("recession", "expansion", "entering")


def _total_income(x: Any) -> Any:
    return x.income + x.capital_income


def _by_phase(result: Any, count: int) -> dict[str, Any]:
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
        columns[date] = groups.column(result.distribution_at(date), _total_income)
    late, good, first = (pd.DataFrame(columns)[dates].mean(axis=1) for dates in picks)
    bad = late + (first - late) * len(kinds[2]) / (len(kinds[0]) + len(kinds[2]))
    return dict(zip(PHASES, (bad, good, first), strict=True)) | {
        "all": good + (bad - good) * (1 - state.mean())
    }


def _ks_column(report: Report, name: str, label: str, market: Any) -> Any:
    key, mortal = f"ks.{name}", name in LABELS
    result = report.results[key] = solve_on_balanced_path(
        market, report, economies.CYCLE_DATES if mortal else 10_000
    )
    phases = _by_phase(result, 24 if mortal else 90)
    groups.add_mpcs(report, groups.TABLE_3, label, key, phases["all"], key)
    groups.add_wealth(
        report,
        label,
        key,
        phases["all"],
        key,
        economies.LORENZ.get(name, economies.LORENZ["net_worth"]),
    )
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
        for phase in PHASES if name == "net_worth" else ():
            groups.add_mpcs(
                report, TABLE_4, f"KS {phase}", "ks.net_worth", phases[phase], phase, f"_{phase}"
            )
    report.note(
        "The KS β-point and β-dist columns take the paper's discount factors as their calibration; "
        "--only ks_estimates estimates them. Income there includes capital income. KS-JEDC and KS "
        "β-point are less unequal in the paper, for a reason that is not known, and their "
        "published income rows look as if ranked by labor income alone."
    )
    _ks_figures(report)


def _ks_figures(report: Report) -> None:
    results = {key: report.results[key] for key in published.ESTIMATES if key.startswith("ks.")}

    def boom(key: str) -> Any:
        """Return the last good quarter's aggregates and its cross-section."""
        row = results[key].history.query("state == 1").iloc[-1]
        return row, results[key].distribution_at(int(row.name))

    def policy(key: str, solution: Any, state: Any = "employed") -> Any:
        return partial(solution.consumption, state=state, aggregate_state="good", K=boom(key)[0].K)

    def least_patient() -> Any:
        (row, people), drifting = boom("ks.net_worth"), boom("ks.hetero")[1]
        impatient = {"discount": "impatient", "employment": "employed"}
        functions = {
            "β-dist": policy("ks.net_worth", results["ks.net_worth"].solution[0]),
            "KS-hetero": policy("ks.hetero", results["ks.hetero"].solution, impatient),
        }
        crowds = {
            "β-dist": people.groups("type")["0"],
            "KS-hetero": next(iter(drifting.groups("discount").values())),
        }
        return figures.consumption(
            "The least patient, employed in good times", functions, crowds, row.w
        )

    def liquid() -> Any:
        (row, people), types = boom("ks.liquid"), results["ks.liquid"].solution
        functions = {
            "least patient": policy("ks.liquid", types[0]),
            "most patient": policy("ks.liquid", types[-1]),
        }
        return figures.consumption(
            "β-dist on liquid assets, KS shocks", functions, {"all types": people}, row.w
        )

    labels = {
        "KS-JEDC": "ks.jedc",
        "β-dist, net worth": "ks.net_worth",
        "β-dist, liquid": "ks.liquid",
    }
    report.plots["figure_3_least_patient"] = least_patient
    report.plots["figure_4_liquid_consumption"] = liquid
    report.plots["figure_5_mpc_distribution"] = lambda: figures.mpc_distribution(
        {label: boom(key)[1] for label, key in labels.items()}
    )


def fbs(report: Report) -> None:
    """Report β-dist under permanent and transitory aggregate shocks."""
    import pandas as pd

    for measure in ("net_worth", "liquid"):
        market = economies.fbs_economy(**estimate(report, measure).parameters, measure=measure)
        result = market.solve(periods=1100, seed=report.seed)
        columns = result.track(groups.column, every=25)
        groups.add_mpcs(
            report,
            groups.TABLE_3,
            f"FBS {LABELS[measure]}",
            f"fbs.{measure}",
            columns.mean(),
            measure,
        )
        if measure == "net_worth":
            history, shocks = result.history.loc[columns.index], market.productivity.values
            growth = np.log(shocks["growth"][history.state])
            level = np.log(shocks["productivity"][history.state]) / (
                1 - economies.FIRM.capital_share
            )
            inherited = np.log(history.K) + growth
            design = np.column_stack(
                [np.ones(growth.size), inherited - inherited.mean(), growth, level]
            )
            slopes = np.linalg.lstsq(design, columns, rcond=None)[0][2:]
            for slope, kind, variance in zip(
                slopes, ("permanent", "transitory"), (4e-5, 1e-5), strict=True
            ):
                shocked = (
                    columns.mean() + pd.Series(slope, columns.columns) * -2.3263 * variance**0.5
                )
                groups.add_mpcs(
                    report,
                    TABLE_4,
                    f"FBS {kind}",
                    "fbs.net_worth",
                    shocked,
                    measure,
                    f"_{kind}_shock",
                )
    report.note(
        "Table 4's FBS columns are for a shock at its first percentile. They extend linearly the "
        "response of each group's MPC to the three values that each shock takes."
    )


def ks_estimates(report: Report) -> None:
    """Estimate β-dist again with Krusell and Smith's shocks on."""
    for measure in ("net_worth", "liquid"):
        fit = economies.estimate_under_shocks(measure, seed=report.seed)
        label, prefix, source = (
            f"KS {LABELS[measure]}, estimated",
            f"ks_estimates.{measure}",
            f"ks.{measure}",
        )
        column = _by_phase(fit.result, 24)["all"]
        groups.add_estimate(report, label, prefix, fit, source)
        groups.add_wealth(report, label, prefix, column, source, economies.LORENZ[measure])
        groups.add_mpcs(report, groups.TABLE_3, label, prefix, column, source)
