"""The paper's real-data study on public data: its tables, the effect of the rank, and one node's network.

Without a folder it runs on the phenotype views. A folder holds views and files of pairs side by side.
"""

import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

import mslbm_jax as ms
from experiments.datasets import vocabularies
from experiments.datasets.vocabularies import Pairs
from experiments.internals import AnyArray
from experiments.paper import algorithm3, real_data_focus, real_data_scores
from experiments.peers import ablations, filters, spectral
from experiments.running import flags, runner
from experiments.running.study import QUICK_SIZE, Part, Setup, Study
from experiments.scoring import pairs
from mslbm_jax import baselines

RANKS = 25, 100, 250  # of the curves
TABLE_RANK = 100
RESAMPLES = 200  # for the bootstrap intervals of the tables
QUICK_RESAMPLES = 10
PHENOTYPE_FOCUS = "Myocardial infarction"


class Source(NamedTuple):
    """What to study.

    Attributes:
        folder: The views and pairs, or None for the phenotypes.
        pair_files: Which files hold pairs. By default they are told by their size.
        focus: The node whose groups are drawn. By default it is the one with the largest degrees.
        table_rank: The rank of the tables.
        quick: Whether to take only a few nodes.
    """

    folder: Path | None = None
    pair_files: tuple[Path, ...] = ()
    focus: str | None = None
    table_rank: int = TABLE_RANK
    quick: bool = False


class Data(NamedTuple):
    """Dense views with their names, the counts behind them if there are any, and the pairs to score on."""

    nodes: tuple[str, ...]
    view_names: tuple[str, ...]
    views: np.ndarray
    counts: np.ndarray | None
    pairs: dict[str, Pairs]


def _dense(matrices: Iterable[spectral.Matrix]) -> np.ndarray:
    arrays = [matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in matrices]
    return np.stack(arrays, dtype=np.float32)


def _cut_for_quick_run(data: Data) -> Data:
    pairs_of_each = QUICK_SIZE.n // 4 // len(data.pairs)
    degrees = np.count_nonzero(data.views, axis=(0, 1))
    kept = np.sort(vocabularies.few_nodes(list(data.pairs.values()), pairs_of_each, degrees, QUICK_SIZE.n))
    block = np.ix_(np.arange(len(data.views)), kept, kept)
    return Data(
        nodes=tuple(data.nodes[node] for node in kept),
        view_names=data.view_names,
        views=data.views[block],
        counts=None if data.counts is None else data.counts[block],
        pairs={name: each.among(kept, len(data.nodes)) for name, each in data.pairs.items()},
    )


@lru_cache(maxsize=1)
def load(source: Source) -> Data:
    """Read the data. Views that hold counts are turned into SPPMI."""
    if source.folder is None:
        vocabulary = vocabularies.phenotypes()
    else:
        vocabulary = vocabularies.read_folder(source.folder, source.pair_files)
    values = _dense(vocabulary.views)
    data = Data(vocabulary.nodes, vocabulary.view_names, views=values, counts=None, pairs=vocabulary.pairs)
    are_counts = values.min() >= 0 and values.max() > 1 and np.array_equal(values, values.round())
    if are_counts:
        data = data._replace(views=_dense(ms.sppmi(view) for view in vocabulary.views), counts=values)
    return _cut_for_quick_run(data) if source.quick else data


def resamples_by_rank(source: Source) -> dict[int, int]:
    """The ranks to run, up to a third of n. Only the rank of the tables is resampled."""
    if source.quick:
        return {QUICK_SIZE.rank: QUICK_RESAMPLES}
    highest = len(load(source).nodes) // 3
    resamples = {rank: 0 for rank in RANKS if rank <= highest}
    resamples[min(source.table_rank, highest)] = RESAMPLES
    return resamples


def scored(data: Data, stage: str, method: str, points: AnyArray, resamples: int) -> pl.DataFrame:
    """An embedding's scores on the known pairs. The stages are those of `real_data_scores.STAGES`."""
    table = pl.DataFrame(pairs.scores(points, data.pairs, resamples), pairs.Score._fields, orient="row")
    return table.with_columns(stage=pl.lit(stage), method=pl.lit(method), rank=points.shape[1])


def plain_and_filtered(
    data: Data, method: str, embedding: baselines.Embedding, resamples: int
) -> pl.DataFrame:
    """The scores as they are, and after whichever filter scores best, which favours the filtered method."""

    def merit(points: AnyArray) -> float:
        scores = pairs.scores(points, data.pairs, resamples=0)
        return sum(score.value for score in scores if "TPR" not in score.measure)

    candidates: list[AnyArray] = [embedding.points, *filters.filtered(embedding, data.views)]
    plain = scored(data, "plain", method, embedding.points, resamples)
    filtered = scored(data, "filtered", method, max(candidates, key=merit), resamples)
    return pl.concat([plain, filtered])


def spectral_methods(source: Source) -> pl.DataFrame:
    """Every baseline at every rank, from one set of eigendecompositions."""
    data = load(source)
    ranks = resamples_by_rank(source)
    spectra = baselines.decompose(data.views, max(ranks))
    collapsed = None if data.counts is None else baselines.collapse(data.counts, max(ranks))
    tables = []
    for rank, resamples in ranks.items():
        for name, points in zip(data.view_names, baselines.single_views(spectra, rank).points, strict=True):
            tables.append(scored(data, "plain", f"only {name}", points, resamples))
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
            tables.append(plain_and_filtered(data, method, embedding, resamples))
    return pl.concat(tables)


