"""Reads the rows of a query from a database, through SQLAlchemy. Nothing here shows a password."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import pandas as pd
import pyarrow as pa

from pricing_core.errors import InputError
from pricing_core.portfolio.reading.arrow import as_frame
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.resources import DATABASE_PASSWORD

BATCH_ROWS = 100_000
_ADDRESS = re.compile(r"[a-z][\w+]+:(//|[\\/][^\\/]*(:.*)?@)", re.IGNORECASE)
"""Matches an address, also where `Path` has taken one of its slashes."""
_READ_ONLY = dict.fromkeys(
    ("postgresql", "oracle", "mysql", "mariadb"), "SET TRANSACTION READ ONLY"
)
_READ_ONLY["sqlite"] = "PRAGMA query_only = ON"
_PARSERS = {"postgresql": "postgres", "mssql": "tsql", "mariadb": "mysql"}


@dataclass(frozen=True)
class Database:
    """The rows of a `query`, in place of a file. `address` is a SQLAlchemy URL.

    The query must be one SELECT. It runs in a transaction that is rolled back, and that is
    read-only where the database has such. Without a password in the address, that in the
    environment's `TARIFF_DB_PASSWORD` is used.
    """

    address: str = field(repr=False)
    query: str


def name_of(database: Database) -> str:
    """For messages and the report: without the user, the password and any options."""
    url = _url(database)
    place = Path(url.database or "").name if url.get_backend_name() == "sqlite" else url.database
    return f"a query on {'/'.join(filter(None, [url.host, place])) or url.get_backend_name()}"


def refuse_address(path: str | os.PathLike[str]) -> None:
    """Stop before an address that is given as a file gets into a message."""
    if _ADDRESS.match(os.fspath(path)):
        raise InputError(
            "That is an address, and not a file. The portfolio can come from a database, with a "
            "query: give --query, or use pricing_core.Database."
        )


def frames(database: Database) -> Iterator[tuple[pd.DataFrame, list[str]]]:
    """The rows in batches, each with notes on what was skipped."""
    return map(as_frame, _tables(database))


def whole_frame(database: Database) -> tuple[pd.DataFrame, list[str]]:
    """All the rows. A column whose batches differ in type, as SQLite allows, becomes text."""
    tables, rows = [], 0
    for table in _tables(database):
        check_shape(name_of(database), rows := rows + len(table), table.num_columns)
        tables.append(table)
    columns = []
    for at in range(tables[0].num_columns):
        parts = [pa.table({"cells": table.column(at)}) for table in tables]
        try:
            columns.append(pa.concat_tables(parts, promote_options="permissive")["cells"])
        except pa.ArrowException:
            texts = (chunk for part in parts for chunk in part["cells"].cast(pa.string()).chunks)
            columns.append(pa.chunked_array(texts))
    return as_frame(pa.table(columns, names=tables[0].column_names))


def _tables(database: Database) -> Iterator[Any]:
    url = _url(database)
    _require_select(database.query, url.get_backend_name())
    with _connected(url, name_of(database)) as connection:
        if statement := _READ_ONLY.get(url.get_backend_name()):
            connection.exec_driver_sql(statement)
        options = {"yield_per": BATCH_ROWS, "no_parameters": True}
        result = connection.execution_options(**options).exec_driver_sql(database.query)
        names, is_empty = list(result.keys()), True
        for rows in result.partitions(BATCH_ROWS):
            is_empty = False
            yield pa.table([_column(cells) for cells in zip(*rows, strict=True)], names=names)
    if is_empty:
        raise InputError("The query gives no rows.")


def _column(cells: Sequence[object]) -> Any:
    """Decimals are whole numbers if that loses no digit, and else the nearest doubles."""
    first = next((cell for cell in cells if cell is not None), None)
    try:
        if isinstance(first, Decimal):
            texts = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
            if first.as_tuple().exponent == 0 and all(_is_whole(cell) for cell in cells):
                return texts.cast(pa.int64())
            return texts.cast(pa.float64())
        found = pa.array(cells)
        if not isinstance(found.type, pa.BaseExtensionType):  # such as a UUID
            return found
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _is_whole(cell: Any) -> bool:
    return cell is None or cell.as_tuple().exponent == 0


def _url(database: Database) -> Any:
    try:
        from sqlalchemy import make_url
        from sqlalchemy.exc import ArgumentError
    except ImportError:
        raise InputError(
            'Reading a database needs SQLAlchemy. In a clone, run pip install ".[database]".'
        ) from None
    try:
        url = make_url(database.address)
    except (ArgumentError, ValueError):
        url = None
    if url is None or "@" in f"{url.host}{url.database if url.host else ''}":
        raise InputError(
            "The address must be like postgresql://user@host/database. In a password, write @ as "
            f"%40, or give it in {DATABASE_PASSWORD}."
        )
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    is_open = url.username and not url.password
    return url.set(password=os.environ.get(DATABASE_PASSWORD)) if is_open else url


def _require_select(query: str, backend: str) -> None:
    import sqlglot
    from sqlglot import exp

    dialect = _PARSERS.get(backend, backend)
    try:
        found = [
            *filter(None, sqlglot.parse(query, dialect if sqlglot.Dialect.get(dialect) else None))
        ]
    except sqlglot.errors.SqlglotError as error:
        raise InputError(
            f"The query cannot be checked: {str(error).splitlines()[0]} If it is right, make it a "
            "view, and select from that."
        ) from None
    writing = exp.DML, exp.DDL, exp.Into, exp.Lock, exp.Command
    if len(found) != 1 or not isinstance(found[0], exp.Query) or found[0].find(*writing):
        raise InputError("The query must be one SELECT, which changes nothing.")


@contextmanager
def _connected(url: Any, name: str) -> Iterator[Any]:
    from sqlalchemy import NullPool, create_engine

    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f"There is no database file {url.database}.")  # it would be created
    try:
        with create_engine(url, poolclass=NullPool).connect() as connection:
            yield connection
        return
    except InputError:
        raise
    except ImportError as error:
        said = f"Its driver is not installed: {error.name}."
    except Exception as error:  # every driver has errors of its own
        said = " ".join(str(getattr(error, "orig", None) or error).split())
    options = (value for held in url.normalized_query.values() for value in held if len(value) > 3)
    for secret in filter(None, [url.password, *options]):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
            said = said.replace(spelling, "***")
    raise InputError(f"Cannot run {name}. {said}") from None
