"""How long the app takes to answer, as the browser sees it."""

from pathlib import Path
from time import perf_counter

from benchmarks import browser

# A drag is timed to the frame after its input event. A release is timed to the frame after the last
# change anywhere on the page.
_WATCH = """() => {
    const painted = note => requestAnimationFrame(() => setTimeout(() => note(performance.now())))
    window.drags = []
    window.addEventListener("input", ({ timeStamp }) => {
        painted(now => window.drags.push(now - timeStamp))
    }, true)
    window.addEventListener("pointerup", () => { window.moved = performance.now() }, true)
    new MutationObserver(changes => {
        if (changes.some(change => change.target.closest?.("[data-testid=stMain]")))
            painted(now => { window.drawn = now })
    }).observe(document.body, { subtree: true, childList: true, attributes: true })
}"""
_QUIET = """!document.querySelector(".previewing") && window.drawn > window.moved
    && performance.now() - window.drawn > 1200"""
_POSITIONS = 0.7, 0.95, 0.3, 0.8, 0.55, 0.9, 0.1, 0.75, 0.6
SLIDERS = {
    "α of the model": ("All factors", "α for frequency"),
    "Classes of one factor": ("ageph", "Number of classes"),
    "Zones": ("Map", "Number of zones"),
}
"""Where each slider is under Factors, and its label."""


def slider_moves(shared: Path, *, paper: bool) -> dict[str, tuple[list[float], list[float]]]:
    """By slider: the seconds of each step of nine drags, and from each release to its refit.

    The Belgian files come with the `paper`'s spec, or else with none.
    """
    found = {}
    with browser.served() as address, browser.chromium_page() as page:
        page.goto(address)
        browser.upload(page, *browser.belgian_files(shared)[: 2 + paper])
        browser.open_page(page, "Factors")
        page.evaluate(_WATCH)
        for name, (factor, label) in SLIDERS.items():
            browser.open_factor(page, factor)
            page.wait_for_timeout(2500)
            releases = []
            for position in _POSITIONS:
                slider = page.get_by_role("slider", name=label)
                before = slider.input_value()
                browser.drag(page, slider, position)
                page.mouse.up()
                if slider.input_value() == before:
                    continue
                page.wait_for_function(_QUIET, polling=250)
                releases.append(page.evaluate("(window.drawn - window.moved) / 1000"))
            found[name] = [ms / 1000 for ms in page.evaluate("window.drags.splice(0)")], releases
    return found


def first_chart(scratch: Path) -> float:
    """Seconds from starting the server to the demo's smooths, with no numba kernel compiled."""
    with browser.chromium_page() as page:
        started = perf_counter()
        with browser.served(NUMBA_CACHE_DIR=str(scratch / "empty-cache")) as address:
            page.goto(address)
            page.get_by_role("button", name="Load the demo").click()
            page.get_by_role("heading", name="Data checks").wait_for()
            browser.open_page(page, "Smooth effects")
            page.locator(".gtitle", has_text="Driver’s age").first.wait_for()
            return perf_counter() - started
