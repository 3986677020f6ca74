"""What R, spreadsheets and other programs do to the files that they write."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.raw import delimited
from mslbm_jax.app.inputs.raw.source import InputError
from tests.app.inputs.reading import edges_of, noted
from tests.app.inputs.samples import written

VALUES = ["0,5,2", "5,0,7", "2,7,0"]


def square(header, names):
    return "\n".join([header, *(f"{name},{values}" for name, values in zip(names, VALUES, strict=True))])


@pytest.mark.parametrize(
    ("text", "nodes", "note"),
    [
        (square(",X1,X2.5,X3b", ["1", "2.5", "3b"]), ["1", "2.5", "3b"], ""),
        (square("HLA.A,a.b,c", ["HLA-A", "a b", "c"]), ["HLA-A", "a b", "c"], ""),
        (square(",V1,V2,V3", "123"), "123", ""),
        (square(",V1,V2,V3", "abc"), "abc", ""),
        (square(",a,b,c", "123"), "abc", ""),
        (",a,b,c,Total\na,0,5,2,7\nb,5,0,7,12\nc,2,7,0,9\nTotal,7,12,9,28", "abc", "totals"),
        ("a b c Sum\na 0 5 2 7\nb 5 0 7 12\nc 2 7 0 9\nSum 7 12 9 28", "abc", "totals"),
        ("a,b,c,Total\n0,5,2,7\n5,0,7,12\n2,7,0,9\n7,12,9,28", "abc", "totals"),
        (",Total,a,b,c\nTotal,28,7,12,9\na,7,0,5,2\nb,12,5,0,7\nc,9,2,7,0", "abc", "totals"),
        (",a,b,c,Suma\na,0,5,2,7\nb,5,0,7,12\nc,2,7,0,9\nSuma,7,12,9,28", "abc", "totals"),
        ("Sum of n,Column Labels,,\n" + square("Row Labels,a,b,c", "abc"), "abc", "title"),
        ("44621,b,5\n44621,c,2\nb,c,7", ["44621", "b", "c"], "1 name(s) into dates"),
        ("a,b,c,name\n0,5,2,a\n5,0,7,b\n2,7,0,c", "abc", ""),
        (",a,b,c,All\na,0,5,2,7\nb,5,0,7,12\nc,2,7,0,9", "abc", "totals"),
        (square(",a,b,c", "abc") + "\nGrand Total,7,12,9", "abc", "totals"),
        (
            "from,to,weight\n99999,1e+05,5\n99999,100001,2\n100000,100001,7",
            ["99999", "100000", "100001"],
            "1e+05 as whole numbers",
        ),
        ("1-Mar,2-Sep,5\n1-Mar,TP53,2\n2-Sep,TP53,7", ["1-Mar", "2-Sep", "TP53"], "2 name(s) into dates"),
    ],
)
def test_one_triangle_in_many_guises(write, text, nodes, note):
    views, (a, b, c) = gather(write(text)), nodes
    assert edges_of(views)["view"] == {a + b: 5, a + c: 2, b + c: 7} and len(views.nodes) == 3
    assert noted(views, note) if note else not views.notes


def test_a_node_called_total_stays(write):
    assert "total" in gather(write(",a,b,c,total\na,0,5,2,1\nb,5,0,7,1\nc,2,7,0,1\ntotal,1,1,1,0")).nodes
    views = gather(write(",all,a,b,c\nall,6,1,2,3\na,,9,4,5\nb,,,9,6\nc,,,,9"))
    assert edges_of(views)["view"]["allc"] == 3 and not noted(views, "totals")


@pytest.mark.parametrize(
    "content",
    [
        ",a,b\na,Inf,2\nb,2,inf",
        ",a,b\na,#NUM!,2\nb,2,-",
        "a,a,inf\na,b,2\nb,b,inf\nb,a,2",
        written(lambda file: np.save(file, [[np.inf, 2], [2, -np.inf]])),
    ],
)
def test_an_infinite_diagonal_is_missing(write, content):
    views = gather(write(content))
    np.testing.assert_equal(sorted(map(str, edges_of(views)["view"].values())), ["2.0", "nan", "nan"])
    assert noted(views, "diagonal")


def test_matrix_market(write):
    def read(kind, *lines):
        text = "\n".join([f"%%MatrixMarket matrix coordinate {kind} symmetric", f"3 3 {len(lines)}", *lines])
        return edges_of(gather(write(text)))["view"]

    assert read("integer", "2 1 2e+05", "3 2 4") == {"01": 200_000, "12": 4}
    assert read("real", "2 1 0.75", "1 2 0.75", "3 2 4") == {"01": 0.75, "12": 4}
    for kind, *lines in ("real", "2 1 1", "1 2 3"), ("pattern", "2 1 5"), ("real", "2 1 1-5"):
        with pytest.raises(InputError):
            read(kind, *lines)


def workbook(*rows, stored=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, text if stored is None else text.replace(b"<v></v>", b"<v>%d</v>" % stored))
    return file.getvalue()


def test_a_formula_needs_its_stored_value(write):
    rows = ["source", "target", "weight"], ["a", "b", 2], ["b", "c", "=C2*3"]
    assert edges_of(gather(write(workbook(*rows, stored=6))))["view"] == {"ab": 2, "bc": 6}
    for stored in None, 0:
        with pytest.raises(InputError, match="line 3: a formula has no stored value"):
            gather(write(workbook(*rows, stored=stored)))


def test_dates_in_a_workbook(write):
    day, header = datetime.datetime(2020, 9, 2), ["source", "target", "seen"]
    assert edges_of(gather(write(workbook(header, ["a", "b", day], ["b", "c", day]))))["view"] == {
        "ab": 1,
        "bc": 1,
    }
    with pytest.raises(InputError, match="line 3: a cell holds a date"):
        gather(write(workbook(header, ["a", "b", day], [day, "c", day])))


def test_node_numbers_that_were_saved_as_floats_are_the_same_nodes(write):
    views = gather(
        [write("source,target\n1,2.0\n2,3.0\n3,1.0\n"), write("from,to\n1.0,2.0\n2.0,3.0\n", "other.csv")]
    )
    assert views.nodes == ("1", "2", "3") and noted(views, "as whole numbers")


@pytest.mark.parametrize(
    "text",
    [
        "Friends, as of May\nsecond wave\n*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2 5\n2 3 2\n",
        "*** survey ***\n*Network x\n*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2 5\n2 3 2\n",
        "source,target,weight\n,,calls/day\na,b,5\nb,c,2\n",
        "source,target,weight\n[id],[id],[kg]\na,b,5\nb,c,2\n",
    ],
)
def test_titles_and_units_are_skipped_with_a_note(write, text):
    views = gather([write(text)])
    assert edges_of(views) == {"view": {"ab": 5, "bc": 2}} and noted(views, "skipped")


def test_a_first_edge_with_a_bad_weight_is_no_row_of_units(write):
    with pytest.raises(ValueError, match="'high' is not a number"):
        gather([write("source,target,weight\na,c,high\na,b,5\nb,c,2\n")])


@pytest.mark.parametrize("banner", ["%MatrixMarket", "%% MatrixMarket", "%%matrixmarket"])
def test_a_matrix_market_banner_in_other_spellings(write, banner):
    text = f"{banner} matrix coordinate real symmetric\n3 3 2\n2 1 5\n3 2 2\n"
    assert edges_of(gather([write(text, "view.mtx")])) == {"view": {"01": 5, "12": 2}}


@pytest.mark.parametrize("lines_before", range(6))
def test_a_line_just_over_the_limit_is_refused_wherever_it_lies(write, monkeypatch, lines_before):
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 32)
    before = "".join(f"a{k},b,1\n" for k in range(lines_before + 1))
    assert "x" * 28 in gather([write(f"{before}{'x' * 28},b,1\nc,b,1\n")]).nodes
    with pytest.raises(ValueError, match="a line is longer"):
        gather([write(f"{before}{'x' * 29},b,1\nc,b,1\n")])
