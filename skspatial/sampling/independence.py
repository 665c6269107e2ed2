"""Independence Metropolis-Hastings on a surrogate posterior, alone or as the proposal for the true one."""

import numpy as np

from .._arrays import Array
from .chains import Chain, Schedule
from .mixture import normalise
from .nodes import Approximation

_MOST_STEPS = 60


def steps_to_forget(approximation: Approximation, rng: np.random.Generator) -> int:
    """How many steps make one iteration: enough that repeated draws add only 5% to the variance of a mean.

    From a point of importance weight w, a step is accepted with probability E min(1, w' / w). A point that an iteration
    leaves with probability 1 - s is repeated, on average, s / (1 - s) times.
    """
    points = approximation.proposal.draw(4000, rng)
    log_weights = approximation.surrogate.log_density(points) - approximation.proposal.log_density(points)
    weights = np.sort(normalise(log_weights))
    weights = weights[weights > 1e-12]
    acceptance = (np.cumsum(weights) / weights + np.arange(len(weights))[::-1]) / len(points)
    stays = (1 - np.minimum(acceptance, 1)) ** np.arange(1, _MOST_STEPS)[:, None]
    return 1 + int((2 * stays / (1 - stays) @ weights > 0.05).sum())


class SurrogateChain(Chain):
    """Samples the surrogate. Proposals do not depend on the state, so a stride's are evaluated in one batch."""

    stride = 1100
    brief = True

    def __init__(self, approximation: Approximation, steps: int, schedule: Schedule, rng: np.random.Generator) -> None:
        super().__init__(schedule, rng)
        self._surrogate, self._proposal, self._steps = approximation.surrogate, approximation.proposal, steps
        points, weights = self._propose(100)
        first = int(np.isfinite(weights).argmax())
        self._point, self._weight = points[first], weights[first]

    def _propose(self, size: int) -> tuple[Array, list[float]]:
        points = self._proposal.draw(size, self.rng)
        return points, (self._surrogate.log_density(points) - self._proposal.log_density(points)).tolist()

    def _batch(self, count: int) -> tuple[Array, list[float], list[float]]:
        """The current point and `count` iterations' proposals; their log weights; and those less log uniforms."""
        points, weights = self._propose(count * self._steps)
        points, weights = np.vstack([self._point, points]), [self._weight, *weights]
        return points, weights, (weights + self.rng.standard_exponential(len(weights))).tolist()

    def _walk(self, at: int, iteration: int, weights: list[float], bids: list[float]) -> tuple[int, int]:
        """Make one iteration's steps from the point numbered `at`. Return where they end, and how many moved."""
        moves = 0
        for step in range(1 + iteration * self._steps, 1 + (iteration + 1) * self._steps):
            if bids[step] > weights[at]:
                at, moves = step, moves + 1
        return at, moves

    def advance(self, iterations: range) -> list[Array]:
        points, weights, bids = self._batch(len(iterations))
        at, path = 0, []
        for i, iteration in enumerate(iterations):
            at, moves = self._walk(at, i, weights, bids)
            path.append(at)
            if iteration >= self.schedule.n_warmup:
                self.accepted += moves
                self.proposed += self._steps
        self._point, self._weight = points[at], weights[at]
        kept = points[path][self.schedule.keeps(np.array(iterations))]
        return list(np.hstack([kept, self._surrogate.complete(kept, self.rng)])) if len(kept) else []


class CorrectedChain(SurrogateChain):
    """Samples the true posterior, with one exact evaluation per iteration.

    The surrogate's steps are reversible, so their end is accepted with the ratio of true to surrogate density there
    over the same ratio at their start.
    """

    stride = 50
    brief = False

    def __init__(self, approximation: Approximation, steps: int, schedule: Schedule, rng: np.random.Generator) -> None:
        super().__init__(approximation, steps, schedule, rng)
        self._excess, self._statistics = -np.inf, np.empty(0)
        # The first exact evaluation should be of a typical point, not of one in the proposal's tail.
        points, weights, bids = self._batch(20)
        at = 0
        for i in range(20):
            at, _ = self._walk(at, i, weights, bids)
        self._point, self._weight = points[at], weights[at]

    def advance(self, iterations: range) -> list[Array]:
        target = self._surrogate.target
        points, weights, bids = self._batch(len(iterations))
        surrogate = weights + self._proposal.log_density(points)
        at, kept = 0, []
        if not len(self._statistics):
            value, self._statistics = target.exact(points[0])
            self._excess = value - surrogate[0]
        for i, iteration in enumerate(iterations):
            end, moved = self._walk(at, i, weights, bids)[0], False
            if end != at:
                value, statistics = target.exact(points[end])
                moved = value - surrogate[end] + self.rng.standard_exponential() > self._excess
                if moved:
                    at, self._excess, self._statistics = end, value - surrogate[end], statistics
            if iteration >= self.schedule.n_warmup:
                self.accepted += moved
                self.proposed += 1
            if self.schedule.keeps(iteration):
                kept.append(target.record(points[at], self._statistics, self.rng))
        self._point, self._weight = points[at], weights[at]
        return kept
