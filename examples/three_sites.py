# # One vocabulary from three sites
# Three sites count which codes occur together. The clinic and the hospital share many codes. The registry has
# its own for all but two, so it takes a list of synonyms to tie it in. The first lines make stand-ins for
# your files: 120 codes on six topics.
import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import mslbm_jax as ms

rng = np.random.default_rng(0)
topics = np.tile(["heart", "lung", "kidney", "skin", "bone", "eye"], 20)
codes = np.array([f"{'R-' * (number >= 78)}{topic} {number // 6}" for number, topic in enumerate(topics)])
sites = {"clinic": range(54), "hospital": range(24, 78), "registry": range(76, 120)}
for site, held in sites.items():
    first, second = np.array(np.triu_indices(len(held), 1)) + held.start
    counts = rng.poisson(np.where(topics[first] == topics[second], 20, 2))
    pl.DataFrame({"from": codes[first], "to": codes[second], "count": counts}).write_csv(f"{site}.csv")
pl.DataFrame({"source": codes[54:72], "target": codes[78:96]}).write_csv("synonyms.csv")

# Shared names tie the first two sites. Two names are too few for the third, and a note says so.
files = [f"{site}.csv" for site in sites]
apart = ms.analyse(files, groups=6, counts=True)
print(apart)

# This is `mslbm fit clinic.csv hospital.csv registry.csv --groups 6 --counts --links synonyms.csv`.
merged = ms.analyse(files, groups=6, counts=True, links="synonyms.csv")
print(merged)

# This code is in no synonym, and only the registry has it. Its neighbours now come from the other sites too.
print(merged.neighbours("R-lung 19", 10))

# The embedding has a row for each of `merged.nodes`. Only with the synonyms do the registry's codes find
# their own topics among the others'.
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
by_topic = codes[np.argsort(topics, kind="stable")]
for ax, result, title in zip(axes, (apart, merged), ("Without synonyms", "With synonyms"), strict=True):
    rows = dict(zip(result.nodes, result.fit.embedding, strict=True))
    own = np.array([rows[code] for code in by_topic if code.startswith("R-")])
    others = np.array([rows[code] for code in by_topic if not code.startswith("R-")])
    image = ax.imshow(own @ others.T, vmin=-1, vmax=1, cmap="RdBu_r")
    ax.set(title=title, xlabel="the other sites' codes, by topic", ylabel="the registry's codes, by topic")
figure.colorbar(image, label="cosine", shrink=0.7)
figure.savefig("three_sites.png")
