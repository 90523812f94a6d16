"""Scoring, the stored tariff and the public interface."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pricing_core
from pricing_core import InputError, PricingWarning, Tariff, fit
from pricing_core.export.files import content_of, write_csv
from tests.helpers import small_portfolio, spec_of


@pytest.fixture(scope="module")
def result():
    terms = ["cover", "s(age)", "linear(power)", "ti(age, power)", "cover:fuel"]
    return fit(small_portfolio(), spec_of(terms, ["s(age)"], frequency={"alpha": 10}))


def test_one_row_scores_as_it_does_among_all(result, policies):
    for row in range(0, len(policies), 400):
        alone = result.tariff.score(
            policies.iloc[[row]].drop(columns=["exposure", "claims", "amount"])
        )
        assert alone["glm_premium"][row] == result.premiums["glm_premium"][row]


def test_classes_hold_their_lower_bound(result, policies):
    table = next(table for table in result.tariff.severity.tables if table.factor == "age")
    cut = table.rule.cuts[0]
    scored = result.tariff.score(policies.head(3).assign(age=[cut - 1e-9, cut, cut + 1e-9]))
    expected = result.tariff.severity.base_rate * table.relativities[[0, 1, 1]]
    np.testing.assert_allclose(scored["glm_severity"], expected)


def test_values_beyond_the_range_are_held_flat_aloud(result, policies):
    risks = pd.concat([policies.head(1)] * 2).assign(power=[69, 500])
    with pytest.warns(PricingWarning, match=r"'power'.*\(40 to 69\) in row 2"):
        assert result.tariff.score(risks)["glm_premium"].nunique() == 1


def test_an_unseen_level_is_named(result, policies):
    with pytest.raises(InputError, match=r"'cover'.*'Q', in 2 rows: 1, 2"):
        result.tariff.score(policies.head(3).assign(cover=["Q", "Q", "A"]))


def test_a_tariff_survives_its_file(result, tmp_path):
    result.tariff.save(tmp_path / "tariff.json")
    assert Tariff.load(tmp_path / "tariff.json") == result.tariff


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda values: values.update(format_version=99), "Upgrade"),
        (lambda values: values.pop("format_version"), "not a tariff"),
        (lambda values: values["frequency"].update(base=-1), "frequency.base"),
        (
            lambda values: values["frequency"]["tables"][0]["classes"].pop(),
            "one line for each class",
        ),
        (lambda values: values["severity"]["tables"][0]["rule"]["cuts"].reverse(), "must ascend"),
    ],
)
def test_a_damaged_tariff_is_refused(result, tmp_path, damage, message):
    values = json.loads(result.tariff.to_json())
    damage(values)
    (tmp_path / "tariff.json").write_text(json.dumps(values))
    with pytest.raises(InputError, match=message):
        Tariff.load(tmp_path / "tariff.json")


def test_rating_tables_reconcile(result, policies):
    tables = result.tariff.rating_tables().dropna(subset="exposure")
    sums = tables.groupby(["model", "factor"])[["exposure", "claims"]].sum()
    np.testing.assert_allclose(sums, [policies[["exposure", "claims"]].sum()] * len(sums))
    estimated = tables[tables["status"] == "estimated"]
    width = np.log(estimated["upper"] / estimated["lower"])
    np.testing.assert_allclose(width, 2 * 1.959964 * estimated["std_error"], rtol=1e-6)


def test_spreadsheets_get_no_formulas():
    frame = pd.DataFrame({"level": ["=1+1", "-3", "+A", "@x", "plain"]})
    lines = (
        content_of(lambda out: write_csv(frame, out, for_spreadsheet=True))
        .decode()
        .replace('"', "")
        .split()[1:]
    )
    assert lines == ["'=1+1", "-3", "'+A", "'@x", "plain"]


def test_public_names():
    assert pricing_core.__all__ == [
        "Database",
        "InputError",
        "PricingWarning",
        "Result",
        "Spec",
        "Tariff",
        "credibility",
        "demo",
        "fit",
    ]


def test_the_readme_example_runs(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL).group(1), names := {})
    scored = Tariff.load(tmp_path / "results" / "tariff.json").score(names["demo"].policies)
    assert scored["glm_premium"].tolist() == names["result"].premiums["glm_premium"].tolist()


def test_the_base_level_for_unseen_values_is_a_choice(result, policies):
    risks = pd.concat([policies.head(1)] * 3, ignore_index=True).assign(
        cover=["B", " b", "Q"], fuel="diesel"
    )
    tariff = fit(policies, spec_of(["cover"], ["cover"])).tariff
    with pytest.warns(PricingWarning, match="'Q', in row 3. They are rated as the base level"):
        assert tariff.score(risks, unseen="base")["glm_premium"].nunique() == 1
    with pytest.raises(InputError, match=r"'age'.*a blank, in row 2"):
        result.tariff.score(policies.head(2).assign(age=[30, None]))


@pytest.mark.parametrize("levels", [["none", "€250", "1,000", "+5"], ["€250", "€500", "1,000.5"]])
def test_a_level_means_the_same_whatever_the_other_rows_hold(policies, levels):
    policies["excess"] = np.resize(levels, len(policies))
    result = fit(policies, spec_of(["excess"], reading={"decimal": "."}))
    for row, expected in enumerate(result.premiums["glm_premium"][: len(levels)]):
        assert result.tariff.score(policies.iloc[[row]])["glm_premium"].tolist() == [expected]
        beside_text = pd.DataFrame({"excess": [levels[row], "other"]})
        with pytest.warns(PricingWarning, match="'other'"):
            assert result.tariff.score(beside_text, unseen="base")["glm_premium"][0] == expected
