import zipfile
from dataclasses import fields, replace

import numpy as np
import pytest

from mslbm_jax import load, save
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.outputs.saved import OMEGA, content, make_result, rows


@pytest.mark.parametrize("directed", [False, True])
def test_a_result_loads_back_whole_from_the_archive_alone(tmp_path, directed):
    result = make_result(directed=directed)
    save(result, tmp_path / "out")
    (tmp_path / "alone.npz").write_bytes((tmp_path / "out/fit.npz").read_bytes())
    for loaded in load(tmp_path / "out"), load(tmp_path / "alone.npz"):
        assert (loaded.nodes, loaded.views, loaded.summary) == (result.nodes, result.views, result.summary)
        assert type(loaded.fit) is type(result.fit)
        for part in ("fit", "groups", "deviations"):
            for got, wanted in zip(getattr(loaded, part), getattr(result, part), strict=True):
                np.testing.assert_array_equal(got, wanted, strict=True)
        for name in (field.name for field in fields(result) if field.kw_only):
            np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name), strict=True)
    embedding = np.float32([row[1:] for row in rows(tmp_path / "out/embedding.csv")[1:]])
    factors = [result.fit.sources, result.fit.targets] if directed else [result.fit.embedding]
    np.testing.assert_array_equal(embedding, np.hstack(factors))


def test_the_optional_arrays_are_stored_if_they_are_there(tmp_path):
    optional = {
        "disagreement": np.zeros(12),
        "view_labels": np.full((2, 12), -1),
        "margins": np.ones((2, 12)),
        "errors": OMEGA / 10,
        "q_values": OMEGA**2,
    }
    result = replace(make_result(), **optional)
    result.summary["errors"] = {"fdr": 0.05, "least": 0.0}
    save(result, tmp_path)
    for name, array in optional.items():
        np.testing.assert_array_equal(getattr(load(tmp_path), name), array, strict=True)
    head, first, _, formula = rows(tmp_path / "confidence.csv")[:4]
    assert head == ["node", "group", "confidence", "runner_up", "disagreement"]
    assert first == ["001", "0", "0.5", "1", "0.0"] and formula[0] == "'=1+1"
    save(replace(make_result(), **dict.fromkeys(optional)), tmp_path)
    assert all(getattr(load(tmp_path), name) is None for name in optional)
    assert rows(tmp_path / "confidence.csv")[1] == ["001", "0", "0.5", "1", ""]


def test_equal_results_give_equal_bytes(tmp_path):
    for name in "ab":
        save(make_result(), tmp_path / name)
    assert content(tmp_path / "a") == content(tmp_path / "b")
    with zipfile.ZipFile(tmp_path / "a/fit.npz") as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}


def test_a_bad_archive_gets_a_clear_message(tmp_path):
    with pytest.raises(InputError, match="fit.npz: cannot be read"):
        load(tmp_path)
    save(make_result(), tmp_path)
    whole, arrays = (tmp_path / "fit.npz").read_bytes(), dict(np.load(tmp_path / "fit.npz"))
    for size in (0, 3, 100, len(whole) - 5):
        (tmp_path / "fit.npz").write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path)
    for change, message in [
        ({"format_version": 2}, "format version 2.*upgrade"),
        ({"fit.noise": np.array([{}])}, "Object arrays"),
        ({"confidence": np.ones(11)}, "do not fit"),
        ({"runner_up": np.full(12, 3)}, "do not fit"),
        ({"groups.labels": np.full(12, 9)}, "do not fit"),
    ]:
        np.savez(tmp_path / "fit.npz", **arrays | change)
        with pytest.raises(InputError, match=message):
            load(tmp_path)
