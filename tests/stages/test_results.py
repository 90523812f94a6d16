"""What leaves a fit: a sound tariff, changes on their own risks, whole folders, an exact query."""

import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.models import solver
from tests.helpers import spec_of


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"engine": "reference"},
        {"frequency": {"family": "negative_binomial"}},
        {"loss": {"terms": ["private", "kind", "s(age)"], "power": 1.5}},
    ],
)
def test_classes_that_together_single_out_rows_without_claims(policies, settings):
    """Taxis have no claims, so they share the base level's rate, which `private` could undo."""
    taxi = policies.index < 12
    policies.loc[taxi, ["claims", "amount"]] = 0
    kind = np.where(taxi, "taxi", policies["cover"])
    frame = policies.assign(kind=kind, private=kind == "B")
    terms = ["private", "kind", *["s(age)"] * ("engine" not in settings)]
    result = fit(frame, spec_of(terms).replace(**settings))
    premiums, totals = result.premiums["glm_premium"], result.summary["premium"]
    assert totals["glm_total"] == pytest.approx(totals["observed"], rel=0.01)
    assert premiums.max() < 10 * premiums[taxi].min()
    assert not any("converge" in note for note in result.warnings)


@pytest.mark.parametrize("more", [[], ["s(LNWEIGHT)"]])
def test_singapore_converges_and_balances(shared, more):
    terms = "VehicleType PC NCD AgeCat AutoAge0 AutoAge1 AutoAge2 AutoAge VAgeCat VAgecat1"
    result = fit(shared / "data" / "sgautonb.rda", spec_of([*terms.split(), *more]))
    exposure = result._run.fitted.portfolio.exposure
    assert result.premiums["glm_frequency"] @ exposure == pytest.approx(523)
    assert result.summary["frequency"]["gam"]["converged"]
    assert 0.01 < result.tariff.frequency.base < 1


def test_an_unsound_fit_gives_no_tariff(policies, monkeypatch):
    wild = np.exp(np.random.default_rng(0).choice([0, 6], len(policies)))
    normal = spec_of(severity={"family": "lognormal", "retransform": "normal"})
    with pytest.raises(InputError, match=r"would charge for [\d,]+% of the observed losses"):
        fit(policies.assign(amount=policies["amount"] * wild), normal)
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    with pytest.raises(InputError, match="frequency GLM did not converge"):
        fit(policies)


def test_claims_without_an_amount_are_no_imbalance(policies):
    policies.loc[policies.index % 3 > 0, "amount"] = np.nan
    assert fit(policies).summary["premium"]["glm_total"] > 2 * policies["amount"].sum()


ZONED = spec_of(["s(longitude, latitude)"], frequency={"zones": 5})


@pytest.mark.parametrize(
    "commercial",
    [
        {"changes": [{"factor": "Territory zone", "relativities": {"Zone 5": 2}}]},
        {"fixed_relativities": {"Territory zone": {"Zone 5": 2}}},
    ],
)
def test_a_change_stays_with_its_territories_or_stops(small_demo, commercial):
    first = fit(small_demo.policies, ZONED.replace(commercial=commercial))
    stored = Spec.from_toml(first.spec.to_toml())
    assert fit(small_demo.policies, stored).tariff == first.tariff
    rezoned = stored.replace(frequency={"zones": 7})
    with pytest.raises(InputError, match="made for 'Zone 5' of 'Territory zone', which now holds"):
        fit(small_demo.policies, rezoned)
    confirmed = fit(small_demo.policies, rezoned.replace(commercial={"made_for": {}}))
    assert confirmed.tariff.commercial.loss_cost.tables[0].classes[4].relativity == 2


def test_a_base_level_alone_stops_nothing(small_demo):
    rebased = ZONED.replace(
        commercial={"changes": [{"factor": "Territory zone", "base": "Zone 2"}]}
    )
    found = fit(
        small_demo.policies, fit(small_demo.policies, rebased).spec.replace(frequency={"zones": 6})
    )
    assert found.tariff.commercial.loss_cost.tables[0].classes[1].status == "base"


def test_a_premium_that_breaks_one_models_order_is_named(policies):
    policies["amount"] *= np.where(policies["cover"] == "B", 3, 1)
    spec = spec_of(["cover"], ["cover"], frequency={"monotone": {"cover": "decreasing"}})
    assert "'cover' is monotone in one model" in fit(policies, spec).warnings[-1]


