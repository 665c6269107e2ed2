"""
Choosing the number of knots in a Pipeline
==========================================

Prepare the covariates, and let the coordinates through untouched: scaling them would distort distances. A
ColumnTransformer reorders columns, so keep their names and give the coordinates by name.
"""

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from skspatial import PredictiveProcessRegressor
from skspatial.datasets import make_spatial_regression

values, y = make_spatial_regression(1500, beta=(1, 1), random_state=0)
X = pd.DataFrame(values, columns=["east", "north", "rain"])
X["soil"] = np.random.default_rng(0).choice(["clay", "loam", "sand"], len(X))
y = y + 2 * (X["soil"] == "loam")

encode = make_column_transformer(
    (OneHotEncoder(drop="first", sparse_output=False), ["soil"]),
    remainder="passthrough",
    verbose_feature_names_out=False,
)
model = PredictiveProcessRegressor(coords=("east", "north"), random_state=0)
pipeline = Pipeline([("encode", encode), ("model", model)]).set_output(transform="pandas")

search = GridSearchCV(pipeline, {"model__n_knots": [10, 30, 100]}, scoring="neg_root_mean_squared_error", n_jobs=2)
search.fit(X, y)
for n_knots, score in zip(
    search.cv_results_["param_model__n_knots"], search.cv_results_["mean_test_score"], strict=True
):
    print(f"{n_knots:4} knots: cross-validated RMSE {-score:.3f}")
print(search.best_estimator_["model"].summary())

# Pipeline.predict passes its keywords on. For the other methods, transform first.
mean, std = search.best_estimator_.predict(X[:3], return_std=True)
lower, upper = search.best_estimator_[-1].predict_interval(search.best_estimator_[:-1].transform(X[:3]))
print(pd.DataFrame({"mean": mean, "sd": std, "lower": lower, "upper": upper}).round(2))
