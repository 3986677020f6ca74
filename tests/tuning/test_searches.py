import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics as sklearn

from mslbm_jax import tuning
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.choice import highest
from mslbm_jax.starts.warm import warm_start

N, RANK, GROUPS = 40, 3, 5
LABELS = np.arange(N) % GROUPS
PAIRS = np.transpose(np.triu_indices(N, 1))
SAME = LABELS[PAIRS[:, 0]] == LABELS[PAIRS[:, 1]]
CANDIDATES = range(2, 11)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def cosines(embedding):
    return np.asarray(embedding @ embedding.T)[tuple(PAIRS.T)]


@pytest.fixture(scope="module")
def study():
    """Two views, the second much noisier, with the true C on some pairs and the warm start."""
    rng = np.random.default_rng(0)
    embedding = unit(rng.normal(size=(N, RANK)))
    factors = rng.uniform(1, 2, (2, N, 1)) * embedding
    errors = np.array([0.02, 0.4])[:, None, None] * rng.normal(size=(2, N, N))
    views = factors @ factors.mT + errors + errors.mT
    return views, cosines(embedding), warm_start(views, RANK)


@pytest.fixture(scope="module")
def grouped():
    points = unit(np.eye(GROUPS)[LABELS] + np.random.default_rng(0).normal(0, 0.05, (N, GROUPS)))
    known = {"embedding": points, "degrees": np.ones((1, N)), "weights": np.ones(1), "balance": np.zeros(1)}
    known |= {"noise": np.zeros(len(known["weights"])), "filtering": 0}
    required = [name for name in Fit._fields if name not in Fit._field_defaults]
    return Fit(**{name: np.float32(known.get(name, np.nan)) for name in required})


def test_weights_and_thresholds_follow_the_papers_rules(study):
    start = study[2]._replace(noise=np.array([0.1, 0.2]), strengths=np.array([2.0, 1.0]))
    assert_allclose(tuning.paper_weights(start), [0.2, 0.8], rtol=1e-5)
    assert_allclose(tuning.paper_weights(start, np.array([3.0, 1.0]), 2), [0.75, 0.25], rtol=1e-5)
    assert_allclose(tuning.paper_weights(start._replace(strengths=np.array([0.0, 1.0]))), [0, 1])
    assert_allclose(tuning.paper_thresholds(start, 2.0), np.array([0.2, 0.4]) * np.log(N) ** 0.5, rtol=1e-6)


def test_search_start_scores_each_candidate_as_a_separate_run_would(study):
    views, truth, start = study
    choice = tuning.search_start(views, [1, RANK, 5], PAIRS, truth, deltas=[1 / N, 100])
    assert_allclose(choice.best, choice.candidates[1 + np.argmax(choice.scores[1:3])])
    assert_allclose(choice.candidates[1, ::2], [1 / N, RANK])
    expected = stats.spearmanr(sum(map(cosines, start.embeddings)), truth).statistic
    assert_allclose(choice.scores[1], expected, atol=1e-4)
    assert choice.scores[0] < 0.8 < choice.scores[1]
    assert np.isnan(choice.scores[3:]).all()  # so large a δ leaves no low-rank part


@pytest.mark.slow
def test_search_fit_finds_the_cleaner_view(study):
    views, truth, start = study
    grid = {"view_constants": [[1e-4, 1], [1, 1e-2]], "constants": [1.0, 3.0]}
    fit, choice = tuning.search_fit(views, start, PAIRS, truth, **grid)
    assert_allclose(choice.best[:2], [1, 1e-2])
    assert_allclose(fit.weights, tuning.paper_weights(start, choice.best[:2]), rtol=1e-4)
    assert_allclose(fit.thresholds, tuning.paper_thresholds(start, choice.best[2]), rtol=1e-5)
    assert_allclose(choice.scores.max(), stats.spearmanr(cosines(fit.embedding), truth).statistic, atol=1e-4)


def test_rank_by_decay_serves_the_slowest_view():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    spectra = np.array([[90, 6, 2, 1, 1, -500], [50, 30, 10, 6, 4, 0]])
    views = rotation * spectra[:, None] @ rotation.T
    assert [tuning.rank_by_decay(views, share) for share in (0.4, 0.85, 0.95, 0.99)] == [1, 3, 4, 5]


def test_elbow(grouped):
    choice = tuning.groups_by_elbow(grouped, CANDIDATES)
    groups = [grouped.embedding[group == LABELS] for group in range(GROUPS)]
    assert choice.best == GROUPS
    assert_allclose(choice.scores[3], sum(np.sum((rows - rows.mean(0)) ** 2) for rows in groups), rtol=1e-4)


def test_silhouette(grouped):
    choice = tuning.groups_by_silhouette(grouped, CANDIDATES)
    assert choice.best == GROUPS
    assert_allclose(choice.scores[3], sklearn.silhouette_score(grouped.embedding, LABELS), atol=1e-4)


def test_some_named_labels_choose_k(grouped):
    choice = tuning.groups_by_labels(
        grouped, CANDIDATES, np.array(list("abcde"))[LABELS[7:]], nodes=np.arange(7, N)
    )
    assert choice.best == GROUPS
    assert_allclose(choice.scores[3], 2, atol=1e-5)


def test_pairs_choose_k_under_vmap(grouped):
    def choose(key):
        return tuning.groups_by_pairs(grouped, CANDIDATES, PAIRS[SAME], PAIRS[~SAME], key=key)

    choice = jax.vmap(choose)(jax.vmap(jax.random.key)(np.arange(2)))
    assert (choice.best == GROUPS).all()
    assert_allclose(choice.scores[:, 3], 2)


def test_ties_go_to_the_middle_and_nan_never_wins():
    assert highest(np.arange(6), np.array([np.nan, 1, 2, 2, 2, 0])).best == 3


def test_bad_input_is_named(study, grouped):
    views, truth, start = study
    for call, message in (
        (lambda: tuning.search_start(views, RANK, PAIRS + 1, truth), "from 0 to 39"),
        (lambda: tuning.search_start(views, RANK, PAIRS, truth[1:]), "one for each pair"),
        (lambda: tuning.search_start(views, RANK, PAIRS, truth, deltas=[]), "deltas"),
        (lambda: tuning.search_fit(views, start, PAIRS, 0 * truth), "all equal"),
        (lambda: tuning.search_fit(views, start, PAIRS, truth, view_constants=[1, 1, 1]), "2 columns"),
        (lambda: tuning.rank_by_decay(views, 95), "at most 1"),
        (lambda: tuning.groups_by_elbow(grouped, [2, 3]), "three"),
        (lambda: tuning.groups_by_silhouette(grouped, [2, N + 1]), "up to 40"),
        (lambda: tuning.groups_by_labels(grouped, [2], [0], nodes=[N]), "from 0 to 39"),
        (lambda: tuning.groups_by_pairs(grouped, [2], [0, 1], PAIRS), "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
