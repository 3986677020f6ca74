"""Tiny folders of data, for the studies that need one."""

import numpy as np
from scipy import sparse

from tests.small import layers


def text_folder(folder):
    """Counts in three views of planted groups, and pairs rated by whether they share one."""
    folder.mkdir()
    views, labels = layers(inside=0.6, outside=0.1)
    for number, view in enumerate(views):
        rows = [f"w{i},w{j},{2 + (i + j) % 3}" for i, j in np.argwhere(np.triu(view))]
        (folder / f"view{number}.csv").write_text("\n".join(["word1,word2,count", *rows]))
    rated = [f"W{i},w{j},{int(labels[i] == labels[j])}" for i in range(4) for j in range(4, 12)]
    (folder / "rated.csv").write_text("\n".join(["term1,term2,score", *rated, "w1,unknown,1"]))
    return folder


def networks_folder(folder):
    """One set of two graphs and a table of features, in which one node has no label."""
    folder.mkdir()
    views, labels = layers()
    arrays = {"features2": np.eye(4)[labels] + np.random.default_rng(0).normal(0, 0.3, (len(labels), 4))}
    for number, view in enumerate(views[:2]):
        edges = sparse.coo_array(np.triu(view))
        arrays |= {
            f"graph{number}_row": edges.row,
            f"graph{number}_col": edges.col,
            f"graph{number}_val": edges.data,
        }
    np.savez(folder / "tiny.npz", labels=[-1, *labels[1:]], view_names=["a", "b", "c"], **arrays)
    return folder
