"""The paper's real-data study on public data: its tables, the effect of the rank, and one node's network.

Without a folder it runs on the phenotype views. A folder holds views and files of pairs side by side.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import sparse

import mslbm_jax as ms
from experiments import _shared
from experiments._real_data_focus import draw_focus
from mslbm_jax import baselines, metrics
from mslbm_jax.analysis.scoring import KnownPairs, random_pairs
from mslbm_jax.inputs.files import read_views
from mslbm_jax.inputs.known import read_pairs
from mslbm_jax.inputs.names import find_node
from mslbm_jax.inputs.phenotypes import load_phenotypes

RANKS = (25, 50, 100, 250)
RESAMPLES = 200


class Data(NamedTuple):
    """Views with their names, the counts behind them if there are any, and the pairs to score on."""

    name: str
    nodes: tuple[str, ...]
    view_names: tuple[str, ...]
    views: np.ndarray
    counts: np.ndarray | None
    pairs: dict[str, KnownPairs]


def _dense(matrices: list[Any]) -> np.ndarray:
    return np.stack(
        [matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in matrices], dtype="f"
    )


def _sppmi(matrices: list[Any]) -> np.ndarray:
    return _dense([ms.sppmi(matrix) for matrix in matrices])


def phenotypes() -> Data:
    """The three phenotype views, with the ontology's own relations."""
    data = load_phenotypes()
    pairs = {name: KnownPairs(related, None) for name, related in data.relations.items()}
    return Data("phenotypes", data.nodes, data.names, _sppmi(data.counts), _dense(data.counts), pairs)


def from_folder(folder: Path, pair_files: list[Path] | None) -> Data:
    """Unless they are named, files of pairs are those under a twentieth of the largest file's size."""
    files = sorted(
        path for path in folder.iterdir() if path.is_file() and path.suffix != ".md" and path.name[0] != "."
    )
    largest = max((path.stat().st_size for path in files), default=0)
    pair_files = pair_files or [path for path in files if 20 * path.stat().st_size < largest]
    if not pair_files:
        raise ValueError(f"cannot tell which files in {folder} hold pairs; name them with --pairs")
    read = read_views([path for path in files if not any(map(path.samefile, pair_files))])
    values = _dense(read.matrices)
    counts = values.min() >= 0 and values.max() > 1 and np.array_equal(values, values.round())
    print(
        f"views: {', '.join(read.names)}{' (counts, turned into SPPMI)' if counts else ''}", file=sys.stderr
    )
    pairs = {}
    for path in pair_files:
        known = read_pairs(path, read.nodes)
        print(known.note, file=sys.stderr)
        pairs[path.stem] = KnownPairs.of(known)
    views = _sppmi(read.matrices) if counts else values
    return Data(folder.resolve().name, read.nodes, read.names, views, values if counts else None, pairs)


def _cosines(points: Any, pairs: np.ndarray) -> np.ndarray:
    points = np.asarray(points)
    unit = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-30)
    return np.sum(unit[pairs[:, 0]] * unit[pairs[:, 1]], axis=1)


def scores(points: Any, data: Data, resamples: int = 0) -> dict[str, np.ndarray]:
    """Each score, followed by its bootstrap resamples. Every method gets the same resamples."""
    found: dict[str, list[float]] = {}
    for name, known in data.pairs.items():
        rng, values = np.random.default_rng(0), _cosines(points, known.nodes)
        others = _cosines(points, random_pairs(known.nodes)) if known.ratings is None else values
        for resample in range(1 + resamples):
            rows, other_rows = (
                rng.integers(len(part), size=len(part)) if resample else ... for part in (values, others)
            )
            if known.ratings is not None:
                measured = {"Spearman": metrics.spearman(values[rows], known.ratings[rows])}
            else:
                sides = values[rows], others[other_rows]
                measured = {"AUC": metrics.auc(*sides)}
                measured |= {
                    f"TPR at {fpr:.0%}": metrics.tpr_at_fpr(*sides, fpr) for fpr in (0.01, 0.05, 0.1)
                }
            for measure, value in measured.items():
                found.setdefault(f"{name}: {measure}", []).append(float(value))
    return {name: np.array(values) for name, values in found.items()}


def _baselines(
    data: Data, spectra: baselines.Spectra, collapsed: Any, rank: int
) -> Iterator[tuple[str, Any]]:
    for name, points in zip(data.view_names, baselines.single_views(spectra, rank).points, strict=True):
        yield f"only {name}", points
    yield "SAM", baselines.sam(spectra, rank).points
    yield "MASE", baselines.mase(spectra, rank).points
    yield "MASE-scaled", baselines.mase(spectra, rank, scaled=True).points
    yield "DC-MASE", baselines.dc_mase(spectra, rank).points
    if collapsed is not None:
        yield "Collapse", collapsed.points[:, :rank]
    yield "Algorithm 4 on the sum", baselines.summed_views(spectra, rank).points


