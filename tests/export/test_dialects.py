"""`tariff sql`: column types, names and sizes that databases treat differently."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
import sqlglot
from typer.testing import CliRunner

from pricing_core import InputError, fit
from pricing_core.classes.rules import Zones
from pricing_core.cli import cli
from pricing_core.export.sql import tariff_query
from pricing_core.export.sql_dialects import DIALECTS
from pricing_core.geography.locators import ByCode
from tests.export.engines import in_postgres, runner
from tests.helpers import small_portfolio, spec_of
from tests.postgres import connected, load

NAME = "Größe */ 'x' -- %s"
LEVELS = {"A": "back\\slash'", "B": "Liège 東", "C": "100% ?"}


@pytest.fixture(scope="module")
def frame():
    frame = small_portfolio(2000).rename(columns={"id": "policy_id"})
    frame["size"] = frame.pop("age") / 10
    frame["is_new"] = frame.pop("fuel") == "diesel"
    frame["doors"] = np.resize([2, 4, 5], len(frame))
    return frame.assign(**{NAME: frame.pop("cover").map(LEVELS)})


@pytest.fixture(scope="module")
def tariff(frame):
    """Without a commercial section, so the query multiplies two models."""
    classes = {"classes": {"size": {"cuts": [2.3, 4.1, 6.7]}}}
    spec = spec_of([f"`{NAME}`", "s(size)", "is_new"], ["doors"], frequency=classes)
    return fit(frame, spec).tariff


@pytest.mark.parametrize("dialect", DIALECTS)
def test_awkward_names_and_levels(tariff, frame, dialect, request):
    found = runner(request, dialect)(tariff_query(tariff, dialect), frame.head(60))
    expected = tariff.score(frame.head(60))["glm_premium"].tolist()
    assert found["glm_premium"].tolist() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("kind", [sa.REAL, sa.Numeric(6, 2), sa.Double])
def test_a_value_on_a_cut_in_any_type_of_postgresql(tariff, frame, postgres, kind):
    risks = frame.head(7).assign(size=[2.29, 2.3, 4.09, 4.1, 6.69, 6.7, None])
    found = in_postgres(postgres, tariff_query(tariff, "PostgreSQL"), risks, size=kind, doors=kind)
    assert not isinstance(found["glm_premium"].iloc[0], Decimal)
    expected = tariff.score(risks.head(6))["glm_premium"].tolist()
    assert found["glm_premium"].tolist()[:6] == pytest.approx(expected, rel=1e-12)
    assert found["unrated"].dropna().tolist() == ["size"]


@pytest.mark.parametrize("dialect", ["postgresql", "oracle"])
def test_thousands_of_territories(small_demo, dialect, request):
    spec = spec_of(["s(longitude, latitude)"], columns=small_demo.spec.columns)
    fitted = fit(small_demo.policies.head(3000), spec.replace(frequency={"zones": 2})).tariff
    (table,), names = fitted.frequency.tables, tuple(f"{code:05}" for code in range(6000))
    places = ByCode(columns=("district",), names=names)
    rule = Zones(territories=places, zones=(1, 2) * 3000, unknown=table.rule.unknown)
    model = fitted.frequency.model_copy(
        update={"tables": (table.model_copy(update={"rule": rule}),)}
    )
    tariff = fitted.model_copy(update={"frequency": model})
    risks = pd.DataFrame({"policy_id": range(6000), "district": names})
    query = tariff_query(tariff, dialect)
    found = runner(request, dialect)(query, risks)["glm_premium"].tolist()
    assert found == pytest.approx(tariff.score(risks)["glm_premium"].tolist(), rel=1e-12)
    lists = sqlglot.parse_one(query, DIALECTS[dialect].engine).find_all(sqlglot.exp.In)
    assert (max(len(held.expressions) for held in lists) <= 1000) == (dialect == "oracle")


def test_what_sql_server_and_oracle_lack_is_not_written(frame):
    spec = spec_of(
        ["young"], derived={"young": "size < 3 AND NOT is_new"}, commercial={"rounding": 1}
    )
    tariff = fit(frame, spec).tariff
    queries = {name: tariff_query(tariff, name) for name in ("sqlserver", "oracle")}
    assert not any(re.search(r"\b(TRUE|FALSE|BOOLEAN)\b", query) for query in queries.values())
    rounds = sqlglot.parse_one(queries["sqlserver"], "tsql").find_all(sqlglot.exp.Round)
    assert {node.args["decimals"].name for node in rounds} == {"0"}
    assert "''" not in re.sub(r"/\*.*?\*/", "", queries["oracle"])


def test_the_command_takes_a_table_in_a_schema(tariff, frame, postgres, tmp_path):
    tariff.save(tmp_path / "tariff.json")
    load(postgres, frame.head(5))
    with connected(postgres) as connection:
        connection.exec_driver_sql('CREATE SCHEMA s; CREATE TABLE s."My book" AS TABLE policies')
    arguments = ["sql", str(tmp_path / "tariff.json"), "--dialect", "postgres"]
    printed = CliRunner().invoke(cli, [*arguments, "--table", 's."My book"']).stdout
    assert in_postgres(postgres, printed)["glm_premium"].notna().sum() == 5


@pytest.mark.parametrize(
    ("dialect", "table", "message"),
    [
        ("mysql", "policies", "no dialect 'mysql'. Choose one of duckdb"),
        ("duckdb", "my book", "no name of a table"),
        ("spark", "a; DROP TABLE b", "no name of a table"),
        ("duckdb", "read_csv('x')", "no name of a table"),
    ],
)
def test_what_cannot_be_written_is_refused(tariff, dialect, table, message):
    with pytest.raises(InputError, match=message):
        tariff_query(tariff, dialect, table)


@pytest.mark.parametrize("dialect", ["postgresql", "duckdb"])
def test_an_expression_reads_a_text_as_the_fit_did(frame, dialect, request):
    frame = frame.assign(new=frame["is_new"].map({True: "yes", False: "no"}), make="x")
    frame.loc[::2, "make"] = "y"
    derived = {"a": "doors IN ('2', '4')", "b": "new = 'yes'", "c": "make = 'x'"}
    tariff = fit(frame, spec_of([*derived], derived=derived)).tariff
    expected, risks = tariff.score(frame.head(12))["glm_premium"].tolist(), frame.head(12)
    doors = [Decimal(f"{count}.00") for count in risks["doors"]]
    stored = risks.assign(new=risks["is_new"], make="\xa0" + risks["make"] + "\t\r")
    assert tariff.score(stored)["glm_premium"].tolist() == expected
    types = {"doors": sa.Numeric(5, 2)} if dialect == "postgresql" else {}
    found = runner(request, dialect)(
        tariff_query(tariff, dialect), stored.assign(doors=doors), **types
    )
    assert found["glm_premium"].tolist() == pytest.approx(expected, rel=1e-12)
