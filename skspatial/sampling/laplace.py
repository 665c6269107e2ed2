"""A posterior's mode and its curvature there, from which samplers start."""

import numpy as np
from scipy import optimize

from .._arrays import Array
from .target import Potential


def climb(potential: Potential, scale: Array, start: Array) -> tuple[Array, float]:
    """A point near the mode above `start`, and its log density. `scale` is each coordinate's rough size."""
    first = potential(start)[0]

    def loss(x: Array) -> tuple[float, Array]:
        value, gradient = potential(start + scale * x)
        # A finite wall, because the line search cannot back away from infinity.
        return (first - value, -scale * gradient) if np.isfinite(value) else (100 + x @ x, 2 * x)

    if not (np.isfinite(first) and len(start)):
        return start, first
    options = {"maxfun": 150 + 10 * len(start), "ftol": 1e-9, "gtol": 0.05, "maxcor": 30}
    found = optimize.minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return start + scale * found.x, first - found.fun


def curvature(potential: Potential, scale: Array, mode: Array) -> Array:
    """The covariance of the normal approximation at a mode, no wider than twice `scale` in any direction."""
    base = potential(mode)[1]
    hessian = np.array([(base - potential(mode + step)[1]) * scale / 1e-3 for step in np.diag(1e-3 * scale)])
    values, vectors = np.linalg.eigh((hessian + hessian.T).reshape(len(mode), len(mode)) / 2)
    return np.outer(scale, scale) * ((vectors / np.clip(np.abs(values), 0.25, 1e12)) @ vectors.T)
