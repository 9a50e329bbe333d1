"""The moments that a model should match."""

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ParameterError
from hetmacro.estimation import labels
from hetmacro.estimation.quantiles import Outcome, Quantiles, Sample, distribution_of
from hetmacro.parameters import FrozenMap, Parameters, attach, values_of

if TYPE_CHECKING:
    import pandas as pd


# The stores of sweeps hold a digest of this function's name, so keep it.
def _distribution(result: Any) -> Any:  # noqa: ANN401 (whatever a user's model returns)
    return distribution_of(result)


class Options(TypedDict, total=False):
    """The keywords of a `Target`."""

    exact: bool
    weight: float
    name: str | None


class Target(Parameters):
    """A moment of a solved model, and the value that it should have.

    Parameters
    ----------
    statistic : callable
        Takes what the model's `solve` returns, and gives a number or a list of them.
    value : float, array_like or dict
        Labels, of a dict or a Series, are matched with those that the statistic gives.
    exact : bool
        Whether it must be met. Otherwise it is fitted as well as possible.
    weight : float
        The weight on each of its squared errors.
    name : str, optional
    """

    statistic: Any = field(kw_only=False)
    value: Any = field(kw_only=False)
    exact: bool = False
    weight: float = 1.0
    name: str | None = None

    def validate(self) -> None:
        """Check the parameters."""
        if not callable(self.statistic):
            raise ParameterError(
                f"statistic is {checks.show(self.statistic)}, but must be a function of the solved "
                "model, such as lambda steady: steady.K / steady.Y."
            )
        given = labels.labels_of(self.value)
        values = checks.vector("value", np.atleast_1d(cast(ArrayLike, labels.entries(self.value))))
        by_label = None
        if given is not None:
            by_label = FrozenMap(dict(zip(given, values.tolist(), strict=True)))
        as_dict = isinstance(checks.labeled(self.value), Mapping)
        self._set(value=by_label if as_dict else read_only(values), _by_label=by_label)
        checks.number("weight", self.weight, above=0)

    def _values(self) -> dict[str, Any]:
        """Keep a Series' labels in copies, though `value` is an array unless they are text."""
        return super()._values() | {"value": vars(self).get("_by_label") or self.value}

    @classmethod
    def mean(cls, of: Outcome, value: float, **options: Unpack[Options]) -> "Target":
        """Return a target for the mean of an outcome in the distribution."""
        options.setdefault("name", f"mean {of}" if isinstance(of, str) else None)
        return cls(lambda result: _distribution(result).mean(of), value, **options)

    @classmethod
    def lorenz(
        cls,
        shares: ArrayLike,
        *,
        at: ArrayLike = inequality.QUINTILES,
        of: Outcome = "wealth",
        **options: Unpack[Options],
    ) -> "Target":
        """Return a target for the `shares` (fractions of 1) held by the lowest fractions `at`."""
        given = labels.labels_of(shares)
        beside = labels.labels_of(at)
        at = checks.vector("at", np.atleast_1d(at), above=0, below=1)
        shares = checks.vector("shares", np.atleast_1d(shares), at.size)
        if given is not None:
            shares = shares[_lorenz_places(given, at, beside)]
        if (shares > at).any():
            raise ParameterError(
                f"shares is {checks.show(shares)} at {checks.show(at)}, but the poorest cannot "
                "hold more than their share of the population. Give fractions, not percentages."
            )
        options.setdefault("name", "Lorenz")
        target = cls(lambda result: _distribution(result).lorenz(of, at), shares, **options)
        attach(target, _shown=at.tolist())
        return target

    @classmethod
    def quantiles(
        cls,
        data: "pd.DataFrame",
        of: str = "wealth",
        *,
        at: ArrayLike = 0.5,
        by: str | None = None,
        bins: ArrayLike | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        outcome: Outcome | None = None,
        draws: int = 2000,
        seed: int = 0,
        **options: Unpack[Options],
    ) -> "Target":
        """Return a target for the quantiles of a survey, by group, with a bootstrap of them.

        Parameters
        ----------
        data : DataFrame
            A row per household. Its index tells households apart, in all targets with one `seed`.
        of : str
            The column whose quantiles are matched.
        at : float or array_like
            Fractions between 0 and 1.
        by : str, optional
            A column that the model's distribution has too, such as "age". Each value is a group.
        bins : array_like, optional
            Rising edges at which to cut `by`. A group holds its lower edge, and not its upper one.
        weights : str, optional
            The column of sampling weights.
        cluster : str, optional
            A column whose rows are drawn together, such as the household in a panel.
        outcome : str or callable, optional
            What `of` is in the model, if it is not the column of that name.
        draws : int
            The number of bootstrap samples: at least 25 for each moment of the estimation.
        seed : int
            Give independent surveys different ones.
        **options
            `exact`, `weight` and `name`.

        Returns
        -------
        Target
            It has their `covariance`, which `estimate` uses unless it is given another.
        """
        ranks = checks.vector("at", np.atleast_1d(at), above=0, below=1)
        if np.unique(ranks).size < ranks.size:
            raise ParameterError(f"at is {checks.show(ranks)}, which repeats a rank. Keep one.")
        count = checks.integer("draws", draws, at_least=2, at_most=10**6)
        sample = Sample(data, of, by, weights, cluster)
        statistic = Quantiles(outcome or of, tuple(ranks.tolist()), sample.bins(bins))
        values, replicates = sample.quantiles(statistic, count, checks.integer("seed", seed))
        options.setdefault("name", of if by is None else f"{of} by {by}")
        by_label = dict(zip(statistic.labels, values.tolist(), strict=True))
        return Bootstrapped(statistic, by_label, replicates=replicates, **options)


