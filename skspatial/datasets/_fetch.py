"""Real data sets."""

import csv
import gzip
import os
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._messages import optional
from ._cache import RemoteFile

_SPBAYES = "https://raw.githubusercontent.com/cran/spBayes/b518901acba55dabb4e575cc96e53c0f382f9070/data/"

_BARTLETT = RemoteFile(_SPBAYES + "BEF.dat.tab.gz", "d460eb9108f9708c60ad61f8c4ef441bf9143efeb1f65ed6e680cab8258e08ee")
_BARTLETT_FEATURES = {
    "east_m": "XUTM",
    "north_m": "YUTM",
    "elevation": "ELEV",
    "slope": "SLOPE",
    "brightness": "SUM_02_TC1",
    "greenness": "SUM_02_TC2",
    "wetness": "SUM_02_TC3",
}
_BARTLETT_PARTS = {"bole": "BOLE02_KGH", "branch": "BRANCH02_KGH", "foliage": "FOLIAGE02_KGH"}
_BARTLETT_DESCRIPTION = """\
Bartlett Experimental Forest, New Hampshire: 437 inventory plots measured in 2002.

east_m, north_m                 projected coordinates, in metres
elevation, slope                terrain at the plot
brightness, greenness, wetness  tasseled cap components of a summer 2002 satellite image
biomass                         the target: tree biomass in kg/ha, which is zero on some plots
bole, branch, foliage           its parts, in kg/ha

Collected by the USDA Forest Service, and published as BEF.dat in the R package spBayes.
"""


def fetch_bartlett_forest(
    data_home: str | os.PathLike[str] | None = None,
    *,
    download_if_missing: bool = True,
    return_X_y: bool = False,
    as_frame: bool = False,
) -> Any:
    """Load tree biomass on 437 plots of the Bartlett Experimental Forest (USDA Forest Service, via spBayes).

    Parameters
    ----------
    data_home : str or path, default=None
        The cache folder. None means the environment variable ``SKSPATIAL_DATA``, or else ``~/skspatial_data``.
    download_if_missing : bool, default=True
        If False, a file that is not in the cache is an OSError.
    return_X_y : bool, default=False
        Return ``(data, target)`` and not a Bunch.
    as_frame : bool, default=False
        Give pandas objects and not arrays.

    Returns
    -------
    Bunch
        ``data`` (437, 7) has the coordinates in metres and five covariates, named in ``feature_names``. ``target`` is
        the biomass in kg/ha, and ``parts`` (437, 3) its bole, branch and foliage, named in ``part_names``. ``frame``
        has all these columns if `as_frame`, and ``DESCR`` describes them.
    """
    lines = gzip.decompress(_BARTLETT.read(data_home, download_if_missing)).decode().splitlines()
    columns = _BARTLETT_FEATURES | {"biomass": "ALLBIO02_KGH"} | _BARTLETT_PARTS
    table = np.array([[float(row[name]) for name in columns.values()] for row in csv.DictReader(lines, delimiter="\t")])
    frame = optional("pandas", "as_frame=True").DataFrame(table, columns=list(columns)) if as_frame else None
    cells, split = table if frame is None else frame.iloc, len(_BARTLETT_FEATURES)
    bunch = Bunch(
        data=cells[:, :split].copy(),
        target=cells[:, split].copy(),
        parts=cells[:, split + 1 :].copy(),
        frame=frame,
        feature_names=list(_BARTLETT_FEATURES),
        target_names=["biomass"],
        part_names=list(_BARTLETT_PARTS),
        DESCR=_BARTLETT_DESCRIPTION,
    )
    return (bunch.data, bunch.target) if return_X_y else bunch
