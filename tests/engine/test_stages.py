"""What every stage must satisfy. A new stage needs only an agent that has it, in `AGENTS`."""

import importlib
import inspect
import pkgutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.engine import stages
from hetmacro.engine.batch import possible_draws
from hetmacro.engine.earning import Earning
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.engine.people import Draws, People
from hetmacro.engine.stage import Stage, Value
from hetmacro.engine.stages.shocks import Markov
from tests.choices.models import AGENTS as CHOOSERS
from tests.models import policy_of
from tests.portfolio.models import AGENTS as INVESTORS
from tests.second_state.test_stages import WITH_STOCKS, law_with_stock

CHAIN = hm.MarkovChain([0.5, 1.0, 1.8], [[0.7, 0.3, 0.0], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]])
RISKS = {"permanent_sd": 0.1, "transitory_sd": 0.2, "nodes": 3, "risk_aversion": 2}
AGENTS = {
    "worker": hm.MarkovConsumer(
        discount=0.93, productivity=CHAIN, hours=hm.Leisure(consumption_share=0.4)
    ),
    "saver": hm.IndShockConsumer(
        discount=0.95, survival=0.9, growth=1.01, borrowing_limit=-0.2, **RISKS
    ),
    "life": hm.LifeCycleConsumer(discount=0.97, ages=6, survival=0.9, growth=1.03, **RISKS),
    "annuitant": hm.MarkovConsumer(
        discount=0.93,
        productivity=CHAIN.with_newborns(0),
        survival=hm.ByState("productivity", [0.8, 0.9, 0.95]),
        annuities=True,
    ),
    "chooser": CHOOSERS["sticky"],
    "investor": INVESTORS["heir"],
    "recursive floor": INVESTORS["recursive floor"],
}
CYCLE = hm.KrusellSmithMarket.productivity
HOUSEHOLDS = 200_000
SHARE = 5  # the node of the risky share that households hold
NODES = 60 * np.linspace(0, 1, 40) ** 2


@cache
def law_of(name):
    """Return a law of motion, and a member of it that is neither first nor last."""
    if name in AGENTS:
        law = LawOfMotion(policy_of(AGENTS[name].solve(r=0.02)), NODES)
    else:
        market = hm.KrusellSmithMarket(hm.KSConsumer(discount=0.9, home_income=0.1))
        solution = market.solve(periods=300, tolerance=1e-2).solution
        law = LawOfMotion(policy_of(solution), NODES, came_from=1)
    return law, law.period.size // 3


def move_of(law, stage, span):
    """Return a stage's own move. A portfolio's is of one share, and leaves states as they are."""
    move = stage.move(law.policy.choices, span)
    if not isinstance(move, Earning):
        return move
    shares = np.full((1, 1, 1), move.returns.grid.nodes[SHARE])
    return replace(move, transition=np.eye(law.shape[0])[None], held=shares)


def each_stage(name):
    """Yield each stage of a model with its span, and its move by heads if it has one."""
    law, _ = law_of(name)
    for stage, span in zip(law.period.stages, law.spans, strict=True):
        move = move_of(law, stage, span)
        yield stage, span, move and move.weighted(Weighting(power=0.0))


def some_mass(name, stage):
    """Return a mass that the stage can take, well below the top of the grid."""
    law, _ = law_of(name)
    period = law.period
    shape = law.shape
    if isinstance(stage, Markov) or period.stages.index(stage) > period.stages.index(
        period.decision
    ):
        shape = law.final_shape
    elif stage is period.decision and period.shape[2] > 1:
        shape = period.shape[1], period.shape[2], NODES.size
    mass = np.random.default_rng(0).random(shape)
    mass[..., 25:] = 0
    return mass / mass.sum()


def is_tilted(stage):
    """Say whether a move between states also carries the odds of surviving in each."""
    return isinstance(stage, Markov) and not np.allclose(stage.transition.sum(axis=2), 1)


def own_row(table, member):
    return table[min(member, len(table) - 1)]


MODELS = pytest.mark.parametrize("name", [*AGENTS, "aggregate risk"])


def test_every_stage_is_in_some_model():
    defined = set()
    for found in pkgutil.iter_modules(stages.__path__, f"{stages.__name__}."):
        for cls in vars(importlib.import_module(found.name)).values():
            if inspect.isclass(cls) and issubclass(cls, Stage) and not inspect.isabstract(cls):
                defined.add(cls)
    used = {type(stage) for name in MODELS.args[1] for stage, _, _ in each_stage(name)}
    used |= {type(stage) for name in WITH_STOCKS for stage in law_with_stock(name).period.stages}
    assert defined == used


@MODELS
def test_mass_is_kept(name):
    law, member = law_of(name)
    for stage, _, move in each_stage(name):
        if move is not None and not is_tilted(stage):
            # The dead of a life cycle are replaced at another age.
            lost = law.period.traits.lifetime and hasattr(stage, "survival")
            after = move.forward(some_mass(name, stage), member)
            assert after.min() >= 0
            assert after.sum() == pytest.approx(stage.survival[member] if lost else 1), stage


