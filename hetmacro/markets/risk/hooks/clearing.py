"""Paths on which every condition holds at every date, under given beliefs.

A date's households depend on earlier dates only, so one could clear the dates in turn. But hooks are
fast only on long arrays. So all dates are cleared together, by Newton's steps in which the market's
equations are exact and the households respond as they do to first order.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array, plain
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError
from hetmacro.kernels.feedback import feed_back
from hetmacro.markets.paths.nonlinear import LOWEST
from hetmacro.markets.risk.hooks.basis import States, by_state
from hetmacro.markets.risk.hooks.beliefs import Beliefs, Outcomes
from hetmacro.markets.risk.hooks.economy import AtStates, Economy, Evaluated, columns
from hetmacro.markets.risk.hooks.households import Everybody, Faced, Households
from hetmacro.markets.risk.hooks.responses import FADING, Responses
from hetmacro.markets.risk.hooks.shocks import Draws
from hetmacro.markets.risk.hooks.surprises import Surprises, input_size
from hetmacro.numerics import Anderson

CLEARED = 3e-8  # the largest gap in a condition, relative to the size of its terms
STEP = 1e-6  # of the differences, likewise
SLOW = 0.25  # the factor on the gaps above which a step calls for each date's own derivatives
MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Course:
    """The draws of one run or of several, one after another, and the lags that each starts with."""

    economy: Economy
    draws: Draws
    first_lags: Mapping[int, Array]  # by the date at which a run starts

    @cached_property
    def equations(self) -> AtStates:
        """The market's, at these draws."""
        return AtStates(self.economy, self.draws)

    @property
    def size(self) -> int:
        """The number of dates."""
        return self.draws.state.size

    @cached_property
    def starts(self) -> Array:
        """Whether each date starts a run."""
        return np.isin(np.arange(self.size), list(self.first_lags))

    def lags(self, carried: Array) -> Array:
        """Return each date's lags, from what each carries to the next."""
        lags = np.roll(carried, 1, axis=0)
        lags[list(self.first_lags)] = list(self.first_lags.values())
        return lags


class Guess(NamedTuple):
    """A path of all that must be found: (date, lag), (date, unknown) and (date, total)."""

    carried: Array
    unknowns: Array
    totals: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """The market's equations along a course, at a `guess`, each date with its own `lags`."""

    course: Course
    beliefs: Beliefs
    surprises: Surprises
    guess: Guess
    lags: Array
    known: tuple[Array, Array] | None = field(default=None, repr=False)  # the `place`, if it is

    @classmethod
    def at(cls, course: Course, beliefs: Beliefs, surprises: Surprises, guess: Guess) -> "Trial":
        """Return the trial in which each date takes its lags from the one before."""
        return cls(course, beliefs, surprises, guess, course.lags(guess.carried))

    def with_guess(self, guess: Guess, beliefs: Beliefs | None = None) -> "Trial":
        """Return the trial in the same states of the economy, at another guess."""
        return Trial(self.course, beliefs or self.beliefs, self.surprises, guess, self.lags, self.place)

    @property
    def states(self) -> States:
        """Those of the economy."""
        return States(self.course.draws, self.lags)

    @property
    def outcomes(self) -> Outcomes:
        """What the rule may forecast."""
        return Outcomes(self.lags, self.guess.unknowns, self.guess.totals)

    @cached_property
    def place(self) -> tuple[Array, Array]:
        """Each date's polynomials, and its weights on the nodes."""
        if self.known is not None:
            return self.known
        basis = self.beliefs.basis
        polynomials = basis(self.states)
        return polynomials, by_state(self.course.draws.state, polynomials, basis.to_nodes)

    @property
    def weights(self) -> Array:
        """Those weights."""
        return self.place[1]

    @cached_property
    def news(self) -> Array:
        """The surprises in what is carried on."""
        return self.surprises.news(self.beliefs, self.weights, self.guess.carried)

    @cached_property
    def found(self) -> Evaluated:
        """What the equations give."""
        leads = self.weights @ self.beliefs.leads + self.news @ self.surprises.leads
        return self.course.equations(self.lags, leads, self.guess.unknowns, self.guess.totals)

    @cached_property
    def errors(self) -> Array:
        """The relative gaps (date, ·) in what is carried on, and then in the conditions."""
        economy = self.course.economy
        carried = (self.found.carried - self.guess.carried) / economy.lag_sizes
        return np.hstack([carried, self.found.gaps / economy.scales])

    @property
    def residual(self) -> float:
        """The largest of them."""
        return float(np.abs(self.errors).max(initial=0))

    def faced(self, weights: Array | None = None, news: Array | None = None, **moved: Array) -> Faced:
        """Return what households face, or would with other `weights`, `news` or inputs."""
        inputs = {**self.found.inputs, **moved}
        weights = self.weights if weights is None else weights
        news = self.news if news is None else news
        z = self.course.draws.state
        return Faced(inputs, self.surprises.on_tables(self.beliefs, z, weights, news, inputs))


