"""The Factors and Health pages, undo, a corrected file, labels and a saved validation."""

import pytest

from app import validating
from pricing_core import Spec
from tests.helpers import spec_of

SPEC = spec_of(["cover", "s(age)"], ["cover"])


@pytest.fixture
def visitor(visit, policies):
    files = {"Portfolio": ("p.csv", policies.to_csv(index=False).encode())}
    return visit().upload(**files, Spec=("spec.toml", SPEC.to_toml().encode()))


def test_a_dragged_cut_is_refitted_explained_undone_and_redone(visitor):
    before = visitor.factor("age").work.spec
    ((key, chart),) = visitor.live("liveChart").items()
    assert {30, 60} <= set(chart["cuts"]["allowed"])
    assert "age · 3 classes" in visitor.send(key, [30, 60]).charts
    assert "cuts: 30, 60.] Frequency fit" in visitor.text
    after = visitor.work.spec
    assert visitor.click("Undo").work.spec == before
    assert visitor.widget("button", "Undo").disabled
    assert visitor.click("Redo").work.spec == after
    visitor.click("Undo").slide("Number of classes", 2)
    assert visitor.widget("button", "Redo").disabled


def test_a_change_on_any_page_can_be_undone_and_the_history_leads_back(visitor):
    first = visitor.work.spec
    visitor.open("factors").slide("α for", 950.0).open("commercial_tariff")
    second = visitor.work.spec
    assert visitor.click("Take the factor out").open("quote").click("Undo").work.spec == second
    visitor.open("projects", projects_tab="History")
    assert "Frequency, α: 950" in visitor.text
    visitor.app.session_state["projects_tab"] = "History"
    assert visitor.run(visitor.app.button(key="back_0").click()).work.spec == first
    assert visitor.click("Undo").work.spec == second


def test_a_factor_is_added_grouped_and_held(visitor):
    assert "fuel" in visitor.factor("fuel").set("toggle", "In the", True).work.spec.frequency.terms
    visitor.factor("cover").set("multiselect", "Group levels", ["B", "C"]).click("Give them one")
    assert "cover · 2 classes" in visitor.charts
    assert "cover · 3 classes" in visitor.click("Ungroup").charts
    assert visitor.set("selectbox", "Base class", "C").work.spec.base_levels == {"cover": "C"}
    visitor.open("factors", holding=True).widget("number_input", "Relativity of").set_value(2.0)
    visitor.app.session_state["holding"] = True
    sold = visitor.click("Hold it").work.fitted().tariff.commercial.loss_cost
    (table,) = (table for table in sold.tables if table.factor == "cover")
    assert table.relativities[[0, 2]].tolist() == [2, 1]


def test_a_finding_leads_to_its_cure_and_then_is_gone(visit, policies):
    visitor = visit(policies, spec_of(["cover"])).open("health")
    assert "Along 'age', which the tariff does not rate" in visitor.text
    assert "age · not in the model" in visitor.click("Open the factor").charts
    visitor.open("factors").set("toggle", "In both models", True)
    assert "Along 'age'" not in visitor.open("health").text


def test_a_corrected_file_keeps_the_project_and_can_be_undone(visitor, policies):
    project, spec = visitor.work.project.id, visitor.open("factors").slide("α", 950.0).work.spec
    corrected = "new.csv", policies.head(3000).to_csv(index=False).encode()
    visitor.open("portfolio").upload(Portfolio=corrected)
    assert len(visitor.work.portfolio) == 4000
    work = visitor.click("Keep the project").work
    assert (work.project.id, work.spec, len(work.portfolio)) == (project, spec, 3000)
    assert "Rows: 4,000 → 3,000" in visitor.app.success[0].value
    work = visitor.click("Undo").work
    assert (work.project.id, len(work.portfolio)) == (project, 4000)


def test_a_validation_outlasts_a_refresh_and_goes_into_a_version(visit, visitor):
    visitor.open("commercial_tariff").click("Take the factor out")
    shown, project = visitor.wait("validation").metrics, visitor.work.project
    assert "which flatters the tariff" in visitor.text
    again = visit(address={"project": project.id})
    assert again.open("validation").metrics == shown
    assert not again.work.jobs.by_name
    again.open("projects", projects_tab="Versions").app.session_state["projects_tab"] = "Versions"
    again.click("Save version")
    assert project.projects.version(project.id, "Version 1").evidence[""].as_sold
    again.work.change("labels", currency="EUR")
    assert validating.saved(again.work)
    again.work.change("frequency", alpha=950.0)
    assert not validating.saved(again.work)
    again.app.session_state["projects_tab"] = "Versions"
    assert validating.saved(again.click("Restore").work)


def test_labels_reach_the_pages(visit, policies):
    labels = {
        "currency": "€",
        "columns": {"age": "Driver’s age"},
        "levels": {"cover": {"A": "Top"}},
    }
    visitor = visit(policies, Spec.from_dict(SPEC.model_dump() | {"labels": labels}))
    assert "Claim amount (€)" in visitor.metrics
    assert "Top" in visitor.open("smooth_effects").charts["cover"].to_json()
    assert "Driver’s age" in visitor.charts
    assert visitor.open("quote").widget("number_input", "Driver’s age")
    assert "Top" in visitor.widget("selectbox", "cover").options
