from pathlib import Path

import numpy as np

import mslbm_jax as ms


def test_a_result_of_format_one_loads_whole():
    path = Path(__file__).with_name("stored_v1.npz")
    result = ms.load(path)
    assert result.nodes == ("001", "=1+1", "NA", *(f"n{index}" for index in range(9)))
    assert result.views == ("one", "two")
    assert result.summary["rank"]["value"] == 2
    assert ms.metrics.mce(result.groups.labels, np.arange(12) % 2) == 0
    assert (result.deviations.node1[0], result.deviations.node2[0]) == (0, 1)
    with np.load(path) as stored:
        for name in stored:
            part, _, field = name.partition(".")
            if field:
                np.testing.assert_array_equal(getattr(getattr(result, part), field), stored[name])