class Swept(NamedTuple):
    """A trial whose totals are those of its households."""

    trial: Trial
    kept: dict[int, Everybody]
    direct: Array | None  # (date, total, channel): each date's own responses, if they were measured


def sweep(
    trial: Trial,
    households: Households,
    starts: Mapping[int, Everybody],
    keep: Collection[int] = (),
    measured: Responses | None = None,
) -> Swept:
    """Follow the households at a trial's prices. Some of their responses may be `measured` too."""
    economy = trial.course.economy
    for name, values in trial.found.inputs.items():
        possible = np.isfinite(values) & (values > LOWEST.get(name, -np.inf))
        if name in economy.linear.household_inputs and not possible.all():
            date = possible.argmin()
            raise InfeasibleError(f"At date {date}, households face {name} = {values[date]:.6g}.")
    nudges = [] if measured is None else _nudges(trial, measured)
    followed = households.follow(trial.faced(), starts, keep, [faced for _, faced in nudges])
    swept = trial.with_guess(trial.guess._replace(totals=followed.totals))
    finite = np.isfinite(swept.errors).all(axis=1)
    if not finite.all():
        raise InfeasibleError(f"At date {finite.argmin()}, a condition is NaN or infinite.")
    if measured is None:
        return Swept(swept, followed.kept, None)
    changes = (followed.nudged - followed.totals)[:, :, measured.totals].transpose(1, 2, 0)
    return Swept(swept, followed.kept, changes / [step for step, _ in nudges])


def _nudges(trial: Trial, responses: Responses) -> list[tuple[float, Faced]]:
    """Return a step in each channel, and what households then face."""
    economy = trial.course.economy
    nudges = []
    for name in responses.inputs:
        step = 10 * STEP * input_size(economy, name)
        nudges.append((step, trial.faced(**{name: trial.found.inputs[name] + step})))
    for unit, lag in zip(np.eye(trial.news.shape[1]), trial.surprises.lags, strict=True):
        step = 10 * STEP * economy.lag_sizes[lag]
        nudges.append((step, trial.faced(news=trial.news + step * unit)))
    for steps in np.diag(10 * STEP * economy.lag_sizes):
        weights = trial.beliefs.basis.weights(States(trial.course.draws, trial.lags + steps))
        nudges.append((steps.sum(), trial.faced(weights)))
    return nudges


