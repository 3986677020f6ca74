"""Views of named nodes, such as words that occur together, with pairs that are known to be related."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

import mslbm_jax as ms

_FEWEST_PAIRS = 3
_PAIR_FILE_RATIO = 20  # a file of pairs is at least this many times smaller than the largest view


class Pairs(NamedTuple):
    """Positions of nodes, (p, 2), and their ratings, (p,), or None if they are simply related."""

    nodes: np.ndarray
    ratings: np.ndarray | None = None

    def where(self, chosen: np.ndarray) -> "Pairs":
        """The pairs that a mask, (p,), chooses."""
        return Pairs(self.nodes[chosen], None if self.ratings is None else self.ratings[chosen])

    def among(self, kept: np.ndarray, num_nodes: int) -> "Pairs":
        """The pairs with both nodes in ``kept``, numbered by their positions there."""
        positions = np.full(num_nodes, -1)
        positions[kept] = np.arange(len(kept))
        renumbered = self._replace(nodes=positions[self.nodes])
        return renumbered.where(renumbered.nodes.min(axis=1) >= 0)


class Vocabulary(NamedTuple):
    """The names of the nodes and the views, a matrix for each view, and each set of pairs by its name."""

    nodes: tuple[str, ...]
    view_names: tuple[str, ...]
    views: Sequence[np.ndarray | sparse.csr_array]
    pairs: dict[str, Pairs]


def read_pairs(path: Path, nodes: Sequence[str]) -> Pairs:
    """Read a CSV with a header, two names and perhaps a rating. Pairs with an unknown name are left out."""
    separator = "\t" if path.suffix == ".tsv" else ","
    table = pl.read_csv(path, separator=separator, infer_schema=False).drop_nulls()
    if table.width not in (2, 3):
        raise ValueError(f"{path} should have two columns of names, and perhaps one of ratings")

    position_of = {name.casefold(): position for position, name in enumerate(nodes)}
    first, second = ([position_of.get(name.strip().casefold(), -1) for name in table[:, k]] for k in (0, 1))
    positions = np.column_stack([first, second])
    known = positions.min(axis=1) >= 0
    if known.sum() < _FEWEST_PAIRS:
        raise ValueError(f"{path} has {known.sum()} pairs with both names among the nodes; three are needed")
    ratings = np.array(table[:, 2].to_list(), float) if table.width == 3 else None
    return Pairs(positions, ratings).where(known)


def _holds_data(path: Path) -> bool:
    return path.is_file() and path.suffix != ".md" and not path.name.startswith(".")


def read_folder(folder: Path, pair_files: Sequence[Path] = ()) -> Vocabulary:
    """Read a file for each view, and files of pairs. Unless those are named, they are the small files."""
    files = sorted(filter(_holds_data, folder.iterdir()))
    if not pair_files:
        largest = max((path.stat().st_size for path in files), default=0)
        pair_files = [path for path in files if _PAIR_FILE_RATIO * path.stat().st_size < largest]
    if not pair_files:
        raise ValueError(f"cannot tell which files in {folder} hold pairs; name them with --pairs")
    view_files = [path for path in files if not any(path.samefile(other) for other in pair_files)]
    aligned = ms.align(view_files)
    return Vocabulary(
        nodes=aligned.nodes,
        view_names=tuple(path.name.split(".")[0] for path in view_files),
        views=aligned.views,
        pairs={path.stem: read_pairs(path, aligned.nodes) for path in pair_files},
    )


def phenotypes() -> Vocabulary:
    """The Human Phenotype Ontology's terms, their counts in three sources, and its own relations."""
    data = ms.datasets.phenotypes()
    pairs = {name: Pairs(related) for name, related in data.relations.items()}
    return Vocabulary(nodes=data.nodes, view_names=data.names, views=data.counts, pairs=pairs)


def few_nodes(pairs: Sequence[Pairs], pairs_of_each: int, degrees: np.ndarray, count: int) -> np.ndarray:
    """The nodes of a quick run: those of the first few pairs of each set, and then the best connected."""
    in_pairs = [node for each in pairs for node in each.nodes[:pairs_of_each].ravel()]
    distinct = dict.fromkeys([*in_pairs, *np.argsort(-degrees)])
    return np.array(list(distinct)[:count])
