"""Shares of yearly income, and of wealth as each year starts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hetmacro import checks, inequality
from hetmacro.arrays import Array, Numbers, plain, read_only, stack
from hetmacro.engine.permanent_income import IncomeBins, IncomeSpread, Powers, Sample
from hetmacro.errors import ParameterError
from hetmacro.kernels.guide import guide_to
from hetmacro.kernels.years import OwnRisks, YearTables, follow_years
from hetmacro.labels import aligned, is_pandas
from hetmacro.markets.risk.firms.history import FirmsHistory
from hetmacro.markets.risk.firms.weighted import cursor
from hetmacro.parameters import Parameters, values_of

BINS = 48  # of opening wealth, within which households are followed at their mean
CHUNK = 2**17  # entries in a type's table for the years that are worked on together


class ImposedWealth(Parameters):
    """A counterfactual in which each household holds a fixed multiple of mean wealth for ever.

    Prices and aggregates stay the model's. Only who gets the income from capital changes.

    Parameters
    ----------
    multiples : array_like
        Each wealth class's wealth over the mean.
    shares : array_like
        ``shares[type, class]`` is the share of all households that is of that type and class.
        Each row must add up to its type's share, and the multiples must average one. A DataFrame's
        rows are matched with the types' names, and its columns with a Series of multiples.
    """

    multiples: Any
    shares: Any

    def validate(self) -> None:
        """Check the parameters, and store them as read-only arrays."""
        self._follow_labels()
        multiples = checks.vector("multiples", self.multiples)
        shares = np.atleast_2d(checks.numbers("shares", self.shares, at_least=0))
        if shares.shape[1:] != multiples.shape:
            raise ParameterError(
                f"shares has shape {shares.shape}, but needs a row per type and a column for each "
                f"of the {multiples.size} multiples."
            )
        checks.probabilities("shares", shares.ravel(), (shares.size,))
        if abs((mean := shares.sum(axis=0) @ multiples) - 1) > 1e-3:
            raise ParameterError(f"multiples average {mean:.4g}, not one. Divide them by that.")
        self._set(multiples=read_only(multiples), shares=read_only(shares))

    def _follow_labels(self) -> None:
        """Put the classes in one order, and keep any labels of the types for when they are met."""
        shares = self.shares
        types: Sequence[object] | None = None
        if isinstance(shares, Mapping):
            types = list(shares)
            shares = list(shares.values())
        elif hasattr(shares, "columns") and list(shares.index) != list(range(len(shares))):
            types = list(shares.index)
        if types is not None:
            types = checks.labels("The index of shares", list(map(str, types)), len(types))
        by_class = shares.T if is_pandas(shares) else shares
        parts = aligned({"multiples": self.multiples, "shares": by_class}).parts
        shares = np.transpose(parts["shares"]) if is_pandas(shares) else shares
        self._set(multiples=parts["multiples"], shares=shares, _types=types)

    def _values(self) -> dict[str, Any]:
        """Return the parameters, with the shares by type if the types have labels."""
        types = vars(self)["_types"]
        shares = dict(zip(types, self.shares, strict=True)) if types else self.shares
        return super()._values() | {"shares": shares}


def for_types(wealth: ImposedWealth, names: list[str]) -> ImposedWealth:
    """Return imposed wealth with its rows in the order of these types."""
    checks.instance("wealth", wealth, ImposedWealth)
    shares = values_of(wealth)["shares"]
    unnamed = names == [str(number) for number in range(len(names))]
    parts = aligned({"shares": shares}, None if unnamed or len(names) == 1 else names).parts
    return wealth.replace(shares=parts["shares"])


class YearlyFlows(NamedTuple):
    """Tables (year, period, P, T, N). Income is ``on_flow * flow + on_assets * assets``."""

    savings: Array
    flow: Array
    on_flow: Array
    on_assets: Array


class Binned(NamedTuple):
    """Each year's amounts, and the masses that have them, as (year, bin, bucket)."""

    values: Array
    masses: Array
    bin_of_node: Array  # (year, N)


