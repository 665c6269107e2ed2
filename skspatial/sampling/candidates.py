"""Metropolis-Hastings for many independent blocks at once, with every candidate drawn before any is judged.

That lets a model judge a block's candidates in one batch, in the middle of a recursion over the blocks.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from itertools import accumulate

import numpy as np

from .._arrays import Array
from .mixture import root

_DEGREES, _POOLED_DRAWS = 5.0, 150


def choose(log_weights: Array, rng: np.random.Generator) -> int:
    """Pick among the current point, which comes first, and its candidates. It moves whenever that is reversible."""
    # So few numbers are quicker as floats than as an array. NaN has no weight.
    values = [value if value == value else -math.inf for value in log_weights.tolist()]
    if len(values) == 1 or not math.isfinite(top := max(values)):
        return 0
    weights = [math.exp(value - top) for value in values]
    below, (first, second) = list(accumulate(weights[1:])), rng.random(2).tolist()
    pick = 1 + min(bisect_left(below, first * below[-1]), len(below) - 1)
    return pick if second * (below[-1] - weights[pick] + weights[0]) < below[-1] else 0


class Blocks(ABC):
    """The `points` (b, d) of b blocks, and a proposal for each, whose scale is at first `scales` (d,)."""

    #: The proposals that make one iteration.
    rounds = 1
    _acceptance: float

    def __init__(self, points: Array, scales: Array) -> None:
        self.points, self.root = points, np.tile(np.diag(scales), (len(points), 1, 1))
        self._log_step, self._tuned, self.accepted, self.proposed = np.zeros(len(points)), 0, 0.0, 0

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> tuple[Array, Array]: ...

    def propose(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The current points and their candidates (j, b, d), and what to add to their log densities (j, b)."""
        self._candidates, log_weights = (
            self._draw(rng) if self.points.size else (self.points[None], np.zeros((1, len(self.points))))
        )
        return self._candidates, log_weights

    def move(self, picks: Array, adapting: bool) -> None:
        """Take the candidates (b,) that `choose` picked."""
        self.points = self._candidates[picks, np.arange(len(picks))]
        self.accepted, self.proposed = self.accepted + float(np.mean(picks > 0)), self.proposed + 1
        if adapting and self.points.size:
            self._tune(2 * ((picks > 0) - self._acceptance) / (self._tuned // self.rounds + 8) ** 0.7)
            self._tuned += 1

    def _tune(self, change: Array) -> None:
        self._log_step += change

    def learn(self, history: Array) -> None:
        """Fit the proposal to some earlier points (draws, b, d).

        A few draws misjudge a thin ridge, so each block's covariance is drawn towards the blocks' average. That in turn
        is drawn towards the last proposal, which counts for two draws per dimension.
        """
        (count, b, d), centred = history.shape, (history - history.mean(axis=0)).transpose(1, 0, 2)
        last, own = np.exp(2 * self._log_step)[:, None, None] * self.root @ self.root.mT, centred.mT @ centred
        average = (own.sum(axis=0) + 2 * d * last.mean(axis=0)) / (count * b + 2 * d)
        weight = _POOLED_DRAWS if b > 1 else 2 * d
        self.root, self._tuned = root((own + weight * average) / (count + weight)) * 1.1, 0


def _each(matrices: Array, vectors: Array) -> Array:
    return np.einsum("bij,...bj->...bi", matrices, vectors)


class Autoregressive(Blocks):
    """`count` candidates from a step that is reversible under a fitted Student t, all taken from one such step away.

    The current point and the candidates are then exchangeable (Tjelmeland 2004). A full step is an independent draw.
    The slowest block decides how long a run must be, so one that mixed slowly in warm-up gets more candidates.
    """

    _acceptance = 0.55

    def __init__(self, points: Array, scales: Array, count: int) -> None:
        super().__init__(points, scales)
        self._centre, self._count, self._log_step = points, count, self._log_step - 0.7
        self._counts = np.full(len(points), count)

    def _step(self, x: Array, step: Array, count: int, rng: np.random.Generator) -> Array:
        spread = np.sqrt((_DEGREES + (x * x).sum(axis=-1)) / rng.chisquare(_DEGREES + x.shape[1], (count, len(x))))
        return np.sqrt(1 - step**2)[:, None] * x + (step * spread)[:, :, None] * rng.standard_normal((count, *x.shape))

    def _draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        x = np.linalg.solve(self.root, (self.points - self._centre)[:, :, None])[:, :, 0]
        step = np.exp(self._log_step) * np.where(rng.random(len(x)) < 0.1, 0.3, 1)
        white = np.concatenate([x[None], self._step(self._step(x, step, 1, rng)[0], step, self._counts.max(), rng)])
        candidates = self._centre + _each(self.root, white)
        candidates[0] = self.points
        log_weights = (_DEGREES + x.shape[1]) / 2 * np.log(_DEGREES + (white * white).sum(axis=-1))
        return candidates, np.where(np.arange(len(white))[:, None] <= self._counts, log_weights, -np.inf)

    def _tune(self, change: Array) -> None:
        self._log_step = np.minimum(self._log_step + change, 0)

    def learn(self, history: Array) -> None:
        super().learn(history)
        self._centre, self._log_step = history.mean(axis=0), np.maximum(self._log_step, -0.7)
        if len(history) >= _POOLED_DRAWS and history.size:
            times = (history.var(axis=0) / (np.mean(np.diff(history, axis=0) ** 2, axis=0) + 1e-300)).max(axis=1)
            self._counts = np.round(self._count * np.clip((times / (np.median(times) + 1e-300)) ** 2, 1, 5)).astype(int)


class Walk(Blocks):
    """A normal random walk in all of a block's coordinates. Unless it `tunes`, its scales stay as they are."""

    _acceptance = 0.3

    def __init__(self, points: Array, scales: Array, tunes: bool) -> None:
        super().__init__(points, scales)
        self._tunes = tunes

    def _move(self, rng: np.random.Generator) -> Array:
        return np.exp(self._log_step)[:, None] * _each(self.root, rng.standard_normal(self.points.shape))

    def _draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        return np.array([self.points, self.points + self._move(rng)]), np.zeros((2, len(self.points)))

    def _tune(self, change: Array) -> None:
        self._log_step += change * self._tunes

    def learn(self, history: Array) -> None:
        if self._tunes:
            super().learn(history)
            self._log_step = 0 * self._log_step


class CoordinateWalk(Walk):
    """A random walk in one coordinate after another, each scaled towards 44% acceptance."""

    _acceptance = 0.44

    def __init__(self, points: Array, scales: Array, tunes: bool) -> None:
        super().__init__(points, scales, tunes)
        self.rounds, self._axis = max(len(scales), 1), -1

    def _move(self, rng: np.random.Generator) -> Array:
        self._axis = (self._axis + 1) % self.rounds
        return self.root[:, :, self._axis] * rng.standard_normal((len(self.points), 1))

    def _tune(self, change: Array) -> None:
        self.root[:, :, self._axis] *= np.exp(change)[:, None]

    def learn(self, history: Array) -> None:
        self._tuned = 0
