"""Limits on native thread pools, which belong to the whole process and must always be put back."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

# Below this matrix size, waking BLAS threads costs more than they save.
_THREADED_ORDER = 400

_lock = threading.Lock()
_open: dict[str, list[list[int]]] = {"blas": [], "openmp": []}


@cache
def _pools(api: str) -> list:
    return ThreadpoolController().select(user_api=api).lib_controllers


@contextmanager
def limit_threads(count: int, api: str = "blas") -> Iterator[None]:
    """Run a block with `count` threads.

    Blocks in several Python threads may end in any order. They share one stack of earlier limits, so the last to end
    puts back what the first one found.
    """
    pools = _pools(api)
    with _lock:
        _open[api].append([pool.num_threads for pool in pools])
    try:
        for pool in pools:
            pool.set_num_threads(count)
        yield
    finally:
        with _lock:
            for pool, earlier in zip(pools, _open[api].pop(), strict=True):
                pool.set_num_threads(earlier)


def available_threads() -> int:
    """The BLAS threads that the caller allows, which inside a joblib worker is that worker's share."""
    pools = _pools("blas")
    with _lock:
        return min(_open["blas"][0] if _open["blas"] else [pool.num_threads for pool in pools], default=1)


def threads_for(setting: int | str, order: int, workers: int = 1) -> int:
    """Resolve `blas_threads` for matrices of size `order`, shared among `workers`."""
    if setting != "auto":
        return int(setting)
    return max(1, available_threads() // workers) if order >= _THREADED_ORDER else 1
