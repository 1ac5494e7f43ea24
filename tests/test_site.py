"""The manual as a site, opened from its folder."""

import subprocess
import sys

import pytest

from tests.browser import needs_chromium, opened
from tests.support import ROOT


@needs_chromium
def test_search_needs_no_server_and_a_page_fits_a_phone(tmp_path):
    pytest.importorskip("mkdocs", reason="MkDocs is not installed")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    with opened(tmp_path.as_uri(), width=390) as page:
        page.goto((tmp_path / "search.html").as_uri() + "?q=backward+bifurcation")
        assert page.inner_text("article h3 >> nth=0") == "Is there a backward bifurcation?"
        page.fill("#mkdocs-search-query", "E864")
        assert "E864 An output would overwrite an input" in page.inner_text("#mkdocs-search-results")
        page.click("article a")
        page.wait_for_url("**/reference/errors.html#*")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.locator(".language-epi code span[style*=bold]").first.inner_text() == "population"
