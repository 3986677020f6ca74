import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from mslbm_jax.outputs import content
from mslbm_jax.outputs.archive import load
from mslbm_jax.outputs.page import render
from tests.outputs.planted import AWKWARD_NAMES, planted


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def numbers(page, selector):
    return [float(text.replace("−", "-").rstrip("%")) for text in texts(page, selector)]


def expect_open(page, name):
    expect(page.locator("#node-name")).to_have_text(name)


def test_rendering_is_repeatable():
    assert render(planted()) == render(planted())


def test_rendering_imports_no_plotting_or_table_library():
    code = "import sys, mslbm_jax.outputs.page; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "networkx", "polars", "scipy.cluster"} & set(loaded.split())


@pytest.mark.parametrize("focus", [-1, 120])
def test_a_focus_outside_the_nodes_is_refused(focus):
    with pytest.raises(ValueError, match="from 0 to 119"):
        render(planted(), focus)


def test_confidence_and_disagreement_are_those_of_the_result(show):
    result = planted(absent=[0])
    result.confidence[[0, 7]] = 0.05, 0.25
    page = show(result, focus=7)
    assert "Confidence 25%; the runner-up is group 8 (item " in texts(page, "#node-facts")[0]
    assert texts(page, "#unsure .row > a") == [f"item {node}" for node in np.argsort(result.confidence)[1:51]]
    disputed = sorted(range(1, 120, 10), key=lambda node: -result.disagreement[node])
    assert texts(page, "#disputed .row > a") == [f"item {node}" for node in disputed]
    np.testing.assert_allclose(numbers(page, "#disputed .number"), result.disagreement[disputed], atol=6e-3)
    most, last = texts(page, "#disputed .quiet")[:2]
    assert most.startswith(f"group {disputed[0] % 20} (") and most.endswith(" in view 0, view 1")
    assert last.startswith(f"group {disputed[0] % 20 + 1} (") and last.endswith(" in view 2")


def test_a_result_stored_without_confidence_shows_none(show):
    page = show(load(Path(__file__).with_name("stored_v1.npz")))
    assert "In group" in (facts := texts(page, "#node-facts")[0]) and "Confidence" not in facts
    expect(page.locator("#unsure-card")).to_be_hidden()
    expect(page.locator("#disputed-card")).to_be_hidden()


def test_opens_on_the_best_observed_node(show):
    result = planted()
    result.fit.degrees[:, 77] = 5
    expect_open(show(result), "item 77")


@pytest.mark.parametrize("directed", [False, True])
def test_neighbours_and_members_are_those_of_the_fit(show, directed):
    result = planted(directed=directed)
    page = show(result, focus=7)
    fit = result.fit
    consensus = fit.sources @ fit.targets.T if directed else fit.embedding @ fit.embedding.T
    np.fill_diagonal(consensus, -np.inf)
    rows, count = ([consensus[7], consensus[:, 7]], 8) if directed else ([consensus[7]], 16)
    best = [(node, row[node]) for row in rows for node in np.argsort(-row)[:count]]
    assert texts(page, "#neighbours a") == [f"item {node}" for node, _ in best]
    np.testing.assert_allclose(numbers(page, "#neighbours .number"), [value for _, value in best], atol=6e-4)
    assert set(texts(page, "#members a")) == {f"item {node}" for node in range(7, 120, 20)}


