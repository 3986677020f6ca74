"""Heat maps, and trials that never read their key."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mslbm_jax as ms


def test_a_heat_map_has_sorted_axes():
    result = ms.sweep(lambda key, a, b: 10 * a + b, {"a": [2.0, 1.0], "b": [1.0, 3.0, 2.0]}, progress=False)
    ax = result.plot("b", y="a")
    assert ax.images[0].get_array().tolist() == [[11, 12, 13], [21, 22, 23]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "a")
    plt.close(ax.figure)


def test_noise_that_a_compiled_trial_freezes_counts_as_one_run():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="never reads its key"):
        means = ms.sweep(lambda key, scale: scale * rng.normal(), {"scale": [1.0]}, 4, progress=False).means()
    assert means["runs"].item() == 1 and means["se"].is_nan().all()
