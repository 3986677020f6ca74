# # Sweep a parameter
# Does pooling the degrees help? `pooling` and `signal` are floats, so one compilation serves the whole grid.
import jax
import matplotlib.pyplot as plt
import polars as pl

import mslbm_jax as ms


def error(key: jax.Array, signal: float, pooling: float) -> dict[str, jax.Array]:
    truth = ms.simulate(key, setting=2, signal=signal, num_groups=10, n=100, rank=5)
    fit = ms.fit(truth.views, rank=5, pooling=pooling)
    return {"error": ms.metrics.l2_loss(ms.consensus(fit), truth.consensus)}


result = ms.sweep(error, {"signal": [0.2, 0.25, 0.35], "pooling": [0.0, 0.5, 1.0]}, replicates=8)

# The result is labelled arrays, and one line makes it a tidy table.
print(pl.DataFrame(result.table()).group_by("signal", "pooling", maintain_order=True).agg(pl.mean("error")))

figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
for signal, errors in zip(result.axes["signal"], result.values["error"], strict=True):
    ax.errorbar(
        result.axes["pooling"], errors.mean(1), errors.std(1) / 8**0.5, marker="o", label=f"λ = {signal}"
    )
ax.set(xlabel="pooling", ylabel="squared error of C", yscale="log")
ax.legend()
figure.savefig("sweep.png")
