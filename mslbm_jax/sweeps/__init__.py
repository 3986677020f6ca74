"""Run a trial several times for each combination of its parameters.

Begin at `run.py`, which holds `sweep`. A *run* is one call of the trial. A *cell* holds the runs that share
their static parameters, and so one compiled program. A *batch* is the runs of a cell that are done at once.
"""

from mslbm_jax.sweeps.results import Sweep
from mslbm_jax.sweeps.run import sweep

__all__ = ["Sweep", "sweep"]
