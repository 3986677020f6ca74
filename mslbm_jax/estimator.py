"""msLBM as a scikit-learn estimator. It needs the ``sklearn`` extra."""

from numbers import Integral
from typing import Any, Self, cast

import numpy as np

import mslbm_jax as ms

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import Tags, check_array, check_random_state
    from sklearn.utils.validation import validate_data
except ModuleNotFoundError as error:
    raise ImportError('MSLBM needs scikit-learn: pip install ".[sklearn]" in a clone.') from error

__all__ = ["MSLBM"]

_AFFINITIES = ("precomputed", "features", "distances")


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
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.affinity = affinity
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.affinity != "features"
        tags.input_tags.positive_only = self.affinity == "distances"
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.three_d_array = True
        tags.non_deterministic = not isinstance(self.random_state, Integral)
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit one view or a list of them. Row i of every view is the same sample, and `y` is ignored."""
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        tables, seed = _tables(X), int(seed) - 2**31 * (2**31 <= int(seed) < 2**32)
        views = self._views(tables)
        self.result_ = ms.analyse(views, rank=self.n_components, groups=self.n_clusters, seed=seed)
        # This sets feature_names_in_.
        validate_data(self, tables[0] if len(tables) == 1 else [[]], skip_check_array=True)
        self.n_features_in_ = sum(table.shape[1] for table in tables)
        self.embedding_ = np.array(cast(ms.Fit, self.result_.fit).embedding)
        self.labels_ = np.where(self.embedding_.any(1), self.result_.groups.labels, -1)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit, and return `embedding_`."""
        return self.fit(X).embedding_

    def _views(self, views: list[Any]) -> list[Any]:
        """Return the views without their names, since scikit-learn keeps samples in the order given."""
        if self.affinity not in _AFFINITIES:
            raise ValueError(f"affinity must be one of {_AFFINITIES}, not {self.affinity!r}")
        if len(sizes := {np.shape(view)[0] for view in views}) > 1:
            raise ValueError(f"every view must have the same samples, but their numbers are {sorted(sizes)}")
        indexes = [view.index for view in views if hasattr(view, "iloc")]
        if any(not index.equals(indexes[0]) and {*index} == {*indexes[0]} for index in indexes):
            raise ValueError(
                "the frames list their samples in different orders; ms.analyse aligns them by name"
            )
        if self.affinity == "features":
            return [ms.from_features(view).matrix for view in views]
        if any(np.shape(view)[0] != np.shape(view)[1] for view in views):
            raise ValueError('a view is not square; for tables of features, pass affinity="features"')
        if self.affinity == "distances":
            return [ms.from_distances(view).matrix for view in views]
        return [_by_position(view) for view in views]


def _tables(X: Any) -> list[Any]:
    """Return each view as a frame or a checked matrix. Rows of numbers are one view, and matrices several."""
    X = np.asarray(X) if hasattr(X, "__array__") and not hasattr(X, "shape") else X
    views = [X] if hasattr(X, "shape") and len(X.shape) != 3 else list(X)
    if not views:
        raise ValueError("X must be a matrix or a table, or a list of views that are")
    views = [X] if isinstance(X, list | tuple) and np.ndim(views[0]) < 2 else views
    settings = {"accept_sparse": "csr", "ensure_all_finite": "allow-nan", "ensure_min_samples": 2}
    return [view if _is_checked_later(view) else check_array(view, **settings) for view in views]


def _is_checked_later(view: Any) -> bool:
    """Frames may hold text, and scikit-learn would lose a mask, or not know JAX's sparse arrays."""
    return hasattr(view, "columns") or hasattr(view, "nse") or np.ma.isMaskedArray(view)


def _by_position(view: Any) -> Any:
    if not hasattr(view, "iloc"):
        return view.to_numpy() if hasattr(view, "to_numpy") else view
    same = view.index.is_unique and {*view.index} == {*view.columns}
    return (view[view.index] if same else view).to_numpy(float, na_value=np.nan)
