"""The pages under the recommended method, and the way to the paper's and back."""

import pytest

from pricing_core.portfolio.showcase import showcase
from pricing_core.terms import Term


@pytest.fixture(scope="module")
def made():
    return showcase(policies=40_000)


@pytest.fixture
def visitor(visit, made):
    return visit(made.policies, made.spec, made.boundaries)


def test_the_paper_is_one_click_away_and_each_method_keeps_its_settings(visitor):
    visitor.open("tariff_classes").set("select_slider", "α for", 4.0)
    mine = visitor.work.spec
    visitor.open("smooth_effects").set("button_group", "Method", "paper")
    spec = visitor.work.spec
    assert (spec.method, spec.frequency.alpha) == ("paper", None)
    assert "car_model" not in spec.frequency.terms
    assert "GLM AIC" in visitor.open("tariff_classes").metrics
    visitor.open("smooth_effects").set("button_group", "Method", "recommended")
    assert visitor.work.spec == mine


def test_the_sliders_and_counts_change_the_tariff(visitor):
    before = int(visitor.open("tariff_classes").metrics["Parameters"])
    assert int(visitor.set("select_slider", "α for", 8.0).metrics["Parameters"]) < before
    assert int(visitor.click("Use the default").metrics["Parameters"]) == before
    visitor.open("tariff_classes", control=True)
    visitor.widget("number_input", "Classes").set_value(2)
    visitor.app.session_state["control"] = True
    visitor.click("Apply")
    (factor,) = visitor.work.spec.frequency.classes
    assert f"{factor} · 2 classes" in visitor.charts
    assert "3 zones" in visitor.open("territories").set("slider", "Number of zones", 3).charts


def test_a_reversal_is_held_and_released(visit, policies):
    visitor = visit(policies).open("tariff_classes")
    assert any("Holding it costs" in text.value for text in visitor.app.markdown)
    visitor.run(visitor.app.button(key="hold_frequency_age").click())
    assert list(visitor.work.spec.frequency.monotone) == ["age"]
    assert not visitor.click("Release").work.spec.frequency.monotone


def test_a_found_pair_that_is_removed_stays_out(visitor):
    pair = Term.parse("ti(driver_age, power_kw)")
    assert pair.title in visitor.open("smooth_effects").charts
    visitor.widget("multiselect", "Interactions").set_value([])
    assert pair.title not in visitor.click("Fit").charts
    assert str(pair) in visitor.work.spec.frequency.excluded


def test_a_removed_factor_takes_its_pairs_along(visitor):
    box = visitor.open("smooth_effects").widget("multiselect", "Smooth factors")
    box.set_value([term for term in box.value if term.key != "power_kw"])
    assert not any("power_kw" in title for title in visitor.click("Fit").charts)
