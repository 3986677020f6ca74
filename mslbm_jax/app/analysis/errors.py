"""Error bars for the Ω of a finished result."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import numpy as np

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.fitting.records import DirectedFit
from mslbm_jax.inference.uncertainty import DIRECTED, REPLICATES, uncertainty

FDR = 0.05


def check_request(fdr: Any, least: Any, directed: bool) -> None:
    """Refuse what `with_errors` would, so that a caller can do so before the fit."""
    if directed:
        raise ValueError(DIRECTED)
    if not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
        raise ValueError(f"fdr must be a rate between 0 and 1, such as 0.05, not {fdr!r}")
    if not (isinstance(least, Real) and 0 <= float(least) < 1):
        raise ValueError(f"least must be a size of correlation, from 0 to below 1, not {least!r}")


def with_errors(
    result: Result, matrices: Sequence[Any], fdr: float = FDR, least: float = 0.0, seed: int = 0
) -> Result:
    """The result with ``errors``, ``q_values`` and ``summary["errors"]``, given the matrices it fitted."""
    fit: Any = result.fit
    check_request(fdr, least, isinstance(fit, DirectedFit))
    key: Any = np.array([0, seed], np.uint32)  # the words of jax.random.key(seed)
    found = jax.device_get(uncertainty(matrices, fit, result.groups, key=key, least=least))
    asked = {"fdr": float(fdr), "least": float(least), "replicates": REPLICATES}
    return replace(
        result, errors=found.errors, q_values=found.q_values, summary=result.summary | {"errors": asked}
    )
