"""The global solution of any market, from its steady state and its shocks."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hetmacro.arrays import Array, read_only
from hetmacro.engine.resolution import too_short
from hetmacro.markets.parts.rules import Rule, has_own_terms
from hetmacro.markets.risk.accuracy import CONSTANT, POOR, OnItsOwn, regression_table
from hetmacro.markets.risk.history import require_visits
from hetmacro.markets.risk.hooks.alone import on_its_own
from hetmacro.markets.risk.hooks.basis import Basis, Term
from hetmacro.markets.risk.hooks.beliefs import targets_in
from hetmacro.markets.risk.hooks.design import LeastSquares
from hetmacro.markets.risk.hooks.economy import Economy
from hetmacro.markets.risk.hooks.history import HooksHistory, MarketRun, columns_of_trial
from hetmacro.markets.risk.hooks.iterate import WithHooks
from hetmacro.markets.risk.hooks.record import HooksMeasures, HooksRecord
from hetmacro.markets.risk.hooks.shocks import Shocks
from hetmacro.markets.risk.hooks.solved import OnNodes
from hetmacro.markets.risk.hooks.trial import Course
from hetmacro.markets.risk.iterate import Search
from hetmacro.markets.risk.paths import Path
from hetmacro.markets.steady.record import EquilibriumRecord

UNSETTLED = 0.05  # the share of wealth that may move between the two halves of a path


def _term_names(basis: Basis) -> list[str]:
    """Return those of a rule. A product is of variables less their usual values."""
    names = list(basis.columns.named(basis.nodes))

    def factor(column: int, power: int) -> str:
        center = basis.centers[column]
        name = names[column]
        if center:
            name = f"({name} {'-' if center > 0 else '+'} {abs(center):.10g})"
        return name if power == 1 else f"{name}^{power}"

    def name_of(term: Term) -> str:
        if len(term) == 1:
            return names[term[0]]
        return " × ".join(factor(*own) for own in Counter(term).items()) or "1"

    return list(map(name_of, basis.terms[: basis.in_rule]))


def _published(search: WithHooks, coefficients: Array) -> Rule:
    """Return the rule with these coefficients on its polynomials, as users see it."""
    rule = search.swept.trial.beliefs.rule
    basis = rule.basis
    on_terms = basis.mixes[:, : basis.in_rule, : basis.in_rule] @ coefficients
    for number, term in enumerate(basis.terms[: basis.in_rule]):
        if len(term) == 1:
            on_terms[:, 0] -= basis.centers[term[0]] * on_terms[:, number]
    laws = {
        target.name: {name: on_terms[:, t, v].tolist() for t, name in enumerate(_term_names(basis))}
        for v, target in enumerate(rule.targets)
    }
    return search.economy.form.replace(coefficients=laws, names=search.economy.shocks.cycle.names)


def _measures(search: WithHooks, history: HooksHistory, errors: Array) -> HooksMeasures:
    """Return the accuracy of the rule, whose one-period `errors` these are."""
    trial = search.swept.trial
    targets = trial.beliefs.rule.targets
    names = [target.name for target in targets]
    kept = slice(history.dates[0], None)
    course = Course(search.economy, trial.course.draws.at(kept), {0: trial.lags[history.dates[0]]})
    alone = on_its_own(course, trial.beliefs, trial.guess.carried[kept])
    simulated = targets_in(trial.outcomes, targets)[kept]
    sds = simulated.std(axis=0) / search.design.sizes(targets)
    moves = (sds > CONSTANT * sds.max(initial=0)) & search.is_moved
    own = OnItsOwn(names, simulated, targets_in(alone.outcomes, targets), moves)
    K = alone.found.values.get("K", np.zeros(1))
    has_capital = "K" in history.columns and history.columns["K"].min() > 0
    states = course.draws.state
    regressions = regression_table(history.cycle, names, states, simulated * moves, errors[kept])
    return HooksMeasures(history, regressions, own, read_only(K) if has_capital else None)


def _warn_if_poor(own: OnItsOwn, form: Rule) -> None:
    """Warn of a rule that goes astray if it runs on its own."""
    worst, share = own.worst() if own.names else (0, 0.0)
    if share > POOR:
        remedy = "Pass rule=hm.Rule(degree=2) or one with statistics, or make the shocks smaller"
        if has_own_terms(form):
            remedy = f"Add terms to {type(form).__name__}, or leave the rule out"
        warnings.warn(
            f"The rule forecasts badly: run on its own, it misses {own.names[worst]} by "
            f"{share:.0%} of that variable's standard deviation. Every market clears, but "
            f"expectations are not rational. {remedy}. See result.accuracy.",
            stacklevel=6,
        )


def _drift(run: MarketRun, first: int) -> float:
    """Return the share of wealth that must shift to turn one half of a run into the other."""
    dates = [date for date in sorted(run.kept) if date >= first]
    moved = held = 0.0
    for which, (solved, nodes) in enumerate(zip(run.types, run.above_limit, strict=True)):
        masses = [
            run.kept[date][which].padded(nodes.size).masses[1].sum(axis=(0, 1)) for date in dates
        ]
        early = np.mean(masses[: len(dates) // 2 + 1], axis=0)
        late = np.mean(masses[len(dates) // 2 :], axis=0)
        steady = solved.own.steady
        too_short(steady.period, nodes, late[None])  # reports a top that the user has set
        moved += steady.share * np.abs(np.cumsum(early - late)[:-1]) @ np.diff(nodes)
        held += steady.share * (late @ nodes + 0.1 * steady.period.scale)
    return float(moved / held)


def _run(search: WithHooks, periods_per_year: float) -> MarketRun:
    trial, kept, _ = search.swept
    types = zip(search.economy.types, search.households.plans, search.grids, strict=True)
    return MarketRun(
        types=[
            OnNodes(trial.beliefs, own, plans, grids.nodes, i)
            for i, (own, plans, grids) in enumerate(types)
        ],
        above_limit=[grids.above_limit for grids in search.grids],
        states=trial.states,
        carried=trial.guess.carried,
        faced=trial.faced(),
        kept={-1: search.households.at_rest(), **kept},
        periods_per_year=periods_per_year,
    )


def solve_under_risk(
    steady: EquilibriumRecord,
    shocks: Shocks,
    form: Rule,
    path: Path,
    limits: Search,
    options: Mapping[str, object],
    preset: object | None = None,
) -> HooksRecord:
    """Return the equilibrium along a `path`, with a rule of at least this `form`."""
    burn_in = path.burn_in
    terms = 1 + form.degree * (1 + len(form.statistics) + len(shocks.processes))
    require_visits(shocks.cycle, path.states[burn_in:], terms)
    draws = shocks.draw(path.states, path.seed)
    with shocks.hint_at_levels():
        shocks.require_valid(steady.market, draws)
        search = WithHooks(Economy(steady, shocks, form), draws, burn_in)
        search.solve(*limits.refined)

    trial = search.swept.trial
    rule = trial.beliefs.rule
    actual = targets_in(trial.outcomes, rule.targets)
    fitted = LeastSquares(rule.basis, draws.state, trial.place[0], burn_in)(actual)
    errors = actual - replace(rule, coefficients=fitted).predict(draws.state, trial.place[0])
    lives = [own.lifetime.periods_per_year for own in search.economy.people.types if own.lifetime]
    year = getattr(preset or steady.market, "periods_per_year", max(lives, default=1.0))
    run = _run(search, year)
    drift = _drift(run, burn_in)
    history = HooksHistory(
        run=run,
        dates=range(burn_in, path.states.size),
        seed=path.seed,
        columns={name: values[burn_in:] for name, values in columns_of_trial(trial).items()},
        unsettled=drift if drift > UNSETTLED else 0.0,
        excess=max(own.cells.excess for own in search.economy.people.types),
    )
    measures = _measures(search, history, errors)
    _warn_if_poor(measures.on_its_own, form)
    return HooksRecord(
        **vars(history),
        steady=steady,
        preset=preset,
        form=form,
        active_totals=search.responses.totals,
        rule=_published(search, fitted),
        measures=measures,
        iterations=search.rounds,
        residual=search.residual,
        wealth_drift=drift,
        options=options,
    )
