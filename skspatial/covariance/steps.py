"""The correlation of the training sites for many values of the parameters at once, as a dynamic model needs it."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from .._arrays import Array
from .correlation import Correlation

#: The variance added to the diagonal of every correlation matrix.
JITTER = 1e-8


class SiteCorrelations:
    """Among `sites` (n, d): at full rank, or by the modified predictive process on `knots`."""

    def __init__(self, correlation: Correlation, sites: Array, knots: Array | None) -> None:
        self._correlation, self.n, self.rank = correlation, len(sites), None if knots is None else len(knots)
        self._distance = cdist(sites, sites) if knots is None else cdist(np.vstack([knots, sites]), knots)

    def _evaluate(self, values: Mapping[str, Array]) -> Array:
        correlation, smoothness = self._correlation, self._correlation.smoothness_of(values)
        if correlation.elementwise and (self._distance.size > 1000 or np.ptp(np.asarray(smoothness)) == 0):
            return np.array([kernel(self._distance) for kernel in correlation.kernels(values)])
        with np.errstate(divide="ignore"):
            return correlation.formula(
                values["phi"][:, None, None], None if smoothness is None else smoothness[:, None, None], self._distance
            )

    def project(self, values: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """On knots: the bases (b, n, r), the variances (b, n) that they lose, and the knots' whiteners (b, r, r)."""
        both, r = self._evaluate(values), self._distance.shape[1]
        roots = np.linalg.cholesky(both[:, :r] + JITTER * np.eye(r))
        whiteners = np.array([lapack.dtrtri(root.T)[0].T for root in roots])
        bases = both[:, r:] @ np.ascontiguousarray(whiteners.mT)
        return bases, np.maximum(1 - np.einsum("bnr,bnr->bn", bases, bases), 0) + JITTER, whiteners

    def matrices(self, values: Mapping[str, Array]) -> Array:
        """The whole matrices (b, n, n)."""
        matrices = self._evaluate(values) if self.rank is None else (bases := self.project(values)[0]) @ bases.mT
        matrices.reshape(len(matrices), -1)[:, :: self.n + 1] = 1 + JITTER
        return matrices
