"""The paper's updates, on dense symmetric matrices. NaN marks an entry that is not observed."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.consensus import theta
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import MOST_ROUNDS, iterate
from mslbm_jax.numerics.linalg import (
    divide,
    eigh,
    gram,
    procrustes,
    root,
    row_norms,
    svd,
    total,
    totals,
    unit_rows,
)
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.views.convert import as_views

LOOSE_CONDITION = 1e12
"""The default κ₁. It lets degrees span six orders of magnitude, and the singular values of U three."""

_WORKING_COPIES = 8


def dense_views(views: Any) -> Array:
    """Check views and expand them to (m, n, n), with NaN where not observed, if memory allows."""
    views = as_views(views)
    if views.sides != 1:
        raise ValueError(
            "the paper's algorithms need symmetric views; fit directed views with the fast solver"
        )
    require_dense(*views.entries.shape, size=views.dtype.itemsize)
    return views.to_dense()


def require_dense(m: int, n: int, *, size: int = 4) -> None:
    """Refuse the paper's algorithms where their matrices cannot fit in memory."""
    require_memory(
        _WORKING_COPIES * m * n * n * size,
        f"Working on {m} views of {n:,} nodes as dense matrices",
        "Use ms.fit with the fast solver, which keeps sparse views sparse.",
    )


def checked_rank(rank: Any, n: int) -> int:
    """A static rank that n nodes can have."""
    rank = whole_number(rank, "rank")
    if rank > n:
        raise ValueError(f"rank must be at most the number of nodes, {n}, not {rank}")
    return rank


def fill(values: Array, filling: ArrayLike = 0) -> Array:
    """Replace NaN."""
    return jnp.where(jnp.isnan(values), filling, values)


def outer(factor: Array) -> Array:
    """``X Xᵀ``, over the last two axes."""
    return factor @ factor.mT


def products(degrees: Array) -> Array:
    """``h hᵀ``, over the last axis."""
    return degrees[..., None] * degrees[..., None, :]


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """All eigenvalues, largest first, and their vectors, with NaN read as zero."""
    matrix = fill(matrix)
    values, vectors = eigh(matrix)
    # Rounding leaves dust in the row of an absent node, which scaling to unit length would blow up.
    return values[::-1], vectors[:, ::-1] * matrix.any(axis=1, keepdims=True)


@jitted("rank")
def embed_view(view: Array, rank: int) -> tuple[Array, Array]:
    """Write the nearest positive semi-definite matrix of rank r as ``H U Uᵀ H`` (Algorithm 4, ReC).

    Args:
        view: A symmetric matrix, (n, n). NaN is read as zero.
        rank: r.

    Returns:
        U, (n, r), with unit rows, and the diagonal of H, (n,). Both are zero for a node with no entries.

    >>> import jax.numpy as jnp
    >>> embedding, degrees = embed_view(jnp.array([[4.0, 6.0], [6.0, 9.0]]), 1)
    >>> [round(degree, 3) for degree in degrees.tolist()]
    [2.0, 3.0]
    """
    chex.assert_shape(view, (len(view), len(view)))
    rank = checked_rank(rank, len(view))
    values, vectors = eigenpairs(view)
    factor = vectors[:, :rank] * root(values[:rank])
    return unit_rows(factor), row_norms(factor)


@jitted()
def merge_embeddings(embeddings: Array, weights: Array, fallback: Array | None = None) -> Array:
    """Apply Algorithm 4 to the weighted mean of the views' own correlations, ``Σ_s q_s U_s U_sᵀ``.

    Args:
        embeddings: Each U_s, (m, n, r). A pair is averaged over the views where neither row is zero.
        weights: α, (m,).
        fallback: An embedding, (n, r), for the pairs that no view has. Without it they count as zero.

    Returns:
        U, (n, r).
    """
    chex.assert_rank(embeddings, 3)
    chex.assert_shape(weights, embeddings.shape[:1])
    rank, held = checked_rank(embeddings.shape[2], embeddings.shape[1]), embeddings.any(axis=2)
    joined = jnp.concatenate(root(weights)[:, None, None] * embeddings, axis=1)

    def with_gaps() -> Array:
        mass = outer((root(weights)[:, None] * held).T)
        mean = jnp.where(mass > 0, divide(outer(joined), mass), 0 if fallback is None else outer(fallback))
        return embed_view(mean, rank)[0]

    def whole() -> Array:  # the mean is a multiple of ``joined joinedᵀ``, so the small Gram matrix serves
        return unit_rows(joined @ eigh(gram(joined))[1][:, ::-1][:, :rank])

    if joined.shape[1] >= len(joined):
        return with_gaps()
    return lax.cond(held.all() & weights.any(), whole, with_gaps)


