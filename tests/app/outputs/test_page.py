import itertools
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import networkx
import numpy as np
import pytest
from playwright.sync_api import expect

from mslbm_jax.app.outputs import page_data
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.exports import to_graphml
from mslbm_jax.app.outputs.page import render
from tests.app.outputs.planted import AWKWARD_NAMES, planted


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def numbers(page, selector):
    return [float(text.replace("−", "-").rstrip("%")) for text in texts(page, selector)]


def expect_open(page, name):
    expect(page.locator("#title")).to_have_text(name)


def group_numbers(page, selector):
    return [int(re.search(r"\d+", text)[0]) for text in texts(page, selector)]


def visit(page, part):
    page.click(f"nav >> text={part}")
    expect(page.locator("nav [aria-current]")).to_have_text(part)


def test_rendering_is_repeatable():
    assert render(planted()) == render(planted())


def test_saving_imports_no_plotting_or_graph_library():
    code = "import sys, mslbm_jax.app.outputs.store; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "networkx", "scipy.cluster"} & set(loaded.split())


@pytest.mark.parametrize("focus", [-1, 120])
def test_a_focus_outside_the_nodes_is_refused(focus):
    with pytest.raises(ValueError, match="from 0 to 119"):
        render(planted(), focus)


def test_confidence_and_disagreement_are_those_of_the_result(show):
    result = planted(absent=[0])
    result.confidence[[0, 7]] = 0.05, 0.25
    page = show(result, focus=7)
    facts = "Confidence 25%: its fit to this group is 50%, and the group's stability 85%."
    assert f"{facts} It could also be in Group 8" in texts(page, "#node-facts")[0]
    assert "also be" not in texts(show(result, focus=8), "#node-facts")[0]
    visit(page, "Doubts")
    page.click("#unsure .more")
    assert texts(page, "#unsure .row > a") == [f"item {node}" for node in np.argsort(result.confidence)[1:51]]
    disputed = sorted(range(1, 120, 10), key=lambda node: -result.disagreement[node])
    assert texts(page, "#disputed .row > a") == [f"item {node}" for node in disputed]
    np.testing.assert_allclose(numbers(page, "#disputed .number"), result.disagreement[disputed], atol=6e-3)
    most, last = texts(page, "#disputed .quiet")[:2]
    assert most.startswith(f"view 0, view 1: Group {disputed[0] % 20} · item ")
    assert last.startswith(f"view 2: Group {disputed[0] % 20 + 1} · item ")


def test_a_result_of_the_first_release_shows_what_it_has(show):
    result = load(Path(__file__).with_name("stored_v1.npz"))
    page = show(result, focus=0)
    (facts,) = texts(page, "#node-facts")
    assert "In Group" in facts and "Confidence" not in facts
    visit(page, "Doubts")
    expect(page.locator("main")).to_contain_text("stored without")
    visit(page, "Deviations")
    expect(page.locator("#alone")).to_be_hidden()
    assert numbers(page, "#deviations .number")[0] == pytest.approx(result.deviations.value[0], rel=5e-3)


def test_a_confidence_whose_parts_are_unknown_is_shown_alone(show):
    page = show(load(Path(__file__).parent / "released" / "0.3-counts.npz"), focus=0)
    expect(page.locator("#node-facts")).to_contain_text(re.compile(r"Confidence \S+%\.$"))
    page.click("#node-facts a")
    expect(page.locator("#title + p")).to_have_text("8 nodes")


def test_the_first_screen_says_what_was_fitted(show):
    result = planted()
    result.fit.degrees[:, 77] = 5
    result.summary["views"][2].update(ignored=True, threshold=None)
    result.summary["groups"]["others"] = [4, 9]
    page = show(result, width=360)
    expect_open(page, "A consensus graph of 120 nodes, from 3 views")
    expect(page.locator("#subject")).to_contain_text(
        "The nodes are the things that the views relate. Examples: item"
    )
    expect(page.locator("#trust")).to_be_in_viewport()
    assert numbers(page, "#trust .number") == [50.0, 33.3, 16.7]
    assert texts(page, "#trust .quiet")[2] == "Ignored · 120 nodes · noise 0.25"
    assert page.locator("#convergence circle").count() == 12
    reasons = [result.summary[key]["reason"] for key in ("rank", "groups")]
    assert texts(page, "#rank p, #groups p") == [*reasons, "The data also support 4, 9 groups."]
    assert texts(page, "#notes li, #scores *") == ["The groups were planted.", "AUC", "0.875"]
    best_observed = page.locator("#outcome + p a").first
    expect(best_observed).to_have_text("item 77")
    expect(best_observed).to_have_css("text-decoration-line", "underline")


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
    expect(page.locator("#suggestions")).to_contain_text("Nothing matches")
    page.go_back()
    expect_open(page, "item 110")


