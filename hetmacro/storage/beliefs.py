"""What households expect in any market under aggregate risk, and their policies."""

from collections.abc import Mapping

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.arrays import Array
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.risk.inputs import TypeInputs
from hetmacro.engine.risk.plans import Plans
from hetmacro.engine.solved import OverLife, Perpetual
from hetmacro.engine.steady_type import SteadyType
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.risk.hooks.basis import Basis, Columns, Hinge, States, Variable
from hetmacro.markets.risk.hooks.beliefs import Beliefs, StateRule, Target
from hetmacro.markets.risk.hooks.shocks import Draws, Shocks
from hetmacro.markets.risk.hooks.solved import OnNodes
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.hooks import price_nodes
from hetmacro.storage.households import NODES, solution_view
from hetmacro.storage.missing import is_stand_in
from hetmacro.storage.netcdf import Group, Json, require
from hetmacro.storage.tree import Mismatch, encode, is_foreign

REACH = 3.0  # of the prices at which users' hooks are tabulated, in ranges of those at the nodes


def put_table(group: Group, name: str, axes: str, values: Array, note: str = "") -> None:
    """Add a table, unless it has no columns."""
    if values.size:
        group.put(name, axes, values, note)


def table_in(group: Group, name: str, rows: int) -> Array:
    """Return a table that `put_table` may have added."""
    return group.numbers(name, rows, None) if name in group.arrays else np.zeros((rows, 0))


def put_states(group: Group, states: States, axis: str) -> None:
    """Add states of the economy along an axis."""
    group.put("state_before", axis, states.draws.before, "the Markov state a period earlier")
    group.put("aggregate_state", axis, states.draws.state, "number of the Markov state")
    note = "each AR1, and summaries of past shocks"
    group.put("exogenous", f"{axis} exogenous_variable", states.draws.exogenous, note)
    put_table(group, "lags", f"{axis} lag", states.lags)


def read_states(group: Group, shocks: Shocks) -> States:
    """Return what `put_states` added."""
    state = group.indices("aggregate_state", len(shocks.cycle), None)
    before = group.indices("state_before", len(shocks.cycle), state.size)
    exogenous = group.numbers("exogenous", state.size, len(shocks.exogenous_names))
    return States(Draws(before, state, exogenous), table_in(group, "lags", state.size))


def _encoded(parameters: Mapping[str, InputPath]) -> Json:
    return encode({name: [moved.places, moved.shift] for name, moved in parameters.items()})


def _parameters(reader: Reader, group: Group) -> dict[str, InputPath]:
    given = reader.value(group, "parameters", dict).items()
    return {name: InputPath(name, places, np.zeros(0), shift) for name, (places, shift) in given}


def _write_beliefs(writer: Writer, group: Group, beliefs: Beliefs) -> None:
    shocks = beliefs.shocks
    basis = beliefs.basis
    columns = basis.columns
    group.record |= {
        "chains": encode(shocks.chains),
        "processes": encode(shocks.processes),
        "parameters": _encoded(shocks.parameters),
        "levels": encode(shocks.levels),
        "unemployment": encode(shocks.unemployment),
        "variables": encode([list(variable) for variable in columns.variables]),
        "hinges": encode([list(hinge) for hinge in columns.hinges]),
        "form": encode(columns.form),
        "terms": encode(list(basis.terms)),
        "targets": encode([list(target) for target in beliefs.rule.targets]),
        "inputs": group.put_columns(beliefs.inputs, "node", ["leads", "lags", "carried", "bounds"]),
    }
    put_states(group, basis.nodes, "node")
    put_table(
        group, "centers", "column", basis.centers, "from which the terms' factors are measured"
    )
    group.put(
        "mixes", "markov_state term polynomial", basis.mixes, "that are orthonormal on the path"
    )
    group.put(
        "bounds", "side markov_state polynomial", basis.bounds, "beyond which each is constant"
    )
    group.put("polynomials", "node polynomial", basis.at_nodes)
    put_table(
        group, "coefficient", "markov_state rule_polynomial target", beliefs.rule.coefficients
    )
    put_table(group, "carried", "node lag", beliefs.carried, "the next period's lags")
    put_table(group, "leads", "node lead", beliefs.leads)


def _read_basis(reader: Reader, group: Group, shocks: Shocks, in_rule: int) -> Basis:
    size = len(shocks.cycle)
    terms = list(reader.value(group, "terms", tuple))
    columns = Columns(
        variables=[Variable(*own) for own in reader.value(group, "variables", tuple)],
        hinges=[Hinge(*own) for own in reader.value(group, "hinges", tuple)],
        form=reader.value(group, "form", Rule, type(None)),
    )
    basis = Basis(
        columns=columns,
        centers=group.numbers("centers", None) if "centers" in group.arrays else np.zeros(0),
        terms=terms,
        in_rule=in_rule,
        mixes=group.numbers("mixes", size, len(terms), len(terms)),
        bounds=np.array(group.raw("bounds", 2, size, len(terms)), float),
        nodes=read_states(group, shocks),
    )
    saved = group.numbers("polynomials", len(basis.nodes.lags), len(terms))
    if not is_stand_in(columns.form):
        same = basis.centers.size == len(columns.named(basis.nodes)) and np.allclose(
            basis.at_nodes, saved
        )
        if not same and columns.form is not None:
            raise Mismatch(f"{type(columns.form).__name__}.terms gave other values")
        require(same, "the rule's terms do not give their saved values")
    return basis


