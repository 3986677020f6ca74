import re
from pathlib import Path

from docs import build_reference

ROOT = Path(__file__).parents[1]


def test_the_reference_is_current():
    assert build_reference.TARGET.read_text(encoding="utf-8") == build_reference.reference()


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("paper_figures/*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\(([\w./-]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]
