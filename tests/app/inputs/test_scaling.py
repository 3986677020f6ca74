"""A table's scaling is chosen by the structure that it leaves."""

import numpy as np
import pandas as pd
import pytest

import mslbm_jax as ms

GROUPS = np.arange(90) % 3


def measurements(seed=0, columns=24, apart=1.0):
    rng = np.random.default_rng(seed)
    return apart * rng.normal(size=(3, columns))[GROUPS] + rng.normal(size=(90, columns))


def purity(table):
    """The share of the neighbour graph's weight that stays within groups."""
    graph = ms.from_features(table).matrix.tocoo()
    return graph.data[GROUPS[graph.row] == GROUPS[graph.col]].sum() / graph.data.sum()


def components(table):
    left, sizes, _ = np.linalg.svd(table - table.mean(0), full_matrices=False)
    return left * sizes


KINDS = {
    "standardised": lambda table: table * 10.0 ** (np.arange(24) % 7),
    "in their own units": components,
    "as logarithms": lambda table: np.exp(3 * table),
    "standardised, with -9999 as a missing cell": lambda table: np.where(
        np.random.default_rng(9).random(table.shape) < 0.05, -9999, table
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scaling", KINDS)
def test_a_disguised_table_gives_the_neighbours_of_the_plain_one(scaling, seed):
    plain = measurements(seed)
    assert purity(KINDS[scaling](plain)) > purity(plain) - 0.03
    assert f"scaling  {scaling}\n" in str(ms.inspect(ms.from_features(KINDS[scaling](plain))))


def test_rounding_errors_are_no_features_but_tiny_units_are():
    table, batch = measurements(), (np.arange(90) // 45)[:, None]
    dust = np.hstack([0.3 + batch * np.full(20, 2.0**-54), batch * np.full(20, 2.0**-53)])
    assert purity(np.hstack([table, dust])) == pytest.approx(purity(table))
    assert purity(table * 1e-15) == pytest.approx(purity(table))


def test_samples_in_the_columns_get_a_note_that_says_to_transpose():
    table = pd.DataFrame(measurements() + 5 * np.random.default_rng(1).normal(size=24)).add_prefix("x")
    assert "transpose" not in str(ms.inspect(ms.from_features(table)))
    assert "transpose" in str(ms.inspect(ms.from_features(table.T)))
    assert "transpose" in str(ms.inspect(ms.from_features(pd.DataFrame(measurements()).rename_axis("gene"))))
