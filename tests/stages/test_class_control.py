"""Monotone terms, skewed factors, and the spec's choices about classes."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from pricing_core import InputError, fit
from pricing_core.analysis import choices
from pricing_core.stages import notes
from pricing_core.terms import Term
from tests.helpers import fit_of, spec_of

TERMS = ["s(age)", "s(power)", "ti(age, power)"]


def frequency_model(policies, terms=TERMS, **settings):
    return fit_of(policies, spec_of(terms, frequency={"alpha": 5} | settings)).cover["frequency"]


def cuts(model, column="age"):
    return model.glm.rules[Term("smooth", (column,))].cuts


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_smooth_carries_through_to_the_relativities(policies, direction, sign):
    result = fit(
        policies,
        spec_of(["cover", "s(age)"], frequency={"alpha": 0.1, "monotone": {"age": direction}}),
    )
    by_age = result.premiums[policies["cover"] == "B"].groupby(policies["age"]).first()
    assert (sign * np.diff(by_age["gam_frequency"]) >= -1e-9).all()
    assert (sign * np.diff(by_age["glm_frequency"]) >= 0).all()
    assert by_age["glm_frequency"].nunique() > 1
    assert result.summary["frequency"]["gam"]["converged"]
    assert result.premiums["glm_frequency"] @ policies["exposure"] == pytest.approx(
        policies["claims"].sum()
    )


def test_a_monotone_glm_of_one_factor_is_the_isotonic_regression(policies):
    edges = list(range(25, 80, 5))
    model = frequency_model(
        policies, ["s(age)"], monotone={"age": "increasing"}, classes={"age": {"cuts": edges}}
    )
    sums = policies.groupby(np.searchsorted(edges, policies["age"], "right"))[
        ["claims", "exposure"]
    ].sum()
    expected = isotonic_regression(sums["claims"] / sums["exposure"], weights=sums["exposure"])
    rating = model.glm.rating
    np.testing.assert_allclose(rating.base * rating.tables[0].relativities, expected.x, rtol=1e-7)
    assert model.glm.statistics.edf == pytest.approx(len(expected.weights))


def test_a_long_tailed_factor_is_recovered(policies):
    rng, frame = np.random.default_rng(0), policies.sample(40_000, replace=True, random_state=0)
    frame = frame.assign(value=rng.lognormal(11, 2, len(frame))).drop(columns=["id", "amount"])
    truth = 0.1 * (frame["value"].to_numpy() / 60_000) ** 0.3
    frame["claims"] = rng.poisson(truth * frame["exposure"])
    result = fit(frame, spec_of(["s(value)"], frequency={"alpha": 100}))
    assert np.quantile(np.abs(result.premiums["gam_frequency"] / truth - 1), 0.9) < 0.15
    assert any("ranks" in note for note in result.warnings)


def test_a_fixed_number_of_classes(policies):
    model = frequency_model(
        policies,
        classes={"age": {"count": 3}, "ti(age, power)": {"count": 4}, "power": {"count": 99}},
    )
    assert len(cuts(model)) == 2
    assert len(model.glm.rules[Term.parse("ti(age, power)")].rectangles) == 4
    assert any("'power'" in note and "fewer than asked" in note for note in notes.on_classes(model))


def test_round_cuts_reach_the_interaction_too(policies):
    model = frequency_model(
        policies.assign(age=policies["age"] / 100), classes={"age": {"step": 0.1}}
    )
    rectangles = model.glm.rules[Term.parse("ti(age, power)")].rectangles
    edges = {edge for rectangle in rectangles for edge in rectangle.x} - {None}
    assert cuts(model)
    assert edges
    assert edges | set(cuts(model)) <= {0.2, 0.3, 0.4, 0.5, 0.6, 0.7}


def test_a_factors_own_alpha(policies):
    model = frequency_model(policies, classes={"age": {"alpha": 200}})
    assert cuts(model) == cuts(model.with_settings(alpha=200, classes={}))
    assert cuts(model, "power") == cuts(model.with_settings(classes={}), "power")


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_alpha_tuned_by_factor_beats_the_shared_one_and_is_recorded(policies, criterion):
    spec = spec_of(TERMS, frequency={"alpha_criterion": criterion})
    shared, own = (
        fit(policies, spec),
        fit(policies, spec.replace(frequency={"alpha_by_factor": True})),
    )
    assert (
        own.summary["frequency"]["glm"][criterion] < shared.summary["frequency"]["glm"][criterion]
    )
    assert set(own.spec.frequency.classes) == {"age", "power", "ti(age, power)"}
    assert fit(policies, type(spec).from_toml(own.spec.to_toml())).tariff == own.tariff


@pytest.mark.parametrize("name", ["frequency", "severity"])
def test_class_share_by_exposure(policies, name):
    policies["exposure"] *= np.where(policies["age"] < 40, 0.1, 1)
    settings = {"alpha": 0, "min_class_share": 0.1, "terms": TERMS}
    smallest = {}
    for basis in ("policies", "exposure"):
        tables = fit(
            policies, spec_of(**{name: settings | {"class_share_by": basis}})
        ).tariff.rating_tables()
        smallest[basis] = tables["exposure"].min() / policies["exposure"].sum()
    assert smallest["policies"] < 0.1 <= smallest["exposure"]


def test_the_cost_of_each_choice(policies):
    model = frequency_model(policies, classes={"age": {"cuts": [50]}})
    costs = choices.class_costs(model).set_index("choice")["aic"]
    aic = model.glm.statistics.aic
    assert costs["age: cuts by hand"] == pytest.approx(
        aic - model.with_settings(classes={}).glm.statistics.aic
    )
    assert costs.iloc[-1] == pytest.approx(
        aic - model.with_settings(classes={}).alpha_scores()["aic"].min()
    )
    assert costs.iloc[-1] >= costs["age: cuts by hand"] > 0


def test_a_greedy_tree_never_beats_the_optimum(policies):
    model = frequency_model(policies)
    for term in model.classing.paths:
        assert choices.greedy_tree(model, term)[1] >= 1 - 1e-9


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"age": {"cuts": [50, 30]}}, "must ascend"),
        ({"age": {"cuts": [50, 200]}}, "'200 and over' without claims"),
        ({"age": {"cuts": [50], "count": 3}}, "only one of"),
        ({"agee": {"count": 3}}, "Did you mean 'age'"),
        ({"ti(age, power)": {"step": 5}}, "takes an alpha or a count"),
    ],
)
def test_bad_class_settings(policies, classes, message):
    with pytest.raises(InputError, match=message):
        fit(policies, spec_of(TERMS, frequency={"classes": classes}))
