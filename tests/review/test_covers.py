"""Several covers: their proposal, their sum, and one table in its place."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, PricingWarning, Spec, fit
from pricing_core.portfolio.covers import covers_in_claims
from pricing_core.portfolio.reading.files import read_table
from pricing_core.runs.inputs import Inputs
from pricing_core.spec import for_cover, with_covers
from tests.helpers import TWO_COVERS, portfolio_of, spec_of, two_covers

SPEC = spec_of(["cover", "s(age)"], ["fuel"], covers=TWO_COVERS)


@pytest.fixture(scope="module")
def result():
    sold = {"fixed_expense": 30, "variable_expense": 0.25}
    return fit(two_covers(), SPEC.replace(commercial=sold, validation={"challengers": []}))


def test_each_cover_is_the_fit_of_its_own_rows(result):
    frame, premiums = two_covers(), result.premiums
    has = frame["cover"] != "A"
    columns = {"exposure": "exposure", "claims": "n_glass", "amount": "cost_glass"}
    alone = fit(frame[has], SPEC.model_copy(update={"covers": {}}).replace(columns=columns))
    for name in ("glm_frequency", "glm_severity", "glm_premium"):
        np.testing.assert_allclose(premiums[f"{name}_glass"][has], alone.premiums[name])
        assert (premiums[f"{name}_glass"][~has] == 0).all()
    total = premiums["glm_premium_main"] + premiums["glm_premium_glass"]
    np.testing.assert_allclose(premiums["glm_premium"], total)
    assert result.summary["covers"]["glass"]["frequency"]["terms"] == ["cover", "s(age)"]


def test_the_fixed_expense_is_paid_once(result):
    frame = two_covers()
    losses = frame["amount"].sum() + frame["cost_glass"].sum()
    wanted = (losses + 30 * frame["exposure"].sum()) / 0.75
    assert result.premiums["commercial_premium"] @ frame["exposure"] == pytest.approx(wanted)
    assert result.summary["commercial"]["total_premium"] == pytest.approx(wanted)


def test_the_resolved_spec_repeats_the_fit(result):
    spec = Spec.from_toml(result.spec.to_toml())
    assert spec == result.spec
    pd.testing.assert_frame_equal(
        fit(two_covers(), spec.replace(validation=None)).premiums, result.premiums
    )
    own = for_cover(spec, "glass").replace(frequency={"alpha": None})
    changed = with_covers(spec, {"glass": own})
    assert (for_cover(changed, "glass"), for_cover(changed, "main")) == (
        own,
        for_cover(spec, "main"),
    )


def test_the_sum_is_validated_on_the_same_policies(result):
    run = result._run
    main, glass = (own.validation for own in run.runs.values())
    wanted = main.test["premium"]["glm"].copy()
    wanted[run.whole.covers["glass"].within[1]] += glass.test["premium"]["glm"]
    np.testing.assert_allclose(run.validation.test["premium"]["glm"], wanted)
    assert np.isnan(wanted).mean() == pytest.approx(0.8, abs=0.01)
    assert set(result.table("validation_measures")["cover"]) == {"main", "glass", ""}


def test_the_combined_table_has_the_error_that_is_stated(result):
    frame, lines = two_covers(), result.table("combined_price_list")
    again = fit(
        frame.assign(**{"insured for glass": frame["cover"] != "A"}).drop(
            columns=["n_glass", "cost_glass"]
        ),
        spec_of(),
        current=lines[lines["kind"] != "derived"],
    )
    errors = np.abs(again.premiums["current_premium"] / result.premiums["commercial_premium"] - 1)
    stated = result.summary["combined"]
    assert stated["mean_error"] == pytest.approx(np.average(errors, weights=frame["exposure"]))
    assert stated["largest_error"] == pytest.approx(errors.max())
    assert 0 < stated["mean_error"] < 0.03


@pytest.mark.parametrize("method", ["paper", "recommended"])
@pytest.mark.parametrize("claims", [1, 2, 12, 60])
def test_a_cover_with_few_claims_is_nearly_flat(method, claims):
    frame = two_covers(2000).assign(year=lambda rows: 2022 + rows.index % 3)
    frame.loc[frame.index[frame["n_glass"] > 0][claims:], ["n_glass", "cost_glass"]] = 0
    spec = Spec(method=method).replace(covers=TWO_COVERS, validation={"challengers": []})
    result = fit(frame, spec if claims == 12 else spec.replace(validation=None))
    own = result.premiums["glm_premium_glass"][frame["cover"] != "A"]
    assert own.max() / own.min() < 1.5
    assert own @ frame["exposure"][own.index] == pytest.approx(frame["cost_glass"].sum(), rel=0.02)


def test_claims_of_the_uninsured_and_blank_conditions_are_told(result):
    frame = two_covers()
    frame.loc[frame.index[frame["cover"] == "A"][0], ["n_glass", "cost_glass"]] = 1, 777
    portfolio = portfolio_of(frame, SPEC)
    assert any("For glass: Claims of 777 are not priced" in p.message for p in portfolio.problems)
    steps = portfolio.account.set_index("step")
    assert steps.loc["Not insured for the cover", "amount"] == pytest.approx(-777)
    assert steps.iloc[:-1].sum().tolist() == pytest.approx(steps.iloc[-1].tolist())
    spec = SPEC.replace(frequency={"terms": ["fuel"]})
    tariff = fit(frame, spec).tariff
    with pytest.warns(PricingWarning, match="'cover' holds 'a', which the portfolio did not"):
        tariff.score(frame.head(1).assign(cover="a"))
    with pytest.warns(PricingWarning, match="who has 'glass'"):
        scored = tariff.score(frame.head(1).assign(cover=None))
    assert scored["glm_premium_glass"][0] == 0


def test_eight_covers_are_proposed_and_share_their_factors(shared):
    portfolio = portfolio_of(shared / "data" / "euhealthinsurance.rda")
    assert len(portfolio.covers) == 8
    assert portfolio.covers["visits"].columns.amount == "amt_visits"
    for cover in portfolio.covers.values():
        assert cover.table is portfolio.table
        assert cover.exposure is portfolio.exposure
        assert [f.column for f in cover.factors if f.term] == ["relation", "age_at_inception"]


def test_covers_from_a_claims_table(shared):
    files = [shared / "data" / f"fremotor1_{name}.csv.gz" for name in ("policies", "claims")]
    covers = covers_in_claims(read_table(files[1]), "Guarantee")
    assert set(covers) == {"Damage", "Fire", "Other", "Theft", "TPL", "Windscreen"}
    spec = Spec.from_dict({"checks": {"shared_ids": "spread"}})
    prepare = Inputs.of(files[0], claims=files[1]).prepare
    together = prepare(spec)
    apart = prepare(spec.replace(covers=covers))
    alone = prepare(spec.replace(claims={"covers": ["TPL"]}))
    np.testing.assert_allclose(apart.amount, together.amount)
    one = prepare(spec.replace(covers={"TPL": {}}))
    assert any("in no cover, and are not priced: 'Damage'" in p.message for p in one.problems)
    np.testing.assert_allclose(apart.covers["TPL"].claims, alone.claims)


@pytest.mark.parametrize(
    ("glass", "message"),
    [
        ({"amount": "amount"}, "in two covers"),
        ({"insured": "n_glass > 0"}, "known only after the claims"),
        ({"insured": "age < 0"}, "No policy is insured"),
        ({"frequency": {"alpa": 1}}, "For the cover 'glass'.*Did you mean 'alpha'"),
        ({"frequency": {"terms": ["claims"]}}, "For the cover 'glass'.*is an outcome"),
        ({"commercial": {"fixed_expense": 1}}, "of the whole policy"),
    ],
)
def test_faults_name_their_cause(glass, message):
    with pytest.raises(InputError, match=message):
        fit(two_covers(1000), SPEC.replace(covers={"glass": TWO_COVERS["glass"] | glass}))
