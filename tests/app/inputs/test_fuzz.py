import random

import numpy as np
import pytest
from scipy import sparse

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.named.neighbours import from_distances, from_features
from mslbm_jax.app.inputs.raw.source import InputError
from mslbm_jax.app.inputs.tables.known import read_labels, read_pairs
from tests.app.inputs.samples import MPX, NAMED, NODES, PAJEK, UNNAMED

# Parquet is parsed in a process of its own, which is slow to start and has its own tests.
SAMPLES = [data for name, data in (NAMED | UNNAMED).items() if "parquet" not in name]
SAMPLES += 4 * [PAJEK.encode(), MPX.encode(), b"1 1 2 1\n1 2 3 1\n1 3 4 2\n2 1 3 1\n2 2 4 1\n2 1 4 3\n"]
SAMPLES += 2 * [b"4 3\na 1 2 3\nb 2 1 0\nc 0 5 1\nd 1 1 1\n"]
CELLS = ["a", "b", "d", "", "0", "1", "2", "-1", "0.5", "1,5", "NA", "inf", '"', "#", "weight", "group", "\0"]
CELLS += ["layer", "Total", "*Arcs", "#EDGES"]


def damaged(rng):
    data = bytearray(rng.choice(SAMPLES))
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        patch = rng.choice([b"", rng.randbytes(1), rng.choice([*CELLS, *",;\t\n "]).encode()])
        data[start : start + rng.choice([0, 1, 1, 5, 9999])] = patch
    return bytes(data)


def jumbled(rng):
    separator, width, cells = rng.choice(",;\t "), rng.randint(1, 5), rng.sample(CELLS, rng.randint(2, 7))
    return "\n".join(separator.join(rng.choices(cells, k=width)) for _ in range(rng.randint(1, 6))).encode()


def read_view(path, rng):
    directed = rng.random() < 0.3
    flags = {flag: rng.choice(["1", "3", "none"]) for flag in ("layer", "weight") if rng.random() < 0.1}
    views = gather([path], counts=rng.random() < 0.3, directed=directed, **flags)
    for matrix in map(sparse.csr_array, views.matrices):
        assert matrix.shape == (len(set(views.nodes)),) * 2 and not np.isinf(matrix.data).any()
        matrix.data = np.nan_to_num(matrix.data, nan=7)
        assert directed or np.allclose((matrix - matrix.T).data, 0, atol=1e-5)


def read_other(path, rng):
    if rng.random() < 0.5:
        rng.choice([read_pairs, read_labels])(path, NODES)
    else:
        gather(rng.choice([from_features, from_distances])(path))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("files", [40, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [damaged, jumbled])
def test_any_file_is_read_or_refused_in_one_line(write, make, files):
    rng = random.Random(0)
    outcomes = set()
    for _ in range(files):
        path = write(make(rng), rng.choice(["view.csv"] * 4 + ["view.sif"]))
        for read in read_view, read_other:
            try:
                read(path, rng)
                outcomes.add("read")
            except InputError as error:
                assert str(path) in str(error) and "\n" not in str(error)
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}
