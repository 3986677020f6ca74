import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

from mslbm_jax import plots
from tests.app.outputs.planted import AWKWARD_NAMES, planted

PLOTS = {
    "convergence": lambda result, **options: plots.convergence(result.fit, **options),
    "correlation": lambda result, **options: plots.correlation(result.groups, **options),
    "decay": lambda result, **options: plots.decay(result.groups, 0, **options),
    "deviations": lambda result, **options: plots.deviations(result, 0, **options),
    "network": lambda result, **options: plots.network(result, 0, **options),
    "trust": plots.trust,
}


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def tick_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", plots.__all__)
def test_draws_the_smallest_result_on_the_given_axes(name):
    figure, ax = plt.subplots()
    assert PLOTS[name](planted(groups=1, views=1, deviations=0), ax=ax) is ax
    figure.draw_without_rendering()
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("name", ["trust", "deviations", "network"])
def test_names_are_not_read_as_mathematics(name):
    names = [r"$\notacommand$", *AWKWARD_NAMES]
    ax = PLOTS[name](planted(n=9, groups=9, names=names, directed=True))
    ax.figure.draw_without_rendering()
    assert any(names[0] in text for text in tick_names(ax) + [text.get_text() for text in ax.texts])


def test_convergence_leaves_out_the_padding():
    fit = planted().fit
    np.testing.assert_array_equal(plots.convergence(fit).lines[0].get_ydata(), fit.history[:12])


def test_trust_shows_the_shares_and_not_the_weights():
    result = planted()
    result.summary["views"][2]["ignored"] = True
    ax = plots.trust(result)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [1 / 2, 1 / 3, 1 / 6])
    assert tick_names(ax) == ["view 0", "view 1", "view 2 (ignored)"]


def test_correlation_gathers_families_and_its_ticks_name_the_groups():
    groups = planted(groups=9, rank=40).groups
    ax = plots.correlation(groups)
    order = np.array([int(ax.yaxis.get_major_formatter()(place)) for place in range(9)])
    np.testing.assert_array_equal(ax.images[0].get_array(), groups.correlation[np.ix_(order, order)])
    assert np.count_nonzero(np.diff(order % 3)) == 2


def test_deviations_are_those_of_the_named_view():
    result = planted()
    ax = plots.deviations(result, "view 1", count=2)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], result.deviations.value[6:8])
    assert tick_names(ax) == ["item 6 – item 24", "item 7 – item 25"]


def test_decay_sorts_the_sizes_in_a_row_without_the_diagonal():
    groups = planted(groups=3).groups._replace(correlation=np.array([[1, 0.2, -0.7], [0, 1, 0], [0, 0, 1]]))
    assert plots.decay(groups, 0).lines[0].get_ydata().tolist() == [0.7, 0.2]


def test_network_names_the_closest_groups_without_overlap():
    result = planted(names=[f"{i} " + "long name " * 9 for i in range(120)])
    ax = plots.network(result, result.nodes[27])
    ax.figure.draw_without_rendering()
    shown = [int(text.get_text().split()[0]) % 20 for text in ax.texts]
    assert shown[0] == 7
    assert set(shown) == set(np.argsort(-result.groups.correlation[7])[:13])
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: plots.network(result, "itme 17"), "did you mean 'item 17'"),
        (lambda result: plots.network(result, 120), "from 0 to 119"),
        (lambda result: plots.network(result, 4), "absent from every view"),
        (lambda result: plots.deviations(result, "other"), "no view named 'other'"),
        (lambda result: plots.deviations(result, 0, count=0), "at least 1"),
        (lambda result: plots.decay(result.groups, -1), "from 0 to 19"),
    ],
)
def test_a_bad_argument_is_named_and_opens_no_figure(call, message):
    with pytest.raises(ValueError, match=message):
        call(planted(absent=[4]))
    assert plt.get_fignums() == []
