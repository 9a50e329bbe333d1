"""A cross-section's column of Table 3, and the tables that every economy of the paper fills."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import hetmacro as hm
from hetmacro.arrays import Array
from hetmacro.estimation.result import Estimate
from hetmacro.replications.report import Report
from hetmacro.replications.wealth_and_mpc import published

CUTS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.99)
# Each range of ranks, as a slice of the seven groups between the cuts.
RANGES = {
    "top 1%": slice(6, 7),
    "top 10%": slice(5, 7),
    "top 20%": slice(4, 7),
    "20–40%": slice(3, 4),
    "40–60%": slice(2, 3),
    "60–80%": slice(1, 2),
    "bottom 20%": slice(0, 1),
}
ROWS = {
    "mpc": "overall",
    **{
        f"mpc_{ranking}_{re.sub('[ –]', '_', label.removesuffix('%'))}": f"{ranking} {label}"
        for ranking in ("ratio", "income")
        for label in RANGES
    },
    "mpc_employed": "employed",
    "mpc_unemployed": "unemployed",
}
TABLE_3 = (
    "Table 3: the annual MPC, by wealth ratio, income and employment; ranks count from the top"
)


Outcome = str | Callable[..., Array]  # a column of a distribution, or a function of its columns
Column = Mapping[str, float]  # what `column` returns, or a mean of such


class Spenders(NamedTuple):
    """The percent of the top third by MPC in the three poorest quintiles, and a cheque's MPC."""

    percents: tuple[float, float, float]
    cheque_mpc: float


def column(
    people: hm.Distribution,
    income: Outcome = "income",
    workers: Outcome | None = None,
    each: bool = False,
) -> dict[str, float]:
    """Return annual MPCs by group, and the shares of wealth below the cuts.

    With `each`, households' MPCs are annualized and then averaged, and otherwise the reverse.
    """

    def mean(group: hm.Distribution) -> float:
        return group.annual_mpc() if each else group.mean("mpc")

    def annual(groups: list[tuple[float, float]]) -> float:
        shares, means = np.array(groups).T
        pooled = float(shares @ means / shares.sum())
        return pooled if each else 1 - (1 - pooled) ** 4

    values = [annual([(1, mean(people))])]
    for whole, ranking in ((people.ratios(), "wealth"), (people, income)):
        ranked = [(g.share, mean(g)) for g in whole.groups(ranking, cuts=CUTS).values()]
        values += [annual(ranked[part]) for part in RANGES.values()]
    status = (people if workers is None else people.where(workers)).groups("employed")
    values += [annual([(1, mean(status[employed]))]) for employed in (True, False)]
    shares = {
        f"poorest_{100 * cut:.0f}_percent": 100 * x
        for cut, x in zip(CUTS, people.lorenz(at=CUTS), strict=True)
    }
    return dict(zip(ROWS, values, strict=True)) | shares


def add_mpcs(
    report: Report,
    table: str,
    label: str,
    prefix: str,
    ours: Column,
    source: str | None,
    suffix: str = "",
) -> None:
    """Add a column of MPCs, beside the published column `source`."""
    theirs = published.MPC.get(source or "", [None] * len(ROWS))
    for (key, row), value in zip(ROWS.items(), theirs, strict=True):
        report.row(table, row, prefix)(
            key + suffix, label, ours[key], value, 0.025 if key == "mpc" else 0.04
        )


def add_wealth(
    report: Report, label: str, prefix: str, ours: Column, source: str, data: Sequence[float]
) -> None:
    """Add the shares of wealth, and their distance from the `data`."""
    keys = [f"poorest_{100 * cut:.0f}_percent" for cut in CUTS]
    add = report.row("Wealth: percent held by the poorest", label, prefix)
    for key, cut, value in zip(keys, CUTS, published.SHARES.get(source, [None] * 6), strict=True):
        add(key, f"{cut:.0%}", ours[key], value, 2 if cut < 0.85 else 3, 1)
    distance = np.linalg.norm(np.array([ours[key] for key in keys[:4]]) - 100 * np.array(data))
    if "jedc" in source:
        within: float = 8
    elif "point" in source:
        within = 4
    else:
        within = 1.5
    theirs = published.ESTIMATES[source].lorenz_distance
    add("lorenz_distance", "Lorenz distance", distance, theirs, within, 2)


def add_estimate(report: Report, label: str, prefix: str, estimate: Estimate, source: str) -> None:
    """Add the estimated discount factors."""
    add = report.row("Estimates: quarterly discount factors", label, prefix)
    within = (0.002 if source.startswith("ks") else 0.001, 0.002)
    names = ("discount", "spread")
    for name, ours, theirs, gap in zip(
        names, estimate.parameters.values(), published.ESTIMATES[source], within, strict=False
    ):
        add(name, name, ours, theirs, gap, 5)


def add_spenders(
    report: Report, label: str, prefix: str, people: hm.Distribution, theirs: Spenders, gift: float
) -> None:
    """Add where the third with the highest MPCs stand in wealth, and the response to a cheque."""
    add = report.row(
        "Spenders: percent of the top third by MPC in each wealth quintile", label, prefix
    )
    spenders = list(people.groups("mpc", cuts=[2 / 3]).values())[1]
    below = spenders.cdf("wealth", people.quantile("wealth", CUTS[:3]))
    shares = zip(np.diff(below, prepend=0), theirs.percents, strict=True)
    for quintile, (share, percent) in enumerate(shares, 1):
        add(f"spenders_in_quintile_{quintile}", f"quintile {quintile}", 100 * share, percent, 4, 1)
    mpc = people.cheque(gift).sum()
    add("stimulus_mpc", "a cheque's MPC in a year", mpc, theirs.cheque_mpc, 0.03)
