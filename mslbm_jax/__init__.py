"""One consensus graph from several noisy views of the same nodes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mslbm_jax import baselines, metrics, plots, solvers, starts, steps, tuning
    from mslbm_jax._clustering import cluster
    from mslbm_jax._directed import fit_directed
    from mslbm_jax._fit import fit
    from mslbm_jax._graphs import consensus, deviations
    from mslbm_jax._outputs import DirectedFit, Fit, Groups
    from mslbm_jax._simulation import simulate
    from mslbm_jax._sweeps import sweep
    from mslbm_jax.files._align import align
    from mslbm_jax.files._archive import load
    from mslbm_jax.files._groups import to_networkx
    from mslbm_jax.files._sppmi import sppmi

__version__ = "0.1.0"

__all__ = [
    "DirectedFit",
    "Fit",
    "Groups",
    "align",
    "baselines",
    "cluster",
    "consensus",
    "deviations",
    "fit",
    "fit_directed",
    "load",
    "metrics",
    "plots",
    "simulate",
    "solvers",
    "sppmi",
    "starts",
    "steps",
    "sweep",
    "to_networkx",
    "tuning",
]

# Names load on first use, so the command starts without JAX and the library without tables or plots.
_HOMES = {
    "DirectedFit": "_outputs",
    "Fit": "_outputs",
    "Groups": "_outputs",
    "align": "files._align",
    "cluster": "_clustering",
    "consensus": "_graphs",
    "deviations": "_graphs",
    "fit": "_fit",
    "fit_directed": "_directed",
    "load": "files._archive",
    "simulate": "_simulation",
    "sppmi": "files._sppmi",
    "sweep": "_sweeps",
    "to_networkx": "files._groups",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