class Newton:
    """A trial's equations to first order, which can be solved from the first date on.

    Households respond to three kinds of *channel*: their inputs, news, and the lags that tell them
    what to expect. With v what is carried on and the unknowns, l the lags and y the totals::

        errors + E_v dv + E_l dl + E_y dy = 0
        dy = direct @ dchannels + what earlier dates have left

    `direct` (date, total, channel) is that of the steady state, unless it is given.
    """

    def __init__(self, trial: Trial, responses: Responses, direct: Array | None = None) -> None:
        self.trial = trial
        self.responses = responses
        economy = trial.course.economy
        self._count = count = economy.lag_sizes.size
        self.of_beliefs = responses.to_beliefs(trial.beliefs)
        by_own, by_lag, by_total, weights_by_lag = self._derivatives()
        to_lags = self.of_beliefs @ weights_by_lag.T
        effects = np.concatenate([responses.to_inputs, responses.to_news, to_lags], axis=2)
        usual = effects[:, 0]
        self._direct = usual[None] if direct is None else direct
        self._unusual = (self._direct - usual)[:, :1]
        size = by_own.shape[2]
        self._channels_by_own = by_own[:, size:]
        self._errors_by_total = by_total[:, :size]
        whole = by_own[:, :size] + self._errors_by_total @ (self._direct @ self._channels_by_own)
        self._inverse = _inverse(whole, economy)

        totals = len(responses.totals)
        dates = trial.course.size
        by_left = np.concatenate([by_lag, np.zeros((dates, by_lag.shape[1], totals))], axis=2)
        left = np.eye(totals, count + totals, count)
        self._gains = plain(self._at_once(by_left[:, :size], by_left[:, size:], left))
        self._loadings = np.zeros((totals, FADING.size, self._gains.shape[1]))
        self._loadings[:, :, size + totals : -1] = effects[:, 1:]
        self._loadings[:, :, -1] = responses.to_saving

    def outputs(self, trial: Trial) -> Array:
        """Return a trial's errors, and then its channels."""
        inputs = columns([trial.found.inputs[name] for name in self.responses.inputs], trial.course.size)
        return np.hstack([trial.errors, inputs, trial.news, trial.lags])

    def _derivatives(self) -> tuple[Array, Array, Array, Array]:
        """Return those (date, output, ·) in v, l and y, and the mean one of the weights in l."""
        trial = self.trial
        economy = trial.course.economy
        guess = trial.guess
        base = self.outputs(trial)

        def stacked(others: list[tuple[float, Trial]]) -> Array:
            table = np.empty((*base.shape, len(others)))
            for i, (step, other) in enumerate(others):
                table[:, :, i] = (self.outputs(other) - base) / step
            return table

        def nudged(field: str, sizes: Array, which: list[int] | slice) -> list[tuple[float, Trial]]:
            values = getattr(guess, field)
            return [
                (steps.sum(), trial.with_guess(guess._replace(**{field: values + steps})))
                for steps in np.diag(STEP * sizes)[which]
            ]

        own = nudged("carried", economy.lag_sizes, slice(None))
        own += nudged("unknowns", economy.unknown_sizes, slice(None))
        lags = [
            (steps.sum(), Trial(trial.course, trial.beliefs, trial.surprises, guess, trial.lags + steps))
            for steps in np.diag(STEP * economy.lag_sizes)
        ]
        weights = [(other.weights - trial.weights).mean(axis=0) / step for step, other in lags]
        totals = nudged("totals", economy.total_sizes, self.responses.totals)
        return stacked(own), stacked(lags), stacked(totals), np.reshape(weights, (-1, trial.weights.shape[1]))

    def _at_once(self, errors: Array, channels: Array, totals: Array) -> Array:
        """Return what clears each date by itself, given changes (date, ·, n) in these.

        That is v, y, the channels, and the saving that the steady state's responses leave out.
        """
        known = totals + self._direct @ channels
        own = -self._inverse @ (errors + self._errors_by_total @ known)
        channels = channels + self._channels_by_own @ own
        return np.concatenate([own, totals + self._direct @ channels, channels, self._unusual @ channels], 1)

    def step(self, changes: Array, of_beliefs: Array | None = None) -> Guess:
        """Return the change in the guess that offsets `changes` in the `outputs`, and in beliefs."""
        trial = self.trial
        size = self._inverse.shape[1]
        totals = len(self.responses.totals)
        pushes = np.empty((0, totals, FADING.size))
        at_once = np.zeros((totals, 1))
        if of_beliefs is not None:
            at_once = (trial.weights @ of_beliefs[:, 0].T)[:, :, None]
            later = of_beliefs[:, 1:].reshape(-1, of_beliefs.shape[2])
            pushes = (trial.weights @ later.T).reshape(-1, totals, FADING.size)
        out = plain(self._at_once(changes[:, :size, None], changes[:, size:, None], at_once)[:, :, 0])
        feed_back(self._gains, trial.course.starts, self._count, FADING, self._loadings, pushes, out)
        moved = np.zeros(trial.guess.totals.shape)
        moved[:, self.responses.totals] = out[:, size : size + totals]
        return Guess(out[:, : self._count], out[:, self._count : size], moved)

    def to_clear(self, trial: Trial) -> Guess:
        """Return the step that removes a trial's errors."""
        changes = np.zeros((trial.course.size, self._gains.shape[1]))
        changes = changes[:, : trial.errors.shape[1] + self._channels_by_own.shape[1]]
        changes[:, : trial.errors.shape[1]] = trial.errors
        return self.step(changes)


