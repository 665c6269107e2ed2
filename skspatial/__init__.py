"""Bayesian geostatistics as scikit-learn estimators.

The public interface is what this module, `skspatial.priors` and `skspatial.datasets` list in ``__all__``.
"""

from . import datasets, priors
from .estimators.dynamic import DynamicSpatialRegressor
from .estimators.glm import MultivariateSpatialGLMRegressor, SpatialGLMClassifier, SpatialGLMRegressor
from .estimators.multivariate import MultivariateSpatialRegressor
from .estimators.univariate import BayesianSpatialRegressor, NearestNeighborGPRegressor, PredictiveProcessRegressor
from .estimators.varying import VaryingCoefficientRegressor

__version__ = "0.1.0"
__all__ = [
    "BayesianSpatialRegressor",
    "DynamicSpatialRegressor",
    "MultivariateSpatialGLMRegressor",
    "MultivariateSpatialRegressor",
    "NearestNeighborGPRegressor",
    "PredictiveProcessRegressor",
    "SpatialGLMClassifier",
    "SpatialGLMRegressor",
    "VaryingCoefficientRegressor",
    "datasets",
    "priors",
]
