"""Development, trend and the indication."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.development import ChainLadder
from pricing_core.portfolio.triangles import read_triangles
from tests.helpers import spec_of

KNOWN = {2021: (1, 1), 2022: (1, 0.95), 2023: (0.95, 0.85), 2024: (0.8, 0.6)}
DEVELOPMENT = {
    name: {year: 1 / shares[at] for year, shares in KNOWN.items()}
    for at, name in enumerate(["claims", "amounts"])
}
ESTIMATED = {"frequency": "estimated", "severity": "estimated"}


def book(size=1500, shift=0.0, seed=0):
    """Cells of 5,000 years. Frequency grows 4% a year, severity 6%, and the share of young too."""
    rng = np.random.default_rng(seed)
    year = rng.choice(list(KNOWN), size)
    young, counted, paid = (
        rng.uniform(size=size) < 0.2 + 0.1 * (year - 2021),
        *np.array([KNOWN[y] for y in year]).T,
    )
    frame = pd.DataFrame({"year": year, "exposure": 5000.0, "age": np.where(young, "young", "old")})
    frame["fuel"] = rng.choice(["diesel", "petrol"], size)
    odd = 1 + shift * ((year == 2024) & (frame["fuel"] == "diesel"))
    frame["claims"] = rng.poisson(500 * (1 + young) * 1.04 ** (year - 2021) * counted * odd)
    frame["amount"] = rng.gamma(2 * frame["claims"], 500 * 1.06 ** (year - 2021) * paid / counted)
    return frame


def spec_for(method="paper", **sections):
    columns = {"period": "year", "exposure": "exposure", "claims": "claims", "amount": "amount"}
    columns["exposure_unit"] = "years"
    return spec_of(
        ["age", "fuel"], method=method, columns=columns, development=DEVELOPMENT
    ).replace(**sections)


@pytest.fixture(scope="module")
def chainladder():
    import chainladder

    return chainladder


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "reserve"), [("raa", 52_135), ("genins", 18_680_856)])
def test_the_chain_ladder_is_that_of_mack_and_of_chainladder(chainladder, name, reserve):
    theirs = chainladder.load_sample(name)
    cells = theirs.values[0, 0]
    grid = pd.DataFrame(cells, columns=[f"age {n}" for n in range(1, 11)])
    grid.insert(0, "year", range(1981, 1991))
    listed = grid.melt("year", var_name="development").dropna()
    listed["development"] = listed["year"] + listed["development"].str[4:].astype(int) - 1
    by_valuation = listed.pivot(index="year", columns="development", values="value")
    by_valuation = by_valuation.rename(columns=str).reset_index()
    totalled = pd.concat([grid, pd.DataFrame([{"year": "Total", "age 1": 9}])]).assign(note=None)
    for layout in (
        grid,
        grid.fillna(0),
        totalled,
        listed.sample(frac=1, random_state=0),
        by_valuation,
    ):
        ours = ChainLadder.of(read_triangles(layout)[""]["amount_triangle"])
        assert ours.figures()["reserve"] == pytest.approx(reserve, abs=0.5)
    ultimate = chainladder.Chainladder().fit(theirs).ultimate_.values.ravel()
    np.testing.assert_allclose(ours.years["ultimate"], ultimate)


@pytest.mark.parametrize("method", ["paper", "recommended"])
@pytest.mark.parametrize("control", [{}, {"at": 2021}, {"at": 2024}])
def test_nothing_is_counted_twice(method, control):
    frame = book()
    spec = spec_for(method, controls={"year": control}, trend=ESTIMATED | {"to": 2026})
    result = fit(frame, spec)
    truth = 100 * (1 + (frame["age"] == "young")) * (1.04 * 1.06) ** 5
    np.testing.assert_allclose(result.premiums["commercial_premium"], truth, rtol=0.01)
    rates = result.table("trends").set_index("model")
    assert rates["rate"].tolist() == pytest.approx([0.04, 0.06], abs=0.004)
    needed = result.summary["indication"]["premium_needed"]
    assert needed == pytest.approx(result.summary["commercial"]["total_premium"])
    assert not any("total premium is" in note for note in result.warnings)


def test_the_trend_is_net_of_mix_as_in_a_glm_with_the_year():
    frame = book()
    result = fit(frame, spec_for(development=None, rows={"keep": "year < 2023"}))
    peer = smf.glm(
        "claims ~ age + fuel + year", frame.query("year < 2023"), family=sm.families.Poisson()
    ).fit()
    wanted = np.expm1([peer.params["year"], *peer.conf_int().loc["year"]])
    found = fit(frame, result.spec.replace(trend={"frequency": 0.0})).table("trends")
    assert found.iloc[0, 1:].tolist() == pytest.approx(wanted.tolist(), abs=1e-5)
    effects = fit(frame, spec_for()).table("year_effects").query("model == 'frequency'")
    assert effects["observed"].iloc[-1] / effects["observed"].iloc[0] > 1.3
    assert effects["line"].iloc[-1] == pytest.approx(1.04**3, rel=0.03)


def test_the_intervals_of_the_trends_cover():
    hits = []
    for seed in range(20):
        rates = fit(book(120, seed=seed), spec_for()).table("trends")
        hits += ((rates["lower"] < [0.04, 0.06]) & (rates["upper"] > [0.04, 0.06])).tolist()
    assert np.mean(hits) >= 0.85


def test_an_override_and_the_default_year():
    frame = book()
    result = fit(frame, spec_for(controls={"year": {"at": 2023}}, trend={"severity": 0.1}))
    assert result.summary["trend"] == {"severity": 0.1, "to": 2025, "factor": pytest.approx(1.21)}
    steps = result.table("indication").set_index("step")["amount"]
    assert steps["Reported losses"] == pytest.approx(frame["amount"].sum())
    ultimate = frame["amount"] @ frame["year"].map(DEVELOPMENT["amounts"])
    assert steps["Development"] == pytest.approx(ultimate - frame["amount"].sum())


def test_the_year_is_proposed_as_a_control_only_with_the_terms():
    frame, columns = book(), spec_for().columns.model_dump()
    assert list(fit(frame, Spec().replace(columns=columns)).spec.controls) == ["year"]
    without = fit(frame, Spec.from_dict({"columns": columns, "controls": {}})).spec
    assert Spec.from_toml(without.to_toml()).controls == {}
    assert fit(frame, Spec(method="paper").replace(columns=columns)).spec.controls is None


def test_an_unstable_factor_is_seen():
    tests = fit(book(shift=0.05), spec_for()).table("stability").set_index("factor")["p_value"]
    assert tests["fuel"] < 1e-4
    assert tests["age"] > 0.01


def test_werner_and_modlins_example():
    frame = book().assign(
        amount=lambda rows: rows["amount"] * 650 * 7_500_000 / rows["amount"].sum()
    )
    sheet = pd.DataFrame({"factor": ["Base rate"], "level": [""], "relativity": [1000]})
    sold = {"fixed_expense": 65, "variable_expense": 0.25, "profit": 0.1}
    result = fit(frame, spec_for(development=None, commercial=sold), current=sheet)
    found = result.summary["indication"]
    assert (found["loss_ratio"], found["fixed_expense_ratio"]) == pytest.approx((0.65, 0.065))
    assert (found["change"], found["change_by_pure_premium"]) == pytest.approx((0.1, 0.1))
    impact = result.summary["impact"]
    assert impact["new_total"] / impact["current_total"] == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trend": ESTIMATED, "commercial": {"trend": 0.1}}, "count the trend twice"),
        ({"trend": ESTIMATED | {"loss": 0.1}}, "Give its trend, or theirs"),
        ({"trend": {"severity": 5}}, "such as 0.06 for 6%"),
        ({"trend": {"severity": 0.1, "to": 26}}, "cannot go to 26"),
        ({"development": {"amounts": {2023: 1.1}}}, "no development factor for 2024"),
        ({"development": {"amounts": {2042: 1.1}}}, "for 2042, and no row of it"),
        (
            {"development": {"amounts": {}, "amount_triangle": {2023: [9, 3, 1], 2024: [8, 2]}}},
            "increments",
        ),
        ({"columns": {"period": None}}, "needs each row's year"),
    ],
)
def test_faults(changes, message):
    with pytest.raises(InputError, match=message):
        fit(book(200), spec_for(**changes))


def test_a_triangle_of_another_basis_is_doubted():
    triangle = pd.DataFrame({"year": [2023, 2024], "12": [100, 30], "24": [300, None]})
    result = fit(book(), spec_for(), triangle=triangle)
    assert result.table("development")["amount_factor"].tolist() == [1, 1, 1, 3]
    assert any("both paid or both incurred" in note for note in result.warnings)


def test_doubtful_settings_are_told():
    frame = book(40).assign(claims=1, amount=np.geomspace(1, 1e4, 40))
    said = " ".join(
        fit(frame, spec_for(trend=ESTIMATED, development={"amounts": {2024: 0.6}})).warnings
    )
    assert "share that is known so far, give 1.67" in said
    assert "could be anything from" in said
    with pytest.raises(InputError, match="count the years twice"):
        fit(book(200), spec_for(trend=ESTIMATED, severity={"terms": ["year"]}))
