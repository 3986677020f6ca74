import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.app.analysis.summary import Decision, Summary, ViewSummary


def test_a_result_of_format_one_means_what_it_did():
    path = Path(__file__).with_name("stored_v1.npz")
    result = ms.load(path)
    assert result.nodes == ("001", "=1+1", "NA", *(f"n{index}" for index in range(9)))
    assert result.views == ("one", "two")
    assert result.summary["rank"]["value"] == 2
    assert ms.metrics.mce(result.groups.labels, np.arange(12) % 2) == 0
    assert (result.deviations.node1[0], result.deviations.node2[0]) == (0, 1)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("stored_*.npz")), ids=lambda path: path.name
)
def test_a_released_result_loads_whole_and_can_be_saved_again(path, tmp_path):
    ms.save(ms.load(path), tmp_path)
    with np.load(path) as stored:
        about = json.loads(stored["mslbm"].item())
        for result in ms.load(path), ms.load(tmp_path):
            assert (list(result.nodes), result.summary) == (about["nodes"], about["summary"])
            assert len(result.neighbours("n3", 2)) == 2 and len(result.table("views")) == 2
            for part, field in (name.split(".") for name in stored if "." in name):
                np.testing.assert_array_equal(
                    getattr(getattr(result, part), field), stored[f"{part}.{field}"]
                )


def test_a_new_summary_has_all_that_a_released_one_had():
    released = ms.load(Path(__file__).with_name("stored_v1_directed.npz")).summary
    for kind, keys in (Summary, released), (ViewSummary, released["views"][0]), (Decision, released["rank"]):
        assert {field.name for field in fields(kind)} >= keys.keys()
