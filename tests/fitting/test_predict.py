import jax
import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.fitting import predict as prediction
from mslbm_jax.numerics.compilation import jitted
from tests.small import RANK, N, layers

KEY, PAIRS = jax.random.key(0), np.random.default_rng(0).integers(N, size=(500, 2))


def test_hidden_entries_are_predicted_without_bias_and_with_what_other_views_saw():
    views = layers()[0]
    views[1] = np.where(ms.tuning.hold_out(jax.random.key(1), views, 0.5)[1][0], views[0], views[1])
    seen, hidden = map(np.asarray, ms.tuning.hold_out(KEY, views))
    assert (hidden == hidden.mT).all() and (np.isnan(seen) == hidden).all() and 0.19 < hidden.mean() < 0.21
    fit = ms.fit(seen, RANK)
    expected, factors = np.asarray(ms.predict(seen, fit)), fit.degrees[..., None] * fit.unfiltered
    assert expected[hidden].sum() == pytest.approx(views[hidden].sum(), rel=0.07)
    errors = [((each - views)[0][hidden[0]] ** 2).mean() for each in (expected, factors @ factors.mT)]
    assert errors[0] < 0.9 * errors[1]
    np.testing.assert_allclose(ms.predict(seen, fit, PAIRS), expected[:, *PAIRS.T], atol=1e-5)
    np.testing.assert_allclose(ms.predict(list(map(sparse.csr_array, seen)), fit), expected, atol=1e-4)


def test_a_sample_of_sparse_views_gives_the_same_regression(monkeypatch):
    views = layers()[0]
    fit = ms.fit(views, RANK)
    whole = ms.predict(views, fit, PAIRS[:400])
    monkeypatch.setattr(prediction, "_SAMPLE", N * N - 2)
    sampled = ms.predict(list(map(sparse.csr_array, views)), fit, PAIRS[:400])
    assert 0 < np.abs(sampled - whole).mean() < 0.015


@pytest.mark.slow
def test_predictions_follow_the_units_of_directed_views_and_have_their_derivative():
    views = ms.simulate(KEY, 2, num_groups=6, n=N, rank=RANK, directed=True).views
    fit = ms.fit_directed(views, RANK)
    expected, slope = jitted()(
        lambda size: jax.jvp(lambda s: ms.predict(s * views, fit, PAIRS), [size], [1.0])
    )(1e3)
    np.testing.assert_allclose(slope, expected / 1e3, rtol=2e-3, atol=2e-3)
    assert np.std(expected / 1e3 - views[:, *PAIRS.T]) < 0.17  # the noise has 0.15


@pytest.mark.slow
def test_sparse_views_stay_sparse_and_choose_the_planted_rank():
    views = list(map(sparse.csr_array, layers()[0]))
    seen, hidden = ms.tuning.hold_out(KEY, views)
    for view, own, mask in zip(views, seen, hidden, strict=True):
        mask = mask.toarray()
        np.testing.assert_array_equal(own.toarray(), np.where(mask, np.nan, view.toarray()))
        assert (mask == mask.T).all() and 0.18 < mask.mean() < 0.22
    choice = ms.tuning.rank_by_prediction(views, [1, RANK, 24])
    assert choice.best == RANK and choice.scores[1] < 1
    thin = sparse.eye_array(10**5, k=1) + sparse.eye_array(10**5, k=-1)
    assert ms.tuning.hold_out(KEY, thin)[0][0].nnz < 2**21 + 2 * thin.nnz


def test_bad_arguments_name_their_cause():
    views = layers()[0]
    fit = ms.fit(views, RANK)
    for arguments, cause in (
        ((views[:2], fit), "the fit is of"),
        ((views, fit, [[0, N]]), "from 0 to"),
        ((views, {}), "a problem"),
    ):
        with pytest.raises(ValueError, match=cause):
            ms.predict(*arguments)


def test_a_gross_entry_leaves_the_predictions_as_they_were_and_within_range():
    views = np.array(ms.simulate(jax.random.key(0), 2, 0.8, 6, n=120, rank=4, edges="binary").views)
    clean = ms.predict(views, ms.fit(views, 4))
    assert clean.min() >= 0 and clean.max() <= 1
    views[0, 3, 70] = views[0, 70, 3] = 9999
    assert np.abs(ms.predict(views, ms.fit(views, 4)) - clean).mean() < 0.01


def test_a_bipartite_graph_is_not_predicted_as_an_ordinary_one():
    views = np.array(ms.simulate(jax.random.key(0), 2, 0.8, 6, n=120, rank=4, edges="binary").views)
    fit = ms.fit(views, 4)
    kinds = np.arange(120) % 2
    with pytest.raises(ValueError, match="bipartite"):
        ms.predict(views * (kinds[:, None] != kinds), fit)
