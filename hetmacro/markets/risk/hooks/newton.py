"""Newton's step toward a path on which every date clears."""

from dataclasses import replace

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.errors import ConvergenceError
from hetmacro.kernels.feedback import feed_back
from hetmacro.markets.risk.hooks.economy import Economy
from hetmacro.markets.risk.hooks.responses import FADING, Responses
from hetmacro.markets.risk.hooks.trial import Guess, Trial

MENDS = 4
STEP = 1e-6  # of the differences, relative to the size of what is moved


class Newton:
    """A trial's equations to first order, which can be solved from the first date on.

    Households respond to three kinds of *channel*: their inputs, news, and the lags that tell them
    what to expect. With v what is carried on and the unknowns, l the lags and y the totals::

        errors + E_v dv + E_l dl + E_y dy = 0
        dy = direct @ dchannels + what earlier dates have left

    `direct` (date, total, channel) is that of the steady state, unless it is given. But a change in
    r is paid on the wealth that households really have, and what they left earns the date's own r.
    Where an asset is revalued those two nearly cancel, so neither may be the steady state's.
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
        self._direct = _on_actual_wealth(trial, responses, usual) if direct is None else direct
        self._unusual = (self._direct - usual)[:, :1]
        size = by_own.shape[2]
        self._channels_by_own = by_own[:, size:]
        self._errors_by_total = by_total[:, :size]
        whole = by_own[:, :size] + self._errors_by_total @ (self._direct @ self._channels_by_own)
        self._inverse = _inverse(whole, economy)

        totals = len(responses.totals)
        dates = trial.course.size
        by_left = np.concatenate([by_lag, np.zeros((dates, by_lag.shape[1], totals))], axis=2)
        usually_left = np.eye(totals, count + totals, count)
        left = _relative_return(trial)[:, None, None] * usually_left
        self._gains = plain(self._at_once(by_left[:, :size], by_left[:, size:], left))
        self._gains[:, -1] += (left - usually_left)[:, 0]
        self._loadings = np.zeros((totals, FADING.size, self._gains.shape[1]))
        self._loadings[:, :, size + totals : -1] = effects[:, 1:]
        self._loadings[:, :, -1] = responses.to_saving

    def outputs(self, trial: Trial) -> Array:
        """Return a trial's errors, and then its channels."""
        inputs = [trial.found.inputs[name] for name in self.responses.inputs]
        return np.column_stack([trial.errors, *inputs, trial.news, trial.lags])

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
            (steps.sum(), replace(trial, lags=trial.lags + steps, known=None))
            for steps in np.diag(STEP * economy.lag_sizes)
        ]
        weights = [(other.weights - trial.weights).mean(axis=0) / step for step, other in lags]
        totals = nudged("totals", economy.total_sizes, self.responses.totals)
        weights_by_lag = np.reshape(weights, (-1, trial.weights.shape[1]))
        return stacked(own), stacked(lags), stacked(totals), weights_by_lag

    def _at_once(self, errors: Array, channels: Array, totals: Array) -> Array:
        """Return what clears each date by itself, given changes (date, ·, n) in these.

        That is v, y, the channels, and the saving that the steady state's responses leave out.
        """
        known = totals + self._direct @ channels
        own = -self._inverse @ (errors + self._errors_by_total @ known)
        channels = channels + self._channels_by_own @ own
        return np.concatenate(
            [own, totals + self._direct @ channels, channels, self._unusual @ channels], 1
        )

    def step(self, changes: Array, of_beliefs: Array | None = None) -> Array:
        """Return the step (date, ·) in v, y and the channels that offsets `changes` in `outputs`.

        The effects `of_beliefs` may change too.
        """
        trial = self.trial
        size = self._inverse.shape[1]
        totals = len(self.responses.totals)
        pushes = np.empty((0, totals, FADING.size))
        at_once = np.zeros((totals, 1))
        if of_beliefs is not None:
            at_once = (trial.weights @ of_beliefs[:, 0].T)[:, :, None]
            later = of_beliefs[:, 1:].reshape(-1, of_beliefs.shape[2])
            pushes = (trial.weights @ later.T).reshape(-1, totals, FADING.size)
        errors, channels = np.hsplit(changes[:, :, None], [size])
        out = plain(self._at_once(errors, channels, at_once)[:, :, 0])
        starts = trial.course.starts
        feed_back(self._gains, starts, self._count, FADING, self._loadings, pushes, out)
        return out[:, :-1]

    def to_clear(self, trial: Trial) -> Array:
        """Return the step that removes a trial's errors."""
        channels = np.zeros((trial.course.size, self._channels_by_own.shape[1]))
        return self.step(np.hstack([trial.errors, channels]))

    def is_stable(self) -> bool:
        """Say whether errors of one sign at every date call for a step of much the same order."""
        size = self._inverse.shape[1]
        changes = np.zeros((self.trial.course.size, size + self._channels_by_own.shape[1]))
        changes[:, :size] = 1.0
        with np.errstate(all="ignore"):
            step = self.step(changes)[:, :size] / self.trial.course.economy.free_sizes
            lengths = np.abs(step).max(axis=1)
            return bool(lengths.max() < 1000 * np.median(lengths[:100]))

    def moved(self, guess: Guess, step: Array) -> Guess:
        """Return a guess after a step."""
        size = self._inverse.shape[1]
        totals = guess.totals.copy()
        totals[:, self.responses.totals] += step[:, size : size + len(self.responses.totals)]
        return guess.with_free(guess.free + step[:, :size])._replace(totals=totals)

    def taken(self, trial: Trial, step: Array) -> Guess:
        """Return the same from a trial, with the market's own equations kept nonlinear.

        Those cost little, so the step is mended until they agree with the households' first-order
        response. The trial may have other beliefs than the step has started from.
        """
        size = self._inverse.shape[1]
        first = size + len(self.responses.totals)
        foreseen = self.outputs(trial.with_guess(trial.guess, self.trial.beliefs))
        foreseen[:, :size] = 0.0
        best = guess = self.moved(trial.guess, step)
        least = np.inf
        for _ in range(MENDS):
            foreseen[:, size:] += step[:, first:]
            with np.errstate(all="ignore"):
                step = self.step(self.outputs(trial.on_path(guess)) - foreseen)
            length = np.abs(step[:, :size] / trial.course.economy.free_sizes).max(initial=0)
            if not length < 0.7 * least:
                return best
            best = guess
            guess = self.moved(guess, step)
            least = length
            if length < 1e-5:
                break
        return guess


def _earns_r(economy: Economy) -> bool:
    """Say whether r is an input that all wealth earns."""
    types = economy.people.types
    return "r" in economy.linear.household_inputs and not any(
        x.period.traits.invests for x in types
    )


def _relative_return(trial: Trial) -> Array:
    """Return each date's gross return on wealth, over that of the steady state."""
    economy = trial.course.economy
    if not _earns_r(economy):
        return np.ones(trial.course.size)
    return (1 + trial.found.inputs["r"]) / (1 + economy.guide.inputs["r"])


def _on_actual_wealth(trial: Trial, responses: Responses, usual: Array) -> Array:
    """Return each date's direct responses, if they are the `usual` ones but for that to r."""
    economy = trial.course.economy
    if not _earns_r(economy) or "r" not in responses.inputs:
        return usual[None]
    assets = trial.guess.totals[:, 0]
    wealth = np.where(trial.course.starts, assets, np.roll(assets, 1))
    of_cash = responses.to_saving.sum(axis=1) / (1 + economy.guide.inputs["r"])
    direct = np.tile(usual, (trial.course.size, 1, 1))
    direct[:, :, responses.inputs.index("r")] += np.outer(
        wealth - economy.guide.totals["A"], of_cash
    )
    return direct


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
