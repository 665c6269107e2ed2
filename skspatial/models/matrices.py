"""Covariance matrices as parameters. Their values are triangular roots, so a nearly singular one loses nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array
from ..priors import CorrelatedSD, ExponentialSD, InverseGamma, InverseWishart
from .parameters import POSITIVE, Fixed, Interval, Parameter, Values, elementwise, is_fixed

# Beyond this, a standard deviation or one less a squared correlation would underflow when squared.
_LIMIT = 60.0


class FullMatrix(Parameter):
    """m coordinates for the standard deviations, then the inverse tanh of each canonical partial correlation.

    A standard deviation is `scales` times exp(u), or with `soft` times log(1 + exp(u)) / 4. The second is linear in the
    bulk, so the arm of the posterior in which a variance vanishes is not much longer than the bulk is wide.
    """

    def __init__(self, name: str, prior: CorrelatedSD | InverseWishart, scales: Array, soft: bool) -> None:
        m = len(scales)
        self.name, self.prior, self.size = name, prior, m * (m + 1) // 2
        self._scales, self._soft, self._below, self._identity = scales, soft, np.tril_indices(m, -1), np.eye(m)
        given = np.array(prior.mean if isinstance(prior, CorrelatedSD) else prior.scale)
        if given.ndim and len(given) != m:
            raise ValueError(f"The prior for {name!r} is for a matrix of size {len(given)}, but {name} is {m} x {m}.")
        self._given = given if isinstance(prior, CorrelatedSD) else np.linalg.cholesky(given)
        # A uniform correlation matrix has independent partial correlations z, of density (1 - z^2)^(power / 2) in u.
        self._powers = m - self._below[1]

    def _spreads(self, u: Array) -> tuple[Array, Array]:
        """Standard deviations (b, m), and log (d sd / d u) up to a constant."""
        u = np.maximum(np.minimum(u[:, : len(self._scales)], _LIMIT), -_LIMIT)
        if not self._soft:
            return self._scales * np.exp(u), u
        soft = np.logaddexp(0, u)
        return self._scales / 4 * soft, u - soft

    def constrain(self, u: Array, earlier: Values) -> Array:
        m = len(self._scales)
        angles = np.zeros((len(u), m, m))
        angles[:, self._below[0], self._below[1]] = np.maximum(np.minimum(u[:, m:], _LIMIT / m), -_LIMIT / m)
        cosh = np.cosh(angles)
        return self._spreads(u)[0][:, :, None] * (np.sinh(angles) + self._identity) / np.cumprod(cosh, axis=2)

    def unconstrain(self, value: Array, earlier: Values) -> Array:
        """From the matrix itself, as a user gives it."""
        if value.ndim != 2 or not np.allclose(value, value.T, atol=0) or not _is_definite(value):
            return np.full(self.size, np.nan)
        root, sd = np.linalg.cholesky(value), np.sqrt(value.diagonal()) / self._scales
        after = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1))[:, ::-1]
        rows, columns = self._below
        spreads = 4 * sd + np.log(-np.expm1(-4 * sd)) if self._soft else np.log(sd)
        return np.append(spreads, np.arcsinh(root[rows, columns] / after[rows, columns + 1]))

    def log_prior(self, u: Array) -> Array:
        m = len(self._scales)
        (sd, log_slope), angles = self._spreads(u), u[:, m:]
        density = log_slope.sum(axis=1) - np.logaddexp(angles, -angles) @ self._powers
        if isinstance(self.prior, CorrelatedSD):
            density -= (sd / self._given).sum(axis=1)
        else:
            root, solved = self.constrain(u, {}), np.empty((len(u), m, m))
            for i in range(m):
                solved[:, i] = (self._given[i] - (root[:, i, :i, None] * solved[:, :i]).sum(axis=1)) / root[
                    :, i, i, None
                ]
            log_diagonal = np.log(root.diagonal(axis1=1, axis2=2))
            density += (m * np.log(sd) - (self.prior.df + m + 1) * log_diagonal).sum(axis=1)
            density -= 0.5 * (solved**2).sum(axis=(1, 2))
        inside = (np.abs(u[:, :m]) < _LIMIT).all(axis=1) & (np.abs(angles) < _LIMIT / m).all(axis=1)
        return np.where(inside, density, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Variances about half the residual variance, and modest correlations: where the data will want them."""
        m = len(self._scales)
        centre, width = (2.7, 1.0) if self._soft else (-0.35, 0.4)
        return np.hstack([rng.normal(centre, width, (count, m)), rng.normal(0, 0.3, (count, self.size - m))])

    def marginals(self, draws: Array, values: Values) -> Iterator[tuple[Any, Array, Interval]]:
        m, variances = len(self._scales), (draws**2).sum(axis=2)
        for k in range(m):
            if isinstance(self.prior, CorrelatedSD):
                yield ExponentialSD(np.broadcast_to(self._given, m)[k]), variances[:, k], POSITIVE
            elif self.prior.df > m - 1:
                yield InverseGamma((self.prior.df - m + 1) / 2, self.prior.scale[k][k] / 2), variances[:, k], POSITIVE


def _is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(matrix).all())


def covariance_matrix(name: str, prior: Any, scales: Array, is_noise: bool) -> Parameter:
    """Make a covariance parameter for variables whose standard deviations are about `scales` (m,).

    A matrix prior or a fixed matrix makes it full. Anything else is for the variances of a diagonal one.
    """
    m = len(scales)
    if getattr(prior, "__class__", type).__name__ == "invwishart_frozen":
        prior = InverseWishart(prior.df, prior.scale)
    if isinstance(prior, CorrelatedSD | InverseWishart):
        return FullMatrix(name, prior, scales, soft=is_noise and isinstance(prior, CorrelatedSD))
    if is_fixed(prior) and np.ndim(prior) == 2:
        matrix = np.array(prior, dtype=float)
        if matrix.shape == (m, m) and not (matrix - np.diag(matrix.diagonal())).any():
            prior = matrix.diagonal()
        elif matrix.shape == (m, m) and np.allclose(matrix, matrix.T, atol=0) and _is_definite(matrix):
            return Fixed(name, np.linalg.cholesky(matrix))
        else:
            raise ValueError(f"To fix {name!r}, give a symmetric, positive definite {m} x {m} matrix, or its diagonal.")
    plausible = (0.1 * scales.min()) ** 2, (3 * scales.max()) ** 2
    return elementwise(name, prior, (m,), plausible=plausible, may_vanish=is_noise)


def as_root(values: Array) -> Array:
    """Roots (b, m, m) from the values of a covariance parameter, which are roots already or diagonals (b, m)."""
    return values if values.ndim == 3 else np.sqrt(values)[:, :, None] * np.eye(values.shape[1])


def as_matrix(values: Array) -> Array:
    """The matrices (b, m, m) themselves."""
    return values @ values.mT if values.ndim == 3 else values[:, :, None] * np.eye(values.shape[1])
