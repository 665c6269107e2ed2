"""Simulated data, and real data that is downloaded once and cached."""

from ._fetch import fetch_bartlett_forest
from ._simulate import make_multivariate_regression, make_spatial_regression

__all__ = ["fetch_bartlett_forest", "make_multivariate_regression", "make_spatial_regression"]
