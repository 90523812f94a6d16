"""Claim scores: the recursion, the search, the models, and the way into the tariff."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from pricing_core import InputError, PricingWarning, Spec, Tariff, fit
from pricing_core.analysis import quote
from pricing_core.experience import grid, shapes
from pricing_core.experience.rating import rate_scores
from pricing_core.portfolio.demo_panel import SPEC, demo_panel
from pricing_core.spec.cover import FREQUENCY
from pricing_core.spec.experience import Scale
from pricing_core.validation.metrics import Observed, minimax, ratio_gini
from tests.helpers import portfolio_of, spec_of

SCALE = {"jump": 3, "top": 8, "entry": 5}
PLAIN = SPEC.replace(frequency={"terms": ["household", "area"]})


def rated(frame, spec, *, search=False):
    return rate_scores(portfolio_of(frame, spec), spec, search=search)


def scores(rows, history=None, **settings):
    frame = pd.DataFrame(rows, columns=["id", "year", "exposure", "claims"])
    panel = portfolio_of(frame, Spec().replace(experience=settings), history=history).panel
    return panel.scores("claims", Scale(**SCALE), panel.keys, own=True).tolist()


@pytest.fixture(scope="module")
def household():
    return demo_panel(customers=3000)


@pytest.fixture
def few_scales(monkeypatch):
    monkeypatch.setattr(grid, "GRID", [point for point in grid.GRID if point[1] in (3, 8)])


def test_the_grid_is_the_papers():
    assert len(set(grid.GRID)) == sum(top * (top - 2) for top in range(3, 26)) == 4876


def test_gaps_part_years_several_rows_and_both_ends():
    rows = [
        ("a", 2001, 1.0, 0),
        ("a", 2002, 0.5, 0),
        ("a", 2005, 0.25, 1),
        ("a", 2005, 0.25, 0),
        ("a", 2006, 1.0, 4),
        ("a", 2007, 1.0, 0),
        *(("b", year, 1.0, 0) for year in range(2002, 2008)),
    ]
    expected = [5, 6, 6.5, 6.5, 5, 1, 5, 6, 7, 8, 8, 8]
    assert scores(rows) == expected
    assert scores(rows[::-1]) == expected[::-1]


def test_history_from_before_the_panel_moves_the_first_score():
    history = pd.DataFrame({"id": [1.0, 1.0, 9.0], "year": [1999, 2000, 2000], "claims": [1, 0, 5]})
    rows = [(1, 2001, 1.0, 0), (2, 2001, 1.0, 0), (1, 2002, 1.0, 1)]
    assert scores(rows, history) == [3, 5, 4]
    with pytest.raises(InputError, match="None of the history's customers"):
        scores(rows, history.assign(id="x"))
    with pytest.raises(InputError, match="would count twice, in row 2"):
        scores(rows, history.assign(year=[1999, 2001, 2000]))


def test_history_rows_that_move_no_score_are_reported():
    columns = ["id", "year", "exposure", "claims", "product"]
    frame = pd.DataFrame([(1, 2001, 1.0, 0, "Home"), (1, 2002, 1.0, 1, "Home")], columns=columns)
    earlier = [(1, 1998, 1.0, 0, "Home"), (1, 1999, 0.0, 0, "Home"), (1, 2000, 1.0, 2, "House")]
    spec = Spec().replace(experience={"product": "product"})
    note = portfolio_of(
        frame, spec, history=pd.DataFrame(earlier, columns=columns)
    ).panel.history_note
    assert "leave out 1 of its rows" in note
    assert "no product 'House', so 1 of its rows" in note


@pytest.mark.parametrize(
    "periods",
    [
        ["Q4 2023", "Q1 2024"],
        ["12/2023", "01/2024"],
        ["99/00", "00/01"],
        ["P9", "P10"],
        ["Mar 2024", "Apr 2024"],
    ],
)
def test_periods_written_as_text_are_in_order_of_time(periods):
    assert scores([("a", period, 1.0, 1) for period in periods]) == [5, 2]


@given(st.data())
def test_scores_follow_the_recursion_and_never_look_ahead(data):
    row = st.tuples(
        st.sampled_from("ab"),
        st.integers(1, 6),
        st.sampled_from([0.25, 0.5, 1.0]),
        st.integers(0, 2),
    )
    rows = data.draw(st.lists(row, min_size=2, max_size=14))
    found = scores(rows)
    for (customer, year, _, _), score in zip(rows, found, strict=True):
        level = 5
        for earlier in range(1, year):
            held = [(e, n) for c, y, e, n in rows if (c, y) == (customer, earlier)]
            years, claims = min(sum(e for e, _ in held), 1), sum(n for _, n in held)
            level = min(max(level + years * (claims == 0) - 3 * years * claims, 1), 8)
        assert score == level
    changed = data.draw(st.integers(1, 6))
    again = scores([(c, y, e, n + (y == changed)) for c, y, e, n in rows])
    assert all(a == b for a, b, row in zip(found, again, rows, strict=True) if row[1] <= changed)


@pytest.mark.parametrize(
    ("shape", "family", "terms"),
    [
        (
            "cubic",
            "poisson",
            "cr(score, knots=[1 + 7 / 3, 1 + 14 / 3], lower_bound=1, upper_bound=8, "
            "constraints='center')",
        ),
        (
            "piecewise",
            "poisson",
            "score + np.maximum(score, 1 + 7 / 3) + np.maximum(score, 1 + 14 / 3)",
        ),
        ("linear", "negative_binomial", "score"),
    ],
)
def test_a_point_of_the_grid_is_statsmodels_fit(
    household, few_scales, monkeypatch, shape, family, terms
):
    monkeypatch.setattr(shapes, "RIDGE", 1e-9)
    frame = household.query("product == 'Contents'").drop(columns="amount").reset_index(drop=True)
    spec = PLAIN.replace(
        columns={"amount": None}, frequency={"family": family}, experience={"shape": shape}
    )
    rating = rated(frame, spec, search=True)
    static, panel = rating.models["Contents"].static, rating.panel
    frame["score"] = panel.scores("Contents", Scale(**SCALE), panel.keys, own=True)
    train, later = frame.query("year < 2024"), frame.query("year == 2024")
    law = sm.families.Poisson()
    if family != "poisson":
        law = sm.families.NegativeBinomial(alpha=1 / static.on_training.statistics.family.shape)
    rates = [
        smf.glm(f"claims ~ household + area{more}", train, family=law, exposure=train["exposure"])
        .fit(tol=1e-11)
        .predict(later)
        for more in ("", f" + {terms}")
    ]
    observed = Observed(
        FREQUENCY, None, later["claims"].to_numpy(float), later["exposure"].to_numpy()
    )
    expected = ratio_gini(observed, *(values.to_numpy() for values in rates)).value
    found = rating.grids["Contents"].set_index(["jump", "top", "entry"])["gini"]
    assert found[3, 8, 5] == pytest.approx(expected, abs=1e-4)
    assert found[tuple(rating.scales["Contents"].model_dump().values())] == pytest.approx(
        found.max()
    )


@pytest.mark.parametrize("shape", ["linear", "cubic", "piecewise", "monotone", "classes"])
def test_every_effect_is_zero_at_the_entry_and_for_a_product_not_held(household, shape):
    rating = rated(household, PLAIN.replace(experience={"shape": shape}))
    model = rating.models["Contents"]
    for product in model.products:
        curve = model.curve(product).set_index("score")
        assert curve.loc[6.0].tolist() == [1, 1, 1]
        assert shape != "monotone" or (np.diff(curve["relativity"]) < 1e-9).all()
    own = model.curve("Contents")["relativity"]
    assert own.iloc[0] > 1.3 > 0.9 > own.iloc[-1]
    rows = household.iloc[model.static.rows]
    held = household.query("product == 'Home'")[["customer", "year"]].assign(held=True)
    lacking = rows.merge(held, "left")["held"].isna().to_numpy()
    assert set(model.scores["Home"][lacking]) == {6}


def test_planted_cross_effects_are_found_and_no_others():
    for correlation in (0.9, 0.0):
        rating = rated(demo_panel(customers=15_000, correlation=correlation), PLAIN)
        found = rating.effects.query("found")
        linked = ["Contents", "Home", "Liability"] if correlation else []
        planted = {(a, b) for a in linked for b in linked} | {
            (name, name) for name in rating.scales
        }
        assert set(zip(found["product"], found["score"], strict=True)) == planted
        assert (found["one_claim"] > 1).all()
        multi = rating.models["Home"].likelihood_ratios.set_index("model")["p_value"][
            "Multi-product"
        ]
        assert (multi < 0.001) == bool(correlation)


def test_prospects_lack_the_product_and_have_the_cleaner_records(household):
    rating = rated(household, PLAIN)
    found = rating.prospects("Home")
    present = household.query("year == 2025")
    assert set(found["customer"]) == set(present["customer"]) - set(
        present.query("product == 'Home'")["customer"]
    )
    claims = household.groupby("customer")["claims"].sum()[found["customer"]]
    assert claims.head(100).mean() < 0.3 * claims.tail(100).mean()
    path = rating.path(rating.example("Home")).query("product == 'Home'")
    assert (path["score"].iloc[0], path["period"].iloc[-1]) == (6, "next")


@pytest.mark.parametrize(
    ("last", "chosen", "reported"), [(2021, "2020", "2021"), (2020, "2020", None)]
)
def test_the_gini_is_confirmed_later_or_said_to_be_optimistic(household, last, chosen, reported):
    verdict = rated(household.query(f"year <= {last}"), PLAIN).verdict("Contents")
    assert (verdict["chosen_on"], verdict["reported_on"]) == (chosen, reported)
    assert ("no later period" in verdict["text"]) == (reported is None)


def test_the_families_can_be_compared(household):
    rating = rated(
        household, PLAIN.replace(experience={"compare_families": True, "multi_product": False})
    )
    ranked = minimax(rating.rivals("Contents"))["benchmark"].tolist()
    assert set(ranked[4:]) == {f"Static GLM ({pair})" for pair in ("PG", "PIG", "NBG", "NBIG")}


@pytest.mark.parametrize("shape", ["linear", "monotone"])
def test_the_scale_reaches_the_tariff_its_quotes_and_its_exports(
    household, few_scales, tmp_path, shape
):
    settings = {"in_tariff": True, "shape": shape, "first_period": 2019, "scales": {"Home": SCALE}}
    result = fit(household, PLAIN.replace(experience=settings, frequency={"alpha": 100}))
    result.save(tmp_path)
    assert set(result.table("score_grid")["product"]) == {"Contents", "Liability", "Travel"}
    priced = household.query("product == 'Contents' and year >= 2019")
    assert result.summary["reconciliation"][-1]["rows"] == len(result.premiums) == len(priced)
    tariff = Tariff.load(tmp_path / "tariff.json")
    with pytest.warns(PricingWarning, match="the tariff is for 'Contents'"):
        scored = tariff.score(household)
    assert scored["glm_premium"][priced.index].tolist() == result.premiums["glm_premium"].tolist()
    refit = fit(household, tmp_path / "spec.toml")
    assert refit.premiums["glm_premium"].tolist() == result.premiums["glm_premium"].tolist()

    risks = priced.query("year == 2025")[["customer", "household", "area"]]
    renewals = risks.merge(pd.read_csv(tmp_path / "claim_scores.csv"))
    coming = household.query("year == 2025").assign(year=2026, claims=0, amount=0.0)
    with pytest.warns(PricingWarning):
        from_history = tariff.score(pd.concat([household, coming], ignore_index=True))[
            "glm_premium"
        ].tail(len(risks))
    database = sqlite3.connect(":memory:")
    renewals.to_sql("policies", database)
    from_sql = pd.read_sql((tmp_path / "tariff.sql").read_text(), database)["glm_premium"]
    database.close()
    assert from_sql.tolist() == pytest.approx(from_history.tolist())

    assert set(tariff.scores.scales) <= {"Contents", "Home", "Liability"}
    for unknown in (
        priced.query("year == 2025"),
        renewals.assign(**dict.fromkeys(renewals.columns[3:])),
        risks,
    ):
        with pytest.warns(PricingWarning, match="rated as new"):
            new = tariff.score(unknown.head(1))["glm_premium"].iloc[0]
    entries = {
        "claim_score" + f"_{n}" * (n != "Contents"): s.entry
        for n, s in tariff.scores.scales.items()
    }
    quoted = quote.Quoter.of(result._run.fitted).quote(risks.iloc[0].to_dict() | entries)
    assert quoted.premium == pytest.approx(new)
    assert (
        quoted.steps[quoted.steps["step"].str.startswith("claim_score")]["factor"].tolist()[0] == 1
    )


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda f: f.query("year == 2020"), {}, "there is no claim history"),
        (
            lambda f: f.assign(customer=f["customer"].mask(f.index == 4)),
            {},
            "name a customer in every row",
        ),
        (
            lambda f: f.assign(year="Spring " + f["year"].astype(str)),
            {},
            "place in time is not clear",
        ),
        (lambda f: f, {"priced": "Content"}, "Did you mean 'Contents'"),
        (lambda f: f, {"choose_on": 2019}, "Choose a later period"),
        (lambda f: f, {"scales": {"Home": SCALE | {"entry": 9}}}, "an entry up to it"),
        (lambda f: f.head(300), {}, "a claim score needs 10"),
    ],
)
def test_a_panel_that_cannot_be_scored_is_refused(household, change, settings, message):
    with pytest.raises(InputError, match=message):
        rated(change(household), PLAIN.replace(experience=settings))


def test_the_french_panel_is_chosen_on_2006_and_reported_on_2007(shared, few_scales):
    rating = rated(
        shared / "data" / "fremotor2_panel.csv.gz", Spec().replace(experience={}), search=True
    )
    verdict = rating.verdict("NbClaim")
    assert (verdict["chosen_on"], verdict["reported_on"]) == ("2006", "2007")
    assert verdict["chosen"]["gini"] == pytest.approx(
        rating.grids["NbClaim"]["gini"].max(), abs=1e-5
    )
    assert verdict["reported"]["gini"] > 0.25 > 20 * verdict["reported"]["std_error"]


def test_six_french_covers_in_two_years(shared, few_scales):
    covers = ["Damage", "Fire", "Other", "Theft", "Windscreen"]
    spec = Spec().replace(
        columns={"id": "IDpol", "period": "Year", "claims": "TPL"},
        experience={"covers": covers, "shape": "linear"},
    )
    rating = rated(shared / "data" / "fremotor1_counts.csv.gz", spec, search=True)
    assert len(rating.effects) == 36
    # Nobody with a claim for Fire has one for Damage, so plain maximum likelihood would give 0.
    assert rating.effects["one_claim"].between(0.01, 100).all()
    assert rating.effects.query("product == score != 'Fire'")["found"].all()
    assert not rating.effects.query("score in ('Fire', 'Other') and score != product")[
        "found"
    ].any()
    assert "quarter of the customers in 2004" in rating.verdict("TPL")["text"]
    glass = rating.effects.query("product == score == 'Windscreen'").iloc[0]
    assert glass["found"]
    assert glass["one_claim"] > 1.5
    with pytest.raises(InputError, match="is an outcome"):
        fit(
            shared / "data" / "fremotor1_counts.csv.gz",
            spec_of(["Fire"], columns=spec.columns, experience=spec.experience),
        )
