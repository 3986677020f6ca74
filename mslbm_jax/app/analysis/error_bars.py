"""Error bars for the Ω of a finished result."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import cast

import jax

from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.inference.uncertainty import DIRECTED, REPLICATES, DependentResiduals, uncertainty

FDR = 0.05
"""The default false discovery rate among the edges between groups."""


def check_request(fdr: object, least: object, directed: bool) -> None:
    """Raise the errors that `with_errors` would, so that the caller need not wait for the fit."""
    if directed:
        raise ValueError(DIRECTED)
    if not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
        raise ValueError(f"fdr must be a rate between 0 and 1, such as 0.05, not {fdr!r}")
    if not (isinstance(least, Real) and 0 <= float(least) < 1):
        raise ValueError(f"least must be a size of correlation, from 0 to below 1, not {least!r}")


def with_errors(
    result: Result, matrices: Sequence[Matrix], fdr: float = FDR, least: float = 0.0, seed: int = 0
) -> Result:
    """Add ``errors``, ``q_values`` and ``summary["errors"]`` to the result of these views."""
    check_request(fdr, least, directed=isinstance(result.fit, DirectedFit))
    fit = cast(Fit, result.fit)
    try:
        found = uncertainty(matrices, fit, result.groups, key=jax.random.key(seed), least=least)
    except DependentResiduals as refusal:
        notes = [*result.summary["notes"], f"{str(refusal).capitalize()}."]
        return replace(result, summary=result.summary | {"notes": notes})  # The fit itself is not lost.
    measured = jax.device_get(found)
    request = {"fdr": float(fdr), "least": float(least), "replicates": REPLICATES}
    summary = result.summary | {"errors": request}
    return replace(result, errors=measured.errors, q_values=measured.q_values, summary=summary)
