# # From AnnData and MuData, and back
# Each modality of a MuData becomes a view, and the groups and the embedding go back into its `obs` and
# `obsm`, where scanpy and muon look for them. The cells are simulated. This needs `pip install mudata`.
import anndata as ad
import matplotlib.pyplot as plt
import mudata
import numpy as np
import pandas as pd

import mslbm_jax as ms

rng = np.random.default_rng(0)
cells = pd.DataFrame(index=[f"cell {k}" for k in range(180)])
types = np.arange(180) % 3


def measured(kinds: np.ndarray, prefix: str, width: int) -> ad.AnnData:
    values = 1.5 * rng.normal(size=(2, width))[kinds] + rng.normal(size=(180, width))
    return ad.AnnData(values, obs=cells, var=pd.DataFrame(index=[f"{prefix}{k}" for k in range(width)]))


# RNA tells only type 0 from the others, and protein only type 2. Protein was measured in fewer cells.
rna, protein = measured(1 * (types == 0), "gene", 40), measured(1 * (types == 2), "protein", 12)
data = mudata.MuData({"rna": rna, "protein": protein[:170].copy()})


# ## In
# A view needs the cells' names, so go by way of a frame. For a large `X`, take its principal components:
# `pd.DataFrame(modality.obsm["X_pca"], modality.obs_names)`. A graph that scanpy has made is a view as it is:
# `nx.relabel_nodes(nx.Graph(modality.obsp["connectivities"]), dict(enumerate(modality.obs_names)))`.
views = {name: ms.from_features(modality.to_df()) for name, modality in data.mod.items()}
print(ms.inspect(views))
result = ms.analyse(views, groups=3)

# ## Out
# The result's nodes are sorted by name, so put its rows in the order of the cells. An AnnData takes the same.
rows = pd.Index(result.nodes).get_indexer(data.obs_names)
data.obs["mslbm"] = pd.Categorical(np.asarray(result.groups.labels)[rows])
data.obs["mslbm_confidence"] = result.confidence[rows]
data.obsm["X_mslbm"] = np.asarray(result.fit.embedding)[rows]
data.write("cells.h5mu")
print(pd.crosstab(data.obs["mslbm"], pd.Series(types, cells.index, name="type")))

centred = data.obsm["X_mslbm"] - data.obsm["X_mslbm"].mean(axis=0)
points = centred @ np.linalg.svd(centred, full_matrices=False).Vh[:2].T
figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
for group in data.obs["mslbm"].cat.categories:
    ax.scatter(*points[data.obs["mslbm"] == group].T, s=14, label=f"group {group}")
ax.set(title="Cells by group", xlabel="first principal axis of X_mslbm", ylabel="second principal axis")
ax.legend()
figure.savefig("single_cells.png")
