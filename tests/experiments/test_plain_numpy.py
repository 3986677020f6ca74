import numpy as np

from experiments.benchmarks import plain_numpy


def test_fit_recovers_a_planted_model():
    rng = np.random.default_rng(0)
    embedding, degrees = rng.normal(size=(60, 3)), rng.uniform(0.5, 2, (3, 60))
    embedding /= np.linalg.norm(embedding, axis=1, keepdims=True)
    consensus = embedding @ embedding.T
    deviations, noise = np.triu(5.0 * (rng.random((3, 60, 60)) < 0.03), 1), rng.normal(0, 0.02, (3, 60, 60))
    deviations += deviations.mT
    views = degrees[:, :, None] * degrees[:, None] * consensus + deviations + noise + noise.mT
    found = plain_numpy.fit(views, 3)
    assert np.linalg.norm(found.embedding @ found.embedding.T - consensus) < 0.01 * np.linalg.norm(consensus)
    np.testing.assert_allclose(found.degrees, degrees, atol=0.05)
    np.testing.assert_allclose(found.deviations, deviations, atol=0.3)
