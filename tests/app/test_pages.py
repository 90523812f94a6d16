"""Each page, through Streamlit's AppTest."""

import io

import numpy as np
import pandas as pd
import pytest

from app.widgets import plain
from pricing_core import fit
from pricing_core.analysis.rates import MAP, Rates
from pricing_core.portfolio.showcase import showcase
from pricing_core.terms import Term
from tests.helpers import PAPER, spec_of

PAGES = [
    "explore",
    "smooth_effects",
    "factors",
    "gam_vs_glm",
    "health",
    "commercial_tariff",
    "experience_rating",
    "quote",
    "projects",
]
COMMERCIAL_TABS = [
    "Loadings and expenses",
    "Tests and merges",
    "Many-level factors",
    "No-claim discount",
    "Impact",
    "Relativities",
]
EXPLORE_TABS = [
    "One factor",
    "Two factors",
    "Distributions",
    "Map",
    "Claim laws",
    "Factor tests",
    "Associations",
]
COMPARISON_TABS = ["Premiums", "Effects", "Maps", "Differences by factor", "Rating tables", "Fit"]


def csv(frame):
    return "policies.csv", frame.to_csv(index=False).encode()


def parameters(visitor):
    return int(visitor.widget("metric", "GLM AIC").delta.split()[1])


def everywhere(visitor):
    for model in ("frequency", "severity"):
        for page in PAGES:
            yield visitor.open(page, model=model)
        for tab in COMPARISON_TABS:
            yield visitor.open("gam_vs_glm", comparison_tab=tab)
    yield visitor.open("health", health_tab="Portfolio risk")
    fitted = visitor.work.fitted()
    for factor in (*Rates(fitted, Rates.quantities(fitted)[-1]).factors, None):
        yield visitor.factor(factor, "premium")
    for tab in EXPLORE_TABS:
        yield visitor.open("explore", explore_tab=tab)
    for tab in COMMERCIAL_TABS:
        yield visitor.open("commercial_tariff", commercial_tab=tab)


def test_without_a_portfolio_a_page_says_what_to_do(visit):
    visitor = visit()
    for page in sorted({*PAGES, "validation"} - {"projects"}):
        assert "Load a portfolio first" in visitor.open(page).app.info[0].value
    assert "Loading a portfolio starts one" in visitor.open("projects").app.info[0].value


def test_no_progress_bar_outlasts_its_work(visitor):
    for page in ("factors", "health", "gam_vs_glm"):
        assert not visitor.open(page).app.get("progress")


def test_one_click_loads_the_demo_and_every_page_shows_a_result(visit):
    visitor, made = visit().click("Load the demo"), showcase()
    assert visitor.metrics["Policies"] == "100,000"
    assert any("Synthetic" in item.value for item in visitor.app.sidebar.markdown)
    policies, result = made.policies, fit(made.policies, made.spec, boundaries=made.boundaries)
    summary, cuts = result.summary, result.summary["frequency"]["cuts"]["driver_age"]
    totals, sold = summary["premium"], summary["commercial"]
    frequency = policies["claims"].sum() / policies["exposure"].sum()
    figures = {
        "explore": ("Frequency", f"{frequency:.1%}"),
        "smooth_effects": ("AIC", f"{summary['frequency']['gam']['aic']:,.1f}"),
        "factors": ("Parameters", str(summary["frequency"]["glm"]["parameters"])),
        "gam_vs_glm": ("GAM premium (EUR)", f"{totals['gam_total']:,.0f}"),
        "commercial_tariff": ("Total premium (EUR)", f"{sold['total_premium']:,.0f}"),
        "experience_rating": (
            "Manual premium (EUR)",
            f"{totals['glm_total'] / summary['exposure']:,.2f}",
        ),
    }
    for page, (label, value) in figures.items():
        assert visitor.open(page).metrics[label] == value
    risk = visitor.open("health", health_tab="Portfolio risk").metrics
    assert risk["Expected losses (EUR)"] == f"{totals['glm_total']:,.0f}"
    assert f"Driver’s age · {len(cuts) + 1} classes" in visitor.open("factors").charts
    assert visitor.factor(MAP).zones == summary["frequency"]["zones"]
    assert "Risk A" in visitor.open("quote").charts
    assert len(visitor.open("projects").app.get("download_button")) == 14
    assert not any(page.errors for page in everywhere(visitor))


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
    assert not visitor.factor(MAP).live("liveZones")


def test_upload_proposes_roles_and_explains_what_it_leaves_out(visit, small_demo):
    visitor = visit().upload(Portfolio=csv(small_demo.policies))
    assert visitor.widget("selectbox", "Territory").value == "district"
    assert "forbid" in visitor.app.table[0].value.to_string()
    assert "Smooth effect on frequency" in visitor.factor(MAP).charts


