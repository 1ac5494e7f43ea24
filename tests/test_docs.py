import re

import pytest

from tests.manual import PAGES, run_page
from tests.support import ROOT

WITH_EXAMPLES = [page for page in PAGES if re.search("```(epi|console|python)", page.read_text("utf-8"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page(page) > 0


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```$|`[^`\n]*`", "", page.read_text("utf-8"))
    targets = re.findall(r"(?:\]\(|src=\")(?!https?:|#)([^)\"#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_contents_list_every_page():
    contents = (ROOT / "docs/index.md").read_text("utf-8")
    names = [name_of(page).removeprefix("docs/") for page in PAGES[1:]]
    assert [name for name in names if f"({name})" not in contents] == ["index.md"]


def headings_of(page):
    return re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8")))


def test_each_how_to_starts_from_a_question():
    titles = [headings_of(page)[0] for page in PAGES if page.parent.name == "how-to"]
    assert titles
    assert [title for title in titles if not title.endswith("?")] == []


def test_limits_stand_on_one_page():
    about_limits = re.compile(r"(?i)\b(limits|limitations?|caveats?|known (issues|problems))\b")
    manual = PAGES[1:]  # the README sums the limits up
    with_limits = [name_of(page) for page in manual if any(map(about_limits.search, headings_of(page)))]
    assert with_limits == ["docs/reference/limits.md"]


def test_the_page_of_codes_lists_exactly_those_in_use():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "compiler").rglob("*.py"))
    listed = re.findall(r"(?m)^\| ([EW]\d{3}) \|", (ROOT / "docs/reference/errors.md").read_text("utf-8"))
    assert sorted(listed) == sorted(set(re.findall(r'"([EW]\d{3})"', source)))
