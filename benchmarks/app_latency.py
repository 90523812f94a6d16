"""How long the app takes to answer, as the browser sees it."""

from pathlib import Path
from time import perf_counter

from benchmarks import browser

# From releasing the slider to the last change in any chart.
_WATCH = """() => {
    window.addEventListener("pointerup", () => { window.moved = performance.now() }, true)
    new MutationObserver(changes => {
        if (changes.some(change => change.target.closest?.(".js-plotly-plot")))
            window.drawn = performance.now()
    }).observe(document.body, { subtree: true, childList: true, attributes: true })
}"""
_QUIET = "window.drawn > window.moved && performance.now() - window.drawn > 1500"


def alpha_moves(shared: Path) -> list[float]:
    """Seconds from each of nine moves of the α slider until every chart is redrawn."""
    seconds = []
    with browser.served() as address, browser.chromium_page() as page:
        page.goto(address)
        browser.upload(page, *browser.belgian_files(shared))
        browser.open_page(page, "Tariff classes")
        page.locator(".gtitle", has_text="AIC by α").wait_for()
        page.wait_for_timeout(2000)
        page.evaluate(_WATCH)
        slider = page.locator(".st-key-alpha_frequency").bounding_box()
        assert slider is not None
        for position in (0.7, 0.95, 0.3, 0.8, 0.55, 0.9, 0.1, 0.75, 0.6):
            page.mouse.click(
                slider["x"] + position * slider["width"], slider["y"] + 0.68 * slider["height"]
            )
            page.wait_for_function(_QUIET, polling=250)
            seconds.append(page.evaluate("(window.drawn - window.moved) / 1000"))
    return seconds


def first_chart(scratch: Path) -> float:
    """Seconds from starting the server to the demo's smooths, with no numba kernel compiled."""
    with browser.chromium_page() as page:
        started = perf_counter()
        with browser.served(NUMBA_CACHE_DIR=str(scratch / "empty-cache")) as address:
            page.goto(address)
            page.get_by_role("button", name="Load the demo").click()
            page.get_by_role("heading", name="Data checks").wait_for()
            browser.open_page(page, "Smooth effects")
            page.locator(".gtitle", has_text="driver_age").first.wait_for()
            return perf_counter() - started
