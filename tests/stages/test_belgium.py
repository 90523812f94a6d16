"""The pipeline on beMTPL97, against R and against Henckaerts et al. (2018)."""

from math import inf

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pricing_core import Spec
from pricing_core.analysis import choices, comparison, effects, risk
from pricing_core.classes.intervals import interval_path
from pricing_core.classes.rectangles import rectangle_path
from pricing_core.classes.rules import Bands, Categories
from pricing_core.classes.zones import find_zones, homogeneity
from pricing_core.models.effects import categorical_effect
from pricing_core.models.fitting import fit_glm
from pricing_core.stages.summary import summarise
from pricing_core.terms import Term
from tests.helpers import dummies


def reference_effect(shared, name):
    return pd.read_csv(shared / "reference" / f"{name}.csv", dtype=float)


@pytest.mark.parametrize("name", ["freq_ageph", "freq_power", "freq_bm", "sev_ageph", "sev_bm"])
def test_classes_of_the_reference_curves(shared, r_belgium, name):
    expected = r_belgium["classes_of_the_effect_csvs"][name]
    values, policies, effect, _ = reference_effect(shared, name).to_numpy().T
    path = interval_path(values, effect, policies)
    assert list(path.best(expected["alpha"])) == expected["cuts"]
    assert path.objectives(expected["alpha"]).min() == pytest.approx(
        expected["objective"], abs=0.05
    )


def test_classes_of_the_reference_interaction(shared, r_belgium):
    expected = r_belgium["classes_of_the_effect_csvs"]["freq_ageph_power"]
    age, power, policies, effect, _ = reference_effect(shared, "freq_ageph_power").to_numpy().T
    path = rectangle_path(age, power, effect, policies)
    assert path.exact
    assert path.objectives(550).min() == pytest.approx(expected["objective"], abs=0.05)
    assert path.best(550) == (
        (-inf, 40, -inf, 49),
        (-inf, 40, 49, 72),
        (-inf, 40, 72, inf),
        (40, 57, -inf, inf),
        (57, inf, -inf, 47),
        (57, inf, 47, 68),
        (57, inf, 68, inf),
    )


def test_zones_of_the_reference_map(shared, r_belgium):
    zones = find_zones(reference_effect(shared, "freq_spatial")["effect"].to_numpy(), 5)
    assert np.bincount(zones).tolist() == r_belgium["zones_of_freq_spatial_csv"]["fisher_k5_sizes"]


@pytest.mark.parametrize("smoothing", ["gcv", "reml"])
def test_gams_match_mgcv(shared, r_belgium, fit_belgium, paper_spec, smoothing):
    choice = {"smoothing": smoothing}
    models = fit_belgium(paper_spec.replace(frequency=choice, severity=choice)).cover
    frequency, severity = models["frequency"], models["severity"]
    assert frequency.gam.fit.statistics.aic == pytest.approx(
        r_belgium["frequency_gam"]["aic"], abs=15
    )
    assert severity.gam.fit.statistics.aic == pytest.approx(r_belgium["severity_gam"]["aic"], abs=5)
    mgcv = pd.read_csv(shared / "reference" / "gam_predictions.csv")
    gaps = np.abs(frequency.gam_values[mgcv["id"] - 1] / mgcv["gam_frequency"] - 1)
    assert gaps.median() < 0.015
    assert gaps.quantile(0.99) < 0.06


@pytest.mark.parametrize("name", ["ageph", "bm"])
def test_severity_smooths_and_their_errors_match_mgcv(shared, paper, name):
    gam, term = paper.cover["severity"].gam, Term("smooth", (name,))
    mgcv = reference_effect(shared, f"sev_{name}")
    values, errors = gam.fit.estimates[term].at(gam.effects[term].block.basis)
    np.testing.assert_allclose(values, mgcv["effect"], atol=1e-3)
    np.testing.assert_allclose(errors, mgcv["se"], rtol=0.005)


def test_severity_glm_on_the_papers_classes_is_table_a2(paper, belgium, r_belgium):
    portfolio, response = belgium, paper.cover["severity"].setup.response
    rules = {
        "coverage": Categories.found_in(portfolio.table, ("coverage",)),
        "ageph": Bands(column="ageph", cuts=(28, 42, 64, 71)),
        "bm": Bands(column="bm", cuts=(1, 2, 8, 10)),
    }
    factors = [
        categorical_effect(Term.parse(name), rule.assign(portfolio.table), portfolio, response)
        for name, rule in rules.items()
    ]
    fit = fit_glm(factors, response)
    estimates = fit.estimates.values()
    values = [fit.intercept, *(value for e in estimates for value in e.coefficients)]
    errors = [fit.intercept_error, *(v**0.5 for e in estimates for v in np.diag(e.covariance))]
    table_a2 = [
        (6.06322, 0.02528),
        (-0.16280, 0.02501),
        (0.10968, 0.03236),
        (-0.02757, 0.03665),
        (-0.11173, 0.02535),
        (0.08156, 0.04409),
        (0.33702, 0.04749),
        (0.08857, 0.03459),
        (0.13165, 0.02878),
        (0.19560, 0.04313),
        (0.31009, 0.03457),
    ]
    np.testing.assert_allclose(np.column_stack([values, errors]), table_a2, atol=5e-6, rtol=0)
    expected = r_belgium["glms_on_the_papers_classes"]["severity"]
    assert fit.statistics.aic == pytest.approx(expected["aic"], abs=0.005)
    assert fit.statistics.bic == pytest.approx(expected["bic"], abs=0.005)