def test_a_merge_does_not_move_to_other_territories(small_demo):
    merge = {"merged": {"Territory zone": [["Zone 4", "Zone 5"]]}}
    first = fit(small_demo.policies, ZONED.replace(frequency=merge))
    assert first.premiums["glm_frequency"].nunique() == 4
    rezoned = fit(small_demo.policies, first.spec.replace(frequency={"zones": 6}))
    assert rezoned.premiums["glm_frequency"].nunique() == 6
    assert any("now hold other risks" in note for note in rezoned.warnings)


def test_impact_says_when_only_one_side_has_expenses(policies):
    spec = spec_of(["cover"])
    net = fit(policies, spec)
    frame = policies.assign(today=1.6 * net.premiums["glm_premium"])
    against_column = spec.replace(commercial={"impact": {"current_premium": "today"}})
    (note,) = fit(frame, against_column).warnings
    assert note.startswith("No expenses are set")
    assert "At equal totals, 0.0% of the exposure pays more and 0.0% pays less" in note
    gross = against_column.replace(commercial={"variable_expense": 0.3})
    assert not fit(frame, gross).warnings
    assert "is a loss cost" in fit(frame, gross, against=net.tariff).warnings[0]


@pytest.mark.parametrize("locked", ["tariff.xlsx", "summary.json", "manual_changes.csv"])
def test_a_locked_file_leaves_the_folder_as_it_was(policies, tmp_path, monkeypatch, locked):
    def held_open(action):
        def attempt(*paths, **options):
            if tmp_path / locked in paths:
                raise PermissionError(13, "Permission denied")
            return action(*paths, **options)

        return attempt

    fit(policies, spec_of(["cover"], commercial={})).save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    policies.loc[0, "exposure"] = 0  # adds left_out.csv
    for action in ("replace", "unlink"):
        monkeypatch.setattr(Path, action, held_open(getattr(Path, action)))
    with pytest.raises(InputError, match=f"Cannot write {locked}.*No file is changed"):
        fit(policies, spec_of(["fuel"])).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


CUTS = [0.07, 1.1, 1.3, 2.3, 4.35, 8.2, 9, 16.9]


@pytest.fixture(scope="module")
def on_cuts(tmp_path_factory):
    """A query, and policies on and below each cut, with a placeholder and a numeric level."""
    rng, values = np.random.default_rng(0), [*CUTS, *(round(cut - 0.01, 2) for cut in CUTS), 999]
    frame = pd.DataFrame({"x": rng.choice(values, 6000), "level": rng.choice([1.5, 10, 0], 6000)})
    frame["claims"] = rng.poisson(0.5, len(frame))
    spec = spec_of(["s(x)", "level"], frequency={"classes": {"x": {"cuts": CUTS}}})
    (result := fit(frame, spec)).save(folder := tmp_path_factory.mktemp("sql"))
    risks = frame.assign(right=result.premiums["glm_frequency"]).drop(columns="claims")
    return (folder / "tariff.sql").read_text(encoding="utf-8"), risks.drop_duplicates()


@pytest.mark.parametrize(
    "kind",
    ["DECIMAL(6,2)", "DECIMAL(18,15)", "DECIMAL(38,30)", "REAL", "DOUBLE", "INTEGER", "TEXT"],
)
def test_the_query_on_every_type_of_column(on_cuts, kind):
    query, risks = on_cuts
    if kind == "INTEGER":
        risks = risks[(risks[["x", "level"]] % 1 == 0).all(axis=1)].astype({"x": int, "level": int})
    rows = [(str(x), str(level), right) for x, level, right in risks.itertuples(index=False)]
    for connect in (duckdb.connect, lambda: sqlite3.connect(":memory:")):
        with closing(connect()) as database:
            database.execute(f"CREATE TABLE policies (x {kind}, level {kind}, due DOUBLE)")
            database.executemany("INSERT INTO policies VALUES (?, ?, ?)", rows)
            found = database.execute(query).fetchall()
        assert [row[0] for row in found] == pytest.approx([row[4] for row in found], rel=1e-12)
        assert len(found) == len(rows) > 3


def test_the_query_on_widened_singles_percentages_and_other_text(on_cuts):
    query, risks = on_cuts
    due = risks[risks["level"] == 10].set_index("x")["right"]
    cells = {"1.2999999523162842": due[1.3], "1.29999995231628": due[1.3], "130%": due[1.3]}
    cells |= {"": due[999], "1,3": 0, "2 l": 0, "many": 0}
    for connect in (duckdb.connect, lambda: sqlite3.connect(":memory:")):
        with closing(connect()) as database:
            database.execute("CREATE TABLE policies (x TEXT, level INTEGER)")
            database.executemany("INSERT INTO policies VALUES (?, 10)", [[cell] for cell in cells])
            found = {row[2]: row[0] or 0 for row in database.execute(query).fetchall()}
        assert found == pytest.approx(cells, rel=1e-12)
