"""
From points to a map
====================

Fit simulated measurements, check the intervals on rows that were held out, and map the mean and its uncertainty.
"""

import matplotlib.pyplot as plt
import numpy as np

from skspatial import BayesianSpatialRegressor
from skspatial.datasets import make_spatial_regression

# The columns of X are two coordinates and a covariate.
X, y = make_spatial_regression(1000, random_state=0)
train, test = slice(500), slice(500, None)

model = BayesianSpatialRegressor(random_state=0).fit(X[train], y[train])
print(model.summary())

lower, upper = model.predict_interval(X[test])
print(f"\n95% intervals cover {np.mean((lower < y[test]) & (y[test] < upper)):.1%} of the 500 rows held out.")

# Map the surface where the covariate is zero. Without noise, the sd is that of the surface and not of a measurement.
east, north = np.meshgrid(np.linspace(0, 1, 100), np.linspace(0, 1, 100))
grid = np.column_stack([east.ravel(), north.ravel(), np.zeros(east.size)])
mean, std = model.predict(grid, return_std=True, include_noise=False)

figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for ax, values, label, colours in zip(
    axes, (mean, std), ("Mean", "Standard deviation"), ("viridis", "magma"), strict=True
):
    figure.colorbar(ax.pcolormesh(east, north, values.reshape(east.shape), cmap=colours), label=label)
    ax.set(aspect="equal", xlabel="East", ylabel="North", title=label)
axes[1].plot(X[train, 0], X[train, 1], "w.", markersize=2)
figure.savefig("quickstart.png", dpi=100)
print("The map is in quickstart.png.")