@MODELS
def test_expect_is_the_transpose_of_forward(name):
    _, member = law_of(name)
    for stage, _, move in each_stage(name):
        if move is not None:
            mass = some_mass(name, stage)
            survivors = move.forward(mass, member) - move.forward(0 * mass, member)
            values = np.random.default_rng(1).normal(size=survivors.shape)
            expected = (mass * move.expect(values, member)).sum()
            assert (survivors * values).sum() == pytest.approx(expected, abs=1e-13), stage


@MODELS
def test_value_before_a_stage_is_what_its_move_leads_one_to_expect(name):
    law, member = law_of(name)
    period = law.period
    degree = 1 - period.preferences.risk_aversion
    for stage, span in zip(period.before_decision, law.spans, strict=False):
        step = stage.backward(span)
        move = move_of(law, stage, span)
        if step is None or move is None:
            continue
        move = move.weighted(Weighting(degree, detrended=False))
        shape = move.forward(some_mass(name, stage), member).shape
        by_state = 1 + np.arange(np.prod(shape[:-1])).reshape(period.opening_states, -1, 1)
        slope = by_state * np.ones((period.size, 1, 1, NODES.size))
        level = slope * (3 + span.after[:, None, None])
        before = step(Value(slope, level), period.everybody)
        if isinstance(move, Earning):
            before = before.mapped(lambda values: values[:, :, SHARE:])
        if hasattr(stage, "outlook"):  # its move is given where the economy goes
            z = period.aggregate_states[member]
            chances = np.tensordot(CYCLE.transition[z], stage.transition[z], 1)
            expected = chances @ level[0, :, 0]
        else:
            expected = move.expect(level[member].reshape(shape), member)
        inside = np.s_[:, :25]
        assert_allclose(before.level[member, :, 0][inside], expected[inside], 1e-12, 1e-12)
        secants = np.diff(before.level[member, :, 0]) / np.diff(own_row(span.before, member))
        assert_allclose(before.slope[member, :, 0][inside], secants[inside], 1e-9)


def test_draws_with_no_chance_may_come_anywhere():
    assert possible_draws(np.array([[0.0, 1.0, 0.0]]))(slice(0, 1)) == 2


def people_in(mass, grid, member):
    ranks = (np.arange(HOUSEHOLDS) + 0.5) / HOUSEHOLDS
    cell = np.unravel_index(np.searchsorted(mass.cumsum(), ranks), mass.shape)
    return People(
        assets=grid[cell[-1]],
        permanent_income=np.ones(HOUSEHOLDS),
        state=cell[0].copy(),
        age=np.full(HOUSEHOLDS, member),
        births=np.zeros(HOUSEHOLDS, int),
        member=np.full(HOUSEHOLDS, member),
        transitory=cell[1].copy() if mass.ndim == 3 else np.zeros(HOUSEHOLDS, int),
    )


@MODELS
def test_draws_agree_with_the_move(name):
    law, member = law_of(name)
    for stage, span, move in each_stage(name):
        if is_tilted(stage):
            continue
        mass = some_mass(name, stage)
        people = people_in(mass, own_row(span.before, member), member)
        if isinstance(move, Earning):
            people.share = np.full(HOUSEHOLDS, move.held.item())
        survivors = getattr(stage, "survival", np.ones(1))
        random = Draws(np.uint64(7), 3, np.arange(HOUSEHOLDS), {}, survivors, 0, span.came_from)
        stage.draw(law.policy.choices, people, random)
        after = mass if move is None else move.forward(mass, member)
        by_state = after.reshape(-1, NODES.size)
        slots = len(by_state) // len(after)
        row = people.state * slots + (people.transitory if slots > 1 else 0)
        counted = (people.member == member) / HOUSEHOLDS
        grid = own_row(span.after, member)
        for on_grid, each in ((np.ones(grid.size), 1.0), (grid, people.assets)):
            drawn = np.bincount(row, counted * each, len(by_state))
            noise = (np.bincount(row, counted * each**2, len(by_state)) / HOUSEHOLDS) ** 0.5
            assert (np.abs(drawn - by_state @ on_grid) <= 4 * noise + 1e-12).all(), stage


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize(("moved", "level"), [("r", 0.02), ("w", 1.0)])
def test_fake_news_agrees_with_direct_differences(name, moved, level):
    solution = AGENTS[name].solve(r=0.02, tolerance=1e-10)
    jacobians = solution.jacobian(horizon=12, inputs=[moved])
    bump = 1e-5 * (np.arange(12) == 4)
    up, down = (solution.transition({moved: level + x}) for x in (bump, -bump))
    for output in ("assets", "consumption"):
        direct = (up[output] - down[output]) / 2e-5
        assert_allclose(jacobians[output][moved][:, 4], direct, atol=2e-3 * direct.abs().max())
