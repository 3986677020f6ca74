"""msLBM as a scikit-learn estimator. It needs the ``sklearn`` extra."""

from numbers import Integral
from typing import Any, Self, cast

import numpy as np

import mslbm_jax as ms

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import check_random_state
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
        labels_: Each sample's group, shape (n,).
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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a list of views. Row i of every view is the same sample, and `y` is ignored."""
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        views = self._views(X)
        self.result_ = ms.analyse(views, rank=self.n_components, groups=self.n_clusters, seed=int(seed))
        self.labels_ = np.array(self.result_.groups.labels)
        self.embedding_ = np.array(cast(ms.Fit, self.result_.fit).embedding)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit a list of views, and return `embedding_`."""
        return self.fit(X).embedding_

    def _views(self, X: Any) -> list[Any]:
        """Return the views without their names, since scikit-learn keeps samples in the order given."""
        if self.affinity not in _AFFINITIES:
            raise ValueError(f"affinity must be one of {_AFFINITIES}, not {self.affinity!r}")
        views = [X] if len(getattr(X, "shape", ())) == 2 else list(X)
        if not views or any(len(np.shape(view)) != 2 for view in views):
            raise ValueError("X must be a list of views, each a matrix or a table")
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


def _by_position(view: Any) -> Any:
    if not hasattr(view, "iloc"):
        return view.to_numpy() if hasattr(view, "to_numpy") else view
    same = view.index.is_unique and {*view.index} == {*view.columns}
    return (view[view.index] if same else view).to_numpy(float, na_value=np.nan)
