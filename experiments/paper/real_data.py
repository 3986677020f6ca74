"""The paper's real-data study on public data: its tables, the effect of the rank, and one node's network.

Without a folder it runs on the phenotype views. A folder holds views and files of pairs side by side.
"""

import sys
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from scipy import sparse

import mslbm_jax as ms
from experiments import _filters, _pairs, _runner, _shared
from experiments.paper import _focus, _real_scores, _tuned
from mslbm_jax import baselines, datasets

RANKS, RESAMPLES = (25, 100, 250), 200
QUICK_RANK = 4


class Source(NamedTuple):
    """Where the data are: a folder and its files of pairs, or None for the phenotypes."""

    folder: Path | None
    pair_files: tuple[Path, ...]
    focus: str | None
    quick: bool


class Data(NamedTuple):
    """Views with their names, the counts behind them if there are any, and the pairs to score on."""

    nodes: tuple[str, ...]
    view_names: tuple[str, ...]
    views: np.ndarray
    counts: np.ndarray | None
    pairs: dict[str, _pairs.Pairs]


def read_folder(folder: Path, pair_files: tuple[Path, ...]) -> tuple[Any, ...]:
    """Unless they are named, files of pairs are those under a twentieth of the largest file's size."""
    files = sorted(
        path for path in folder.iterdir() if path.is_file() and path.suffix != ".md" and path.name[0] != "."
    )
    largest = max((path.stat().st_size for path in files), default=0)
    pair_files = pair_files or tuple(path for path in files if 20 * path.stat().st_size < largest)
    if not pair_files:
        raise ValueError(f"cannot tell which files in {folder} hold pairs; name them with --pairs")
    paths = [path for path in files if not any(map(path.samefile, pair_files))]
    read = ms.align(paths)
    pairs = {path.stem: _pairs.read(path, read.nodes) for path in pair_files}
    return read.nodes, tuple(path.name.split(".")[0] for path in paths), read.views, pairs


