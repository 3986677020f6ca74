"""Ready models. Each returns a problem and a start for `minimise`, and is written with public names alone."""

from mslbm_jax.models.common_subspace import cosie
from mslbm_jax.models.in_time import drifting
from mslbm_jax.models.mixed_kinds import mixed
from mslbm_jax.models.own_parts import shared_and_own
from mslbm_jax.models.signed_consensus import signed

__all__ = ["mixed", "signed", "shared_and_own", "cosie", "drifting"]
