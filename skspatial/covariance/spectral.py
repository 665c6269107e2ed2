"""A cheap stand-in for the full-rank covariance of several outcomes. It only ever proposes moves.

Correlation matrices of different ranges on the same sites have nearly the same eigenvectors U, as stationary kernels
on a regular grid have the Fourier basis. Keeping only the diagonal lambda_k of U' R_k U leaves n independent blocks

    A diag(lambda_1i, ..., lambda_qi) A' + Psi,

so a likelihood and its gradient cost n m^3 where the true ones cost (n m)^3. An unmeasured value is a coefficient with
a flat prior, and is integrated out.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from .._algebra import cholesky, inverse_from_root
from .._arrays import Array, pieces
from .correlation import Kernel
from .solver import Factor, Field, Gradient, OutcomeNoise

_BINS = 160


def stand_in_cost(n_units: int, m: int, n_missing: int) -> float:
    """About how many floating-point operations a likelihood with its gradient is worth, overheads included."""
    return 4.0 * n_units * n_missing**2 + n_missing**3 + 2000 * n_units * m + 1.5e6


def _binned(vectors: Array, distance: Array) -> tuple[Array, Array]:
    """Distances d (bins,) and weights H (n, bins) such that diag(U' rho(distance) U) is about H rho(d) for any rho."""
    n, apart = len(distance), distance[distance > 0]
    nodes = np.append(0, np.geomspace(apart.min(), apart.max() * 1.001, _BINS - 1))
    lower = np.searchsorted(nodes, distance, side="right") - 1
    share = (distance - nodes[lower]) / np.diff(nodes)[lower]
    weights = np.zeros((_BINS, n))
    for part in pieces(n, 16):
        rows = lower[part] + _BINS * np.arange(part.stop - part.start)[:, None]
        columns = np.broadcast_to(np.arange(n), rows.shape).ravel()
        entries = np.append(1 - share[part], share[part]), (np.append(rows, rows + 1), np.tile(columns, 2))
        sums = sparse.csr_array(entries, shape=(_BINS * len(rows), n)) @ vectors
        weights += np.einsum("sbi,si->bi", sums.reshape(-1, _BINS, n), vectors[part])
    return nodes, weights.T


class Spectrum:
    """The data Z (values, k) of outcomes `outcome` on units `unit` at `sites` (n, d), in one kernel's eigenbasis."""

    def __init__(self, sites: Array, kernel: Kernel, unit: Array, outcome: Array, scales: Array, Z: Array) -> None:
        distance, m = cdist(sites, sites), len(scales)
        vectors = linalg.eigh(kernel(distance), driver="evd")[1]
        self.distances, self.weights = _binned(vectors, distance)
        self.scales = scales
        full, missing = np.zeros((len(sites), m, Z.shape[1])), np.ones((len(sites), m), dtype=bool)
        full[unit, outcome], missing[unit, outcome] = Z, False
        self.Z = np.tensordot(vectors, full, (0, 0))
        #: For each outcome with gaps: its number, their positions among all gaps, and their rows of U.
        self.gaps: list[tuple[int, slice, Array]] = []
        self.n_missing = 0
        for a in np.flatnonzero(missing.any(axis=0)):
            rows = vectors[missing[:, a]]
            self.gaps.append((int(a), slice(self.n_missing, self.n_missing + len(rows)), rows))
            self.n_missing += len(rows)

    def eigenvalues(self, kernels: tuple[Kernel, ...]) -> Array:
        """lambda (n, q)."""
        return np.maximum(self.weights @ np.array([kernel(self.distances) for kernel in kernels]).T, 0)

    def factorise(self, field: Field, noise: OutcomeNoise, _: Array) -> "SpectralFactor":
        return SpectralFactor(self, field, noise)


def _invert(blocks: Array) -> tuple[Array, float]:
    """The inverses and the summed log determinant of blocks (m, m, n), by sweeping with n as the vector axis."""
    pivots = np.empty(blocks.shape[1:])
    for i in range(len(blocks)):
        pivots[i] = blocks[i, i]
        column = blocks[i] / pivots[i]
        blocks -= column[:, None] * blocks[i]
        blocks[i] = blocks[:, i] = column
        blocks[i, i] = -1 / pivots[i]
    if not pivots.min() > 0:
        raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")
    return -blocks.transpose(2, 0, 1).copy(), float(np.log(pivots).sum())


class SpectralFactor(Factor):
    """The blocks' inverses P, less what the unmeasured values would explain."""

    def __init__(self, spectrum: Spectrum, field: Field, noise: OutcomeNoise) -> None:
        self._spectrum, self._lambda = spectrum, spectrum.eigenvalues(field.kernels)
        self._A = field.mixing / spectrum.scales[:, None]
        self._P, self.log_determinant = _invert(
            (self._A[:, None] * self._A) @ self._lambda.T + noise.matrix[:, :, None]
        )
        self._solved, k = self._P @ spectrum.Z, spectrum.Z.shape[2]
        self.gram = spectrum.Z.reshape(-1, k).T @ self._solved.reshape(-1, k)
        if spectrum.gaps:
            precision = np.zeros((spectrum.n_missing, spectrum.n_missing), order="F")
            for j, (a, here, left) in enumerate(spectrum.gaps):
                for b, there, right in spectrum.gaps[: j + 1]:
                    precision[here, there] = (left * self._P[:, a, b]) @ right.T
            root, score = cholesky(precision), np.vstack([rows @ self._solved[:, a] for a, _, rows in spectrum.gaps])
            self._spread = inverse_from_root(root)
            self._filled = self._spread @ score
            self.gram -= score.T @ self._filled
            self.log_determinant += 2 * float(np.log(root.diagonal()).sum())

    def gradient(self, combination: Array, nearby: Sequence[tuple[Kernel, ...]], noise: OutcomeNoise) -> Gradient:
        spectrum, P = self._spectrum, self._P
        n, m, k = spectrum.Z.shape
        V, G = (self._solved.reshape(-1, k) @ combination).reshape(n, m, -1), -P
        if spectrum.gaps:
            unsure = np.zeros_like(P)
            for j, (a, here, left) in enumerate(spectrum.gaps):
                V -= P[:, :, a, None] * (left.T @ (self._filled[here] @ combination))[:, None, :]
                for b, there, right in spectrum.gaps[: j + 1]:
                    unsure[:, a, b] = unsure[:, b, a] = np.einsum("ji,ji->i", left, self._spread[here, there] @ right)
            G += P @ unsure @ P
        G = (G + V @ V.mT.copy()).reshape(n, -1) / 2
        by_A = 2 * np.einsum("kab,bk->ak", (self._lambda.T @ G).reshape(-1, m, m), self._A)
        by_lambda = G @ (self._A[:, None] * self._A).reshape(m * m, -1)
        by_kernels = [(by_lambda * (spectrum.eigenvalues(kernels) - self._lambda)).sum(axis=0) for kernels in nearby]
        return Gradient(by_A / spectrum.scales[:, None], G.sum(axis=0).reshape(m, m), np.reshape(by_kernels, (-1, m)))
