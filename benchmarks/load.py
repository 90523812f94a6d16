"""Eight users in real browsers on one server, each moving α on a portfolio of their own."""

import json
import tempfile
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page

from benchmarks import browser
from pricing_core import demo

USERS, ROWS, PAUSE, SECONDS = 8, 160_000, 2.0, 90

# Each page drives itself, so that no user waits for the script that runs the others.
_USER = """([pause, seconds, start]) => {
    const sleep = time => new Promise(done => setTimeout(done, time))
    const app = document.querySelector("[data-testid=stApp]")
    const running = () => app.dataset.testScriptState != "notRunning"
    window.times = []; window.finished = false
    ;(async () => {
        await sleep(start * 1000)
        const end = performance.now() + seconds * 1000
        for (let step = 5; performance.now() < end; ) {
            const slider = document.querySelector(".live-slider input")
            step = +slider.value > 45 ? -5 : +slider.value < 8 ? 5 : step
            const moved = performance.now()
            slider.value = +slider.value + step
            for (const kind of ["input", "change"]) slider.dispatchEvent(new Event(kind))
            while (document.querySelector(".previewing") || running()) {
                if (performance.now() > moved + 60000) throw Error("No answer in a minute.")
                await sleep(10)
            }
            window.times.push(performance.now() - moved)
            await sleep(pause * 1000)
        }
    })().finally(() => { window.finished = true })
}"""


def arrive(page: Page, address: str, number: int, scratch: Path) -> str:
    """Upload a portfolio, and go to its α slider. Returns its total amount as the page shows it."""
    made, files = (
        demo(policies=ROWS, seed=number),
        (scratch / f"user{number}.csv", scratch / "map.geojson", scratch / "spec.toml"),
    )
    made.policies.to_csv(files[0], index=False)
    files[1].write_text(made.boundaries.to_json())
    files[2].write_text(made.spec.to_toml())
    page.goto(address)
    browser.upload(page, *files)
    browser.open_page(page, "Factors")
    page.locator(".live-chart .steps path").first.wait_for(state="attached")
    browser.settle(page)
    return f"{made.policies['amount'].sum():,.0f}"


def move(
    pages: list[Page], server: psutil.Process, seconds: float
) -> tuple[list[float], list[float]]:
    """Every response time while these users move, and the server's megabytes over that time."""
    for number, page in enumerate(pages):
        page.evaluate(_USER, [PAUSE, seconds, number * PAUSE / len(pages)])
    memory = []
    while not all(page.evaluate("window.finished") for page in pages):
        pages[0].wait_for_timeout(3000)
        memory.append(server.memory_info().rss / 2**20)
    return [time / 1000 for page in pages for time in page.evaluate("window.times")], memory


def main() -> None:
    """Print the figures as one line of JSON."""
    port, crashes = browser.free_port(), list[str]()
    with (
        tempfile.TemporaryDirectory() as scratch,
        browser.app_process(port, "--no-sign-in") as process,
        browser.chromium() as chromium,
    ):
        server, address = psutil.Process(process.pid), f"http://127.0.0.1:{port}"
        pages = [browser.new_visitor(chromium) for _ in range(USERS)]
        for page in pages:
            page.on("pageerror", lambda error: crashes.append(str(error)))
        totals = [arrive(pages[0], address, 1, Path(scratch))]
        alone, _ = move(pages[:1], server, SECONDS / 2)
        totals += [arrive(page, address, n, Path(scratch)) for n, page in enumerate(pages[1:], 2)]
        before = sum(server.cpu_times()[:2])
        together, memory = move(pages, server, SECONDS)
        busy = sum(server.cpu_times()[:2]) - before
        for number, (page, total) in enumerate(zip(pages, totals, strict=True), 1):
            crashes += page.get_by_test_id("stAlertContentError").all_inner_texts()
            browser.open_page(page, "Portfolio")
            page.get_by_text(total, exact=True).first.wait_for()
            browser.open_page(page, "Projects and exports")
            page.get_by_role("tab", name="All projects").click()
            page.get_by_role("button", name="Upload the project").wait_for()
            text = page.locator("body").inner_text()
            crashes += [
                f"User {number} sees {n}"
                for n in range(1, USERS + 1)
                if (f"user{n}.csv" in text) != (n == number)
            ]
    figures = {
        "alone": np.quantile(alone, 0.95),
        "seconds": np.quantile(together, 0.95),
        "moves": len(together),
        "server_seconds_a_move": busy / len(together),
        "halfway": memory[len(memory) // 2],
        "megabytes": max(memory),
        "errors": len(crashes),
    }
    print(*crashes, json.dumps(figures), sep="\n")


if __name__ == "__main__":
    main()
