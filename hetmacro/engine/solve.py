"""One type at given prices, by the solver that suits it."""

from hetmacro import checks, fineness
from hetmacro.engine import fortunes, resolution, warm
from hetmacro.engine.period import Period, PriceTable, Problem
from hetmacro.engine.solved import AtConstantPrices
from hetmacro.engine.steady import SteadySolver
from hetmacro.engine.steady_stock import StockSolver


def solver_for(problem: Problem, prices: PriceTable) -> SteadySolver:
    """Return a type's solver, on its first grids."""
    kind = SteadySolver if problem.traits.second is None else StockSolver
    return kind(problem, prices)


def _like(period: Period, other: Period) -> bool:
    """Say whether a policy of one period can serve as a guess for the other."""
    if period.preferences.recursive and period.nonconcave:  # its level is a power of consumption
        return False
    return period.shape[1] == other.shape[1] and type(period.decision) is type(other.decision)


def solve_at_prices(
    problem: Problem, prices: PriceTable, tolerance: float, max_iterations: int
) -> AtConstantPrices:
    """Return a type's policy. An infinite horizon starts from a coarse grid, or from a guess."""
    if problem.traits.lifetime is not None and problem.traits.second is None:
        solver = SteadySolver(problem, prices)
        solver.refine(resolution.policy_points(solver.period, resolution.LIFE_POINTS))
        solver.solve(tolerance)
        return solver.record()
    checks.number("tolerance", tolerance, at_least=1e-10)
    checks.integer("max_iterations", max_iterations, at_least=1)
    tolerance, max_iterations = fineness.convergence(tolerance, max_iterations)
    if problem.traits.second is not None:
        return StockSolver(problem, prices).solve_alone(tolerance, max_iterations)
    solver = SteadySolver(problem, prices)
    earlier = warm.recall()
    if earlier is not None and _like(earlier.period, solver.period):
        solver.policy = earlier
    else:
        solver.solve(max(tolerance, 1e-2 if solver.period.nonconcave else 1e-4), max_iterations)
    patient = fortunes.is_near_random_walk(solver.period)
    usual = resolution.PATIENT_POINTS if patient else resolution.POLICY_POINTS
    solver.refine(resolution.policy_points(solver.period, usual))
    solver.solve(tolerance, max_iterations)
    record = solver.record()
    warm.keep(record.policy)
    return record
