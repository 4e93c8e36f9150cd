"""The site builds, shows the pages as a Git host does, and loads nothing from another host."""

import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.manual import ROOT, SITE_PAGES, anchors, html_of
from tests.support.web import chromium

STRUCTURE = "pre", "table", "tr", "ol", "ul", "li", "img"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The folder of the site. The build is strict, so a wrong link or anchor fails it."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture
def address(built):
    handler = partial(SimpleHTTPRequestHandler, directory=built)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def html_in(built, page):
    return (built / page).with_suffix(".html").read_text("utf-8")


def structure(html):
    return {tag: len(re.findall(f"<{tag}[ >]", html)) for tag in STRUCTURE}


def test_the_site_shows_each_page_as_a_git_host_does(built):
    advice = "put an empty line before a list, and indent a block inside a list by four spaces"
    for page in SITE_PAGES:
        article = re.search(r"(?s)<article.*</article>", html_in(built, page))[0]
        assert structure(article) == structure(html_of(page)), f"{page}: {advice}"
        headings = re.findall(r'<h\d id="(.*?)"', article)
        assert headings == list(anchors(page)), f"{page}: give no two headings the same text"
        assert r"\|" not in article, page


def test_no_page_names_a_file_on_another_host(built):
    for page in SITE_PAGES:
        files = re.findall(r'(?:\bsrc|<link[^>]* href)="(.*?)"', html_in(built, page))
        assert files
        assert [file for file in files if "//" in file] == [], page


def test_a_reader_searches_and_the_browser_asks_no_other_host(address, tool):
    requests, failures = [], []

    def record(route):
        """Record a request, and stop it if it is not for the site."""
        requests.append(route.request.url)
        route.continue_() if route.request.url.startswith(address) else route.abort()

    with chromium(tool("chromium")) as browser:
        context = browser.new_context(viewport={"width": 1400, "height": 900})
        context.route("**/*", record)
        context.on("response", lambda response: response.ok or failures.append(response.url))
        page = context.new_page()
        page.on("pageerror", lambda error: failures.append(error.message))
        page.goto(address)
        page.get_by_role("textbox", name="Search").press_sequentially("torn read")
        page.locator(".md-search-result a[href*='connect/mailbox.html']").first.click()
        page.wait_for_url("**/connect/mailbox.html*")
        assert page.locator("article img").first.evaluate("image => image.naturalWidth") > 0

    assert any(url.endswith("search_index.json") for url in requests)
    assert [url for url in requests if not url.startswith(address)] == []
    assert failures == []