def test_search_forgives_and_finds_groups_and_says_when_there_is_more(show):
    names = ["Atrial fibrillation", "Non-progressive", "Raynaud's sign", "Sjøgren", "Ataxia", "Atopia", "+/-"]
    page = show(planted(names=names))
    queries = ["atrial fibrilation", "nonprogressive", "RAYNAUD’S", "sjogren", "ataixa", "atopia", "+"]
    for query, name in [*zip(queries, names, strict=True), ("non progressive", names[1])]:
        page.fill("#search", query)
        assert [text for text in texts(page, "#suggestions [role=option]") if "Group" not in text] == [name]
    page.fill("#search", "group 1")
    page.keyboard.press("Enter")
    expect(page.locator("#title")).to_contain_text("Group 1 · ")
    page.fill("#search", "item")
    page.click("#suggestions >> text=/Show all 1\\d\\d matches/")
    page.click("#matches .more")
    assert set(texts(page, "#matches .row > a")) >= {f"item {node}" for node in range(7, 120)}


def test_search_puts_a_singular_or_another_spelling_first(show):
    page = show(planted(names=["Nocturnal seizures", "Seizure", "Angioedema", "Edema"]))
    for query, names in ("seizures", ["Seizure", "Nocturnal seizures"]), ("oedema", ["Edema", "Angioedema"]):
        page.fill("#search", query)
        assert [text for text in texts(page, "#suggestions li") if "Group" not in text] == names


def test_search_finds_every_spelling_beside_a_literal_match(show):
    names = ["Corneal oedema", "Pulmonary edema", "Focal seizures", "Focal seizure onset", "Wilms tumor"]
    page = show(planted(names=names))
    for query, wanted in ("oedema", names[:2]), ("seizures", names[2:4]), ("tumours", names[4:]):
        page.fill("#search", query)
        assert [text for text in texts(page, "#suggestions li") if "Group" not in text] == wanted


def test_enter_opens_no_name_that_is_only_similar(show):
    page = show(planted(names=["Hypovolemia"]))
    page.fill("#search", "hypervolemia")
    page.keyboard.press("Enter")
    expect(page.locator("#screen")).to_contain_text("No exact match")
    assert "Hypovolemia" in texts(page, "#similar a")
    page.fill("#search", "hypervolemia")
    for key in "ArrowDown", "Enter":
        page.keyboard.press(key)
    expect_open(page, "Hypovolemia")


def test_long_suggestions_are_whole_on_a_phone(show):
    page = show(planted(names=[f"Decreased activity of the mitochondrial complex number {k}" for k in "IV"]))
    page.set_viewport_size({"width": 390, "height": 800})
    page.fill("#search", "mitochondrial complex")
    cut = page.locator("#suggestions li").evaluate_all(
        "items => items.map(li => li.scrollWidth > li.clientWidth)"
    )
    assert len(cut) >= 2 and not any(cut)


def test_a_group_has_the_name_of_the_exported_graph(show):
    result = planted()
    graph = networkx.parse_graphml(to_graphml(result))
    page = show(result, at="#/group/item 3")
    expect_open(page, f"Group 3 · {graph.nodes['3']['label']}")


def test_a_reload_keeps_the_choice_of_deviations(show):
    result = planted()
    page = show(result, at="#/deviations")
    page.select_option("#view", index=2)
    page.uncheck("#alone")
    page = show(result, at="#" + page.url.partition("#")[2])
    assert page.input_value("#view") == "view 2" and not page.is_checked("#alone")


def test_a_groups_links_are_those_of_the_exported_graph(show):
    result = planted(n=400, groups=200, rank=2)
    graph = networkx.parse_graphml(to_graphml(result))
    page = show(result, at="#/group/item 3")
    page.click("#edges .more")
    linked = sorted(int(re.search(r"\d+", each)[0]) for each in graph[list(graph)[3]])
    assert sorted(group_numbers(page, "#edges a")) == linked
    assert len(linked) < np.sum(result.groups.correlation[3] >= 0.1) - 1


