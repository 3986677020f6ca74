from dataclasses import replace

import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.app.command.regrouping import regroup_stored
from tests.small import RANK, N, layers


@pytest.fixture(scope="module")
def result():
    return ms.analyse(layers()[0], rank=3, groups=2)


def test_the_groups_are_those_of_a_new_analysis_at_that_rank(result):
    known = {"NMI on 9 held-out nodes": 1.0, "AUC on 9 held-out pairs": 1.0}
    old = replace(result, errors=np.ones((2, 2)), summary=result.summary | {"scores": known})
    new, fresh = ms.regroup(old, RANK), ms.analyse(layers()[0], rank=3, groups=RANK)
    assert new.fit is result.fit
    assert np.array_equal(new.groups.labels, fresh.groups.labels)
    np.testing.assert_allclose(new.confidence, fresh.confidence, atol=1e-3)
    np.testing.assert_allclose(new.groups.correlation, fresh.groups.correlation, atol=1e-4)
    assert new.errors is None and new.view_labels is None
    assert list(new.summary["scores"]) == ["AUC on 9 held-out pairs"]
    assert "stored rank" in new.summary["notes"][-1]
    assert (old.summary["groups"]["value"], old.summary["scores"]) == (2, known)


def test_the_runner_up_is_the_next_nearest_group_however_sure_the_label(result):
    labels = np.arange(N) % RANK
    angles = np.array([0, 0.3, 1.5, 1.8])[labels]
    rows = np.float32(np.c_[np.cos(angles), np.sin(angles), 0 * angles])
    fit = result.fit._replace(embedding=rows, unfiltered=rows, filter=np.eye(3, dtype="f"))
    new = ms.regroup(replace(result, fit=fit), RANK)
    assert new.confidence.min() > 0.999
    assert np.array_equal(new.runner_up, new.groups.labels[labels ^ 1])


def test_too_few_different_rows_give_fewer_groups_and_a_note(result):
    rows = np.eye(3, dtype="f")[np.arange(N) % 2]
    new = ms.regroup(replace(result, fit=result.fit._replace(embedding=rows, unfiltered=rows)), RANK)
    assert new.summary["groups"]["value"] == len(new.groups.correlation) == 2
    assert np.array_equal(new.runner_up, 1 - new.groups.labels)
    assert "fewer groups than were asked for" in " ".join(new.summary["notes"])


@pytest.mark.parametrize("groups", [0, 2.5, N + 1])
def test_an_impossible_number(result, groups):
    with pytest.raises(ValueError, match="groups"):
        ms.regroup(result, groups)


def test_a_stored_result_is_regrouped_into_another_folder(result, tmp_path, monkeypatch):
    monkeypatch.setattr("mslbm_jax.app.command.compilation.speed_up", lambda nodes: None)
    ms.save(result, tmp_path / "old")
    regroup_stored(tmp_path / "old", RANK, tmp_path / "new")
    assert [len(ms.load(tmp_path / name).members()) for name in ("old", "new")] == [2, RANK]
