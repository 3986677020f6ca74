import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.app.analysis.error_bars import check_request, with_errors
from tests.small import RANK, layers


@pytest.mark.slow
def test_errors_of_sparse_layers_match_the_spread_between_draws_and_are_stored(tmp_path):
    (views, labels), pairs = layers(), np.triu_indices(RANK, 1)
    plain = ms.analyse(views, RANK, RANK)
    assert plain.fit.filtering == 0 and ms.metrics.mce(plain.groups.labels, labels) == 0
    result = with_errors(plain, [sparse.csr_array(view) for view in views], fdr=0.01, least=0.05)
    others = []
    for seed in range(1, 9):
        groups = ms.analyse(layers(seed)[0], RANK, RANK).groups
        order = groups.labels[:RANK]
        others.append(groups.correlation[np.ix_(order, order)][pairs])
    ratio = np.sqrt(np.var(others, axis=0, ddof=1).mean() / np.mean(result.errors[pairs] ** 2))
    assert 1 / 1.5 < ratio < 1.5

    ms.save(result, tmp_path / "result")
    loaded = ms.load(tmp_path / "result")
    assert loaded.summary["errors"] == {"fdr": 0.01, "least": 0.05, "replicates": 30}
    np.testing.assert_array_equal(loaded.q_values, result.q_values)
    assert "errors" not in plain.summary


@pytest.mark.parametrize(
    ("request_", "message"),
    [((5, 0, False), "fdr must"), ((0.05, np.nan, False), "least must"), ((0.05, 0, True), "undirected")],
)
def test_a_bad_request_is_refused(request_, message):
    with pytest.raises(ValueError, match=message):
        check_request(*request_)
