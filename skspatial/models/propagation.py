"""Pseudo-data by expectation propagation. They only steer the sampler, so their errors cost time and not accuracy."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Array
from .families import Likelihood
from .latent import PseudoData, Whitening
from .quadrature import normal_rule

_NODES, _WEIGHTS = normal_rule(21, 0.5)
_DAMPING = 0.8
#: A guide is fitted this many posterior standard deviations from the mode, and levels off half as far again.
REACH = 2.0


def expand(likelihood: Likelihood, f: Array, shapes: Array) -> PseudoData:
    """The likelihood's Taylor expansion about f."""
    return PseudoData(f, likelihood.apply("slope", f, shapes), likelihood.apply("curvature", f, shapes) + 1e-300)


def propagate(whitening: Whitening, likelihood: Likelihood, shapes: Array) -> tuple[float, PseudoData, float]:
    """Move every pseudo-datum towards the one that gives its f the mean and variance that its true likelihood would.

    Returns the log marginal likelihood that the old ones imply, the new ones, and the size of the move.
    """
    (mean, variables), old = whitening.forward(np.zeros(whitening.size)), whitening.pseudo
    variance, slope = whitening.variances() + 1e-300, old.slope_at(mean)
    sd = np.sqrt(variance)
    step = _NODES[:, None] * sd
    terms = likelihood.apply("kernel", mean + step, shapes) - step * (slope - old.precision * step / 2)
    terms += np.log(_WEIGHTS)[:, None]
    total = special.logsumexp(terms, axis=0)
    weights = np.exp(terms - total)
    shift = _NODES @ weights
    ratio = np.clip(_NODES**2 @ weights - shift**2, 0.1, 10)
    precision = np.maximum(old.precision + _DAMPING * (1 / ratio - 1) / variance, old.precision / 10)
    new = PseudoData(mean, slope + _DAMPING * shift / np.maximum(ratio, 0.5) / sd, precision)
    evidence = whitening.log_prior(variables) + float(total.sum()) + likelihood.constant(shapes)
    return evidence, new, float(np.sum(shift**2 + np.log(ratio) ** 2 / 2))


@dataclass(frozen=True)
class Guide:
    """Pseudo-data as a function of the parameters u: linear on each side of the `mode` along each whitened axis."""

    mode: Array
    whitener: Array
    #: The centres, slopes and log precisions (3 n,) at the mode, and their changes (2 d, 3 n) along each half axis.
    level: Array
    changes: Array

    @classmethod
    def fit(cls, mode: Array, root: Array, found: list[PseudoData]) -> "Guide":
        """From the pseudo-data at the mode, then `REACH` along each column of `root`, and then against each."""
        level, *others = (np.concatenate([one.centre, one.slope, np.log(one.precision)]) for one in found)
        return cls(mode, np.linalg.inv(root) / REACH, level, np.reshape(others, (-1, len(level))) - level)

    def __call__(self, u: Array) -> PseudoData:
        x = self.whitener @ (u - self.mode)
        x *= 1.5 / max(1.5, np.sqrt(x @ x / max(len(x) / 2, 1)))
        centre, slope, log_precision = (self.level + np.maximum(np.append(x, -x), 0) @ self.changes).reshape(3, -1)
        return PseudoData(centre, slope, np.exp(log_precision))
