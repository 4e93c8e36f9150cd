"""Save a screenshot of the running demo as docs/images/console.png, once some jobs are done.

python benchmarks/screenshot.py
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import httpx

from benchmarks.figures import at_most
from tests.support.daemon import Site, until
from tests.support.web import chromium

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "console.png"
MADE = 6
BUSY = """() => document.querySelectorAll(".machine.busy").length >= 4
    && document.querySelectorAll(".vehicle .job").length >= 1
    && document.querySelectorAll(".reserved circle").length >= 6"""


def main():
    with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
        demo = site.spawn("demo")
        link = until(lambda: re.search(r"(http://\S+)/login#token=(\S+)\n", demo.stderr))
        headers = {"Authorization": f"Bearer {link[2]}"}
        with httpx.Client(base_url=link[1], headers=headers, trust_env=False, timeout=60) as api:
            until(lambda: api.get("/api/status").json()["completed"] >= MADE, patience_s=600)
        with chromium(shutil.which("chromium")) as browser:
            page = browser.new_page(
                viewport={"width": 1600, "height": 900}, reduced_motion="reduce"
            )
            page.goto(link[0].strip())
            page.wait_for_selector("aside td")
            while not page.evaluate(BUSY):
                page.wait_for_timeout(50)
            page.screenshot(path=PICTURE)
        demo.stop()
    return not at_most(f"{PICTURE.name}, KB", PICTURE.stat().st_size / 1000, 300)


if __name__ == "__main__":
    sys.exit(main())
