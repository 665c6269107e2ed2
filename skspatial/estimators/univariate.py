"""The estimators for one Gaussian outcome."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import check_flag, warn
from ..covariance.sites import distinct
from ..models.defaults import correlation_priors, merge_priors
from ..models.design import Design
from ..models.parameters import is_fixed
from ..models.univariate import UnivariateModel
from ..priors import ExponentialSD
from .docs import public
from .gaussian import GaussianEstimator
from .rank import choose_knots, solver_for
from .table import read_outcome


class _UnivariateRegressor(GaussianEstimator):
    def _choose_rank(self) -> None:
        """Set `knots_`, if the model has knots."""

    def _coefficient_labels(self) -> list[str]:
        return ["intercept"] * self._state["intercept"] + self._labels("covariates")

    def _fit(self, X: Any, y: Any) -> None:
        n_rows = self._read_training(X).n_rows
        self._state |= {"y": read_outcome(y, n_rows), "modified": True}
        self._choose_rank()
        y, design = self._state["y"], Design(self._state["covariates"], self._state["intercept"])
        scale, exact = design.residual_scale(y)
        # With no residual the likelihood grows without bound as the variances shrink.
        variance = scale**2 if exact else ExponentialSD(scale)
        defaults = {"beta": design.default_prior(*design.level_and_spread(y)), "sigma_sq": variance, "tau_sq": variance}
        self.priors_ = merge_priors(
            defaults | correlation_priors(self._correlation, self._extent), copy.deepcopy(self.priors)
        )
        self._state["own_priors"] = list(self.priors or {})
        design.check(self._coefficient_labels(), self.priors_["beta"])
        if is_fixed(self.priors_["tau_sq"]) and not np.any(self.priors_["tau_sq"]):
            self._drop_repeats()
        if exact:
            cause = "constant" if np.ptp(y) == 0 else "exactly linear in the covariates"
            warn(
                f"y is {cause}, so nothing is left for a spatial effect or noise, and predictions are the trend. "
                "Check that y is the right column, and that it is not among the covariates."
            )
        self._fit_model()

    def _drop_repeats(self) -> None:
        """With no nugget, rows at one site must agree, and then all but one of them say nothing."""
        state = self._state
        if not state["modified"]:
            raise ValueError(
                "The plain predictive process needs a nugget, since its knots alone cannot pass through every value. "
                "Use modified=True, or do not fix 'tau_sq' at 0."
            )
        with_y = np.column_stack([self._sites, state["y"]])
        if clashes := len(distinct(with_y)[0]) - len(distinct(self._sites)[0]):
            raise ValueError(
                f"With 'tau_sq' fixed at 0 there is no nugget, but y has {clashes} value(s) that differ from another "
                "at the same site. Leave 'tau_sq' out of priors, or average the repeated rows."
            )
        first = np.unique(distinct(np.hstack([with_y, state["covariates"]]))[1], return_index=True)[1]
        state["likelihood_rows"] = np.sort(first)

    def _model(self) -> UnivariateModel:
        state = self._state
        rows = state.get("likelihood_rows", slice(None))
        design = Design(state["covariates"][rows], state["intercept"])
        solver = solver_for(getattr(self, "knots_", None), state["modified"], state["metric"])
        return UnivariateModel(
            self._sites[rows], design, state["y"][rows], self.priors_, self._correlation, self._extent, solver
        )

    def _summary_rows(self) -> Iterator[tuple[str, Array]]:
        posterior, correlation = self.posterior_, self._correlation
        yield from zip(self._coefficient_labels(), np.moveaxis(posterior["beta"], -1, 0), strict=True)
        yield from ((name, draws) for name, draws in posterior.items() if name != "beta")
        yield "effective_range", correlation.effective_range(posterior["phi"], correlation.smoothness_of(posterior))


@public
class BayesianSpatialRegressor(_UnivariateRegressor):
    """Bayesian regression with a spatial Gaussian process, at full rank.

    The model is ``y = X beta + w(s) + noise``. The spatial effect w has variance ``sigma_sq`` and a correlation that
    decays at the rate ``phi``. The noise has variance ``tau_sq``, the nugget. Time grows with the cube of the number
    of sites, which is limited to 15,000: for more than a few thousand, see `PredictiveProcessRegressor`.

    Parameters
    ----------
    %(model)s
    %(sampling)s

    Attributes
    ----------
    posterior_ : dict
        Draws shaped (chain, draw, ...) of ``beta`` (the intercept first), ``sigma_sq``, ``tau_sq``, ``phi``, and
        ``nu`` or ``power`` if the correlation has one. ``beta_samples_``, ``phi_samples_`` and so on are the same
        draws with the chains merged.
    %(attributes)s

    Examples
    --------
    >>> from skspatial import BayesianSpatialRegressor
    >>> from skspatial.datasets import make_spatial_regression
    >>> X, y = make_spatial_regression(random_state=0)
    >>> model = BayesianSpatialRegressor(random_state=0).fit(X, y)
    >>> model.coef_.round()
    array([5.])
    >>> mean, std = model.predict(X[:3], return_std=True)
    """

    def __init__(
        self,
        *,
        coords: Any = None,
        covariates: Any = None,
        fit_intercept: bool = True,
        correlation: str = "exponential",
        metric: str = "euclidean",
        priors: Any = None,
        sampler: str = "auto",
        n_chains: int = 4,
        n_draws: int = 1000,
        n_warmup: int | None = None,
        thin: int = 1,
        initial: Any = None,
        proposal_scale: Any = None,
        n_jobs: int | None = None,
        blas_threads: int | str = "auto",
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())


@public
class PredictiveProcessRegressor(_UnivariateRegressor):
    """Bayesian spatial regression on knots, whose time and memory are linear in the rows.

    The model is that of `BayesianSpatialRegressor`, with the spatial effect replaced by its expectation given its
    values at the knots. Detail finer than the spacing of the knots is smoothed away.

    Parameters
    ----------
    n_knots : int, default=100
        With no more sites than this, the sites are the knots. A grid may have a few knots fewer.
    %(knots)s
    %(model)s
    %(sampling)s

    Attributes
    ----------
    knots_ : ndarray of shape (n_knots, n_coords)
        The knots, in the units of the coordinates.
    posterior_ : dict
        As for `BayesianSpatialRegressor`.
    %(attributes)s

    Examples
    --------
    >>> from skspatial import PredictiveProcessRegressor
    >>> from skspatial.datasets import make_spatial_regression
    >>> X, y = make_spatial_regression(1000, random_state=0)
    >>> model = PredictiveProcessRegressor(n_knots=25, random_state=0).fit(X, y)
    >>> model.sample_spatial_effect(model.knots_, n_samples=10).shape
    (25, 10)
    """

    n_knots: int
    knots: Any
    modified: bool

    def __init__(
        self,
        n_knots: int = 100,
        *,
        knots: Any = "kmeans",
        modified: bool = True,
        coords: Any = None,
        covariates: Any = None,
        fit_intercept: bool = True,
        correlation: str = "exponential",
        metric: str = "euclidean",
        priors: Any = None,
        sampler: str = "auto",
        n_chains: int = 4,
        n_draws: int = 1000,
        n_warmup: int | None = None,
        thin: int = 1,
        initial: Any = None,
        proposal_scale: Any = None,
        n_jobs: int | None = None,
        blas_threads: int | str = "auto",
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())

    def _choose_rank(self) -> None:
        check_flag("modified", self.modified)
        self._state["modified"] = bool(self.modified)
        self.knots_ = choose_knots(
            self.knots, self.n_knots, self._state["coordinates"], self._labels("coords"), self.metric, self._extent
        )
