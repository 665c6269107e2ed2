"""Models: log densities, conditional draws and prediction, written once for every solver. Internal."""
