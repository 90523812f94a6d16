"""Roles by the words of a name; factors that are known at the sale; claims that fit one policy."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.reading.files import read_table
from pricing_core.portfolio.roles import guess_roles
from pricing_core.validation.learners import Features
from tests.helpers import fit_of, portfolio_of, small_portfolio, spec_of

ROLES = ("id", "exposure", "claims", "amount")


@pytest.mark.parametrize(
    "names",
    [
        "POL_NUM EARNED_EXPO NUM_CLM INC_CLM_AMT",
        "PolicyRef EarnedCarYears ClaimCnt TotalIncurred",
        "PLCY_NBR ERND_EXPOS_YRS CLM_CT INCD_LOSS_AMT",
        "POLNUM Exp_weights NUMCLM CLMAMT",
        "no_contrat exposition_acquise nb_sin mnt_sin",
        "pol.id expo.days no_of_clms claims_paid",
        "policy_key exposure TPL_CLM_CNT TPL_CLM_AMT",
    ],
)
def test_roles_follow_from_the_words_of_a_name(policies, names):
    roles = dict(zip(ROLES, names.split(), strict=True))
    assert guess_roles(read_table(policies.rename(columns=roles))) == roles


def test_words_that_mean_something_else_give_no_role():
    names = "PRIOR_CLM_CNT CLM_CNT_3Y no_claims AVG_CLM_AMT inc_amt exp_years sum_insured_amt "
    names += "claim_limit_amt pol_duration TPL_CLM_AMT FIRE_CLM_AMT flood_exposure"
    assert guess_roles(read_table(pd.DataFrame([dict.fromkeys(names.split(), 1)]))) == {}


def test_a_clear_name_goes_before_a_vague_one():
    names = ["amount", "PAID_CLM_AMT", "INC_CLM_AMT", "duration", "EARNED_EXPO", "EFF_DT", "EXP_DT"]
    assert guess_roles(read_table(pd.DataFrame([dict.fromkeys(names, 1)]))) == {
        "exposure": "EARNED_EXPO",
        "start": "EFF_DT",
        "end": "EXP_DT",
        "amount": "INC_CLM_AMT",
    }


def proposed(data, **columns):
    spec = Spec().replace(columns=columns) if columns else Spec()
    return [factor.column for factor in portfolio_of(data, spec).factors if factor.term]


@pytest.fixture(scope="module")
def wide():
    frame, rng = small_portfolio(), np.random.default_rng(1)
    size, exposure = len(frame), frame["exposure"]
    other, before, second = rng.poisson(0.1, size), rng.poisson(0.2, size), rng.random(size) < 0.3
    barred = {
        "a": other,
        "b": rng.gamma(other, 300).round(2),
        "glass": rng.poisson(0.4 * exposure),
        "LNWEIGHT": np.log(exposure).round(4),
        "z": (exposure * 365).round(),
        "drv_sex1": rng.choice(["1", "2"], size),
        "s": rng.choice(["M", "F"], size),
        "id_vehicle": rng.choice(["V01", "V02"], size),
        "Year": rng.integers(2019, 2023, size),
        "UWY": rng.choice(["2019/20", "2020/21"], size),
        "t": rng.integers(2019, 2023, size),
        "quarter": rng.choice(["2020Q1", "2020Q2"], size),
        "when": rng.choice(["2020-01-01", "2021-01-01"], size),
        "group": rng.choice(["train", "test"], size),
        "fold": rng.integers(0, 5, size),
        "cancelled": rng.integers(0, 2, size),
        "status": rng.choice(["Active", "Lapsed"], size),
        "title": rng.choice(["Mr", "Mrs", "Ms"], size),
        "GWP": rng.gamma(9, 50, size),
        "Unnamed: 0": np.arange(size) % 80,
        "X": np.arange(size) % 2000,
    }
    known = {
        "prior_count": before,
        "prior_cost": rng.gamma(before, 300).round(2),
        "second_driver": second.astype(int),
        "second_age": second * rng.integers(18, 80, size),
        "fleet": (rng.random(size) < 0.3 * exposure).astype(int),
        "trailer": (trailer := rng.random(size) < 0.1).astype(int),
        "trailer_value": trailer * rng.integers(5, 90, size) * 100,
        "children": rng.poisson(0.4, size),
        "extras_value": (rng.random(size) < 0.02) * rng.integers(100, 5000, size),
        "model_year": rng.integers(2000, 2023, size),
        "litres": rng.choice([1598, 1968, 1998, 2000], size),
        "limit_per_claim": rng.choice([1e5, 1e6], size),
        "premium_brand": rng.choice(["Y", "N"], size),
        "flood_exposure": rng.random(size).round(2),
        "region_id": rng.integers(1, 8, size),
    }
    return frame.assign(**barred, **known), ["age", "cover", "fuel", "power", *known]


@pytest.mark.parametrize("roles", [ROLES, ROLES[:3]])
def test_only_what_is_known_at_the_sale_is_proposed(wide, roles):
    frame, known = wide
    frame = frame.drop(columns=list(set(ROLES) - set(roles)))
    assert proposed(frame, **{role: role for role in roles}) == known


@pytest.mark.parametrize("terms", [["cover"], ["cover", "s(b)"]])
def test_challengers_never_see_another_cover(wide, terms):
    fitted = fit_of(wide[0], spec_of(terms))
    assert set(Features.of(fitted).names) == set(wide[1])
    assert any("'b' is a term" in note for note in fitted.warnings()) == ("s(b)" in terms)


def test_public_portfolios(shared):
    data = shared / "data"
    health = {"exposure": "policy_years", "claims": "num_visits", "amount": "amt_visits"}
    assert proposed(data / "euhealthinsurance.rda", **health) == ["relation", "age_at_inception"]
    assert not {"LNWEIGHT", "Female", "SexInsured"} & set(proposed(data / "sgautonb.rda"))
    assert proposed(data / "fremotor1_counts.csv.gz", claims="TPL") == []
    assert "fleet" in proposed(data / "beMTPL97.rda")
    frame = read_table(data / "pg17trainpol.rda").frame.assign(claims=np.arange(100_000) % 9 == 0)
    names = proposed(frame.astype({"claims": int}), claims="claims")
    assert not {"drv_sex1", "drv_sex2", "id_vehicle", "id_year"} & set(names)
    assert {"drv_age2", "drv_age_lic2", "pol_bonus", "vh_weight"} <= set(names)


def test_an_average_claim_is_noticed_and_can_be_declared(policies):
    averages = policies.assign(amount=(policies["amount"] / policies["claims"]).fillna(0))
    plain = fit(policies, spec_of(["cover"], ["fuel"]))
    assert not plain.warnings
    assert "does not grow with the number of claims" in fit(averages, plain.spec).warnings[0]
    declared = fit(averages, plain.spec.replace(columns={"amount_is": "average"}))
    pd.testing.assert_frame_equal(declared.premiums, plain.premiums)
    assert not fit(averages, plain.spec.replace(columns={"amount_is": "total"})).warnings


def test_the_belgian_average_is_noticed(shared):
    for name in ("amount", "average"):
        spec = Spec().replace(columns={"exposure": "expo", "claims": "nclaims", "amount": name})
        frame = read_table(shared / "data" / "beMTPL97.rda").frame.rename(columns={name: "x"})
        problems = portfolio_of(frame, spec.replace(columns={"amount": "x"})).problems
        assert any(problem.check == "averages" for problem in problems) == (name == "average")


def test_a_claim_that_fits_several_policies_goes_to_none_of_them_silently():
    policies = pd.DataFrame({"id": [1, 1, 2, 2], "car": [*"abab"], "exposure": [1, 1, 0, 1]})
    claims = pd.DataFrame({"id": [1, 2], "amount": [100, 7]})
    with pytest.raises(InputError, match=r"share the 'id'.* in row 1\..*shared_ids = \"spread\""):
        portfolio_of(policies, claims=claims)
    spec = Spec().replace(checks={"shared_ids": "spread"})
    portfolio = portfolio_of(policies, spec, claims=claims)
    assert (portfolio.claims.tolist(), portfolio.amount.tolist()) == ([0.5, 0.5, 1], [50, 50, 7])


def test_a_date_that_lies_in_two_vehicles_cover_tells_nothing():
    policies = pd.DataFrame({"id": 1, "car": [*"ab"], "start": "2020-01-01", "end": "2021-01-01"})
    claims = pd.DataFrame({"id": [1], "date": "2020-05-05", "amount": 100})
    with pytest.raises(InputError, match="shared_ids"):
        portfolio_of(policies, claims=claims)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"reserve": [0, 50]}, "'paid' is taken as the whole cost, without 'reserve'"),
        ({"nclaims": [1, 2]}, "Each row counts as one claim"),
        ({"claim_id": [7, 7]}, "'claim_id' repeats for the same policy in 1 row"),
    ],
)
def test_a_row_that_may_not_be_one_whole_claim(more, message):
    claims = pd.DataFrame({"id": 1, "paid": [30, 10], **more})
    problems = portfolio_of(pd.DataFrame({"id": [1, 2]}), claims=claims).all_problems
    assert any(message in problem.message for problem in problems)


def test_paid_amounts_beside_a_reserve(policies):
    frame = policies.rename(columns={"amount": "paid"}).assign(case_reserve=0)
    assert "without 'case_reserve'" in portfolio_of(frame).all_problems[0].message


def test_the_share_left_out_is_of_the_chosen_cover():
    claims = pd.DataFrame({"id": [1, 9, 1], "amount": [30, 10, 60], "cover": [*"aab"]})
    spec = Spec().replace(claims={"covers": ["a"]})
    problems = portfolio_of(pd.DataFrame({"id": [1, 2]}), spec, claims=claims).all_problems
    assert next(p.loss_share for p in problems if p.check == "unmatched_claims") == 0.25
