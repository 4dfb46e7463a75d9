"""A real browser, for the pages in Airflow."""

import shutil
from contextlib import contextmanager

import pytest

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
_ONLY_LOOPBACK = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
"""With these, Chromium's own requests, such as for updates, find no host."""


class Browser:
    """The machine's own Chromium, with one window for each user."""

    def __init__(self, chromium):
        self.chromium = chromium
        self.pages = {}

    @classmethod
    @contextmanager
    def open_or_skip(cls):
        if not (program := next(filter(None, map(shutil.which, _PROGRAMS)), None)):
            pytest.skip("Chromium is not installed. On Debian: apt-get install chromium.")
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright:
            yield cls(playwright.chromium.launch(executable_path=program, args=_ONLY_LOOPBACK))

    def log_in(self, url, user, password, width=1600):
        """Return the user's window. At first, follow the link, and log in when Airflow asks."""
        if user not in self.pages:
            page = self.pages[user] = self.chromium.new_page(viewport={"width": width, "height": 1000}, locale="en-GB")
            page.set_default_timeout(180_000)
            page.goto(url)
            page.locator("input[name=username]").fill(user)
            page.locator("input[name=password]").fill(password)
            page.locator("button[type=submit]").click()
            page.wait_for_url(lambda address: "/auth/login" not in address, wait_until="commit")
        return self.pages[user]

    @staticmethod
    def read_frame(page, heading):
        """Wait until Airflow shows one of our pages under this heading, and return its text."""
        frame = page.frame_locator("iframe")
        frame.get_by_role("heading", name=heading).wait_for()
        return " ".join(frame.locator("main").inner_text().split())
