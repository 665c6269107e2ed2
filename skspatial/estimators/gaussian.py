"""What the estimators with Gaussian outcomes share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import warn
from ..covariance.sites import distinct
from ..models.design import Design
from ..priors import ExponentialSD
from .prediction import SpatialRegressor


def warn_of_no_residual(label: str, y: Array) -> None:
    cause = "constant" if np.ptp(y) == 0 else "exactly linear in the covariates"
    warn(
        f"{label} is {cause}, so nothing is left for a spatial effect or noise, and predictions are the trend. "
        "Check that it is the right column, and that it is not among the covariates."
    )


class GaussianEstimator(SpatialRegressor):
    """Default priors for one outcome, and fitting with no nugget."""

    def _choose_priors_for_one(self, spatial: Callable[[float, Any], dict[str, Any]]) -> None:
        """Set `priors_` for one outcome, and check its trend.

        `spatial` gives the spatial effect's defaults from the residuals' scale and the default for their variance.
        """
        y, design = self._state["y"], Design(self._state["covariates"], self._state["intercept"])
        scale, exact = design.residual_scale(y)
        # With no residual the likelihood grows without bound as the variances shrink.
        variance = scale**2 if exact else ExponentialSD(scale)
        beta = design.default_prior(*design.level_and_spread(y))
        self._choose_priors({"beta": beta, **spatial(scale, variance), "tau_sq": variance})
        design.check(self._coefficient_labels(), self.priors_["beta"])
        if exact:
            warn_of_no_residual("y", y)

    def _drop_repeats(self, nugget: str, loadings: Array | None = None) -> None:
        """With no nugget, values of an outcome at one site must agree, and then all but one of them say nothing.

        That holds only between rows whose `loadings` are equal too, if there are any.
        """
        state = self._state
        if not state["modified"]:
            raise ValueError(
                "The plain predictive process needs a nugget, since its knots alone cannot pass through every value. "
                f"Use modified=True, or do not fix {nugget!r} at 0."
            )
        y = self._y
        (row, outcome), informative = np.nonzero(~np.isnan(y)), np.zeros(y.shape, dtype=bool)
        place = np.column_stack([self._sites[row], outcome, *([] if loadings is None else [loadings[row]])])
        with_y = np.column_stack([place, y[row, outcome]])
        if clashes := len(distinct(with_y)[0]) - len(distinct(place)[0]):
            raise ValueError(
                f"With {nugget!r} fixed at 0 there is no nugget, but y has {clashes} value(s) that differ from another "
                f"at the same site. Leave {nugget!r} out of priors, or average the repeated rows."
            )
        first = np.unique(distinct(np.hstack([with_y, state["covariates"][row]]))[1], return_index=True)[1]
        informative[row[first], outcome[first]] = True
        state["informative"] = informative.reshape(state["y"].shape)