def _variants(data: Data, fit: ms.Fit) -> Iterator[tuple[str, Any]]:
    """msLBM with each extension taken out, and with a useless view put in."""
    rank = fit.embedding.shape[1]
    chosen: dict[str, Any] = {"pooling": fit.pooling, "balance": fit.balance, "filtering": fit.filtering}
    yield "msLBM, anchored but not filtered", fit.unfiltered
    for name in chosen:
        yield f"msLBM, {name} = 0", ms.fit(data.views, rank, **chosen | {name: 0 * chosen[name]}).embedding
    yield "msLBM, the paper's model", ms.fit(data.views, rank, pooling=0.0, max_steps=60).embedding
    order = np.random.default_rng(0).permutation(len(data.nodes))
    yield (
        "msLBM, with a shuffled view added",
        ms.fit([*data.views, data.views[0][order][:, order]], rank).embedding,
    )


def comparison(embeddings: dict[str, Any], data: Data, resamples: int) -> pl.DataFrame:
    """Each method's scores, and msLBM's lead over it with a paired 95% bootstrap interval."""
    results = {method: scores(points, data, resamples) for method, points in embeddings.items()}
    rows = []
    for method, result in results.items():
        for measure, values in result.items():
            lead = results["msLBM"][measure] - values
            rows.append((method, measure, values[0], lead[0], *np.quantile(lead[1:], [0.025, 0.975])))
    return pl.DataFrame(rows, ["method", "measure", "value", "lead", "low", "high"], orient="row")


def write_markdown(table: pl.DataFrame, path: Path, title: str) -> None:
    """One table for each set of pairs, with methods in rows."""
    lines = [
        f"# {title}",
        "",
        "In brackets: msLBM's lead over that method, as a paired 95% bootstrap interval.",
    ]
    for (pairs,), part in table.group_by(
        pl.col("measure").str.split(": ").list[0].alias("pairs"), maintain_order=True
    ):
        measures = [name.split(": ")[-1] for name in part["measure"].unique(maintain_order=True)]
        lines += [
            "",
            f"## {pairs}",
            "",
            f"| Method | {' | '.join(measures)} |",
            "|---" * (1 + len(measures)) + "|",
        ]
        for (method,), rows in part.group_by("method", maintain_order=True):
            cells = [
                f"**{value:.3f}**" if method == "msLBM" else f"{value:.3f} ({low:+.3f}, {high:+.3f})"
                for value, low, high in rows.select("value", "low", "high").iter_rows()
            ]
            lines.append(f"| {method} | {' | '.join(cells)} |")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def draw_ranks(folder: Path, name: str) -> None:
    """Each score against the rank, from its CSV."""
    table = pl.read_csv(folder / f"{name}.csv")
    method = (
        pl.when(pl.col("method").str.starts_with("only "))
        .then(pl.lit("best single view"))
        .otherwise("method")
    )
    table = table.group_by(method.alias("method"), "measure", "rank").agg(pl.max("value"))
    measures = table["measure"].unique().sort()
    figure = Figure(figsize=(4.2 * max(len(measures), 2), 4), layout="constrained")
    for ax, measure in zip(figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True):
        _shared.draw_methods(ax, table.filter(measure=measure), "rank", "value", None)
        ax.set(xlabel="rank r", title=measure)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    _shared.write_figure(figure, folder, name)


def study(data: Data, folder: Path, ranks: list[int], rank: int, focus: str | None, resamples: int) -> None:
    """Write the tables at one rank, the curves over all ranks, and the figures of one node."""
    node = None if focus is None else find_node(focus, data.nodes)
    print("decomposing the views for the baselines", file=sys.stderr)
    spectra = baselines.decompose(data.views, max(ranks))
    collapsed = None if data.counts is None else baselines.collapse(data.counts, max(ranks))
    curves = []
    for each in ranks:
        print(f"rank {each}", file=sys.stderr)
        fit = jax.device_get(ms.fit(data.views, each))
        embeddings = dict(_baselines(data, spectra, collapsed, each)) | {"msLBM": fit.embedding}
        for method, points in embeddings.items():
            curves += [
                (method, name, each, value[0])
                for name, value in scores(points, data).items()
                if "TPR" not in name
            ]
        if each == rank:
            table = comparison(embeddings | dict(_variants(data, fit)), data, resamples)
            _shared.write_table(table, folder, f"{data.name}_scores")
            write_markdown(table, folder / f"{data.name}_scores.md", f"Scores on {data.name} at rank {rank}")
            draw_focus(fit, data.nodes, node, folder, f"{data.name}_focus")
    _shared.write_table(
        pl.DataFrame(curves, ["method", "measure", "rank", "value"], orient="row"),
        folder,
        f"{data.name}_rank",
    )
    draw_ranks(folder, f"{data.name}_rank")


def main() -> None:
    options = _shared.parser(__doc__)
    options.add_argument("folder", nargs="?", type=Path, help="a folder of views and pairs")
    options.add_argument("--pairs", nargs="+", type=Path, help="which files hold the pairs")
    options.add_argument("--rank", type=int, default=100, help="the rank of the tables (default: 100)")
    options.add_argument("--focus", help="the node to draw (default: one of the best determined)")
    arguments = options.parse_args()
    try:
        data = from_folder(arguments.folder, arguments.pairs) if arguments.folder else phenotypes()
        focus = arguments.focus or (None if arguments.folder else "Myocardial infarction")
        most = len(data.nodes) // 3
        rank = min(arguments.rank, most)
        ranks = sorted({rank, *(each for each in RANKS[: 1 if arguments.quick else None] if each <= most)})
        study(data, arguments.out, ranks, rank, focus, 20 if arguments.quick else RESAMPLES)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
