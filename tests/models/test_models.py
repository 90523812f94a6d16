"""The engine against dense algebra and statsmodels, and on awkward data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import approx_fprime, minimize_scalar

from pricing_core import InputError, fit
from pricing_core.models import smoothing, solver
from pricing_core.models.design import Block, Design
from pricing_core.models.effects import GRID_POINTS
from pricing_core.stages.summary import summarise
from pricing_core.terms import Term
from tests.helpers import dummies, fit_of, small_portfolio, spec_of

TERMS = ["cover", "fuel", "cover:fuel", "s(age)", "linear(power)"]


def test_coded_products_equal_dense_ones():
    rng = np.random.default_rng(0)
    blocks = [
        Block(
            rng.integers(size, size=200, dtype=np.int32),
            rng.normal(size=(size, width)),
            np.zeros((0, width)),
        )
        for size, width in ((3, 2), (7, 4), (150, 3))
    ]
    dense = np.column_stack([np.ones(200), *(block.basis[block.codes] for block in blocks)])
    weights, residuals, beta = rng.uniform(size=200), rng.normal(size=200), rng.normal(size=10)
    design = Design(blocks, 200)
    gram, score = design.gram(weights), design.score(weights * residuals)
    np.testing.assert_allclose(gram, dense.T @ (weights[:, None] * dense), atol=1e-11)
    np.testing.assert_allclose(score, dense.T @ (weights * residuals), atol=1e-11)
    np.testing.assert_allclose(design.times(beta), dense @ beta, atol=1e-12)


@pytest.mark.parametrize("criterion", [smoothing._reml, smoothing._prediction_error])
def test_smoothing_derivatives_equal_differences(criterion):
    rng = np.random.default_rng(1)
    matrix, target = rng.normal(size=(60, 8)), rng.normal(size=60)
    penalties = np.array([[0, 1, 2, 3, 0, 0, 0, 0], [0, 0, 1, 1, 4, 0, 0, 0], [0] * 6 + [1, 5.0]])
    problem = smoothing.WorkingProblem(
        matrix.T @ matrix, matrix.T @ target, penalties, 0.7, np.ones(8)
    )
    evaluate, point = criterion(problem), np.array([2.0, 3.0, 1.0])
    _, gradient, hessian = evaluate(point)
    np.testing.assert_allclose(
        gradient, approx_fprime(point, lambda p: evaluate(p)[0], 1e-6), atol=1e-5
    )
    np.testing.assert_allclose(
        hessian(), approx_fprime(point, lambda p: evaluate(p)[1], 1e-6), atol=1e-5
    )


@pytest.mark.parametrize("family", ["poisson", "gamma", "lognormal"])
def test_glm_on_cells_equals_statsmodels_on_rows(policies, family):
    name = "frequency" if family == "poisson" else "severity"
    fitted = fit_of(policies, spec_of(TERMS, TERMS, **{name: {"family": family, "alpha": 5}}))
    glm = fitted.cover[name].glm
    matrix, values, errors = dummies(glm.rating, fitted.portfolio.table)
    paid = policies[policies["claims"] > 0]
    average, weights = paid["amount"] / paid["claims"], paid["claims"].astype(float)
    if family == "poisson":
        model = sm.GLM(
            policies["claims"], matrix, sm.families.Poisson(), exposure=policies["exposure"]
        )
    elif family == "gamma":
        law = sm.families.Gamma(sm.families.links.Log())
        model = sm.GLM(average, matrix[paid.index], law, var_weights=weights)
    else:
        model = sm.GLM(np.log(average), matrix[paid.index], var_weights=weights)
    peer = model.fit(tol=1e-12, tol_criterion="params")
    np.testing.assert_allclose(values, peer.params, atol=1e-8)
    np.testing.assert_allclose(errors, peer.bse, rtol=1e-6)
    assert glm.statistics.deviance == pytest.approx(peer.deviance)
    likelihood = peer.llf
    if family == "gamma":  # at the best dispersion, where statsmodels plugs in Pearson's
        likelihood = -minimize_scalar(
            lambda phi: (
                -stats.gamma.logpdf(average, weights / phi, scale=peer.mu * phi / weights).sum()
            ),
            bounds=(0.1, 5),
        ).fun
    assert glm.statistics.log_likelihood == pytest.approx(likelihood, abs=1e-5)
    # Like R, and unlike statsmodels, AIC counts an estimated dispersion.
    parameters = len(values) + (family != "poisson")
    assert glm.statistics.aic == pytest.approx(-2 * likelihood + 2 * parameters, abs=1e-4)


def test_fitted_claims_add_up_to_the_observed(policies):
    premiums = fit(policies).premiums
    for column in ("gam_frequency", "glm_frequency"):
        assert premiums[column] @ policies["exposure"] == pytest.approx(policies["claims"].sum())


def test_results_do_not_depend_on_row_order_or_units(policies):
    spec = spec_of(["cover", "s(age)", "s(power)", "ti(age, power)"], ["s(age)"])
    expected = fit(policies, spec).premiums.set_index("id")
    changed = policies.sample(frac=1, random_state=0).assign(
        power=lambda frame: frame["power"] * 1000 + 2e6, amount=lambda frame: frame["amount"] * 100
    )
    found = fit(changed, spec).premiums.set_index("id").sort_index()
    for column in ("gam_premium", "glm_premium"):
        np.testing.assert_allclose(found[column] / 100, expected[column], rtol=1e-4)


def test_the_most_exposed_class_is_the_base_unless_one_is_named(policies):
    for named, base in (({}, "B"), ({"cover": "C"}, "C")):
        tables = fit(
            policies, spec_of(["cover"], ["cover"], base_levels=named)
        ).tariff.rating_tables()
        assert tables.query("status == 'base'")["class"].tolist() == [base, base]


def test_crossed_levels_are_relative_to_the_base_levels(policies):
    tables = fit(policies, spec_of(["cover:fuel", "cover", "fuel"])).tariff.rating_tables()
    bases = tables[(tables["status"] == "base") & tables["factor"].isin(["cover", "fuel"])]["class"]
    crossed = tables[(tables["factor"] == "cover × fuel") & (tables["status"] == "estimated")]
    assert len(crossed) == 2
    assert not set(bases) & {part for label in crossed["class"] for part in label.split(" × ")}


def test_a_level_without_claims_is_rated_as_the_base_and_named(policies):
    policies.loc[policies.index[policies["claims"] == 0][:20], "cover"] = "Z"
    result = fit(policies, spec_of(["cover"], ["cover"]))
    by_cover = result.premiums.groupby(policies["cover"])["glm_premium"].first()
    assert by_cover["Z"] == by_cover["B"]
    assert sum("No claims" in note and "'Z'" in note for note in result.warnings) == 2


def test_collinear_constant_and_two_valued_factors(policies):
    policies = policies.assign(twin=policies["cover"] + "2", same=1, old=(policies["age"] > 50) * 1)
    result = fit(policies, spec_of(["cover", "twin", "s(same)", "s(old)"]))
    plain = fit(policies, spec_of(["cover", "old"]))
    np.testing.assert_allclose(
        result.premiums["gam_premium"], plain.premiums["gam_premium"], rtol=1e-6
    )
    assert any("aliased" in note and "'twin'" in note for note in result.warnings)
    assert any("s(same)" in note and "one value" in note for note in result.warnings)


def test_a_fit_that_stops_early_says_so(policies, monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    summary = summarise(fit_of(policies, spec_of(["s(age)"])))
    assert summary["frequency"]["gam"]["converged"] is False
    assert any("did not converge" in note for note in summary["warnings"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["gcv", "reml"])
def test_gamma_gam_converges_with_huge_claims_in_thin_tails(seed, method):
    rng, frame = np.random.default_rng(seed), small_portfolio(seed=seed)
    frame["value"] = rng.lognormal(0, 1, len(frame)).round(1)
    frame["amount"] = frame["claims"] * rng.lognormal(6, 2.2, len(frame))
    spec = spec_of([], ["s(age)", "s(value)", "s(power)"], severity={"smoothing": method})
    model = fit_of(frame, spec).cover["severity"]
    assert model.gam.fit.statistics.converged
    # At the optimum the intercept's score is 0: actual over expected averages to 1.
    response = model.setup.response
    ratios = response.y / model.gam_values[response.rows]
    assert np.average(ratios, weights=response.weights) == pytest.approx(1, abs=1e-3)


def test_many_valued_factors_are_rounded_for_the_fit_only(policies):
    policies["age"] = policies["age"] + np.random.default_rng(0).uniform(size=len(policies))
    result = fit(policies, spec_of(["s(age)"], frequency={"alpha": 5}))
    assert result.premiums["gam_frequency"].nunique() > GRID_POINTS["smooth"]
    assert set(result.summary["frequency"]["cuts"]["age"]) <= set(policies["age"])
    assert any("quantile grid" in note for note in result.warnings)


def test_smooths_are_centred_and_flat_beyond_their_range(policies):
    effect = (
        fit_of(policies, spec_of(["s(age)"])).cover["frequency"].gam.effects[Term.parse("s(age)")]
    )
    np.testing.assert_allclose(effect.counts @ effect.block.basis, 0, atol=1e-9)
    beyond = effect.basis.evaluate(np.array([[5.0], [18], [79], [120]]))
    np.testing.assert_array_equal(beyond[[0, 3]], beyond[[1, 2]])


@pytest.mark.parametrize("treatment", ["exclude", "cap"])
def test_large_losses_return_as_a_loading(policies, treatment):
    settings = {"large_loss_threshold": 2000, "large_losses": treatment}
    result = fit(policies, spec_of(severity=settings))
    paid = policies[policies["claims"] > 0]
    small = paid[paid["amount"] <= 2000 * paid["claims"]]
    capped = np.minimum(paid["amount"], 2000 * paid["claims"]).sum() / paid["claims"].sum()
    modelled = capped if treatment == "cap" else small["amount"].sum() / small["claims"].sum()
    assert result.tariff.severity.base == pytest.approx(modelled)
    assert list(result.tariff.severity.adjustments) == ["large losses"]
    assert result.summary["premium"]["glm_total"] == pytest.approx(policies["amount"].sum())


def test_unpaid_claims_do_not_inflate_the_premium(policies):
    policies.loc[policies.index[policies["claims"] > 0][::4], "amount"] = 0
    totals = fit(policies, spec_of()).summary["premium"]
    assert totals["glm_total"] == pytest.approx(totals["observed"])


def test_identical_claim_sizes_give_that_size(policies):
    policies["amount"] = policies["claims"] * 250.0
    for family in ("gamma", "lognormal"):
        spec = spec_of([], ["cover", "s(age)"], severity={"family": family})
        np.testing.assert_allclose(fit(policies, spec).premiums["glm_severity"], 250)


def test_too_few_claims_is_a_plain_error():
    frame = pd.DataFrame({"claims": [0, 1, 0], "amount": [0, 5, 0]})
    with pytest.raises(
        InputError, match="at least 10 claims, and finds 1 claim in column 'claims'"
    ):
        fit(frame)


def test_moving_alpha_refits_only_the_glm(policies):
    first = fit_of(policies, spec_of(["s(age)"], frequency={"alpha": 1}))
    second = replace(first, spec=first.spec.replace(frequency={"alpha": 100}))
    before, after = first.cover["frequency"], second.cover["frequency"]
    assert after.gam is before.gam
    assert after.classing.paths[Term.parse("s(age)")] is before.classing.paths[Term.parse("s(age)")]
    assert after.glm.statistics.edf < before.glm.statistics.edf
