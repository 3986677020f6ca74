# # Double precision
# The fit follows its input. Enable float64, pass float64 views, and nothing else changes.
import jax
import matplotlib.pyplot as plt
import numpy as np

import mslbm_jax as ms

jax.config.update("jax_enable_x64", True)

views = ms.simulate(jax.random.key(0), num_groups=10, n=100, rank=5).views
double, single = ms.fit(views, rank=5), ms.fit(views.astype("float32"), rank=5)
difference = np.abs(ms.consensus(double) - ms.consensus(single)).max()
print(
    f"{double.embedding.dtype} and {single.embedding.dtype}: entries of C differ by at most {difference:.0e}"
)
assert difference < 1e-3

figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
for ax, fit in zip(axes, (double, single), strict=True):
    ms.plots.correlation(ms.cluster(fit, 10), ax=ax).set_title(str(fit.embedding.dtype))
figure.savefig("float64.png")
