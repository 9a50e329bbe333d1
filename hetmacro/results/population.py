"""The solutions of several types."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from hetmacro import checks
from hetmacro.display import Summary
from hetmacro.engine.solved import SolvedTypes
from hetmacro.results import views
from hetmacro.results.model import SolvedModel
from hetmacro.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


class PopulationSolution(SolvedModel):
    """The solutions of all types. Index it by a type's name or number.

    Attributes
    ----------
    population : Population
    """

    population: Any
    _solutions: dict[str, Solution]

    def __init__(self, record: SolvedTypes) -> None:
        super().__init__(record)
        solutions = {
            name: Solution(SolvedTypes.lone(member.solved))
            for name, member in record.members.items()
        }
        self._set(population=record.population, _solutions=solutions)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._solutions.values())

    def __parts__(self) -> list[Solution]:
        return list(self)

    def __len__(self) -> int:
        return len(self._solutions)

    def __getitem__(self, which: int | str) -> Solution:
        if isinstance(which, int) and -len(self) <= which < 0:
            which += len(self)
        return list(self)[checks.position("The type", which, self._solutions)]

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of each type's `Solution.to_frame`, after a column "type"."""
        import pandas as pd

        frames = {name: solution.to_frame() for name, solution in self._solutions.items()}
        return pd.concat(frames, names=["type"]).reset_index("type").reset_index(drop=True)

    def _summary(self) -> Summary:
        table: list[list[object]] = [["type", "share", "agent"]]
        for name, (share, solved) in self._record.members.items():
            table.append([name, share, solved.problem.traits.name])
        prices = views.prices_shown(getattr(self[0], "prices", {}))
        return Summary(f"Solutions of {len(self)} types", prices, [table])


def solution_of(record: SolvedTypes) -> Solution | PopulationSolution:
    """Return the one solution of a lone agent, and otherwise that of the population."""
    return Solution(record) if record.population is None else PopulationSolution(record)