def variants(data: Data, fit: ms.Fit, quick: bool) -> dict[str, ms.Fit]:
    """msLBM with each extension taken out, with all of them out, and with a useless view put in."""
    fits = {"msLBM": fit}
    rank = fit.embedding.shape[1]
    if data.counts is not None:
        fits["msLBM without the defaults for counts"] = ms.fit(data.views, rank)
    for name in ablations.EXTENSIONS:
        if np.any(getattr(fit, name)):
            fits[f"msLBM with {name} = 0"] = ablations.refit_without([name], data.views, fit)
    all_names = " = ".join(ablations.EXTENSIONS)
    fits[f"msLBM with {all_names} = 0"] = ablations.refit_without(ablations.EXTENSIONS, data.views, fit)

    order = np.random.default_rng(0).permutation(len(data.nodes))
    shuffled = data.views[0][np.ix_(order, order)]
    real_views = data.views[:-1] if quick else data.views  # a quick run compiles no further shape
    fits["msLBM with a shuffled view added"] = ms.fit(
        [*real_views, shuffled], rank, sppmi=data.counts is not None
    )
    return fits


def _named_focus(source: Source, data: Data) -> int | None:
    """The position of the node that was asked for. A quick run may have cut it, and ignores the name."""
    if not source.focus or source.quick:
        return None
    names = [name.casefold() for name in data.nodes]
    if source.focus.casefold() not in names:
        raise ValueError(f"there is no node named {source.focus!r}; name another with --focus")
    return names.index(source.focus.casefold())


def default_fits(source: Source) -> pl.DataFrame:
    """msLBM at every rank, and at the rank of the tables its variants and the groups around one node."""
    data = load(source)
    focus = _named_focus(source, data)
    tables = []
    for rank, resamples in resamples_by_rank(source).items():
        fit = jax.device_get(ms.fit(data.views, rank, sppmi=data.counts is not None))
        plain = algorithm3.plain_embedding(fit)
        tables.append(plain_and_filtered(data, "msLBM, plain U", plain, resamples))
        tables.append(scored(data, "filtered", "msLBM", fit.embedding, resamples))
        if resamples:
            for name, variant in variants(data, fit, source.quick).items():
                tables.append(scored(data, "ablation", name, variant.embedding, resamples))
            node = int(np.argmax(plain.weights)) if focus is None else focus
            tables.append(real_data_focus.groups_around(node, fit, data.nodes))
    return pl.concat(tables, how="diagonal")


def papers_estimator(source: Source) -> pl.DataFrame:
    """Algorithm 3 from ASALM's start, with its default constants, at the rank of the tables."""
    data = load(source)
    rank, resamples = max(resamples_by_rank(source).items(), key=lambda item: item[1])
    start = algorithm3.brief_warm_start(data.views, rank)
    fit = jax.device_get(ms.fit_paper(data.views, rank, start=start))
    return plain_and_filtered(data, "Algorithm 3", algorithm3.plain_embedding(fit), resamples)


def parts(source: Source, setup: Setup) -> list[Part]:
    source = source._replace(folder=setup.folder, quick=setup.quick)
    return [
        partial(default_fits, source),
        partial(papers_estimator, source),
        partial(spectral_methods, source),
    ]


def write(name: str, runs: pl.DataFrame, out: Path) -> None:
    real_data_focus.write(name, runs.drop_nulls("group"), out)
    real_data_scores.write(name, runs.drop_nulls("method"), out)


def draw(name: str, out: Path) -> None:
    real_data_scores.draw(name, out)
    real_data_focus.draw(name, out)


def study(name: str, source: Source, needs: str = "") -> Study:
    """The study of one set of data, whose files will start with ``name``."""
    return Study(partial(parts, source), partial(write, name), partial(draw, name), needs)


PHENOTYPES = study("phenotypes", Source(focus=PHENOTYPE_FOCUS))
CLINICAL_TEXT = study(
    "clinical_text",
    Source(focus="angina"),
    needs="a folder of word counts from clinical text, and rated pairs",
)


def main(words: Sequence[str] | None = None) -> None:
    parser = flags.study_parser(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="a folder of views and pairs")
    parser.add_argument("--pairs", nargs="+", type=Path, default=(), help="which files hold the pairs")
    parser.add_argument("--rank", type=int, default=TABLE_RANK, help="the rank of the tables (default: 100)")
    parser.add_argument("--focus", help="the node to draw (default: one of the best determined)")
    arguments = flags.parse(parser, words)

    if arguments.folder is None:
        name = "phenotypes"
        focus = arguments.focus or PHENOTYPE_FOCUS
    elif arguments.folder.is_dir():
        name = arguments.folder.resolve().name
        focus = arguments.focus
    else:
        sys.exit(f"error: {arguments.folder} is not a folder")
    source = Source(pair_files=tuple(arguments.pairs), focus=focus, table_rank=arguments.rank)
    runner.run({name: study(name, source)}, arguments, data_folders={name: arguments.folder})


if __name__ == "__main__":
    main()
