"""The estimator for several Gaussian outcomes."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._messages import listing
from .._threads import limit_threads
from ..models.design import OutcomeDesigns
from ..models.multivariate import MultivariateModel
from ..models.parameters import is_listed, vanishes
from ..models.predictive import NormalMixture
from ..priors import CorrelatedSD
from .coregional import CoregionalEstimator, matrix_rows
from .docs import public
from .gaussian import warn_of_no_residual
from .table import Table, read_outcomes


def _joint_log_density(units: Array, mixture: NormalMixture, y: Array) -> tuple[Array, ...]:
    return (mixture.joint_log_density(y / units) - ~np.isnan(y) @ np.log(units),)


def _is_nested(covariates: Any) -> bool:
    return isinstance(covariates, list | tuple) and len(covariates) > 0 and all(np.ndim(one) == 1 for one in covariates)


@public
class MultivariateSpatialRegressor(CoregionalEstimator):
    """Bayesian spatial regression for several outcomes, any of which may be unmeasured on any row.

    Outcome a is ``y_a = X beta_a + w_a(s) + noise_a``. The spatial effects mix independent latent fields, each with
    its own decay ``phi``, through the Cholesky factor of their covariance ``K`` (the linear model of
    coregionalisation). The noise on one row has the covariance ``Psi``. y has a column for each outcome, with NaN
    where it was not measured. `covariates` may also be one list for each outcome.

    Parameters
    ----------
    %(optional_knots)s
    %(knots)s
    %(model)s
    %(sampling)s

    Attributes
    ----------
    posterior_ : dict
        Draws shaped (chain, draw, ...) of ``beta`` (m, p; the intercept first, and zero where an outcome leaves a
        covariate out), ``K`` (m, m), ``Psi`` (m, m), ``phi`` (m), and ``nu`` or ``power`` (m) if the correlation has
        one. ``K_samples_`` and so on are the same draws with the chains merged.
    knots_ : ndarray of shape (n_knots, n_coords)
        Only on knots.
    %(attributes)s

    Examples
    --------
    >>> from skspatial import MultivariateSpatialRegressor
    >>> from skspatial.datasets import make_multivariate_regression
    >>> X, y = make_multivariate_regression(60, random_state=0)
    >>> y[:30, 1] = float("nan")
    >>> model = MultivariateSpatialRegressor(random_state=0).fit(X, y)
    >>> filled, std = model.impute(return_std=True)
    >>> filled.shape, model.coef_.shape
    ((60, 2), (2, 1))
    """

    def __init__(
        self,
        *,
        n_knots: int | None = None,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _covariate_positions(self, table: Table) -> list[int]:
        if not _is_nested(self.covariates):
            return super()._covariate_positions(table)
        return list(dict.fromkeys(j for own in self.covariates for j in table.positions(own, "covariates")))

    @property
    def _y(self) -> Array:
        return self._state["y"].reshape(len(self._state["y"]), -1)

    def _fit(self, X: Any, y: Any) -> None:
        table, state = self._read_training(X), self._state
        state["y"], state["outcome_names"] = read_outcomes(y, table.n_rows)
        labels, used = self._outcome_labels(), state["columns"]["covariates"]
        if empty := [label for label, column in zip(labels, self._y.T, strict=True) if np.isnan(column).all()]:
            raise ValueError(
                f"y has no values for the outcome {listing(empty)}: it is NaN on every row. Drop that column."
            )
        state["own_covariates"] = [list(range(len(used)))] * len(labels)
        if _is_nested(self.covariates):
            if len(self.covariates) != len(labels):
                raise ValueError(f"covariates has {len(self.covariates)} lists, but y has {len(labels)} outcomes.")
            state["own_covariates"] = [
                sorted(map(used.index, table.positions(own, "covariates"))) for own in self.covariates
            ]
        self._choose_rank()

        design = self._design()
        each = list(zip(design.designs, design.values, strict=True))
        scales, exact = zip(*(one.residual_scale(values) for one, values in each), strict=True)
        beta = [one.default_prior(*one.level_and_spread(values)) for one, values in each]
        self._choose_priors({"beta": beta, "K": CorrelatedSD(scales), "Psi": CorrelatedSD(scales)})
        names, prior = self._coefficient_labels(), self.priors_["beta"]
        for a, (one, values) in enumerate(each):
            own = prior[a] if is_listed("beta", prior, design.shape) else prior
            one.check([names[j] for j in design.positions[a]], own, f" for the outcome {labels[a]!r}")
            if exact[a]:
                warn_of_no_residual(f"The outcome {labels[a]!r} of y", values)
        if vanishes(self.priors_["Psi"]):
            self._drop_repeats("Psi")
        self._fit_model()

    def _outcome_labels(self) -> list[str]:
        return self._state["outcome_names"] or [f"y{a}" for a in range(self._y.shape[1])]

    def _design(self) -> OutcomeDesigns:
        state = self._state
        y = np.where(state.get("informative", True), state["y"], np.nan).reshape(self._y.shape)
        return OutcomeDesigns(state["covariates"], y, state["own_covariates"], state["intercept"])

    def _model(self) -> MultivariateModel:
        return MultivariateModel(
            self._sites, self._design(), self.priors_, self._correlation, self._extent, self._make_solver
        )

    def _summary_rows(self) -> Iterator[tuple[str, Array]]:
        labels, names = self._outcome_labels(), self._coefficient_labels()
        for a, j in zip(*self._design().cells, strict=True):
            yield f"{names[j]}[{labels[a]}]", self.posterior_["beta"][..., a, j]
        yield from self._field_rows(labels)
        yield from matrix_rows("Psi", "noise_correlation", self.posterior_["Psi"], labels)

    def _read_new_outcomes(self, y: Any, n_rows: int) -> Array:
        values, names = read_outcomes(y, n_rows)
        values, labels = values.reshape(n_rows, -1), self._outcome_labels()
        if values.shape[1] != len(labels):
            raise ValueError(f"y has {values.shape[1]} column(s), but the outcomes are {listing(labels)}.")
        if names and self._state["outcome_names"] and len(labels) > 1:
            return values[:, Table(y, "y").positions(labels, "the fitted y")]
        return values

    def impute(self, return_std: bool = False) -> Any:
        """The training y with each NaN replaced by its posterior mean.

        An unmeasured value borrows from every measurement through ``K``, and from the other outcomes on its own row
        through ``Psi`` as well. `predict` cannot do the second, because it describes a new row.

        Parameters
        ----------
        return_std : bool, default=False
            Also return the standard deviations, which are zero for measured values.

        Returns
        -------
        filled : ndarray of the shape of y
        std : ndarray of the same shape, if `return_std`
        """
        check_is_fitted(self)
        filled, gaps = np.array(self._state["y"]), np.isnan(self._state["y"])
        std = np.zeros_like(filled)
        if gaps.any():
            with limit_threads(1):
                model = self._model()
                with self._resources.threads(model.order):
                    filled[gaps], std[gaps] = model.impute(self._representatives(), self._state["covariates"], self._y)
        return (filled, std) if return_std else filled

    def log_predictive_density(self, X: Any, y: Any) -> Array:
        """The joint log density of the outcomes measured on each new row; zero for a row with none.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        y : data frame or array-like of shape (n_rows, n_outcomes)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        new = self._read_new(X)
        reduce = partial(_joint_log_density, self._model().comparable_units)
        return self._reduce(new, reduce, True, self._read_new_outcomes(y, len(new[0])), "pairs")[0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean over outcomes of R2, each on the rows where it was measured.

        An outcome with fewer than two values in y is left out.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
        y : data frame or array-like of shape (n_rows, n_outcomes)
        sample_weight : array-like of shape (n_rows,), default=None

        Returns
        -------
        float
        """
        predicted = self.predict(X)
        y = self._read_new_outcomes(y, len(predicted))
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(y[rows, a], predicted.reshape(y.shape)[rows, a], sample_weight=weights[rows])
            for a, rows in enumerate(~np.isnan(y.T))
            if rows.sum() > 1
        ]
        if not scores:
            raise ValueError("No outcome in y has two measured values, so R2 is undefined. Score on more rows.")
        return float(np.mean(scores))
