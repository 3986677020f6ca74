# # From a multiplex edge list to named groups
# One file lists who meets whom, with a column that says where. Each value of that column becomes a view.
# The first lines make a stand-in for your file: four teams, and three layers that follow them more or less.
import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import mslbm_jax as ms

rng = np.random.default_rng(0)
teams = np.repeat(["design", "finance", "research", "sales"], 30)
people = np.array([f"{team} {number % 30 + 1}" for number, team in enumerate(teams)])
layers = []
for layer, inside, outside in ("work", 0.4, 0.02), ("lunch", 0.3, 0.04), ("car park", 0.06, 0.06):
    chance = np.where(teams[:, None] == teams, inside, outside)
    first, second = np.nonzero(np.triu(rng.random(chance.shape) < chance, 1))
    layers.append(pl.DataFrame({"layer": layer, "source": people[first], "target": people[second]}))
pl.concat(layers).write_csv("office.csv")

# This is `mslbm fit office.csv`. For a column under another heading, add `layer="place"` or `--layer place`.
result = ms.analyse("office.csv")
print(result)

# Groups come as lists of names.
for group, members in enumerate(result.members()):
    print(f"group {group} has {len(members)} people: {', '.join(members[:3])}, ...")

# The car park says nothing about the teams, so the fit ignores it. The network names each group after its
# most central member.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ms.plots.trust(result, ax=left)
ms.plots.network(result, "design 1", ax=right)
figure.savefig("multiplex.png")
