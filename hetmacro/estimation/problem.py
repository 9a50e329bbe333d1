"""A model's moments as a function of its free parameters."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, cast

import numpy as np

from hetmacro import checks, progress
from hetmacro.arrays import Array, read_only
from hetmacro.engine.warm import remembering
from hetmacro.errors import ParameterError
from hetmacro.estimation.labels import labels_of, only_count
from hetmacro.estimation.result import EstimateRecord, Label
from hetmacro.estimation.search import Exhausted, Point
from hetmacro.estimation.target import Target, measure, observe, shown_labels, value_labels, wanted
from hetmacro.names import Path, assign, resolve
from hetmacro.parameters import FrozenMap, Parameters


class Solvable(Protocol):
    """An agent, a population, a market, or anything else that can be solved."""

    @property
    def solve(self) -> Callable[..., object]:
        """Takes keywords, and returns what the targets measure."""


Model = Parameters | Callable[..., Solvable]  # one with a `solve`, or a function that builds it
Free = Sequence[str] | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Trial(Point):
    """A point of the search, with the solved model. Fitted moments are computed on demand."""

    model: Solvable
    result: object
    exact_moments: Array
    fitted_moments: Callable[[], Array]


class Problem:
    """A model's moments as a function of its free parameters.

    Attributes
    ----------
    names, start
        The free parameters, and their first guesses.
    labels, values, exact
        Each moment's name, its target, and whether it must be met.
    root
        The square root of the matrix that weights the other moments' errors.
    """

    def __init__(
        self,
        model: Model,
        free: Free,
        targets: Sequence[Target],
        solve: Mapping[str, object],
        budget: int,
    ) -> None:
        checks.instance("free", free, list, tuple, Mapping)
        checks.instance("targets", targets, list, tuple)
        for i, target in enumerate(targets):
            checks.instance(f"targets[{i}]", target, Target)
        self.model = model
        self.names = list(free)
        self.targets = targets
        self.solve = solve
        self.budget = budget
        self.paths, own_values = _locate(model, free)
        self.start = checks.vector(
            "free", list(free.values()) if isinstance(free, Mapping) else own_values
        )
        sizes = [wanted(target).size for target in targets]
        if sum(sizes) < len(free):
            raise ParameterError(
                f"There are {len(free)} free parameters but only {sum(sizes)} moments. Add targets."
            )
        self.values = np.concatenate([wanted(target) for target in targets])
        # With as many moments as parameters, all of them can and must be met.
        self.is_exact = [target.exact or sum(sizes) == len(free) for target in targets]
        self.exact = np.repeat(self.is_exact, sizes)
        if self.exact.sum() > len(free):
            raise ParameterError(
                f"{self.exact.sum()} moments are exact, but only {len(free)} parameters are free. "
                "Free more, or set exact=False."
            )
        self.labels = _labels(targets)
        self.root = np.diag(np.sqrt(np.repeat([t.weight for t in targets], sizes))[~self.exact])
        self.evaluations = 0
        self._last: Trial | None = None
        self._policies: list[Any] = []

    def named(self, x: Array) -> dict[str, float]:
        """Return a number for each parameter, by name."""
        return dict(zip(self.names, x.tolist(), strict=True))

    def describe(self, x: Array) -> str:
        """Return parameters as text."""
        return ", ".join(f"{name} = {value:.8g}" for name, value in self.named(x).items())

    def moment_labels(self, solve: bool) -> tuple[list[str], list[Hashable | None]]:
        """Return the name of each moment's target, and its own label if it has one.

        Where a target has several values without labels, `solve` allows asking its statistic.
        """
        first = cache(lambda: self.evaluate(self.start).result)
        names: list[str] = []
        own: list[Hashable | None] = []
        for i, target in enumerate(self.targets):
            size = wanted(target).size
            found = value_labels(target)
            if found is None and size > 1 and solve:
                found = labels_of(observe(target, first()))
            names += [_name(target, i)] * size
            own += found if found is not None and len(found) == size else [None] * size
        return names, own

    def shown_labels(self, result: object) -> tuple[tuple[str, Label], ...]:
        """Return each moment's name and label for tables, given the model at the estimates."""
        shown = []
        for i, target in enumerate(self.targets):
            size = wanted(target).size
            found = value_labels(target) or shown_labels(target)
            if size > 1 and (found is None or only_count(found)):
                found = labels_of(observe(target, result))
            if found is None or len(found) != size:
                found = range(size) if size > 1 else [""]
            shown += [(_name(target, i), _plain(label)) for label in found]
        return tuple(shown)

    def squash(self, moments: Array) -> Array:
        """Return exact moments on a scale that is logarithmic, except near zero."""
        size = np.abs(self.values[self.exact])
        return np.arcsinh(moments / np.where(size > 0, 0.02 * size, 1))

    def evaluate(self, x: Array) -> Trial:
        """Solve the model at these parameters."""
        last = self._last
        if last is not None and self.evaluations >= self.budget:
            raise Exhausted(
                f"The estimation did not converge in {self.budget} solves; the last was at "
                f"{self.describe(last.x)}. Raise max_evaluations, or start from there.",
                last.gap or float(np.linalg.norm(last.residuals(every=True))),
                self.named(last.x),
            )
        self.evaluations += 1
        progress.report(f"estimating, {self.describe(x)}")
        model = self._model_at(x)
        checks.callable_with(
            "The model's solve, which takes its keywords from solve={...},",
            model.solve,
            **self.solve,
        )
        with remembering(self._policies):
            result = model.solve(**self.solve)
        exact = self._moments(result, exact=True)
        fitted = cache(lambda: self._moments(result, exact=False))
        self._last = Trial(
            x=x,
            exact=self.squash(exact) - self.squash(self.values[self.exact]),
            fitted=lambda: self.root @ (fitted() - self.values[~self.exact]),
            model=model,
            result=result,
            exact_moments=exact,
            fitted_moments=fitted,
        )
        return self._last

    def record(
        self, best: Trial, moments: Array, distance: float, covariance: Array | None
    ) -> EstimateRecord:
        """Return the data of an estimate, given all its moments and its parameters' covariance."""
        errors = None
        if covariance is not None:
            errors = FrozenMap(self.named(np.sqrt(covariance.diagonal())))
            covariance = read_only(covariance)
        return EstimateRecord(
            parameters=FrozenMap(self.named(best.x)),
            standard_errors=errors,
            covariance=covariance,
            distance=distance,
            model=best.model,
            result=best.result,
            evaluations=self.evaluations,
            moments=tuple(self.labels),
            targets=read_only(self.values),
            fitted=read_only(moments),
        )

    def _model_at(self, x: Array) -> Solvable:
        if self.paths:
            pairs = zip(self.paths, x.tolist(), strict=True)
            changes = {path: value for paths, value in pairs for path in paths}
            return cast(Solvable, assign(self.model, changes))
        assert callable(self.model)
        checks.callable_with("The function given as model", self.model, **self.named(x))
        return self.model(**self.named(x))

    def _moments(self, result: object, exact: bool) -> Array:
        moments = [np.zeros(0)]
        for i, target in enumerate(self.targets):
            if self.is_exact[i] == exact:
                moments.append(measure(target, result, f"The statistic of {_name(target, i)}"))
        return np.concatenate(moments)


