# # Fit your own files
# Three edge lists go in; groups, neighbours and a picture come out. The first lines make stand-ins for your
# files, in which each view knows only some of the nodes.
import jax
import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import mslbm_jax as ms

truth = ms.simulate(jax.random.key(0), num_groups=12, n=120, rank=6)
files = ["clinic.csv", "hospital.csv", "registry.csv"]
for index, (file, view) in enumerate(zip(files, np.asarray(truth.views), strict=True)):
    rows, columns = np.triu_indices(110, 1) + np.array(5 * index)
    names = np.array([f"term {node}" for node in range(120)])
    pl.DataFrame({"from": names[rows], "to": names[columns], "weight": view[rows, columns]}).write_csv(file)

# One call aligns the nodes by name, chooses the rank and the number of groups, fits and groups.
result = ms.analyse(files)
print(result)
print(result.neighbours("term 7", 5))

# This writes result/report.html and the tables, as `mslbm fit clinic.csv ... --out result` would.
# `ms.load("result")` brings the whole result back.
ms.save(result, "result")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ms.plots.correlation(result.groups, ax=left)
ms.plots.network(result, "term 7", ax=right)
figure.savefig("own_files.png")
