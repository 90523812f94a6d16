"""Eight users on one server, each moving α on a portfolio of their own.

The one who is timed has a browser. The others load their files in one, and then go on over the
websocket alone, so that their drawing does not take the server's cores.
"""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page

from benchmarks import browser
from benchmarks.socket_user import Recording, SocketUser
from pricing_core import demo

USERS, ROWS, PAUSE, SECONDS = 8, 160_000, 2.0, 90

_USER = """([pause, seconds]) => {
    const sleep = time => new Promise(done => setTimeout(done, time))
    const app = document.querySelector("[data-testid=stApp]")
    const running = () => app.dataset.testScriptState != "notRunning"
    window.times = []; window.finished = false
    ;(async () => {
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


def move(page: Page, server: psutil.Process, seconds: float) -> tuple[list[float], list[float]]:
    """Every response time while this user moves, and the server's megabytes over that time."""
    page.evaluate(_USER, [PAUSE, seconds])
    memory = []
    while not page.evaluate("window.finished"):
        page.wait_for_timeout(500)
        memory.append(server.memory_info().rss / 2**20)
    return [time / 1000 for time in page.evaluate("window.times")], memory


def strangers(page: Page, number: int) -> list[str]:
    """What is wrong with the list of projects that a user is shown."""
    browser.open_page(page, "Projects and exports")
    page.get_by_role("tab", name="All projects").click()
    page.get_by_role("button", name="Upload the project").wait_for()
    text, users = page.locator("body").inner_text(), range(1, USERS + 1)
    return [f"User {number} and {n}" for n in users if (f"user{n}.csv" in text) != (n == number)]


def main() -> None:
    """Print the figures as one line of JSON."""
    port, crashes = browser.free_port(), list[str]()
    with (
        tempfile.TemporaryDirectory() as scratch,
        browser.app_process(port, "--no-sign-in") as process,
        browser.chromium() as chromium,
        ThreadPoolExecutor(USERS) as pool,
    ):
        server, address = psutil.Process(process.pid), f"http://127.0.0.1:{port}"
        first, *others = (browser.new_visitor(chromium) for _ in range(USERS))
        first.on("pageerror", lambda error: crashes.append(str(error)))
        total = arrive(first, address, 1, Path(scratch))
        alone, _ = move(first, server, SECONDS / 2)
        users = []
        for number, page in enumerate(others, 2):
            recording = Recording(page)
            arrive(page, address, number, Path(scratch))
            move(page, server, 0.1)
            users.append(SocketUser(recording, page))
        before = sum(server.cpu_times()[:2])
        theirs = [
            pool.submit(user.move, PAUSE, SECONDS, PAUSE * at / USERS)
            for at, user in enumerate(users, 1)
        ]
        together, memory = move(first, server, SECONDS)
        moves = len(together) + sum(len(times.result()) for times in theirs)
        busy = sum(server.cpu_times()[:2]) - before
        crashes += first.get_by_test_id("stAlertContentError").all_inner_texts()
        crashes += [error for user in users for error in user.errors]
        browser.open_page(first, "Portfolio")
        first.get_by_text(total, exact=True).first.wait_for()
        for number, page in enumerate([first, *others], 1):
            page.goto(address)
            crashes += strangers(page, number)
    figures = {
        "alone": np.quantile(alone, 0.95),
        "seconds": np.quantile(together, 0.95),
        "moves": moves,
        "server_seconds_a_move": busy / moves,
        "halfway": memory[len(memory) // 2],
        "megabytes": max(memory),
        "errors": len(crashes),
    }
    print(*crashes, json.dumps(figures), sep="\n")


if __name__ == "__main__":
    main()
