import numpy as np

from mslbm_jax.app.analysis.disagreement import disagreement, view_labels
from tests.app.outputs.planted import planted


def test_only_strong_nodes_in_trusted_views_count_as_disputed():
    result = planted()
    result.fit.degrees[:] = 1
    by_view = np.stack([result.fit.embedding] * 3)
    by_view[1, :2] *= -1  # turned round, but the second node is weak there
    result.fit.degrees[1, 1] = 0.1
    by_view[1, 2] = result.fit.degrees[1, 2] = 0  # absent
    by_view[2, 3] *= -1  # in a view without trust
    found = disagreement(by_view, result.fit, [0.7, 0.3, 0])
    np.testing.assert_allclose(found, np.r_[0.6, 0.006, np.zeros(118)], atol=1e-4)


def test_a_views_label_is_the_nearest_centre():
    groups = planted().groups
    centres = groups.centres / np.linalg.norm(groups.centres, axis=1, keepdims=True)
    by_view = np.stack([centres, centres[::-1]])
    by_view[0, 3] = 0
    found = view_labels(by_view, groups._replace(centres=centres))
    assert found.tolist() == [[0, 1, 2, -1, *range(4, 20)], [*range(19, -1, -1)]]
