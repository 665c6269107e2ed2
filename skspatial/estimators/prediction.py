"""From a model to fitted attributes and predictions, for every estimator."""

import copy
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
from ..models.defaults import correlation_priors, merge_priors
from ..models.parameters import Values, is_fixed, zeros
from ..models.predictive import NormalMixture
from ..models.quadrature import Representatives
from .base import SpatialEstimator, check_level
from .noiseless import informative_values
from .table import read_outcome

# Predictive components times rows that are held at once. Each chunk repeats the factorisations, so chunks are large.
_CHUNK_ELEMENTS = 1 << 22

#: Turns the predictive distribution of some rows, and the user's value for each, into results.
Reduction = Callable[[NormalMixture, Array], tuple[Array, ...]]


def _predict_chunk(
    model: Any,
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
    return (mixture.exceedance(threshold.ravel()),)


def _log_density(mixture: NormalMixture, y: Array) -> tuple[Array, ...]:
    return (np.where(np.isnan(y.ravel()), 0, mixture.log_density(np.nan_to_num(y.ravel()))),)


class PredictiveEstimator(SpatialEstimator):
    """Results have one value per row, or for a multivariate model one per row and outcome."""

    @abstractmethod
    def _model(self) -> Any:
        """Rebuild the model from the fitted state."""

    @property
    def _outcome_shape(self) -> tuple[int, ...]:
        return self._state["y"].shape[1:]

    @property
    def _effect_shape(self) -> tuple[int, ...]:
        return self._outcome_shape

    @property
    def _y(self) -> Array:
        """The training y (rows, m)."""
        return self._state["y"].reshape(len(self._state["y"]), -1)

    def _outcome_labels(self) -> list[str]:
        return ["y"]

    def _outcome_phrases(self) -> list[str]:
        """How a message names each outcome."""
        return ["y"]

    def _read_new_outcomes(self, y: Any, n_rows: int) -> Array:
        return read_outcome(y, n_rows)

    def _check_new_outcomes(self, y: Array, covariates: Array) -> None:
        """Raise if the model cannot give these values on these rows."""

    def _choose_priors(self, defaults: dict[str, Any]) -> None:
        """Set `priors_` from the defaults for beta and the variances, those for the correlation, and the user's."""
        defaults = defaults | correlation_priors(self._correlation, self._extent)
        self.priors_ = merge_priors(defaults, copy.deepcopy(self.priors))

    def _drop_repeats(self, nugget: str, loadings: Array | None = None, among: Any = True) -> None:
        """Mark the values that count, if the nugget of any outcome `among` them is fixed at zero."""
        if (noiseless := zeros(self.priors_[nugget], self._y.shape[1]) & among).any():
            self._state["informative"] = informative_values(self._state, self._sites, nugget, loadings, noiseless)

    @property
    def _informative_y(self) -> Array:
        """The training y (rows, m), with NaN for repeats that say nothing."""
        return np.where(self._state.get("informative", True), self._state["y"], np.nan).reshape(self._y.shape)

    def _remember(self, model: Any, values: Values) -> None:
        """Keep in `_state` whatever else needs the model's own form of the draws."""

    def _choose_representatives(
        self, model: Any, values: Values, report: dict[str, Any], rng: np.random.Generator
    ) -> Representatives:
        return model.choose_representatives(values, self._resources, rng)

    def _fit_model(self) -> None:
        """Sample the model that `_state` and `priors_` describe, and set the other fitted attributes."""
        model, rng = self._model(), generator(self.random_state)
        values, report = self._sample(model, rng)
        chosen = self._choose_representatives(model, values, report, rng)
        self._state["representatives"] = vars(chosen)
        self._keep(model.report(values), report | {"jitter": model.jitter(values)}, model.space)
        self._remember(model, values)
        self._check_priors(values, model.space)
        self.diagnostics_["n_representatives"] = len(chosen.weights)
        beta, start = self.beta_samples_.mean(axis=0), int(self._state["intercept"])
        self.coef_, self.intercept_ = beta[..., start:], beta[..., :start].sum(axis=-1)

    def _representatives(self) -> Representatives:
        return Representatives(**self._state["representatives"])

    def _reduce(
        self,
        new: tuple[Array, Array],
        reduce: Reduction,
        noise: bool,
        given: Array | None = None,
        query: str = "outcomes",
    ) -> tuple[Array, ...]:
        """Reduce the predictive distribution at new sites and covariates, chunk by chunk, to flat arrays.

        `query` names the model's method that says what is predicted at each site.
        """
        check_flag("include_noise", noise)
        (sites, covariates), resources, results = new, self._resources, []
        given = sites[:, :0] if given is None else given
        with limit_threads(1), resources.bar("Predicting", "rows", len(sites)) as bar:
            model, chosen = self._model(), self._representatives()
            expand = getattr(model, query)
            each = len(expand(sites[:1], covariates[:1])[0])
            held = each * (len(chosen.weights) * model.most_scales + 2 * model.design.width)
            parts = list(pieces(len(sites), _CHUNK_ELEMENTS // held))
            chunks = ((*expand(sites[part], covariates[part]), given[part]) for part in parts)
            work = partial(_predict_chunk, model, chosen, reduce, noise, reduce is not mean_only)
            for part, result in zip(parts, resources.map(work, chunks, len(parts), model.order), strict=True):
                results.append(result)
                bar.update(part.stop - part.start)
        return tuple(map(np.concatenate, zip(*results, strict=True)))

    def _moments(
        self, new: tuple[Array, Array], query: str, shape: tuple[int, ...], return_std: bool, noise: bool
    ) -> Any:
        flat = self._reduce(new, mean_and_std if return_std else mean_only, noise, query=query)
        results = tuple(values.reshape(-1, *shape) for values in flat)
        return results if return_std else results[0]

    def _draw(self, new: tuple[Array, Array], query: str, noise: bool, n_samples: int, random_state: Any) -> Array:
        check_count("n_samples", n_samples, 1)
        check_flag("include_noise", noise)
        with limit_threads(1):
            model = self._model()
            with self._resources.threads(model.order):
                rows, design = getattr(model, query)(*new)
                return model.draw(self._representatives(), rows, design, noise, n_samples, generator(random_state))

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
        return lower.reshape(-1, *self._outcome_shape), upper.reshape(-1, *self._outcome_shape)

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
        return self._reduce(new, _exceedance, include_noise, np.broadcast_to(values, shape))[0].reshape(shape)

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
        values = self._read_new_outcomes(y, len(new[0]))
        self._check_new_outcomes(values, new[1])
        return self._reduce(new, _log_density, True, values)[0]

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
        draws = self._draw(self._read_new(X), "outcomes", include_noise, n_samples, random_state)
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
        draws = self._draw((sites, sites[:, :0]), "effects", False, n_samples, random_state)
        return draws.reshape(-1, *self._effect_shape, n_samples)


class SpatialRegressor(RegressorMixin, PredictiveEstimator):
    """An estimator whose outcomes are numbers."""

    def predict(self, X: Any, return_std: bool = False, include_noise: bool = True) -> Any:
        """The posterior predictive mean. It is deterministic, and a row's result does not depend on the other rows.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        return_std : bool, default=False
            Also return the predictive standard deviation.
        include_noise : bool, default=True
            True describes a new measurement. False describes its mean, which the trend and the spatial effect give.

        Returns
        -------
        mean : ndarray of shape (n_rows,) or (n_rows, n_outcomes)
        std : ndarray of the same shape, if `return_std`
        """
        return self._moments(self._read_new(X), "outcomes", self._outcome_shape, return_std, include_noise)
