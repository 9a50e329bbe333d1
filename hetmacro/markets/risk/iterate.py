"""The search for a rule that reproduces itself."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hetmacro import checks, fineness, progress
from hetmacro.errors import HetmacroError

Candidate = TypeVar("Candidate")

RETREATS = 3


class Search(NamedTuple):
    """When the search ends."""

    tolerance: float
    max_iterations: int

    @classmethod
    def of(cls, tolerance: float, max_iterations: int) -> "Search":
        """Check a user's arguments."""
        checks.number("tolerance", tolerance, at_least=1e-7)
        return cls(tolerance, checks.integer("max_iterations", max_iterations, at_least=1))

    @property
    def refined(self) -> tuple[float, int]:
        """The same, unless accuracy is being checked."""
        return fineness.convergence(self.tolerance, self.max_iterations)


class Iteration(ABC, Generic[Candidate]):
    """Solve the households, simulate, regress, and repeat, until ``fitted(rule) = rule``.

    Attributes
    ----------
    rule : Candidate
        What households believe in the current round.
    residual : float
        How far that is from the rule which the last round's path gives, by its lasting effect.
    """

    rule: Candidate
    rounds = 0
    residual = np.inf

    @abstractmethod
    def _simulate(self) -> None:
        """Solve the households under the current rule, and run the economy along the path."""

    @abstractmethod
    def _between(self, last: Candidate, share: float) -> Candidate:
        """Return the rule that is this share of the way from the `last` to the current one."""

    @abstractmethod
    def _regress(self) -> float:
        """Fit a rule on the last run, and return the residual."""

    @abstractmethod
    def _is_settled(self, tolerance: float) -> bool:
        """Adapt what must suit the last run, and say whether it is an equilibrium."""

    @abstractmethod
    def _next_rule(self) -> Candidate:
        """Return the rule for the next round."""

    @abstractmethod
    def _unsettled(self, tolerance: float) -> HetmacroError:
        """Return the error for a search that has run out of rounds."""

    def _try(self, last: Candidate | None) -> None:
        """Simulate under the current rule, stepping back toward the last if households fail."""
        for retreats in range(RETREATS + 1):
            try:
                return self._simulate()
            except HetmacroError:
                if last is None or retreats == RETREATS:
                    raise
                self.rule = self._between(last, 0.25)

    def converge(
        self, tolerance: float, max_iterations: int, last: Candidate | None = None
    ) -> None:
        """Iterate. A first round that fails steps back toward any `last` rule."""
        while self.rounds < max_iterations:
            self.rounds += 1
            self._try(last)
            self.residual = self._regress()
            progress.report(f"rule, round {self.rounds}: residual {self.residual:.1e}")
            if self._is_settled(tolerance):
                return
            last = self.rule
            self.rule = self._next_rule()
        raise self._unsettled(tolerance)
