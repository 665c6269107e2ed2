"""Running Markov chains: warm-up, thinning, workers and progress."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, pieces
from .._parallel import Resources


@dataclass(frozen=True)
class Schedule:
    """How many iterations a chain discards, how many it keeps, and how many it makes for each one kept."""

    n_warmup: int
    n_draws: int
    thin: int

    @property
    def length(self) -> int:
        return self.n_warmup + self.n_draws * self.thin

    def keeps(self, iteration: Array | int) -> Array:
        """Whether these iterations, counted from zero, are kept."""
        after = np.asarray(iteration) - self.n_warmup
        return (after >= 0) & ((after + 1) % self.thin == 0)


class Chain(ABC):
    """A chain that carries its own state and generator, so its draws do not depend on where or when it runs."""

    #: The iterations in one call of `advance`.
    stride = 50
    #: Whether the whole chain takes less time than starting a process.
    brief = False

    def __init__(self, schedule: Schedule, rng: np.random.Generator) -> None:
        self.schedule, self.rng = schedule, rng
        #: Accepted and proposed moves after warm-up.
        self.accepted: float = 0
        self.proposed = 0

    @abstractmethod
    def advance(self, iterations: range) -> list[Array]:
        """Make these iterations. Return the kept draws, each a point followed by its completion."""


def _advance(chain: Chain, strides: list[slice]) -> tuple[Chain, list[Array]]:
    return chain, [draw for part in strides for draw in chain.advance(range(part.start, part.stop))]


def run(chains: list[Any], order: int, resources: Resources, label: str = "Sampling") -> tuple[Array, Array]:
    """Return the draws (chain, draw, ...) and each chain's acceptance rate. The list ends up with the chains as they end."""
    first, count = chains[0], len(chains)
    strides = list(pieces(first.schedule.length, first.stride))
    draws: list[list[Array]] = [[] for _ in chains]
    with resources.bar(label, "iterations", count * first.schedule.length) as bar:
        # A worker cannot reach the bar, so with a bar the chains come back to report about twenty times.
        for leg in pieces(len(strides), -(-len(strides) // (20 if resources.verbose else 1))):
            results = resources.map(partial(_advance, strides=strides[leg]), chains, count, order, first.brief)
            for k, (chain, new) in enumerate(list(results)):
                chains[k] = chain
                draws[k].extend(new)
            bar.update(count * (strides[leg][-1].stop - strides[leg][0].start))
    return np.array(draws), np.array([chain.accepted / max(chain.proposed, 1) for chain in chains])
