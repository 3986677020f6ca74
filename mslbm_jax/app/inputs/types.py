"""Names for the types that the readers share."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

Matrix: TypeAlias = np.ndarray | sparse.csr_array

# What a user may pass: a path, a frame, a graph, an array, or a list or a dict of those. These are told by
# their attributes, so that reading a file imports none of pandas, Arrow, NetworkX and JAX.
UserData: TypeAlias = Any
