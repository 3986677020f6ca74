"""One consensus graph from several noisy views of the same nodes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mslbm_jax import baselines, datasets, losses, metrics, models, plots, solvers, starts, steps, tuning
    from mslbm_jax.analysis.analyse import analyse
    from mslbm_jax.analysis.extend import extend
    from mslbm_jax.analysis.regroup import regroup
    from mslbm_jax.analysis.result import Result
    from mslbm_jax.fitting.clustering import cluster
    from mslbm_jax.fitting.directed import fit_directed
    from mslbm_jax.fitting.finishing import finish
    from mslbm_jax.fitting.fit import fit
    from mslbm_jax.fitting.placing import view_embeddings
    from mslbm_jax.fitting.prediction import predict
    from mslbm_jax.fitting.prepare import prepare
    from mslbm_jax.fitting.uncertainty import uncertainty
    from mslbm_jax.inputs.inspection import inspect
    from mslbm_jax.inputs.views.align import align
    from mslbm_jax.inputs.views.neighbours import from_distances, from_features
    from mslbm_jax.inputs.views.sppmi import sppmi
    from mslbm_jax.model.consensus import consensus, deviations
    from mslbm_jax.model.fits import DirectedFit, Fit, Groups
    from mslbm_jax.model.simulation import simulate
    from mslbm_jax.outputs.archive import load
    from mslbm_jax.outputs.group_graph import to_networkx
    from mslbm_jax.outputs.store import save
    from mslbm_jax.solvers.minimise import minimise
    from mslbm_jax.tuning.paper import fit_paper
    from mslbm_jax.tuning.sweeps import sweep
    from mslbm_jax.views.splitting import shard

__version__ = "0.4.0"

__all__ = [
    "DirectedFit",
    "Fit",
    "Groups",
    "Result",
    "align",
    "analyse",
    "baselines",
    "cluster",
    "consensus",
    "datasets",
    "deviations",
    "extend",
    "finish",
    "fit",
    "fit_directed",
    "fit_paper",
    "from_distances",
    "from_features",
    "inspect",
    "load",
    "losses",
    "metrics",
    "minimise",
    "models",
    "plots",
    "predict",
    "prepare",
    "regroup",
    "save",
    "shard",
    "simulate",
    "solvers",
    "sppmi",
    "starts",
    "steps",
    "sweep",
    "to_networkx",
    "tuning",
    "uncertainty",
    "view_embeddings",
]

# Names load on first use, so the command starts without JAX and the library without tables or plots.
_HOMES = {
    "DirectedFit": "model.fits",
    "Fit": "model.fits",
    "Groups": "model.fits",
    "Result": "analysis.result",
    "align": "inputs.views.align",
    "analyse": "analysis.analyse",
    "cluster": "fitting.clustering",
    "consensus": "model.consensus",
    "deviations": "model.consensus",
    "extend": "analysis.extend",
    "finish": "fitting.finishing",
    "fit": "fitting.fit",
    "fit_directed": "fitting.directed",
    "fit_paper": "tuning.paper",
    "from_distances": "inputs.views.neighbours",
    "from_features": "inputs.views.neighbours",
    "inspect": "inputs.inspection",
    "load": "outputs.archive",
    "minimise": "solvers.minimise",
    "predict": "fitting.prediction",
    "prepare": "fitting.prepare",
    "regroup": "analysis.regroup",
    "save": "outputs.store",
    "shard": "views.splitting",
    "simulate": "model.simulation",
    "sppmi": "inputs.views.sppmi",
    "sweep": "tuning.sweeps",
    "to_networkx": "outputs.group_graph",
    "uncertainty": "fitting.uncertainty",
    "view_embeddings": "fitting.placing",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
