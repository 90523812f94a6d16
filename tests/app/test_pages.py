"""Each page, through Streamlit's AppTest."""

import pytest

from app.widgets import plain
from tests.helpers import spec_of

PAGES = ["explore", "smooth_effects", "territories", "tariff_classes", "gam_vs_glm"]
EXPLORE_TABS = ["One factor", "Two factors", "Distributions", "Map"]
COMPARISON_TABS = ["Premiums", "Effects", "Maps", "Differences by factor", "Rating tables", "Fit"]


def csv(frame):
    return "policies.csv", frame.to_csv(index=False).encode()


def everywhere(visitor):
    for model in ("frequency", "severity"):
        for page in PAGES:
            yield visitor.open(page, model=model)
        for tab in COMPARISON_TABS:
            yield visitor.open("gam_vs_glm", comparison_tab=tab)
    for tab in EXPLORE_TABS:
        yield visitor.open("explore", explore_tab=tab)


@pytest.mark.parametrize("page", PAGES)
def test_without_a_portfolio_a_page_says_what_to_do(visit, page):
    assert "Load a portfolio first" in visit().open(page).app.info[0].value


def test_one_click_loads_the_demo_and_every_page_shows_a_result(visit):
    visitor = visit().click("Load the demo")
    assert visitor.metrics["Policies"] == "100,000"
    assert any("Synthetic" in item.value for item in visitor.app.sidebar.markdown)
    for page in everywhere(visitor):
        assert not page.errors
        assert page.charts or page.app.dataframe


@pytest.mark.parametrize(
    "spec",
    [
        None,
        spec_of(),
        spec_of(["linear(age)", "cover:fuel"], ["s(power)"], severity={"alpha": 950}),
    ],
)
def test_every_page_works_without_geography(visit, policies, spec):
    visitor = visit(policies, spec)
    assert not any(page.errors for page in everywhere(visitor))
    assert "A map needs" in visitor.open("territories").app.info[0].value


def test_upload_proposes_roles_and_explains_what_it_leaves_out(visit, small_demo):
    visitor = visit().upload(Portfolio=csv(small_demo.policies))
    assert visitor.widget("selectbox", "Territory").value == "district"
    assert "forbid" in visitor.app.table[0].value.to_string()
    assert "Smooth effect" in visitor.open("territories").charts


def test_a_bad_upload_is_explained_and_the_work_stays(visitor, policies):
    before = visitor.work
    policies.loc[4, "claims"] = -2
    visitor.upload(Portfolio=csv(policies))
    assert (
        "Column 'claims' counts claims, so it cannot be negative. Found '-2' in row 5"
        in visitor.errors
    )
    assert "is empty" in visitor.upload(Portfolio=("empty.csv", b"")).errors
    assert visitor.work is before


def test_unrecognised_columns_get_their_roles_by_hand(visit, policies):
    visitor = visit().upload(Portfolio=csv(policies.rename(columns={"claims": "k"})))
    assert "number of claims" in visitor.errors
    visitor.widget("selectbox", "Number of claims").set_value("k")
    assert visitor.click("Apply roles").metrics["Claims"] == f"{policies['claims'].sum():,}"
    assert not visitor.errors


def test_changing_roles_keeps_the_settings(visitor):
    visitor.work.change("frequency", alpha=20.0)
    visitor.widget("selectbox", "Exposure").set_value("fuel")
    assert "'fuel' must hold plain numbers" in visitor.click("Apply roles").errors
    visitor.widget("selectbox", "Exposure").set_value("")
    assert visitor.click("Apply roles").metrics["Exposure"] == "12,000"
    assert visitor.work.spec.frequency.alpha == 20


def test_boundaries_added_later_bring_the_map(visit, small_demo):
    visitor = visit(small_demo.policies.drop(columns=["longitude", "latitude"]))
    visitor.upload(Boundaries=("map.geojson", small_demo.boundaries.to_json().encode()))
    assert visitor.work.spec.frequency.terms[-1] == "s(longitude, latitude)"
    assert "Smooth effect" in visitor.open("territories").charts


def test_the_form_changes_terms_and_family(visitor):
    visitor.open("smooth_effects", model="severity")
    before = visitor.metrics["AIC"]
    visitor.widget("multiselect", "Categorical").set_value([])
    visitor.widget("selectbox", "Family").set_value("lognormal")
    visitor.widget("number_input", "Large-loss").set_value(6000)
    visitor.click("Fit")
    assert list(visitor.charts) == ["driver_age", "vehicle_age"]
    assert visitor.metrics["Family"] == "Lognormal"
    assert visitor.metrics["AIC"] != before
    assert any("large losses" in caption.value for caption in visitor.app.caption)


def test_a_model_that_cannot_be_fitted_leaves_the_old_one(visitor):
    before = visitor.open("smooth_effects", model="severity").work.spec
    visitor.widget("number_input", "Large-loss").set_value(0.01)
    assert "at least 10 claims" in visitor.click("Fit").errors
    assert visitor.work.spec == before


def test_the_zone_slider_redraws_the_map_and_survives_a_page_change(visitor):
    visitor.open("territories").set("slider", "Number of zones", 2)
    assert "2 zones" in visitor.charts
    assert visitor.open("explore").open("territories").widget("slider", "Number").value == 2
    best = int(visitor.widget("button", "Use the best").label.split()[3])
    assert f"{best} zones" in visitor.click("Use the best").charts


def test_the_class_sliders_move_the_cuts_and_the_premiums(visitor):
    visitor.open("tariff_classes")
    best = visitor.metrics["GLM AIC"]
    fine = int(visitor.set("select_slider", "α", 1.0).metrics["Parameters"])
    wide = int(visitor.set("select_slider", "Minimum", 0.2).metrics["Parameters"])
    assert wide < fine
    spread = visitor.open("gam_vs_glm").metrics["GLM against GAM"]
    visitor.open("tariff_classes").set("select_slider", "Minimum", 0.05).click("Use the best")
    assert visitor.metrics["GLM AIC"] == best
    assert visitor.open("gam_vs_glm").metrics["GLM against GAM"] != spread


def test_names_from_a_file_are_not_markup(visit, policies):
    frame = policies.rename(columns={"cover": "<b>x</b>"})
    assert "&lt;b&gt;x&lt;/b&gt;" in visit(frame).open("smooth_effects").charts
    assert plain("![a](b) *c*") == r"\!\[a\]\(b\) \*c\*"
