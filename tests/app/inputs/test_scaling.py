"""A table's graph follows from what its columns mean, and not from how they were written down."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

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


def graph_of(table, **options):
    return ms.from_features(table, **options).matrix.toarray()


def scaling_of(table, **options):
    return ms.inspect(ms.from_features(table, **options)).views[0].columns["scaling"].split()[0]


def counts(table, depth=0.7):
    rng = np.random.default_rng(9)
    return rng.poisson(np.exp(0.5 * table + rng.normal(5, 1, 24) + depth * rng.normal(size=(90, 1))))


def with_cells(value, table):
    return np.where(np.random.default_rng(9).random(table.shape) < 0.05, value, table)


def with_dummies(table):
    rng = np.random.default_rng(9)
    return np.hstack([np.round(50 + 5 * table), *(np.eye(20)[rng.integers(20, size=90)] for _ in range(2))])


DISGUISES = {
    "units": (lambda table: table * 10.0 ** (np.arange(24) % 7), "weighted"),
    "components": (lambda table: components(table)[:, ::-1].round(4), "none"),
    "skew": (lambda table: np.exp(3 * table), "weighted"),
    "a code": (lambda table: with_cells(-9999, table), "weighted"),
    "zero as a code": (lambda table: with_cells(0, table + 20), "weighted"),
    "counts": (counts, "totals"),
    "ratings": (lambda table: np.round(table + 3).clip(0, 6), "weighted"),
    "dummies": (with_dummies, "weighted"),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disguised_table_gives_the_neighbours_of_the_plain_one(disguise, seed):
    change, scaling = DISGUISES[disguise]
    plain = measurements(seed)
    assert purity(change(plain)) > purity(plain) - 0.05  # Lost cells and counting cost a little.
    assert scaling_of(change(plain)) == scaling


@pytest.mark.parametrize("columns", [3, 40])
def test_the_order_and_units_of_the_columns_do_not_matter(columns):
    rng = np.random.default_rng(1)
    plain = measurements(columns=columns, apart=0.6)
    table = np.c_[
        plain, np.exp(2 * plain[:, 0]), rng.integers(2, size=90), np.eye(3)[rng.integers(3, size=90)]
    ]
    changed = (table * 10 ** rng.uniform(-3, 3, table.shape[1]))[:, rng.permutation(table.shape[1])]
    np.testing.assert_allclose(graph_of(changed), graph_of(table), atol=1e-6)


def test_an_unrelated_flag_does_not_part_the_samples():
    flag = np.random.default_rng(1).integers(2, size=90)
    table = np.c_[measurements(columns=3, apart=3), flag]
    across = flag[:, None] != flag
    assert graph_of(table)[across].sum() > 0.3 * graph_of(table).sum()
    assert graph_of(table, scaling="standard")[across].sum() < 0.2 * graph_of(table).sum()


def answers():
    rng = np.random.default_rng(0)
    codes = np.where(
        rng.random((90, 8)) < 0.8, (GROUPS[:, None] + np.arange(8)) % 3, rng.integers(3, size=(90, 8))
    )
    return pd.DataFrame(np.array(["none", "monthly", "daily"])[codes]).add_prefix("q")


def test_repeated_words_are_categories_as_their_dummies_are(write):
    words = answers()
    assert purity(words) > 0.9
    np.testing.assert_allclose(graph_of(write(words.to_csv(index=False))), graph_of(words), atol=1e-6)
    measured = words.assign(height=measurements()[:, 0])
    np.testing.assert_allclose(graph_of(pd.get_dummies(measured, dtype=float)), graph_of(measured), atol=1e-6)


def test_known_groups_in_words_are_no_feature():
    table = pd.DataFrame(measurements(apart=0.3)).add_prefix("x")
    np.testing.assert_array_equal(graph_of(table.assign(label=np.array([*"abc"])[GROUPS])), graph_of(table))


def test_a_row_of_units_is_no_sample(write):
    table = pd.DataFrame(measurements(columns=3), [f"s{k}" for k in range(90)], ["length", "mass", "ratio"])
    header, rows = table.to_csv(index_label="sample").split("\n", 1)
    np.testing.assert_allclose(graph_of(write(f"{header}\n,mm,kg,-\n{rows}")), graph_of(table), atol=1e-6)


def test_a_scaling_that_is_given_overrules_the_choice():
    table = measurements(columns=5) * np.arange(1, 6)
    assert scaling_of(table, scaling="none") == "none"
    np.testing.assert_allclose(
        graph_of(table, scaling="none"), ms.from_distances(pdist(table)).matrix.toarray()
    )
    with pytest.raises(ValueError, match="one of weighted, standard"):
        ms.from_features(table, scaling="z")
    with pytest.raises(ValueError, match="negative values"):
        ms.from_features(table, scaling="log")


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
