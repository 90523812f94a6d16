import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from pricing_core import InputError, Spec, fit
from pricing_core.terms import Term
from tests.helpers import spec_of


@pytest.mark.parametrize(
    ("text", "kind", "columns"),
    [
        ("fuel", "categorical", ("fuel",)),
        ("s", "categorical", ("s",)),
        (" s( age ) ", "smooth", ("age",)),
        ("linear(bm)", "linear", ("bm",)),
        ("ti(age,power)", "interaction", ("age", "power")),
        ("s(long, lat)", "spatial", ("long", "lat")),
        ("a : b", "crossed", ("a", "b")),
        ("`a:b`", "categorical", ("a:b",)),
        ("s(`Driver age (years)`)", "smooth", ("Driver age (years)",)),
        ("s(driver age)", "smooth", ("driver age",)),
    ],
)
def test_terms_are_parsed(text, kind, columns):
    assert Term.parse(text) == Term(kind, columns)


@pytest.mark.parametrize(
    "text", ["", "s(", "log(x)", "s(a, b, c)", "ti(a)", "a:a", "__import__('os')"]
)
def test_other_text_is_no_term(text):
    with pytest.raises(InputError, match="term"):
        Term.parse(text)


@given(st.lists(st.text(min_size=1), min_size=2, max_size=2, unique=True))
def test_any_name_survives_quoting(names):
    for term in (
        Term("crossed", tuple(names)),
        Term("interaction", tuple(names)),
        Term("smooth", (names[0],)),
    ):
        assert Term.parse(str(term)) == term


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[frequency]\nalhpa = 3", "In frequency: unknown key 'alhpa'. Did you mean 'alpha'?"),
        ("[severty]", "Did you mean 'severity'?"),
        (
            "[frequency]\nalpha = -1",
            "frequency.alpha: should be greater than or equal to 0, not -1",
        ),
        ("[frequency]\nalpha = nan", "frequency.alpha: should be a finite number"),
        ("[frequency]\nzones = 2.5", "frequency.zones: should be a valid integer"),
        ("[frequency]\nterms = 'a'", "frequency.terms: should be a list"),
        ("[severity]\nfamily = 'normal'", "'gamma'"),
        ("[frequency]\nterms = ['x', 's(x)']", "x and s(x) read the same columns"),
        ("[columns]\nclaims = 'n'\namount = 'n'", "'n' cannot be both the claims and the amount"),
        ("format_version = 2", "Upgrade"),
        ("[frequency", "not valid TOML"),
    ],
)
def test_a_bad_spec_says_what_is_wrong(toml, message):
    with pytest.raises(InputError) as error:
        Spec.from_toml(toml)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (
            spec_of(["s(agee)"]),
            "no column 'agee' for the frequency term 's(agee)'. Did you mean 'age'?",
        ),
        (spec_of([], ["claims"]), "'claims' is an outcome"),
        (spec_of(["s(cover)"]), "Column 'cover' must hold numbers"),
        (spec_of(["s(age, power)"]), "write ti(x, y)"),
        (spec_of(["id"]), "4,000 levels"),
        (spec_of(["cover"], base_levels={"cover": "D"}), "'D' is not a level of 'cover'"),
    ],
)
def test_a_spec_that_does_not_suit_the_file(policies, spec, message):
    with pytest.raises(InputError) as error:
        fit(policies, spec)
    assert message in str(error.value)


def test_a_spec_is_frozen():
    with pytest.raises(ValidationError):
        Spec().frequency.alpha = 3


def test_the_resolved_spec_repeats_the_fit(policies):
    first = fit(policies)
    assert first.spec.frequency.alpha is not None
    again = fit(policies, Spec.from_toml(first.spec.to_toml()))
    assert again.spec == first.spec
    assert again.tariff == first.tariff
