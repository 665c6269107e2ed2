"""Bayesian geostatistics as scikit-learn estimators.

The public interface is what this module, `skspatial.priors` and `skspatial.datasets` list in ``__all__``.
"""

from . import datasets, priors
from .estimators.univariate import BayesianSpatialRegressor, PredictiveProcessRegressor

__version__ = "0.1.0"
__all__ = ["BayesianSpatialRegressor", "PredictiveProcessRegressor", "datasets", "priors"]
