"""The tariff in force: reading it, starting from it, and caps at renewal."""

import io

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, PricingWarning, Spec, Tariff, fit
from pricing_core.portfolio.demo_review import review_demo
from tests.helpers import TWO_COVERS, small_portfolio, spec_of, two_covers

FLAT = spec_of()


def sheet(lines, head="factor,level,relativity"):
    return pd.read_csv(io.StringIO(f"{head}\n{lines}".replace("; ", "\n")), dtype=str)


def rerated(frame, lines, **more):
    result = fit(frame, FLAT, current=sheet(lines, **more))
    return result.premiums["current_premium"], " ".join(result.warnings)


@pytest.mark.parametrize(
    "bands",
    [
        ("18-24", "25-64", "65+"),
        ("<25", "25 to under 65", ">=65"),
        ("up to 24", "25 – 64", "over 64"),
        ("≤ 24", '"(24, 64]"', "65 and over"),
        ('"[18,25)"', '"[25,65)"', "65-99"),
    ],
)
def test_bands_as_people_write_them(policies, bands):
    lines = "; ".join(f"Age,{band},{value}" for band, value in zip(bands, (2, 1, 1.5), strict=True))
    found, said = rerated(policies, f"Base premium,,100; {lines}")
    assert (
        found.tolist()
        == np.select([policies["age"] < 25, policies["age"] < 65], [200, 100], 150).tolist()
    )
    assert "In the tariff in force" not in said


def test_bounds_lists_of_levels_and_merged_cells(policies):
    lines = "Base rate,,,,100; age,,18,29,2; ,,30,,1; cover,a / B,,,1.1; ,Other,,,0.5; Tax,,,,1.2"
    found, _ = rerated(policies, lines, head="Rating factor,Level,From,To,Multiplier")
    wanted = (
        120 * np.where(policies["age"] < 30, 2, 1) * np.where(policies["cover"] == "C", 0.5, 1.1)
    )
    np.testing.assert_allclose(found, wanted)


def test_what_does_not_match_is_reported(policies):
    frame = policies.assign(age=policies["age"].mask(policies.index == 3))
    lines = (
        "base,,100; age,20-29,2; age,40-80,1; cover,A,3; cover,Z,4; fule,diesel,2; fule,petrol,1"
    )
    found, said = rerated(frame, lines)
    for finding in (
        "No band holds 30 to under 40, so that is rated at 1",
        "Values below 20 take the nearest band",
        "no class for a blank, which is rated at 1: row 4",
        "No policy has 'Z'",
        "no such column, so it is left at 1. Did you mean 'fuel'?",
        "no class for '",
    ):
        assert finding in said
    assert (
        found.tolist()
        == (100 * (1 + (frame["age"] < 30)) * (1 + 2 * (frame["cover"] == "A"))).tolist()
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("age,18-25,2; age,25-99,1", "Two bands of 'age'.*hold 25"),
        ("age,18-24,2; age,older,1", "'older' of 'age'.*cannot be read"),
        ("cover,A,2; cover,a,1", "two relativities for 'A'"),
        ("cover,A,+20%; cover,B,100%", "multipliers above 0"),
        ("cover,A,0", "multipliers above 0"),
        ("cover,A,125; cover,B,100", "Write 125 as 1.25"),
        ("Stamp duty,,25", "multiply every premium by 25"),
        ("base,,1; base,,2", "several base rates"),
    ],
)
def test_a_sheet_that_can_be_read_in_two_ways_is_refused(policies, lines, message):
    with pytest.raises(InputError, match=message):
        rerated(policies, lines)


def test_without_a_base_rate_there_is_no_indicated_change(policies):
    result = fit(policies, FLAT, current=sheet("cover,A,2; cover,B,1; cover,C,1"))
    assert result.summary["indication"]["change"] is None
    assert "current_premium" not in result.premiums


