"""The nearest-neighbour (Vecchia) solver. It needs numba, which is slow, so import it late."""
