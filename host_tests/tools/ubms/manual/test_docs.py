import ast
import re
from collections import Counter
from functools import cache

from bms import VERSION
from bms.base import faults
from bms.config import parameters
from boards.sim import catalog
from places import ROOT
from ubms.manual import pages
from ubms.manual.fault_table import CAUSES
from ubms.manual.parameter_groups import FIRST, LEARNED, READINGS, SETTINGS

README = ROOT / "README.md"
CHANGELOG = ROOT / "CHANGELOG.md"
MANUAL = [README, *sorted(ROOT.glob("docs/**/*.md"))]
CURRENT = [*MANUAL, ROOT / "CONTRIBUTING.md"]  # the changelog also names what is gone
PAGES = [*CURRENT, CHANGELOG]
MOST_WORDS = 40_000

SOURCE = ("firmware", "lib", "boards", "tools", "host_tests")
PACKAGES = {"bms": "lib/bms", "ubms": "tools/ubms", "firmware": "firmware", "boards": "boards"}
PATH = r"(?<![\w/.-])(?:firmware|lib/bms|boards|tools|host_tests|examples|dbc|\.ci)/[\w/.*-]*[\w*]"
MODULE = r"(?<![\w/.-])(?:bms|ubms|firmware|boards)(?:\.\w+)+"
# Cyphal's registers, and files on the board.
NOT_MODULES = {"bms.NAME", "bms.state", "bms.faults", "bms.refusal", "bms.v_cell_ov", "ubms.json", "ubms.new"}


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


def test_the_generated_tables_are_current():
    assert list(pages.outdated(ROOT)) == [], "run python -m ubms.manual"


def test_each_generated_table_is_on_one_page():
    used = re.findall(r"<!-- generated: (\S+) -->", "".join(map(prose, PAGES)))
    assert sorted(used) == sorted(pages.TABLES)


def test_a_stale_table_is_rewritten_and_the_text_around_it_is_kept(tmp_path):
    page = tmp_path / "docs/page.md"
    page.parent.mkdir()
    page.write_text("Before\n<!-- generated: faults -->\n| stale |\n<!-- end -->\nAfter\n")
    text = pages.outdated(tmp_path)[page]
    assert text.startswith("Before\n") and text.endswith("<!-- end -->\nAfter\n") and "stale" not in text
    assert tuple(re.findall(r"^\| `([a-z-]+)`", text, re.M)) == faults.NAMES


def test_each_fault_has_a_cause():
    assert sorted(CAUSES) == sorted(faults.NAMES)


def test_a_setting_with_choices_lists_them_in_its_meaning():
    for name, choices in parameters.CHOICES.items():
        assert [choice for choice in choices if choice not in parameters.find(name).help] == []


def test_the_reference_names_every_event_failure_and_rig():
    page = prose(ROOT / "docs/reference/scenario-files.md") + prose(ROOT / "docs/hardware/wiring.md")
    named = set(re.findall(r"`([\w-]+)", page))
    assert {*catalog.EVENTS, *catalog.FAILURES, *catalog.RIGS} - named == set()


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


def test_the_manual_is_short():
    words = sum(len(page.read_text(encoding="utf-8").split()) for page in MANUAL)
    assert words <= MOST_WORDS, "say each thing once, or move a detail to the code that it describes"


def test_the_paths_that_the_pages_name_exist():
    named = {(page.name, path) for page in CURRENT for path in re.findall(PATH, page.read_text("utf-8"))}
    real = {(page, path) for page, path in named if not re.search("[A-Z]{3}", path)}  # such as NAME
    assert real and [(page, path) for page, path in sorted(real) if not any(ROOT.glob(path))] == []


def test_the_files_that_the_pages_name_without_a_folder_exist():
    files = {path.name for folder in SOURCE for path in (ROOT / folder).rglob("*.py")}
    named = {name for page in CURRENT for name in re.findall(r"`(\w+\.py)`", prose(page))}
    assert named and named - files == set()


def in_the_tree(dotted):
    """Whether a dotted name is a module of today's tree, or something that such a module spells."""
    package, *parts = dotted.split(".")
    place = ROOT / PACKAGES[package]
    while parts and (place / parts[0]).is_dir():
        place /= parts.pop(0)
    if parts and (place / f"{parts[0]}.py").exists():
        source = place / f"{parts.pop(0)}.py"
    else:
        source = place / "__init__.py"
    tree = ast.parse(source.read_text("utf-8"))
    bound = {getattr(node, "name", None) or getattr(node, "id", None) for node in ast.walk(tree)}
    return bound.issuperset(parts)


def test_the_modules_that_the_pages_name_exist():
    named = {name for page in CURRENT for name in re.findall(MODULE, page.read_text("utf-8"))}
    assert in_the_tree("ubms.sim.simulate") and not in_the_tree("bms.store")
    assert named and [name for name in sorted(named - NOT_MODULES) if not in_the_tree(name)] == []


def test_the_pages_that_the_code_names_exist():
    sources = (path for folder in SOURCE for path in (ROOT / folder).rglob("*.py"))
    named = {
        (path.name, page)
        for path in sources
        if "released" not in path.parts and path.name != "test_docs.py"
        for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))
    }
    assert named and [(name, page) for name, page in sorted(named) if not (ROOT / page).exists()] == []


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"^## (.*)", prose(CHANGELOG), re.M)[0] == VERSION
