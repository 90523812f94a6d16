"""From the technical premium to the one that is sold."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from pricing_core import InputError, PricingWarning, Spec, fit
from pricing_core.analysis import impact, quote
from pricing_core.analysis.questions import policy, questions
from pricing_core.analysis.relativities import free_and_sold
from pricing_core.stages.summary import summarise
from pricing_core.tariff.renewal import transitions
from tests.helpers import fit_of, small_portfolio, spec_of

EXPENSES = {"fixed_expense": 20, "variable_expense": 0.1, "profit": 0.05}


def sold(frame, **commercial):
    spec = spec_of(["cover", "fuel", "s(age)"], ["cover", "s(age)"], commercial=commercial)
    return fit_of(frame, spec.replace(frequency={"alpha": 100}, severity={"alpha": 20}))


def relativities(fitted, factor):
    return free_and_sold(fitted.pricing, factor).set_index("level")["sold"]


@pytest.fixture(scope="module")
def sweden(shared):
    spec = Spec.load(shared / "specs" / "sweden_commercial.toml")
    spec = spec.replace(commercial={"no_claim_discount": {"column": "Bonus"}})
    return fit(shared / "data" / "motorins.csv", spec)


def test_spedicato_figures(sweden):
    summary, figures = sweden.summary, sweden.summary["commercial"]
    assert round(summary["claims"] / summary["exposure"], 8) == 0.04756659
    assert round(summary["frequency"]["glm"]["deviance"], 1) == 2489.5
    assert summary["premium"]["glm_total"] == pytest.approx(560_787_950, abs=1)
    assert round(figures["base_free"], 2) == 445.69
    assert round(figures["base_constrained"], 2) == 435.68
    assert figures["total_before_balancing"] == pytest.approx(588_050_441, abs=1)
    assert round(figures["balancing_constant"], 7) == 0.9536438
    assert round(figures["loss_ratio"], 5) == 0.68062
    assert round(figures["renewal_adjustment"], 5) == 1.00798
    make = sweden.table("price_list").query("factor == 'Make'")["value"]
    assert make.round(2).tolist() == [1.16, 1.24, 1.04, 0.47, 1.24, 0.78, 0.99, 1.46, 1]


def test_spedicato_tests(sweden):
    tests = sweden.table("analysis_of_deviance").query("model == 'frequency'")
    added = tests.query("test == 'sequential'")
    assert added["deviance"].round(1).tolist()[1:] == [1509.0, 6070.8, 22182.2, 1442.9]
    assert added["residual_df"].tolist() == [1796, 1792, 1786, 1780, 1772]
    pairs = sweden.table("contrasts").query("model == 'frequency' and factor == 'Make'")
    pairs = pairs.set_index(["class", "against"])
    assert len(pairs) == 36
    assert pairs.loc[("4", "9"), ["estimate", "std_error"]].astype(float).round(5).tolist() == [
        -0.57114,
        0.02773,
    ]
    from_multcomp = {"79": 0.98868, "21": 0.02346, "71": 0.80085, "52": 0.29479, "63": 0.04447}
    for pair, p_value in from_multcomp.items():
        assert pairs.loc[tuple(pair), "adjusted"] == pytest.approx(p_value, abs=0.002)


@pytest.mark.parametrize(
    ("frequency", "severity"),
    [
        (["s(age)", "s(power)", "ti(age, power)"], ["s(age)", "s(power)", "ti(power, age)"]),
        (["linear(age)", "cover:fuel", "s(power)"], ["linear(age)", "fuel:cover", "power"]),
        (["s(age)", "linear(power)"], ["linear(age)", "linear(power)", "cover"]),
    ],
)
def test_one_table_is_frequency_times_severity(policies, frequency, severity):
    policies.loc[::15, "age"] = np.nan
    fitted = fit_of(
        policies, spec_of(frequency, severity, frequency={"alpha": 5}, severity={"alpha": 5})
    )
    table = fitted.pricing.free
    product = table.expected(fitted.portfolio.table)
    assert product == pytest.approx(fitted.premiums["glm_premium"].to_numpy(), rel=1e-12)
    assert len({part.factor for part in table.parts}) == len(table.parts)
    assert all(len(set(part.labels)) == len(part.labels) for part in table.parts)


def test_two_zonings_become_one(small_demo):
    model = {"terms": ["s(longitude, latitude)"], "zones": 4}
    spec = small_demo.spec.replace(frequency=model, severity=model | {"zones": 3})
    fitted = fit_of(small_demo.policies, spec, small_demo.boundaries)
    (zones,) = fitted.pricing.free.tables
    assert 4 <= len(zones.classes) <= 12
    assert (np.diff(zones.relativities) >= 0).all()
    product = fitted.pricing.free.expected(fitted.portfolio.table)
    assert product == pytest.approx(fitted.premiums["glm_premium"].to_numpy(), rel=1e-12)


def test_a_single_edit_is_a_gamma_refit_with_an_offset(policies):
    change = {"factor": "cover", "relativities": {"A": 1.1}}
    fitted = fit_of(
        policies,
        spec_of(["cover", "fuel", "linear(age)"], ["cover"], commercial={"changes": [change]}),
    )
    frame = policies.assign(pure=fitted.premiums["glm_premium"])
    expected = smf.glm(
        "pure ~ I(cover == 'C') + fuel + age",
        frame,
        family=sm.families.Gamma(sm.families.links.Log()),
        var_weights=frame["exposure"],
        offset=np.log(1.1) * (frame["cover"] == "A"),
    ).fit(tol=1e-12)
    found = fitted.pricing.constrained.expected(fitted.portfolio.table)
    assert found == pytest.approx(expected.fittedvalues.to_numpy(), rel=1e-7)
    assert relativities(fitted, "cover")[["A", "B"]].tolist() == [1.1, 1]


def test_a_tweedie_tariff_is_refitted_to_the_losses(policies):
    scale = {"A": 1.0, "B": 0.8, "C": 0.9}
    spec = Spec().replace(
        loss={"terms": ["cover", "fuel"], "power": 1.5},
        commercial={"fixed_relativities": {"cover": scale}},
    )
    fitted = fit_of(policies, spec)
    expected = smf.glm(
        "I(amount / exposure) ~ fuel",
        policies,
        family=sm.families.Tweedie(var_power=1.5),
        var_weights=policies["exposure"],
        offset=np.log(policies["cover"].map(scale)),
    ).fit(tol=1e-12)
    found = fitted.pricing.constrained.expected(fitted.portfolio.table)
    assert found == pytest.approx(expected.fittedvalues.to_numpy(), rel=1e-7)
    assert relativities(fitted, "cover").to_dict() == scale


def test_a_base_level_changes_no_premium_and_keeps_earlier_fixes(policies):
    fix, rebase = {"factor": "cover", "relativities": {"A": 1.2}}, {"factor": "cover", "base": "C"}
    before, after = sold(policies, changes=[fix]), sold(policies, changes=[fix, rebase])
    assert after.pricing.premiums == pytest.approx(before.pricing.premiums, rel=1e-8)
    table = relativities(after, "cover")
    assert (table["C"], table["A"] / table["B"]) == pytest.approx((1, 1.2))
    assert after.pricing.change_log().iloc[1][["total", "lowest", "highest"]].tolist() == [0, 0, 0]


def test_a_fix_holds_through_later_changes_and_the_undoing_of_earlier_ones(policies):
    first = {"factor": "cover", "relativities": {"A": 0.6}}
    rebase = {"factor": "cover", "base": "C"}
    second = {"factor": "cover", "relativities": {"B": 0.9}, "against": "C"}
    whole, undone = (
        sold(policies, changes=[first, rebase, second]),
        sold(policies, changes=[first, second]),
    )
    assert relativities(whole, "cover").tolist() == pytest.approx([0.54, 0.9, 1])
    assert undone.pricing.premiums == pytest.approx(whole.pricing.premiums)
    back = {"factor": "cover", "relativities": {"B": 2}, "against": "A"}
    table = relativities(sold(policies, changes=[first, back]), "cover")
    assert table["A"] == pytest.approx(0.5)
    figures = sold(policies, changes=[rebase]).pricing.figures()
    assert figures["base_free"] == pytest.approx(figures["base_constrained"])


def test_likely_slips_get_a_warning(policies):
    spec = spec_of(["s(age)", "s(power)", "ti(age, power)"], frequency={"alpha": 1})
    spec = spec.replace(commercial={"trend": 3, "changes": [{"factor": "age", "remove": True}]})
    assert fit_of(policies, spec).pricing.notes() == [
        "'age' is taken out, but still counts in 'age × power'.",
        "The trend is 300%. A spec writes 3% as 0.03.",
    ]


def test_a_factor_that_is_not_sold_need_not_be_known(policies):
    fitted = sold(policies, changes=[{"factor": "fuel", "remove": True, "reason": "Law"}])
    both = pd.concat([policies.head(1).assign(fuel=fuel) for fuel in ("diesel", "petrol")])
    prices = fitted.tariff.score(both)
    assert prices["commercial_premium"].nunique() == 1 < prices["glm_premium"].nunique()
    with pytest.warns(PricingWarning, match="only the commercial one"):
        bare = fitted.tariff.score(both.drop(columns="fuel"))
    assert bare.columns.tolist() == ["id", "commercial_premium"]
    assert bare["commercial_premium"].tolist() == prices["commercial_premium"].tolist()


def test_balancing_undoes_neither_trend_nor_a_chosen_loading(policies):
    spec = spec_of(["cover"], [], severity={"large_loss_threshold": 2500})
    settings = EXPENSES | {"trend": 0.04, "trend_years": 2.5, "large_loss_loading": 0.3}
    fitted = fit_of(policies, spec.replace(commercial=settings))
    own = fitted.technical.severity.adjustments["large losses"]
    losses = policies["amount"].sum() / own * 1.3 * 1.04**2.5
    income = (losses + 20 * policies["exposure"].sum()) / 0.85
    assert fitted.pricing.premiums @ policies["exposure"] == pytest.approx(income)
    assert summarise(fitted)["commercial"]["loss_ratio"] == pytest.approx(losses / income)


def test_rounding_goes_up_from_halfway_and_never_under_the_minimum(policies):
    tariff = sold(policies, rounding=0.05, minimum_premium=101.01).tariff.commercial
    costs = np.array([50, 101.02, 200.025, 200.0249, 1.005 * 1000])
    assert tariff.charge(costs).tolist() == [101.01, 101.01, 200.05, 200.0, 1005]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variable_expense": 0.7, "profit": 0.3}, "must be under 100%"),
        ({"variable_expense": 12.5}, "must be under 100%"),
        ({"fixed_relativities": {"cover": {"A": 0}}}, "above 0, and that of 'A' in 'cover' is 0"),
        ({"changes": [{"factor": "cover", "relativities": {"A": -1}}]}, "above 0"),
        ({"fixed_relativities": {"cover": {"Z": 1}}}, "class 'Z' of 'cover'"),
        ({"fixed_relativities": {"covers": {"A": 1}}}, "Did you mean 'cover'"),
        ({"fixed_relativities": {"cover": {"B": 1.2}}}, "fixing it alone changes no premium"),
        ({"no_claim_discount": {"column": "cover", "levels": ["A", "B"]}}, "each once"),
        ({"changes": [{"factor": "fuel"}]}, "exactly one of"),
        ({"changes": [{"factor": "fuel", "remove": True}] * 2}, "an earlier change takes out"),
        ({"no_claim_discount": {"column": "id"}}, "from 2 to 60 levels"),
        ({"impact": {"current_premium": "paid"}}, "no column 'paid'"),
        ({"rounding": 1e6}, "makes every premium 0"),
    ],
)
def test_bad_settings_are_refused(policies, settings, message):
    with pytest.raises(InputError, match=message):
        summarise(sold(policies, **settings))


def test_changes_survive_toml_and_can_be_undone():
    changes = [{"factor": "a b", "remove": True, "reason": 'a "b"'}, {"factor": "c", "base": 4}]
    spec = Spec().replace(commercial={"fixed_relativities": {"c": {1: 0.5}}, "changes": changes})
    assert Spec.from_toml(spec.to_toml()) == spec
    made = spec.commercial.manual_changes
    for position in range(3):
        left = spec.commercial.without_change(position).manual_changes
        assert left == made[:position] + made[position + 1 :]


def test_transition_rules():
    scale = Spec().replace(commercial={"no_claim_discount": {"column": "x"}}).commercial
    scale, none = scale.no_claim_discount, np.exp(-0.2)
    reset = transitions(np.full((1, 7), 0.2), scale)[0]
    assert reset[[3, 3, 6], [4, 0, 6]] == pytest.approx([none, 1 - none, none])
    back = transitions(np.full((1, 7), 0.2), scale.model_copy(update={"rule": "step_back"}))[0]
    one, two = 0.2 * none, 0.02 * none
    assert back[6] == pytest.approx([1 - none - one - two, 0, two, 0, one, 0, none])
    assert back[2] == pytest.approx([1 - none, 0, 0, none, 0, 0, 0])


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_the_chain_agrees_with_a_simulation(family):
    rng, frame = np.random.default_rng(1), small_portfolio(3000)
    frame["bm"] = rng.integers(0, 5, len(frame))
    frame["claims"] *= rng.integers(0, 2 + frame["bm"])
    frame["amount"] = frame["claims"] * 900.0 + frame["claims"].clip(0, 1) * frame["power"]
    scale = {"column": "bm", "rule": "step_back", "steps": 1}
    spec = spec_of(["bm", "cover", "bm:fuel"], [], frequency={"family": family})
    fixed = {"bm": {0: 0.5, 4: 1.2}}
    fitted = fit_of(
        frame, spec.replace(commercial={"no_claim_discount": scale, "fixed_relativities": fixed})
    )
    renewal = fitted.pricing.renewal(fitted.pricing.settings.no_claim_discount)
    theta = fitted.cover["frequency"].glm.statistics.family.shape
    moving = frame.loc[frame.index.repeat(30), ["bm", "cover", "fuel", "exposure"]]
    for year in range(1, 26):
        rate = fitted.tariff.score(moving)["glm_frequency"].to_numpy()
        claims = rng.poisson(rate if family == "poisson" else rng.gamma(theta, rate / theta))
        moving["bm"] = (moving["bm"] + np.where(claims, claims, -1)).clip(0, 4)
        if year in (1, 4, 25):
            shares = moving.groupby("bm")["exposure"].sum() / moving["exposure"].sum()
            exact = renewal.shares.iloc[min(year, 11)]
            assert exact.to_numpy()[::-1] == pytest.approx(shares.to_numpy(), abs=0.006)
            prices = fitted.tariff.score(moving).mul(moving["exposure"].to_numpy(), axis=0).sum()
            assert renewal.totals["adjustment"].iloc[min(year, 11)] == pytest.approx(
                prices["glm_premium"] / prices["commercial_premium"], rel=0.005
            )


def test_impact_and_the_cost_of_a_cap(policies):
    new = sold(policies, **EXPENSES).pricing.premiums
    moves = np.resize([0.25, 0.1, 0, -0.2], len(new))
    policies["now"] = new / (1 + moves)
    policies.loc[:3, "now"] = [0, np.nan, -1, np.nan]
    found = impact.against_column(sold(policies, **EXPENSES).sold, "now", earned=False)
    assert "4 rows" in found.notes[0]
    bands = found.by_band().set_index("level")["policies"]
    assert bands[bands > 0].to_dict() == dict.fromkeys(
        ["−20% to −10%", "−1% to +1%", "+5% to +10%", "+20% to +30%"], 999
    )
    earned = (policies["now"] * policies["exposure"])[4:]
    cap = found.cap(0.1, 0.05)
    assert (cap["policies_capped"], cap["policies_floored"]) == (999, 999)
    assert cap["premium_lost"] == pytest.approx(0.15 * earned[::4].sum())
    assert cap["premium_kept"] == pytest.approx(0.15 * earned[3::4].sum())
    assert found.by_factor("cover")["current"].sum() == pytest.approx(earned.sum())
    assert found.largest(2)["change"].tolist() == [0.25, 0.25, -0.2, -0.2]


def test_impact_on_french_liability_premiums(shared):
    spec = spec_of(
        ["s(DrivAge)", "s(BonusMalus)", "VehGas"],
        [],
        claims={"covers": ["TPL"]},
        commercial={"impact": {"current_premium": "PremTPLM", "max_increase": 0.1}},
    )
    data = shared / "data"
    result = fit(data / "fremotor1_policies.csv.gz", spec, claims=data / "fremotor1_claims.csv.gz")
    figures, charged = result.summary["impact"], pd.read_csv(data / "fremotor1_policies.csv.gz")
    assert figures["current_total"] == pytest.approx(charged["PremTPLM"].sum())
    assert figures["cap"]["loss_ratio"] > result.summary["commercial"]["loss_ratio"]


def test_impact_against_another_tariff(policies):
    spec = spec_of(["cover"], [], commercial={})
    old = fit(policies, spec).tariff
    figures = fit(policies, spec.replace(commercial={"trend": 0.05}), against=old).summary["impact"]
    assert figures["new_total"] / figures["current_total"] == pytest.approx(1.05)
    assert (figures["pay_more"], figures["pay_less"]) == (1, 0)


def test_a_quote_is_the_policys_premium_step_by_step(small_demo):
    frame = small_demo.policies.copy()
    frame.loc[::9, "driver_age"] = np.nan
    spec = small_demo.spec.replace(
        frequency={"zones": 3, "alpha": 300}, commercial={"minimum_premium": 250}
    )
    fitted = fit_of(frame, spec, small_demo.boundaries)
    for row in (0, 1, int(fitted.pricing.premiums.argmin())):
        found = quote.Quoter.of(fitted).quote(
            policy(fitted.portfolio, questions(fitted), f" {row + 1}")
        )
        priced, steps = fitted.premiums.iloc[row], found.steps
        assert found.premium == priced["commercial_premium"]
        assert found.technical == pytest.approx(priced["glm_premium"])
        assert found.gam == pytest.approx(priced["gam_premium"], rel=1e-4)  # at the map's centre
        assert steps["amount"][:-1].sum() == pytest.approx(found.premium, abs=0.006)
    assert steps["step"].iloc[-2] == "Minimum premium"
    with pytest.raises(InputError, match="no rate for power_kw = a blank"):
        quote.Quoter.of(fitted).quote(
            policy(fitted.portfolio, questions(fitted), "1") | {"power_kw": None}
        )