def _few_nodes(data: Data) -> Data:
    """The nodes of the first few pairs of each kind, then the best connected, with the pairs among them."""
    first = np.concatenate(
        [each.nodes[: _shared.QUICK_NODES // 4 // len(data.pairs)] for each in data.pairs.values()]
    )
    order = dict.fromkeys([*first.ravel(), *np.argsort(-np.count_nonzero(data.views, axis=(0, 1)))])
    kept, pairs = np.sort(list(order)[: _shared.QUICK_NODES]), {}
    for name, (nodes, ratings) in data.pairs.items():
        inside = np.isin(nodes, kept).all(axis=1)
        pairs[name] = _pairs.Pairs(
            kept.searchsorted(nodes[inside]), None if ratings is None else ratings[inside]
        )
    block = np.ix_(np.arange(len(data.views)), kept, kept)
    views, counts = data.views[block], None if data.counts is None else data.counts[block]
    return Data(tuple(data.nodes[node] for node in kept), data.view_names, views, counts, pairs)


def _dense(matrices: Any) -> np.ndarray:
    return np.stack([each.toarray() if sparse.issparse(each) else each for each in matrices], dtype="f")


@lru_cache(maxsize=1)
def load(source: Source) -> Data:
    """Read the data. Views that hold counts are turned into SPPMI."""
    if source.folder is None:
        found = datasets.phenotypes()
        nodes, names, matrices = found.nodes, found.names, found.counts
        pairs = {name: _pairs.Pairs(related) for name, related in found.relations.items()}
    else:
        nodes, names, matrices, pairs = read_folder(source.folder, source.pair_files)
    values = _dense(matrices)
    counted = values.min() >= 0 and values.max() > 1 and np.array_equal(values, values.round())
    data = Data(
        nodes,
        names,
        _dense([ms.sppmi(each) for each in matrices]) if counted else values,
        values if counted else None,
        pairs,
    )
    return _few_nodes(data) if source.quick else data


def _scored(data: Data, stage: str, method: str, points: Any, resamples: int) -> pl.DataFrame:
    table = pl.DataFrame(
        _pairs.scores(points, data.pairs, resamples), ["measure", "resample", "value"], orient="row"
    )
    return table.with_columns(stage=pl.lit(stage), method=pl.lit(method), rank=points.shape[1])


def _both_stages(
    data: Data, method: str, embedding: baselines.Embedding, resamples: int
) -> list[pl.DataFrame]:
    """The scores as they are, and after whichever filter scores best, which favours the filtered method."""

    def merit(points: Any) -> float:
        return sum(value for name, _, value in _pairs.scores(points, data.pairs, 0) if "TPR" not in name)

    best = max([embedding.points, *_filters.filters(embedding, data.views)], key=merit)
    stages = {"plain": embedding.points, "filtered": best}
    return [_scored(data, stage, method, points, resamples) for stage, points in stages.items()]


def _ranks(source: Source, table_rank: int) -> dict[int, int]:
    """The ranks that the data can bear, each with its number of resamples."""
    if source.quick:
        return {QUICK_RANK: 10}
    most = len(load(source).nodes) // 3
    return {rank: 0 for rank in RANKS if rank <= most} | {min(table_rank, most): RESAMPLES}


def spectral_methods(source: Source, table_rank: int) -> pl.DataFrame:
    """Every baseline at every rank, from one set of eigendecompositions."""
    data, ranks, tables = load(source), _ranks(source, table_rank), []
    spectra = baselines.decompose(data.views, max(ranks))
    collapsed = None if data.counts is None else baselines.collapse(data.counts, max(ranks))
    for rank, resamples in ranks.items():
        for name, points in zip(data.view_names, baselines.single_views(spectra, rank).points, strict=True):
            tables.append(_scored(data, "plain", f"only {name}", points, resamples))
        embeddings = {
            "SAM": baselines.sam(spectra, rank),
            "MASE": baselines.mase(spectra, rank),
            "MASE-scaled": baselines.mase(spectra, rank, scaled=True),
            "DC-MASE": baselines.dc_mase(spectra, rank),
            "Algorithm 4 on the sum": baselines.summed_views(spectra, rank),
        }
        if collapsed is not None:
            embeddings["Collapse"] = collapsed._replace(points=collapsed.points[:, :rank])
        for method, embedding in embeddings.items():
            tables += _both_stages(data, method, embedding, resamples)
    return pl.concat(tables)


def _ablations(data: Data, fit: ms.Fit, quick: bool) -> Iterator[tuple[str, Any]]:
    """msLBM with each extension taken out, with all of them out, and with a useless view put in."""
    rank = fit.embedding.shape[1]
    chosen: dict[str, Any] = {"pooling": fit.pooling, "balance": fit.balance, "filtering": fit.filtering}
    yield "msLBM", fit.embedding
    for names in *([name] for name in chosen), list(chosen):
        changed = chosen | {name: 0 * chosen[name] for name in names}
        yield f"msLBM with {' = '.join(names)} = 0", ms.fit(data.views, rank, **changed).embedding
    order = np.random.default_rng(0).permutation(len(data.nodes))
    views = [*data.views[: -1 if quick else None], data.views[0][order][:, order]]  # quick: no new shape
    yield "msLBM with a shuffled view added", ms.fit(views, rank).embedding


def _focus_node(source: Source, data: Data, fit: ms.Fit) -> int:
    if source.focus is None or source.quick:
        return int(np.argmax(fit.weights @ fit.degrees**2))
    return [name.casefold() for name in data.nodes].index(source.focus.casefold())


def default_fits(source: Source, table_rank: int) -> pl.DataFrame:
    """msLBM at every rank, and at the rank of the tables its ablations and the groups around one node."""
    data, tables = load(source), []
    if source.focus and not source.quick and source.focus.casefold() not in map(str.casefold, data.nodes):
        raise ValueError(f"there is no node named {source.focus!r}; name another with --focus")
    for rank, resamples in _ranks(source, table_rank).items():
        fit = jax.device_get(ms.fit(data.views, rank))
        plain = _tuned.plain_embedding(fit.unfiltered, fit.degrees, fit.weights)
        tables += _both_stages(data, "msLBM, plain U", plain, resamples)
        tables.append(_scored(data, "filtered", "msLBM", fit.embedding, resamples))
        if resamples:
            tables += [
                _scored(data, "ablation", *each, resamples) for each in _ablations(data, fit, source.quick)
            ]
            tables.append(_focus.table(fit, data.nodes, _focus_node(source, data, fit)))
    return pl.concat(tables, how="diagonal")


def study(
    name: str, focus: str | None, needs: str = "", pair_files: tuple[Path, ...] = (), rank: int = 100
) -> _shared.Study:
    """The study of one set of data, whose files will start with ``name``."""

    def parts(setup: _shared.Setup) -> list[_shared.Part]:
        source = Source(setup.folder, pair_files, focus, setup.quick)
        return [partial(default_fits, source, rank), partial(spectral_methods, source, rank)]

    return _shared.Study(parts, partial(_real_scores.write, name), partial(_real_scores.draw, name), needs)


PHENOTYPES = study("phenotypes", "Myocardial infarction")
CLINICAL_TEXT = study(
    "clinical_text", "angina", "a folder of word counts from clinical text, and rated pairs"
)


def main() -> None:
    options = _runner.parser(__doc__)
    options.add_argument("folder", nargs="?", type=Path, help="a folder of views and pairs")
    options.add_argument("--pairs", nargs="+", type=Path, default=(), help="which files hold the pairs")
    options.add_argument("--rank", type=int, default=100, help="the rank of the tables (default: 100)")
    options.add_argument("--focus", help="the node to draw (default: one of the best determined)")
    arguments = options.parse_args()
    folder = arguments.folder
    if folder and not folder.is_dir():
        sys.exit(f"error: {folder} is not a folder")
    name = folder.resolve().name if folder else "phenotypes"
    focus = arguments.focus or (None if folder else "Myocardial infarction")
    chosen = study(name, focus, pair_files=tuple(arguments.pairs), rank=arguments.rank)
    _runner.run({name: chosen}, {name: folder}, arguments)


if __name__ == "__main__":
    main()
