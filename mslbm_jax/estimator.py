"""msLBM as a scikit-learn estimator. It needs the ``sklearn`` extra."""

from numbers import Integral
from typing import Any, Self, TypeAlias, cast

import numpy as np

import mslbm_jax as ms
from mslbm_jax.app.analysis.options import SEED_LIMIT
from mslbm_jax.app.inputs.named.neighbours import Neighbours

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import Tags, check_array, check_random_state
    from sklearn.utils.validation import validate_data
except ModuleNotFoundError as error:
    raise ImportError('MSLBM needs scikit-learn: pip install ".[sklearn]" in a clone.') from error

__all__ = ["MSLBM"]

Table: TypeAlias = Any
"""One view, with a row for each sample: a frame, or a dense or sparse matrix, of any library."""

Samples: TypeAlias = Any
"""What a caller may pass as X: one `Table`, a list of them, an array (m, n, n), or lists of numbers."""

_AFFINITIES = ("precomputed", "features", "distances")
_NUMPY_SEED_LIMIT = 2**32


class MSLBM(ClusterMixin, BaseEstimator):
    """Cluster and embed samples that several views describe.

    Args:
        n_clusters: The number of groups, or None to choose it from the data.
        n_components: The rank of the embedding, or None to choose it from the data.
        affinity: What each view is: "precomputed" for (n, n) similarities, "features" for an
            (n, features) table, or "distances" for (n, n) distances.
        random_state: A seed, a NumPy ``RandomState``, or None for a new seed at each fit.

    Attributes:
        n_features_in_: The number of columns, in all views together.
        labels_: Each sample's group, shape (n,); −1 for one without data in any view that was used.
        embedding_: Each sample's place, shape (n, rank).
        result_: All that `analyse` gave.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        n_components: int | None = None,
        affinity: str = "precomputed",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.affinity = affinity
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.affinity != "features"
        tags.input_tags.positive_only = self.affinity == "distances"
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.input_tags.three_d_array = True
        tags.non_deterministic = not isinstance(self.random_state, Integral)
        return tags

    def fit(self, X: Samples, y: object = None) -> Self:
        """Fit one view or a list of them. Row i of every view is the same sample, and `y` is ignored."""
        seed = self._seed()
        tables = [_checked(table) for table in _split_into_views(X)]
        views = self._similarities(tables)
        self.result_ = ms.analyse(views, rank=self.n_components, groups=self.n_clusters, seed=seed)

        # This call sets `feature_names_in_` from a single frame, and otherwise clears it.
        validate_data(self, tables[0] if len(tables) == 1 else [[]], skip_check_array=True)
        self.n_features_in_ = sum(table.shape[1] for table in tables)
        self.embedding_ = np.array(cast(ms.Fit, self.result_.fit).embedding)
        has_data = self.embedding_.any(axis=1)
        self.labels_ = np.where(has_data, self.result_.groups.labels, -1)
        return self

    def fit_transform(self, X: Samples, y: object = None) -> np.ndarray:
        """Fit, and return `embedding_`."""
        return self.fit(X).embedding_

    def _seed(self) -> int:
        """A seed for `analyse`, whose range is half of NumPy's."""
        if not isinstance(self.random_state, Integral):
            return int(check_random_state(self.random_state).randint(SEED_LIMIT - 1))
        seed = int(self.random_state)
        return seed - SEED_LIMIT if SEED_LIMIT <= seed < _NUMPY_SEED_LIMIT else seed

    def _similarities(self, tables: list[Table]) -> list[Table]:
        """Each table as an (n, n) view without names, since scikit-learn keeps samples in the order given."""
        if self.affinity not in _AFFINITIES:
            raise ValueError(f"affinity must be one of {_AFFINITIES}, not {self.affinity!r}")
        _check_same_samples(tables)
        if self.affinity == "features":
            return [cast(Neighbours, ms.from_features(table)).matrix for table in tables]
        if any(table.shape[0] != table.shape[1] for table in tables):
            raise ValueError('a view is not square; for tables of features, pass affinity="features"')
        if self.affinity == "distances":
            return [cast(Neighbours, ms.from_distances(table)).matrix for table in tables]
        return [_without_names(table) for table in tables]


def _split_into_views(X: Samples) -> list[Table]:
    """A matrix, a frame or a list of rows is one view. A stack or a list of matrices is several."""
    if hasattr(X, "__array__") and not hasattr(X, "shape"):
        X = np.asarray(X)
    if hasattr(X, "shape") and len(X.shape) != 3:
        return [X]
    parts = list(X)
    if not parts:
        raise ValueError("X must be a matrix or a table, or a list of views that are")
    is_list_of_rows = isinstance(X, list | tuple) and np.ndim(parts[0]) < 2
    return [X] if is_list_of_rows else parts


def _checked(table: Table) -> Table:
    """The table as scikit-learn checks it, unless it is of a kind that only our own readers can check."""
    is_frame = hasattr(table, "columns")  # It may hold text.
    is_jax_sparse = hasattr(table, "nse")  # Scikit-learn does not know these.
    if is_frame or is_jax_sparse or np.ma.isMaskedArray(table):
        return table
    return check_array(table, accept_sparse="csr", ensure_all_finite="allow-nan", ensure_min_samples=2)


def _is_pandas(table: Table) -> bool:
    return hasattr(table, "iloc")


def _check_same_samples(tables: list[Table]) -> None:
    sizes = {table.shape[0] for table in tables}
    if len(sizes) > 1:
        raise ValueError(f"every view must have the same samples, but their numbers are {sorted(sizes)}")
    indexes = [table.index for table in tables if _is_pandas(table)]
    if any(set(index) == set(indexes[0]) and not index.equals(indexes[0]) for index in indexes):
        raise ValueError("the frames list their samples in different orders; ms.analyse aligns them by name")


def _without_names(table: Table) -> Table:
    """A square frame as a matrix. Columns that are named as the rows are put in the rows' order first."""
    if _is_pandas(table):
        if table.index.is_unique and set(table.index) == set(table.columns):
            table = table[table.index]
        return table.to_numpy(float, na_value=np.nan)
    return table.to_numpy() if hasattr(table, "to_numpy") else table
