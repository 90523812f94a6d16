"""The real app in Chromium, for the benchmark and the browser test."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
_FLAGS = [
    "--disable-3d-apis",  # no WebGL, as on many virtual desktops
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


@contextmanager
def served(**environment: str) -> Iterator[str]:
    """`tariff app` on a free loopback port. Yields its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = subprocess.Popen(
        [sys.executable, "-m", "pricing_core", "app", "--port", str(port)],
        env=os.environ | {"STREAMLIT_SERVER_HEADLESS": "true"} | environment,
        stdout=subprocess.DEVNULL,
    )
    try:
        for _ in range(1200):
            with socket.socket() as probe:
                if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait(30)


@contextmanager
def chromium_page() -> Iterator[Page]:
    """A blank page in a new browser."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(90_000)
        yield page
        browser.close()


def settle(page: Page) -> None:
    """Wait until the script has run and nothing on the page is left from the run before."""
    page.locator("[data-testid=stApp][data-test-script-state=notRunning]").wait_for()
    page.wait_for_function("!document.querySelector('[data-stale=true]')")


def open_page(page: Page, title: str) -> None:
    """Go to a page by the sidebar."""
    page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
    page.get_by_role("heading", name=title, exact=True).wait_for()
    settle(page)


def upload(page: Page, *files: Path) -> None:
    """Fill the upload form's boxes in order, and load them."""
    for index, file in enumerate(files):
        with page.expect_response(lambda response: "upload_file" in response.url):
            page.locator("input[type=file]").nth(index).set_input_files(file)
    page.get_by_role("button", name="Load files").click()
    page.get_by_role("heading", name="Data checks").wait_for()
    settle(page)


def belgian_files(shared: Path) -> tuple[Path, Path, Path]:
    """The portfolio, the boundaries and the paper's spec."""
    data = shared / "data"
    return (
        data / "beMTPL97.csv.gz",
        data / "belgium_postcodes.zip",
        shared / "specs" / "belgium_paper.toml",
    )
