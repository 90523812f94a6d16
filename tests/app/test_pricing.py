"""The pages that sell the tariff."""

import io

import pandas as pd
import pytest

from pricing_core import fit
from pricing_core.models import solver
from tests.helpers import spec_of

SPEC = spec_of(["cover", "fuel", "s(age)"], ["cover"], commercial={"fixed_expense": 10})


def test_a_manual_change_is_logged_and_can_be_undone(visit, policies):
    visitor = visit(policies, SPEC).open("commercial_tariff")
    before = visitor.metrics
    visitor.set("selectbox", "Factor", "fuel")
    visitor.widget("text_input", "Reason").set_value("*Not* allowed")
    visitor.click("Take the factor out")
    (change,) = visitor.work.spec.commercial.changes
    assert (change.factor, change.remove, change.reason) == ("fuel", True, "*Not* allowed")
    assert visitor.metrics["Base rate"] != before["Base rate"]
    assert any("Premiums move" in item.value for item in visitor.app.markdown)
    assert visitor.click("Remove").metrics == before


def test_expenses_that_leave_nothing_are_refused(visit, policies):
    visitor = visit(policies, SPEC).open(
        "commercial_tariff", commercial_tab="Loadings and expenses"
    )
    for share, refused in ((100.0, True), (20.0, False)):
        visitor.app.session_state["commercial_tab"] = "Loadings and expenses"
        visitor.widget("number_input", "Variable expense").set_value(share)
        assert ("must be under 100%" in visitor.click("Apply").errors) == refused
    assert visitor.work.spec.commercial.variable_expense == 0.2


def test_a_change_to_a_class_that_is_gone_blocks_only_what_it_touches(visit, policies):
    spec = SPEC.replace(commercial={"fixed_relativities": {"age": {"under 3": 2}}})
    visitor = visit(policies, spec)
    assert not visitor.open("gam_vs_glm").errors
    for page in ("quote", "projects", "commercial_tariff"):
        assert "'under 3' of 'age'" in visitor.open(page).errors
    assert not visitor.click("Remove").errors


def test_a_suggested_merge_can_be_accepted(visit, policies):
    visitor = visit(policies, SPEC).open("commercial_tariff", commercial_tab="Tests and merges")
    assert visitor.click("Merge").work.spec.frequency.merged == {"cover": (("B", "C"),)}


def test_a_quote_is_the_policys_premium(visit, policies):
    premiums = fit(policies, SPEC).premiums.set_index("id")
    visitor = visit(policies, SPEC).open("quote").set("text_input", "**Risk A", "17")
    assert visitor.metrics["Premium"] == f"{premiums['commercial_premium'][17]:,.2f}"
    assert visitor.metrics["Technical, GAM"] == f"{premiums['gam_premium'][17]:,.2f}"
    visitor.set("toggle", "Compare", True)
    assert set(visitor.charts) == {"Risk A", "Risk B"}
    assert (
        visitor.open("projects").open("quote").widget("number_input", "age").value
        == policies["age"][16]
    )


def test_a_file_is_priced_in_bulk(visit, policies):
    visitor = visit(policies, SPEC).open("quote", quote_tab="A file")
    content = policies.head(50).to_csv(index=False).encode()
    visitor.widget("file_uploader", "Policies").set_value(("new.csv", content, "text/csv"))
    visitor.open("quote", quote_tab="A file")
    expected = fit(policies, SPEC).tariff.score(pd.read_csv(io.BytesIO(content)))
    shown = visitor.app.dataframe[0].value["commercial_premium"]
    assert shown.tolist() == pytest.approx(expected["commercial_premium"].tolist())


def test_a_change_on_a_zone_stops_when_the_zones_change(visit, small_demo):
    change = {"factor": "Territory zone", "relativities": {"Zone 4": 2}}
    spec = spec_of(["s(longitude, latitude)"], frequency={"zones": 4})
    visitor = visit(small_demo.policies, spec)
    visitor.work.change("commercial", changes=[change])
    visitor.work.change("frequency", zones=6)
    assert "now holds other risks" in visitor.open("quote").errors
    visitor.open("commercial_tariff").click("Confirm the changes")
    assert not visitor.open("quote").errors


def test_an_unsound_fit_is_not_quoted_priced_or_exported(visit, policies, monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    visitor = visit(policies, spec_of(["cover"]))
    for page in ("quote", "commercial_tariff", "projects"):
        assert "did not converge" in visitor.open(page).errors
        assert not visitor.metrics
        assert not visitor.app.get("download_button")
