import csv
import gzip
import hashlib
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy import sparse

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.raw import limits
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.samples import CSV, EDGES, LIST, MATRIX, NAMED, NODES, SQUARE, UNNAMED, written

EUROPEAN = CSV.replace(",", ";").replace(".", ",")
FORMS = NAMED | {
    "bom": EDGES.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": CSV.encode("cp1252"),
    "split accent": CSV.replace("é", "e\u0301", 1),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r").strip(),
    "semicolons": "sep=;\n" + EUROPEAN,
    "semicolons without header": EUROPEAN.split("\n", 1)[1],
    "spaces": "# a graph, by hand\n#v2\n  a  b 1.5 # close\na café\t2\n\n% no\nb café 3\nd café −4 \n",
    "spaces and decimal commas": "d café -4\nb café 3,0\na café 2,0\na b 1,5\n",
    "title": "My edges\n" + CSV,
    "title with a comma": "Edges, by hand\n" + CSV,
    "header that holds a name": "a,other,strength\n" + EDGES,
    "details": "Exported,today\nBy,hand\n\n" + CSV,
    "empty rows": "\n\n" + CSV.replace("\n", ",\n  \n,,,\n"),
    "spaces around cells": CSV.replace(",", " , "),
    "spaces around quotes": CSV.replace(",café,", ', "café" ,'),
    "quoted": LIST.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "any header": "drug,disease,log2 odds\n" + EDGES,
    "default header": "0,1,2\n" + EDGES,
    "row numbers": LIST.to_csv(),
    "row numbers from R": LIST.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "reordered and more": LIST.assign(year=2020, kind="x").iloc[:, ::-1].to_csv(index=False),
    "both directions": CSV + "b,a,1.5000001\ncafé,a,2\ncafé,b,3\ncafé,d,-4\n",
    "repeated": CSV + "a,b,1.5\n",
    "stacked": SQUARE.stack().to_csv(),
    "square from R": SQUARE.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "square shuffled": SQUARE.iloc[[2, 0, 3, 1], ::-1].to_csv(index_label="weight"),
    "square with remarks": SQUARE.assign(remarks=["", "new", "", ""]).to_csv(),
    "square in capitals": SQUARE.rename(columns=str.upper).to_csv(),
    "square without row names": SQUARE.to_csv(index=False),
    "square without header": SQUARE.to_csv(header=False),
    "empty triangle": SQUARE.where(np.tri(4, dtype=bool)).to_csv(sep=";", decimal=","),
    "zero triangle": SQUARE.where(~np.tri(4, dtype=bool), 0).to_csv(),
}


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def entries(views):
    matrix = dense(views.matrices[0])
    return {(views.nodes[i], views.nodes[j]): matrix[i, j] for i, j in np.argwhere(matrix)}


