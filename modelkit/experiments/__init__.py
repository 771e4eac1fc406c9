"""Monte Carlo sweeps: serial, on local processes or on a Dask cluster, with checkpoints."""

from ._sweep import sweep

__all__ = ["sweep"]