@jitted()
def bound_degrees(degrees: Array, condition: ArrayLike, present: Array | None = None) -> Array:
    """Add to the degrees, (n,), the least δ ≥ 0 for which ``max h ≤ κ₁^½ min h``.

    Args:
        degrees: The diagonal of H.
        condition: κ₁, above one.
        present: Which nodes count, (n,); all by default. The others get zero.
    """
    chex.assert_rank(degrees, 1)
    present = jnp.ones(len(degrees), bool) if present is None else present
    ratio = lax.rsqrt(jnp.asarray(condition, degrees.dtype))
    most = degrees.max(where=present, initial=0)
    least = degrees.min(where=present, initial=most)
    return jnp.where(present, degrees + jnp.maximum(divide(ratio * most - least, 1 - ratio), 0), 0)


@jitted()
def bound_embedding(embedding: Array, condition: ArrayLike) -> Array:
    """Bring U, (n, r), to ``σ₁(U) ≤ κ₁^¼ σ_r(U)``, where κ₁ is ``condition``.

    It raises the small singular values and restores unit rows, in turn, until the bound holds or 200
    rounds have passed. An embedding that meets the bound is returned as it is. Zero rows stay zero.
    """
    chex.assert_rank(embedding, 2)
    ratio = jnp.asarray(condition, embedding.dtype) ** -0.25
    present = embedding.any(axis=1, keepdims=True)

    def outside(rows: Array) -> Array:
        squares = jnp.linalg.eigvalsh(gram(rows))
        return jnp.abs(squares[0]) < ratio**2 * squares[-1]

    def project(rows: Array) -> Array:
        left, values, right = svd(rows)
        # Aim a little inside, or the bound would be met only in the limit.
        values = jnp.maximum(values, jnp.minimum(1.02 * ratio, 1) * values[0])
        return unit_rows(present * ((left * values) @ right))

    return iterate(outside, project, embedding, MOST_ROUNDS)


@jitted("rank")
def estimate_condition(views: Array, rank: int) -> Array:
    """The paper's estimate of κ₀: the largest ``λ₁/λ_r`` of the views' own rank-r correlation matrices.

    ``views`` has shape (m, n, n). The result is infinite if a view has fewer than r positive eigenvalues.
    """
    chex.assert_rank(views, 3)

    def condition(view: Array) -> Array:
        squares = jnp.linalg.eigvalsh(gram(embed_view(view, rank)[0]))
        return jnp.where(squares[0] > 0, divide(squares[-1], squares[0]), jnp.inf)

    return lax.map(condition, views).max()


