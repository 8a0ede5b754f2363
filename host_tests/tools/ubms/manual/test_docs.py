import re
from collections import Counter
from functools import cache

from bms.config import parameters
from places import ROOT
from ubms.manual import parameter_page
from ubms.manual.parameter_groups import FIRST, LEARNED, READINGS, SETTINGS

README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]


@cache
def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings. One that comes again gets a number."""
    titles = (re.sub(r"\]\(.*?\)", "", title) for title in re.findall(r"^#+ (.*)", prose(page), re.M))
    slugs = Counter(re.sub(r"[^\w -]", "", title.strip().lower()).replace(" ", "-") for title in titles)
    return {slug + f"-{n}" * bool(n) for slug, count in slugs.items() for n in range(count)}


def links(page):
    """The file and the anchor of each relative link."""
    for path, anchor in re.findall(r"\]\(([^:)#]*)(?:#([^)]*))?\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def names(*groups):
    return sorted(name for group in groups for name in group.names)


def having(flag):
    return sorted(p.name for p in parameters.TABLE if p.flags & flag)


def test_the_parameter_page_is_current():
    assert (ROOT / "docs/reference/parameters.md").read_text(encoding="utf-8") == parameter_page.page(), (
        "run python -m ubms.manual.parameter_page"
    )


def test_each_parameter_is_in_exactly_one_group():
    assert names(FIRST, *SETTINGS, LEARNED, *READINGS) == sorted(parameters.NAMES)


def test_settings_and_learned_values_are_apart_from_readings():
    assert names(FIRST, *SETTINGS) == having(parameters.SAVED)
    assert names(LEARNED) == having(parameters.LEARNED)
    assert len(FIRST.names) == 10


def test_links_and_anchors_resolve():
    found = [(page, *link) for page in PAGES for link in links(page)]
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page, target, anchor in found
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target))
    ]
    assert found and broken == []


def test_every_page_is_reachable_from_the_readme():
    reached = [README]
    for page in reached:
        reached += {target for target, _ in links(page) if target in PAGES and target not in reached}
    assert [page.name for page in PAGES if page not in reached] == []
