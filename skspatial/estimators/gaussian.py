"""Prediction, for every estimator with Gaussian outcomes."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from .._arrays import Array, pieces
from .._messages import check_count, check_flag
from .._parallel import generator
from .._threads import limit_threads
from ..covariance.solver import Rows
from ..models.gaussian import GaussianModel, Representatives
from ..models.parameters import is_fixed
from ..models.predictive import NormalMixture
from .base import SpatialEstimator, check_level
from .table import read_outcome

# Predictive components times rows that are held at once. Each chunk repeats the factorisations, so chunks are large.
_CHUNK_ELEMENTS = 1 << 22

#: Turns the predictive distribution of some rows, and the user's value for each, into results.
Reduction = Callable[[NormalMixture, Array], tuple[Array, ...]]
#: Turns sites and covariates into the rows of the field and of the design matrix, one for each predicted value.
Expansion = Callable[[GaussianModel, Array, Array], tuple[Rows, Array]]


def _predict_chunk(
    model: GaussianModel,
    chosen: Representatives,
    reduce: Reduction,
    noise: bool,
    variance: bool,
    chunk: tuple[Rows, Array, Array],
) -> tuple[Array, ...]:
    rows, design, given = chunk
    return reduce(model.predict(chosen, rows, design, noise, variance), given)


def mean_only(mixture: NormalMixture, _: Array) -> tuple[Array, ...]:
    return (mixture.mean,)


def mean_and_std(mixture: NormalMixture, _: Array) -> tuple[Array, ...]:
    return mixture.mean, mixture.std


def _interval(level: float, mixture: NormalMixture, _: Array) -> tuple[Array, ...]:
    return mixture.interval(level)


def _exceedance(mixture: NormalMixture, threshold: Array) -> tuple[Array, ...]:
    return (mixture.exceedance(threshold),)


def _log_density(mixture: NormalMixture, y: Array) -> tuple[Array, ...]:
    return (mixture.log_density(y),)


class GaussianEstimator(RegressorMixin, SpatialEstimator):
    """Results have one value per row, or for a multivariate model one per row and outcome."""

    @abstractmethod
    def _model(self) -> GaussianModel:
        """Rebuild the model from the fitted state."""

    def _outcome_rows(self, model: Any, sites: Array, covariates: Array) -> tuple[Rows, Array]:
        return Rows(sites, np.ones((len(sites), 1))), model.design.standardise(covariates)

    def _effect_rows(self, model: GaussianModel, sites: Array, covariates: Array) -> tuple[Rows, Array]:
        """Rows that pick out each element of w at each site, with no trend."""
        q = model.solver.rows.loadings.shape[1]
        rows = Rows(np.repeat(sites, q, axis=0), np.tile(np.eye(q), (len(sites), 1)))
        return rows, np.broadcast_to(0.0, (len(rows), model.design.width))

    @property
    def _outcome_shape(self) -> tuple[int, ...]:
        return self._state["y"].shape[1:]

    @property
    def _effect_shape(self) -> tuple[int, ...]:
        return self._outcome_shape

    def _read_outcomes(self, y: Any, n_rows: int) -> Array:
        return read_outcome(y, n_rows)

    def _fit_model(self) -> None:
        """Sample the model that `_state` and `priors_` describe, and set the other fitted attributes."""
        model = self._model()
        values, report = self._sample(model)
        self._keep(values, report | {"jitter": model.jitter(values)}, model.space)
        numbers, weights = model.choose_representatives(values)
        self._state["representatives"] = {"numbers": numbers, "weights": weights}
        self.diagnostics_["n_representatives"] = len(numbers)
        beta, start = self.beta_samples_.mean(axis=0), int(self._state["intercept"])
        self.coef_, self.intercept_ = beta[..., start:], beta[..., :start].sum(axis=-1)

    def _representatives(self) -> Representatives:
        kept = self._state["representatives"]
        values = {name: getattr(self, f"{name}_samples_")[kept["numbers"]] for name in self.posterior_}
        return Representatives(values, kept["weights"])

    def _reduce(
        self,
        new: tuple[Array, Array],
        reduce: Reduction,
        noise: bool,
        given: Array | float = 0.0,
        expand: Expansion | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> tuple[Array, ...]:
        """Reduce the predictive distribution at new sites and covariates, chunk by chunk, to arrays (rows, *shape)."""
        check_flag("include_noise", noise)
        (sites, covariates), resources = new, self._resources
        expand, shape = expand or self._outcome_rows, self._outcome_shape if shape is None else shape
        given, results = np.broadcast_to(given, (len(sites), *shape)), []
        with limit_threads(1), resources.bar("Predicting", "rows", len(sites)) as bar:
            model, chosen = self._model(), self._representatives()
            held = (len(chosen.weights) * model.most_scales + 2 * model.design.width) * int(np.prod(shape))
            parts = list(pieces(len(sites), _CHUNK_ELEMENTS // held))
            chunks = ((*expand(model, sites[part], covariates[part]), given[part].ravel()) for part in parts)
            work = partial(_predict_chunk, model, chosen, reduce, noise, reduce is not mean_only)
            for part, result in zip(parts, resources.map(work, chunks, len(parts), model.order), strict=True):
                results.append(result)
                bar.update(part.stop - part.start)
        return tuple(np.concatenate(each).reshape(len(sites), *shape) for each in zip(*results, strict=True))

    def _draw(
        self, new: tuple[Array, Array], expand: Expansion, noise: bool, n_samples: int, random_state: Any
    ) -> Array:
        check_count("n_samples", n_samples, 1)
        check_flag("include_noise", noise)
        with limit_threads(1):
            model = self._model()
            with self._resources.threads(model.order):
                rows, design = expand(model, *new)
                return model.draw(self._representatives(), rows, design, noise, n_samples, generator(random_state))

    def predict(self, X: Any, return_std: bool = False, include_noise: bool = True) -> Any:
        """The posterior predictive mean. It is deterministic, and a row's result does not depend on the other rows.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        return_std : bool, default=False
            Also return the predictive standard deviation.
        include_noise : bool, default=True
            True describes a new measurement. False describes the surface beneath it, trend plus spatial effect.

        Returns
        -------
        mean : ndarray of shape (n_rows,) or (n_rows, n_outcomes)
        std : ndarray of the same shape, if `return_std`
        """
        result = self._reduce(self._read_new(X), mean_and_std if return_std else mean_only, include_noise)
        return result if return_std else result[0]

    def predict_interval(self, X: Any, level: float = 0.95, include_noise: bool = True) -> tuple[Array, Array]:
        """The central interval of the predictive distribution.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        level : float, default=0.95
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        lower, upper : ndarrays of shape (n_rows,) or (n_rows, n_outcomes)
        """
        check_level(level)
        lower, upper = self._reduce(self._read_new(X), partial(_interval, level), include_noise)
        return lower, upper

    def predict_exceedance(self, X: Any, threshold: Any, include_noise: bool = True) -> Array:
        """The predictive probability that y exceeds a threshold.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        threshold : float, or array-like that broadcasts to the result
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_outcomes)
        """
        new = self._read_new(X)
        shape, values = (len(new[0]), *self._outcome_shape), np.asarray(threshold)
        fits = values.ndim <= len(shape) and all(
            a in (1, b) for a, b in zip(values.shape[::-1], shape[::-1], strict=False)
        )
        if not (fits and is_fixed(values)) or np.isnan(values).any():
            raise ValueError(f"threshold must be a number, or numbers that broadcast to {shape}, with no NaN.")
        return self._reduce(new, _exceedance, include_noise, values)[0]

    def log_predictive_density(self, X: Any, y: Any) -> Array:
        """The log density of each new measurement under the posterior predictive distribution.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        y : array-like of shape (n_rows,)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        new = self._read_new(X)
        return self._reduce(new, _log_density, True, self._read_outcomes(y, len(new[0])))[0]

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = None, include_noise: bool = True) -> Array:
        """Joint draws from the predictive distribution, as a total or a mean over an area needs.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
            A full-rank model takes at most 15,000 distinct rows. A model on knots has no limit.
        n_samples : int, default=1
        random_state : int, RandomState or Generator, default=None
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        ndarray of shape (n_rows, n_samples) or (n_rows, n_outcomes, n_samples)
        """
        draws = self._draw(self._read_new(X), self._outcome_rows, include_noise, n_samples, random_state)
        return draws.reshape(-1, *self._outcome_shape, n_samples)

    def sample_spatial_effect(self, X: Any = None, n_samples: int = 1, random_state: Any = None) -> Array:
        """Joint posterior draws of the spatial effect w.

        Parameters
        ----------
        X : data frame or array-like, default=None
            Rows as for `predict`, or the coordinates alone, such as ``knots_``. None means the training rows.
        n_samples : int, default=1
        random_state : int, RandomState or Generator, default=None

        Returns
        -------
        ndarray of shape (n_rows, n_samples), or (n_rows, n_effects, n_samples) where w is a vector
        """
        sites = self._read_sites(X)
        draws = self._draw((sites, sites[:, :0]), self._effect_rows, False, n_samples, random_state)
        return draws.reshape(-1, *self._effect_shape, n_samples)