def test_frequency_glm_equals_statsmodels_on_the_rows(paper, belgium):
    portfolio, glm = belgium, paper.cover["frequency"].glm
    matrix, values, errors = dummies(glm.rating, portfolio.table)
    peer = sm.GLM(portfolio.claims, matrix, sm.families.Poisson(), exposure=portfolio.exposure)
    peer = peer.fit(tol=1e-10)
    np.testing.assert_allclose(values, peer.params, atol=1e-8)
    np.testing.assert_allclose(errors, peer.bse, rtol=1e-6)
    assert glm.statistics.aic == pytest.approx(peer.aic, abs=1e-5)
    expected = paper.premiums["glm_frequency"] * portfolio.exposure
    np.testing.assert_allclose(expected, peer.fittedvalues, rtol=1e-8)


def test_end_to_end(paper, r_belgium):
    summary = summarise(paper)
    assert summary["frequency"]["glm"]["aic"] <= 124_570
    totals = summary["premium"]
    assert totals["glm_total"] == pytest.approx(totals["gam_total"], rel=0.002)
    assert totals["gam_total"] == pytest.approx(29_826_733, rel=0.005)
    assert totals["glm_total"] == pytest.approx(29_826_733, rel=0.005)
    assert summary["frequency"]["cuts"]["ageph"] == [26, 29, 33, 51, 56, 61, 73]
    quartiles = r_belgium["premium_totals"]["glm_over_gam_minus_one_quartiles"]
    np.testing.assert_allclose(
        comparison.difference_quartiles(paper.compared()), quartiles, atol=0.005
    )
    assert summary["warnings"] == [
        "Repaired 6 invalid polygons.",
        "The tariff's total premium is 12.8% above the observed losses. The normal "
        "retransformation holds only if log claims are normal; try smearing.",
    ]


def test_smearing_balances_the_premium(fit_belgium, paper_spec):
    smeared = fit_belgium(paper_spec.replace(severity={"retransform": "smearing"}))
    totals = smeared.premium_totals()
    assert totals["gam_total"] == pytest.approx(totals["observed"], rel=0.01)
    assert totals["glm_total"] == pytest.approx(totals["observed"], rel=0.01)


def test_five_zones_win(fit_belgium, paper_spec):
    model = fit_belgium(paper_spec.replace(frequency={"zones": None})).cover["frequency"]
    assert model.zoning.count == 5
    assert effects.zones(model, glm=True)["territories"].sum() == 1146


def test_three_of_seven_rectangles_are_neutral(paper):
    rule = paper.cover["frequency"].glm.rules[Term.parse("ti(ageph, power)")]
    assert [rectangle.level for rectangle in rule.rectangles] == [0, 1, 2, 1, 3, 1, 4]


def test_proposal_leaves_out_outcomes_and_sex(belgium):
    assert {f.column for f in belgium.factors if f.term is None} == {"claim", "average", "sex"}


def test_gamma_gam_converges_on_every_factor_of_heavy_tailed_claims(fit_belgium):
    assert fit_belgium(Spec()).cover["severity"].gam.fit.statistics.converged


@pytest.mark.parametrize(
    ("method", "key"),
    [
        ("fisher", "fisher"),
        ("equal", "equal"),
        ("quantile", "quantile"),
        ("complete", "complete_linkage"),
    ],
)
def test_zone_homogeneity_matches_classint(shared, r_belgium, method, key):
    effect = reference_effect(shared, "freq_spatial")["effect"].to_numpy()
    expected = r_belgium["zones_of_freq_spatial_csv"]
    gvf, tai = np.transpose(
        [homogeneity(effect, find_zones(effect, k, method)) for k in expected["k"]]
    )
    np.testing.assert_allclose(gvf, expected[f"{key}_gvf"], atol=0.001)
    if method == "fisher":
        np.testing.assert_allclose(tai, expected["fisher_tai"], atol=0.001)


def test_value_at_risk_matches_r(paper, r_belgium):
    expected = r_belgium["gam_value_at_risk_by_fft_normal_retransform"]
    found = risk.total_losses(paper)["GAM"].value_at_risk([float(level) for level in expected])
    np.testing.assert_allclose(found, list(expected.values()), rtol=0.005)


def test_the_search_finds_the_papers_terms(shared, fit_belgium):
    models = fit_belgium(Spec.load(shared / "specs" / "belgium_search.toml")).cover
    assert set(map(str, models["severity"].terms)) == {"coverage", "s(ageph)", "s(bm)"}
    chosen = set(map(str, models["frequency"].terms))
    near_ties = {"fleet", "s(agec)", "ti(ageph, power)"}
    assert chosen - near_ties == {
        "coverage",
        "fuel",
        "s(ageph)",
        "s(power)",
        "s(bm)",
        "s(long, lat)",
    }
    assert models["frequency"].search.scored > 1024
    ties = choices.leading_models(models["frequency"]).query("near_tie")["change"]
    assert {"fleet", "agec"} <= {change[2:] for change in ties}


def test_the_greedy_tree_misses_the_interaction(paper):
    leaves, error = choices.greedy_tree(paper.cover["frequency"], Term.parse("ti(ageph, power)"))
    assert len(leaves) == 7
    assert error > 1.5
