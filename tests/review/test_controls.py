"""Offsets, controls, filters and covers against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.reading.files import read_table
from tests.helpers import spec_of, two_covers

GAMMA = sm.families.Gamma(sm.families.links.Log())


def poisson(formula, frame, held=1.0):
    offset = np.log(frame["exposure"] * held)
    return smf.glm(formula, frame, family=sm.families.Poisson(), offset=offset).fit(tol=1e-12)


def gamma(formula, frame, claims):
    paid = frame[frame[formula.split()[0]] > 0]
    return smf.glm(formula, paid, family=GAMMA, var_weights=paid[claims]).fit(tol=1e-12)


def rate(model, frame):
    return model.predict(frame, offset=np.zeros(len(frame))).to_numpy()


def test_a_filter_an_offset_and_two_controls_on_french_motor(shared):
    data = shared / "data"
    frame = pd.read_csv(data / "fremotor1_policies.csv.gz").drop_duplicates(["IDpol", "Year"])
    counts = pd.read_csv(data / "fremotor1_counts.csv.gz").drop_duplicates(["IDpol", "Year"])
    frame = frame.merge(counts[["IDpol", "Year", "TPL"]]).assign(exposure=1.0)
    spec = Spec.from_toml("""
        columns = { id = "IDpol", period = "Year", claims = "TPL" }
        derived = { ncd = "BonusMalus / 100", young = "DrivAge < 30" }
        rows.keep = "VehAge <= 15"
        controls = { Year = { at = 2004 }, Channel = {} }
        frequency = { terms = ["young", "VehGas"], offset = "ncd" }
    """)
    result, kept = fit(frame, spec), frame.query("VehAge <= 15")
    held = kept["BonusMalus"].to_numpy() / 100
    model = poisson("TPL ~ I(DrivAge < 30) + VehGas + C(Year) + Channel", kept, held)
    mix = kept["Channel"].value_counts(normalize=True).items()
    wanted = held * sum(share * rate(model, kept.assign(Year=2004, Channel=c)) for c, share in mix)
    np.testing.assert_allclose(result.premiums["glm_frequency"], wanted, rtol=1e-6)
    np.testing.assert_allclose(result.premiums["gam_frequency"], wanted, rtol=1e-6)
    assert result.summary["frequency"]["glm"]["aic"] == pytest.approx(model.aic)
    scored = result.tariff.score(kept[["BonusMalus", "DrivAge", "VehGas"]])
    np.testing.assert_allclose(scored["glm_frequency"], wanted, rtol=1e-6)


def test_covers_on_health_insurance(shared):
    frame = read_table(shared / "data" / "euhealthinsurance.rda").frame.head(40_000)
    frame = frame.astype({"relation": str, "gender": str}).rename(
        columns={"policy_years": "exposure"}
    )
    frame = frame[frame["exposure"] > 0]
    covers = {n: {"claims": f"num_{n}", "amount": f"amt_{n}"} for n in ("visits", "mammography")}
    covers["mammography"]["insured"] = "gender = 'F'"
    spec = spec_of(
        ["relation"],
        ["relation"],
        covers=covers,
        columns={"exposure": "exposure", "exposure_unit": "years"},
    )
    premiums, total = fit(frame, spec).premiums, 0
    for name, rows in (("visits", frame["exposure"] > 0), ("mammography", frame["gender"] == "F")):
        own = frame[rows].assign(size=frame[f"amt_{name}"] / frame[f"num_{name}"])
        wanted = np.zeros(len(frame))
        wanted[rows] = rate(poisson(f"num_{name} ~ relation", own), own)
        wanted[rows] *= rate(gamma("size ~ relation", own, f"num_{name}"), own)
        np.testing.assert_allclose(premiums[f"glm_premium_{name}"], wanted, rtol=1e-4)
        total += wanted
    np.testing.assert_allclose(premiums["glm_premium"], total, rtol=1e-4)


def test_the_mix_is_that_of_the_premium_and_not_of_each_model():
    frame = two_covers().assign(size=lambda rows: rows["amount"] / rows["claims"])
    frame.loc[frame["cover"] == "A", ["amount", "size"]] *= 3
    columns = {"exposure": "exposure", "claims": "claims", "amount": "amount"}
    result = fit(frame, spec_of(["fuel"], ["fuel"], controls={"cover": {}}, columns=columns))
    models = poisson("claims ~ fuel + cover", frame), gamma("size ~ fuel + cover", frame, "claims")
    shares = frame.groupby("cover")["exposure"].sum() / frame["exposure"].sum()
    wanted = sum(
        share * np.prod([rate(model, frame.assign(cover=level)) for model in models], axis=0)
        for level, share in shares.items()
    )
    np.testing.assert_allclose(result.premiums["glm_premium"], wanted, rtol=1e-5)


@pytest.mark.parametrize("model", ["severity", "loss"])
def test_an_offset_on_amounts(model):
    frame = two_covers().assign(size=lambda rows: rows["amount"] / rows["claims"])
    own = {"terms": ["fuel"], "offset": "discount"} | ({"power": 1.5} if model == "loss" else {})
    result = fit(frame.drop(columns="size"), spec_of(**{model: own}))
    rows = frame if model == "loss" else frame.query("claims > 0")
    y, weights = ("I(amount / exposure)", "exposure") if model == "loss" else ("size", "claims")
    family = sm.families.Tweedie(var_power=1.5) if model == "loss" else GAMMA
    offset = np.log(rows["discount"])
    peer = smf.glm(f"{y} ~ fuel", rows, family=family, var_weights=rows[weights], offset=offset)
    found = result.premiums["glm_premium" if model == "loss" else "glm_severity"]
    np.testing.assert_allclose(found, rate(peer.fit(), frame) * frame["discount"], rtol=1e-5)


def test_a_control_keeps_its_effect_out_of_a_proxy():
    rng, size = np.random.default_rng(0), 40_000
    is_male = rng.uniform(size=size) < 0.5
    colour = np.where(rng.uniform(size=size) < 0.15 + 0.7 * is_male, "black", "red")
    frame = pd.DataFrame({"exposure": 1.0, "sex": np.where(is_male, "M", "F"), "colour": colour})
    frame["claims"] = rng.poisson(0.1 + 0.1 * is_male)
    frame["amount"] = rng.gamma(2 * frame["claims"], 500)
    spec = Spec().replace(review={"who_pays": ["sex"]})
    unaware, free = fit(frame, spec), fit(frame, spec.replace(controls={"sex": {}}))
    assert unaware.table("who_pays").set_index("level").loc["M", "gap"] > 0.1
    gaps = unaware.table("stand_ins").set_index(["factor", "level"])["gap"]
    assert gaps["colour", "M"] == pytest.approx(0.17, abs=0.04)
    assert free.table("who_pays")["gap"].abs().max() < 0.01
    assert free.table("who_pays")["loss_ratio"].tolist() == pytest.approx([2 / 3, 4 / 3], abs=0.05)
    assert free.summary["frequency"]["controls"]["sex"]["M"] / free.summary["frequency"][
        "controls"
    ]["sex"]["F"] == pytest.approx(2, rel=0.08)


def test_the_recommended_method_holds_an_offset_and_validates_with_it():
    frame = two_covers()
    spec = Spec(method="recommended").replace(
        frequency={"offset": "discount"}, controls={"fuel": {}}
    )
    result = fit(frame, spec.replace(validation={"challengers": ["boosting"]}))
    assert result.summary["premium"]["glm_total"] == pytest.approx(frame["amount"].sum(), rel=2e-3)
    assert result.summary["premium"]["gam_total"] == pytest.approx(frame["amount"].sum(), rel=0.02)
    halved = result.tariff.score(frame.drop(columns="fuel").assign(discount=frame["discount"] / 2))
    np.testing.assert_allclose(halved["glm_premium"], result.premiums["glm_premium"] / 2)
    assert all(abs(own["train"]["re"]) < 0.05 for own in result.validation.values())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controls": {"cover": {"at": "Z"}}}, "has no level 'Z'"),
        ({"controls": {"age": {}}}, "Take s\\(age\\) out of the frequency"),
        ({"controls": {"amount": {}}}, "is an outcome"),
        ({"severity": {"offset": "fuel"}}, "multipliers above 0"),
    ],
)
def test_what_cannot_be_held_is_refused(policies, changes, message):
    with pytest.raises(InputError, match=message):
        fit(policies, spec_of(["s(age)"]).replace(**changes))
