"""The predictive process: the field projected on its values at r knots.

With R* = L L' the knots' correlation matrix, each latent field is

    v(s) = b(s)' eta + e(s),    b(s) = L^-1 rho(knots, s),    eta ~ N(0, I).

The plain process has e = 0. The modified one gives each site an independent e(s) of variance 1 - |b(s)|^2, which all
rows at that site share. So Sigma = F F' + D, with F (n, q r) and D block diagonal by site.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._arrays import CACHE_ELEMENTS, Array, pieces
from .sites import distinct
from .solver import Factor, Field, Noise, Rows, Solver, cholesky

#: The most knots, so that a slip in `n_knots` cannot start a dense computation.
MAX_KNOTS = 5_000
# Distances to the knots are kept between factorisations up to this many.
_KEPT_DISTANCES = 1 << 22


class LowRankSolver(Solver):
    """Linear in the rows. It passes over them in pieces, so it holds no array of n rows by r knots."""

    jitter = 1e-9

    def __init__(self, rows: Rows, knots: Array, modified: bool) -> None:
        super().__init__(rows)
        self.knots, self.modified = distinct(knots)[0], modified

    @property
    def cost(self) -> float:
        return len(self.rows) * self.order * (2.0 * self.order + 200) + self.order**3

    @property
    def order(self) -> int:
        return len(self.knots) * self.rows.loadings.shape[1]

    @property
    def piece(self) -> int:
        """How many rows are worked on at once."""
        return max(256, 2 * CACHE_ELEMENTS // self.order)

    def _cut(self) -> Iterator[tuple[Array, Array]]:
        for block in self.rows.blocks:
            for part in pieces(len(block), self.piece // block.shape[1]):
                yield block[part], cdist(self.knots, self.rows.sites[block[part, 0]])

    @cached_property
    def _kept(self) -> list[tuple[Array, Array]]:
        return list(self._cut())

    def parts(self) -> Iterator[tuple[Array, Array]]:
        """Yield row numbers (sites, m), and the distances (r, sites) from the knots."""
        return iter(self._kept) if len(self.rows) * len(self.knots) <= _KEPT_DISTANCES else self._cut()

    @cached_property
    def knot_distances(self) -> Array:
        """The distances (r, r) between knots."""
        return cdist(self.knots, self.knots)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.rows.distinct[0], balanced_tree=False)

    @cached_property
    def _first_coordinates(self) -> Array:
        return np.unique(self.rows.sites[:, 0])

    def find(self, sites: Array) -> tuple[Array, Array]:
        """Return which of these sites are training sites, and their numbers among the distinct training sites."""
        known = self._first_coordinates
        maybe = np.flatnonzero(known.take(np.searchsorted(known, sites[:, 0]), mode="clip") == sites[:, 0])
        if not len(maybe):
            return maybe, maybe
        gap, number = self._tree.query(sites[maybe])
        return maybe[gap == 0], number[gap == 0]

    def factorise(self, field: Field, noise: Noise, Z: Array) -> "LowRankFactor":
        return LowRankFactor(self, field, noise, Z)


def _inverse(root: Array) -> Array:
    return lapack.dtrtri(root, lower=1)[0]


def _times_transpose(matrix: Array, triangle: Array) -> Array:
    """matrix @ triangle.T for a lower triangle, in place if the matrix is in Fortran order."""
    return blas.dtrmm(1.0, triangle, matrix, side=1, lower=1, trans_a=1, overwrite_b=1)


def _features(bases: list[Array], weights: Array, spare: int = 0) -> Array:
    """The rows of F, (m sites, q r + spare) in Fortran order, from bases (sites, r) and weights (sites, m, q)."""
    (count, m, q), r = weights.shape, bases[0].shape[1]
    out = np.empty((q * r + spare, m, count))
    for k, basis in enumerate(bases):
        np.multiply(basis.T[:, None, :], weights[:, :, k].T.copy(), out=out[k * r : (k + 1) * r])
    return out.reshape(len(out), -1).T


class LowRankFactor(Factor):
    """By Woodbury's identity, everything follows from M = I + F' D^-1 F, the precision of eta given the data."""

    def __init__(self, solver: LowRankSolver, field: Field, noise: Noise, Z: Array) -> None:
        self._solver, self._field, self._noise, self._Z = solver, field, noise, Z
        jitter = solver.jitter * np.eye(len(solver.knots))
        self._whiteners = [_inverse(cholesky(kernel(solver.knot_distances) + jitter)) for kernel in field.kernels]

        rank, k = solver.order, Z.shape[1]
        products, log_noise = np.zeros((rank + k, rank + k), order="F"), 0.0
        for block, distance in solver.parts():
            bases, lost = self._project(distance)
            weights, white, log_determinant = self._whiten(block, lost)
            stacked = _features(bases, weights, spare=k)
            stacked[:, rank:] = white.transpose(1, 0, 2).reshape(-1, k)
            products = blas.dsyrk(1.0, stacked, 1.0, products, trans=1, lower=1, overwrite_c=1)
            log_noise += log_determinant

        self._root = cholesky(products[:rank, :rank] + np.eye(rank))
        self._explained = blas.dtrsm(1.0, self._root, products[rank:, :rank].T, lower=1)
        total = np.tril(products[rank:, rank:])
        self.gram = total + np.tril(total, -1).T - self._explained.T @ self._explained
        self.log_determinant = log_noise + 2 * float(np.log(self._root.diagonal()).sum())

    def _project(self, distance: Array) -> tuple[list[Array], Array]:
        """From distances (r, sites), each field's basis b (sites, r), and the variances of e (sites, q)."""
        pairs = zip(self._field.kernels, self._whiteners, strict=True)
        bases = [_times_transpose(kernel(distance).T, whitener) for kernel, whitener in pairs]
        if not self._solver.modified:
            return bases, np.zeros((distance.shape[1], len(bases)))
        return bases, np.maximum(1 - np.array([np.einsum("ij,ij->i", b, b) for b in bases]).T, 0)

    def _whiten(self, block: Array, lost: Array) -> tuple[Array, Array, float]:
        """D^-1/2 times a block's mixed loadings (sites, m, q) and its rows of Z (sites, m, k); and log |D|."""
        loadings = self._solver.rows.loadings[block]
        weights = (loadings.reshape(block.size, -1) @ self._field.mixing).reshape(loadings.shape)
        D = self._noise.among(block) + np.einsum("sik,sjk->sij", weights * lost[:, None, :], weights)
        both, log_determinant = np.concatenate([weights, self._Z[block]], axis=2), 0.0
        # Cholesky elimination with the sites as the vector axis: LAPACK's overhead would dwarf such small blocks.
        for i in range(block.shape[1]):
            if not (D[:, i, i] > 0).all():
                raise np.linalg.LinAlgError("The noise covariance is not positive definite.")
            pivot = np.sqrt(D[:, i, i, None])
            column = D[:, i + 1 :, i] / pivot
            both[:, i] /= pivot
            both[:, i + 1 :] -= column[:, :, None] * both[:, i, None]
            D[:, i + 1 :, i + 1 :] -= column[:, :, None] * column[:, None, :]
            log_determinant += 2 * float(np.log(pivot).sum())
        return both[:, :, : lost.shape[1]], both[:, :, lost.shape[1] :], log_determinant

    @cached_property
    def _site_information(self) -> Array:
        """W' D^-1 [W Z] for each distinct training site, (sites, q, q + k), with W the mixed loadings of its rows."""
        sites, number = self._solver.rows.distinct
        q = len(self._field.kernels)
        information = np.empty((len(sites), q, q + self._Z.shape[1]))
        for block, distance in self._solver.parts():
            weights, white, _ = self._whiten(block, self._project(distance)[1])
            information[number[block[:, 0]]] = np.einsum("sik,sij->skj", weights, np.dstack([weights, white]))
        return information

    @cached_property
    def _root_inverse(self) -> Array:
        return _inverse(self._root)

    def _given_eta(self, new: Rows) -> tuple[Array, Array, Array]:
        """The field at new rows given eta and the data is F0 eta + offset + (z' A) e, with e ~ N(0, V) at each site.

        Returns F0 (m, q r), the offset for each column of Z (m, k), and V (m, q, q).
        """
        bases, lost = self._project(cdist(self._solver.knots, new.sites))
        weights, q = new.loadings @ self._field.mixing, len(bases)
        offset, V = np.zeros((len(new), len(self.gram))), lost[:, :, None] * np.eye(q)
        if self._solver.modified:
            # At a training site the data have seen e.
            rows, number = self._solver.find(new.sites)
            if len(rows):
                gain = lost[rows, :, None] * self._site_information[number]
                pulled = np.einsum("sk,skj->sj", weights[rows], gain)
                weights[rows] -= pulled[:, :q]
                offset[rows] = pulled[:, q:]
                V[rows] -= gain[:, :, :q] * lost[rows, None, :]
        return _features(bases, weights[:, None, :]), offset, V

    def moments(self, new: Rows, variance: bool) -> tuple[Array, Array]:
        eta = blas.dtrsm(1.0, self._root, self._explained, lower=1, trans_a=1)
        kriged, left = np.empty((len(new), len(self.gram))), np.zeros(len(new))
        for part in pieces(len(new), self._solver.piece):
            features, offset, V = self._given_eta(new[part])
            kriged[part] = blas.dgemm(1.0, features, eta) + offset
            if variance:
                white, weights = _times_transpose(features, self._root_inverse), new.loadings[part] @ self._field.mixing
                own = np.maximum(np.einsum("sk,skj,sj->s", weights, V, weights), 0)
                left[part] = np.einsum("ij,ij->i", white, white) + own
        return kriged, left

    def draw(self, new: Rows, size: int, rng: np.random.Generator) -> Array:
        eta = blas.dtrsm(1.0, self._root, rng.standard_normal((len(self._root), size)), lower=1, trans_a=1)
        draws = np.empty((len(new), size))
        for block in new.blocks:
            for part in pieces(len(block), self._solver.piece // block.shape[1]):
                rows = block[part]
                features, _, V = self._given_eta(new[rows.ravel()])
                values, vectors = np.linalg.eigh(V[:: rows.shape[1]])
                root = (new.loadings[rows] @ self._field.mixing) @ (vectors * np.sqrt(np.maximum(values, 0))[:, None])
                own = root @ rng.standard_normal((*values.shape, size))
                draws[rows] = blas.dgemm(1.0, features, eta).reshape(own.shape) + own
        return draws
