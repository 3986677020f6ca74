import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from mslbm_jax.estimator import MSLBM
from tests.small import RANK, N, layers


def test_it_clusters_and_survives_clone_and_pickle():
    views, labels = layers()
    model = clone(MSLBM(n_clusters=RANK).set_params(n_components=RANK))
    assert adjusted_rand_score(labels, model.fit_predict(list(views))) > 0.95
    again = pickle.loads(pickle.dumps(model))
    assert again.get_params() == model.get_params() and again.embedding_.shape == (N, RANK)
    np.testing.assert_array_equal(again.labels_, model.labels_)
    assert not hasattr(clone(model), "labels_")
    np.testing.assert_array_equal(clone(model).fit_transform(views), model.embedding_)


def test_features_keep_the_order_of_their_rows():
    rng = np.random.default_rng(0)
    labels, names = rng.permutation(N) % RANK, [f"s{k}" for k in rng.permutation(N)]
    tables = [
        pd.DataFrame(5 * np.eye(RANK, width)[labels] + rng.normal(size=(N, width)), names)
        for width in (4, 5, 9)
    ]
    model = MSLBM(RANK, RANK, affinity="features", random_state=np.random.RandomState(0))
    assert adjusted_rand_score(labels, model.fit_predict(tables)) > 0.95
    with pytest.raises(ValueError, match="different orders"):
        model.fit([tables[0], tables[1].sort_index()])


@pytest.mark.parametrize(
    ("affinity", "views", "message"),
    [
        ("rbf", [np.eye(4)], "affinity must be one of"),
        ("precomputed", [], "list of views"),
        ("precomputed", [np.ones((4, 2))], 'affinity="features"'),
        ("features", [np.eye(4), np.eye(5)], r"same samples.*\[4, 5\]"),
    ],
)
def test_bad_input(affinity, views, message):
    with pytest.raises(ValueError, match=message):
        MSLBM(affinity=affinity).fit(views)
