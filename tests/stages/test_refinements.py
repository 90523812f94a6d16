"""Tests on a GLM, merged classes, and factors rated by credibility."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from pricing_core import InputError, Spec
from pricing_core.analysis import significance
from pricing_core.models.fitting import fit_glm
from pricing_core.stages.summary import summarise
from tests.helpers import fit_of, small_portfolio, spec_of

GAMMA = sm.families.Gamma(sm.families.links.Log())


def poisson(formula, frame, **more):
    return smf.glm(
        formula, frame, family=sm.families.Poisson(), exposure=frame["exposure"], **more
    ).fit()


def test_drop_one_is_not_sequential(policies):
    policies["fuel"] = policies["fuel"].where(policies["id"] % 3 == 0, policies["cover"] == "A")
    policies["fuel"] = policies["fuel"].astype(str)
    model = fit_of(policies, spec_of(["fuel", "cover"], ["fuel", "cover"])).cover["severity"]
    table = significance.analysis_of_deviance(model).set_index(["test", "term"])
    paid = policies.query("claims > 0")
    flat, fuel, cover, both = (
        smf.glm(
            f"I(amount / claims) ~ {terms}", paid, family=GAMMA, var_weights=paid["claims"]
        ).fit()
        for terms in ("1", "fuel", "cover", "fuel + cover")
    )
    assert table.loc[("sequential", "fuel"), "deviance"] == pytest.approx(
        flat.deviance - fuel.deviance
    )
    gain = cover.deviance - both.deviance
    assert table.loc[("drop-one", "fuel"), ["df", "deviance", "p_value"]].tolist() == pytest.approx(
        [3, gain, stats.chi2.sf(gain / both.scale, 3)], rel=1e-5
    )


def test_a_merge_is_a_recoded_column(policies):
    spec = spec_of(["cover", "fuel"], frequency={"merged": {"cover": [["A", "C"]]}})
    fitted = fit_of(policies, spec)
    expected = poisson("claims ~ I(cover == 'B') + fuel", policies)
    found = fitted.premiums["glm_frequency"] * policies["exposure"]
    assert found.to_numpy() == pytest.approx(expected.fittedvalues.to_numpy())
    assert summarise(fitted)["frequency"]["glm"]["aic"] == pytest.approx(expected.aic)
    assert significance.contrasts(fitted.cover["frequency"], "cover")["class"].tolist() == ["A + C"]
    # A refit around another factor leaves them merged.
    fixed = spec.replace(commercial={"fixed_relativities": {"fuel": {"diesel": 2, "petrol": 1}}})
    first, _, third = fit_of(policies, fixed).pricing.constrained.tables[0].relativities
    assert first == third


def test_suggested_merges_are_the_equal_levels(policies):
    model = fit_of(
        small_portfolio(20_000), spec_of(["cover", "s(age)"], frequency={"alpha": 1})
    ).cover["frequency"]
    assert [group for group, _ in significance.suggested_merges(model, "cover")] == [("B", "C")]
    bands = model.glm.rating.tables[1].labels
    for group, p_value in significance.suggested_merges(model, "age"):
        assert p_value > 0.05
        assert set(np.diff([bands.index(label) for label in group])) == {1}


def test_a_merge_of_classes_that_are_gone_is_reported(policies):
    spec = spec_of(["s(age)"], frequency={"merged": {"age": [["under 3", "3 to under 4"]]}})
    assert any("is not made" in note for note in fit_of(policies, spec).warnings())


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("frequency", "negative_binomial"),
        ("severity", "inverse_gaussian"),
        ("severity", "lognormal"),
    ],
)
def test_an_offset_moves_only_its_own_coefficient(policies, name, family):
    model = fit_of(policies, spec_of(["cover"], ["cover"], **{name: {"family": family}})).cover[
        name
    ]
    (effect,), plain = model.refined.effects, model.refined.fit
    shifted = model.gam.response.shifted(0.7 * (effect.block.codes == effect.estimated[0]))
    moved = fit_glm([effect], shifted)
    gap = plain.coefficients_for([effect]) - moved.coefficients_for([effect])
    assert gap == pytest.approx([0, 0.7, 0], abs=1e-5)
    assert moved.statistics.deviance == pytest.approx(plain.statistics.deviance, rel=1e-4)


@pytest.fixture(scope="module")
def cars():
    rng, frame = np.random.default_rng(3), small_portfolio(30_000)
    truth = rng.gamma(8, 1 / 8, 1500)
    model = (rng.uniform(size=len(frame)) ** 3 * 1500).astype(int)
    frame["fuel"] = np.where(
        (model % 2 == 0) ^ (rng.uniform(size=len(frame)) < 0.1), "diesel", "petrol"
    )
    claims = rng.poisson(
        frame["exposure"] * 0.4 * truth[model] * np.where(frame["fuel"] == "diesel", 1.3, 1)
    )
    amount = rng.gamma(2 * claims, 500 * truth[model])
    return frame.assign(model=[f"M{m}" for m in model], claims=claims, amount=amount), truth[model]


def test_credibility_is_ohlssons_fixed_point(cars):
    frame, truth = cars
    fitted = fit_of(frame, spec_of(["fuel"], frequency={"credibility": ["model"]}))
    assert fitted.cover["frequency"].glm.statistics.converged
    table = fitted.tariff.frequency.tables[-1]
    ours = frame["model"].map(dict(zip(table.labels, table.relativities, strict=True)))
    glm = poisson("claims ~ fuel", frame, offset=np.log(ours))
    expected = glm.fittedvalues / ours
    assert (fitted.premiums["glm_frequency"] * frame["exposure"]).to_numpy() == pytest.approx(
        glm.fittedvalues.to_numpy(), rel=1e-5
    )
    by_model = (
        pd.DataFrame({"w": expected, "n": frame["claims"]}).groupby(frame["model"]).transform("sum")
    )
    mean, count = by_model["n"] / by_model["w"], frame["model"].nunique()
    within = (expected * (frame["claims"] / expected - mean) ** 2).sum() / (len(frame) - count)
    between = (expected * (mean - frame["claims"].sum() / expected.sum()) ** 2).sum() - (
        count - 1
    ) * within
    between /= expected.sum() - (expected * by_model["w"]).sum() / expected.sum()
    z = by_model["w"] / (by_model["w"] + within / between)
    assert ours.to_numpy() == pytest.approx((z * mean + 1 - z).to_numpy(), rel=1e-5)
    assert np.mean((ours - truth) ** 2) < 0.7 * min(np.mean((mean - truth) ** 2), truth.var())

    new = fitted.tariff.score(pd.DataFrame({"fuel": ["diesel"], "model": ["never seen"]}))
    assert new["glm_frequency"][0] == pytest.approx(np.exp(glm.params["Intercept"]), rel=1e-5)


@pytest.mark.parametrize(
    "sections",
    [
        {"severity": {"terms": ["fuel"], "credibility": ["model", "cover"]}},
        {"severity": {"terms": [], "family": "lognormal", "credibility": ["model"]}},
        {"loss": {"terms": ["fuel"], "power": 1.4, "credibility": ["model"]}},
    ],
)
def test_credibility_finds_the_planted_effect_in_every_family(cars, sections):
    frame, truth = cars
    fitted = fit_of(frame, spec_of(**sections))
    model = list(fitted.cover.values())[-1]
    assert model.glm.statistics.converged
    table = model.refined.credible[0]
    assert np.corrcoef(table.rate(fitted.portfolio.table), truth)[0, 1] > 0.6
    volume = frame["claims" if model.name == "severity" else "exposure"]
    total = model.glm.rating.expected(fitted.portfolio.table) @ volume
    assert total == pytest.approx(frame["amount"].sum(), rel=0.06)


def test_credibility_needs_repeats_and_a_column_of_its_own(policies):
    with pytest.raises(InputError, match="rated twice"):
        spec_of(["cover"], frequency={"credibility": ["cover"]})
    with pytest.raises(InputError, match="more than one row in some"):
        summarise(fit_of(policies, spec_of(frequency={"credibility": ["id"]})))
    proposed = fit_of(policies, Spec().replace(frequency={"credibility": ["cover"]}))
    assert "cover" not in proposed.resolved_spec.frequency.terms
