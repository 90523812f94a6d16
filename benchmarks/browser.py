"""The real app in Chromium, for the benchmark and the browser test."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from playwright.sync_api import Browser, Locator, Page, sync_playwright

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
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # no way off the machine
    "--no-first-run",
]


def free_port() -> int:
    """A loopback port that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def running(command: list[str], port: int, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """A server process, from when it listens on a loopback port."""
    options.setdefault("stdout", subprocess.DEVNULL)
    server: subprocess.Popen[bytes] = subprocess.Popen(command, **options)
    try:
        for _ in range(1200):
            with socket.socket() as probe:
                if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield server
    finally:
        server.terminate()
        server.wait(30)


@contextmanager
def app_process(
    port: int, *arguments: str | Path, log: IO[bytes] | None = None, **environment: str
) -> Iterator[subprocess.Popen[bytes]]:
    """`tariff app`, with a data folder of its own unless the arguments name one."""
    command = [sys.executable, "-m", "pricing_core", "app", "--port", str(port)]
    with tempfile.TemporaryDirectory() as folder:
        settings = {"STREAMLIT_SERVER_HEADLESS": "true", "TARIFF_DATA_DIR": folder} | environment
        streams = {"stdout": log, "stderr": log} if log else {}
        command += map(str, arguments)
        with running(command, port, env=os.environ | settings, **streams) as server:
            yield server


@contextmanager
def served(**environment: str) -> Iterator[str]:
    """`tariff app` on a free loopback port. Yields its address."""
    with app_process(port := free_port(), log=None, **environment):
        yield f"http://127.0.0.1:{port}"


@contextmanager
def chromium() -> Iterator[Browser]:
    """A new browser."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        yield browser
        browser.close()


def new_visitor(browser: Browser) -> Page:
    """A blank page with cookies of its own."""
    context = browser.new_context(viewport={"width": 1440, "height": 900})
    context.set_default_timeout(90_000)
    return context.new_page()


@contextmanager
def chromium_page() -> Iterator[Page]:
    """A blank page in a new browser."""
    with chromium() as browser:
        yield new_visitor(browser)


def settle(page: Page) -> None:
    """Wait until the script has run and nothing on the page is left from the run before."""
    page.locator("[data-testid=stApp][data-test-script-state=notRunning]").wait_for()
    page.wait_for_function("!document.querySelector('[data-stale=true]')")


def open_page(page: Page, title: str) -> None:
    """Go to a page by the sidebar."""
    page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
    page.get_by_role("heading", name=title, exact=True).wait_for()
    settle(page)


def open_factor(page: Page, label: str) -> None:
    """Choose a factor on the page Factors."""
    choice = page.locator(".st-key-factor_choice button", has_text=label).first
    choice.click()
    page.wait_for_timeout(300)
    settle(page)


def drag(page: Page, slider: Locator, position: float) -> None:
    """Take a live slider's thumb to a share of its length in steps, and keep hold of it."""
    box, now = slider.bounding_box(), slider.evaluate("input => input.value / input.max")
    assert box is not None
    for step in range(7):
        share = now + (position - now) * step / 6
        page.mouse.move(box["x"] + 8 + share * (box["width"] - 16), box["y"] + box["height"] / 2)
        if step == 0:
            page.mouse.down()
        page.wait_for_timeout(40)


def upload(page: Page, *files: Path) -> None:
    """Fill the upload form's boxes in order, and load them."""
    for index, file in enumerate(files):
        with page.expect_response(lambda response: "upload_file" in response.url):
            page.locator("input[type=file]").nth(index).set_input_files(file)
    page.get_by_role("button", name="Load files").click()
    page.get_by_role("heading", name="Data checks").wait_for()
    settle(page)


def belgian_files(shared: Path) -> tuple[Path, Path, Path]:
    """The portfolio, the boundaries and the spec of Henckaerts et al. (2018)."""
    data = shared / "data"
    return (
        data / "beMTPL97.csv.gz",
        data / "belgium_postcodes.zip",
        shared / "specs" / "belgium_paper.toml",
    )