def test_every_name_opens_its_screen_at_the_top(show):
    page = show(planted(), focus=0)
    for selector in "#neighbours a", "#network .around .name", "#close-up-names a", "#edges a", "#members a":
        link = page.locator(selector).last
        name = link.text_content()
        link.click()
        expect(page.locator("#title")).to_have_text(re.compile(f"^(Group )?{name}$"))
        assert page.evaluate("scrollY") == 0 and page.title().endswith(f"{name} · msLBM report")


def test_back_returns_to_the_place_in_a_list(show):
    page = show(planted(groups=60, deviations=30), at="#/deviations")
    page.select_option("#view", index=2)
    page.click("#deviations .more")
    link = page.locator("#deviations a").nth(50)
    link.scroll_into_view_if_needed()
    name, place = link.text_content(), page.evaluate("scrollY")
    link.click()
    expect_open(page, name)
    page.go_back()
    expect(link).to_be_focused()
    assert page.evaluate("scrollY") == place > 0 and page.input_value("#view") == "view 2"
    visit(page, "Groups")
    page.click("#group-list .more")
    assert sorted(group_numbers(page, "#group-list a")) == list(range(60))


def test_a_bookmark_goes_by_name(show):
    name = "50% a/b & c+d #é"
    page = show(planted(names=[name]))
    page.fill("#search", name)
    page.keyboard.press("Enter")
    expect_open(page, name)
    bookmark = "#" + page.url.partition("#")[2]
    expect_open(show(planted(names=["other", name]), at=bookmark), name)
    for lost in bookmark, "#node-3", "#/group/%":
        expect_open(show(planted(), at=lost), "This result has nothing at that address")


def test_the_keyboard_keeps_its_focus_and_skips_lists(show):
    page = show(planted(), focus=0)
    link = page.locator("#neighbours a").first
    name = link.text_content()
    link.press("Enter")
    expect_open(page, name)
    expect(page.locator("#title")).to_be_focused()
    page.locator("#neighbours .skip").press("Enter")
    page.keyboard.press("Tab")
    expect(page.locator("#network .centre")).to_be_focused()


def test_on_a_phone_a_step_keeps_the_graph_in_view_and_a_tap_reads_a_cell(show):
    page = show(planted(), focus=0, width=360)
    for _ in range(2):
        link = page.locator("#network .around .name").last
        name = link.text_content()
        link.tap()
        expect_open(page, f"Group {name}")
        expect(page.locator("#network")).to_be_in_viewport(ratio=1)
    address = page.url
    page.tap("#close-up-map", position={"x": 2, "y": 2})
    expect(page.locator(".readout").last).to_contain_text("Ω = ")
    assert page.url == address


def test_the_network_and_the_heat_map_read_omega_in_the_right_direction(show):
    result = planted(groups=5, directed=True)
    page, omega = show(result, at="#/group/item 0"), result.groups.correlation
    around = group_numbers(page, "#network .around .name")
    assert sorted(around) == [1, 2, 3, 4]
    expected = [f"out {omega[0, k]:.2f} · in {omega[k, 0]:.2f}".replace("-", "−") for k in around]
    assert texts(page, "#network .around .quiet") == expected
    assert set(group_numbers(page, "#edges a")) == {k for k in around if omega[0, k] >= 0.1}

    names, order = texts(page, "#close-up-names a"), group_numbers(page, "#close-up-names a")
    side = page.locator("#close-up-map").bounding_box()["width"]
    cell = {"x": 0.7 * side, "y": 0.3 * side}
    page.hover("#close-up-map", position=cell)
    value = f"{omega[order[1], order[3]]:.2f}".replace("-", "−")
    expect(page.locator(".readout")).to_have_text(f"Ω = {value} from Group {names[1]} to Group {names[3]}")
    page.click("#close-up-map", position=cell)
    expect_open(page, f"Group {names[1]}")


def test_with_error_bars_the_reader_sets_the_rate(show):
    result, q_values = planted(groups=5), np.ones((5, 5), np.float32)
    q_values[0, 1:] = q_values[1:, 0] = 0.0001, 0.03, 0.031, np.nan
    groups = result.groups._replace(correlation=np.full((5, 5), 0.08))
    result = replace(result, groups=groups, errors=np.full((5, 5), 0.01), q_values=q_values)
    result.summary["errors"] = {"fdr": 0.03, "least": 0.02}
    page = show(result, at="#/group/item 0")
    assert "by more than 0.02 at a false discovery rate of 3%" in texts(page, "#edges .quiet")[0]
    assert texts(page, "#edges .number") == ["0.08 [0.06, 0.10]"] * 2
    assert set(texts(page, "#network .quiet")) == {"Ω 0.08 [0.06, 0.10]"}
    for rate, kept in ("0.1%", [1]), ("20%", [1, 2, 3]):
        page.select_option("#rate", rate)
        assert sorted(group_numbers(page, "#edges a")) == kept
        assert (
            page.locator("#network line").count() == 4 - page.locator(".insignificant").count() == len(kept)
        )


