"""COSIE: a common subspace, with a score matrix for each view (Arroyo and others 2021)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms
from mslbm_jax.models.products import common_basis, free_problem, sizes_of, view_products


class Cosie(NamedTuple):
    """The positions X, (n, r), with about ``XᵀX = n I``; and each view's R_s in two parts.

    Attributes:
        embedding: X.
        shapes: R_s over the root mean square of the view, (m, r, r).
        log_units: The logarithms of those, (m,), which are not fitted.
    """

    embedding: Array
    shapes: Array
    log_units: Array

    @property
    def scores(self) -> Array:
        """R_s in the view's own units, (m, r, r). Views of one kind have like scores."""
        return jnp.exp(self.log_units)[..., None, None] * (self.shapes + self.shapes.mT) / 2


def _model(params: Cosie, log_units: Array) -> ms.solvers.Fitted:
    scores = params._replace(log_units=log_units).scores
    return ms.solvers.Fitted(left=params.embedding @ scores, right=params.embedding)


def _orthonormality(params: Cosie, log_units: Array) -> Array:
    """It only picks one of the equal fits ``(X A, A⁻¹ R A⁻ᵀ)``, and is zero there."""
    n, rank = params.embedding.shape
    return jnp.sum((params.embedding.T @ params.embedding - n * jnp.eye(rank)) ** 2) / rank


def cosie(
    views: ms.solvers.ViewsLike, rank: int, *, present: ArrayLike | None = None
) -> tuple[ms.solvers.Problem, Cosie]:
    """``E W_s = X R_s Xᵀ`` with a symmetric R_s of any signs, by least squares.

    It serves layers of likes beside dislikes. Each view counts equally, whatever its units. The parameters
    have an ``embedding``, (n, r), and ``scores``, (m, r, r).

    Args:
        views: As for ``ms.fit``.
        rank: r.
        present: As for `solvers.make_problem`.
    """
    plain = free_problem(views, rank, present)
    _, n = plain.views.shape
    sizes = sizes_of(plain)
    rows = n**0.5 * common_basis(plain, rank)
    shapes = jnp.matmul(rows.T, view_products(plain, rows), precision="highest") / n**2 / sizes[:, None, None]
    start = Cosie(embedding=rows, shapes=shapes, log_units=jnp.log(sizes))
    return plain._replace(
        weights=sizes**-2, model=_model, penalty=_orthonormality, args=start.log_units
    ), start
