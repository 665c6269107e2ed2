from functools import partial

import pandas as pd
import pytest

from skspatial import BayesianSpatialRegressor, PredictiveProcessRegressor
from skspatial.datasets import make_spatial_regression

MAKERS = {"full": BayesianSpatialRegressor, "knots": partial(PredictiveProcessRegressor, n_knots=16)}


@pytest.fixture(params=MAKERS, scope="session")
def make(request):
    """Each estimator's constructor, seeded."""
    return partial(MAKERS[request.param], random_state=0)


@pytest.fixture
def data():
    return make_spatial_regression(60, random_state=0)


@pytest.fixture
def frame(data):
    return pd.DataFrame(data[0], columns=["east", "north", "rain"]), pd.Series(data[1], name="crop")


@pytest.fixture(scope="session")
def fitted(make):
    """A fit to `data`, which tests must leave as it is."""
    return make().fit(*make_spatial_regression(60, random_state=0))