def test_deviations_are_listed_by_evidence_for_a_view_and_for_a_node(show, monkeypatch):
    monkeypatch.setattr(page_data, "DEVIATIONS_PER_VIEW", 2)
    entries = np.tile([[9.5], [0], [np.nan]], 18)
    entries[1, 6:12] = entries[2, 12:] = 3
    result = replace(
        planted(),
        deviation_evidence=np.arange(18.0) + 1,
        deviation_alone=np.arange(18) % 2 == 0,
        deviation_entries=entries,
        deviation_counts=np.full(18, 12.0),
    )
    page = show(result, at="#/deviations")
    assert numbers(page, "#deviations .number") == [5, 3]
    wanted = "view 0 alone: 9.5 against a fitted 2.4, seen 12 times · view 1: 0 · view 2: no data"
    assert texts(page, "#deviations .row .quiet")[0] == wanted
    page.uncheck("#alone")
    assert numbers(page, "#deviations .number") == [-6, 5]
    for count, words in (0, "never seen"), (2, "no more than chance, seen 2 times"):
        counted = replace(result, deviation_view_counts=np.tile([[12], [count], [np.nan]], 18))
        assert f"view 1: {words} ·" in texts(show(counted, at="#/deviations"), "#deviations .row .quiet")[0]
    page = show(result, focus=1)
    assert texts(page, "#deviations a") == ["item 1", "item 19"]
    assert group_numbers(page, "#places a") == [1, 1, 2]


def test_names_stay_text(show):
    page = show(planted(names=AWKWARD_NAMES, views=len(AWKWARD_NAMES)))
    for name in AWKWARD_NAMES:
        page.fill("#search", name)
        page.keyboard.press("Enter")
        expect_open(page, name)
    visit(page, "Deviations")
    assert texts(page, "option") == list(AWKWARD_NAMES)
    visit(page, "Overview")
    assert texts(page, "#trust bdi") == texts(page, "#notes li")[1:] == list(AWKWARD_NAMES)
    assert page.locator("script, img").count() == 2


@pytest.mark.parametrize("width", [360, 1280])
def test_long_names_neither_overlap_nor_widen_the_page(show, width):
    page = show(planted(names=[f"{i} " + "very long " * 30 for i in range(120)]), focus=0, width=width)
    boxes = page.eval_on_selector_all("#network a", "all => all.map(a => a.getBoundingClientRect().toJSON())")
    assert len(boxes) == 13
    for a, b in itertools.combinations(boxes, 2):
        beside = a["right"] <= b["left"] or b["right"] <= a["left"]
        assert beside or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]
    for part in "Overview", "Groups", "Deviations", "Doubts":
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        visit(page, part)


def test_one_group_one_view_and_no_deviations(show):
    result = planted(groups=1, views=1, deviations=0)
    result.summary["rank"]["curve"] = None
    page = show(result)
    expect(page.locator("#outcome")).to_contain_text("No structure of groups was found")
    for part, text in ("Deviations", "None of its 0"), ("Doubts", "in one group"), ("Groups", "in one group"):
        visit(page, part)
        expect(page.locator("main")).to_contain_text(text)
    page.click("#group-list a")
    page.click("#members .more")
    assert page.locator("#members a").count() == 120


def test_one_group_per_node_and_more_than_the_heat_map_holds(show, monkeypatch):
    monkeypatch.setattr(page_data, "HEAT_MAP_GROUPS", 50)
    page = show(planted(groups=120), at="#/group/item 119")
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
    page.click("#outcome + p a")
    expect(page.locator("#node-facts")).to_contain_text("The fit failed")


def test_a_click_on_the_overview_map_moves_the_close_up(show):
    page = show(planted(groups=60), at="#/group/item 0")
    side = page.locator("#map").bounding_box()["width"]
    assert page.locator("#close-up-names a").last.get_attribute("aria-current") == "false"
    page.click("#map", position={"x": 2, "y": side - 2})
    expect(page.locator("#close-up-names a").last).to_have_attribute("aria-current", "true")
