"""
Forest biomass at Bartlett
==========================

437 plots in raw metres and kg/ha, with default priors. The first run downloads the data (USDA Forest Service).
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from skspatial import BayesianSpatialRegressor
from skspatial.datasets import fetch_bartlett_forest

X, biomass = fetch_bartlett_forest(return_X_y=True, as_frame=True)
coords = ["east_m", "north_m"]
model = BayesianSpatialRegressor(coords=coords, random_state=0).fit(X, biomass)
print(model.summary())

# A mean over an area needs joint draws, because the errors at neighbouring plots are correlated.
means = model.sample_y(X, n_samples=2000, random_state=0, include_noise=False).mean(axis=0)
lower, median, upper = np.quantile(means, [0.025, 0.5, 0.975])
print(f"\nMean biomass over the plots: {median:,.0f} kg/ha (95% interval {lower:,.0f} to {upper:,.0f})")

# The covariates are known only on the plots, so the map comes from the coordinates alone.
surface = BayesianSpatialRegressor(coords=coords, covariates=[], random_state=0).fit(X, biomass)
east, north = np.meshgrid(*(np.arange(X[name].min() - 150, X[name].max() + 150, 30) for name in coords))
grid = pd.DataFrame({"east_m": east.ravel(), "north_m": north.ravel()})
maps = np.array(surface.predict(grid, return_std=True, include_noise=False)) / 1000
maps[:, KDTree(X[coords]).query(grid)[0] > 200] = np.nan

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, values, title, colours in zip(axes, maps, ("Biomass", "Standard deviation"), ("viridis", "magma"), strict=True):
    figure.colorbar(ax.pcolormesh(east / 1000, north / 1000, values.reshape(east.shape), cmap=colours), label="t/ha")
    ax.plot(X["east_m"] / 1000, X["north_m"] / 1000, "w.", markersize=1.5)
    ax.set(aspect="equal", xlabel="East (km)", ylabel="North (km)", title=title)
figure.savefig("bartlett_biomass.png", dpi=100)
