import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import estimator_checks_generator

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
    assert model.n_features_in_ == 18
    assert (
        adjusted_rand_score(labels, model.fit_predict([table.to_numpy().tolist() for table in tables])) > 0.95
    )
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


NEEDS_A_SETTING = {"check_array_api_input": "runs only with SCIPY_ARRAY_API set; no such support is claimed"}
SKIPPED = {
    "features": NEEDS_A_SETTING,
    "precomputed": NEEDS_A_SETTING
    | {
        "check_clustering": "passes a table of features, whatever the pairwise tag says",
        "check_estimators_pickle": "scatters NaN in a matrix that must be symmetric; see the first test",
    },
}


@pytest.mark.parametrize("affinity", SKIPPED)
@pytest.mark.thorough
def test_the_checks_of_scikit_learn(affinity):
    checks = list(estimator_checks_generator(MSLBM(2, 2, affinity)))
    assert SKIPPED[affinity].keys() < {check.func.__name__ for _, check in checks}
    for estimator, check in checks:
        if check.func.__name__ not in SKIPPED[affinity]:
            check(estimator)


def test_a_sample_without_data_is_in_no_cluster_and_any_seed_of_numpy_is_taken():
    views = layers()[0]
    views[:, 0] = views[:, :, 0] = 0
    labels = MSLBM(RANK, n_components=RANK, random_state=2**32 - 1).fit_predict(list(views))
    assert labels[0] == -1 and labels[1:].min() == 0