def yearly_shares(
    history: FirmsHistory, kinds: list[str], edges: Array, wealth: ImposedWealth | None
) -> dict[str, Array]:
    """Return for each kind of amount the shares (year, group) of the groups between these ranks."""
    years = Years(history)
    chunks = years.modeled(kinds) if wealth is None else [years.imposed(kinds, wealth)]
    curves = np.hstack([[inequality.lorenz_by_row(*x, edges) for x in chunk] for chunk in chunks])
    return dict(zip(kinds, np.diff(curves), strict=True))


def _bins(grid: Array, opening: Array, count: int) -> Array:
    """Return the bin of each node, (year, N). Bins are equal in households plus wealth."""
    heads = opening.sum(axis=1)
    wealth = heads * (grid - grid[0])
    size = heads / heads.sum(axis=1, keepdims=True).clip(1e-300)
    size += wealth / wealth.sum(axis=1, keepdims=True).clip(1e-300)
    ranks = np.cumsum(size, axis=1)
    bins = np.minimum((ranks - size / 2) / ranks[:, -1:] * count, count - 1).astype(np.int64)
    return np.maximum.accumulate(bins, axis=1)  # whatever the rounding


class Years:
    """Weighted samples of each year's incomes or opening wealth, with a row per year.

    Years are worked on in chunks, as `dates` of shape (year, period).
    """

    def __init__(self, history: FirmsHistory) -> None:
        if any(period.returns is not None for period in history.steady):
            raise ParameterError(
                "Yearly shares do not follow the returns on portfolios. Use track() or "
                "inequality() for wealth and incomes by period."
            )
        self.history = history
        self.run = history.run
        self.economy = history.run.economy
        self.starts = history.first_dates()
        self.dates = np.add.outer(self.starts, np.arange(self.starts.step))

    def _aggregate(self, name: str, dates: Array) -> Array:
        """Return an aggregate, shaped to broadcast against a table."""
        return self.history.columns[name][dates - self.starts.start][..., None, None, None]

    def _growth(self, dates: Array) -> Array:
        return self.economy.growth[self._aggregate("state", dates)]

    def _follow(
        self, which: int, dates: Array, grid: Array, opening: Array, flows: YearlyFlows, bins: int
    ) -> Binned:
        """Return mean yearly incomes, for those who start each year as `opening` says."""
        motion = self.run.tables.types[which]
        states = motion.period.states
        risks = motion.risks
        # Each state's income among the poor, from 0 to 1; or to 3 if there are more than two.
        poorest = flows.flow[:, 0, :, :, 0]
        level = poorest - poorest.min(axis=(1, 2), keepdims=True)
        level /= level.max(axis=(1, 2), keepdims=True).clip(1e-300)
        steps = 1 if (level * (1 - level)).max() < 1e-9 else 3
        z = self.run.path.states[dates]
        following = np.column_stack([z[:, 1:], z[:, -1]])
        years = YearTables(
            savings=plain(flows.savings),
            flow=plain(flows.flow),
            on_flow=plain(flows.on_flow.reshape(dates.shape)),
            on_assets=plain(flows.on_assets.reshape(dates.shape)),
            marks=plain(steps * level),
            transition=plain(states.transition[z, following]),
            birth_state=plain(states.shares[following]),
        )
        own = OwnRisks(
            transitory=plain(risks.transitory[0]),
            survival=float(risks.survival[0]),
            limit=float(motion.grid[0]),
            growth=float(risks.growth_chances[0] @ risks.growth[0]),
        )
        bin_of_node = _bins(grid, opening, bins)
        out = np.zeros((len(dates), bins, 2, steps * dates.shape[1] + 1))
        follow_years(
            plain(grid), guide_to(plain(grid[None])), plain(opening), years, own, bin_of_node, out
        )
        masses = out[:, :, 0]
        return Binned(out[:, :, 1] / masses.clip(1e-300), masses, bin_of_node)

    def _incomes(self, kind: str, which: int, dates: Array, opening: Array) -> Binned:
        tables = self.run.tables
        if not tables.is_fused:
            raise ParameterError(
                "Incomes over a year are followed only for households with one asset, no Choice or "
                "floor, and shocks to income alone. Use track() for incomes by period."
            )
        motion = tables.types[which]
        growth = self._growth(dates)
        level = growth * (motion.risks.growth_chances[0] @ motion.risks.growth[0])
        level = np.cumprod(level, axis=1) / level[:, :1]
        wage: Numbers = 1.0
        interest: Numbers = -1.0
        flow = tables.flows.inflow
        if kind == "income":
            wage = self._aggregate("w", dates)
            interest = self._aggregate("r", dates)
            flow = tables.flows.labor
        flows = YearlyFlows(
            savings=self.run.at_dates(tables.flows.savings, which, dates),
            flow=self.run.at_dates(flow, which, dates),
            on_flow=level * wage,
            on_assets=level * interest / growth,
        )
        return self._follow(which, dates, motion.incoming, opening, flows, BINS)

    def _amounts(self, kind: str, which: int, dates: Array, opening: Array) -> Binned:
        if kind != "wealth":
            return self._incomes(kind, which, dates, opening)
        masses = opening.sum(axis=1)[..., None]
        windfall = self.history.steady[which].budget.windfall
        wealth = self.run.tables.types[which].incoming * windfall
        nodes = np.broadcast_to(np.arange(wealth.size), masses.shape[:2])
        return Binned(np.broadcast_to(wealth[:, None], masses.shape), masses, nodes)

    def _samples(self, kinds: list[str], which: int, dates: Array, opening: Array) -> list[Sample]:
        """Return one type's sample of each kind, from its mass (year, P, N) as the years start."""
        if self.history.steady[which].risks.spreads:
            return self._samples_in_levels(kinds, which, dates, opening)
        amounts = [self._amounts(kind, which, dates, opening.clip(0)) for kind in kinds]
        return [_by_year(own.values, own.masses) for own in amounts]

    def _samples_in_levels(
        self, kinds: list[str], which: int, dates: Array, income: Array
    ) -> list[Sample]:
        """Do the same from a mass of permanent `income`: count heads, and keep their spread."""
        steady = self.history.steady[which]
        growth = steady.risks.growth[0]
        chances = steady.risks.growth_chances[0]
        bins = IncomeBins.stationary(steady.risks)
        walker = cursor(self.run, which, steady, bins.powers)
        share = list(self.economy.shares.values())[which]
        by_power = share * np.array([walker.at(start) for start in dates[:, 0]])
        heads = by_power[..., 0].real.clip(0)
        one_shock = chances @ (growth / (chances @ growth))[:, None] ** np.array(bins.powers)
        length = dates.shape[1]
        samples = []
        for kind in kinds:
            amounts = self._amounts(kind, which, dates, heads)
            # The year's own shocks spread its mean permanent income as this many would.
            shocks = 0.0 if kind == "wealth" else (length - 1) * (2 * length - 1) / (6 * length)
            spread = by_power.sum(axis=1) * one_shock**shocks
            years = zip(map(Binned, *amounts), spread, income.sum(axis=1), strict=True)
            levels = [_in_levels(bins, *year) for year in years]
            samples.append(
                Sample(stack(x.values for x in levels), stack(x.weights for x in levels))
            )
        return samples

    def modeled(self, kinds: list[str]) -> Iterator[list[Sample]]:
        """Yield for each chunk of years the sample of each kind of amount."""
        tables = self.run.tables
        replay = self.run.replay(self.starts)
        count = max(CHUNK // (self.starts.step * int(np.prod(tables.opening_shape[1:]))), 1)
        for first in range(0, len(self.dates), count):
            dates = self.dates[first : first + count]
            masses = np.array([next(replay)[1].sum(axis=2) for _ in dates])
            types = [
                self._samples(kinds, i, dates, masses[:, i, : own.period.opening_states])
                for i, own in enumerate(tables.types)
            ]
            yield [_joined(parts) for parts in zip(*types, strict=True)]

    def _require_imposable(self, kinds: list[str], wealth: ImposedWealth) -> None:
        shares = list(self.economy.shares.values())
        if len(wealth.shares) != len(shares) or not np.allclose(wealth.shares.sum(axis=1), shares):
            raise ParameterError(
                f"The rows of shares add up to {checks.show(wealth.shares.sum(axis=1))}, but the "
                f"types' shares are {checks.show(shares)}. Make them agree."
            )
        spreads = any(period.risks.spreads for period in self.history.steady)
        choosing = self.economy.chooses_hours or self.economy.nonconcave
        if choosing or "total_income" in kinds or spreads:
            raise ParameterError(
                "Imposed wealth leaves households' choices and transfers open, so it needs fixed "
                "hours, no Choice or floor, and no permanent income, and gives 'income' or "
                "'wealth'."
            )

    def imposed(self, kinds: list[str], wealth: ImposedWealth) -> list[Sample]:
        """Return the sample of each kind for all years, with wealth imposed."""
        wealth = for_types(wealth, list(self.economy.shares))
        self._require_imposable(kinds, wealth)
        dates = self.dates
        growth = self._growth(dates)
        level = np.cumprod(growth, axis=1)
        assets = self._aggregate("K", dates) / self.economy.carry[self._aggregate("state", dates)]
        rent = (level * self._aggregate("r", dates) * assets / growth).sum(axis=1)
        wages = level * self._aggregate("w", dates)
        grid = np.array([0.0, 1.0])  # everybody stays at its first node
        incomes = []
        for which, problem in enumerate(self.economy.problems):
            labor = self.run.at_dates(self.run.tables.flows.labor[..., :2], which, dates)
            flows = YearlyFlows(np.zeros_like(labor), labor, wages, np.zeros_like(wages))
            opening = problem.states.shares[self.run.path.states[dates[:, 0]], :, None] * (1 - grid)
            earned = self._follow(which, dates, grid, opening, flows, bins=1)
            values = earned.values[..., None] + rent * wealth.multiples
            incomes.append(_by_year(values, earned.masses[..., None] * wealth.shares[which]))
        every_year = len(dates), 1
        classes = Sample(
            np.tile(wealth.multiples, every_year), np.tile(wealth.shares.sum(axis=0), every_year)
        )
        return [classes if kind == "wealth" else _joined(incomes) for kind in kinds]


def _by_year(values: Array, weights: Array) -> Sample:
    return Sample(values.reshape(len(values), -1), weights.reshape(len(values), -1))


def _in_levels(bins: IncomeBins, year: Binned, by_power: Array, income: Array) -> Sample:
    """Return a year's ratios in levels, given each node's masses by power, and its income."""
    row, bucket = np.nonzero(year.masses > 0)
    in_bin = year.bin_of_node == np.arange(len(year.masses))[:, None]
    masses: dict[Powers, Array] = {bins.powers: in_bin @ by_power, (1,): in_bin @ income[:, None]}
    chances = year.masses[row, bucket] / year.masses.sum(axis=1)[row]
    spread = IncomeSpread(masses.__getitem__, lambda: bins, row, chances)
    everybody = np.repeat([[-np.inf], [np.inf]], row.size, axis=1)
    return spread.sample(year.values[row, bucket], np.ones(row.size), everybody, of_total=True)


def _joined(parts: Sequence[Sample]) -> Sample:
    return Sample(np.hstack([x.values for x in parts]), np.hstack([x.weights for x in parts]))
