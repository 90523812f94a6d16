"""A query in place of a file."""

import sqlite3
import traceback
from contextlib import closing

import pandas as pd
import pytest
import sqlalchemy as sa

from pricing_core import Database, InputError, fit
from pricing_core.portfolio.reading import database
from pricing_core.portfolio.reading.files import read_table
from tests.helpers import small_portfolio, spec_of
from tests.postgres import PASSWORD, connected, load

FRAME, SPEC = small_portfolio(), spec_of(["cover", "s(age)"], ["cover"])
QUERY = "SELECT * FROM book WHERE fuel LIKE '%e%' ORDER BY id"


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(database, "BATCH_ROWS", 1200)
    monkeypatch.setenv("TARIFF_DB_PASSWORD", "")  # so that it is put back after the command


@pytest.fixture(scope="module")
def address(postgres):
    load(postgres, FRAME, "book", amount=sa.Numeric(12, 2), exposure=sa.Numeric, id=sa.Numeric(18))
    with connected(postgres) as connection:
        connection.exec_driver_sql(
            "CREATE FUNCTION wipe() RETURNS int AS 'DELETE FROM book; SELECT 1' LANGUAGE sql"
        )
    return postgres.replace("+psycopg", "")


def test_a_query_is_fitted_and_scored_as_its_file_is(tariff, address, tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC.to_toml())
    (tmp_path / "book.sql").write_text(f"-- all\n{QUERY};\n", "utf-8-sig")
    out, options = (
        tmp_path / "out",
        ("--query", tmp_path / "book.sql", "--spec", tmp_path / "spec.toml"),
    )
    code, *printed = tariff("fit", address, *options, "--out", out)
    assert code == 0
    expected = fit(FRAME, SPEC).premiums
    pd.testing.assert_frame_equal(pd.read_csv(out / "premiums.csv"), expected, check_dtype=False)
    tariff("score", out / "tariff.json", address, "--query", QUERY, "--out", out / "scored.csv")
    scored = pd.read_csv(out / "scored.csv")
    pd.testing.assert_frame_equal(scored, expected[scored.columns], check_dtype=False)
    assert "a query on 127.0.0.1/postgres" in (out / "report.html").read_text("utf-8")
    held = [*(text.encode() for text in printed), *(file.read_bytes() for file in out.iterdir())]
    assert not any(PASSWORD.encode() in content for content in held)


def test_a_fit_says_which_columns_of_a_query_it_skips(address):
    query = f"SELECT *, ARRAY[1, 2] AS options FROM ({QUERY}) AS book"
    assert "Skipped the nested columns options." in fit(Database(address, query), SPEC).warnings


def test_types_keep_their_digits_and_blanks(address):
    query = """SELECT 12345678901234567::numeric + n AS long, 1e24::numeric + n AS longer,
        CASE WHEN n > 1300 THEN 1.10 END AS late, '007' AS code, DATE '2024-02-29' AS day,
        n > 1 AS truth, 1.3::real AS single, gen_random_uuid() AS key
        FROM generate_series(1, 1400) AS n"""
    table = read_table(Database(address, query))
    assert table.frame["long"].iloc[-1] == 12345678901235967
    assert table.distinct("longer") == table.distinct("key") == 1400
    labels = {name: table.levels(name).labels for name in ("late", "code", "truth", "single")}
    assert list(labels.values()) == [("1.1", "Unknown"), ("007",), ("False", "True"), ("1.3",)]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("DELETE FROM book", "one SELECT"),
        ("SELECT 1; DELETE FROM book", "one SELECT"),
        ("WITH gone AS (DELETE FROM book RETURNING *) SELECT * FROM gone", "one SELECT"),
        ("SELECT * INTO copy FROM book", "one SELECT"),
        ("SELECT wipe()", "read-only transaction"),
        ("SELECT * FROM nothing", '"nothing" does not exist'),
        ("SELECT * FROM book WHERE id < 0", "gives no rows"),
        ("SELECT id, id FROM book", "more than one column named 'id'"),
        ("SELECT (", "cannot be checked"),
    ],
)
def test_a_query_changes_nothing(address, query, message):
    with pytest.raises(InputError, match=message):
        read_table(Database(address, query))
    assert len(read_table(Database(address, QUERY))) == len(FRAME)


def test_the_password_can_come_from_the_environment(address, monkeypatch):
    monkeypatch.setenv("TARIFF_DB_PASSWORD", PASSWORD)
    assert len(read_table(Database(address.replace(f":{PASSWORD}", ""), QUERY))) == len(FRAME)


@pytest.mark.parametrize(
    "change",
    [
        lambda address: Database(address.replace(PASSWORD, PASSWORD + "x"), QUERY),
        lambda address: Database(address.replace(PASSWORD, f"a@{PASSWORD}"), QUERY),
        lambda address: Database(address.replace("://", ":"), QUERY),
        lambda address: Database(address.replace("postgresql", "nosuch"), QUERY),
        lambda address: Database(f"{address}?sslmode={PASSWORD}", QUERY),
        lambda address: Database(address, f"SELECT '{PASSWORD}'::int"),
        lambda address: address,
    ],
)
def test_no_error_shows_the_password(address, change):
    data = change(address)
    with pytest.raises(InputError) as caught:
        fit(data)
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))
    assert PASSWORD not in repr(Database(address, QUERY))


def test_an_address_without_a_query_is_not_echoed(tariff, address, tmp_path):
    FRAME.to_csv(tmp_path / "p.csv", index=False)
    for arguments in ([address], [tmp_path / "p.csv", "--claims", address]):
        code, _, errors = tariff("inspect", *arguments)
        assert (code, "--query" in errors, PASSWORD in errors) == (2, True, False)
    code, _, errors = tariff("inspect", tmp_path / "p.csv", address)
    assert (code, "unexpected extra" in errors, PASSWORD in errors) == (2, True, False)


def test_sqlite_with_a_column_that_changes_type(tmp_path):
    with closing(sqlite3.connect(tmp_path / "b.db")) as connection:
        FRAME.to_sql("book", connection, index=False)
    query = "SELECT id, CASE WHEN id > 3000 THEN '2A' ELSE 75 END AS region FROM book"
    table = read_table(Database(f"sqlite:///{tmp_path / 'b.db'}", query))
    assert set(table.levels("region").labels) == {"75", "2A"}
    with pytest.raises(InputError, match="no database file"):
        read_table(Database(f"sqlite:///{tmp_path / 'c.db'}", query))
