"""
Where hemlock grows
===================

Presence on 3,000 Michigan stands, on knots, maps the probability on the other 14,743 (Lany et al. 2019).
"""

import matplotlib.pyplot as plt
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from skspatial import SpatialGLMClassifier
from skspatial.datasets import fetch_michigan_hemlock

stands, hemlock = fetch_michigan_hemlock(return_X_y=True, as_frame=True)
X, new, y, truth = train_test_split(stands, hemlock, train_size=3000, random_state=0)
model = SpatialGLMClassifier(n_knots=60, coords=["east_km", "north_km"], n_jobs=2, random_state=0).fit(X, y)
print(model.summary())

probability = model.predict_proba(new)[:, 1]
lower, upper = model.predict_interval(new, include_noise=False)
print(f"\nLog loss on the other stands: {log_loss(truth, probability):.3f}")

maps = [("Probability of hemlock", probability, "viridis"), ("Width of its 95% interval", upper - lower, "magma")]
figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for ax, (title, values, colours) in zip(axes, maps, strict=True):
    figure.colorbar(ax.scatter(new["east_km"], new["north_km"], 3, values, cmap=colours), label="Probability")
    ax.set(aspect="equal", title=title, xlabel="East (km)", ylabel="North (km)")
figure.savefig("hemlock_map.png", dpi=100)