@pytest.mark.parametrize("form", FORMS | UNNAMED)
def test_every_form_gives_the_same_view(write, form):
    views = gather([write((FORMS | UNNAMED)[form])])
    assert views.nodes == (NODES if form in FORMS else ("0", "1", "2", "3"))
    assert views.matrices[0].dtype == np.float32
    np.testing.assert_allclose(dense(views.matrices[0]), MATRIX, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("a,b\nb,c\n", {("a", "b"): 1, ("b", "c"): 1}),
        ("a,b\nc,d\n", {("a", "b"): 1, ("c", "d"): 1}),
        ("source,target\nsource,c\n", {("source", "c"): 1}),
        ("drug,disease\na,b\nb,c\na,c\n", {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 1}),
        ("gene2,gene1\ngene1,gene3\n", {("gene2", "gene1"): 1, ("gene1", "gene3"): 1}),
        ("to,from,2\n", {("to", "from"): 2}),
        ("target,source,type\na,b,Directed\n", {("b", "a"): 1}),
        ("left,right\n1,2\n2,3\n3,4\n", {("1", "2"): 1, ("2", "3"): 1, ("3", "4"): 1}),
        ("i,j,x\n1,2,5\n2,3,6\n1,3,7\n", {("1", "2"): 5, ("2", "3"): 6, ("1", "3"): 7}),
        ("0,1,2\n1,2,3\n", {("0", "1"): 2, ("1", "2"): 3}),
        (
            "NA,null,1\n001,1,2\n250.0,250.00,3\nx,NA,0\n",
            {("NA", "null"): 1, ("001", "1"): 2, ("250.0", "250.00"): 3},
        ),
        ("#a,#b,1\n# no\n#b,c,2\n", {("#a", "#b"): 1, ("#b", "c"): 2}),
        ('5" nail,"x, ""y""\nz",1\n', {('5" nail', 'x, "y"\nz'): 1}),
        ('a, "" ,b\nb,"",c\n', {("a", "b"): 1, ("b", "c"): 1}),
        ("Doe, J;Li, W;1,5\n", {("Doe, J", "Li, W"): 1.5}),
        ("a,é,1\n".encode("cp1252"), {("a", "é"): 1}),
        ("Ã©,¤¦¨,1\n", {("Ã©", "¤¦¨"): 1}),
        ("a|1,b|2,3\n", {("a|1", "b|2"): 3}),
        (",a,b\na,0,2\nb,3,0\n", {("a", "b"): 2, ("b", "a"): 3}),
        ('"1","2"\n"1",0,2\n"2",3,0\n', {("1", "2"): 2, ("2", "1"): 3}),
    ],
)
def test_headers_names_and_directions(write, text, edges):
    assert entries(gather([write(text)], directed=True)) == edges


def test_a_node_named_like_a_weight_leaves_a_table_square(write):
    views = gather([write(SQUARE.rename(columns={"café": "count"}).to_csv(index=False))])
    np.testing.assert_array_equal(views.matrices[0], MATRIX)


