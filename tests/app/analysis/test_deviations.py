import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import mslbm_jax as ms
from mslbm_jax.app.analysis import deviations
from mslbm_jax.app.analysis.deviations import count_evidence, list_deviations
from tests.app.outputs.planted import planted


def flat(views, level=0.0, noise=0.1, absent=()):
    """A result whose every fitted entry is `level`."""
    result = planted(n=len(views[0]), groups=1, rank=1, views=len(views))
    degrees = np.full((len(views), len(views[0])), level**0.5)
    for view, node in absent:
        degrees[view, node] = 0
    ones = np.ones_like(result.fit.embedding)
    fit = result.fit._replace(
        embedding=ones, unfiltered=ones, degrees=degrees, noise=np.full(len(views), noise)
    )
    return replace(result, fit=fit)


def with_deviations(result, views, counts=()):
    listed = list_deviations(views, result.fit, counts)
    return replace(
        result,
        deviations=listed.deviations,
        deviation_evidence=listed.evidence,
        deviation_alone=listed.alone,
        deviation_entries=listed.entries,
        deviation_counts=listed.counts[listed.deviations.view, np.arange(len(listed.evidence))],
    )


@pytest.mark.parametrize(("residual", "count"), [(8, 1), (4, 10), (-3, 2), (3, 0.01), (2, 1e5)])
def test_evidence_is_the_likelihood_ratio(residual, count):
    shifts = np.linspace(-9, 9, 400_001)
    lost = stats.gamma.logpdf(count, count + 1) - stats.gamma.logpdf(
        count * np.exp(shifts - residual), count + 1
    )
    expected = np.sqrt(np.min((shifts / 0.5) ** 2 + 2 * lost))
    assert count_evidence(np.float64(residual), np.float64(count), 0.5) == pytest.approx(expected, rel=1e-4)


def test_a_pair_seen_often_outranks_a_larger_one_seen_once(monkeypatch):
    counts = np.zeros((12, 12))
    counts[4:, 4:] = np.triu(np.full((8, 8), 100), 1)
    counts[0, 1] = 1
    counts[2, 3] = 30
    counts += counts.T
    views = [ms.sppmi(counts)]
    result = flat(views, level=0.1, noise=0.5)
    result = with_deviations(result, views, [counts])
    assert result.deviations.node1.tolist() == [0, 2]
    assert result.table("deviations").select("node1", "count").rows() == [("item 2", 30), ("item 0", 1)]
    monkeypatch.setattr(deviations, "MOST_PER_VIEW", 1)
    listed = list_deviations(views, result.fit, [counts])
    assert listed.deviations.node1.tolist() == [2] and listed.totals == [2]


def test_a_pair_that_was_never_seen_differs_from_one_seen_no_more_than_by_chance():
    counts = np.full((3, 12, 12), 20.0) * (1 - np.eye(12))
    counts[:, 0, 1] = counts[:, 1, 0] = 400, 0, 3
    views = [ms.sppmi(view) for view in counts]
    listed = list_deviations(views, flat(views, level=0.1, noise=0.2).fit, list(counts))
    assert listed.entries[1:, 0].tolist() == [0, 0] and listed.counts[:, 0].tolist() == [400, 0, 3]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_view_is_alone_only_if_no_other_says_the_same(form, tmp_path):
    views = np.ones((3, 20, 20))
    views[0, 0, 1:6] = 9, 8, 7, 6, 5
    views[1, 0, 1:6] = 1, 8, 1.4, -3, np.nan  # silent, the same, the same but faintly, the opposite, missing
    views[2, :, 5] = 0
    views = np.triu(views, 1) + np.triu(views, 1).mT
    views[2, 5] = 0
    views[2] *= 100
    result = replace(flat(views, level=1, absent=[(2, 5)]), views=("a", 'b,"', "c"))
    result.fit.degrees[2] *= 10
    result.fit.noise[2] *= 100
    result = with_deviations(result, list(map(form, views)))
    table = result.table("deviations").filter(view="a")
    assert table["alone"].to_list() == [True, False, False, True, True]
    assert table["fitted"].to_list() == [1] * 5 and table["count"].null_count() == 5
    assert table[:, -3:].rows()[::4] == [(9, 1, 100), (5, None, None)]
    ms.save(result, tmp_path)
    assert ms.load(tmp_path).table("deviations").equals(result.table("deviations"))
    head = next(csv.reader((tmp_path / "deviations.csv").read_text().splitlines()))
    assert head[:4] == ["view", "node1", "node2", "value"] and head[-3:] == ["in_a", 'in_b,"', "in_c"]


def test_a_fit_that_overshoots_in_one_view_is_no_claim_of_that_view():
    views = np.ones((2, 20, 20))
    result = flat(views, level=1)
    result.fit.degrees[0, :2] = 1.3
    listed = list_deviations(list(views), result.fit)
    assert listed.totals == [1, 0] and not listed.alone.any()
