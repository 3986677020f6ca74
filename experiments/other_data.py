"""Groups in kinds of data that the paper does not simulate: defaults, extensions and baselines."""

import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared
from experiments._kinds import KINDS, Planted
from mslbm_jax import baselines


def _groups(data: Planted) -> Iterator[tuple[str, ms.Groups]]:
    views, rank, count = data.views, data.rank, int(data.labels.max()) + 1
    fit = ms.fit(views, rank)
    yield "msLBM", ms.cluster(fit, count)
    chosen: dict[str, Any] = {"pooling": fit.pooling, "balance": fit.balance, "filtering": fit.filtering}
    for name in chosen:
        yield f"{name} = 0", ms.cluster(ms.fit(views, rank, **chosen | {name: 0 * chosen[name]}), count)
    spectra = baselines.decompose(views, rank)
    yield "SAM-median", baselines.cluster(baselines.sam(spectra, rank, spherical=True), count, medians=True)
    yield "SAM-mean", baselines.cluster(baselines.sam(spectra, rank), count)
    yield "MASE", baselines.cluster(baselines.mase(spectra, rank), count)
    yield "MASE-scaled", baselines.cluster(baselines.mase(spectra, rank, scaled=True), count)
    yield "DC-MASE", baselines.cluster(baselines.dc_mase(spectra, rank), count)
    yield "Algorithm 4 on the sum", baselines.cluster(baselines.summed_views(spectra, rank), count)


def main() -> None:
    arguments = _shared.parser(__doc__).parse_args()
    jax.config.update("jax_disable_most_optimizations", True)  # these fits are shorter than their compilation
    rows = []
    # The data come from NumPy, so this is a plain loop. The seeds differ from those the defaults were set on.
    for kind, draw in list(KINDS.items())[: 1 if arguments.quick else None]:
        print(kind, file=sys.stderr)
        for seed in range(100, 102 if arguments.quick else 108):
            data = draw(np.random.default_rng(seed))
            rows += [
                (kind, name, float(ms.metrics.nmi(np.asarray(found.labels), data.labels)))
                for name, found in _groups(data)
            ]
    table = _shared.summarise(
        pl.DataFrame(rows, ["kind", "method", "value"], orient="row"), ["kind", "method"]
    )
    _shared.write_table(table, arguments.out, "other_data")

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    ax, kinds = figure.subplots(), table["kind"].unique().sort().to_list()
    methods = [method for method in _shared.STYLES if method in table["method"]]
    for place, method in enumerate(methods):
        part, (colour, marker) = table.filter(method=method), _shared.STYLES[method]
        heights = np.arange(len(kinds)) + 0.1 * (place - len(methods) / 2)
        ax.errorbar(
            part["mean"], heights, xerr=part["se"], fmt=marker, color=colour, markersize=5, label=method
        )
    ax.set_yticks(range(len(kinds)), kinds)
    ax.hlines(np.arange(1, len(kinds)) - 0.55, 0, 1, color="#dddddd", linewidth=0.8)
    ax.set(
        xlabel=f"NMI with the planted groups, mean ± standard error of {table['replicates'][0]} draws",
        xlim=(0, 1.01),
    )
    ax.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    _shared.write_figure(figure, arguments.out, "other_data")


if __name__ == "__main__":
    main()
