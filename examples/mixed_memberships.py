# # A model from nothing: mixed memberships
# Each node belongs to several groups in part, and each view has its own rates between the groups. The counts
# are Poisson with the means U A_s Uᵀ, as in MultiTensor (De Bacco, Power, Larremore and Moore 2017).
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import mslbm_jax as ms

# One view links within the groups, and the other between them.
rng = np.random.default_rng(0)
truth, rates = rng.dirichlet([0.3] * 3, 200), np.array([np.eye(3), 0.5 * (1 - np.eye(3))])
counts = np.triu(rng.poisson(truth @ rates @ truth.T), 1)
views = [sparse.csr_array(view + view.T) for view in counts]


# The parameters are any pytree. A softmax and an exponential keep them in range.
def model(params: dict[str, jax.Array], args: None) -> ms.solvers.Fitted:
    shares = jax.nn.softmax(params["logits"])
    logs = params["log_rates"]
    return ms.solvers.Fitted(shares @ jnp.exp((logs + logs.mT) / 2), shares)


# At an observed zero this loss is linear in the mean, so the views can stay sparse.
def poisson(mean: jax.Array, count: jax.Array, threshold: jax.Array) -> jax.Array:
    return mean - count * jnp.log(mean)


def prior(params: dict[str, jax.Array], args: None) -> jax.Array:
    return 0.05 * sum(jnp.sum(each**2) for each in params.values())


problem = ms.solvers.make_problem(views, 1.0, jnp.inf, model=model, loss=poisson, penalty=prior, present=True)
start = {
    "logits": rng.normal(0, 0.3, (200, 3)),
    "log_rates": np.log(0.2 + 0.3 * np.stack([np.eye(3), 1 - np.eye(3)])),
}
solution = ms.minimise(problem, start)

shares = np.asarray(jax.nn.softmax(solution.params["logits"]))
shares = shares[:, np.corrcoef(truth.T, shares.T)[:3, 3:].argmax(1)]  # the groups come in any order
print(f"converged: {solution.converged}; mean error of a share: {np.abs(shares - truth).mean():.3f}")
print("expected counts of nodes 0 and 1 in each view:", ms.predict(problem, solution, [[0, 1]]).ravel())
figure, ax = plt.subplots(figsize=(4, 4), layout="constrained")
ax.plot(truth, shares, ".")
ax.set(xlabel="true share in a group", ylabel="fitted share")
figure.savefig("mixed_memberships.png")
