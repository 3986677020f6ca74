# # From tables of features to a picture
# Two tables describe the same 178 wines, in different units. Each becomes a graph of nearest neighbours, and
# the fit finds what they agree on. The data are Forina's, and come with scikit-learn.
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from sklearn.datasets import load_wine

import mslbm_jax as ms

wine = load_wine()
names = [f"wine {row}" for row in range(len(wine.data))]
table = pl.DataFrame(wine.data, schema=wine.feature_names, orient="row").with_columns(sample=pl.Series(names))
colour = ["total_phenols", "flavanoids", "proanthocyanins", "color_intensity", "hue"]

# The tables need not list the same samples, nor in the same order. Here one lacks a tenth of the wines.
views = {
    "chemistry": ms.from_features(table.drop(colour)),
    "colour": ms.from_features(table.select("sample", *colour).sample(fraction=0.9, shuffle=True, seed=0)),
}

# With files, this is `mslbm fit --features chemistry.csv --features colour.csv --groups 3 --out result`.
result = ms.analyse(views, groups=3)
print(result)

# The result's nodes are sorted by name, so look up each wine's cultivar, which the fit never saw.
cultivars = wine.target[[names.index(node) for node in result.nodes]]
centred = result.fit.embedding - result.fit.embedding.mean(axis=0)
points = centred @ np.linalg.svd(centred, full_matrices=False).Vh[:2].T

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharex=True, sharey=True, layout="constrained")
for ax, labels, kind in zip(axes, (result.groups.labels, cultivars), ("group", "cultivar"), strict=True):
    for label in np.unique(labels):
        ax.scatter(*points[labels == label].T, s=14, label=f"{kind} {label}")
    ax.set(title=f"Wines by {kind}", xlabel="first principal axis of the embedding")
    ax.legend()
axes[0].set_ylabel("second principal axis")
figure.savefig("feature_tables.png")
