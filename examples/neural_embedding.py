# # A model from nothing: a neural embedding
# Each node's position is a small neural network of its features. So the model can predict the edges of nodes
# that no view holds.
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import mslbm_jax as ms

# Nodes link if they lie at a like distance from the origin. The last 50 are kept out of the fit.
rng = np.random.default_rng(0)
features = rng.normal(size=(200, 2))
radius = np.linalg.norm(features, axis=1)
edges = np.triu(rng.random((2, 200, 200)) < 0.6 * np.exp(-8 * (radius[:, None] - radius) ** 2), 1)
views, known = edges | edges.mT, np.arange(200) < 150


def model(params: dict[str, jax.Array], features: jax.Array) -> ms.solvers.Fitted:
    positions = jnp.tanh(features @ params["first"] + params["bias"]) @ params["second"]
    return ms.solvers.Fitted(positions, positions, params["intercepts"][:, None, None])


def weight_decay(params: dict[str, jax.Array], features: jax.Array) -> jax.Array:
    return jnp.sum(params["first"] ** 2) + jnp.sum(params["second"] ** 2)


problem = ms.solvers.make_problem(
    views,
    1.0,
    jnp.inf,
    model=model,
    loss=ms.losses.logistic,
    penalty=weight_decay,
    args=features,
    present=np.stack([known, known]),
)
shapes = {"first": (2, 16), "bias": (16,), "second": (16, 3), "intercepts": (2,)}
start = {name: rng.normal(0, 0.5, shape) for name, shape in shapes.items()}
solution = ms.minimise(problem, start, max_steps=400)

chances = np.asarray(ms.predict(problem, solution))[0, ~known][:, known]
linked = views[0, ~known][:, known]
print(f"AUC on the edges of new nodes: {ms.metrics.auc(chances[linked], chances[~linked]):.2f}")
figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
ax.plot(radius[~known, None] - radius[known], chances, ".", color="C0", markersize=1)
ax.set(xlabel="difference of two nodes' distances from the origin", ylabel="predicted chance of an edge")
figure.savefig("neural_embedding.png")
