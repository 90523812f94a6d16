"""Other programs that run an export."""

import shutil
import sqlite3
import subprocess

import duckdb
import openpyxl
import pandas as pd
import pytest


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
