"""A model's moments as a function of its free parameters."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from hetmacro import checks, progress
from hetmacro.agents.warm import remembering
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.estimation.search import Exhausted, Point
from hetmacro.estimation.target import Target
from hetmacro.names import assign, resolve
from hetmacro.parameters import Parameters


class Problem:
    """A model's moments as a function of its free parameters."""

    def __init__(
        self, model: Any, free: Any, targets: Any, solve: Mapping[str, Any], budget: int
    ) -> None:
        checks.instance("free", free, list, tuple, Mapping)
        checks.instance("targets", targets, list, tuple)
        for i, target in enumerate(targets):
            checks.instance(f"targets[{i}]", target, Target)
        self.names, self.targets, self.solve, self.budget = list(free), targets, solve, budget
        self.model = model
        self.paths: Any = ()
        if isinstance(model, Parameters) and hasattr(model, "solve"):
            self.paths, values = (
                zip(*(resolve(model, name) for name in free), strict=True) if free else ((), ())
            )
            places = [path for paths in self.paths for path in paths]
            if len(set(places)) < len(places):
                raise ParameterError(f"free is {self.names}, which names a parameter twice.")
        elif not (callable(model) and isinstance(free, Mapping)):
            raise ParameterError(
                "model must be an agent, a population or a market; or a function that returns "
                "one, in which case free is a dict of its keywords and their first guesses."
            )
        self.start = checks.vector(
            "free", list(free.values()) if isinstance(free, Mapping) else values
        )
        sizes = [target._numbers.size for target in targets]
        if sum(sizes) < len(free):
            raise ParameterError(
                f"There are {len(free)} free parameters but only {sum(sizes)} moments. Add targets."
            )
        self.values = np.concatenate([target._numbers for target in targets])
        # With as many moments as parameters, all of them can and must be met.
        self.is_exact = [target.exact or sum(sizes) == len(free) for target in targets]
        self.exact = np.repeat(self.is_exact, sizes)
        if self.exact.sum() > len(free):
            raise ParameterError(
                f"{self.exact.sum()} moments are exact, but only {len(free)} parameters are free. "
                "Free more, or set exact=False."
            )
        self.labels = [
            (target.name or f"target {i}") + f" [{j}]" * (size > 1)
            for i, (target, size) in enumerate(zip(targets, sizes, strict=True))
            for j in range(size)
        ]
        if len(set(self.labels)) < len(self.labels):
            self.labels = [f"{i}: {label}" for i, label in enumerate(self.labels)]
        self.root = np.diag(np.sqrt(np.repeat([t.weight for t in targets], sizes))[~self.exact])
        self.evaluations, self._policies = 0, list[Any]()
        self.last: Any = None

    def describe(self, x: Array) -> str:
        """Return parameters as text."""
        return ", ".join(f"{name} = {value:.8g}" for name, value in zip(self.names, x, strict=True))

    def _moments(self, result: Any, exact: bool) -> Array:
        moments = [np.zeros(0)]
        for i, target in enumerate(self.targets):
            if self.is_exact[i] == exact:
                name = f"The statistic of {target.name or f'target {i}'}"
                moments.append(target._measure(result, name))
        return np.concatenate(moments)

    def squash(self, moments: Array) -> Array:
        """Return exact moments on a scale that is logarithmic, except near zero."""
        size = np.abs(self.values[self.exact])
        return np.arcsinh(moments / np.where(size > 0, 0.02 * size, 1))

    def evaluate(self, x: Array) -> Any:
        """Solve the model, and return a `Point` that also has its model, result and moments."""
        if self.evaluations >= self.budget:
            raise Exhausted(
                f"The estimation did not converge in {self.budget} solves; the last was at "
                f"{self.describe(self.last.x)}. Raise max_evaluations, or start from there.",
                self.last.gap or float(np.linalg.norm(self.last.residuals(True))),
                dict(zip(self.names, self.last.x.tolist(), strict=True)),
            )
        self.evaluations += 1
        progress.report(f"estimating, {self.describe(x)}")
        if self.paths:
            pairs = zip(self.paths, x.tolist(), strict=True)
            model = assign(self.model, {path: value for paths, value in pairs for path in paths})
        else:
            values = dict(zip(self.names, x.tolist(), strict=True))
            checks.callable_with("The function given as model", self.model, **values)
            model = self.model(**values)
        checks.callable_with(
            "The model's solve, which takes its keywords from solve={...},",
            model.solve,
            **self.solve,
        )
        with remembering(self._policies):
            result = model.solve(**self.solve)
        exact, fitted = self._moments(result, True), cache(lambda: self._moments(result, False))
        point: Any = Point(
            x,
            self.squash(exact) - self.squash(self.values[self.exact]),
            lambda: self.root @ (fitted() - self.values[~self.exact]),
        )
        point.model, point.result, point.moments = model, result, (exact, fitted)
        self.last = point
        return point
