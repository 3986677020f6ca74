from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import mslbm_jax as ms
from tests.app.command.running import run
from tests.app.outputs.planted import planted
from tests.small import GROUPS, RANK, N, layers, simulate

NEW = 70  # more than are placed at once
NAMES = np.array([f"node {index:03}" for index in range(N + NEW - 1)] + ["=1+1"])


@pytest.fixture(scope="module")
def case():
    """A result of the first N nodes, the others' rows, and their true groups in the result's numbering."""
    truth = jax.device_get(simulate(n=N + NEW))
    frames = {
        name: pd.DataFrame(view[:N, :N], NAMES[:N], NAMES[:N])
        for name, view in zip("abc", truth.views, strict=True)
    }
    result = ms.analyse(frames, RANK, GROUPS)
    numbers = np.array(
        [np.bincount(result.groups.labels[truth.labels[:N] == k]).argmax() for k in range(GROUPS)]
    )
    return result, truth.views[:, N:, :N], numbers[truth.labels[N:]]


def test_an_array_is_placed_alike_in_chunks_and_under_jit(case):
    result, rows, labels = case
    found, traced = ms.extend(result, rows), jax.jit(lambda rows: ms.extend(result, rows))(rows)
    assert np.mean(found.labels == labels) >= 0.95
    assert found.nodes is None and found.degrees.shape == (3, NEW)
    for one, other in zip(found[:4], traced[:4], strict=True):
        np.testing.assert_allclose(one, other, atol=1e-3)


def test_names_in_any_order_and_absent_views_give_what_the_array_gives(case, tmp_path):
    result, rows, _ = case
    first, _, last = (pd.DataFrame(view, NAMES[N:], NAMES[:N]) for view in rows)
    expected = ms.extend(result, rows * np.float32([1, 0, 1])[:, None, None])
    found = ms.extend(result, {"c": last.iloc[:, ::-1], "a": first[::-1]})
    assert found.nodes == tuple(NAMES[N:]) and not found.degrees[1].any()
    np.testing.assert_allclose(found.embedding, expected.embedding, atol=1e-4)

    ms.save(result, tmp_path / "result")
    first.to_csv(tmp_path / "a.csv")
    last.stack().to_csv(tmp_path / "edges.csv")
    line = ["extend", "result", "a.csv", "c=edges.csv"]
    assert run(line, tmp_path).stdout.splitlines()[-1].split()[:2] == ["=1+1", str(expected.labels[-1])]
    run([*line, "--out", "new.csv"], tmp_path)
    written = pd.read_csv(tmp_path / "new.csv", index_col="node")
    assert written.index[-1] == "'=1+1" and written["group"].tolist() == expected.labels.tolist()
    np.testing.assert_allclose(written.iloc[:, 2:], expected.embedding, atol=1e-4)
    assert "exists already" in run([*line, "--out", "a.csv"], tmp_path, status=1).stderr


def test_new_counts_become_sppmi_on_the_scale_of_the_fitted_views(tmp_path):
    counts = layers()[0] * (1 + np.add.outer(np.arange(N), np.arange(N)) % 5).astype(np.float32)
    counts[0, 0, 1] = counts[0, 1, 0] = np.nan
    ms.save(ms.analyse(counts, RANK, GROUPS, counts=True), tmp_path)
    result, similarities = ms.load(tmp_path), np.stack([ms.sppmi(view) for view in counts])[:, :9]
    from_counts = ms.extend(result, counts[:, :9])
    from_similarities = ms.extend(replace(result, margins=None), similarities)
    np.testing.assert_allclose(from_counts.embedding, from_similarities.embedding, atol=1e-5)
    np.testing.assert_allclose(from_counts.degrees, from_similarities.degrees, atol=1e-5)
    with pytest.raises(ValueError, match="negative"):
        ms.extend(result, -counts[:, :9])
    with pytest.raises(ValueError, match="fit it again"):
        ms.extend(replace(result, margins=np.full((3, N), np.nan)), counts[:, :9])


def test_a_result_of_the_release_can_be_extended():
    result = ms.load(Path(__file__).parents[1] / "outputs" / "stored_v1.npz")
    fitted = result.fit.degrees[..., None] * result.fit.unfiltered
    np.testing.assert_array_equal(ms.extend(result, fitted @ fitted.mT).labels, result.groups.labels)


@pytest.mark.parametrize(
    ("directed", "rows", "cause"),
    [
        (False, np.ones((2, 1, N)), r"shape \(3, new nodes, 120\)"),
        (False, np.full((3, 1, N), np.inf), "infinite"),
        (False, np.ones((3, 0, N)), "no new nodes"),
        (True, np.ones((3, 1, N)), "directed"),
    ],
)
def test_bad_rows_name_the_cause(directed, rows, cause):
    with pytest.raises(ValueError, match=cause):
        ms.extend(planted(directed=directed), rows)
