import pytest

from experiments import quoted

QUERIES = """
best = [".2f", "SELECT MAX(score) FROM scores"]
table = [".1f", "SELECT * FROM scores"]
empty = [".2f", "SELECT MAX(score) FROM scores WHERE method = 'c'"]
"""


def refreshed(root, text):
    (root / "paper_figures").mkdir()
    (root / "paper_figures/scores.csv").write_text("method,score\na,0.256\nb,-1\n")
    (root / "paper_figures/quoted.toml").write_text(QUERIES)
    (root / "README.md").write_text(text, encoding="utf-8")
    return quoted.refreshed(root)


def test_the_quoted_numbers_are_those_of_the_committed_tables():
    stale, faults = quoted.refreshed()
    assert not faults
    assert not list(stale), "run: python -m experiments.quoted"


def test_numbers_and_tables_are_rewritten(tmp_path):
    stale, faults = refreshed(tmp_path, "Best: <!--best-->0.9<!--/-->.\n\n<!--table--><!--/-->\n")
    table = "| method | score |\n| --- | --- |\n| a | 0.3 |\n| b | −1.0 |"
    assert list(stale.values()) == [
        f"Best: <!--best-->0.26<!--/-->.\n\n<!--table-->\n\n{table}\n\n<!--/-->\n"
    ]
    assert not faults


@pytest.mark.parametrize(
    "text, cause",
    [
        ("A <!--worst-->1<!--/-->", "no such name"),
        ("A <!--empty-->1<!--/-->", "no value"),
        ("<!--best-->1<!--/--> is best", "starts a line"),
        ("A <!--best-->1 and <!--best-->0.26<!--/-->", "two marks"),
    ],
)
def test_a_faulty_mark_is_reported_and_its_page_is_kept(tmp_path, text, cause):
    stale, (fault,) = refreshed(tmp_path, text)
    assert cause in fault and not stale