def _inverse(matrices: Array, economy: Economy) -> Array:
    """Return each date's inverse. Refuse a date whose conditions respond to no unknown."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        date = int(np.abs(np.linalg.det(matrices)).argmin())
        row = np.abs(np.linalg.svd(matrices[date])[0][economy.lag_sizes.size :, -1]).argmax()
        raise ConvergenceError(
            f"The market cannot clear at date {date}: there the condition "
            f"{economy.conditions[row]!r} responds to no unknown that the others leave free."
        ) from None


def moved_by(guess: Guess, *steps: Guess, share: float = 1.0) -> Guess:
    """Return a guess after this share of some steps."""
    return Guess(*(x + share * sum(changes) for x, *changes in zip(guess, *steps, strict=True)))


def cannot_clear(trial: Trial, cause: str = "") -> ConvergenceError:
    """Return the error that names the first date and condition that a trial leaves far off."""
    economy = trial.course.economy
    gaps = np.abs(trial.errors)
    date = int((gaps.max(axis=1) > 0.01 * gaps.max()).argmax())
    conditions = np.abs(trial.found.gaps[date] / economy.scales)
    condition = int(conditions.argmax())
    at = ", ".join(f"{name} = {x:.4g}" for name, x in zip(economy.unknowns, trial.guess.unknowns[date], strict=True))
    return ConvergenceError(
        f"The market cannot clear at date {date}: the condition {economy.conditions[condition]!r} "
        f"stays at {trial.found.gaps[date, condition]:.3g}, with {at}. Check that some values of "
        f"the unknowns meet it after every shock, or make the shocks smaller.{cause}",
        trial.residual,
    )


class Clearing:
    """Clears a course for given households, who set out from `starts`."""

    def __init__(
        self, households: Households, responses: Responses, starts: Mapping[int, Everybody], keep: Collection[int] = ()
    ) -> None:
        self._households = households
        self._responses = responses
        self._starts = starts
        self._keep = keep

    def sweep(self, trial: Trial, measure: bool = False) -> Swept:
        """Do as the function does."""
        measured = self._responses if measure else None
        return sweep(trial, self._households, self._starts, self._keep, measured)

    def clear(self, swept: Swept, newton: Newton | None = None) -> Swept:
        """Return the path on which every date clears, starting from one that was swept."""
        economy = swept.trial.course.economy
        sizes = np.concatenate([economy.lag_sizes, economy.unknown_sizes])
        mixer = Anderson(swept.trial.errors.size, memory=4)
        weights = np.tile(1 / sizes, swept.trial.course.size)
        direct = swept.direct
        slow = measure = False
        share = 1.0
        stalled = 0
        least = np.inf
        cause = ""
        for number in range(MOST_STEPS):
            trial = swept.trial
            progress.report(f"clearing, step {number + 1}: residual {trial.residual:.1e}")
            if trial.residual <= CLEARED:
                return swept
            stalled = 0 if trial.residual < 0.7 * least else stalled + 1
            least = min(least, trial.residual)
            if stalled > 12:
                break
            if newton is None or slow:
                newton = Newton(trial, self._responses, direct)
            step = newton.to_clear(trial)
            guess = moved_by(trial.guess, step, share=share)
            if share == 1 and not measure:
                own = np.hstack(guess[:2])
                leap = mixer.extrapolate(own.ravel(), np.hstack(step[:2]).ravel(), weights)
                guess = Guess(*np.hsplit(leap.reshape(own.shape), [economy.lag_sizes.size]), guess.totals)
            try:
                tried = self.sweep(Trial.at(trial.course, trial.beliefs, trial.surprises, guess), measure)
            except HetmacroError as error:
                cause = f" A trial path was refused: {error}"
                share /= 3
                mixer.forget()
                continue
            if tried.direct is not None:
                direct = tried.direct
                mixer.forget()
            slow = measure or tried.trial.residual > 0.1 * trial.residual
            measure = not measure and tried.trial.residual > (SLOW if direct is None else 0.6) * trial.residual
            if tried.trial.residual > 3 * trial.residual:
                share /= 3
                mixer.forget()
            else:
                swept = tried
                share = min(1.0, 2 * share)
        raise cannot_clear(swept.trial, cause)
