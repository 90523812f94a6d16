"""Reading, checks and proposals."""

import gzip

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.reading import parse_file
from pricing_core.portfolio.table import Table
from tests.helpers import outcome_of

FORMS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "parquet": lambda frame: frame.to_parquet(),
    "parquet with an index": lambda frame: frame.set_index("id").to_parquet(),
    "parquet with categories": lambda frame: frame.astype(
        {"cover": "category", "age": "Int64"}
    ).to_parquet(),
    "semicolons and a mark": lambda frame: frame.to_csv(index=False, sep=";").encode("utf-8-sig"),
    "utf-16 tabs": lambda frame: frame.to_csv(index=False, sep="\t", lineterminator="\r\n").encode(
        "utf-16"
    ),
    "padded": lambda frame: frame.to_csv(index=False).replace(",", " , ").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tariff(policies, tmp_path, form):
    (tmp_path / "policies").write_bytes(FORMS[form](policies))
    assert fit(tmp_path / "policies").tariff == fit(policies).tariff


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows"),
        (b"a,a\n1,2\n", "more than one column named 'a'"),
        (b"a,b\n1,2\n1,2,3\n", "Line 3 of f has 3 fields"),
        (gzip.compress(b"a,b\n1,2\n" * 50)[:30], "incomplete gzip"),
        (b"PAR1 and nothing", "incomplete Parquet"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "neither CSV nor Parquet"),
    ],
)
def test_unreadable_files(content, message):
    with pytest.raises(InputError, match=message):
        parse_file(content, "f")


def test_codes_stay_codes():
    table = Table(parse_file(b"code,id\n01000,007\n4,1.10\n4.0,1.1\n2A004,x\n,y\n", "f"))
    levels = table.levels("code")
    assert [levels.labels[code] for code in levels.codes] == ["01000", "4", "4", "2A004", "Unknown"]
    assert table.frame["id"].tolist() == ["007", "1.10", "1.1", "x", "y"]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (
            "exposure",
            "one",
            "'exposure' must hold plain numbers, such as 1234.5. Found 'one' in 2 rows: 3, 8.",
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
        factor.column: factor for factor in outcome_of(policies.assign(**extra)).study.factors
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
