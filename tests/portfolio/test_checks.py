"""Data checks, their treatments, and the claims table."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, Tariff, fit
from pricing_core.portfolio.problems import CHECKS
from pricing_core.spec.data import Checks
from tests.helpers import fit_of, portfolio_of, spec_of

DIRT = [
    # id, exposure, claims, amount
    (1, 1.0, 1.0, 100.0),
    (2, 0.0, 0.0, 0.0),
    (3, -1.0, 1.0, 200.0),
    (4, 1.0, 0.5, 50.0),
    (5, 1.0, 1.0, -30.0),
    (6, 1.0, 2.0, 0.0),
    (7, 1.0, 1.0, np.nan),
    (8, 1.0, 0.0, 20.0),
    (1, 0.5, 0.0, 0.0),
]


def dirty(**checks):
    frame = pd.DataFrame(DIRT, columns=["id", "exposure", "claims", "amount"])
    return fit_of(frame, Spec().replace(checks=checks)).portfolio


def test_every_treatment_is_described():
    allowed = {name: get_args(field.annotation) for name, field in Checks.model_fields.items()}
    assert {name: tuple(treatments) for name, (_, treatments) in CHECKS.items()} == allowed


def test_each_problem_has_its_rows_shares_and_treatment():
    problems = {problem.check: problem for problem in dirty().problems}
    assert {check: (p.examples, p.treatment) for check, p in problems.items()} == {
        "no_exposure": ((2,), "drop"),
        "claims_without_exposure": ((3,), "drop"),
        "fractional_claims": ((4,), "keep"),
        "negative_amount": ((5,), "keep"),
        "zero_amount": ((6,), "keep"),
        "missing_amount": ((7,), "keep"),
        "amount_without_claim": ((8,), "keep"),
        "duplicate_ids": ((9,), "keep"),
    }
    assert problems["claims_without_exposure"].loss_share == pytest.approx(200 / 400)
    assert problems["duplicate_ids"].exposure_share == pytest.approx(0.5 / 6.5)


@pytest.mark.parametrize(
    ("checks", "totals"),
    [
        ({}, (7, 6.5, 5.5, 140)),
        ({"claims_without_exposure": "one_day"}, (8, 6.5 + 1 / 365, 6.5, 340)),
        ({"fractional_claims": "round"}, (7, 6.5, 6, 140)),
        ({"negative_amount": "zero"}, (7, 6.5, 5.5, 170)),
        ({"negative_amount": "drop"}, (6, 5.5, 4.5, 170)),
        ({"zero_amount": "uncount"}, (7, 6.5, 3.5, 140)),
        ({"missing_amount": "drop"}, (6, 5.5, 4.5, 140)),
        ({"amount_without_claim": "count"}, (7, 6.5, 6.5, 140)),
        ({"duplicate_ids": "drop"}, (6, 6, 5.5, 140)),
    ],
)
def test_treatments_reconcile_from_the_file_to_the_model(checks, totals):
    portfolio = dirty(**checks)
    assert list(portfolio.totals().values()) == pytest.approx(totals)
    account = portfolio.account.drop(columns="step").to_numpy(float)
    np.testing.assert_allclose(account[0], [9, 5.5, 6.5, 340])
    np.testing.assert_allclose(account[:-1].sum(axis=0), totals)
    np.testing.assert_allclose(account[-1], totals)
    assert len(portfolio.left_out) == 9 - totals[0]


def test_a_check_can_be_told_to_stop():
    with pytest.raises(InputError, match="repeats an earlier id in row 9"):
        dirty(duplicate_ids="stop")


def test_claims_without_an_amount_cost_the_usual(policies):
    unknown = policies.index[policies["claims"] > 0][::3]
    rest = policies.drop(unknown)
    policies.loc[unknown, "amount"] = np.nan
    severity = fit(policies, spec_of()).premiums["glm_severity"]
    np.testing.assert_allclose(severity, rest["amount"].sum() / rest["claims"].sum())


@pytest.mark.parametrize(
    "terms", [["s(age)"], ["linear(age)"], ["s(age)", "s(power)", "ti(age, power)"]]
)
def test_a_continuous_factor_gets_an_unknown_level(policies, tmp_path, terms):
    frame = policies.astype({"age": object})
    frame.loc[:199, "age"], frame.loc[200:299, "age"], frame.loc[300:309, "age"] = None, 999, "n.k."
    result = fit(frame, spec_of(terms, terms[:1], frequency={"alpha": 10}))
    gaps = frame.loc[:309]
    for column in ("gam_frequency", "glm_frequency"):
        assert result.premiums[column][:310] @ gaps["exposure"] == pytest.approx(
            gaps["claims"].sum()
        )
    lines = result.tariff.rating_tables().query("model == 'frequency' and `class` == 'Unknown'")
    assert lines["exposure"].tolist() == pytest.approx([gaps["exposure"].sum()])
    assert result.tariff.ranges["age"] == (18, 79)
    said = " ".join(result.warnings)
    assert "'999' in 100 rows" in said
    assert "'n.k.' in 10 rows" in said
    result.save(tmp_path)
    for row in (0, 250, 305, 400):
        alone = Tariff.load(tmp_path / "tariff.json").score(frame.iloc[[row]])
        assert alone["glm_premium"][row] == result.premiums["glm_premium"][row]


def test_gaps_do_not_disturb_the_known_values(policies):
    spec = spec_of(["s(age)"], frequency={"alpha": 10, "monotone": {"age": "increasing"}})
    known = fit(policies.loc[1000:], spec).premiums["glm_frequency"].to_numpy()
    policies.loc[:999, "age"] = np.nan
    np.testing.assert_allclose(
        fit(policies, spec).premiums["glm_frequency"][1000:], known, rtol=1e-6
    )


def test_a_search_copes_with_gaps(policies):
    policies.loc[:199, ["age", "power"]] = np.nan
    spec = spec_of(frequency={"candidates": ["s(age)", "s(power)", "fuel"]})
    assert fit(policies, spec).spec.frequency.terms == ("s(age)",)


def test_other_treatments_of_factor_values(policies):
    policies.loc[:9, "age"], policies.loc[10:19, "cover"] = 999, None
    policies.loc[20:29, "fuel"] = " DIESEL"
    policies.loc[policies.index[policies["claims"] == 1][-2:], "cover"] = "Z"
    policies.loc[policies.index[policies["claims"] == 0][-5:], "cover"] = "Z"

    def tariff(**checks):
        result = fit(policies, spec_of(["s(age)", "cover", "fuel"], checks=checks))
        return result, result.tariff.rating_tables().query("model == 'frequency'").set_index(
            "class"
        )

    result, lines = tariff()
    assert "DIESEL" not in lines.index
    assert lines.loc["Z", "status"] == "estimated"
    assert "DIESEL" in tariff(spellings="keep")[1].index
    assert tariff(rare_levels="base")[1].loc["Z", ["status", "relativity"]].tolist() == ["rare", 1]
    assert tariff(placeholders="keep")[0].tariff.ranges["age"][1] == 999
    assert len(tariff(missing_values="drop")[0].premiums) == len(result.premiums) - 20


def test_a_leaking_term_is_refused_unless_it_is_allowed(policies):
    policies["big"] = (policies["amount"] > 1000) * 1
    assert [p.column for p in fit_of(policies).portfolio.all_problems if p.check == "leaks"] == [
        "big"
    ]
    with pytest.raises(InputError, match="'big' varies with the claims alone"):
        fit(policies, spec_of([], ["big"]))
    assert fit(policies, spec_of([], ["big"], checks={"leaks": "allow"})).spec.severity.terms == (
        "big",
    )


def test_left_out_rows_are_saved_with_their_reason(policies, tmp_path):
    policies.loc[7, "exposure"] = -1
    fit(policies).save(tmp_path)
    left_out = pd.read_csv(tmp_path / "left_out.csv")
    assert left_out[["id", "row_in_file"]].to_numpy().tolist() == [[8, 8]]
    assert "exposure" in left_out["left_out_because"][0]


def joined(policies, claims, **settings):
    spec = Spec().replace(claims=settings)
    return portfolio_of(pd.DataFrame(policies), spec, claims=pd.DataFrame(claims))


def test_claims_join_by_date_and_never_count_twice():
    policies = {
        "policy": ["007", "007", "007", "8"],
        "start": ["2020-07-01", "2021-07-01", "2021-07-01", "2020-07-01"],
        "end": ["2021-06-30", "2022-06-30", "2022-06-30", "2021-06-30"],
    }
    claims = {
        "policy": [7, 7, 7, 8, 9],
        "date": ["2021-06-30", "2021-07-01", "2021-08-01", "2022-01-01", "2021-01-01"],
        "paid": [10, 20, 40, 80, 160],
    }
    portfolio = joined(policies, claims)
    assert portfolio.claims.tolist() == [1, 2, 0, 0]
    assert portfolio.amount.tolist() == [10, 60, 0, 0]
    assert portfolio.joined.unmatched["paid"].tolist() == [80, 160]


def test_payments_on_one_claim_count_once_and_are_capped_together():
    claims = {
        "id": [1, 1, 1, 2],
        "file": ["a", "a", "b", "c"],
        "paid": [70, 60, 10, 5],
        "cover": ["x", "x", "x", "y"],
    }
    portfolio = joined({"id": [1, 2]}, claims, claim_id="file", cap=100, covers=["X"])
    assert (portfolio.claims.tolist(), portfolio.amount.tolist(), portfolio.excess.tolist()) == (
        [2, 0],
        [140, 0],
        [30, 0],
    )
    with pytest.raises(InputError, match="no cover 'z'"):
        joined({"id": [1, 2]}, claims, covers=["z"])


@pytest.fixture(scope="module")
def french(shared):
    return (
        shared / "data" / "fremotor1_policies.csv.gz",
        shared / "data" / "fremotor1_claims.csv.gz",
    )


def test_the_french_claims_table(french):
    portfolio = portfolio_of(french[0], claims=french[1])
    totals, problems = portfolio.totals(), {p.check: p for p in portfolio.all_problems}
    assert (totals["claims"], totals["amount"]) == (7932, 9_351_540)
    assert portfolio.joined.account.set_index("step").loc["No policy"].tolist() == [
        1314,
        1_751_392,
    ]
    assert (problems["duplicate_ids"].rows, problems["zero_amount"].rows) == (6, 328)


def test_a_capped_cover_is_priced_with_its_excess_as_a_loading(french):
    spec = spec_of(["s(DrivAge)", "JobCode"], claims={"covers": ["TPL"], "cap": 20_000})
    result = fit(french[0], spec, claims=french[1])
    assert result.tariff.severity.adjustments["large losses"] > 1.05
    assert result.summary["premium"]["glm_total"] == pytest.approx(result.summary["amount"])
    assert (
        fit(french[0], Spec.from_toml(result.spec.to_toml()), claims=french[1]).tariff
        == result.tariff
    )


def test_placeholders_in_exposure_amounts_and_dates(policies):
    claimed = policies.index[policies["claims"] > 0][-1]
    policies.loc[0, "exposure"], policies.loc[claimed, "amount"] = 999, 9_999_999
    portfolio = fit_of(policies).portfolio
    assert portfolio.exposure.sum() == pytest.approx(policies["exposure"][1:].sum())
    assert portfolio.amount.sum() == pytest.approx(policies["amount"].drop([0, claimed]).sum())
    assert [p.column for p in portfolio.problems if p.check == "placeholders"] == [
        "exposure",
        "amount",
    ]
    dated = pd.DataFrame(
        {"start": "01/01/2020", "end": ["31/12/2020", "31/12/2020", "31/12/9999"], "claims": 0}
    )
    assert fit_of(dated).portfolio.exposure.tolist() == [1, 1]


def test_a_repeated_claim_counts_once():
    claims = {"id": [1, 1, 1], "number": ["a", "a", "b"], "paid": [5, 5, 5]}
    assert joined({"id": [1]}, claims).claims.tolist() == [2]


def test_the_label_unknown_scores_as_a_gap(policies):
    policies.loc[:199, "age"] = np.nan
    result = fit(policies, spec_of(["s(age)"]))
    scored = result.tariff.score(policies.head(1).assign(age="Unknown"))
    assert scored["glm_premium"][0] == result.premiums["glm_premium"][0]
