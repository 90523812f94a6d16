"""The rate review, several covers and the preparation of data, in the app."""

import numpy as np
import pytest
from playwright.sync_api import expect

from app.work import Work
from benchmarks import browser
from pricing_core import Spec, Tariff, fit
from pricing_core.portfolio.demo_review import review_demo
from pricing_core.runs.covers import open_run
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs, current_file
from pricing_core.spec import for_cover
from tests.helpers import two_covers


@pytest.fixture(scope="module")
def made():
    return review_demo(policies=6000)


@pytest.fixture
def reviewer(visit, made):
    visitor, inputs = (
        visit(),
        Inputs(File("p.csv", data=made.policies), current=current_file(made.current)),
    )
    visitor.app.session_state["work"] = Work(open_run(inputs, made.spec))
    return visitor


def test_every_page_shows_the_chosen_cover(reviewer):
    assert reviewer.open("portfolio").metrics["Policies"] == "6,000"
    reviewer.set("selectbox", "Cover", "damage")
    for page in (
        "explore",
        "factors",
        "gam_vs_glm",
        "health",
        "experience_rating",
        "projects",
    ):
        assert not reviewer.open(page).errors
    insured = (reviewer.work.priced.portfolio.table.frame["formula"] == "Full").sum()
    assert reviewer.open("smooth_effects").metrics["Rows fitted"] == f"{insured:,}"
    own = reviewer.wait("validation").metrics["Gini of the tariff"]
    assert reviewer.set("toggle", "All covers", True).metrics["Gini of the tariff"] != own
    assert "On average" in reviewer.open("commercial_tariff", commercial_tab="All covers").metrics
    reviewer.open("quote").set("text_input", "**Risk A", "7")
    premium = reviewer.work.priced.premiums["commercial_premium"][6]
    assert reviewer.metrics["Premium (EUR)"] == f"{premium:,.2f}"


def test_a_change_goes_to_one_cover_and_the_method_and_expenses_to_all(reviewer):
    work = reviewer.open("rate_review", review_tab="Tariff in force").work
    reviewer.set("slider", "All factors", 0)
    assert [for_cover(work.whole_spec, name).review.step for name in work.priced.fits] == [0, 1, 1]
    lines = work.priced.tables["review"]().query("cover == 'liability'")
    np.testing.assert_allclose(lines["proposed"], lines["current"])
    reviewer.open("commercial_tariff", commercial_tab="Loadings and expenses")
    reviewer.widget("number_input", "Fixed expense").set_value(25.0)
    assert reviewer.click("Apply").work.whole_spec.commercial.fixed_expense == 25
    before = work.priced.premiums
    for method in ("paper", "recommended"):
        reviewer.open("smooth_effects").set("button_group", "Method", method)
        assert {own.spec.method for own in work.priced.fits.values()} == {method}
    assert work.priced.premiums.equals(before)


def test_trends_are_overridden_and_a_group_becomes_a_control(reviewer):
    state = {"review_tab": "Years", "year_by_year": True}
    work = reviewer.open("rate_review", **state).work
    reviewer.set("button_group", "Trend of the severity", "own")
    reviewer.open("rate_review", **state).set("number_input", "Severity, % a year", 8.0)
    assert work.spec.trend.severity == 0.08
    reviewer.open("rate_review", review_tab="Who pays").set("toggle", "Make it a control", True)
    assert list(work.whole_spec.controls) == ["year", "sex"]
    assert not reviewer.open("rate_review", review_tab="Indication").errors


