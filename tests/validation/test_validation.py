"""Holding rows out, the challengers, and the bootstrap."""

import json

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.spec.validation import ValidationSpec
from pricing_core.validation import explain, learners, lift
from pricing_core.validation.bootstrap import bootstrap
from pricing_core.validation.holdout import validate
from pricing_core.validation.periods import relativities_by_period
from pricing_core.validation.splits import split
from tests.helpers import fit_of, small_portfolio, spec_of

PLAIN = spec_of(["cover", "s(age)"], ["s(age)"], validation={"challengers": []})


def validated(frame, spec, boundaries=None):
    return validate(fit_of(frame, spec, boundaries).portfolio, spec)


@pytest.fixture
def quick_forests(monkeypatch):
    monkeypatch.setattr(learners, "LEAF_SIZES", (50, 200))
    monkeypatch.setattr(learners, "TUNING_TREES", 3)
    monkeypatch.setattr(learners, "TREES", 60)


def test_a_policyholder_stays_on_one_side_whatever_the_order(policies):
    policies["id"] = "P" + (policies.index // 4).astype(str)
    sides = []
    for frame in (policies, policies.sample(frac=1, random_state=0)):
        parts = split(fit_of(frame, PLAIN).portfolio, ValidationSpec())
        assert parts.tested.mean() == 0.2
        sides.append(set(frame["id"][parts.tested]))
    assert sides[0] == sides[1]
    assert len(sides[0]) == 200


def test_periods_and_folds(policies):
    policies["start"] = pd.to_datetime("2019-06-01") + pd.to_timedelta(policies.index % 900, "D")
    portfolio = fit_of(policies, PLAIN).portfolio
    late = split(portfolio, ValidationSpec(split="period", period="start", first_test_period=2020))
    assert late.tested.tolist() == (policies["start"].dt.year >= 2020).tolist()
    assert np.bincount(split(portfolio, ValidationSpec(split="folds")).fold).tolist() == [800] * 5


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (100, {}, "too few claims: a (training|test) part has"),
        (400, {"split": "folds", "folds": 20}, "too few claims: a test part has"),
        (400, {"split": "period"}, "needs a column with the role period"),
        (400, {"split": "period", "period": "age", "first_test_period": 18}, "no period before"),
        (400, {"policyholder": "ids"}, "Did you mean 'id'"),
    ],
)
def test_a_split_that_cannot_work_is_refused(policies, rows, settings, message):
    with pytest.raises(InputError, match=message):
        validated(policies.head(rows), PLAIN.replace(validation=settings))


def test_a_level_found_only_in_the_test_part_is_named(policies):
    policies["year"] = 2020 + (policies.index > 3000)
    policies.loc[3500:, "cover"] = "New"
    found = validated(policies, PLAIN.replace(validation={"split": "period", "period": "year"}))
    (note,) = found.notes
    assert all(
        words in note for words in ("Only in the test part", "'New'", "500 rows", "base level")
    )
    assert np.isfinite(found.measures.select_dtypes("number")).all(axis=None)


def test_the_test_rows_outcomes_change_no_prediction(small_demo, quick_forests):
    searched = {"terms": None, "candidates": ["cover", "s(driver_age)", "s(longitude, latitude)"]}
    spec = small_demo.spec.replace(
        frequency=searched | {"credibility": ["fuel"]},
        severity={"family": "lognormal", "large_loss_threshold": 6000},
        validation={},
    )
    frame = small_demo.policies.head(6000).copy()
    first = validated(frame, spec, small_demo.boundaries)
    tested = first.split.tested
    frame.loc[tested, "claims"] = (frame["driver_age"][tested] > 60) * 2
    frame.loc[tested, "amount"] = frame["claims"][tested] * frame["power_kw"][tested] * 100.0
    second = validated(frame, spec, small_demo.boundaries)
    assert len(first.test["premium"]) == 7
    for quantity, by_model in first.train.items():
        for key, values in by_model.items():
            assert np.array_equal(values, second.train[quantity][key]), (quantity, key)
    assert first.by_model()["glm"]["test"] != second.by_model()["glm"]["test"]


@pytest.mark.parametrize("settings", [{}, {"split": "folds", "folds": 4}])
def test_on_pure_noise_the_test_gini_is_zero_within_its_error(settings):
    frame, scores, verdicts = small_portfolio(2500), [], []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        frame["claims"] = rng.poisson(0.3 * frame["exposure"])
        frame["amount"] = rng.gamma(2 * frame["claims"], 500)
        frame["junk"] = rng.choice([f"J{n}" for n in range(30)], len(frame))
        found = validated(
            frame, spec_of(["junk"], ["junk"], validation=settings | {"challengers": []})
        )
        tariff = found.by_model()["glm"]
        scores.append(
            [tariff[part]["gini"] / tariff[part]["gini_std_error"] for part in ("test", "train")]
        )
        verdicts.append(found.verdicts["premium"].kept)
    test, train = np.array(scores).T
    assert abs(test.mean()) < 3 / np.sqrt(25)
    assert 0.6 < test.std() < 1.4
    assert train.mean() > 3
    assert set(verdicts) == {None}