def test_a_bad_upload_is_explained_and_the_work_stays(visitor, policies):
    before = visitor.work
    policies.loc[4, "claims"] = -2
    visitor.upload(Portfolio=csv(policies)).click("Start a new project")
    assert (
        "Column 'claims' counts claims, so it cannot be negative. Found '-2' in row 5"
        in visitor.errors
    )
    assert "is empty" in visitor.upload(Portfolio=("empty.csv", b"")).click("Keep the").errors
    assert visitor.work is before
    assert not visitor.open("explore").open("portfolio").errors


def test_unrecognised_columns_get_their_roles_by_hand(visit, policies):
    visitor = visit().upload(Portfolio=csv(policies.rename(columns={"claims": "k", "amount": "m"})))
    assert "number of claims" in visitor.errors
    visitor.widget("selectbox", "Number of claims").set_value("k")
    assert visitor.click("Apply roles").metrics["Claims"] == f"{policies['claims'].sum():,}"
    assert not visitor.errors


def test_changing_roles_keeps_the_settings(visitor):
    visitor.work.change("frequency", alpha=20.0)
    visitor.widget("selectbox", "Exposure").set_value("fuel")
    assert "'fuel' must hold numbers" in visitor.click("Apply roles").errors
    visitor.widget("selectbox", "Exposure").set_value("")
    assert visitor.click("Apply roles").metrics["Exposure"] == "12,000"
    assert visitor.work.spec.frequency.alpha == 20


def test_boundaries_added_later_bring_the_map(visit, small_demo):
    visitor = visit(small_demo.policies.drop(columns=["longitude", "latitude"]))
    visitor.upload(Boundaries=("map.geojson", small_demo.boundaries.to_json().encode()))
    assert visitor.work.spec.frequency.terms[-1] == "s(longitude, latitude)"
    assert "Smooth effect on frequency" in visitor.factor(MAP).charts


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
    assert visitor.factor(MAP).slide("Number of zones", 2).zones == 2
    assert visitor.open("explore").open("factors").zones == 2
    best = int(visitor.widget("button", "Use the best").label.split()[3])
    assert visitor.click("Use the best").zones == best


def test_the_class_sliders_move_the_cuts_and_the_premiums(visitor):
    visitor.open("factors")
    best = visitor.metrics["GLM AIC"]
    fine = parameters(visitor.slide("α", 1.0))
    wide = parameters(visitor.slide("Minimum", 0.2))
    assert wide < fine
    spread = visitor.open("gam_vs_glm").metrics["GLM against GAM"]
    visitor.open("factors").slide("Minimum", 0.05).click("Use the best")
    assert visitor.metrics["GLM AIC"] == best
    assert visitor.open("gam_vs_glm").metrics["GLM against GAM"] != spread


def test_names_from_a_file_are_not_markup(visit, policies):
    frame = policies.rename(columns={"cover": "<b>x</b>"})
    assert "&lt;b&gt;x&lt;/b&gt;" in visit(frame).open("smooth_effects").charts
    assert plain("![a](b) *c*") == r"\!\[a\]\(b\) \*c\*"


@pytest.mark.parametrize("dropped", ["claims", "amount"])
def test_every_page_works_with_only_counts_or_only_amounts(visit, small_demo, dropped):
    visitor = visit(small_demo.policies.drop(columns=dropped), None, small_demo.boundaries)
    assert "–" in visitor.metrics.values()
    assert not any(page.errors for page in everywhere(visitor))


def test_the_tweedie_switch_loses_no_setting(visit, policies):
    visitor = visit(policies, spec_of(["s(age)"], frequency={"alpha": 7})).open("smooth_effects")
    visitor.set("toggle", "Model the loss", True)
    visitor.widget("number_input", "Tweedie power").set_value(1.4)
    assert visitor.click("Fit").metrics["Family"] == "Tweedie"
    assert visitor.set("toggle", "Model the loss", False).metrics["Family"] == "Poisson"
    assert visitor.work.spec.frequency.alpha == 7
    assert visitor.set("toggle", "Model the loss", True).work.spec.loss.power == 1.4


def test_term_search_with_terms_forced_in_and_out(visit, policies):
    visitor = visit(policies, PAPER).open("smooth_effects", smooth_tab="Term search")
    visitor.widget("multiselect", "Always in").set_value([Term.parse("fuel")])
    visitor.widget("multiselect", "Never in").set_value([Term.parse("cover")])
    visitor.click("Search")
    assert visitor.work.fitted().resolved_spec.frequency.terms == ("fuel", "s(age)")
    visitor.open("smooth_effects", smooth_tab="Term search")
    assert visitor.charts["Leading models, by BIC above the best"].data[0].y[:2] == (
        "The best model",
        "+ power",
    )
    visitor.widget("selectbox", "Settle on").set_value("+ power")
    visitor.open("smooth_effects", smooth_tab="Term search").click("Use these terms")
    assert set(visitor.work.spec.frequency.terms) == {"fuel", "s(age)", "s(power)"}