def _locate(model: Model, free: Free) -> tuple[list[list[Path]], list[float]]:
    """Return where each free parameter lies in a model, and its value. A function has neither."""
    if isinstance(model, Parameters) and hasattr(model, "solve"):
        found = [resolve(model, name) for name in free]
        places = [path for paths, _ in found for path in paths]
        if len(set(places)) < len(places):
            raise ParameterError(f"free is {list(free)}, which names a parameter twice.")
        return [paths for paths, _ in found], [value for _, value in found]
    if not (callable(model) and isinstance(free, Mapping)):
        raise ParameterError(
            "model must be an agent, a population or a market; or a function that returns "
            "one, in which case free is a dict of its keywords and their first guesses."
        )
    return [], []


def _name(target: Target, position: int) -> str:
    return target.name or f"target {position}"


def _plain(label: object) -> Label:
    """Return a label as a number or as text."""
    if isinstance(label, tuple):
        return ", ".join(map(str, label))
    if isinstance(label, np.generic):
        label = label.item()
    return label if isinstance(label, int | float) else str(label)


def _labels(targets: Sequence[Target]) -> list[str]:
    """Return a different name for each moment."""
    labels = []
    for i, target in enumerate(targets):
        name = _name(target, i)
        size = wanted(target).size
        labels += [name] if size == 1 else [f"{name} [{j}]" for j in range(size)]
    if len(set(labels)) < len(labels):
        return [f"{i}: {label}" for i, label in enumerate(labels)]
    return labels
