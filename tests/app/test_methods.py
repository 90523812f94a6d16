"""The pages under the recommended method, and the way to the paper's and back."""

import pytest

from pricing_core.analysis.rates import MAP
from pricing_core.portfolio.showcase import showcase
from pricing_core.terms import Term


@pytest.fixture(scope="module")
def made():
    return showcase(policies=40_000)


@pytest.fixture
def visitor(visit, made):
    return visit(made.policies, made.spec, made.boundaries)


def test_the_paper_is_one_click_away_and_each_method_keeps_its_settings(visitor):
    visitor.open("factors").slide("α for", 4.0)
    mine = visitor.work.spec
    visitor.open("smooth_effects").set("button_group", "Method", "paper")
    spec = visitor.work.spec
    assert (spec.method, spec.frequency.alpha) == ("paper", None)
    assert "car_model" not in spec.frequency.terms
    assert "GLM AIC" in visitor.open("factors").metrics
    visitor.open("smooth_effects").set("button_group", "Method", "recommended")
    assert visitor.work.spec == mine


def test_the_sliders_and_counts_change_the_tariff(visitor):
    before = int(visitor.open("factors").metrics["Parameters"])
    assert int(visitor.slide("α for", 8.0).metrics["Parameters"]) < before
    assert int(visitor.click("Use the default").metrics["Parameters"]) == before
    assert "Driver’s age · 2 classes" in visitor.factor("driver_age").slide("Number of", 2).charts
    assert visitor.factor(MAP).slide("Number of zones", 3).zones == 3


def test_a_reversal_is_held_and_released(visit, policies):
    visitor = visit(policies).factor("age")
    assert "“Never rises” costs about" in visitor.text
    visitor.set("selectbox", "Direction", "decreasing")
    assert visitor.work.spec.frequency.monotone == {"age": "decreasing"}
    assert "costs about" not in visitor.text
    assert not visitor.set("selectbox", "Direction", "").work.spec.frequency.monotone


def test_a_found_pair_that_is_removed_stays_out(visitor):
    pair = Term.parse("ti(driver_age, power_kw)")
    assert "Driver’s age × Power (kW)" in visitor.open("smooth_effects").charts
    visitor.widget("multiselect", "Interactions").set_value([])
    assert "Driver’s age × Power (kW)" not in visitor.click("Fit").charts
    assert str(pair) in visitor.work.spec.frequency.excluded


def test_a_removed_factor_takes_its_pairs_along(visitor):
    box = visitor.open("smooth_effects").widget("multiselect", "Smooth factors")
    box.set_value([term for term in box.value if term.key != "power_kw"])
    assert not any("Power" in title for title in visitor.click("Fit").charts)
