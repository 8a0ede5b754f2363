import re

from places import ROOT
from ubms import docs


def test_the_parameter_page_is_current():
    assert (ROOT / "docs/parameters.md").read_text(encoding="utf-8") == docs.page(), "run python -m ubms.docs"


def test_links_between_pages_resolve():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        p.parent / to for p in pages for to in re.findall(r"\]\(([^:)#]+)[#)]", p.read_text(encoding="utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []
