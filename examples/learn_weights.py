# # Differentiate through the fit
# Learn the views' weights from labelled pairs with optax, and compare them with the paper's grid search.
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax

import mslbm_jax as ms

data_key, pair_key, noise_key = jax.random.split(jax.random.key(0), 3)
truth = ms.simulate(data_key, setting=2, signal=0.5, num_groups=10, n=100, rank=5)
pairs = jax.random.randint(pair_key, (500, 2), 0, 100)
labels = truth.consensus[pairs[:, 0], pairs[:, 1]] + 0.01 * jax.random.normal(noise_key, (500,))

# The paper's way: nine fits on a grid of weights and thresholds.
start = ms.starts.warm_start(truth.views, 5)
searched, _ = ms.tuning.search_fit(truth.views, start, pairs, labels, solver=ms.solvers.fast())


# The gradient comes from one linear solve at the fit's end, however many steps the fit took.
def loss(logits: jax.Array) -> tuple[jax.Array, jax.Array]:
    fit = ms.fit(
        truth.views, 5, weights=jax.nn.softmax(logits), thresholds=searched.thresholds, pooling=0.0, tol=1e-5
    )
    consensus = ms.consensus(fit)
    on_pairs = jnp.mean((consensus[pairs[:, 0], pairs[:, 1]] - labels) ** 2)
    return on_pairs, ms.metrics.l2_loss(consensus, truth.consensus)


gradient_of = jax.jit(jax.grad(loss, has_aux=True))
optimiser, logits, errors = optax.adam(0.2), jnp.zeros(3), []
state = optimiser.init(logits)
for _ in range(25):
    gradient, error = gradient_of(logits)
    updates, state = optimiser.update(gradient, state)
    logits = logits + jnp.asarray(updates)
    errors.append(error)

jnp.set_printoptions(precision=2)
grid_error = ms.metrics.l2_loss(ms.consensus(searched), truth.consensus)
print(f"gradients:   weights {jax.nn.softmax(logits)}, squared error of C {errors[-1]:.5f}")
print(f"grid search: weights {searched.weights}, squared error of C {grid_error:.5f}")
figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
ax.plot(errors, label="gradient descent")
ax.axhline(grid_error, color="black", linestyle="--", label="grid search")
ax.set(xlabel="step", ylabel="squared error of C")
ax.legend()
figure.savefig("learn_weights.png")
