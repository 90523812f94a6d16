"""The Experience rating page."""

from pricing_core.experience import grid
from pricing_core.portfolio.demo_panel import SPEC, demo_panel

PAGE = "experience_rating"
VIEWS = {
    "Relativities": "Contents: by its own score",
    "Search": "Ratio Gini, at the best entry level",
    "Tests": "p_value",
    "A customer": "The scores of",
    "Across products": "Next year’s frequency after a claim",
    "Cross-selling": "relativity",
}
"""Each view of the claim scores, and a chart or a table's column that it must show."""


def test_a_typed_history_moves_both_premiums(visit, policies):
    visitor = visit(policies).open(PAGE)
    before = visitor.set("text_input", "Claims in each year", "0 0 0").metrics
    after = visitor.set("text_input", "Claims in each year", "2, 1, 3").metrics
    for name in ("Bayesian premium", "Limited-fluctuation premium"):
        assert float(before[name]) < float(before["Manual premium"]) < float(after[name])
    assert visitor.set("text_input", "Claims in each year", "many").metrics == after
    assert visitor.open(PAGE, experience_tab="Fleets and regions").metrics["Groups"] == "3"


def test_without_a_history_the_demo_panel_is_one_click_away(visit, policies):
    visitor = visit(policies).open(PAGE, experience_tab="Claim scores")
    assert any("no such history" in item.value for item in visitor.app.markdown)
    assert "Contents: by the score on Home" in visitor.click("Load the demo panel").charts


def test_from_a_plain_file_to_a_quote_with_scores(visit, monkeypatch):
    monkeypatch.setattr(grid, "GRID", [point for point in grid.GRID if point[1] == 6])
    visitor = visit(demo_panel(customers=2500), SPEC.replace(experience=None))
    visitor.open(PAGE, experience_tab="Claim scores").widget("selectbox", "Product").set_value(
        "product"
    )
    visitor.app.session_state["experience_tab"] = "Claim scores"
    visitor.click("Read as a panel")
    assert visitor.work.portfolio.panel.priced == "Contents"
    visitor.click("Search the scales").wait(PAGE)
    assert {scale.top for scale in visitor.work.spec.experience.scales.values()} == {6}
    visitor.set("toggle", "Use in the tariff", True)
    for view, shown in VIEWS.items():
        visitor.open(PAGE, scores_tab=view)
        columns = [name for table in visitor.app.dataframe for name in table.value.columns]
        assert any(title.startswith(shown) for title in [*visitor.charts, *columns]), view
        assert not visitor.errors
    assert visitor.open("quote").widget("number_input", "claim\\_score").value <= 6
    assert not visitor.open("projects").errors
    visitor.open(PAGE).set("toggle", "Use in the tariff", False)
    assert not any("claim_score" in term for term in visitor.work.spec.frequency.terms)
