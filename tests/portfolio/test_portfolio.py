"""Roles, checks and proposals."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from tests.helpers import PAPER, fit_of, spec_of


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (
            "exposure",
            "one",
            "'exposure' must hold numbers. Found 'one' in 2 rows: 3, 8.",
        ),
        ("exposure", "inf", "Found 'inf' in 2 rows: 3, 8."),
        (
            "claims",
            "-1",
            "Column 'claims' counts claims, so it cannot be negative. Found '-1' in 2 rows: 3, 8.",
        ),
    ],
)
def test_a_bad_value_is_named_with_its_rows(policies, column, value, message):
    policies = policies.astype("str")
    policies.loc[[2, 7], column] = value
    with pytest.raises(InputError) as error:
        fit(policies)
    assert message in str(error.value)


def test_a_missing_column_is_named(policies):
    spec = Spec().replace(columns={"exposure": "exposre", "claims": "claims", "amount": "amount"})
    with pytest.raises(InputError, match=r"no column 'exposre' for the exposure.*'exposure'"):
        fit(policies, spec)


def test_rows_without_exposure_are_left_out_aloud(policies):
    policies.loc[[0, 5], "exposure"] = 0
    result = fit(policies.drop(columns="id"))
    assert result.premiums["row"].tolist()[:5] == [2, 3, 4, 5, 7]
    assert "2 rows: 1, 6" in result.warnings[0]


def test_no_exposure_column_means_a_year_each(policies):
    result = fit(policies.drop(columns="exposure"))
    assert result.summary["exposure"] == len(policies)
    assert "one year" in result.warnings[0]


def test_outcomes_ids_and_sex_are_not_proposed(policies):
    rng, size = np.random.default_rng(0), len(policies)
    extra = {
        "flag": (policies["claims"] > 0).map({True: "yes", False: "no"}),
        "mean": policies["amount"] / policies["claims"],
        "big": (policies["amount"] > 3000) * 1,
        "GlassClaims": rng.poisson(0.1, size),
        "ref": [f"P{number}" for number in range(size)],
        "serial": rng.permutation(size) + 5000,
        "customer_id": rng.integers(0, 900, size),
        "DrivGender": rng.choice(["F", "M"], size),
        "prior_claims": rng.poisson(0.3, size),
        "sum_insured": rng.permutation(10**6)[:size],
    }
    factors = {
        factor.column: factor for factor in fit_of(policies.assign(**extra)).portfolio.factors
    }
    proposed = [str(factor.term) for factor in factors.values() if factor.term]
    assert proposed == ["s(age)", "cover", "fuel", "s(power)", "prior_claims", "s(sum_insured)"]
    assert "forbid" in factors["DrivGender"].note
    assert [name for name, factor in factors.items() if factor.usable and not factor.term] == [
        "DrivGender"
    ]


def test_the_callers_frame_is_not_changed(policies):
    before = policies.copy()
    fit(policies)
    pd.testing.assert_frame_equal(policies, before)


@pytest.mark.parametrize(
    "names",
    [
        ("Numéro de police", "Exposition", "Nombre de sinistres", "Coût des sinistres"),
        ("Polisnummer", "Blootstelling", "Aantal schades", "Schadebedrag"),
        ("Vertragsnummer", "Jahreseinheiten", "Anzahl Schäden", "Schadenhöhe (EUR)"),
    ],
)
def test_roles_are_recognised_in_french_dutch_and_german(policies, names):
    roles = dict(zip(("id", "exposure", "claims", "amount"), names, strict=True))
    assert fit_of(policies.rename(columns=roles)).portfolio.columns.roles == roles


def test_a_spec_finds_headers_in_another_case(policies):
    spec = fit(policies).spec
    shouting = policies.rename(columns=lambda name: f" {name.upper()} ")
    result = fit(shouting, spec)
    assert result.tariff == fit(policies, spec).tariff
    assert (
        result.tariff.score(shouting)["glm_premium"].tolist()
        == result.premiums["glm_premium"].tolist()
    )


@pytest.mark.parametrize(
    ("name", "per_year", "unit"),
    [
        ("Exposure (days)", 365, "days"),
        ("exposure", 365, "days"),
        ("exposure", 12, "months"),
        ("exposure_months", 12, "months"),
    ],
)
def test_exposure_in_other_units(policies, name, per_year, unit):
    policies.loc[::2, "exposure"] = 1.0
    result = fit(
        policies.assign(exposure=policies["exposure"] * per_year).rename(columns={"exposure": name})
    )
    np.testing.assert_allclose(
        result.premiums["glm_premium"], fit(policies).premiums["glm_premium"]
    )
    assert result.spec.columns.exposure_unit == unit
    assert f"read as {unit}" in result.warnings[0]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y%m%d",
        "%d%b%Y",
        "%d %B %Y",
        "%Y-%m-%dT00:00:00",
        None,
        "serial",
    ],
)
@pytest.mark.parametrize("last_day", [0, 1])
def test_exposure_from_dates(pattern, last_day):
    start = pd.Series(pd.to_datetime(["2020-01-01", "2021-03-15", "2021-07-01"]))
    end = pd.Series(pd.to_datetime(["2021-01-01", "2022-03-15", "2021-09-12"])) - pd.Timedelta(
        days=last_day
    )

    def written(dates):
        if pattern == "serial":
            return (dates - pd.Timestamp("1899-12-30")).dt.days
        return dates.dt.strftime(pattern) if pattern else dates

    frame = pd.DataFrame({"start_date": written(start), "end_date": written(end), "claims": 1})
    np.testing.assert_allclose(fit_of(frame).portfolio.exposure, [1, 1, 73 / 365])


def test_the_order_of_day_and_month_is_not_guessed():
    frame = pd.DataFrame({"start": ["01/02/2021"], "end": ["01/03/2021"], "claims": [0]})
    with pytest.raises(InputError, match=r"'01/02/2021'.*day_first"):
        fit_of(frame)
    spec = Spec().replace(reading={"day_first": True})
    assert fit_of(frame, spec).portfolio.exposure[0] == pytest.approx(28 / 365)


def test_long_exposures_give_a_finite_likelihood(policies):
    policies["exposure"] = np.random.default_rng(0).uniform(10, 20, len(policies))
    result = fit(policies)
    assert result.summary["exposure"] == pytest.approx(policies["exposure"].sum())
    assert np.isfinite([result.summary["frequency"][kind]["aic"] for kind in ("gam", "glm")]).all()


def test_awkward_names_work_as_terms(policies):
    names = {"age": "Driver age (years)", "cover": "class", "fuel": "a:b"}
    result = fit(
        policies.rename(columns=names), spec_of(["s(`Driver age (years)`)", "class", "`a:b`"])
    )
    plain = fit(policies, spec_of(["s(age)", "cover", "fuel"]))
    assert result.premiums.equals(plain.premiums)


def test_the_total_premium_is_weighted_by_exposure(policies):
    result = fit(policies)
    assert result.summary["premium"]["glm_total"] == pytest.approx(
        (result.premiums["glm_premium"] * policies["exposure"]).sum()
    )


def test_mostly_numeric_codes_are_categories(policies):
    codes = [*map(str, range(21, 50)), "2A", "2B", "99"]
    result = fit(policies.assign(dept=np.resize(codes, len(policies))), PAPER)
    assert set(result.tariff.rating_tables().query("factor == 'dept'")["class"]) == set(codes)
