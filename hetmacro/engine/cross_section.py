"""One type's households, as cells with outcomes and a mass each."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.existence import require_moment
from hetmacro.engine.forward import expected_later
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.permanent_income import IncomeBins, IncomeSpread, Powers
from hetmacro.engine.quantiles import Places
from hetmacro.errors import ParameterError
from hetmacro.kernels.interpolate import locate
from hetmacro.namespace import Lazy


@dataclass(frozen=True, eq=False)
class CrossSection:
    """Columns of outcomes, and a mass in each cell that sums to one."""

    columns: Mapping[str, Array]
    mass: Array | IncomeSpread  # the second if permanent income varies within cells
    scaled: bool = False  # whether the columns are ratios to permanent income
    outcomes: Outcomes | None = None  # behind the columns, unless those are mere data
    places: Places | None = None  # if the cells are a histogram's, and not single households
    steady: Period | None = None  # the period whose tails say which moments are finite
    future: LawOfMotion | None = None  # the law that they live under for good, if there is one
    power: float | None = None  # of permanent income, if `mass` has been weighted by it
    source: object = None  # the record that they were made from, so that they can be saved

    @classmethod
    def of(cls, outcomes: Outcomes, mass: Array | IncomeSpread) -> Self:
        """Return the cross-section of households with these outcomes."""
        columns = Lazy(outcomes.names, outcomes.__getitem__)
        places = None if outcomes.node is None else Places(outcomes.cell, outcomes.node)
        return cls(columns, mass, outcomes.period.traits.scaled, outcomes, places)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.mass.node.size if isinstance(self.mass, IncomeSpread) else self.mass.size

    @property
    def spread(self) -> IncomeSpread | None:
        """The distribution of permanent income within cells, if it varies there."""
        return self.mass if isinstance(self.mass, IncomeSpread) else None

    @property
    def households(self) -> Outcomes:
        """The outcomes, for cells that come from a policy."""
        assert self.outcomes is not None
        return self.outcomes

    def weighted(self, power: complex) -> Array:
        """Return each cell's mass, weighted by permanent income to `power`."""
        return self.mass.weighted(power) if isinstance(self.mass, IncomeSpread) else self.mass

    def reweighted(self, mass: Array, power: float) -> "CrossSection":
        """Return these ratios under a mass that is weighted by permanent income to `power`."""
        if self.steady is None:
            return CrossSection(self.columns, mass, places=self.places)
        return replace(self, mass=mass, scaled=False, outcomes=None, future=None, power=power)

    def with_column(self, name: str, values: Array) -> Self:
        """Return these cells with one more column."""
        fetch = partial(_own_or_added, self.columns, {name: values})
        return replace(self, columns=Lazy((*self.columns, name), fetch))

    def require_finite(self, values: Array, power: float = 0.0) -> None:
        """Refuse the mean of `values` times permanent income to `power`, if it is infinite."""
        if self.steady is None or values.dtype.kind != "f":
            return
        size = np.abs(values).reshape(np.prod(self.steady.shape), -1)
        wealth = self.columns["wealth"]
        with np.errstate(all="ignore"):
            slopes = np.log(size[:, -1] / size[:, -5]) / np.log(wealth[-1] / wealth[-5])
        degree = round(float(slopes[np.isfinite(slopes)].max(initial=0)), 1)  # in great wealth
        require_moment(self.steady, power + (self.power or 0), degree, self.power is None)
        if degree <= 0:
            return
        totals = np.nan_to_num(size * self.weighted(power).reshape(size.shape)).sum(axis=0)
        if totals[-1] > 2e-3 * totals.sum():
            warnings.warn(
                f"This moment converges slowly in wealth: {totals[-1] / totals.sum():.1%} of "
                "it lies at the top of the grid, so it is understated. Prefer quantiles.",
                stacklevel=5,
            )

    def respond(self, extra: Array, weights: Array, periods: int) -> Array:
        """Return the extra consumption by date from `extra` cash, and last the total paid.

        `extra` is (n, 1), and `weights` (n, cell) is the permanent income that gets each amount.
        """
        if self.future is None:
            raise ParameterError(
                "A cheque needs households whose future prices are known: use the distribution "
                "of a solution or of a stationary equilibrium, in levels."
            )
        before = self.households
        gift, cell = np.nonzero(np.abs(weights) > 1e-11 * weights.sum())
        after = Outcomes(before.policy, before.cell[cell], cash=before.cash[cell] + extra[gift, 0])
        grids, later = _consumption_ahead(self.future, periods - 1)

        def consumption(outcomes: Outcomes) -> Array:
            node, share = locate(grids, outcomes.member, outcomes.assets)
            lower = later[:, outcomes.row, node]
            upper = later[:, outcomes.row, node + 1]
            return np.vstack([outcomes.consumption, lower + share * (upper - lower)])

        spent = consumption(after) - consumption(before)[:, cell]
        return np.vstack([spent, extra[gift, 0]]) @ weights[gift, cell]


def _own_or_added(own: Mapping[str, Array], added: Mapping[str, Array], name: str) -> Array:
    return added[name] if name in added else own[name]


def _consumption_ahead(law: LawOfMotion, periods: int) -> tuple[Array, Array]:
    """Return the grids of final assets, and the consumption (date, row, K) expected from them.

    It is per unit of today's permanent income, and counts the dead as consuming nothing.
    """
    values = law.by_node(law.outcomes.consumption)
    expected = expected_later(law, Weighting(detrended=False), values, periods)
    members, states, nodes = values.shape
    return plain(law.final, (members, nodes)), expected.reshape(periods, members * states, nodes)


def over_transitory(period: Period, mass: Array) -> Array:
    """Return the flat mass (P, T, K) of an opening mass (P, K)."""
    return (mass[:, None] * period.risks.transitory[0, :, None]).ravel()


def spread_on_grid(
    outcomes: Outcomes,
    masses: Callable[[Powers], Array],
    known: Mapping[complex, Array] | None = None,
) -> IncomeSpread:
    """Return the long-run spread within the cells (P, T, K) of one member, from masses (P, K)."""
    risks = outcomes.period.risks
    _, states, slots, _ = outcomes.period.shape
    nodes = np.arange(outcomes.cell.size // slots).reshape(states, 1, -1)
    node = np.broadcast_to(nodes, (states, slots, nodes.shape[2])).ravel()
    chance = risks.transitory[0, outcomes.cell % slots]
    return IncomeSpread(masses, partial(IncomeBins.stationary, risks), node, chance, known)


class Part(NamedTuple):
    """One type among the households of a distribution. A lone agent has the empty name."""

    name: str
    share: float
    cells: CrossSection
