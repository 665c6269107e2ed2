"""From the arguments `n_knots` and `knots` to locations."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import check_count, check_option
from ..covariance.knots import PLACEMENTS, place_knots
from ..covariance.low_rank import MAX_KNOTS
from ..covariance.sites import Extent, to_sites
from .coordinates import read_coordinates, warn_if_far
from .table import Table


def _check_count(count: int) -> None:
    if count > MAX_KNOTS:
        raise ValueError(
            f"A model takes at most {MAX_KNOTS:,} knots, not {count:,}. Lower n_knots, or give fewer knots."
        )


def choose_knots(
    knots: Any, n_knots: Any, coordinates: Array, names: list[str], metric: str, extent: Extent
) -> Array | None:
    """The knots (r, d) in the user's units: placed among the coordinates, or the user's own. None means full rank."""
    knots = "kmeans" if knots is None else knots
    if isinstance(knots, str):
        check_option("knots placement", knots, list(PLACEMENTS))
        if n_knots is None:
            return None
        check_count("n_knots", n_knots, 1)
        _check_count(min(n_knots, len(coordinates)))
        return place_knots(coordinates, metric, knots, n_knots)
    if np.ndim(knots) == 0:
        raise TypeError(f"knots must be a placement or an array of locations, not {knots!r}. A count goes in n_knots.")
    table = Table(np.reshape(knots, (-1, 1)) if np.ndim(knots) == 1 else knots, "knots")
    if table.names and set(names) <= set(table.names):
        positions = table.positions(names, "coords")
    elif table.n_columns == len(names):
        positions = list(range(len(names)))
    else:
        raise ValueError(
            f"knots needs a row for each knot and {len(names)} columns, like coords, not {table.n_columns}."
        )
    _check_count(table.n_rows)
    located = read_coordinates(table, positions, metric)
    warn_if_far(to_sites(located, metric), extent, "knots")
    return located
