"""Draws from the models."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.spatial.distance import cdist

from .._arrays import Array
from .._messages import check_count, check_option
from .._parallel import generator
from ..covariance.correlation import CORRELATIONS, Kernel

_MOST_DENSE = 5000


def _dense_field(n: int, kernel: Kernel, rng: np.random.Generator) -> tuple[Array, Array]:
    sites = rng.uniform(size=(n, 2))
    correlation = kernel(cdist(sites, sites))
    correlation[np.diag_indices(n)] += 1e-9
    return sites, np.linalg.cholesky(correlation) @ rng.standard_normal(n)


def _lattice_field(n: int, kernel: Kernel, rng: np.random.Generator) -> tuple[Array, Array]:
    """A field on random nodes of a fine lattice, by embedding that in a torus, where the FFT diagonalises it."""
    side = fft.next_fast_len(max(512, int(2 * np.sqrt(n))))
    for padding in (2, 4, 8):
        lag = np.abs(fft.fftfreq(padding * side)) * padding
        spectrum = fft.rfft2(kernel(np.hypot(lag[:, None], lag))).real
        if -spectrum[spectrum < 0].sum() < 1e-3 * spectrum.sum():
            field = fft.irfft2(np.sqrt(np.maximum(spectrum, 0)) * fft.rfft2(rng.standard_normal((len(lag), len(lag)))))
            row, column = np.divmod(rng.choice(side * side, n, replace=False), side)
            return (np.column_stack([row, column]) + 0.5) / side, field[row, column]
    raise ValueError(
        f"So long a range cannot be simulated at more than {_MOST_DENSE} sites. Raise phi, or lower n_samples."
    )


def make_spatial_regression(
    n_samples: int = 200,
    *,
    beta: ArrayLike = (1.0, 5.0),
    sigma_sq: float = 2.0,
    tau_sq: float = 1.0,
    phi: float = 6.0,
    correlation: str = "exponential",
    nu: float = 1.5,
    power: float = 1.0,
    return_effect: bool = False,
    random_state: Any = None,
) -> tuple[Array, ...]:
    """Simulate ``y = X beta + w(s) + noise`` at random sites in the unit square.

    The defaults are the first example of Finley, Banerjee and Gelfand's spBayes paper; ``n_samples=2000`` gives the
    second. Above 5,000 rows the sites are random nodes of a fine lattice, on which the field is drawn by FFT with a
    covariance that is right to about 0.1% of `sigma_sq`.

    Parameters
    ----------
    n_samples : int, default=200
    beta : array-like, default=(1, 5)
        The intercept, then a slope for each standard normal covariate.
    sigma_sq, tau_sq : float, default=2 and 1
        The variances of the spatial effect and of the noise.
    phi : float, default=6
        The correlation's decay.
    correlation : str, default="exponential"
        As for the estimators.
    nu, power : float, default=1.5 and 1
        Used by the "matern" and the "powered_exponential" correlation.
    return_effect : bool, default=False
        Also return w.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    X : ndarray of shape (n_samples, 1 + len(beta))
        Two coordinates, then the covariates.
    y : ndarray of shape (n_samples,)
    w : ndarray of shape (n_samples,), if `return_effect`

    Examples
    --------
    >>> X, y = make_spatial_regression(random_state=0)
    >>> X.shape, y.shape
    ((200, 3), (200,))
    """
    check_count("n_samples", n_samples, 1)
    check_option("correlation", correlation, list(CORRELATIONS))
    beta = np.atleast_1d(np.asarray(beta, dtype=float))
    if not (sigma_sq >= 0 and tau_sq >= 0 and phi > 0 and nu > 0 and 0 < power <= 2 and beta.size):
        raise ValueError(
            "Give variances of at least 0, a positive phi and nu, a power in (0, 2], and an intercept in beta."
        )
    (kernel,) = CORRELATIONS[correlation].kernels({"phi": np.array(phi), "nu": np.array(nu), "power": np.array(power)})
    rng = generator(random_state)
    sites, field = (_dense_field if n_samples <= _MOST_DENSE else _lattice_field)(n_samples, kernel, rng)
    covariates, w = rng.standard_normal((n_samples, len(beta) - 1)), np.sqrt(sigma_sq) * field
    y = beta[0] + covariates @ beta[1:] + w + np.sqrt(tau_sq) * rng.standard_normal(n_samples)
    X = np.hstack([sites, covariates])
    return (X, y, w) if return_effect else (X, y)