@jitted()
def refit_degrees(
    view: Array,
    consensus: Array,
    degrees: Array,
    *,
    condition: ArrayLike = LOOSE_CONDITION,
    penalty: ArrayLike = 1.0,
    max_steps: ArrayLike = 50,
    tol: ArrayLike = 1e-5,
) -> Array:
    """Minimise ``‖W − H C H‖`` over H by solving for its two copies in turn (Algorithm 1, ReH).

    Args:
        view: ``W_s − Θ_s``, (n, n).
        consensus: C, (n, n).
        degrees: Where to start, (n,).
        condition: κ₁. Negative degrees are set to zero before `bound_degrees` shifts them.
        penalty: The first λ that ties the copies together, and what it grows by; in the units of W.
        max_steps: The most rounds.
        tol: Stop when the two copies are this close.

    Returns:
        The diagonal of H, (n,); zero for a node with no observed entry.
    """
    chex.assert_rank(degrees, 1)
    chex.assert_shape([view, consensus], degrees.shape * 2)
    seen = ~jnp.isnan(view)
    crossed, squares = jnp.where(seen, view * consensus, 0), jnp.where(seen, consensus**2, 0)

    def solve(other: Array, tie: Array) -> Array:
        return divide(crossed @ other + tie * other, squares @ (other**2) + tie)

    def alternate(now: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        tie = jnp.asarray(now[2] * penalty, degrees.dtype)
        first = solve(now[1], tie)
        return first, solve(first, tie), now[2] + 1

    first, second, _ = iterate(
        lambda now: (now[2] == 1) | (jnp.linalg.norm(now[0] - now[1]) > tol),
        alternate,
        (degrees, degrees, 1),
        max_steps,
    )
    return bound_degrees(jnp.maximum((first + second) / 2, 0), condition, total(seen.astype(view.dtype)) > 0)


@jitted()
def hard_threshold(values: Array, threshold: ArrayLike) -> Array:
    """Set to zero the entries whose size is at most ``threshold``. The paper sparsifies Ω this way.

    >>> import jax.numpy as jnp
    >>> hard_threshold(jnp.array([1.0, 0.125, -0.5]), 0.25).tolist()
    [1.0, 0.0, -0.5]
    """
    return jnp.where(jnp.abs(values) <= threshold, 0, values)


@jitted("shrink")
def refit_deviations(
    view: Array, consensus: Array, degrees: Array, threshold: ArrayLike, *, shrink: bool = True
) -> Array:
    """Threshold the residual ``W − H C H`` (Algorithm 2, ReΘ).

    Args:
        view: W_s, (n, n).
        consensus: C, (n, n).
        degrees: The diagonal of H_s, (n,).
        threshold: τ_s = λ_s/α_s.
        shrink: Move the entries that remain toward zero by τ_s, as the paper does.

    Returns:
        Θ_s, (n, n), zero where the view is not observed.
    """
    chex.assert_rank(degrees, 1)
    chex.assert_shape([view, consensus], degrees.shape * 2)
    return theta(view - products(degrees) * consensus, threshold, shrink)


class WeightedTarget(NamedTuple):
    """The problem of minimising ``Σ_ij weights_ij (U Uᵀ − target)_ij²`` over U with unit rows.

    Attributes:
        target: The paper's Y/X, (n, n).
        weights: The paper's X∘X, (n, n).
        scale: d, (n,), for which ``weights_ij ≤ d_i² d_j²``.
    """

    target: Array
    weights: Array
    scale: Array

    def loss(self, embedding: Array) -> Array:
        """The weighted squared error of U."""
        return jnp.sum(self.weights * (outer(embedding) - self.target) ** 2)


@jitted()
def weighted_target(views: Array, degrees: Array, weights: Array) -> WeightedTarget:
    """Recast ``Σ_s α_s ‖W_s − H_s U Uᵀ H_s‖²``, up to a constant, as one weighted low-rank problem.

    Args:
        views: ``W_s − Θ_s``, (m, n, n).
        degrees: The diagonals of H_s, (m, n).
        weights: α, (m,).
    """
    chex.assert_rank(degrees, 2)
    chex.assert_shape(views, (*degrees.shape, degrees.shape[1]))
    chex.assert_shape(weights, degrees.shape[:1])
    pairs = jnp.where(jnp.isnan(views), 0, products(degrees))
    crossed, mass = totals(*(jnp.moveaxis(each * pairs, 0, -1) * weights for each in (fill(views), pairs)))
    # The bound on the weights is the Cauchy–Schwarz inequality.
    return WeightedTarget(divide(crossed, mass), mass, root(root(weights @ (degrees**4))))


@jitted()
def refit_embedding_em(problem: WeightedTarget, embedding: Array, steps: ArrayLike = 1) -> Array:
    """Improve U, (n, r), by Srebro and Jaakkola's EM for weighted low-rank approximation.

    EM runs on ``X = diag(d) U``, where the weights are at most one however unequal the degrees are. A step
    blends the target into ``X Xᵀ`` by those weights, and takes the best rank-r approximation of the blend
    B within the span of X and ``B X``, which needs no n × n decomposition. Rows are scaled to unit length
    at the end. That last move can raise the loss.
    """
    chex.assert_rank(embedding, 2)
    chex.assert_shape([problem.target, problem.weights], (len(embedding),) * 2)
    rank = embedding.shape[1]
    pairs = products(problem.scale)
    shares, target = divide(problem.weights, pairs**2), pairs * problem.target

    def improve(_: int, factor: Array) -> Array:
        pull = shares * (target - outer(factor))
        basis = jnp.linalg.qr(jnp.concatenate([factor, pull @ factor], axis=1))[0]
        blend = outer(basis.T @ factor) + basis.T @ (pull @ basis)
        values, vectors = eigh(blend)
        return basis @ (vectors[:, -rank:] * root(values[-rank:]))

    start = problem.scale[:, None] * embedding
    factor = lax.fori_loop(0, steps, improve, start)
    factor @= procrustes(factor, start)
    return jnp.where((problem.scale > 0)[:, None], unit_rows(factor), embedding)


@jitted("optimiser")
def refit_embedding_descent(
    problem: WeightedTarget,
    embedding: Array,
    optimiser: optax.GradientTransformation,
    steps: ArrayLike = 20,
) -> Array:
    """Improve U, (n, r), with any optax optimiser, and return the best of its iterates.

    The optimiser sees ``X = diag(d) U``, with d scaled to a mean square of one, and a loss whose curvature
    is at most about one. So learning rates carry over between data: try ``optax.lbfgs()``,
    ``optax.sgd(1.0, momentum=0.9)`` or ``optax.adam(0.003)``.
    """
    chex.assert_rank(embedding, 2)
    chex.assert_shape([problem.target, problem.weights], (len(embedding),) * 2)
    size = jnp.mean(problem.scale**2)
    unit = divide(1, 4 * len(embedding) * size**2)
    optimiser = optax.with_extra_args_support(optimiser)

    def loss(factor: Array) -> Array:
        return unit * problem.loss(unit_rows(factor))

    def improve(_: int, carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        factor, state, best, least = carry
        value, gradient = jax.value_and_grad(loss)(factor)
        move, state = optimiser.update(gradient, state, factor, value=value, grad=gradient, value_fn=loss)
        return factor + move, state, jnp.where(value < least, factor, best), jnp.fmin(value, least)

    start = divide(problem.scale, root(size))[:, None] * embedding
    carry = start, optimiser.init(start), start, jnp.array(jnp.inf, start.dtype)
    last, _, best, least = lax.fori_loop(0, steps, improve, carry)
    best = jnp.where(loss(last) < least, last, best)
    return jnp.where((problem.scale > 0)[:, None], unit_rows(best), embedding)