def test_a_plain_portfolio_is_prepared_and_split_into_covers(visit):
    visitor = visit().upload(Portfolio=("p.csv", two_covers().to_csv(index=False).encode()))
    assert not any(box.label == "New column" for box in visitor.app.text_input)
    assert not visitor.app.sidebar.selectbox

    def fill(tab, button, **boxes):
        visitor.open("portfolio", prepare=True, prepare_tab=tab)
        for label, value in boxes.items():
            kind = "selectbox" if label in ("Claims", "Amount") else "text_input"
            [w for w in getattr(visitor.app, kind) if w.label == label][-1].set_value(value)
        visitor.app.session_state["prepare"], visitor.app.session_state["prepare_tab"] = True, tab
        return visitor.click(button)

    rows, new = "Columns and rows", {"New column": "young", "Keep only the rows where": "age < 70"}
    assert "no column 'agee'" in fill(rows, "Preview", **new, Is="agee < 30").errors
    work = fill(rows, "Apply to the rows", **new, Is="age < 30").work
    assert work.portfolio.table.levels("young").labels == ("False", "True")
    assert len(work.portfolio) == (two_covers()["age"] < 70).sum()
    for name, count, amount in (("main", "claims", "amount"), ("glass", "n_glass", "cost_glass")):
        fill("Covers", "Apply the covers", **{"New cover": name}, Claims=count, Amount=amount)
    assert list(visitor.work.priced.fits) == ["main", "glass"]
    visitor.open("portfolio", prepare=True, prepare_tab="Controls and offsets")
    visitor.set("selectbox", "Offset of the frequency", "discount")
    assert "s(discount)" not in visitor.work.spec.frequency.terms
    assert visitor.work.priced.tariff.covers["main"].frequency.offsets == ("discount",)
    again = visit(address={"project": visitor.work.project.id})
    assert again.work.priced.premiums.equals(visitor.work.priced.premiums)


@pytest.mark.skipif(browser.CHROMIUM is None, reason="Chromium is not on PATH, nor in $CHROMIUM")
def test_the_guide_from_the_files_to_a_signed_review(tmp_path):
    made = review_demo(policies=20_000)
    change = fit(made.policies, made.spec, current=made.current).summary["indication"]["change"]
    for name, frame in made.files.items():
        frame.to_csv(tmp_path / name, index=False)
    expect.set_options(timeout=90_000)
    with browser.served() as address, browser.chromium_page() as page:

        def step(role, name):
            page.get_by_role(role, name=name).last.click()
            page.wait_for_timeout(300)
            browser.settle(page)

        def drop(name):
            page.locator("input[type=file]").last.set_input_files(tmp_path / name)

        page.goto(address)
        browser.upload(page, tmp_path / "policies.csv")
        expect(page.get_by_text("these are covers: liability, damage, glass")).to_be_visible()
        page.get_by_text("Derived columns, a filter, covers, controls").click()
        step("tab", "Covers")
        page.get_by_label("Insured for damage where").fill("formula = 'Full'")
        page.get_by_label("Insured for glass where").fill("formula <> 'Basic'")
        step("button", "Apply the covers")

        browser.open_page(page, "Commercial tariff")
        step("tab", "Loadings and expenses")
        page.get_by_role("spinbutton", name="Variable expense, %").fill("20")
        page.get_by_role("spinbutton", name="Profit, %").fill("5")
        step("button", "Apply")
        expect(page.get_by_text("75.00%")).to_be_visible()

        browser.open_page(page, "Rate review")
        step("tab", "Years")
        drop("triangles.csv")
        expect(page.get_by_role("button", name="Do not develop")).to_be_visible()
        browser.settle(page)
        step("button", "Accept the estimates of all covers")
        step("tab", "Tariff in force")
        drop("current.csv")
        expect(page.get_by_text("Where it misprices")).to_be_visible()
        browser.settle(page)
        page.get_by_text("Changes on its classes").click()
        page.wait_for_timeout(300)
        browser.settle(page)
        step("button", "The same for all covers")
        step("tab", "Indication")
        expect(page.get_by_text(f"{change:+.1%} by pure premium")).to_be_visible()

        browser.open_page(page, "Commercial tariff")
        step("tab", "Impact")
        page.get_by_role("spinbutton", name="Largest rise, %").fill("25")
        page.keyboard.press("Enter")
        page.get_by_text("Apply the caps at renewal").click()
        expect(page.get_by_text("Renewal premiums are multiplied by")).to_be_visible()

        browser.open_page(page, "Projects and exports")
        for label in ("tariff.json", "spec.toml", "report.html"):
            with page.expect_download() as download:
                page.get_by_role("button", name=label).click()
            download.value.save_as(tmp_path / download.value.suggested_filename)

    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"Rates need to change by {change:+.1%} overall." in report
    assert "Approved by" in report
    assert for_cover(Spec.load(tmp_path / "spec.toml"), "glass").review.start == "current_classes"
    risks = made.policies.head(2000).assign(current_premium=500.0)
    assert Tariff.load(tmp_path / "tariff.json").score(risks)["renewal_premium"].max() == 625