def test_the_cross_check_draws_both_engines_or_says_what_it_cannot_fit(visit, policies):
    visitor = visit(policies, spec_of(["cover", "s(age)"])).open(
        "smooth_effects", smooth_tab="Cross-check"
    )
    visitor.click("Run the cross-check")
    assert {"GAM", "pyGAM"} <= {trace.name for trace in visitor.charts["age"].data}
    visitor.work.change("frequency", family="negative_binomial")
    visitor.open("smooth_effects", smooth_tab="Cross-check").click("Run the cross-check")
    assert "cannot fit a negative binomial" in visitor.errors


def test_zone_methods_are_compared_and_chosen(visitor):
    visitor.open("factors", factor=MAP, methods=True)
    assert {"Equal intervals", "Quantiles", "Complete linkage"} <= set(visitor.charts)
    assert (
        visitor.set("selectbox", "How they are drawn", "quantile").work.spec.frequency.zone_method
        == "quantile"
    )


def test_cuts_by_hand_their_cost_and_the_greedy_tree(visitor):
    assert "as numbers" in visitor.factor("driver_age").set("text_input", "Cuts", "30, x").errors
    assert "driver_age · 3 classes" in visitor.set("text_input", "Cuts", "30; 60").charts
    assert not visitor.errors
    costs = visitor.open("factors", factor=None, control=True).app.dataframe[0].value
    assert costs["choice"][0] == "driver_age: cuts by hand"
    assert (
        sum("greedy" in title for title in visitor.set("toggle", "Show a greedy", True).charts) == 4
    )


def test_a_file_of_the_same_name_and_size_is_read_anew(visit, policies):
    visitor = visit().upload(Portfolio=csv(policies))
    before, size = visitor.open("gam_vs_glm").metrics["GLM premium"], len(csv(policies)[1])
    policies.loc[policies["amount"].between(1000, 2000).idxmax(), "amount"] += 8000
    assert len(csv(policies)[1]) == size
    visitor.open("portfolio").upload(Portfolio=csv(policies)).click("Keep the project")
    assert visitor.open("gam_vs_glm").metrics["GLM premium"] != before


def test_a_treatment_is_changed_on_the_page_and_recorded(visit, policies):
    policies.loc[policies.index[policies["claims"] > 0][:3], "exposure"] = 0
    policies.loc[:99, "age"] = 999
    visitor = visit().upload(Portfolio=csv(policies))
    assert visitor.metrics["Policies"] == "3,997"
    assert (
        visitor.set("selectbox", "Claims without exposure", "one_day").metrics["Policies"]
        == "4,000"
    )
    assert 'claims_without_exposure = "one_day"' in visitor.work.spec.to_toml()
    assert not any(page.errors for page in everywhere(visitor))


def test_refused_rows_can_be_left_out(visit, policies):
    policies.loc[4, "claims"] = -2
    assert (
        visit().upload(Portfolio=csv(policies)).click("Leave these rows out").metrics["Policies"]
        == "3,999"
    )


def test_an_ambiguous_file_gets_a_control_that_settles_it(visit):
    visitor = visit().upload(Portfolio=("p.csv", b"claims;amount\n1;1.250\n0;0\n1;2.500\n"))
    assert "'1.250'" in visitor.errors
    visitor.widget("selectbox", "Decimal mark").set_value(",")
    assert visitor.click("Read again").metrics["Claim amount"] == "3,750"


def test_a_sheet_is_chosen_on_the_page(visit, policies):
    book = io.BytesIO()
    with pd.ExcelWriter(book, engine="xlsxwriter") as writer:
        policies.head(50).to_excel(writer, sheet_name="2023", index=False)
        policies.head(70).to_excel(writer, sheet_name="2024", index=False)
    visitor = visit().upload(Portfolio=("book.xlsx", book.getvalue()))
    assert "several sheets" in visitor.errors
    visitor.widget("selectbox", "Sheet").set_value("2024")
    assert visitor.click("Read again").metrics["Policies"] == "70"


def test_a_claims_table_is_joined_and_filtered(visit, policies):
    claims = pd.DataFrame(
        {"policy": np.arange(3950, 4050), "paid": 100.0, "peril": ["glass", "fire"] * 50}
    )
    files = {"Portfolio": csv(policies.drop(columns=["claims", "amount"])), "Claims": csv(claims)}
    visitor = visit().upload(**files)
    assert visitor.metrics["Claims"] == "51"
    visitor.widget("multiselect", "Covers").set_value(["fire"])
    assert visitor.click("Apply to the claims").metrics["Claim amount"] == "2,500"
