"""Other programs that run an export."""

import shutil
import sqlite3
import subprocess
from functools import partial

import duckdb
import openpyxl
import pandas as pd
import pytest
import sqlglot
from sqlglot import exp

from pricing_core.export.sql_dialects import DIALECTS
from tests.postgres import connected, load


def in_duckdb(query, policies):
    with duckdb.connect() as database:
        database.register(
            "policies", policies.astype(dict.fromkeys(policies.select_dtypes("str"), object))
        )
        return database.sql(query).df().sort_values("policy_id")


def in_sqlite(query, policies):
    database = sqlite3.connect(":memory:")
    policies.to_sql("policies", database)
    found = pd.read_sql(query, database).sort_values("policy_id")
    database.close()
    return found


def in_postgres(address, query, policies=None, **types):
    if policies is not None:
        load(address, policies, **types)
    with connected(address) as connection:
        cursor = connection.connection.cursor().execute(query)
        found = pd.DataFrame(
            cursor.fetchall(), columns=[column.name for column in cursor.description]
        )
    return found.sort_values("policy_id")


def translated_back(engine, query, policies):
    """For a database that we cannot run: parse its query, and run what that says in DuckDB.

    Oracle's reading of '' as NULL is imitated for the query's own texts and for the cells.
    """
    tree = sqlglot.parse_one(query, read=engine, error_level=sqlglot.ErrorLevel.RAISE)
    for node in list(tree.find_all(exp.Collate)):
        node.replace(node.this)
    for node in reversed(list(tree.find_all(exp.Add, bfs=False))):  # SQL Server's ||
        sides = node.left.unnest(), node.right.unnest()
        if any(side.is_string or isinstance(side, exp.DPipe) for side in sides):
            node.replace(exp.DPipe(this=node.left, expression=node.right))
    if engine == "oracle":
        policies = policies.replace("", None)
        for node in list(tree.find_all(exp.Trim)):
            hole = node.replace(exp.Null())
            hole.replace(exp.Nullif(this=node, expression=exp.Literal.string("")))
        for node in (node for node in tree.find_all(exp.Table) if node.name == "dual"):
            node.parent.pop()
    for node in tree.find_all(exp.DataType):
        if node.is_type("float"):  # which is a double in SQL Server
            node.set("this", exp.DataType.Type.DOUBLE)
    return in_duckdb(tree.sql("duckdb", comments=False), policies)


def recalculated(book, folder):
    """The rows of the Calculator sheet by LibreOffice. Saving the book drops its stored results."""
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed")
    book.save(folder / "bare.xlsx")
    profile = f"-env:UserInstallation={(folder.parent / 'office').as_uri()}"
    command = [
        office,
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "out",
        "bare.xlsx",
    ]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=240)
    again = openpyxl.load_workbook(folder / "out" / "bare.xlsx", data_only=True)
    return list(again["Calculator"].values)


def runner(request, dialect):
    """What runs a query of one of `DIALECTS` on some policies."""
    if dialect == "postgresql":
        return partial(in_postgres, request.getfixturevalue("postgres"))
    direct = {"duckdb": in_duckdb, "sqlite": in_sqlite}
    return direct.get(dialect) or partial(translated_back, DIALECTS[dialect].engine)
