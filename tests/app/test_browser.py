"""The main job in a real browser, with no WebGL and no way off the machine."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks import browser
from pricing_core import Tariff

expect.set_options(timeout=90_000)


def chart(page, title):
    return page.locator(".js-plotly-plot", has=page.locator(".gtitle", has_text=title))


def figure(page, name):
    return page.get_by_role("figure", name=name, exact=True)


def painted(zones):
    """The colours that cover over a thousandth of the zones' canvas."""
    return zones.locator("canvas").evaluate("""canvas => {
        const { width, height } = canvas, counts = {}
        const image = canvas.getContext("2d").getImageData(0, 0, width, height)
        for (const c of new Uint32Array(image.data.buffer)) counts[c] = (counts[c] ?? 0) + 1
        return Object.keys(counts).filter(c => c >>> 24 == 255 && counts[c] > width * height / 1000)
    }""")


needs_chromium = pytest.mark.skipif(
    browser.CHROMIUM is None, reason="Chromium is not on PATH, nor in $CHROMIUM"
)


@pytest.fixture(scope="module")
def address():
    with browser.served() as found:
        yield found


@needs_chromium
def test_a_first_report_takes_at_most_six_clicks_and_prints(address, policies, tmp_path):
    policies.to_csv(tmp_path / "policies.csv", index=False)
    with browser.chromium_page() as page:
        page.add_init_script("addEventListener('pointerdown', () => clicks++, true); clicks = 0")
        page.goto(address)
        with page.expect_file_chooser() as chooser:
            page.get_by_test_id("stFileUploader").first.get_by_text("Upload", exact=True).click()
        with page.expect_response(lambda response: "upload_file" in response.url):
            chooser.value.set_files(tmp_path / "policies.csv")
        page.get_by_role("button", name="Load files").click()
        page.get_by_role("heading", name="Data checks").wait_for()
        browser.open_page(page, "Projects and exports")
        with page.expect_download() as download:
            page.get_by_role("button", name="report.html").click()
        assert page.evaluate("clicks") + 2 <= 6  # two more choose the file in the system's dialog

        download.value.save_as(tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        page.emulate_media(media="print")
        expect(page.locator("#sign")).to_contain_text("The tariff was fitted again")
        expect(page.locator("#factor-1 .js-plotly-plot").first).to_be_visible()
        for sheet in page.locator("#sign, [id^=factor-]").all():
            assert sheet.bounding_box()["height"] < (297 - 2 * 14) / 25.4 * 96


@needs_chromium
def test_from_the_belgian_files_to_a_downloaded_tariff(address, shared, tmp_path):
    outside, crashes = [], []
    with browser.chromium_page() as page:
        page.context.on(
            "request",
            lambda sent: (
                sent.url.startswith((address + "/", "blob:", "data:")) or outside.append(sent.url)
            ),
        )
        page.on(
            "websocket", lambda ws: ws.url.startswith("ws" + address[4:]) or outside.append(ws.url)
        )
        page.on("pageerror", lambda error: crashes.append(str(error)))
        page.goto(address)
        browser.upload(page, *browser.belgian_files(shared))
        expect(page.get_by_text("26,464,970")).to_be_visible()

        browser.open_page(page, "Explore")
        expect(chart(page, "Burning cost")).to_be_visible()
        browser.open_page(page, "Smooth effects")
        expect(chart(page, "ageph × power")).to_be_visible()

        page.goto(page.url.replace("smooth_effects", "territories"))
        zones, slider = figure(page, "Zones"), page.get_by_role("slider", name="Number of zones")
        expect(zones).to_contain_text("5 zones")
        expect(zones.locator("canvas")).to_be_in_viewport()
        zones.get_by_role("searchbox").fill("leuven")
        expect(zones.get_by_role("status")).to_contain_text("3000 Leuven: zone")
        assert len(painted(zones)) == 5
        browser.drag(page, slider, 0.1)
        expect(zones.get_by_text("Preview")).to_be_visible()
        assert len(painted(zones)) == 3
        page.mouse.up()
        expect(zones.get_by_text("Preview")).to_be_hidden()
        slider.press("ArrowRight")
        expect(page.get_by_text("zones: 3 → 4")).to_be_visible()

        browser.open_factor(page, "ageph")
        age, cuts = figure(page, "ageph"), page.get_by_role("textbox", name="Cuts")
        expect(age).to_contain_text("8 classes")
        eight, seven = "26 29 33 51 56 61 73", "29 33 51 56 61 73"
        expect(cuts).to_have_value(eight)
        age.get_by_role("slider", name="Cut 1 of").press("Delete")
        expect(cuts).to_have_value(seven)
        expect(age.get_by_text("Preview")).to_be_hidden()
        age.dblclick(position={"x": 0.85 * age.bounding_box()["width"], "y": 150})
        expect(cuts).to_have_value(re.compile(rf"^{seven} \d+$"))
        for before in (seven, eight):
            browser.settle(page)
            page.keyboard.press("Control+z")
            expect(cuts).to_have_value(before)

        browser.open_factor(page, "All factors")
        page.get_by_role("slider", name="Minimum class share").press("End")
        expect(age).to_contain_text("3 classes")
        browser.settle(page)

        browser.open_page(page, "GAM vs GLM")
        expect(chart(page, "Policies by annual premium")).to_be_visible()

        browser.open_page(page, "Commercial tariff")
        grid = page.get_by_test_id("stDataFrame").first
        grid.click(position={"x": 20, "y": 35 * 2 + 17})
        for key in ("ArrowRight",) * 3:
            page.keyboard.press(key, delay=100)
        page.keyboard.press("Enter")
        page.locator(".gdg-input").fill("0.9")
        page.keyboard.press("Enter", delay=400)
        page.get_by_role("button", name="Fix edited").click()
        expect(page.get_by_text("Fixed: TPL+ = 0.9")).to_be_visible()

        browser.open_page(page, "Projects and exports")
        for label in ("tariff.json", "premiums.csv", "report.html"):
            with page.expect_download() as download:
                page.get_by_role("button", name=label).click()
            download.value.save_as(tmp_path / download.value.suggested_filename)
        report = (tmp_path / "report.html").read_text(encoding="utf-8")
        page.goto("about:blank")
        page.set_content(report)
        expect(chart(page, "4 zones").first.locator(".scatterlayer .js-fill")).to_have_count(4)

    assert outside == []
    assert crashes == []
    tariff = Tariff.load(tmp_path / "tariff.json")
    tables = {table.factor: table for table in tariff.frequency.tables}
    assert len(tables["Territory zone"].classes) == 4
    assert len(tables["ageph"].classes) == 3
    premiums = pd.read_csv(tmp_path / "premiums.csv")
    scored = tariff.score(browser.belgian_files(shared)[0])
    for name in ("glm_premium", "commercial_premium"):
        assert scored[name].tolist() == premiums[name].tolist()
    assert tariff.commercial.loss_cost.tables[0].classes[1].relativity == 0.9
