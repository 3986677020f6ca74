# # Sweep a parameter
# Does pooling the degrees help? `pooling` and `signal` are floats, so one compilation serves the whole grid.
import jax

import mslbm_jax as ms


def error(key: jax.Array, signal: float, pooling: float) -> dict[str, jax.Array]:
    truth = ms.simulate(key, setting=2, signal=signal, num_groups=10, n=100, rank=5)
    fit = ms.fit(truth.views, rank=5, pooling=pooling)
    return {"squared error of C": ms.metrics.l2_loss(ms.consensus(fit), truth.consensus)}


# The store keeps each finished run, so running this again, or with more replicates, does only what is new.
grid = {"signal": [0.2, 0.25, 0.35], "pooling": [0.0, 0.5, 1.0]}
result = ms.sweep(error, grid, replicates=8, store="sweep_runs")

# The means with their standard errors, as a table and as a line for each signal.
print(result.means())
ax = result.plot("pooling")
ax.set_yscale("log")
ax.figure.savefig("sweep.png")