@pytest.mark.parametrize("method", ["paper", "recommended"])
def test_our_own_files_come_back_whole(small_demo, tmp_path, method):
    frame = small_demo.policies.head(6000).assign(held=lambda rows: 1 + rows.index % 3 / 10)
    frame.loc[::11, "driver_age"] = np.nan
    terms = [*small_demo.spec.frequency.terms[1:], "large"]
    spec = small_demo.spec.replace(
        method=method,
        derived={"large": "cover = 'Full'"},
        frequency={
            "terms": terms,
            "offset": "held",
            "zones": 3,
            "alpha": 50 if method == "paper" else 0.2,
        },
        severity={"terms": ["linear(vehicle_age)", "cover"]},
    )
    first = fit(frame, spec)
    first.save(tmp_path)
    review = spec_of(
        ["fuel"], columns=spec.columns.model_dump(), commercial=spec.commercial.model_dump()
    )
    for current in (tmp_path / "tariff.json", tmp_path / "price_list.csv"):
        result = fit(frame, review.replace(review={"step": 0.0}), current=current)
        wanted = first.premiums["commercial_premium"]
        np.testing.assert_allclose(result.premiums["current_premium"], wanted, atol=0.0101)
        np.testing.assert_allclose(result.premiums["commercial_premium"], wanted, atol=0.0101)
        scored = Tariff.model_validate_json(result.tariff.to_json()).score(frame)
        np.testing.assert_allclose(scored["commercial_premium"], wanted, atol=0.0101)
        assert result.tariff.format_version == 3
    with pytest.raises(InputError, match="has zones"):
        fit(frame, review, current=first.table("price_list"))


def test_covers_are_matched_by_name_or_else_in_total():
    frame, spec = (
        two_covers(),
        spec_of(["fuel"], covers=TWO_COVERS, commercial={"fixed_expense": 9}),
    )
    first = fit(frame, spec)
    wanted = first.premiums["commercial_premium"]
    for current in (first.tariff, first.table("price_list")):
        result = fit(frame, spec, current=current)
        np.testing.assert_allclose(result.premiums["current_premium"], wanted)
        changes = [own["indication"]["change"] for own in result.summary["covers"].values()]
        assert changes == pytest.approx([0, 0], abs=0.01)
        alone = fit(frame.drop(columns=["n_glass", "cost_glass"]), FLAT, current=current)
        np.testing.assert_allclose(alone.premiums["current_premium"], wanted)
    total = fit(frame, spec, current=sheet("base,,500"))
    assert total.summary["indication"]["current_premium"] == pytest.approx(
        500 * frame["exposure"].sum()
    )
    assert total.summary["covers"]["main"]["indication"]["change"] is None


@pytest.fixture(scope="module")
def planted():
    """The demo's liability cover, whose tariff in force is wrong in the driver's age alone."""
    made = review_demo(policies=60_000)
    columns = {"period": "year", "exposure": "exposure", "claims": "n_liability"}
    spec = Spec(method="recommended").replace(columns=columns | {"amount": "cost_liability"})
    return made.policies, spec, made.current.query("cover == 'liability'").drop(columns="cover")


@pytest.mark.parametrize("start", ["current", "current_classes"])
@pytest.mark.parametrize("method", ["paper", "recommended"])
def test_a_planted_change_moves_its_factor_alone(planted, start, method):
    frame, spec, current = planted
    own = {"terms": ["s(driver_age)", "s(power_kw)", "region", "formula"], "alpha": 100}
    if method == "paper":
        spec = spec.replace(
            method=method, frequency=own, severity={"terms": []}, controls={"year": {}}
        )
    result = fit(frame, spec.replace(review={"start": start}), current=current)
    lines = result.table("review")
    moves = (lines["proposed"] / lines["current"]).groupby(lines["factor"])
    assert moves.first()["driver_age"] == pytest.approx(2.3 / 1.5, rel=0.15)
    assert (moves.agg(lambda held: np.abs(held - 1).max()).drop("driver_age") < 0.02).all()
    assert result.table("actual_expected")["factor"].iloc[0] == "driver_age"


