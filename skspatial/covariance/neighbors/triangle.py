"""Sparse triangular matrices whose row for each site has that site and its earlier neighbours."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._compiled import compiled


def as_sparse(weights: Array, neighbors: Array, n: int) -> sparse.csr_array:
    """The matrix (k, n) with these weights (k, m), which are zero for absent neighbours."""
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return sparse.csr_array((weights.ravel(), np.maximum(neighbors, 0).ravel(), starts), shape=(len(weights), n))


@compiled
def _accumulate(rows: Array, starts: Array, columns: Array, weights: Array, sign: float, x: Array, out: Array) -> None:
    """Add sign times a sparse matrix times x to `out`, row after row. If `out` is x, that solves a triangle."""
    width = x.shape[1]
    for step in range(len(rows)):
        i, first, last = rows[step], starts[step], starts[step + 1]
        for c in range(0, width - 3, 4):
            p = q = r = s = 0.0
            for k in range(first, last):
                w, j = weights[k], columns[k]
                p, q = p + w * x[j, np.uint32(c)], q + w * x[j, np.uint32(c + 1)]
                r, s = r + w * x[j, np.uint32(c + 2)], s + w * x[j, np.uint32(c + 3)]
            out[i, c], out[i, c + 1] = out[i, c] + sign * p, out[i, c + 1] + sign * q
            out[i, c + 2], out[i, c + 3] = out[i, c + 2] + sign * r, out[i, c + 3] + sign * s
        for c in range(width - width % 4, width):
            p = 0.0
            for k in range(first, last):
                p += weights[k] * x[columns[k], np.uint32(c)]
            out[i, c] += sign * p


@compiled
def _depths(order: Array, neighbors: Array) -> Array:
    """The longest chain of neighbours that leads to each site."""
    depths = np.zeros(len(order) + 1, np.int32)
    for i in order:
        for j in neighbors[i]:
            depths[i] = max(depths[i], depths[j] + 1)
    return depths[:-1]


@compiled
def _overlaps(neighbors: Array) -> Array:
    """For each pair of a site's neighbours, its flat place in the pattern; or one past the end, if it has none."""
    n, m = neighbors.shape
    places, slot = np.full((n, m * (m - 1) // 2), n * m, np.uint32), np.full(n + 1, -1, np.int64)
    for i in range(n):
        for a in range(m):
            slot[neighbors[i, a]] = a
        slot[n] = -1
        for a in range(m):
            j = neighbors[i, a]
            for c in range(m if j >= 0 else 0):
                b = slot[neighbors[j, c]]
                if b >= 0:
                    places[i, max(a, b) * (max(a, b) - 1) // 2 + min(a, b)] = j * m + c
        for a in range(m):
            slot[neighbors[i, a]] = -1
    return places


@compiled
def _absorb(
    order: Array, neighbors: Array, places: Array, scale: Array, weights: Array, added: Array
) -> tuple[Array, Array]:
    """Eliminate sites from the last one back, carrying what each adds to its neighbours' precision."""
    n, m = neighbors.shape
    own, shared, new_scale, new_weights = added.copy(), np.zeros(n * m + 1), np.empty(n), np.zeros((n, m))
    for i in order[::-1]:
        prior = scale[i] ** 2
        total = prior + max(own[i], added[i])
        new_scale[i] = np.sqrt(total)
        for a in range(m):
            if neighbors[i, a] < 0:
                break
            new_weights[i, a] = (prior * weights[i, a] - shared[i * m + a]) / total
            old, new = prior * weights[i, a], total * new_weights[i, a]
            own[neighbors[i, a]] += old * weights[i, a] - new * new_weights[i, a]
            for b in range(a):
                shared[places[i, a * (a - 1) // 2 + b]] += old * weights[i, b] - new * new_weights[i, b]
    return new_scale, new_weights


@dataclass(frozen=True)
class Pattern:
    """The sites' numbers in `order`, and each one's earlier `neighbors` (n, m), padded with -1."""

    order: Array
    neighbors: Array

    @cached_property
    def sequence(self) -> Array:
        """Another order in which neighbours come first. It jumps about less, in the plane and so in memory."""
        return np.argsort(_depths(self.order, self.neighbors), kind="stable").astype(np.uint32)

    def _layout(self, transpose: bool) -> tuple[Array, ...]:
        """The rows in a solving order, where each starts, and their entries' columns and flat places in the weights."""
        places = np.flatnonzero(self.neighbors >= 0)
        row, column = (places // self.neighbors.shape[1], self.neighbors.take(places))[:: -1 if transpose else 1]
        rows = self.sequence[:: -1 if transpose else 1]
        entries, counts = np.argsort(np.argsort(rows)[row], kind="stable"), np.bincount(row, minlength=len(rows))[rows]
        layout = rows, np.append(0, np.cumsum(counts)), column[entries]
        return *(part.astype(np.uint32) for part in layout), places[entries]

    @cached_property
    def layouts(self) -> list[tuple[Array, ...]]:
        """Of the matrix and of its transpose."""
        return [self._layout(False), self._layout(True)]

    @cached_property
    def overlaps(self) -> Array:
        return _overlaps(self.neighbors)

    @cached_property
    def probes(self) -> Array:
        """Random signs (n, 32) for estimating variances, always the same ones."""
        return np.random.default_rng(0).choice([-1.0, 1.0], (len(self.order), 32))


@dataclass(frozen=True)
class Triangle:
    """T = diag(scale) (I - weights), a root of the precision T' T. It acts on vectors, or on columns (n, k)."""

    pattern: Pattern
    scale: Array
    weights: Array
    _entries: dict[bool, Array] = field(default_factory=dict, init=False)

    def _unit(self, x: Array, transpose: bool, solve: bool) -> Array:
        """I - weights, or its inverse, times x."""
        *layout, places = self.pattern.layouts[transpose]
        if transpose not in self._entries:
            self._entries[transpose] = self.weights.take(places)
        out = np.array(x.reshape(len(x), -1), order="C")
        source = out if solve else np.ascontiguousarray(x).reshape(out.shape)
        _accumulate(*layout, self._entries[transpose], 1.0 if solve else -1.0, source, out)
        return out.reshape(x.shape)

    def _scale(self, x: Array) -> Array:
        return self.scale if x.ndim == 1 else self.scale[:, None]

    def times(self, x: Array, transpose: bool = False) -> Array:
        return (
            self._unit(x * self._scale(x), True, False) if transpose else self._unit(x, False, False) * self._scale(x)
        )

    def solve(self, x: Array, transpose: bool = False) -> Array:
        return self._unit(x, True, True) / self._scale(x) if transpose else self._unit(x / self._scale(x), False, True)

    def plus_diagonal(self, added: Array) -> "Triangle":
        """About a root of T' T + diag(added): the Cholesky factor with no entries outside the pattern.

        In the maximin order those entries are small (Schäfer, Katzfuss and Owhadi 2021).
        """
        pattern = self.pattern
        return Triangle(
            pattern, *_absorb(pattern.sequence, pattern.neighbors, pattern.overlaps, self.scale, self.weights, added)
        )