def test_search_by_keyboard_and_click_then_go_back(show):
    page = show(planted(names=["Déjà vu"]), focus=5)
    page.locator("#search").press_sequentially("ITEM 11")
    assert texts(page, "#suggestions li")[:3] == ["item 11", "item 110", "item 111"]
    for key in ("ArrowDown", "ArrowDown", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect_open(page, "item 110")
    expect(page.locator("#suggestions")).to_be_hidden()
    page.fill("#search", "vu deja")
    page.click("#suggestions li")
    expect_open(page, "Déjà vu")
    page.fill("#search", "nothing like it")
    page.keyboard.press("Enter")
    expect(page.locator("#suggestions")).to_contain_text("No node matches")
    page.go_back()
    expect_open(page, "item 110")


def test_every_name_on_the_page_opens_its_node(show):
    page = show(planted(), focus=0)
    for selector in ("#network .around bdi", "#neighbours a", "#deviations a", "#close-up-names a"):
        link = page.locator(selector).last
        name = link.text_content()
        link.click()
        expect_open(page, name)
        expect(page.locator("#node-name")).to_be_in_viewport()


def test_the_network_and_the_heat_map_read_omega_in_the_right_direction(show):
    result = planted(groups=5, directed=True)
    page, omega = show(result, focus=0), result.groups.correlation

    def group_of(name):
        return result.groups.labels[result.nodes.index(name)]

    around = [group_of(name) for name in texts(page, "#network .around bdi")]
    assert sorted(around) == [1, 2, 3, 4]
    expected = [f"out {omega[0, k]:.2f} · in {omega[k, 0]:.2f}".replace("-", "−") for k in around]
    assert texts(page, "#network .around .quiet") == expected

    names = texts(page, "#close-up-names a")
    side = page.locator("#close-up-map").bounding_box()["width"]
    cell = {"x": 0.7 * side, "y": 0.3 * side}
    page.hover("#close-up-map", position=cell)
    value = f"{omega[group_of(names[1]), group_of(names[3])]:.2f}".replace("-", "−")
    expect(page.locator("#map-readout")).to_have_text(f"Ω = {value} from {names[1]} to {names[3]}")
    page.click("#close-up-map", position=cell)
    expect_open(page, names[1])


def test_the_overview_shows_the_summary(show):
    result = planted()
    result.summary["views"][2].update(ignored=True, threshold=None)
    page = show(result)
    assert numbers(page, "#trust .number") == [50.0, 33.3, 16.7]
    assert texts(page, "#trust .quiet")[2] == "Ignored · 120 nodes · noise 0.25"
    page.select_option("#deviation-view", index=1)
    np.testing.assert_allclose(numbers(page, "#deviations .number"), result.deviations.value[6:12], atol=5e-3)
    assert texts(page, "#deviation-count") == ["The largest 6 of 60 deviations"]
    assert page.locator("#convergence circle").count() == 12
    assert texts(page, "#rank p, #groups p") == [result.summary[key]["reason"] for key in ("rank", "groups")]
    assert texts(page, "#notes li, #scores *") == ["The groups were planted.", "AUC", "0.875"]


def test_names_stay_text(show):
    page = show(planted(names=AWKWARD_NAMES, views=len(AWKWARD_NAMES)))
    for name in AWKWARD_NAMES:
        page.fill("#search", name)
        page.keyboard.press("Enter")
        expect_open(page, name)
    assert texts(page, "#trust bdi") == texts(page, "option") == list(AWKWARD_NAMES)
    assert texts(page, "#notes li")[1:] == list(AWKWARD_NAMES)
    assert page.locator("script, img").count() == 2


@pytest.mark.parametrize("width", [360, 1280])
def test_long_names_neither_overlap_nor_widen_the_page(show, width):
    page = show(planted(names=[f"{i} " + "very long " * 30 for i in range(120)]), width=width)
    boxes = page.eval_on_selector_all("#network a", "all => all.map(a => a.getBoundingClientRect().toJSON())")
    assert len(boxes) == 13
    for a, b in itertools.combinations(boxes, 2):
        beside = a["right"] <= b["left"] or b["right"] <= a["left"]
        assert beside or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_one_group_one_view_and_no_deviations(show):
    result = planted(groups=1, views=1, deviations=0)
    result.summary["rank"]["curve"] = None
    page = show(result)
    assert texts(page, "#network-caption") == ["There is no other group."]
    assert texts(page, "#deviation-count") == ["No deviations in this view"]
    page.click("#members button")
    assert page.locator("#members a").count() == 120


def test_one_group_per_node_and_more_than_the_heat_map_holds(show, monkeypatch):
    monkeypatch.setattr(content, "HEAT_MAP_GROUPS", 50)
    page = show(planted(groups=120), focus=119)
    assert texts(page, "#members a") == ["item 119"]
    assert page.locator("#network a").count() == 13
    expect(page.locator("#map-caption")).to_contain_text("Only the 50 largest groups")


def test_an_absent_node_says_so_and_is_nobodys_neighbour(show):
    result = planted(n=10, groups=2, absent=[4])
    expect(show(result, focus=4).locator("#node-facts")).to_contain_text("absent from every view")
    assert set(texts(show(result, focus=0), "#neighbours a")) == set(result.nodes) - {"item 0", "item 4"}


def test_a_failed_fit_still_has_a_page(show):
    result = planted()
    result.summary.update(objective=float("nan"), converged=False)
    fit = result.fit._replace(embedding=result.fit.embedding * np.nan, history=result.fit.history * np.inf)
    page = show(replace(result, fit=fit))
    assert texts(page, "#convergence h2") == ["Not converged after 12 steps"]
    expect(page.locator("#node-facts")).to_contain_text("The fit failed")


def test_a_click_on_the_overview_map_moves_the_close_up(show):
    page = show(planted(groups=60), focus=0)
    side = page.locator("#map").bounding_box()["width"]
    assert page.locator("#close-up-names a").last.get_attribute("aria-current") is None
    page.click("#map", position={"x": 2, "y": side - 2})
    expect(page.locator("#close-up-names a").last).to_have_attribute("aria-current", "true")
