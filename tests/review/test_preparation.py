"""Derived columns, the filter, keys of several columns, and exposure in units."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.table import Table
from tests.helpers import portfolio_of, spec_of

ROWS = pd.DataFrame({"a": [7, -2.5, np.nan], "my code": ["01", "x", None]})


def values_of(text, frame=ROWS):
    table = Table(frame)
    cells = Derivations.found_in(table, {"new": text}, {}).apply(table).frame["new"]
    return [None if pd.isna(cell) else cell for cell in cells]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("A / 2", [3.5, -1.25, None]),
        ("a / 0", [None] * 3),
        ("ROUND(a)", [7, -3, None]),
        ("LEAST(a, 0)", [0, -2.5, None]),
        ("COALESCE(a, 0) * 0.1 * 3", [2.1, -0.75, 0]),
        ("CASE WHEN a < 0 THEN 'low' ELSE 'other' END", ["other", "low", "other"]),
        ('LEFT("my code", 1)', ["0", "x", None]),
        ("`my code` IN ('01')", ["True", "False", None]),
        ("a > 0 OR TRUE", ["True"] * 3),
        ("YEARS_BETWEEN('2000-02-29', '2021-02-28')", [20] * 3),
        ("DATEDIFF('year', '2000-12-31', '2001-01-01')", [1] * 3),
    ],
)
def test_values(text, wanted):
    assert values_of(text) == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + * 2", "cannot be read.*character 7"),
        ("a + b", "no column 'b'.*character 5: a \\+ ▶b"),
        ("1 + ROUNd(a, a)", "whole number.*character 14"),
        ("LEEST(a, 1)", "Did you mean 'LEAST'"),
        ("a + 'x'", "must be a number"),
        ("LEFT(a, 1) + 1", "a text, where a number belongs"),
        ("a IN (SELECT 1)", "has no place"),
        ("a; DROP TABLE x", "has no place"),
        ("__import__('os')", "no function"),
        ("'open", "not closed"),
        ("(" * 500 + "a" + ")" * 500, "nested too deeply"),
        ("+".join("a" * 500), "nested too deeply"),
        ("a" + " " * 4000, "may have 4,000 characters"),
        ("POWER(" * 9 + "a" + ", 2)" * 9, "too involved"),
        (f"'{'x' * 200}' || '{'y' * 200}'", "over 250 characters"),
        ("new + 1", "cannot rest on itself"),
        ('"my code" + 1', "must hold numbers. Found 'x' in row 2"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_shown_in_their_place(text, message):
    with pytest.raises(InputError, match=message):
        values_of(text)


def test_a_placeholder_is_blank_unless_the_expression_names_it():
    frame = pd.DataFrame({"age": [*range(20, 60), 999]})
    assert values_of("age + 1", frame)[-1] is None
    assert values_of("CASE WHEN age = 999 THEN 40 ELSE age END", frame)[-1] == 40


def test_codes_that_lost_their_zeros_are_refused_when_scoring(policies):
    frame = policies.assign(postcode=np.resize(["01000", "10000", "75001"], len(policies)))
    tariff = fit(frame, spec_of(["area"], derived={"area": "LEFT(postcode, 2)"})).tariff
    assert len(tariff.score(pd.DataFrame({"Postcode": ["01999"]}))) == 1
    with pytest.raises(InputError, match="must be text"):
        tariff.score(pd.DataFrame({"postcode": [1999]}))
    with pytest.raises(InputError, match="no column 'postcode', which 'area' is derived from"):
        tariff.score(pd.DataFrame({"area": ["01"]}))


def test_filtered_rows_are_accounted_for_and_not_checked(policies):
    frame = policies.assign(claims=np.where(policies["cover"] == "A", -1, policies["claims"]))
    result = fit(frame, spec_of(["fuel"], rows={"keep": "cover <> 'A' AND fuel <> 'Diesel'"}))
    steps = pd.DataFrame(result.summary["reconciliation"]).set_index("step")
    assert steps.loc["Not kept by the filter", "rows"] == -(policies["cover"] == "A").sum()
    assert steps.iloc[:-1].sum().tolist() == pytest.approx(steps.iloc[-1].tolist())
    assert any("'Diesel', which column 'fuel' never holds" in note for note in result.warnings)
    assert len(result.tariff.score(frame)) == len(frame)
    assert result.tariff.format_version == 1


def test_what_is_derived_from_an_outcome_is_a_leak(policies):
    derived = {"half": "amount / 2 + power", "more": "half + 1", "total": "amount * 2"}
    columns = {"exposure": "exposure", "claims": "claims", "amount": "total"}
    spec = Spec().replace(derived=derived, columns=columns, rows={"keep": "amount < 9000"})
    portfolio = portfolio_of(policies, spec)
    assert portfolio.amount.sum() == pytest.approx(
        2 * policies.query("amount < 9000")["amount"].sum()
    )
    assert {f.column for f in portfolio.factors if not f.usable} >= {"half", "more"}
    assert any("can bias every rate" in problem.message for problem in portfolio.problems)
    with pytest.raises(InputError, match="'more' is derived from 'amount'"):
        fit(policies, spec.replace(frequency={"terms": ["s(more)"]}))


@pytest.mark.parametrize("given", [True, False])
def test_claims_join_on_two_columns(shared, given):
    columns = {"columns": {"id": ["id_client", "id_vehicle"] if given else None}}
    data = shared / "data"
    portfolio = portfolio_of(
        data / "pg17trainpol.rda", Spec().replace(**columns), claims=data / "pg17trainclaim.rda"
    )
    joined = portfolio.joined
    assert portfolio.columns.ids == joined.spec.ids == ("id_client", "id_vehicle")
    assert (joined.claims.sum(), np.count_nonzero(joined.claims)) == (14_243, 12_654)
    assert joined.amount.sum() == pytest.approx(11_724_608, abs=0.5)


def test_an_id_of_two_columns_is_written_scored_and_held_out_whole(policies):
    frame = policies.assign(id=policies["id"] // 2, car=policies["id"] % 2)
    columns = {"id": ["id", "car"], "exposure": "exposure", "claims": "claims", "amount": "amount"}
    result = fit(frame, spec_of(["fuel"], columns=columns, validation={"challengers": []}))
    assert not any("repeats" in note for note in result.warnings)
    assert list(result.premiums)[:2] == list(result.tariff.score(frame))[:2] == ["id", "car"]
    assert Spec.from_toml(result.spec.to_toml()) == result.spec


@pytest.mark.parametrize("method", ["paper", "recommended"])
def test_exposure_in_units_gives_a_rate_for_each_unit(policies, method):
    columns = {"exposure": "exposure", "claims": "claims", "amount": "amount"}
    spec = spec_of(["cover", "s(age)"], ["fuel"], method=method, columns=columns)
    payroll = policies.assign(exposure=policies["exposure"] * 1e6)
    units = fit(payroll, spec.replace(columns={"exposure_unit": "units"}))
    assert units.summary["exposure"] == pytest.approx(payroll["exposure"].sum())
    wanted = fit(policies, spec).premiums["glm_premium"] / 1e6
    np.testing.assert_allclose(units.premiums["glm_premium"], wanted, rtol=1e-4)


def test_amounts_for_a_policy_are_doubted_beside_units(policies):
    columns = {
        "exposure": "exposure",
        "claims": "claims",
        "amount": "amount",
        "exposure_unit": "units",
    }
    spec = spec_of(columns=columns, commercial={"fixed_expense": 20, "rounding": 0.01})
    said = " ".join(fit(policies.assign(exposure=1e5), spec).warnings)
    assert "rounded to 0.01" in said
    assert "charged for each unit" in said