def test_three_rows_of_three_numbers(write):
    assert entries(gather([write("1 2 5\n2 3 6\n1 3 7\n")]))["3", "2"] == 6
    assert entries(gather([write("1 .5 .2\n.5 1 .25\n.2 .25 1\n")]))["2", "1"] == 0.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("node1,node2,weight\n", "no data"),
        ("source,target\na,b,1\nb,c,2\n", "line 2: has more cells"),
        ("node1,node2\na,b\nnode1,node2\nb,c\n", "line 3: repeats"),
        ("a\nb\n", "only one column"),
        ('{"a": 1, "b": 2}', "JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "not text"),
        ("a,b,1\nПито,c,2\n".encode("cp1251"), "line 2: not UTF-8"),
        (CSV + "\n# note\nb,d,much\n", "line 8: 'much' is not a number"),
        (EDGES.replace("1.5", "oops"), "line 1: 'oops' is not a number"),
        ("source,target,share\na,b,50%\n", "line 2: '50%' is not a number"),
        (CSV + "b,d,1e99\n", "line 6: .*too large"),
        (CSV + "d,,9\n", "line 6: a node's name is empty"),
        (CSV + '"b,d,1\nx,y,1\n', "line 6: a quotation mark"),
        (CSV + '"b"d,x,1\n', "line 6: a quotation mark"),
        (CSV + '"b\nb",d,1\nx,y,much\n', "line 8: 'much' is not a number"),
        (CSV + 40 * EDGES + "b,d,1,5\n", "line 166: has more cells"),
        (CSV + "b,d,1,5\n", "line 6: has more cells"),
        (EDGES + "b,d,1,5\n", "line 5: has more cells"),
        ("node1,node2,weight\n1,2,0,5\n2,3,0,25\n", "line 2: has more cells"),
        ("a\tb\t1,234\na\tc\t5\n", "line 1: '1,234' could be a decimal or thousands"),
        ("a;b;1.234\na;c;5\n", "line 1: '1.234' could be a decimal or thousands"),
        ("a;b;1.5\na;c;2,5\n", "line 2: .*decimal points"),
        ("a,1.5\nb,2\nc,3\n", "one column has names and the next numbers"),
        ("from,to,g,h\na,b,1,2\nb,c,3,4\n", "--weight g.*--weight h"),
        (CSV + "a,b,7\n", "line 6: .*'a' to 'b' is 7, but 1.5 on line 2.*--counts"),
        (CSV + "b,a,7\n", "line 6: .*'b' to 'a' is 7, but 1.5 the other way on line 2.*--directed"),
        (",a,b\na,0,2\nb,3,0\n", "'a' to 'b' is 2, but 3 the other way.*--directed"),
        ("0,1,2\n5,0,3\n2,3,0\n", "3 edges .* or a 3 × 3 matrix"),
        (",5,6,7\n5,,1,2\n6,1,,3\n7,2,3,\n", "names .* or values"),
        (",,,\n1,,,\n2,3,,\n4,5,6,\n", "matrix"),
        (SQUARE.rename(index={"b": "x"}).to_csv(), "line 3: .*'x' has no column"),
        (SQUARE.iloc[:3].to_csv(), "'d' has no row"),
        (SQUARE.iloc[[0, 1, 2, 2]].to_csv(), "line 5: a second row"),
        (NAMED["gzip"][:-9], "gzip"),
        (NAMED["xlsx"][:-99], "xlsx"),
        (UNNAMED["mtx"].replace(b"1.5", b"1,5"), "line 4: ','"),
        (b"%%MatrixMarket matrix coordinate real general\n9000000 9000000 0\n", "5,000,000 nodes"),
        (written(lambda file: np.save(file, np.array([[{}]]))), "Object arrays"),
        (written(lambda file: np.save(file, np.ones((2, 3)))), r"shape \(2, 3\)"),
        (written(lambda file: np.save(file, [[0, np.inf], [1, 0]])), "'0' to '1' is infinite"),
        (
            written(lambda file: sparse.save_npz(file, sparse.csr_array([[0, 1, 2], [1, 0, 0], [0, 0, 0]]))),
            "'0' to '2' is 2, but 0",
        ),
        (b"a," * 30_000, "20,000 columns"),
        (b"a," * 19_000 + b"\nb,c" * 19_000, "250,000,000 cells"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_bad_files_name_the_cause(write, content, message):
    with pytest.raises(InputError, match=f"view.csv.*{message}"):
        gather([write(content)])


def test_an_unreadable_path(tmp_path):
    for path in tmp_path, tmp_path / "absent.csv":
        with pytest.raises(InputError, match="cannot be read"):
            gather([path])


def test_bombs_are_refused(write, monkeypatch):
    def zipped(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("arr_0.npy", bytes(2_000_000))

    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1_000_000)
    for bomb in gzip.compress(bytes(2_000_000)), written(zipped):
        with pytest.raises(InputError, match="1,000,000 bytes unpacked"):
            gather([write(bomb)])


def test_missing_weights_are_stored_as_nan(write):
    matrix = gather([write("a,b,\na,c,NA\nb,c,2\nc,b,nan\n")]).matrices[0]
    assert isinstance(matrix, sparse.csr_array)
    np.testing.assert_array_equal(matrix.toarray(), [[0, np.nan, np.nan], [np.nan, 0, 2], [np.nan, 2, 0]])
    assert gather([write(written(lambda file: sparse.save_npz(file, matrix)))]).matrices[0].nnz == 6


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,b,3\nb,c,1\n", ""),
        ("a,b,3\nb,a,3\nb,c,1\nc,b,1\n", ""),
        ("a,b,1\nb,c,1\na,b,2\n", "summed the counts of 1"),
        ("a,b\nb,a\nb,c\na,b\n", "summed the two directions"),
        (",a,b,c\na,0,3,0\nb,3,0,1\nc,0,1,0\n", ""),
    ],
)
def test_counts(write, text, note):
    views = gather([write(text)], counts=True)
    np.testing.assert_allclose(
        dense(views.matrices[0]), np.log(2) * np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    )
    assert note in " ".join(views.notes) and bool(note) == ("summed" in " ".join(views.notes))


