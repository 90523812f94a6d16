"""Check in a browser that a `tariff` command, given as the arguments, serves its theme and demo."""

import os
import sys
import tempfile

from benchmarks import browser


def main() -> None:
    """Fail unless the demo gets as far as its map."""
    port, settings = browser.free_port(), os.environ | {"STREAMLIT_SERVER_HEADLESS": "true"}
    settings.pop("TARIFF_DATA_DIR", None)
    command = [*sys.argv[1:], "app", "--port", str(port)]
    with (
        browser.running(command, port, env=settings, cwd=tempfile.gettempdir()),
        browser.chromium_page() as page,
    ):
        page.goto(f"http://127.0.0.1:{port}")
        button = page.get_by_role("button", name="Load the demo")
        colour = button.evaluate("button => getComputedStyle(button).backgroundColor")
        if colour != "rgb(29, 95, 153)":
            sys.exit(f"The theme is missing: the button is {colour}.")
        button.click()
        page.get_by_role("heading", name="Data checks").wait_for()
        browser.open_page(page, "Factors")
        browser.open_factor(page, "Map")
        page.locator(".live-chart.map .js-fill").first.wait_for()


main()
