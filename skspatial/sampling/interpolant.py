"""A posterior whose costly statistics are interpolated between a few exact evaluations, and checked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array, pieces
from .mixture import Mixture, Population, adapt, moments, root
from .target import SmoothTarget

_MOST_NODES = 600
# Above this many operations, a factorisation takes longer than choosing where to make it.
_COSTLY = 2e8
_BATCH_ELEMENTS = 1 << 20


class Interpolant:
    """Quintic polyharmonic interpolation of values (n, k) at nodes (n, f), in the metric of a whitening matrix.

    Beyond the nodes' bounding box it is constant: the spline would grow without bound, and outweigh any prior.
    """

    def __init__(self, nodes: Array, values: Array, whitener: Array) -> None:
        from scipy.interpolate import RBFInterpolator

        self.width, self._whitener = values.shape[1], whitener
        self._lower, self._upper, self._level = nodes.min(axis=0), nodes.max(axis=0), values[-1]
        self._spline = None
        if nodes.shape[1]:
            self._spline = RBFInterpolator(nodes @ whitener.T, values - self._level, kernel="quintic", smoothing=1e-10)

    def __call__(self, features: Array) -> Array:
        if self._spline is None:
            return np.broadcast_to(self._level, (len(features), self.width))
        return self._level + self._spline(np.clip(features, self._lower, self._upper) @ self._whitener.T)


@dataclass(frozen=True)
class Surrogate:
    """A target with interpolated statistics."""

    target: SmoothTarget
    interpolant: Interpolant

    def statistics(self, u: Array) -> Array:
        """The interpolated statistics (b, k)."""
        return self.interpolant(self.target.features(u))

    def _parts(self, count: int) -> list[slice]:
        return list(pieces(count, _BATCH_ELEMENTS // self.interpolant.width))

    def log_density(self, u: Array, temperature: float = 1.0) -> Array:
        """The log posterior density, with the log likelihood divided by `temperature`."""
        values = self.target.log_prior(u)
        inside = np.flatnonzero(np.isfinite(values))
        for part in self._parts(len(inside)):
            points = u[inside[part]]
            values[inside[part]] += self.target.log_likelihood(points, self.statistics(points)) / temperature
        return np.where(np.isfinite(values), values, -np.inf)

    def complete(self, u: Array, rng: np.random.Generator) -> Array:
        """Draw whatever was integrated out."""
        return np.vstack([self.target.complete(u[part], self.statistics(u[part]), rng) for part in self._parts(len(u))])


@dataclass(frozen=True)
class Approximation:
    """A surrogate, a proposal fitted to it, its checked error, and the exact evaluations that it took."""

    surrogate: Surrogate
    proposal: Mixture
    error: float
    evaluations: int


def _whitener(features: Array, weights: Array) -> Array:
    return np.linalg.inv(root(moments(features, weights)[1]))


def _fill_gaps(candidates: Array, log_density: Array, nodes: Array, count: int) -> Array:
    """Choose, one by one, the candidates where density times squared error is likely greatest.

    The spline's error grows as about the fourth power of the distance to the nearest node.
    """
    gap = cdist(candidates, nodes).min(axis=1, initial=1e30)
    chosen = np.empty(count, dtype=np.intp)
    for i in range(count):
        chosen[i] = np.argmax(log_density + 8 * np.log(gap + 1e-300))
        np.minimum(gap, cdist(candidates[chosen[i], None], candidates)[0], out=gap)
    return chosen


class _Design:
    """The exact evaluations so far, and the surrogate through them."""

    def __init__(self, target: SmoothTarget, evaluate: Callable[[Array], Array], rng: np.random.Generator) -> None:
        self.target, self._evaluate, self.rng = target, evaluate, rng
        self.prior = target.draw_prior(1000, rng)
        features = target.features(self.prior)
        self.nodes, self.evaluations = features[:0], 0
        self._values: list[Array] = []
        self._whitener = _whitener(features, np.full(len(features), 1 / len(features)))

    def add(self, points: Array) -> Array:
        """Evaluate at the points, make nodes of them, and return their statistics."""
        statistics = np.array([self._evaluate(point) for point in points])
        good = np.isfinite(statistics).all(axis=1)
        self.nodes = np.vstack([self.nodes, self.target.features(points[good])])
        self._values.append(statistics[good])
        self.evaluations += len(points)
        return statistics

    def cover_prior(self, count: int) -> None:
        """Spread nodes over the prior, out to where its density has become small."""
        white = self.target.features(self.prior) @ self._whitener.T
        square = ((white - white.mean(axis=0)) ** 2).sum(axis=1)
        self.add(self.prior[_fill_gaps(white, -square / 2, white[:0], count)])

    def surrogate(self) -> Surrogate:
        return Surrogate(self.target, Interpolant(self.nodes, np.vstack(self._values), self._whitener))

    def probe(self, surrogate: Surrogate, points: Array) -> Array:
        """Make nodes of the points, and return the errors that the surrogate made there."""
        true = self.add(points)
        good = np.isfinite(true).all(axis=1)
        errors = np.full(len(points), np.inf)
        errors[good] = self.target.log_error(points[good], true[good], surrogate.statistics(points[good]), self.rng)
        return errors

    def refine(self, surrogate: Surrogate, population: Population, count: int) -> tuple[Array, Array]:
        """Add nodes where the population most needs them. Return the errors there, and the relative log densities."""
        inside = np.isfinite(population.log_density)
        points, values = population.points[inside], population.log_density[inside]
        features = self.target.features(points)
        self._whitener = _whitener(features, population.weights[inside])
        chosen = _fill_gaps(features @ self._whitener.T, values, self.nodes @ self._whitener.T, count)
        return self.probe(surrogate, points[chosen]), values[chosen] - values.max()


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(np.minimum(np.abs(values), 1e100) ** 2)))


def approximate(
    target: SmoothTarget, evaluate: Callable[[Array], Array], tolerance: float, rng: np.random.Generator
) -> Approximation:
    """Add nodes until the log density's error at fresh posterior draws is within `tolerance`, or nodes run out.

    `evaluate` is `target.statistics`, perhaps with a thread limit and a progress bar about it.
    """
    design = _Design(target, evaluate, rng)
    f, costly = design.nodes.shape[1], target.cost > _COSTLY
    terms = (f + 1) * (f + 2) // 2
    design.cover_prior(terms * (2 if costly else 6) * (4 if target.rough else 1) if f else 1)
    surrogate, error = design.surrogate(), 0.0
    if f:
        surrogate, error = _converge(design, (f + 2) if costly else 8 * f, 4 * f if costly else 32, tolerance)
    population = adapt(surrogate.log_density, design.prior, rng, 1000 + 300 * target.dimension, 6)
    return Approximation(surrogate, population.mixture, error, design.evaluations)


def _converge(design: _Design, batch: int, checks: int, tolerance: float) -> tuple[Surrogate, float]:
    surrogate, rng = design.surrogate(), design.rng
    # A surrogate that is wrong by T in the log likelihood locates the posterior only as well as one tempered by T.
    spread = surrogate.log_density(design.prior) - design.target.log_prior(design.prior)
    temperature = max(1.0, float(np.diff(np.quantile(spread, [0.9, 1.0], method="nearest"))[0]) / 10)
    size = 500 + 150 * design.target.dimension
    while True:
        population = adapt(lambda u: surrogate.log_density(u, temperature), design.prior, rng, size, 3)  # noqa: B023
        count = max(batch, len(design.nodes) // 6)
        errors, depth = design.refine(surrogate, population, count)
        surrogate = design.surrogate()
        # The errors just found were at the worst places. Weighted by density, they say whether a check could pass.
        expected = _root_mean_square(errors * np.exp(np.minimum(depth + np.maximum(errors, 0), 0) / 2))
        spent = design.evaluations >= _MOST_NODES
        if spent or (temperature == 1 and expected < 2 * tolerance):
            population = adapt(surrogate.log_density, design.prior, rng, size, 3)
            fresh = rng.choice(size, max(checks, count), replace=False, p=population.weights)
            error = _root_mean_square(design.probe(surrogate, population.points[fresh]))
            if spent or error <= tolerance:
                return surrogate, error
            surrogate = design.surrogate()
        temperature = float(np.clip(np.median(np.abs(errors)) / 2, max(1, temperature / 30), max(1, temperature / 2)))