def test_steps_go_from_current_to_indicated(planted):
    frame, spec, current = planted
    review = {"step": 0.5, "steps": {"region": 0.0, "driver_age": 1.0, "colour": 1.0}}
    changes = [{"factor": "region", "base": "City"}]
    result = fit(
        frame, spec.replace(review=review, commercial={"changes": changes}), current=current
    )
    lines = result.table("review")
    step = lines["factor"].map(review["steps"]).fillna(0.5)
    np.testing.assert_allclose(
        lines["proposed"], lines["current"] ** (1 - step) * lines["indicated"] ** step
    )
    assert result.summary["commercial"]["loss_ratio"] == pytest.approx(1)
    assert any("no factor 'colour'" in note for note in result.warnings)
    with pytest.raises(InputError, match="none is given"):
        fit(frame.head(5000), spec.replace(review=review))


@pytest.mark.parametrize("rounding", [None, 1.0])
def test_caps_hold_for_each_policy_and_keep_the_total(rounding):
    frame = small_portfolio().assign(today=lambda rows: 400.0 + 3 * rows["power"])
    frame.loc[0, "today"] = np.nan
    impact = {
        "current_premium": "today",
        "max_increase": 0.15,
        "max_decrease": 0.1,
        "apply_caps": True,
    }
    spec = spec_of(["s(age)"], commercial={"impact": impact, "rounding": rounding, "profit": 0.1})
    result = fit(frame, spec)
    new, renewal = (result.premiums[f"{name}_premium"] for name in ("commercial", "renewal"))
    change = (renewal / frame["today"] - 1).dropna()
    assert (change.min(), change.max()) == pytest.approx(
        (-0.1, 0.15), abs=1e-9 if rounding is None else 2e-3
    )
    assert -0.1 - 1e-12 <= change.min() < change.max() <= 0.15 + 1e-12
    assert renewal[0] == new[0]
    assert renewal @ frame["exposure"] == pytest.approx(
        new @ frame["exposure"], rel=1e-3 if rounding else 1e-9
    )
    np.testing.assert_allclose(result.tariff.score(frame)["renewal_premium"], renewal)
    with pytest.warns(PricingWarning, match="no renewal premium"):
        assert "renewal_premium" not in result.tariff.score(frame.drop(columns="today"))
    short = fit(frame.assign(today=frame["today"] / 2), spec)
    assert any("below its target" in note for note in short.warnings)


def test_a_fee_a_minimum_and_a_list_of_numbers(policies):
    lines = 'base,,300; age,"18, 19",2; AGE,20+,1; Policy fee,,25; Minimum premium,,400'
    found, _ = rerated(policies, lines)
    assert found.tolist() == np.where(policies["age"] < 20, 625, 400).tolist()
    assert "% is indicated" in rerated(policies, "base,,30000")[1]


@pytest.mark.parametrize(
    "review", [{"step": 0.5}, {"start": "current"}, {"start": "current_classes"}]
)
@pytest.mark.parametrize("held", ["", "; discount,0.8,0.8; discount,0.9,0.9; discount,1,1"])
def test_a_review_holds_the_offset_once_and_sells_no_control(review, held):
    frame = two_covers().drop(columns=["n_glass", "cost_glass"])
    spec = spec_of(
        ["cover"], frequency={"offset": "discount"}, controls={"fuel": {}}, review=review
    )
    result = fit(frame, spec, current=sheet(f"base,,500; fuel,diesel,1.3; fuel,petrol,1{held}"))
    risks = pd.DataFrame({"cover": "B", "discount": [1, 0.8]})
    full, less = result.tariff.score(risks)["commercial_premium"]
    assert less / full == pytest.approx(0.8)
    assert any("'fuel' of the tariff in force is left out" in note for note in result.warnings)
