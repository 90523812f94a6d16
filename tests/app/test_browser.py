"""The main job in a real browser, with no WebGL and no way off the machine."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks import browser
from pricing_core import Tariff

expect.set_options(timeout=90_000)


def chart(page, title):
    return page.locator(".js-plotly-plot", has=page.locator(".gtitle", has_text=title))


def drawn(locator):
    return locator.evaluate_all("paths => paths.map(path => path.getAttribute('d'))")


@pytest.mark.skipif(browser.CHROMIUM is None, reason="Chromium is not on PATH, nor in $CHROMIUM")
def test_from_the_belgian_files_to_a_downloaded_tariff(shared, tmp_path):
    outside, crashes = [], []
    with browser.served() as address, browser.chromium_page() as page:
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

        browser.open_page(page, "Territories")
        expect(chart(page, "5 zones").locator(".scatterlayer .js-fill")).to_have_count(5)
        assert chart(page, "Smooth effect").locator(".scatterlayer .js-fill").count() > 20
        five = drawn(chart(page, "5 zones").locator(".scatterlayer .js-fill"))
        page.get_by_role("slider", name="Number of zones").press("ArrowLeft")
        expect(chart(page, "4 zones").locator(".scatterlayer .js-fill")).to_have_count(4)
        assert drawn(chart(page, "4 zones").locator(".scatterlayer .js-fill"))[0] not in five

        browser.open_page(page, "Tariff classes")
        age = chart(page, "ageph ·")
        expect(age).to_contain_text("8 classes")
        eight = drawn(age.locator(".js-line"))
        page.get_by_role("slider", name="α for frequency").press("Home")
        expect(chart(page, "7 rectangles")).to_have_count(0)
        browser.settle(page)
        expect(age).not_to_contain_text("· 8 classes")
        assert drawn(age.locator(".js-line")) != eight
        page.get_by_role("slider", name="Minimum class share").press("End")
        expect(age).to_contain_text("· 3 classes")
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
        expect(chart(page, "Frequency · GLM").locator(".scatterlayer .js-fill")).to_have_count(4)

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
