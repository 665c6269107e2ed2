"""Metropolis chains: the random walk, the adaptive one of Roberts and Rosenthal (2009), and an autoregressive one."""

from abc import abstractmethod

import numpy as np

from .._arrays import Array
from .chains import Chain, Schedule
from .mixture import root
from .target import Walkable

_FIRST_SCALE = 0.3


class _RandomWalk(Chain):
    """`scales` are proposal standard deviations, with NaN where the user gave none."""

    def __init__(
        self, target: Walkable, start: Array, scales: Array, schedule: Schedule, rng: np.random.Generator
    ) -> None:
        super().__init__(schedule, rng)
        self._target, self._point = target, start
        self._tunes = bool(np.isnan(scales).any())
        self._scales = np.where(np.isnan(scales), _FIRST_SCALE, scales)
        self._value, self._statistics = -np.inf, np.empty(0)

    def _try(self, move: Array, iteration: int, log_ratio: float = 0.0) -> bool:
        """`log_ratio` is the proposal's log density for the way back, less that for the move."""
        value, statistics = self._target.exact(self._point + move)
        accepted = bool(value + log_ratio + self.rng.standard_exponential() > self._value)
        if accepted:
            self._point, self._value, self._statistics = self._point + move, value, statistics
        if iteration >= self.schedule.n_warmup:
            self.accepted += accepted
            self.proposed += 1
        return accepted

    @abstractmethod
    def _iterate(self, iteration: int) -> None: ...

    def _adapts(self, iteration: int) -> bool:
        return iteration < self.schedule.n_warmup

    def advance(self, iterations: range) -> list[Array]:
        if self._value == -np.inf:
            self._value, self._statistics = self._target.exact(self._point)
            if not np.isfinite(self._value):
                raise ValueError("The posterior is zero where the chain starts. Give other values in `initial`.")
        kept = []
        for iteration in iterations:
            self._value = self._target.refresh(self._value, self._statistics, self.rng, self._adapts(iteration))
            self._iterate(iteration)
            if self.schedule.keeps(iteration):
                kept.append(self._target.record(self._point, self._statistics, self.rng))
        return kept


class MetropolisChain(_RandomWalk):
    """Moves all coordinates at once by a normal step.

    Unless every scale is given, warm-up learns the step's covariance from the later half of the path so far, and its
    size from the acceptance rate. After warm-up the proposal is fixed.
    """

    _ACCEPTANCE = 0.28

    def __init__(
        self, target: Walkable, start: Array, scales: Array, schedule: Schedule, rng: np.random.Generator
    ) -> None:
        super().__init__(target, start, scales, schedule, rng)
        self._root, self._log_size = np.diag(self._scales), 0.0
        self._path: list[Array] = []

    def _iterate(self, iteration: int) -> None:
        d = len(self._point)
        accepted = self._try(np.exp(self._log_size) * self._root @ self.rng.standard_normal(d), iteration)
        if not (self._tunes and iteration < self.schedule.n_warmup):
            return
        self._path.append(self._point)
        self._log_size += (accepted - self._ACCEPTANCE) / (1 + iteration % 100 + iteration / 10) ** 0.6
        if iteration % 100 == 99 and iteration + 100 < self.schedule.n_warmup:
            recent = np.array(self._path[iteration // 2 :])
            current, learned = np.exp(2 * self._log_size) * self._root @ self._root.T, np.atleast_2d(np.cov(recent.T))
            share = len(recent) / (len(recent) + 10 * d)
            self._root, self._log_size = root(share * 2.38**2 / d * learned + (1 - share) * current), 0.0


class AdaptiveChain(_RandomWalk):
    """Moves one coordinate at a time. After batch b, each log scale moves by delta towards 44% acceptance.

    delta is b^-1/2 in warm-up, and min(0.01, b^-1/2) afterwards.
    """

    _BATCH, _ACCEPTANCE = 25, 0.44

    def __init__(
        self, target: Walkable, start: Array, scales: Array, schedule: Schedule, rng: np.random.Generator
    ) -> None:
        super().__init__(target, start, scales, schedule, rng)
        self._moves = np.zeros(len(start))

    def _iterate(self, iteration: int) -> None:
        for j, move in enumerate(np.diag(self._scales * self.rng.standard_normal(len(self._scales)))):
            self._moves[j] += self._try(move, iteration)
        batch, within = divmod(iteration + 1, self._BATCH)
        if within == 0:
            delta = batch**-0.5 if iteration < self.schedule.n_warmup else min(0.01, batch**-0.5)
            self._scales = self._scales * np.exp(np.where(self._moves > self._ACCEPTANCE * self._BATCH, delta, -delta))
            self._moves[:] = 0


class CrankNicolsonChain(_RandomWalk):
    """Autoregressive steps that are reversible under a Student t distribution with this `centre` and `root`.

    The step is tuned between a short random walk and an independent draw, by how well that distribution fits.
    """

    _DEGREES, _ACCEPTANCE = 6.0, 0.3

    def __init__(self, target: Walkable, start: Array, centre: Array, root: Array, rng: np.random.Generator) -> None:
        super().__init__(target, start, start, Schedule(0, 0, 1), rng)
        self.centre, self.root, self._log_step, self._adapting = centre, root, 0.0, True

    def restart(self, schedule: Schedule, adapting: bool) -> None:
        """Begin a new stage."""
        self.schedule, self._adapting, self.accepted, self.proposed = schedule, adapting, 0, 0

    def _adapts(self, iteration: int) -> bool:
        return self._adapting

    @staticmethod
    def _chance(x: Array, short: bool) -> float:
        """Of a short step, or of a full one. Far out in the tails only short ones are accepted."""
        chance = 0.85 - 0.75 / (1 + (x @ x / (3 * len(x) + 6)) ** 2)
        return chance if short else 1 - chance

    def _iterate(self, iteration: int) -> None:
        d = len(self._point)
        for _ in range(-(-d // 3)):
            x, step = np.linalg.solve(self.root, self._point - self.centre), np.exp(self._log_step)
            short = self.rng.random() < self._chance(x, True)
            step *= 0.4 if short else 1
            spread = np.sqrt((self._DEGREES + x @ x) / self.rng.chisquare(self._DEGREES + d))
            new = np.sqrt(1 - step**2) * x + step * spread * self.rng.standard_normal(d)
            log_ratio = (self._DEGREES + d) / 2 * np.log((self._DEGREES + new @ new) / (self._DEGREES + x @ x))
            log_ratio += np.log(self._chance(new, short) / self._chance(x, short))
            accepted = self._try(self.root @ (new - x), iteration, log_ratio)
            if self._adapting:
                self._log_step = min(self._log_step + (accepted - self._ACCEPTANCE) / (self.proposed + 9) ** 0.6, 0)


#: The paper's samplers.
WALKS: dict[str, type[MetropolisChain | AdaptiveChain]] = {"metropolis": MetropolisChain, "adaptive": AdaptiveChain}
