"""A daemon that serves the console, a client for its API, and a real browser."""

import json
from contextlib import contextmanager

import httpx

from tests.support.daemon import LINE, PATIENCE_S

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


class Served:
    """The site's cell with `[http]` on a port of its own, which it keeps across restarts."""

    def __init__(self, site, plant=LINE, mode="dry-run", http=None, **keys):
        self.site, self.port = site, site.free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        files = {"token_file": "token", "view_token_file": "view-token"}
        table = {"listen": f"127.0.0.1:{self.port}", **files, **(http or {})}
        site.configure(plant, mode=mode, http=table, **keys)

    def start(self, *words):
        self.daemon = self.site.run(*words).started()
        self.token, self.view_token = (
            (self.site.folder / name).read_text().strip() for name in ("token", "view-token")
        )
        return self

    def ask(self, method, path, token=..., headers=None, **options):
        with self.client(token) as client:
            return client.request(method, path, headers=headers, **options)

    def client(self, token=...):
        token = self.token if token is ... else token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        # Plain HTTP needs no certificates, and loading them is slow.
        return httpx.Client(
            base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False, verify=False
        )

    def get(self, path, **params):
        return self.ask("GET", path, params=params).raise_for_status().json()

    def post(self, path, body=None):
        return self.ask("POST", path, json=body)


def events(lines):
    """Yield each server-sent event, as its kind and its data."""
    for line in lines:
        if line.startswith("event: "):
            yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


@contextmanager
def chromium(path):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)