def _read_beliefs(reader: Reader, group: Group) -> Beliefs:
    shocks = Shocks(
        chains=reader.value(group, "chains", dict),
        processes=reader.value(group, "processes", dict),
        parameters=_parameters(reader, group),
        levels=reader.value(group, "levels", dict),
        unemployment=reader.value(group, "unemployment", dict),
    )
    targets = [Target(*own) for own in reader.value(group, "targets", tuple)]
    coefficients = np.zeros((len(shocks.cycle), 1, 0))
    if targets:
        coefficients = group.numbers("coefficient", len(shocks.cycle), None, len(targets))
    basis = _read_basis(reader, group, shocks, coefficients.shape[1])
    nodes = len(basis.nodes.lags)
    return Beliefs(
        shocks=shocks,
        rule=StateRule(basis, targets, coefficients),
        inputs=group.columns(group.record["inputs"], nodes),
        carried=table_in(group, "carried", nodes),
        leads=table_in(group, "leads", nodes),
    )


def _write_hooks(writer: Writer, group: Group, solved: OnNodes) -> None:
    """Tabulate a user's hooks in r and w. If more than those moves, only the class will do."""
    own = solved.own
    inputs = solved.beliefs.inputs
    moving = {}
    for name in ("r", "w"):
        reach = REACH * np.ptp(inputs[name]) + 1e-6
        middle = (inputs[name].max() + inputs[name].min()) / 2
        reach = min(reach, 0.99 * (middle + (name == "r"))) or reach
        moving[name] = price_nodes(middle - reach, middle + reach)
    periods = [own.steady.period]
    if own.replayed is None:
        usual = {name: float(nodes.mean()) for name, nodes in moving.items()}
        others = [
            name for name in own.steady.prices if own.steady.reads(name) and name not in moving
        ]
        z = solved.beliefs.basis.nodes.draws.state
        firsts = np.unique(z, return_index=True)[1]
        by_state = ({name: float(inputs[name][node]) for name in others} for node in firsts)
        periods = [own.base.period({**own.steady.prices, **usual, **prices}) for prices in by_state]
    writer.hooks(group, own.base.agent, periods, moving)


def _write_solution(writer: Writer, group: Group, solved: OnNodes) -> None:
    own = solved.own
    plans = solved.plans
    group.record |= {
        "beliefs": writer.put(solved.beliefs, group.where("beliefs")),
        "steady": writer.put(own.steady.record, group.where("steady")),
        "agent": encode(own.base.agent),
        "type": [solved.which, own.steady.name, float(own.steady.share)],
        "parameters": _encoded(own.parameters),
        "unemployment": own.unemployment,
        "curved": bool(plans.curved),
    }
    note = "the policy at each aggregate node, and then its derivatives in surprises"
    group.put("table", "plan age row quantity node", plans.tables, note)
    if plans.shares is not None:
        group.put("wanted_share", "plan age row node", plans.shares[:, :, :, 0])
    group.put("node_offset", "node", plans.above_limit, NODES)
    group.put("steady_node", "node", solved.nodes, "its number on the steady state's grid")
    group.put("least_assets", "age", plans.least, "that can be repaid whatever happens")
    if is_foreign(own.base.agent):
        _write_hooks(writer, group, solved)


def _read_solution(reader: Reader, group: Group) -> OnNodes:
    record = group.record
    beliefs = reader.get(record["beliefs"], Beliefs)
    which, name, share = record["type"]
    at_rest = reader.get(record["steady"], Perpetual, OverLife)
    assert isinstance(at_rest, Perpetual | OverLife)
    steady = SteadyType(str(name), checks.number("share", share, above=0), at_rest)
    agent = reader.value(group, "agent", Agent)
    reader.hooks(group, agent)
    replayed = AgentProblem(agent) if is_stand_in(agent) else None
    own = TypeInputs(steady, _parameters(reader, group), record["unemployment"], replayed)
    above_limit = group.offsets("node_offset")
    shape = steady.policy.table.shape[:3]
    tables = group.numbers("table", None, *shape, above_limit.size)
    require(len(tables) >= len(beliefs.carried), "the policies do not match the nodes")
    shares = None
    if steady.period.returns is not None:
        shares = group.numbers("wanted_share", len(tables), *shape[:2], above_limit.size)[
            :, :, :, None
        ]
    least = np.array(group.raw("least_assets", shape[0]), float)
    plans = Plans(tables, shares, above_limit, least, bool(record["curved"]))
    nodes = group.indices("steady_node", steady.policy.above_limit.size, above_limit.size)
    return OnNodes(beliefs, own, plans, nodes, checks.integer("type", which))


KINDS: Kinds = {
    "beliefs in a market": Kind(instance_of(Beliefs), _write_beliefs, _read_beliefs),
    "solution in a market": Kind(
        instance_of(OnNodes), _write_solution, _read_solution, solution_view
    ),
}
