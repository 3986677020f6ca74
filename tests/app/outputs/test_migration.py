"""Results that earlier releases stored.

Each release made the two files in ``released/`` that bear its number, from two views of 16 nodes in which the
even and the odd nodes form groups: ``mslbm fit one.csv two.csv --rank 2 --groups 2``, with ``--counts`` or
``--directed``. The two ``stored_v1`` files are from release 0.1, without counts.
"""

import json
import shutil
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import mslbm_jax as ms
from tests.app.command.running import run
from tests.app.outputs.saved import rows

HERE = Path(__file__).parent
RELEASED = HERE / "released"
MAY_BE_NONE = {"disagreement", "view_labels", "margins", "errors", "q_values", "links", "link_strength"}
MAY_BE_NONE |= {"sppmi", "own_terms", "deviation_view_counts"}

every_stored_result = pytest.mark.parametrize(
    "path", [*sorted(RELEASED.glob("*.npz")), *sorted(HERE.glob("stored_*.npz"))], ids=attrgetter("stem")
)


def read_archive(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("mslbm").item()), arrays


def leaves(value, path=()):
    """A summary as a flat dict, from the path of keys to the value."""
    if not isinstance(value, dict) or not value:
        return {path: value}
    return {at: leaf for key, item in value.items() for at, leaf in leaves(item, (*path, key)).items()}


@every_stored_result
def test_every_stored_value_comes_through(path):
    header, arrays = read_archive(path)
    result = ms.load(path)
    assert (list(result.nodes), list(result.views)) == (header["nodes"], header["views"])
    assert leaves(header["summary"]).items() <= leaves(result.summary).items()
    for name in arrays.keys() - {"format_version"}:
        np.testing.assert_array_equal(attrgetter(name)(result), arrays[name], strict=True)


@every_stored_result
def test_nothing_is_missing_because_the_result_is_old(path):
    result = ms.load(path)
    values = {field.name: getattr(result, field.name) for field in fields(result)} | result.fit._asdict()
    assert {name for name, value in values.items() if value is None} <= MAY_BE_NONE
    assert (result.margins is not None) == result.summary["options"]["counts"]
    latest = ms.load(RELEASED / "0.4-counts.npz").summary
    assert leaves(result.summary).keys() == leaves(latest).keys()


@every_stored_result
def test_saving_again_stores_the_same_arrays_and_no_placeholders(path, tmp_path):
    ms.save(ms.load(path), tmp_path)
    _, before = read_archive(path)
    _, after = read_archive(tmp_path / "fit.npz")
    np.testing.assert_equal(after, before)
    assert ms.load(tmp_path).summary == ms.load(path).summary


@every_stored_result
def test_the_subcommands_take_it(path, tmp_path):
    shutil.copy(path, tmp_path / "fit.npz")
    (tmp_path / "pairs.csv").write_text("a,b\nn0,n2\nn1,n3\nn4,n6\nn5,n7\n")
    assert len(run(["neighbours", ".", "n3", "--count", "2"], tmp_path).stdout.splitlines()) in (3, 6)
    assert run(["score", ".", "--pairs", "pairs.csv"], tmp_path).stdout.startswith("AUC")
    run(["report", ".", "--focus", "n3"], tmp_path)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3", "0.4"])
@pytest.mark.parametrize("kind", ["counts", pytest.param("directed", marks=pytest.mark.slow)])
def test_regrouping_finds_the_groups_and_measures_their_confidence(release, kind, tmp_path):
    stored = ms.load(RELEASED / f"{release}-{kind}.npz")
    ms.save(ms.regroup(stored, 2), tmp_path)
    result = ms.load(tmp_path)
    assert ms.metrics.mce(result.groups.labels, stored.groups.labels) == 0
    assert np.isfinite([*result.confidence, *result.membership, *result.stability]).all()
    np.testing.assert_array_equal(result.runner_up, 1 - result.groups.labels)


@pytest.mark.parametrize("release", ["0.2", "0.3", "0.4"])
def test_a_new_node_joins_the_group_that_it_is_seen_with(release):
    result = ms.load(RELEASED / f"{release}-counts.npz")
    counts = np.where(result.groups.labels == np.arange(2)[:, None], 30.0, 6.0)
    assert ms.extend(result, np.stack([counts, counts])).labels.tolist() == [0, 1]


def test_without_the_sums_of_its_counts_a_result_cannot_be_extended():
    result = ms.load(RELEASED / "0.1-counts.npz")
    assert np.isnan(result.margins).all()
    with pytest.raises(ValueError, match="fit it again"):
        ms.extend(result, np.ones((2, 1, 16)))


def test_a_result_of_the_first_release_means_what_it_did():
    result = ms.load(HERE / "stored_v1.npz")
    assert result.nodes == ("001", "=1+1", "NA", *(f"n{index}" for index in range(9)))
    assert result.views == ("one", "two")
    assert result.summary["rank"]["value"] == 2
    assert ms.metrics.mce(result.groups.labels, np.arange(12) % 2) == 0
    assert (result.deviations.node1[0], result.deviations.node2[0]) == (0, 1)


def test_a_fit_of_the_first_release_has_plain_weights_and_the_filter_that_it_implies():
    fit = ms.load(RELEASED / "0.1-counts.npz").fit
    assert (fit.node_weights == 1).all() and not fit.shrinkage.any() and not fit.energy.any()
    np.testing.assert_allclose(fit.filter, np.linalg.pinv(fit.unfiltered) @ fit.embedding, atol=1e-5)


def test_what_was_never_measured_is_written_as_empty(tmp_path):
    result = ms.load(RELEASED / "0.1-counts.npz")
    ms.save(result, tmp_path)
    assert {tuple(row[2:]) for row in rows(tmp_path / "confidence.csv")[1:]} == {("", "", "")}
    deviations = rows(tmp_path / "deviations.csv")[1:]
    assert {cell for row in deviations for cell in row[4:]} == {""}
    np.testing.assert_array_equal(np.float32([row[3] for row in deviations]), result.deviations.value)


def test_files_beside_an_archive_without_hashes_are_kept(tmp_path):
    shutil.copy(RELEASED / "0.1-counts.npz", tmp_path / "fit.npz")
    (tmp_path / "groups.csv").write_text("my groups")
    (tmp_path / "report.html").write_text("my page")
    with pytest.warns(UserWarning, match="was moved to"):
        ms.save(ms.load(tmp_path), tmp_path)
    kept = {path.name: path.read_text() for path in tmp_path.glob("*.kept*")}
    assert kept == {"groups.kept.csv": "my groups", "report.kept.html": "my page"}