class Bootstrapped(Target):
    """A target with its value in each of many bootstrap samples: `replicates` (sample, moment)."""

    replicates: Any

    @property
    def covariance(self) -> "pd.DataFrame":
        """The sampling covariance of its moments."""
        import pandas as pd

        return pd.DataFrame(self.replicates, columns=value_labels(self)).cov()

    def __repr__(self) -> str:
        return (
            f"Target({self.name!r}, {self.value!r}, from {len(self.replicates)} bootstrap samples)"
        )


def _lorenz_places(given: labels.Labels, at: Array, beside: labels.Labels | None) -> list[int]:
    """Return which share belongs to each of `at`, whose own labels are `beside`."""
    for points in (beside or [], at.tolist(), (100 * at).tolist()):
        if (found := labels.places(given, points)) is not None:
            return found
    if all(isinstance(label, float) and 0 < label < 1 for label in given):
        raise ParameterError(
            f"shares has the labels {checks.show(given)}, but at is {checks.show(at)}. Give "
            "at=shares.index."
        )
    labels.require_rising("shares", given, "Label it by the fractions in at")
    return list(range(at.size))


def wanted(target: Target) -> Array:
    """Return the values that a target's moments should have."""
    if isinstance(target.value, Mapping):
        return np.array(list(target.value.values()), float)
    return target.value


def value_labels(target: Target) -> labels.Labels | None:
    """Return the labels of a target's values, if they have any."""
    return labels.labels_of(values_of(target)["value"])


def shown_labels(target: Target) -> labels.Labels | None:
    """Return what tables call the moments of a target whose values have no labels to match."""
    return vars(target).get("_shown")


def observe(target: Target, result: object) -> object:
    """Return a target's statistic. A table goes by its columns, if they and the values fit that."""
    found = target.statistic(result)
    by_text = all(isinstance(label, str) for label in value_labels(target) or ())
    return checks.labeled(found) if by_text and labels.is_pandas(found, "DataFrame") else found


def measure(target: Target, result: object, name: str) -> Array:
    """Return a target's moments in a solved model. An error calls them `name`."""
    found = observe(target, result)
    order = value_labels(target)
    given = labels.labels_of(found)
    moments = checks.vector(
        name, np.ravel(cast(ArrayLike, labels.entries(found))), wanted(target).size
    )
    if order is None:
        return moments
    if given is not None and (places := labels.places(given, order)) is not None:
        return moments[places]
    if given is not None and not (labels.only_count(given) or labels.only_count(order)):
        raise labels.mismatch(name, given, order)
    labels.require_rising(f"{name}: its value", order, "Let the statistic return a Series")
    return moments
