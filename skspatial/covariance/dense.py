"""The full-rank solver: a Cholesky factorisation of the whole covariance matrix."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from .._arrays import CACHE_ELEMENTS, Array, pieces
from .sites import distinct
from .solver import Factor, Field, Noise, Rows, Solver, cholesky

#: The most rows of a dense matrix, which then takes 1.8 GB.
MAX_DENSE = 15_000
# Enough right-hand sides for a triangular solve to run at full speed.
_SOLVE_WIDTH = 512


def _covariance(field: Field, distance: Array, left: Array, right: Array) -> Array:
    """sum_k left_ik right_jk rho_k(distance_ij), where left and right are loadings times the mixing matrix."""
    total = None
    for k, kernel in enumerate(field.kernels):
        term = kernel(distance)
        term *= left[:, k, None]
        term *= right[:, k]
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    return total


def _cross_covariance(field: Field, a: Rows, b: Rows) -> Array:
    """The covariance of the field between two sets of rows, in Fortran order."""
    matrix = np.empty((len(a), len(b)), order="F")
    left, right = b.loadings @ field.mixing, np.asfortranarray(a.loadings @ field.mixing)
    for part in pieces(len(b), CACHE_ELEMENTS // len(a)):
        matrix.T[part] = _covariance(field, cdist(b.sites[part], a.sites), left[part], right)
    return matrix


def correlated_normals(covariance: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw (m, size) from N(0, covariance), overwriting it. Pivoting lets the matrix be singular with no jitter."""
    root, pivots, rank, _ = lapack.dpstrf(covariance, lower=1, overwrite_a=1)
    normals = np.zeros((len(root), size), order="F")
    normals[:rank] = rng.standard_normal((rank, size))
    root[:, rank:] = 0
    draws = np.empty_like(normals)
    draws[pivots - 1] = blas.dtrmm(1.0, root, normals, lower=1, overwrite_b=1)
    return draws


class DenseSolver(Solver):
    """Cubic in time and quadratic in memory."""

    def __init__(self, rows: Rows) -> None:
        if len(rows) > MAX_DENSE:
            raise ValueError(
                f"A full-rank model takes at most {MAX_DENSE:,} distinct rows, and X has {len(rows):,}. "
                "Use a model on knots, such as PredictiveProcessRegressor, whose cost is linear in the rows."
            )
        super().__init__(rows)

    @property
    def cost(self) -> float:
        return len(self.rows) ** 3 / 3 + 50 * len(self.rows) ** 2

    @property
    def order(self) -> int:
        return len(self.rows)

    @cached_property
    def _panels(self) -> list[tuple[slice, Array]]:
        """The lower triangle of the distances, in cache-sized panels of columns."""
        sites = self.rows.sites
        parts = pieces(len(sites), np.clip(CACHE_ELEMENTS // len(sites), 4, 64))
        return [(part, cdist(sites[part], sites[part.start :])) for part in parts]

    def factorise(self, field: Field, noise: Noise, Z: Array) -> "DenseFactor":
        weights = np.asfortranarray(self.rows.loadings @ field.mixing)
        matrix = np.zeros((len(weights), len(weights)), order="F")
        for part, distance in self._panels:
            matrix.T[part, part.start :] = _covariance(field, distance, weights[part], weights[part.start :])
        for block in self.rows.blocks:
            matrix[block[:, :, None], block[:, None, :]] += noise.among(block)
        return DenseFactor(self.rows, field, cholesky(matrix), Z)

    def check_joint(self, new: Rows) -> None:
        count = len(distinct(np.hstack([new.sites, new.loadings]))[0])
        if count > MAX_DENSE:
            raise ValueError(
                f"Joint draws from a full-rank model take at most {MAX_DENSE:,} distinct rows, and X has {count:,}. "
                "Use predict or predict_interval for a map, a coarser grid, or a model on knots, such as "
                "PredictiveProcessRegressor, which has no limit."
            )


class DenseFactor(Factor):
    """Sigma = L L'."""

    def __init__(self, rows: Rows, field: Field, root: Array, Z: Array) -> None:
        self._rows, self._field, self._root = rows, field, root
        self._white = blas.dtrsm(1.0, root, Z, lower=1)
        self.log_determinant = 2 * float(np.log(root.diagonal()).sum())
        self.gram = blas.dgemm(1.0, self._white, self._white, trans_a=1)

    @cached_property
    def _solved(self) -> Array:
        return blas.dtrsm(1.0, self._root, self._white, lower=1, trans_a=1)

    def moments(self, new: Rows, variance: bool) -> tuple[Array, Array]:
        kriged, left = np.empty((len(new), len(self.gram))), np.zeros(len(new))
        for part in pieces(len(new), max(_SOLVE_WIDTH, 4 * CACHE_ELEMENTS // len(self._rows))):
            cross = _cross_covariance(self._field, self._rows, new[part])
            kriged[part] = blas.dgemm(1.0, cross, self._solved, trans_a=1)
            if variance:
                white = blas.dtrsm(1.0, self._root, cross, lower=1, overwrite_b=1)
                prior = ((new.loadings[part] @ self._field.mixing) ** 2).sum(axis=1)
                left[part] = np.maximum(prior - np.einsum("ij,ij->j", white, white), 0)
        return kriged, left

    def draw(self, new: Rows, size: int, rng: np.random.Generator) -> Array:
        table, index = distinct(np.hstack([new.sites, new.loadings]))
        new = Rows(*np.hsplit(table, [new.sites.shape[1]]))
        white = blas.dtrsm(1.0, self._root, _cross_covariance(self._field, self._rows, new), lower=1, overwrite_b=1)
        prior = _cross_covariance(self._field, new, new)
        covariance = blas.dsyrk(-1.0, white, 1.0, prior, trans=1, lower=1, overwrite_c=1)
        return correlated_normals(covariance, size, rng)[index]
