import csv
import hashlib
import json

import networkx as nx
import numpy as np
import pytest

import mslbm_jax as ms
from tests.app.command.running import run
from tests.small import GROUPS, RANK, N, distance, layers, simulate

NAMES = ["=1+1", "<script>", "NA", "001", *(f"Node {index}" for index in range(4, N))]
FILES = {"embedding.csv", "groups.csv", "group_edges.csv", "groups.graphml", "deviations.csv"}
FILES |= {"summary.json", "report.html", "fit.npz", "confidence.csv", "embedding.vec"}


def write(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def write_views(prefix, views, pairs):
    for index, view in enumerate(np.asarray(views)):
        write(
            f"{prefix}{index}.csv", [("a", "b", "w"), *((NAMES[i], NAMES[j], view[i, j]) for i, j in pairs)]
        )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    truth = simulate()
    views = np.asarray(truth.views)
    rng = np.random.default_rng(0)
    order = rng.permutation(N)  # The fourth view is the first, with its nodes shuffled.
    write_views(folder / "view", [*views, views[0][order][:, order]], np.transpose(np.triu_indices(N)))
    pairs = rng.permutation(np.transpose(np.triu_indices(N, 1)))[:200]
    consensus = np.asarray(truth.consensus) + 0.01 * rng.standard_normal((N, N))
    write(
        folder / "rated.csv",
        [("a", "b", "score"), *((NAMES[i].upper(), NAMES[j], consensus[i, j]) for i, j in pairs)],
    )
    write(folder / "labels.csv", [("node", "group"), *zip(NAMES, truth.labels.tolist(), strict=True)])
    return folder


@pytest.fixture(scope="module")
def mslbm(folder):
    return lambda line, *more, status=0: run([*line.split(), *more], folder, status)


FIT = "fit view0.csv view1.csv view2.csv view3.csv"


@pytest.fixture(scope="module")
def first(mslbm):
    return mslbm(f"{FIT} --out first")


def truth_for(result, truth):
    return np.asarray(truth.labels)[[NAMES.index(name) for name in result.nodes]]


def test_fit_chooses_everything_and_says_so(folder, first):
    result = ms.load(folder / "first")
    summary = json.loads((folder / "first" / "summary.json").read_text(encoding="utf-8"))
    assert {path.name for path in (folder / "first").iterdir()} == FILES
    assert sorted(result.nodes) == sorted(NAMES)
    assert ms.metrics.mce(result.groups.labels, truth_for(result, simulate())) <= 0.02
    assert abs(summary["rank"]["value"] - RANK) <= 1
    assert f"Rank: {summary['rank']['value']}. Chosen" in first.stdout
    assert f"Groups: {GROUPS}. Chosen" in first.stdout
    assert "view3 was ignored" in first.stderr
    assert [view["ignored"] for view in summary["views"]] == [False, False, False, True]
    assert summary["inputs"][0]["sha256"] == hashlib.sha256((folder / "view0.csv").read_bytes()).hexdigest()


def test_the_library_writes_the_same_files_as_the_command(folder, first):
    ms.save(ms.analyse([folder / name for name in FIT.split()[1:]]), folder / "second")
    for name in FILES:
        assert (folder / "first" / name).read_bytes() == (folder / "second" / name).read_bytes(), name


def test_looking_at_a_result(folder, mslbm, first):
    result = ms.load(folder / "first")
    group = result.groups.labels[result.nodes.index("=1+1")]
    nearest = mslbm("neighbours first =1+1").stdout.splitlines()[1:4]
    assert [int(line.split()[-1]) for line in nearest] == [group] * 3
    assert "did you mean 'Node 17'" in mslbm("neighbours first", "Nod 17", status=1).stderr
    scores = dict(line.split() for line in mslbm("score first --pairs rated.csv").stdout.splitlines())
    assert float(scores["Spearman"]) > 0.9
    assert scores["pairs"] == "200"
    before = (folder / "first" / "report.html").read_bytes()
    mslbm("report first --focus 001")
    assert (folder / "first" / "report.html").read_bytes() != before
    mslbm("report first")


@pytest.mark.slow
def test_tuning_scores_only_what_it_did_not_see(folder, mslbm, first):
    done = mslbm(f"{FIT} --rank {RANK} --pairs rated.csv --labels labels.csv --out tuned")
    scores = ms.load(folder / "tuned").summary["scores"]
    assert "matched 200 of 200 pairs" in done.stderr
    assert scores["Spearman on 100 held-out pairs"] > 0.9
    assert scores["NMI on 60 held-out nodes"] > 0.9
    assert "left out 100 pairs" in mslbm("score tuned --pairs rated.csv").stderr


@pytest.mark.slow
def test_links_error_bars_and_other_groups(folder, mslbm):
    labels = np.asarray(simulate().labels)
    write(folder / "alike.csv", [[NAMES[i] for i in np.flatnonzero(labels == k)[-2:]] for k in range(GROUPS)])
    line = f"{FIT} --rank {RANK} --groups {GROUPS} --links alike.csv --errors --least 0.3 --out tested"
    assert f"matched {GROUPS} of {GROUPS} pairs" in mslbm(line).stderr
    with open(folder / "tested" / "group_edges.csv", encoding="utf-8") as file:
        edges = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    large = [edge for edge in edges if edge["q_value"] <= 0.05]
    assert 0 < len(large) == nx.read_graphml(folder / "tested" / "groups.graphml").size() < len(edges)
    assert all(0.3 < edge["low"] < edge["correlation"] < edge["high"] for edge in large)

    mslbm("regroup tested --groups 2 --out halves")
    tested, halves = ms.load(folder / "tested"), ms.load(folder / "halves")
    np.testing.assert_array_equal(halves.fit.embedding, tested.fit.embedding)
    assert len(halves.members()) == 2
    assert "q_value" not in (folder / "halves" / "group_edges.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_directed_views(folder, mslbm):
    write_views(folder / "directed", simulate(directed=True).views, list(np.ndindex(N, N)))
    line = f"fit directed0.csv directed1.csv directed2.csv --rank {RANK} --groups {GROUPS} --out directed"
    assert "--directed" in mslbm(line, status=1).stderr
    mslbm(line, "--directed")
    result = ms.load(folder / "directed")
    assert ms.metrics.mce(result.groups.labels, truth_for(result, simulate(directed=True))) <= 0.02


@pytest.mark.slow
def test_features_distances_and_layers_make_views(folder, mslbm):
    views, labels = layers()
    points = 5 * np.eye(RANK)[labels] + np.random.default_rng(0).normal(size=(N, RANK))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    for file, heads, table in ("features", "wxyz", points), ("distances", NAMES, distances):
        write(
            folder / f"{file}.csv",
            [("", *heads), *((name, *row) for name, row in zip(NAMES, table, strict=True))],
        )
    edges = [(NAMES[i], NAMES[j], 2020 + s, -1, 2) for s, i, j in np.argwhere(np.triu(views[:2]))]
    write(folder / "years.csv", [("from", "to", "year", "junk", "calls"), *edges])
    sources = "years.csv --layer year --weight calls --features features.csv --distances distances.csv"
    mslbm(f"fit {sources} --rank {RANK} --groups {RANK} --out mixed")
    result = ms.load(folder / "mixed")
    assert [name.split("-")[-1] for name in result.views] == ["2020", "2021", "features", "distances"]
    assert ms.metrics.mce(result.groups.labels, labels[[NAMES.index(name) for name in result.nodes]]) <= 0.02


@pytest.mark.slow
def test_the_papers_solver(folder, mslbm):
    mslbm(f"{FIT} --rank {RANK} --groups {GROUPS} --solver exact --out exact")
    result, truth = ms.load(folder / "exact"), simulate()
    assert ms.metrics.mce(result.groups.labels, truth_for(result, truth)) <= 0.02

    # The default start is nearly the answer, so only a poorer one shows that the solver moves.
    problem, start = ms.prepare(truth.views, RANK, pooling=0.0, init=ms.starts.spectral)
    end = ms.minimise(problem, start, ms.solvers.exact()).params
    before, after = (distance(each.embedding @ each.embedding.T, truth.consensus) for each in (start, end))
    assert after < before / 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit --out bad", "no views"),
        ("fit absent.csv --out bad", "absent.csv"),
        ("fit view0.csv --rank 120 --out bad", "rank must be below"),
        ("fit view0.csv --groups 121 --out bad", "at most as many groups"),
        ("fit view0.csv --out view1.csv", "not a directory"),
        ("neighbours nowhere x", "nowhere"),
    ],
)
def test_bad_input_is_one_line(folder, mslbm, line, cause):
    (message,) = mslbm(line, status=1).stderr.splitlines()
    assert cause in message
    assert not (folder / "bad").exists()
