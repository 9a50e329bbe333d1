"""A run of a market whose hooks set its prices."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.cross_section import CrossSection, Part
from hetmacro.engine.risk.dates import TypeDates
from hetmacro.engine.risk.replay import Replay, spreads, warm_up
from hetmacro.markets.paths.sequences import FIRST
from hetmacro.markets.risk.history import MAIN, AtDate, History, whole_year
from hetmacro.markets.risk.hooks.basis import States
from hetmacro.markets.risk.hooks.beliefs import Beliefs
from hetmacro.markets.risk.hooks.households import Everybody, Faced
from hetmacro.markets.risk.hooks.solved import OnNodes
from hetmacro.markets.risk.hooks.trial import Trial
from hetmacro.shocks.markov import MarkovChain


@dataclass(frozen=True, eq=False)
class MarketRun:
    """All that it takes to replay any date of a path, or to go on from one.

    Attributes
    ----------
    types : list of OnNodes
    above_limit : list of ndarray
        The nodes of each type's histogram.
    states : States
        Those of the economy at each date.
    carried : ndarray
        Each date's lags for the next.
    faced : Faced
    kept : dict
        The households as they end some dates. Those before the path have the date -1.
    periods_per_year : float
    """

    types: Sequence[OnNodes]
    above_limit: Sequence[Array]
    states: States
    carried: Array
    faced: Faced
    kept: Mapping[int, Everybody]
    periods_per_year: float

    @property
    def beliefs(self) -> Beliefs:
        """What all types expect."""
        return self.types[0].beliefs

    def replay(self, which: int, date: int) -> Replay:
        """Return the dates that lead up to one, for one type."""
        solved = self.types[which]
        kept = max((own for own in self.kept if own < date - warm_up(solved.own)), default=-1)
        dates = TypeDates(solved.own, solved.plans, *self.faced)
        return Replay(dates, self.above_limit[which], self.kept[kept][which], kept + 1, date)


def columns_of_trial(trial: Trial) -> dict[str, Array]:
    """Return the variables of a transition, the shocked parameters and the rule's statistics."""
    economy = trial.course.economy
    values = trial.found.values
    shown = [*economy.linear.values, "A", "C", "L", *economy.steady.market.outcomes]
    columns = {name: np.array(values[name], float) for name in (*FIRST, *shown) if name in shown}
    for name, levels in economy.shocks.in_levels(trial.course.draws).items():
        is_taken = name == "state" or not np.allclose(columns.get(name, levels), levels, 1e-12, 0)
        columns[f"{name} (shock)" if is_taken else name] = levels
    first = len(economy.linear.slots.carried)
    columns |= {name: trial.lags[:, first + i] for i, name in enumerate(economy.statistics)}
    if not economy.shocks.chains:
        return columns
    if "state" in columns:
        columns["state (variable)"] = columns.pop("state")
    return {"state": trial.course.draws.state, **columns}


@dataclass(frozen=True, eq=False)
class HooksHistory(History):
    """The reported dates of a `run`."""

    run: MarketRun
    dates: range
    seed: int
    columns: dict[str, Array]
    unsettled: float
    excess: float

    @property
    def states(self) -> Array:
        """The Markov state at each date of the whole path."""
        return self.run.states.draws.state

    @property
    def cycle(self) -> MarkovChain:
        """Their chain."""
        return self.run.beliefs.shocks.cycle

    @property
    def year(self) -> int:
        """The number of periods in a year."""
        return whole_year(self.run.periods_per_year)

    @property
    def affordable(self) -> int:
        """The number of dates whose cross-sections can be held at once."""
        types = [solved.own for solved in self.run.types]
        has_ages = any(own.ages > 1 for own in types)
        if any(map(spreads, types)):
            return 12 if has_ages else 40
        return 40 if has_ages else 200

    @property
    def main(self) -> list[str]:
        """The usual columns and the forecast ones, where those vary."""
        targets = (target.name for target in self.run.beliefs.rule.targets)
        wanted = ("K", "Y", *MAIN, *targets)
        columns = {name: self.columns[name] for name in wanted if name in self.columns}
        moving = [name for name, x in columns.items() if x.std() > 1e-7 * np.abs(x).max()]
        return moving or list(columns)

    def spaced(self, every: int | None, count: int = 200) -> range:
        """Return evenly spaced dates. By default they follow kept ones, which is fast."""
        kept = [date + 1 for date in sorted(self.run.kept) if date + 1 in self.dates]
        count = count if self.affordable == 200 else min(count, self.affordable)
        if every is not None or len(kept) < max(count // 2, 2):
            return super().spaced(every, count)
        return range(kept[0], self.dates.stop, (kept[1] - kept[0]) * max(len(kept) // count, 1))

    def replays(self, date: int) -> list[tuple[Part, Replay]]:
        """Return each type's cross-section at a date, with the dates that lead up to it."""
        replays = [self.run.replay(which, date) for which in range(len(self.run.types))]
        snapshots = [replay.snapshot(replay.last) for replay in replays]
        heads = [
            replay.after.share * own.heads for replay, own in zip(replays, snapshots, strict=True)
        ]
        found = []
        for which, (replay, snapshot) in enumerate(zip(replays, snapshots, strict=True)):
            steady = replay.after
            cells: CrossSection = replace(
                snapshot.cells, source=AtDate(self, date, which), excess=steady.cells.excess
            )
            found.append((Part(steady.name, heads[which] / sum(heads), cells), replay))
        return found

    def parts(self, dates: Iterable[int]) -> Iterator[list[Part]]:
        """Yield the cross-section of each type, at each date."""
        for date in dates:
            yield [part for part, _ in self.replays(date)]
