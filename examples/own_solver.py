# # Write your own solver
# A solver is two pure functions. This one has no state: it takes the library's two updates in turn, and goes
# half of the way each time.
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import mslbm_jax as ms
from mslbm_jax.solvers import Params, Problem


def init(problem: Problem, params: Params) -> tuple[()]:
    return ()


def step(problem: Problem, params: Params, state: tuple[()]) -> tuple[Params, tuple[()], jax.Array]:
    value = ms.solvers.objective(problem, params)
    for update in ms.steps.update_degrees, ms.steps.update_embedding:
        moved = update(problem, params, ms.steps.residual_products(problem, params))
        embedding, degrees = jax.tree.map(lambda old, new: (old + new) / 2, params, moved)
        params = Params(embedding / jnp.linalg.norm(embedding, axis=1, keepdims=True), degrees)
    return params, state, value


# The same loop drives it, with the same defaults, stopping rule and result. The default start has had the
# warm-up's steps and is nearly the answer, so both begin from the bare eigenvectors.
truth = ms.simulate(jax.random.key(0), num_groups=10, n=100, rank=5)
solvers = {"half steps": ms.solvers.Solver(init, step), "fast": ms.solvers.fast()}
fits = {
    name: ms.fit(truth.views, 5, solver=solver, init=ms.starts.spectral, tol=1e-4)
    for name, solver in solvers.items()
}

figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
best = min(fit.objective for fit in fits.values())
for name, fit in fits.items():
    print(f"{name}: objective {fit.objective:.2f} after {fit.steps} steps")
    ax.plot(fit.history[: fit.steps] - best, label=name)
ax.set(xlabel="step", ylabel="objective above the best")
ax.legend()
figure.savefig("own_solver.png")