def test_challengers_find_the_missing_interaction_and_keep_the_total(quick_forests):
    rng, frame = np.random.default_rng(2), small_portfolio(20_000)
    young_diesel = (frame["age"] < 42) & (frame["fuel"] == "diesel")
    frame["claims"] = rng.poisson(frame["exposure"] * 0.25 * (1 + 1.5 * young_diesel))
    frame["amount"] = frame["claims"] * rng.lognormal(6 + (frame["cover"] == "A"), 1.0)
    found = validated(frame, spec_of(["fuel", "s(age)"], ["cover"], validation={}))
    top, second = explain.missed_interactions(found, "frequency").head(2).itertuples()
    assert {top.first, top.second} == {"age", "fuel"}
    assert top.z > explain.CONFIRMED > second.z
    assert found.verdicts["frequency"].best == "boosting"
    assert found.verdicts["frequency"].high < 1
    assert explain.importance(found, "severity").index[0] == "cover"
    by_cover = explain.partial_dependence(found, "severity", "cover").set_index("value")
    assert (by_cover.loc["A"] / by_cover.loc["B"])["gam"] == pytest.approx(np.e, rel=0.12)
    errors = found.measures.query("quantity == 'severity' and part == 'train'").set_index("model")[
        "re"
    ]
    assert errors[["boosting", "forest", "log_forest"]].abs().max() < 0.08
    groups = lift.lift(found.part("premium"), "glm")
    assert groups["actual"] @ groups["weight"] == pytest.approx(
        frame["amount"][found.split.tested].sum()
    )
    assert lift.residuals(found.part("severity"), "glm").p_value > 0.01


def test_the_simplest_forest_within_the_best_ones_interval():
    tuning = pd.DataFrame(
        [(2, 50, 1.30, 0.1), (5, 50, 1.19, 0.1), (5, 200, 1.15, 0.1), (10, 50, 1.0, 0.1)],
        columns=["features", "leaf_size", "rmse", "std_error"],
    )
    assert learners.simplest(tuning) == {"features": 5, "leaf_size": 200}


def test_a_variance_that_grows_with_the_claim_is_found(policies):
    spread = np.where(policies["cover"] == "A", 1.5, 0.5)
    logs = np.random.default_rng(0).normal(6 + spread, spread)
    policies["amount"] = policies["claims"] * np.exp(logs)
    found = validated(policies, PLAIN.replace(severity={"terms": ["cover"]}))
    assert lift.residuals(found.part("severity", "train"), "glm").p_value < 1e-6


def test_relativities_by_period_are_separate_fits(policies):
    policies["year"] = 2020 + policies.index % 2
    spec = spec_of(["cover", "linear(age)"], base_levels={"cover": "B"})
    lines = relativities_by_period(fit_of(policies, spec).cover["frequency"], "year")
    (alone,) = fit_of(policies[1::2], spec).tariff.frequency.tables
    assert lines.query("period == '2021'")["relativity"].tolist() == pytest.approx(
        alone.relativities
    )


def test_a_real_step_recurs_and_bands_match_the_glms_own(quick_forests):
    rng, frame = np.random.default_rng(0), small_portfolio(8000)
    frame["age"] = frame["age"] // 10 * 10
    frame["claims"] = rng.poisson(frame["exposure"] * np.where(frame["age"] < 40, 0.8, 0.2))
    frame["amount"] = rng.gamma(2 * frame["claims"], 500)
    fitted = fit_of(frame, spec_of(["s(age)"], [], frequency={"classes": {"age": {"count": 2}}}))
    refits = bootstrap(fitted, 30)
    assert refits.cuts("frequency")[["cut", "chosen", "same"]].to_numpy().tolist() == [
        [40, True, 1]
    ]
    lines = refits.profile({"age": 50}, "age", [20.0, 60.0])
    assert set(lines["premium"]["model"]) == {"glm", "gam", "forest"}
    old = lines["frequency"].query("model == 'glm'").iloc[1]
    error = frame["claims"][frame["age"] >= 40].sum() ** -0.5
    assert np.log(old["upper"] / old["estimate"]) == pytest.approx(1.96 * error, rel=0.35)


def test_a_spec_with_a_validation_section_is_validated_by_fit(policies, tmp_path):
    result = fit(policies, PLAIN)
    result.save(tmp_path)
    assert json.loads((tmp_path / "validation.json").read_text()) == result.validation
    assert set(result.validation) == {"flat", "deciles", "glm", "gam"}
    assert result.summary["validation"]["verdicts"]["premium"]["text"] in (
        tmp_path / "report.html"
    ).read_text(encoding="utf-8")
    assert Spec.load(tmp_path / "spec.toml").validation.challengers == ()


def test_in_a_panel_the_customer_stays_on_one_side(policies):
    policies = policies.assign(customer=policies.index // 4, year=2020 + policies.index % 4)
    tested = validated(policies, PLAIN.replace(experience={"customer": "customer"})).split.tested
    assert set(tested.reshape(-1, 4).sum(axis=1)) == {0, 4}


def test_a_tariff_without_smooths_is_not_its_own_rival(policies):
    said = validated(policies, PLAIN.replace(frequency={"terms": ["cover"]})).verdicts["frequency"]
    assert (said.best, said.kept) == ("flat", None)