def test_summed_counts_equal_their_total(write):
    rest = "b,c,1\na,c,2\nc,d,9\n"
    total = entries(gather([write("a,b,6\n" + rest)], counts=True))
    for parts in "a,b,2\na,b,4\n", "a,b,1\na,b,1\nb,a,4\n":
        assert entries(gather([write(parts + rest)], counts=True)) == total


def test_the_margins_of_counts_follow_their_nodes(write):
    paths = [write("c,b,1\nb,a,3\na,c,NA\n"), write(",d,a,b\nd,0,2,NA\na,2,0,5\nb,NA,5,0\n", "square.csv")]
    assert gather(paths, counts=True).margins.tolist() == [[3, 4, 1, 0], [7, 5, 0, 2]]


def test_a_negative_count(write):
    for content, where in (CSV, "line 5: .*'d' to 'café'"), (NAMED["square"], "'café' to 'd'"):
        with pytest.raises(InputError, match=f"{where}.*negative count"):
            gather([write(content)], counts=True)


def test_views_are_aligned_whatever_their_order(write):
    paths = [write("z,b,1\nb,a,2\n", "one/x.csv"), write(gzip.compress(NAMED["square"]), "two/x.tsv.gz")]
    views, turned = gather(paths), gather(paths[::-1])
    assert views.nodes == turned.nodes == (*NODES, "z") and views.names == ("one/x", "two/x")
    assert entries(views) == {("z", "b"): 1, ("b", "z"): 1, ("a", "b"): 2, ("b", "a"): 2}
    np.testing.assert_array_equal(turned.matrices[0], np.pad(MATRIX, (0, 1)))
    assert [entry["sha256"] for entry in views.inputs] == [
        hashlib.sha256(path.read_bytes()).hexdigest() for path in paths
    ]
    assert gather([paths[0]] * 2).names == ("x", "x-2")


def test_a_stack_is_several_views(write):
    stack = np.arange(1, 3)[:, None, None] * np.diag(np.arange(12))
    views = gather([write(written(lambda file: np.save(file, stack)), "w.npy")])
    assert views.names == ("w-1", "w-2") and views.nodes == tuple(map(str, range(12)))
    np.testing.assert_array_equal(views.matrices, stack)


def test_views_that_do_not_fit_each_other(write):
    with pytest.raises(InputError, match="shares 0 of its 4 names.*upper and lower case"):
        gather([write(CSV), write(CSV.upper(), "loud.csv")])
    with pytest.raises(InputError, match="has no names.*'4'"):
        gather([write(UNNAMED["npy"]), write("1,2\n2,3\n3,4\n1,4\n", "from_one.csv")])
    few = gather([write(CSV), write("a,x,1\ny,z,1\n", "few.csv")])
    assert "shares 1 of its 4 names" in few.notes[0]
    assert "'B' and 'b'" in gather([write("a,b,1\nB,c,1\n")]).notes[0]


def test_a_workbook_keeps_the_zeros_that_it_shows(write):
    book = openpyxl.Workbook()
    book.active.append([1, 250, 0.125])
    for cell, shown in zip(book.active[1], ("000", "0.00", "0.0"), strict=True):
        cell.number_format = shown
    assert entries(gather([write(written(book.save))], directed=True)) == {("001", "250.00"): 0.125}


def test_reading_csv_imports_nothing_slow(write):
    code = (
        "import sys; from mslbm_jax.app.inputs.named import gather; "
        "import mslbm_jax.app.inputs.tables.known; "
        "gather.gather(sys.argv[1:]); "
        "print({'jax', 'pandas', 'networkx', 'openpyxl', 'scipy.io', 'pyarrow'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code, write(CSV)], text=True).strip() == "set()"
