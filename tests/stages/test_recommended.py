"""The recommended method on synthetic portfolios whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, PricingWarning, Spec, Tariff, fit
from pricing_core.analysis import choices, effects
from pricing_core.analysis.reversals import reversals
from pricing_core.classes.rules import Side
from pricing_core.portfolio.showcase import showcase
from pricing_core.portfolio.table import Table
from pricing_core.spec import for_resamples
from pricing_core.stages.editing import under_method, without_scores
from pricing_core.validation.periods import relativities_by_period
from tests.golden import cases
from tests.helpers import fit_of, small_portfolio, spec_of

pytestmark = pytest.mark.filterwarnings("ignore::pricing_core.PricingWarning")


def recommended(frequency=(), severity=(), /, **sections):
    return spec_of(frequency, severity, method="recommended").replace(**sections)


def table_of(result, factor, model="frequency"):
    return next(t for t in getattr(result.tariff, model).tables if t.factor == factor)


@pytest.fixture(scope="module")
def made():
    return showcase(policies=60_000)


@pytest.fixture(scope="module")
def result(made):
    return fit(made.policies, made.spec, boundaries=made.boundaries)


@pytest.fixture(scope="module")
def fitted(result):
    return result._run.fitted


@pytest.mark.parametrize(
    ("text", "method"),
    [
        ("", "recommended"),
        ("[columns]\nclaims = 'n'\n[commercial]\nprofit = 0.1", "recommended"),
        ("format_version = 1", "paper"),
        ("[frequency]\nfamily = 'poisson'", "paper"),
        ("[loss]", "paper"),
        ("[base_levels]\nfuel = 'diesel'", "paper"),
        ("[[commercial.changes]]\nfactor = 'sex'\nremove = true", "paper"),
        ("format_version = 1\nmethod = 'recommended'\n[frequency]\nalpha = 2", "recommended"),
    ],
)
def test_the_method_of_a_spec(text, method):
    spec = Spec.from_toml(text)
    assert spec.method == Spec.from_toml(spec.to_toml()).method == method
    assert spec.replace(validation={}).method == method


def test_a_change_to_a_model_decides_an_open_method_and_no_stated_one():
    assert Spec().replace(frequency={"alpha": 550}).method == "paper"
    assert Spec(method="recommended").replace(frequency={"alpha": 2}).method == "recommended"


def test_it_finds_what_the_demo_holds(made, result):
    found = result.summary["frequency"]
    assert 2 in found["cuts"]["vehicle_age"]
    assert next(iter(found["patches"])) == "driver_age × power_kw"
    assert 3 <= len(found["groups"]["car_model"]) <= 12
    assert {*np.concatenate(found["groups"]["car_model"])} == {*made.policies["car_model"]}
    assert found["left_out"] == ["payment_plan"]
    assert "'payment_plan'" in next(note for note in result.warnings if "Left out" in note)
    away = np.hypot(made.policies["longitude"] + 1.55, made.policies["latitude"] - 47.22)
    zones = table_of(result, "Territory zone").rate(result._run.fitted.portfolio.table)
    assert zones[away < 0.5].mean() > 1.2 * zones[away.between(1, 1.7)].mean()


def test_cuts_are_round_and_nested(result):
    often, dear = (result.summary[name]["cuts"] for name in ("frequency", "severity"))
    assert any(often[name] and dear[name] for name in often)
    for name, cuts in often.items():
        assert {*cuts} <= {*dear[name]} or {*cuts} >= {*dear[name]}
        assert all(cut == float(f"{cut:.3g}") for cut in cuts + dear[name])


def test_the_resolved_spec_and_the_stored_tariff_give_the_same_prices(made, result, tmp_path):
    spec = Spec.from_toml(result.spec.to_toml())
    again = fit(made.policies, spec, boundaries=made.boundaries)
    pd.testing.assert_frame_equal(again.premiums, result.premiums, rtol=1e-9)
    result.tariff.save(tmp_path / "tariff.json")
    stored = Tariff.load(tmp_path / "tariff.json")
    assert stored.format_version == 2
    scored = stored.score(made.policies.drop(columns="payment_plan"))
    np.testing.assert_allclose(scored["glm_premium"], result.premiums["glm_premium"])


def test_a_new_level_is_average_if_the_factor_has_many_and_else_refused(made, result):
    risks = made.policies.head(1)
    base = table_of(result, "car_model")
    typical = base.labels[int(np.argmin(np.abs(base.relativities - 1)))]
    usual = result.tariff.score(risks.assign(car_model=typical))
    with pytest.warns(PricingWarning, match="no class for: 'new', in .* a typical level"):
        new = result.tariff.score(risks.assign(car_model="new"))
    assert new["glm_frequency"][0] == pytest.approx(usual["glm_frequency"][0])
    assert abs(np.log(base.relativities).mean()) < 0.05
    with pytest.raises(InputError, match="no class"):
        result.tariff.score(risks.assign(fuel="Steam"))


def test_a_higher_alpha_gives_fewer_classes_and_refits_no_gam(fitted):
    model = fitted.cover.frequency
    others = [model.with_settings(alpha=alpha) for alpha in (0.25, 1, 4, 25, 1e6)]
    sizes = [other.glm.statistics.edf for other in others]
    assert sizes == sorted(set(sizes), reverse=True)
    assert all(other.gam is model.gam for other in others)
    assert [table.factor for table in others[-1].glm.rating.tables] == ["Territory zone"]
    assert choices.share_kept(others[0]) > choices.share_kept(others[3])


def test_counts_cuts_steps_zones_and_shares_are_obeyed(fitted):
    classes = {
        "driver_age": {"cuts": [24.5, 60]},
        "power_kw": {"step": 25},
        "bonus_malus": {"count": 3},
        "car_model": {"count": 2},
        "payment_plan": {"count": 2},
        "ti(driver_age, power_kw)": {"count": 2},
    }
    spec = fitted.spec.replace(frequency={"classes": classes, "zones": 3, "min_class_share": 0.1})
    cover = replace(fitted, spec=spec).cover
    tables = {table.factor: table for table in cover.frequency.glm.rating.tables}
    assert tables["driver_age"].rule.cuts == (24.5, 60)
    assert {cut % 25 for cut in tables["power_kw"].rule.cuts} == {0}
    sizes = {"bonus_malus": 3, "car_model": 2, "Territory zone": 3, "driver_age × power_kw": 2}
    assert {name: len(tables[name].groups) for name in sizes} == sizes
    assert "payment_plan" in tables
    for name in ("power_kw", "bonus_malus", "vehicle_age"):
        assert np.bincount(tables[name].rule.codes(fitted.portfolio.table)).min() >= 6000
    ages = {*cover.severity.glm.rule_of("driver_age").cuts}
    assert ages <= {24.5, 60} or ages >= {24.5, 60}
    assert choices.class_costs(cover.frequency)["deviance"].iloc[-1] > 0


def test_a_reversal_is_named_with_its_cost_and_the_constraint_ends_it():
    policies = small_portfolio(20_000)
    model = fit_of(policies, recommended(["s(age)", "cover"])).cover.frequency
    found = reversals(model).set_index("factor").loc["age"]
    held = model.with_settings(monotone={"age": found["direction"]})
    steps = np.diff(held.glm.rating.tables[0].relativities)
    assert (steps >= 0).all() or (steps <= 0).all()
    assert "age" not in reversals(held)["factor"].tolist()
    refitted = held.glm.statistics.deviance - model.glm.statistics.deviance
    assert found["cost"] == pytest.approx(refitted, rel=0.05)


FAMILIES = [
    {"frequency": {"family": "quasi_poisson"}, "severity": {"family": "lognormal"}},
    {"frequency": {"family": "negative_binomial"}, "severity": {"family": "inverse_gaussian"}},
    {"loss": {}},
    {},
]


@pytest.mark.parametrize("families", FAMILIES)
def test_every_family_balances_with_blanks_and_large_losses(families):
    policies = cases.policies().drop(columns=["premium", "district"])
    policies.loc[policies["amount"].idxmax(), "amount"] *= 100
    result = fit(policies, Spec(method="recommended").replace(**families))
    model = result.summary["loss"] or result.summary["severity"]
    charged = result.premiums["glm_premium"] @ policies["exposure"]
    assert charged == pytest.approx(policies["amount"].sum(), rel=1e-9)
    assert model["large_loss_threshold"] < 5000
    assert model["adjustments"]["large losses"] > 1.2
    assert model["gam"]["converged"]
    young, old = (result.premiums["glm_premium"][policies["age"] == age].mean() for age in (19, 48))
    assert young > 1.5 * old


def test_one_claim_does_not_set_a_relativity():
    policies = small_portfolio(6000).assign(region=np.resize([*"NESW"], 6000))
    policies.loc[:3, ["region", "claims", "amount"]] = "island", 0, 0
    policies.loc[0, ["claims", "amount"]] = 1, 5.0
    policies.loc[policies["region"] == "N", "amount"] *= 1.6
    table = table_of(fit(policies), "region", "severity")
    rates = dict(zip(table.labels, table.relativities, strict=True))
    assert rates["island"] / rates["E"] > 0.75
    assert rates["N"] / rates["E"] == pytest.approx(1.6, rel=0.12)


def test_noise_is_left_out():
    kept = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        noise = {"x": rng.normal(size=4000), "kind": rng.choice([*"pqrstu"], 4000)}
        tariff = fit(small_portfolio(seed=seed).assign(**noise)).tariff
        factors = {*tariff.rating_tables()["factor"]}
        assert "age" in factors
        kept += [name in factors for name in ("x", "kind", "fuel", "power")]
    assert np.mean(kept) <= 0.2


def test_of_two_columns_that_say_the_same_one_stays():
    policies = small_portfolio(20_000)
    twins = policies.assign(plan=policies["cover"] + " plan")
    result = fit(twins, recommended(["s(age)", "cover", "plan"]))
    rate = result.premiums["glm_frequency"].groupby(policies["cover"]).mean()
    assert rate["A"] / rate["B"] == pytest.approx(np.exp(0.3), rel=0.07)


def crossed():
    rng, size = np.random.default_rng(0), 20_000
    use, fuel = rng.choice(["home", "work"], size), rng.choice(["diesel", "petrol"], size)
    claims = rng.poisson(0.2 * np.where((use == "home") == (fuel == "diesel"), 1.3, 1 / 1.3))
    return pd.DataFrame({"exposure": 1.0, "claims": claims, "use": use, "fuel": fuel})


@pytest.mark.parametrize("terms", [None, ["use:fuel"]])
def test_a_pure_interaction_of_categories_is_priced_and_still_refuses_a_new_level(terms):
    policies = crossed()
    result = fit(policies, recommended(terms))
    rates = result.premiums["glm_frequency"].groupby([policies["use"], policies["fuel"]]).mean()
    assert rates.tolist() == pytest.approx([0.26, 0.2 / 1.3, 0.2 / 1.3, 0.26], rel=0.08)
    with pytest.raises(InputError, match="no class"):
        result.tariff.score(policies.head(1).assign(use="wrok"))


@pytest.mark.parametrize("keys", [{"search_interactions": False}, {"excluded": ["fuel:use"]}])
def test_pairs_can_be_kept_out(keys):
    result = fit(crossed(), recommended(["use", "fuel"], frequency=keys))
    assert result.spec.frequency.terms == ("use", "fuel")
    assert result.tariff.format_version == 1


def test_a_patch_tells_apart_levels_that_differ_only_in_case():
    side, table = Side.of_levels(["a", "b"], ["A", "a", "b"]), Table(pd.DataFrame({"x": [*"aAB"]}))
    kept = table.changed(checks=table.checks.model_copy(update={"spellings": "keep"}))
    assert side.holds(kept, "x").tolist() == [True, False, True]


def test_no_p_value_is_given(result):
    tests = result.table("analysis_of_deviance")
    assert tests["p_value"].isna().all()
    assert (tests.query("model == 'frequency'")["deviance"] > 1).all()
    assert result.table("contrasts").empty


def test_a_manual_change_keeps_the_groups_and_the_shrinkage():
    policies, change = cases.policies(), {"factor": "cover", "base": "A"}
    changes = [change, {"factor": "cover", "relativities": {"B": 0.74}}]
    spec = Spec(method="recommended").replace(loss={"terms": ["s(age)", "cover", "make"]})
    free = fit(policies, spec.replace(commercial={}))
    sold = fit(policies, spec.replace(commercial={"changes": changes}))
    before, after = (r.tariff.commercial.loss_cost.tables for r in (free, sold))
    for one, other in zip(before[::2], after[::2], strict=True):
        assert other.relativities == pytest.approx(one.relativities, rel=0.02)


def test_periods_show_a_group_as_one_level(made):
    policies = made.policies.assign(year=2020 + made.policies.index % 2)
    model = fit_of(policies, recommended(["car_model"])).cover.frequency
    levels = relativities_by_period(model, "year").groupby("period")["level"].size()
    assert set(levels) == {len(model.glm.rating.tables[0].groups)}


def test_a_spec_is_carried_to_the_other_method(fitted):
    portfolio, spec = fitted.portfolio, fitted.completed_spec.replace(frequency={"alpha": 2})
    paper = replace(fitted, spec=under_method(portfolio, spec, "paper")).completed_spec
    proposed = replace(fitted, spec=fitted.spec.replace(method="paper")).completed_spec
    assert paper == proposed
    chosen = spec.replace(frequency={"terms": ["car_model", "fuel", "fuel:s(power_kw)"]})
    carried = under_method(portfolio, chosen, "paper").frequency
    assert (carried.terms, carried.credibility) == (("fuel",), ("car_model",))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (spec_of(["fuel:s(age)"]), 'needs method = "recommended"'),
        (recommended(["s(age)"], engine="reference"), "cannot fit shrunken"),
        (recommended(["s(age)"], frequency={"classes": {"age": {"cuts": [5]}}}), "No policy"),
        (recommended([], frequency={"classes": {"fuel:cover": {"cuts": [5]}}}), "or a count"),
    ],
)
def test_what_cannot_be_done_is_refused(policies, spec, message):
    with pytest.raises(InputError, match=message):
        fit(policies, spec)


def test_the_verdict_says_when_the_severity_is_no_better_than_flat():
    policies = small_portfolio(8000)
    policies["amount"] = np.random.default_rng(0).gamma(2 * policies["claims"], 500)
    spec = Spec().replace(validation={"challengers": []})
    verdicts = fit(policies, spec).summary["validation"]["verdicts"]
    assert verdicts["frequency"]["beats_flat"]
    assert not verdicts["severity"]["beats_flat"]
    assert "the tariff does no better than a flat rate" in verdicts["severity"]["text"]


def test_folds_and_claim_scores_keep_the_method_that_a_spec_leaves_open(policies):
    left_open, stated = (
        fit(policies, spec.replace(validation={"challengers": []})).validation
        for spec in (Spec(), Spec(method="recommended"))
    )
    assert left_open == stated
    assert for_resamples(Spec()).method == without_scores(Spec()).method == "recommended"


def test_levels_that_hardly_repeat_are_not_proposed(policies):
    names = {
        name: [f"a {n % size}" for n in policies.index] for name, size in (("x", 400), ("y", 401))
    }
    terms = fit_of(policies.assign(**names)).completed_spec.frequency.terms
    assert ("x" in terms, "y" in terms) == (True, False)


@pytest.fixture(scope="module")
def homes():
    """Claims in proportion to the sum insured, and old wooden houses that burn."""
    rng, size = np.random.default_rng(1), 30_000
    frame = pd.DataFrame(
        {
            "exposure": 1.0,
            "insured": rng.lognormal(12.3, 0.8, size).round(-3),
            "age": rng.integers(0, 120, size).astype(float),
            "walls": rng.choice(["Brick", "Wood", "Stone"], size, p=[0.3, 0.45, 0.25]),
        }
    )
    frame["claims"] = rng.poisson(0.1 * np.exp((frame["walls"] == "Wood") & (frame["age"] > 70)))
    frame["amount"] = rng.gamma(0.8 * frame["claims"], frame["insured"] / 80)
    frame.loc[::13, "age"] = np.nan
    return frame


def test_an_unseen_level_is_the_base_level_in_a_patch_too(homes):
    tariff = fit(homes).tariff
    risks = pd.DataFrame({"insured": 2e5, "age": [10, 90, 90], "walls": ["Wood", "Wood", "Stone"]})
    with pytest.warns(PricingWarning, match="base level"):
        unseen = tariff.score(risks.replace({"Wood": "Straw"}), unseen="base")
    pd.testing.assert_frame_equal(unseen, tariff.score(risks))
    assert unseen["glm_frequency"][1] > 2 * unseen["glm_frequency"][0]


@pytest.mark.parametrize("step", [7, 20, 25, 60])
def test_a_step_gives_only_cuts_within_the_values(homes, step):
    result = fit(homes, recommended(["s(age)"], [], frequency={"classes": {"age": {"step": step}}}))
    cuts = result.summary["frequency"]["cuts"]["age"]
    assert cuts
    assert all(cut % step == 0 and 0 < cut < 120 for cut in cuts)


def test_a_cap_that_falls_on_known_risks_is_said(homes, result):
    fitted = fit(homes)
    assert any("too low. Raise the large-loss threshold" in note for note in fitted.warnings)
    assert not any("too low" in note for note in result.warnings)
    lines = fitted.tariff.rating_tables().query("status == 'estimated' and factor != '(base)'")
    assert (lines["std_error"] > 1e-3).all()


def test_a_many_level_factor_is_drawn_on_one_footing(fitted):
    model = fitted.cover["frequency"]
    effect = next(e for term, e in model.gam.effects.items() if term.key == "car_model")
    smooth, classed = effects.gam_beside_glm(model, effect), effects.glm_levels(model, effect.term)
    assert np.abs(np.log(smooth["relativity"] / classed["relativity"])).mean() < 0.03


def test_claims_keep_growing_with_the_largest_sums_insured(homes):
    result = fit(homes, recommended([], ["s(insured)"], severity={"large_loss_threshold": 1e9}))
    top = homes["insured"] > homes["insured"].quantile(0.99)
    ratio = result.premiums["gam_severity"][top].sum() / (homes["insured"][top].sum() / 100)
    assert ratio == pytest.approx(1, abs=0.15)
